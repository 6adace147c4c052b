"""How a classifier forest turns its members' answers into one.

Each family of members gives two opinions: the mean of its log probabilities, and the log of its
mean probability. The forest's score is the log class prior, plus a weighted sum of how far each
opinion is from that prior, plus an offset for each class. Weights that add up to more than 1 let
independent evidence accumulate.
"""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from ._ordering.growth import SHALLOW
from ._tree.trie import Tree
from ._typing import Array, Floats

# Shallow members give only their mean logarithm, so there are five opinions.
N_OPINIONS = 5
_STIFFNESS = np.array([4, 4, 4, 4, 0.1])
_OFFSET_STIFFNESS = 4.0


def log_class_prior(tree: Tree) -> Floats:
    """Compute the predictive probability of each class, as a column."""
    shares = tree.group_totals()[0] + tree.alpha
    return np.log(shares / shares.sum())[:, None]


def opinions_of(
    answers: Iterable[tuple[int, Array, Floats]], log_prior: Floats, n_rows: int
) -> Floats:
    """Average answers, each a family, some rows and their log probabilities, into opinions."""
    sums = np.zeros((3, 2, len(log_prior), n_rows))
    voices = np.zeros((3, 1, 1, n_rows))
    for family, rows, log_proba in answers:
        sums[family, 0][:, rows] += log_proba
        if family != SHALLOW:
            sums[family, 1][:, rows] += np.exp(log_proba)
        voices[family, 0, 0, rows] += 1
    sums /= np.maximum(voices, 1)
    sums[:, 1] = np.log(sums[:, 1] + 1e-300)
    return ((sums - log_prior) * (voices > 0)).reshape(6, -1, n_rows)[:N_OPINIONS]


def pool(weights: Floats, opinions: Floats, log_prior: Floats) -> Floats:
    """Compute the score of each class and row."""
    weighted = (weights[:N_OPINIONS, None, None] * opinions).sum(axis=0)
    return log_prior + weights[N_OPINIONS:, None] + weighted


def fit_pooling(
    opinions: Floats, log_prior: Floats, labels: Array, counts: Floats, cautious: bool
) -> Floats:
    """Choose the weights and offsets that best predict left-out labels.

    They are drawn towards a plain average of the deep members. A cautious fit stays at least
    about as bold as that, since later batches may bring a signal that this one lacks.
    """
    n_classes, rows = len(log_prior), np.arange(len(labels))
    default = np.zeros(N_OPINIONS + n_classes)
    default[:4] = 0.25 if opinions[0].any() else [0, 0, 0.5, 0.5]
    stiffness = np.concatenate([_STIFFNESS, np.full(n_classes, _OFFSET_STIFFNESS)])

    def loss(weights: Floats) -> tuple[float, Floats]:
        log_proba = log_softmax(pool(weights, opinions, log_prior), axis=0)
        errors = np.exp(log_proba)
        errors[labels, rows] -= 1
        errors *= counts
        gradient = np.concatenate([(opinions * errors).sum(axis=(1, 2)), errors.sum(axis=1)])
        pull = stiffness * (weights - default)
        value = (pull * (weights - default)).sum() / 2 - (log_proba[labels, rows] * counts).sum()
        return value / scale, (gradient + pull) / scale

    scale = max(counts.sum(), 1)
    limits = [(0.8 * weight * cautious, 1e3) for weight in default[:N_OPINIONS]]
    limits += [(0, 0) if cautious else (-1e3, 1e3)] * n_classes
    options = {"maxiter": 100, "ftol": 1e-8}
    return minimize(loss, default, jac=True, method="L-BFGS-B", bounds=limits, options=options).x
