"""A cell is read rightly, or a warning names its column. A cell that was present stays."""

import enum
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbayestree import (
    BayesChainDensity,
    BayesForestImputer,
    BayesForestOutlierDetector,
    BayesForestRegressor,
)
from skbayestree._input.schema import Schema

ROWS = np.arange(60)
HOURS = pd.date_range("2023-01-02 06:00", periods=60, freq="103h")


class Colour(enum.Enum):
    RED = "r"
    BLUE = "b"


def read(cells):
    """Give a column's schema, its numbers and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        schema, table = Schema.fit(pd.DataFrame({"cells": list(cells)}))
    return schema.columns[0], table[:, 0], [str(warning.message) for warning in caught]


def filled(X):
    return BayesForestImputer(1, max_iter=1, random_state=0).fit_transform(X)


def short(number, space=""):
    power = int(np.log10(number)) // 3
    return f"{number / 1000**power:g}" + ["", space + "K", space + "M"][power]


@pytest.mark.parametrize(
    "spell",
    [
        short,
        lambda number: "$" + short(number),
        lambda number: short(number, " ").replace(".", ",") + " €",
        "Rs. {}/-".format,
        "Rs.{}".format,
        "{}.-".format,
    ],
)
def test_amounts_are_read_in_silence_and_written_alike(spell):
    numbers = np.array([int(float(f"{number:.2g}")) for number in np.geomspace(200, 9e6, 60)])
    column, found, messages = read(map(spell, numbers))
    assert_array_equal(found, numbers)
    assert messages == []
    assert list(map(column.spelling.spell, found.tolist())) == list(map(spell, numbers))


def test_no_character_that_changes_a_value_is_dropped_in_silence(rng):
    """Some cells get a mark with a known meaning. NaN stands for one that no number has."""
    marks = {"{}k": 1e3, "{}M": 1e6, "-{}": -1, "({})": -1, "{}-": -1, "{}.-": 1, "${}": 1}
    marks |= dict.fromkeys(["<{}", "{}+", "~{}", "{} lakh", "{}%", "{} - 990", "{} mW"], np.nan)
    for template, factor in marks.items():
        for share in 0.02, 0.3, 0.7:
            numbers = rng.integers(100, 900, 200) + 0.5 * (template != "{}.-")
            is_marked = rng.permutation(200) < 200 * share
            cells = [
                (template if has_mark else "{}").format(f"{n:g}")
                for n, has_mark in zip(numbers, is_marked, strict=True)
            ]
            column, found, messages = read(cells)
            is_right = column.kind == "number" and np.array_equal(
                found, np.where(is_marked, factor, 1) * numbers
            )
            assert is_right or any("cells" in message for message in messages), (template, share)


@pytest.mark.parametrize("zero", [" $-   ", " -   "])
def test_the_accounting_zero_is_zero(zero):
    assert read([zero, *(f" ${row + 1}.50 " for row in ROWS)])[1][0] == 0


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d %I %p", "%Y-%m-%dT%H", "%Y%m%dT%H%M", "%Y-%m-%d %H:%M EST"]
)
def test_hours_are_read_and_written_alike(spelling):
    column, found, messages = read(cells := HOURS.strftime(spelling))
    assert_array_equal(np.diff(found), 103 * 3600)
    assert (messages, list(map(column.spelling.spell, found))) == ([], list(cells))


def test_negative_durations_are_read_and_written_alike():
    column, found, _ = read(cells := [str(pd.Timedelta(minutes=int(row) - 20)) for row in ROWS])
    assert_array_equal(found, 60 * (ROWS - 20))
    assert list(map(column.spelling.spell, found)) == cells


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Paris"])
def test_a_local_time_means_the_same_in_every_container(zone):
    schema, _ = Schema.fit(pd.DataFrame({"when": HOURS.tz_localize("UTC").tz_convert(zone)}))
    times = pd.date_range("2024-03-09", "2024-11-04", freq="30min")
    expected = schema.encode(pd.DataFrame({"when": times.astype(str)}))
    frame = pd.DataFrame({"when": times})
    for X in frame, frame.astype(object), pl.from_pandas(frame), frame.to_numpy().astype("M8[m]"):
        assert_array_equal(schema.encode(X), expected)


def test_eight_digits_are_the_same_days_in_every_container():
    days = pd.DataFrame({"day": HOURS.strftime("%Y%m%d")})
    expected = Schema.fit(pd.DataFrame({"day": HOURS.normalize()}))[1]
    tables = days, days.astype(int), days.astype(float).to_numpy()
    for X in tables:
        schema, _ = Schema.fit(X)
        assert all(np.array_equal(schema.encode(other), expected) for other in tables)
        assert_array_equal(schema.decode(expected), X)
    X = tables[2].copy()
    X[3] = np.nan
    assert 20230102 <= filled(X)[3, 0] <= 20231231


@pytest.mark.parametrize(
    "cells",
    [
        HOURS.strftime("%Y_%m_%d"),
        HOURS.strftime("%G-W%V-%u"),
        [f"{row // 2} {'mW' if row % 2 else 'MW'}" for row in ROWS],
        [f"{row}h {row % 7}m" for row in ROWS],
        [f"<{row}.5" for row in ROWS],
    ],
)
def test_what_only_looks_like_numbers_or_dates_gets_one_warning(cells):
    column, _, messages = read(cells)
    assert column.kind == "category"
    assert len(messages) == 1
    assert "'cells'" in messages[0]


@pytest.mark.parametrize(
    "template",
    [
        "{0}{2}",
        "INV-2023-{0:04}",
        "10.0.{1}.{0}",
        "555-{0:04}",
        "3.{1}.1{1}",
        "{2}{0}",
        "2023-{0:05}",
        "{1} or more",
    ],
)
def test_codes_stay_categories_in_silence(template):
    cells = [template.format(row, row % 7 + 1, "ABCDEF"[row % 6]) for row in ROWS]
    column, _, messages = read(cells if "more" not in template else [*cells[::7], *"12345" * 20])
    assert (column.kind, messages) == ("category", [])


@pytest.mark.parametrize("levels", [(b"yes", b"no"), tuple(Colour)])
def test_objects_are_filled_with_objects_even_in_a_single_row(levels):
    X = pd.DataFrame({"cells": [None, *levels * 30][:60], "row": ROWS})
    imputer = BayesForestImputer(1, max_iter=1, random_state=0).fit(X)
    assert imputer.transform(X)["cells"][0] in levels
    assert imputer.transform(X[:1])["cells"][0] in levels


def test_an_array_of_dates_comes_back_as_one():
    days = (np.datetime64("2024-01-01") + ROWS)[:, None]
    days[5] = np.datetime64("NaT")
    assert filled(days).dtype == days.dtype
    assert not np.isnat(filled(days)).any()
    assert BayesChainDensity(1).fit(days).sample(3).dtype == days.dtype


def test_the_imputer_leaves_a_cell_that_it_cannot_read():
    cells = [None, "n/a", "<0.15", *(f"{1 + row / 7:.2f}" for row in range(97))]
    with pytest.warns(UserWarning, match="<0.15"):
        result = filled(pd.DataFrame({"cells": cells, "row": range(100)}))["cells"]
    assert result[2:].tolist() == cells[2:]
    assert result[:2].astype(float).notna().all()


def test_set_output_converts_a_frame_of_another_library():
    X = pa.table({"kind": pa.array([None, "a", "b"] * 20, pa.string_view()), "day": HOURS})
    result = BayesForestImputer(1).set_output(transform="polars").fit_transform(X)
    assert result["kind"].null_count() == 0
    assert result["day"].dtype.is_temporal()


def test_a_target_of_text_is_read_as_a_column():
    X, y = ROWS[:, None], 900 + 20 * ROWS
    texts = [f"${amount:,}" for amount in y]
    plain, spelled = (
        BayesForestRegressor(2, random_state=0).fit(X, target) for target in (y, texts)
    )
    assert_allclose(spelled.score(X, texts), plain.score(X, y))
    with pytest.raises(ValueError, match="'n/a'; drop those rows"):
        plain.fit(X, ["n/a", *texts[1:]])


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (pl.LazyFrame({"row": ROWS}), TypeError, "collect"),
        (pd.DataFrame(index=ROWS), ValueError, "without columns"),
        (pd.DataFrame({"big": np.nan_to_num([np.inf, *ROWS[1:]])}), ValueError, "big.*nan_to_num"),
    ],
)
def test_tables_are_refused_by_name(X, error, message):
    with pytest.raises(error, match=message):
        BayesChainDensity(1).fit(X)


def test_the_chain_warns_that_it_copies_identifiers():
    with pytest.warns(UserWarning, match="copy real cells of column 'mail'"):
        BayesChainDensity(1).fit(pd.DataFrame({"mail": [f"u{row}@example.org" for row in ROWS]}))


def test_a_held_row_does_not_make_its_own_value_a_filler(rng):
    X = np.r_[[[-2.0]], 1 + np.abs(rng.normal(size=(500, 1)))]
    held, new = (
        BayesForestOutlierDetector(10, random_state=0).fit(rows).score_samples(X[:1])
        for rows in (X, X[1:])
    )
    assert_allclose(held, new, atol=1)
