"""A path-compressed binary trie in flat arrays, with the evidence of every branch."""

import numpy as np

from .keys import MAX_ROWS, KeyCounts, resize

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from .bits cimport ENDLESS, LENGTH, parting_level
from .building cimport OpenBranch, SplitWeights, build_group
from .formulas cimport TABLE_COUNTS, diverges, set_priors
from .wide cimport to_log

BRANCH = np.dtype(
    [("count", "f8"), ("evidence", "f8"), ("child", "i4", 2), ("depth", "i4"), ("leaf", "i4")]
)
COMPACT_BRANCH = np.dtype(BRANCH.descr[:3])

cdef enum:
    # A trie with so many keys repays a larger table of split weights.
    MANY_KEYS = 1 << 16
    LARGE_TABLE_COUNTS = 256


cdef class Tree:
    """One trie for each group of a `KeyCounts`, whose arrays it takes over.

    `log_base` is the part of the log-evidence that does not come from the keys.
    """

    def __init__(self, count_keys, double split_prior, double alpha, double max_depth=INFINITY):
        words, lengths, counts, sizes = count_keys
        n = len(words)
        if not (
            words.ndim == 2
            and 0 < words.shape[1] <= LENGTH // 64
            and len(lengths) == len(counts) == sizes.sum() == n <= MAX_ROWS
            and 0 <= sizes.min() <= sizes.max() <= n
            and 0 < split_prior < 1 and 0 < alpha < INFINITY and max_depth >= 0
        ):
            raise ValueError("The keys, counts and priors of a tree do not fit together.")
        set_priors(&self.priors, split_prior, alpha, max_depth)
        self.n_groups = len(sizes)
        if n == 0:
            words, lengths, counts = (
                np.zeros((1, *part.shape[1:]), part.dtype) for part in (words, lengths, counts)
            )
        roots = np.full(self.n_groups, EMPTY, np.int32)
        self.bind((np.empty(len(words), BRANCH), words, lengths, counts, roots))
        self.peak = largest_count(&self.trie, n)
        build(&self.trie, sizes)

    @staticmethod
    def compact(words, double split_prior, double alpha):
        """The infinite tree of ascending endless keys of one word, which count once each."""
        if not (
            words.ndim == 2 and words.shape[1] == 1 and 0 < len(words) <= MAX_ROWS
            and 0 < split_prior < 1 and 0 < alpha < INFINITY
        ):
            raise ValueError("The keys and priors of a tree do not fit together.")
        cdef Tree tree = Tree.__new__(Tree)
        set_priors(&tree.priors, split_prior, alpha, INFINITY)
        tree.n_groups = 1
        tree.peak = 1
        tree.trie.is_compact = True
        # One length and one count stand for all.
        lengths = np.full(1, 64 | ENDLESS, np.int32)
        roots = np.full(1, EMPTY, np.int32)
        tree.bind((np.empty(len(words), COMPACT_BRANCH), words, lengths, np.ones(1), roots))
        build(&tree.trie, np.array([len(words)], np.int64))
        return tree

    cdef int bind(self, tuple storage) except -1:
        cdef uint8_t[::1] branches = storage[0].view(np.uint8)
        cdef uint64_t[:, ::1] words = storage[1]
        cdef int32_t[::1] lengths = storage[2]
        cdef double[::1] counts = storage[3]
        cdef int32_t[::1] roots = storage[4]
        self.storage = storage
        self.trie.branches = <Branch*> &branches[0]
        self.trie.roots = &roots[0]
        self.trie.words = &words[0, 0]
        self.trie.lengths = &lengths[0]
        self.trie.counts = &counts[0]
        self.trie.capacity = words.shape[0]
        self.trie.width = words.shape[1]
        self.trie.priors = &self.priors
        return 0

    def __reduce__(self):
        arguments = self.count_keys(), self.split_prior, self.alpha, self.max_depth, self.log_base
        return _restore, arguments

    @property
    def split_prior(self):
        return self.priors.s

    @property
    def alpha(self):
        return self.priors.alpha

    @property
    def max_depth(self):
        return self.priors.max_depth

    @property
    def n_keys(self):
        return self.trie.n_keys

    @property
    def capacity(self):
        return self.trie.capacity

    @property
    def width(self):
        return self.trie.width

    @property
    def roots(self):
        return self.storage[4].copy()

    def group_totals(self):
        """The count and the log-evidence of each group."""
        result = np.zeros((2, self.n_groups))
        cdef double[:, ::1] totals = result
        cdef int group
        for group in range(self.n_groups):
            if self.trie.roots[group] != EMPTY:
                totals[0, group] = count_of(&self.trie, self.trie.roots[group])
                totals[1, group] = to_log(evidence_at(&self.trie, self.trie.roots[group], 0))
        return result

    def set_priors(self, double split_prior, double alpha):
        """Compute all evidences anew. The tree must be fresh: not yet shared or edited."""
        if self.version or self.readers:
            raise RuntimeError("Only a fresh tree can change its priors.")
        cdef Trie* trie = &self.trie
        cdef int32_t[::1] stack = np.empty(2 * longest_path(trie), np.int32)
        cdef Py_ssize_t group, height
        cdef int32_t link
        cdef int bit
        with nogil:
            set_priors(&self.priors, split_prior, alpha, self.priors.max_depth)
            for group in range(self.n_groups):
                stack[0] = trie.roots[group]
                height = trie.roots[group] >= 0
                while height:
                    link = stack[height - 1]
                    if link < 0:  # its children are done
                        refresh(trie, ~link)
                        height -= 1
                        continue
                    stack[height - 1] = ~link
                    for bit in range(1, -1, -1):
                        if branch_at(trie, link).child[bit] >= 0:
                            stack[height] = branch_at(trie, link).child[bit]
                            height += 1

    def copy(self, Py_ssize_t capacity=0):
        """An independent tree that can be edited, with room for at least this many keys."""
        cdef Tree other = Tree.__new__(Tree)
        cdef Py_ssize_t used = self.trie.capacity
        cdef Py_ssize_t size = max(capacity, used)
        cdef int32_t link
        self.readers += 1
        try:
            storage = [np.empty(size, BRANCH)]
            for part in self.storage[1:4]:
                grown = np.empty((size, *part.shape[1:]), part.dtype)
                grown[:used] = part
                storage.append(grown)
            other.trie = self.trie
            other.priors = self.priors
            other.n_groups = self.n_groups
            other.log_base = self.log_base
            other.peak = self.peak
            other.trie.is_compact = False
            other.bind((*storage, self.roots))
            with nogil:
                for link in range(self.trie.used_branches):
                    copy_branch(&self.trie, link, other.trie.branches + link)
        finally:
            self.readers -= 1
        return other

    def count_keys(self):
        """The keys and counts that the tree holds."""
        cdef Trie* trie = &self.trie
        cdef int32_t[::1] stack, order
        cdef int64_t[::1] sizes = np.zeros(self.n_groups, np.int64)
        cdef Py_ssize_t size = 0
        cdef Py_ssize_t group, height
        cdef int32_t link
        self.readers += 1
        try:
            stack = np.empty(longest_path(trie), np.int32)
            order = np.empty(trie.n_keys, np.int32)
            with nogil:
                for group in range(self.n_groups):
                    stack[0] = trie.roots[group]
                    height = trie.roots[group] != EMPTY
                    while height:
                        height -= 1
                        link = stack[height]
                        while link >= 0:
                            stack[height] = branch_at(trie, link).child[1]
                            height += 1
                            link = branch_at(trie, link).child[0]
                        order[size] = ~link
                        size += 1
                        sizes[group] += 1
            leaves = np.asarray(order)
            # Clipping repeats the one length and count of a compact trie.
            parts = [part.take(leaves, axis=0, mode="clip") for part in self.storage[1:4]]
            return KeyCounts(*parts, np.asarray(sizes))
        finally:
            self.readers -= 1

    def held_counts(self, words, const int32_t[:] groups=None):
        """The count that the tree holds of each key."""
        cdef Trie* trie = &self.trie
        cdef const uint64_t[:, ::1] keys
        cdef Py_ssize_t row
        cdef int32_t link
        cdef int length
        cdef bint grouped = groups is not None
        result = np.zeros(len(words))
        cdef double[::1] counts = result
        self.readers += 1
        try:
            keys = resize(words, trie.width)
            with nogil:
                for row in range(keys.shape[0]):
                    link = trie.roots[groups[row] if grouped else 0]
                    if link != EMPTY:
                        link = nearest_leaf(trie, link, &keys[row, 0])
                        length = bottom_of(trie, link)
                        if parting_level(&keys[row, 0], key_of(trie, link), 0, length) == length:
                            counts[row] = count_of(trie, link)
        finally:
            self.readers -= 1
        return result

    def has_divergent_ties(self, const int32_t[:] lengths=None, const double[:] counts=None):
        """Whether identical endless keys have infinite evidence: those given, or its own."""
        cdef Py_ssize_t leaf
        cdef double most = 0
        if lengths is None:
            lengths = self.storage[2][:self.trie.used_leaves]
            counts = self.storage[3][:self.trie.used_leaves]
        for leaf in range(lengths.shape[0]):
            if counts[leaf] > most and lengths[leaf] & ENDLESS:
                most = counts[leaf]
        return diverges(&self.priors, most)

    def split(self, const int32_t[:] links, Py_ssize_t depth):
        """Split cells of one depth: g, both halves' counts and links, and the kind of tie."""
        cdef Py_ssize_t n = links.shape[0]
        cdef Py_ssize_t cell
        result = np.empty(n), np.empty((n, 2)), np.empty((n, 2), np.int32), np.zeros(n, np.uint8)
        cdef double[::1] g = result[0]
        cdef double[:, ::1] counts = result[1]
        cdef int32_t[:, ::1] children = result[2]
        cdef uint8_t[::1] ties = result[3]
        cdef Split split
        for cell in range(n):
            if links[cell] != EMPTY and not is_live(&self.trie, links[cell]):
                raise RuntimeError("The model changed during a query. Use a lock around updates.")
            split = split_cell(&self.trie, links[cell], depth)
            g[cell] = split.g
            if is_endless_tie(&self.trie, links[cell]):
                ties[cell] = 1 + diverges(&self.priors, count_of(&self.trie, links[cell]))
            counts[cell, 0] = split.count[0]
            counts[cell, 1] = split.count[1]
            children[cell, 0] = split.child[0]
            children[cell, 1] = split.child[1]
        return result


