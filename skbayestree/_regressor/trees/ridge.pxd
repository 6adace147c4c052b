"""A Bayesian line: ridge regression with a normal-inverse-gamma prior, and its evidence.

y = a + b.x + noise of variance v, on columns that are centred and scaled within the cell.
a ~ N(0, v / LEVEL_ROWS), b ~ N(0, v / strength), and v is the parent's, worth PRIOR_ROWS rows.
"""

from libc.math cimport INFINITY, lgamma, log, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memset

from .vector_sums cimport add_products
from ..._tree.bits cimport prefetch


cdef extern from *:
    """
    #define SKBT_PRIOR_ROWS 4.0
    #define SKBT_LEVEL_ROWS 1.0
    #define SKBT_LEAST_VARIANCE 1e-13
    """
    const double PRIOR_ROWS "SKBT_PRIOR_ROWS"
    const double LEVEL_ROWS "SKBT_LEVEL_ROWS"
    const double LEAST_VARIANCE "SKBT_LEAST_VARIANCE"  # that of rounding to float32


cdef enum:
    BLOCK_ROWS = 16  # whose products are added in one call
    PREFETCHED_LINES = 4
    CACHE_LINE = 16  # in single floats


cdef struct Ridge:
    # Matrices are lower triangles, row by row. The target is their last row.
    int size
    double count
    double prior_variance
    double level
    double level_squares  # what the level alone leaves over
    double* means
    double* scales
    double* moments
    double* factor
    double* scratch
    # Room for `collect`: two blocks of rows and a square, of the width that `padded_width` gives.
    double* blocks
    bint has_wide_vectors


cdef struct Fit:
    int size  # the number of leading columns in use
    double strength
    double squares  # penalised, and with the prior's
    double score  # the part of the log evidence that depends on the slopes


cdef inline int at(int row, int column) noexcept nogil:
    return row * (row + 1) // 2 + column


cdef inline int padded_width(int size) noexcept nogil:
    """Make room for the columns, the target and a one, in whole vectors."""
    return (size + 5) // 4 * 4


