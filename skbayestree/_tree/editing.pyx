"""Adding and removing keys. All that can fail happens in an Edit; its commit cannot fail."""

import time

import numpy as np

from .counts import settled_changes
from .keys import MAX_ROWS, Keys, resize
from .sorting import count_keys

from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

from .bits cimport ENDLESS, LENGTH, bit_at, parting_level
from .trie cimport (
    EMPTY, Branch, Tree, Trie, bottom_of, key_of, longest_path, nearest_leaf, refresh,
)

# A path costs about as much as this many keys of a rebuild.
cdef Py_ssize_t PATH_COST = 16


cdef class Edit:
    """The change that a `KeyCounts` would make to a tree. A sign of -1 removes it.

    Raises KeyError if the tree does not hold what is to be removed.
    """

    cdef Tree tree
    cdef Tree successor
    cdef Py_ssize_t version
    cdef double log_base
    cdef double peak
    cdef const uint64_t[:, ::1] words
    cdef const int32_t[::1] lengths
    cdef const int32_t[::1] groups
    cdef const double[::1] changes
    cdef int32_t[::1] path
    cdef readonly bint brings_divergent_ties

    def __init__(self, Tree tree, batch, int sign=1, double log_base=0):
        self.tree = tree
        self.version = tree.version
        self.log_base = tree.log_base + sign * log_base
        groups = batch.groups
        changes = batch.counts if sign > 0 else -batch.counts
        held = tree.held_counts(batch.words, groups)
        cdef const double[::1] before = held
        cdef const double[::1] added = changes
        cdef const int32_t[::1] lengths = batch.lengths
        cdef bint needs_settling = sign < 0
        cdef bint has_endless = False
        cdef int32_t longest = 0
        cdef double total
        cdef Py_ssize_t row
        self.peak = tree.peak
        # A forest plans a hundred edits for one row, so NumPy's calls would be most of its time.
        for row in range(added.shape[0]):
            total = before[row] + added[row]
            needs_settling |= before[row] > 0 and (total == before[row] or total == added[row])
            has_endless |= lengths[row] & ENDLESS != 0
            longest = max(longest, lengths[row] & LENGTH)
            self.peak = max(self.peak, total)
        if needs_settling:
            changes = settled_changes(held, changes, tree.peak)
        self.brings_divergent_ties = (
            sign > 0
            and has_endless
            and tree.has_divergent_ties(lengths, held + changes)
            and not tree.has_divergent_ties()
        )
        needed = tree.n_keys + (len(changes) if sign > 0 else 0)
        if needed > MAX_ROWS:
            raise ValueError(f"A model holds at most {MAX_ROWS:,} distinct rows. Use a sample.")

        used_width = (longest + 63) // 64
        if len(changes) * PATH_COST > tree.n_keys + 256 or used_width > tree.width:
            self.successor = _rebuild(tree, batch, changes, max(used_width, tree.width))
            changes = changes[:0]
        elif needed > tree.capacity or tree.trie.is_compact:
            self.successor = tree.copy(min(needed + needed // 2, MAX_ROWS))
        else:
            self.successor = tree
        self.words = resize(batch.words[:len(changes)], self.successor.width)
        self.lengths = lengths
        self.groups = groups
        self.changes = changes
        self.path = np.empty(longest_path(&self.successor.trie), np.int32)

    cdef void apply(self) noexcept:
        cdef Tree tree = self.tree
        cdef Py_ssize_t row
        if self.successor is not tree:
            tree.storage = self.successor.storage
            tree.trie = self.successor.trie
            tree.trie.priors = &tree.priors
        for row in range(self.changes.shape[0]):
            change_key(
                &tree.trie, tree.trie.roots + self.groups[row], &self.words[row, 0],
                self.lengths[row], self.changes[row], &self.path[0],
            )
        tree.log_base = self.log_base if tree.trie.n_keys else 0
        tree.peak = self.peak
        tree.version += 1


def _rebuild(Tree tree, batch, changes, width):
    held = tree.count_keys()
    keys = Keys(
        np.concatenate([resize(held.words, width), resize(batch.words, width)]),
        np.concatenate([held.lengths, batch.lengths]),
    )
    counts = np.concatenate([held.counts, changes])
    groups = np.concatenate([held.groups, batch.groups])
    union = count_keys(keys, counts, groups, tree.n_groups)
    return Tree(union, tree.split_prior, tree.alpha, tree.max_depth)


def commit(list edits):
    """Apply all edits or none. The GIL is kept, so no query or Ctrl-C can come between them."""
    cdef Edit edit
    while is_being_read(edits):
        time.sleep(1e-4)
    for edit in edits:
        if edit.version != edit.tree.version:
            raise RuntimeError("Two threads updated one model at once. Use a lock around updates.")
    for edit in edits:
        edit.apply()


cdef bint is_being_read(list edits) except -1:
    cdef Edit edit
    for edit in edits:
        if edit.tree.readers:
            return True
    return False


cdef void change_key(
    Trie* trie, int32_t* root, const uint64_t* key, int32_t length,
    double change, int32_t* path,
) noexcept nogil:
    cdef int32_t* slot = root
    cdef int32_t* parent_slot = NULL
    cdef int32_t nearest
    cdef Py_ssize_t height = 0
    cdef int depth, shared
    if root[0] == EMPTY:
        if change > 0:
            root[0] = new_leaf(trie, key, length, change)
        return
    nearest = nearest_leaf(trie, root[0], key)
    shared = bottom_of(trie, nearest)
    depth = parting_level(key, key_of(trie, nearest), 0, shared)
    while slot[0] >= 0 and trie.branches[slot[0]].depth < depth:
        path[height] = slot[0]
        parent_slot = slot
        height += 1
        slot = trie.branches[slot[0]].child + bit_at(key, trie.branches[slot[0]].depth)

    if depth < shared:
        if change > 0:
            slot[0] = new_branch(
                trie, depth, bit_at(key, depth), new_leaf(trie, key, length, change), slot[0]
            )
    elif trie.counts[~nearest] + change > 0:
        trie.counts[~nearest] += change
    else:
        trie.counts[~nearest] = 0
        trie.lengths[~nearest] = trie.free_leaf
        trie.free_leaf = ~nearest
        trie.n_keys -= 1
        if height:
            height -= 1
            parent_slot[0] = drop_branch(trie, path[height], nearest)
        else:
            root[0] = EMPTY
    while height:
        height -= 1
        refresh(trie, path[height])


cdef int32_t new_leaf(Trie* trie, const uint64_t* key, int32_t length, double count) noexcept nogil:
    cdef int32_t leaf = trie.free_leaf
    if leaf >= 0:
        trie.free_leaf = trie.lengths[leaf]
    else:
        leaf = trie.used_leaves
        trie.used_leaves += 1
    memcpy(trie.words + leaf * trie.width, key, trie.width * sizeof(uint64_t))
    trie.lengths[leaf] = length
    trie.counts[leaf] = count
    trie.n_keys += 1
    return ~leaf


cdef int32_t new_branch(
    Trie* trie, int depth, int bit, int32_t leaf, int32_t sibling
) noexcept nogil:
    cdef int32_t link = trie.free_branch
    if link >= 0:
        trie.free_branch = trie.branches[link].child[0]
    else:
        link = trie.used_branches
        trie.used_branches += 1
    trie.branches[link].depth = depth
    trie.branches[link].child[bit] = leaf
    trie.branches[link].child[1 - bit] = sibling
    refresh(trie, link)
    return link


cdef int32_t drop_branch(Trie* trie, int32_t link, int32_t leaf) noexcept nogil:
    """Vacate the branch above a leaf, and return its other child."""
    cdef Branch* branch = trie.branches + link
    cdef int32_t sibling = branch.child[branch.child[0] == leaf]
    branch.count = 0
    branch.child[0] = trie.free_branch
    trie.free_branch = link
    return sibling
