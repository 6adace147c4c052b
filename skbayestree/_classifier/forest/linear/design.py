"""The numeric features that the forest's linear model makes of binned columns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...._codec import stored
from ...._estimator.packed import deflated, inflated
from ...._features.quantiles import normal_scores
from ...._typing import Array, Floats, Plain

# Features are whole multiples of 1 / UNIT, so their sums are exact in any order.
UNIT = 32
_OFFSET = 128
# An indicator has this height, in standard deviations of a normal score.
_INDICATOR_HEIGHT = 2
_MAX_INDICATORS = 384
_BLOCK_ENTRIES = 2**21


@stored
@dataclass(frozen=True)
class Design:
    """Feature j of a row is `tables[j, bin in columns[j]]`, less 128 and divided by `UNIT`.

    The first `n_scores` features are normal scores of columns. The others are centred indicators,
    of a missing value or of one category.
    """

    columns: Array
    tables: Array
    n_scores: int

    @classmethod
    def fit(cls, columns: Array, bin_counts: list[Floats], is_category: Array) -> "Design":
        """Describe some columns by the counts of their bins, of which the last is for NaN."""
        scores = []
        indicators = []
        for column in columns.tolist():
            counts = bin_counts[column]
            shares = counts / counts.sum()
            if not is_category[column]:
                scores.append((column, _normal_scores(counts)))
            bins = np.flatnonzero(counts).tolist() if is_category[column] else [len(counts) - 1]
            indicators += [(shares[b], column, b) for b in bins if 0 < shares[b] < 1]
        features = list(scores)
        for share, column, which in sorted(indicators, reverse=True)[:_MAX_INDICATORS]:
            features.append((column, _INDICATOR_HEIGHT * ((np.arange(256) == which) - share)))
        tables = np.rint(UNIT * np.array([table for _, table in features]).reshape(-1, 256))
        return cls(
            columns=np.array([column for column, _ in features], np.intp),
            tables=np.clip(tables + _OFFSET, 0, 255).astype(np.uint8),
            n_scores=len(scores),
        )

    def as_bytes(self, ranks: Array) -> Array:
        """Look up the features, in a table of shape (features, rows)."""
        result = np.empty((len(self.tables), ranks.shape[1]), np.uint8)
        for row, table, column in zip(result, self.tables, self.columns.tolist(), strict=True):
            table.take(ranks[column], out=row, mode="clip")
        return result

    def blocks(self, encoded: Array) -> Iterator[tuple[slice, Floats]]:
        """Turn the result of `as_bytes` into floats of shape (rows, features), block by block."""
        size = _BLOCK_ENTRIES // max(len(self.columns), 1) + 1
        for start in range(0, encoded.shape[1], size):
            rows = slice(start, start + size)
            features = np.subtract(encoded[:, rows], _OFFSET, dtype=float)
            features /= UNIT
            yield rows, features.T

    def pack(self) -> Plain:
        """Describe the features for a pickle."""
        return {"columns": self.columns, "tables": deflated(self.tables), "n_scores": self.n_scores}

    @classmethod
    def unpack(cls, plain: Plain) -> "Design":
        """Undo `pack`."""
        tables = inflated(plain["tables"], np.uint8).reshape(-1, 256)
        return cls(plain["columns"], tables, plain["n_scores"])


def _normal_scores(counts: Floats) -> Floats:
    """Give each bin the normal quantile of its middle, centred. A missing value gets zero."""
    present = counts[:-1]
    # Half a row beyond each end gives an empty outer bin a moderate score.
    scores = normal_scores(np.concatenate([[0.5], present, [0.5]]))[1:-1]
    table = np.zeros(256)
    table[: len(present)] = scores - scores @ present / (present.sum() or 1)
    return table
