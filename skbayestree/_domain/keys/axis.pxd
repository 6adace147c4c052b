"""One column's map to codes. Codes are left-aligned in a word and keep the order of values."""

from libc.stdint cimport int32_t, int64_t, uint64_t

from ..._tree.wide cimport Wide


cdef enum Kind:
    BIT, GRID, BOX, ABOVE, BELOW, REAL


cdef struct Axis:  # The fields are described in axes.py.
    double centre
    double scale
    double low
    double high
    int64_t first
    int64_t n_below
    int64_t n_above
    int32_t kind
    int32_t block_bits
    int32_t has_missing
    int32_t column


cdef struct Code:
    uint64_t bits
    int length
    Wide density  # of the base measure, in units of the axis's scale


cdef inline uint64_t ones_after(int length) noexcept nogil:
    """The bits that follow a prefix of this length."""
    return 0 if length >= 64 else ~(<uint64_t> 0) >> length
