"""Numbers, dates and codes that come as text."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import every_estimator, make, tiny

from skbayestree import BayesForestRegressor
from skbayestree._codec import from_plain, to_plain
from skbayestree._input.schema import Schema

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def swapped(text, group):
    return text.replace(",", "_").replace(".", ",").replace("_", group)


def indian(value):
    whole, fraction = f"{abs(value):.2f}".split(".")
    groups = filter(None, [whole[:-5], whole[-5:-3], whole[-3:]])
    return "-" * (value < 0) + "₹" + ",".join(groups) + "." + fraction


NUMBERS = {
    "thousands": lambda v: f"{v:,.2f}",
    "german": lambda v: swapped(f"{v:,.2f}", ".") + " €",
    "french": lambda v: swapped(f"{v:,.2f}", "\u202f"),
    "swiss": lambda v: f"CHF {v:,.2f}".replace(",", "'"),
    "indian": indian,
    "dollars": lambda v: "-" * (v < 0) + f"US${abs(v):,.2f}",
    "accounting": lambda v: f"(${-v:,.2f})" if v < 0 else f"${v:,.2f}",
    "trailing minus": lambda v: f"{abs(v):.2f}" + "-" * (v < 0),
    "unicode minus": lambda v: f"{v:.2f} °C".replace("-", "\u2212"),
    "percent": lambda v: f"{v:+.2f}%",
    "area": lambda v: f"{v:.2f} m²",
    "speed": lambda v: f"{v:.2f}km/h",
}
DATES = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%Y", "%m-%d-%y", "%d-%b-%y"),
    *("%B %d, %Y", "%A, %d %B %Y", "%d%b%Y", "%Y年%m月%d日", "%Y-%m", "%b %Y", "%m/%Y"),
    *("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S.%fZ", "%m/%d/%Y %I:%M:%S %p", "%Y%m%dT%H%M%S"),
    *("%a %b %d %H:%M:%S %Y", "%d/%b/%Y:%H:%M:%S +0000", "%a, %d %b %Y %H:%M:%S GMT"),
]


def read(cells):
    """Give a column's stored schema, and its numbers."""
    frame = pd.DataFrame({"c": cells})
    schema, table = Schema.fit(frame)
    schema = from_plain(to_plain(schema))
    assert_array_equal(schema.encode(frame), table)
    return schema, table[:, 0]


def written(schema, numbers):
    return schema.decode(numbers[:, None]).c.tolist()


def seconds(moments):
    return (moments - pd.Timestamp(0, tz=moments.tz)).total_seconds().to_numpy()


@pytest.fixture
def moments(rng):
    return pd.Timestamp("1995-01-01") + pd.to_timedelta(rng.integers(0, 9 * 10**8, 300), "s")


@pytest.mark.parametrize("spell", NUMBERS.values(), ids=NUMBERS)
def test_numbers_are_read_and_written_in_their_spelling(spell, rng):
    values = (rng.normal(size=200) * 10.0 ** rng.integers(1, 7, 200)).round(2)
    cells = list(map(spell, values.tolist()))
    schema, numbers = read([*cells, "?", " ", "n.a.", "#DIV/0!", None])
    assert_array_equal(numbers, [*values, *[np.nan] * 5])
    assert written(schema, values) == cells


@pytest.mark.parametrize("spelling", DATES)
@pytest.mark.slow
def test_dates_are_read_and_written_in_their_spelling(spelling, moments):
    # Only the fields go through strftime, since a locale may lack the other characters.
    cells = [re.sub("%.", lambda field, at=at: at.strftime(field[0]), spelling) for at in moments]
    schema, numbers = read(cells)
    assert_array_equal(numbers, seconds(pd.to_datetime(cells, format=spelling)))
    assert written(schema, numbers) == cells


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/Denver", "Asia/Kolkata"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M:%S%z", "%Y-%m-%d %H:%M:%S %Z"])
def test_zones_keep_the_instant_and_the_local_time(spelling, zone, moments):
    moments = moments.tz_localize("UTC").tz_convert(zone)
    cells = list(moments.strftime(spelling))
    schema, numbers = read(cells)
    assert_array_equal(numbers, seconds(moments))
    assert [cell[:19] for cell in written(schema, numbers)] == [cell[:19] for cell in cells]


