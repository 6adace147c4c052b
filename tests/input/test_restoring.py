"""Whatever type can be read is written again."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skbayestree._codec import from_plain, to_plain
from skbayestree._input.schema import Schema

DAYS = pd.to_datetime(["2024-01-31", None, "2024-07-01"])
DECIMALS = [Decimal("1.25"), None, Decimal("-3.10")]
ARROW = {
    "decimal": pa.array(DECIMALS, pa.decimal128(9, 2)),
    "dictionary": pa.array(["b", None, "a"]).dictionary_encode(),
    "large integers": pa.array([2**62, None, 2**60]),
    "unsigned": pa.array([2**63, None, 1], pa.uint64()),
    "float32": pa.array([1.5, None, 2], pa.float32()),
    "large text": pa.array(["a", None, "b"], pa.large_string()),
    "text of numbers": pa.array(["$1.50", None, "$2.25"]),
    "days": pa.array([dt.date(2024, 1, 31), None, dt.date(1960, 1, 1)]),
    "zoned": pa.array(DAYS.tz_localize("Asia/Tokyo")),
    "times": pa.array([dt.time(9, 30), None, dt.time(23)]),
}
PANDAS = {name: pd.arrays.ArrowExtensionArray(array) for name, array in ARROW.items()} | {
    "sparse": pd.arrays.SparseArray([0, 1.5, np.nan], fill_value=0.0),
    "sparse integers": pd.arrays.SparseArray([0, 1, 3]),
    "intervals": pd.arrays.IntervalArray.from_tuples([(0, 1.5), None, (2, 3)]),
    "cut": pd.cut([1, np.nan, 50], [0, 30, 60, 90]),
    "categories of dates": pd.Categorical(DAYS),
    "categories of zoned dates": pd.Categorical(DAYS.tz_localize("Europe/Paris")),
    "categories of periods": pd.Categorical(DAYS.to_period("M")),
    "periods": DAYS.to_period("D"),
    "dateutil": DAYS.tz_localize("dateutil/Europe/Paris"),
    "offset": DAYS.tz_localize(dt.timezone(dt.timedelta(hours=5, minutes=30))),
    "utc": DAYS.tz_localize("UTC"),
    "decimal objects": DECIMALS,
    "python strings": pd.array(["a", None, "b"], "string[python]"),
    "default text": ["a", np.nan, "b"],
}


def round_trip(frame, *, is_categorical):
    schema, table = Schema.fit(frame, is_categorical=np.array([is_categorical]))
    return from_plain(to_plain(schema)).decode(table)


@pytest.mark.parametrize("is_categorical", [False, True])
@pytest.mark.parametrize("name", PANDAS)
def test_a_pandas_column_comes_back(name, is_categorical):
    frame = pd.DataFrame({"c": PANDAS[name]})
    pd.testing.assert_frame_equal(round_trip(frame, is_categorical=is_categorical), frame)


@pytest.mark.parametrize("is_categorical", [False, True])
@pytest.mark.parametrize("name", ARROW)
def test_pyarrow_and_polars_columns_come_back(name, is_categorical):
    table = pa.table({"c": ARROW[name]})
    assert round_trip(table, is_categorical=is_categorical).equals(table)
    frame = pl.from_arrow(table)
    restored = round_trip(frame, is_categorical=is_categorical)
    assert (restored.schema, restored.rows()) == (frame.schema, frame.rows())


@pytest.mark.parametrize("dtype", ["str", "object"])
def test_text_that_either_version_of_pandas_saved_keeps_its_missing_values(dtype):
    schema, table = Schema.fit(pd.DataFrame({"c": ["a", None]}))
    schema.columns[0].native_type = {"name": "String", "pandas": dtype}
    assert schema.decode(table).c.isna().tolist() == [False, True]
