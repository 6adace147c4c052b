"""What one tree's posterior says besides densities: heights, the cdf, draws and its cells."""

import numpy as np

from libc.math cimport log2
from libc.stdint cimport int64_t, uint64_t

from ..bits cimport check_interrupt, uniform
from .cuts cimport (
    Cell, Cut, Scale, find_cut, half_of, mass_between, root_cell,
)
from .nodes cimport (
    EMPTY, Content, LatticeTree, Rows, TreeView, half_holding, narrow, rows_of, split_cell, widen,
)

cdef double NEGLIGIBLE = 1e-18


cdef inline double posterior_share(const Cut* cut, const Content* halves, int half) noexcept nogil:
    return (cut.strength * cut.share[half] + halves[half].count) / (
        cut.strength + halves[0].count + halves[1].count
    )


cdef class Posterior:
    """A tree with the table of its rows. It serves one thread."""

    cdef LatticeTree tree
    cdef const int64_t[:, :] held
    cdef int64_t[::1] box
    cdef TreeView site
    cdef Rows asked
    cdef double[::1] inside  # for each column, the share of the box at or below a query
    cdef const double[:, ::1] fractions
    cdef double[:, ::1] cells
    cdef Py_ssize_t n_cells

    def __init__(self, LatticeTree tree not None, held):
        self.tree = tree
        self.held = held
        self.box = np.empty(2 * len(held), np.int64)
        self.site = tree.site(self.held, self.box)
        self.inside = np.empty(len(held))

    def height_moments(self, const int64_t[:, :] asked):
        """E[h] and E[h^2] at each row, as sums over the depths j of P[h >= j]."""
        cdef Rows rows = rows_of(asked, self.held.shape[0])
        result = np.zeros((asked.shape[1], 2))
        cdef double[:, ::1] moments = result
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t row
        cdef Content content
        cdef Content halves[2]
        cdef Cell cell
        cdef Cut cut
        cdef double node_probability
        cdef int half
        with nogil:
            for row in range(asked.shape[1]):
                check_interrupt(&work, 256)
                cell = root_cell(self.site.parameters, self.site.box)
                content = self.tree.root
                node_probability = 1
                while node_probability > NEGLIGIBLE:
                    find_cut(self.site.parameters, self.site.box, cell, &cut)
                    if cut.column < 0:
                        break
                    node_probability *= 1 - split_cell(&self.site, cell, &content, &cut, halves)
                    moments[row, 0] += node_probability
                    moments[row, 1] += node_probability * (2 * cell.n_splits + 1)
                    half = half_holding(rows, row, &cut)
                    narrow(self.site.box, &cut, half)
                    cell = half_of(cell, &cut, half)
                    content = halves[half]
        return result

    def splits_along(self, const int64_t[:, :] asked, Py_ssize_t n_levels):
        """For each level and row: g, the Beta posterior, the row's half and its share of the base.

        Below a cell that has no cut, or that is hardly ever reached, all five are zero.
        """
        cdef Rows rows = rows_of(asked, self.held.shape[0])
        result = np.zeros((n_levels, asked.shape[1], 5))
        cdef double[:, :, ::1] splits = result
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t row, level
        cdef Content content
        cdef Content halves[2]
        cdef Cell cell
        cdef Cut cut
        cdef double node_probability, g
        cdef int half
        with nogil:
            for row in range(asked.shape[1]):
                check_interrupt(&work, 256)
                cell = root_cell(self.site.parameters, self.site.box)
                content = self.tree.root
                node_probability = 1
                for level in range(n_levels):
                    find_cut(self.site.parameters, self.site.box, cell, &cut)
                    if cut.column < 0 or node_probability < NEGLIGIBLE:
                        break
                    g = 1 - split_cell(&self.site, cell, &content, &cut, halves)
                    node_probability *= g
                    half = half_holding(rows, row, &cut)
                    splits[level, row, 0] = g
                    splits[level, row, 1] = cut.strength * cut.share[0] + halves[0].count
                    splits[level, row, 2] = cut.strength * cut.share[1] + halves[1].count
                    splits[level, row, 3] = half
                    splits[level, row, 4] = cut.share[half]
                    narrow(self.site.box, &cut, half)
                    cell = half_of(cell, &cut, half)
                    content = halves[half]
        return result

    def draw(self, Py_ssize_t n, uint64_t seed):
        """Walk down to a uniform cell, as the posterior says, and draw its slots by their mass."""
        result = np.empty((self.held.shape[0], n), np.int64)
        cdef int64_t[:, ::1] slots = result
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t row, column
        cdef Content content
        cdef Content halves[2]
        cdef Cell cell
        cdef Cut cut
        cdef int half
        with nogil:
            for row in range(n):
                check_interrupt(&work, 64 * slots.shape[0])
                cell = root_cell(self.site.parameters, self.site.box)
                content = self.tree.root
                while content.link != EMPTY:
                    find_cut(self.site.parameters, self.site.box, cell, &cut)
                    if cut.column < 0:
                        break
                    if uniform(&seed) < split_cell(&self.site, cell, &content, &cut, halves):
                        break
                    half = uniform(&seed) < posterior_share(&cut, halves, 1)
                    narrow(self.site.box, &cut, half)
                    cell = half_of(cell, &cut, half)
                    content = halves[half]
                for column in range(slots.shape[0]):
                    slots[column, row] = draw_slot(
                        self.site.parameters.scales + column,
                        self.box[2 * column], self.box[2 * column + 1], uniform(&seed),
                    )
        return result

    def cdf(self, const int64_t[:, :] asked, const double[:, ::1] fractions):
        """The mass at or below rows, each given by its slots and the part of each that counts."""
        result = np.empty(asked.shape[1])
        cdef double[::1] masses = result
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t row, column
        cdef Content content
        cdef Cell cell
        self.asked = rows_of(asked, self.held.shape[0])
        self.fractions = fractions
        if fractions.shape[0] != asked.shape[0] or fractions.shape[1] != asked.shape[1]:
            raise ValueError("Slots and fractions do not match.")
        with nogil:
            for row in range(asked.shape[1]):
                check_interrupt(&work, 4096)
                cell = root_cell(self.site.parameters, self.site.box)
                content = self.tree.root
                for column in range(asked.shape[0]):
                    self.measure(row, column)
                masses[row] = self.share_below(row, cell, &content)
        return result

    cdef void measure(self, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
        cdef const Scale* scale = self.site.parameters.scales + column
        cdef int64_t slot = self.asked.slots[column * self.asked.stride + row]
        cdef int64_t low = self.box[2 * column]
        cdef int64_t high = self.box[2 * column + 1]
        cdef double fraction = self.fractions[column, row]
        self.inside[column] = slot >= high or (slot == high - 1 and fraction == 1)
        if low <= slot < high and not self.inside[column]:
            self.inside[column] = (
                mass_between(scale, low, slot) + fraction * mass_between(scale, slot, slot + 1)
            ) / mass_between(scale, low, high) * (1 - 2e-16)

    cdef double share_below(self, Py_ssize_t row, Cell cell, Content* content) noexcept nogil:
        cdef double flat = 1
        cdef double split = 0
        cdef double whole, before
        cdef Py_ssize_t column
        cdef Content halves[2]
        cdef Cut cut
        cdef int half
        cdef int64_t old
        for column in range(self.inside.shape[0]):
            flat *= self.inside[column]
        if flat == 0 or flat == 1 or content.link == EMPTY:
            return flat
        find_cut(self.site.parameters, self.site.box, cell, &cut)
        if cut.column < 0:
            return flat
        whole = split_cell(&self.site, cell, content, &cut, halves)
        before = self.inside[cut.column]
        for half in range(2 if whole < 1 else 0):
            old = narrow(self.site.box, &cut, half)
            self.measure(row, cut.column)
            split += posterior_share(&cut, halves, half) * self.share_below(
                row, half_of(cell, &cut, half), halves + half
            )
            widen(self.site.box, &cut, half, old)
        self.inside[cut.column] = before
        return whole * flat + (1 - whole) * split

    def unfold(self, int max_depth):
        """List the cells in which rows say something about the tree, and their halves.

        A row holds a cell's depth, g, the posterior share of its lower half and the rows of its
        halves. In any other cell the prior stands: it has -1 for those, and last its levels.
        """
        cdef Content content
        cdef Py_ssize_t capacity = 2 * self.tree.n_nodes + 64
        while True:
            self.cells = np.empty((capacity, 6))
            self.n_cells = 0
            content = self.tree.root
            with nogil:
                self.list_cell(
                    root_cell(self.site.parameters, self.site.box), &content, 1, max_depth
                )
            if self.n_cells <= capacity:
                return np.asarray(self.cells[:self.n_cells])
            capacity = self.n_cells

    cdef Py_ssize_t list_cell(
        self, Cell cell, Content* content, double node_probability, int max_depth
    ) noexcept nogil:
        cdef Py_ssize_t index = self.n_cells
        cdef Py_ssize_t field
        cdef double[6] entry = [cell.n_splits, 0, 0, -1, -1, 0]
        cdef Content halves[2]
        cdef Cut cut
        cdef int half
        cdef int64_t old
        self.n_cells += 1
        find_cut(self.site.parameters, self.site.box, cell, &cut)
        if cut.column < 0:
            pass
        elif content.count == 0 or content.count == 1 or node_probability < NEGLIGIBLE:
            entry[5] = self.levels_below(cell)
        elif cell.n_splits < max_depth:
            entry[1] = 1 - split_cell(&self.site, cell, content, &cut, halves)
            entry[2] = posterior_share(&cut, halves, 0)
            for half in range(2):
                old = narrow(self.site.box, &cut, half)
                entry[3 + half] = self.list_cell(
                    half_of(cell, &cut, half), halves + half, node_probability * entry[1], max_depth
                )
                widen(self.site.box, &cut, half, old)
        for field in range(6 if index < self.cells.shape[0] else 0):
            self.cells[index, field] = entry[field]
        return index

    cdef int levels_below(self, Cell cell) noexcept nogil:
        """The depth of the complete tree that stands in for a cell's."""
        cdef double bits = 0
        cdef int64_t low, high, size
        cdef Py_ssize_t column
        for column in range(self.inside.shape[0]):
            low = self.box[2 * column]
            high = self.box[2 * column + 1]
            size = min(high, self.site.parameters.scales[column].size) - max(low, 0)
            bits += log2(<double> (size if size > 0 else high - low))
        bits = min(bits, self.site.parameters.max_level - cell.level)
        return min(<int> (bits + 0.5), self.site.parameters.max_splits - cell.n_splits)


cdef int64_t draw_slot(const Scale* scale, int64_t low, int64_t high, double share) noexcept nogil:
    cdef double target = share * mass_between(scale, low, high)
    cdef double lower
    cdef int64_t middle
    while high - low > 1:
        # Tails have many slots and little mass, so they are parted from the body first.
        middle = 0 if low < 0 < high else scale.size if low < scale.size < high else (
            (low + high) >> 1
        )
        lower = mass_between(scale, low, middle)
        if target < lower:
            high = middle
        else:
            low = middle
            target = target - lower
    return low
