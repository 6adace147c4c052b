from libc.stdint cimport int32_t, uint8_t, uint64_t


cdef struct Levels:
    # A level's table gives 2 + the bit for each of 256 ranks, or 0 for no bit.
    const int32_t* columns
    const uint8_t* tables
    Py_ssize_t size


cdef Levels levels_of(cuts, const uint8_t[:, ::1] ranks) except *

cdef void write_keys(
    Levels levels, const uint8_t[:, ::1] ranks, uint64_t* keys, int32_t* lengths, Py_ssize_t width
) noexcept nogil
