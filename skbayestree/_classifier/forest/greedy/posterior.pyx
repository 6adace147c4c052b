"""The exact average over all prunings of one tree, from the class counts of its leaves.

A whole cell draws its labels from one distribution, with the prior Dirichlet(a_1, ..., a_K). With
the counts n_k, and the sums A of a_k and n of n_k, its evidence and its prediction are

    p_here = Gamma(A) / Gamma(n + A) prod_k Gamma(n_k + a_k) / Gamma(a_k),
    q_k = (n_k + a_k) / (n + A).

A cell that has a split uses it with prior probability s = 1 - u, so p = u p_here + s p0 p1. It is
whole with posterior probability w = u p_here / p, and it predicts w q + (1 - w) (its half's).
"""

import numpy as np

from libc.math cimport exp, fabs, lgamma, log, log1p
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from .nodes cimport Node

cdef enum:
    SMALL_COUNT = 64


cdef inline double log_add(double a, double b) noexcept nogil:
    return max(a, b) + log1p(exp(-fabs(a - b)))


cdef inline double sigmoid(double x) noexcept nogil:
    return 1 / (1 + exp(-x)) if x > -700 else 0


cdef class Posterior:
    """Holds the posterior of one tree at a time, for trees with these priors."""

    cdef const double[::1] prior  # a_1, ..., a_K, and then A
    cdef double[:, ::1] log_rising  # ln Gamma(n + a) / Gamma(a) for each of those and small n
    cdef double log_whole_prior
    cdef double log_split_prior
    cdef Py_ssize_t n_classes
    cdef const Node[::1] nodes
    cdef double[:, ::1] counts  # for each node: n_1, ..., n_K, and then n
    cdef double[::1] log_odds  # of being whole
    cdef double[::1] whole
    cdef int32_t[::1] parents

    def __init__(self, prior, double split_prior):
        self.n_classes = len(prior)
        self.prior = both = np.append(prior, np.sum(prior))
        logs = np.log(both[:, None] + np.arange(SMALL_COUNT - 1))
        self.log_rising = np.c_[np.zeros(len(both)), logs.cumsum(axis=1)]
        self.log_whole_prior = log1p(-split_prior)
        self.log_split_prior = log(split_prior)

    cdef inline double rising(self, Py_ssize_t k, double count) noexcept nogil:
        if count < SMALL_COUNT and count == <int> count:
            return self.log_rising[k, <int> count]
        return lgamma(count + self.prior[k]) - lgamma(self.prior[k])

    def update(self, const Node[::1] nodes, const int64_t[::1] cells, const double[::1] amounts):
        """Take a tree whose counts are `amounts`, at the `cells` leaf * K + class. Give ln p."""
        cdef Py_ssize_t n_nodes = nodes.shape[0]
        cdef Py_ssize_t n_classes = self.n_classes
        cdef double[::1] log_evidence = np.empty(n_nodes)
        cdef Py_ssize_t node, left, k, i
        cdef double here, split
        cdef double* counts
        self.nodes = nodes
        self.counts = np.zeros((n_nodes, n_classes + 1))
        self.log_odds = np.empty(n_nodes)
        self.whole = np.ones(n_nodes)
        self.parents = np.full(n_nodes, -1, np.int32)
        with nogil:
            for i in range(cells.shape[0]):
                self.counts[cells[i] // n_classes, cells[i] % n_classes] = amounts[i]
                self.counts[cells[i] // n_classes, n_classes] += amounts[i]
            for node in range(n_nodes - 1, -1, -1):
                left = nodes[node].left
                counts = &self.counts[node, 0]
                for k in range(n_classes + 1 if left else 0):
                    counts[k] = self.counts[left, k] + self.counts[left + 1, k]
                here = -self.rising(n_classes, counts[n_classes])
                for k in range(n_classes):
                    if counts[k] > 0:
                        here += self.rising(k, counts[k])
                log_evidence[node] = here
                if left:
                    here += self.log_whole_prior
                    split = self.log_split_prior + log_evidence[left] + log_evidence[left + 1]
                    log_evidence[node] = log_add(here, split)
                    self.log_odds[node] = here - split
                    self.whole[node] = sigmoid(here - split)
                    self.parents[left] = node
                    self.parents[left + 1] = node
        return log_evidence[0]

    def leaf_probabilities(self):
        """The prediction in each leaf, in the order of the nodes."""
        cdef Py_ssize_t n_nodes = self.nodes.shape[0]
        cdef Py_ssize_t n_classes = self.n_classes
        # What a node and those above it predict, and the probability that all above are split.
        cdef double[:, ::1] sums = np.empty((n_nodes, n_classes))
        cdef double[::1] reached = np.ones(n_nodes)
        leaves_array = np.empty(((n_nodes + 1) // 2, n_classes))
        cdef double[:, ::1] leaves = leaves_array
        cdef Py_ssize_t n_leaves = 0
        cdef Py_ssize_t node, parent, k
        cdef double factor
        with nogil:
            for node in range(n_nodes):
                parent = self.parents[node]
                if node:
                    reached[node] = reached[parent] * (1 - self.whole[parent])
                factor = reached[node] * self.whole[node]
                factor /= self.counts[node, n_classes] + self.prior[n_classes]
                for k in range(n_classes):
                    sums[node, k] = factor * (self.counts[node, k] + self.prior[k])
                for k in range(n_classes if node else 0):
                    sums[node, k] += sums[parent, k]
                if not self.nodes[node].left:
                    memcpy(&leaves[n_leaves, 0], &sums[node, 0], n_classes * sizeof(double))
                    n_leaves += 1
        return leaves_array

    def left_out_probabilities(
        self, const int32_t[::1] leaves, const int32_t[::1] labels, const double[::1] removed
    ):
        """The prediction for rows in these leaves, each without its count `removed`."""
        result = np.zeros((leaves.shape[0], self.n_classes))
        cdef double[:, ::1] predictions = result
        cdef Py_ssize_t row
        with nogil:
            for row in range(leaves.shape[0]):
                self.leave_out(leaves[row], labels[row], removed[row], &predictions[row, 0])
        return result

    cdef void leave_out(
        self, Py_ssize_t leaf, Py_ssize_t label, double removed, double* prediction
    ) noexcept nogil:
        """Climb from the leaf. Removing the row multiplies p_here by `here`, and p by `below`."""
        cdef Py_ssize_t n_classes = self.n_classes
        cdef Py_ssize_t node = leaf
        cdef Py_ssize_t k
        cdef double below = 0
        cdef double here, whole, own, total, log_odds
        cdef const double* counts
        while node >= 0:
            counts = &self.counts[node, 0]
            own = max(counts[label] - removed, 0)
            total = max(counts[n_classes] - removed, own)
            whole = self.whole[node]
            if removed == 1:
                here = (total + self.prior[n_classes]) / (own + self.prior[label])
                below = whole * here + (1 - whole) * below
                whole *= here / below
            else:
                # Other counts can change the evidence beyond a double, so both are logarithms.
                here = self.rising(label, own) - self.rising(label, counts[label])
                here -= self.rising(n_classes, total) - self.rising(n_classes, counts[n_classes])
                if node == leaf:
                    below = here
                else:
                    log_odds = self.log_odds[node]
                    whole = sigmoid(log_odds + here - below)
                    below = log_add(log_odds + here, below) - log_add(log_odds, 0)
            here = whole / (total + self.prior[n_classes])
            own = (1 - whole) * prediction[label] + here * (own + self.prior[label])
            for k in range(n_classes):
                prediction[k] = (1 - whole) * prediction[k] + here * (counts[k] + self.prior[k])
            prediction[label] = own
            node = self.parents[node]
