from libc.stdint cimport int32_t, int64_t, uint64_t


cdef struct Item:
    uint64_t word  # the key if keys have one word, and scratch otherwise
    int32_t row
    int32_t length


cdef class Sorter:
    cdef Item[::1] items
    cdef Item[::1] spare
    cdef int32_t[:, ::1] pending

    cdef int sort(
        self, Py_ssize_t start, Py_ssize_t size, const uint64_t* words, Py_ssize_t width
    ) except -1 nogil
    cdef int64_t[::1] sort_groups(self, keys, const int32_t[:] groups, int n_groups)


cdef inline const uint64_t* item_key(
    const Item* item, const uint64_t* words, Py_ssize_t width
) noexcept nogil:
    return &item.word if width == 1 else words + item.row * width


cdef inline bint same_key(
    const Item* item, const Item* other, const uint64_t* words, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t word
    for word in range(width):
        if item_key(item, words, width)[word] != item_key(other, words, width)[word]:
            return False
    return True
