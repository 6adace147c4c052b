"""Where a cell is cut, and what a cut adds to the evidence.

A column is a row of slots: a body with tabulated base masses, and on each side a tail whose mass
beyond k slots falls as (1 + k / scale)^-3. A cell's cut depends on its seed and never on the rows.
"""

from libc.math cimport fabs, log
from libc.stdint cimport int32_t, int64_t, uint64_t

from ..bits cimport mixed_bits
from ..wide cimport Wide, from_log, wide


cdef extern from *:
    """
    #define SKBT_TAIL_SLOTS (1LL << 52)
    """
    const int64_t TAIL_SLOTS "SKBT_TAIL_SLOTS"


cdef enum:
    N_ALPHAS = 64


cdef struct Scale:
    const double* below  # the body's mass below each of its slots, and below its end
    int64_t size
    double tail_mass[2]
    double tail_scale[2]


cdef struct LatticeParameters:
    const Scale* scales
    const int32_t* order
    int n_columns
    int n_turns
    int max_splits
    double max_level
    double split_prior
    double alphas[N_ALPHAS]  # by level
    uint64_t seed


cdef struct Cell:
    # It fits two registers. Its slots are in a box that is edited on the way down, and back.
    uint64_t seed
    float level  # counts only splits that part the base mass about evenly
    short turn
    short n_splits


cdef struct Cut:
    int column  # -1 if the cell has none
    int next_turn
    int64_t point  # the first slot of the upper half
    double share[2]
    double strength  # of the Beta prior: 2 alpha
    double split_prior
    bint is_free  # of the limit on levels


cdef inline double tail_between(
    const Scale* scale, int side, int64_t near, int64_t far
) noexcept nogil:
    cdef double a = 1 + near / scale.tail_scale[side]
    cdef double b = 1 + far / scale.tail_scale[side]
    if far >= TAIL_SLOTS:
        return scale.tail_mass[side] / (a * a * a)
    # a^-3 - b^-3, with no difference of close numbers.
    return (
        scale.tail_mass[side] * ((far - near) / scale.tail_scale[side])
        * (a * a + a * b + b * b) / (a * a * a * b * b * b)
    )


cdef inline double mass_between(const Scale* scale, int64_t low, int64_t high) noexcept nogil:
    cdef double mass = 0
    cdef int64_t size = scale.size
    if low < size and high > 0:
        mass = scale.below[min(high, size)] - scale.below[max(low, 0)]
    if low < min(high, 0):
        mass += tail_between(scale, 0, max(-high, 0), -low)
    if high > max(low, size):
        mass += tail_between(scale, 1, max(low - size, 0), high - size)
    return mass


cdef inline Cell root_cell(const LatticeParameters* parameters, int64_t* box) noexcept nogil:
    cdef Cell cell
    cdef const Scale* scale
    cdef int column
    for column in range(parameters.n_columns):
        scale = parameters.scales + column
        box[2 * column] = -TAIL_SLOTS if scale.tail_mass[0] else 0
        box[2 * column + 1] = scale.size + (TAIL_SLOTS if scale.tail_mass[1] else 0)
    cell.seed = mixed_bits(parameters.seed)
    cell.level = 0
    cell.turn = 0
    cell.n_splits = 0
    return cell


cdef inline Cell half_of(Cell cell, const Cut* cut, int half) noexcept nogil:
    cell.seed = mixed_bits(cell.seed + 1 + half)
    cell.turn = cut.next_turn
    cell.n_splits += 1
    if not cut.is_free:
        cell.level += min(max(2.5 * cut.share[1 - half], 0.25), 1)
    return cell


cdef inline int64_t nearest_edge(
    const Scale* scale, int64_t low, int64_t high, double share
) noexcept nogil:
    """The inner edge of a run of body slots that leaves closest to this share below it."""
    cdef const double* below = scale.below
    cdef double target = below[low] + share * (below[high] - below[low])
    cdef int64_t first = low
    cdef int64_t last = high
    cdef int64_t middle
    while last - first > 1:
        middle = (first + last) >> 1
        if below[middle] <= target:
            first = middle
        else:
            last = middle
    if first == low or (last < high and below[last] - target < target - below[first]):
        return last
    return first


cdef inline void cut_tail(
    const LatticeParameters* parameters, const Scale* scale, int64_t low, int64_t high,
    double draw, int turn,
    Cut* cut,
) noexcept nogil:
    """Find the octave of a far row, and then halve it. Only cells as fine as the body's count."""
    cdef int side = low >= 0
    cdef int64_t near = low - scale.size if side else -high
    cdef int64_t width = high - low
    cdef double extent = min(<double> width, 4 * max(<double> near, scale.tail_scale[side]))
    cdef int64_t step = min(max(<int64_t> (draw * extent + 0.5), 1), width - 1)
    cut.point = low + step if side else high - step
    cut.is_free = width > 4 * scale.tail_scale[side]
    # Rows that moved away may be as tight as before, or as wide as the move. Members differ.
    if extent < width or (cut.is_free and parameters.seed & 1):
        cut.next_turn = turn


