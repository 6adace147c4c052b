"""Evidences and class scores of a tree whose first split is the label."""

import numpy as np
from scipy.special import gammaln

from .._estimator.member import left_out_ratios
from .._tree.keys import Keys
from .._tree.trie import Tree
from .._tree.walk import log_ratios
from .._typing import Array, Floats


def _label_split(tree: Tree) -> tuple[Floats, float, float]:
    """Compute the class counts, ln u and ln(s p_1 ... p_K / w) of the root's K-way split."""
    counts, log_evidences = tree.group_totals()
    n = counts.sum()
    k = len(counts)
    a = tree.alpha
    log_beta = (gammaln(counts + a) - gammaln(a)).sum() - gammaln(n + k * a) + gammaln(k * a)
    split = np.log(tree.split_prior) + n * np.log(k) + log_beta + log_evidences.sum()
    return counts, float(np.log1p(-tree.split_prior)), float(split)


def joint_log_evidence(tree: Tree) -> float:
    """Compute ln p(D) of rows and labels, with the label as the first split."""
    counts, whole, split = _label_split(tree)
    return float(np.logaddexp(whole, split) - counts.sum() * np.log(len(counts)) + tree.log_base)


def class_scores(tree: Tree, keys: Keys) -> Floats:
    """Compute ln p(key, class | D), relative to the base measure, for each class and key."""
    counts, whole, split = _label_split(tree)
    shares = (counts + tree.alpha) / (counts + tree.alpha).sum()
    scores = log_ratios(tree, keys)
    scores += (np.log(shares) - np.logaddexp(0, whole - split))[:, None]
    uniform = -np.logaddexp(0, split - whole) - np.log(len(counts))
    return scores if uniform < scores.min() - 40 else np.logaddexp(scores, uniform)


def class_scores_left_out(tree: Tree, keys: Keys, labels: Array, counts: Floats) -> Floats:
    """Compute `class_scores` of held rows without each row's own count, given that the root splits.

    The scores of a row share an unknown constant.
    """
    removed = np.zeros((tree.n_groups, len(labels)))
    removed[labels, np.arange(len(labels))] = counts
    others = np.maximum(tree.group_totals()[0, :, None] - removed, 0)
    return left_out_ratios(tree, keys, removed) + np.log(others + tree.alpha)


def log_class_prior(tree: Tree) -> Floats:
    """Compute the predictive probability of each class, as a column."""
    shares = tree.group_totals()[0] + tree.alpha
    return np.log(shares / shares.sum())[:, None]