cdef inline void prefetch_row(const float* row, int n_columns) noexcept nogil:
    cdef Py_ssize_t line
    for line in range(min((n_columns - 1) // CACHE_LINE + 1, PREFETCHED_LINES)):
        prefetch(row + line * CACHE_LINE)
    prefetch(row + n_columns - 1)


cdef inline void collect(
    Ridge* ridge, const float* table, int n_columns, const int32_t* columns,
    const int32_t* rows, const float* weights, const float* targets, Py_ssize_t n,
) noexcept nogil:
    """Sum the moments around the first row, and then centre and scale them."""
    cdef int k = ridge.size
    cdef int width = padded_width(k)
    cdef double* plain = ridge.blocks
    cdef double* weighted = plain + BLOCK_ROWS * width
    cdef double* products = weighted + BLOCK_ROWS * width
    cdef double* origin = ridge.means
    cdef double* x
    cdef const float* row = table + <Py_ssize_t> rows[0] * n_columns
    cdef double weight
    cdef Py_ssize_t start = 0
    cdef Py_ssize_t a, i, coming
    cdef int n_rows
    for a in range(k):
        origin[a] = row[columns[a]]
    origin[k] = targets[0]
    memset(products, 0, width * width * sizeof(double))
    while start < n:
        n_rows = min(n - start, BLOCK_ROWS)
        for i in range(n_rows):
            coming = min(start + BLOCK_ROWS + i, n - 1)
            prefetch_row(table + <Py_ssize_t> rows[coming] * n_columns, n_columns)
            row = table + <Py_ssize_t> rows[start + i] * n_columns
            x = plain + i * width
            for a in range(k):
                x[a] = row[columns[a]] - origin[a]
            x[k] = targets[start + i] - origin[k]
            x[k + 1] = 1
        for i in range(n_rows):
            weight = weights[start + i]
            for a in range(i * width, (i + 1) * width, 2):
                weighted[a] = weight * plain[a]
                weighted[a + 1] = weight * plain[a + 1]
        add_products(ridge.has_wide_vectors, weighted, plain, n_rows, k + 2, width, products)
        start += n_rows
    standardise(ridge, products, width)


cdef inline void standardise(Ridge* ridge, const double* products, int width) noexcept nogil:
    """Centre and scale the sums of products around an origin, which `means` holds until then."""
    cdef int k = ridge.size
    cdef const double* sums = products + (k + 1) * width
    cdef double count = sums[k + 1]
    cdef double* offsets = ridge.scratch
    cdef const double* line
    cdef double spread
    cdef int a, b
    for a in range(k + 1):
        offsets[a] = sums[a] / count
        ridge.means[a] += offsets[a]
        line = products + a * width
        spread = line[a] / count - offsets[a] * offsets[a]
        ridge.scales[a] = 1 if a == k else 1 / sqrt(spread) if spread > 1e-12 else 0
        for b in range(a + 1):
            ridge.moments[at(a, b)] = (
                (line[b] - count * offsets[a] * offsets[b]) * ridge.scales[a] * ridge.scales[b]
            )
    ridge.count = count
    ridge.level = ridge.means[k] * count / (count + LEVEL_ROWS)
    ridge.level_squares = (
        max(ridge.moments[at(k, k)], 0) + LEVEL_ROWS * ridge.level * ridge.means[k]
    )


cdef inline Fit flat_fit(const Ridge* ridge) noexcept nogil:
    cdef Fit fit
    fit.size = 0
    fit.strength = INFINITY
    fit.squares = PRIOR_ROWS * ridge.prior_variance + ridge.level_squares
    fit.score = -(PRIOR_ROWS + ridge.count) / 2 * log(fit.squares)
    return fit


cdef inline void factorise(Ridge* ridge, double strength) noexcept nogil:
    """L D L' of the moments plus the ridge. The diagonal receives 1 / D."""
    cdef int a, b, c
    cdef double* scaled = ridge.scratch
    cdef double* line
    cdef const double* other
    cdef double total, pivot
    for a in range(ridge.size + 1):
        line = ridge.factor + at(a, 0)
        pivot = ridge.moments[at(a, a)] + strength
        other = ridge.factor
        for b in range(a):
            total = ridge.moments[at(a, b)]
            for c in range(b):
                total -= scaled[c] * other[c]
            scaled[b] = total
            line[b] = total * other[b]
            pivot -= total * line[b]
            other += b + 1
        line[a] = 1 / max(pivot, strength)


cdef inline Fit sloped_fit(Ridge* ridge, double strength, const double* costs) noexcept nogil:
    """Fit all columns or, given a cost in nats for each number of them, the best leading ones."""
    cdef Fit fit, best
    cdef const double* last = ridge.factor + at(ridge.size, 0)
    cdef double left = ridge.level_squares
    cdef double shrinkage = 1
    cdef double log_shrinkage = 0
    cdef double inverse
    cdef int a
    factorise(ridge, strength)
    fit.strength = best.strength = strength
    best.size = 0
    best.squares = INFINITY
    best.score = -INFINITY
    for a in range(ridge.size):
        inverse = ridge.factor[at(a, a)]
        left -= last[a] * last[a] / inverse
        shrinkage *= strength * inverse
        if costs or a == ridge.size - 1:
            log_shrinkage = log_shrinkage + log(shrinkage)
            shrinkage = 1
            fit.size = a + 1
            fit.squares = PRIOR_ROWS * ridge.prior_variance + max(left, 0)
            fit.score = (log_shrinkage - (PRIOR_ROWS + ridge.count) * log(fit.squares)) / 2
            fit.score -= costs[a] if costs else 0
            if fit.score > best.score:
                best = fit
    return best


cdef inline double solve(Ridge* ridge, const Fit* fit, float* slopes) noexcept nogil:
    """Write the posterior mean's slopes on the table's scale, and return its intercept."""
    cdef double* solution = ridge.scratch
    cdef double intercept = ridge.level
    cdef int a, b
    if fit.size:
        factorise(ridge, fit.strength)
    for a in range(ridge.size - 1, -1, -1):
        slopes[a] = 0
        if a < fit.size:
            solution[a] = ridge.factor[at(ridge.size, a)]
            for b in range(a + 1, fit.size):
                solution[a] -= ridge.factor[at(b, a)] * solution[b]
            slopes[a] = solution[a] * ridge.scales[a]
            intercept -= slopes[a] * ridge.means[a]
    return intercept


cdef inline double variance_of(const Ridge* ridge, const Fit* fit) noexcept nogil:
    return max(fit.squares / (PRIOR_ROWS + ridge.count), LEAST_VARIANCE)


cdef inline double log_evidence_of(const Ridge* ridge, const Fit* fit) noexcept nogil:
    return (
        fit.score + lgamma((PRIOR_ROWS + ridge.count) / 2) - lgamma(PRIOR_ROWS / 2)
        + PRIOR_ROWS / 2 * log(PRIOR_ROWS * ridge.prior_variance)
        - log(1 + ridge.count / LEVEL_ROWS) / 2 - ridge.count * 0.57236494292470008707
    )
