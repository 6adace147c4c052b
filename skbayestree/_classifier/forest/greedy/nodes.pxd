"""The nodes of a tree, in breadth-first order, over a table of bytes of shape (columns, rows)."""

from libc.stdint cimport int32_t, uint8_t, uint16_t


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


cdef inline int goes_right(
    const Node* node, const uint8_t* subsets, const uint8_t* row, Py_ssize_t stride
) noexcept nogil:
    cdef int value = value_of(row[node.first * stride], row[node.second * stride], node.flip)
    if node.subset >= 0:
        return subsets[32 * node.subset + (value >> 3)] >> (value & 7) & 1
    return value > node.threshold
