"""Columns of free text, in the classifiers and the regressor."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import is_classifier
from sklearn.metrics import log_loss
from sklearn.utils import murmurhash3_32
from support import CLASSIFIERS, answers, any_seed, assert_same_model, every_classifier, make, tiny

from skbayestree import (
    BayesChainDensity,
    BayesForestClassifier,
    BayesForestOutlierDetector,
    BayesForestRegressor,
    BayesTreeClassifier,
    export_text,
)
from skbayestree._features.text import _HASHER, N_WORDS, _marked_runs, terms_of

every_reader = pytest.mark.parametrize("kind", [*CLASSIFIERS, BayesForestRegressor])
FILLERS = [f"w{number}x" for number in range(300)]


def messages(rng, n, words=("lunch", "prize"), fillers=FILLERS, space=" "):
    y = rng.integers(2, size=n)
    cells = [
        rng.permutation([words[label], *rng.choice(fillers, rng.integers(3, 9))]) for label in y
    ]
    return [space.join(text) for text in cells], y


def test_the_numbers_of_terms_are_plain_hashes():
    words = ["win", "£", "5", "win £", "£ 5"]
    runs = [" win", "win ", "in £", "n £5", " £5 "]
    expected = [
        start + abs(murmurhash3_32(term)) % N_WORDS
        for start, terms in ((0, words), (N_WORDS, runs))
        for term in terms
    ]
    assert_array_equal(np.sort(terms_of(["WIN\n £5"]).indices), np.sort(expected))


@every_reader
@pytest.mark.parametrize(
    "script",
    [
        {},
        {"words": ("退款", "谢谢"), "fillers": [chr(0x4E00 + i) for i in range(300)], "space": ""},
        {"words": ("😀", "😡")},
        {"words": ("अच्छा", "बुरा")},
    ],
    ids=["spaces", "no spaces", "emoji", "marks"],
)
@pytest.mark.slow
def test_a_word_that_decides_the_target_is_found(kind, script, rng):
    texts, y = messages(rng, 500, **script)
    model = make(kind).fit(pd.DataFrame({"note": texts[:300]}), y[:300])
    assert model.feature_types_.tolist() == ["text"]
    assert model.score(texts[300:], y[300:]) > 0.9


@every_reader
@pytest.mark.slow
def test_every_container_and_a_pickle_give_the_same_answers(kind, rng):
    texts, y = messages(rng, 200)
    texts[:4] = None, "", "a \x00 b", "long " * 4100
    columns = {"a": texts, "day": pd.date_range("2024", periods=200).tolist(), "b": texts[::-1]}
    model = make(kind).fit(pd.DataFrame(columns), y)
    assert model.feature_types_.tolist() == ["text", "date", "text"]
    assert model.feature_importances_.argmax() == 0
    expected = answers(model, pd.DataFrame(columns))
    for frame in pl.DataFrame(columns), pa.table(columns):
        assert_allclose(answers(pickle.loads(pickle.dumps(model)), frame), expected)
    expected = answers(tiny(kind).fit(texts, y), texts)
    for column in pd.Series(texts), pl.Series(texts), pa.array(texts), np.array(texts, object):
        assert_allclose(answers(tiny(kind).fit(column, y), column), expected)
    with pytest.raises(ValueError, match="Reshape your data"):
        make(kind).fit(np.arange(200.0), y)


@every_reader
@pytest.mark.slow
def test_a_text_of_five_megabytes_is_read(kind, rng):
    texts, y = messages(rng, 200)
    texts[0] = "long " * 10**6
    assert make(kind).fit(texts, y).score(texts, y) > 0.9


@every_reader
@pytest.mark.slow
def test_order_and_weights_of_rows_do_not_matter(kind, rng):
    texts, y = messages(rng, 150)
    weights = rng.integers(3, size=150)
    rows = rng.permutation(np.repeat(np.arange(150), weights))
    repeated = make(kind).fit([texts[row] for row in rows], y[rows])
    assert_allclose(
        answers(make(kind).fit(texts, y, weights), texts), answers(repeated, texts), atol=1e-6
    )


@every_reader
@pytest.mark.slow
@any_seed
def test_text_gives_no_confidence_about_random_targets(kind, rng):
    texts = messages(rng, 1500)[0]
    model = make(kind)
    losses = []
    # The single tree picks its words by the labels, so its loss varies more than a forest's.
    for y in rng.integers(2, size=(9 if kind is BayesTreeClassifier else 1, 1500)):
        model.fit(texts[:400], y[:400])
        if is_classifier(model):
            losses.append(log_loss(y[400:], model.predict_proba(texts[400:])))
        else:
            losses.append(-model.score(texts[400:], y[400:]))
    assert np.median(losses) < (0.71 if is_classifier(model) else 0.05)


@every_classifier
@pytest.mark.slow
def test_updates_are_exact(kind, rng):
    texts, y = messages(rng, 400)
    model = make(kind).partial_fit(texts[:1], y[:1], classes=[0, 1])
    model = pickle.loads(pickle.dumps(model)).partial_fit(texts[1:200], y[1:200])
    part = model.empty_copy().partial_fit(texts[200:], y[200:])
    before = pickle.loads(pickle.dumps(model))
    assert_same_model(model.merge(part).forget(texts[200:], y[200:]), before, texts)


def test_a_stream_learns_new_words(rng):
    model = make(BayesForestClassifier).partial_fit(*messages(rng, 200))
    texts, y = messages(rng, 900, words=("meeting", "lottery"))
    assert model.partial_fit(texts[:600], y[:600]).score(texts[600:], y[600:]) > 0.9


def test_rules_spell_the_word_and_a_forest_keeps_none(rng):
    texts, y = messages(rng, 200, words=("lunch", "Prize"))
    texts = [text.replace("lunch", "") for text in texts]
    assert "x0 has 'prize': 1" in export_text(BayesTreeClassifier().fit(texts, y))
    for kind in BayesForestClassifier, BayesForestRegressor:
        assert b"rize" not in pickle.dumps(make(kind).fit(texts, y))


@pytest.mark.filterwarnings("ignore:The chain")
def test_what_is_no_free_text_stays_as_it_was(rng):
    texts, y = messages(rng, 200)
    X = pd.DataFrame(
        {
            "key": [f"order-{i}" for i in range(200)],
            "answer": np.array(["I quite agree", "I do not agree"])[y],
            "note": texts,
        }
    )

    def kinds(kind=BayesForestClassifier, **parameters):
        return make(kind, **parameters).fit(X, y).feature_types_.tolist()

    assert kinds() == ["category", "category", "text"]
    assert kinds(text_features=["key"], categorical_features=[2]) == [
        "text",
        "category",
        "category",
    ]
    assert kinds(BayesChainDensity) == kinds(BayesForestOutlierDetector) == ["category"] * 3
    with pytest.raises(ValueError, match="both"):
        kinds(text_features=["key"], categorical_features=[0])


def test_runs_of_characters_are_those_of_a_plain_loop(rng):
    texts = ["".join(rng.choice(list("ab é奖"), size)) for size in rng.integers(12, size=60)]
    runs = ([f" {text} "[start : start + 4] for start in range(len(text) - 1)] for text in texts)
    assert (_marked_runs(texts) != _HASHER.transform(runs)).nnz == 0
