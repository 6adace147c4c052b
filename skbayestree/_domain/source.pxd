from libc.stdint cimport int64_t


cdef class Source:
    cdef const double[:, :] dense
    cdef const double[::1] data
    cdef const int64_t[::1] rows
    cdef const int64_t[::1] ends
    cdef int64_t[::1] cursors
    cdef bint is_sparse

    cdef void read(
        self, Py_ssize_t column, Py_ssize_t start, Py_ssize_t size, double* values
    ) noexcept nogil
