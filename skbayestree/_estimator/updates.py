"""What all four estimators share: fitting safely, updating, querying in blocks and pickling."""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._density.paper_state import Model
from .._input.parameters import ColumnOptions
from .._input.tables import (
    Batch,
    canonical,
    check_bounds,
    check_integer,
    check_priors,
    column_name,
    dense_row,
    table_checks,
)
from .._tree.editing import Edit, commit
from .._typing import Array, Floats, Plain, Table
from .member import Member, plan_edit
from .persistence import dump_state, fingerprint, load_state

Self = TypeVar("Self", bound="BaseBayes")
Result = TypeVar("Result")

# A block of queries may take about this much memory.
_BLOCK_BYTES = 2**28
# Starting threads costs more than a forest spends on fewer rows.
_FEW_ROWS = 256


class BaseBayes(BaseEstimator, ABC):
    """The base of all estimators."""

    split_prior: Any
    alpha: Any
    max_depth: int | None
    bounds: Any
    resolution: Any
    _model: Model
    _allows_gaps: ClassVar[bool] = False

    @abstractmethod
    def _read_batch(self, X: Any, y: Any, sample_weight: Any, first: bool, classes: Any) -> Batch:
        """Check training data. The first batch sets the attributes that describe it."""

    @abstractmethod
    def _build(self, batch: Batch, options: ColumnOptions, streaming: bool) -> Model:
        """Build the model and set the attributes that depend on the kind of estimator."""

    @abstractmethod
    def _check_holds(self, selected: Table) -> None:
        """Refuse rows that the domain cannot hold although they are within its support."""

    def _fit(
        self: Self, X: Any, y: Any, sample_weight: Any, classes: Any = None, streaming: bool = False
    ) -> Self:
        before = dict(vars(self))
        try:
            check_priors(self.split_prior, self.alpha)
            if self.max_depth is not None:
                check_integer(self.max_depth, "max_depth (None for no limit)", 0)
            batch = self._read_batch(X, y, sample_weight, True, classes)
            if batch.X.shape[0] == 0:
                raise ValueError("Every sample_weight is zero. Give some row a positive weight.")
            options = ColumnOptions.parse(self.bounds, self.resolution, self.n_features_in_)
            check_bounds(batch.X, options.finite_bounds, self._names)
            self._model = self._build(batch, options, streaming)
            tree = self._model.members[0].tree
            self.split_prior_, self.alpha_ = tree.split_prior, tree.alpha
            if tree.has_divergent_ties():
                _warn_of_ties()
        except BaseException:
            self.__dict__ = before
            raise
        return self

    def _update(self: Self, X: Any, y: Any, sample_weight: Any, sign: int) -> Self:
        model = self._fitted_model()
        batch = self._read_batch(X, y, sample_weight, False, None)
        if batch.X.shape[0] == 0:
            return self
        check_bounds(batch.X, model.bounds, self._names)
        selected = model.select(batch.X)
        self._check_holds(selected)
        prepared = model.prepare(selected)

        def plan(member: Member[Any]) -> Edit:
            encoded = member.partition.encode(prepared)
            if encoded.outside.any():
                self._check_support(member, dense_row(selected, int(encoded.outside.argmax())))
            return plan_edit(member.tree, encoded, batch, sign)

        try:
            edits = list(self._in_threads(plan, model.members, batch.X.shape[0]))
        except KeyError:
            raise ValueError(
                "Cannot forget a row that was never added, or more of it than was added. "
                "Pass rows, labels and weights as they were fitted."
            ) from None
        return self._commit(edits)

    def _check_support(self, member: Member[Any], row: Floats) -> None:
        axes = member.partition.axes
        index = int(((row < axes["low"]) | (row > axes["high"])).argmax())
        self._refuse_value(row[index], index, f"[{axes['low'][index]:g}, {axes['high'][index]:g}]")

    def _refuse_value(self, value: float, index: int, support: str) -> None:
        column = column_name(int(self._model.columns[index]), self._names)
        raise ValueError(
            f"The value {float(value)!r} in {column} lies outside {support}, the domain that the "
            "first batch fixed. Fit again with bounds and resolution that cover all batches, "
            "such as bounds='real' and resolution=0."
        )

    def _commit(self: Self, edits: list[Edit]) -> Self:
        if edits[0].brings_divergent_ties:
            _warn_of_ties()
        commit(edits)
        return self

    def merge(self: Self, other: Self) -> Self:
        """Add all rows of another model, which stays as it is.

        Parameters
        ----------
        other : estimator
            A fitted estimator of the same class, with the same domain, priors and classes.
            `empty_copy` makes one.

        Returns
        -------
        self : object
            The model of both sets of rows.
        """
        model = self._fitted_model()
        if type(other) is not type(self):
            raise TypeError(
                f"Cannot merge a {type(other).__name__} into a {type(self).__name__}. "
                "Pass a fitted estimator of the same class."
            )
        theirs = other._fitted_model()
        for what, differs in (
            ("features", self._differs(other, "n_features_in_", "feature_names_in_")),
            ("classes", self._differs(other, "classes_")),
            (
                "domains",
                fingerprint(model.domain_to_plain()) != fingerprint(theirs.domain_to_plain()),
            ),
            ("priors", self._differs(other, "split_prior_", "alpha_")),
        ):
            if differs:
                raise ValueError(
                    f"Cannot merge models with different {what}. Start each part from "
                    "empty_copy() of one fitted model, and add its rows with partial_fit."
                )

        def plan(pair: tuple[Member[Any], Member[Any]]) -> Edit:
            return Edit(pair[0].tree, pair[1].tree.tally(), 1, pair[1].tree.log_base)

        pairs = zip(model.members, theirs.members, strict=True)
        return self._commit(list(self._in_threads(plan, pairs)))

    def _differs(self, other: "BaseBayes", *names: str) -> bool:
        return not all(
            np.array_equal(vars(self).get(name, ()), vars(other).get(name, ())) for name in names
        )

    def empty_copy(self: Self) -> Self:
        """Make a model with the same domain, priors and classes, but no rows.

        Copies can learn separate parts of the data with `partial_fit`, and then `merge`.

        Returns
        -------
        estimator : object
            A fitted estimator that predicts from the prior.
        """
        model = self._fitted_model()
        empty = type(self).__new__(type(self))
        empty.__dict__ = copy.deepcopy({k: v for k, v in vars(self).items() if v is not model})
        empty._model = model.emptied()
        return empty

    def _fitted_model(self) -> Model:
        check_is_fitted(self)
        return self._model

    @property
    def _names(self) -> Array | None:
        return getattr(self, "feature_names_in_", None)

    @property
    def _depth(self) -> float:
        return np.inf if self.max_depth is None else self.max_depth

    def _read_table(self, X: Any, first: bool = False, finite: bool = True) -> Table:
        if not first:
            check_is_fitted(self)
        checks = table_checks(X, "allow-nan" if self._allows_gaps else finite)
        return canonical(validate_data(self, X, reset=first, **checks))

    def _in_threads(
        self, function: Callable[[Any], Result], items: Iterable[Any], n_rows: float = np.inf
    ) -> Iterator[Result]:
        """Yield the function's results in order. `n_rows` is the size of each item's work."""
        n_jobs = effective_n_jobs(getattr(self, "n_jobs", 1)) if n_rows >= _FEW_ROWS else 1
        if n_jobs == 1:
            yield from map(function, items)
            return
        # The members live in this process, and joblib's own pool looks for results only every
        # 10 ms, which is much of a query.
        with ThreadPoolExecutor(n_jobs) as threads:
            yield from threads.map(function, items)

    def _by_blocks(self, function: Callable[[Table], Floats], X: Table) -> Floats:
        """Answer a query for blocks of rows. No row's answer depends on its block."""
        model, n_rows = self._model, X.shape[0]
        member = model.members[0]
        row_bytes = 96 + member.partition.key_bytes + 192 * (member.tree.n_groups - 1)
        row_bytes += len(model.columns) * (
            8 if isinstance(X, np.ndarray) else model.bins is not None
        )
        size = max(_BLOCK_BYTES // row_bytes, 1)
        if n_rows <= size:
            return function(X)
        return np.concatenate([function(X[row : row + size]) for row in range(0, n_rows, size)])

    def __sklearn_is_fitted__(self) -> bool:
        return "_model" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._allows_gaps
        return tags

    def __getstate__(self) -> Plain:
        return dump_state(self.__dict__)

    def __setstate__(self, state: Plain) -> None:
        self.__dict__ = load_state(state)


def _warn_of_ties() -> None:
    warnings.warn(
        "Identical or heavily weighted rows on a continuous column would have infinite evidence, "
        "so the tree stops at 64 bits and the density has spikes there. Set resolution to the "
        "step to which the values were rounded, or set max_depth.",
        UserWarning,
        stacklevel=4,
    )
