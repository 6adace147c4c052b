"""The quick reading of a few rows against the general one."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skbayestree._input import few_rows
from skbayestree._input.schema import Schema

FITTED = pd.DataFrame(
    {
        "size": [1.5, 2.0, np.nan],
        "kind": ["a", "b", "7"],
        "code": pd.Categorical([1, 2, 3]),
        "flag": [True, False, True],
        "price": ["$1.50", "$2.00", "?"],
        "day": [20240101, 20240102, 20240105],
        "empty": [None] * 3,
    }
)
CELLS = [
    *([cell] for cell in (1.5, 7, 2**60 + 1, np.inf, np.nan, None, True, "a", " A", "new", "3.5")),
    *([1, None], ["a", None], ["$3", "x"], [20240102.0], [pd.Timestamp("2024-01-02")], [[1]]),
]
LIBRARIES = {
    "pandas": lambda X: X,
    "objects": lambda X: X.astype(object),
    "nullable": lambda X: X.convert_dtypes(),
    "categorical": lambda X: X.astype("category"),
    "polars": pl.from_pandas,
    "pyarrow": pa.Table.from_pandas,
}


def outcome(schema, X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = repr(schema.encode(X).tolist())
        except ValueError as error:
            result = str(error)
    return result, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.slow
def test_numbers_warnings_and_errors_are_those_of_the_general_reading(library, monkeypatch):
    schema, _ = Schema.fit(FITTED)
    for name in FITTED:
        for cells in CELLS[: -1 if library == "categorical" else None]:
            X = LIBRARIES[library](FITTED[: len(cells)].assign(**{name: cells}))
            quick = outcome(schema, X)
            with monkeypatch.context() as patch:
                patch.setattr(few_rows, "_MAX_ROWS", 0)
                assert quick == outcome(schema, X), (name, cells)
