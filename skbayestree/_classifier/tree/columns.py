"""A first batch as the single tree sees it: encoded columns, each with its axis."""

from dataclasses import dataclass, replace

import numpy as np

from ..._domain.columns import select_columns
from ..._domain.empirical import EmpiricalDistributions
from ..._domain.keys.axes import fit_axes
from ..._domain.options import ColumnOptions
from ..._features.category_encoder import CategoryEncoder
from ..._features.missing_values import (
    IMPUTATION_LEVELS,
    N_IMPUTATIONS,
    impute_unseen_missing,
    shuffle_quantiles,
)
from ..._features.screening import rank_by_relevance
from ..._input.batch import Batch
from ..._input.column_types import ColumnType
from ..._typing import Array, Floats, Table

MAX_CANDIDATES = 400


@dataclass
class TreeColumns:
    """Ascending `columns` of the encoded table. `cycle` holds places among them."""

    categories: CategoryEncoder
    batch: Batch
    columns: Array
    cycle: Array
    selected: Table
    axes: Array
    quantiles: Floats

    @classmethod
    def of(
        cls,
        batch: Batch,
        types: list[ColumnType],
        options: ColumnOptions,
        order: Array | None,
        *,
        streaming: bool,
    ) -> "TreeColumns":
        """Take the columns of the user's order, or else those that may help."""
        categories = CategoryEncoder.fit(batch, types, for_forest=False)
        batch = categories.training_batch(batch)
        if order is None:
            order = np.arange(batch.X.shape[1])
            if streaming or len(order) > MAX_CANDIDATES:
                order = rank_by_relevance(batch)[: None if streaming else MAX_CANDIDATES]
        columns, cycle = np.unique(order, return_inverse=True)
        selected = select_columns(batch.X, columns)
        marginals = EmpiricalDistributions(selected, batch.weights, IMPUTATION_LEVELS)
        axes = fit_axes(marginals, columns, categories.options(options), for_classes=True)
        if streaming and axes["has_missing"].any():
            # A table with missing values will soon have them in other columns.
            axes["has_missing"] = ~np.isin(columns, categories.targets)
        return cls(categories, batch, columns, cycle, selected, axes, marginals.quantiles())

    def keep(self, used: Array, cycle: Array) -> "TreeColumns":
        """Keep only the columns at some ascending places."""
        return replace(
            self,
            columns=self.columns[used],
            cycle=cycle,
            selected=self.selected[:, used],
            axes=self.axes[used],
            quantiles=self.quantiles[:, used],
        )

    @property
    def imputation_values(self) -> Floats:
        """Rows of typical values."""
        return self.categories.with_imputed_categories(
            shuffle_quantiles(self.quantiles), self.columns
        )

    def of_new_rows(self, X: Table) -> Table:
        """Encode and select other rows. A value that training never saw is imputed once."""
        selected = select_columns(self.categories.encode(X), self.columns)
        turns = np.arange(X.shape[0]) % N_IMPUTATIONS
        seen = self.axes["has_missing"] > 0
        return impute_unseen_missing(selected, seen, self.imputation_values, turns)
