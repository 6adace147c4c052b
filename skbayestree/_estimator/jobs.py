"""What both forests share: seeds, and building members in parallel."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sklearn.utils import check_random_state

from .._input.tables import check_integer
from .._tree.priors import first_priors, tune_priors
from .._tree.trie import Tree

# The priors are tuned on the first members: as many as hold about this many keys between them.
_PILOT_KEYS = 20_000
_MAX_PILOTS = 8


class ForestMixin:
    """Members depend only on their seeds, so any number of jobs gives the same forest."""

    n_estimators: int
    split_prior: Any
    alpha: Any
    n_jobs: int | None
    random_state: Any
    verbose: int

    def _start(self) -> np.random.Generator:
        """Check the forest's own parameters, and seed its draws."""
        check_integer(self.n_estimators, "n_estimators", 1)
        check_integer(
            int(self.verbose) if isinstance(self.verbose, bool) else self.verbose, "verbose", 0
        )
        if self.n_jobs is not None and check_integer(self.n_jobs, "n_jobs", -(2**30)) == 0:
            raise ValueError("n_jobs=0 has no meaning. Use None for one job, or -1 for all cores.")
        return np.random.default_rng(check_random_state(self.random_state).randint(2**31, size=4))

    def _choose_priors(
        self, build_tree: Callable[[int], Tree], log_evidence: Callable[[Tree], float]
    ) -> tuple[float, float]:
        if "auto" not in (self.split_prior, self.alpha):
            return first_priors(self.split_prior, self.alpha)
        first = build_tree(0)
        n_pilots = min(_PILOT_KEYS // first.n_keys, _MAX_PILOTS, self.n_estimators)
        pilots = [first, *map(build_tree, range(1, n_pilots))]
        return tune_priors(pilots, log_evidence, self.split_prior, self.alpha, rough=True)

    def _build_teams(self, build: Callable[[range], Any], teams: list[range]) -> Iterator[Any]:
        """Yield, in order, what `build` makes of each team of members, which is one task."""
        # Threads are only a preference, so that a joblib backend such as Dask's can take over.
        parallel = Parallel(
            self.n_jobs, prefer="threads", return_as="generator", pre_dispatch="all"
        )
        start, n_members = time.perf_counter(), teams[-1].stop
        for team, result in zip(teams, parallel(map(delayed(build), teams)), strict=True):
            if self.verbose > 1 or (
                self.verbose and 10 * team.stop // n_members > 10 * team.start // n_members
            ):
                seconds = time.perf_counter() - start
                print(f"[{type(self).__name__}] {team.stop}/{n_members} members, {seconds:.1f} s")
            yield result
