"""A tree of linear models, and what it says at a row: the average over all its prunings."""

import numpy as np

from libc.math cimport log, log1p
from libc.stdint cimport int32_t

from .growing cimport NO_CUT, cell_evidence
from .linear_nodes cimport FIRST_OBLIQUE, OWN_LINE, LinearNode, along, line_at, root_line_at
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


def predict_linear(tree, const float[:, ::1] table, const Py_ssize_t[::1] rows):
    """The mean and the log variance at some rows, for a `LinearTree` that has been checked."""
    cdef const unsigned char[::1] raw = tree.nodes.view(np.uint8)
    cdef const int32_t[::1] columns = np.append(tree.root_columns, np.int32(0))
    cdef const float[::1] slopes = np.append(tree.root_slopes, np.float32(0))
    cdef const float[:, ::1] directions = tree.directions
    cdef const LinearNode* nodes = <const LinearNode*> &raw[0]
    cdef const LinearNode* node
    cdef const LinearNode* places[N_LANES]
    cdef const float* row
    cdef float value
    cdef Py_ssize_t n = rows.shape[0]
    cdef Py_ssize_t start = 0
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t lane, n_lanes, n_going
    cdef int n_root = min(columns.shape[0], slopes.shape[0]) - 1
    cdef double[:, ::1] answers = np.zeros((2, n))
    if table.shape[1] != tree.n_columns or (
        n and not 0 <= np.min(rows) <= np.max(rows) < table.shape[0]
    ):
        raise ValueError("The rows do not match the tree.")
    with nogil:
        while start < n:
            check_interrupt(&work, 64 * N_LANES)
            n_going = n_lanes = min(n - start, N_LANES)
            for lane in range(n_lanes):
                places[lane] = nodes
            while n_going:
                for lane in range(n_lanes):
                    node = places[lane]
                    if node == NULL:
                        continue
                    row = &table[rows[start + lane], 0]
                    if node == nodes:
                        value = root_line_at(node, &columns[0], &slopes[0], n_root, row)
                    else:
                        value = min(max(line_at(node, row), node.low), node.high)
                    answers[0, start + lane] += node.node_probability * value
                    answers[1, start + lane] += node.node_probability * node.variance_step
                    if node.cut == NO_CUT:
                        places[lane] = NULL
                        n_going -= 1
                        continue
                    if node.cut >= 0:
                        value = row[node.cut]
                    elif node.cut != OWN_LINE:
                        value = along(node, &directions[FIRST_OBLIQUE - node.cut, 0], row)
                    places[lane] = nodes + node.upper if value > node.threshold else node + 1
                    prefetch(places[lane])
                    prefetch(places[lane].columns)
            start += n_lanes
    return answers.base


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
    cdef double[::1] node_probability = np.ones(n)
    if n == 0 or here.shape[0] != n:
        raise ValueError("The cells and their evidences do not match.")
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
