"""A density for whole tables, and a source of synthetic rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils import check_random_state

from .._conditional.column_kinds import resolution_of
from .._conditional.link_building import describe_targets, link_parameters, merge_equal_rows
from .._conditional.training_data import TrainingData
from .._density.checks import check_sparse_size
from .._domain.matching import matched_table
from .._estimator.base import BaseBayes
from .._estimator.jobs import ForestMixin, by_blocks
from .._estimator.locks import query
from .._features.target_screening import dense_part
from .._input.messages import warn
from .._input.named_columns import parse_column_bounds
from .._input.parameters import check_integer, parse_order
from .._input.schema import Schema
from .._input.tables import check_bounds, check_magnitudes
from .._input.text.free_text import is_free_text
from .._typing import Array, Floats
from .conditioning import draw_given
from .given import check_possible, read_given
from .model import ChainModel, random_orders

MAX_COLUMNS = 4096
_ROWS_AT_ONCE = 2**15
# A column of at least so many rows identifies them if most have a category of their own.
_LEAST_IDENTIFIED_ROWS = 20
# Given categories are too rare if the training table would hold them in fewer rows than this.
_LEAST_EXPECTED_ROWS = 0.5


class BayesChainDensity(ForestMixin, DensityMixin, BaseBayes[ChainModel]):
    """The density of a table with any kinds of columns, which also draws synthetic rows.

    It is p(x1) p(x2 | x1) p(x3 | x1, x2) ..., with a forest of Bayes trees for each factor: the
    regressor's for a number, and the classifier's for a category, a missing value or a choice among
    few values. The densities of several orders of the columns are averaged.

    Parameters
    ----------
    n_estimators : int, default=8
        The number of members in each forest of a number's link. A link with ten or more inputs,
        and one that chooses among categories, has twice as many.
    n_orders : int, default=2
        The number of orders: a random one, its reverse, another random one, and so on.
    feature_order : sequence of int or str, default=None
        Every column once, by index or name. This is then the only order.
    bounds : "auto", (low, high), array-like of shape (n_features, 2) or dict, default="auto"
        The least and the greatest value of each column, or a dict from some columns to their
        `(low, high)`. Draws keep to them, and a row outside has no density. Categories ignore them.
    resolution : "auto", float or sequence of them, default="auto"
        The step of each column's grid, or 0 if it is continuous. "auto" finds the steps of counts
        and of rounded values. Categories ignore it.
    categorical_features : "auto" or array-like of str, int or bool, default="auto"
        The names, indices or mask of further columns to read as categories. Their text is not
        parsed as numbers or dates.
    normalize_weights : bool, default=False
        Whether weights are scaled to their effective sample size. By default, they are counts.
    n_jobs : int, default=None
        The number of joblib jobs, which build and ask the links. It does not change the result.
    random_state : int, RandomState instance or None, default=None
        Seeds the orders and the forests.
    verbose : int, default=0
        Above 0, `fit` reports its progress.

    Attributes
    ----------
    orders_ : ndarray of shape (n_orders, n_features)
        The indices of the columns, in each order.
    resolution_ : ndarray of shape (n_features,)
        The step of each column's grid, 0 if it has none, and NaN for categories.
    feature_types_ : ndarray of shape (n_features,)
        How each column was read, such as "number", "category" or "date".
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if X had string names.

    See Also
    --------
    BayesForestDensity : For a few numeric columns, with exact updates and a `cdf`.

    References
    ----------
    .. [1] M. Hutter, "Fast Non-Parametric Bayesian Inference on Infinite Trees",
       IDSIA-24-04, 2004.

    Examples
    --------
    >>> import numpy as np
    >>> from skbayestree import BayesChainDensity
    >>> rng = np.random.default_rng(0)
    >>> rooms = rng.integers(1, 6, 1000)
    >>> area = rng.normal(25 * rooms, 4).round()
    >>> model = BayesChainDensity(random_state=0).fit(np.c_[rooms, area])
    >>> np.exp(model.score_samples([[2, 50], [5, 50]])).round(2)
    array([0.02, 0.  ])
    >>> model.sample(100, random_state=0).shape
    (100, 2)
    """

    _allows_missing = True
    _returns_frames = True

    def __init__(
        self,
        n_estimators: int = 8,
        *,
        n_orders: int = 2,
        feature_order: Any = None,
        bounds: Any = "auto",
        resolution: Any = "auto",
        categorical_features: Any = "auto",
        normalize_weights: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.n_orders = n_orders
        self.feature_order = feature_order
        self.bounds = bounds
        self.resolution = resolution
        self.categorical_features = categorical_features
        self.normalize_weights = normalize_weights
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None
    ) -> "BayesChainDensity":
        """Build a link for each column and order.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            Training rows, which may have text, dates and missing values.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The count of each row, which may be fractional or zero.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._draft() as draft:
            draft._build(X, sample_weight)
        return self

    def _build(self, X: Any, sample_weight: Any) -> None:
        random = self._start()
        n_orders = check_integer(self.n_orders, "n_orders", 1)
        batch = self._read_rows(X, sample_weight, first=True)
        if (n_columns := batch.X.shape[1]) > MAX_COLUMNS:
            raise ValueError(
                f"X has {n_columns:,} columns, and the chain takes {MAX_COLUMNS:,}: each has its "
                "own forests. Select fewer, or reduce them first."
            )
        check_sparse_size(batch.X, "or fewer rows")
        fixed = self._fixed_order()
        table, counts = merge_equal_rows(dense_part(batch.X, np.arange(n_columns)), batch.counts)
        types = self._column_types
        _warn_of_copies(table, self._schema)
        bounds = parse_column_bounds(self.bounds, self._schema)
        check_magnitudes(table, self._names)
        check_bounds(table, bounds.T, self._names)
        targets = describe_targets(table, counts, types, bounds=bounds, resolution=self.resolution)
        orders = random_orders(table, targets, n_orders, random) if fixed is None else [fixed]
        parameters = link_parameters(self.n_estimators)
        whole = TrainingData(table, counts, types, parameters, random)
        self._model = ChainModel.fit(whole, targets, orders, self._jobs)
        self.orders_ = np.array(orders)
        self.resolution_ = np.array([resolution_of(target.kind) for target in targets])

    def _fixed_order(self) -> Array | None:
        if self.feature_order is None:
            return None
        order = parse_order(self.feature_order, self.n_features_in_, self._names)
        if sorted(order) != list(range(self.n_features_in_)):
            raise ValueError(
                f"feature_order must name each of the {self.n_features_in_} columns once; got "
                f"{self.feature_order!r}. To leave a column out, drop it from X."
            )
        return order

    @query
    def score_samples(self, X: ArrayLike) -> Floats:
        """Compute the log density of each row.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        log_density : ndarray of shape (n_samples,)
            Finite within the bounds. A category, a missing value and an atom count with their
            probability, and a value on a grid with that of its step, divided by the step.
        """
        table = self._read_table(X)
        model = self._model
        columns = np.arange(table.shape[1])
        return by_blocks(
            lambda rows: model.log_density(dense_part(rows, columns), self._jobs),
            table,
            8192 + 8 * len(columns),
        )

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Compute the total log density.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
            The rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The count of each row.

        Returns
        -------
        log_density : float
            The sum of `score_samples`.
        """
        scores = self.score_samples(X)
        weights = self._read_weights(sample_weight, len(scores), first=False)
        return float(scores.sum() if weights is None else scores @ weights)

    @query
    def sample(self, n_samples: int = 1, random_state: Any = None, *, given: Any = None) -> Any:
        """Draw synthetic rows. They are no guarantee of privacy.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        random_state : int, RandomState instance or None, default=None
            Seeds the draws.
        given : dict, default=None
            Maps columns, by name or index, to one value or to one for each row. The other columns
            are drawn given those. A condition that no row can meet is an error, and one that is too
            rare to be served well gives a warning.

        Returns
        -------
        X : ndarray or data frame of shape (n_samples, n_features)
            After fitting a frame, one of the same library, columns and types. Every category is
            one that a training row had, and only columns that had missing values get any.
        """
        model = self._fitted_model()
        n_rows = check_integer(n_samples, "n_samples", 0)
        if not isinstance(random := random_state, np.random.Generator):
            random = np.random.default_rng(check_random_state(random).randint(2**31, size=4))
        blocks = range(0, max(n_rows, 1), _ROWS_AT_ONCE)
        if given is None or (isinstance(given, Mapping) and not (given and n_rows)):
            table = np.vstack(
                [model.draw(min(n_rows - row, _ROWS_AT_ONCE), random) for row in blocks]
            )
        else:
            table = self._draw_given(given, n_rows, random)
        return (
            table if self._input_format.schema is None else self._input_format.schema.decode(table)
        )

    def _draw_given(self, given: Any, n_rows: int, random: np.random.Generator) -> Floats:
        model = self._model
        schema = self._schema
        columns, values = read_given(given, n_rows, schema)
        if known := model.repeated_values:
            values = matched_table(values, [known[column] for column in columns])
        check_possible(model.chains[0], columns, values, schema)
        draws = draw_given(model.chains, columns, values, random)
        is_rare = ~draws.is_well_served
        for link in model.chains[0]:
            if link.column in columns:
                is_rare |= link.is_beyond_tails(draws.table)
        if all(schema.columns[column].is_category for column in columns):
            is_rare |= draws.log_probabilities + np.log(model.n_rows) < np.log(_LEAST_EXPECTED_ROWS)
        if is_rare.any():
            names = " and ".join(schema.columns[column].label for column in columns)
            warn(
                f"For {is_rare.sum():,} rows, the values given for {names} are too rare for their "
                "other columns to be reliable. Give fewer columns or more common values, or fit "
                "with a feature_order that starts with these columns."
            )
        return draws.table


def _warn_of_copies(table: Floats, schema: Schema) -> None:
    """Name the columns of identifiers or free text, whose drawn cells are all real ones."""
    labels = []
    for column, codes in zip(schema.columns, table.T, strict=True):
        if column.is_category and len(codes := codes[codes >= 0]) >= _LEAST_IDENTIFIED_ROWS:
            seen, counts = np.unique(codes.astype(np.intp), return_counts=True)
            levels = [column.levels[code] for code in seen]
            if 2 * np.count_nonzero(counts == 1) > len(codes) or is_free_text(levels, counts):
                labels.append(column.label)
    if labels:
        warn(
            f"The chain will copy real cells of {' and '.join(labels)} into its draws, since they "
            "are identifiers or free text. Where whole rows repeat, the rest of the row comes with "
            "them. Drop such columns if their cells are private."
        )
