"""Worker threads stop when the call that waits for them ends."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest

from skbayestree import BayesTreeDensity
from skbayestree._estimator.jobs import Jobs, chunks_of


def test_a_kernel_in_a_worker_stops_after_an_interrupt(rng):
    X = rng.normal(size=(300_000, 8))
    has_started, has_returned, was_stopped = (threading.Event() for _ in range(3))

    def work(chunk):
        if chunk.start == 0:
            has_started.wait(60)
            raise KeyboardInterrupt
        has_started.set()
        has_returned.wait(60)
        try:
            BayesTreeDensity().fit(np.tile(X, (3, 1)))
        except CancelledError:
            was_stopped.set()

    with pytest.raises(KeyboardInterrupt):
        list(Jobs(2).build(work, chunks_of(range(2), 1)))
    has_returned.set()
    assert was_stopped.wait(60)
