"""Values to the ranks of their bins, and ranks to keys."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from .._tree.bits cimport heed_interrupt
from .source cimport Source

cdef enum:
    BLOCK = 256


def rank_columns(X, const double[::1] edges, const int64_t[::1] starts):
    """For each column and row, the number of the column's edges below the value.

    NaN comes after all values.
    """
    cdef Source source = Source(X)
    result = np.empty(X.shape[::-1], np.uint8)
    cdef uint8_t[:, ::1] ranks = result
    cdef double values[BLOCK]
    cdef Py_ssize_t start = 0, size, column, i, n_edges, span, half, work = 0
    cdef const double* own
    cdef uint8_t* out
    if starts.shape[0] != ranks.shape[0] + 1:
        raise ValueError("The columns do not match the bins.")
    with nogil:
        while start < ranks.shape[1]:
            size = min(ranks.shape[1] - start, <Py_ssize_t> BLOCK)
            heed_interrupt(&work, size * ranks.shape[0])
            for column in range(ranks.shape[0]):
                source.read(column, start, size, values)
                out, n_edges = &ranks[column, start], starts[column + 1] - starts[column]
                own = &edges[starts[column]]
                for i in range(size):
                    out[i] = 0
                # The binary searches of a block advance together, so none waits for a branch.
                span = n_edges + 1
                while span > 1:
                    half = span >> 1
                    for i in range(size):
                        out[i] += half * (own[out[i] + half - 1] < values[i])
                    span -= half
                for i in range(size):
                    if values[i] != values[i]:
                        out[i] = n_edges + 1
            start += size
    return result


def encode_ranks(
    const uint8_t[:, ::1] ranks, const int32_t[::1] columns, const uint8_t[:, ::1] tables
):
    """Keys and their lengths. A level's table gives 2 + the bit for a rank, or 0 for no bit."""
    cdef Py_ssize_t n = ranks.shape[1], n_levels = columns.shape[0], row, level, stop
    result = np.zeros((n, max(1, (n_levels + 63) // 64)), np.uint64), np.zeros(n, np.int32)
    cdef uint64_t[:, ::1] keys = result[0]
    cdef int32_t[::1] lengths = result[1]
    cdef const int64_t[::1] offsets = np.asarray(columns, np.int64) * n
    cdef Py_ssize_t word
    cdef uint64_t bits
    cdef int entry, filled, used
    cdef const uint8_t* own
    with nogil:
        for word in range((n_levels + 63) // 64):
            stop = min(64 * word + 64, n_levels)
            for row in range(n):
                bits, filled, own = 0, 0, &ranks[0, row]
                for level in range(64 * word, stop):
                    entry = (&tables[0, 0])[256 * level + own[offsets[level]]]
                    bits = bits << (entry >> 1) | entry & 1
                    filled += entry >> 1
                if filled:
                    bits <<= 64 - filled
                    used = lengths[row] & 63
                    keys[row, lengths[row] >> 6] |= bits >> used
                    if used + filled > 64:
                        keys[row, (lengths[row] >> 6) + 1] = bits << (64 - used)
                    lengths[row] += filled
    return result


def survey_ranks(
    const uint8_t[:, ::1] ranks, const int32_t[:] labels, const double[:] counts,
    const int64_t[::1] starts,
):
    """The count in each bin, laid out by `starts`, and a hash of each labelled row."""
    result = np.zeros(starts[ranks.shape[0]]), np.array(labels, np.uint64)
    cdef double[::1] masses = result[0]
    cdef uint64_t[::1] hashes = result[1]
    cdef Py_ssize_t column, row, work = 0
    cdef uint64_t mixed
    with nogil:
        for column in range(ranks.shape[0]):
            heed_interrupt(&work, ranks.shape[1])
            for row in range(ranks.shape[1]):
                masses[starts[column] + ranks[column, row]] += counts[row]
                mixed = (hashes[row] * 257 + ranks[column, row] + 1) * 0x9E3779B97F4A7C15ULL
                hashes[row] = mixed ^ mixed >> 29
    return result
