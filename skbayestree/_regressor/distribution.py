"""A prediction that is a whole distribution for each row."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._domain.matching import KnownValues, is_rounding_of
from .._typing import Array, Floats
from .mixture.row_mixtures import RowMixtures

# Rounding to a grid changes the moments of a distribution narrower than so many steps.
_NARROW_STEPS = 2.0
# A level this near the cdf of a step or an atom, as a share of its tail, may be that cdf.
_LEVEL_ROUNDING = 1e-9
# A continuous part with less probability only keeps the log density finite.
_NO_PROBABILITY = 1e-20


class PredictiveDistribution:
    """One distribution for each row, like a frozen SciPy distribution with array parameters.

    `BayesForestRegressor.predict_distribution` makes it. Arguments broadcast against the rows,
    which are the last axis: `pdf(y)` takes one value for each row, and `pdf(grid[:, None])` gives
    every row's density on a grid. Indexing, as in `distribution[10:20]`, picks rows, and one
    number gives a distribution of one row.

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

    def __init__(self, atoms: Floats, log_probabilities: Floats, mixtures: RowMixtures) -> None:
        self._atoms = atoms
        self._target = mixtures.target
        self._mixtures = mixtures
        self._log_probabilities = log_probabilities
        self._probabilities = np.exp(log_probabilities)

    def __len__(self) -> int:
        return len(self._probabilities)

    def __getitem__(self, rows: Any) -> "PredictiveDistribution":
        picked = np.atleast_1d(np.arange(len(self))[rows])
        if picked.ndim > 1:
            raise IndexError("Pick rows by a number, a slice, a mask or a list of numbers.")
        mixtures = self._mixtures.take(picked)
        return PredictiveDistribution(self._atoms, self._log_probabilities[picked], mixtures)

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
        result = self._mixtures.log_density(rows, standard)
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
        rows, y, shape = self._paired(y)
        return self._mass(rows, y, above=False).reshape(shape)

    def sf(self, y: ArrayLike) -> Floats:
        """Compute the probability of exceeding a value, which is the survival function.

        Parameters
        ----------
        y : array-like that broadcasts against (n_samples,)
            Values of the target.

        Returns
        -------
        probability : ndarray
            1 - `cdf`, but with all its digits however small it is.
        """
        rows, y, shape = self._paired(y)
        return self._mass(rows, y, above=True).reshape(shape)

    def logcdf(self, y: ArrayLike) -> Floats:
        """Compute the log of `cdf`.

        Parameters
        ----------
        y : array-like that broadcasts against (n_samples,)
            Values of the target.

        Returns
        -------
        log_probability : ndarray
            Accurate in both tails.
        """
        return _log_of(self.cdf(y), complement=self.sf(y))

    def logsf(self, y: ArrayLike) -> Floats:
        """Compute the log of `sf`.

        Parameters
        ----------
        y : array-like that broadcasts against (n_samples,)
            Values of the target.

        Returns
        -------
        log_probability : ndarray
            Accurate in both tails.
        """
        return _log_of(self.sf(y), complement=self.cdf(y))

    def _mass(self, rows: Array, y: Floats, *, above: bool) -> Floats:
        target = self._target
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
        result = self._probabilities[rows, -1] * self._mixtures.mass(rows, standard, above=above)
        for atom, probabilities in zip(self._atoms, self._probabilities.T, strict=False):
            result += probabilities[rows] * ((y >= atom) != above)
        return np.where(np.isinf(y), (y > 0) != above, np.minimum(result, 1))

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
        return self._quantiles(q, above=False)

    def isf(self, q: ArrayLike) -> Floats:
        """Compute the values that are exceeded with certain probabilities.

        Parameters
        ----------
        q : array-like that broadcasts against (n_samples,)
            Probabilities from 0 to 1. Others give NaN.

        Returns
        -------
        quantiles : ndarray
            The least values whose `sf` is at most `q`. It is `ppf(1 - q)`, but right for tiny `q`.
        """
        return self._quantiles(q, above=True)

    def support(self) -> tuple[Floats, Floats]:
        """Give the ends of each row's distribution.

        Returns
        -------
        low, high : ndarray of shape (n_samples,)
            The quantiles at 0 and 1, which may be infinite. Beyond a finite end lies a probability
            of about 1e-12, which keeps `logpdf` finite.
        """
        ends = np.tile(self._inner_values(self._target.limits), (len(self), 1))
        if len(self._atoms):
            ends[self._probabilities[:, -1] < _NO_PROBABILITY] = self._atoms[[0, -1]]
        return ends[:, 0], ends[:, 1]

    def _inner_values(self, standard: Floats) -> Floats:
        """Give the target's values for standard ones, within its limits."""
        target = self._target
        margin = target.step / 2
        standard = np.clip(standard, target.limits[0] + margin, target.limits[1] - margin)
        return target.values(standard)

    def _quantiles(self, q: ArrayLike, *, above: bool) -> Floats:
        rows, levels, shape = self._paired(q)
        levels = np.where((levels >= 0) & (levels <= 1), levels, np.nan)
        if self._target.step:
            # A level that is the cdf of a step lies on that step's edge. So look a little below it.
            slack = _LEVEL_ROUNDING * np.minimum(levels, 1 - levels) + 4e-16 * levels
            result = self._inverted(rows, levels + (slack if above else -slack), above=above)
            masses = self._mass(rows, result, above=above)
            is_short = masses > levels if above else masses < levels
            following = self._target.standard(result[is_short]) + self._target.step
            result[is_short] = self._inner_values(following)
        else:
            result = self._inverted(rows, levels, above=above)
        at_ends = np.flatnonzero((levels == 0) | (levels == 1))
        if len(at_ends):
            is_high = (levels[at_ends] == 1) != above
            result[at_ends] = np.array(self.support())[is_high.astype(np.intp), rows[at_ends]]
        return result.reshape(shape)

    def _inverted(self, rows: Array, levels: Floats, *, above: bool) -> Floats:
        """Go from one end through the atoms, and give the level that is left to the rest."""
        rest = self._probabilities[:, -1]
        result = np.full(len(rows), np.nan)
        every = np.arange(len(self))
        for index in range(len(self._atoms))[:: -1 if above else 1]:
            atom = self._atoms[index]
            probabilities = self._probabilities[rows, index]
            place = np.full(len(self), self._target.standard(atom))
            excess = levels - (rest * self._mixtures.mass(every, place, above=above))[rows]
            # The cdf of an atom, and its sf, belong to the atom in spite of rounding.
            excess += (4e-16 if above else -4e-16) * levels
            is_atom = (excess > 0) & (excess <= probabilities)
            levels = np.where(is_atom, np.nan, levels - probabilities * (excess > 0))
            result[is_atom] = atom
        is_open = ~np.isnan(levels)
        rows = rows[is_open]
        shares = levels[is_open] / np.maximum(rest[rows], 1e-300)
        result[is_open] = self._inner_values(self._mixtures.quantiles(rows, shares, above=above))
        return result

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
        mean, variance = self._mixtures.moments()
        if step := target.step:
            narrow = np.flatnonzero(variance < (_NARROW_STEPS * step) ** 2)
            variance += step**2 / 12
            # Within each step, rounding moves the mass to the middle.
            reaches = self._mixtures.summed_edges
            edges = np.rint(mean[narrow] / step)[:, None] + np.append(-reaches[::-1], reaches)
            middles = edges[:, :-1] / 2 + edges[:, 1:] / 2
            edges *= step
            below = self._mixtures.mass(np.repeat(narrow, edges.shape[1]), edges.ravel())
            below = below.reshape(edges.shape)
            probabilities = np.diff(
                np.c_[np.zeros(len(narrow)), below[:, 1:-1], np.ones(len(narrow))]
            )
            mean[narrow] = step * (probabilities * middles).sum(axis=1)
            variance[narrow] = (probabilities * (step * middles - mean[narrow, None]) ** 2).sum(
                axis=1
            )
        return mean, np.maximum(variance, 0)


def _log_of(probability: Floats, *, complement: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.where(probability < 0.5, np.log(probability), np.log1p(-complement))
