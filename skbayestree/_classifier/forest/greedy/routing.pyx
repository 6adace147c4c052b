"""Finding the leaves of rows. The nodes must have been checked against the table."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t

from .nodes cimport Node, goes_right
from ...._tree.bits cimport check_interrupt

cdef enum:
    BLOCK = 512


cdef void route(
    const Node* nodes, const uint8_t* subsets, const uint8_t* first_row, Py_ssize_t stride,
    int size, int32_t* leaves,
) noexcept nogil:
    """All rows of a block descend together, so that none waits for a mispredicted branch."""
    cdef int32_t active[BLOCK]
    cdef int n_active = size if nodes[0].left else 0
    cdef int n_kept, i, row, child
    cdef const Node* node
    for i in range(size):
        active[i] = i
        leaves[i] = 0
    while n_active:
        n_kept = 0
        for i in range(n_active):
            row = active[i]
            node = nodes + leaves[row]
            child = node.left + goes_right(node, subsets, first_row + row, stride)
            leaves[row] = child
            active[n_kept] = row
            n_kept += nodes[child].left != 0
        n_active = n_kept


def find_leaves(const Node[::1] nodes, const uint8_t[:, ::1] subsets, const uint8_t[:, ::1] table):
    """The node in which each row ends."""
    result = np.empty(table.shape[1], np.int32)
    cdef int32_t[::1] leaves = result
    cdef const uint8_t* bits = &subsets[0, 0] if subsets.shape[0] else NULL
    cdef Py_ssize_t n_rows = table.shape[1]
    cdef Py_ssize_t start = 0
    with nogil:
        while start < n_rows:
            route(
                &nodes[0], bits, &table[0, start], n_rows, min(n_rows - start, <Py_ssize_t> BLOCK),
                &leaves[start],
            )
            start += BLOCK
    return result


def sum_leaf_values(
    const Node[::1] nodes, const uint8_t[:, ::1] subsets, const int64_t[::1] starts,
    const double[:, ::1] values, const uint8_t[:, ::1] table,
):
    """For each row, the sum of its leaves' values over the trees that begin at `starts`.

    A leaf holds the row of its values in `subset`.
    """
    result = np.zeros((table.shape[1], values.shape[1]))
    cdef double[:, ::1] sums = result
    cdef const uint8_t* bits = &subsets[0, 0] if subsets.shape[0] else NULL
    cdef Py_ssize_t n_rows = table.shape[1]
    cdef Py_ssize_t n_values = values.shape[1]
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t tree, start, size, i, k
    cdef int32_t leaves[BLOCK]
    cdef const Node* own
    cdef const double* found
    cdef double* out
    with nogil:
        for tree in range(starts.shape[0] - 1):
            check_interrupt(&work, n_rows * (16 + n_values))
            own = &nodes[starts[tree]]
            start = 0
            while start < n_rows:
                size = min(n_rows - start, <Py_ssize_t> BLOCK)
                route(own, bits, &table[0, start], n_rows, size, leaves)
                for i in range(size):
                    found = &values[own[leaves[i]].subset, 0]
                    out = &sums[start + i, 0]
                    for k in range(n_values):
                        out[k] += found[k]
                start += BLOCK
    return result
