"""Values to the ranks of their bins, and ranks to keys."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memchr, memset

from ..._tree.bits cimport floor_log2, check_interrupt
from ..._domain.source cimport Source

cdef enum:
    BLOCK = 256
    # Filling a table for each column pays from so many rows on. So many share one filling.
    MANY_ROWS = 300
    LARGE_BLOCK = 8192


def rank_columns(X, const double[::1] edges, const int64_t[::1] starts):
    """For each column and row, the number of the column's edges below the value.

    NaN comes after all values.
    """
    cdef Source source = Source(X)
    result = np.empty(X.shape[::-1], np.uint8)
    cdef uint8_t[:, ::1] ranks = result
    cdef double values[BLOCK]
    cdef Py_ssize_t start = 0
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t size, column, i, n_edges, span, half
    cdef const double* column_edges
    cdef uint8_t* out
    if starts.shape[0] != ranks.shape[0] + 1:
        raise ValueError("The columns do not match the bins.")
    with nogil:
        while start < ranks.shape[1]:
            size = min(ranks.shape[1] - start, <Py_ssize_t> BLOCK)
            check_interrupt(&work, size * ranks.shape[0])
            for column in range(ranks.shape[0]):
                source.read(column, start, size, values)
                out = &ranks[column, start]
                n_edges = starts[column + 1] - starts[column]
                column_edges = &edges[starts[column]]
                for i in range(size):
                    out[i] = 0
                # The binary searches of a block advance together, so none waits for a branch.
                span = n_edges + 1
                while span > 1:
                    half = span >> 1
                    for i in range(size):
                        out[i] += half * (column_edges[out[i] + half - 1] < values[i])
                    span -= half
                for i in range(size):
                    if values[i] != values[i]:
                        out[i] = n_edges + 1
            start += size
    return result


cdef Levels levels_of(cuts, const uint8_t[:, ::1] ranks) except *:
    """Point into the arrays of a `Cuts`, which has checked them and must outlive the result."""
    cdef const int32_t[::1] columns = cuts.columns
    cdef const uint8_t[:, ::1] tables = cuts.tables
    cdef Levels levels
    if cuts.n_columns != ranks.shape[0]:
        raise ValueError("The columns do not match the cuts.")
    levels.size = columns.shape[0]
    levels.columns = NULL
    levels.tables = NULL
    if levels.size:
        levels.columns = &columns[0]
        levels.tables = &tables[0, 0]
    return levels


cdef inline void append_levels(
    Levels levels, Py_ssize_t first, int n_levels,
    const uint8_t[:, ::1] ranks, Py_ssize_t start, Py_ssize_t size, uint64_t* pieces,
) noexcept nogil:
    """Up to four levels in one pass, which keeps each piece in a register."""
    cdef const uint8_t* tables = levels.tables + 256 * first
    cdef const uint8_t* level_ranks[4]
    cdef uint64_t piece, entry
    cdef Py_ssize_t level, i
    for level in range(n_levels):
        level_ranks[level] = &ranks[levels.columns[first + level], start]
    for i in range(size):
        piece = pieces[i]
        for level in range(n_levels):
            entry = tables[256 * level + level_ranks[level][i]]
            piece = piece * (1 + (entry >> 1)) + (entry & 1)
        pieces[i] = piece


cdef int fill_entries(
    Levels levels, Py_ssize_t first, uint64_t* entries, uint64_t* marks, int n_marks
) noexcept nogil:
    """Gather all levels of a column into one word for each bin, and return the number of marks.

    A level's bit has its place from the top. If it gives some bins none, it gets the next of
    `marks`, a bit from the bottom which those bins set.
    """
    cdef const uint8_t* table = levels.tables + 256 * first
    cdef Py_ssize_t n_bins = 256
    cdef Py_ssize_t level, i
    cdef uint64_t meanings[4]
    while n_bins > 1 and not table[n_bins - 1]:  # A column's first level cuts all of its bins.
        n_bins -= 1
    memset(entries, 0, 256 * sizeof(uint64_t))
    for level in range(first, levels.size):
        if levels.columns[level] == levels.columns[first]:
            table = levels.tables + 256 * level
            marks[level] = 0
            if memchr(table, 0, n_bins):
                marks[level] = 1ULL << (n_marks & 63)
                n_marks = n_marks + 1
            meanings[0] = meanings[1] = marks[level]
            meanings[2] = 0
            meanings[3] = 1ULL << (63 - level)
            for i in range(n_bins):
                entries[i] |= meanings[table[i]]
    return n_marks


cdef bint write_by_columns(
    Levels levels, const uint8_t[:, ::1] ranks, Py_ssize_t start, Py_ssize_t size, uint64_t* keys,
    int32_t* lengths,
) noexcept nogil:
    """Set the bits of four columns in a pass, and close up the marked levels. False if no room."""
    cdef uint64_t entries[4][256]
    cdef uint64_t marks[64]
    cdef const uint8_t* level_ranks[4]
    cdef uint64_t seen = 0
    cdef uint64_t key_bits = ~(~0ULL >> levels.size)
    cdef uint64_t below, is_marked, mark
    cdef Py_ssize_t level = 0
    cdef Py_ssize_t earlier, i
    cdef int n_marks = 0
    cdef int n_columns
    for i in range(size):
        keys[i] = 0
        lengths[i] = levels.size
    while level < levels.size:
        n_columns = 0
        while level < levels.size and n_columns < 4:
            earlier = 0
            while levels.columns[earlier] != levels.columns[level]:
                earlier += 1
            if earlier == level:
                n_marks = fill_entries(levels, level, entries[n_columns], marks, n_marks)
                level_ranks[n_columns] = &ranks[levels.columns[level], start]
                n_columns += 1
            level += 1
        if n_marks + levels.size > 64:
            return False
        for i in range(n_columns, 4):
            level_ranks[i] = &ranks[0, start]
            memset(entries[i], 0, sizeof(entries[i]))
        for i in range(size if n_columns else 0):
            keys[i] |= (
                entries[0][level_ranks[0][i]] | entries[1][level_ranks[1][i]]
                | entries[2][level_ranks[2][i]] | entries[3][level_ranks[3][i]]
            )
            seen |= keys[i]
    for level in range(levels.size - 1, -1, -1):
        mark = marks[level]
        below = key_bits & ~0ULL >> level
        for i in range(size if seen & mark else 0):
            is_marked = keys[i] & mark != 0
            keys[i] += keys[i] & below & -is_marked
            lengths[i] -= is_marked
    for i in range(size if seen & ~key_bits else 0):
        keys[i] &= key_bits
    return True


cdef void write_keys(
    Levels levels, const uint8_t[:, ::1] ranks, uint64_t* keys, int32_t* lengths, Py_ssize_t width
) noexcept nogil:
    # A piece of a key starts with a marker bit, whose place then gives the piece's length.
    cdef uint64_t pieces[BLOCK]
    cdef uint64_t bits
    cdef Py_ssize_t n = ranks.shape[1]
    cdef Py_ssize_t block, start, size, piece, level, stop, i
    cdef uint64_t* word
    cdef int filled, used
    cdef bint by_columns = width == 1 and levels.size < 64 and n >= MANY_ROWS
    start = 0
    while by_columns and start < n:
        size = min(n - start, <Py_ssize_t> LARGE_BLOCK)
        by_columns = write_by_columns(levels, ranks, start, size, keys + start, lengths + start)
        start += size
    if by_columns:
        return
    memset(keys, 0, n * width * sizeof(uint64_t))
    memset(lengths, 0, n * sizeof(int32_t))
    for block in range((n + BLOCK - 1) // BLOCK):
        start = block * BLOCK
        size = min(n - start, <Py_ssize_t> BLOCK)
        for piece in range((levels.size + 62) // 63):
            for i in range(size):
                pieces[i] = 1
            level = 63 * piece
            stop = min(63 * piece + 63, levels.size)
            while level + 4 <= stop:
                append_levels(levels, level, 4, ranks, start, size, pieces)
                level += 4
            for level in range(level, stop):
                append_levels(levels, level, 1, ranks, start, size, pieces)
            for i in range(size):
                filled = floor_log2(pieces[i])
                used = lengths[start + i] & 63
                if filled:
                    bits = pieces[i] << (64 - filled)
                    word = keys + (start + i) * width + (lengths[start + i] >> 6)
                    word[0] |= bits >> used
                    if used + filled > 64:
                        word[1] = bits << (64 - used)
                    lengths[start + i] += filled


def encode_ranks(cuts, const uint8_t[:, ::1] ranks):
    """Keys and their lengths."""
    cdef Levels levels = levels_of(cuts, ranks)
    cdef Py_ssize_t n = ranks.shape[1]
    cdef Py_ssize_t width = max(1, (levels.size + 63) // 64)
    result = np.empty((n, width), np.uint64), np.empty(n, np.int32)
    cdef uint64_t[:, ::1] keys = result[0]
    cdef int32_t[::1] lengths = result[1]
    if n:
        with nogil:
            write_keys(levels, ranks, &keys[0, 0], &lengths[0], width)
    return result


def count_ranks(
    const uint8_t[:, ::1] ranks, const double[:] counts, const int64_t[::1] starts
):
    """The count in each bin, laid out by `starts`."""
    result = np.zeros(starts[ranks.shape[0]])
    cdef double[::1] masses = result
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t column, row
    with nogil:
        for column in range(ranks.shape[0]):
            check_interrupt(&work, ranks.shape[1])
            for row in range(ranks.shape[1]):
                masses[starts[column] + ranks[column, row]] += counts[row]
    return result


def hash_ranks(const uint8_t[:, ::1] ranks):
    """64 bits for each row. Models of format 3 deal rows to folds by them, so they must stay."""
    result = np.zeros(ranks.shape[1], np.uint64)
    cdef uint64_t[::1] hashes = result
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t column, row
    cdef uint64_t mixed
    with nogil:
        for column in range(ranks.shape[0]):
            check_interrupt(&work, ranks.shape[1])
            for row in range(ranks.shape[1]):
                mixed = (hashes[row] * 257 + ranks[column, row] + 1) * 0x9E3779B97F4A7C15ULL
                hashes[row] = mixed ^ mixed >> 29
    return result
