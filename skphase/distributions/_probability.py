"""The public probability functions of every law: densities, quantiles and draws."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.columns import as_floats
from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._utils.arguments import make_generator
from skphase._utils.typing import Array, Seed
from skphase.distributions._docstrings import with_shared_text
from skphase.distributions._log_functions import LogFunctions


def probabilities(q: ArrayLike, name: str) -> Array:
    """`q` as floats; as in SciPy, those outside [0, 1] become NaN."""
    values = as_floats(q, name)
    outside = (values < 0) | (values > 1)
    if outside.any():
        message = (
            f"{name} must be a probability in [0, 1]; got {values[outside][0]}. The "
            "result there is NaN."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return np.where(outside, np.nan, values)


def empty_draws(size: int | tuple[int, ...] | None) -> Array:
    """An array for the draws of this `size`, which the user gave."""
    try:
        return np.empty(() if size is None else size)
    except (TypeError, ValueError):
        raise ValueError(
            f"size must be a non-negative integer or a tuple of them; got {size!r}."
        ) from None


class ProbabilityMethods(LogFunctions):
    """Each method checks its argument, measures it from the left end, and asks a hook."""

    def _offset(self, x: ArrayLike, name: str = "x") -> Array:
        """The y of each `x`, which the caller knows by `name`."""
        return np.asarray(as_floats(x, name) - self._left_end)

    @with_shared_text
    def logpdf(self, x: ArrayLike) -> Any:
        """Log of the density, accurate also where the density underflows.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            The log density, in the shape of `x`.
        """
        return self._log_function(self._offset(x), DENSITY)[()]

    @with_shared_text
    def logsf(self, x: ArrayLike) -> Any:
        """Log of the survival function, accurate far into the tail.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            The log of ``P(X > x)``, in the shape of `x`.
        """
        return self._log_function(self._offset(x), SURVIVAL)[()]

    @with_shared_text
    def logcdf(self, x: ArrayLike) -> Any:
        """Log of the distribution function.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            The log of ``P(X <= x)``, in the shape of `x`.
        """
        return self._log_function(self._offset(x), CDF)[()]

    @with_shared_text
    def pdf(self, x: ArrayLike) -> Any:
        """Probability density function.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            The density, in the shape of `x`.
        """
        return np.exp(self.logpdf(x))

    @with_shared_text
    def pmf(self, x: ArrayLike) -> Any:
        """Probability of single values, ``P(X = x)``.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            The probability, in the shape of `x`. It is 0 where the law has no point mass,
            and at inf it is the cured share.
        """
        values = as_floats(x, "x")
        masses = np.where(np.isnan(values), np.nan, 0.0)
        for point in self._points:
            masses[values == point.x] += point.share.probability
        return masses[()]

    @with_shared_text
    def sf(self, x: ArrayLike) -> Any:
        """Survival function, ``P(X > x)``.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            The probability of exceeding each value, in the shape of `x`.
        """
        return np.exp(self.logsf(x))

    @with_shared_text
    def cdf(self, x: ArrayLike) -> Any:
        """Distribution function, ``P(X <= x)``.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            The probability of not exceeding each value, in the shape of `x`.
        """
        return np.exp(self.logcdf(x))

    @with_shared_text
    def hazard(self, x: ArrayLike) -> Any:
        """Hazard rate, ``pdf / sf``.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            The rate of the event among those who have not had it, in the shape of `x`.
        """
        return self._hazard(self._offset(x))[()]

    @with_shared_text
    def cumulative_hazard(self, x: ArrayLike) -> Any:
        """Integrated hazard rate, ``-logsf``.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            The integral of the hazard rate up to each value, in the shape of `x`.
        """
        return 0.0 - self.logsf(x)

    @with_shared_text
    def ppf(self, q: ArrayLike) -> Any:
        """Quantile function (value at risk), the inverse of `cdf`.

        Parameters
        ----------
        {q}

        Returns
        -------
        float or ndarray
            The least x with ``cdf(x) >= q``, in the shape of `q`.
        """
        return self._position(self._quantile(probabilities(q, "q"), CDF))

    @with_shared_text
    def isf(self, q: ArrayLike) -> Any:
        """Inverse of `sf`, accurate for tiny `q`.

        Parameters
        ----------
        {q}

        Returns
        -------
        float or ndarray
            The least x with ``sf(x) <= q``, in the shape of `q`.
        """
        return self._position(self._quantile(probabilities(q, "q"), SURVIVAL))

    def median(self) -> float:
        """Median of the law.

        Returns
        -------
        float
            The value ``ppf(0.5)``.
        """
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The central interval that holds the probability `confidence`.

        Parameters
        ----------
        confidence : float or array-like
            Probabilities from 0 to 1, of any shape.

        Returns
        -------
        lower, upper : float or ndarray
            The ends, in the shape of `confidence`. Equal probabilities lie beyond them.
        """
        outside = (1 - probabilities(confidence, "confidence")) / 2
        return self.ppf(outside), self.isf(outside)

    def support(self) -> tuple[float, float]:
        """The ends of the support.

        Returns
        -------
        lower, upper : float
            Where the law starts and ends. Only a law with a limit ends before inf.
        """
        return self._left_end, float(self._position(np.array(self._top)))

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: Seed = None
    ) -> Any:
        """Draw random values.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default, one number is drawn.
        random_state : int, Generator or RandomState, optional
            The source of randomness. An integer gives the same draws at every call.

        Returns
        -------
        float or ndarray
            Independent draws. A cured one is inf.
        """
        out = empty_draws(size)
        rng = make_generator(random_state)
        with np.errstate(over="ignore", divide="ignore"):
            out.flat[:] = self._position(self._draw(out.size, rng))
        return out[()]
