"""A prediction that is a whole distribution for each row."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._domain.matching import KnownValues, is_rounding_of
from .._typing import Array, Floats
from .mixture.continuous_part import CENTRE, MixtureParameters
from .mixture.evaluation import Mixture
from .target import TargetScales

# Rounding to a grid changes the moments of a distribution narrower than so many steps. They are
# then summed over so many steps on each side.
_NARROW_STEPS = 2.0
_SUMMED_STEPS = 24


class PredictiveDistribution:
    """One distribution for each row, like a frozen SciPy distribution with array parameters.

    `BayesForestRegressor.predict_distribution` makes it. Arguments broadcast against the rows,
    which are the last axis: `pdf(y)` takes one value for each row, and `pdf(grid[:, None])` gives
    every row's density on a grid.

    On a grid the density is a step's probability divided by the step, and quantiles and draws lie
    on the grid. At an atom of a continuous target, `pdf` is the atom's probability.

    Examples
    --------
    >>> import numpy as np
    >>> from skbayestree import BayesForestRegressor
    >>> X = np.arange(200.0)[:, None]
    >>> model = BayesForestRegressor(random_state=0).fit(X, X[:, 0] + np.sin(X[:, 0]))
    >>> model.predict_distribution([[50], [150]]).cdf(100).round(2)
    array([1., 0.])
    """

    def __init__(
        self,
        atoms: Floats,
        log_probabilities: Floats,
        target: TargetScales,
        parameters: MixtureParameters,
        mixture: Mixture,
    ) -> None:
        self._atoms = atoms
        self._target = target
        self._parameters = parameters
        self._mixture = mixture
        self._log_probabilities = log_probabilities
        self._probabilities = np.exp(log_probabilities)

    def __len__(self) -> int:
        return len(self._probabilities)

    def __repr__(self) -> str:
        return f"<PredictiveDistribution of {len(self)} rows>"

    def _paired(self, points: ArrayLike) -> tuple[Array, Floats, tuple[int, ...]]:
        points = np.asarray(points, float)
        if points.shape[-1:] not in ((), (1,), (len(self),)) and len(self) > 1:
            raise ValueError(
                f"An argument of shape {points.shape} does not broadcast against {len(self)} rows, "
                "which are the last axis. For the same values in every row, pass values[:, None]."
            )
        rows, points = np.broadcast_arrays(np.arange(len(self)), points)
        return rows.ravel(), points.ravel(), rows.shape

    @cached_property
    def _known_atoms(self) -> KnownValues:
        if not len(self._atoms):
            return KnownValues.of(self._atoms)
        edges = self._target.values(self._target.marginal.edges[1:-1])
        return KnownValues.of(self._atoms, others=edges)

    def logpdf(self, y: ArrayLike) -> Floats:
        """Compute the log density.

        Parameters
        ----------
        y : array-like that broadcasts against (n_samples,)
            Values of the target.

        Returns
        -------
        log_density : ndarray
            Finite wherever y is.
        """
        target = self._target
        rows, y, shape = self._paired(y)
        y = self._known_atoms.matched(y)
        marginal = target.marginal
        standard = target.standard(y)
        result = self._mixture.evaluate("logpdf", rows, standard, target.step)
        result += (
            self._log_probabilities[rows, -1] - np.log(target.deviation) - np.log(marginal.unit)
        )
        for atom, log_probabilities in zip(self._atoms, self._log_probabilities.T, strict=False):
            if marginal.is_grid:
                hit = standard == target.standard(atom)
                result[hit] = np.logaddexp(
                    result[hit], log_probabilities[rows[hit]] - np.log(marginal.unit)
                )
            else:
                result[y == atom] = log_probabilities[rows[y == atom]]
        return np.where(np.isinf(y), -np.inf, result).reshape(shape)

    def pdf(self, y: ArrayLike) -> Floats:
        """Compute the density.

        Parameters
        ----------
        y : array-like that broadcasts against (n_samples,)
            Values of the target.

        Returns
        -------
        density : ndarray
            The exponential of `logpdf`.
        """
        return np.exp(self.logpdf(y))

    def cdf(self, y: ArrayLike) -> Floats:
        """Compute the probability of a value or less.

        Parameters
        ----------
        y : array-like that broadcasts against (n_samples,)
            Values of the target.

        Returns
        -------
        probability : ndarray
            It jumps at atoms, and at the values of a grid.
        """
        target = self._target
        rows, y, shape = self._paired(y)
        y = self._known_atoms.matched(y, for_cdf=True)
        marginal = target.marginal
        if marginal.is_grid:  # A millionth of a step is put down to rounding.
            nearest = target.values(target.standard(y))
            y = np.where(is_rounding_of(y, nearest, tolerances=np.zeros(1)), nearest, y)
            is_below = y + 1e-6 * marginal.unit < nearest
            standard = target.standard(y) + target.step * (0.5 - is_below)
            y = y + 1e-6 * marginal.unit
        else:
            standard = target.standard(y)
        result = self._probabilities[rows, -1] * self._mixture.evaluate("cdf", rows, standard)
        for atom, probabilities in zip(self._atoms, self._probabilities.T, strict=False):
            result += probabilities[rows] * (y >= atom)
        return np.where(np.isinf(y), y > 0, np.minimum(result, 1)).reshape(shape)

    def ppf(self, q: ArrayLike) -> Floats:
        """Compute quantiles.

        Parameters
        ----------
        q : array-like that broadcasts against (n_samples,)
            Levels from 0 to 1. Others give NaN.

        Returns
        -------
        quantiles : ndarray
            The least values whose `cdf` reaches the levels.
        """
        target = self._target
        rows, levels, shape = self._paired(q)
        left = np.where((levels >= 0) & (levels <= 1), levels, np.nan)
        rest = self._probabilities[:, -1]
        result = np.full(len(rows), np.nan)
        for atom, probabilities in zip(self._atoms, self._probabilities.T, strict=False):
            every = np.arange(len(self))
            place = np.full(len(self), target.standard(atom))
            excess = left - (rest * self._mixture.evaluate("cdf", every, place))[rows]
            is_atom = (excess > 0) & (excess <= probabilities[rows])
            left = np.where(is_atom, np.nan, left - probabilities[rows] * (excess > 0))
            result[is_atom] = atom
        is_open = ~np.isnan(left)
        rows = rows[is_open]
        shares = left[is_open] / np.maximum(rest[rows], 1e-300)
        standard = self._mixture.evaluate("ppf", rows, shares)
        margin = target.step / 2
        standard = np.clip(standard, target.limits[0] + margin, target.limits[1] - margin)
        result[is_open] = target.values(standard)
        return result.reshape(shape)

    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]:
        """Compute central intervals.

        Parameters
        ----------
        confidence : array-like that broadcasts against (n_samples,)
            The probability within, from 0 to 1.

        Returns
        -------
        low, high : ndarray
            The ends, which belong to the interval.
        """
        confidence = np.asarray(confidence, float)
        if not ((confidence >= 0) & (confidence <= 1)).all():
            raise ValueError("confidence must lie between 0 and 1, such as 0.9.")
        return self.ppf((1 - confidence) / 2), self.ppf((1 + confidence) / 2)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Floats:
        """Draw values.

        Parameters
        ----------
        size : int, tuple of int or None, default=None
            None draws one value for each row, and a number draws so many. A tuple is the shape of
            the result as in SciPy, to which the rows are appended unless it ends with them.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the draws.

        Returns
        -------
        draws : ndarray
            The rows are the last axis.
        """
        is_shape = isinstance(size, tuple) and size[-1:] == (len(self),)
        leading = () if size is None else tuple(np.atleast_1d(size).tolist())
        is_generator = isinstance(random_state, np.random.Generator)
        random = random_state if is_generator else check_random_state(random_state)
        return self.ppf(
            np.maximum(random.random(leading if is_shape else (*leading, len(self))), 2.0**-54)
        )

    def mean(self) -> Floats:
        """Compute each row's mean.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            What `predict` gives.
        """
        return self._moments[0].copy()

    def std(self) -> Floats:
        """Compute each row's standard deviation.

        Returns
        -------
        std : ndarray of shape (n_samples,)
            Finite.
        """
        return self._moments[1].copy()

    def var(self) -> Floats:
        """Compute each row's variance.

        Returns
        -------
        variance : ndarray of shape (n_samples,)
            The square of `std`.
        """
        return self.std() ** 2

    def median(self) -> Floats:
        """Compute each row's median.

        Returns
        -------
        median : ndarray of shape (n_samples,)
            The quantile at 0.5.
        """
        return self.ppf(0.5)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        target = self._target
        mean, variance = self._smooth_moments()
        if len(self._atoms):
            places = np.c_[np.tile(target.standard(self._atoms), (len(self), 1)), mean]
            mean = (self._probabilities * places).sum(axis=1)
            between = (self._probabilities * (places - mean[:, None]) ** 2).sum(axis=1)
            variance = between + self._probabilities[:, -1] * variance
        with np.errstate(over="ignore"):
            std = np.minimum(
                np.sqrt(variance) * target.deviation * target.marginal.unit, np.finfo(float).max
            )
        return target.values(mean, on_grid=False), std

    def _smooth_moments(self) -> tuple[Floats, Floats]:
        target = self._target
        masses = self._parameters.masses
        origin = self._parameters.components[:, -1, CENTRE]
        first, second = self._mixture.student_moments()
        if masses.any():
            offsets = target.bin_moments[0] - origin[:, None]
            first = first + (masses * offsets).sum(axis=1)
            second = second + (masses * (offsets**2 + target.bin_moments[1])).sum(axis=1)
        mean = origin + first
        variance = np.maximum(second - first**2, 0)
        if step := target.step:
            narrow = np.flatnonzero(variance < (_NARROW_STEPS * step) ** 2)
            variance += step**2 / 12
            # Within each step, rounding moves the mass to the middle.
            middles = np.rint(mean[narrow] / step)[:, None] + np.arange(
                -_SUMMED_STEPS, _SUMMED_STEPS + 1
            )
            edges = np.c_[middles - 0.5, middles[:, -1] + 0.5] * step
            below = self._mixture.evaluate("cdf", np.repeat(narrow, edges.shape[1]), edges.ravel())
            below = below.reshape(edges.shape)
            probabilities = np.diff(
                np.c_[np.zeros(len(narrow)), below[:, 1:-1], np.ones(len(narrow))]
            )
            mean[narrow] = step * (probabilities * middles).sum(axis=1)
            variance[narrow] = (probabilities * (step * middles - mean[narrow, None]) ** 2).sum(
                axis=1
            )
        return mean, np.maximum(variance, 0)
