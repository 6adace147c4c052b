"""A faster `VoteAccumulator.predict` for new rows, where keys are short and priors ordinary."""

import numpy as np

from libc.math cimport log
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memset

from ..ranks cimport MemberView, levels_of, short_key, write_keys
from ...._tree.bits cimport check_interrupt
from ...._tree.formulas cimport Priors
from ...._tree.sweep cimport sweep
from ...._tree.trie cimport EMPTY, Tree, Trie, count_of

cdef enum:
    # A member with no more levels is read as a table of its cells.
    TABLE_LEVELS = 4
    # A key shares its word with the number of its row.
    ROW_BITS = 20
    # Rows are ordered by three digits of their keys. Later bits save few steps.
    N_DIGITS = 3
    MAX_DIGIT_BITS = 10

# Within these limits a probability is above 1e-100, so a product cannot underflow unnoticed.
cdef double MIN_ALPHA = 1e-12
cdef double MAX_COUNT = 1e18
cdef double SMALL_PRODUCT = 1e-200


cdef struct VoteBuffers:
    # Arrays run over rows, then classes.
    Py_ssize_t n_rows
    const Priors* priors
    double* scores
    double* totals  # the product and the sum of the probabilities, side by side
    double* result
    uint64_t* keys
    uint64_t* spare
    int32_t* lengths


def count_votes(members, const uint8_t[:, ::1] ranks):
    """For each row: the sums of log probabilities and of probabilities by class. Or None."""
    cdef list trees = [member.tree for member in members]
    cdef Tree first = trees[0]
    cdef Tree tree
    cdef Py_ssize_t n = ranks.shape[1]
    cdef Py_ssize_t n_classes = first.n_groups
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t index, row, label
    cdef Py_ssize_t n_members = len(trees)
    if not 0 < n <= 1 << ROW_BITS or first.priors.alpha < MIN_ALPHA:
        return None
    cdef uint8_t[::1] storage = np.empty(n_members * sizeof(MemberView), np.uint8)
    cdef MemberView* views = <MemberView*> &storage[0]
    result = np.zeros((n, 2, n_classes))
    cdef double[:, :, ::1] sums = result
    cdef double[::1] reals = np.empty((3 * n + (1 << TABLE_LEVELS)) * n_classes)
    cdef uint64_t[::1] words = np.empty(3 * n, np.uint64)
    cdef VoteBuffers buffers
    buffers.n_rows = n
    buffers.priors = &first.priors
    buffers.result = &sums[0, 0, 0]
    buffers.totals = &reals[0]
    buffers.scores = &reals[2 * n * n_classes]
    buffers.keys = &words[0]
    buffers.spare = &words[n]
    buffers.lengths = <int32_t*> &words[2 * n]
    for tree in trees:
        tree.readers += 1
    try:
        for index, tree in enumerate(trees):
            views[index].trie = &tree.trie
            views[index].levels = levels_of(members[index].partition, ranks)
            if tree.n_groups != n_classes:
                return None
            if not is_ordinary(views + index, buffers.priors, n_classes):
                return None
        with nogil:
            for index in range(n * n_classes):
                buffers.totals[2 * index] = 1
                buffers.totals[2 * index + 1] = 0
            for index in range(n_members):
                check_interrupt(&work, 16 * n * n_classes)
                if views[index].levels.size <= TABLE_LEVELS:
                    read_table(&buffers, views + index, ranks, n_classes)
                else:
                    walk_tree(&buffers, views + index, ranks, n_classes)
            for row in range(n):
                for label in range(n_classes):
                    index = 2 * (row * n_classes + label)
                    sums[row, 0, label] += log(buffers.totals[index])
                    sums[row, 1, label] = buffers.totals[index + 1]
    finally:
        for tree in trees:
            tree.readers -= 1
    return result


cdef inline double class_weight(const Trie* trie, Py_ssize_t label) noexcept nogil:
    cdef int32_t root = trie.roots[label]
    return trie.priors.alpha + (0 if root == EMPTY else count_of(trie, root))


cdef bint is_ordinary(
    const MemberView* view, const Priors* priors, Py_ssize_t n_classes
) noexcept nogil:
    cdef const Trie* trie = view.trie
    cdef Py_ssize_t label
    for label in range(n_classes):
        if class_weight(trie, label) > MAX_COUNT:
            return False
    return (
        trie.width == 1 and 0 < view.levels.size <= 64 - ROW_BITS
        and trie.priors.s == priors.s and trie.priors.alpha == priors.alpha
    )


