"""The direction in which a cell's residuals bend most: Li's principal Hessian direction."""

from libc.math cimport sqrt

from .growing cimport JURY, Growth, Jury
from .linear_nodes cimport LINE_COLUMNS, LineNode
from ..._tree.bits cimport uniform


cdef enum:
    POWER_STEPS = 4


cdef inline void find_slant(
    Growth* growth, const Jury* jury, const LineNode* node, int size, float* slant
) noexcept nogil:
    """Multiply a random direction by sum(w r x x') a few times, on the first columns of a node."""
    cdef float centred[JURY][LINE_COLUMNS]
    cdef float scales[LINE_COLUMNS]
    cdef float bent[LINE_COLUMNS]
    cdef const float* row
    cdef float mean, squares, pull
    cdef int n = min(jury.size, JURY), a, i, _step
    for i in range(n):
        row = growth.table + <Py_ssize_t> growth.rows[jury.start + i] * growth.n_columns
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
        slant[a] = (uniform(&growth.random) - 0.5) * scales[a]
    for _step in range(POWER_STEPS):
        for a in range(LINE_COLUMNS):
            bent[a] = 0
        for i in range(n):
            pull = 0
            for a in range(LINE_COLUMNS):
                pull += centred[i][a] * slant[a]
            pull *= growth.weights[jury.start + i] * growth.targets[jury.start + i]
            for a in range(LINE_COLUMNS):
                bent[a] += pull * centred[i][a]
        squares = 1e-30
        for a in range(LINE_COLUMNS):
            bent[a] *= scales[a]
            squares += bent[a] * bent[a]
        for a in range(LINE_COLUMNS):
            slant[a] = bent[a] / sqrt(squares) * scales[a]
