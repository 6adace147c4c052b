"""What both kinds of conditional tree share: a cell's rows, random cuts, and the recursion."""

from libc.math cimport exp, fabs, log1p
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from .vector_sums cimport N_PARTS
from ..._tree.bits cimport uniform


cdef enum:
    MAX_DEPTH = 64
    # A cut is judged on this many of a cell's rows or, up to the largest subsample, on one in so
    # many.
    SUBSAMPLE = 256
    MAX_SUBSAMPLE = 1536
    SAMPLING_RATIO = 3
    NO_CUT = -1


cdef enum ColumnState:
    UNREAD
    CONSTANT
    VARYING


cdef struct GrowthState:
    const float* table  # rows by columns
    int n_columns
    int32_t* rows  # each cell's are in a run
    float* weights  # these three are in the order of `rows`
    float* targets
    float* values  # of the variable that is cut
    int32_t* spare
    float* sampled  # the subsample's values, column after column
    uint8_t* column_states
    uint64_t random
    int n_cuts
    int min_leaf
    int min_split
    int max_depth
    Py_ssize_t work


cdef struct Fork:
    int32_t upper  # or, in a leaf, the number of its histogram
    int32_t cut
    float threshold


cdef struct Subsample:
    Py_ssize_t start
    int size
    int padded_size


cdef inline int below(GrowthState* growth, Py_ssize_t n) noexcept nogil:
    return <int> (uniform(&growth.random) * n)


cdef inline void draw_subsample(
    GrowthState* growth, Subsample* sample, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t most
) noexcept nogil:
    """Rows come in random order and keep it, so any run of them is a fair sample."""
    sample.size = min(stop - start, max((stop - start) // SAMPLING_RATIO, SUBSAMPLE), most)
    sample.start = start + below(growth, stop - start - sample.size + 1)
    sample.padded_size = (sample.size + N_PARTS - 1) // N_PARTS * N_PARTS
    memset(growth.column_states, UNREAD, growth.n_columns)


cdef inline bint varies(const float* values, int size) noexcept nogil:
    cdef int i
    for i in range(1, size):
        if values[i] != values[0]:
            return True
    return False


cdef inline const float* sampled_column(
    GrowthState* growth, const Subsample* sample, int column
) noexcept nogil:
    """Give a column's values in the subsample, or NULL if they are equal. Each is read once."""
    cdef float* values = growth.sampled + column * sample.padded_size
    cdef const float* source = growth.table + column
    cdef const int32_t* rows = growth.rows + sample.start
    cdef Py_ssize_t stride = growth.n_columns
    cdef Py_ssize_t i
    if growth.column_states[column] == UNREAD:
        memset(values + sample.padded_size - N_PARTS, 0, N_PARTS * sizeof(float))
        for i in range(sample.size):
            values[i] = source[rows[i] * stride]
        growth.column_states[column] = VARYING if varies(values, sample.size) else CONSTANT
    return values if growth.column_states[column] == VARYING else NULL


cdef inline float draw_threshold(GrowthState* growth, const float* values, int size) noexcept nogil:
    """Draw a point between two random values that differ, of which there must be some."""
    cdef float one = values[below(growth, size)]
    cdef int other = below(growth, size)
    while values[other] == one:
        other = other + 1 if other + 1 < size else 0
    return one + <float> uniform(&growth.random) * (values[other] - one)


cdef inline bint leaves_enough(
    const GrowthState* growth, const float* values, int size, float threshold
) noexcept nogil:
    cdef int n_upper = 0
    cdef int i
    for i in range(size):
        n_upper += values[i] > threshold
    return min(n_upper, size - n_upper) >= growth.min_leaf


cdef inline int cuts_to_try(const GrowthState* growth, Py_ssize_t n_rows) noexcept nogil:
    """Small cells have few cuts to offer. Large ones are few, and can look at more columns."""
    if n_rows < growth.n_cuts:
        return min(growth.n_cuts, max(n_rows, 2 * growth.n_columns))
    return max(growth.n_cuts, min(2 * growth.n_columns, growth.n_cuts * n_rows // (2 * SUBSAMPLE)))


cdef inline void read_column(
    GrowthState* growth, int column, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(start, stop):
        growth.values[i] = growth.table[<Py_ssize_t> growth.rows[i] * growth.n_columns + column]


cdef inline Py_ssize_t part(
    GrowthState* growth, void* items, float threshold, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Move the 32-bit items of the lower half to the front, in order, and return their end."""
    cdef char* raw = <char*> items
    cdef Py_ssize_t middle = start
    cdef Py_ssize_t n_upper = 0
    cdef Py_ssize_t i
    cdef int32_t item
    cdef int is_upper
    for i in range(start, stop):
        memcpy(&item, raw + 4 * i, 4)
        memcpy(raw + 4 * middle, &item, 4)
        growth.spare[n_upper] = item
        is_upper = growth.values[i] > threshold
        n_upper += is_upper
        middle += 1 - is_upper
    memcpy(raw + 4 * middle, growth.spare, 4 * n_upper)
    return middle


cdef inline Py_ssize_t split_rows(
    GrowthState* growth, float threshold, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    part(growth, growth.weights, threshold, start, stop)
    part(growth, growth.targets, threshold, start, stop)
    return part(growth, growth.rows, threshold, start, stop)


cdef inline double cell_evidence(double whole, double parted, double* split) noexcept nogil:
    """ln(u p_here + s p0 p1) from its terms' logarithms. `split` receives the second's share."""
    cdef double odds = exp(-fabs(whole - parted))
    split[0] = (1 if parted > whole else odds) / (1 + odds)
    return max(whole, parted) + log1p(odds)


cdef class BaseGrower:
    cdef GrowthState growth
    cdef Py_ssize_t n_rows
    cdef tuple arrays
    cdef double[::1] gains
