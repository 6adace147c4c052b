"""Finding the leaves of rows. The nodes must have been checked against the table."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t

from .nodes cimport Node, goes_right, partition, value_of
from ...._tree.bits cimport check_interrupt

cdef enum:
    # The columns of so many rows stay in the processor's cache.
    BLOCK = 16384
    FEW_ROWS = 12


cdef struct Block:
    const Node* nodes
    const uint8_t* subsets
    const uint8_t* table
    Py_ssize_t stride
    int32_t* spare
    int32_t* leaves


cdef void route(const Block* block, int32_t node, int32_t* rows, Py_ssize_t size) noexcept nogil:
    """Partition many rows at once. Only the smaller half recurses, which bounds the depth."""
    cdef Py_ssize_t n_left, i
    cdef int32_t left
    while size > FEW_ROWS and block.nodes[node].left:
        left = block.nodes[node].left
        n_left = partition(
            block.nodes[node], block.subsets, block.table, block.stride, rows, size, block.spare
        )
        if 2 * n_left < size:
            route(block, left, rows, n_left)
            node = left + 1
            rows += n_left
            size -= n_left
        else:
            route(block, left + 1, rows + n_left, size - n_left)
            node = left
            size = n_left
    for i in range(size):
        block.leaves[rows[i]] = node
    if block.nodes[node].left:
        descend(block, rows, size)


cdef inline void descend(const Block* block, int32_t* rows, Py_ssize_t size) noexcept nogil:
    """A few rows take their steps in turns, so that none waits for a mispredicted branch."""
    cdef const Node* node
    cdef const uint8_t* cells
    cdef Py_ssize_t n_kept, i
    cdef int32_t row, child
    cdef int value
    while size:
        n_kept = 0
        for i in range(size):
            row = rows[i]
            node = block.nodes + block.leaves[row]
            cells = block.table + row
            value = value_of(
                cells[node.first * block.stride], cells[node.second * block.stride], node.flip
            )
            child = node.left + goes_right(node, block.subsets, value)
            block.leaves[row] = child
            rows[n_kept] = row
            n_kept += block.nodes[child].left != 0
        size = n_kept


cdef void route_block(Block* block, int32_t* rows, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        rows[i] = i
    block.spare = rows + size
    route(block, 0, rows, size)


def find_leaves(nodes, subsets, table):
    """The node of one tree in which each row ends."""
    return find_all_leaves(nodes, subsets, np.int64([0, len(nodes)]), table)[0]


def find_all_leaves(
    const Node[::1] nodes, const uint8_t[:, ::1] subsets, const int64_t[::1] starts,
    const uint8_t[:, ::1] table,
):
    """For each of the trees that begin at `starts`, the node in which each row ends."""
    cdef Py_ssize_t n_rows = table.shape[1]
    result = np.empty((starts.shape[0] - 1, n_rows), np.int32)
    cdef int32_t[:, ::1] leaves = result
    cdef int32_t[::1] rows = np.empty(2 * min(n_rows, <Py_ssize_t> BLOCK), np.int32)
    cdef Py_ssize_t tree, start, row
    cdef Block block
    block.subsets = &subsets[0, 0] if subsets.shape[0] else NULL
    block.stride = n_rows
    with nogil:
        for tree in range(leaves.shape[0]):
            block.nodes = &nodes[starts[tree]]
            start = 0
            while start < n_rows:
                block.table = &table[0, start]
                block.leaves = &leaves[tree, start]
                route_block(&block, &rows[0], min(n_rows - start, <Py_ssize_t> BLOCK))
                start += BLOCK
            for row in range(n_rows):
                leaves[tree, row] += <int32_t> starts[tree]
    return result


def sum_leaf_values(
    const Node[::1] nodes, const uint8_t[:, ::1] subsets, const int64_t[::1] starts,
    const double[:, ::1] values, const uint8_t[:, ::1] table,
):
    """For each row, the sum of its leaves' values over the trees that begin at `starts`.

    A leaf holds the row of its values in `subset`.
    """
    cdef Py_ssize_t n_rows = table.shape[1]
    cdef Py_ssize_t n_values = values.shape[1]
    result = np.zeros((n_rows, n_values))
    cdef double[:, ::1] sums = result
    cdef int32_t[::1] leaves = np.empty(min(n_rows, <Py_ssize_t> BLOCK) + 1, np.int32)
    cdef int32_t[::1] rows = np.empty(2 * leaves.shape[0], np.int32)
    cdef Py_ssize_t start = 0
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t tree, size, i, k
    cdef const double* found
    cdef double* out
    cdef Block block
    block.subsets = &subsets[0, 0] if subsets.shape[0] else NULL
    block.stride = n_rows
    block.leaves = &leaves[0]
    with nogil:
        while start < n_rows:
            size = min(n_rows - start, <Py_ssize_t> BLOCK)
            block.table = &table[0, start]
            for tree in range(starts.shape[0] - 1):
                check_interrupt(&work, size * (16 + n_values))
                block.nodes = &nodes[starts[tree]]
                route_block(&block, &rows[0], size)
                for i in range(size):
                    found = &values[block.nodes[leaves[i]].subset, 0]
                    out = &sums[start + i, 0]
                    for k in range(n_values):
                        out[k] += found[k]
            start += BLOCK
    return result
