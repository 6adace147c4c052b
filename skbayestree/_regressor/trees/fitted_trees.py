"""Fitted conditional trees, checked so that no pickle can lead a kernel astray."""

from dataclasses import dataclass, replace

import numpy as np

from ..._codec import stored
from ..._tree.records import pack_records, unpack_records
from ..._typing import Array, Floats, Plain
from .histogram_prediction import FORK, find_leaves
from .linear_prediction import LINEAR_NODE, TreeBatch

_NO_CUT = -1
_FIRST_OBLIQUE = -3
# The fields of a node that a pickle stores.
_FORK_FIELDS = ("upper", "cut", "threshold")
_LINEAR_NODE_FIELDS = (
    *_FORK_FIELDS,
    *("node_probability", "intercept", "low", "high", "variance_step", "slopes", "columns"),
)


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


@stored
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

    def pack(self) -> Plain:
        """Describe the tree for a pickle."""
        return {
            "nodes": pack_records(self.nodes, _LINEAR_NODE_FIELDS),
            "directions": self.directions,
            "root_columns": self.root_columns,
            "root_slopes": self.root_slopes,
            "n_columns": self.n_columns,
        }

    @classmethod
    def unpack(cls, plain: Plain) -> "LinearTree":
        """Undo `pack`."""
        nodes = unpack_records(plain["nodes"], LINEAR_NODE)
        n_columns = plain["n_columns"]
        columns = np.array(plain["root_columns"], np.int32)
        directions = np.array(plain["directions"], np.float32, order="C").reshape(
            -1, nodes["slopes"].shape[1]
        )
        _check_links(nodes, _FIRST_OBLIQUE + 1 - len(directions), n_columns)
        used = np.append(nodes["columns"], columns)
        if not 0 <= used.min() <= used.max() < n_columns:
            raise ValueError("A line uses a column that is not there.")
        return cls(
            nodes, directions, columns, np.array(plain["root_slopes"], np.float32), n_columns
        )


@stored
@dataclass
class HistogramTree:
    """Cuts, and for each leaf the masses of the bins, averaged over the prunings of its path."""

    forks: Array
    masses: Array
    n_columns: int

    def predict(self, table: Array, rows: Array) -> Array:
        """Give the masses at some rows of a float32 table."""
        return self.masses[find_leaves(self, table, rows)]

    def pack(self) -> Plain:
        """Describe the tree for a pickle."""
        return {
            "forks": pack_records(self.forks, _FORK_FIELDS),
            "masses": self.masses,
            "n_columns": self.n_columns,
        }

    @classmethod
    def unpack(cls, plain: Plain) -> "HistogramTree":
        """Undo `pack`."""
        forks = unpack_records(plain["forks"], FORK)
        _check_links(forks, _NO_CUT, plain["n_columns"])
        return cls(forks, np.asarray(plain["masses"], np.float32), plain["n_columns"])
