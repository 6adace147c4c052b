"""The direction in which a cell's residuals curve most: the principal Hessian direction.

It is the leading eigenvector of sum(w r x x'), with weights w, residuals r and standardised rows x.
"""

from libc.math cimport sqrt

from .growing cimport SUBSAMPLE, GrowthState, Subsample
from .linear_nodes cimport LINE_COLUMNS, LinearNode
from ..._tree.bits cimport uniform


cdef enum:
    POWER_STEPS = 4


cdef inline float dot(const float* x, const float* b) noexcept nogil:
    return (
        ((x[0] * b[0] + x[1] * b[1]) + (x[2] * b[2] + x[3] * b[3]))
        + ((x[4] * b[4] + x[5] * b[5]) + (x[6] * b[6] + x[7] * b[7]))
    )


cdef inline void find_direction(
    GrowthState* growth, const Subsample* sample, const LinearNode* node, int size, float* direction
) noexcept nogil:
    """Multiply a random direction by sum(w r x x') a few times, on the first columns of a node."""
    cdef float centred[SUBSAMPLE][LINE_COLUMNS]
    cdef float weights[SUBSAMPLE]
    cdef float scales[LINE_COLUMNS]
    cdef float product[LINE_COLUMNS]
    cdef float means[LINE_COLUMNS]
    cdef float spreads[LINE_COLUMNS]
    cdef const float* row
    cdef float squares
    cdef int n = min(sample.size, SUBSAMPLE)
    cdef int a, i, _step
    for a in range(LINE_COLUMNS):
        means[a] = spreads[a] = 0
    for i in range(n):
        row = growth.table + <Py_ssize_t> growth.rows[sample.start + i] * growth.n_columns
        for a in range(LINE_COLUMNS):
            centred[i][a] = row[node.columns[a]]
    for i in range(n):
        for a in range(LINE_COLUMNS):
            means[a] += centred[i][a]
    for a in range(LINE_COLUMNS):
        means[a] /= n
    for i in range(n):
        for a in range(LINE_COLUMNS):
            centred[i][a] -= means[a]
            spreads[a] += centred[i][a] * centred[i][a]
    for a in range(LINE_COLUMNS):
        scales[a] = 0
        if a < size and spreads[a] > 1e-9 * (1 + means[a] * means[a]):
            scales[a] = 1 / sqrt(spreads[a])
        direction[a] = (uniform(&growth.random) - 0.5) * scales[a]
    for _step in range(POWER_STEPS):
        for i in range(n):
            weights[i] = dot(centred[i], direction)
            weights[i] *= growth.weights[sample.start + i] * growth.targets[sample.start + i]
        for a in range(LINE_COLUMNS):
            product[a] = 0
        for i in range(n):
            for a in range(LINE_COLUMNS):
                product[a] += weights[i] * centred[i][a]
        squares = 1e-30
        for a in range(LINE_COLUMNS):
            product[a] *= scales[a]
            squares += product[a] * product[a]
        for a in range(LINE_COLUMNS):
            direction[a] = product[a] / sqrt(squares) * scales[a]
