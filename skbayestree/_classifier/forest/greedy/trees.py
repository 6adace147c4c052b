"""A few greedy trees: their splits, which stay fixed, and the class counts of their leaves."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...._codec import stored
from ...._estimator.packed import deflated, inflated
from ...._input.batch import WeightedLabels
from ...._tree.counts import settled_changes
from ...._typing import Array, Floats, Plain
from .growing import NODE
from .posterior import Posterior
from .routing import find_all_leaves, sum_leaf_values

# Up to so many rows are learned, and then predicted, along their own paths alone.
_FEW_ROWS = 16


@stored
@dataclass(frozen=True)
class LeafCounts:
    """Counts at ascending cells, each of which is node * n_classes + class.

    `peak` is the largest count that there has been, which bounds the rounding.
    """

    cells: Array
    amounts: Floats
    peak: float = 0.0

    @classmethod
    def of(cls, leaves: Array, rows: WeightedLabels, n_nodes: int) -> "LeafCounts":
        """Count rows by leaf and class. `leaves` may have a row for each of several trees."""
        cells = (leaves.astype(np.int64) * rows.n_classes + rows.labels).ravel()
        weights = None if rows.weights is None else np.resize(rows.weights, len(cells))
        if n_nodes * rows.n_classes > 16 * len(cells):
            cells, places = np.unique(cells, return_inverse=True)
            return cls(cells, np.bincount(places, weights).astype(float))
        table = np.bincount(cells, weights)
        cells = np.flatnonzero(table).astype(np.int64)
        return cls(cells, table[cells].astype(float))

    def at(self, cells: Array) -> Floats:
        """Look up counts, with zeros for empty cells."""
        if len(self.cells) == 0:
            return np.zeros(len(cells))
        places = np.searchsorted(self.cells[:-1], cells)
        return self.amounts[places] * (self.cells[places] == cells)

    def plus(self, other: "LeafCounts", sign: int) -> "LeafCounts":
        """Add or remove counts. Raises KeyError if they are not held."""
        places = np.searchsorted(self.cells, other.cells)
        is_new = self.at(other.cells) == 0
        cells, amounts = self.cells, self.amounts.copy()
        if is_new.any():
            cells = np.insert(cells, places[is_new], other.cells[is_new])
            amounts = np.insert(amounts, places[is_new], 0)
        places = np.searchsorted(cells, other.cells)
        peak = max(self.peak, other.peak, amounts.max(initial=0))
        changes = sign * other.amounts
        amounts[places] += changes if sign > 0 else settled_changes(amounts[places], changes, peak)
        kept = slice(None) if sign > 0 else amounts > 0
        return LeafCounts(cells[kept], amounts[kept], peak)

    def pack(self) -> Plain:
        """Describe the counts for a pickle."""
        steps = np.diff(self.cells, prepend=0)
        return {"steps": deflated(steps), "amounts": deflated(self.amounts), "peak": self.peak}

    @classmethod
    def unpack(cls, plain: Plain) -> "LeafCounts":
        """Undo `pack`."""
        cells = np.cumsum(inflated(plain["steps"], np.int64))
        return cls(cells, inflated(plain["amounts"], float), plain["peak"])


@stored
@dataclass(frozen=True)
class GreedyTrees:
    """Trees whose nodes follow one another from `starts`. A leaf's `subset` is its number."""

    nodes: Array
    subsets: Array
    starts: Array
    prior: Floats
    split_prior: float
    counts: LeafCounts

    @classmethod
    def joined(
        cls, trees: list[tuple[Array, Array, LeafCounts]], prior: Floats, split_prior: float
    ) -> "GreedyTrees":
        """Join trees that are given by their nodes, their sets of categories and their counts."""
        starts = np.cumsum([0] + [len(nodes) for nodes, _, _ in trees], dtype=np.int64)
        nodes = np.concatenate([nodes for nodes, _, _ in trees])
        subsets = np.concatenate([subsets for _, subsets, _ in trees])
        counts = _joined_counts([counts for _, _, counts in trees], starts * len(prior))
        return cls(_numbered(nodes), subsets, starts, prior, split_prior, counts)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def _leaf_probabilities(self) -> Floats:
        """Computed at the first query after an update, so that a run of updates costs little."""
        posterior = Posterior(self.prior, self.split_prior)
        n_classes = len(self.prior)
        cells = self.counts.cells
        tables = []
        for start, stop in pairwise(self.starts):
            of_tree = slice(*np.searchsorted(cells, [start * n_classes, stop * n_classes]))
            posterior.update(
                self.nodes[start:stop],
                cells[of_tree] - start * n_classes,
                self.counts.amounts[of_tree],
            )
            tables.append(posterior.leaf_probabilities())
        return np.concatenate(tables)

    def summed_probabilities(self, table: Array) -> Floats:
        """Add up the trees' class probabilities for each row of a table of bytes."""
        if "_posterior" in vars(self) and table.shape[1] <= _FEW_ROWS:
            return self._posterior.summed_probabilities(self._leaves(table))
        self._check(table)
        return sum_leaf_values(
            self.nodes, self.subsets, self.starts, self._leaf_probabilities, table
        )

    @cached_property
    def _n_columns(self) -> int:
        return 1 + int(max(self.nodes["first"].max(), self.nodes["second"].max()))

    def count(self, table: Array, rows: WeightedLabels) -> LeafCounts:
        """Count rows in the leaves of all trees."""
        return LeafCounts.of(self._leaves(table), rows, len(self.nodes))

    def _leaves(self, table: Array) -> Array:
        self._check(table)
        return find_all_leaves(self.nodes, self.subsets, self.starts, table)

    def _check(self, table: Array) -> None:
        if len(table) < self._n_columns:
            raise ValueError("The columns do not match the trees.")

    def plus(self, counts: LeafCounts, sign: int) -> "GreedyTrees":
        """Add or remove counts. Raises KeyError if they are not held."""
        trees = replace(self, counts=self.counts.plus(counts, sign))
        vars(trees)["_n_columns"] = self._n_columns
        if len(counts.cells) <= _FEW_ROWS * len(self):
            amounts = trees.counts.at(counts.cells)
            vars(trees)["_posterior"] = self._posterior.with_counts(counts.cells, amounts)
        return trees

    @cached_property
    def _posterior(self) -> Posterior:
        """The state of all nodes, which only a model that takes single rows needs to keep."""
        posterior = Posterior(self.prior, self.split_prior)
        posterior.update(self.nodes, self.counts.cells, self.counts.amounts, self.starts)
        return posterior

    def emptied(self) -> "GreedyTrees":
        """Copy everything but the rows."""
        return replace(self, counts=LeafCounts(np.empty(0, np.int64), np.empty(0)))

    def pack(self) -> Plain:
        """Describe the trees. The places of children and sets follow from the nodes' order."""
        is_split = self.nodes["left"] > 0
        splits = self.nodes[is_split]
        return {
            "is_split": np.packbits(is_split),
            "has_subset": np.packbits(splits["subset"] >= 0),
            "first": deflated(splits["first"]),
            "second": deflated(splits["second"]),
            "flip": deflated(splits["flip"]),
            "threshold": deflated(splits["threshold"]),
            "subsets": deflated(self.subsets),
            "starts": self.starts,
            "prior": self.prior,
            "split_prior": self.split_prior,
            "counts": self.counts,
        }

    @classmethod
    def unpack(cls, plain: Plain) -> "GreedyTrees":
        """Undo `pack`, and check all that the kernels rely on."""
        starts = np.array(plain["starts"], np.int64)
        prior = np.array(plain["prior"], float)
        is_split = np.unpackbits(plain["is_split"]).astype(bool)[: starts[-1]]
        if starts[0] or len(is_split) != starts[-1] or (np.diff(starts) < 1).any():
            raise ValueError("The nodes of the greedy trees do not fit together.")
        nodes = np.zeros(len(is_split), NODE)
        for name in "first", "second", "flip", "threshold":
            nodes[name][is_split] = inflated(plain[name], NODE[name])
        has_subset = np.unpackbits(plain["has_subset"])[: is_split.sum()]
        nodes["subset"][is_split] = has_subset.astype(np.int32) - 1
        is_sound = True
        for start, stop in pairwise(starts):
            parents = np.flatnonzero(is_split[start:stop])
            children = 1 + 2 * np.arange(len(parents))
            nodes["left"][start + parents] = children
            is_sound &= 2 * len(parents) + 1 == stop - start and bool((children > parents).all())
        subsets = inflated(plain["subsets"], np.uint8).reshape(-1, 32)
        counts = plain["counts"]
        cells = counts.cells
        amounts = counts.amounts
        is_sound &= len(subsets) == has_subset.sum() and len(cells) == len(amounts)
        is_sound &= bool((np.diff(cells, prepend=-1, append=len(nodes) * len(prior)) > 0).all())
        if not (is_sound and (amounts > 0).all()):
            raise ValueError("The nodes of the greedy trees do not fit together.")
        return cls(_numbered(nodes), subsets, starts, prior, plain["split_prior"], counts)


def _numbered(nodes: Array) -> Array:
    """Give the leaves, and the sets of categories, numbers that run through all trees."""
    is_leaf = nodes["left"] == 0
    for marks in ~is_leaf & (nodes["subset"] >= 0), is_leaf:
        nodes["subset"][marks] = np.arange(marks.sum())
    return nodes


def _joined_counts(parts: list[LeafCounts], offsets: Array) -> LeafCounts:
    cells = [part.cells + offset for part, offset in zip(parts, offsets, strict=False)]
    return LeafCounts(np.concatenate(cells), np.concatenate([part.amounts for part in parts]))
