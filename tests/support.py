"""Helpers that let one test cover many estimators."""

import io
import os
import pickle
import runpy
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import is_classifier, is_regressor

from skbayestree import (
    BayesChainDensity,
    BayesForestClassifier,
    BayesForestDensity,
    BayesForestImputer,
    BayesForestOutlierDetector,
    BayesForestRegressor,
    BayesTreeClassifier,
    BayesTreeDensity,
)

ROOT = Path(__file__).parents[1]
DENSITIES = [BayesTreeDensity, BayesForestDensity]
CLASSIFIERS = [BayesTreeClassifier, BayesForestClassifier]
FORESTS = [BayesForestDensity, BayesForestClassifier]
COMPOSED = [BayesForestRegressor, BayesChainDensity, BayesForestOutlierDetector, BayesForestImputer]
ALL = DENSITIES + CLASSIFIERS + COMPOSED

every_estimator = pytest.mark.parametrize("kind", ALL)
every_updatable = pytest.mark.parametrize("kind", [kind for kind in ALL if hasattr(kind, "forget")])
every_density_and_classifier = pytest.mark.parametrize("kind", DENSITIES + CLASSIFIERS)
every_parallel_estimator = pytest.mark.parametrize("kind", FORESTS + COMPOSED)
every_density = pytest.mark.parametrize("kind", DENSITIES)
every_classifier = pytest.mark.parametrize("kind", CLASSIFIERS)
every_forest = pytest.mark.parametrize("kind", FORESTS)
any_seed = pytest.mark.usefixtures("global_random_seed")
weights_as_counts = pytest.mark.filterwarnings("ignore:sample_weight is read as counts")
ties_allowed = pytest.mark.filterwarnings("ignore:Identical or heavily weighted")


def make(kind, **parameters):
    """Make an estimator; a forest is small and seeded."""
    defaults = {"n_estimators": 8, "random_state": 0} if kind in FORESTS + COMPOSED else {}
    if kind in (BayesChainDensity, BayesForestImputer):
        defaults["n_estimators"] = 4
    return kind(**(defaults | parameters))


def tiny(kind):
    """Make an estimator with two trees and one order, for checks that need no accuracy."""
    sizes = {"n_estimators": 2, "n_orders": 1}
    return make(kind, **{name: sizes[name] for name in sizes.keys() & kind().get_params()})


def mixed_table(rng, n=200):
    """A continuous, a binary and a grid column, with labels that depend on them."""
    X = np.column_stack([rng.normal(size=n), rng.random(n) < 0.4, rng.poisson(3, n)])
    return X, (X[:, 0] + X[:, 1] + 0.3 * rng.normal(size=n) > 0.5).astype(int)


def imputations(imputer, X):
    """Hide one cell of each row, and give the numbers that stand for the filled table."""
    table = np.array(imputer._read_table(X), float)
    rows = np.arange(len(table))
    table[rows, rows % table.shape[1]] = np.nan
    return imputer._model.fill(table)


def answers(model, X):
    if isinstance(model, BayesForestImputer):
        model.transform(X)  # This raises the errors that users would see.
        return imputations(model, X)
    if is_regressor(model):
        return model.predict(X, quantiles=[0.1, 0.5, 0.9])
    return model.predict_log_proba(X) if is_classifier(model) else model.score_samples(X)


def assert_same_model(model, other, X):
    assert_allclose(answers(model, X), answers(other, X), rtol=1e-8, atol=1e-8)
    if hasattr(model, "log_evidence_"):
        assert_allclose(model.log_evidence_, other.log_evidence_, rtol=1e-8, atol=1e-7)


def assert_refused(model, error, message, call):
    """A call must raise, and leave the model as it was."""
    before = pickle.dumps(model.__getstate__()["checksum"])
    with pytest.raises(error, match=message):
        call()
    assert pickle.dumps(model.__getstate__()["checksum"]) == before


def run_script(path, *arguments, cwd):
    """Run a script in this interpreter, which saves its imports, and return what it prints."""
    printed = io.StringIO()
    with (
        pytest.MonkeyPatch.context() as patch,
        mock.patch.dict(os.environ),
        redirect_stdout(printed),
    ):
        patch.chdir(cwd)
        patch.syspath_prepend(path.parent)
        patch.setattr(sys, "argv", [str(path), *map(str, arguments)])
        runpy.run_path(str(path), run_name="__main__")
    return printed.getvalue()


def run_python(*arguments, cwd=None):
    """Run another interpreter, and return what it prints."""
    result = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | {"MPLBACKEND": "Agg"},
        timeout=900,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout
