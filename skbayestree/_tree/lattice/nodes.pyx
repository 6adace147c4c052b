"""A tree on a lattice, and the one routine that builds it, adds rows and removes them."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from ..bits cimport check_interrupt
from ..wide cimport pack, times, to_log, wide
from .cuts cimport N_ALPHAS, Cell, Cut, Scale, find_cut, half_of, root_cell, split_factor

# Bounds the depth of every recursion.
MAX_SPLITS = 400
NODE = np.dtype([("count", "f8", 2), ("evidence", "f8"), ("child", "i4", 2)])


cdef class Scales:
    """The base masses of all columns' slots: for each its `below`, tail masses and tail scales."""

    def __init__(self, belows, tail_masses, tail_scales):
        cdef uint8_t[::1] storage = np.empty(len(belows) * sizeof(Scale), np.uint8)
        cdef const double[::1] below
        cdef int column, side
        self.storage = storage
        self.scales = <Scale*> &storage[0]
        self.n_columns = len(belows)
        self.arrays = belows, tail_masses, tail_scales
        for column in range(self.n_columns):
            below = belows[column]
            if below.shape[0] < 2 or not (np.diff(belows[column]) > 0).all():
                raise ValueError("Every slot needs a positive mass.")
            self.scales[column].below = &below[0]
            self.scales[column].size = below.shape[0] - 1
            for side in range(2):
                mass = tail_masses[column][side]
                scale = tail_scales[column][side]
                if not (0 <= mass < 1 and 0 < scale < 1e18):
                    raise ValueError("A tail has an impossible mass or scale.")
                self.scales[column].tail_mass[side] = mass
                self.scales[column].tail_scale[side] = scale

    def __reduce__(self):
        return Scales, self.arrays


cdef struct Change:
    int32_t row
    int32_t index  # in the batch


cdef struct NodeBuffer:
    TreeView site
    Node* nodes
    Py_ssize_t n_nodes
    Py_ssize_t capacity
    Change* changes
    const double* before
    const double* after


cdef class LatticeTree:
    """The exact posterior over the prunings of one random partition. It starts without rows.

    A tree never changes. Its successors share its nodes, and write theirs behind them.
    """

    def __init__(
        self, Scales scales not None, order, uint64_t seed, double split_prior, alphas,
        double max_level, int max_splits=MAX_SPLITS,
    ):
        cdef const int32_t[::1] turns = np.array(order, np.int32)[:2**15 - 1]
        cdef const double[::1] by_level = np.array(alphas, float)
        cdef int level
        self.scales = scales
        self.order = np.asarray(turns)
        if not (
            0 <= self.order.min() <= self.order.max() < scales.n_columns
            and 0 < split_prior < 1 and 0 < np.min(alphas) <= np.max(alphas) < INFINITY
        ):
            raise ValueError("The columns and priors of a tree do not fit together.")
        self.parameters.scales = scales.scales
        self.parameters.n_columns = scales.n_columns
        self.parameters.order = &turns[0]
        self.parameters.n_turns = turns.shape[0]
        self.parameters.seed = seed
        self.parameters.split_prior = split_prior
        self.parameters.max_level = max_level
        self.parameters.max_splits = min(max_splits, MAX_SPLITS)
        for level in range(N_ALPHAS):
            self.parameters.alphas[level] = by_level[min(level, by_level.shape[0] - 1)]
        self.root.link = EMPTY
        self.root.count = 0
        self.root.evidence = wide(1)
        self.storage = np.empty(0, NODE)

    def __reduce__(self):
        parameters = (
            self.scales, self.order, self.parameters.seed, self.parameters.split_prior,
            self.parameters.alphas,
            self.parameters.max_level, self.parameters.max_splits,
        )
        return LatticeTree, parameters, (self.storage[:self.n_nodes], self.root, self.n_rows)

    def __setstate__(self, state):
        # Only for the way back from a worker. A model's pickle holds rows, and no nodes.
        nodes, self.root, self.n_rows = state
        self.storage = np.concatenate([nodes, np.empty(1, NODE)])
        self.n_nodes = len(nodes)
        self.nodes = nodes_in(self.storage)

    @property
    def log_evidence(self):
        """ln p(D), relative to the base measure."""
        return to_log(self.root.evidence)

    cdef LatticeTree copy_without_nodes(self):
        cdef LatticeTree other = LatticeTree.__new__(LatticeTree)
        other.parameters = self.parameters
        other.root = self.root
        other.scales = self.scales
        other.order = self.order
        other.storage = self.storage
        other.nodes = self.nodes
        other.n_nodes = self.n_nodes
        other.n_rows = self.n_rows
        return other

    cdef TreeView site(self, const int64_t[:, :] held, int64_t[::1] box) except *:
        cdef TreeView site
        if held.shape[1] < self.n_rows or box.shape[0] != 2 * self.parameters.n_columns:
            raise ValueError("The rows do not match the tree.")
        site.parameters = &self.parameters
        site.nodes = self.nodes
        site.box = &box[0]
        site.held = rows_of(held, self.parameters.n_columns)
        return site

    def built(self, held, counts):
        """The tree of the rows of a table whose counts are not zero."""
        cdef LatticeTree empty = self.copy_without_nodes()
        rows = np.flatnonzero(counts)
        capacity = 3 * len(rows) + 512
        after = counts[rows]
        empty.root.link = EMPTY
        empty.root.count = 0
        empty.n_nodes = 0
        empty.n_rows = 0
        while True:
            # Room that is never written to takes no memory.
            empty.storage = np.empty(min(capacity, 2**31 - 1), NODE)
            empty.nodes = nodes_in(empty.storage)
            if (tree := empty.changed(held, rows, after, after)) is not None:
                return tree
            if capacity >= 2**31:
                raise MemoryError("A tree would have more than 2^31 nodes. Use a sample.")
            capacity *= 3

    def changed(self, held, row_numbers, const double[::1] before, const double[::1] after):
        """The tree in which some rows have other counts, or None if its nodes find no room."""
        cdef const Py_ssize_t[::1] rows = np.ascontiguousarray(row_numbers, np.intp)
        cdef LatticeTree tree = self.copy_without_nodes()
        cdef Py_ssize_t n = rows.shape[0]
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t index
        cdef int32_t[:, ::1] changes = np.empty((n + 1, 2), np.int32)
        cdef int64_t[::1] box = np.empty(2 * self.parameters.n_columns, np.int64)
        cdef NodeBuffer growth
        growth.site = self.site(held, box)
        tree.n_rows = held.shape[1]
        if before.shape[0] != n or after.shape[0] != n:
            raise ValueError("Rows and counts do not match.")
        if n == 0:
            return tree
        growth.nodes = self.nodes
        growth.n_nodes = self.n_nodes
        growth.capacity = len(self.storage)
        growth.changes = <Change*> &changes[0, 0]
        growth.before = &before[0]
        growth.after = &after[0]
        with nogil:
            for index in range(n):
                if not 0 <= rows[index] < tree.n_rows:
                    raise IndexError("A row is not in the table.")
                growth.changes[index].row = rows[index]
                growth.changes[index].index = index
            grow(&growth, root_cell(&self.parameters, &box[0]), &tree.root, 0, n)
            check_interrupt(&work, 1024 * n)
        tree.n_nodes = growth.n_nodes
        return tree if growth.n_nodes <= growth.capacity else None