cdef inline void find_cut(
    const LatticeParameters* parameters, const int64_t* box, Cell cell, Cut* cut
) noexcept nogil:
    cdef int turn = cell.turn
    cdef int _tried
    cdef int64_t low = 0
    cdef int64_t high = 0
    cdef int64_t first, last
    cdef const Scale* scale
    cdef double draw, lower, upper
    cut.column = -1
    if cell.level >= parameters.max_level or cell.n_splits >= parameters.max_splits:
        return
    for _tried in range(parameters.n_turns):
        low = box[2 * parameters.order[turn]]
        high = box[2 * parameters.order[turn] + 1]
        if high - low > 1:
            break
        turn = turn + 1 if turn + 1 < parameters.n_turns else 0
    if high - low <= 1:
        return
    cut.column = parameters.order[turn]
    cut.next_turn = turn + 1 if turn + 1 < parameters.n_turns else 0
    cut.strength = 2 * parameters.alphas[min(<int> cell.level, N_ALPHAS - 1)]
    cut.split_prior = parameters.split_prior
    cut.is_free = False
    scale = parameters.scales + cut.column
    draw = (1 + <int> (cell.seed >> 40) / 16777216.) / 3
    first = max(low, 0)
    last = min(high, scale.size)
    if last <= first:
        cut_tail(parameters, scale, low, high, draw, turn, cut)
    elif last - first < high - low and last - first <= max(scale.size * 2 // 5, 1):
        # Taking off a tail is no choice of the posterior, and costs no turn.
        cut.point = 0 if low < 0 else scale.size
        cut.next_turn = turn
        cut.split_prior = 1
        cut.is_free = True
    else:
        cut.point = first + min(
            max(<int64_t> (draw * (last - first) + 0.5), 1), last - first - 1
        )
        lower = scale.below[cut.point] - scale.below[first]
        upper = scale.below[last] - scale.below[cut.point]
        if lower > 3 * upper or upper > 3 * lower:
            cut.point = nearest_edge(scale, first, last, draw)
        elif last - first == high - low:
            cut.share[0] = lower / (lower + upper)
            cut.share[1] = 1 - cut.share[0]
            return
    lower = mass_between(scale, low, cut.point)
    upper = mass_between(scale, cut.point, high)
    cut.share[0] = lower / (lower + upper)
    cut.share[1] = upper / (lower + upper)


cdef inline double stirling_terms(double x) noexcept nogil:
    cdef double inverse = 1 / x
    cdef double y = inverse * inverse
    return (1. / 12 - y * (1. / 360 - y * (1. / 1260 - y * (1. / 1680 - y / 1188)))) * inverse


cdef inline double log_rising(double start, double n, double unit) noexcept nogil:
    """ln(Gamma(start + n) / Gamma(start) / unit^n)."""
    cdef double above = 1
    cdef double below = 1
    cdef double result = 0
    if n <= 0:
        return 0
    if start < 8:
        while start < 8:
            above *= start
            if n < 1e30:
                below *= start + n
            else:
                result -= log(start + n)
            start += 1
        result += log(above / below)
    return (
        result + (start - 0.5) * log(1 + n / start) + n * (log((start + n) / unit) - 1)
        + stirling_terms(start + n) - stirling_terms(start)
    )


cdef inline double log_split_factor(const Cut* cut, double n0, double n1) noexcept nogil:
    return (
        log_rising(cut.strength * cut.share[0], n0, cut.share[0])
        + log_rising(cut.strength * cut.share[1], n1, cut.share[1])
        - log_rising(cut.strength, n0 + n1, 1)
    )


cdef inline Wide split_factor(const Cut* cut, double n0, double n1) noexcept nogil:
    """The paper's 1 / w, for a Beta prior whose mean is the base measure's share."""
    cdef double above = 1
    cdef double below = 1
    cdef double strength = cut.strength
    cdef double stride
    cdef int i, half, count
    if not (
        n0 + n1 <= 32 and n0 == <int> n0 and n1 == <int> n1
        and 1e-5 < cut.share[0] < 1 - 1e-5 and 1e-5 < strength < 1e5
    ):
        return from_log(log_split_factor(cut, n0, n1))
    for half in range(2):
        count = <int> (n1 if half else n0)
        if count:
            above *= strength
        if count > 1:
            stride = 1 / cut.share[half]
            for i in range(1, count):
                above *= strength + i * stride
    for i in range(<int> (n0 + n1)):
        below *= strength + i
    return wide(above / below)


cdef inline Wide change_factor(
    const Cut* cut, int half, double n_half, double other, double change
) noexcept nogil:
    """The factor by which a change of the count in one half multiplies `split_factor`."""
    cdef double share = cut.share[half]
    cdef double strength = cut.strength
    cdef double logarithm
    if change < 0:
        n_half = max(n_half + change, 0)
    if change == 1:
        return wide((strength * share + n_half) / (share * (strength + n_half + other)))
    if change == -1:
        return wide(share * (strength + n_half + other) / (strength * share + n_half))
    logarithm = (
        log_rising(strength * share + n_half, fabs(change), share)
        - log_rising(strength + n_half + other, fabs(change), 1)
    )
    return from_log(logarithm if change > 0 else -logarithm)
