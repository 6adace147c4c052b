"""Stacking: how a classifier forest combines its parts.

With the class prior p_k and stacking inputs x_jk, the probability of class k is

    softmax_k(ln p_k + b_k + sum_j w_j x_jk).

Each input has a name, and comes from a part. Weights that add up to more than 1 let independent
evidence accumulate. The weights w >= 0 and the offsets b minimise the log loss of held-out rows,
plus a ridge penalty around a plain average. That is convex, and Newton's method solves it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import expit, log_softmax

from .._codec import stored
from .._typing import Array, Floats

# Only the most frequent classes get an offset, since a step costs the cube of their number.
_MAX_OFFSETS = 64
# The nats that the weights must gain on the class shares to count half. Noise rarely gives them.
_CHANCE_GAIN = 6.0
_CHANCE_GAIN_PER_ROW = 0.12
# Among d columns some fit all folds by chance, so a wide table needs this and ln d instead.
_WIDE_CHANCE_GAIN = 2.0
_OFFSET_PENALTY = 4.0
# Later batches may bring a signal that the first lacks, so a stream keeps this share of a default.
_STREAM_FLOOR = 0.8

# For each name, an array of shape (classes, rows).
Inputs = dict[str, Floats]


class WeightPrior(NamedTuple):
    """The weight towards which an input is drawn, in a fit and in a stream, and how strongly."""

    default: float
    in_stream: float = 0.0
    penalty: float = 4.0


@stored
@dataclass
class HeldOutRows:
    """The inputs that some rows get from parts that did not see their labels."""

    inputs: Inputs
    labels: Array
    counts: Floats

    @classmethod
    def joined(cls, folds: list["HeldOutRows"]) -> "HeldOutRows":
        """Put folds one after another. An input that a fold lacks is zero there."""
        shapes = [next(iter(fold.inputs.values())).shape for fold in folds]
        names = dict.fromkeys(name for fold in folds for name in fold.inputs)
        inputs = {
            name: np.hstack(
                [
                    fold.inputs.get(name, np.zeros(shape))
                    for fold, shape in zip(folds, shapes, strict=True)
                ]
            )
            for name in names
        }
        labels = np.concatenate([fold.labels for fold in folds])
        return cls(inputs, labels, np.concatenate([fold.counts for fold in folds]))

    def take(self, rows: Array | slice) -> "HeldOutRows":
        """Keep some rows."""
        inputs = {name: values[:, rows] for name, values in self.inputs.items()}
        return HeldOutRows(inputs, self.labels[rows], self.counts[rows])


@stored
@dataclass(frozen=True)
class Stacking:
    """The weight w of each input by name, and the offset b of each class."""

    weights: dict[str, float]
    offsets: Floats
    follows_stream: bool = False  # whether it was fitted to later rows than the first batch

    def weighted_sum(self, inputs: Inputs) -> Floats | float:
        """Add up some inputs, each times its weight."""
        return sum((self.weights.get(name, 0) * values for name, values in inputs.items()), 0.0)


def _scores(weights: Floats, inputs: Floats, log_prior: Floats) -> Floats:
    """Compute the score of each class and row. The offsets follow the weights."""
    weighted = np.tensordot(weights[: len(inputs)], inputs, axes=1)
    return log_prior + weights[len(inputs) :, None] + weighted


def fit_stacking(
    held_out: HeldOutRows,
    priors: Mapping[str, WeightPrior],
    log_prior: Floats,
    *,
    n_columns: int,
    streaming: bool,
) -> Stacking:
    """Choose the weights and offsets that best predict the held-out labels.

    Unless the rows start a stream, all shrink to zero if they gain no more than chance would.
    """
    labels = held_out.labels
    counts = held_out.counts
    n_classes = len(log_prior)
    n_inputs = len(priors)
    absent = np.zeros((n_classes, len(labels)))
    inputs = np.array([held_out.inputs.get(name, absent) for name in priors])
    rows = np.arange(len(labels))
    of_fit, of_stream, penalties = np.array(list(priors.values())).T
    # An input that no held-out row has, as in a very small forest, is not known to be of use.
    of_fit *= [name in held_out.inputs for name in priors]
    default = np.append(of_stream if streaming else of_fit, np.zeros(n_classes))
    penalties = np.append(penalties, np.full(n_classes, _OFFSET_PENALTY))
    low = np.append(_STREAM_FLOOR * streaming * of_stream, np.full(n_classes, -np.inf))
    by_frequency = np.argsort(-np.bincount(labels, counts, n_classes), kind="stable")
    offset_classes = by_frequency[: 0 if streaming else _MAX_OFFSETS]
    free = np.append(np.arange(n_inputs), n_inputs + offset_classes)

    def loss(weights: Floats) -> tuple[float, Floats]:
        log_proba = log_softmax(_scores(weights, inputs, log_prior), axis=0)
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
    if not streaming:
        gain = ((np.log(proba[labels, rows] + 1e-300) - log_prior[labels, 0]) * counts).sum()
        by_chance = max(_CHANCE_GAIN, _WIDE_CHANCE_GAIN + np.log(n_columns))
        weights = weights * expit(gain - min(by_chance, _CHANCE_GAIN_PER_ROW * counts.sum()))
    return Stacking(dict(zip(priors, weights[:n_inputs].tolist(), strict=True)), weights[n_inputs:])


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
    eigenvalues, axes = np.linalg.eigh(hessian / scale)
    # Under very heavy rows, rounding can leave the Hessian short of positive definite.
    roots = np.sqrt(np.maximum(eigenvalues, 1e-14))
    target = -(gradient / scale) @ axes / roots
    return lsq_linear((axes * roots).T, target, (least, np.inf), method="bvls", tol=1e-14).x
