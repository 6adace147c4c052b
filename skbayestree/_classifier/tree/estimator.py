"""The single Bayes tree for classes."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._domain.keys.axes import resolutions
from ..._domain.options import ColumnOptions
from ..._ensemble.distinct_rows import DistinctRows
from ..._estimator.jobs import by_blocks
from ..._estimator.locks import query
from ..._features.calendar import Calendar
from ..._features.text import hashed_cells, numbers_of
from ..._input.batch import Batch
from ..._input.column_types import ColumnType, category_mask
from ..._input.parameters import check_flag, parse_order
from ..._input.tables import outside_bounds
from ..._tree.priors import first_priors, tune_priors
from ..._typing import Array, Floats
from ..base import BaseClassifier
from ..scores import joint_log_evidence
from .columns import TreeColumns
from .greedy import MAX_LEVELS, choose_depth, learn_order
from .model import TreeModel
from .stacked_model import NAIVE_BAYES, TREE, StackedTreeModel


class BayesTreeClassifier(BaseClassifier[TreeModel]):
    """Classification by an exact Bayes tree whose first split is the label.

    Each class gets a density over the same partition of the columns, and Bayes' rule gives the
    class probabilities. One path through the tree reads only a few columns. Where many columns each
    say a little, as the words of a message do, set `naive_bayes=True`.

    Parameters
    ----------
    split_prior : float or "auto", default=0.5
        The prior probability that a cell is split, in (0, 1). "auto" maximises the evidence.
        With `naive_bayes`, it is also the prior probability that a column matters.
    alpha : float or "auto", default=1.0
        The symmetric Beta or Dirichlet prior on the masses of a split.
    max_depth : int, default=None
        The most splits above any cell, not counting the label. None sets no limit.
    bounds : "auto", "real", (low, high) or array-like of shape (n_features, 2), default="auto"
        The support, as in `BayesTreeDensity`. A query outside it falls in the nearest cell.
    resolution : "auto", float or array-like of shape (n_features,), default="auto"
        The step of the grid at which the tree ends, as in `BayesTreeDensity`.
    feature_order : "auto", None or sequence of int or str, default="auto"
        The cycle in which the columns are split. None is all columns in turn. "auto" learns the
        order from the labels, and by leave-one-out how deep to follow it.
    class_weight : dict, "balanced" or None, default=None
        Multiplies the weight of each class's rows. The first batch fixes what "balanced" means.
    categorical_features : "auto" or array-like of str, int or bool, default="auto"
        The names, indices or mask of further columns to read as categories. Their text is not
        parsed as numbers or dates.
    text_features : "auto" or array-like of str, int or bool, default="auto"
        The names, indices or mask of further columns to read as free text, whose words are used.
    normalize_weights : bool, default=False
        Whether the first batch fixes a factor that scales weights to their effective sample
        size. By default, weights are counts of rows.
    naive_bayes : bool, default=False
        Whether every column, and every word of a text, also gets a Bayes tree of one level. Their
        evidence adds up as in naive Bayes, and held-out rows weigh it against the tree's. A column
        that is mostly zero is cut at zero, and any other at its median. `alpha`, `max_depth` and
        `feature_order` act only on the paper's tree. The default is the paper's model.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    log_evidence_ : float
        ln p(D) of the labels and the columns in `feature_order_`, under the paper's tree. It covers
        only the columns that the tree uses, so it cannot compare sets of columns.
    stacking_weights_ : dict
        The factors of the log odds of the "tree" and of "naive_bayes", which need not sum to 1.
        The first batch fixes them. Without `naive_bayes` they are 1 and 0.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the evidence about the labels.
    feature_order_ : ndarray of int
        The cycle of columns.
    max_depth_ : int or None
        How many splits follow that cycle.
    split_prior_, alpha_ : float
        The priors in use.
    resolution_ : ndarray of shape (n_features,)
        The step of each column, 0 if it is continuous, or NaN if it was never examined.
    feature_types_ : ndarray of shape (n_features,)
        How each column was read, such as "number", "category" or "date".
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns, if X had string names.

    See Also
    --------
    BayesForestClassifier : More accurate, by stacking many partitions.

    References
    ----------
    .. [1] M. Hutter, "Fast Non-Parametric Bayesian Inference on Infinite Trees",
       IDSIA-24-04, 2004.

    Examples
    --------
    >>> from skbayestree import BayesTreeClassifier
    >>> X = [[0, 0], [1, 0], [0, 1], [1, 1]] * 5
    >>> model = BayesTreeClassifier().fit(X, ["ham", "ham", "spam", "spam"] * 5)
    >>> model.predict([[0, 1]]).tolist(), model.feature_order_.tolist()
    (['spam'], [1])
    """

    feature_order_: Array

    def __init__(
        self,
        split_prior: float | str = 0.5,
        *,
        alpha: float | str = 1.0,
        max_depth: int | None = None,
        bounds: Any = "auto",
        resolution: Any = "auto",
        feature_order: Any = "auto",
        class_weight: Any = None,
        categorical_features: Any = "auto",
        text_features: Any = "auto",
        normalize_weights: bool = False,
        naive_bayes: bool = False,
    ) -> None:
        self.split_prior = split_prior
        self.alpha = alpha
        self.max_depth = max_depth
        self.bounds = bounds
        self.resolution = resolution
        self.feature_order = feature_order
        self.class_weight = class_weight
        self.categorical_features = categorical_features
        self.text_features = text_features
        self.normalize_weights = normalize_weights
        self.naive_bayes = naive_bayes

    @property
    def _learns_order(self) -> bool:
        return isinstance(self.feature_order, str) and self.feature_order == "auto"

    def _fit_calendar(self, batch: Batch, *, streaming: bool) -> Calendar:
        # An order that the user gives names only the user's columns.
        return (
            super()._fit_calendar(batch, streaming=streaming) if self._learns_order else Calendar()
        )

    def _build(self, batch: Batch, *, streaming: bool) -> TreeModel:
        model = super()._build(batch, streaming=streaming)
        self.feature_order_ = model.calendar.origins(self.n_features_in_)[self.feature_order_]
        return model

    def _build_on(
        self,
        batch: Batch,
        types: list[ColumnType],
        options: ColumnOptions,
        calendar: Calendar,
        *,
        streaming: bool,
    ) -> tuple[TreeModel, Floats]:
        check_flag(self.naive_bayes, "naive_bayes")
        order = None
        if not self._learns_order:
            order = parse_order(self.feature_order, self.n_features_in_, self._names)
        columns_of = partial(
            TreeColumns.of, types=types, options=options, order=order, streaming=streaming
        )
        table = columns_of(batch)
        categories = table.categories
        resolution = np.full(table.batch.X.shape[1], np.nan)
        resolution[table.columns] = resolutions(table.axes)
        depth = self._depth
        priors = first_priors(self.split_prior, self.alpha)
        is_category = category_mask(types)
        if self._learns_order or self.naive_bayes:
            rows, places = DistinctRows.of(batch, hashed_cells(batch.X), is_category)
        if self._learns_order:
            learned = learn_order(table, max_levels=int(min(depth, MAX_LEVELS)))
            folds = rows.needed_folds() if categories.may_leak(batch) else ()
            of_folds = ((columns_of(train), test) for train, test, _ in folds)
            n_levels = choose_depth(table, learned, priors, of_folds, rows.removed[places])
            table, depth = _following(table, learned[:n_levels], depth, streaming=streaming)
        self.feature_order_ = categories.origins(table.columns[table.cycle])
        self.max_depth_ = None if depth == np.inf else int(depth)

        model = TreeModel.of(table, depth, priors, options.finite_bounds)
        tree = model.members[0].tree
        tune_priors([tree], joint_log_evidence, self.split_prior, self.alpha)
        if not self.naive_bayes:
            return model, resolution

        def fit_fold(train: Batch) -> TreeModel:
            of_fold = columns_of(train)
            fold_depth = depth
            if self._learns_order:
                fold_order = learn_order(of_fold, max_levels=n_levels)
                of_fold, fold_depth = _following(of_fold, fold_order, depth, streaming=streaming)
            return TreeModel.of(of_fold, fold_depth, (tree.split_prior, tree.alpha), bounds=None)

        stacked = StackedTreeModel.fit(model, rows, is_category, fit_fold, streaming=streaming)
        return stacked, resolution

    @property
    @query
    def stacking_weights_(self) -> dict[str, float]:
        """The factors of the log odds of the "tree" and of "naive_bayes"."""
        model = self._fitted_model()
        if isinstance(model, StackedTreeModel):
            return dict(model.stacking.weights)
        return {TREE: 1.0, NAIVE_BAYES: 0.0}

    @property
    @query
    def log_evidence_(self) -> float:
        """The log-evidence, ln p(D), of the labels and the columns in use."""
        return joint_log_evidence(self._fitted_model().members[0].tree)

    @query
    def predict_joint_log_proba(self, X: ArrayLike) -> Floats:
        """Compute ln p(x, class | D), over the columns in `feature_order_`.

        With `naive_bayes`, this is the tree's density of x times the probability of the class.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, with NaN for missing values.

        Returns
        -------
        log_density : ndarray of shape (n_samples, n_classes)
            In the units of `X`. Minus infinity outside explicit `bounds`.
        """
        table = self._read_table(X)
        model = self._model
        result = by_blocks(model.joint_log_proba, table, model.row_bytes(table))
        if model.bounds is not None:
            result[outside_bounds(numbers_of(table), model.bounds)] = -np.inf
        return result


def _following(
    table: TreeColumns, order: Array, depth: float, *, streaming: bool
) -> tuple[TreeColumns, float]:
    """Give the table and the depth for a learned order. A stream goes on with the other columns."""
    if streaming:
        others = table.cycle[~np.isin(table.cycle, order)]
        return replace(table, cycle=np.append(order, others)), depth
    return table.keep(*np.unique(order, return_inverse=True)), min(depth, len(order))
