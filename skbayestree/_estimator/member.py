"""One exact tree on one partition. A single tree is a forest with one member."""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .._codec import stored
from .._domain.keys.domain import Encoded
from .._input.batch import WeightedLabels
from .._tree.editing import Edit
from .._tree.keys import KeyCounts, Keys
from .._tree.sorting import count_keys
from .._tree.trie import Tree
from .._tree.walk import log_ratios
from .._typing import Array, Floats, Plain, Table
from .packed import pack_key_counts, unpack_key_counts


class KeyMaker(Protocol):
    """A map from rows to keys."""

    max_depth: float

    @property
    def key_bytes(self) -> int:
        """The usual size of a key."""

    def encode(self, X: Table, /) -> Encoded:
        """Give the rows' keys."""

    def splitting_axes(self, words: Array, depths: Array) -> Array:
        """Find the column that splits each cell, given as the first bits of a key."""


Partition = TypeVar("Partition", bound=KeyMaker)


@stored
@dataclass
class Member(Generic[Partition]):
    """A map from rows to keys, and the posterior over those keys."""

    partition: Partition
    tree: Tree

    @classmethod
    def build(
        cls,
        partition: Partition,
        encoded: Encoded,
        batch: WeightedLabels,
        split_prior: float,
        alpha: float,
    ) -> "Member[Partition]":
        """Build the tree of a batch that the partition has encoded."""
        rows, log_base = _summarise(encoded, batch)
        tree = Tree(rows, split_prior, alpha, partition.max_depth)
        tree.log_base = log_base
        return cls(partition, tree)

    def emptied(self) -> "Member[Partition]":
        """Copy the partition and the priors."""
        tree = self.tree
        nothing = KeyCounts(
            np.empty((0, tree.width), np.uint64),
            np.empty(0, np.int32),
            np.empty(0),
            np.zeros(tree.n_groups, np.int64),
        )
        return Member(self.partition, Tree(nothing, tree.split_prior, tree.alpha, tree.max_depth))

    def pack(self) -> Plain:
        """Describe the member by its partition, keys, counts and priors, but no nodes."""
        tree = self.tree
        return pack_key_counts(tree.count_keys()) | {
            "partition": self.partition,
            "split_prior": tree.split_prior,
            "alpha": tree.alpha,
            "log_base": tree.log_base,
            "peak": tree.peak,
        }

    @classmethod
    def unpack(cls, plain: Plain) -> "Member[Any]":
        """Undo `pack`. The kernels check what they are given."""
        partition = plain["partition"]
        rows = unpack_key_counts(plain)
        tree = Tree(rows, plain["split_prior"], plain["alpha"], partition.max_depth)
        tree.log_base = plain["log_base"]
        tree.peak = max(tree.peak, plain["peak"])
        return cls(partition, tree)


def _summarise(encoded: Encoded, batch: WeightedLabels) -> tuple[KeyCounts, float]:
    labels = batch.labels if batch.n_classes > 1 else None
    log_base = encoded.log_base if batch.weights is None else encoded.log_base * batch.weights
    return count_keys(encoded.keys, batch.weights, labels, batch.n_classes), float(log_base.sum())


class _OneKey(NamedTuple):
    """What an `Edit` reads of `KeyCounts`, for a single row, which needs no sorting."""

    words: Array
    lengths: Array
    counts: Floats
    groups: Array


def plan_edit(tree: Tree, encoded: Encoded, batch: WeightedLabels, sign: int) -> Edit:
    """Prepare to add a batch or, with a sign of -1, to remove it."""
    if len(batch.labels) == 1:
        key = _OneKey(*encoded.keys, batch.counts, groups=batch.labels)
        return Edit(tree, key, sign, encoded.log_base[0] * batch.counts[0])
    rows, log_base = _summarise(encoded, batch)
    return Edit(tree, rows, sign, log_base)


def density_log_evidence(tree: Tree) -> float:
    """Compute ln p(D) in the units of X."""
    return float(tree.group_totals()[1, 0] + tree.log_base)


def left_out_ratios(tree: Tree, keys: Keys, removed: Floats) -> Floats:
    """Compute the log predictive density of keys once some of their count is removed."""
    if ((removed == 0) | (removed == 1)).all():
        signs = 1 - 2 * removed
        return signs * log_ratios(tree, keys, signs)
    return log_ratios(tree, keys, 1 - removed) - log_ratios(tree, keys, -removed)
