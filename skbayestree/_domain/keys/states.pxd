"""Where a code stands after some bits: the number of bits left, or a negative state if unknown."""

from libc.stdint cimport int32_t

from .axis cimport BIT, GRID, Axis
from .grid cimport Block, has_two_sides, numbered_block


cdef enum:
    AT_MISSING_FLAG = -1
    AT_SIDE = -2
    AT_BLOCK = -3  # minus (2 * the block's number + side)


cdef inline int32_t block_state(const Axis* axis, int side, int number) noexcept nogil:
    cdef Block block = numbered_block(axis, side, number)
    return block.bits if block.last else AT_BLOCK - 2 * number - side


cdef inline int32_t value_state(const Axis* axis) noexcept nogil:
    if axis.kind != GRID:
        return 1 if axis.kind == BIT else 64 - axis.has_missing
    return AT_SIDE if has_two_sides(axis) else block_state(axis, axis.n_above != 0, 0)


cdef inline int32_t first_state(const Axis* axis) noexcept nogil:
    return AT_MISSING_FLAG if axis.has_missing else value_state(axis)


cdef inline int32_t next_state(const Axis* axis, int32_t state, int bit) noexcept nogil:
    if state > 0:
        return state - 1
    if state == AT_MISSING_FLAG:
        return 0 if bit else value_state(axis)
    if state == AT_SIDE:
        return block_state(axis, bit, 0)
    cdef int side = (AT_BLOCK - state) & 1
    cdef int number = (AT_BLOCK - state) >> 1
    if bit == side:
        return block_state(axis, side, number + 1)
    return numbered_block(axis, side, number).bits


cdef inline int32_t fewest_bits_left(const Axis* axis, int32_t state) noexcept nogil:
    """The bits left if the code ends in the nearest block."""
    if state >= 0:
        return state
    if state == AT_SIDE:
        return 1 + min(
            fewest_bits_left(axis, next_state(axis, state, 0)),
            fewest_bits_left(axis, next_state(axis, state, 1)),
        )
    return 1 + next_state(
        axis, state, 1 if state == AT_MISSING_FLAG else (AT_BLOCK - state + 1) & 1
    )


cdef inline Py_ssize_t next_turn(
    const int32_t* cycle, Py_ssize_t size, const int32_t* states, Py_ssize_t turn
) noexcept nogil:
    """The first place in the cycle, from this one on, whose code has not ended, or -1."""
    for _ in range(size):
        if turn >= size:
            turn = 0
        if states[cycle[turn]] != 0:
            return turn
        turn += 1
    return -1
