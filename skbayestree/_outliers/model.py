"""The fitted detector: a scorer, the threshold that its rows give, and their updates."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse

from .._codec import stored
from .._density.checks import check_sparse_size
from .._domain.matching import matched_table
from .._estimator.jobs import Jobs, by_blocks
from .._estimator.updates import Commit
from .._input.batch import Batch
from .._input.column_types import CATEGORY, DATE, ColumnType, category_mask
from .._tree.hashing import hash_slots
from .._tree.lattice.row_counts import RowCounts, distinct_rows
from .._typing import Array, Floats, Plain, Table
from .relations.model import TIE
from .scorer import Scorer, TableSummary

# The threshold, and the usual term of a column, come from at most so many distinct rows.
_THRESHOLD_ROWS = 2**15
_USUAL_ROWS = 2**11


def _bits_of(X: Table) -> Array:
    """Give equal values equal bits, in a table of shape (columns, rows)."""
    columns = np.array((X.toarray() if sparse.issparse(X) else X).T, float, order="C")
    columns += 0.0
    columns[np.isnan(columns)] = np.nan
    return columns.view(np.int64)


def _row_counts_of(batch: Batch) -> RowCounts:
    check_sparse_size(batch.X, "or reduce them with TruncatedSVD")
    return RowCounts.of(_bits_of(batch.X), batch.weights)


@dataclass
class _Cache:
    """What takes a pass over the held rows, and so waits until it is asked for."""

    scores: Floats | None = None  # NaN for a row that was not sampled
    threshold: float | None = None
    usual_terms: Floats | None = None


@stored
@dataclass
class DetectorModel:
    """`fixed_offset` is a threshold that the user has set."""

    types: list[ColumnType]
    contamination: float
    scorer: Scorer
    fixed_offset: float | None = None
    cache: _Cache = field(default_factory=_Cache)

    @classmethod
    def fit(
        cls, batch: Batch, types: list[ColumnType], contamination: float, seeds: Array, jobs: Jobs
    ) -> "DetectorModel":
        """Hold a first batch."""
        summary = cls._summary(_row_counts_of(batch), types)
        return cls(types, contamination, Scorer(summary, summary.forest(seeds, jobs)))

    @staticmethod
    def _summary(rows: RowCounts, types: list[ColumnType]) -> TableSummary:
        return TableSummary.of(rows, types)

    @property
    def _rows(self) -> RowCounts:
        return self.scorer.summary.rows

    def _matched(self, X: Table) -> Floats:
        """Undo any rounding that the held values have met on their way."""
        dense = X.toarray() if sparse.issparse(X) else X
        return matched_table(dense, self.scorer.summary.known_values)

    def _look_up(self, X: Table) -> tuple[Array, Array, Floats, Array]:
        """Find the distinct rows, their numbers or -1, their own counts, and which each row is."""
        bits, hashes, which = distinct_rows(_bits_of(X))
        numbers = self._rows.find(hashes)
        if (numbers < 0).any():
            bits, hashes, which = distinct_rows(_bits_of(self._matched(X)))
            numbers = self._rows.find(hashes)
        removed = np.zeros(len(hashes))
        removed[numbers >= 0] = self.scorer.summary.left_out_counts[numbers[numbers >= 0]]
        return bits, numbers, removed, which

    def scores(self, X: Table, jobs: Jobs) -> Floats:
        """Score rows. One that is held is scored without itself."""

        def of_block(rows: Table) -> Floats:
            bits, numbers, removed, which = self._look_up(rows)
            result = np.full(len(numbers), np.nan)
            if (known := self.cache.scores) is not None:
                result[numbers >= 0] = known[numbers[numbers >= 0]]
            if len(rest := np.flatnonzero(np.isnan(result))):
                result[rest] = self.scorer.scores(bits.take(rest, axis=1), removed[rest], jobs)
            return result[which]

        return by_blocks(of_block, X, 128 + 160 * X.shape[1])

    def surprises(self, X: Table, jobs: Jobs) -> Floats:
        """Compute by how much each column's term of the score is below its usual one."""

        def of_block(rows: Table) -> Floats:
            bits, _, removed, which = self._look_up(rows)
            return self.scorer.terms(bits, removed, jobs)[which]

        if self.cache.usual_terms is None:
            _, bits, removed, counts = self._sample(_USUAL_ROWS)
            terms = self.scorer.terms(bits, removed, jobs)
            self.cache.usual_terms = (counts / counts.sum()) @ terms
        return self.cache.usual_terms - by_blocks(of_block, X, 128 + 200 * X.shape[1])

    def offset(self, jobs: Jobs) -> float:
        """Find the score below which the stated share of the held rows lies."""
        if self.fixed_offset is not None:
            return self.fixed_offset
        if self.cache.threshold is None:
            numbers, bits, removed, counts = self._sample(_THRESHOLD_ROWS)
            known = np.full(len(self._rows.counts), np.nan)
            known[numbers] = scores = self.scorer.scores(bits, removed, jobs)
            self.cache.scores = known
            self.cache.threshold = _threshold(scores, counts, self.contamination)
        return self.cache.threshold

    def _sample(self, size: int) -> tuple[Array, Array, Floats, Floats]:
        """Pick rows by their hashes, heavy ones more often, with the counts they stand for."""
        rows = self._rows
        numbers = np.arange(len(self._rows.counts))
        counts = rows.counts
        if len(numbers) > size:
            # Priority sampling (Duffield, Lund and Thorup 2007).
            mixed = hash_slots(np.array([rows.hashes, rows.hashes * 0]).view(np.int64))
            priorities = counts[rows.numbers] / (mixed / 2.0**64 + 2.0**-64)
            order = np.argsort(-priorities, kind="stable")
            numbers = np.sort(rows.numbers[order[:size]])
            counts = np.maximum(counts[numbers], priorities[order[size]])
        left_out_counts = self.scorer.summary.left_out_counts[numbers]
        return numbers, rows.slots.take(numbers, axis=1), left_out_counts, counts

    def plan_update(self, batch: Batch, sign: int, names: Array | None, jobs: Jobs) -> Commit:
        if sign < 0:
            check_sparse_size(batch.X)
            batch = replace(batch, X=self._matched(batch.X))
        return self._plan(_row_counts_of(batch), sign, jobs)

    def held_rows(self) -> RowCounts:
        return self._rows

    def plan_merge(self, rows: RowCounts, jobs: Jobs) -> Commit:
        return self._plan(rows, 1, jobs)

    def _plan(self, batch: RowCounts, sign: int, jobs: Jobs) -> Commit:
        old = self.scorer.summary
        forest = self.scorer.forest
        summary = self._summary(old.rows.updated(batch, sign).row_counts.compacted(), self.types)
        if summary.binners == old.binners and summary.calendar == old.calendar:
            forest = forest.updated(summary.binned(batch), sign, jobs)
        else:
            forest = summary.forest(forest.specifications.seeds, replace(jobs, verbose=0))
        return partial(vars(self).update, scorer=Scorer(summary, forest), cache=_Cache())

    def emptied(self) -> "DetectorModel":
        summary = self._summary(RowCounts.of(self._rows.slots[:, :0], None), self.types)
        scorer = Scorer(summary, summary.forest(self.scorer.forest.specifications.seeds, Jobs()))
        return replace(self, scorer=scorer, cache=_Cache())

    def domain(self) -> Plain:
        dates = [{"column": i, "zone": t.zone} for i, t in enumerate(self.types) if t.kind == DATE]
        return {"is_category": category_mask(self.types), "dates": dates}

    def pack(self) -> Plain:
        rows = self._rows
        return self.domain() | {
            "contamination": self.contamination,
            "seeds": self.scorer.forest.specifications.seeds,
            "rows": rows.slots.view(float),
            "counts": None if (rows.counts == 1).all() else rows.counts,
            "peak": rows.peak,
            "offset": self.offset(Jobs()),
            "is_fixed": self.fixed_offset is not None,
        }

    @classmethod
    def unpack(cls, plain: Plain) -> "DetectorModel":
        """Undo `pack`."""
        rows = replace(RowCounts.of(_bits_of(plain["rows"].T), plain["counts"]), peak=plain["peak"])
        types = [ColumnType(CATEGORY) if mark else ColumnType() for mark in plain["is_category"]]
        for date in plain["dates"]:
            types[date["column"]] = ColumnType(DATE, zone=date["zone"])
        summary = cls._summary(rows, types)
        offset = plain["offset"]
        return cls(
            types,
            plain["contamination"],
            Scorer(summary, summary.forest(plain["seeds"], Jobs())),
            offset if plain["is_fixed"] else None,
            _Cache(threshold=offset),
        )


def _threshold(scores: Floats, counts: Floats, share: float) -> float:
    """Cut between two scores, with as much below as does not exceed the share."""
    if len(scores) == 0:
        return -np.inf
    order = np.argsort(scores, kind="stable")
    cumulative = np.cumsum(counts[order])
    n_below = np.searchsorted(cumulative[:-1], share * cumulative[-1] * (1 + 1e-12), side="right")
    kept = scores[order[n_below]]
    lower = scores[scores < kept - TIE]
    return float((kept + lower.max()) / 2 if len(lower) else kept - TIE)
