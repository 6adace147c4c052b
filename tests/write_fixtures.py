"""Write the missing fixtures of today's pickle format. Run it with the lowest supported NumPy."""

import gzip
import pickle

import numpy as np
import pandas as pd
from support import ALL, DENSITIES, ROOT, answers, make

from skbayestree import BayesForestRegressor
from skbayestree._estimator.persistence import FORMAT_VERSION


def columns_for(kind, rng, n):
    """Lists by name, since the pickles of frames do not last."""
    columns = {
        "size": rng.normal(size=n),
        "flag": rng.random(n) < 0.4,
        "visits": rng.poisson(3, n),
        "paid": rng.lognormal(size=n) * (rng.random(n) < 0.6),
        "rate": np.full(n, 0.02),
    }
    if kind not in DENSITIES:
        columns["shop"] = rng.choice(np.array(["north", "south", "west", None]), n)
        columns["age"] = np.where(rng.random(n) < 0.1, np.nan, rng.integers(18, 80, n))
        columns["word"] = rng.random(n) < 0.05
    return {name: values.tolist() for name, values in columns.items()}


def fixture_of(kind):
    rng = np.random.default_rng(0)
    rows, queries = columns_for(kind, rng, 150), columns_for(kind, rng, 30)
    X, asked = pd.DataFrame(rows), pd.DataFrame(queries)
    amounts = np.maximum(X["size"] + X["flag"] + 0.3 * rng.normal(size=150), 0).to_numpy()
    y = amounts if kind is BayesForestRegressor else np.minimum(np.ceil(amounts), 2).astype(int)
    model = make(kind).fit(X, y)
    stored = {"model": pickle.dumps(model, 4), "rows": rows, "y": y, "queries": queries}
    stored["answers"] = answers(model, asked)
    if hasattr(model, "forget"):
        stored["updated"] = answers(model.partial_fit(asked, y[:30]).forget(X[:50], y[:50]), asked)
    return stored


if __name__ == "__main__":
    for kind in ALL:
        path = ROOT / f"tests/fixtures/{kind.__name__}-{FORMAT_VERSION}.pickle.gz"
        if not path.exists():
            path.write_bytes(gzip.compress(pickle.dumps(fixture_of(kind), 4), mtime=0))
