"""Fitted conditional trees, checked so that no pickle can lead a kernel astray."""

from dataclasses import dataclass, replace

import numpy as np

from ..._tree.records import narrowed, records_from_plain, records_to_plain
from ..._typing import Array, Floats, Plain
from .histogram_prediction import FORK, find_leaves
from .linear_prediction import LINEAR_NODE, TreeBatch

_NO_CUT = -1
_FIRST_OBLIQUE = -3
# The key under which a pickle stores each field of a node.
_FORK_KEYS = {"upper": "upper", "cut": "cut", "threshold": "threshold"}
_LINEAR_NODE_KEYS = _FORK_KEYS | {
    "node_probability": "reach",
    "intercept": "intercept",
    "low": "low",
    "high": "high",
    "variance_step": "variance_step",
    "slopes": "slopes",
    "columns": "columns",
}


def _check_links(nodes: Array, least_cut: int, n_columns: int) -> None:
    cuts = nodes["cut"]
    forks = np.flatnonzero(nodes["cut"] != _NO_CUT)
    uppers = nodes["upper"][forks]
    if not (
        len(nodes)
        and least_cut <= cuts.min() <= cuts.max() < n_columns
        and ((forks < uppers) & (uppers < len(nodes))).all()
    ):
        raise ValueError("The cells of a tree do not fit together.")


@dataclass
class LinearTree:
    """Cells with a line each. The root's has its own columns, which may be many."""

    nodes: Array
    directions: Array
    root_columns: Array
    root_slopes: Array
    n_columns: int

    def predict(self, table: Array, rows: Array) -> Floats:
        """Give the mean and the log variance at some rows of a float32 table."""
        return TreeBatch([self]).sums(table, rows)[1::2]

    def pruned(self, node_probability: Floats, negligible: float) -> "LinearTree":
        """Give each cell the chance that it is reached, and drop those with next to none."""
        is_kept = node_probability >= negligible
        nodes = self.nodes[is_kept]
        uppers = self.nodes["upper"][is_kept]
        nodes["node_probability"] = node_probability[is_kept]
        is_fork = is_kept[uppers] & (uppers > 0)
        nodes["upper"] = (np.cumsum(is_kept) - 1)[uppers] * is_fork
        nodes["cut"][~is_fork] = _NO_CUT
        is_oblique = nodes["cut"] <= _FIRST_OBLIQUE
        directions = self.directions[_FIRST_OBLIQUE - nodes["cut"][is_oblique]]
        nodes["cut"][is_oblique] = _FIRST_OBLIQUE - np.arange(len(directions))
        return replace(self, nodes=nodes, directions=directions)

    def to_plain(self) -> Plain:
        """Describe the tree for a pickle."""
        nodes = records_to_plain(self.nodes, _LINEAR_NODE_KEYS)
        return {
            "nodes": nodes | {key: narrowed(nodes[key]) for key in ("upper", "cut", "columns")},
            "slants": self.directions,
            "root_columns": self.root_columns,
            "root_slopes": self.root_slopes,
            "n_columns": self.n_columns,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "LinearTree":
        """Undo `to_plain`."""
        nodes = records_from_plain(plain["nodes"], LINEAR_NODE, _LINEAR_NODE_KEYS)
        n_columns = plain["n_columns"]
        columns = np.array(plain["root_columns"], np.int32)
        directions = np.array(plain["slants"], np.float32, order="C").reshape(
            -1, nodes["slopes"].shape[1]
        )
        _check_links(nodes, _FIRST_OBLIQUE + 1 - len(directions), n_columns)
        used = np.append(nodes["columns"], columns)
        if not 0 <= used.min() <= used.max() < n_columns:
            raise ValueError("A line uses a column that is not there.")
        return cls(
            nodes, directions, columns, np.array(plain["root_slopes"], np.float32), n_columns
        )


@dataclass
class HistogramTree:
    """Cuts, and for each leaf the masses of the bins, averaged over the prunings of its path."""

    forks: Array
    masses: Array
    n_columns: int

    def predict(self, table: Array, rows: Array) -> Array:
        """Give the masses at some rows of a float32 table."""
        return self.masses[find_leaves(self, table, rows)]

    def to_plain(self) -> Plain:
        """Describe the tree for a pickle."""
        return {
            "forks": records_to_plain(self.forks, _FORK_KEYS),
            "masses": self.masses,
            "n_columns": self.n_columns,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "HistogramTree":
        """Undo `to_plain`."""
        forks = records_from_plain(plain["forks"], FORK, _FORK_KEYS)
        _check_links(forks, _NO_CUT, plain["n_columns"])
        return cls(forks, np.asarray(plain["masses"], np.float32), plain["n_columns"])
