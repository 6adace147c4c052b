"""The best cut of a cell along one column, or along the mean of two.

A cut is scored by the entropy that it leaves. With the class counts n_k of a half, which sum to n,
the half costs n ln n - sum_k n_k ln n_k. Counts are small whole numbers, so that a table has these.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memset

from .nodes cimport value_of
from ...._tree.bits cimport floor_log2

cdef enum:
    # A cell with more classes scores its cuts on so many random groups of them.
    MAX_GROUPS = 16
    MAX_SAMPLE = 2048
    TABLE_SIZE = 8192


cdef struct Sample:
    # Some rows of a cell, with their groups of classes and their counts.
    int size
    int32_t rows[MAX_SAMPLE + MAX_GROUPS]
    int32_t counts[MAX_SAMPLE + MAX_GROUPS]
    uint8_t groups[MAX_SAMPLE + MAX_GROUPS]
    int n_groups
    int totals[MAX_GROUPS]
    int total


cdef struct Histogram:
    # The counts by value and group, which are zero between uses, and the values that occur.
    int counts[256 * MAX_GROUPS]
    int n_values
    int values[256]


cdef inline void fill(
    Histogram* histogram, const Sample* sample, const uint8_t* firsts, const uint8_t* seconds,
    uint8_t flip,
) noexcept nogil:
    """Count a sample, and list its values in ascending order."""
    cdef uint64_t occurs[4]
    cdef uint64_t bits
    cdef int n_groups = sample.n_groups
    cdef int n_values = 0
    cdef int i, value
    memset(occurs, 0, sizeof(occurs))
    for i in range(sample.size):
        value = value_of(firsts[sample.rows[i]], seconds[sample.rows[i]], flip)
        histogram.counts[value * n_groups + sample.groups[i]] += sample.counts[i]
        occurs[value >> 6] |= 1ULL << (value & 63)
    for i in range(4):
        bits = occurs[i]
        while bits:
            histogram.values[n_values] = 64 * i + floor_log2(bits & -bits)
            n_values += 1
            bits &= bits - 1
    histogram.n_values = n_values


cdef inline void fill_from_bits(
    Histogram* histogram, const Sample* sample, const uint8_t* values
) noexcept nogil:
    """Do the same for a column of zeros with a few ones, which need only be counted."""
    cdef int* zeros = histogram.counts
    cdef int* ones = zeros + sample.n_groups
    cdef int n_ones = 0
    cdef int i
    for i in range(sample.size):
        if values[sample.rows[i]]:
            ones[sample.groups[i]] += sample.counts[i]
            n_ones += 1
    for i in range(sample.n_groups):
        zeros[i] = sample.totals[i] - ones[i]
    histogram.values[0] = n_ones == sample.size
    histogram.values[1] = 1
    histogram.n_values = 1 + (0 < n_ones < sample.size)


cdef inline double sweep(
    Histogram* histogram, const Sample* sample, int n_groups, const double* x_log_x, int* n_left
) noexcept nogil:
    """Give the cost with `n_left` values on the left or, if that is 0, find the best number.

    This clears the histogram's counts.
    """
    cdef int first = n_left[0] - 1 if n_left[0] else 0
    cdef int stop = n_left[0] if n_left[0] else histogram.n_values - 1
    cdef int left[MAX_GROUPS]
    cdef int size = 0
    cdef int best = 0
    cdef double least = INFINITY
    cdef double cost
    cdef int* counts
    cdef int i, group
    memset(left, 0, sizeof(left))
    for i in range(histogram.n_values):
        counts = &histogram.counts[histogram.values[i] * n_groups]
        for group in range(n_groups):
            left[group] += counts[group]
            size += counts[group]
            counts[group] = 0
        if first <= i < stop:
            cost = x_log_x[size] + x_log_x[sample.total - size]
            for group in range(n_groups):
                cost -= x_log_x[left[group]] + x_log_x[sample.totals[group] - left[group]]
            best = i if cost < least else best
            least = min(cost, least)
    n_left[0] = best + 1
    return least


cdef inline void sort_categories(
    Histogram* histogram, const Sample* sample, int group
) noexcept nogil:
    """Order the values by their share of one group, shrunk by one row towards the sample's."""
    cdef double one_row = sample.total / <double> sample.size
    cdef double shares[256]
    cdef const int* counts
    cdef double share, size
    cdef int i, place, value, other
    for i in range(histogram.n_values):
        value = histogram.values[i]
        counts = &histogram.counts[value * sample.n_groups]
        size = one_row
        for other in range(sample.n_groups):
            size += counts[other]
        share = (counts[group] + one_row * sample.totals[group] / sample.total) / size
        place = i
        while place and shares[place - 1] > share:
            shares[place] = shares[place - 1]
            histogram.values[place] = histogram.values[place - 1]
            place -= 1
        shares[place] = share
        histogram.values[place] = value


cdef inline void mark_subset(
    const Histogram* histogram, int n_left, uint8_t* subset
) noexcept nogil:
    """Mark the values on the right. Those that the sample lacks go with the larger set."""
    cdef bint right_is_larger = 2 * n_left < histogram.n_values
    cdef int i
    memset(subset, 255 * right_is_larger, 32)
    for i in range(histogram.n_values):
        if (i >= n_left) != right_is_larger:
            subset[histogram.values[i] >> 3] ^= 1 << (histogram.values[i] & 7)
