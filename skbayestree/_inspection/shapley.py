"""Shapley values, by sampling orders of the columns.

Take a background row, and replace its cells one by one, in some order, by those of the row to be
explained. Each column is credited with the change of the output at its step. A column's Shapley
value is its mean credit over all orders and background rows. Each sampled order is also walked in
reverse, which makes the estimate exact for interactions of two columns.

A large background is sampled. To correct for that, every background row also walks once to a
typical one. What the sample's credits for that row miss of these is added to all rows' values.
For an additive model, they are then exact.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch, check_random_state

from .._input.parameters import check_integer
from .._input.schema import as_frame
from .._input.tables import feature_labels
from .._typing import Array, Floats
from .mixing import Mixer, as_table_for, cells_of, final_estimator
from .plottable import plottable

# So many cells of mixed rows are made at a time.
_BLOCK_ENTRIES = 2**19


def shapley_values(
    estimator: Any,
    X: ArrayLike,
    background: ArrayLike,
    *,
    n_permutations: int = 64,
    random_state: Any = None,
) -> Bunch:
    """Say how much each column moves each row's prediction away from the background's mean.

    It explains a regressor's `predict`, the log odds of the second of two classes, or else the log
    probabilities less their mean over the classes. A date or a text is one column.

    Parameters
    ----------
    estimator : estimator
        A fitted classifier or regressor of this package, or one within pipelines, searches,
        calibrators and the like.
    X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
        The rows to explain, with up to 1,000 columns. A row's values do not depend on the others.
    background : {array-like, sparse matrix, data frame} of shape (n_background, n_features)
        The rows to compare with, such as the training rows. If they are more than half of
        `n_permutations`, so many are drawn, and all others take part in one order each.
    n_permutations : int, default=64
        About how many orders of the columns are tried. The time grows in proportion, and the
        sampling error falls with the root.
    random_state : int, RandomState instance or None, default=None
        Seeds the orders.

    Returns
    -------
    result : Bunch
        `values` has the shape of `X`, and a last axis if there are more than two classes. A row's
        values add up to its output less `base_values`, the mean over the whole background. With
        the cells in `data`, the `feature_names` and, for more than two classes, the `output_names`,
        these are the arguments of `shap.Explanation`.

    See Also
    --------
    word_shapley_values : The same for the words of a text.
    ShapleyDisplay : A plot of the values.

    Examples
    --------
    >>> import numpy as np
    >>> from skbayestree import BayesForestRegressor, shapley_values
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> model = BayesForestRegressor(random_state=0).fit(X, 3 * X[:, 0] + X[:, 1])
    >>> shapley_values(model, [[1, 2]], [[0, 0]], random_state=0)["values"].round(1)
    array([[3., 2.]])
    """
    n_pairs = max(check_integer(n_permutations, "n_permutations", 1) // 2, 1)
    random = check_random_state(random_state)
    X, background = (as_table_for(estimator, table) for table in (X, background))
    with final_estimator(estimator)[0]._lock.reading():
        mixer = Mixer.of(estimator, X, background)
        data = cells_of(X)
        n_rows, n_columns = data.shape
        outputs = _predict_in_blocks(mixer, np.arange(len(mixer.codes)))
        base = outputs[n_rows:].mean(axis=0)
        starts = np.tile(n_rows + _background_sample(outputs[n_rows:], n_pairs), 2)
        orders = random_orders(len(starts) // 2, n_columns, random)
        size = max(_BLOCK_ENTRIES // orders.size // n_columns, 1)
        blocks = np.array_split(np.arange(n_rows), -(-n_rows // size))
        values = np.concatenate(
            [mean_credits(mixer, rows, starts, orders, outputs) for rows in blocks]
        )
        if len(outputs) - n_rows > n_pairs:
            values += _corrections(mixer, np.arange(n_rows, len(outputs)), starts, orders, outputs)
    frame = as_frame(X)
    names = feature_labels(n_columns, None if frame is None else frame.columns)
    result = Bunch(
        values=values,
        base_values=np.tile(base, (n_rows, 1)),
        data=plottable(data),
        feature_names=names,
    )
    if len(base) == 1:
        result.update(values=values[..., 0], base_values=result["base_values"][:, 0])
    else:
        result["output_names"] = final_estimator(estimator)[0].classes_.tolist()
    return result


def random_orders(n_pairs: int, n_columns: int, random: np.random.RandomState) -> Array:
    """Draw orders of the columns, followed by their reverses."""
    orders = random.random_sample((n_pairs, n_columns)).argsort(axis=1, kind="stable")
    return np.vstack([orders, orders[:, ::-1]])


def _corrections(
    mixer: Mixer, background: Array, starts: Array, orders: Array, outputs: Floats
) -> Floats:
    """Find what the sample `starts` misses of each column's credit for a typical row."""
    typical = background[_background_sample(outputs[background], 1)]
    n_blocks = len(background) * orders.shape[1] // _BLOCK_ENTRIES + 1
    total = np.zeros((1, orders.shape[1], outputs.shape[1]))
    for block in np.array_split(background, n_blocks):
        block_orders = orders[(block - background[0]) % len(orders)]
        total += len(block) * mean_credits(mixer, typical, block, block_orders, outputs)
    return total / len(background) - mean_credits(mixer, typical, starts, orders, outputs)


def _predict_in_blocks(mixer: Mixer, rows: Array) -> Floats:
    n_columns = mixer.codes.shape[1]
    blocks = np.array_split(rows, len(rows) * n_columns // _BLOCK_ENTRIES + 1)
    return np.concatenate([mixer.predict(np.tile(block[:, None], n_columns)) for block in blocks])


def _background_sample(outputs: Floats, size: int) -> Array:
    """Take every row equally often or, if there are too many, those at even quantiles."""
    n_rows = len(outputs)
    if n_rows <= size:
        return np.tile(np.arange(n_rows), round(size / n_rows))
    ascending = np.argsort(outputs[:, outputs.var(axis=0).argmax()], kind="stable")
    return ascending[((np.arange(size) + 0.5) * n_rows / size).astype(np.intp)]


def mean_credits(
    mixer: Mixer, rows: Array, starts: Array, orders: Array, outputs: Floats
) -> Floats:
    """Walk from each start to each row. Arrays run over rows, walks, steps and outputs."""
    n_columns = orders.shape[1]
    steps_of_columns = orders.argsort(axis=1, kind="stable")
    differs = mixer.codes[rows][:, orders] != np.take_along_axis(
        mixer.codes[starts], orders, axis=1
    )
    n_changes = differs.cumsum(axis=2)
    # A step that changes no cell, and the last one that changes any, need no prediction.
    is_complete = n_changes == n_changes[..., -1:]
    levels = np.empty((*differs.shape[:2], n_columns + 1, outputs.shape[1]))
    levels[:, :, 0] = outputs[starts]
    levels[:, :, 1:] = outputs[rows, None, None]
    asked = np.argwhere(differs & ~is_complete)
    for block in (
        np.array_split(asked, len(asked) * n_columns // _BLOCK_ENTRIES + 1) if len(asked) else ()
    ):
        row, walk, step = block.T
        is_replaced = steps_of_columns[walk] <= step[:, None]
        levels[row, walk, step + 1] = mixer.predict(
            np.where(is_replaced, rows[row, None], starts[walk, None])
        )
    for step in range(n_columns):
        is_same = ~differs[:, :, step]
        levels[:, :, step + 1][is_same] = levels[:, :, step][is_same]
    credits = np.take_along_axis(
        np.diff(levels, axis=2), steps_of_columns[None, :, :, None], axis=2
    )
    return credits.mean(axis=1)
