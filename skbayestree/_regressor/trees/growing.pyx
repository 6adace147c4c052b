"""The rows and the rules with which one conditional tree grows."""

import numpy as np


cdef class Grower:
    """Holds the working copies of some rows of a float32 table. It grows one tree.

    The rows must come in random order.
    """

    def __init__(self, const float[:, ::1] table, rows, weights, targets, rules, uint64_t seed):
        cdef int32_t[::1] own_rows = np.array(rows, np.int32), spare = np.empty(len(rows), np.int32)
        cdef float[:, ::1] floats = np.empty((3, len(rows)), np.float32)
        cdef Growth* growth = &self.growth
        if not (
            len(rows) and 0 <= np.min(rows) <= np.max(rows) < table.shape[0] == len(targets)
            and 0 < table.shape[1] < 2**15
        ):
            raise ValueError("The rows, columns and rules of a tree do not fit together.")
        floats.base[0], floats.base[1] = weights[rows], targets[rows]
        self.arrays, self.n_rows = (table, own_rows, spare, floats), len(rows)
        self.gains = np.zeros(table.shape[1])
        growth.table, growth.n_columns = &table[0, 0], table.shape[1]
        growth.rows, growth.spare = &own_rows[0], &spare[0]
        growth.weights, growth.targets, growth.values = &floats[0, 0], &floats[1, 0], &floats[2, 0]
        growth.random, growth.n_cuts, growth.work = seed, rules.n_cuts, 0
        growth.min_leaf, growth.max_depth = max(rules.min_leaf, 1), min(rules.max_depth, MAX_DEPTH)
