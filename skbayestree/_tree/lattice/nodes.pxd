from libc.stdint cimport int32_t, int64_t

from ..wide cimport Wide, over, plus, times, to_double, unpack, wide
from .cuts cimport Cell, Cut, LatticeParameters, Scale, find_cut, half_of, split_factor


cdef enum:
    # A link is a node's index, the complement of the only row in the cell, or this.
    EMPTY = -2147483647 - 1


cdef struct Node:
    # A cell without a cut keeps its count in count[0], and its number of rows in child[0].
    double count[2]
    double evidence  # packed
    int32_t child[2]


cdef struct Content:
    int32_t link
    double count
    Wide evidence


cdef struct Rows:
    const int64_t* slots
    Py_ssize_t stride  # between columns


cdef struct TreeView:
    # What a walk down one tree reads, and its box.
    const LatticeParameters* parameters
    const Node* nodes
    Rows held
    int64_t* box


cdef class Scales:
    cdef Scale* scales
    cdef readonly int n_columns
    cdef tuple arrays
    cdef object storage


cdef class LatticeTree:
    cdef LatticeParameters parameters
    cdef Content root
    cdef Node* nodes
    cdef readonly Scales scales
    cdef readonly object order
    cdef object storage
    cdef readonly Py_ssize_t n_nodes
    cdef Py_ssize_t n_rows  # of the table that its links refer to

    cdef LatticeTree copy_without_nodes(self)
    cdef TreeView site(self, const int64_t[:, :] held, int64_t[::1] box) except *


cdef inline Rows rows_of(const int64_t[:, :] slots, int n_columns) except *:
    cdef Rows rows
    if slots.shape[0] != n_columns or (slots.shape[1] > 1 and slots.strides[1] != 8):
        raise ValueError("The rows do not match the lattice.")
    rows.slots = &slots[0, 0] if slots.shape[1] else NULL
    rows.stride = slots.strides[0] // 8
    return rows


cdef inline int half_holding(Rows rows, Py_ssize_t row, const Cut* cut) noexcept nogil:
    return rows.slots[cut.column * rows.stride + row] >= cut.point


cdef inline int64_t narrow(int64_t* box, const Cut* cut, int half) noexcept nogil:
    """Make the box that of a half, and return what `widen` needs to undo that."""
    cdef int64_t old = box[2 * cut.column + 1 - half]
    box[2 * cut.column + 1 - half] = cut.point
    return old


cdef inline void widen(int64_t* box, const Cut* cut, int half, int64_t old) noexcept nogil:
    box[2 * cut.column + 1 - half] = old


cdef inline Wide cell_evidence(const Cut* cut, Wide if_split) noexcept nogil:
    """p = u + s p0 p1 / w."""
    if cut.split_prior == 1:
        return if_split
    return plus(wide(1 - cut.split_prior), times(wide(cut.split_prior), if_split))


cdef inline Wide tie_evidence(
    const TreeView* site, Cell cell, Rows rows, Py_ssize_t row, double count
) noexcept nogil:
    """p of a cell that holds only this row."""
    cdef Cut cut
    cdef Wide below
    if count == 1 or count <= 0:
        return wide(1)
    find_cut(site.parameters, site.box, cell, &cut)
    if cut.column < 0:
        return wide(1)
    cdef int half = half_holding(rows, row, &cut)
    cdef int64_t old = narrow(site.box, &cut, half)
    below = tie_evidence(site, half_of(cell, &cut, half), rows, row, count)
    widen(site.box, &cut, half, old)
    return cell_evidence(&cut, times(below, split_factor(&cut, count * (1 - half), count * half)))


cdef inline void open_cell(
    const TreeView* site, const Content* content, const Cut* cut, Content* halves
) noexcept nogil:
    """Fill in the links and counts of a cell's halves, and 0 for their evidences."""
    cdef int half
    for half in range(2):
        halves[half].link = EMPTY
        halves[half].count = 0
        halves[half].evidence.value = 0
        if content.link >= 0:
            halves[half].link = site.nodes[content.link].child[half]
            halves[half].count = site.nodes[content.link].count[half]
    if EMPTY < content.link < 0:
        half = half_holding(site.held, ~content.link, cut)
        halves[half].link = content.link
        halves[half].count = content.count


cdef inline void find_evidence(const TreeView* site, Cell cell, Content* content) noexcept nogil:
    if content.link >= 0:
        content.evidence = unpack(site.nodes[content.link].evidence)
    elif content.count == 1 or content.link == EMPTY:
        content.evidence = wide(1)
    elif content.evidence.value == 0:
        content.evidence = tie_evidence(site, cell, site.held, ~content.link, content.count)


cdef inline double split_cell(
    const TreeView* site, Cell cell, Content* content, const Cut* cut, Content* halves
) noexcept nogil:
    """Open a cell, and return the posterior probability that it is not split."""
    cdef double whole = 1 - cut.split_prior
    cdef int half
    open_cell(site, content, cut, halves)
    find_evidence(site, cell, content)
    if content.evidence.shift == 0:
        whole = min(whole / content.evidence.value, 1)
    elif whole:
        whole = min(to_double(over(wide(whole), content.evidence)), 1)
    if content.link < 0 and content.count != 1 and content.count > 0 and whole < 0.999:
        # A tie's evidence follows from the one above, which saves walking to its end again.
        half = halves[1].count > 0
        halves[half].evidence = over(
            times(content.evidence, wide((1 - whole) / cut.split_prior)),
            split_factor(cut, halves[0].count, halves[1].count),
        )
    return whole
