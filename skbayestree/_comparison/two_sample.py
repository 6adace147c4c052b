"""Whether two tables have one distribution, and where they differ."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.utils import Bunch, check_random_state

from .._input.parameters import check_integer
from .._typing import Array, Floats
from .evidence import log_bayes_factors
from .features import pooled_features
from .partitions import Partitions, draw_partitions
from .regions import find_regions

# So many labels of permutations, or counts of leaves, are held at a time.
_BLOCK_ENTRIES = 2**24
_BLOCK_TREES = 2**15
# A permutation reaches a Bayes factor B with a probability of at most 1 / B. Where all of them
# together have less than this, none is tried.
_NEGLIGIBLE = 1e-12
_REGION_LEVEL = 0.05


def two_sample_test(
    X: ArrayLike, Y: ArrayLike, *, n_permutations: int = 199, random_state: Any = None
) -> Bunch:
    """Test whether the rows of two tables have one distribution, and say where they differ.

    The pooled rows are cut at random along each column and along pairs of columns. The paper's
    recursion then weighs, in each cell, whether the samples are mixed evenly. Rows must be
    independent: a drift between groups of related rows looks larger than it is.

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
        of labellings, the true one included, with at least that evidence. `feature_importances`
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
    features, is_first, n_columns = pooled_features(X, Y)
    partitions = draw_partitions(features, random)
    if not partitions:
        return Bunch(
            log_bayes_factor=0.0, pvalue=1.0, feature_importances=np.zeros(n_columns), regions=[]
        )
    marks = np.c_[np.ones(len(is_first)), is_first].astype(np.float32)
    counts = [own.leaf_counts(marks) for own in partitions]
    sizes = [own[..., :1] for own in counts]
    of_partitions = _log_means(sizes, [own[..., 1:] for own in counts])
    log_priors = np.log([own.prior for own in partitions])[:, None]
    observed = float(logsumexp(of_partitions + log_priors))

    n_larger = 0
    if observed < np.log(n_permutations / _NEGLIGIBLE):
        n_trees = sum(map(len, sizes))
        size = max(min(_BLOCK_ENTRIES // len(is_first), _BLOCK_TREES // n_trees), 1)
        shuffler = np.random.default_rng(random.randint(2**31, size=4))
        for start in range(0, n_permutations, size):
            labels = shuffler.permuted(
                np.tile(is_first, (min(size, n_permutations - start), 1)), axis=1
            )
            marks = np.ascontiguousarray(labels.T, np.float32)
            permuted = _log_means(sizes, [own.leaf_counts(marks) for own in partitions])
            n_larger += int((logsumexp(permuted + log_priors, axis=0) >= observed - 1e-9).sum())
    pvalue = (1 + n_larger) / (1 + n_permutations)
    differs = observed > 1e-9 or pvalue <= _REGION_LEVEL
    return Bunch(
        log_bayes_factor=observed,
        pvalue=pvalue,
        feature_importances=_importances(partitions, of_partitions[:, 0], n_columns),
        regions=find_regions(partitions, counts, is_first) if differs else [],
    )


def _log_means(sizes: list[Floats], counts: list[Floats]) -> Floats:
    """Average the Bayes factors of the trees on each set of features, for each labelling."""
    logs = log_bayes_factors(np.concatenate(sizes), np.concatenate(counts))
    n_trees = np.array(list(map(len, sizes)))
    return np.logaddexp.reduceat(logs, np.cumsum(n_trees) - n_trees) - np.log(n_trees)[:, None]


def _importances(partitions: list[Partitions], logs: Floats, n_columns: int) -> Array:
    """Credit a column with its own evidence, and with half of the most that a pair adds to it."""
    alone = np.zeros(n_columns)
    in_pairs = np.zeros(n_columns)
    for own, log_factor in zip(partitions, logs, strict=True):  # The pairs come last.
        columns = [feature.column for feature in own.features]
        if len(columns) == 1:
            alone[columns] = np.maximum(alone[columns], log_factor)
        else:
            in_pairs[columns] = np.maximum(
                in_pairs[columns], (log_factor - alone[columns].sum()) / 2
            )
    evidence = (alone + in_pairs).round(9)
    return evidence / (evidence.sum() or 1)
