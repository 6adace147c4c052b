"""How the codes of a row interleave into its key."""

import numpy as np

from libc.math cimport INFINITY, isfinite, log
from libc.stdint cimport int32_t

from ..._tree.bits cimport LENGTH
from .axis cimport BIT, BOX, GRID, REAL
from .states cimport fewest_bits_left, first_state, value_state

MAX_KEY_BITS = 1 << 21


cdef bint is_sound(const Axis* axis) noexcept nogil:
    return (
        BIT <= axis.kind <= REAL and 0 <= axis.has_missing <= 1
        and isfinite(axis.centre) and 0 < axis.scale < INFINITY and axis.low <= axis.high
        and (axis.kind != BOX or axis.centre > 0 and isfinite(axis.low))
        and (
            axis.kind != GRID
            or 0 <= axis.block_bits <= 44
            and -1 <= min(axis.n_below, axis.n_above)
            and max(axis.n_below, axis.n_above) <= 1LL << 60
            and (axis.n_below != 0 or axis.n_above != 0)
        )
    )


cdef class Layout:
    """Axes, the cycle in which they take turns, and the depth at which keys are cut.

    The slots list every (axis, bit) that a key can hold, in key order. A key passes over the
    slots that lie beyond the end of a code.
    """

    def __init__(self, const Axis[::1] axes, const int32_t[::1] cycle, double max_depth):
        cdef Py_ssize_t n_axes = axes.shape[0]
        cdef Py_ssize_t i
        cdef int32_t[::1] states = np.zeros(n_axes, np.int32)
        cdef int32_t[::1] longest = np.zeros(n_axes, np.int32)
        cdef const Axis* axis
        cdef double usual = 0
        turns = np.bincount(cycle, minlength=n_axes)
        if len(turns) != n_axes or n_axes == 0 or not max_depth >= 0:
            raise ValueError("The axes, order and depth of a domain do not fit together.")
        cdef const Py_ssize_t[::1] n_turns = turns
        self.axes = axes
        self.cycle = cycle
        self.first_states = states
        self.max_depth = max_depth
        self.fixed_length = True
        for i in range(n_axes):
            axis = &axes[i]
            if not is_sound(axis):
                raise ValueError(f"Column {axis.column} spans more than floats can hold. Scale it.")
            self.log_scale += log(axis.scale)
            if n_turns[i]:
                states[i] = first_state(axis)
                usual += axis.has_missing + fewest_bits_left(axis, value_state(axis))
                longest[i] = axis.has_missing + value_state(axis) if value_state(axis) >= 0 else 64
                self.fixed_length = self.fixed_length and states[i] >= 0
                self.endless = self.endless or axis.kind >= BOX
        if min(usual, max_depth) > MAX_KEY_BITS:
            raise ValueError(
                f"These columns need keys of {min(usual, max_depth):,.0f} bits, and the limit is "
                f"{MAX_KEY_BITS:,}. Set max_depth, or name fewer columns in feature_order."
            )
        self.usual_length = <int> min(usual, max_depth)
        self.max_length = <int> min(max_depth, <double> LENGTH)
        self.slot_axis, self.slot_bit = _slots(np.asarray(cycle), turns, np.asarray(longest))


def _slots(cycle, turns, longest):
    # An axis with several turns in the cycle gives its next bit at each.
    by_axis = np.argsort(cycle, kind="stable")
    bit = np.empty_like(by_axis)
    bit[by_axis] = np.arange(len(cycle)) - (np.cumsum(turns) - turns)[cycle[by_axis]]
    rounds = np.arange(longest.max())[:, None].astype(np.int32)
    bits = bit.astype(np.int32) + rounds * turns[cycle].astype(np.int32)
    used = bits < longest[cycle]
    return np.broadcast_to(cycle, bits.shape)[used], bits[used].astype(np.uint8)
