"""A tree of histograms, and what it says at a row: the average over all its prunings."""

import numpy as np

from .growing cimport NO_CUT, Fork
from ..._tree.bits cimport check_interrupt

FORK = np.dtype([("upper", "i4"), ("cut", "i4"), ("threshold", "f4")])


def find_leaves(tree, const float[:, ::1] table, row_numbers):
    """The leaf of each of some rows, for a `HistogramTree` that has been checked."""
    cdef const Py_ssize_t[::1] rows = np.ascontiguousarray(row_numbers, np.intp)
    cdef const unsigned char[::1] raw = tree.forks.view(np.uint8)
    cdef const Fork* forks = <const Fork*> &raw[0]
    cdef const Fork* fork
    cdef const float* row
    cdef Py_ssize_t n = rows.shape[0]
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t i
    cdef Py_ssize_t[::1] leaves = np.empty(n, np.intp)
    cdef bint fits = table.shape[1] == tree.n_columns
    for i in range(n):
        fits &= 0 <= rows[i] < table.shape[0]
    if not fits:
        raise ValueError("The rows do not match the tree.")
    with nogil:
        for i in range(n):
            check_interrupt(&work, 16)
            fork, row = forks, &table[rows[i], 0]
            while fork.cut != NO_CUT:
                fork = forks + fork.upper if row[fork.cut] > fork.threshold else fork + 1
            leaves[i] = fork.upper
    return leaves.base
