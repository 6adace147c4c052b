"""Whether two tables have one distribution, and where they differ."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch, check_random_state

from .._input.parameters import check_integer
from .._typing import Array
from .alternatives import Alternatives
from .features import pooled_features
from .regions import find_regions

# So many labels of permutations, or counts of leaves, are held at a time.
_BLOCK_ENTRIES = 2**24
_BLOCK_TREES = 2**15
# A permutation reaches a Bayes factor B with a probability of at most 1 / B. Where all of them
# together have less than this, they are tried only if a column needs them. One with under a nat
# needs none, and then has the p-value 1.
_NEGLIGIBLE = 1e-12
_WEAK_EVIDENCE = 1.0
_REGION_LEVEL = 0.05
# Log Bayes factors that differ by less are taken to be equal.
_ROUNDING = 1e-4


def two_sample_test(
    X: ArrayLike, Y: ArrayLike, *, n_permutations: int = 199, random_state: Any = None
) -> Bunch:
    """Test whether the rows of two tables have one distribution, and say where they differ.

    The pooled rows are cut at random along each column and along pairs of columns. The paper's
    recursion then weighs, in each cell, whether the samples are mixed evenly. Shifts of one or
    several columns, and the words of texts, are further alternatives. Rows must be independent: a
    drift between groups of related rows looks larger than it is.

    Parameters
    ----------
    X, Y : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
        Tables with the same columns, which may hold whatever the classifiers take. Their lengths
        may differ, and a 1-D array is one column.
    n_permutations : int, default=199
        The number of random labellings. The least p-value is 1 / (n_permutations + 1).
    random_state : int, RandomState instance or None, default=None
        Seeds the cuts and the labellings.

    Returns
    -------
    result : Bunch
        `log_bayes_factor` is positive if the evidence favours a difference. `pvalue` is the share
        of labellings, the true one included, with at least that evidence. `feature_pvalues` test
        each column alone, and allow for their number. `feature_distances` estimate each column's
        total variation distance, from 0 to 1. `feature_importances`
        has each column's share of the evidence, or zeros if there is none. `regions` lists up to
        five, the clearest first, and is empty unless the evidence favours a difference or the
        p-value is at most 0.05. Each has a `rule`, and its `shares` of the rows of X and of Y.

    References
    ----------
    .. [1] M. Hutter, "Fast Non-Parametric Bayesian Inference on Infinite Trees",
       IDSIA-24-04, 2004.

    Examples
    --------
    >>> import numpy as np
    >>> from skbayestree import two_sample_test
    >>> X, Y = np.random.default_rng(0).normal(size=(2, 500, 3))
    >>> Y[:100, 2] = np.nan
    >>> result = two_sample_test(X, Y, random_state=0)
    >>> result.pvalue, result.regions[0].rule, result.regions[0].shares
    (0.005, 'x2 is missing', (0.0, 0.2))
    """
    check_integer(n_permutations, "n_permutations", 1)
    random = check_random_state(random_state)
    rows = pooled_features(X, Y)
    is_first = rows.is_first
    alternatives = Alternatives.of(rows, random)
    logs = alternatives.log_bayes_factors(is_first[:, None].astype(np.float32))
    observed = float(alternatives.overall(logs)[0]) if len(logs) else 0.0
    of_columns = alternatives.by_column(logs)

    certain = np.log(n_permutations / _NEGLIGIBLE)
    is_in_doubt = observed < certain
    is_weak = of_columns[:, 0] < _WEAK_EVIDENCE
    n_larger = np.zeros(1 + len(of_columns))
    labellings = _labellings(is_first, n_permutations, alternatives.n_trees, random)
    if not is_in_doubt and (is_weak | (of_columns[:, 0] > certain)).all():
        labellings = iter(())
        n_larger[1:] = n_permutations * is_weak
    for marks in labellings:
        permuted = alternatives.log_bayes_factors(marks, with_pairs=is_in_doubt)
        overall = alternatives.overall(permuted) if len(logs) else np.zeros(marks.shape[1])
        n_larger[0] += (overall >= observed - _ROUNDING).sum()
        # Each column is compared with the strongest of a labelling, which allows for their number.
        strongest = alternatives.by_column(permuted).max(axis=0)
        n_larger[1:] += (strongest >= of_columns - _ROUNDING).sum(axis=1)
    pvalues = (1 + n_larger) / (1 + n_permutations)
    differs = observed > _ROUNDING or pvalues[0] <= _REGION_LEVEL
    return Bunch(
        log_bayes_factor=observed,
        pvalue=float(pvalues[0]),
        feature_pvalues=pvalues[1:],
        feature_distances=alternatives.distances(is_first),
        feature_importances=alternatives.importances(logs),
        regions=find_regions(alternatives, is_first, random) if differs else [],
    )


def _labellings(
    is_first: Array, n_permutations: int, n_trees: int, random: np.random.RandomState
) -> Iterator[Array]:
    """Yield blocks of random labellings, each of shape (rows, labellings)."""
    size = max(min(_BLOCK_ENTRIES // len(is_first), _BLOCK_TREES // n_trees), 1)
    shuffler = np.random.default_rng(random.randint(2**31, size=4, dtype=np.int64))
    for start in range(0, n_permutations, size):
        labels = np.tile(is_first, (min(size, n_permutations - start), 1))
        yield np.ascontiguousarray(shuffler.permuted(labels, axis=1).T, np.float32)
