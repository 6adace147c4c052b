"""
Merging the partitions of a Dask array
======================================

Fit the partitions of a Dask array separately, and merge them into the model that one machine would
fit.
"""

import dask
import dask.array as da
import joblib
import numpy as np
from dask.distributed import Client, LocalCluster
from sklearn.model_selection import GridSearchCV

from skbayestree import BayesForestDensity, BayesTreeDensity


def fit_partition(empty: BayesTreeDensity, rows: np.ndarray) -> BayesTreeDensity:
    # Tasks must not change their inputs, so each takes a copy of its own.
    return empty.empty_copy().partial_fit(rows)


def merge_all(first: BayesTreeDensity, *others: BayesTreeDensity) -> BayesTreeDensity:
    total = first.empty_copy()
    for part in (first, *others):
        total.merge(part)
    return total


def main() -> None:
    X = da.random.default_rng(0).normal(size=(400_000, 2), chunks=(50_000, 2))

    # One small sample fixes the domain, which all parts must share.
    empty = BayesTreeDensity(bounds="real", resolution=0).fit(X[:10_000].compute()).empty_copy()
    parts = [dask.delayed(fit_partition)(empty, rows) for rows in X.to_delayed().ravel()]
    merged = dask.delayed(merge_all)(*parts).compute()

    rows = X.compute()
    single = fit_partition(empty, rows)
    print(f"log-evidence of {len(parts)} merged parts: {merged.log_evidence_:.4f}")
    print(f"log-evidence on one machine:    {single.log_evidence_:.4f}")
    same = np.array_equal(merged.score_samples(rows[:1000]), single.score_samples(rows[:1000]))
    print(f"identical densities: {same}")

    # Forests and searches need nothing but joblib's backend.
    with joblib.parallel_config(backend="dask"):
        forest = BayesForestDensity(20, n_jobs=-1, random_state=0).fit(rows[:5000])
        grid = {"split_prior": [0.3, 0.5, 0.7]}
        search = GridSearchCV(BayesTreeDensity(), grid, n_jobs=-1).fit(rows[:5000])
    print(f"forest's held-out log density: {forest.score_samples(rows[-5000:]).mean():.3f}")
    print(f"best of the search: {search.best_params_}")


if __name__ == "__main__":
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        main()
