"""The part of a conditional distribution that has no atoms: three forests and their blend."""

from dataclasses import dataclass

import numpy as np

from .._estimator.jobs import Jobs
from .._features.duplicates import Observations
from .._typing import Array, Floats, Plain
from .extrapolation import Trends
from .feature_encoder import Features
from .forests import (
    N_JUDGES,
    Nursery,
    Rules,
    Verdict,
    ask_few_lines,
    ask_histograms,
    ask_lines,
    grow_histograms,
    grow_lines,
)
from .mixture import Mixture
from .mixture_fitting import NET_FREEDOM, NET_WIDTH, Blend, Judges, Views
from .target import UNWARPED, Target, warp
from .trees.fitted_trees import HistogramTree, LineTree

# The mass that lies beyond even the natural limits. It only keeps scores finite.
LEAK = 1e-12
# A trend of so many scales takes half of the weight, and is uncertain by this share of itself.
_HANDOVER, _TREND_DOUBT = 0.3, 0.1
_EVERYWHERE = np.array([-np.inf, np.inf])


@dataclass
class Outlook:
    """For each row: the weight, centre and scale of four Student laws, and a histogram's masses."""

    placings: Floats
    masses: Floats
    guide: Floats  # the mean normal score


@dataclass
class Smooth:
    """A forest of lines on each of the two scales, and one of histograms."""

    target: Target
    features: Features
    raw_lines: list[LineTree]
    scored_lines: list[LineTree]
    histograms: list[HistogramTree]
    blend: Blend
    trends: Trends
    gains: Floats

    def outlook(self, X: Floats, jobs: Jobs) -> Outlook:
        """Predict. Where training knows nothing about a value, typical ones take its place."""
        unknown = self.features.unknown(X)
        rows = np.flatnonzero(unknown.any(axis=1))
        outlook = self._outlook(X, jobs)
        if len(rows):
            guesses = [
                self._outlook(np.where(unknown[rows], typical, X[rows]), jobs)
                for typical in self.features.stand_ins
            ]
            placings = np.array([guess.placings for guess in guesses])
            outlook.placings[rows] = placings.mean(axis=0)
            squares = (placings[..., 2] ** 2).mean(axis=0) + placings[..., 1].var(axis=0)
            outlook.placings[rows, :, 2] = np.sqrt(squares)
            outlook.masses[rows] = np.mean([guess.masses for guess in guesses], axis=0)
            outlook.guide[rows] = np.mean([guess.guide for guess in guesses], axis=0)
        return outlook

    def _outlook(self, X: Floats, jobs: Jobs) -> Outlook:
        target, (raw_table, scored_table) = self.target, self.features.encode(X)
        raw = ask_lines(self.raw_lines, raw_table, jobs)
        scored = ask_lines(self.scored_lines, scored_table, jobs)
        views = Views.of(raw, scored, target.score_knots)
        centres, scales = self.blend.centres(views), np.sqrt(self.blend.squared_scales(views))
        # Beyond the data, the weight goes over to the one law that follows the trend.
        shift = self.trends.shifts(X, self.features)
        abroad = shift**2 / (shift**2 + (_HANDOVER * scales[0]) ** 2)
        weights = self.blend.weights[:, None] * (1 - abroad)
        net = weights[2] + abroad
        net_scale = np.hypot(
            scales[0] * (1 + (NET_WIDTH - 1) * weights[2] / net), _TREND_DOUBT * shift
        )
        net_centre = np.clip(centres[0] + shift, *target.limits)
        placings = np.array(
            [
                [weights[0], np.clip(centres[0], *target.caps), scales[0]],
                [
                    weights[1],
                    np.clip(centres[1], *warp(target.score_knots, target.caps)[0]),
                    scales[1],
                ],
                [net, net_centre, net_scale],
                [
                    np.full(len(X), LEAK / (1 - LEAK)),
                    net_centre,
                    NET_WIDTH * scales[0] + _TREND_DOUBT * np.abs(shift),
                ],
            ]
        ).transpose(2, 0, 1)
        placings[:, :, 0] *= 1 - LEAK
        if not self.histograms:
            return Outlook(placings, np.zeros((len(X), 1)), scored.mean)
        scored_table[:, -1] = scored.mean
        masses = ask_histograms(self.histograms, scored_table, jobs)
        return Outlook(placings, masses * (weights[3] * (1 - LEAK))[:, None], scored.mean)

    def guide(self, X: Floats, jobs: Jobs) -> Floats:
        """Give the mean normal score, as the outlook has it."""
        return ask_lines(self.scored_lines, self.features.encode(X)[1], jobs).mean

    def rough_guide(
        self, X: Floats, rules: Rules, random: np.random.Generator, jobs: Jobs
    ) -> Floats:
        """Give new rows a guide as noisy as the training rows', so that it tells none apart."""
        table = self.features.encode(X)[1]
        verdict = ask_few_lines(self.scored_lines, table, rules.n_folds, random)
        return _completed(verdict, self.scored_lines, table, jobs)

    def mixture(self, outlook: Outlook) -> Mixture:
        """Make the object that computes the outlook's densities and quantiles."""
        target, (raw_freedom, scored_freedom) = self.target, self.blend.freedoms
        parts = [
            (raw_freedom, UNWARPED, target.caps),
            (scored_freedom, target.score_knots, target.caps),
            (NET_FREEDOM, UNWARPED, target.limits),
            (NET_FREEDOM, UNWARPED, _EVERYWHERE),
        ]
        below = np.zeros((len(outlook.masses), outlook.masses.shape[1] + 1))
        np.cumsum(outlook.masses, axis=1, out=below[:, 1:])
        return Mixture(parts, outlook.placings, target.bin_knots, below)

    def to_plain(self) -> Plain:
        """Describe the model for a pickle."""
        return {
            "target": self.target.to_plain(),
            "features": self.features.to_plain(),
            "raw_lines": [tree.to_plain() for tree in self.raw_lines],
            "scored_lines": [tree.to_plain() for tree in self.scored_lines],
            "histograms": [tree.to_plain() for tree in self.histograms],
            "blend": self.blend.to_plain(),
            "trends": self.trends.to_plain(),
            "gains": self.gains,
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "Smooth":
        """Undo `to_plain`."""
        return cls(
            target=Target.from_plain(plain["target"]),
            features=Features.from_plain(plain["features"]),
            raw_lines=[LineTree.from_plain(tree) for tree in plain["raw_lines"]],
            scored_lines=[LineTree.from_plain(tree) for tree in plain["scored_lines"]],
            histograms=[HistogramTree.from_plain(tree) for tree in plain["histograms"]],
            blend=Blend.from_plain(plain["blend"]),
            trends=Trends.from_plain(plain["trends"]),
            gains=plain["gains"],
        )


@dataclass(eq=False)
class _Targets:
    """Gives each member its targets on one scale. Only those on a grid differ, by their jitter."""

    target: Target
    standard: Floats
    scale: str

    def __post_init__(self) -> None:
        self.fixed = None if self.target.step else self._scaled(self.standard)

    def _scaled(self, values: Floats) -> Floats:
        return values if self.scale == "raw" else getattr(self.target, self.scale)(values)

    def __call__(self, random: np.random.Generator) -> Floats:
        if self.fixed is not None:
            return self.fixed
        return self._scaled(self.target.jittered(self.standard, random))


def _completed(verdict: Verdict, trees: list[LineTree], table: Array, jobs: Jobs) -> Floats:
    """Give the verdict's means, and the whole forest's where no member had a voice."""
    unjudged, means = np.flatnonzero(verdict.n_voices == 0), verdict.mean.copy()
    means[unjudged] = ask_lines(trees, table[unjudged], jobs).mean
    return means


def fit_smooth(
    rows: Observations,
    target: Target,
    n_ordered: Array,
    rules: Rules,
    random: np.random.Generator,
    jobs: Jobs,
    *,
    follows_trends: bool,
) -> tuple[Smooth, Floats]:
    """Grow the three forests, and blend them. Also give each row's guide, as if it were new."""
    standard, weights = target.standard(np.clip(rows.y, *target.tame)), rows.weights
    truth = target.jittered(standard, random)
    means = np.array([standard, target.scores(standard)])
    features = Features.fit(rows.X, weights, n_ordered, means)
    raw_table, scored_table = features.encode(rows.X, for_training=True)
    fold_seed, *seeds = random.integers(2**63, size=4).tolist()
    raw_nursery, scored_nursery, histogram_nursery = (
        Nursery(table, weights, _Targets(target, standard, scale), rules, fold_seed, seed)
        for table, scale, seed in zip(
            (raw_table, scored_table, scored_table), ("raw", "scores", "bins"), seeds, strict=True
        )
    )
    raw_lines, raw, raw_gains = grow_lines(raw_nursery, standard, jobs, "trees of raw lines")
    scored_lines, scored, scored_gains = grow_lines(
        scored_nursery, target.scores(truth), jobs, "trees of scored lines"
    )
    guide = _completed(scored, scored_lines, scored_table, jobs)
    histogram_nursery.table = scored_table = scored_table.copy()
    scored_table[:, -1] = guide
    histograms, masses, histogram_gains = grow_histograms(histogram_nursery, target.n_levels, jobs)

    judges = np.flatnonzero(raw.n_voices[:N_JUDGES] > 0) if len(truth) > 1 else np.arange(1)
    raw, scored = (type(v)(*(part[judges] for part in v)) for v in (raw, scored))
    truth = truth[judges]
    scores, slopes = warp(target.score_knots, truth)
    of_histogram = (
        masses[judges, target.bins(truth).astype(np.intp)] * warp(target.bin_knots, truth)[1]
    )
    blend = Judges(
        Views.of(raw, scored, target.score_knots),
        np.array([truth, scores]),
        slopes,
        of_histogram,
        weights[judges],
        1 / np.maximum(raw.n_voices, 1) - 1 / rules.n_members,
    ).fit_blend()
    shares = blend.weights
    gains = (
        (shares[0] + shares[2]) * raw_gains + shares[1] * scored_gains + shares[3] * histogram_gains
    )
    trends = (
        Trends.fit(raw_lines, features, raw_table, standard, weights)
        if follows_trends
        else Trends.none()
    )
    by_column = np.bincount(features.origins, gains[:-1], rows.X.shape[1]) / rules.n_members
    kept = histograms if shares[3] else []
    return Smooth(
        target, features.for_queries(), raw_lines, scored_lines, kept, blend, trends, by_column
    ), guide