cdef Node* nodes_in(storage) except NULL:
    cdef uint8_t[::1] raw = storage.view(np.uint8)
    return <Node*> &raw[0]


cdef inline void add_node(NodeBuffer* growth, const Node* node, Content* content) noexcept nogil:
    content.link = EMPTY
    if growth.n_nodes < growth.capacity:
        growth.nodes[growth.n_nodes] = node[0]
        content.link = growth.n_nodes
    growth.n_nodes += 1


cdef void grow(
    NodeBuffer* growth, Cell cell, Content* content, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Replace a cell's content by what some changes make of it."""
    cdef Change* changes = growth.changes
    cdef TreeView* site = &growth.site
    cdef Py_ssize_t middle = start
    cdef Py_ssize_t i
    cdef Change change
    cdef Content halves[2]
    cdef Cut cut
    cdef Node node
    cdef int half
    cdef int64_t old
    if growth.n_nodes > growth.capacity:
        return
    if EMPTY < content.link < 0:
        for i in range(start, stop):
            if changes[i].row == ~content.link:
                content.link = EMPTY
                content.count = 0
                break
    if content.link == EMPTY and stop - start == 1:
        content.count = growth.after[changes[start].index]
        content.evidence.value = 0
        content.link = ~changes[start].row if content.count else EMPTY
        start = stop
    if start == stop:
        find_evidence(site, cell, content)
        return
    find_cut(site.parameters, site.box, cell, &cut)
    if cut.column < 0:
        fill_last_cell(growth, content, start, stop)
        return

    cdef const int64_t* slots = site.held.slots + cut.column * site.held.stride
    for i in range(start, stop):
        change = changes[i]
        changes[i] = changes[middle]
        changes[middle] = change
        middle += slots[change.row] < cut.point
    open_cell(site, content, &cut, halves)
    for half in range(2):
        old = narrow(site.box, &cut, half)
        grow(
            growth, half_of(cell, &cut, half), halves + half,
            middle if half else start, stop if half else middle,
        )
        widen(site.box, &cut, half, old)
        node.count[half] = halves[half].count
        node.child[half] = halves[half].link
    if growth.n_nodes > growth.capacity:
        return
    content.count = node.count[0] + node.count[1]
    content.evidence = cell_evidence(&cut, times(
        split_factor(&cut, node.count[0], node.count[1]),
        times(halves[0].evidence, halves[1].evidence),
    ))
    content.link = max(node.child[0], node.child[1])
    if content.link >= 0 or min(node.child[0], node.child[1]) != EMPTY:
        node.evidence = pack(content.evidence)
        add_node(growth, &node, content)


cdef void fill_last_cell(
    NodeBuffer* growth, Content* content, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef Node node
    cdef bint was_shared = content.link >= 0
    cdef Py_ssize_t i
    cdef double before, after
    node.child[0] = growth.nodes[content.link].child[0] if was_shared else content.link != EMPTY
    for i in range(start, stop):
        before = growth.before[growth.changes[i].index] if was_shared else 0
        after = growth.after[growth.changes[i].index]
        node.child[0] += (after > 0) - (before > 0)
        content.count += after - before
    content.evidence = wide(1)
    if node.child[0] == 0:
        content.link = EMPTY
        content.count = 0
        return
    content.count = node.count[0] = max(content.count, 1e-300)
    node.count[1] = 0
    node.child[1] = EMPTY
    node.evidence = 1
    add_node(growth, &node, content)
