from libc.stdint cimport int32_t, uint64_t


cdef struct Item:
    uint64_t word
    int32_t row


cdef tuple sorted_items(const uint64_t[:, ::1] words, const int32_t[:] groups, int n_groups)
