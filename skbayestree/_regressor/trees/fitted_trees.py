"""Fitted conditional trees, checked so that no pickle can lead a kernel astray."""

from dataclasses import dataclass, replace

import numpy as np

from ..._codec import stored
from ..._estimator.packed import deflated_by_byte, inflated_by_byte
from ..._typing import Array, Floats, Plain
from .histogram_prediction import FORK, find_leaves
from .linear_prediction import LINEAR_NODE, TreeBatch

_NO_CUT = -1
_FIRST_OBLIQUE = -3


def _rounded(values: Floats) -> Array:
    """Keep 8 significant bits, which a pickle stores in half the space."""
    bits = values.astype(np.float32).view(np.uint32)
    return ((bits + np.uint32(0x8000)) & np.uint32(0xFFFF0000)).view(np.float32)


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
        # What no answer reads is zero, and takes no space in a pickle.
        nodes["threshold"][~is_fork] = 0
        nodes["columns"][(nodes["slopes"] == 0) & (nodes["cut"] > _FIRST_OBLIQUE)[:, None]] = 0
        is_oblique = nodes["cut"] <= _FIRST_OBLIQUE
        directions = self.directions[_FIRST_OBLIQUE - nodes["cut"][is_oblique]]
        nodes["cut"][is_oblique] = _FIRST_OBLIQUE - np.arange(len(directions))
        return replace(self, nodes=nodes, directions=directions)

    def rounded(self) -> "LinearTree":
        """Drop the bits of the probabilities and variances that are far below their noise."""
        nodes = self.nodes.copy()
        for field in "node_probability", "variance_step":
            nodes[field] = _rounded(nodes[field])
        return replace(self, nodes=nodes)

    def pack(self) -> Plain:
        """Describe the tree for a pickle."""
        return {
            "nodes": deflated_by_byte(self.nodes),
            "directions": deflated_by_byte(self.directions),
            "root_columns": self.root_columns,
            "root_slopes": self.root_slopes,
            "n_columns": self.n_columns,
        }

    @classmethod
    def unpack(cls, plain: Plain) -> "LinearTree":
        """Undo `pack`."""
        nodes = inflated_by_byte(plain["nodes"], LINEAR_NODE)
        n_columns = plain["n_columns"]
        columns = np.array(plain["root_columns"], np.int32)
        directions = inflated_by_byte(plain["directions"], np.float32).reshape(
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

    def rounded(self) -> "HistogramTree":
        """Drop the bits of the masses that are far below their noise."""
        return replace(self, masses=_rounded(self.masses))

    def pack(self) -> Plain:
        """Describe the tree for a pickle."""
        return {
            "forks": deflated_by_byte(self.forks),
            "masses": deflated_by_byte(self.masses),
            "n_bins": self.masses.shape[1],
            "n_columns": self.n_columns,
        }

    @classmethod
    def unpack(cls, plain: Plain) -> "HistogramTree":
        """Undo `pack`."""
        forks = inflated_by_byte(plain["forks"], FORK)
        _check_links(forks, _NO_CUT, plain["n_columns"])
        return cls(
            forks,
            inflated_by_byte(plain["masses"], np.float32).reshape(-1, plain["n_bins"]),
            plain["n_columns"],
        )
