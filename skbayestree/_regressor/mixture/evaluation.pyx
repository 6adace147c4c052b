"""Densities, quantiles and moments of a mixture of truncated Student t's and a histogram.

Each part lives on a scale of its own, which a piecewise linear map reaches from the values.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, fabs, log

from .student cimport Student, between, beyond, density, first_moment_above, log_density, student
from ..._tree.bits cimport check_interrupt

cdef enum:
    MAX_PARTS = 5
    MAX_ITERATIONS = 2200  # enough to find any double by doubling and halving


# In tolerances, the error from which one more step of Newton's method is enough.
cdef double LAST_STEP = 1e4


cdef struct PiecewiseLinear:
    # It goes on linearly beyond its knots.
    const double* values
    const double* scores
    Py_ssize_t size


cdef struct Component:
    Student student_t
    PiecewiseLinear warp
    double ends[2]  # as values


cdef struct RowComponent:
    # A part in one row. Its weight is divided by the mass between its ends.
    double weight
    double centre
    double scale
    double low  # in units of t, like the next
    double high
    double low_tail
    double high_tail


cdef inline double warped(const PiecewiseLinear* warp, double value, double* slope) noexcept nogil:
    cdef Py_ssize_t first = 0
    cdef Py_ssize_t size = warp.size - 1
    cdef Py_ssize_t half
    while size > 1:
        half = size >> 1
        first += half * (warp.values[first + half] <= value)
        size -= half
    slope[0] = warp.scores[first + 1] - warp.scores[first]
    slope[0] /= warp.values[first + 1] - warp.values[first]
    return warp.scores[first] + slope[0] * (value - warp.values[first])


cdef PiecewiseLinear warp_of(const double[:, ::1] knots) except *:
    cdef PiecewiseLinear warp
    if knots.shape[0] != 2 or knots.shape[1] < 2:
        raise ValueError("A scale needs two knots.")
    warp.values = &knots[0, 0]
    warp.scores = &knots[1, 0]
    warp.size = knots.shape[1]
    return warp


cdef class Mixture:
    """`parts` lists the degrees of freedom, knots and ends of each Student distribution.

    `components` has the weight, centre and scale for each row and part. `below` has each row's
    weighted mass below every edge of the bins, which `knots` place at 0, 1, 2 and so on. The last
    part must have no ends. `ranges` may end a part, in each row, so many scales from its centre.
    """

    cdef Component parts[MAX_PARTS]
    cdef int n_parts
    cdef PiecewiseLinear bins
    cdef const double[:, ::1] below
    cdef double[:, :, ::1] placed
    cdef tuple arguments

    def __init__(self, parts, const double[:, :, :] components, knots, below, ranges=None):
        cdef Py_ssize_t n = components.shape[0]
        cdef Py_ssize_t row, k
        cdef RowComponent* placed
        cdef Component* part
        cdef double slope
        cdef const double[:, :] limits = (
            np.full((n, len(parts)), INFINITY) if ranges is None else ranges
        )
        self.arguments = (parts, np.asarray(components), knots, below, ranges)
        self.n_parts = len(parts)
        self.bins = warp_of(knots)
        self.below = below
        if not (
            0 < self.n_parts == components.shape[1] <= MAX_PARTS and components.shape[2] == 3
            and self.below.shape[0] == n and self.below.shape[1] > 1
            and limits.shape[0] == n and limits.shape[1] == self.n_parts
        ):
            raise ValueError("The parts of a mixture do not fit together.")
        for k, (dof, part_knots, ends) in enumerate(parts):
            self.parts[k].student_t = student(max(dof, 4))
            self.parts[k].warp = warp_of(part_knots)
            self.parts[k].ends[0], self.parts[k].ends[1] = ends
        self.placed = np.empty((n, self.n_parts, sizeof(RowComponent) // sizeof(double)))
        with nogil:
            for row in range(n):
                for k in range(self.n_parts):
                    part = self.parts + k
                    placed = self.components_of(row) + k
                    placed.centre = components[row, k, 1]
                    placed.scale = components[row, k, 2]
                    placed.low = self.t_at(part, placed, part.ends[0], &slope)
                    placed.high = self.t_at(part, placed, part.ends[1], &slope)
                    placed.low = max(placed.low, -limits[row, k])
                    placed.high = min(placed.high, limits[row, k])
                    placed.low_tail = beyond(part.student_t, placed.low)
                    placed.high_tail = beyond(part.student_t, placed.high)
                    placed.weight = components[row, k, 0] / between(
                        placed.low, placed.high, placed.low_tail, placed.high_tail
                    )

    def __reduce__(self):
        return Mixture, self.arguments

    cdef inline RowComponent* components_of(self, Py_ssize_t row) noexcept nogil:
        return <RowComponent*> &self.placed[row, 0, 0]

    cdef inline double t_at(
        self, const Component* part, const RowComponent* placed, double value, double* slope
    ) noexcept nogil:
        cdef double t = (warped(&part.warp, value, slope) - placed.centre) / placed.scale
        slope[0] /= placed.scale
        return t

    cdef double histogram_below(self, Py_ssize_t row, double value, double* slope) noexcept nogil:
        cdef double place = warped(&self.bins, value, slope)
        cdef Py_ssize_t n_bins = self.below.shape[1] - 1
        if not 0 <= place < n_bins:
            slope[0] = 0
            return self.below[row, n_bins] if place > 0 else 0
        cdef const double* edge = &self.below[row, <Py_ssize_t> place]
        slope[0] *= edge[1] - edge[0]
        return edge[0] + (place - <Py_ssize_t> place) * (edge[1] - edge[0])

    cdef double mass_at(
        self, Py_ssize_t row, double value, bint above, double* pdf, double negligible=0
    ) noexcept nogil:
        """The mass below a value or above it. Each keeps its digits where it is small."""
        cdef double total = self.histogram_below(row, value, pdf)
        cdef double t, slope
        cdef const RowComponent* placed = self.components_of(row)
        cdef const Component* part
        cdef int k
        if above:
            total = max(self.below[row, self.below.shape[1] - 1] - total, 0)
        for k in range(self.n_parts):
            if placed[k].weight <= negligible:
                continue
            part = self.parts + k
            t = self.t_at(part, placed + k, value, &slope)
            if placed[k].low <= t <= placed[k].high:
                pdf[0] += placed[k].weight * slope * density(part.student_t, t)
            if above and t <= placed[k].high:
                t = max(t, placed[k].low)
                total += placed[k].weight * between(
                    t, placed[k].high, beyond(part.student_t, t), placed[k].high_tail
                )
            elif not above and t >= placed[k].low:
                t = min(t, placed[k].high)
                total += placed[k].weight * between(
                    placed[k].low, t, placed[k].low_tail, beyond(part.student_t, t)
                )
        return total

    cdef double step_density(self, Py_ssize_t row, double value, double step) noexcept nogil:
        """The mean density over a step. Each part's mass is taken from its nearer tail."""
        cdef double start = value - step / 2
        cdef double stop = value + step / 2
        cdef double low, high, slope, middle
        cdef double total = self.histogram_below(row, stop, &slope)
        cdef const RowComponent* placed = self.components_of(row)
        cdef const Component* part
        cdef int k
        total = max(total - self.histogram_below(row, start, &slope), 0) / step
        if step < 1e-7:
            self.histogram_below(row, value, &total)
        for k in range(self.n_parts):
            part = self.parts + k
            if not part.ends[0] <= value <= part.ends[1]:
                continue
            low = self.t_at(part, placed + k, start, &slope)
            high = self.t_at(part, placed + k, stop, &slope)
            if high <= placed[k].low or low >= placed[k].high:
                continue
            if high - low > 1e-6 * (1 + fabs(low)):
                low = max(low, placed[k].low)
                high = min(high, placed[k].high)
                middle = between(
                    low, high, beyond(part.student_t, low), beyond(part.student_t, high)
                ) / step
            else:
                middle = slope * density(part.student_t, low / 2 + high / 2)
            total += placed[k].weight * middle
        return total

    cdef double log_pdf_at(self, Py_ssize_t row, double value, double step) noexcept nogil:
        cdef const RowComponent* placed = self.components_of(row) + self.n_parts - 1
        cdef const Component* part = self.parts + self.n_parts - 1
        cdef double pdf, slope, t
        if step:
            pdf = self.step_density(row, value, step)
        else:
            self.mass_at(row, value, False, &pdf)
        if pdf > 1e-290:
            return log(pdf)
        t = min(fabs(self.t_at(part, placed, value, &slope)), 1e308)
        return log(placed.weight) + log(slope) + log_density(part.student_t, t)

    cdef double quantile_at(
        self, Py_ssize_t row, double level, bint above, double* last
    ) noexcept nogil:
        """Newton's method, within a bracket that is halved whenever a step would gain little.

        The level is the mass below the quantile or above it. `last` holds the row's last level,
        quantile and density, from which a near level starts.
        """
        cdef const RowComponent* placed = self.components_of(row) + self.n_parts - 1
        cdef double low = -INFINITY
        cdef double high = INFINITY
        cdef double stride = placed.scale / 2
        cdef double moved = INFINITY
        cdef double tolerance = max(1e-10 * min(level, 1 - level), 2e-16 * level)
        cdef double sign = -1 if above else 1
        cdef double value, excess, pdf, trial
        cdef int _iteration
        if not 0 < level < 1:
            return sign * (-INFINITY if level <= 0 else INFINITY)
        value = placed.centre + sign * 0.2 * placed.scale * log(level / (1 - level))
        if last[2] > 0 and fabs(level - last[0]) < 0.11:
            value = last[1] + max(min(sign * (level - last[0]) / last[2], stride), -stride)
        for _iteration in range(MAX_ITERATIONS):
            excess = sign * (self.mass_at(row, value, above, &pdf, tolerance / 2) - level)
            if fabs(excess) <= tolerance:
                break
            if excess < 0:
                low = value
            else:
                high = value
            trial = value - excess / pdf if pdf else NAN
            if high - low == INFINITY:
                if not fabs(trial - value) < stride:
                    trial = value + (stride if excess < 0 else -stride)
                stride *= 2
            elif not (low < trial < high and fabs(trial - value) < 0.7 * moved):
                trial = low / 2 + high / 2
            if not low < trial < high:
                break
            moved = fabs(trial - value)
            value = trial
            # A Newton step squares the error, so one from this near needs no check.
            if fabs(excess) <= LAST_STEP * tolerance and fabs(moved * pdf) <= 2 * fabs(excess):
                break
        last[0] = level
        last[1] = value
        last[2] = pdf
        return value

    def evaluate(self, str what, row_numbers, const double[:] points, double step=0):
        """A function of SciPy's, for each row at its point. The "logpdf" can span a step."""
        cdef const Py_ssize_t[:] rows = np.asarray(row_numbers, np.intp)
        cdef Py_ssize_t n = rows.shape[0]
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t i
        cdef int kind = ("logpdf", "cdf", "sf", "ppf", "isf").index(what)
        cdef double[::1] result = np.empty(n)
        cdef double[:, ::1] last = np.zeros((self.placed.shape[0], 3))
        cdef double pdf
        if points.shape[0] != n or (
            n and not 0 <= np.min(rows) <= np.max(rows) < self.placed.shape[0]
        ):
            raise ValueError("Rows and points do not match.")
        with nogil:
            for i in range(n):
                check_interrupt(&work, 64)
                if points[i] != points[i]:
                    result[i] = NAN
                elif kind == 0:
                    result[i] = self.log_pdf_at(rows[i], points[i], step)
                elif kind <= 2:
                    result[i] = min(self.mass_at(rows[i], points[i], kind == 2, &pdf), 1)
                else:
                    result[i] = self.quantile_at(rows[i], points[i], kind == 4, &last[rows[i], 0])
        return result.base

    def student_moments(self, const double[:, ::1] cuts):
        """What the Student t's add to each row's two moments around the last one's centre.

        Each row's ascending `cuts` part its values into slices. The shape is (2, rows, slices).
        """
        cdef Py_ssize_t n = self.placed.shape[0]
        cdef Py_ssize_t n_cuts = cuts.shape[1]
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t row, piece
        cdef double[:, :, ::1] moments = np.zeros((n, n_cuts + 1, 2))
        cdef const RowComponent* placed
        cdef RowComponent sliced
        cdef double slope
        cdef int k
        if cuts.shape[0] != n:
            raise ValueError("Rows and cuts do not match.")
        with nogil:
            for row in range(n):
                check_interrupt(&work, 512)
                placed = self.components_of(row)
                for k in range(self.n_parts):
                    sliced = placed[k]
                    for piece in range(n_cuts + 1 if placed[k].weight else 0):
                        sliced.high = placed[k].high
                        if piece < n_cuts:
                            sliced.high = min(
                                self.t_at(self.parts + k, placed + k, cuts[row, piece], &slope),
                                sliced.high,
                            )
                        if sliced.high > sliced.low:
                            sliced.low_tail = add_moments(
                                self.parts + k, &sliced, placed[self.n_parts - 1].centre,
                                &moments[row, piece, 0],
                            )
                            sliced.low = sliced.high
        return np.moveaxis(moments.base, 2, 0)


