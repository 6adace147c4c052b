"""The quantile bins that a classifier forest shares, and one member's cuts between them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._codec import stored
from ..._domain.empirical import EmpiricalDistribution, EmpiricalDistributions
from ..._domain.keys.axes import grid_of
from ..._domain.keys.domain import MAX_SPARSE_KEY_BYTES, Encoded
from ..._estimator.packed import deflated, inflated
from ..._features.quantiles import quantile_edges
from ..._tree.keys import Keys
from ..._typing import Array, Floats, Plain, Table
from .ranks import encode_ranks, rank_columns

# A rank fits a byte, with one value to spare for NaN.
MAX_EDGES = 254
# Edges beyond the values of a first batch, in multiples of their spread.
_OUTER_EDGES = np.array([0.5, 1.5, 4, 12])
# Edges in each tail, and at the widest spacings.
_TAIL_EDGES = 5
_SPACING_EDGES = 10


@stored
@dataclass
class Bins:
    """The edges of all columns, one after another, and where each column's start."""

    edges: Floats
    starts: Array

    def __post_init__(self) -> None:
        self.edges = np.array(self.edges, float)
        self.starts = np.array(self.starts, np.int64)
        sizes = np.diff(self.starts)
        if (
            self.starts[0]
            or self.starts[-1] != len(self.edges)
            or not (1 <= sizes.min() <= sizes.max() <= MAX_EDGES)
        ):
            raise ValueError("The edges of the bins do not fit together.")

    def rank(self, X: Table) -> Array:
        """Give the bin of each value, as an array of shape (columns, rows)."""
        if sparse.issparse(X) and X.shape[0] * X.shape[1] > MAX_SPARSE_KEY_BYTES:
            raise ValueError(
                f"The bins of {X.shape[0]:,} sparse rows by {X.shape[1]:,} columns would take more "
                "than the limit of 2 GiB a call. Use fit, which keeps few columns, or smaller "
                "batches."
            )
        return rank_columns(X, self.edges, self.starts)


def fit_bins(
    marginals: EmpiricalDistributions, columns: Array, steps: Floats, open_ended: bool
) -> tuple[Bins, Floats]:
    """Choose bins for these columns of a table, and report each column's resolution.

    Open-ended bins go on beyond the values, for the sake of later batches.
    """
    resolution = np.ones(len(columns))
    edges = [np.zeros(1)] * len(columns)
    for index, marginal in marginals.of(~(marginals.binary & np.isnan(steps))):
        grid = grid_of(marginal, float(steps[index]), int(columns[index]))
        resolution[index] = grid.step if grid else 0
        inner_edges = _edges_of(marginal, open_ended)
        if grid and steps[index] > 0:
            inner_edges = (
                grid.origin + (np.floor((inner_edges - grid.origin) / grid.step) + 0.5) * grid.step
            )
        edges[index] = np.unique(inner_edges)
    starts = np.cumsum([0] + [len(column_edges) for column_edges in edges])
    return Bins(np.concatenate(edges), starts), resolution


def _chosen_edges(marginal: EmpiricalDistribution, n_edges: int) -> Array:
    """Choose the values after which to put an edge: at quantiles, tails and wide spacings."""
    values = marginal.values
    counts = marginal.counts
    n_quantiles = n_edges - 2 * _TAIL_EDGES - _SPACING_EDGES
    is_heavy = counts > 2 * marginal.total / n_quantiles
    heavy = np.flatnonzero(is_heavy)
    # A heavy value gets an edge on each side, and leaves the quantiles to the others.
    n_quantiles = max(n_quantiles - 2 * len(heavy), 1)
    found = quantile_edges(np.where(is_heavy, 0, counts), n_quantiles, _TAIL_EDGES)
    # A spacing counts relative to its distance from the middle, or a long tail would take all
    # edges.
    with np.errstate(over="ignore", invalid="ignore"):
        distances = np.abs(values - marginal.middle())
        spacings = np.diff(values) / (np.minimum(distances[:-1], distances[1:]) + marginal.spread())
    widest = _largest(spacings, _SPACING_EDGES)
    return np.unique(np.clip(np.concatenate([found, heavy - 1, heavy, widest]), 0, len(values) - 2))


def _largest(values: Floats, n: int) -> Array:
    """Find the places of the n largest values. Ties go to the last, on every processor."""
    candidates = np.flatnonzero(~(values < np.partition(values, -n)[-n]))
    return candidates[np.argsort(values[candidates], kind="stable")[-n:]]


def _edges_of(marginal: EmpiricalDistribution, open_ended: bool) -> Floats:
    values = marginal.values
    n_inner = MAX_EDGES - 2 * len(_OUTER_EDGES)
    left = np.arange(len(values) - 1)
    if len(left) > n_inner:
        left = _chosen_edges(marginal, n_inner)
    inner = values[left] / 2 + values[left + 1] / 2
    if not open_ended:
        return inner if len(inner) else values
    with np.errstate(over="ignore"):
        extent = marginal.spread() * _OUTER_EDGES
        return np.concatenate([values[0] - extent, inner, values[-1] + extent])


@stored
class Cuts:
    """A partition of binned rows: at each level, a column and the bit for each of its bins."""

    max_depth = float("inf")

    def __init__(self, columns: Array, tables: Array, n_columns: int) -> None:
        self.columns = np.array(columns, np.int32)
        self.tables = np.array(tables, np.uint8)
        self.n_columns = n_columns
        if (
            self.tables.shape != (len(self.columns), 256)
            or self.tables.max(initial=0) > 3
            or not 0 <= self.columns.min(initial=0) <= self.columns.max(initial=0) < n_columns
        ):
            raise ValueError("The cuts of a member do not fit together.")

    @property
    def key_bytes(self) -> int:
        """The size of a key."""
        return 8 + len(self.columns) // 8

    def encode(self, ranks: Array) -> Encoded:
        """Encode the result of `Bins.rank`. There is no base density, and no outside."""
        keys = Keys(*encode_ranks(self, ranks))
        return Encoded(keys, np.zeros(ranks.shape[1]), np.zeros(ranks.shape[1], bool))

    def splitting_axes(self, words: Array, depths: Array) -> Array:
        """Find the column that splits each cell, given as the first bits of a key."""
        axes = np.full(len(words), -1)
        depth = np.zeros(len(words), np.intp)
        cells = np.arange(len(words))
        # For each column, the set of bins that each cell spans, as 256 bits.
        spans: dict[int, Array] = {}
        for column, table in zip(self.columns, self.tables, strict=True):
            halves = np.packbits([table == 2, table == 3], axis=1).view(np.uint64)
            span = spans.setdefault(column, np.full((len(words), 4), ~np.uint64(0)))
            cut = cells[(span & (halves[0] | halves[1])).any(axis=1) & (axes < 0)]
            axes[cut[depth[cut] == depths[cut]]] = column
            shifts = (63 - depth[cut] % 64).astype(np.uint64)
            span[cut] &= halves[(words[cut, depth[cut] // 64] >> shifts).astype(np.intp) & 1]
            depth[cut] += 1
        return axes

    def pack(self) -> Plain:
        """Describe the cuts for a pickle."""
        tables = deflated(self.tables)
        return {"columns": self.columns, "tables": tables, "n_columns": self.n_columns}

    @classmethod
    def unpack(cls, plain: Plain) -> "Cuts":
        """Undo `pack`."""
        tables = inflated(plain["tables"], np.uint8).reshape(-1, 256)
        return cls(plain["columns"], tables, plain["n_columns"])
