"""What `Poll.ask` answers for new rows, sooner, where keys are short and priors ordinary."""

import numpy as np

from libc.math cimport log
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memset

from .ranks cimport Levels, levels_of, short_key, write_keys
from ..._tree.bits cimport heed_interrupt
from ..._tree.formulas cimport Priors
from ..._tree.sweep cimport sweep
from ..._tree.trie cimport EMPTY, Tree, Trie, count_of

cdef enum:
    # A member with no more levels is read as a table of its cells.
    TABLE_LEVELS = 4
    # A key shares its word with the number of its row.
    ROW_BITS = 20
    # Rows are ordered by three digits of their keys. Later bits save few steps.
    N_DIGITS = 3
    MAX_DIGIT_BITS = 10

# Within these limits a probability is above 1e-100, so a product cannot underflow unnoticed.
cdef double MIN_ALPHA = 1e-12, MAX_COUNT = 1e18, SMALL_PRODUCT = 1e-200


cdef struct Voter:
    const Trie* trie
    Levels levels


cdef struct Urn:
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
    cdef Tree first = trees[0], tree
    cdef Py_ssize_t n = ranks.shape[1], n_classes = first.n_groups, index, row, label, work = 0
    cdef Py_ssize_t n_voters = len(trees)
    if not 0 < n <= 1 << ROW_BITS or first.priors.alpha < MIN_ALPHA:
        return None
    cdef uint8_t[::1] storage = np.empty(n_voters * sizeof(Voter), np.uint8)
    cdef Voter* voters = <Voter*> &storage[0]
    result = np.zeros((n, 2, n_classes))
    cdef double[:, :, ::1] sums = result
    cdef double[::1] reals = np.empty((3 * n + (1 << TABLE_LEVELS)) * n_classes)
    cdef uint64_t[::1] words = np.empty(3 * n, np.uint64)
    cdef Urn urn
    urn.n_rows, urn.priors, urn.result = n, &first.priors, &sums[0, 0, 0]
    urn.totals, urn.scores = &reals[0], &reals[2 * n * n_classes]
    urn.keys, urn.spare, urn.lengths = &words[0], &words[n], <int32_t*> &words[2 * n]
    for tree in trees:
        tree.readers += 1
    try:
        for index, tree in enumerate(trees):
            voters[index].trie = &tree.trie
            voters[index].levels = levels_of(members[index].partition, ranks)
            if tree.n_groups != n_classes or not is_ordinary(voters + index, urn.priors, n_classes):
                return None
        with nogil:
            for index in range(n * n_classes):
                urn.totals[2 * index], urn.totals[2 * index + 1] = 1, 0
            for index in range(n_voters):
                heed_interrupt(&work, 16 * n * n_classes)
                if voters[index].levels.size <= TABLE_LEVELS:
                    read_table(&urn, voters + index, ranks, n_classes)
                else:
                    walk_tree(&urn, voters + index, ranks, n_classes)
            for row in range(n):
                for label in range(n_classes):
                    index = 2 * (row * n_classes + label)
                    sums[row, 0, label] += log(urn.totals[index])
                    sums[row, 1, label] = urn.totals[index + 1]
    finally:
        for tree in trees:
            tree.readers -= 1
    return result


cdef inline double class_weight(const Trie* trie, Py_ssize_t label) noexcept nogil:
    cdef int32_t root = trie.roots[label]
    return trie.priors.alpha + (0 if root == EMPTY else count_of(trie, root))


cdef bint is_ordinary(
    const Voter* voter, const Priors* priors, Py_ssize_t n_classes
) noexcept nogil:
    cdef const Trie* trie = voter.trie
    cdef Py_ssize_t label
    for label in range(n_classes):
        if class_weight(trie, label) > MAX_COUNT:
            return False
    return (
        trie.width == 1 and 0 < voter.levels.size <= 64 - ROW_BITS
        and trie.priors.s == priors.s and trie.priors.alpha == priors.alpha
    )


