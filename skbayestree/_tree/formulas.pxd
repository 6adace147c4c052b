"""The paper's formulas for one cell, in its symbols: s, u, w, p, g, and r = s / w(n, 0).

Equation numbers are those of M. Hutter, "Fast Non-Parametric Bayesian Inference on Infinite Trees",
IDSIA-24-04, 2004. The paper has s = u = 1/2 and alpha = 1, and here they are parameters.
"""

from libc.math cimport INFINITY, expm1, fabs, lgamma, log, log1p

from .wide cimport Wide, from_log, over, plus, times, to_double, wide


cdef enum:
    TABLE_COUNTS = 32
    TABLE_LEVELS = 65
    RATIO_COUNTS = 128


cdef struct Run:
    # Levels at which all rows stay together turn p into stop + through * p.
    Wide stop
    Wide through


cdef struct Priors:
    double s
    double u
    double alpha
    double max_depth
    double log_split_scale
    double alpha_remainder
    double sure_count  # from which on rows that stay together make a split certain, to rounding
    double run_ratio[RATIO_COUNTS]
    double split[TABLE_COUNTS][TABLE_COUNTS]
    double run[TABLE_COUNTS][TABLE_LEVELS][2]


cdef inline double stirling_remainder(double x) noexcept nogil:
    if x < 16:
        return lgamma(x) - (x - 0.5) * log(x) + x - 0.91893853320467274178
    cdef double y = 1 / (x * x)
    return (1. / 12 - y * (1. / 360 - y * (1. / 1260 - y * (1. / 1680 - y / 1188)))) / x


cdef inline double log_scaled_beta(const Priors* priors, double x, double y) noexcept nogil:
    """ln(2^(x + y) B(x, y)) plus a constant, with no large terms left to cancel."""
    if x < y:
        x, y = y, x
    cdef double total = x + y
    cdef double tilt = (x - y) / total
    return (
        (x - 0.5) * log1p(tilt)
        + (y - 0.5) * (log1p(-tilt) if tilt < 0.5 else log(2 * y / total))
        - 0.5 * log(total)
        + stirling_remainder(x)
        + (priors.alpha_remainder if y == priors.alpha else stirling_remainder(y))
        - stirling_remainder(total)
    )


cdef inline void set_priors(
    Priors* priors, double s, double alpha, double max_depth
) noexcept nogil:
    cdef int n, other, levels
    cdef double r = s
    priors.s = s
    priors.u = 1 - s
    priors.alpha = alpha
    priors.max_depth = max_depth
    priors.alpha_remainder = stirling_remainder(alpha)
    priors.log_split_scale = log(s) - log_scaled_beta(priors, alpha, alpha)
    for n in range(TABLE_COUNTS):
        priors.split[n][0] = r
        for other in range(1, TABLE_COUNTS):
            priors.split[n][other] = priors.split[n][other - 1] * gain(priors, other - 1, n)
        priors.run[n][0][0] = 0
        priors.run[n][0][1] = 1
        for levels in range(1, TABLE_LEVELS):
            priors.run[n][levels][0] = priors.u + r * priors.run[n][levels - 1][0]
            priors.run[n][levels][1] = r * priors.run[n][levels - 1][1]
        r *= gain(priors, n, 0)
    priors.run_ratio[0] = s
    for n in range(1, RATIO_COUNTS):
        priors.run_ratio[n] = priors.run_ratio[n - 1] * gain(priors, n - 1, 0)
    # Not splitting has a share of at most 1 / r, and the other share is scaled by at least a gain.
    priors.sure_count = 8
    while (
        priors.sure_count < 1e300
        and log_split_weight(priors, priors.sure_count - 1, 0)
        + log(gain(priors, 0, priors.sure_count)) < 40
    ):
        priors.sure_count *= 1.125 if priors.sure_count < 1000 else 16


cdef inline bint tabulated(double n) noexcept nogil:
    return 0 <= n < TABLE_COUNTS and n == <int> n


cdef inline double gain(const Priors* priors, double n_half, double other) noexcept nogil:
    """The factor by which one more row, in the half that holds `n_half`, raises 1 / w."""
    return 2 * (n_half + priors.alpha) / (n_half + other + 2 * priors.alpha)


