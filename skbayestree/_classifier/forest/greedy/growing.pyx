"""Growing one tree: each cell takes the best of a few random splits.

The candidates are thresholds in single columns, sets of categories, and thresholds in the sum or
the difference of the two best columns. `splits.pxd` scores them.
"""

import numpy as np

from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from .nodes cimport Node, partition
from .splits cimport (
    MAX_GROUPS, MAX_SAMPLE, TABLE_SIZE, Histogram, Sample, fill, fill_from_bits, mark_subset,
    sort_categories, sweep
)
from ...._tree.bits cimport check_interrupt, uniform

NODE = np.dtype([
    ("left", "i4"), ("subset", "i4"), ("first", "u2"), ("second", "u2"),
    ("flip", "u1"), ("threshold", "u1"),
])

cdef double X_LOG_X[TABLE_SIZE]
for count in range(TABLE_SIZE):
    X_LOG_X[count] = count * log(max(count, 1))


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
    cdef const uint8_t[::1] is_rare_bit
    cdef const int32_t[::1] partners
    cdef bint has_whole_weights
    cdef bint has_random_thresholds
    cdef uint64_t state
    cdef int sample_size
    cdef int32_t[::1] columns
    # The number of the cell that is being split, and for each class the last cell that had it.
    cdef Py_ssize_t cell
    cdef Py_ssize_t[::1] cell_of_class
    cdef int32_t[::1] group_of_class
    cdef Py_ssize_t group_sizes[MAX_GROUPS]
    cdef Sample sample
    cdef Histogram histogram

    def __init__(self, table, labels, weights, Py_ssize_t n_classes, is_category, partners):
        if not table.shape[1] == len(labels) == len(weights) or len(partners) > len(table):
            raise ValueError("The rows, labels and weights do not match.")
        self.table = table
        self.labels = labels
        self.weights = weights
        self.is_category = is_category
        is_rare = np.count_nonzero(table, axis=1) < table.shape[1] // 8
        self.is_rare_bit = (is_rare & (np.max(table, axis=1, initial=0) <= 1)).view(np.uint8)
        self.partners = partners
        self.has_whole_weights = (weights == np.rint(weights)).all()
        self.cell_of_class = np.zeros(n_classes, np.intp)
        self.group_of_class = np.zeros(n_classes, np.int32)

    def grow(
        self, rows, *, int n_candidates, int sample_size, bint random_thresholds,
        Py_ssize_t min_rows, Py_ssize_t max_leaves, int max_depth, uint64_t seed,
    ):
        """Give the nodes and the sets of categories. A cell with under `min_rows` stays whole."""
        cdef int32_t[::1] order = np.append(rows, 0).astype(np.int32)
        cdef int32_t[::1] spare = np.empty_like(order)
        self.sample_size = min(max(sample_size, <int> MAX_GROUPS), <int> MAX_SAMPLE)
        self.columns = np.arange(self.partners.shape[0], dtype=np.int32)
        self.has_random_thresholds = random_thresholds
        self.state = seed
        cdef Py_ssize_t capacity = 2 * max(min(max_leaves, len(rows)), 1) - 1
        node_array = np.zeros(capacity, NODE)
        subset_array = np.empty((capacity // 2 + 1, 32), np.uint8)
        cdef Node[::1] nodes = node_array
        cdef uint8_t[:, ::1] subsets = subset_array
        cdef int32_t[:, ::1] spans = np.zeros((capacity, 2), np.int32)
        cdef int32_t[::1] depths = np.zeros(capacity, np.int32)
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
                if stop - start < max(min_rows, 2) or depths[index - 1] >= max_depth:
                    continue
                if not self.find_split(&order[start], stop - start, n_candidates, &best):
                    continue
                if best.node.subset >= 0:
                    best.node.subset = n_subsets
                    memcpy(&subsets[n_subsets, 0], best.subset, 32)
                    n_subsets += 1
                best.node.left = n_nodes
                nodes[index - 1] = best.node
                middle = start + partition(
                    best.node, &subsets[0, 0], &self.table[0, 0], self.table.shape[1],
                    &order[start], stop - start, &spare[0],
                )
                spans[n_nodes, 0] = start
                spans[n_nodes, 1] = middle
                spans[n_nodes + 1, 0] = middle
                spans[n_nodes + 1, 1] = stop
                depths[n_nodes] = depths[index - 1] + 1
                depths[n_nodes + 1] = depths[n_nodes]
                n_nodes += 2
        node_array["subset"][node_array["left"] == 0] = -1
        return node_array[:n_nodes].copy(), subset_array[:n_subsets].copy()

    cdef inline int draw(self, int n) noexcept nogil:
        return <int> (uniform(&self.state) * n)

    cdef int group_classes(self, const int32_t* rows, Py_ssize_t size) noexcept nogil:
        """Give a cell's classes their groups, count the rows of each, and count the classes."""
        cdef int n_classes = 0
        cdef int label
        cdef Py_ssize_t i
        memset(self.group_sizes, 0, sizeof(self.group_sizes))
        self.cell += 1
        for i in range(size):
            label = self.labels[rows[i]]
            if self.cell_of_class[label] != self.cell:
                self.cell_of_class[label] = self.cell
                self.group_of_class[label] = (
                    n_classes if n_classes < MAX_GROUPS else self.draw(MAX_GROUPS)
                )
                n_classes += 1
            self.group_sizes[self.group_of_class[label]] += 1
        self.sample.n_groups = min(n_classes, <int> MAX_GROUPS)
        return n_classes

    cdef void take_sample(self, const int32_t* rows, Py_ssize_t size, int limit) noexcept nogil:
        """Take every k-th row of each group, so that a rare one keeps all, and round weights."""
        cdef Sample* sample = &self.sample
        cdef Py_ssize_t strides[MAX_GROUPS]
        cdef Py_ssize_t waiting[MAX_GROUPS]
        cdef double weights[MAX_SAMPLE + MAX_GROUPS]
        cdef double total = 0
        cdef double scale
        cdef int n_taken = 0
        cdef int group
        cdef Py_ssize_t i
        for group in range(sample.n_groups):
            strides[group] = 1
            waiting[group] = 0
            if size > limit:
                strides[group] += self.group_sizes[group] * sample.n_groups // limit
                waiting[group] = self.draw(strides[group])
        for i in range(size):
            group = self.group_of_class[self.labels[rows[i]]]
            waiting[group] -= 1
            if waiting[group] < 0:
                waiting[group] += strides[group]
                sample.rows[n_taken] = rows[i]
                sample.groups[n_taken] = group
                weights[n_taken] = self.weights[rows[i]] * strides[group]
                total += weights[n_taken]
                n_taken += 1
        scale = 1 if self.has_whole_weights and total <= MAX_SAMPLE else MAX_SAMPLE / total
        memset(sample.totals, 0, sizeof(sample.totals))
        sample.size = n_taken
        sample.total = 0
        for i in range(n_taken):
            total = weights[i] * scale + 0.499
            sample.counts[i] = <int> total if 1 <= total <= MAX_SAMPLE + 1 else 1
            sample.totals[sample.groups[i]] += sample.counts[i]
            sample.total += sample.counts[i]

    cdef void choose_split(self, int n_candidates, Split* best) noexcept nogil:
        """Try random columns, and go on until one varies. Then try the two best together."""
        cdef int n_columns = self.columns.shape[0]
        cdef int pair[2]
        cdef double pair_costs[2]
        cdef int n_tried, place, column
        cdef double cost
        best.cost = INFINITY
        pair[0] = 0
        pair_costs[0] = INFINITY
        pair_costs[1] = INFINITY
        for n_tried in range(n_columns):
            if n_tried >= n_candidates and best.cost < INFINITY:
                break
            place = n_tried + self.draw(n_columns - n_tried)
            column = self.columns[place]
            self.columns[place] = self.columns[n_tried]
            self.columns[n_tried] = column
            cost = self.try_split(column, column, 0, best)
            if self.partners[column] >= 0 and cost < pair_costs[1]:
                place = cost >= pair_costs[0]
                pair[1] = pair[0]
                pair_costs[1] = pair_costs[0]
                pair[place] = self.partners[column]
                pair_costs[place] = cost
        if pair_costs[1] < INFINITY:
            self.try_split(pair[0], pair[1], 0, best)
            self.try_split(pair[0], pair[1], 255, best)

    cdef double try_split(self, int first, int second, uint8_t flip, Split* best) noexcept nogil:
        """Give the cost of a cut along `value_of` two columns, and keep it if it is the best."""
        cdef Histogram* histogram = &self.histogram
        cdef const Sample* sample = &self.sample
        cdef const int* values = histogram.values
        cdef bint is_category = self.is_category[first]
        cdef int n_left = 0
        cdef double cost
        if first == second and not flip and self.is_rare_bit[first]:
            fill_from_bits(histogram, sample, &self.table[first, 0])
        else:
            fill(histogram, sample, &self.table[first, 0], &self.table[second, 0], flip)
        if is_category:
            sort_categories(histogram, sample, self.draw(sample.n_groups))
        if self.has_random_thresholds and histogram.n_values > 2:
            n_left = self.random_cut(is_category)
        # With a constant number of groups, the compiler unrolls the most common case.
        if sample.n_groups == 2:
            cost = sweep(histogram, sample, 2, X_LOG_X, &n_left)
        else:
            cost = sweep(histogram, sample, sample.n_groups, X_LOG_X, &n_left)
        if cost < best.cost:
            best.cost = cost
            best.node.first = first
            best.node.second = second
            best.node.flip = flip
            best.node.threshold = (values[n_left - 1] + values[n_left] - 1) // 2
            best.node.subset = 0 if is_category else -1
            if is_category:
                mark_subset(histogram, n_left, best.subset)
        return cost

    cdef int random_cut(self, bint is_category) noexcept nogil:
        """Draw how many values go left. A threshold is uniform between the first and the last."""
        cdef const int* values = self.histogram.values
        cdef int last = self.histogram.n_values - 1
        if is_category:
            return 1 + self.draw(last)
        cdef int threshold = values[0] + self.draw(values[last] - values[0])
        cdef int n_left = 1
        while values[n_left] <= threshold:
            n_left += 1
        return n_left

    cdef bint find_split(
        self, const int32_t* rows, Py_ssize_t size, int n_candidates, Split* best
    ) noexcept nogil:
        """Choose the columns on a small sample of a cell, and their best cut on a large one."""
        if self.group_classes(rows, size) < 2:
            return False
        self.take_sample(rows, size, self.sample_size)
        self.choose_split(n_candidates, best)
        if size > self.sample_size and best.cost == INFINITY:
            self.take_sample(rows, size, MAX_SAMPLE)
            self.choose_split(n_candidates, best)
        elif size > self.sample_size and not self.has_random_thresholds:
            self.take_sample(rows, size, MAX_SAMPLE)
            best.cost = DBL_MAX
            self.try_split(best.node.first, best.node.second, best.node.flip, best)
        return best.cost < INFINITY
