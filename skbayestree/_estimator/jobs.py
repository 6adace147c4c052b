"""Work in parallel: building through joblib, and querying in threads."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.utils import check_random_state

from .._input.parameters import check_integer
from .._tree.interrupts import stopping
from .._typing import Floats, Table

Result = TypeVar("Result")

# A block of queries may take about this much memory.
_BLOCK_BYTES = 2**28
# Starting threads costs more than a forest spends on fewer rows.
_FEW_ROWS = 256


def chunks_of(members: range, size: int) -> list[range]:
    """Cut a run of members into tasks. Sums over chunks then do not depend on the jobs."""
    return [members[start : start + size] for start in range(0, len(members), size)]


def by_blocks(function: Callable[[Table], Floats], X: Table, row_bytes: int) -> Floats:
    """Answer a query for blocks of rows. No row's answer depends on its block."""
    size = max(_BLOCK_BYTES // row_bytes, 1)
    n_rows = X.shape[0]
    if n_rows <= size:
        return function(X)
    return np.concatenate([function(X[row : row + size]) for row in range(0, n_rows, size)])


def _each(build: Callable[[int], Result], chunk: range) -> list[Result]:
    return list(map(build, chunk))


@dataclass
class Progress:
    """When a fit of several stages started, and the share of it that has been reported."""

    start: float = field(default_factory=time.perf_counter)
    done: float = 0.0


@dataclass(frozen=True)
class Jobs:
    """How many jobs an estimator may use, and how much it reports under its name.

    With a `progress`, the work at hand is the `span` of a larger fit, and reports are of the whole.
    """

    n_jobs: int | None = 1
    verbose: int = 0
    name: str = ""
    progress: Progress | None = None
    span: tuple[float, float] = (0.0, 1.0)

    def stages(self, *costs: float) -> list["Jobs"]:
        """Share out the span among stages that follow one another, by their rough costs."""
        ends = np.interp(np.cumsum([0, *costs]), [0, sum(costs)], self.span).tolist()
        return [replace(self, span=span) for span in pairwise(ends)]

    def report(self, share: float, what: str) -> None:
        """Note that a share of this stage is done. At `verbose=1`, print only a new tenth."""
        if self.progress is None or not self.verbose:
            return
        done = round(self.span[0] + share * (self.span[1] - self.span[0]), 9)
        resolution = 10 if self.verbose == 1 else 100
        if int(resolution * done) > int(resolution * self.progress.done):
            seconds = time.perf_counter() - self.progress.start
            print(f"[{self.name}] {int(100 * done)}% of the fit, {seconds:.1f} s, {what}")
            self.progress.done = done

    def in_threads(
        self, function: Callable[[Any], Result], items: Iterable[Any], n_rows: float = np.inf
    ) -> Iterator[Result]:
        """Yield the function's results in order. `n_rows` is the size of each item's work."""
        n_jobs = effective_n_jobs(self.n_jobs) if n_rows >= _FEW_ROWS else 1
        if n_jobs == 1:
            yield from map(function, items)
            return
        # The members live in this process, and joblib's own pool looks for results only every
        # 10 ms, which is much of a query.
        with ThreadPoolExecutor(n_jobs) as threads, stopping(function) as task:
            yield from threads.map(task, items)

    def build(
        self, build: Callable[[range], Result], chunks: Sequence[range], parts: str = "members"
    ) -> Iterator[Result]:
        """Yield, in order, what `build` makes of each chunk, which is one task."""
        start = time.perf_counter()
        total = chunks[-1].stop
        with stopping(build) as task:
            if self.n_jobs == 1:
                results = map(task, chunks)
            else:
                results = self._parallel()(map(delayed(task), chunks))
            for chunk, result in zip(chunks, results, strict=True):
                is_new_tenth = 10 * chunk.stop // total > 10 * chunk.start // total
                if self.progress is not None:
                    self.report(chunk.stop / total, parts)
                elif self.verbose > 1 or (self.verbose and is_new_tenth):
                    seconds = time.perf_counter() - start
                    print(f"[{self.name}] {chunk.stop}/{total} {parts}, {seconds:.1f} s")
                yield result

    def build_each(
        self, build: Callable[[int], Result], n: int, chunk_size: int, parts: str = "members"
    ) -> list[Result]:
        """List what `build` makes of each number below n, in tasks of so many numbers."""
        chunks = self.build(partial(_each, build), chunks_of(range(n), chunk_size), parts)
        return [result for chunk in chunks for result in chunk]

    def _parallel(self) -> Parallel:
        # Threads are only a preference, so that a joblib backend such as Dask's can take over.
        # A preference hides the number of jobs in parallel_config, so that is looked up first.
        settings = {"n_jobs": effective_n_jobs(self.n_jobs), "prefer": "threads"}
        try:
            return Parallel(**settings, pre_dispatch="all", return_as="generator")
        except ValueError:  # The multiprocessing backend returns only lists.
            return Parallel(**settings, pre_dispatch="all")


class ForestMixin:
    """Members depend only on their seeds, so any number of jobs gives the same forest."""

    n_estimators: int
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

    @property
    def _jobs(self) -> Jobs:
        return Jobs(self.n_jobs, self.verbose, type(self).__name__)
