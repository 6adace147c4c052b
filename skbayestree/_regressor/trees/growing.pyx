"""The rows and the rules with which one conditional tree grows."""

import numpy as np

from .vector_sums cimport N_PARTS


cdef class BaseGrower:
    """Holds the working copies of some rows of a float32 table. It grows one tree.

    The rows must come in random order.
    """

    def __init__(
        self, const float[:, ::1] table, rows, weights, targets, parameters, uint64_t seed
    ):
        cdef int32_t[::1] copied_rows = np.array(rows, np.int32)
        cdef int32_t[::1] spare = np.empty(len(rows), np.int32)
        cdef float[:, ::1] floats = np.zeros((3, len(rows) + N_PARTS), np.float32)
        cdef float[:, ::1] sampled = np.empty((table.shape[1], MAX_SUBSAMPLE), np.float32)
        cdef uint8_t[::1] column_states = np.empty(table.shape[1], np.uint8)
        cdef GrowthState* growth = &self.growth
        if not (
            len(rows) and 0 <= np.min(rows) <= np.max(rows) < table.shape[0] == len(targets)
            and 0 < table.shape[1] < 2**15
        ):
            raise ValueError("The rows, columns and rules of a tree do not fit together.")
        floats.base[0, :len(rows)] = weights[rows]
        floats.base[1, :len(rows)] = targets[rows]
        self.arrays = (table, copied_rows, spare, floats, sampled, column_states)
        self.n_rows = len(rows)
        self.gains = np.zeros(table.shape[1])
        growth.table = &table[0, 0]
        growth.n_columns = table.shape[1]
        growth.rows = &copied_rows[0]
        growth.spare = &spare[0]
        growth.weights = &floats[0, 0]
        growth.targets = &floats[1, 0]
        growth.values = &floats[2, 0]
        growth.sampled = &sampled[0, 0]
        growth.column_states = &column_states[0]
        growth.random = seed
        growth.n_cuts = parameters.n_cuts
        growth.work = 0
        growth.min_leaf = max(parameters.min_leaf, 1)
        growth.min_split = max(parameters.min_split, 2 * growth.min_leaf)
        growth.max_depth = min(parameters.max_depth, MAX_DEPTH)