cdef inline Wide gain_of(
    const Priors* priors, double n_half, double other, double change
) noexcept nogil:
    """The same for any number of rows added or, if negative, removed."""
    if change == 1:
        return wide(gain(priors, n_half, other))
    if change == -1:
        return wide(1 / gain(priors, max(n_half - 1, 0), other))
    if change == 2:
        return wide(gain(priors, n_half, other) * gain(priors, n_half + 1, other))
    return from_log(
        log_split_weight(priors, max(n_half + change, 0), other)
        - log_split_weight(priors, n_half, other)
    )


cdef inline double log_split_weight(const Priors* priors, double n0, double n1) noexcept nogil:
    """ln(s / w(n0, n1)), with the weight w of equation (9)."""
    return priors.log_split_scale + log_scaled_beta(priors, n0 + priors.alpha, n1 + priors.alpha)


cdef inline Wide branch_evidence(
    const Priors* priors, double n0, double n1, Wide p0, Wide p1
) noexcept nogil:
    """p = u + s p0 p1 / w, the evidence recursion of equation (9)."""
    cdef Wide weight
    if tabulated(n0) and tabulated(n1):
        weight = wide(priors.split[<int> n0][<int> n1])
    else:
        weight = from_log(log_split_weight(priors, n0, n1))
    return plus(wide(priors.u), times(weight, times(p0, p1)))


cdef inline double log_run_ratio(const Priors* priors, double n) noexcept nogil:
    """ln r."""
    return log(priors.split[<int> n][0]) if tabulated(n) else log_split_weight(priors, n, 0)


cdef inline Run geometric_run(const Priors* priors, double log_r, double levels) noexcept nogil:
    """Equation (9) on k levels with one half empty: stop = u (1 - r^k) / (1 - r), through = r^k."""
    cdef Run result
    cdef double size = fabs(log_r)
    cdef double terms = levels
    if size > 40:
        terms = min(levels, 1)
    elif size > 0:
        terms = expm1(-levels * size) / expm1(-size)
    result.through = from_log(levels * log_r)
    result.stop = wide(priors.u * terms)
    if log_r > 0 and levels > 1:
        result.stop = times(result.stop, from_log((levels - 1) * log_r))
    return result


cdef inline Run run(const Priors* priors, double n, double levels) noexcept nogil:
    cdef Run result
    cdef const double* entry
    if levels < TABLE_LEVELS and tabulated(n):
        entry = priors.run[<int> n][<int> levels]
        if 1e-100 < entry[1] < 1e90:
            result.stop.value = entry[0]
            result.stop.shift = 0
            result.through.value = entry[1]
            result.through.shift = 0
            return result
    return geometric_run(priors, log_run_ratio(priors, n), levels)


cdef inline Wide run_evidence(
    const Priors* priors, double n, double levels, Wide below
) noexcept nogil:
    """p at the top of levels at which all n rows stay together."""
    if levels <= 0 or n == 1 and below.value == 1 and below.shift == 0:
        return below
    cdef Run crossing = run(priors, n, levels)
    return plus(crossing.stop, times(crossing.through, below))


cdef inline bint diverges(const Priors* priors, double n) noexcept nogil:
    """Whether n identical endless keys have infinite evidence: r >= 1, up to rounding."""
    return priors.max_depth == INFINITY and n > 1 and log_run_ratio(priors, n) > -1e-12


cdef inline Wide tie_evidence(const Priors* priors, double n, double depth) noexcept nogil:
    """p of n identical endless keys beyond their stored bits, where a divergent limit stops."""
    if n == 1 or n <= 0 or diverges(priors, n):
        return wide(1)
    if priors.max_depth == INFINITY:
        return wide(priors.u / -expm1(log_run_ratio(priors, n)))
    return run_evidence(priors, n, priors.max_depth - depth, wide(1))


cdef inline double split_posterior(const Priors* priors, Wide evidence) noexcept nogil:
    """g = 1 - u / p, the posterior probability of a split, of equation (12)."""
    return max(1 - to_double(over(wide(priors.u), evidence)), 0)
