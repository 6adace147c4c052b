"""Gradient boosting of complete trees under the squared error.

With the sum G of weighted residuals and the weight H of a leaf, its value is rate * G / (H + l2),
and a split gains the sum over both halves of G^2 / (H + l2). A tree is a heap of `DEPTH` levels:
node i has the halves 2 i and 2 i + 1, and the root is 1.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int16_t, int32_t, uint8_t, uint64_t
from libc.string cimport memset

from .vector_sums cimport add_pair
from ..._tree.bits cimport check_interrupt, uniform

cdef enum:
    DEPTH = 6
    LEAVES = 1 << DEPTH
    # A tree sees the 256 codes of a column in runs of 8, from a random offset.
    RUN_BITS = 3
    N_RUNS = (256 >> RUN_BITS) + 1
    HISTOGRAM_SIZE = LEAVES // 2 * N_RUNS
    # Columns whose histograms are filled side by side, so that their waits for memory overlap.
    BATCH = 4
    BLOCK = 64

N_LEAVES = LEAVES


cdef struct Sums:
    float residual
    float weight


cdef class Booster:
    """Adds one tree at a time to the predictions of rows, given as codes of shape (columns, rows).

    A row with a weight of zero has no say, but is predicted like the others.
    """

    cdef const uint8_t[:, ::1] codes
    cdef const double[::1] targets
    cdef const double[::1] weights
    cdef double[::1] predictions
    cdef uint64_t state
    cdef double l2
    # The rows of the tree that is growing, with their sums and nodes, and the nodes of all rows.
    cdef int32_t[::1] rows
    cdef float[:, ::1] row_sums
    cdef uint8_t[::1] row_nodes
    cdef uint8_t[::1] nodes
    cdef Py_ssize_t n_rows
    cdef Sums histograms[BATCH][HISTOGRAM_SIZE]

    def __init__(self, codes, targets, weights, predictions, double l2, uint64_t seed):
        n_rows = codes.shape[1]
        if not n_rows == len(targets) == len(weights) == len(predictions) or not codes.size:
            raise ValueError("The rows, targets and weights do not match.")
        self.codes = codes
        self.targets = targets
        self.weights = weights
        self.predictions = predictions
        self.l2 = l2
        self.state = seed
        self.rows = np.empty(n_rows + 1, np.int32)
        self.row_sums = np.empty((n_rows + 1, 2), np.float32)
        self.row_nodes = np.empty(n_rows, np.uint8)
        self.nodes = np.empty(n_rows, np.uint8)

    def add_tree(self, *, double rate, double row_share, int n_candidates, int max_depth=DEPTH):
        """Give each node's column and the last code of its lower half, and the leaves' values."""
        result = np.zeros(LEAVES, np.int16), np.full(LEAVES, 255, np.uint8), np.zeros(LEAVES)
        cdef int16_t[::1] columns = result[0]
        cdef uint8_t[::1] limits = result[1]
        cdef double[::1] values = result[2]
        cdef double totals[LEAVES]
        cdef Py_ssize_t n_all = self.codes.shape[1]
        cdef const uint8_t* codes = &self.codes[0, 0]
        cdef uint8_t* nodes = &self.nodes[0]
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t i
        cdef int level, node
        with nogil:
            self.draw_rows(row_share)
            memset(nodes, 1, n_all)
            for level in range(DEPTH):
                check_interrupt(&work, n_all * n_candidates)
                for i in range(self.n_rows):
                    self.row_nodes[i] = nodes[self.rows[i]] - (1 << level)
                if level < max_depth:
                    self.split_level(1 << level, n_candidates, &columns[0], &limits[0])
                for i in range(n_all):
                    node = nodes[i]
                    nodes[i] = 2 * node + (codes[columns[node] * n_all + i] > limits[node])
            memset(totals, 0, sizeof(totals))
            for i in range(n_all):
                node = nodes[i] - LEAVES
                values[node] += self.weights[i] * (self.targets[i] - self.predictions[i])
                totals[node] += self.weights[i]
            for node in range(LEAVES):
                values[node] = <float> (rate * values[node] / (totals[node] + self.l2))
            for i in range(n_all):
                self.predictions[i] += values[nodes[i] - LEAVES]
        return result

    cdef void draw_rows(self, double share) noexcept nogil:
        cdef Py_ssize_t n_rows = 0
        cdef Py_ssize_t i
        for i in range(self.codes.shape[1]):
            self.rows[n_rows] = i
            self.row_sums[n_rows, 0] = self.weights[i] * (self.targets[i] - self.predictions[i])
            self.row_sums[n_rows, 1] = self.weights[i]
            n_rows += (uniform(&self.state) < share) & (self.weights[i] > 0)
        self.n_rows = n_rows

    cdef void split_level(
        self, int n_nodes, int n_candidates, int16_t* columns, uint8_t* limits
    ) noexcept nogil:
        """Try a random subset of the columns in the nodes from `n_nodes` to twice that."""
        cdef int n_columns = self.codes.shape[0]
        cdef float best[LEAVES]
        cdef int batch[BATCH]
        cdef int offsets[BATCH]
        cdef int size = 0
        cdef int column, node, place
        n_candidates = min(n_candidates, n_columns)
        for node in range(n_nodes):
            best[node] = -INFINITY
        for column in range(n_columns):
            if uniform(&self.state) * (n_columns - column) >= n_candidates:
                continue
            n_candidates -= 1
            batch[size] = column
            offsets[size] = <int> (uniform(&self.state) * (1 << RUN_BITS))
            size += 1
            if size < BATCH and n_candidates:
                continue
            self.fill(n_nodes, batch, offsets, size)
            for place in range(size):
                self.keep_best(
                    n_nodes, self.histograms[place], batch[place], offsets[place], best, columns,
                    limits,
                )
            size = 0

    cdef void keep_best(
        self, int n_nodes, const Sums* histogram, int column, int offset, float* best,
        int16_t* columns, uint8_t* limits,
    ) noexcept nogil:
        """Give each node the best split of a column, if that gains more than its `best`."""
        cdef float gains[N_RUNS]
        cdef int node, run
        for node in range(n_nodes):
            self.find_gains(histogram + node * N_RUNS, gains)
            for run in range(N_RUNS - 1):
                if gains[run] > best[node]:
                    best[node] = gains[run]
                    columns[n_nodes + node] = column
                    limits[n_nodes + node] = ((run + 1) << RUN_BITS) - 1 - offset

    cdef void fill(
        self, int n_nodes, const int* batch, const int* offsets, int size
    ) noexcept nogil:
        """Make the histograms of a few columns. A short batch repeats its last one."""
        cdef const Sums* sums = <const Sums*> &self.row_sums[0, 0]
        cdef const int32_t* rows = &self.rows[0]
        cdef const uint8_t* nodes = &self.row_nodes[0]
        cdef const uint8_t* codes[BATCH]
        cdef Py_ssize_t shifts[BATCH]
        cdef Sums* cells
        cdef Sums added
        cdef Py_ssize_t i, row
        cdef int place
        # A column's shift holds its offset, and the start of its histogram after the first one.
        for place in range(BATCH):
            codes[place] = &self.codes[batch[min(place, size - 1)], 0]
            shifts[place] = offsets[min(place, size - 1)] + (place * HISTOGRAM_SIZE << RUN_BITS)
            memset(self.histograms[place], 0, n_nodes * N_RUNS * sizeof(Sums))
        for i in range(self.n_rows):
            row = rows[i]
            added = sums[i]
            cells = self.histograms[0] + nodes[i] * N_RUNS
            add_pair(&cells[(codes[0][row] + shifts[0]) >> RUN_BITS].residual, &added.residual)
            add_pair(&cells[(codes[1][row] + shifts[1]) >> RUN_BITS].residual, &added.residual)
            add_pair(&cells[(codes[2][row] + shifts[2]) >> RUN_BITS].residual, &added.residual)
            add_pair(&cells[(codes[3][row] + shifts[3]) >> RUN_BITS].residual, &added.residual)

    cdef inline void find_gains(self, const Sums* runs, float* gains) noexcept nogil:
        """Compute what a node gains by a split after each run."""
        cdef float residuals[N_RUNS]
        cdef float weights[N_RUNS]
        cdef float residual = 0
        cdef float weight = 0
        cdef float l2 = self.l2
        cdef float upper
        cdef int run
        for run in range(N_RUNS):
            residual += runs[run].residual
            weight += runs[run].weight
            residuals[run] = residual
            weights[run] = weight
        for run in range(N_RUNS - 1):
            upper = residual - residuals[run]
            gains[run] = (
                residuals[run] * residuals[run] / (weights[run] + l2)
                + upper * upper / (weight - weights[run] + l2)
            )


def sum_trees(
    const int16_t[:, ::1] columns, const float[:, ::1] thresholds, const float[:, ::1] values,
    const float[:, ::1] table,
):
    """The sum of the trees at each row of a table, against which their columns were checked."""
    cdef Py_ssize_t n_rows = table.shape[0]
    result = np.zeros(n_rows)
    cdef double[::1] sums = result
    cdef int nodes[BLOCK]
    cdef Py_ssize_t start = 0
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t tree, size, i
    cdef const int16_t* tree_columns
    cdef const float* tree_thresholds
    cdef int _level, node
    with nogil:
        while start < n_rows:
            size = min(n_rows - start, <Py_ssize_t> BLOCK)
            check_interrupt(&work, DEPTH * size * columns.shape[0])
            for tree in range(columns.shape[0]):
                tree_columns = &columns[tree, 0]
                tree_thresholds = &thresholds[tree, 0]
                for i in range(size):
                    nodes[i] = 1
                for _level in range(DEPTH):
                    for i in range(size):
                        node = nodes[i]
                        nodes[i] = 2 * node + (
                            table[start + i, tree_columns[node]] > tree_thresholds[node]
                        )
                for i in range(size):
                    sums[start + i] += values[tree, nodes[i] - LEAVES]
            start += BLOCK
    return result
