"""The cells in which two samples differ most clearly, as rules."""

import numpy as np
from scipy.special import xlogy
from sklearn.utils import Bunch

from .._export import category_set, quoted
from .._input.column_types import BOOLEAN, NUMBER
from .._input.restoring import restore_cells
from .._typing import Array, Floats
from .alternatives import Alternatives
from .features import Feature
from .partitions import N_LEVELS, Partitions

_MAX_REGIONS = 5
_MAX_TRIED = 100
# A cell on two features must be this many nats clearer than one that is simpler to read.
_PAIR_PENALTY = 4.0
# A region is left out if its rows are so correlated with those of a clearer one.
_MAX_CORRELATION = 0.5


def _log_likelihood_ratios(sizes: Floats, counts: Floats, n_rows: int, n_first: int) -> Floats:
    """Compare a share of X in a cell and another outside it with one share in all rows."""

    def fit(size: Floats | int, count: Floats | int) -> Floats:
        return xlogy(count, count) + xlogy(size - count, size - count) - xlogy(size, size)

    return fit(sizes, counts) + fit(n_rows - sizes, n_first - counts) - fit(n_rows, n_first)


def find_regions(
    alternatives: Alternatives, is_first: Array, random: np.random.RandomState
) -> list[Bunch]:
    """List the clearest cells that chance does not explain, and that hardly overlap."""
    words = [
        word
        for word_test in alternatives.words
        for word in word_test.clearest(is_first, _MAX_REGIONS)
    ]
    of_words = [Partitions.draw([word], n_trees=1, prior=0, random=random) for word in words]
    marks = np.c_[np.ones(len(is_first)), is_first].astype(np.float32)
    n_rows = len(is_first)
    candidates = []
    for trees in alternatives.partitions + of_words:
        of_leaves = trees.leaf_counts(marks)
        for depth in range(1, N_LEVELS + 1):
            sizes, of_first = np.moveaxis(
                of_leaves.reshape(len(of_leaves), 2**depth, -1, 2).sum(axis=2), 2, 0
            )
            scores = _log_likelihood_ratios(sizes, of_first, n_rows, int(is_first.sum()))
            # Of a cell and its complement, the smaller one is named.
            scores -= _PAIR_PENALTY * (len(trees.features) - 1) + 1e-3 * sizes / n_rows
            for tree, cell in enumerate(scores.argmax(axis=1)):
                candidates.append((scores[tree, cell], trees, tree, depth, cell))
    candidates.sort(key=lambda candidate: -candidate[0])
    regions: list[Bunch] = []
    taken: list[Array] = []
    for score, trees, tree, depth, cell in candidates[:_MAX_TRIED]:
        rows = (trees.leaves[tree] >> (N_LEVELS - depth) == cell)[trees.patterns]
        if len(regions) == _MAX_REGIONS or (regions and score < np.log(len(candidates))):
            break
        if not 0 < rows.sum() < n_rows or any(
            abs(np.corrcoef(rows, other)[0, 1]) > _MAX_CORRELATION for other in taken
        ):
            continue
        taken.append(rows)
        rule = " and ".join(filter(None, (_condition(feature, rows) for feature in trees.features)))
        regions.append(
            Bunch(rule=rule, shares=(float(rows[is_first].mean()), float(rows[~is_first].mean())))
        )
    return regions


def _condition(feature: Feature, rows: Array) -> str:
    """Describe the values that some rows have, or give "" if that leaves out no other row."""
    name = quoted(feature.schema.name)
    values = np.nan_to_num(feature.values, nan=np.inf)
    inside = np.unique(values[rows])
    outside = np.setdiff1d(values, inside)
    if len(outside) == 0:
        return ""
    if feature.word is not None:
        return f"{name} {'has' if inside[0] else 'lacks'} {feature.word!r}"
    if inside[0] == np.inf:
        return f"{name} is missing"
    if feature.schema.is_category:
        if len(outside) < len(inside) - 1:
            return f"{name} not in {category_set(feature.schema, outside)}"
        return f"{name} in {category_set(feature.schema, inside)}"
    low, high = inside[inside < np.inf][[0, -1]]
    below = outside[outside < low]
    above = outside[(outside > high) & (outside < np.inf)]
    bounds = [f"{name} >= {_threshold(feature, below[-1], low)}"] if len(below) else []
    bounds += [f"{name} < {_threshold(feature, high, above[0])}"] if len(above) else []
    if bounds and low == high and (feature.schema.kind == BOOLEAN or len(bounds) == 2):
        bounds = [f"{name} is {_threshold(feature, np.nextafter(low, -np.inf), low)}"]
    if not bounds:
        return f"{name} is not missing" if inside[-1] < np.inf == outside[-1] else ""
    condition = " and ".join(bounds)
    return f"({condition} or {name} is missing)" if inside[-1] == np.inf else condition


def _threshold(feature: Feature, below: float, value: float) -> str:
    """Write a value in its column's spelling, or a shorter number that is still above `below`."""
    schema = feature.schema
    if schema.kind != NUMBER or schema.spelling is not None:
        return str(restore_cells(np.array([value]), schema)[0]).removesuffix(" 00:00:00")
    if value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    shorter = (
        f"{number:.{digits}g}"
        for digits in range(1, 18)
        for number in (value, value / 2 + below / 2)
    )
    return next(text for text in shorter if below < float(text) <= value)
