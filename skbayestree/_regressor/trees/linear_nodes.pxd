"""A cell of a tree of linear models. The lower half follows its parent in memory."""

from libc.math cimport rint
from libc.stdint cimport int16_t, int32_t, uint32_t, uint64_t
from libc.string cimport memcpy


cdef enum:
    LINE_COLUMNS = 8
    # In place of a column, a cut can follow the cell's line, or the oblique direction with the
    # number FIRST_OBLIQUE - cut.
    OWN_LINE = -2
    FIRST_OBLIQUE = -3


cdef struct LinearNode:
    int32_t upper
    int32_t cut
    float threshold
    float node_probability  # the posterior probability that all cells above are split
    float intercept
    float low
    float high
    float variance_step  # ln(the cell's variance / its parent's)
    float slopes[LINE_COLUMNS]
    int16_t columns[LINE_COLUMNS]


cdef inline float rounded(float value) noexcept nogil:
    """Keep 8 significant bits, which a pickle stores in half the space."""
    cdef uint32_t bits
    memcpy(&bits, &value, 4)
    bits = (bits + 0x8000) >> 16 << 16
    memcpy(&value, &bits, 4)
    return value


cdef inline double coarsened(double value, double tolerance) noexcept nogil:
    """Round to a multiple of the largest power of two within a tolerance. That compresses well."""
    cdef uint64_t bits
    cdef double step
    memcpy(&bits, &tolerance, 8)
    bits = bits >> 52 << 52
    memcpy(&step, &bits, 8)
    return rint(value / step) * step + 0.0 if step > 0 else value


cdef inline float along(const LinearNode* node, const float* b, const float* row) noexcept nogil:
    cdef const int16_t* c = &node.columns[0]
    return (
        ((b[0] * row[c[0]] + b[1] * row[c[1]]) + (b[2] * row[c[2]] + b[3] * row[c[3]]))
        + ((b[4] * row[c[4]] + b[5] * row[c[5]]) + (b[6] * row[c[6]] + b[7] * row[c[7]]))
    )


cdef inline float line_at(const LinearNode* node, const float* row) noexcept nogil:
    return node.low if node.low == node.high else node.intercept + along(node, node.slopes, row)


cdef inline float root_line_at(
    const LinearNode* root, const int32_t* columns, const float* slopes, int size, const float* row
) noexcept nogil:
    cdef double total = root.intercept
    cdef int a
    for a in range(size):
        total += <double> slopes[a] * row[columns[a]]
    return total
