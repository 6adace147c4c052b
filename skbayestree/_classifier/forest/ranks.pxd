from libc.stdint cimport int32_t, uint8_t, uint64_t

from ..._tree.trie cimport Trie


cdef struct Levels:
    # A level's table gives 2 + the bit for each of 256 ranks, or 0 for no bit.
    const int32_t* columns
    const uint8_t* tables
    Py_ssize_t size


cdef struct MemberView:
    const Trie* trie
    Levels levels


cdef Levels levels_of(cuts, const uint8_t[:, ::1] ranks) except *

cdef void write_keys(
    Levels levels, const uint8_t[:, ::1] ranks, uint64_t* keys, int32_t* lengths, Py_ssize_t width
) noexcept nogil


cdef inline uint64_t short_key(
    Levels levels, const uint8_t[:, ::1] ranks, Py_ssize_t row
) noexcept nogil:
    """One row's key, of fewer than 64 levels."""
    cdef uint64_t key = 0
    cdef uint64_t entry
    cdef Py_ssize_t length = 0
    cdef Py_ssize_t level
    for level in range(levels.size):
        entry = levels.tables[256 * level + ranks[levels.columns[level], row]]
        key |= (entry & 1) << (63 - length)
        length += entry >> 1
    return key
