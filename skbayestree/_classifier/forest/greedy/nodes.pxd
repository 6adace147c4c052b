"""The nodes of a tree, in breadth-first order, over a table of bytes of shape (columns, rows)."""

from libc.stdint cimport int32_t, uint8_t, uint16_t
from libc.string cimport memcpy


cdef packed struct Node:
    # The first of two adjacent children, counted from the root, or 0 in a leaf.
    int32_t left
    # For a split of categories, the row of the 256 bits that mark those on the right. Else -1.
    int32_t subset
    uint16_t first
    uint16_t second
    uint8_t flip
    uint8_t threshold


cdef inline int value_of(uint8_t first, uint8_t second, uint8_t flip) noexcept nogil:
    """The mean of two columns. A flip of 255 mirrors the second, and equal columns give theirs."""
    return (first + (second ^ flip)) >> 1


cdef inline int goes_right(const Node* node, const uint8_t* subsets, int value) noexcept nogil:
    if node.subset >= 0:
        return subsets[32 * node.subset + (value >> 3)] >> (value & 7) & 1
    return value > node.threshold


cdef inline Py_ssize_t partition(
    Node node, const uint8_t* subsets, const uint8_t* table, Py_ssize_t stride, int32_t* rows,
    Py_ssize_t size, int32_t* spare,
) noexcept nogil:
    """Put the rows that go left first, keep the order within each half, and count the left."""
    cdef const uint8_t* firsts = table + node.first * stride
    cdef const uint8_t* seconds = table + node.second * stride
    cdef Py_ssize_t n_right = 0
    cdef Py_ssize_t i
    cdef int32_t row
    # Most splits are thresholds in one column, which get a shorter loop.
    if node.first == node.second and node.subset < 0:
        for i in range(size):
            row = rows[i]
            rows[i - n_right] = row
            spare[n_right] = row
            n_right += firsts[row] > node.threshold
    else:
        for i in range(size):
            row = rows[i]
            rows[i - n_right] = row
            spare[n_right] = row
            n_right += goes_right(&node, subsets, value_of(firsts[row], seconds[row], node.flip))
    memcpy(rows + size - n_right, spare, n_right * sizeof(int32_t))
    return size - n_right
