"""A law whose log quantile is a spline. `skphase._numerics.quantile_curves` has the terms."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.special import exprel

from skphase._data.columns import as_floats
from skphase._numerics.kernel import DENSITY, SURVIVAL
from skphase._numerics.quantile_curves import (
    Segments,
    log_cdf,
    log_density,
    rises,
    segments_of,
)
from skphase._numerics.rings import log_one_minus
from skphase._utils.arguments import check_real
from skphase._utils.typing import Array
from skphase.distributions._base import Distribution
from skphase.distributions._docstrings import with_shared_text
from skphase.distributions._immutable import frozen
from skphase.distributions._integrals import log_exponential
from skphase.distributions._log_functions import LOG_MAX, LOG_RANGE
from skphase.distributions._panels import areas_by_panels

# The range of the knots. Below it the survival function is 1 to the last digit, and above it
# less than 1e-64.
_LEAST_KNOT = -36.0
_MOST_KNOT = 5.0
#: The largest size of a log slope. Within it, every product of the formulas is a float.
MOST_LOG_SLOPE = 100.0
# Across a panel, the cumulative hazard grows by at most this much,
_PANEL_HAZARD = 2.0
# and neither its log nor the log slope moves by more than this.
_PANEL_STEP = 0.75
# The panels start at most this far in log y below the first knot: what lies below is lost in
# rounding.
_PANELS_BELOW = 40.0
# Up to this order, a power of y is smooth enough for the rule on each panel.
_MOST_PANEL_ORDER = 6


def _checked(knots: ArrayLike, log_slopes: ArrayLike) -> tuple[Array, Array]:
    places = as_floats(knots, "knots")
    is_list = places.ndim == 1 and len(places) > 0
    in_range = (places >= _LEAST_KNOT) & (places <= _MOST_KNOT)
    if not (is_list and in_range.all() and (np.diff(places) > 0).all()):
        raise ValueError(
            f"knots must be a list of increasing numbers from {_LEAST_KNOT:g} to "
            f"{_MOST_KNOT:g}; got {knots!r}."
        )
    logs = as_floats(log_slopes, "log_slopes")
    if logs.shape != places.shape or not (np.abs(logs) <= MOST_LOG_SLOPE).all():
        raise ValueError(
            f"log_slopes must hold one number from {-MOST_LOG_SLOPE:g} to "
            f"{MOST_LOG_SLOPE:g} for each of the {len(places)} knots; got {log_slopes!r}."
        )
    return frozen(places), frozen(logs)


@with_shared_text
class SplineDistribution(Distribution):
    """A flexible law that `skphase.bootstrap` draws for the automatic fit.

    It is given by its log quantile ``v = log(x - loc)``, as a curve over the log cumulative
    hazard ``s = log(-log(sf(x)))``. The log of the slope ``dv/ds`` is linear between the
    knots. Below the first knot the law is Weibull's, and beyond the last it is Pareto's. It
    is not phase-type.

    Parameters
    ----------
    knots : array-like of shape (n_knots,)
        Increasing values of s, from -36 to 5.
    log_slopes : array-like of shape (n_knots,)
        The log of ``dv/ds`` at each knot. For a Weibull law it is minus the log of the shape.
    first_log_quantile : float
        The value of v at the first knot.
    {loc}

    See Also
    --------
    skphase.bootstrap : Draws such laws from a posterior.

    Examples
    --------
    An exponential law, up to a cumulative hazard of ``exp(2)``:

    >>> from skphase.distributions import SplineDistribution
    >>> law = SplineDistribution([0, 2], [0, 0], 0)
    >>> round(float(law.logsf(3)), 9), round(law.tail_index, 2)
    (-3.0, 7.39)
    """

    knots: Array
    log_slopes: Array
    first_log_quantile: float
    loc: float

    def __init__(
        self,
        knots: ArrayLike,
        log_slopes: ArrayLike,
        first_log_quantile: float,
        loc: float = 0.0,
    ) -> None:
        knots, log_slopes = _checked(knots, log_slopes)
        first = check_real(first_log_quantile, "first_log_quantile")
        loc = check_real(loc, "loc")
        self._set(knots=knots, log_slopes=log_slopes, first_log_quantile=first)
        self._set(loc=loc, _left_end=loc)

    def _arguments(self) -> dict[str, Any]:
        return {
            "knots": self.knots,
            "log_slopes": self.log_slopes,
            "first_log_quantile": self.first_log_quantile,
            "loc": self.loc,
        }

    @cached_property
    def _log_quantiles(self) -> Array:
        """The v of each knot."""
        above_first = rises(self.knots, self.log_slopes[None])[0]
        return np.asarray(self.first_log_quantile + above_first)

    @cached_property
    def _segments(self) -> Segments:
        return segments_of(self.knots, self._log_quantiles[None], self.log_slopes[None])

    def _log_quantile(self, s: Array) -> Array:
        return self._segments.take(self.knots.searchsorted(s)).log_quantile(s)

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite."""
        return math.exp(self.knots[-1] - self.log_slopes[-1])

    @cached_property
    def _log_scale(self) -> float:
        return float(np.clip(self._log_quantile(np.zeros(1))[0], -LOG_RANGE, LOG_RANGE))

    @property
    def _jumps(self) -> list[float]:
        # Only the density's derivative jumps, but quadrature must stop there too.
        within_floats = np.abs(self._log_quantiles) < LOG_RANGE
        return list(np.unique(np.exp(self._log_quantiles[within_floats])).tolist())

    def _log_values(self, y: Array, kind: int) -> Array:
        v = np.log(y)
        segments = self._segments.take(self._log_quantiles.searchsorted(v))
        s, log_slope = segments.invert(v)
        if kind == DENSITY:
            return log_density(v, s, log_slope)
        return -np.exp(s) if kind == SURVIVAL else log_cdf(s)

    def _solve(self, log_p: Array, kind: int) -> Array:
        log_sf = log_p if kind == SURVIVAL else log_one_minus(log_p)
        # A tiny cdf is the cumulative hazard itself, and has no complement in floats.
        s = np.where(log_sf < 0, np.log(-log_sf), log_p)
        return np.exp(self._log_quantile(s))

    def _draw(self, size: int, rng: Generator) -> Array:
        return self._draw_by_inversion(size, rng)

    def _times(self, factor: float) -> Distribution:
        first = self.first_log_quantile + math.log(factor)
        return SplineDistribution(self.knots, self.log_slopes, first, factor * self.loc)

    # Integrals are sums over panels up to the last knot, and closed forms beyond it.

    @cached_property
    def _panel_ends(self) -> Array:
        """The ascending y, from 0 to the last knot or else to the largest float."""
        s = np.append(_LEAST_KNOT - 1, self.knots)
        log_slopes = np.append(self.log_slopes[0], self.log_slopes)
        steps = np.maximum(np.diff(s), np.abs(np.diff(log_slopes)))
        n_panels = np.maximum(steps / _PANEL_STEP, np.diff(np.exp(s)) / _PANEL_HAZARD)
        totals = np.append(0.0, np.cumsum(np.ceil(n_panels)))
        v = self._log_quantile(np.interp(np.arange(totals[-1] + 1), totals, s))

        last = min(max(v[-1], -LOG_MAX), LOG_MAX)
        first = max(v[0], min(self.first_log_quantile, last) - _PANELS_BELOW, -LOG_MAX)
        v = np.union1d(np.clip(v, first, last), np.arange(first, last))
        return np.append(0.0, np.exp(v))

    def _survival(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.exp(self._log_values(y, SURVIVAL))

    def _pareto_area(self, start: Array, width: Array) -> Array:
        """`_area` from a `start` at or beyond the last knot."""
        log_growth = np.logaddexp(0.0, np.log(width) - np.log(start))
        exponent = (1 - self.tail_index) * log_growth
        # Written in logs, since the growth can pass the floats where the area does not.
        log_mean_power = np.maximum(exponent, 0.0) + np.log(exprel(-np.abs(exponent)))
        log_first = np.log(start) + self._log_values(start, SURVIVAL)
        return np.exp(log_first + log_mean_power) * log_growth

    def _area(self, start: Array, width: Array) -> Array:
        areas = areas_by_panels(self._survival, self._panel_ends, start, width)
        first = np.maximum(start, self._panel_ends[-1])
        rest = width - (first - start)
        beyond = rest > 0
        with np.errstate(all="ignore"):
            areas[beyond] += self._pareto_area(first[beyond], rest[beyond])
        return areas

    def _log_stop_loss(self, y: Array) -> Array:
        first = np.maximum(y, self._panel_ends[-1])
        areas = areas_by_panels(self._survival, self._panel_ends, y, first - y)
        with np.errstate(all="ignore"):
            log_pareto = np.log(first) + self._log_values(first, SURVIVAL)
            log_pareto -= math.log(self.tail_index - 1)
            return np.asarray(np.logaddexp(np.log(areas), log_pareto))

    def _laplace(self, s: Array) -> Array:
        logs = [self._log_expectation(log_exponential(rate)) for rate in s.tolist()]
        return np.exp(logs)

    def _moment(self, order: float) -> float:
        if not 1 <= order <= _MOST_PANEL_ORDER:
            return super()._moment(order)

        def integrand(y: Array) -> Array:
            return np.exp((order - 1) * np.log(y) + self._log_values(y, SURVIVAL))

        last = self._panel_ends[-1:]
        with np.errstate(all="ignore"):
            panels = areas_by_panels(integrand, self._panel_ends, np.zeros(1), last)
            pareto = last * integrand(last) / (self.tail_index - order)
        return order * float(panels[0] + pareto[0])
