"""A tree of linear models, and what it says at a row: the average over all its prunings."""

import numpy as np

from libc.math cimport log, log1p
from libc.stdint cimport int32_t

from .growing cimport NO_CUT, cell_evidence
from .linear_nodes cimport (
    FIRST_OBLIQUE, LINE_COLUMNS, OWN_LINE, LinearNode, along, line_at, root_line_at
)
from ..._tree.bits cimport check_interrupt, prefetch

LINEAR_NODE = np.dtype(
    [("upper", "i4"), ("cut", "i4")]
    + [(name, "f4") for name in ("threshold", "node_probability", "intercept", "low", "high")]
    + [("variance_step", "f4")]
    + [("slopes", "f4", 8), ("columns", "i2", 8)]
)

cdef enum:
    # Rows that go down a tree side by side, so that their waits for memory overlap.
    N_LANES = 8


cdef struct TreeView:
    const LinearNode* nodes
    const float* directions
    const int32_t* root_columns
    const float* root_slopes
    int n_root


cdef inline void descend(
    const TreeView* tree, const float** rows, int n_lanes, double* means, double* log_variances
) noexcept nogil:
    cdef const LinearNode* places[N_LANES]
    cdef const LinearNode* node
    cdef const float* row
    cdef float value
    cdef int n_going = n_lanes
    cdef int lane
    for lane in range(n_lanes):
        places[lane] = tree.nodes
        means[lane] = 0
        log_variances[lane] = 0
    while n_going:
        for lane in range(n_lanes):
            node = places[lane]
            if node == NULL:
                continue
            row = rows[lane]
            if node == tree.nodes:
                value = root_line_at(node, tree.root_columns, tree.root_slopes, tree.n_root, row)
            else:
                value = min(max(line_at(node, row), node.low), node.high)
            means[lane] += node.node_probability * value
            log_variances[lane] += node.node_probability * node.variance_step
            if node.cut == NO_CUT:
                places[lane] = NULL
                n_going -= 1
                continue
            if node.cut >= 0:
                value = row[node.cut]
            elif node.cut != OWN_LINE:
                value = along(
                    node, tree.directions + LINE_COLUMNS * (FIRST_OBLIQUE - node.cut), row
                )
            places[lane] = tree.nodes + node.upper if value > node.threshold else node + 1
            prefetch(places[lane])
            prefetch(places[lane].columns)


cdef class TreeBatch:
    """Some `LinearTree`s that have been checked, and that must not change any more."""

    cdef list trees
    cdef unsigned char[::1] storage
    cdef TreeView* views
    cdef Py_ssize_t n_columns

    def __init__(self, list trees):
        cdef const unsigned char[::1] raw
        cdef const int32_t[::1] columns
        cdef const float[::1] slopes
        cdef const float[:, ::1] directions
        cdef TreeView* view
        self.trees = trees
        self.n_columns = trees[0].n_columns
        self.storage = np.empty(len(trees) * sizeof(TreeView), np.uint8)
        self.views = <TreeView*> &self.storage[0]
        for index, tree in enumerate(trees):
            if tree.n_columns != self.n_columns:
                raise ValueError("The trees of a forest do not fit together.")
            raw = tree.nodes.view(np.uint8)
            columns = tree.root_columns
            slopes = tree.root_slopes
            directions = tree.directions
            view = self.views + <Py_ssize_t> index
            view.nodes = <const LinearNode*> &raw[0]
            view.n_root = min(columns.shape[0], slopes.shape[0])
            view.root_columns = &columns[0] if view.n_root else NULL
            view.root_slopes = &slopes[0] if view.n_root else NULL
            view.directions = &directions[0, 0] if directions.shape[0] else NULL

    def __reduce__(self):
        return TreeBatch, (self.trees,)

    def sums(self, const float[:, ::1] table, row_numbers=None):
        """For all rows or some, the sums over the trees of 1, the mean, its square and ln variance.
        """
        cdef bint takes_all = row_numbers is None
        cdef const Py_ssize_t[::1] rows = (
            None if takes_all else np.ascontiguousarray(row_numbers, np.intp)
        )
        cdef Py_ssize_t n = table.shape[0] if takes_all else rows.shape[0]
        cdef Py_ssize_t n_trees = len(self.trees)
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t index, start
        cdef const float* lanes[N_LANES]
        cdef double means[N_LANES]
        cdef double log_variances[N_LANES]
        cdef int lane, n_lanes
        result = np.zeros((4, n))
        cdef double[:, ::1] sums = result
        if table.shape[1] != self.n_columns or (
            n and not takes_all and not 0 <= np.min(rows) <= np.max(rows) < table.shape[0]
        ):
            raise ValueError("The rows do not match the trees.")
        with nogil:
            for index in range(n_trees):
                start = 0
                while start < n:
                    check_interrupt(&work, 64 * N_LANES)
                    n_lanes = min(n - start, N_LANES)
                    for lane in range(n_lanes):
                        lanes[lane] = &table[start + lane if takes_all else rows[start + lane], 0]
                    descend(self.views + index, lanes, n_lanes, means, log_variances)
                    for lane in range(n_lanes):
                        sums[0, start + lane] += 1
                        sums[1, start + lane] += means[lane]
                        sums[2, start + lane] += means[lane] * means[lane]
                        sums[3, start + lane] += log_variances[lane]
                    start += n_lanes
        return result


def node_probabilities(const int32_t[:] uppers, const double[:] here, double split_prior):
    """The probability that all cells above each one are split, and the root's log evidence.

    `uppers` holds each cell's upper half, or 0, and `here` its log evidence if it is not split.
    """
    cdef Py_ssize_t n = uppers.shape[0]
    cdef Py_ssize_t i
    cdef double log_whole = log1p(-split_prior)
    cdef double log_split = log(split_prior)
    cdef double[::1] evidence = np.array(here)
    cdef double[::1] split = np.zeros(n)
    cdef double[::1] node_probability = np.zeros(n)
    if n == 0 or here.shape[0] != n:
        raise ValueError("The cells and their evidences do not match.")
    node_probability[0] = 1
    with nogil:
        for i in range(n - 1, -1, -1):
            if i + 1 < uppers[i] < n:
                evidence[i] = cell_evidence(
                    log_whole + here[i], log_split + evidence[i + 1] + evidence[uppers[i]],
                    &split[i],
                )
        for i in range(n):
            if i + 1 < uppers[i] < n:
                node_probability[i + 1] = node_probability[i] * split[i]
                node_probability[uppers[i]] = node_probability[i + 1]
    return node_probability.base, evidence[0]
