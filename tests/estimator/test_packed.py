"""Packed keys and arrays come back as they were."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import make_classification
from support import make

from skbayestree import BayesForestClassifier
from skbayestree._estimator.packed import deflated, inflated, pack_key_counts, unpack_key_counts
from skbayestree._tree.keys import ENDLESS, KeyCounts


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize("n", [0, 1, 500])
def test_any_keys_survive(n, width, rng):
    lengths = rng.choice([0, 1, 17, 63, 64, 64 * width - 1, 64 * width], n).astype(np.int32)
    bits = (rng.random((n, 64 * width)) < 0.02) & (np.arange(64 * width) < lengths[:, None])
    words = np.packbits(bits, axis=1).view(">u8").astype(np.uint64).reshape(n, width)
    lengths[::3] |= ENDLESS
    rows = KeyCounts(words, lengths, rng.choice([1, 0.3, 1e20], n), np.array([n]))
    for restored, original in zip(unpack_key_counts(pack_key_counts(rows)), rows, strict=True):
        assert_array_equal(restored, original)


@pytest.mark.parametrize("largest", [1, 255, 256, 2**32 - 1, 2**32, 2.5, 1e100])
def test_narrowing_loses_nothing(largest):
    values = np.array([1.0, largest, 0.0])
    assert_array_equal(inflated(deflated(values), float), values)


def test_a_pickle_is_small_and_takes_little_memory_to_write_and_read():
    X, y = make_classification(10_000, 20, n_informative=10, random_state=0)
    model = make(BayesForestClassifier, n_estimators=32).fit(X, y)
    tracemalloc.start()
    try:
        stored = pickle.dumps(model)
        saving = tracemalloc.get_traced_memory()[1]
        loaded = pickle.loads(stored)
        in_memory, loading = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    members = model.__getstate__()["model"]["members"]
    of_members = pickle.dumps([member | {"partition": None} for member in members])
    assert len(of_members) < 4 * sum(member.tree.n_keys for member in loaded._model.members)
    assert len(stored) < X.nbytes / 2
    assert saving < 0.25 * in_memory
    assert loading < 1.25 * in_memory
