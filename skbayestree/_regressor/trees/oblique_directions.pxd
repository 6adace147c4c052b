"""The direction in which a cell's residuals curve most: the principal Hessian direction.

It is the leading eigenvector of sum(w r x x'), with weights w, residuals r and standardised rows x.
"""

from libc.math cimport sqrt

from .growing cimport SUBSAMPLE, GrowthState, Subsample
from .linear_nodes cimport LINE_COLUMNS, LinearNode
from ..._tree.bits cimport uniform


cdef enum:
    POWER_STEPS = 4


cdef inline void find_direction(
    GrowthState* growth, const Subsample* sample, const LinearNode* node, int size, float* direction
) noexcept nogil:
    """Multiply a random direction by sum(w r x x') a few times, on the first columns of a node."""
    cdef float centred[SUBSAMPLE][LINE_COLUMNS]
    cdef float scales[LINE_COLUMNS]
    cdef float product[LINE_COLUMNS]
    cdef const float* row
    cdef float mean, squares, weight
    cdef int n = min(sample.size, SUBSAMPLE)
    cdef int a, i, _step
    for i in range(n):
        row = growth.table + <Py_ssize_t> growth.rows[sample.start + i] * growth.n_columns
        for a in range(LINE_COLUMNS):
            centred[i][a] = row[node.columns[a]]
    for a in range(LINE_COLUMNS):
        mean = squares = 0
        for i in range(n):
            mean += centred[i][a]
        mean /= n
        for i in range(n):
            centred[i][a] -= mean
            squares += centred[i][a] * centred[i][a]
        scales[a] = 1 / sqrt(squares) if a < size and squares > 1e-9 * (1 + mean * mean) else 0
        direction[a] = (uniform(&growth.random) - 0.5) * scales[a]
    for _step in range(POWER_STEPS):
        for a in range(LINE_COLUMNS):
            product[a] = 0
        for i in range(n):
            weight = 0
            for a in range(LINE_COLUMNS):
                weight += centred[i][a] * direction[a]
            weight *= growth.weights[sample.start + i] * growth.targets[sample.start + i]
            for a in range(LINE_COLUMNS):
                product[a] += weight * centred[i][a]
        squares = 1e-30
        for a in range(LINE_COLUMNS):
            product[a] *= scales[a]
            squares += product[a] * product[a]
        for a in range(LINE_COLUMNS):
            direction[a] = product[a] / sqrt(squares) * scales[a]
