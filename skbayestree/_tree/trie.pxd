from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint64_t

from .bits cimport ENDLESS, LENGTH, bit_at, leading_zeros
from .formulas cimport (
    Priors, branch_evidence, diverges, run_evidence, split_posterior, tie_evidence,
)
from .wide cimport Wide, pack, unpack, wide


cdef enum:
    # A link is a branch's index, the complement of a leaf's index, or this.
    EMPTY = -2147483647 - 1
    COMPACT_BRANCH_BYTES = 24


cdef struct Branch:
    double count
    double evidence  # packed, of the cell in which the rows part
    int32_t child[2]
    # A compact trie does not store these two.
    int32_t depth
    int32_t leaf  # any leaf below: its key spells the levels that the trie skips


cdef struct Trie:
    Branch* branches
    uint64_t* words
    int32_t* lengths
    double* counts
    int32_t* roots
    Priors* priors
    Py_ssize_t width
    Py_ssize_t capacity
    Py_ssize_t n_keys
    # A compact trie has one group of endless one-word keys that count once each, so it stores no
    # lengths and no counts. Its branch i parts the leaves i and i + 1. It is copied to be edited.
    bint is_compact
    # Slots from `used` on are fresh. Vacated ones form lists through child[0] and lengths.
    int32_t used_branches
    int32_t used_leaves
    int32_t free_branch
    int32_t free_leaf


cdef struct Split:
    double g
    double count[2]
    int32_t child[2]


cdef class Tree:
    cdef Trie trie
    cdef Priors priors
    cdef tuple storage
    cdef int readers
    cdef readonly int n_groups
    cdef readonly Py_ssize_t version
    cdef public double log_base
    cdef public double peak  # the largest count that a key has had

    cdef int bind(self, tuple storage) except -1


cdef inline Py_ssize_t longest_path(const Trie* trie) noexcept nogil:
    return min(trie.capacity, 64 * trie.width) + 2


cdef inline Branch* branch_at(const Trie* trie, int32_t link) noexcept nogil:
    cdef Py_ssize_t size = COMPACT_BRANCH_BYTES if trie.is_compact else sizeof(Branch)
    return <Branch*> (<char*> trie.branches + size * link)


cdef inline double count_of(const Trie* trie, int32_t link) noexcept nogil:
    if link >= 0:
        return branch_at(trie, link).count
    return 1 if trie.is_compact else trie.counts[~link]


cdef inline int32_t length_of(const Trie* trie, int32_t leaf) noexcept nogil:
    return 64 | ENDLESS if trie.is_compact else trie.lengths[leaf]


cdef inline int32_t leaf_of(const Trie* trie, int32_t link) noexcept nogil:
    if link < 0:
        return ~link
    return link if trie.is_compact else trie.branches[link].leaf


cdef inline uint64_t* key_of(const Trie* trie, int32_t link) noexcept nogil:
    return trie.words + leaf_of(trie, link) * trie.width


cdef inline int bottom_of(const Trie* trie, int32_t link) noexcept nogil:
    """The depth at which a link's rows part or their stored key ends."""
    if link < 0:
        return length_of(trie, ~link) & LENGTH
    if trie.is_compact:
        return leading_zeros(trie.words[link] ^ trie.words[link + 1])
    return trie.branches[link].depth


cdef inline Wide evidence_at(const Trie* trie, int32_t link, double depth) noexcept nogil:
    """p of the cell at this depth that holds the link's rows."""
    cdef double count = count_of(trie, link)
    cdef int bottom = bottom_of(trie, link)
    cdef Wide below = wide(1)
    if link >= 0:
        below = unpack(branch_at(trie, link).evidence)
    elif count == 1:
        return below
    elif length_of(trie, ~link) & ENDLESS:
        below = tie_evidence(trie.priors, count, max(depth, <double> bottom))
    return run_evidence(trie.priors, count, bottom - depth, below)


cdef inline void refresh(Trie* trie, int32_t link) noexcept nogil:
    """Compute a branch from its children."""
    cdef Branch* branch = branch_at(trie, link)
    cdef int depth = bottom_of(trie, link)
    cdef double n0 = count_of(trie, branch.child[0])
    cdef double n1 = count_of(trie, branch.child[1])
    branch.count = n0 + n1
    if not trie.is_compact:
        branch.leaf = leaf_of(trie, branch.child[0])
    branch.evidence = pack(branch_evidence(
        trie.priors, n0, n1,
        evidence_at(trie, branch.child[0], depth + 1),
        evidence_at(trie, branch.child[1], depth + 1),
    ))


cdef inline Split split_cell(const Trie* trie, int32_t link, Py_ssize_t depth) noexcept nogil:
    """One level of the uncompressed tree. Where an empty cell ends is for the caller to know."""
    cdef Split split
    cdef int bit = 0
    split.g = trie.priors.s
    split.count[0] = split.count[1] = 0
    split.child[0] = split.child[1] = EMPTY
    if link == EMPTY:
        return split
    split.g = split_posterior(trie.priors, evidence_at(trie, link, depth))
    if depth < bottom_of(trie, link):
        bit = bit_at(key_of(trie, link), depth)
    elif link >= 0:
        for bit in range(2):
            split.child[bit] = branch_at(trie, link).child[bit]
            split.count[bit] = count_of(trie, split.child[bit])
        return split
    elif (
        not length_of(trie, ~link) & ENDLESS
        or depth >= trie.priors.max_depth
        or diverges(trie.priors, count_of(trie, link))
    ):
        split.g = 0
    split.child[bit] = link
    split.count[bit] = count_of(trie, link)
    return split


cdef inline bint is_endless_tie(const Trie* trie, int32_t link) noexcept nogil:
    """Whether the link's rows stay together for ever."""
    return (
        EMPTY < link < 0
        and length_of(trie, ~link) & ENDLESS != 0
        and trie.priors.max_depth == INFINITY
    )


cdef inline int32_t nearest_leaf(
    const Trie* trie, int32_t link, const uint64_t* key
) noexcept nogil:
    """The link of a leaf that shares the longest prefix with the key."""
    while link >= 0:
        link = branch_at(trie, link).child[bit_at(key, bottom_of(trie, link))]
    return link
