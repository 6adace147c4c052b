"""Student's t with an even number of degrees of freedom, for which all integrals are sums."""

from libc.math cimport fabs, log, sqrt


cdef struct Student:
    int half  # of the degrees of freedom, at least 2
    double peak


cdef inline Student student(int dof) noexcept nogil:
    cdef Student student_t
    cdef int j
    student_t.half = dof // 2
    student_t.peak = 0.5 / sqrt(dof)
    for j in range(1, student_t.half):
        student_t.peak *= (j + 0.5) / j
    return student_t


cdef inline double density(Student student_t, double t) noexcept nogil:
    cdef double x = 1 / (1 + t * t / (2 * student_t.half))
    cdef double result = student_t.peak * sqrt(x)
    cdef int power = student_t.half
    while power:
        if power & 1:
            result *= x
        x *= x
        power >>= 1
    return result


cdef inline double log_density(Student student_t, double t) noexcept nogil:
    cdef double size = max(fabs(t), 1)
    return log(student_t.peak) - (student_t.half + 0.5) * (
        2 * log(size) + log(1 / size / size + (t / size) ** 2 / (2 * student_t.half))
    )


cdef inline double beyond(Student student_t, double t) noexcept nogil:
    """The mass above |t|, to full precision however small it is."""
    cdef double term = 1
    cdef double total = 1
    cdef double x
    cdef int j
    t = fabs(t)
    if t > 1e150:
        return 0
    x = 1 / (1 + t * t / (2 * student_t.half))
    for j in range(1, student_t.half):
        term *= x * (1 - 0.5 / j)
        total += term
    total = 0.5 - 0.5 * total * t * sqrt(x / (2 * student_t.half))
    if total > 1e-5:
        return total
    term = 1
    total = 1
    j = student_t.half
    while term > 1e-17:
        term *= x * (j + 0.5) / (j + 1)
        total += term
        j += 1
    return total * t * density(student_t, t) / (2 * student_t.half)


cdef inline double between(
    double low, double high, double low_tail, double high_tail
) noexcept nogil:
    """The mass of an interval, given `beyond` of its ends."""
    if low >= 0:
        return max(low_tail - high_tail, 0)
    return max(high_tail - low_tail, 0) if high <= 0 else 1 - low_tail - high_tail


cdef inline double first_moment_above(Student student_t, double t) noexcept nogil:
    if fabs(t) > 1e150:
        return 0
    return (2 * student_t.half + t * t) * density(student_t, t) / (2 * student_t.half - 1)
