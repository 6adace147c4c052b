"""The mixture that turns three forests into one predictive density, fitted by EM.

Model
-----
Let y be the standardised target and z(y) its normal score. With T_v(. | m, s^2) the density of a
Student t with v degrees of freedom, the density of a row is

    p(y) = w_raw   T_v0(y | m_0, s_0^2)
         + w_score T_v1(z(y) | m_1, s_1^2) z'(y)
         + w_heavy T_4(y | m_0, 9 s_0^2)
         + w_hist  h(y),

where h is the mean density of the histogram forest. On the scale k (0 is raw, 1 is scores),

    m_k = mean_k + b_k d_k    and    s_k^2 = sum_j f_kj t_kj.

Here mean_k is the mean of that scale's linear forest, and d_k is the other forest's mean, mapped to
this scale, minus mean_k. The five terms t_kj are the members' variance, its root, 1, the variance
of the members' means, and d_k^2.

The weights differ by row: w_k is proportional to c_k g_k. The gate g_k is the inverse of the
variance, in y, that the component's own forest gives the row. So a forest has little say
where its scale is coarse: the raw one among small values, and the others among the largest.

Fitting
-------
The constants c, shrinkages b, factors f and degrees of freedom v maximise the likelihood of the
out-of-bag rows. The E step gives each row's responsibilities r, and the expected precision of each
Student t as a scale mixture of normals, u = (v + 1) / (v s^2 + e^2), where e is the row's error.
With sums over the rows, the M step is

    c   proportional to  (sum(r) + prior count) / sum(g / (c . g)),
    b   +=  (sum(r u e d) + n_b (b_0 - b)) / (sum(r u d^2) + n_b),
    f_j *=  sum(r u e^2 t_j / s^2) / sum(r t_j / s^2).

The last is a multiplicative step, which keeps f positive, and at whose fixed point the derivative
of the likelihood is zero. One average row is added to both of its sums. The degrees of freedom are
chosen from a short list every few iterations.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import gammaln, stdtrit

from ..._codec import stored
from ..._typing import Floats
from ..target import TargetScales, warp
from ..trees.forests import EnsemblePrediction
from .histogram_part import tilted

# The components. The first two are also the scales.
RAW, SCORE, HEAVY_TAILED, HISTOGRAM = range(4)
BOTH_SCALES = slice(RAW, SCORE + 1)
# The terms of a squared scale.
VARIANCE, DEVIATION, CONSTANT, DISAGREEMENT, DIFFERENCE = range(5)
# The heavy-tailed component is a copy of the raw one that is this much wider.
HEAVY_WIDTH = 3.0
HEAVY_DOF = 4
_DOFS = np.array([4, 6, 10, 20, 40])

_N_ITERATIONS = 28
# The degrees of freedom are chosen in one iteration of every period.
_DOF_PERIOD = 6
# The histogram forest is kept only if it adds so many nats a row.
_HISTOGRAM_PENALTY = 0.01
_COVERAGE = 0.9
# The effective number of coefficients that are fitted to the out-of-bag rows.
_N_FITTED = 3
_MIN_VARIANCE = 1e-14
_MIN_DISAGREEMENT = 0.005

# Initial values, and the number of rows that each is worth as a prior.
_INITIAL_TERM_SHARES = np.array([0.45, 0.15, 0.05, 0.3, 0.02])
_INITIAL_WEIGHTS = np.array([0.35, 0.35, 0.02, 0.28])
_WEIGHT_PRIOR_COUNTS = np.array([1, 1, 0.5, 0.5])
_INITIAL_SHRINKAGE = 0.3
_SHRINKAGE_PRIOR_COUNT = 10
_INITIAL_DOF = 10
_INITIAL_INFLATION = 1.5


@dataclass
class ScalePredictions:
    """What both linear forests predict. The first axis is the scale, and the last the rows."""

    means: Floats
    differences: Floats
    terms: Floats
    squared_slopes: Floats  # of y against its normal score

    @classmethod
    def of(
        cls, raw: EnsemblePrediction, scored: EnsemblePrediction, knots: Floats
    ) -> "ScalePredictions":
        """Map each forest's prediction to the other scale. `knots` define z(y)."""
        raw_as_score = np.clip(warp(knots, raw.mean)[0], *knots[1, [0, -1]])
        # Three-point Gauss-Hermite quadrature gives the mean of y, and a smoothed slope dy/dz.
        spread = np.sqrt(3 * (scored.variance + scored.disagreement))
        lower, middle, upper = warp(knots[::-1], scored.mean + np.outer([-1, 0, 1], spread))[0]
        scored_as_raw = (lower + 4 * middle + upper) / 6
        squared_slope = np.maximum((upper - lower) / (2 * spread), 1e-12) ** 2
        differences = np.array([scored_as_raw - raw.mean, raw_as_score - scored.mean])
        ones = np.ones(len(raw.mean))
        terms = [
            [forest.variance, np.sqrt(forest.variance), ones, forest.disagreement, difference**2]
            for forest, difference in zip((raw, scored), differences, strict=True)
        ]
        return cls(
            means=np.array([raw.mean, scored.mean]),
            differences=differences,
            terms=np.array(terms),
            squared_slopes=squared_slope,
        )

    def _variances(self) -> Floats:
        raw, scored = self.terms[:, VARIANCE] + self.terms[:, DISAGREEMENT]
        return np.array([raw, scored * self.squared_slopes]) + _MIN_VARIANCE

    def joint_mean(self) -> Floats:
        """Average both forests' means of y, by their precisions."""
        raw, scored = self._variances()
        return self.means[RAW] + self.differences[RAW] * raw / (raw + scored)

    def gates(self, histogram_variances: Floats) -> Floats:
        """Compute g for each component and row, up to a factor for each row."""
        raw, scored = self._variances()
        return np.minimum(raw, scored) / [raw, scored, raw, histogram_variances + _MIN_VARIANCE]


