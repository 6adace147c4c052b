"""The single tree's order of columns, and how deep to follow it."""

from collections.abc import Iterable

import numpy as np
from scipy.special import log_softmax

from ..._domain.keys.axes import BIT
from ..._domain.keys.domain import Domain
from ..._estimator.member import Member
from ..._input.batch import Batch
from ..._tree.keys import LENGTH, Keys
from ..._typing import Array, Floats
from ..level_scoring import LevelScorer
from ..scores import class_scores, class_scores_left_out
from .columns import MAX_CANDIDATES, TreeColumns

MAX_LEVELS = 192
# Tables over a code's next two bits: the first, the second, and whether they differ. The last
# two find a signal that hides behind a first bit that says nothing, such as one in the spread.
_NEXT_BIT, *_LOOK_AHEAD = np.array([[0, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]], np.uint8)
_PATIENCE = 3


def learn_order(table: TreeColumns, max_levels: int) -> Array:
    """Choose, level by level, the axis whose next bit best explains the labels."""
    X = table.selected
    axes = table.axes
    batch = table.batch
    candidates = table.cycle[:MAX_CANDIDATES]
    n_rows = X.shape[0]

    def codes_of(candidate: int) -> Keys:
        axis = slice(candidates[candidate], candidates[candidate] + 1)
        return Domain(axes[axis], np.zeros(1), np.inf).encode(X[:, axis]).keys

    windows = np.empty((len(candidates), n_rows), np.uint8)
    bits_left = np.ones(len(candidates), int)
    is_plain_bit = (axes["kind"] == BIT)[candidates] & (axes["has_missing"] == 0)[candidates]
    if is_plain_bit.any():
        windows[is_plain_bit] = _bits_of(table, candidates[is_plain_bit]) << 1
    for candidate in np.flatnonzero(~is_plain_bit).tolist():
        codes = codes_of(candidate)
        windows[candidate] = codes.words[:, 0] >> np.uint64(62)
        bits_left[candidate] = (codes.lengths & LENGTH).max()

    cells = LevelScorer(batch.labels, batch.weights, batch.n_classes)
    order: list[int] = []
    fruitless = 0
    while len(order) < max_levels and cells.n_cells and bits_left.any() and fruitless < _PATIENCE:
        best, n_bits, gain = _best_level(cells, windows, bits_left, is_plain_bit)
        fruitless = fruitless + 1 if gain < 1e-3 else 0
        words = codes_of(best).words[:, 0]
        for _ in range(n_bits):
            cells.split(windows[best], _NEXT_BIT)
            order.append(best)
            bits_left[best] -= 1
            windows[best] = (words << np.uint64(min(order.count(best), 63))) >> np.uint64(62)
    return candidates[order[:max_levels] or [0]]


def _bits_of(table: TreeColumns, places: Array) -> Array:
    """Encode binary columns all at once, with a row for each column."""
    table = table.keep(*np.unique(places, return_inverse=True))
    words = Domain(table.axes, table.cycle, np.inf).encode(table.selected).keys.words
    return np.unpackbits(words.astype(">u8").view(np.uint8), axis=1, count=len(places)).T


def _best_level(
    cells: LevelScorer, windows: Array, bits_left: Array, is_plain_bit: Array
) -> tuple[int, int, float]:
    gains = np.full((2, len(windows)), -np.inf)
    available = np.flatnonzero(bits_left > 0)
    gains[0, available] = cells.gains(windows, available, _NEXT_BIT)
    deep = np.flatnonzero((bits_left > 1) & ~is_plain_bit)
    ahead = np.max([cells.gains(windows, deep, table) for table in _LOOK_AHEAD], axis=0)
    gains[1, deep] = np.minimum(ahead / 2, ahead)
    extra_bits, best = np.unravel_index(gains.round(9).argmax(), gains.shape)
    return int(best), int(extra_bits) + 1, float(gains[extra_bits, best])


def choose_depth(
    table: TreeColumns,
    order: Array,
    priors: tuple[float, float],
    folds: Iterable[tuple[TreeColumns, Batch]],
    removed: Floats,
) -> int:
    """Find how many levels of the order predict held-out rows best.

    Each fold has its training columns and its held-out rows, and learns an order of its own.
    Without folds, exact leave-one-out predictions decide, which take the count `removed` of a row.
    """
    depths = np.unique(np.geomspace(1, len(order), 32).round().astype(int))
    losses = [
        _losses(train, learn_order(train, len(order)), depths, priors, test=test)
        for train, test in folds
    ]
    totals = np.sum(losses or [_losses(table, order, depths, priors, removed=removed)], axis=0)
    return int(depths[totals.round(6).argmin()])


def _losses(
    table: TreeColumns,
    order: Array,
    depths: Array,
    priors: tuple[float, float],
    *,
    test: Batch | None = None,
    removed: Floats | None = None,
) -> Floats:
    """Compute the log loss at each depth, on other rows or else by leaving out each own one."""
    rows = test or table.batch
    table = table.keep(*np.unique(order, return_inverse=True))
    asked = None if test is None else table.of_new_rows(test.X)
    losses = []
    for depth in depths:
        domain = Domain(table.axes, table.cycle[:depth], min(depth, len(order)))
        encoded = domain.encode(table.selected)
        tree = Member.build(domain, encoded, table.batch, *priors).tree
        if removed is not None:
            scores = class_scores_left_out(tree, encoded.keys, rows.labels, removed)
        else:
            scores = class_scores(tree, domain.encode(asked).keys)
        losses.append(-log_softmax(scores, axis=0)[rows.labels, np.arange(len(rows.labels))])
    return np.array(losses) @ rows.counts
