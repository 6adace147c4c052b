"""All that a fitted estimator knows, apart from its public attributes."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._classifier.forest.bins import Bins, Cuts
from .._domain.columns import select_columns
from .._domain.domain import Domain
from .._estimator.member import Member
from .._tree.keys import Tally
from .._tree.trie import Tree
from .._typing import Array, Floats, Plain, Table

_SHARED = "gaps", "stand_ins", "pooling", "families"


@dataclass
class Model:
    """Members, and what they share.

    Attributes
    ----------
    columns : ndarray
        The columns in use, ascending.
    bounds : ndarray of shape (2, n_features), or None
        The user's bounds, if any is finite.
    members : list of Member
        The trees with their partitions.
    bins : Bins or None
        A classifier forest's bins.
    gaps : ndarray
        For a classifier, whether training saw NaN in each column in use.
    stand_ins : ndarray
        For a classifier, rows of typical values that replace any other NaN.
    pooling : ndarray
        For a classifier forest, the weights that pool its members.
    families : ndarray
        For a classifier forest, the family of each member.
    """

    columns: Array
    bounds: Floats | None
    members: list[Member[Any]]
    bins: Bins | None = None
    gaps: Array = field(default_factory=lambda: np.empty(0, bool))
    stand_ins: Floats = field(default_factory=lambda: np.empty((0, 0)))
    pooling: Floats = field(default_factory=lambda: np.empty(0))
    families: Array = field(default_factory=lambda: np.empty(0, int))

    def select(self, X: Table) -> Table:
        """Take the columns in use."""
        return select_columns(X, self.columns)

    def prepare(self, selected: Table) -> Table:
        """Turn the result of `select` into what the partitions encode."""
        return selected if self.bins is None else self.bins.rank(selected)

    def emptied(self) -> "Model":
        """Copy everything but the rows."""
        members = []
        for member in self.members:
            tree = member.tree
            nothing = Tally(
                np.empty((0, tree.width), np.uint64),
                np.empty(0, np.int32),
                np.empty(0),
                np.zeros(tree.n_groups, np.int64),
            )
            empty = Tree(nothing, tree.split_prior, tree.alpha, tree.max_depth)
            members.append(Member(member.partition, empty))
        return replace(self, members=members)

    def domain_to_plain(self) -> Plain:
        """Describe what two models must share for their keys to mean the same."""
        return {
            "columns": self.columns,
            "bounds": self.bounds,
            "bins": None if self.bins is None else vars(self.bins),
            "partitions": [member.partition.to_plain() for member in self.members],
        }

    def to_plain(self) -> Plain:
        """Describe the model for a pickle: keys and counts, but no nodes."""
        trees = [
            member.tree.tally()._asdict()
            | {name: getattr(member.tree, name) for name in ("split_prior", "alpha", "log_base")}
            for member in self.members
        ]
        shared = {name: getattr(self, name) for name in _SHARED}
        return self.domain_to_plain() | shared | {"trees": trees}

    @classmethod
    def from_plain(cls, plain: Plain) -> "Model":
        """Undo `to_plain`. The kernels check what they are given."""
        bins = None if plain["bins"] is None else Bins(**plain["bins"])
        members: list[Member[Any]] = []
        for described, held in zip(plain["partitions"], plain["trees"], strict=True):
            partition: Any = Domain.from_plain(described) if bins is None else Cuts(**described)
            # Trees write to their arrays, and these may be shared, read-only or byte-swapped.
            types = np.uint64, np.int32, np.float64, np.int64
            rows = Tally(
                *(
                    np.array(held[name], kind, order="C")
                    for name, kind in zip(Tally._fields, types, strict=True)
                )
            )
            tree = Tree(rows, held["split_prior"], held["alpha"], partition.max_depth)
            tree.log_base = held["log_base"]
            members.append(Member(partition, tree))
        shared = (plain[name] for name in _SHARED)
        return cls(plain["columns"], plain["bounds"], members, bins, *shared)