cdef inline bint is_live(const Trie* trie, int32_t link) noexcept nogil:
    # Vacated slots have a count of zero.
    return -trie.used_leaves <= link < trie.used_branches and count_of(trie, link) > 0


cdef inline void copy_branch(const Trie* trie, int32_t link, Branch* target) noexcept nogil:
    cdef const Branch* source = branch_at(trie, link)
    target.count = source.count
    target.evidence = source.evidence
    target.child[0] = source.child[0]
    target.child[1] = source.child[1]
    target.depth = bottom_of(trie, link)
    target.leaf = leaf_of(trie, link)


cdef double largest_count(const Trie* trie, Py_ssize_t n_keys) except -1:
    """Check the lengths and counts of the keys, and give the largest count."""
    cdef double largest = 0
    cdef Py_ssize_t leaf
    with nogil:
        for leaf in range(n_keys):
            if not (
                0 < trie.counts[leaf] < INFINITY
                and trie.lengths[leaf] >= 0
                and trie.lengths[leaf] & LENGTH <= 64 * trie.width
            ):
                raise ValueError("A key has an impossible length or count.")
            largest = max(largest, trie.counts[leaf])
    return largest


cdef int build(Trie* trie, const int64_t[::1] group_sizes) except -1:
    """Build the branches of a trie that has its keys."""
    trie.n_keys = trie.used_leaves = np.sum(group_sizes)
    trie.free_branch = trie.free_leaf = -1
    cdef uint8_t[::1] stack = np.empty(longest_path(trie) * sizeof(OpenBranch), np.uint8)
    cdef SplitWeights weights
    weights.side = LARGE_TABLE_COUNTS if trie.n_keys >= MANY_KEYS else TABLE_COUNTS
    cdef double[:, ::1] table = np.zeros((weights.side, weights.side))
    weights.values = &table[0, 0]
    cdef Py_ssize_t start = 0
    cdef Py_ssize_t group, count
    with nogil:
        for count in range(TABLE_COUNTS):
            memcpy(&table[count, 0], trie.priors.split[count], TABLE_COUNTS * sizeof(double))
        for group in range(group_sizes.shape[0]):
            build_group(
                trie, trie.roots + group, start, start + group_sizes[group],
                <OpenBranch*> &stack[0], weights,
            )
            start += group_sizes[group]
    return 0


def _restore(count_keys, split_prior, alpha, max_depth, log_base):
    # Worker processes may deliver read-only arrays.
    tree = Tree([np.array(part) for part in count_keys], split_prior, alpha, max_depth)
    tree.log_base = log_base
    return tree
