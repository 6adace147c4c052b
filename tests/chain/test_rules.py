"""What synthetic rows keep of a table, and draws on a condition."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support import ROOT, any_seed, make

from skbayestree import BayesChainDensity, BayesForestDensity, BayesTreeDensity


def chain(**parameters):
    return make(BayesChainDensity, **parameters)


def assert_draws_follow_scores(model, table, step, events):
    chances = np.exp(model.score_samples(table)) * step
    assert chances.sum() == pytest.approx(1, abs=2e-3)
    drawn = model.sample(10_000, random_state=0)
    for event in events:
        assert event(drawn).mean() == pytest.approx(chances[event(table)].sum(), abs=0.02)
    return drawn


def test_repeated_values_are_drawn_and_single_ones_are_not_copied(rng):
    prices = rng.choice(np.arange(100, 3000), 40, replace=False)
    seen = np.where(rng.random(1500) < 0.7, rng.choice(prices, 1500), rng.integers(100, 3000, 1500))
    events = [lambda t: t.price.isin(prices), lambda t: t.price < 900]
    table = pd.DataFrame({"price": np.arange(6000)})
    drawn = assert_draws_follow_scores(chain().fit(pd.DataFrame({"price": seen})), table, 1, events)
    assert drawn.price.isin(prices).mean() == pytest.approx(0.7, abs=0.08)
    levels = rng.normal(size=50)
    X = np.r_[rng.choice(levels, 700), rng.normal(size=300)][:, None]
    drawn = chain().fit(X).sample(3000, random_state=0)
    assert np.isin(drawn, levels).mean() == pytest.approx(0.7, abs=0.1)
    assert not np.isin(drawn, X[700:]).any()


def test_rounded_fractions_are_drawn_as_they_were_printed(rng):
    X = (rng.integers(48, size=(800, 1)) / 47).round(4)
    assert np.isin(chain().fit(X).sample(500, random_state=0), X).mean() > 0.98


def test_an_order_and_an_equality_are_kept(rng):
    first = rng.integers(30, size=1200)
    last = np.where(rng.random(1200) < 0.4, first, rng.integers(first, 30))
    model = chain().fit(pd.DataFrame({"first": first, "last": last}))
    table = pd.MultiIndex.from_product([range(-20, 70)] * 2, names=["first", "last"]).to_frame(
        False
    )
    events = [lambda t: t["first"] == t["last"], lambda t: t["last"] > 25]
    drawn = assert_draws_follow_scores(model, table, 1, events)
    assert (drawn["last"] >= drawn["first"]).all()
    assert events[0](drawn).mean() == pytest.approx(np.mean(first == last), abs=0.05)
    with pytest.raises(ValueError, match=r"'first'.*'last'|'last'.*'first'"):
        model.sample(given={"first": 9, "last": 3})


def test_office_hours_and_working_days_are_kept_in_local_time(rng):
    days = pd.DatetimeIndex(rng.choice(pd.bdate_range("2024-02-01", periods=80), 900))
    when = (days + pd.to_timedelta(rng.integers(18, 34, 900) * 30, "min")).tz_localize(
        "Europe/Paris"
    )
    table = pd.DataFrame(
        {"when": pd.date_range("2023-10", "2024-10", freq="30min", tz="Europe/Paris")}
    )
    events = [lambda t: t.when.dt.hour.between(9, 16), lambda t: t.when.dt.day_of_week < 5]
    drawn = assert_draws_follow_scores(
        chain().fit(pd.DataFrame({"when": when})), table, 1800, events
    )
    assert min(event(drawn).mean() for event in events) > 0.97


def test_tails_are_short_and_bounds_hold(rng):
    frame = pd.DataFrame(
        {"age": rng.integers(20, 70, 30), "day": pd.date_range("2024", periods=30)}
    )
    assert chain().fit(frame).sample(3000, random_state=0).age.between(0, 100).all()
    model = chain(bounds={"age": (18, 70), "day": ("2024-01-01", None)}).fit(frame)
    drawn = model.sample(3000, random_state=0)
    assert drawn.age.between(18, 70).all()
    assert drawn.day.min() >= pd.Timestamp("2024")
    assert model.score_samples(frame[:1].assign(age=71)) == -np.inf
    with pytest.raises(ValueError, match=r"age.*outside the bounds"):
        chain(bounds={"age": (30, 70)}).fit(frame)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@any_seed
def test_conditional_draws_are_right_in_any_order(order, rng):
    X = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 2000)
    model = chain(feature_order=order).fit(X)
    for wanted in 1.5, rng.normal(size=1000):
        drawn = model.sample(1000, random_state=0, given={1: wanted})
        errors = drawn[:, 0] - 0.8 * wanted
        assert (drawn[:, 1] == wanted).all()
        assert len(np.unique(drawn[:, 0])) == 1000
        assert (errors.mean(), errors.std()) == pytest.approx((0, 0.6), abs=0.12)


def test_impossible_and_rare_conditions_name_their_columns():
    model = chain().fit(pd.read_csv(ROOT / "examples/data/penguins.csv.gz"))
    for given in {"species": "Emperor"}, {"species": None}, {"species": ["Adelie"]}, {"specie": 1}:
        with pytest.raises(ValueError, match="specie"):
            model.sample(5, given=given)
    with pytest.warns(UserWarning, match="body_mass_g"):
        model.sample(5, random_state=0, given={"body_mass_g": 20_000})


@pytest.mark.parametrize("kind", [BayesTreeDensity, BayesForestDensity, BayesChainDensity])
def test_seconds_that_were_printed_as_minutes_are_found(kind):
    geyser = pd.read_csv(ROOT / "examples/data/faithful.csv.gz")
    assert make(kind).fit(geyser).resolution_ == pytest.approx([1 / 60, 1])


def test_sparse_rows_beyond_the_limit_are_refused():
    with pytest.raises(ValueError, match="GiB"):
        chain().fit(sparse.eye(300_000, 4000, format="csr"))
