"""How far histograms lie from known densities, and how long their edges take."""

import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from report import Row, installed, marked, print_table
from scipy import stats
from shapes import LAWS, error

from skbayestree import histogram_bin_edges


def bayesian_blocks(x: np.ndarray) -> np.ndarray:
    from astropy import stats

    return stats.bayesian_blocks(x)


PEERS: dict[str, Callable] = {
    "histogram_bin_edges": histogram_bin_edges,
    'NumPy\'s "auto"': partial(np.histogram_bin_edges, bins="auto"),
    "bayesian_blocks": bayesian_blocks,
}


def _log_density(edges_of: Callable, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    heights, edges = np.histogram(train[:, 0], edges_of(train[:, 0]), density=True)
    return np.log(np.r_[0, heights, 0][np.searchsorted(edges, test[:, 0], "right")] + 1e-300)


def _rows(peers: dict[str, Callable], sizes: list[int], n_repeats: int) -> Iterator[Row]:
    estimates = [partial(_log_density, edges_of) for edges_of in peers.values()]
    for n_rows in sizes:
        errors = np.zeros((len(LAWS), len(peers)))
        for seed in range(n_repeats):
            errors += [
                [error(one, law, n_rows, seed) for one in estimates] for law in LAWS.values()
            ]
        ratios = errors / errors[:, :1]
        lost = f"{np.sum(ratios[:, 1] < 1)} of {len(LAWS)}"
        yield [f"{n_rows:,} rows", *marked(stats.gmean(ratios), lowest=True, form=".2f"), lost]


def report(is_quick: bool) -> None:
    peers = installed(PEERS, {"bayesian_blocks": "astropy"})
    rows = _rows(peers, [100], 1) if is_quick else _rows(peers, [300, 5000], 4)
    print_table(["error over ours", *peers, "shapes on which NumPy wins"], rows)
    x = np.random.default_rng(0).normal(size=1000 if is_quick else 1_000_000)
    ours, sort = (
        min(timeit.repeat(partial(function, x), number=1, repeat=5))
        for function in (histogram_bin_edges, np.sort)
    )
    tracemalloc.start()
    histogram_bin_edges(x)
    copies = tracemalloc.get_traced_memory()[1] / x.nbytes
    tracemalloc.stop()
    print(
        f"\n{len(x):,} values take {ours / sort:.1f} sorts' time, and {copies:.1f} copies' memory."
    )
