"""Plain, slow oracles: the paper's recursion, and an enumeration of all finite trees.

Both work on rows that are strings of "0" and "1", each with a count.
"""

from fractions import Fraction
from functools import cache
from itertools import product
from math import exp, inf, log, prod

import numpy as np
from scipy.special import betaln, digamma, gammaln


def cube_string(row, n_levels=None):
    """Bisect the axes of [0, 1)^d in turn."""
    values, bits = [Fraction(float(value)) for value in row], ""
    for level in range(64 * len(row) if n_levels is None else n_levels):
        bit, values[level % len(row)] = divmod(2 * values[level % len(row)], 1)
        bits += str(bit)
    return bits


def key_strings(keys):
    """Spell out the package's keys."""
    return [
        "".join(f"{word:064b}" for word in words.tolist())[: length % 2**30]
        for words, length in zip(keys.words, keys.lengths, strict=True)
    ]


def counted(strings, counts=None):
    return list(zip(strings, np.ones(len(strings)) if counts is None else counts, strict=True))


def total(rows):
    return sum(count for _, count in rows)


def halves(rows, cell):
    return [[row for row in rows if row[0][len(cell)] == bit] for bit in "01"]


class Recursion:
    """The paper's BayesTree(), for any priors.

    `is_end` says where a finite tree stops. Closed forms wait until `min_depth`.
    """

    def __init__(self, s=0.5, alpha=1.0, is_end=None, min_depth=0):
        self.s, self.u, self.alpha, self.is_end, self.min_depth = s, 1 - s, alpha, is_end, min_depth

    def log_inverse_weight(self, n0, n1):
        return (
            (n0 + n1) * log(2)
            + betaln(n0 + self.alpha, n1 + self.alpha)
            - betaln(self.alpha, self.alpha)
        )

    def log_evidence(self, rows, cell=""):
        """Equation (9)."""
        if self.is_end and self.is_end(cell):
            return 0.0
        if len(cell) >= self.min_depth:
            if not rows:
                return 0.0
            if not self.is_end and len({string for string, _ in rows}) == 1:
                r = self.s * exp(self.log_inverse_weight(total(rows), 0))
                return log(self.u / (1 - r)) if r < 1 else inf
        left, right = halves(rows, cell)
        split = self.log_evidence(left, cell + "0") + self.log_evidence(right, cell + "1")
        split += log(self.s) + self.log_inverse_weight(total(left), total(right))
        return float(np.logaddexp(log(self.u), split))

    def moment(self, rows, string, order=1):
        return exp(self.log_evidence([*rows, (string, order)]) - self.log_evidence(rows))

    def g(self, rows, cell):
        """Equation (12)."""
        if self.is_end and self.is_end(cell):
            return 0.0
        return 1 - self.u * exp(-self.log_evidence(rows, cell))

    def is_prior(self, rows, cell):
        return not self.is_end and len(cell) >= self.min_depth and total(rows) in (0, 1)

    def height(self, rows, string, cell=""):
        if self.is_prior(rows, cell):
            return self.s / self.u
        if (g := self.g(rows, cell)) == 0:
            return 0.0
        bit = string[len(cell)]
        return g * (1 + self.height(halves(rows, cell)[int(bit)], string, cell + bit))

    def mean_height(self, rows, cell=""):
        if self.is_prior(rows, cell):
            return self.s / self.u
        if (g := self.g(rows, cell)) == 0:
            return 0.0
        below = sum(
            (total(half) + self.alpha) * self.mean_height(half, cell + bit)
            for half, bit in zip(halves(rows, cell), "01", strict=True)
        )
        return g * (1 + below / (total(rows) + 2 * self.alpha))

    def dimensions(self, rows, n, cell=""):
        """Equation (11), and (13) for an empty cell."""
        if self.is_prior(rows, cell):
            law = [self.u]
            for k in range(n - 1):
                law.append(self.s * sum(law[i] * law[k - i] for i in range(k + 1)))
            return np.array(law)
        if (g := self.g(rows, cell)) == 0 or n == 1:
            return (1 - g) * np.eye(n)[0]
        left, right = halves(rows, cell)
        sums = np.convolve(
            self.dimensions(left, n - 1, cell + "0"), self.dimensions(right, n - 1, cell + "1")
        )
        return np.concatenate([[1 - g], g * sums[: n - 1]])

    def map_leaves(self, rows, cell=""):
        if total(rows) <= 1 or self.g(rows, cell) <= 0.5:
            return [(cell, total(rows))]
        left, right = halves(rows, cell)
        return self.map_leaves(left, cell + "0") + self.map_leaves(right, cell + "1")

    def joint_log_evidence(self, rows_by_class):
        """The root splits into the classes, under a symmetric Dirichlet prior."""
        counts, k = np.array([total(rows) for rows in rows_by_class]), len(rows_by_class)
        split = log(self.s) + sum(map(self.log_evidence, rows_by_class))
        split += (gammaln(counts + self.alpha) - gammaln(self.alpha)).sum()
        split += gammaln(k * self.alpha) - gammaln(counts.sum() + k * self.alpha)
        return np.logaddexp(log(self.u) - counts.sum() * log(k), split)


class Enumeration:
    """The posterior as a plain sum over every tree. A tree is the set of its split cells."""

    def __init__(self, rows, s, alpha, is_end):
        @cache
        def trees_of(cell):
            if is_end(cell):
                return [((), 1.0)]
            return [((), 1 - s)] + [
                ((cell, *left, *right), s * p * q)
                for (left, p), (right, q) in product(trees_of(cell + "0"), trees_of(cell + "1"))
            ]

        self.rows, self.alpha = rows, alpha
        self.trees = [frozenset(tree) for tree, _ in trees_of("")]
        priors = np.array([prior for _, prior in trees_of("")])
        self.likelihoods = self.likelihoods_of(rows)
        self.evidence = priors @ self.likelihoods
        self.posterior = priors * self.likelihoods / self.evidence

    def betas(self, rows, cell):
        return np.array(
            [self.alpha + total([r for r in rows if r[0].startswith(cell + bit)]) for bit in "01"]
        )

    def likelihoods_of(self, rows):
        @cache
        def factor(cell):
            betas = self.betas(rows, cell)
            n = betas.sum() - 2 * self.alpha
            return exp(n * log(2) + betaln(*betas) - betaln(self.alpha, self.alpha))

        return np.array([prod(map(factor, tree)) for tree in self.trees])

    def moment(self, string, order):
        more = self.likelihoods_of([*self.rows, (string, order)])
        return self.posterior @ (more / self.likelihoods)

    def height(self, string, power=1):
        heights = [sum(map(string.startswith, tree)) for tree in self.trees]
        return self.posterior @ np.power(heights, power)

    def dimensions(self, n):
        return np.bincount(list(map(len, self.trees)), self.posterior, n)[:n]

    def mean_over_splits(self, term):
        """Average the sum, over a tree's splits, of the cell's mass times a term."""

        @cache
        def value(cell):
            mass = 1.0
            for level, bit in enumerate(cell):
                betas = self.betas(self.rows, cell[:level])
                mass *= betas[int(bit)] / betas.sum()
            return mass * term(self.betas(self.rows, cell))

        return self.posterior @ [sum(map(value, tree)) for tree in self.trees]

    def mean_height(self):
        return self.mean_over_splits(lambda betas: 1)

    def entropy(self):
        def of_split(betas):
            n = betas.sum()
            return -(betas / n) @ (digamma(betas + 1) - digamma(n + 1) + log(2))

        return self.mean_over_splits(of_split)
