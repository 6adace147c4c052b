"""Growing one tree: each cell takes the best of a few random splits.

A split is scored by the entropy that it leaves. With the class counts n_k of a half, which sum to
n, the half costs n ln n - sum_k n_k ln n_k. The candidates are thresholds in single columns, sets
of categories, and thresholds in the sum or the difference of the two best columns.
"""

import numpy as np

from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from .nodes cimport Node, goes_right, value_of
from ...._tree.bits cimport check_interrupt, floor_log2, uniform

NODE = np.dtype([
    ("left", "i4"), ("subset", "i4"), ("first", "u2"), ("second", "u2"),
    ("flip", "u1"), ("threshold", "u1"),
])

cdef enum:
    # A cell with more classes scores its splits on so many random groups of them.
    MAX_GROUPS = 16
    TABLE_SIZE = 4096

cdef double X_LOG_X[TABLE_SIZE]
for count in range(TABLE_SIZE):
    X_LOG_X[count] = count * log(max(count, 1))

# Sorting m categories by their labels gains about so many nats for each, by chance alone.
cdef double CHANCE_GAIN = 0.35


cdef inline double x_log_x(double x, bint is_in_table) noexcept nogil:
    if is_in_table:
        return X_LOG_X[<int> x]
    return x * log(x) if x > 1e-9 else 0


cdef struct Split:
    Node node
    double cost
    uint8_t subset[32]


