"""Growing a conditional Bayes tree whose cells hold linear models.

Each cell fits the ridge regression of `ridge.pxd` to the residuals of its ancestors, on up to eight
columns. Its cut is the best of a few random ones: along a column, along its own prediction, or
along an oblique direction. A cut is scored by sum over halves of (n + m) ln((S + m v) / (n + m)),
where S is the residual sum of squares of a line along the cut variable, v the cell's variance, and
m the weight of its prior. `forests.py` has the average over prunings.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, lgamma, log, logf, sqrt
from libc.stdint cimport int32_t

from .growing cimport (
    MAX_SUBSAMPLE, NO_CUT, BaseGrower, GrowthState, Subsample, below, cuts_to_try, draw_threshold,
    leaves_enough, read_column, draw_subsample, sampled_column, split_rows, varies,
)
from .vector_sums cimport HalfMoments, has_wide_vectors, sum_halves
from .linear_nodes cimport (
    FIRST_OBLIQUE, LINE_COLUMNS, OWN_LINE, LinearNode, along, coarsened, line_at, root_line_at,
    rounded,
)
from .ridge cimport (
    BLOCK_ROWS, LEAST_VARIANCE, PRIOR_ROWS, Fit, Ridge, collect, flat_fit, log_evidence_of,
    padded_width, sloped_fit, solve, variance_of,
)
from .oblique_directions cimport find_direction
from ..._tree.bits cimport check_interrupt, uniform

from .linear_prediction import LINEAR_NODE

cdef enum:
    ROOT_COLUMNS = 128
    RANKING_ROWS = 16384  # on which the root ranks the columns

# Ridge strengths fall from the first by the step, for as long as the evidence rises.
cdef double ROOT_STRENGTH = 16384
cdef double FIRST_STRENGTH = 16
cdef double STRENGTH_STEP = 4
cdef double MAX_STEPS = 9
# A line may leave its training range by this share of it.
cdef double LINE_MARGIN = 0.15
# A line is rounded in steps of at most so many of its standard errors.
cdef double ROUNDING_ERRORS = 0.5
# The share of cuts along the cell's line.
cdef double OWN_CUTS = 0.12
# The share of cuts along an oblique direction, the rows that one needs, and twice the nats that it
# must gain.
cdef double OBLIQUE_CUTS = 0.1
cdef double OBLIQUE_ROWS = 48
cdef double OBLIQUE_PENALTY = 24
# The chance that the next most useful column joins a line.
cdef double JOIN_CHANCE = 0.7
# In judging a cut, the priors on a half's slope and variance are worth so many rows.
cdef float SLOPE_ROWS = 4
cdef float VARIANCE_ROWS = 4
# Nats that the best of many slopes or cuts gains by chance, and which no column is credited with.
cdef double CHANCE_OF_SLOPES = 3
cdef double CHANCE_OF_CUT = 8


cdef struct LinearRecord:
    # What growing learns about a cell, and its answers have no need of.
    double here  # ln p(the cell's rows | not split)
    double flat  # the same without slopes
    double variance
    double strength
    double n_rows


cdef struct Ancestors:
    int depth
    double variance
    int n_recent
    int32_t recent[LINE_COLUMNS]  # the columns last cut, latest first


cdef inline float side_cost(const HalfMoments* side, float prior_variance) noexcept nogil:
    """Twice the loss of a line along the cut variable, with a variance of its own."""
    cdef float inverse = 1 / side.count
    cdef float count = side.count + VARIANCE_ROWS
    cdef float xx = side.xx - side.x * side.x * inverse
    cdef float xy = side.xy - side.x * side.y * inverse
    cdef float squares = side.yy - side.y * side.y / (side.count + 1)
    if xx > <float> 1e-4 * side.xx:
        squares -= xy * xy / (xx * (1 + SLOPE_ROWS * inverse))
    return count * logf((max(squares, 0) + VARIANCE_ROWS * prior_variance) / count)


cdef class LinearGrower(BaseGrower):
    """Grows one tree of linear models."""

    cdef LinearNode* nodes
    cdef LinearRecord* records
    cdef Py_ssize_t n_nodes
    cdef Ridge ridge
    cdef int32_t[::1] ranked  # the root's columns, the most useful first
    cdef double[::1] usefulness
    cdef float[::1] root_slopes
    cdef float[:, ::1] directions
    cdef int n_directions
    cdef int n_root
    cdef int n_ranked
    cdef bint rounds

    def grow(self, *, bint rounds=False, bint wide_vectors=True):
        """Return the nodes, directions, root's columns and slopes, columns' gains and records."""
        cdef Py_ssize_t capacity = 2 * (self.n_rows // self.growth.min_leaf) + 1
        cdef int k = min(self.growth.n_columns, ROOT_COLUMNS)
        cdef double[:, ::1] workspace = np.empty((5, (k + 1) * (k + 2) // 2))
        cdef int width = padded_width(k)
        cdef double[:, ::1] blocks = np.zeros((2 * BLOCK_ROWS + width, width))
        cdef double[:, ::1] records = np.empty((capacity, 5))
        cdef Ancestors ancestors
        nodes = np.zeros(capacity, LINEAR_NODE)
        cdef unsigned char[::1] raw = nodes.view(np.uint8)
        self.nodes = <LinearNode*> &raw[0]
        self.records = <LinearRecord*> &records[0, 0]
        self.ridge.means = &workspace[0, 0]
        self.ridge.scales = &workspace[1, 0]
        self.ridge.moments = &workspace[2, 0]
        self.ridge.factor = &workspace[3, 0]
        self.ridge.scratch = &workspace[4, 0]
        self.ridge.blocks = &blocks[0, 0]
        self.ridge.has_wide_vectors = wide_vectors and has_wide_vectors()
        self.n_ranked = k
        self.rounds = rounds
        self.ranked = np.empty(self.growth.n_columns, np.int32)
        self.usefulness = np.empty(self.growth.n_columns)
        self.root_slopes = np.empty(k, np.float32)
        self.directions = np.empty((capacity // 2 + 1, LINE_COLUMNS), np.float32)
        ancestors.depth = 0
        ancestors.n_recent = 0
        ancestors.variance = 1
        with nogil:
            self.n_nodes = self.n_directions = 0
            self.grow_cell(ancestors, 0, self.n_rows)
        return (
            nodes[:self.n_nodes].copy(), self.directions.base[:self.n_directions].copy(),
            self.ranked.base[:self.n_root].copy(),
            self.root_slopes.base[:self.n_root].copy(), self.gains.base,
            records.base[:self.n_nodes].copy(),
        )

    cdef int grow_cell(
        self, Ancestors ancestors, Py_ssize_t start, Py_ssize_t stop
    ) except -1 nogil:
        cdef GrowthState* growth = &self.growth
        cdef LinearNode* node = self.nodes + self.n_nodes
        cdef LinearRecord* record = self.records + self.n_nodes
        cdef Py_ssize_t middle
        cdef double inherited = ancestors.variance
        cdef int a
        self.n_nodes += 1
        check_interrupt(&growth.work, 32 * (stop - start))
        self.ridge.prior_variance = ancestors.variance
        if ancestors.depth:
            self.fit_line(node, record, &ancestors, start, stop)
        else:
            self.fit_root(node, record)
        self.subtract(node, start, stop)
        record.n_rows = stop - start
        node.cut = NO_CUT
        node.node_probability = 1
        node.variance_step = log(record.variance / ancestors.variance)
        if (
            stop - start >= growth.min_split and ancestors.depth < growth.max_depth
            and record.variance > 4 * LEAST_VARIANCE
        ):
            self.choose_cut(node, record.variance, start, stop)
        if node.cut == NO_CUT:
            return 0
        if node.cut <= FIRST_OBLIQUE:
            self.project(node, start, stop, growth.values + start)
            self.n_directions += 1
        elif node.cut >= 0:
            read_column(growth, node.cut, start, stop)
            a = 0
            while a < min(ancestors.n_recent, LINE_COLUMNS - 1) and ancestors.recent[a] != node.cut:
                a += 1
            ancestors.n_recent = max(ancestors.n_recent, a + 1)
            for a in range(a, 0, -1):
                ancestors.recent[a] = ancestors.recent[a - 1]
            ancestors.recent[0] = node.cut
        middle = split_rows(growth, node.threshold, start, stop)
        ancestors.depth = ancestors.depth + 1
        ancestors.variance = record.variance
        self.grow_cell(ancestors, start, middle)
        node.upper = self.n_nodes
        self.grow_cell(ancestors, middle, stop)
        # Where the line leaves next to nothing, any cut gains, by shedding the prior's variance.
        if node.cut >= 0 and record.variance * (stop - start) > 2 * PRIOR_ROWS * inherited:
            self.gains[node.cut] += max(
                record[1].flat + self.records[node.upper].flat - record.here - CHANCE_OF_CUT, 0
            )
        return 0

    cdef void fit_line(
        self, LinearNode* node, LinearRecord* record, const Ancestors* ancestors, Py_ssize_t start,
        Py_ssize_t stop,
    ) noexcept nogil:
        """Take the columns last cut, fill up with useful ones, and weaken the ridge in steps."""
        cdef int32_t columns[LINE_COLUMNS]
        cdef int k = min(self.n_ranked, LINE_COLUMNS)
        cdef int size = ancestors.n_recent
        cdef int a, rank, _step
        cdef double strength = FIRST_STRENGTH
        cdef Fit fit, best
        for a in range(size):
            columns[a] = ancestors.recent[a]
        for rank in range(self.n_ranked):
            if size == k:
                break
            if self.n_ranked - rank <= k or uniform(&self.growth.random) < JOIN_CHANCE:
                columns[size] = self.ranked[rank]
                a = 0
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
        cdef double intercept = solve(&self.ridge, &best, node.slopes)
        self.record_fit(record, &best, columns, node.slopes)
        if self.rounds:
            intercept = self.round_line(node, intercept, record.variance)
        node.intercept = intercept
        node.low = node.intercept
        node.high = INFINITY if best.size else node.intercept

    cdef double round_line(
        self, LinearNode* node, double intercept, double variance
    ) noexcept nogil:
        """Drop the slopes' digits that are below their noise, and give the intercept that fits.

        The halves fit what the rounding leaves over.
        """
        cdef double tolerance = ROUNDING_ERRORS * sqrt(variance / (self.ridge.count + 1))
        cdef float slope
        cdef int a
        for a in range(self.ridge.size):
            slope = rounded(coarsened(node.slopes[a], tolerance * self.ridge.scales[a]))
            intercept += (node.slopes[a] - slope) * self.ridge.means[a]
            node.slopes[a] = slope
        return coarsened(intercept, tolerance)

    cdef int fit_root(self, LinearNode* node, LinearRecord* record) except -1 nogil:
        """Choose the ridge, and how many of the columns to use, by the evidence."""
        cdef double costs[ROOT_COLUMNS]
        cdef int d = self.growth.n_columns
        cdef int k = self.n_ranked
        cdef int a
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
        self.record_fit(record, &best, &self.ranked[0], &self.root_slopes[0])
        self.n_root = best.size
        sort_by_usefulness(&self.usefulness[0], &self.ranked[0], &self.root_slopes[0], best.size)
        for a in range(min(k, LINE_COLUMNS)):
            node.columns[a] = self.ranked[a]
        return 0

    cdef int rank_columns(self) except -1 nogil:
        """Put the columns that correlate best with the target first."""
        cdef GrowthState* growth = &self.growth
        cdef Py_ssize_t n = min(self.n_rows, RANKING_ROWS)
        cdef int column
        for column in range(growth.n_columns):
            check_interrupt(&growth.work, n)
            self.ranked[column] = column
            self.gather(&self.ranked[column], 1, 0, n)
            self.usefulness[column] = fabs(self.ridge.moments[1])
        sort_by_usefulness(&self.usefulness[0], &self.ranked[0], NULL, growth.n_columns)
        return 0

    cdef void gather(
        self, const int32_t* columns, int size, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        cdef GrowthState* growth = &self.growth
        self.ridge.size = size
        collect(
            &self.ridge, growth.table, growth.n_columns, columns, growth.rows + start,
            growth.weights + start, growth.targets + start, stop - start,
        )

    cdef void record_fit(
        self, LinearRecord* record, const Fit* fit, const int32_t* columns, const float* slopes
    ) noexcept nogil:
        """Record a fit, and share out the log Bayes factor of its slopes among their columns."""
        cdef double total = 0
        cdef double gain = fit.score - flat_fit(&self.ridge).score
        cdef int a
        record.here = log_evidence_of(&self.ridge, fit)
        record.strength = fit.strength
        record.flat = record.here - gain
        record.variance = variance_of(&self.ridge, fit)
        for a in range(fit.size):
            self.usefulness[a] = (slopes[a] / self.ridge.scales[a]) ** 2 if slopes[a] else 0
            total += self.usefulness[a]
        for a in range(fit.size if total and gain > CHANCE_OF_SLOPES else 0):
            self.gains[columns[a]] += (gain - CHANCE_OF_SLOPES) * self.usefulness[a] / total

    cdef void subtract(self, LinearNode* node, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Take the line off the targets, and set the range to which it is clipped."""
        cdef GrowthState* growth = &self.growth
        cdef float low = INFINITY
        cdef float high = -INFINITY
        cdef float value
        cdef double margin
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
        margin = LINE_MARGIN * (high - low)
        node.low = coarsened(low - margin, margin / 2 if self.rounds else 0)
        node.high = coarsened(high + margin, margin / 2 if self.rounds else 0)

    cdef void project(
        self, const LinearNode* node, Py_ssize_t start, Py_ssize_t stop, float* values
    ) noexcept nogil:
        """Place rows along the latest oblique direction."""
        cdef GrowthState* growth = &self.growth
        cdef Py_ssize_t i
        for i in range(start, stop):
            values[i - start] = along(
                node, &self.directions[self.n_directions, 0],
                growth.table + <Py_ssize_t> growth.rows[i] * growth.n_columns,
            )

    cdef void choose_cut(
        self, LinearNode* node, double variance, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        cdef GrowthState* growth = &self.growth
        cdef int wanted = cuts_to_try(growth, stop - start)
        cdef int cut, i, _attempt
        cdef double best = INFINITY
        cdef double cost, draw
        cdef float threshold
        cdef const float* values
        cdef Subsample sample
        cdef HalfMoments sides[2]
        cdef bint has_direction = stop - start >= OBLIQUE_ROWS and growth.n_columns > 2
        cdef float projected[MAX_SUBSAMPLE]
        cdef float targets[MAX_SUBSAMPLE]
        cdef float weights[MAX_SUBSAMPLE]
        draw_subsample(growth, &sample, start, stop, MAX_SUBSAMPLE)
        for i in range(sample.size):
            targets[i] = growth.targets[sample.start + i]
            weights[i] = growth.weights[sample.start + i]
        for i in range(sample.size, sample.padded_size):
            projected[i] = targets[i] = weights[i] = 0
        if has_direction:
            find_direction(
                growth, &sample, node, self.n_ranked, &self.directions[self.n_directions, 0]
            )
            for i in range(LINE_COLUMNS if self.rounds else 0):
                self.directions[self.n_directions, i] = rounded(
                    self.directions[self.n_directions, i]
                )
            self.project(node, sample.start, sample.start + sample.size, projected)
        for _attempt in range(2 * wanted):
            draw = uniform(&growth.random)
            if draw < OWN_CUTS:
                cut = OWN_LINE
                values = growth.values + sample.start
            elif has_direction and draw < OWN_CUTS + OBLIQUE_CUTS:
                cut = FIRST_OBLIQUE - self.n_directions
                values = projected
            else:
                cut = below(growth, growth.n_columns)
                values = sampled_column(growth, &sample, cut)
            if values == NULL or (cut < 0 and not varies(values, sample.size)):
                continue
            threshold = draw_threshold(growth, values, sample.size)
            wanted = wanted - 1
            sum_halves(
                self.ridge.has_wide_vectors, values, targets, weights, sample.size, threshold, sides
            )
            # Rows are counted only for a cut that would win.
            if min(sides[0].count, sides[1].count) > 0:
                cost = side_cost(sides, variance) + side_cost(sides + 1, variance)
                cost += OBLIQUE_PENALTY * (cut <= FIRST_OBLIQUE)
                if cost < best and leaves_enough(growth, values, sample.size, threshold):
                    best = cost
                    node.cut = cut
                    node.threshold = threshold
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