@pytest.mark.parametrize(
    ("cells", "kind", "expected"),
    [
        (["9:30 AM", "12:05 AM", "1:00 PM"], "time of day", [34200, 300, 46800]),
        (["25:00:01", "0:00:30", "-1:00:00"], "duration", [90001, 30, -3600]),
        (["1 days 00:00:01", "0 days 02:00:00"], "duration", [86401, 7200]),
        (["1/13/1970", "12/1/1970", "2/2/1970"], "date", [12 * 86400, 334 * 86400, 32 * 86400]),
        (["1. März 1970", "2. Januar 1970"], "date", [59 * 86400, 86400]),
        (["Jan 2nd, 1970", "Jan 11th, 1970"], "date", [86400, 10 * 86400]),
        (["1970Q2", "1971Q1"], "date", [90 * 86400, 365 * 86400]),
        (["TRUE", "FALSE"], "boolean", [1, 0]),
        (["1,5", "2", "0,25"], "number", [1.5, 2, 0.25]),
        (["1.234.567", "987"], "number", [1234567, 987]),
    ],
)
def test_other_spellings(cells, kind, expected):
    schema, numbers = read(cells)
    assert (schema.kinds[0], numbers.tolist()) == (kind, expected)
    assert written(schema, numbers) == cells


@pytest.mark.parametrize(
    "codes",
    [
        ["3.1", "3.10", "3.2"],
        ["038.9", "250.5", "401.9"],
        ["00123", "10115", "?"],
        ["1.2.10", "1.3.11", "2.1.12"],
        ["A1", "A2", "A3"],
        ["12A", "12B", "14C"],
        ["1", "2", "4+"],
        ["1st", "2nd", "3rd"],
        ["123456789012345678", "123456789012345679"],
        [123456789012345678, 123456789012345679],
    ],
)
def test_codes_stay_codes(codes):
    schema, numbers = read(codes * 10)
    assert schema.kinds[0] == "category"
    assert written(schema, numbers) == codes * 10


def test_whole_amounts_are_numbers_in_a_fold_that_lacks_the_marker(rng):
    values = rng.integers(500, 5000, 400)
    assert_array_equal(read(values.astype(str))[1], values)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,234", "5,678"], "'1,234'.*decimal comma"),
        (["01/02/2021", "03/04/2021", "12/11/2021"], "01/02/2021.*day first"),
        ([f"{n}.5" for n in range(99)] + ["see note"], "'see note'.*missing"),
        ([f"{n}.5" for n in range(30)] + [f"<{n}" for n in range(9)], "'<0'.*categories"),
    ],
)
def test_a_doubtful_reading_gives_one_warning(cells, message):
    with pytest.warns(UserWarning, match=f"'c'.*{message}.*categorical_features") as caught:
        Schema.fit(pd.DataFrame({"c": cells}))
    assert len(caught) == 1


def test_queries_follow_the_spelling_of_fit():
    schema, _ = read(["13/01/1970", "14/01/1970"])
    assert schema.encode(pd.DataFrame({"c": ["02/01/1970"]})) == 86400
    with pytest.raises(ValueError, match="month first"):
        schema.encode(pd.DataFrame({"c": [f"01/{day}/1970" for day in range(1, 32)]}))
    assert read(["1,5", "2,25"])[0].encode(pd.DataFrame({"c": ["1.234"]})) == 1234


@pytest.mark.parametrize("as_table", [pd.DataFrame, np.array, list])
def test_a_bad_cell_is_missing_for_a_model_of_plain_numbers(as_table, rng):
    X = rng.normal(size=(50, 2))
    model = make(BayesForestRegressor).fit(X, X[:, 0])
    with pytest.warns(UserWarning, match="column 1.*'1,5'"):
        found = model.predict(as_table([["0.5", "1,5"], ["1", "?"]]))
    assert_allclose(found, model.predict([[0.5, np.nan], [1, np.nan]]))


def test_very_long_cells_are_categories():
    assert read(["1" * 10**6, "1," * 10**6, " " * 10**6 + "x"])[0].kinds[0] == "category"


@every_estimator
@pytest.mark.slow
def test_every_estimator_reads_text_and_names_the_types(kind, moments, rng):
    X = pd.DataFrame({"a": rng.normal(size=300).round(2), "b": moments, "c": np.arange(300) < 99})
    text = X.assign(a=X.a.map("${:.2f}".format), b=X.b.astype(str))
    assert not hasattr(make(kind), "feature_types_")
    for table in text, X:
        model = tiny(kind).fit(table, X.a > 0)
        assert list(model.feature_types_) == ["number", "date", "boolean"]
    assert list(tiny(kind).fit(X[["a", "c"]], X.a > 0).feature_types_) == ["number", "boolean"]