cdef class TreeGrower:
    """Grows trees on a table whose rows have labels and weights.

    `is_category` marks the columns whose bytes have no order. `partners` gives each candidate
    column the row of the table that holds its normal scores, or -1 if it joins no pair.
    """

    cdef const uint8_t[:, ::1] table
    cdef const int32_t[::1] labels
    cdef const double[::1] weights
    cdef const uint8_t[::1] is_category
    cdef const int32_t[::1] partners
    cdef bint has_whole_weights
    cdef bint has_random_thresholds
    cdef double score_chance
    cdef uint64_t state
    cdef int32_t[::1] rows
    cdef int32_t[::1] columns
    cdef int32_t[::1] group_of_class
    cdef int32_t[::1] spare_rows
    # The cell that is being split: its rows' groups of classes and weights, and their sums.
    cdef uint8_t[::1] groups
    cdef double[::1] cell_weights
    cdef int n_groups
    cdef double totals[MAX_GROUPS]
    cdef double total
    cdef bint is_in_table
    # The counts by value and group, which are zero between candidates, and the values in use.
    cdef double histogram[256 * MAX_GROUPS]
    cdef int values[256]

    def __init__(self, table, labels, weights, Py_ssize_t n_classes, is_category, partners):
        if not table.shape[1] == len(labels) == len(weights) or len(partners) > len(table):
            raise ValueError("The rows, labels and weights do not match.")
        self.table = table
        self.labels = labels
        self.weights = weights
        self.is_category = is_category
        self.partners = partners
        self.has_whole_weights = (weights == np.rint(weights)).all()
        self.group_of_class = np.full(n_classes, -1, np.int32)

    def grow(
        self, rows, *, int n_columns, int n_candidates, double score_chance,
        bint random_thresholds, Py_ssize_t min_rows, Py_ssize_t max_leaves, uint64_t seed,
    ):
        """Give the nodes and the sets of categories. A cell with under `min_rows` stays whole.

        The candidates are among the first `n_columns`. With the probability `score_chance`, one
        of the later columns that have partners joins them.
        """
        self.rows = np.array(rows, np.int32)
        self.spare_rows = np.empty(len(rows) + 1, np.int32)
        self.groups = np.empty(len(rows), np.uint8)
        self.cell_weights = np.empty(len(rows))
        self.columns = np.arange(n_columns, dtype=np.int32)
        self.score_chance = score_chance
        self.has_random_thresholds = random_thresholds
        self.state = seed
        cdef Py_ssize_t capacity = 2 * max(min(max_leaves, len(rows)), 1) - 1
        node_array = np.zeros(capacity, NODE)
        subset_array = np.empty((capacity // 2 + 1, 32), np.uint8)
        cdef Node[::1] nodes = node_array
        cdef uint8_t[:, ::1] subsets = subset_array
        cdef int32_t[:, ::1] spans = np.zeros((capacity, 2), np.int32)
        cdef Py_ssize_t n_nodes = 1
        cdef Py_ssize_t n_subsets = 0
        cdef Py_ssize_t index = 0
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t start, stop, middle
        cdef Split best
        spans[0, 1] = len(rows)
        with nogil:
            while index < n_nodes and n_nodes < capacity:
                start = spans[index, 0]
                stop = spans[index, 1]
                check_interrupt(&work, (stop - start) * n_candidates)
                index += 1
                if stop - start < max(min_rows, 2) or not self.enter(start, stop):
                    continue
                self.choose_split(start, stop, n_candidates, &best)
                if best.cost == INFINITY:
                    continue
                if best.node.subset >= 0:
                    best.node.subset = n_subsets
                    memcpy(&subsets[n_subsets, 0], best.subset, 32)
                    n_subsets += 1
                best.node.left = n_nodes
                nodes[index - 1] = best.node
                middle = self.partition(start, stop, &best.node, &subsets[0, 0])
                spans[n_nodes, 0] = start
                spans[n_nodes, 1] = middle
                spans[n_nodes + 1, 0] = middle
                spans[n_nodes + 1, 1] = stop
                n_nodes += 2
        node_array["subset"][node_array["left"] == 0] = -1
        return node_array[:n_nodes].copy(), subset_array[:n_subsets].copy()

    cdef inline int draw(self, int n) noexcept nogil:
        return <int> (uniform(&self.state) * n)

    cdef bint enter(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Gather a cell's labels and weights, and tell whether it has several classes."""
        cdef int n_classes = 0
        cdef int label, group
        cdef Py_ssize_t i
        memset(self.totals, 0, sizeof(self.totals))
        self.total = 0
        for i in range(start, stop):
            label = self.labels[self.rows[i]]
            if self.group_of_class[label] < 0:
                group = n_classes if n_classes < MAX_GROUPS else self.draw(MAX_GROUPS)
                self.group_of_class[label] = group
                n_classes += 1
            self.groups[i] = self.group_of_class[label]
            self.cell_weights[i] = self.weights[self.rows[i]]
            self.totals[self.groups[i]] += self.cell_weights[i]
            self.total += self.cell_weights[i]
        for i in range(start, stop):
            self.group_of_class[self.labels[self.rows[i]]] = -1
        self.n_groups = min(n_classes, <int> MAX_GROUPS)
        self.is_in_table = self.has_whole_weights and self.total < TABLE_SIZE
        return n_classes > 1

    cdef void choose_split(
        self, Py_ssize_t start, Py_ssize_t stop, int n_candidates, Split* best
    ) noexcept nogil:
        """Try random columns, and go on until one varies. Then try the two best together."""
        cdef int n_columns = self.columns.shape[0]
        cdef int n_scores = self.partners.shape[0] - n_columns
        cdef int pair[2]
        cdef double pair_costs[2]
        cdef int n_tried, place, column
        cdef double cost
        best.cost = INFINITY
        pair_costs[0] = INFINITY
        pair_costs[1] = INFINITY
        for n_tried in range(n_columns):
            if n_tried >= n_candidates and best.cost < INFINITY:
                break
            place = n_tried + self.draw(n_columns - n_tried)
            column = self.columns[place]
            self.columns[place] = self.columns[n_tried]
            self.columns[n_tried] = column
            cost = self.try_split(start, stop, column, column, 0, best)
            if self.partners[column] >= 0 and cost < pair_costs[1]:
                place = cost >= pair_costs[0]
                pair[1] = pair[0]
                pair_costs[1] = pair_costs[0]
                pair[place] = self.partners[column]
                pair_costs[place] = cost
        if n_scores and uniform(&self.state) < self.score_chance:
            column = n_columns + self.draw(n_scores)
            self.try_split(start, stop, column, column, 0, best)
        if pair_costs[1] < INFINITY:
            self.try_split(start, stop, pair[0], pair[1], 0, best)
            self.try_split(start, stop, pair[0], pair[1], 255, best)

    cdef double try_split(
        self, Py_ssize_t start, Py_ssize_t stop, int first, int second, uint8_t flip, Split* best
    ) noexcept nogil:
        """Give the cost of a cut along `value_of` two columns, and keep it if it is the best."""
        cdef int n_values = self.fill_histogram(start, stop, first, second, flip)
        cdef bint is_category = first == second and self.is_category[first]
        cdef double cost = INFINITY
        cdef int n_left = 0
        cdef int i
        if n_values > 1:
            if is_category:
                self.sort_categories(n_values)
            if self.has_random_thresholds:
                n_left = self.random_cut(n_values, is_category)
            cost = self.sweep(n_values, &n_left)
            if is_category:
                cost += CHANCE_GAIN * (n_values - 2)
        if cost < best.cost - 1e-9 * self.total:
            best.cost = cost
            best.node.first = first
            best.node.second = second
            best.node.flip = flip
            best.node.threshold = (self.values[n_left - 1] + self.values[n_left] - 1) // 2
            best.node.subset = 0 if is_category else -1
            if is_category:
                self.mark_subset(n_values, n_left, best.subset)
        for i in range(n_values * self.n_groups if self.n_groups == 2 else 0):
            self.histogram[2 * self.values[i >> 1] + (i & 1)] = 0
        for i in range(n_values if self.n_groups > 2 else 0):
            memset(&self.histogram[self.values[i] * self.n_groups], 0, 8 * self.n_groups)
        return cost

    cdef int fill_histogram(
        self, Py_ssize_t start, Py_ssize_t stop, int first, int second, uint8_t flip
    ) noexcept nogil:
        """Count the cell's rows, and list the values that occur in ascending order."""
        cdef const uint8_t* firsts = &self.table[first, 0]
        cdef const uint8_t* seconds = &self.table[second, 0]
        cdef const int32_t* rows = &self.rows[0]
        cdef const uint8_t* groups = &self.groups[0]
        cdef const double* weights = &self.cell_weights[0]
        cdef double* histogram = self.histogram
        cdef int n_groups = self.n_groups
        cdef int n_values = 0
        cdef uint64_t occurs[4]
        cdef uint64_t bits
        cdef Py_ssize_t i
        cdef int value
        memset(occurs, 0, sizeof(occurs))
        for i in range(start, stop):
            value = value_of(firsts[rows[i]], seconds[rows[i]], flip)
            histogram[value * n_groups + groups[i]] += weights[i]
            occurs[value >> 6] |= 1ULL << (value & 63)
        for i in range(4):
            bits = occurs[i]
            while bits:
                self.values[n_values] = 64 * i + floor_log2(bits & -bits)
                n_values += 1
                bits &= bits - 1
        return n_values

    cdef void sort_categories(self, int n_values) noexcept nogil:
        """Order the values by their share of one random group, shrunk towards the cell's."""
        cdef int group = self.draw(self.n_groups)
        cdef double shares[256]
        cdef const double* counts
        cdef double share, size
        cdef int i, place, value, other
        for i in range(n_values):
            value = self.values[i]
            counts = &self.histogram[value * self.n_groups]
            size = 1
            for other in range(self.n_groups):
                size += counts[other]
            share = (counts[group] + self.totals[group] / self.total) / size
            place = i
            while place and shares[place - 1] > share + 1e-12:
                shares[place] = shares[place - 1]
                self.values[place] = self.values[place - 1]
                place -= 1
            shares[place] = share
            self.values[place] = value

    cdef int random_cut(self, int n_values, bint is_category) noexcept nogil:
        """Draw how many values go left. A threshold is uniform between the first and the last."""
        if is_category:
            return 1 + self.draw(n_values - 1)
        cdef int threshold = self.values[0] + self.draw(self.values[n_values - 1] - self.values[0])
        cdef int n_left = 1
        while self.values[n_left] <= threshold:
            n_left += 1
        return n_left

    cdef double sweep(self, int n_values, int* n_left) noexcept nogil:
        """Give the cost with `n_left` values on the left or, if that is 0, find the best number."""
        cdef int only = n_left[0]
        cdef int n_groups = self.n_groups
        cdef bint is_in_table = self.is_in_table
        cdef double left[MAX_GROUPS]
        cdef double size = 0
        cdef double least = INFINITY
        cdef double margin = 1e-9 * self.total
        cdef double cost
        cdef const double* counts
        cdef int i, group
        memset(left, 0, sizeof(left))
        for i in range(only if only else n_values - 1):
            counts = &self.histogram[self.values[i] * n_groups]
            for group in range(n_groups):
                left[group] += counts[group]
                size += counts[group]
            if i + 1 < only:
                continue
            cost = x_log_x(size, is_in_table) + x_log_x(self.total - size, is_in_table)
            for group in range(n_groups):
                cost -= x_log_x(left[group], is_in_table)
                cost -= x_log_x(self.totals[group] - left[group], is_in_table)
            if cost < least - margin:
                least = cost
                n_left[0] = i + 1
        return least

    cdef void mark_subset(self, int n_values, int n_left, uint8_t* subset) noexcept nogil:
        """Mark the values on the right. Those that the cell lacks go with the larger set."""
        cdef bint right_is_larger = 2 * n_left < n_values
        cdef int i
        memset(subset, 255 * right_is_larger, 32)
        for i in range(n_values):
            if (i >= n_left) != right_is_larger:
                subset[self.values[i] >> 3] ^= 1 << (self.values[i] & 7)

    cdef Py_ssize_t partition(
        self, Py_ssize_t start, Py_ssize_t stop, const Node* node, const uint8_t* subsets
    ) noexcept nogil:
        """Put the rows that go left first, in their order, and give the place of the others."""
        cdef Py_ssize_t middle = start
        cdef Py_ssize_t n_right = 0
        cdef Py_ssize_t i
        cdef int32_t row
        cdef int is_right
        for i in range(start, stop):
            row = self.rows[i]
            is_right = goes_right(node, subsets, &self.table[0, row], self.table.shape[1])
            self.rows[middle] = row
            self.spare_rows[n_right] = row
            middle += 1 - is_right
            n_right += is_right
        memcpy(&self.rows[middle], &self.spare_rows[0], n_right * sizeof(int32_t))
        return middle
