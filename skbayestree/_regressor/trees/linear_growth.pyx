"""Growing a conditional Bayes tree whose cells hold a line on what their ancestors leave over."""

import numpy as np

from libc.math cimport INFINITY, fabs, lgamma, log, logf
from libc.stdint cimport int32_t

from .growing cimport (
    GRAND_JURY, NO_CUT, Grower, Growth, Jury, below, cuts_to_try, draw_threshold, hear,
    leaves_enough, read_column, seat, split_rows,
)
from .split_moments cimport Side, sum_halves
from .linear_nodes cimport (
    FIRST_SLANT, LINE_COLUMNS, OWN_LINE, LineNode, along, line_at, root_line_at,
)
from .ridge cimport (
    LEAST_VARIANCE, PRIOR_ROWS, Fit, Ridge, collect, flat_fit, log_evidence_of, sloped_fit, solve,
    variance_of,
)
from .oblique_directions cimport find_slant
from ..._tree.bits cimport heed_interrupt, uniform

from .linear_prediction import LINE_NODE

cdef enum:
    ROOT_COLUMNS = 128
    RANKING_ROWS = 16384  # on which the root ranks the columns

# Ridge strengths fall from the first by the step, for as long as the evidence rises.
cdef double ROOT_STRENGTH = 16384, FIRST_STRENGTH = 16, STRENGTH_STEP = 4, MAX_STEPS = 9
# A line may leave its training range by this share of it.
cdef double LINE_MARGIN = 0.15
# The shares of cuts along the cell's line, and along one of that line's columns.
cdef double OWN_CUTS = 0.12, FOCUSED_CUTS = 0.4
# The share of cuts along a slant, the rows that one needs, and twice the nats that it must gain.
cdef double SLANT_CUTS = 0.1, SLANT_ROWS = 48, SLANT_PRICE = 24
# The chance that the next most useful column joins a line.
cdef double JOIN_CHANCE = 0.7
# In judging a cut, the priors on a half's slope and variance are worth so many rows.
cdef float SLOPE_ROWS = 4, VARIANCE_ROWS = 4
# Nats that the best of many slopes or cuts gains by chance, and which no column is credited with.
cdef double CHANCE_OF_SLOPES = 3, CHANCE_OF_CUT = 8


cdef struct Record:
    # What growing learns about a cell, and its answers have no need of.
    double here  # ln p(the cell's rows | not split)
    double flat  # the same without slopes
    double variance
    double strength


cdef struct Lineage:
    int depth
    double variance
    int n_recent
    int32_t recent[LINE_COLUMNS]  # the columns last cut, latest first


cdef inline float side_cost(const Side* side, float prior_variance) noexcept nogil:
    """Twice the loss of a line along the cut variable, with a variance of its own."""
    cdef float inverse = 1 / side.count, count = side.count + VARIANCE_ROWS
    cdef float xx = side.xx - side.x * side.x * inverse, xy = side.xy - side.x * side.y * inverse
    cdef float squares = side.yy - side.y * side.y / (side.count + 1)
    if xx > <float> 1e-4 * side.xx:
        squares -= xy * xy / (xx * (1 + SLOPE_ROWS * inverse))
    return count * logf((max(squares, 0) + VARIANCE_ROWS * prior_variance) / count)


