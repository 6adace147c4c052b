"""A tree of lines, and what it says at a row: the average over all its prunings."""

import numpy as np

from libc.math cimport log, log1p
from libc.stdint cimport int32_t

from .growing cimport NO_CUT, cell_evidence
from .linear_nodes cimport FIRST_SLANT, OWN_LINE, LineNode, along, line_at, root_line_at
from ..._tree.bits cimport heed_interrupt, prefetch

LINE_NODE = np.dtype(
    [("upper", "i4"), ("cut", "i4")]
    + [(name, "f4") for name in ("threshold", "reach", "intercept", "low", "high", "variance_step")]
    + [("slopes", "f4", 8), ("columns", "i2", 8)]
)

cdef enum:
    # Rows that go down a tree side by side, so that their waits for memory overlap.
    ABREAST = 8


def ask_lines(tree, const float[:, ::1] table, const Py_ssize_t[::1] rows):
    """The mean and the log variance at some rows, for a `LineTree` that has been checked."""
    cdef const unsigned char[::1] raw = tree.nodes.view(np.uint8)
    cdef const int32_t[::1] columns = np.append(tree.root_columns, np.int32(0))
    cdef const float[::1] slopes = np.append(tree.root_slopes, np.float32(0))
    cdef const float[:, ::1] slants = tree.slants
    cdef const LineNode* nodes = <const LineNode*> &raw[0]
    cdef const LineNode* node
    cdef const LineNode* places[ABREAST]
    cdef const float* row
    cdef float value
    cdef Py_ssize_t n = rows.shape[0], start = 0, lane, n_lanes, n_going, work = 0
    cdef int n_root = min(columns.shape[0], slopes.shape[0]) - 1
    cdef double[:, ::1] answers = np.zeros((2, n))
    if table.shape[1] != tree.n_columns or (
        n and not 0 <= np.min(rows) <= np.max(rows) < table.shape[0]
    ):
        raise ValueError("The rows do not match the tree.")
    with nogil:
        while start < n:
            heed_interrupt(&work, 64 * ABREAST)
            n_going = n_lanes = min(n - start, ABREAST)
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
                    answers[0, start + lane] += node.reach * value
                    answers[1, start + lane] += node.reach * node.variance_step
                    if node.cut == NO_CUT:
                        places[lane] = NULL
                        n_going -= 1
                        continue
                    if node.cut >= 0:
                        value = row[node.cut]
                    elif node.cut != OWN_LINE:
                        value = along(node, &slants[FIRST_SLANT - node.cut, 0], row)
                    places[lane] = nodes + node.upper if value > node.threshold else node + 1
                    prefetch(places[lane])
                    prefetch(places[lane].columns)
            start += n_lanes
    return answers.base


def posterior_reach(const int32_t[:] uppers, const double[:] here, double split_prior):
    """The probability that all cells above each one are split, and the root's log evidence.

    `uppers` holds each cell's upper half, or 0, and `here` its log evidence if it is not split.
    """
    cdef Py_ssize_t n = uppers.shape[0], i
    cdef double log_whole = log1p(-split_prior), log_split = log(split_prior)
    cdef double[::1] evidence = np.array(here), split = np.zeros(n), reach = np.ones(n)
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
                reach[i + 1] = reach[uppers[i]] = reach[i] * split[i]
    return reach.base, evidence[0]
