"""Non-negative numbers of any size, which need logarithms only beyond 1e-100 and 1e100."""

from libc.math cimport exp, fabs, log


cdef struct Wide:  # value * exp(shift)
    double value
    double shift


cdef inline Wide scaled(double value, double shift) noexcept nogil:
    cdef Wide result
    result.value = value
    result.shift = shift
    if not 1e-100 < value < 1e100 and value != 0:
        result.value = 1
        result.shift = shift + log(value)
    return result


cdef inline Wide wide(double value) noexcept nogil:
    return scaled(value, 0)


cdef inline Wide from_log(double logarithm) noexcept nogil:
    return wide(exp(logarithm)) if fabs(logarithm) < 200 else scaled(1, logarithm)


cdef inline double to_log(Wide x) noexcept nogil:
    return log(x.value) + x.shift


cdef inline double to_double(Wide x) noexcept nogil:
    if x.shift == 0:
        return x.value
    return 0 if x.shift < -1000 else x.value * exp(x.shift)


cdef inline Wide times(Wide x, Wide y) noexcept nogil:
    return scaled(x.value * y.value, x.shift + y.shift)


cdef inline Wide over(Wide x, Wide y) noexcept nogil:
    return scaled(x.value / y.value, x.shift - y.shift)


cdef inline Wide plus(Wide x, Wide y) noexcept nogil:
    if x.shift == y.shift:
        return scaled(x.value + y.value, x.shift)
    if x.shift < y.shift:
        x, y = y, x
    if x.value == 0:
        return y
    if y.shift - x.shift < -510:
        return x
    return scaled(x.value + y.value * exp(y.shift - x.shift), x.shift)


cdef inline double pack(Wide evidence) noexcept nogil:
    """An evidence in one double: itself, or minus its logarithm if it is huge."""
    if evidence.shift == 0:
        return evidence.value
    cdef double logarithm = to_log(evidence)
    return -logarithm if logarithm > 200 else exp(logarithm)


cdef inline Wide unpack(double packed) noexcept nogil:
    cdef Wide result
    result.value = packed if packed > 0 else 1
    result.shift = 0 if packed > 0 else -packed
    return result
