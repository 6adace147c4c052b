"""How a classifier forest turns its members' answers into one.

Each family of members gives two opinions: the mean of its log probabilities, and the log of its
mean probability. The forest's score is the log class prior, plus a weighted sum of how far each
opinion is from that prior, plus an offset for each class. Weights that add up to more than 1 let
independent evidence accumulate.
"""

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import log_softmax

from ..._tree.trie import Tree
from ..._typing import Array, Floats

# Shallow members give only their mean logarithm, so members have five opinions. Words have one.
N_OPINIONS, WORDS = 6, 5
_STIFFNESS = np.array([4, 4, 4, 4, 0.1, 4])
_OFFSET_STIFFNESS = 4.0


def log_class_prior(tree: Tree) -> Floats:
    """Compute the predictive probability of each class, as a column."""
    shares = tree.group_totals()[0] + tree.alpha
    return np.log(shares / shares.sum())[:, None]


def opinions_of(votes: Floats, log_prior: Floats) -> Floats:
    """Turn the sums from `Poll.ask` into opinions, each with a value for every class and row."""
    sums = np.ascontiguousarray(votes.transpose(0, 2, 3, 1))
    voices = np.rint(sums[:, 1:].sum(axis=2, keepdims=True))
    sums /= np.maximum(voices, 1)
    sums[:, 1] = np.log(sums[:, 1] + 1e-300)
    return ((sums - log_prior) * (voices > 0)).reshape(-1, *sums.shape[2:])[:WORDS]


def pool(weights: Floats, opinions: Floats, log_prior: Floats) -> Floats:
    """Compute the score of each class and row, from the first opinions or from all."""
    weighted = (weights[: len(opinions), None, None] * opinions).sum(axis=0)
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
    low = np.concatenate([0.8 * cautious * default[:N_OPINIONS], np.full(n_classes, -np.inf)])
    n_free = N_OPINIONS if cautious else len(default)

    def loss(weights: Floats) -> tuple[float, Floats]:
        log_proba = log_softmax(pool(weights, opinions, log_prior), axis=0)
        penalty = (stiffness * (weights - default) ** 2).sum() / 2
        return penalty - (log_proba[labels, rows] * counts).sum(), np.exp(log_proba)

    # The loss is convex, so Newton's method needs a handful of steps.
    weights, (value, proba) = default, loss(default)
    for _ in range(50):
        gradient, hessian = _derivatives(opinions, proba, labels, counts)
        gradient += stiffness * (weights - default)
        hessian += np.diag(stiffness + 1e-10 * hessian.trace())
        step = np.zeros(len(weights))
        step[:n_free] = _bounded_step(
            gradient[:n_free], hessian[:n_free, :n_free], (low - weights)[:n_free]
        )
        for _ in range(30):
            if (trial := loss(weights + step))[0] <= value:
                break
            step /= 2
        else:
            break
        weights, progress, (value, proba) = weights + step, value - trial[0], trial
        if progress <= 1e-7 * value:
            break
    return weights


def _derivatives(
    opinions: Floats, proba: Floats, labels: Array, counts: Floats
) -> tuple[Floats, Floats]:
    """Compute the gradient and Hessian of the log loss in the weights and offsets."""
    expected = proba * counts
    centred = opinions - np.einsum("okn,kn->on", opinions, proba)[:, None]
    weighted = centred * expected
    of_weights = -(centred[:, labels, np.arange(len(labels))] * counts).sum(axis=1)
    of_offsets = expected.sum(axis=1) - np.bincount(labels, counts, len(proba))
    mixed = weighted.sum(axis=2)
    hessian = np.block(
        [
            [np.einsum("okn,pkn->op", weighted, centred), mixed],
            [mixed.T, np.diag(expected.sum(axis=1)) - expected @ proba.T],
        ]
    )
    return np.concatenate([of_weights, of_offsets]), hessian


def _bounded_step(gradient: Floats, hessian: Floats, least: Floats) -> Floats:
    """Minimise the quadratic model over steps of at least `least`."""
    scale = hessian.diagonal().max()
    root = np.linalg.cholesky(hessian / scale)
    target = -np.linalg.solve(root, gradient / scale)
    return lsq_linear(root.T, target, (least, np.inf), method="bvls", tol=1e-14).x
