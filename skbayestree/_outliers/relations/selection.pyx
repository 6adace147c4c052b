"""The few smallest entries of each row, which a partition would take far longer to find."""

import numpy as np

from libc.math cimport INFINITY

cdef enum:
    MAX_KEPT = 16


def k_smallest(const double[:, ::1] table, const double[::1] offsets, int k):
    """For each row of table + offsets, the columns of its k smallest entries, the least first."""
    if not 0 < k <= min(<int> MAX_KEPT, table.shape[1]) or offsets.shape[0] != table.shape[1]:
        raise ValueError("The table, the offsets and k do not fit together.")
    result = np.zeros((table.shape[0], k), np.intp)
    cdef Py_ssize_t[:, ::1] columns = result
    cdef double least[MAX_KEPT]
    cdef Py_ssize_t row, column
    cdef double value
    cdef int place
    with nogil:
        for row in range(table.shape[0]):
            for place in range(k):
                least[place] = INFINITY
            for column in range(table.shape[1]):
                value = table[row, column] + offsets[column]
                if value < least[k - 1]:
                    place = k - 1
                    while place and least[place - 1] > value:
                        least[place] = least[place - 1]
                        columns[row, place] = columns[row, place - 1]
                        place -= 1
                    least[place] = value
                    columns[row, place] = column
    return result
