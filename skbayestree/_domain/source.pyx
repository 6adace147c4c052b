"""One way to read dense and sparse tables."""

import numpy as np
from scipy import sparse


cdef class Source:
    """Reads the columns of a float array or a canonical CSC matrix, in order of rows."""

    def __init__(self, X):
        self.is_sparse = sparse.issparse(X)
        if self.is_sparse:
            self.data = np.ascontiguousarray(X.data)
            self.rows = X.indices.astype(np.int64)
            self.ends = X.indptr[1:].astype(np.int64)
            self.cursors = X.indptr.astype(np.int64)
        else:
            self.dense = X

    cdef void read(
        self, Py_ssize_t column, Py_ssize_t start, Py_ssize_t size, double* values
    ) noexcept nogil:
        cdef Py_ssize_t i
        if not self.is_sparse:
            for i in range(size):
                values[i] = self.dense[start + i, column]
            return
        for i in range(size):
            values[i] = 0
        i = self.cursors[column]
        while i < self.ends[column] and start <= self.rows[i] < start + size:
            values[self.rows[i] - start] = self.data[i]
            i += 1
        self.cursors[column] = i