cdef double add_moments(
    const Component* part, const RowComponent* placed, double origin, double* moments
) noexcept nogil:
    """Between two knots the value is offset + slope * t, whose moments have closed forms.

    Returns `beyond` of the upper end.
    """
    cdef const PiecewiseLinear* warp = &part.warp
    cdef Student student_t = part.student_t
    cdef double dof = 2 * student_t.half
    cdef double start = max(placed.low, -1e151)
    cdef double stop
    cdef double start_tail = placed.low_tail
    cdef double start_above = first_moment_above(student_t, start)
    cdef double stop_tail, stop_above, mass, first, second, slope, offset
    cdef Py_ssize_t j
    for j in range(warp.size - 1):
        stop = 1e151 if j == warp.size - 2 else (warp.scores[j + 1] - placed.centre) / placed.scale
        stop = min(stop, placed.high)
        if stop <= start:
            continue
        stop_tail = beyond(student_t, stop)
        stop_above = first_moment_above(student_t, stop)
        mass = between(start, stop, start_tail, stop_tail)
        first = start_above - stop_above
        second = dof * mass + (dof - 1) * (start * start_above - stop * stop_above)
        second /= dof - 2
        slope = (warp.values[j + 1] - warp.values[j]) / (warp.scores[j + 1] - warp.scores[j])
        offset = warp.values[j] - origin + slope * (placed.centre - warp.scores[j])
        slope *= placed.scale
        moments[0] += placed.weight * (offset * mass + slope * first)
        moments[1] += placed.weight * (
            offset * offset * mass + slope * (2 * offset * first + slope * second)
        )
        start = stop
        start_tail = stop_tail
        start_above = stop_above
        if stop == placed.high:
            break
    return start_tail
