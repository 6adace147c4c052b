"""The code of a value and the value of a code, on any kind of axis."""

from libc.math cimport fabs, log
from libc.stdint cimport uint64_t

from ..._tree.wide cimport Wide, scaled, wide
from .axis cimport BIT, BOX, GRID, Axis, Code, ones_after
from .continuous cimport box_code, continuous_value, unbounded_code
from .grid cimport code_step, grid_code, grid_value, step_edge


cdef inline Code value_code(const Axis* axis, double x) noexcept nogil:
    """The code of a value within the support."""
    cdef Code code
    if axis.kind == BOX:
        return box_code(axis, x)
    if axis.kind > BOX:
        return unbounded_code(axis, x)
    if axis.kind == GRID:
        return grid_code(axis, x)
    code.bits = <uint64_t> (x > axis.centre) << 63
    code.length = 1
    code.density = wide(0.5)
    if x * (1 - x) != 0 and axis.high - axis.low < 2:  # A bound cuts a cell short.
        code.density = wide(0.5 / max(axis.high - 0.5 if code.bits else 0.5 - axis.low, 1e-16))
    return code


cdef inline Wide reserve_density(double reserve, double x, double edge, double unit) noexcept nogil:
    """A tail beyond the edge of the support, with a mass of reserve / 2."""
    return scaled(reserve / 8, 2 * (log(unit) - log(0.5 * unit + fabs(0.5 * x - 0.5 * edge))))


cdef inline Code code_of(const Axis* axis, double x, double reserve, bint* outside) noexcept nogil:
    """The code of any value. One that the axis cannot hold gets the nearest code."""
    cdef Code code
    cdef double edge
    if axis.low <= x <= axis.high:
        code = value_code(axis, x)
    elif x == x:
        edge = axis.low if x < axis.low else axis.high
        code = value_code(axis, edge)
        code.density = reserve_density(reserve, x, edge, axis.scale)
        outside[0] = True
    else:
        code.bits = <uint64_t> 1 << 63
        code.length = 1
        code.density = wide(0.5 * axis.scale)
        return code
    if axis.has_missing:
        code.bits >>= 1
        code.length = min(code.length + 1, 64)
        code.density.value *= 0.5
    return code


cdef inline double value_of(const Axis* axis, uint64_t bits) noexcept nogil:
    """The grid value, or the middle of the smallest cell, that starts with these bits."""
    if axis.kind == BIT:
        return bits >> 63
    if axis.kind == GRID:
        return min(max(grid_value(axis, code_step(axis, bits)), axis.low), axis.high)
    return continuous_value(axis, (bits + 0.5) * 2. ** -64, (~bits + 0.5) * 2. ** -64)


cdef inline double edge_of(const Axis* axis, uint64_t bits, int length, int side) noexcept nogil:
    """The lower or upper edge of the cell with this prefix."""
    if side:
        bits |= ones_after(length)
    if axis.kind == BIT:
        return 0.5 if <int> (bits >> 63) != side else axis.high if side else axis.low
    if axis.kind == GRID:
        return step_edge(axis, code_step(axis, bits), side)
    return continuous_value(
        axis, (<double> bits + side) * 2. ** -64, (<double> ~bits + (1 - side)) * 2. ** -64
    )
