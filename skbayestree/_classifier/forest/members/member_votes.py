"""The part that lets the members vote. They are the paper's trees, with one root for each class.

Each family of deep members gives two inputs: the mean of its log probabilities, and the log of its
mean probability, both less the log of the class prior. The shallow members give the first kind.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import iadd

import numpy as np

from ...._codec import stored
from ...._ensemble.resampling import Resampling
from ...._ensemble.stacking import Inputs, WeightPrior
from ...._estimator.jobs import Jobs, chunks_of
from ...._estimator.member import Member
from ...._tree.keys import Keys
from ...._tree.priors import first_priors, tune_on_pilots
from ...._tree.sorting import count_keys
from ...._tree.trie import Tree
from ...._typing import Array, Floats
from ...scores import joint_log_evidence
from ..bins import Cuts
from ..part import Part, Rows
from ..ranks import encode_ranks
from ..training_rows import CalibrationRows, TrainingRows
from .level_selection import BROAD, DEFAULT_LEVELS, N_FAMILIES, SHALLOW, SHARP, LevelSelector
from .short_key_votes import count_votes
from .votes import VoteAccumulator

INPUT_NAMES = {
    SHARP: ("sharp members, geometric mean", "sharp members, arithmetic mean"),
    BROAD: ("broad members, geometric mean", "broad members, arithmetic mean"),
    SHALLOW: ("shallow members",),
}
# The weight of all deep members together, in a fit and in a stream.
_DEEP_WEIGHT = 0.4
_DEEP_STREAM_WEIGHT = 1.0
# Many weak signals may add up to a large weight, so it is held loosely.
_SHALLOW_PRIOR = WeightPrior(0, penalty=0.1)
# A member chooses its levels on at most so many rows.
_MAX_CHOOSING_ROWS = 2**16
# To save memory, the members of a longer table get fewer levels, if that costs at most this share
# of their Brier score, even with so many standard errors added.
_LONG_TABLE = 2**15
_FEWER_LEVELS = (12, 16, 20, 24, 28)
_LOSS_SHARE = 0.01
_N_STANDARD_ERRORS = 2
_FEW_MEMBERS = 8  # These take too little memory to be worth pilots.
_N_PILOTS = 4


@stored
@dataclass(frozen=True)
class MemberVotes(Part):
    """The family of each member. The forest holds the members, and updates them."""

    families: Array

    def __post_init__(self) -> None:
        if (np.diff(self.families, prepend=SHARP, append=SHALLOW) < 0).any() or not len(
            self.families
        ):
            raise ValueError("The families of the members do not come in runs.")

    @classmethod
    def fit(
        cls, training: TrainingRows, random: np.random.Generator, jobs: Jobs
    ) -> tuple["MemberVotes", Inputs]:
        """Build the members into `training`."""
        settings = training.settings
        selector = LevelSelector.of(training, random)
        part = cls(selector.families)
        oob = training.out_of_bag
        priors = settings.split_prior, settings.alpha
        build = _MemberBuilder(
            selector,
            training.plan,
            oob,
            oob_ranks=training.ranks.take(oob.rows, axis=1) if training.calibrates else None,
            priors=first_priors(*priors),
        )
        n_deep = int(np.count_nonzero(part.families != SHALLOW))
        build.priors = tune_on_pilots(build.pilot, n_deep, joint_log_evidence, *priors)
        if (
            settings.max_depth is None
            and not settings.streaming
            and len(training.picks) > _LONG_TABLE
            and n_deep > _FEW_MEMBERS
        ):
            selector.n_levels = build.enough_levels(
                training,
                pilots=np.unique(np.linspace(0, n_deep - 1, _N_PILOTS).astype(int)).tolist(),
            )
        votes = np.zeros((N_FAMILIES, len(oob.rows), 2, training.labels.n_classes))
        chunks = part._chunks()
        for chunk, (members, sums) in zip(chunks, jobs.build(build, chunks), strict=True):
            training.members += members
            votes[part.families[chunk[0]]] += sums
        inputs: Inputs = {}
        for family in np.unique(part.families).tolist():
            inputs |= _family_inputs(family, votes[family], training.log_prior)
        return part, inputs

    @property
    def weight_priors(self) -> Mapping[str, WeightPrior]:
        deep = [name for f in (SHARP, BROAD) if f in self.families for name in INPUT_NAMES[f]]
        prior = WeightPrior(_DEEP_WEIGHT / len(deep), in_stream=_DEEP_STREAM_WEIGHT / len(deep))
        shallow = INPUT_NAMES[SHALLOW] if SHALLOW in self.families else ()
        return dict.fromkeys(deep, prior) | dict.fromkeys(shallow, _SHALLOW_PRIOR)

    def _chunks(self) -> list[range]:
        """Form chunks within each family. Shallow members cost little, so theirs are larger."""
        ends = np.searchsorted(self.families, range(N_FAMILIES + 1))
        return [
            chunk
            for family in range(N_FAMILIES)
            for chunk in chunks_of(
                range(*ends[family : family + 2]), 16 if family == SHALLOW else 8
            )
        ]

    def inputs(self, rows: Rows, names: Collection[str], jobs: Jobs) -> Inputs:
        def predict(chunk: range) -> Floats:
            members = rows.members[chunk.start : chunk.stop]
            sums = count_votes(members, rows.ranks)
            if sums is None:
                return VoteAccumulator(rows.ranks, len(rows.log_prior)).predict(members)
            return sums

        inputs: Inputs = {}
        for family, input_names in INPUT_NAMES.items():
            if any(name in names for name in input_names):
                chunks = [chunk for chunk in self._chunks() if self.families[chunk[0]] == family]
                votes = reduce(iadd, jobs.in_threads(predict, chunks, rows.ranks.shape[1]))
                inputs |= _family_inputs(family, votes, rows.log_prior)
        return inputs


def _family_inputs(family: int, votes: Floats, log_prior: Floats) -> Inputs:
    """Turn a family's sums of votes into its inputs, which are 0 for a row without a vote."""
    names = INPUT_NAMES[family]
    n_members = np.rint(votes[:, 1].sum(axis=1))
    inputs = np.divide(
        votes[:, : len(names)].transpose(1, 2, 0), np.maximum(n_members, 1), order="C"
    )
    inputs[1:] = np.log(inputs[1:] + 1e-300)
    inputs -= log_prior
    inputs[:, :, n_members == 0] = 0
    return dict(zip(names, inputs, strict=True))


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class _MemberBuilder:
    """Builds members, and predicts the rows that each left out when it chose its cuts."""

    selector: LevelSelector
    plan: Resampling
    oob: CalibrationRows
    oob_ranks: Array | None  # None if no prediction is needed
    priors: tuple[float, float]

    def __call__(self, chunk: range) -> tuple[list[Member[Cuts]], Floats | float]:
        oob = self.oob
        in_bag = np.array(list(map(self._bag, chunk)))
        members = list(map(self._member, chunk, in_bag))
        if self.oob_ranks is None:
            return members, 0.0
        is_asked = ~in_bag.take(oob.rows, axis=1)
        n_classes = self.selector.batch.n_classes
        accumulator = VoteAccumulator(self.oob_ranks, n_classes, oob.labels, oob.removed)
        return members, accumulator.predict(members, is_asked.view(np.uint8))

    def _bag(self, index: int) -> Array:
        seed = int(self.selector.seeds[0])
        return self.plan.bag(index, n_folds=2, seed=seed, max_units=_MAX_CHOOSING_ROWS)

    def _member(self, index: int, in_bag: Array) -> Member[Cuts]:
        return self._member_on(self.selector.grow(index, in_bag))

    def _member_on(self, cuts: Cuts) -> Member[Cuts]:
        # Every NumPy call here would hand the GIL back and forth, so there are only kernels.
        batch = self.selector.batch
        keys = Keys(*encode_ranks(cuts, self.selector.ranks))
        rows = count_keys(keys, batch.weights, batch.labels, batch.n_classes)
        return Member(cuts, Tree(rows, *self.priors))

    def pilot(self, index: int) -> Tree:
        return self._member(index, self._bag(index)).tree

    def enough_levels(self, training: TrainingRows, pilots: list[int]) -> int:
        """Find the fewest levels that are clearly enough for the mean of many members.

        Deep members are noisy one by one, and good together. So the m pilots leave out the same
        rows, and the Brier score of their mean, less their variance over m, estimates that of
        endlessly many.
        """
        in_bag = self._bag(0)
        is_left_out = ~in_bag[self.oob.rows]
        labels = self.oob.labels[is_left_out]
        counts = self.oob.counts[is_left_out]
        n_classes = training.labels.n_classes
        ranks = training.ranks.take(self.oob.rows[is_left_out], axis=1)
        accumulator = VoteAccumulator(ranks, n_classes, labels, self.oob.removed[is_left_out])
        whole = [self.selector.grow(pilot, in_bag) for pilot in pilots]

        def brier_scores(n_levels: int) -> Floats:
            shortened = (
                Cuts(c.columns[:n_levels], c.tables[:n_levels], c.n_columns) for c in whole
            )
            proba = np.array([accumulator.predict([self._member_on(c)])[:, 1] for c in shortened])
            errors = proba.mean(axis=0)
            errors[np.arange(len(labels)), labels] -= 1
            return counts * (errors**2 - proba.var(axis=0, ddof=1) / len(proba)).sum(axis=1)

        with_all = brier_scores(DEFAULT_LEVELS)
        for n_levels in _FEWER_LEVELS:
            excess = brier_scores(n_levels) - with_all
            standard_error = excess.std() * np.sqrt(len(excess))
            if excess.sum() + _N_STANDARD_ERRORS * standard_error <= _LOSS_SHARE * with_all.sum():
                return n_levels
        return DEFAULT_LEVELS