@stored
@dataclass
class MixtureCoefficients:
    """The c of each component, and the b, f and v of each scale."""

    weights: Floats
    shrinkages: Floats
    factors: Floats
    dofs: Floats

    def __post_init__(self) -> None:
        if not all(dof in _DOFS for dof in self.dofs.tolist()):
            raise ValueError("A component has impossible degrees of freedom.")

    def row_weights(self, gates: Floats) -> Floats:
        """Compute w for each component and row."""
        weights = self.weights[:, None] * gates
        return weights / weights.sum(axis=0)

    def centres(self, predictions: ScalePredictions) -> Floats:
        """Compute m for both scales."""
        return predictions.means + self.shrinkages[:, None] * predictions.differences

    def squared_scales(self, predictions: ScalePredictions) -> Floats:
        """Compute s^2 for both scales."""
        return np.einsum("st,stn->sn", self.factors, predictions.terms) + _MIN_VARIANCE


@dataclass
class OutOfBagPredictions:
    """Training rows, as predicted by the members that did not see them."""

    predictions: ScalePredictions
    targets: Floats  # y and z(y)
    score_slopes: Floats  # z'(y)
    histogram_densities: Floats  # h(y)
    gates: Floats
    weights: Floats
    excess_noise: Floats  # 1 / (members that predicted the row) - 1 / (all members)

    @classmethod
    def of(
        cls,
        raw: EnsemblePrediction,
        scored: EnsemblePrediction,
        masses: Floats,
        target: TargetScales,
        *,
        y: Floats,
        weights: Floats,
        n_members: int,
    ) -> "OutOfBagPredictions":
        """Put together what the three forests say about rows with the standard values y."""
        predictions = ScalePredictions.of(raw, scored, target.score_knots)
        masses, variances = tilted(masses, predictions.joint_mean(), target)
        observed_masses = masses[np.arange(len(y)), target.bins(y).astype(np.intp)]
        scores, score_slopes = warp(target.score_knots, y)
        return cls(
            predictions=predictions,
            targets=np.array([y, scores]),
            score_slopes=score_slopes,
            histogram_densities=observed_masses * warp(target.bin_knots, y)[1],
            gates=predictions.gates(variances),
            weights=weights,
            excess_noise=1 / np.maximum(raw.n_members, 1) - 1 / n_members,
        )


