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
    """Holds the posterior of the trees that `update` was last given."""

    cdef const double[::1] prior  # a_1, ..., a_K, and then A
    cdef double[:, ::1] log_rising  # ln Gamma(n + a) / Gamma(a) for each of those and small n
    cdef double log_whole_prior
    cdef double log_split_prior
    cdef Py_ssize_t n_classes
    cdef const Node[::1] nodes
    cdef double[:, ::1] counts  # for each node: n_1, ..., n_K, and then n
    cdef double[::1] log_evidence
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

    def update(
        self, const Node[::1] nodes, const int64_t[::1] cells, const double[::1] amounts,
        starts=None,
    ):
        """Take a tree whose counts are `amounts`, at the `cells` leaf * K + class. Give ln p.

        With `starts`, there are several trees, whose nodes begin there.
        """
        cdef Py_ssize_t n_nodes = nodes.shape[0]
        cdef const int64_t[::1] bounds = np.int64([0, n_nodes]) if starts is None else starts
        cdef Py_ssize_t tree, node, i
        self.nodes = nodes
        self.counts = np.zeros((n_nodes, self.n_classes + 1))
        self.log_evidence = np.empty(n_nodes)
        self.log_odds = np.empty(n_nodes)
        self.whole = np.ones(n_nodes)
        self.parents = np.full(n_nodes, -1, np.int32)
        with nogil:
            for i in range(cells.shape[0]):
                self.counts[cells[i] // self.n_classes, cells[i] % self.n_classes] = amounts[i]
            for tree in range(bounds.shape[0] - 1):
                for node in range(bounds[tree + 1] - 1, bounds[tree] - 1, -1):
                    if nodes[node].left:
                        self.weigh_split(node, bounds[tree] + nodes[node].left)
                    else:
                        self.weigh_leaf(node)
        return self.log_evidence[0]

    def with_counts(self, const int64_t[::1] cells, const double[::1] amounts):
        """Copy the posterior with other counts in some cells. Only their paths are weighed anew."""
        cdef Posterior other = Posterior.__new__(Posterior)
        cdef Py_ssize_t i, node
        other.prior = self.prior
        other.log_rising = self.log_rising
        other.log_whole_prior = self.log_whole_prior
        other.log_split_prior = self.log_split_prior
        other.n_classes = self.n_classes
        other.nodes = self.nodes
        other.parents = self.parents
        other.counts = np.array(self.counts)
        other.log_evidence = np.array(self.log_evidence)
        other.log_odds = np.array(self.log_odds)
        other.whole = np.array(self.whole)
        for i in range(cells.shape[0]):
            node = cells[i] // self.n_classes
            other.counts[node, cells[i] % self.n_classes] = amounts[i]
            other.weigh_leaf(node)
            while self.parents[node] >= 0:
                other.weigh_split(
                    self.parents[node], node - (self.parents[node - 1] == self.parents[node])
                )
                node = self.parents[node]
        return other

    cdef inline double log_here(self, Py_ssize_t node) noexcept nogil:
        cdef const double* counts = &self.counts[node, 0]
        cdef double here = -self.rising(self.n_classes, counts[self.n_classes])
        cdef Py_ssize_t k
        for k in range(self.n_classes):
            if counts[k] > 0:
                here += self.rising(k, counts[k])
        return here

    cdef inline void weigh_leaf(self, Py_ssize_t node) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.n_classes):
            total += self.counts[node, k]
        self.counts[node, self.n_classes] = total
        self.log_evidence[node] = self.log_here(node)

    cdef inline void weigh_split(self, Py_ssize_t node, Py_ssize_t left) noexcept nogil:
        cdef double here, split
        cdef Py_ssize_t k
        for k in range(self.n_classes + 1):
            self.counts[node, k] = self.counts[left, k] + self.counts[left + 1, k]
        here = self.log_here(node) + self.log_whole_prior
        split = self.log_split_prior + self.log_evidence[left] + self.log_evidence[left + 1]
        self.log_evidence[node] = log_add(here, split)
        self.log_odds[node] = here - split
        self.whole[node] = sigmoid(here - split)
        self.parents[left] = node
        self.parents[left + 1] = node

    def summed_probabilities(self, const int32_t[:, ::1] leaves):
        """Add up the predictions along the paths to `leaves`, of shape (trees, rows)."""
        cdef Py_ssize_t n_classes = self.n_classes
        result = np.zeros((leaves.shape[1], n_classes))
        cdef double[:, ::1] sums = result
        cdef double[::1] probabilities = np.empty(n_classes)
        cdef int32_t[::1] path = np.empty(self.nodes.shape[0], np.int32)
        cdef Py_ssize_t tree, row, depth, node, k
        cdef double reached, factor
        with nogil:
            for tree in range(leaves.shape[0]):
                for row in range(leaves.shape[1]):
                    depth = 0
                    path[0] = leaves[tree, row]
                    while self.parents[path[depth]] >= 0:
                        path[depth + 1] = self.parents[path[depth]]
                        depth += 1
                    reached = 1
                    probabilities[:] = 0
                    while depth >= 0:
                        node = path[depth]
                        factor = reached * self.whole[node]
                        factor /= self.counts[node, n_classes] + self.prior[n_classes]
                        for k in range(n_classes):
                            probabilities[k] += factor * (self.counts[node, k] + self.prior[k])
                        reached *= 1 - self.whole[node]
                        depth -= 1
                    for k in range(n_classes):
                        sums[row, k] += probabilities[k]
        return result

    def leaf_probabilities(self):
        """The prediction in each leaf of a single tree, in the order of the nodes."""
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
        cdef double here, whole, of_label, total, log_odds
        cdef const double* counts
        while node >= 0:
            counts = &self.counts[node, 0]
            of_label = max(counts[label] - removed, 0)
            total = max(counts[n_classes] - removed, of_label)
            whole = self.whole[node]
            if removed == 1:
                here = (total + self.prior[n_classes]) / (of_label + self.prior[label])
                below = whole * here + (1 - whole) * below
                whole *= here / below
            else:
                # Other counts can change the evidence beyond a double, so both are logarithms.
                here = self.rising(label, of_label) - self.rising(label, counts[label])
                here -= self.rising(n_classes, total) - self.rising(n_classes, counts[n_classes])
                if node == leaf:
                    below = here
                else:
                    log_odds = self.log_odds[node]
                    whole = sigmoid(log_odds + here - below)
                    below = log_add(log_odds + here, below) - log_add(log_odds, 0)
            here = whole / (total + self.prior[n_classes])
            of_label = (1 - whole) * prediction[label] + here * (of_label + self.prior[label])
            for k in range(n_classes):
                prediction[k] = (1 - whole) * prediction[k] + here * (counts[k] + self.prior[k])
            prediction[label] = of_label
            node = self.parents[node]
