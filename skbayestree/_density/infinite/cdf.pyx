"""P[x <= row] under the predictive distribution: only cells that straddle a face are split."""

import numpy as np

from libc.math cimport ldexp
from libc.stdint cimport int32_t, uint8_t, uint64_t

from ..._domain.keys.axis cimport BIT, GRID, Axis, Code, ones_after
from ..._domain.keys.codes cimport value_code
from ..._domain.keys.grid cimport clamp_step, grid_position, step_code
from ..._domain.keys.layout cimport Layout
from ..._domain.source cimport Source
from ..._domain.keys.states cimport next_state, next_turn
from ..._tree.bits cimport check_interrupt
from ..._tree.formulas cimport gain
from ..._tree.trie cimport EMPTY, Split, Tree, Trie, bottom_of, split_cell

# A row within this many steps of a grid value counts as that value.
cdef double GRID_SLACK = 1e-2


cdef struct Face:
    # The last code at or below the row, less the bits of the cell. All ones: the cell is below.
    uint64_t limit
    int32_t state


cdef struct Visit:
    Split split
    Face face  # of the splitting axis, before the split
    double weight  # the cell's mass, apart from that of uniform ancestors
    double share  # of the cell's volume that lies at or below the row
    int32_t turn
    int32_t n_straddled
    int32_t next_bit


cdef inline bint last_code(const Axis* axis, double x, uint64_t* limit) noexcept nogil:
    """Find the last code at or below x. False if there is none."""
    cdef Code code
    cdef double position
    if x >= axis.high:
        limit[0] = ones_after(0)
        return True
    if axis.kind == BIT:
        limit[0] = ones_after(x < 1 - GRID_SLACK)
        return x >= -GRID_SLACK
    if axis.kind == GRID:
        position = grid_position(axis, x) + GRID_SLACK
        if x < axis.low or position < -(axis.n_below if axis.n_below >= 0 else 4e18):
            return False
        code = step_code(axis, clamp_step(axis, position))
        limit[0] = code.bits | ones_after(code.length)
        return True
    if x <= axis.low:
        return False
    limit[0] = value_code(axis, x).bits
    return True


cdef inline double share_of(uint64_t limit) noexcept nogil:
    return ldexp(<double> limit + 1, -64)


cdef double mass_below(
    const Trie* trie, Layout layout, uint64_t* limits, int32_t* states, Visit* path,
    Py_ssize_t* work,
) except -1 nogil:
    cdef Py_ssize_t depth = 0
    cdef Py_ssize_t n_turns = layout.cycle.shape[0]
    cdef Py_ssize_t axis
    cdef int32_t link = trie.roots[0]
    cdef int32_t turn = 0
    cdef int32_t n_straddled = 0
    cdef double total = 0
    cdef double weight = 1
    cdef double share = 1
    cdef int bit
    cdef Visit* visit
    for axis in range(layout.axes.shape[0]):
        share *= share_of(limits[axis])
        n_straddled += limits[axis] != ones_after(0) and states[axis] != 0
    while True:
        check_interrupt(work, 8)
        if link != EMPTY and n_straddled and weight > 1e-18 * total and (
            link >= 0 or depth < bottom_of(trie, link)
        ):
            turn = next_turn(&layout.cycle[0], n_turns, states, turn)
        else:
            turn = -1
        if turn < 0:
            total += weight * share
        else:
            visit = path + depth
            axis = layout.cycle[turn]
            visit.split = split_cell(trie, link, depth)
            visit.face.limit = limits[axis]
            visit.face.state = states[axis]
            visit.weight = weight
            visit.share = share
            visit.turn = turn
            visit.n_straddled = n_straddled
            visit.next_bit = 0
            total += weight * (1 - visit.split.g) * share
            depth += 1

        # Back up to a cell with a half still to visit.
        while True:
            if depth == 0:
                return total
            visit = path + depth - 1
            axis = layout.cycle[visit.turn]
            bit = visit.next_bit
            if bit <= <int> (visit.face.limit >> 63):
                break
            limits[axis] = visit.face.limit
            states[axis] = visit.face.state
            depth -= 1
        visit.next_bit += 1
        states[axis] = next_state(&layout.axes[axis], visit.face.state, bit)
        limits[axis] = visit.face.limit << 1 | 1
        if bit < <int> (visit.face.limit >> 63):
            limits[axis] = ones_after(0)
        link = visit.split.child[bit]
        turn = visit.turn + 1
        share = visit.share * (share_of(limits[axis]) / share_of(visit.face.limit))
        n_straddled = visit.n_straddled - (
            limits[axis] == ones_after(0) and visit.face.limit != ones_after(0)
        )
        weight = visit.weight * visit.split.g / 2 * gain(
            trie.priors, visit.split.count[bit], visit.split.count[1 - bit]
        )


def cdf(Tree tree, Layout layout, X):
    """The predictive mass at or below each row."""
    cdef Py_ssize_t n_axes = layout.axes.shape[0]
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t row, axis
    if X.shape[1] != n_axes:
        raise ValueError("The columns do not match the axes.")
    cdef Source source = Source(X)
    result = np.zeros(X.shape[0])
    cdef double[::1] masses = result
    cdef uint64_t[::1] limits = np.empty(n_axes, np.uint64)
    cdef int32_t[::1] states = np.array(layout.first_states)
    cdef uint8_t[::1] path
    cdef double x = 0
    cdef bint has_mass
    tree.readers += 1
    try:
        path = np.empty((64 * tree.trie.width + 1) * sizeof(Visit), np.uint8)
        with nogil:
            for row in range(masses.shape[0]):
                has_mass = True
                for axis in range(n_axes):
                    source.read(axis, row, 1, &x)
                    has_mass &= last_code(&layout.axes[axis], x, &limits[axis])
                if has_mass:
                    masses[row] = min(1., mass_below(
                        &tree.trie, layout, &limits[0], &states[0], <Visit*> &path[0], &work
                    ))
    finally:
        tree.readers -= 1
    return result