cdef void find_probabilities(
    const VoteBuffers* buffers, const Trie* trie, const uint64_t* keys, Py_ssize_t n_keys,
    Py_ssize_t n_classes, double* scores,
) noexcept nogil:
    cdef Py_ssize_t label, _key
    cdef double total
    for label in range(n_classes):
        sweep(
            trie, buffers.priors, trie.roots[label], keys, n_keys, class_weight(trie, label),
            scores + label, n_classes,
        )
    for _key in range(n_keys):
        total = 0
        for label in range(n_classes):
            total += scores[label]
        total = 1 / total
        for label in range(n_classes):
            scores[label] *= total
        scores += n_classes


cdef inline void add_share(
    const VoteBuffers* buffers, Py_ssize_t row, Py_ssize_t label, Py_ssize_t n_classes, double share
) noexcept nogil:
    cdef double* totals = buffers.totals + 2 * (row * n_classes + label)
    cdef double product = totals[0] * share
    if product < SMALL_PRODUCT:
        buffers.result[2 * row * n_classes + label] += log(product)
        product = 1
    totals[0] = product
    totals[1] += share


cdef inline void cast_vote(
    const VoteBuffers* buffers, Py_ssize_t row, Py_ssize_t n_classes, const double* shares
) noexcept nogil:
    cdef Py_ssize_t label
    if n_classes == 2:
        add_share(buffers, row, 0, 2, shares[0])
        add_share(buffers, row, 1, 2, shares[1])
    else:
        for label in range(n_classes):
            add_share(buffers, row, label, n_classes, shares[label])


cdef void read_table(
    const VoteBuffers* buffers, const MemberView* view, const uint8_t[:, ::1] ranks,
    Py_ssize_t n_classes,
) noexcept nogil:
    """Work out a cell's probabilities when its first row comes. The levels' bits name it."""
    cdef const uint8_t* level_ranks[TABLE_LEVELS]
    cdef const uint8_t* tables[TABLE_LEVELS]
    cdef Py_ssize_t row, level, cell
    cdef uint64_t seen = 0
    cdef uint64_t key
    for cell in range(TABLE_LEVELS):
        level = min(cell, view.levels.size - 1)
        level_ranks[cell] = &ranks[view.levels.columns[level], 0]
        tables[cell] = view.levels.tables + 256 * level
    for row in range(buffers.n_rows):
        cell = (
            8 * (tables[0][level_ranks[0][row]] & 1) + 4 * (tables[1][level_ranks[1][row]] & 1)
            + 2 * (tables[2][level_ranks[2][row]] & 1) + (tables[3][level_ranks[3][row]] & 1)
        )
        if not seen >> cell & 1:
            seen = seen | 1ULL << cell
            key = short_key(view.levels, ranks, row)
            find_probabilities(
                buffers, view.trie, &key, 1, n_classes, buffers.scores + cell * n_classes
            )
        cast_vote(buffers, row, n_classes, buffers.scores + cell * n_classes)


cdef void walk_tree(
    const VoteBuffers* buffers, const MemberView* view, const uint8_t[:, ::1] ranks,
    Py_ssize_t n_classes,
) noexcept nogil:
    cdef Py_ssize_t n = buffers.n_rows
    cdef Py_ssize_t i
    write_keys(view.levels, ranks, buffers.keys, buffers.lengths, 1)
    for i in range(n):
        buffers.keys[i] |= i
    cdef const uint64_t* keys = roughly_sorted(buffers.keys, buffers.spare, n)
    find_probabilities(buffers, view.trie, keys, n, n_classes, buffers.scores)
    for i in range(n):
        cast_vote(
            buffers, keys[i] & ((1 << ROW_BITS) - 1), n_classes, buffers.scores + i * n_classes
        )


cdef uint64_t* roughly_sorted(uint64_t* keys, uint64_t* spare, Py_ssize_t n) noexcept nogil:
    """A radix sort from the least significant digit, which has no branches to mispredict."""
    cdef int32_t places[N_DIGITS][1 << MAX_DIGIT_BITS]
    cdef int bits = MAX_DIGIT_BITS if n > 1000 else 7
    cdef int digit, shift
    cdef uint64_t mask = (1 << bits) - 1
    cdef uint64_t key
    cdef int32_t total, count
    cdef Py_ssize_t i
    if n < 16:
        return keys
    for digit in range(N_DIGITS):
        memset(places[digit], 0, sizeof(int32_t) << bits)
    for i in range(n):
        key = keys[i]
        places[0][key >> (64 - 3 * bits) & mask] += 1
        places[1][key >> (64 - 2 * bits) & mask] += 1
        places[2][key >> (64 - bits)] += 1
    for digit in range(N_DIGITS):
        total = 0
        shift = 64 - (N_DIGITS - digit) * bits
        for i in range(1 << bits):
            count = places[digit][i]
            places[digit][i] = total
            total += count
        for i in range(n):
            key = keys[i]
            spare[places[digit][key >> shift & mask]] = key
            places[digit][key >> shift & mask] += 1
        keys, spare = spare, keys
    return keys
