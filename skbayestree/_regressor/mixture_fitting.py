"""Turning the three forests' answers into one mixture, fitted to the left-out rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, stdtrit

from .._typing import Floats, Plain
from .forests import Verdict
from .target import warp

_EM_ROUNDS = 28
# Nats a row that the histograms must add, and the share of the judges' noise that is taken off.
_HISTOGRAM_PRICE, _NOISE_SHARE = 0.01, 0.5
# The net is a copy of the raw law that is this much wider, and has heavy tails.
NET_WIDTH, NET_FREEDOM = 3.0, 4
_FREEDOMS = np.array([4, 6, 10, 20, 40])
# The interval that is held against the judges, and its end for the lightest tails.
_COVERAGE, _MOST_NARROWING = 0.9, 0.85
_LIGHTEST_REACH = stdtrit(_FREEDOMS[-1], (1 + _COVERAGE) / 2)
_EARLY_JUDGES, _LAST_ROUNDS = 1024, 6
_LEAST_VARIANCE, _LEAST_DISAGREEMENT = 1e-14, 0.005
# Where the search starts, and how many rows these first guesses are worth.
_FIRST_SHARES = np.array([0.45, 0.15, 0.05, 0.3, 0.02])
_FIRST_WEIGHTS, _WEIGHT_ROWS = np.array([0.35, 0.35, 0.02, 0.28]), np.array([1, 1, 0.5, 0.5])
_FIRST_PULL, _PULL_ROWS = 0.3, 10


@dataclass
class Views:
    """Both forests of lines, on the raw scale and on the scored one. That is the first axis."""

    means: Floats  # of the scale's own forest
    gaps: Floats  # from there to the other's
    terms: Floats  # of the variance
    disagreements: Floats  # in the own forest and in the other

    @classmethod
    def of(cls, raw: Verdict, scored: Verdict, knots: Floats) -> "Views":
        """Translate between the scales, which `knots` relate."""
        raw_as_score = np.clip(warp(knots, raw.mean)[0], *knots[1, [0, -1]])
        spread = np.sqrt(3 * (scored.variance + scored.disagreement))
        lower, middle, upper = (warp(knots[::-1], scored.mean + k * spread)[0] for k in (-1, 0, 1))
        # Three points give a normal's mean, and a slope that the rough knots do not disturb.
        scored_as_raw = (lower + 4 * middle + upper) / 6
        stretch = np.maximum((upper - lower) / (2 * spread), 1e-12) ** 2
        gaps = np.array([scored_as_raw - raw.mean, raw_as_score - scored.mean])
        terms = [
            [own.variance, np.sqrt(own.variance), np.ones(len(gap)), own.disagreement, gap**2]
            for own, gap in zip((raw, scored), gaps, strict=True)
        ]
        disagreements = [
            [raw.disagreement, scored.disagreement * stretch],
            [scored.disagreement, raw.disagreement / stretch],
        ]
        return cls(
            np.array([raw.mean, scored.mean]), gaps, np.array(terms), np.array(disagreements)
        )


@dataclass
class Blend:
    """`weights` are those of the raw law, the scored law, the net and the histogram."""

    weights: Floats
    pulls: Floats  # of each law's centre towards the other forest's mean
    factors: Floats  # of the terms of each law's variance
    freedoms: Floats

    def __post_init__(self) -> None:
        if not all(freedom in _FREEDOMS for freedom in self.freedoms.tolist()):
            raise ValueError("A law has impossible degrees of freedom.")

    def centres(self, views: Views) -> Floats:
        """Place both laws."""
        return views.means + self.pulls[:, None] * views.gaps

    def squared_scales(self, views: Views) -> Floats:
        """Widen both laws."""
        return np.einsum("st,stn->sn", self.factors, views.terms) + _LEAST_VARIANCE

    def to_plain(self) -> Plain:
        """Describe the mixture for a pickle."""
        return {
            "weights": self.weights,
            "pulls": self.pulls,
            "factors": self.factors,
            "freedoms": self.freedoms,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "Blend":
        """Undo `to_plain`."""
        return cls(
            weights=plain["weights"],
            pulls=plain["pulls"],
            factors=plain["factors"],
            freedoms=plain["freedoms"],
        )


@dataclass
class Judges:
    """Left-out rows: what the forests say about them, and their truth on both scales.

    `noise` is the share of the members' disagreement that is in a row's error only because few
    members judged it, and `slopes` are those of the scores over the raw values.
    """

    views: Views
    truth: Floats
    slopes: Floats
    of_histogram: Floats
    weights: Floats
    noise: Floats

    def fit_blend(self) -> Blend:
        """Maximise the likelihood by EM. The histogram stays only if it is worth its place."""
        if len(self.weights) < 2:  # One row says nothing about its error.
            constant = np.tile(np.eye(len(_FIRST_SHARES))[2], (2, 1))
            return Blend(np.array([0.5, 0, 0.5, 0]), np.zeros(2), constant, _FREEDOMS[[0, 0]])
        blend, with_histogram = self._searched(self._first_guess(), _EM_ROUNDS)
        plain = replace(blend, weights=blend.weights * [1, 1, 1, 0])
        if blend.weights[3] < 0.5:
            plain, without = self._searched(plain, _EM_ROUNDS // 2)
            blend = blend if with_histogram - without > _HISTOGRAM_PRICE else plain
        return self._for_whole_forests(self._for_light_tails(blend))

    def _searched(self, blend: Blend, n_rounds: int) -> tuple[Blend, float]:
        """Run EM. Of many judges, all are heard only in the last rounds."""
        if len(self.weights) <= 2 * _EARLY_JUDGES:
            return self._improved(blend, n_rounds)
        views, *others = vars(self).values()
        few = Judges(Views(*_first(vars(views).values())), *_first(others))
        return self._improved(few._improved(blend, n_rounds - _LAST_ROUNDS)[0], _LAST_ROUNDS)

    def _first_guess(self) -> Blend:
        terms = self.views.terms
        typical = np.median(terms, axis=2) + 0.01 * terms.mean(axis=2) + 1e-30
        # A few judges may agree by chance, which must not make any later disagreement huge.
        least = _LEAST_DISAGREEMENT + 1 / len(self.weights)
        typical[:, 3:] = np.maximum(typical[:, 3:], least * typical[:, :1])
        # A term that no judge shows, such as the disagreement of a lone member, stays out.
        factors = _FIRST_SHARES / typical * terms.any(axis=2)
        blend = Blend(_FIRST_WEIGHTS, np.full(2, _FIRST_PULL), factors, np.full(2, 6))
        squares = (self.truth - blend.centres(self.views)) ** 2 + _LEAST_VARIANCE
        ratios = np.median(squares / blend.squared_scales(self.views), axis=1, keepdims=True)
        return replace(blend, factors=1.5 * ratios * blend.factors)

    def _improved(self, blend: Blend, n_rounds: int) -> tuple[Blend, float]:
        """Run EM, and also give the mean log likelihood before its last round."""
        views, has_histogram = self.views, blend.weights[3] > 0
        for turn in range(n_rounds):
            errors, scales = self.truth - blend.centres(views), blend.squared_scales(views)
            squares, freedoms = errors**2, blend.freedoms[:, None]
            raw, scored = np.exp(_log_student(squares, scales, freedoms))
            net = np.exp(_log_student(squares[0], NET_WIDTH**2 * scales[0], NET_FREEDOM)) + 1e-300
            shares = blend.weights[:, None] * [raw, scored * self.slopes, net, self.of_histogram]
            densities = shares.sum(axis=0)
            shares *= self.weights / densities
            weights = shares.sum(axis=1) + _WEIGHT_ROWS * [1, 1, 1, has_histogram]
            owned = shares[:2]
            precisions = owned * (freedoms + 1) / (freedoms * scales + squares)
            above = np.einsum("stn,sn->st", views.terms, precisions * squares / scales)
            below = np.einsum("stn,sn->st", views.terms, owned / scales)
            one_row = below / (owned.sum(axis=1, keepdims=True) + 1e-9) + 1e-300
            factors = blend.factors * (above + one_row) / (below + one_row)
            moved = (precisions * errors * views.gaps).sum(axis=1)
            moved += _PULL_ROWS * (_FIRST_PULL - blend.pulls)
            moved /= (precisions * views.gaps**2).sum(axis=1) + _PULL_ROWS
            blend = Blend(
                weights / weights.sum(), np.clip(blend.pulls + moved, 0, 1), factors, blend.freedoms
            )
            if turn % 6 == 3:
                blend = _with_best_tails(blend, squares, scales, owned)
        return blend, float(np.average(np.log(densities), weights=self.weights))

    def _for_light_tails(self, blend: Blend) -> Blend:
        """Narrow a law whose errors are more even than a normal's, so that intervals hold."""
        errors = np.abs(self.truth - blend.centres(self.views))
        ratios = errors / np.sqrt(blend.squared_scales(self.views)) / _LIGHTEST_REACH
        needed = np.quantile(ratios, _COVERAGE, axis=1) + 1 / np.sqrt(ratios.shape[1])
        is_light = (blend.freedoms == _FREEDOMS[-1]) & (blend.weights[:2] > 0.5)
        narrowing = np.where(is_light, np.clip(needed, _MOST_NARROWING, 1), 1)
        return replace(blend, factors=blend.factors * narrowing[:, None] ** 2)

    def _for_whole_forests(self, blend: Blend) -> Blend:
        """Take off the noise that a few judges have, and the whole forests do not."""
        own, other = self.views.disagreements.swapaxes(0, 1)
        pulls, scales = blend.pulls[:, None], blend.squared_scales(self.views)
        noise = self.noise * ((1 - pulls) ** 2 * own + pulls**2 * other) / scales
        excess = np.average(np.minimum(noise, 1), axis=1, weights=self.weights)
        return replace(blend, factors=blend.factors * (1 - _NOISE_SHARE * excess)[:, None])


def _first(parts: Iterable[Floats]) -> list[Floats]:
    return [part[..., :_EARLY_JUDGES].copy() for part in parts]


def _log_student(squares: Floats, squared_scales: Floats, freedom: Floats | int) -> Floats:
    log_peak = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(np.pi * freedom) / 2
    ratios = squares / (freedom * squared_scales)
    return log_peak - np.log(squared_scales) / 2 - (freedom + 1) / 2 * np.log(1 + ratios)


def _with_best_tails(blend: Blend, squares: Floats, scales: Floats, owned: Floats) -> Blend:
    """Choose each law's degrees of freedom. Heavier tails go with a smaller scale."""
    tried = _FREEDOMS[:, None, None]
    changes = tried / (tried + 2) * ((blend.freedoms + 2) / blend.freedoms)[:, None]
    fits = (owned * _log_student(squares, changes * scales, tried)).sum(axis=2)
    best = (fits - np.log(_FREEDOMS)[:, None]).argmax(axis=0)
    return replace(blend, factors=blend.factors * changes[best, [0, 1]], freedoms=_FREEDOMS[best])
