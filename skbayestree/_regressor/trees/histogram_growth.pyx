"""Growing a conditional Bayes tree whose cells hold the paper's tree on the target.

The target is the number of a bin, and all bins have the same mass under the base measure.
"""

import numpy as np

from libc.math cimport INFINITY, log, log1p
from libc.stdint cimport int32_t

from .growing cimport (
    SUBSAMPLE, NO_CUT, Fork, BaseGrower, GrowthState, Subsample, below, cell_evidence, cuts_to_try,
    draw_threshold, sampled_column, leaves_enough, read_column, draw_subsample, split_rows,
)
from ..._tree.bits cimport check_interrupt
from ..._tree.formulas cimport Priors, branch_evidence, gain, set_priors, split_posterior
from ..._tree.wide cimport Wide, to_log, wide

from .histogram_prediction import FORK

# The nats that the best of many cuts gains by chance.
cdef double CHANCE_OF_CUT = 5

cdef enum:
    MAX_BINS = 256
    # Cuts are judged by this many groups of bins, of equal mass within the cell.
    N_GROUPS = 8
    # n ln n is tabulated in steps of 1 / TICKS.
    TICKS = 4

cdef double[TICKS * SUBSAMPLE + 1] N_LOG_N
N_LOG_N[0] = 0
for tick in range(1, TICKS * SUBSAMPLE + 1):
    N_LOG_N[tick] = tick / <double> TICKS * log(tick / <double> TICKS)


cdef struct HistogramRecord:
    double here
    double evidence
    double split
    int32_t start
    int32_t stop


