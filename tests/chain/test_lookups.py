"""Values that a key decides, in the chain and in the imputer."""

import numpy as np
import pandas as pd
import pytest
from support import make

from skbayestree import BayesChainDensity, BayesForestImputer
from skbayestree._conditional.key_search import find_keys
from skbayestree._input.column_types import ColumnType


@pytest.fixture
def trips(rng):
    """A depot and a town decide the distance, except in 2% of the rows."""
    depot, town = rng.integers(3, size=1500), rng.integers(40, size=1500)
    km = rng.integers(100, 900, (3, 40))[depot, town] + (rng.random(1500) < 0.02) * rng.integers(
        1, 50, 1500
    )
    return pd.DataFrame(
        {
            "km": km,
            "depot": depot,
            "town": [f"t{code}" for code in town],
            "load": rng.normal(size=1500),
        }
    )


def test_draws_keep_their_routes_and_follow_the_scores(trips):
    chain = BayesChainDensity(2, feature_order=["town", "depot", "km", "load"], random_state=0).fit(
        trips
    )
    link = chain._model.chains[0][2]
    rows = np.tile(chain._read_table(trips[:1]), (20_000, 1))
    drawn = link.draw(rows, np.random.default_rng(0))
    rows[:, 0] = np.arange(-10_000, 10_000)
    masses = np.exp(link.log_density(rows))
    assert masses.sum() == pytest.approx(1, abs=0.002)
    assert masses.max() == pytest.approx(np.mean(drawn == rows[masses.argmax(), 0]), abs=0.01)
    assert masses.max() > 0.8
    assert masses[10_100:10_900].min() > 0


@pytest.mark.parametrize("is_whole", [True, False])
@pytest.mark.slow
def test_a_decided_column_is_drawn_after_its_key(trips, is_whole):
    trips["km"] = trips["km"] if is_whole else np.sqrt(trips["km"])
    drawn = BayesChainDensity(2, random_state=0).fit(trips).sample(1000, random_state=0)
    routes = [pd.MultiIndex.from_frame(rows.iloc[:, :3]) for rows in (drawn, trips)]
    assert routes[0].isin(routes[1]).mean() > 0.92
    if not is_whole:
        assert not drawn["km"].isin(trips["km"].drop_duplicates(keep=False)).any()


def test_the_imputer_restores_a_decided_value_and_guesses_for_a_new_key(trips, rng):
    is_missing = rng.random(len(trips)) < 0.2
    hidden = trips.assign(km=trips["km"].mask(is_missing))
    imputer = BayesForestImputer(2, random_state=0).fit(hidden)
    assert (imputer.transform(hidden)["km"] == trips["km"])[is_missing].mean() > 0.93
    assert imputer.transform(hidden.assign(town="new"))["km"].between(100, 950).all()


def test_numbered_subjects_lend_their_level(rng):
    subject = np.repeat(np.arange(100), 5)
    score = rng.normal(50, 10, 100)[subject] + rng.normal(size=500)
    is_missing = np.arange(500) % 5 == 0
    X = np.c_[subject, np.where(is_missing, np.nan, score)]
    errors = BayesForestImputer(random_state=0).fit_transform(X)[:, 1] - score
    assert errors[is_missing].std() < 2.5


def test_identifiers_smooth_relations_and_noise_are_no_keys(rng):
    age = rng.integers(18, 80, 1000)
    X = np.c_[
        rng.permutation(1000), age, age + rng.normal(size=1000), rng.integers(30, size=(1000, 4))
    ]
    found = find_keys(X, np.ones(len(X)), [ColumnType()] * 7)
    assert all(
        not keys.deciding and set(keys.codes) <= {column} for column, keys in enumerate(found)
    )


@pytest.mark.filterwarnings("ignore:The chain will copy")
def test_a_key_decides_its_values_where_whole_rows_repeat(rng):
    items = pd.DataFrame({"item": [f"S{i}" for i in range(150)]})
    items[["price", "mass"]] = rng.uniform(1, 500, (150, 2)).round(2)
    drawn = make(BayesChainDensity).fit(items.iloc[rng.integers(150, size=1500)]).sample(500, 0)
    listed = items.set_index("item").loc[drawn["item"]]
    assert np.isclose(drawn[["price", "mass"]], listed).mean() > 0.95
