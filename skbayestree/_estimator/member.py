"""One exact tree on one partition. A single tree is a forest with one member."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.special import gammaln

from .._classifier.forest.bins import Cuts
from .._domain.domain import Domain, Encoded
from .._input.tables import Batch
from .._tree.editing import Edit
from .._tree.keys import Keys, Tally
from .._tree.sorting import tally
from .._tree.trie import Tree
from .._tree.walk import log_ratios
from .._typing import Array, Floats

Partition = TypeVar("Partition", Domain, Cuts)


@dataclass
class Member(Generic[Partition]):
    """A map from rows to keys, and the posterior over those keys."""

    partition: Partition
    tree: Tree

    @classmethod
    def build(
        cls, partition: Partition, encoded: Encoded, batch: Batch, split_prior: float, alpha: float
    ) -> "Member[Partition]":
        """Build the tree of a batch that the partition has encoded."""
        rows, log_base = _summarise(encoded, batch)
        tree = Tree(rows, split_prior, alpha, partition.max_depth)
        tree.log_base = log_base
        return cls(partition, tree)


def teams_of(members: range, size: int) -> list[range]:
    """Cut a run of members into tasks. Sums over teams then do not depend on the jobs."""
    return [members[start : start + size] for start in range(0, len(members), size)]


def _summarise(encoded: Encoded, batch: Batch) -> tuple[Tally, float]:
    labels = batch.labels if batch.n_classes > 1 else None
    log_base = encoded.log_base if batch.weights is None else encoded.log_base * batch.weights
    return tally(encoded.keys, batch.weights, labels, batch.n_classes), float(log_base.sum())


def plan_edit(tree: Tree, encoded: Encoded, batch: Batch, sign: int) -> Edit:
    """Prepare to add a batch or, with a sign of -1, to remove it."""
    rows, log_base = _summarise(encoded, batch)
    return Edit(tree, rows, sign, log_base)


def density_log_evidence(tree: Tree) -> float:
    """Compute ln p(D) in the units of X."""
    return float(tree.group_totals()[1, 0] + tree.log_base)


def _label_split(tree: Tree) -> tuple[Floats, float, float]:
    """Compute the class counts, ln u and ln(s p_1 ... p_K / w) of the root's K-way split."""
    counts, log_evidences = tree.group_totals()
    n, k, a = counts.sum(), len(counts), tree.alpha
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


def left_out_ratios(tree: Tree, keys: Keys, removed: Floats) -> Floats:
    """Compute the log predictive density of keys once some of their count is removed."""
    if ((removed == 0) | (removed == 1)).all():
        signs = 1 - 2 * removed
        return signs * log_ratios(tree, keys, signs)
    return log_ratios(tree, keys, 1 - removed) - log_ratios(tree, keys, -removed)


def class_scores_left_out(tree: Tree, keys: Keys, labels: Array, counts: Floats) -> Floats:
    """Compute `class_scores` of held rows without each row, given that the root splits.

    The scores of a row share an unknown constant.
    """
    removed = np.zeros((tree.n_groups, len(labels)))
    removed[labels, np.arange(len(labels))] = np.minimum(counts, 1)
    others = np.maximum(tree.group_totals()[0, :, None] - removed, 0)
    return left_out_ratios(tree, keys, removed) + np.log(others + tree.alpha)
