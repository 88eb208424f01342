"""The public means of functions under a law: moments, transforms, `expect` and entropy."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.columns import as_floats
from skphase._numerics.kernel import CDF
from skphase._utils.arguments import check_real
from skphase._utils.warnings import warn
from skphase.distributions._expectation import (
    Estimate,
    at_point,
    pointwise,
    total,
    warn_if_inaccurate,
)
from skphase.distributions._integrals import Integrals

# With a second moment between this and its reciprocal, fourth ones are well within the floats.
_LARGEST_ORDINARY_MOMENT = 1e60
# Two to this power, and its reciprocal, are floats with all their digits.
_LARGEST_EXPONENT = 1020


def check_integrand(
    func: Any, lb: Any, ub: Any
) -> tuple[Callable[[float], float], float, float]:
    """The arguments of ``expect``, with their defaults."""
    if func is not None and not callable(func):
        raise TypeError(
            f"func must be a function of x, as in lambda x: x**2; got {func!r}."
        )
    lower = -math.inf if lb is None else check_real(lb, "lb", ends="[]")
    upper = math.inf if ub is None else check_real(ub, "ub", lower, ends="[]")
    return float if func is None else func, lower, upper


def named_moments(law: Any, moments: Any) -> Any:
    """What ``law.stats(moments)`` gives."""
    if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
        raise ValueError(f'moments must be letters of "mvsk"; got {moments!r}.')
    values = []
    if "m" in moments:
        values.append(law.mean())
    if "v" in moments:
        values.append(law.var())
    if "s" in moments:
        values.append(law._standardised_moment(3))
    if "k" in moments:
        values.append(law._standardised_moment(4) - 3)
    return tuple(values) if len(values) > 1 else values[0]


def standardised(central: float, variance: float, order: int) -> float:
    """A `central` moment of this `order`, over that power of the standard deviation."""
    if variance <= 0:
        message = "A law of one value has no skewness or kurtosis. The result is NaN."
        warn(RuntimeWarning(message))
        return math.nan
    # In two steps, since the power of a rare payment's variance may underflow.
    return float(central / variance / variance ** (order / 2 - 1))


class SummaryMethods(Integrals):
    """Each method checks its arguments, and puts the left end back into an integral in y."""

    def _times(self, factor: float) -> Any:
        """The law of ``factor * X``."""
        raise NotImplementedError

    def _in_ordinary_units(self) -> tuple[Any, float]:
        """The law of ``X / unit``, whose moments are within the floats, and that unit.

        The unit is near the root of the second moment, which may be far above the mean.
        """
        second = self._raw_moment(2.0)
        is_ordinary = 1 / _LARGEST_ORDINARY_MOMENT < second < _LARGEST_ORDINARY_MOMENT
        if is_ordinary or self.tail_index <= 2:
            return self, 1.0
        log_second = self._log_moment(2.0)
        if not math.isfinite(log_second):
            return self, 1.0
        # Dividing by a power of two loses no digits.
        exponent = np.clip(
            round(log_second / math.log(4)), -_LARGEST_EXPONENT, _LARGEST_EXPONENT
        )
        unit = 2.0 ** int(exponent)
        return self._times(1 / unit), unit

    def _variance(self) -> float:
        second = self._raw_moment(2.0)
        if second == math.inf:
            return math.inf
        return second - self._raw_moment(1.0) ** 2

    def _standardised_moment(self, order: int) -> float:
        """The central moment, over that power of the standard deviation."""
        law, _ = self._in_ordinary_units()
        raw = [law._raw_moment(float(k)) for k in range(order + 1)]
        if raw[order] == math.inf:
            return math.inf
        central = math.fsum(
            math.comb(order, k) * raw[k] * (-raw[1]) ** (order - k)
            for k in range(order + 1)
        )
        return standardised(central, law._variance(), order)

    def moment(self, order: float) -> float:
        """Raw moment, ``E[X**order]``.

        Parameters
        ----------
        order : float
            Any order of 0 or more. It may be fractional.

        Returns
        -------
        float
            The moment; inf if it does not exist.

        Raises
        ------
        ValueError
            If the order is negative, or is fractional while the law starts below 0.
        """
        order = check_real(order, "order", 0.0, ends="[)")
        left = self._left_end
        if left == 0 or order == 0 or order >= self.tail_index:
            return self._raw_moment(order)
        if order.is_integer():
            n = int(order)
            return sum(
                math.comb(n, k) * left ** (n - k) * self._raw_moment(float(k))
                for k in range(n + 1)
            )
        if left < 0:
            raise ValueError(
                f"order={order} is fractional, but the law starts at {left} < 0. Use "
                "an integer order."
            )
        log_left = math.log(left)
        log_moment = self._log_expectation(
            lambda log_y: order * np.logaddexp(log_y, log_left)
        )
        with np.errstate(over="ignore"):
            return float(np.exp(log_moment))

    def mean(self) -> float:
        """Mean of the law.

        Returns
        -------
        float
            The mean; inf if it does not exist.
        """
        return self._left_end + self._raw_moment(1.0)

    def var(self) -> float:
        """Variance of the law.

        Returns
        -------
        float
            The variance; inf if it does not exist.

        Warns
        -----
        RuntimeWarning
            If the variance exists, but is too large or too small for a float.
        """
        law, unit = self._in_ordinary_units()
        in_units = law._variance()
        variance = in_units * unit * unit
        if 0 < in_units < math.inf and variance in (0.0, math.inf):
            message = (
                f"The variance is beyond the range of floats, and is given as {variance}. "
                "Use std, or other units."
            )
            warn(RuntimeWarning(message))
        return variance

    def std(self) -> float:
        """Standard deviation of the law.

        Returns
        -------
        float
            The root of the variance; inf if that does not exist.
        """
        law, unit = self._in_ordinary_units()
        return unit * math.sqrt(law._variance())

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

    def laplace(self, s: ArrayLike) -> Any:
        """Laplace transform, ``E[exp(-s X)]``.

        Parameters
        ----------
        s : float or array-like
            Real arguments, of any shape. Negative ones give the moment generating function.

        Returns
        -------
        float or ndarray
            The transform, in the shape of `s`; inf where it diverges.
        """
        at = as_floats(s, "s")
        values = np.select([at == 0, at > 0, at < 0], [1.0, 0.0, np.inf], np.nan)
        if self._left_end == 0:
            values[at == np.inf] = math.exp(self._log_at(0.0, CDF))
        inside = np.isfinite(at) & (at != 0)
        if self._heavy:  # no exponential moment exists
            inside &= at > 0
        with np.errstate(all="ignore"):
            logs = np.log(self._laplace(at[inside])) - at[inside] * self._left_end
            values[inside] = np.exp(logs)
        return values[()]

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """The integral of `func` times the density, from `lb` to `ub`.

        The error is within 1e-7 of the same integral of ``abs(func)``. It is estimated, and
        a `RuntimeWarning` says where that accuracy is not reached.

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
            The integral, which is infinite if the integrand does not fall off. With no
            `ub`, a cured share adds its probability times ``func(inf)``.

        See Also
        --------
        moment, laplace, layer : Powers, exponentials and payments, found more directly.

        Notes
        -----
        `func` is known only at the points that are tried, some 2,000 at first. A spike on a
        range with less than 1% of the probability can lie between them: give such a range as
        `lb` and `ub`. If `func` is 0 at every point, a finer search and a warning follow.
        Nothing is seen of `func` where the density is below about 1e-600.

        Examples
        --------
        >>> from skphase.distributions import PhaseType
        >>> law = PhaseType([1], [[-1]])
        >>> round(law.expect(lambda x: x**2), 6), round(law.expect(lb=9, conditional=True), 6)
        (2.0, 10.0)
        """
        func, lower, upper = check_integrand(func, lb, ub)
        estimate, log_mass = self._mean_within(func, lower, upper)
        if log_mass == -math.inf:
            if conditional:
                raise ValueError(
                    f"The law has no mass from lb={lb} to ub={ub}. Widen them."
                )
            return 0.0
        if not any(estimate):
            message = (
                "expect found func to be 0, or too small for floats, at every point that it "
                "tried. If it is more on a narrow or remote range, give that as lb and ub."
            )
            warn(RuntimeWarning(message))
        if not conditional:
            estimate = estimate.times(log_mass)
        warn_if_inaccurate(estimate, "expect")
        return estimate.value

    def _mean_within(
        self, func: Callable[[float], float], lower: float, upper: float
    ) -> tuple[Estimate, float]:
        """The mean of `func` given ``lower < x <= upper``, and that range's log probability."""
        low = max(lower - self._left_end, 0.0)
        high = max(upper - self._left_end, 0.0)
        density = self._density
        log_masses = [density.share.log + density.law._log_mass_between(low, high)]
        # A point at infinity lies above every lower end.
        points = [
            point
            for point in self._points
            if lower < point.x <= upper or point.x == upper == math.inf
        ]
        log_masses += [point.share.log for point in points]
        log_mass = float(np.logaddexp.reduce(log_masses))
        if log_mass == -math.inf:
            return Estimate(), log_mass
        terms = []
        for point in points:
            value = at_point(func, point.x)
            if math.isinf(value):
                return Estimate(value, math.inf), log_mass
            term = value * point.share.given(log_mass).probability
            terms.append(Estimate(term, abs(term)))
        function = pointwise(func, self._left_end, low, high)
        spread = density.law._expect(function, low, high, log_mass - density.share.log)
        return total([spread, *terms]), log_mass

    def entropy(self) -> float:
        """Differential entropy, ``-E[logpdf(X)]``.

        The error is within 1e-7 of the mean of ``abs(logpdf(X))``, or of 1 if that is more.
        It is estimated, and a `RuntimeWarning` says where that accuracy is not reached.

        Returns
        -------
        float
            The entropy in nats. A law with a point mass or a cured share has none, and
            raises a `ValueError`.

        Examples
        --------
        >>> from skphase.distributions import PhaseType
        >>> round(PhaseType([1], [[-1]]).entropy(), 6)
        1.0
        """
        if any(point.x == math.inf for point in self._points):
            raise ValueError(
                "A law with a cured share has no entropy. Use susceptible.entropy() of the "
                "CuredDistribution that holds that share."
            )
        if self._points:
            raise ValueError(
                f"A law with a point mass, as at {self._points[0].x}, has no entropy. Use "
                "that of its continuous part."
            )
        estimate = self._density.law._entropy()
        warn_if_inaccurate(estimate, "entropy", least_size=1.0)
        return estimate.value