def fit_mixture(rows: OutOfBagPredictions, dofs: Floats | None = None) -> MixtureCoefficients:
    """Maximise the likelihood, with the histogram forest only if it earns its penalty.

    The degrees of freedom are chosen, unless they are given.
    """
    if len(rows.weights) < 2:
        return _uninformed_mixture()
    mixture = _initial_mixture(rows)
    if dofs is not None:
        mixture = replace(mixture, dofs=dofs)
    run_em = partial(_run_em, rows, chooses_dofs=dofs is None)
    mixture, with_histogram = run_em(mixture, _N_ITERATIONS)
    if mixture.row_weights(rows.gates)[HISTOGRAM].mean() < 0.5:
        weights = mixture.weights.copy()
        weights[HISTOGRAM] = 0
        simpler, without = run_em(replace(mixture, weights=weights), _N_ITERATIONS // 2)
        if not with_histogram - without > _HISTOGRAM_PENALTY:
            mixture = simpler
    return _narrowed_for_light_tails(rows, mixture)


def _narrowed_for_light_tails(
    rows: OutOfBagPredictions, mixture: MixtureCoefficients
) -> MixtureCoefficients:
    """Narrow a component whose errors are lighter than any Student t, until it has its coverage."""
    errors = np.abs(rows.targets - mixture.centres(rows.predictions))
    ratios = errors / np.sqrt(mixture.squared_scales(rows.predictions))
    needed = np.quantile(ratios, _COVERAGE, axis=1) / stdtrit(_DOFS[-1], (1 + _COVERAGE) / 2)
    needed += 1 / np.sqrt(len(rows.weights))
    narrowing = np.where(mixture.dofs == _DOFS[-1], np.minimum(needed, 1), 1)
    return replace(mixture, factors=mixture.factors * narrowing[:, None] ** 2)


def _uninformed_mixture() -> MixtureCoefficients:
    """Give a constant scale and heavy tails, since one row says nothing about its error."""
    weights = np.zeros(len(_INITIAL_WEIGHTS))
    weights[[RAW, HEAVY_TAILED]] = 0.5
    factors = np.zeros((2, len(_INITIAL_TERM_SHARES)))
    factors[:, CONSTANT] = 1
    return MixtureCoefficients(weights, shrinkages=np.zeros(2), factors=factors, dofs=_DOFS[[0, 0]])


def _initial_mixture(rows: OutOfBagPredictions) -> MixtureCoefficients:
    """Give each term its initial share of a typical squared error."""
    terms = rows.predictions.terms
    typical = np.median(terms, axis=2) + 0.01 * terms.mean(axis=2) + 1e-30
    # Members may agree on a few rows by chance, which must not make a later disagreement huge.
    least = (_MIN_DISAGREEMENT + 1 / len(rows.weights)) * typical[:, [VARIANCE]]
    typical[:, [DISAGREEMENT, DIFFERENCE]] = np.maximum(
        typical[:, [DISAGREEMENT, DIFFERENCE]], least
    )
    # A term that is zero in every row, such as the disagreement of a lone member, stays out.
    factors = _INITIAL_TERM_SHARES / typical * terms.any(axis=2)
    mixture = MixtureCoefficients(
        weights=_INITIAL_WEIGHTS,
        shrinkages=np.full(2, _INITIAL_SHRINKAGE),
        factors=factors,
        dofs=np.full(2, _INITIAL_DOF),
    )
    squares = (rows.targets - mixture.centres(rows.predictions)) ** 2 + _MIN_VARIANCE
    ratios = np.median(squares / mixture.squared_scales(rows.predictions), axis=1, keepdims=True)
    return replace(mixture, factors=_INITIAL_INFLATION * ratios * factors)


def _run_em(
    rows: OutOfBagPredictions,
    mixture: MixtureCoefficients,
    n_iterations: int,
    *,
    chooses_dofs: bool,
) -> tuple[MixtureCoefficients, float]:
    """Iterate, and also give the mean log likelihood before the last M step."""
    for step in range(n_iterations):
        is_due = chooses_dofs and step % _DOF_PERIOD == _DOF_PERIOD // 2
        mixture, densities = _em_step(rows, mixture, chooses_dofs=is_due)
    return mixture, float(np.average(np.log(densities), weights=rows.weights))


def _em_step(
    rows: OutOfBagPredictions, mixture: MixtureCoefficients, *, chooses_dofs: bool
) -> tuple[MixtureCoefficients, Floats]:
    """Make one E and one M step. Also give each row's density before them."""
    terms = rows.predictions.terms
    differences = rows.predictions.differences
    errors = rows.targets - mixture.centres(rows.predictions)
    squares = errors**2
    variances = mixture.squared_scales(rows.predictions)
    dofs = mixture.dofs[:, None]

    raw, scored = np.exp(_log_student(squares, variances, dofs))
    heavy = np.exp(_log_student(squares[RAW], HEAVY_WIDTH**2 * variances[RAW], HEAVY_DOF)) + 1e-300
    components = [raw, scored * rows.score_slopes, heavy, rows.histogram_densities]
    responsibilities = mixture.row_weights(rows.gates) * components
    densities = responsibilities.sum(axis=0)
    responsibilities *= rows.weights / densities
    of_scales = responsibilities[BOTH_SCALES]
    precisions = of_scales * (dofs + 1) / (dofs * variances + squares)

    counts = responsibilities.sum(axis=1) + _WEIGHT_PRIOR_COUNTS * (mixture.weights > 0)
    counts /= rows.gates @ (rows.weights / (mixture.weights @ rows.gates))

    numerators = np.einsum("stn,sn->st", terms, precisions * squares / variances)
    denominators = np.einsum("stn,sn->st", terms, of_scales / variances)
    average_row = denominators / (of_scales.sum(axis=1, keepdims=True) + 1e-9) + 1e-300
    factors = mixture.factors * (numerators + average_row) / (denominators + average_row)

    steps = (precisions * errors * differences).sum(axis=1)
    steps += _SHRINKAGE_PRIOR_COUNT * (_INITIAL_SHRINKAGE - mixture.shrinkages)
    steps /= (precisions * differences**2).sum(axis=1) + _SHRINKAGE_PRIOR_COUNT
    shrinkages = np.clip(mixture.shrinkages + steps, 0, 1)

    mixture = replace(
        mixture, weights=counts / counts.sum(), shrinkages=shrinkages, factors=factors
    )
    if chooses_dofs:
        mixture = _with_best_dofs(mixture, squares, variances, of_scales)
    return mixture, densities


def _log_student(squares: Floats, squared_scales: Floats, dof: Floats | int) -> Floats:
    """Compute ln T_v from squared errors."""
    log_peak = gammaln((dof + 1) / 2) - gammaln(dof / 2) - np.log(np.pi * dof) / 2
    ratios = squares / (dof * squared_scales)
    return log_peak - np.log(squared_scales) / 2 - (dof + 1) / 2 * np.log(1 + ratios)


def _with_best_dofs(
    mixture: MixtureCoefficients, squares: Floats, variances: Floats, responsibilities: Floats
) -> MixtureCoefficients:
    """Choose each v under the prior 1 / v, and keep s^2 (v + 2) / v as it is."""
    candidates = _DOFS[:, None, None]
    changes = candidates / (candidates + 2) * ((mixture.dofs + 2) / mixture.dofs)[:, None]
    fits = (responsibilities * _log_student(squares, changes * variances, candidates)).sum(axis=2)
    best = (fits - np.log(_DOFS)[:, None]).argmax(axis=0)
    return replace(mixture, factors=mixture.factors * changes[best, [RAW, SCORE]], dofs=_DOFS[best])


def for_new_rows(rows: OutOfBagPredictions, mixture: MixtureCoefficients) -> MixtureCoefficients:
    """Take off the noise of few out-of-bag members, and add the error of the coefficients."""
    if len(rows.weights) < 2:
        return mixture
    shrinkages = mixture.shrinkages[:, None]
    disagreements = rows.predictions.terms[:, DISAGREEMENT]
    other = disagreements[::-1] * rows.predictions.squared_slopes ** np.array([[1], [-1]])
    noise = rows.excess_noise * ((1 - shrinkages) ** 2 * disagreements + shrinkages**2 * other)
    shares = np.minimum(noise / mixture.squared_scales(rows.predictions), 1)
    excess = np.average(shares, axis=1, weights=rows.weights) - _N_FITTED / rows.weights.sum()
    return replace(mixture, factors=mixture.factors * (1 - excess)[:, None])
