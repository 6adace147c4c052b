"""Stacking: how a classifier forest combines its members.

With the class prior p_k and stacking inputs x_jk, the probability of class k is

    softmax_k(ln p_k + b_k + sum_j w_j x_jk).

Each family of members gives two inputs: the mean of its log probabilities, and the log of its mean
probability, both minus ln p_k. The terms, the linear model and both families of greedy trees give
one each. Weights that add up to more than 1 let independent evidence accumulate.

The weights w >= 0 and the offsets b minimise the log loss of out-of-bag predictions,
plus a ridge penalty around a plain average. That is convex, and Newton's method solves it.
"""

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import expit, log_softmax

from ..._tree.trie import Tree
from ..._typing import Array, Floats

# Members give five inputs, since shallow ones give only the first kind. `PresenceModel` gives one.
# The linear model and the two families of greedy trees give one each.
N_INPUTS = 9
PRESENCE = 5
COMPANIONS = slice(6, 9)
_PENALTIES = np.array([4, 4, 4, 4, 0.1, 4, 4, 4, 4])
_DEFAULT_WEIGHTS = np.array([0.1, 0.1, 0.1, 0.1, 0, 0, 0.1, 0.25, 0.25])
# Only the most frequent classes get an offset, since a step costs the cube of their number.
_MAX_OFFSETS = 64
# The nats that the weights must gain on the class shares to count half. Noise rarely gives them.
_CHANCE_GAIN = 6.0
_CHANCE_GAIN_PER_ROW = 0.12
_OFFSET_PENALTY = 4.0


def log_class_prior(tree: Tree) -> Floats:
    """Compute the predictive probability of each class, as a column."""
    shares = tree.group_totals()[0] + tree.alpha
    return np.log(shares / shares.sum())[:, None]


def family_inputs(votes: Floats, log_prior: Floats, n_inputs: int) -> Floats:
    """Turn a family's sums of votes into its first input, or both, by class and row."""
    n_members = np.rint(votes[:, 1].sum(axis=1))
    inputs = np.divide(votes[:, :n_inputs].transpose(1, 2, 0), np.maximum(n_members, 1), order="C")
    inputs[1:] = np.log(inputs[1:] + 1e-300)
    inputs -= log_prior
    inputs[:, :, n_members == 0] = 0
    return inputs


def stacked_scores(weights: Floats, inputs: Floats, log_prior: Floats) -> Floats:
    """Compute the score of each class and row."""
    weighted = np.tensordot(weights[:N_INPUTS], inputs, axes=1)
    return log_prior + weights[N_INPUTS:, None] + weighted


def fit_stacking(
    inputs: Floats, log_prior: Floats, labels: Array, counts: Floats, streaming: bool
) -> Floats:
    """Choose the weights and offsets that best predict left-out labels.

    They are drawn towards a plain average. For a stream that is an average of the deep members,
    whose weights stay at least about that large, since later batches may bring a signal that this
    one lacks. Otherwise all shrink to zero unless they gain more than chance would.
    """
    n_classes = len(log_prior)
    rows = np.arange(len(labels))
    default = np.zeros(N_INPUTS + n_classes)
    if streaming:
        default[:4] = 0.25
    else:
        default[:N_INPUTS] = _DEFAULT_WEIGHTS
    if not inputs[0].any():  # A small forest has no sharp members.
        default[2:4] += default[:2]
        default[:2] = 0
    penalties = np.concatenate([_PENALTIES, np.full(n_classes, _OFFSET_PENALTY)])
    low = np.concatenate([0.8 * streaming * default[:N_INPUTS], np.full(n_classes, -np.inf)])
    by_frequency = np.argsort(-np.bincount(labels, counts, n_classes), kind="stable")
    offset_classes = by_frequency[: 0 if streaming else _MAX_OFFSETS]
    free = np.append(np.arange(N_INPUTS), N_INPUTS + offset_classes)

    def loss(weights: Floats) -> tuple[float, Floats]:
        log_proba = log_softmax(stacked_scores(weights, inputs, log_prior), axis=0)
        penalty = (penalties * (weights - default) ** 2).sum() / 2
        return penalty - (log_proba[labels, rows] * counts).sum(), np.exp(log_proba)

    # The loss is convex, so Newton's method needs a handful of steps.
    weights = default
    value, proba = loss(default)
    for _ in range(50):
        gradient, hessian = _derivatives(inputs, proba, labels, counts, offset_classes)
        gradient += (penalties * (weights - default))[free]
        hessian += np.diag(penalties[free] + 1e-10 * hessian.trace())
        step = np.zeros(len(weights))
        step[free] = _bounded_step(gradient, hessian, (low - weights)[free])
        for _ in range(30):
            if (trial := loss(weights + step))[0] <= value:
                break
            step /= 2
        else:
            break
        weights = weights + step
        progress = value - trial[0]
        value, proba = trial
        if progress <= 1e-7 * value:
            break
    if streaming:
        return weights
    gain = ((np.log(proba[labels, rows] + 1e-300) - log_prior[labels, 0]) * counts).sum()
    return weights * expit(gain - min(_CHANCE_GAIN, _CHANCE_GAIN_PER_ROW * counts.sum()))


def _derivatives(
    inputs: Floats, proba: Floats, labels: Array, counts: Floats, classes: Array
) -> tuple[Floats, Floats]:
    """Compute the gradient and Hessian of the log loss in the weights and some offsets."""
    expected = proba * counts
    centred = inputs - np.einsum("okn,kn->on", inputs, proba)[:, None]
    weighted = centred * expected
    of_weights = -(centred[:, labels, np.arange(len(labels))] * counts).sum(axis=1)
    expected = expected[classes]
    of_offsets = expected.sum(axis=1) - np.bincount(labels, counts, len(proba))[classes]
    mixed = weighted.sum(axis=2)[:, classes]
    hessian = np.block(
        [
            [np.tensordot(weighted, centred, axes=([1, 2], [1, 2])), mixed],
            [mixed.T, np.diag(expected.sum(axis=1)) - expected @ proba[classes].T],
        ]
    )
    return np.concatenate([of_weights, of_offsets]), hessian


def _bounded_step(gradient: Floats, hessian: Floats, least: Floats) -> Floats:
    """Minimise the quadratic model over steps of at least `least`."""
    scale = hessian.diagonal().max()
    root = np.linalg.cholesky(hessian / scale)
    target = -np.linalg.solve(root, gradient / scale)
    return lsq_linear(root.T, target, (least, np.inf), method="bvls", tol=1e-14).x
