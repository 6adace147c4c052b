"""The conditional distribution of one number: first its atoms, and then the rest."""

from dataclasses import dataclass

import numpy as np

from .._classifier.forest.categorical_model import Choice
from .._domain.empirical import Marginal
from .._domain.grids import Grid
from .._domain.marginal_fitting import Sample
from .._estimator.jobs import Jobs
from .._features.duplicates import merge_twins, observe
from .._input.batch import Batch
from .._tree.hashing import row_hashes
from .._typing import Array, Floats, Plain
from .continuous_part import LEAK, Smooth, fit_smooth
from .distribution import PredictiveDistribution
from .forests import Rules
from .target import Target, natural_limits

# So many rows with only two values make atoms of both.
_SETTLED_PAIR = 50


@dataclass
class Conditional:
    """`choice` has an outcome for each atom and, if any row was none, a last one for the rest."""

    atoms: Floats
    choice: Choice
    smooth: Smooth

    @classmethod
    def fit(
        cls,
        batch: Batch,
        y: Floats,
        n_ordered: Array,
        grid: Grid | None,
        rules: Rules,
        random: np.random.Generator,
        jobs: Jobs,
        *,
        stays_in_range: bool,
        atoms: Floats | None = None,
    ) -> "Conditional":
        """Fit a dense batch. `n_ordered` is -1 for numbers, and else counts the ordered levels.

        With `stays_in_range`, no trend is followed beyond the data, and no sign is ever new.
        `atoms` are found unless they are given.
        """
        picks, counts = merge_twins(batch.X, y, batch.counts)
        X, y = batch.X[picks], y[picks]
        whole = Marginal(y, Batch.unlabelled(X, counts).trusted_weights)
        atoms = find_atoms(y, whole, grid) if atoms is None else atoms
        places = np.searchsorted(atoms, y)
        labels = np.where(np.append(atoms, np.nan)[places] == y, places, len(atoms))
        is_rest = labels == len(atoms)
        rest = np.flatnonzero(is_rest | ~is_rest.any())
        rows = observe(X[rest], y[rest], counts[rest], n_ordered >= 0, random)
        limits = natural_limits(whole, however_far=stays_in_range)
        target = Target.fit(rows.y, rows.weights, whole, grid, limits)
        smooth, left_out = fit_smooth(
            rows, target, n_ordered, rules, random, jobs, follows_trends=not stays_in_range
        )
        # A cap or a zero is likely where the other values come near it, so their mean is a column.
        guide = np.zeros(len(y))
        if len(atoms):
            unseen = np.delete(np.arange(len(y)), rest)
            guide[rest[rows.sources]] = left_out
            guide[unseen] = smooth.rough_guide(X[unseen], rules, random, jobs)
            # One row stands for all of an atom's at the same X, so noise would mark them all.
            patterns = np.unique(row_hashes(X), return_inverse=True)[1]
            is_shared = (np.bincount(patterns) > 1) & (np.bincount(patterns, ~is_rest) > 0)
            if len(shared := np.flatnonzero(is_shared[patterns])):
                guide[shared] = smooth.guide(X[shared], jobs)
        outcomes = Batch(counts, labels.astype(np.int32), int(labels.max()) + 1, np.c_[X, guide])
        choice = Choice.fit(outcomes, np.append(n_ordered, -1), 2 * rules.n_members, random, jobs)
        return cls(atoms, choice, smooth)

    def distribution(self, X: Floats, jobs: Jobs) -> PredictiveDistribution:
        """Predict for a dense table."""
        return self.parts(X, jobs)[0]

    def parts(
        self, X: Floats, jobs: Jobs
    ) -> tuple[PredictiveDistribution, PredictiveDistribution, Floats]:
        """Give the whole distribution, that without the atoms, and the latter's log weight."""
        outlook = self.smooth.outlook(X, jobs)
        log_chances = self.choice.log_proba(np.c_[X, outlook.guide], jobs)
        if log_chances.shape[1] == len(self.atoms):
            log_chances = np.c_[
                log_chances + np.log1p(-(LEAK**2)), np.full(len(X), 2 * np.log(LEAK))
            ]
        smooth = self.smooth.target, outlook, self.smooth.mixture(outlook)
        return (
            PredictiveDistribution(self.atoms, log_chances, *smooth),
            PredictiveDistribution(self.atoms[:0], np.zeros((len(X), 1)), *smooth),
            log_chances[:, -1],
        )

    def gains(self, jobs: Jobs) -> Floats:
        """Give what each column says about the target to the average member, in nats."""
        smooth = self.smooth.gains
        of_atoms = self.choice.gains(len(smooth) + 1, jobs)
        return smooth * (1 + of_atoms[-1] / (smooth.sum() or 1)) + of_atoms[:-1]

    def to_plain(self) -> Plain:
        """Describe the model for a pickle."""
        return {
            "atoms": self.atoms,
            "choice": self.choice.to_plain(),
            "smooth": self.smooth.to_plain(),
        }

    @classmethod
    def from_plain(cls, plain: Plain) -> "Conditional":
        """Undo `to_plain`."""
        return cls(
            plain["atoms"], Choice.from_plain(plain["choice"]), Smooth.from_plain(plain["smooth"])
        )


def find_atoms(y: Floats, whole: Marginal, grid: Grid | None) -> Floats:
    """List the values that get a probability of their own. `y` is that of distinct rows."""
    if len(whole.values) <= 2:
        is_settled = whole.total >= (3 if len(whole.values) == 1 else _SETTLED_PAIR)
        return whole.values[: 2 * is_settled]
    sample = Sample.of(whole, grid)
    places = np.clip((whole.values - sample.origin) / sample.unit, *sample.positions[[0, -1]])
    is_atom = np.isin(np.rint(places) if grid else places, sample.positions[sample.atoms()])
    # One heavy row is no atom: its value must occur in other rows too, unless all are heavy.
    n_rows = np.bincount(np.searchsorted(whole.values, y))
    return whole.values[
        is_atom & ((n_rows > 1) | is_atom.all() | (whole.counts > whole.total / 10))
    ]
