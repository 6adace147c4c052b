"""A forest member's levels: each is the best of a few random cuts."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from ...._tree.bits cimport check_interrupt, uniform
from ...level_scoring cimport LevelScorer


cdef struct BinnedColumn:
    # Earlier levels have sorted the bins into groups. The last bin is that of NaN.
    const double* masses
    uint8_t* groups
    int n_bins


cdef inline double tail_share(uint64_t* random) noexcept nogil:
    """Mostly small, since the far tails say most about a spread."""
    cdef double draw = uniform(random)
    return 0.005 + 0.3 * draw * draw * draw


cdef bint draw_cut(
    BinnedColumn column, double band_share, uint64_t* random, uint8_t* table
) noexcept nogil:
    """Part every group of several bins in two. False if there is no such group.

    A cut is a threshold or, for a signal in the spread, a band against both tails.
    """
    cdef double totals[256]
    cdef double passed[256]
    cdef double low[256]
    cdef double high[256]
    cdef int n_left[256]
    cdef int n_ones[256]
    cdef int sizes[256]
    cdef int n_groups = 0
    cdef int nan_bin = column.n_bins - 1
    cdef int rank, group, bit, size, left, ones
    cdef double mass, middle
    cdef bint band = uniform(random) < band_share
    cdef bint parted = False
    for rank in range(column.n_bins):
        n_groups = max(n_groups, column.groups[rank] + 1)
    for group in range(n_groups):
        totals[group] = passed[group] = sizes[group] = n_ones[group] = 0
    rank = 0
    while rank < nan_bin:  # Groups come in runs, along which their sums stay in registers.
        group = column.groups[rank]
        mass = totals[group]
        size = sizes[group]
        while rank < nan_bin and column.groups[rank] == group:
            mass += column.masses[rank]
            size += column.masses[rank] > 0
            rank += 1
        totals[group] = mass
        sizes[group] = size
    for group in range(n_groups):
        n_left[group] = sizes[group]
        low[group] = totals[group] * (0.1 + 0.8 * uniform(random))
        high[group] = INFINITY
        if band and sizes[group] > 2:
            low[group] = totals[group] * tail_share(random)
            high[group] = totals[group] * (1 - tail_share(random))

    rank = 0
    while rank < nan_bin:
        group = column.groups[rank]
        mass = passed[group]
        size = sizes[group]
        left = n_left[group]
        ones = n_ones[group]
        parted |= size > 1
        while rank < nan_bin and column.groups[rank] == group:
            middle = mass + column.masses[rank] / 2
            bit = low[group] < middle <= high[group] and left < size
            if column.masses[rank] > 0:
                left -= 1
                bit = bit or left == 0 and ones == 0
                ones += bit
            mass += column.masses[rank]
            table[rank] = 2 + bit if size > 1 else 0
            rank += 1
        passed[group] = mass
        n_left[group] = left
        n_ones[group] = ones

    # NaN joins either half, or is parted from all values of its group.
    group = column.groups[nan_bin]
    table[nan_bin] = 2 + (uniform(random) < 0.5) if sizes[group] > 1 else 0
    if column.masses[nan_bin] > 0 and (sizes[group] == 1 or sizes[group] and uniform(random) < 0.3):
        for rank in range(nan_bin):
            if column.groups[rank] == group:
                table[rank] = 2
        table[nan_bin] = 3
        parted = True
    return parted


cdef void regroup(BinnedColumn column, const uint8_t* table) noexcept nogil:
    cdef int numbers[512]
    cdef int n_groups = 0
    cdef int rank, half
    memset(numbers, -1, sizeof(numbers))
    for rank in range(column.n_bins):
        half = 2 * column.groups[rank] + (table[rank] & 1)
        if numbers[half] < 0:
            numbers[half] = n_groups
            n_groups += 1
        column.groups[rank] = numbers[half]


def grow_levels(
    const uint8_t[:, ::1] ranks, const double[::1] masses, const int64_t[::1] starts,
    LevelScorer cells, candidates, const int32_t[::1] required,
    int n_levels, int n_candidates, double band_share, uint64_t seed,
):
    """The column and table of up to `n_levels` levels from the pool, then of the required ones.

    A column's masses, one for each bin and one for NaN, begin at its start.
    """
    columns_array = np.empty(n_levels + required.shape[0], np.int32)
    tables_array = np.zeros((len(columns_array), 256), np.uint8)
    cdef int32_t[::1] columns = columns_array
    cdef uint8_t[:, ::1] tables = tables_array
    cdef uint8_t[::1] groups = np.zeros(masses.shape[0], np.uint8)
    cdef uint8_t[::1] used = np.zeros(ranks.shape[0], np.uint8)
    cdef int32_t[::1] open_columns = np.array(candidates, np.int32)
    cdef Py_ssize_t n_open = open_columns.shape[0]
    cdef Py_ssize_t level = 0
    cdef Py_ssize_t n_met = 0
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t n_tried, slot
    cdef bint is_free
    cdef int32_t index
    cdef uint8_t table[256]
    cdef double gain, best
    cdef BinnedColumn column
    with nogil:
        while True:
            # A required column is a pool of its own, for one level.
            is_free = level < n_levels and n_open > 0
            if not is_free:
                while n_met < required.shape[0] and used[required[n_met]]:
                    n_met += 1
                if n_met == required.shape[0]:
                    break
                used[required[n_met]] = True
            best = -INFINITY
            n_tried = 0
            while n_tried < n_candidates and (n_open or not is_free):
                slot = <Py_ssize_t> (uniform(&seed) * n_open)
                index = open_columns[slot] if is_free else required[n_met]
                column = column_at(masses, starts, groups, index)
                if not draw_cut(column, band_share, &seed, table):
                    if not is_free:
                        break
                    n_open -= 1
                    open_columns[slot] = open_columns[n_open]
                    continue
                n_tried += 1 if cells.n_cells and (is_free or n_levels == 0) else n_candidates
                check_interrupt(&work, ranks.shape[1])
                gain = cells.gain(&ranks[index, 0], table)
                if gain > best:
                    best = gain
                    columns[level] = index
                    memset(&tables[level, 0], 0, 256)
                    memcpy(&tables[level, 0], table, column.n_bins)
            if best > -INFINITY:
                regroup(column_at(masses, starts, groups, columns[level]), &tables[level, 0])
                cells.divide(&ranks[columns[level], 0], &tables[level, 0])
                used[columns[level]] = True
                level += 1
    return columns_array[:level], tables_array[:level]


cdef inline BinnedColumn column_at(
    const double[::1] masses, const int64_t[::1] starts, uint8_t[::1] groups, Py_ssize_t index
) noexcept nogil:
    cdef BinnedColumn column
    column.masses = &masses[starts[index]]
    column.groups = &groups[starts[index]]
    column.n_bins = starts[index + 1] - starts[index]
    return column
