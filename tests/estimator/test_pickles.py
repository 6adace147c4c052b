"""The versioned pickle format."""

import copy
import gzip
import inspect
import io
import pickle
import re
from collections import defaultdict
from contextlib import suppress

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pickle_cases import CASES, behaviour, fitted, keys_of
from support import (
    ALL,
    ROOT,
    answers,
    assert_same_model,
    every_density_and_classifier,
    every_estimator,
    every_updatable,
    make,
    mixed_table,
    tiny,
)

import skbayestree
from skbayestree import BayesForestImputer, BayesForestRegressor
from skbayestree._estimator.persistence import FORMAT_VERSION, checksum_of
from skbayestree._regressor.trees.fitted_trees import LinearTree

FIXTURES = sorted(ROOT.glob("tests/fixtures/format-*/*.pickle.gz"))
# In these, rounding decided which of two equally far columns the detector blamed.
BLAME_ONE_OF_A_TIE = ("format-3", "format-4")


@every_density_and_classifier
def test_a_pickle_of_format_1_loads_whole(kind):
    """Each fixture holds a model, its training rows, queries, and the answers that it gave."""
    stored = gzip.decompress((ROOT / f"tests/fixtures/{kind.__name__}-1.pickle.gz").read_bytes())
    model, X, y, queries, expected = pickle.loads(stored)
    assert type(model) is kind
    assert_allclose(answers(model, queries), expected, rtol=1e-10)
    assert_same_model(model.forget(X, y), model.empty_copy(), queries)
    assert_allclose(answers(model.partial_fit(X, y), queries), expected, rtol=1e-10)


@every_density_and_classifier
def test_a_migrated_model_has_new_defaults_and_is_saved_in_todays_format(kind):
    stored = gzip.decompress((ROOT / f"tests/fixtures/{kind.__name__}-1.pickle.gz").read_bytes())
    model, _, _, queries, expected = pickle.loads(stored)
    assert model.get_params()["normalize_weights"] is False
    assert model.__getstate__()["format_version"] == FORMAT_VERSION
    assert_allclose(answers(pickle.loads(pickle.dumps(model)), queries), expected, rtol=1e-10)


@pytest.mark.parametrize("kind", [kind for kind in ALL if kind is not BayesForestImputer])
def test_a_pickle_of_format_2_answers_and_updates_as_it_did(kind):
    path = ROOT / f"tests/fixtures/{kind.__name__}-2.pickle.gz"
    stored = pickle.loads(gzip.decompress(path.read_bytes()))
    model, y = pickle.loads(stored["model"]), stored["y"]
    X, asked = pd.DataFrame(stored["rows"]), pd.DataFrame(stored["queries"])
    assert type(model) is kind
    assert_allclose(answers(model, asked), stored["answers"], rtol=1e-6, atol=1e-9)
    if hasattr(model, "forget"):
        model.partial_fit(asked, y[:30]).forget(X[:50], y[:50])
        assert_allclose(answers(model, asked), stored["updated"], rtol=1e-6, atol=1e-9)


def with_tie_shared(expected, found):
    """Let a small surprise move between two columns of each row, if their sum stays."""
    moved = np.where(np.isclose(found, expected, rtol=1e-6, atol=1e-9), 0, found - expected)
    assert np.count_nonzero(moved.any(axis=0)) <= 2
    assert np.abs(moved).max() < 0.01
    assert_allclose(moved.sum(axis=1), 0, atol=1e-6)
    return expected + moved


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}/{path.stem}")
# Formats 2 and 3 have a chain for which scikit-learn recorded no names of a polars frame.
@pytest.mark.filterwarnings("ignore:X has feature names, but BayesChainDensity")
@pytest.mark.slow
def test_every_stored_class_answers_draws_and_updates_as_it_did(path):
    stored = pickle.loads(gzip.decompress(path.read_bytes()))
    loaded, models = pickle.loads(stored["model"]), [stored["model"]]
    # If saving it again changes the state, as a migration does, that must behave the same too.
    if loaded.__getstate__()["checksum"].encode() not in stored["model"]:
        models.append(pickle.dumps(loaded))
    for model in models:
        found = behaviour(pickle.loads(model), stored["case"])
        for name, expected in stored["behaviour"].items():
            if name == "explanations" and path.parent.name in BLAME_ONE_OF_A_TIE:
                expected = with_tie_shared(expected, found[name])
            assert_allclose(found[name], expected, rtol=1e-6, atol=1e-9, err_msg=name)


def test_old_models_read_their_input_as_they_did():
    """Format 1 reads dates in their array's unit, and format 2 matches categories exactly."""
    path = ROOT / "tests/fixtures/BayesTreeClassifier-1.pickle.gz"
    model = pickle.loads(gzip.decompress(path.read_bytes()))[0]
    ticks = np.arange(3 * model.n_features_in_).reshape(3, -1) % 2
    assert_array_equal(answers(model, ticks.astype("M8[D]")), answers(model, ticks))
    path = ROOT / "tests/fixtures/BayesTreeClassifier-2.pickle.gz"
    model = pickle.loads(pickle.loads(gzip.decompress(path.read_bytes()))["model"])
    column = next(schema for schema in model._schema.columns if schema.is_category)
    assert column.code_of(column.levels[0]) == 0 > column.code_of(f" {column.levels[0]}")


