"""Building the branches over sorted keys in one pass.

Two neighbouring keys part at one branch. A stack holds the branches whose right half is still
growing. Most cells have few rows, and for them p = u + s p0 p1 / w takes three look-ups.
"""

from libc.stdint cimport int32_t, uint64_t

from .bits cimport ENDLESS, LENGTH, bit_at, check_interrupt, leading_zeros, parting_level
from .formulas cimport TABLE_COUNTS, TABLE_LEVELS, Priors, log_split_weight
from .trie cimport EMPTY, Branch, Trie, bottom_of, branch_at, refresh
from .wide cimport from_log, to_double


cdef struct SplitWeights:
    # s / w(n0, n1) is at n0 * side + n1, or 0 until it is first needed.
    double* values
    int side


cdef struct Subtree:
    double count
    double evidence  # packed
    int32_t small_count  # the count if it is whole and has split weights, and else 0
    int32_t bottom
    int32_t link
    int32_t leaf


cdef struct OpenBranch:
    Subtree left
    int32_t link
    int32_t depth


cdef inline int32_t small_count(double count, int side) noexcept nogil:
    return <int32_t> count if count < side and count == <int32_t> count else 0


cdef inline Subtree leaf_subtree(const Trie* trie, int32_t leaf, int side) noexcept nogil:
    cdef Subtree subtree
    subtree.count = 1
    subtree.small_count = 1
    subtree.evidence = 1
    subtree.bottom = 0  # One row has p = 1 at every level.
    subtree.link = ~leaf
    subtree.leaf = leaf
    if not trie.is_compact and trie.counts[leaf] != 1:
        subtree.count = trie.counts[leaf]
        subtree.bottom = trie.lengths[leaf] & LENGTH
        subtree.small_count = (
            0 if trie.lengths[leaf] & ENDLESS else small_count(subtree.count, side)
        )
    return subtree


cdef inline double tabulated_evidence(
    const Priors* priors, const Subtree* subtree, int depth
) noexcept nogil:
    """p of the subtree's cell at this depth, or a negative number if the tables lack it."""
    cdef int levels = max(subtree.bottom - depth, 0)
    cdef int count = min(subtree.small_count, <int> TABLE_COUNTS - 1)
    if (levels >= TABLE_LEVELS) | (levels * (subtree.small_count - count) != 0):
        return -1
    cdef const double* run = priors.run[count][levels]
    return run[0] + run[1] * subtree.evidence


cdef inline double small_evidence(
    const Priors* priors, SplitWeights weights, const Subtree* left, const Subtree* right, int depth
) noexcept nogil:
    """p of a branch at this depth, or a negative number if plain doubles and tables fail."""
    cdef double p0 = tabulated_evidence(priors, left, depth + 1)
    cdef double p1 = tabulated_evidence(priors, right, depth + 1)
    cdef int n0 = left.small_count
    cdef int n1 = right.small_count
    if (n0 * n1 == 0) | (min(min(p0, p1), min(left.evidence, right.evidence)) <= 0):
        return -1
    cdef double* weight = weights.values + n0 * weights.side + n1
    if weight[0] == 0:
        weight[0] = to_double(from_log(log_split_weight(priors, n0, n1)))
    cdef double evidence = priors.u + weight[0] * (p0 * p1)
    return evidence if evidence < 1e90 else -1


cdef inline void close_branch(
    Trie* trie, SplitWeights weights, const OpenBranch* opened, Subtree* right
) noexcept nogil:
    """Write a branch, and put its subtree in the place of its right half."""
    cdef Branch* branch = branch_at(trie, opened.link)
    cdef int32_t n_small = opened.left.small_count + right.small_count
    branch.count = opened.left.count + right.count
    branch.evidence = small_evidence(trie.priors, weights, &opened.left, right, opened.depth)
    branch.child[0] = opened.left.link
    branch.child[1] = right.link
    if not trie.is_compact:
        branch.depth = opened.depth
        branch.leaf = opened.left.leaf
    if branch.evidence < 0:
        refresh(trie, opened.link)
        n_small = small_count(branch.count, weights.side)
    right.count = branch.count
    right.evidence = branch.evidence
    right.small_count = n_small if n_small < weights.side else 0
    right.bottom = opened.depth
    right.link = opened.link
    right.leaf = opened.left.leaf


cdef inline int depth_after(const Trie* trie, int32_t leaf) except -1 nogil:
    """The level at which a leaf parts from the next."""
    cdef const uint64_t* key = trie.words + leaf * trie.width
    if trie.is_compact and key[0] < key[1]:
        return leading_zeros(key[0] ^ key[1])
    cdef int shared = min(bottom_of(trie, ~leaf), bottom_of(trie, ~(leaf + 1)))
    cdef int depth = parting_level(key, key + trie.width, 0, shared)
    if depth == shared or bit_at(key, depth):
        raise ValueError("Keys must be sorted, distinct and prefix-free.")
    return depth


cdef inline int build_group(
    Trie* trie, int32_t* root, Py_ssize_t start, Py_ssize_t stop, OpenBranch* stack,
    SplitWeights weights,
) except -1 nogil:
    """Build the trie of some leaves. The stack has room for the longest path."""
    cdef Py_ssize_t height = 0
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t leaf
    cdef Subtree subtree
    cdef int depth
    subtree.link = EMPTY
    for leaf in range(start, stop):
        check_interrupt(&work, 4)
        subtree = leaf_subtree(trie, leaf, weights.side)
        depth = depth_after(trie, leaf) if leaf + 1 < stop else -1
        while height and stack[height - 1].depth > depth:
            height -= 1
            close_branch(trie, weights, stack + height, &subtree)
        if depth >= 0:
            stack[height].left = subtree
            stack[height].link = trie.used_branches
            stack[height].depth = depth
            trie.used_branches += 1
            height += 1
    root[0] = subtree.link
    return 0
