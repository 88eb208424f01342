"""The prices, moments and other means of a total, or of what a contract pays on it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from skphase._data.columns import as_floats, refuse_rows
from skphase._utils.arguments import check_real
from skphase._utils.typing import Array
from skphase._utils.warnings import warn
from skphase.distributions._expectation import Estimate, at_point
from skphase.distributions._probability import probabilities
from skphase.distributions._summaries import (
    check_integrand,
    named_moments,
    standardised,
)
from skphase.risk._docstrings import with_shared_text
from skphase.risk._total_probabilities import TotalProbabilities

# The relative error of the mean of a function, beyond which a warning is given.
_ACCURACY = 1e-4
# The entropy is summed over so many even steps in the logit of the level, up to this size.
_ENTROPY_STEPS = 4000
_LAST_LOGIT = 18.0


def point_term(func: Callable[[float], float], x: float, mass: float) -> Estimate:
    """What a positive `mass` at `x` adds to the integral of `func`."""
    term = mass * at_point(func, x)
    return Estimate(term, abs(term))


class TotalMeans(TotalProbabilities):
    """Each method checks its arguments, and asks a hook about those within the support."""

    def _area(self, start: Array, width: Array) -> Array:
        """The integral of `sf` over each finite `width` from a finite `start` >= 0, (n,)."""
        raise NotImplementedError

    def _stop_loss(self, retention: Array) -> Array:
        """The integral of `sf` from each finite `retention` >= 0 on, (n,)."""
        raise NotImplementedError

    def _integral(
        self, func: Callable[[float], float], lower: float, upper: float
    ) -> Estimate:
        """That of `func` over ``lower < x <= upper``, with the point masses there."""
        raise NotImplementedError

    def _has_moment(self, order: float) -> bool:
        """False if the moment is known to be infinite."""
        raise NotImplementedError

    def _central_moment(self, order: int) -> float:
        """That of an order from 2 to 4, which exists."""
        mean = self.mean()
        return self._mean_of(lambda x: (x - mean) ** order, "A central moment")

    def _raw_moment(self, order: float) -> float:
        """That of a positive order, which is not known to be infinite."""
        return self._mean_of(lambda x: x**order, "The moment")

    def _laplace(self, s: float) -> float:
        """The transform at a finite `s` other than 0."""
        raise NotImplementedError

    def _mass_on_points(self, lower: float, upper: float) -> float:
        """The probability that point masses hold in ``lower < x <= upper``."""
        raise NotImplementedError

    def _mean_of(
        self,
        func: Callable[[float], float],
        subject: str,
        lower: float = -math.inf,
        upper: float = math.inf,
    ) -> float:
        """The value of `_integral`, with a warning about the `subject` if it is inaccurate."""
        with np.errstate(all="ignore"):
            value, size, error, outer_error = self._integral(func, lower, upper)
        if not error + outer_error <= _ACCURACY * size:
            if outer_error <= error:
                cause = "the function is too rough"
            else:
                cause = "it rests on totals too rare to resolve, and may be infinite"
            message = (
                f"{subject} is {value:.6g} with an estimated error of "
                f"{error + outer_error:.2g}, because {cause}."
            )
            warn(RuntimeWarning(message))
        return value

    # Prices

    def _layer(self, attachment: Array, limit: Array) -> Array:
        """`layer`, for checked arguments of one shape."""
        below_zero = np.minimum(np.maximum(-attachment, 0.0), limit)
        values = np.array(below_zero)
        start = np.maximum(attachment, 0.0)
        covered = (below_zero < limit) & (start < self._ends[1])
        unlimited = covered & (limit == np.inf)
        if unlimited.any():
            values[unlimited] += self._stop_loss(start[unlimited])
        limited = covered & ~unlimited
        if limited.any():
            width = limit[limited] - below_zero[limited]
            width = np.minimum(width, self._ends[1] - start[limited])
            values[limited] += self._area(start[limited], width)
        # As for any law, the premium without a mean is inf at every retention.
        beyond_all = (start == np.inf) & (limit == np.inf)
        if beyond_all.any() and not self._has_moment(1):
            values[beyond_all] = np.inf
        return values

    @with_shared_text
    def layer(self, attachment: ArrayLike, limit: ArrayLike) -> Any:
        """Expected payment of `limit` in excess of `attachment`, on the total.

        That is ``E[min(max(total - attachment, 0), limit)]``.

        Parameters
        ----------
        attachment : float or array-like
            Where the cover starts.
        limit : float or array-like
            The width of the cover: 0 or more, or inf.

        Returns
        -------
        float or ndarray
            In the shape to which both arguments broadcast.

        {warns}
        """
        start, width = np.broadcast_arrays(
            as_floats(attachment, "attachment"), as_floats(limit, "limit")
        )
        refuse_rows(
            width < 0, width, "limit is negative", "Give the width of the layer."
        )
        return self._layer(start, width)[()]

    @with_shared_text
    def limited_mean(self, limit: ArrayLike) -> Any:
        """Limited expected value, ``E[min(total, limit)]``.

        Parameters
        ----------
        limit : float or array-like
            The most that is paid. It may be inf.

        Returns
        -------
        float or ndarray
            In the shape of `limit`.

        {warns}
        """
        limit = as_floats(limit, "limit")
        return self.layer(0.0, np.maximum(limit, 0.0)) + np.minimum(limit, 0.0)

    @with_shared_text
    def stop_loss(self, retention: ArrayLike) -> Any:
        """Stop-loss premium, ``E[max(total - retention, 0)]``.

        Parameters
        ----------
        retention : float or array-like
            The amounts that are kept.

        Returns
        -------
        float or ndarray
            In the shape of `retention`.

        {warns}
        """
        return self.layer(as_floats(retention, "retention"), np.inf)

    @with_shared_text
    def mean_excess(self, threshold: ArrayLike) -> Any:
        """Mean excess function, ``E[total - threshold | total > threshold]``.

        Parameters
        ----------
        threshold : float or array-like
            The amounts that are exceeded.

        Returns
        -------
        float or ndarray
            In the shape of `threshold`. Where no probability is left it is 0, unless the
            total has no mean.

        {warns_if_small}
        """
        threshold = as_floats(threshold, "threshold")
        premium = self.stop_loss(threshold)
        if not self._has_moment(1):
            return premium
        survival = self._resolved_sf(threshold)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(survival == 0, 0.0, premium / survival)[()]

    @with_shared_text
    def expected_shortfall(self, q: ArrayLike) -> Any:
        """Mean of the quantiles above the level `q` (tail value at risk).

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
        levels = probabilities(q, "q")
        at = self.ppf(levels)
        return at + self.stop_loss(at) / np.where(levels < 1, 1 - levels, 1.0)

    # Moments

    def mean(self) -> float:
        """Mean of the total.

        Returns
        -------
        float
            It is inf if a claim has no mean, and no limit applies.
        """
        return float(self._stop_loss(np.zeros(1))[0])

    def var(self) -> float:
        """Variance of the total.

        Returns
        -------
        float
            It is inf if it does not exist.
        """
        return max(self._central_moment(2), 0.0) if self._has_moment(2) else math.inf

    def std(self) -> float:
        """Standard deviation of the total.

        Returns
        -------
        float
            The root of the variance.
        """
        return math.sqrt(self.var())

    def _standardised_moment(self, order: int) -> float:
        if not self._has_moment(order):
            return math.inf
        return standardised(self._central_moment(order), self.var(), order)

    def stats(self, moments: str = "mv") -> Any:
        """Mean, variance, skewness and excess kurtosis, as asked.

        Parameters
        ----------
        moments : str, default="mv"
            Any of the letters "m" (mean), "v" (variance), "s" (skewness) and "k" (kurtosis).

        Returns
        -------
        float or tuple of float
            One value for each letter, always in the order "mvsk". One that does not exist
            is inf.
        """
        return named_moments(self, moments)

    def moment(self, order: float) -> float:
        """Raw moment, ``E[total**order]``.

        The first four follow exactly from those of the claims and the counts. Any other,
        and any after `payment` or `excess`, is found as `expect` finds it.

        Parameters
        ----------
        order : float
            Any order of 0 or more. It may be fractional.

        Returns
        -------
        float
            It is inf if it does not exist.
        """
        order = check_real(order, "order", 0.0, ends="[)")
        if order == 0:
            return 1.0
        if order == 1:
            return self.mean()
        return self._raw_moment(order) if self._has_moment(order) else math.inf

    def laplace(self, s: ArrayLike) -> Any:
        """Laplace transform, ``E[exp(-s total)]``.

        Parameters
        ----------
        s : float or array-like
            Real arguments. Negative ones give the moment generating function. Without a
            limit on the total, they need claims whose law is one of skphase.

        Returns
        -------
        float or ndarray
            In the shape of `s`; inf where it diverges.
        """
        at = as_floats(s, "s")
        cases = [at == 0, at > 0, at < 0]
        values = np.select(cases, [1.0, self.pmf(0.0), np.inf], np.nan)
        inside = np.isfinite(at) & (at != 0)
        values[inside] = [self._laplace(one) for one in at[inside].tolist()]
        return values[()]

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """The mean of `func` of the total, over the range from `lb` to `ub`.

        It is summed over a table of the distribution function, which is within `tolerance`.

        Parameters
        ----------
        func : callable, optional
            Maps one float to a number. By default, it is x itself.
        lb, ub : float, optional
            The ends of the range ``lb < x <= ub``. By default, it is the whole support.
        conditional : bool, default=False
            Whether to divide by the probability of the range.

        Returns
        -------
        float
            The integral, with the point masses in the range.

        Warns
        -----
        RuntimeWarning
            If a rough `func`, or totals too rare to resolve, may move the result by more
            than 1e-4 of the mean of ``abs(func)``.
        """
        if func is None and lb is None and ub is None:
            return self.mean()
        func, lower, upper = check_integrand(func, lb, ub)
        if not conditional:
            return self._mean_of(func, "The expectation", lower, upper)
        mass = self.sf(lower) - (self.sf(upper) if upper < math.inf else 0.0)
        if mass < self._least_resolved:
            raise ValueError(
                f"The total has too little mass from lb={lb} to ub={ub} to be resolved. "
                "Widen them."
            )
        return float(self._mean_of(func, "The expectation", lower, upper) / mass)

    def entropy(self) -> float:
        """Differential entropy, ``-E[logpdf(total)]``.

        Returns
        -------
        float
            The entropy in nats.

        Raises
        ------
        ValueError
            If point masses hold more than `tolerance`, as the chance of no loss often does.
        """
        on_points = self._mass_on_points(-math.inf, math.inf)
        if on_points > self.tolerance:
            raise ValueError(
                f"A total with point masses has no entropy, and they hold {on_points:.2g} "
                "here. If they are only the chance of no loss, use excess(0).entropy()."
            )
        # The entropy is the mean log slope of the quantile function.
        logits = np.linspace(-_LAST_LOGIT, _LAST_LOGIT, _ENTROPY_STEPS + 1)
        levels = expit(-logits)
        masses = -np.diff(levels)
        widths = np.diff(self._interpolated_isf(levels))
        spread = (widths > 0) & (widths < np.inf)
        return float(masses[spread] @ np.log(widths[spread] / masses[spread]))
