from libc.stdint cimport int32_t, uint8_t


cdef class LevelScorer:
    cdef int32_t[:, ::1] rows
    cdef double[:, ::1] weights
    cdef int32_t[:, ::1] class_ends
    cdef double[:, ::1] class_totals
    cdef int32_t[:, ::1] cell_ends
    cdef double[:, ::1] cell_evidences
    cdef const double[:, ::1] table
    cdef double[2] pseudo_counts
    cdef int side
    cdef bint weighted
    cdef readonly Py_ssize_t n_cells

    cdef double gain(self, const uint8_t* ranks, const uint8_t* bits) noexcept nogil
    cdef void divide(self, const uint8_t* ranks, const uint8_t* bits) noexcept nogil
