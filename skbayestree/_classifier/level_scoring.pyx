"""The cells of a partition in the making, and what one more level would say about the labels."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from libc.math cimport M_LN2, exp, fabs, lgamma, log1p
from libc.stdint cimport int32_t, uint8_t

from .._tree.bits cimport check_interrupt

from .._features.screening import LABEL_PRIOR

cdef enum:
    TABLE_SIZE = 1 << 14
    SOFTPLUS_STEPS = 16
    SOFTPLUS_SIZE = 16 * SOFTPLUS_STEPS

cdef double softplus_table[SOFTPLUS_SIZE + 2]
for _step in range(SOFTPLUS_SIZE + 2):
    softplus_table[_step] = log1p(exp(-<double> _step / SOFTPLUS_STEPS))


@lru_cache(maxsize=8)
def _rising_factorials(n_classes):
    pseudo_counts = LABEL_PRIOR * np.array([[1], [n_classes]])
    return gammaln(np.arange(TABLE_SIZE + 1) + pseudo_counts) - gammaln(pseudo_counts)


cdef inline double between(const double* table, double x) noexcept nogil:
    cdef int whole = <int> x
    return table[whole] + (x - whole) * (table[whole + 1] - table[whole])


cdef inline double log_rising(const double* table, double start, double n) noexcept nogil:
    # Only the choice of a level rests on this, so fractional counts may interpolate.
    return between(table, max(n, 0)) if n < TABLE_SIZE else lgamma(n + start) - lgamma(start)


cdef inline double log_mean_with_one(double logarithm) noexcept nogil:
    """ln((1 + exp(logarithm)) / 2)."""
    cdef double x = min(fabs(logarithm) * SOFTPLUS_STEPS, <double> SOFTPLUS_SIZE)
    return max(logarithm, 0) + between(softplus_table, x) - M_LN2


cdef inline int count_ones(
    const uint8_t* ranks, const uint8_t* bits, const int32_t* row, const int32_t* end
) noexcept nogil:
    cdef int ones = 0
    while end - row >= 4:
        ones += (bits[ranks[row[0]]] & 1) + (bits[ranks[row[1]]] & 1)
        ones += (bits[ranks[row[2]]] & 1) + (bits[ranks[row[3]]] & 1)
        row += 4
    while row < end:
        ones += bits[ranks[row[0]]] & 1
        row += 1
    return ones


cdef class LevelScorer:
    """The chosen rows by cell and class. Cells of one class need no level and are dropped.

    Each array has two sides, since a split reads one and writes the other. A level is given by a
    column's ranks and by a table whose last bit names the half for each rank.
    """

    def __init__(
        self, const int32_t[:] labels, const double[:] weights, int n_classes,
        const uint8_t[::1] chosen=None,
    ):
        cdef Py_ssize_t n = labels.shape[0]
        cdef Py_ssize_t n_parts = 0
        cdef Py_ssize_t row, label, place, taken
        cdef int32_t[:, :, ::1] whole = np.empty((3, 2, n + 2), np.int32)
        cdef double[:, :, ::1] real = np.empty((3, 2, n + 2))
        cdef int32_t[::1] places = np.zeros(n_classes + 1, np.int32)
        cdef uint8_t[::1] zeros = np.zeros(n + 1, np.uint8)
        cdef bint takes_all = chosen is None
        self.rows = whole[0]
        self.class_ends = whole[1]
        self.cell_ends = whole[2]
        self.weights = real[0]
        self.class_totals = real[1]
        self.cell_evidences = real[2]
        self.table = _rising_factorials(n_classes)
        self.pseudo_counts[0] = LABEL_PRIOR
        self.pseudo_counts[1] = LABEL_PRIOR * n_classes
        self.weighted = weights is not None
        with nogil:
            for row in range(n):
                # NumPy does not promise that a true byte is 1.
                places[labels[row] + 1] += takes_all or chosen[row] != 0
            self.class_ends[0, 0] = 0
            for label in range(n_classes):
                places[label + 1] += places[label]
                if places[label + 1] > places[label]:
                    n_parts += 1
                    self.class_ends[0, n_parts] = places[label + 1]
            for row in range(n):
                # The other rows land in a spare place, since a branch would be mispredicted.
                taken = takes_all or chosen[row] != 0
                place = n + 1 + taken * (places[labels[row]] - n - 1)
                self.rows[0, place] = row
                if self.weighted:
                    self.weights[0, place] = weights[row]
                places[labels[row]] += taken
            self.cell_ends[0, 0] = 0
            self.cell_ends[0, 1] = n_parts
            self.n_cells = 1
            # A level that parts nothing fills in the totals and the evidence.
            self.divide(&zeros[0], &zeros[0])

    cdef double gain(self, const uint8_t* ranks, const uint8_t* bits) noexcept nogil:
        """The sum over cells of the log Bayes factor for "may split" against "does not"."""
        cdef const int32_t* rows = &self.rows[self.side, 0]
        cdef const double* weights = &self.weights[self.side, 0]
        cdef const int32_t* class_ends = &self.class_ends[self.side, 0]
        cdef const double* of_class = &self.table[0, 0]
        cdef const double* of_cell = &self.table[1, 0]
        cdef Py_ssize_t cell, part, i
        cdef double result = 0
        cdef double evidence, ones, zeros, all_ones, all_zeros
        for cell in range(self.n_cells):
            evidence = all_ones = all_zeros = 0
            for part in range(self.cell_ends[self.side, cell], self.cell_ends[self.side, cell + 1]):
                if self.weighted:
                    ones = 0
                    for i in range(class_ends[part], class_ends[part + 1]):
                        ones += weights[i] * (bits[ranks[rows[i]]] & 1)
                else:
                    ones = count_ones(
                        ranks, bits, rows + class_ends[part], rows + class_ends[part + 1]
                    )
                zeros = self.class_totals[self.side, part] - ones
                evidence += log_rising(of_class, self.pseudo_counts[0], ones)
                evidence += log_rising(of_class, self.pseudo_counts[0], zeros)
                all_ones += ones
                all_zeros += zeros
            if all_ones > 0 and all_zeros > 0:
                evidence -= log_rising(of_cell, self.pseudo_counts[1], all_ones)
                evidence -= log_rising(of_cell, self.pseudo_counts[1], all_zeros)
                result += log_mean_with_one(evidence - self.cell_evidences[self.side, cell])
        return result

    cdef void divide(self, const uint8_t* ranks, const uint8_t* bits) noexcept nogil:
        cdef int old = self.side
        cdef int new = 1 - self.side
        cdef int half, kept, row
        cdef const int32_t* rows = &self.rows[old, 0]
        cdef const double* weights = &self.weights[old, 0]
        cdef int32_t* kept_rows = &self.rows[new, 0]
        cdef Py_ssize_t n_rows = 0
        cdef Py_ssize_t n_parts = 0
        cdef Py_ssize_t n_cells = 0
        cdef Py_ssize_t cell, part, i, begin, end
        cdef double total, cell_total, evidence
        self.class_ends[new, 0] = self.cell_ends[new, 0] = 0
        for cell in range(self.n_cells):
            for half in range(2):
                cell_total = evidence = 0
                for part in range(self.cell_ends[old, cell], self.cell_ends[old, cell + 1]):
                    begin = self.class_ends[old, part]
                    end = self.class_ends[old, part + 1]
                    total = 0
                    if self.weighted:
                        for i in range(begin, end):
                            kept = bits[ranks[rows[i]]] & 1 == half
                            kept_rows[n_rows] = rows[i]
                            self.weights[new, n_rows] = weights[i]
                            total += kept * weights[i]
                            n_rows += kept
                    else:
                        for i in range(begin, end):
                            row = kept_rows[n_rows] = rows[i]
                            n_rows += bits[ranks[row]] & 1 == half
                    if n_rows > self.class_ends[new, n_parts]:
                        if not self.weighted:
                            total = n_rows - self.class_ends[new, n_parts]
                        self.class_totals[new, n_parts] = total
                        n_parts += 1
                        self.class_ends[new, n_parts] = n_rows
                        cell_total += total
                        evidence += log_rising(&self.table[0, 0], self.pseudo_counts[0], total)
                if n_parts > self.cell_ends[new, n_cells] + 1:
                    self.cell_evidences[new, n_cells] = evidence - log_rising(
                        &self.table[1, 0], self.pseudo_counts[1], cell_total
                    )
                    n_cells += 1
                    self.cell_ends[new, n_cells] = n_parts
                else:
                    n_parts = self.cell_ends[new, n_cells]
                    n_rows = self.class_ends[new, n_parts]
        self.side = new
        self.n_cells = n_cells

    def gains(self, const uint8_t[:, ::1] ranks, columns, const uint8_t[::1] bits):
        """The gain of the level that a table makes of each of some columns."""
        cdef const Py_ssize_t[::1] chosen = np.ascontiguousarray(columns, np.intp)
        result = np.empty(chosen.shape[0])
        cdef double[::1] gains = result
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t i
        with nogil:
            for i in range(chosen.shape[0]):
                check_interrupt(&work, ranks.shape[1])
                gains[i] = self.gain(&ranks[chosen[i], 0], &bits[0])
        return result

    def split(self, const uint8_t[::1] ranks, const uint8_t[::1] bits):
        """Add a level."""
        with nogil:
            self.divide(&ranks[0], &bits[0])
