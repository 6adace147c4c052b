"""Cells, given as the first bits of keys, back to columns and values."""

import numpy as np

from libc.math cimport NAN
from libc.stdint cimport int32_t, uint8_t, uint64_t

from ..._tree.bits cimport bit_at, check_interrupt
from .axis cimport Axis, ones_after
from .codes cimport edge_of, value_of
from .layout cimport Layout
from .states cimport fewest_bits_left, next_state, next_turn


cdef class Decoder:
    """Deals the bits of one cell after another out to the axes."""

    cdef Layout layout
    cdef const uint64_t[:, ::1] words
    cdef const int32_t[::1] depths
    cdef uint64_t[::1] prefixes
    cdef uint8_t[::1] lengths
    cdef int32_t[::1] states
    cdef Py_ssize_t work

    def __init__(self, Layout layout, words, depths):
        self.layout = layout
        self.words = words
        self.depths = np.minimum(depths, 64 * self.words.shape[1]).astype(np.int32)
        if self.depths.shape[0] != self.words.shape[0]:
            raise ValueError("Keys and depths do not match.")
        self.prefixes = np.empty(layout.axes.shape[0], np.uint64)
        self.lengths = np.empty(layout.axes.shape[0], np.uint8)
        self.states = np.empty(layout.axes.shape[0], np.int32)

    cdef int read(self, Py_ssize_t cell) except -2 nogil:
        """Read a cell, and return the axis that splits it, or -1."""
        cdef Py_ssize_t n_turns = self.layout.cycle.shape[0]
        cdef Py_ssize_t axis, level, turn
        cdef uint64_t bit
        check_interrupt(&self.work, self.states.shape[0] + self.depths[cell])
        for axis in range(self.states.shape[0]):
            self.prefixes[axis] = self.lengths[axis] = 0
            self.states[axis] = self.layout.first_states[axis]
        turn = next_turn(&self.layout.cycle[0], n_turns, &self.states[0], 0)
        for level in range(self.depths[cell]):
            if turn < 0:
                break
            axis = self.layout.cycle[turn]
            bit = bit_at(&self.words[cell, 0], level)
            self.prefixes[axis] |= bit << (63 - self.lengths[axis])
            self.lengths[axis] += 1
            self.states[axis] = next_state(&self.layout.axes[axis], self.states[axis], bit)
            turn = next_turn(&self.layout.cycle[0], n_turns, &self.states[0], turn + 1)
        return self.layout.cycle[turn] if turn >= 0 else -1

    def splitting_axes(self):
        """The axis that splits each cell, or -1 where the key has ended."""
        result = np.empty(self.depths.shape[0], np.int32)
        cdef int32_t[::1] axes = result
        cdef Py_ssize_t cell
        with nogil:
            for cell in range(axes.shape[0]):
                axes[cell] = self.read(cell)
        return result

    def boxes(self):
        """The lower and upper corners. The cell of missing values has NaN for both."""
        result = np.empty((2, self.depths.shape[0], self.states.shape[0]))
        cdef double[:, :, ::1] corners = result
        cdef Py_ssize_t cell, column
        cdef const Axis* axis
        cdef int side
        with nogil:
            for cell in range(corners.shape[1]):
                self.read(cell)
                for column in range(corners.shape[2]):
                    axis = &self.layout.axes[column]
                    for side in range(2):
                        corners[side, cell, column] = (
                            NAN if axis.has_missing and self.prefixes[column] >> 63 else edge_of(
                                axis, self.prefixes[column] << axis.has_missing,
                                max(self.lengths[column] - axis.has_missing, 0), side,
                            )
                        )
        return result[0], result[1]

    def points(self, const uint64_t[:, ::1] noise):
        """A point of each cell, whose codes go on with the bits of the noise."""
        result = np.empty((self.depths.shape[0], self.states.shape[0]))
        cdef double[:, ::1] points = result
        cdef Py_ssize_t cell, column
        with nogil:
            for cell in range(points.shape[0]):
                self.read(cell)
                for column in range(points.shape[1]):
                    points[cell, column] = value_of(
                        &self.layout.axes[column],
                        self.prefixes[column]
                        | noise[cell, column] & ones_after(self.lengths[column]),
                    )
        return result


def root_shape(Layout layout):
    """The shape of the whole tree: (fewest levels left, next turn, the state of each axis).

    A turn of -1 marks a complete tree, whose states no longer matter.
    """
    shape = np.concatenate([[0, 0], layout.first_states]).astype(np.int32)
    cdef int32_t[::1] fields = shape
    settle(layout, &fields[0])
    return shape[None, :2] if shape[1] < 0 else shape[None]


def child_shapes(Layout layout, const int32_t[:, ::1] shapes, halves):
    """The shape of one half of each cell."""
    cdef const Py_ssize_t[::1] bits = np.ascontiguousarray(halves, np.intp)
    result = np.array(shapes)
    cdef int32_t[:, ::1] children = result
    cdef Py_ssize_t cell, axis
    with nogil:
        for cell in range(shapes.shape[0]):
            if shapes[cell, 1] < 0:
                children[cell, 0] -= 1
                continue
            axis = layout.cycle[shapes[cell, 1]]
            children[cell, 2 + axis] = next_state(
                &layout.axes[axis], shapes[cell, 2 + axis], bits[cell]
            )
            children[cell, 1] += 1
            settle(layout, &children[cell, 0])
    return result


cdef void settle(Layout layout, int32_t* shape) noexcept nogil:
    """Fill in a shape's first fields from its states, in one form for equal trees."""
    cdef Py_ssize_t axis
    cdef bint complete = True
    shape[0] = 0
    for axis in range(layout.axes.shape[0]):
        shape[0] += fewest_bits_left(&layout.axes[axis], shape[2 + axis])
        complete = complete and shape[2 + axis] >= 0
    if complete or layout.endless:
        shape[1] = -1
        for axis in range(layout.axes.shape[0]):
            shape[2 + axis] = 0
    else:
        shape[1] = next_turn(&layout.cycle[0], layout.cycle.shape[0], shape + 2, shape[1])