cdef class HistogramGrower(BaseGrower):
    """Grows one tree of histograms."""

    cdef Fork* forks
    cdef HistogramRecord* records
    cdef Py_ssize_t n_nodes
    cdef Py_ssize_t n_leaves
    cdef float[:, ::1] leaves
    cdef Priors priors
    cdef int n_bins
    cdef int shift
    cdef double log_whole
    cdef double log_split
    cdef double negligible  # posterior weight, below which a subtree is dropped
    # The tree on the target, as a heap: node i has the halves 2 i and 2 i + 1.
    cdef double counts[2 * MAX_BINS]
    cdef Wide evidences[2 * MAX_BINS]

    def grow(
        self, double split_prior, double negligible, int n_levels, int shift,
        double target_split_prior, double alpha,
    ):
        """Return the forks, each leaf's masses, the columns' gains and the root's log evidence.

        The tree on the target sees the bins turned round by `shift`.
        """
        cdef Py_ssize_t capacity = 2 * (self.n_rows // self.growth.min_leaf) + 1
        cdef Py_ssize_t i
        cdef double[:, ::1] records = np.empty((capacity, 4))
        cdef double nothing[MAX_BINS]
        forks = np.zeros(capacity, FORK)
        cdef unsigned char[::1] raw = forks.view(np.uint8)
        self.n_bins = 1 << n_levels
        self.shift = shift
        self.log_whole = log1p(-split_prior)
        self.log_split = log(split_prior)
        self.negligible = negligible
        if not 0 <= shift < self.n_bins <= MAX_BINS or n_levels < 1:
            raise ValueError("There are too few or too many bins.")
        self.forks = <Fork*> &raw[0]
        self.records = <HistogramRecord*> &records[0, 0]
        # Room that is never written to takes no memory.
        self.leaves = np.empty((capacity // 2 + 1, self.n_bins), np.float32)
        with nogil:
            set_priors(&self.priors, target_split_prior, alpha, n_levels)
            for i in range(self.n_bins):
                nothing[i] = 0
            self.n_nodes = 0
            self.grow_cell(0, 0, self.n_rows)
            self.n_nodes = self.n_leaves = 0
            self.keep(0, 1, nothing)
        return (
            forks[:self.n_nodes].copy(), self.leaves.base[:self.n_leaves].copy(), self.gains.base,
            self.records[0].evidence,
        )

    cdef inline int bin_of(self, Py_ssize_t place) noexcept nogil:
        return <int> self.growth.targets[place] & (self.n_bins - 1)

    cdef double log_evidence(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Build the tree on the target, and return its log evidence."""
        cdef int n = self.n_bins
        cdef int node
        cdef Py_ssize_t i
        cdef double* counts = self.counts
        for node in range(n, 2 * n):
            counts[node] = 0
            self.evidences[node] = wide(1)
        for i in range(start, stop):
            counts[n + ((self.bin_of(i) + self.shift) & (n - 1))] += self.growth.weights[i]
        for node in range(n - 1, 0, -1):
            counts[node] = counts[2 * node] + counts[2 * node + 1]
            self.evidences[node] = wide(1)
            if counts[node]:
                self.evidences[node] = branch_evidence(
                    &self.priors, counts[2 * node], counts[2 * node + 1],
                    self.evidences[2 * node], self.evidences[2 * node + 1],
                )
        return to_log(self.evidences[1])

    cdef void predict(self, double weight, const double* before, double* after) noexcept nogil:
        """Add the predictive masses of the tree on the target, times a weight."""
        cdef double total[2 * MAX_BINS]
        cdef double through[2 * MAX_BINS]
        cdef double split
        cdef int n = self.n_bins
        cdef int node, half
        total[1] = 0
        through[1] = weight / n
        for node in range(1, n):
            split = split_posterior(&self.priors, self.evidences[node]) if self.counts[node] else 0
            for half in range(2 * node, 2 * node + 2):
                total[half] = total[node] + through[node] * (1 - split)
                through[half] = 0
                if split:
                    through[half] = through[node] * split * gain(
                        &self.priors, self.counts[half], self.counts[half ^ 1]
                    )
        for half in range(n):
            node = n + ((half + self.shift) & (n - 1))
            after[half] = before[half] + total[node] + through[node]

    cdef int grow_cell(self, int depth, Py_ssize_t start, Py_ssize_t stop) except -1 nogil:
        cdef GrowthState* growth = &self.growth
        cdef Fork* fork = self.forks + self.n_nodes
        cdef HistogramRecord* record = self.records + self.n_nodes
        cdef Py_ssize_t middle
        self.n_nodes += 1
        check_interrupt(&growth.work, 16 * (stop - start))
        record.start = start
        record.stop = stop
        record.split = 0
        fork.cut = NO_CUT
        record.evidence = record.here = self.log_evidence(start, stop)
        if stop - start >= growth.min_split and depth < growth.max_depth:
            self.choose_cut(fork, start, stop)
        if fork.cut == NO_CUT:
            return 0
        read_column(growth, fork.cut, start, stop)
        middle = split_rows(growth, fork.threshold, start, stop)
        self.grow_cell(depth + 1, start, middle)
        fork.upper = self.n_nodes
        self.grow_cell(depth + 1, middle, stop)
        record.evidence = cell_evidence(
            self.log_whole + record.here,
            self.log_split + record[1].evidence + self.records[fork.upper].evidence,
            &record.split,
        )
        return 0

    cdef void choose_cut(self, Fork* fork, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Choose by the multinomial likelihood of the groups. Needs the cell's `counts`."""
        cdef GrowthState* growth = &self.growth
        cdef int wanted = cuts_to_try(growth, stop - start)
        cdef int n = self.n_bins
        cdef int i, cut, _attempt
        cdef int group_of[MAX_BINS]
        cdef int groups[SUBSAMPLE]
        cdef int ticks[SUBSAMPLE]
        cdef double best = -INFINITY
        cdef double total = 0
        cdef double score, count
        cdef float threshold
        cdef const float* values
        cdef Subsample sample
        for i in range(n):
            count = self.counts[n + ((i + self.shift) & (n - 1))]
            group_of[i] = min(<int> (N_GROUPS * (total + count / 2) / self.counts[1]), N_GROUPS - 1)
            total += count
        draw_subsample(growth, &sample, start, stop, SUBSAMPLE)
        total = 0
        for i in range(sample.size):
            total += growth.weights[sample.start + i]
        for i in range(sample.size):
            groups[i] = group_of[self.bin_of(sample.start + i)]
            ticks[i] = <int> (
                TICKS * sample.size * (growth.weights[sample.start + i] / total) + 1e-4
            )
        for _attempt in range(2 * wanted):
            cut = below(growth, growth.n_columns)
            values = sampled_column(growth, &sample, cut)
            if values == NULL:
                continue
            threshold = draw_threshold(growth, values, sample.size)
            score = score_of(values, sample.size, groups, ticks, threshold)
            if score > best and leaves_enough(growth, values, sample.size, threshold):
                best = score
                fork.cut = cut
                fork.threshold = threshold
            wanted -= 1
            if wanted <= 0 and (best > -INFINITY or stop - start < 4 * growth.min_leaf):
                break

    cdef void keep(
        self, Py_ssize_t old, double node_probability, const double* before
    ) noexcept nogil:
        """Move a node to its final place, and drop its subtree if that weighs next to nothing."""
        cdef Fork* fork = self.forks + self.n_nodes
        cdef const HistogramRecord* record = self.records + old
        cdef Py_ssize_t upper = self.forks[old].upper
        cdef Py_ssize_t i
        cdef double masses[MAX_BINS]
        cdef double split = record.split
        fork[0] = self.forks[old]
        self.n_nodes += 1
        if node_probability * split < self.negligible or fork.cut == NO_CUT:
            split = 0
            fork.cut = NO_CUT
            fork.threshold = 0
        if node_probability * (1 - split) > 1e-9 or fork.cut == NO_CUT:
            self.log_evidence(record.start, record.stop)
            self.predict(node_probability * (1 - split), before, masses)
            before = masses
        if fork.cut == NO_CUT:
            for i in range(self.n_bins):
                self.leaves[self.n_leaves, i] = before[i]
            fork.upper = self.n_leaves
            self.n_leaves += 1
            return
        self.gains[fork.cut] += node_probability * max(
            record[1].here + self.records[upper].here - record.here - CHANCE_OF_CUT, 0
        )
        self.keep(old + 1, node_probability * split, before)
        fork.upper = self.n_nodes
        self.keep(upper, node_probability * split, before)


cdef double score_of(
    const float* values, int size, const int* groups, const int* ticks, float threshold
) noexcept nogil:
    cdef int counts[2 * N_GROUPS]
    cdef int i, half, total
    cdef double score = 0
    for i in range(2 * N_GROUPS):
        counts[i] = 0
    for i in range(size):
        counts[N_GROUPS * (values[i] > threshold) + groups[i]] += ticks[i]
    for half in range(2):
        total = 0
        for i in range(N_GROUPS * half, N_GROUPS * (half + 1)):
            score += N_LOG_N[counts[i]]
            total += counts[i]
        score -= N_LOG_N[total]
    return score
