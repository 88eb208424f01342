"""The probabilities, quantiles and draws of a total, or of what a contract pays on it.

These are the methods of a `Distribution`. But a total's probabilities have an absolute error,
and its atoms may be endless, so it has hooks of its own, and says where its digits end.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.columns import as_floats
from skphase._utils.arguments import make_generator
from skphase._utils.typing import Array, Seed
from skphase._utils.warnings import warn
from skphase.distributions._probability import empty_draws, probabilities
from skphase.risk._docstrings import with_shared_text

#: The least survival probability that has three digits.
LEAST_RESOLVED = 1e-7


class TotalProbabilities:
    """Each method checks its argument and asks a hook. The hooks take any array of floats."""

    tolerance: float

    def _arguments(self) -> dict[str, Any]:
        """Those of the constructor, from which the total can be built again."""
        raise NotImplementedError

    @property
    def _ends(self) -> tuple[float, float]:
        """Those of the support."""
        raise NotImplementedError

    @property
    def _least_resolved(self) -> float:
        """The least survival probability that has three digits."""
        return LEAST_RESOLVED

    def _sf(self, x: Array) -> Array:
        raise NotImplementedError

    def _pmf(self, x: Array) -> Array:
        raise NotImplementedError

    def _pdf(self, x: Array) -> Array:
        raise NotImplementedError

    def _quantile(self, q: float) -> float:
        raise NotImplementedError

    def _interpolated_sf(self, x: Array) -> Array:
        """`_sf` from a table, which is quick and falls steadily, at `x` of 0 or more."""
        raise NotImplementedError

    def _interpolated_isf(self, levels: Array) -> Array:
        """The inverse of `_interpolated_sf`."""
        raise NotImplementedError

    def _warn_if_unresolved(self, x: Array, small: Array, least: float) -> None:
        """Warn where a probability that is `small` enters a logarithm or a ratio."""
        lower, upper = self._ends
        unresolved = (small < least) & (x > lower) & (x < upper)
        if unresolved.any():
            message = (
                f"The total's probability beyond {x[unresolved][0]:g} is below {least:.2g}, "
                "where the grid leaves it few digits or none. A logarithm or a ratio of it "
                "is not reliable. Ask nearer to the middle of the law."
            )
            warn(RuntimeWarning(message))

    def _resolved_sf(self, x: Array) -> Array:
        """`_sf`, with a warning where it has too few digits for a logarithm or a ratio."""
        survival = self._sf(x)
        self._warn_if_unresolved(x, survival, self._least_resolved)
        return survival

    @with_shared_text
    def sf(self, x: ArrayLike) -> Any:
        """Survival function, ``P(total > x)``.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            In the shape of `x`.

        {warns}
        """
        return self._sf(as_floats(x, "x"))[()]

    @with_shared_text
    def cdf(self, x: ArrayLike) -> Any:
        """Distribution function, ``P(total <= x)``. At 0 it is the chance of no loss.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            In the shape of `x`.

        {warns}
        """
        return 1 - self.sf(x)

    @with_shared_text
    def pmf(self, x: ArrayLike) -> Any:
        """Probability of single amounts, such as 0 or a multiple of a limit.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            In the shape of `x`. It is 0 where the total has no mass.

        {warns}
        """
        return self._pmf(as_floats(x, "x"))[()]

    @with_shared_text
    def pdf(self, x: ArrayLike) -> Any:
        """Density of the totals that are not on a point mass.

        Its error is within 0.1% of itself, plus `tolerance` over the amount. At 0 it is
        read a millionth of a typical claim above 0.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            In the shape of `x`.

        {warns}
        """
        return self._pdf(as_floats(x, "x"))[()]

    @with_shared_text
    def logsf(self, x: ArrayLike) -> Any:
        """Log of the survival function.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            In the shape of `x`.

        {warns_if_small}
        """
        with np.errstate(divide="ignore"):
            return np.log(self._resolved_sf(as_floats(x, "x")))[()]

    @with_shared_text
    def logcdf(self, x: ArrayLike) -> Any:
        """Log of the distribution function.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            In the shape of `x`.

        {warns_if_small}
        """
        x = as_floats(x, "x")
        below = 1 - self._sf(x)
        self._warn_if_unresolved(x, below, self.tolerance)
        # The chance of no loss is exact, however small.
        below = np.maximum(below, np.where(x >= 0, self.pmf(0.0), 0.0))
        with np.errstate(divide="ignore"):
            return np.log(below)[()]

    @with_shared_text
    def logpdf(self, x: ArrayLike) -> Any:
        """Log of the density.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            In the shape of `x`.

        {warns_if_small}
        """
        x = as_floats(x, "x")
        survival = self._resolved_sf(x)
        self._warn_if_unresolved(x, 1 - survival, self.tolerance)
        with np.errstate(divide="ignore"):
            return np.log(self._pdf(x))[()]

    @with_shared_text
    def hazard(self, x: ArrayLike) -> Any:
        """Hazard rate, ``pdf / sf``.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            In the shape of `x`. It is inf where no probability is left.

        {warns_if_small}
        """
        x = as_floats(x, "x")
        survival = self._resolved_sf(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(survival == 0, np.inf, self._pdf(x) / survival)[()]

    @with_shared_text
    def cumulative_hazard(self, x: ArrayLike) -> Any:
        """Integrated hazard rate, ``-logsf``.

        Parameters
        ----------
        {x}

        Returns
        -------
        float or ndarray
            In the shape of `x`.

        {warns_if_small}
        """
        return 0.0 - self.logsf(x)

    def _quantiles(self, levels: Array) -> Any:
        quantiles = [self._quantile(float(level)) for level in levels.flat]
        return np.clip(np.reshape(quantiles, levels.shape), *self._ends)[()]

    @with_shared_text
    def ppf(self, q: ArrayLike) -> Any:
        """Quantile function (value at risk): the least amount whose cdf reaches `q`.

        Parameters
        ----------
        {q}

        Returns
        -------
        float or ndarray
            In the shape of `q`.

        {refuses_levels}

        {warns}
        """
        return self._quantiles(probabilities(q, "q"))

    @with_shared_text
    def isf(self, q: ArrayLike) -> Any:
        """Inverse of `sf`: the least amount that is exceeded with at most the chance `q`.

        Parameters
        ----------
        {q}

        Returns
        -------
        float or ndarray
            In the shape of `q`.

        {refuses_levels}

        {warns}
        """
        return self._quantiles(np.asarray(1 - probabilities(q, "q")))

    def median(self) -> float:
        """Median of the total.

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
            Probabilities from 0 to 1.

        Returns
        -------
        lower, upper : float or ndarray
            The ends, in the shape of `confidence`.
        """
        outside = (1 - probabilities(confidence, "confidence")) / 2
        return self.ppf(outside), self.isf(outside)

    def support(self) -> tuple[float, float]:
        """The ends of the support.

        Returns
        -------
        lower, upper : float
            The least and the largest total that can occur.
        """
        return self._ends

    @with_shared_text
    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: Seed = None
    ) -> Any:
        """Draw random totals, at a cost that does not grow with the number of claims.

        They are read from a table of the distribution function, which is within `tolerance`.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default, one number is drawn.
        random_state : int, Generator or RandomState, optional
            The source of randomness. An integer gives the same draws at every call.

        Returns
        -------
        float or ndarray
            Independent draws.

        {warns}
        """
        draws = empty_draws(size)
        levels = 1 - make_generator(random_state).random(draws.size)
        draws.flat[:] = np.clip(self._interpolated_isf(levels), *self._ends)
        return draws[()]
