"""Shapley values of the words of a text, which are put into an empty one in sampled orders."""

import math
import re
from itertools import compress
from typing import Any

import narwhals as nw
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch, check_random_state

from .._input.column_types import TEXT
from .._input.parameters import check_integer, column_indices
from .._input.reading import is_list_of_texts
from .._input.schema import as_frame
from .._input.series import is_missing
from .._input.text.free_text import UNSPACED_LETTERS, combining_marks
from .._typing import Array, Floats
from .mixing import Mixer, as_table_for, cells_of, final_estimator, outputs_of
from .shapley import mean_credits, random_orders

# The time grows with the number of entries times the length of the text.
MAX_ENTRIES = 128
# Longer texts get fewer orders, in proportion, so that none takes much longer.
_FULL_EFFORT_LENGTH = 1000
_BLOCK_CHARACTERS = 2**21


def word_shapley_values(
    estimator: Any,
    X: ArrayLike,
    *,
    feature: int | str | None = None,
    n_permutations: int = 64,
    random_state: Any = None,
) -> list[Bunch]:
    """Say how much each word moves each row's prediction away from that for an empty text.

    It explains the same output as `shapley_values`. The row's other columns stay as they are.

    Parameters
    ----------
    estimator : estimator
        A fitted classifier or regressor of this package, or one within pipelines, searches,
        calibrators and the like.
    X : {list of str, array-like, data frame} of shape (n_samples,) or (n_samples, n_features)
        The rows to explain.
    feature : int or str, default=None
        The column of text, unless the model has only one.
    n_permutations : int, default=64
        About how many orders of the words are tried. The time grows in proportion. A text of over
        1,000 characters gets fewer, such as a tenth as many at 10,000, so its values are noisier.
    random_state : int, RandomState instance or None, default=None
        Seeds the orders.

    Returns
    -------
    results : list of Bunch
        For each row, `data` has its words, which in Chinese, Japanese or Thai are single letters.
        A text of more than 128 words has 128 runs of neighbouring words instead. Their `values`,
        with a last axis if there are more than two classes, add up to the row's output less
        `base_values`, the output for an empty text.

    See Also
    --------
    shapley_values : The same for whole columns.
    ShapleyDisplay.from_words : A plot of one row's values.

    Examples
    --------
    >>> from skbayestree import BayesForestClassifier, word_shapley_values
    >>> texts = [f"{word} in room {i}" for i in range(40) for word in ("lunch", "prize")]
    >>> model = BayesForestClassifier(8, random_state=0).fit(texts, ["ham", "spam"] * 40)
    >>> (result,) = word_shapley_values(model, ["a prize for you"], random_state=0)
    >>> result["data"][result["values"].argmax()]
    'prize'
    """
    n_pairs = max(check_integer(n_permutations, "n_permutations", 1) // 2, 1)
    seed = check_random_state(random_state).randint(2**31)
    final, _ = final_estimator(estimator)
    X = as_table_for(estimator, X)
    cells = cells_of(X)
    if cells.ndim != 2:
        raise ValueError("X must be a list of texts, or a table with rows and columns.")
    column = _text_column(final, X, cells.shape[1], feature)
    results = []
    with final._lock.reading():
        for row, cell in enumerate(cells[:, column]):
            if not (isinstance(cell, str) or is_missing(cell)):
                raise ValueError(f"Column {column} holds {cell!r}. Name a text in feature.")

            def predict(texts: list[str], row: int = row) -> Floats:
                return outputs_of(estimator, _with_texts(X, cells, row, column, texts))

            text = cell if isinstance(cell, str) else ""
            results.append(_explained(predict, text, n_pairs, np.random.RandomState(seed)))
    if results and np.ndim(results[0]["base_values"]):
        for result in results:
            result["output_names"] = final.classes_.tolist()
    return results


def _text_column(final: Any, X: Any, n_columns: int, feature: int | str | None) -> int:
    frame = as_frame(X)
    names = None if frame is None else np.array(frame.columns, object)
    if feature is not None:
        return int(column_indices([feature], n_columns, names, "feature")[0])
    if n_columns == 1:
        return 0
    texts = np.flatnonzero(final.feature_types_ == TEXT)
    if len(texts) == 1 and names is not None and final._names is not None:
        texts = np.flatnonzero(names == final._names[texts[0]])
    if len(texts) != 1 or texts[0] >= n_columns:
        raise ValueError(
            f"The model reads {len(texts)} of the columns of X as free text. Name the one to "
            "explain in feature."
        )
    return int(texts[0])


def _with_texts(X: Any, cells: Array, row: int, column: int, texts: list[str]) -> Any:
    """Repeat a row in the user's form, once with each text."""
    if (frame := as_frame(X)) is not None:
        rows = nw.maybe_reset_index(frame[np.full(len(texts), row)])
        series = nw.new_series(
            frame.columns[column], texts, nw.String, backend=frame.implementation
        )
        return rows.with_columns(series).to_native()
    if is_list_of_texts(X):
        return texts
    table = np.tile(cells[row].astype(object), (len(texts), 1))
    table[:, column] = texts
    return table


def _explained(predict: Any, text: str, n_pairs: int, random: np.random.RandomState) -> Bunch:
    """Treat the words as columns, of the text as row 0 and of an empty one as row 1."""
    # A letter of a script without spaces, with its vowel signs, or else all up to a space.
    word = rf"[{UNSPACED_LETTERS}][{combining_marks()}]*|[^\s{UNSPACED_LETTERS}]+"
    words = re.findall(rf"\s*(?:{word})\s*", text)
    n_pairs = math.ceil(n_pairs * _FULL_EFFORT_LENGTH / max(len(text), _FULL_EFFORT_LENGTH))
    if len(words) > MAX_ENTRIES:
        words = list(map("".join, np.array_split(np.array(words, object), MAX_ENTRIES)))

    def of_sources(sources: Array) -> Floats:
        n_blocks = min(len(sources) * len(text) // (2 * _BLOCK_CHARACTERS) + 1, len(sources))
        blocks = (block.tolist() for block in np.array_split(sources == 0, n_blocks))
        return np.concatenate(
            [
                predict(["".join(compress(words, kept)).strip() for kept in block])
                for block in blocks
            ]
        )

    outputs = predict([text, ""])
    values = np.empty((0, outputs.shape[1]))
    if words:
        mixer = Mixer(of_sources, codes=np.repeat([[0], [1]], len(words), axis=1))
        orders = random_orders(n_pairs, len(words), random)
        starts = np.ones(len(orders), np.intp)
        values = mean_credits(mixer, np.zeros(1, np.intp), starts, orders, outputs)[0]
    data = np.array([word.strip() for word in words], object)
    if outputs.shape[1] == 1:
        return Bunch(values=values[:, 0], base_values=float(outputs[1, 0]), data=data)
    return Bunch(values=values, base_values=outputs[1], data=data)
