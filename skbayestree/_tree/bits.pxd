"""Keys as rows of 64-bit words, most significant bit first, padded with zeros."""

from cpython.exc cimport PyErr_CheckSignals
from cpython.module cimport PyImport_ImportModule
from libc.stdint cimport int64_t, uint64_t


cdef extern from *:
    """
    #if defined(_MSC_VER)
    #include <intrin.h>
    static inline int skbt_leading_zeros(unsigned long long word) {
        unsigned long top;
        _BitScanReverse64(&top, word);
        return 63 - (int) top;
    }
    #define skbt_prefetch(address)
    #else
    #define skbt_leading_zeros __builtin_clzll
    #define skbt_prefetch __builtin_prefetch
    #endif
    """
    int leading_zeros "skbt_leading_zeros" (uint64_t nonzero_word) noexcept nogil
    void prefetch "skbt_prefetch" (const void* address) noexcept nogil


cdef enum:
    # Set in a key's length if the stored bits are the start of an infinite string.
    ENDLESS = 1 << 30
    LENGTH = (1 << 30) - 1


cdef inline int floor_log2(uint64_t nonzero_word) noexcept nogil:
    return 63 - leading_zeros(nonzero_word)


cdef inline int bit_at(const uint64_t* key, Py_ssize_t level) noexcept nogil:
    return (key[level >> 6] >> (63 - (level & 63))) & 1


cdef inline int parting_level(
    const uint64_t* key, const uint64_t* other, int start, int stop
) noexcept nogil:
    """The first level at which two keys differ, or stop. They must agree before start."""
    cdef int word, level
    for word in range(start >> 6, (stop + 63) >> 6):
        if key[word] != other[word]:
            level = 64 * word + leading_zeros(key[word] ^ other[word])
            return level if level < stop else stop
    return stop


cdef inline int check_interrupt(Py_ssize_t* work, Py_ssize_t more) except -1 nogil:
    """Let Ctrl-C through after every few million units of work."""
    work[0] += more
    if work[0] > 1 << 22:
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
            PyImport_ImportModule("skbayestree._tree.interrupts").raise_if_stopped()
    return 0


cdef inline uint64_t mixed_bits(uint64_t state) noexcept nogil:
    """The output function of Steele, Lea and Flood's SplitMix64."""
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9ULL
    state = (state ^ state >> 27) * 0x94D049BB133111EBULL
    return state ^ state >> 31


cdef inline double uniform(uint64_t* state) noexcept nogil:
    """A draw from [0, 1)."""
    state[0] += 0x9E3779B97F4A7C15ULL
    return <int64_t> (mixed_bits(state[0]) >> 11) / 9007199254740992.
