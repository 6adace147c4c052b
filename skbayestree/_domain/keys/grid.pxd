"""Grid axes: a prefix-free code that ends at one step.

One bit names the side of the centre, a unary number names a block of steps on that side, and
the last bits name a step in the block. Blocks hold a power of two of steps, so no comb arises.
"""

from libc.math cimport fabs, floor, log, rint
from libc.stdint cimport int64_t, uint64_t

from ..._tree.bits cimport floor_log2, leading_zeros
from ..._tree.wide cimport scaled, times, wide
from .axis cimport Axis, Code, ones_after


cdef struct Block:
    int64_t start  # in steps from the centre
    int number
    int bits
    bint last


cdef inline int64_t side_size(const Axis* axis, int side) noexcept nogil:
    """The number of steps on a side, or -1 if it has no end."""
    return axis.n_above if side else axis.n_below


cdef inline bint has_two_sides(const Axis* axis) noexcept nogil:
    return axis.n_below != 0 and axis.n_above != 0


cdef inline Block find_block(const Axis* axis, int side, int number, int64_t offset) noexcept nogil:
    """The block with this number or the one that holds this offset, whichever comes first."""
    cdef Block block
    cdef int64_t rest = side_size(axis, side)
    cdef int n_doublings = min((61 - axis.block_bits) // 2, 52 - axis.block_bits)
    if rest < 0:
        # Blocks double until codes fill a word. The last stands for everything beyond.
        block.number = min(number, n_doublings, floor_log2((offset >> axis.block_bits) + 1))
        block.last = block.number == n_doublings
        block.bits = 0 if block.last else axis.block_bits + block.number
        block.start = ((<int64_t> 1 << block.number) - 1) << axis.block_bits
        return block
    # Each block takes the power of two nearest to half of the rest.
    block.start = block.number = 0
    while True:
        block.bits = floor_log2(rest)
        block.last = rest == <int64_t> 1 << block.bits
        if not block.last and 2 * rest < <int64_t> 3 << block.bits:
            block.bits -= 1
        if block.last or block.number == number or (offset - block.start) >> block.bits == 0:
            return block
        block.start += <int64_t> 1 << block.bits
        rest -= <int64_t> 1 << block.bits
        block.number += 1


cdef inline Block numbered_block(const Axis* axis, int side, int number) noexcept nogil:
    return find_block(axis, side, number, <int64_t> 1 << 62)


cdef inline double grid_position(const Axis* axis, double x) noexcept nogil:
    return (x - axis.centre) / axis.scale - axis.first


cdef inline double grid_value(const Axis* axis, double position) noexcept nogil:
    # Dividing by 10 gives the same float as the literal 0.3; multiplying by 0.1 does not.
    cdef double per_unit = rint(1 / axis.scale)
    if per_unit > 1 and 1 / per_unit == axis.scale:
        return axis.centre + (position + axis.first) / per_unit
    return axis.centre + (position + axis.first) * axis.scale


cdef inline int64_t clamp_step(const Axis* axis, double position) noexcept nogil:
    cdef int64_t step = <int64_t> floor(min(max(position, -4e18), 4e18))
    if axis.n_above >= 0:
        step = min(step, axis.n_above - 1)
    return max(step, -axis.n_below) if axis.n_below >= 0 else step


cdef inline Code step_code(const Axis* axis, int64_t step) noexcept nogil:
    cdef Code code
    cdef int side = step >= 0
    cdef int64_t offset = step if side else ~step
    cdef Block block = find_block(axis, side, 64, offset)
    code.length = has_two_sides(axis) + block.number
    code.bits = ~ones_after(code.length)
    code.length += (not block.last) + block.bits
    if block.bits:
        code.bits |= <uint64_t> (offset - block.start) << (64 - code.length)
    if not side:
        code.bits ^= ~ones_after(code.length)
    code.density = wide(1 / <double> (<uint64_t> 1 << code.length))
    return code


cdef inline int64_t code_step(const Axis* axis, uint64_t bits) noexcept nogil:
    """The step whose code starts these bits."""
    cdef int side = bits >> 63 if has_two_sides(axis) else axis.n_above != 0
    bits = (bits if side else ~bits) << has_two_sides(axis)
    cdef Block block = numbered_block(axis, side, leading_zeros(~bits | 1))
    cdef int64_t offset = block.start
    if block.bits:
        offset += (bits << (block.number + (not block.last))) >> (64 - block.bits)
    return offset if side else ~offset


cdef inline bint is_outermost(const Axis* axis, int64_t step, int side) noexcept nogil:
    """Whether no step with a code of its own lies beyond this one."""
    cdef int64_t size = side_size(axis, side)
    if size < 0:
        size = numbered_block(axis, side, 64).start + 1
    return step >= size - 1 if side else step <= -size


cdef inline double step_edge(const Axis* axis, int64_t step, int side) noexcept nogil:
    if is_outermost(axis, step, side):
        return axis.high if side else axis.low
    return grid_value(axis, step + side - 0.5)


cdef inline Code grid_code(const Axis* axis, double x) noexcept nogil:
    cdef double position = grid_position(axis, x)
    cdef double extent, width
    cdef int64_t step = clamp_step(axis, position + 0.5)
    cdef Code code = step_code(axis, step)
    cdef int side = step >= 0
    if code.length > 8 and side_size(axis, side) < 0 and is_outermost(axis, step, side):
        # The last block spreads its mass as reach / distance^2.
        extent = numbered_block(axis, side, 64).start
        width = log(fabs(0.5 * x - 0.5 * grid_value(axis, -0.5))) + log(2) - log(axis.scale)
        code.density = times(code.density, scaled(extent, -2 * width))
    elif fabs(position - step) > 1e-9 and (
        axis.n_above >= 0 and step == axis.n_above - 1
        or axis.n_below >= 0 and step == -axis.n_below
    ):
        # A step at a bound ends at the bound. Its grid value alone keeps probability / step.
        width = step_edge(axis, step, 1) - step_edge(axis, step, 0)
        if width > 0:
            code.density = times(code.density, wide(axis.scale / width))
    return code