@pytest.mark.slow
def test_the_stored_keys_are_those_of_the_format_version():
    """If this fails, raise FORMAT_VERSION, add a migration and run write_fixtures.py."""
    path = ROOT / f"tests/fixtures/format-{FORMAT_VERSION}/keys.txt"
    keys = set().union(*(keys_of(fitted(case)) for case in CASES.values()))
    assert keys == set(path.read_text(encoding="utf-8").splitlines())


@every_estimator
def test_a_pickle_names_only_public_classes(kind, rng):
    named = set()

    class Listener(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    X, y = mixed_table(rng)
    model = make(kind).fit(X, y)
    assert_array_equal(
        answers(Listener(io.BytesIO(pickle.dumps(model))).load(), X), answers(model, X)
    )
    assert {item for item in named if "numpy" not in item[0]} == {("skbayestree", kind.__name__)}
    assert b"skbayestree." not in pickle.dumps(model)


@every_updatable
def test_copies_and_memory_maps_are_independent(kind, rng, tmp_path):
    X, y = mixed_table(rng)
    model = make(kind).fit(X, y)
    before = answers(model, X)
    joblib.dump(model, tmp_path / "model")
    for other in (copy.deepcopy(model), joblib.load(tmp_path / "model", mmap_mode="r")):
        assert not np.allclose(answers(other.forget(X[:150], y[:150]), X), before)
    assert_array_equal(answers(model, X), before)


@every_estimator
def test_a_newer_pickle_asks_for_an_upgrade(kind, rng):
    state = make(kind).fit(*mixed_table(rng)).__getstate__()
    with pytest.raises(ValueError, match=r"Upgrade to skbayestree 0\.41\.0 or later"):
        kind().__setstate__(state | {"format_version": 41})


def test_the_minor_version_is_the_format_version():
    assert skbayestree.__version__.split(".")[:2] == ["0", str(FORMAT_VERSION)]


def places(plain, path=""):
    """Yield the field's name, the container and the key of every array with entries in a state."""
    is_dict = isinstance(plain, dict)
    for key, item in plain.items() if is_dict else enumerate(plain):
        field = f"{plain.get('class', path)}/{key}" if is_dict else path
        if isinstance(item, dict | list):
            yield from places(item, field)
        elif isinstance(item, np.ndarray) and item.size:
            yield field, plain, key


def targets_of_damage(plain):
    """List every array at least once, and every field at least four times."""
    by_field = defaultdict(list)
    for field, *place in places(plain):
        by_field[field].append(place)
    return [place for found in by_field.values() for place in (4 * found)[: max(len(found), 4)]]


def damaged(array, rng):
    if rng.random() < 0.3:
        return array[:-1].copy()
    array = array.copy()
    array.reshape(-1).view(np.uint8)[rng.integers(array.nbytes)] ^= 1 << rng.integers(8)
    return array


@every_estimator
@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_damage_is_an_error_and_never_a_crash(kind, rng):
    X, y = mixed_table(rng, 40)
    y = y + X[:, 0] if kind is BayesForestRegressor else y
    model = tiny(kind).fit(X, y)
    state = copy.deepcopy(model.__getstate__())
    for container, key in targets_of_damage(state["model"]):
        intact, container[key] = container[key], damaged(container[key], rng)
        with pytest.raises(ValueError, match="damaged"):
            kind().__setstate__(state)
        # With a checksum that matches the damage, the kernels' own checks are all that is left.
        forged = state | {"checksum": checksum_of(state)}
        with suppress(ValueError, IndexError):
            model.__setstate__(forged)
            answers(model, X)
            if hasattr(model, "forget"):
                model.partial_fit(X, y).forget(X, y)
        container[key] = intact
    for broken in (None, {}, {"format_version": 1}, state | {"model": 3}):
        with pytest.raises(ValueError, match="damaged"):
            kind().__setstate__(broken)


def test_a_fault_of_the_loader_is_not_called_damage(rng, monkeypatch):
    stored = pickle.dumps(make(BayesForestRegressor).fit(*mixed_table(rng)))
    monkeypatch.setattr(LinearTree, "unpack", lambda plain: plain["no such key"])
    with pytest.raises(KeyError, match="no such key"):
        pickle.loads(stored)


def test_every_estimator_has_fixtures_of_todays_format():
    paths = ROOT.glob(f"tests/fixtures/format-{FORMAT_VERSION}/*.pickle.gz")
    kinds = {pickle.loads(gzip.decompress(path.read_bytes()))["case"]["kind"] for path in paths}
    assert kinds == {kind.__name__ for kind in ALL}


@every_estimator
def test_the_fixtures_record_every_public_query(kind):
    recorded = set()
    for path in ROOT.glob(f"tests/fixtures/format-{FORMAT_VERSION}/queries-*.pickle.gz"):
        stored = pickle.loads(gzip.decompress(path.read_bytes()))
        if stored["case"]["kind"] == kind.__name__:
            recorded |= {name.split()[0] for name in stored["behaviour"]}
    methods = {name for name, _ in inspect.getmembers(kind, callable) if not name.startswith("_")}
    is_no_query = re.compile("fit|forget|merge|empty_copy|^set_|^get_").search
    assert {name for name in methods if not is_no_query(name)} <= recorded