cdef class LineGrower(Grower):
    """Grows one tree of lines."""

    cdef LineNode* nodes
    cdef Record* records
    cdef Py_ssize_t n_nodes
    cdef Ridge ridge
    cdef int32_t[::1] ranked  # the root's columns, the most useful first
    cdef double[::1] usefulness
    cdef float[::1] root_slopes
    cdef float[:, ::1] slants
    cdef int n_slants
    cdef int n_root
    cdef int n_ranked

    def grow(self):
        """Return the nodes, slants, root's columns and slopes, columns' gains and records."""
        cdef Py_ssize_t capacity = 2 * (self.n_rows // self.growth.min_leaf) + 1
        cdef int k = min(self.growth.n_columns, ROOT_COLUMNS)
        cdef double[:, ::1] room = np.empty((5, (k + 1) * (k + 2) // 2))
        cdef double[:, ::1] records = np.empty((capacity, 4))
        cdef Lineage lineage
        nodes = np.zeros(capacity, LINE_NODE)
        cdef unsigned char[::1] raw = nodes.view(np.uint8)
        self.nodes, self.records = <LineNode*> &raw[0], <Record*> &records[0, 0]
        self.ridge.means, self.ridge.scales = &room[0, 0], &room[1, 0]
        self.ridge.moments, self.ridge.factor = &room[2, 0], &room[3, 0]
        self.ridge.scratch, self.n_ranked = &room[4, 0], k
        self.ranked = np.empty(self.growth.n_columns, np.int32)
        self.usefulness = np.empty(self.growth.n_columns)
        self.root_slopes = np.empty(k, np.float32)
        self.slants = np.empty((capacity // 2 + 1, LINE_COLUMNS), np.float32)
        lineage.depth, lineage.n_recent, lineage.variance = 0, 0, 1
        with nogil:
            self.n_nodes = self.n_slants = 0
            self.grow_cell(lineage, 0, self.n_rows)
        return (
            nodes[:self.n_nodes].copy(), self.slants.base[:self.n_slants].copy(),
            self.ranked.base[:self.n_root].copy(),
            self.root_slopes.base[:self.n_root].copy(), self.gains.base,
            records.base[:self.n_nodes].copy(),
        )

    cdef int grow_cell(self, Lineage lineage, Py_ssize_t start, Py_ssize_t stop) except -1 nogil:
        cdef Growth* growth = &self.growth
        cdef LineNode* node = self.nodes + self.n_nodes
        cdef Record* record = self.records + self.n_nodes
        cdef Py_ssize_t middle
        cdef double inherited = lineage.variance
        cdef int a
        self.n_nodes += 1
        heed_interrupt(&growth.work, 32 * (stop - start))
        self.ridge.prior_variance = lineage.variance
        if lineage.depth:
            self.fit_line(node, record, &lineage, start, stop)
        else:
            self.fit_root(node, record)
        self.subtract(node, start, stop)
        node.cut, node.reach = NO_CUT, 1
        node.variance_step = log(record.variance / lineage.variance)
        if (
            stop - start >= 2 * growth.min_leaf and lineage.depth < growth.max_depth
            and record.variance > 4 * LEAST_VARIANCE
        ):
            self.choose_cut(node, record.variance, start, stop)
        if node.cut == NO_CUT:
            return 0
        if node.cut <= FIRST_SLANT:
            self.project(node, start, stop, growth.values + start)
            self.n_slants += 1
        elif node.cut >= 0:
            read_column(growth, node.cut, start, stop)
            a = 0
            while a < min(lineage.n_recent, LINE_COLUMNS - 1) and lineage.recent[a] != node.cut:
                a += 1
            lineage.n_recent = max(lineage.n_recent, a + 1)
            for a in range(a, 0, -1):
                lineage.recent[a] = lineage.recent[a - 1]
            lineage.recent[0] = node.cut
        middle = split_rows(growth, node.threshold, start, stop)
        lineage.depth, lineage.variance = lineage.depth + 1, record.variance
        self.grow_cell(lineage, start, middle)
        node.upper = self.n_nodes
        self.grow_cell(lineage, middle, stop)
        # Where the line leaves next to nothing, any cut gains, by shedding the prior's variance.
        if node.cut >= 0 and record.variance * (stop - start) > 2 * PRIOR_ROWS * inherited:
            self.gains[node.cut] += max(
                record[1].flat + self.records[node.upper].flat - record.here - CHANCE_OF_CUT, 0
            )
        return 0

    cdef void fit_line(
        self, LineNode* node, Record* record, const Lineage* lineage, Py_ssize_t start,
        Py_ssize_t stop,
    ) noexcept nogil:
        """Take the columns last cut, fill up with useful ones, and weaken the ridge in steps."""
        cdef int32_t columns[LINE_COLUMNS]
        cdef int k = min(self.n_ranked, LINE_COLUMNS), size = lineage.n_recent
        cdef int a, rank, _step
        cdef double strength = FIRST_STRENGTH
        cdef Fit fit, best
        for a in range(size):
            columns[a] = lineage.recent[a]
        for rank in range(self.n_ranked):
            if size == k:
                break
            if self.n_ranked - rank <= k or uniform(&self.growth.random) < JOIN_CHANCE:
                columns[size], a = self.ranked[rank], 0
                while columns[a] != columns[size]:
                    a += 1
                size += a == size
        self.gather(columns, size, start, stop)
        best = flat_fit(&self.ridge)
        for _step in range(<int> MAX_STEPS):
            fit = sloped_fit(&self.ridge, strength, NULL)
            if fit.score > best.score:
                best = fit
            elif strength < FIRST_STRENGTH / STRENGTH_STEP:
                break
            strength /= STRENGTH_STEP
        for a in range(size):
            node.columns[a] = columns[a]
        node.intercept = solve(&self.ridge, &best, node.slopes)
        node.low, node.high = node.intercept, INFINITY if best.size else node.intercept
        self.note(record, &best, columns, node.slopes)

    cdef int fit_root(self, LineNode* node, Record* record) except -1 nogil:
        """Choose the ridge, and how many of the columns to use, by the evidence."""
        cdef double costs[ROOT_COLUMNS]
        cdef int d = self.growth.n_columns, k = self.n_ranked, a
        cdef double strength = ROOT_STRENGTH
        cdef Fit fit, best
        self.rank_columns()
        self.gather(&self.ranked[0], k, 0, self.n_rows)
        for a in range(k):  # The choice of a + 1 columns among d has its price.
            costs[a] = lgamma(d + 1) - lgamma(a + 2) - lgamma(d - a)
        best = flat_fit(&self.ridge)
        while strength > 1e-12 * self.ridge.count:
            fit = sloped_fit(&self.ridge, strength, costs)
            if fit.score > best.score:
                best = fit
            strength /= STRENGTH_STEP
        node.intercept = solve(&self.ridge, &best, &self.root_slopes[0])
        self.note(record, &best, &self.ranked[0], &self.root_slopes[0])
        self.n_root = best.size
        sort_by_usefulness(&self.usefulness[0], &self.ranked[0], &self.root_slopes[0], best.size)
        for a in range(min(k, LINE_COLUMNS)):
            node.columns[a] = self.ranked[a]
        return 0

    cdef int rank_columns(self) except -1 nogil:
        """Put the columns that correlate best with the target first."""
        cdef Growth* growth = &self.growth
        cdef Py_ssize_t n = min(self.n_rows, RANKING_ROWS)
        cdef int column
        for column in range(growth.n_columns):
            heed_interrupt(&growth.work, n)
            self.ranked[column] = column
            self.gather(&self.ranked[column], 1, 0, n)
            self.usefulness[column] = fabs(self.ridge.moments[1])
        sort_by_usefulness(&self.usefulness[0], &self.ranked[0], NULL, growth.n_columns)
        return 0

    cdef void gather(
        self, const int32_t* columns, int size, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        cdef Growth* growth = &self.growth
        self.ridge.size = size
        collect(
            &self.ridge, growth.table, growth.n_columns, columns, growth.rows + start,
            growth.weights + start, growth.targets + start, stop - start,
        )

    cdef void note(
        self, Record* record, const Fit* fit, const int32_t* columns, const float* slopes
    ) noexcept nogil:
        """Record a fit, and share out the log Bayes factor of its slopes among their columns."""
        cdef double total = 0, gain = fit.score - flat_fit(&self.ridge).score
        cdef int a
        record.here, record.strength = log_evidence_of(&self.ridge, fit), fit.strength
        record.flat, record.variance = record.here - gain, variance_of(&self.ridge, fit)
        for a in range(fit.size):
            self.usefulness[a] = (slopes[a] / self.ridge.scales[a]) ** 2 if slopes[a] else 0
            total += self.usefulness[a]
        for a in range(fit.size if total and gain > CHANCE_OF_SLOPES else 0):
            self.gains[columns[a]] += (gain - CHANCE_OF_SLOPES) * self.usefulness[a] / total

    cdef void subtract(self, LineNode* node, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Take the line off the targets, and set the range to which it is clipped."""
        cdef Growth* growth = &self.growth
        cdef float value, low = INFINITY, high = -INFINITY
        cdef const float* row
        cdef Py_ssize_t i
        for i in range(start, stop):
            row = growth.table + <Py_ssize_t> growth.rows[i] * growth.n_columns
            if node == self.nodes:
                value = root_line_at(node, &self.ranked[0], &self.root_slopes[0], self.n_root, row)
            else:
                value = line_at(node, row)
            growth.values[i] = value
            growth.targets[i] -= value
            low = value if value < low else low
            high = value if value > high else high
        node.low, node.high = low - LINE_MARGIN * (high - low), high + LINE_MARGIN * (high - low)

    cdef void project(
        self, const LineNode* node, Py_ssize_t start, Py_ssize_t stop, float* values
    ) noexcept nogil:
        """Place rows along the latest slant."""
        cdef Growth* growth = &self.growth
        cdef Py_ssize_t i
        for i in range(start, stop):
            values[i - start] = along(
                node, &self.slants[self.n_slants, 0],
                growth.table + <Py_ssize_t> growth.rows[i] * growth.n_columns,
            )

    cdef void choose_cut(
        self, LineNode* node, double variance, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        cdef Growth* growth = &self.growth
        cdef int wanted = cuts_to_try(growth, stop - start), cut, i, _attempt
        cdef double best = INFINITY, cost, draw
        cdef float threshold
        cdef bint varies
        cdef Jury jury
        cdef Side sides[2]
        cdef bint has_slant = stop - start >= SLANT_ROWS and growth.n_columns > 2
        cdef bint can_focus = node != self.nodes and growth.n_columns > LINE_COLUMNS
        cdef float slanted[GRAND_JURY]
        cdef float targets[GRAND_JURY + 4]
        cdef float weights[GRAND_JURY + 4]
        seat(growth, &jury, start, stop, GRAND_JURY)
        for i in range(jury.size):
            targets[i], weights[i] = growth.targets[jury.start + i], growth.weights[jury.start + i]
        for i in range(jury.size, jury.size + 4):
            jury.values[i] = targets[i] = weights[i] = 0
        if has_slant:
            find_slant(growth, &jury, node, self.n_ranked, &self.slants[self.n_slants, 0])
            self.project(node, jury.start, jury.start + jury.size, slanted)
        for _attempt in range(2 * wanted):
            draw = uniform(&growth.random)
            if draw < OWN_CUTS:
                cut, varies = OWN_LINE, hear(&jury, growth.values + jury.start, NULL, 0)
            elif has_slant and draw < OWN_CUTS + SLANT_CUTS:
                cut, varies = FIRST_SLANT - self.n_slants, hear(&jury, slanted, NULL, 0)
            else:
                cut = below(growth, growth.n_columns)
                if draw > 1 - FOCUSED_CUTS and can_focus:
                    cut = node.columns[below(growth, LINE_COLUMNS)]
                varies = hear(&jury, growth.table + cut, growth.rows, growth.n_columns)
            if not varies:
                continue
            threshold, wanted = draw_threshold(growth, &jury), wanted - 1
            sum_halves(jury.values, targets, weights, jury.size, threshold, sides)
            # Rows are counted only for a cut that would win.
            if min(sides[0].count, sides[1].count) > 0:
                cost = side_cost(sides, variance) + side_cost(sides + 1, variance)
                cost += SLANT_PRICE * (cut <= FIRST_SLANT)
                if cost < best and leaves_enough(growth, &jury, threshold):
                    best, node.cut, node.threshold = cost, cut, threshold
            if wanted <= 0 and (best < INFINITY or stop - start < 4 * growth.min_leaf):
                break


cdef void sort_by_usefulness(
    double* usefulness, int32_t* columns, float* slopes, int size
) noexcept nogil:
    """Sort the first ROOT_COLUMNS places by selection."""
    cdef int a, b, best
    for a in range(min(size, ROOT_COLUMNS)):
        best = a
        for b in range(a + 1, size):
            if usefulness[b] > usefulness[best]:
                best = b
        usefulness[a], usefulness[best] = usefulness[best], usefulness[a]
        columns[a], columns[best] = columns[best], columns[a]
        if slopes:
            slopes[a], slopes[best] = slopes[best], slopes[a]
