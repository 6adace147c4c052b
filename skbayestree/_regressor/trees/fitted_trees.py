"""Fitted conditional trees, checked so that no pickle can lead a kernel astray."""

from dataclasses import dataclass, replace

import numpy as np

from ..._tree.records import records_from_plain, records_to_plain
from ..._typing import Array, Floats, Plain
from .histogram_prediction import FORK, find_leaves
from .linear_prediction import LINE_NODE, ask_lines

_NO_CUT, _FIRST_SLANT = -1, -3
# The key under which a pickle stores each field of a node.
_FORK_KEYS = {"upper": "upper", "cut": "cut", "threshold": "threshold"}
_LINE_NODE_KEYS = _FORK_KEYS | {
    "reach": "reach",
    "intercept": "intercept",
    "low": "low",
    "high": "high",
    "variance_step": "variance_step",
    "slopes": "slopes",
    "columns": "columns",
}


def _check_links(nodes: Array, least_cut: int, n_columns: int) -> None:
    cuts, forks = nodes["cut"], np.flatnonzero(nodes["cut"] != _NO_CUT)
    uppers = nodes["upper"][forks]
    if not (
        len(nodes)
        and least_cut <= cuts.min() <= cuts.max() < n_columns
        and ((forks < uppers) & (uppers < len(nodes))).all()
    ):
        raise ValueError("The cells of a tree do not fit together.")


@dataclass
class LineTree:
    """Cells with a line each. The root's has its own columns, which may be many."""

    nodes: Array
    slants: Array
    root_columns: Array
    root_slopes: Array
    n_columns: int

    def ask(self, table: Array, rows: Array) -> Floats:
        """Give the mean and the log variance at some rows of a float32 table."""
        return ask_lines(self, table, rows)

    def weighed(self, reach: Floats, negligible: float) -> "LineTree":
        """Give each cell the chance that it is reached, and drop those with next to none."""
        is_kept = reach >= negligible
        nodes, uppers = self.nodes[is_kept], self.nodes["upper"][is_kept]
        nodes["reach"] = reach[is_kept]
        is_fork = is_kept[uppers] & (uppers > 0)
        nodes["upper"] = (np.cumsum(is_kept) - 1)[uppers] * is_fork
        nodes["cut"][~is_fork] = _NO_CUT
        is_slanted = nodes["cut"] <= _FIRST_SLANT
        slants = self.slants[_FIRST_SLANT - nodes["cut"][is_slanted]]
        nodes["cut"][is_slanted] = _FIRST_SLANT - np.arange(len(slants))
        return replace(self, nodes=nodes, slants=slants)

    def to_plain(self) -> Plain:
        """Describe the tree for a pickle."""
        return {
            "nodes": records_to_plain(self.nodes, _LINE_NODE_KEYS),
            "slants": self.slants,
            "root_columns": self.root_columns,
            "root_slopes": self.root_slopes,
            "n_columns": self.n_columns,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "LineTree":
        """Undo `to_plain`."""
        nodes, n_columns = (
            records_from_plain(plain["nodes"], LINE_NODE, _LINE_NODE_KEYS),
            plain["n_columns"],
        )
        columns = np.array(plain["root_columns"], np.int32)
        slants = np.array(plain["slants"], np.float32, order="C").reshape(
            -1, nodes["slopes"].shape[1]
        )
        _check_links(nodes, _FIRST_SLANT + 1 - len(slants), n_columns)
        used = np.append(nodes["columns"], columns)
        if not 0 <= used.min() <= used.max() < n_columns:
            raise ValueError("A line uses a column that is not there.")
        return cls(nodes, slants, columns, np.array(plain["root_slopes"], np.float32), n_columns)


@dataclass
class HistogramTree:
    """Cuts, and for each leaf the masses of the bins, averaged over the prunings of its path."""

    forks: Array
    masses: Array
    n_columns: int

    def ask(self, table: Array, rows: Array) -> Array:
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