cdef void find_probabilities(
    const Urn* urn, const Trie* trie, const uint64_t* keys, Py_ssize_t n_keys,
    Py_ssize_t n_classes, double* scores,
) noexcept nogil:
    cdef Py_ssize_t label, _key
    cdef double total
    for label in range(n_classes):
        sweep(
            trie, urn.priors, trie.roots[label], keys, n_keys, class_weight(trie, label),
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
    const Urn* urn, Py_ssize_t row, Py_ssize_t label, Py_ssize_t n_classes, double share
) noexcept nogil:
    cdef double* totals = urn.totals + 2 * (row * n_classes + label)
    cdef double product = totals[0] * share
    if product < SMALL_PRODUCT:
        urn.result[2 * row * n_classes + label] += log(product)
        product = 1
    totals[0] = product
    totals[1] += share


cdef inline void cast_vote(
    const Urn* urn, Py_ssize_t row, Py_ssize_t n_classes, const double* shares
) noexcept nogil:
    cdef Py_ssize_t label
    if n_classes == 2:
        add_share(urn, row, 0, 2, shares[0])
        add_share(urn, row, 1, 2, shares[1])
    else:
        for label in range(n_classes):
            add_share(urn, row, label, n_classes, shares[label])


cdef void read_table(
    const Urn* urn, const Voter* voter, const uint8_t[:, ::1] ranks, Py_ssize_t n_classes
) noexcept nogil:
    """Work out a cell's probabilities when its first row comes. The levels' bits name it."""
    cdef const uint8_t* own[TABLE_LEVELS]
    cdef const uint8_t* tables[TABLE_LEVELS]
    cdef Py_ssize_t row, level, cell
    cdef uint64_t seen = 0, key
    for cell in range(TABLE_LEVELS):
        level = min(cell, voter.levels.size - 1)
        own[cell] = &ranks[voter.levels.columns[level], 0]
        tables[cell] = voter.levels.tables + 256 * level
    for row in range(urn.n_rows):
        cell = (
            8 * (tables[0][own[0][row]] & 1) + 4 * (tables[1][own[1][row]] & 1)
            + 2 * (tables[2][own[2][row]] & 1) + (tables[3][own[3][row]] & 1)
        )
        if not seen >> cell & 1:
            seen, key = seen | 1ULL << cell, short_key(voter.levels, ranks, row)
            find_probabilities(urn, voter.trie, &key, 1, n_classes, urn.scores + cell * n_classes)
        cast_vote(urn, row, n_classes, urn.scores + cell * n_classes)


cdef void walk_tree(
    const Urn* urn, const Voter* voter, const uint8_t[:, ::1] ranks, Py_ssize_t n_classes
) noexcept nogil:
    cdef Py_ssize_t i, n = urn.n_rows
    write_keys(voter.levels, ranks, urn.keys, urn.lengths, 1)
    for i in range(n):
        urn.keys[i] |= i
    cdef const uint64_t* keys = roughly_sorted(urn.keys, urn.spare, n)
    find_probabilities(urn, voter.trie, keys, n, n_classes, urn.scores)
    for i in range(n):
        cast_vote(urn, keys[i] & ((1 << ROW_BITS) - 1), n_classes, urn.scores + i * n_classes)


cdef uint64_t* roughly_sorted(uint64_t* keys, uint64_t* spare, Py_ssize_t n) noexcept nogil:
    """A radix sort from the least significant digit, which has no branches to mispredict."""
    cdef int32_t places[N_DIGITS][1 << MAX_DIGIT_BITS]
    cdef int bits = MAX_DIGIT_BITS if n > 1000 else 7, digit, shift
    cdef uint64_t mask = (1 << bits) - 1, key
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
        total, shift = 0, 64 - (N_DIGITS - digit) * bits
        for i in range(1 << bits):
            count, places[digit][i] = places[digit][i], total
            total += count
        for i in range(n):
            key = keys[i]
            spare[places[digit][key >> shift & mask]] = key
            places[digit][key >> shift & mask] += 1
        keys, spare = spare, keys
    return keys
