"""A table as the trees see it: once standardised, and once as normal scores."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._domain.empirical import EmpiricalDistribution
from .._features.category_statistics import N_FOLDS, find_codes, shrunken_means
from .._features.missing_values import IMPUTATION_LEVELS, shuffle_quantiles
from .._features.scaling import Scaler
from .._input.column_types import ColumnType
from .._typing import Array, Floats, Plain

# A category with this weight has a mean of its own, and the heaviest few also have a flag.
_COMMON_WEIGHT = 30
_FLAG_WEIGHT = 4
_MAX_FLAGS = 12
# Where this share of the rows were new to their folds, the trees know what to do with a new one.
_OFTEN_NEW = 0.02
_ROWS_PER_SLOPE = 20


@dataclass
class NumberEncoder:
    """A column of numbers. A missing value becomes the median, with an indicator feature."""

    column: int
    scaler: Scaler
    has_missing: bool

    @property
    def width(self) -> int:
        """The number of features."""
        return 1 + self.has_missing

    def unknown(self, values: Floats) -> Array:
        """Mark the values about which training says nothing."""
        return np.isnan(values) & (not self.has_missing)

    def encode(self, values: Floats, folds: Array | None) -> tuple[list[Any], list[Any]]:
        """Give the standardised and the scored features."""
        is_missing = np.isnan(values)
        offsets = np.where(is_missing, 0, self.scaler.offsets(values))
        flags = [is_missing] * self.has_missing
        return [self.scaler.standardised(offsets), *flags], [self.scaler.scored(offsets), *flags]

    def to_plain(self) -> Plain:
        """Describe the encoder for a pickle."""
        return {
            "column": self.column,
            "ruler": self.scaler.to_plain(),
            "has_gaps": self.has_missing,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "NumberEncoder":
        """Undo `to_plain`."""
        return cls(
            column=plain["column"],
            scaler=Scaler.from_plain(plain["ruler"]),
            has_missing=plain["has_gaps"],
        )


@dataclass
class TargetEncoder:
    """A column of codes. `means` has both targets' means for each fold and, last, for queries."""

    column: int
    known: Floats
    means: Floats
    flagged: Array
    expects_new: bool

    @classmethod
    def fit(cls, column: int, codes: Floats, weights: Floats, targets: Floats) -> "TargetEncoder":
        """Average the two targets by category, out of fold where it is rare."""
        known, places = np.unique(np.where(np.isnan(codes), np.inf, codes), return_inverse=True)
        folds = np.arange(len(codes)) % N_FOLDS
        means = np.zeros((2, N_FOLDS + 1, len(known) + 1))
        for own, target in zip(means, targets, strict=True):
            residuals = target - np.average(target, weights=weights)
            own[:, :-1], sizes = shrunken_means(places, folds, weights, residuals, len(known))
        is_common = np.append(sizes[-1] >= _COMMON_WEIGHT, False)
        means[:, :, is_common] = means[:, -1:, is_common]
        heaviest = np.argsort(-sizes[-1].round(6), kind="stable")[:_MAX_FLAGS]
        flagged = heaviest[sizes[-1, heaviest] >= _FLAG_WEIGHT][: 1 if len(known) == 2 else None]
        expects_new = np.average(sizes[folds, places] <= 1e-9, weights=weights) >= _OFTEN_NEW
        return cls(column, known, means, flagged, bool(expects_new))

    @property
    def _has_means(self) -> bool:
        return len(self.known) > 2 or len(self.flagged) == 0

    @property
    def width(self) -> int:
        """The number of features."""
        return self._has_means + len(self.flagged)

    def unknown(self, codes: Floats) -> Array:
        """Mark the values about which training says nothing."""
        return (find_codes(self.known, codes) < 0) & (not self.expects_new)

    def encode(self, codes: Floats, folds: Array | None) -> tuple[list[Any], list[Any]]:
        """Give the features for each target. Training rows come with their folds."""
        places = find_codes(self.known, codes)
        flags = list(places == self.flagged[:, None])
        raw, scored = self.means[:, -1 if folds is None else folds, places]
        return ([raw, *flags], [scored, *flags]) if self._has_means else (flags, flags)

    def to_plain(self) -> Plain:
        """Describe the encoder for a pickle."""
        return {
            "column": self.column,
            "known": self.known,
            "means": self.means,
            "flagged": self.flagged,
            "expects_new": self.expects_new,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "TargetEncoder":
        """Undo `to_plain`."""
        return cls(
            column=plain["column"],
            known=plain["known"],
            means=plain["means"],
            flagged=plain["flagged"],
            expects_new=plain["expects_new"],
        )


@dataclass
class FeatureEncoder:
    """The encoders of all columns that vary, and rows of typical values for the unknown ones."""

    encoders: list[NumberEncoder | TargetEncoder]
    imputation_values: Floats

    @classmethod
    def fit(
        cls, X: Floats, weights: Floats, types: list[ColumnType], targets: Floats
    ) -> "FeatureEncoder":
        """Learn the columns."""
        encoders: list[NumberEncoder | TargetEncoder] = []
        quantiles = np.empty((len(IMPUTATION_LEVELS), X.shape[1]))
        for column, column_type in enumerate(types):
            values = np.ascontiguousarray(X[:, column])
            marginal = EmpiricalDistribution(
                values, None if weights.min() == weights.max() else weights
            )
            quantiles[:, column] = marginal.quantiles(IMPUTATION_LEVELS)
            has_missing = np.isnan(values)
            if len(marginal.values) == 1 and has_missing.all() == has_missing.any():
                continue
            if column_type.is_category:
                encoders.append(TargetEncoder.fit(column, values, weights, targets))
            if not column_type.is_unordered:
                encoders.append(
                    NumberEncoder(column, Scaler.fit(marginal), bool(has_missing.any()))
                )
        features = cls(encoders, shuffle_quantiles(quantiles))
        features._refit_many_categories(X, weights, targets)
        return features

    def _refit_many_categories(self, X: Floats, weights: Floats, targets: Floats) -> None:
        """Average what a line on the other columns leaves over, which takes far fewer rows."""
        is_many = [
            isinstance(e, TargetEncoder) and len(e.known) > _MAX_FLAGS for e in self.encoders
        ]
        others = [e for e, many in zip(self.encoders, is_many, strict=True) if not many]
        if not any(is_many) or not 0 < sum(e.width for e in others) < len(X) / _ROWS_PER_SLOPE:
            return
        residuals = []
        tables = replace(self, encoders=others).encode(X, for_training=True)
        for table, target in zip(tables, targets, strict=True):
            table[:, -1] = 1
            squares = np.einsum("ni,nj->ij", table * weights[:, None], table)
            products = np.einsum("ni,n->i", table, weights * target)
            slopes = np.linalg.solve(squares + np.eye(len(squares)), products)
            residuals.append(target - np.einsum("ni,i->n", table, slopes))
        for index in np.flatnonzero(is_many):
            column = self.encoders[index].column
            self.encoders[index] = TargetEncoder.fit(
                column, X[:, column], weights, np.array(residuals)
            )

    @property
    def origins(self) -> Array:
        """The column behind each feature."""
        columns = np.array([encoder.column for encoder in self.encoders], np.intp)
        return np.repeat(columns, [encoder.width for encoder in self.encoders])

    def unknown(self, X: Floats) -> Array:
        """Mark the missing values and the categories that training never saw."""
        marks = np.zeros(X.shape, bool)
        for encoder in self.encoders:
            marks[:, encoder.column] |= encoder.unknown(X[:, encoder.column])
        return marks

    def encode(self, X: Floats, *, for_training: bool = False) -> Array:
        """Make both float32 tables. Each ends in a column of zeros, which callers may fill."""
        folds = np.arange(len(X)) % N_FOLDS if for_training else None
        tables = np.zeros((2, len(X), len(self.origins) + 1), np.float32)
        start = 0
        for encoder in self.encoders:
            both = encoder.encode(X[:, encoder.column], folds)
            for table, features in zip(tables, both, strict=True):
                for offset, feature in enumerate(features):
                    table[:, start + offset] = feature
            start += encoder.width
        return tables

    def for_queries(self) -> "FeatureEncoder":
        """Drop what only training rows need."""
        encoders = [
            replace(e, means=e.means[:, -1:].copy()) if isinstance(e, TargetEncoder) else e
            for e in self.encoders
        ]
        return replace(self, encoders=encoders)

    def to_plain(self) -> Plain:
        """Describe the features for a pickle."""
        encoders = [encoder.to_plain() for encoder in self.encoders]
        return {"encoders": encoders, "stand_ins": self.imputation_values}

    @classmethod
    def from_plain(cls, plain: Plain) -> "FeatureEncoder":
        """Undo `to_plain`."""
        encoders = [
            (NumberEncoder if "ruler" in encoder else TargetEncoder).from_plain(encoder)
            for encoder in plain["encoders"]
        ]
        return cls(encoders, plain["stand_ins"])
