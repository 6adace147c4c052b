"""Life inside scikit-learn."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import (
    ALL,
    answers,
    every_classifier,
    every_estimator,
    make,
    mixed_table,
    ties_allowed,
)

from skbayestree import BayesChainDensity, BayesForestImputer

# These fit forests for each of up to 30 columns.
SMALLER = {kind: {"n_estimators": 2} for kind in (BayesChainDensity, BayesForestImputer)}


@parametrize_with_checks([make(kind, **SMALLER.get(kind, {})) for kind in ALL])
@ties_allowed
@pytest.mark.slow
def test_estimator_checks(estimator, check):
    check(estimator)


@every_classifier
def test_no_poor_score_is_claimed(kind):
    assert not get_tags(kind()).classifier_tags.poor_score


@every_estimator
def test_names_are_kept_and_clones_are_unfitted(kind, rng):
    X, y = mixed_table(rng)
    frame = pd.DataFrame(X, columns=["size", "flag", "count"])
    model = make(kind).fit(frame, y)
    assert_array_equal(model.feature_names_in_, frame.columns)
    with pytest.raises(ValueError, match="feature names"):
        answers(model, frame[["count", "flag", "size"]])
    with pytest.raises(NotFittedError):
        answers(clone(model), frame)
