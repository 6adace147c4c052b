"""Values to the slots of their columns' distributions, with the base density there."""

import numpy as np

from libc.math cimport fabs, floor, fmax, fmin, log, log1p, rint
from libc.stdint cimport int64_t

from ..._tree.bits cimport check_interrupt
from ..._tree.lattice.cuts cimport TAIL_SLOTS, Scale, mass_between
from ..._tree.lattice.nodes cimport Scales
from ..source cimport Source

cdef enum:
    BLOCK = 256


cdef struct Frame:
    double origin
    double unit
    double is_grid
    double tolerance  # within which a position is the first edge, for a constant
    double tail_mass[2]  # also of a closed tail, which has no slots
    double tail_scale[2]
    double tail_width[2]  # of a slot


cdef class Locator:
    """Holds the edges of each column's slots, and a row with the fields of its `Frame`."""

    cdef Scales scales
    cdef const double[::1] edges
    cdef const int64_t[::1] starts
    cdef const double[:, ::1] frames

    def __init__(self, Scales scales not None, edges, frames):
        self.scales = scales
        self.edges = np.concatenate(edges)
        self.frames = frames
        self.starts = np.cumsum([0, *map(len, edges)], dtype=np.int64)
        if frames.shape != (scales.n_columns, sizeof(Frame) // 8) or not all([
            len(edges[column]) == scales.scales[column].size + 1
            for column in range(scales.n_columns)
        ]):
            raise ValueError("The slots of the columns do not fit together.")

    def locate(self, X, *, bint for_cdf=False):
        """Slots and log base densities, of shape (columns, rows), and rows in a closed tail.

        For a cdf, the share of the slot that lies at or below the value replaces the density.
        """
        if X.shape[1] != self.scales.n_columns:
            raise ValueError("The columns do not match the slots.")
        cdef Source source = Source(X)
        shape = X.shape[::-1]
        result = np.empty(shape, np.int64), np.empty(shape), np.zeros(shape[1], np.uint8)
        cdef int64_t[:, ::1] slots = result[0]
        cdef double[:, ::1] details = result[1]
        cdef unsigned char[::1] is_outside = result[2]
        cdef double positions[BLOCK]
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t column, start, size, i
        cdef const Frame* frame
        cdef const Scale* scale
        cdef const double* edges
        with nogil:
            for column in range(slots.shape[0]):
                frame = <const Frame*> &self.frames[column, 0]
                scale = self.scales.scales + column
                edges = &self.edges[self.starts[column]]
                start = 0
                while start < slots.shape[1]:
                    size = min(slots.shape[1] - start, <Py_ssize_t> BLOCK)
                    check_interrupt(&work, 16 * size)
                    source.read(column, start, size, positions)
                    for i in range(size):
                        positions[i] = position_of(frame, edges[0], positions[i], for_cdf)
                    search(edges, scale.size, positions, size, &slots[column, start])
                    for i in range(size):
                        is_outside[start + i] |= describe(
                            frame, scale, edges, positions[i], for_cdf,
                            &slots[column, start + i], &details[column, start + i],
                        )
                    start += size
        return result[0], result[1], result[2].view(bool)


cdef inline double position_of(
    const Frame* frame, double first_edge, double value, bint for_cdf
) noexcept nogil:
    cdef double position = fmin(fmax((value - frame.origin) / frame.unit, -1e300), 1e300)
    if frame.is_grid:
        return floor(position + 0.01) if for_cdf else rint(position)
    if fabs(position - first_edge) <= frame.tolerance and not for_cdf:
        return first_edge
    return position


cdef void search(
    const double* edges, int64_t n_slots, const double* positions, Py_ssize_t size, int64_t* slots
) noexcept nogil:
    """The last slot that starts at or below each position, or 0."""
    cdef int64_t span = n_slots
    cdef int64_t half
    cdef Py_ssize_t i
    for i in range(size):
        slots[i] = 0
    # The searches of a block advance together, so none waits for a branch.
    while span > 1:
        half = span >> 1
        for i in range(size):
            slots[i] += half * (edges[slots[i] + half] <= positions[i])
        span -= half


cdef inline bint describe(
    const Frame* frame, const Scale* scale, const double* edges, double position, bint for_cdf,
    int64_t* slot, double* detail,
) noexcept nogil:
    """Settle the slot, and say whether the position lies in a closed tail."""
    cdef int side = position > edges[scale.size]
    cdef double width, distance, steps
    cdef bint is_beyond = side or position < edges[0]
    if is_beyond and for_cdf and not scale.tail_mass[side]:
        detail[0] = side
        return False
    if not is_beyond or not frame.tail_mass[side]:
        slot[0] -= slot[0] > 0 and edges[slot[0] - 1] == position
        width = edges[slot[0] + 1] - edges[slot[0]]
        if for_cdf:
            detail[0] = (position + frame.is_grid / 2 - edges[slot[0]]) / width if width else 1
        else:
            detail[0] = scale.below[slot[0] + 1] - scale.below[slot[0]]
            detail[0] = log(detail[0] / width) - log(frame.unit) if width else log(detail[0])
        return False

    distance = position - edges[scale.size] if side else edges[0] - position
    width = frame.tail_width[side]
    if scale.tail_mass[side]:
        steps = fmin(distance / width, TAIL_SLOTS - 1)
        slot[0] = scale.size + <int64_t> steps if side else -1 - <int64_t> steps
        if for_cdf:
            steps -= floor(steps)
            detail[0] = (steps if side else 1 - steps) + frame.is_grid / 2 / width
            detail[0] = fmin(detail[0], 1) if fabs(position) < 1e300 else side
            return False
        if steps < TAIL_SLOTS - 1:
            detail[0] = log(mass_between(scale, slot[0], slot[0] + 1) / width) - log(frame.unit)
            return False
    detail[0] = (
        log(3 * frame.tail_mass[side] / frame.tail_scale[side]) - log(frame.unit)
        - 4 * log1p(fmin(distance / frame.tail_scale[side], 1e308))
    )
    return not scale.tail_mass[side]
