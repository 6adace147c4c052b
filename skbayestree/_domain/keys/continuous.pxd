"""Continuous axes: a map from values to t in [0, 1), whose binary digits are the code."""

from libc.math cimport M_LN2, fabs, log, sqrt
from libc.stdint cimport int64_t, uint64_t

from ..._tree.wide cimport scaled, wide
from .axis cimport ABOVE, BOX, REAL, Axis, Code


cdef inline uint64_t tail_code(double tail, bint upper) noexcept nogil:
    """The code of t = tail or 1 - tail. Working from the nearer end keeps the digits."""
    cdef uint64_t bits = <int64_t> min(tail * 18446744073709551616., 9223372036854774784.)
    return bits ^ -(<uint64_t> upper)


cdef inline Code box_code(const Axis* axis, double x) noexcept nogil:
    cdef Code code
    cdef double t = (0.5 * x - 0.5 * axis.low) / axis.scale
    cdef double stretch
    code.length = 64
    code.density = wide(0.5)
    if axis.centre != 1:
        stretch = 1 / (t + axis.centre * (1 - t))
        t *= stretch
        code.density = wide(0.5 * axis.centre * stretch * stretch)
    # Two signed conversions are exact and, unlike one unsigned, need no branch.
    t = min(t, 1.) * 4294967296.
    cdef int64_t top = min(<int64_t> t, 0xFFFFFFFFLL)
    code.bits = <uint64_t> top << 32 | min(<int64_t> ((t - top) * 4294967296.), 0xFFFFFFFFLL)
    return code


cdef inline Code unbounded_code(const Axis* axis, double x) noexcept nogil:
    """z = (2t - 1) / (t (1 - t)) on the real line, and 1 + z = 1 / (1 - t) on a half-line."""
    cdef Code code
    cdef double z = fabs(x - axis.centre) / axis.scale
    cdef double tail, product
    cdef bint upper = x >= axis.centre if axis.kind == REAL else (z >= 1) == (axis.kind == ABOVE)
    code.length = 64
    if z > 1e40:  # Both maps have the tail 1 / z^2, and z itself may have overflowed.
        tail = 0
        code.density = scaled(
            1, -2 * (log(fabs(0.5 * x - 0.5 * axis.centre)) + M_LN2 - log(axis.scale))
        )
    elif axis.kind == REAL:
        tail = 2 / (2 + z + sqrt(z * z + 4))
        product = tail * (1 - tail)
        code.density = wide(product * product / (1 - 2 * product))
    else:
        tail = min(z, 1.) / (1 + z)
        code.density = wide(1 / ((1 + z) * (1 + z)))
    code.bits = tail_code(tail, upper)
    return code


cdef inline double continuous_value(const Axis* axis, double t, double rest) noexcept nogil:
    """The value at t. Rest is 1 - t, passed so that it keeps its digits."""
    cdef double x
    if t <= 0 or rest <= 0:
        return axis.low if t <= 0 else axis.high
    if axis.kind == BOX:
        t = axis.centre * t / (rest + axis.centre * t) if axis.centre != 1 else t
        x = axis.low + axis.scale * t + axis.scale * t
    elif axis.kind == REAL:
        x = axis.centre + axis.scale * ((t - rest) / (t * rest))
    else:
        x = axis.centre + axis.scale * (t / rest if axis.kind == ABOVE else -rest / t)
    return min(max(x, axis.low), axis.high)
