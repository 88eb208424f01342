"""A density that is cut off above, as that of the payments below a limit is."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._numerics.rings import log_one_minus
from skphase._utils.typing import Array
from skphase.distributions._base import Distribution
from skphase.distributions._expectation import Estimate, Function
from skphase.distributions._transformed import LEAST_AREA

# A difference below this share of its terms loses too many digits, and is integrated instead.
# Probabilities have more digits to lose than areas.
_LEAST_GAP = 1e-5
_LEAST_DIFFERENCE = 1e-3


class CutDensity(Distribution):
    """`law`, which has no points, given that its y is at most `top`."""

    law: Distribution
    top: float
    #: The log probabilities that `law` has up to the top, and beyond it.
    _log_mass: float
    _log_beyond: float

    def __init__(self, law: Distribution, top: float) -> None:
        self._set(
            law=law,
            top=top,
            _left_end=law._left_end,
            _log_mass=law._log_at(top, CDF),
            _log_beyond=law._log_at(top, SURVIVAL),
        )

    def _arguments(self) -> dict[str, Any]:
        return {"law": self.law, "top": self.top}

    @property
    def _top(self) -> float:
        return self.top

    @property
    def _log_scale(self) -> float:
        return min(self.law._log_scale, math.log(self.top))

    @property
    def _jumps(self) -> list[float]:
        return [*(y for y in self.law._jumps if y < self.top), self.top]

    def _log_up_to_top(self, y: Array) -> Array:
        """The log probability that `law` has between each `y` below the top, and the top."""
        log_sf = self.law._log_function(y, SURVIVAL)
        if self._log_beyond == -math.inf:
            return log_sf
        log_ratio = self._log_beyond - log_sf
        logs = log_sf + log_one_minus(log_ratio)
        cancels = log_ratio > -_LEAST_GAP
        if cancels.any():
            logs[cancels] = self.law._log_between(y[cancels], self.top - y[cancels])
        return logs

    def _log_values(self, y: Array, kind: int) -> Array:
        logs = np.full(len(y), 0.0 if kind == CDF else -np.inf)
        inside = y < self.top
        if not inside.any():
            return logs
        if kind == SURVIVAL:
            logs[inside] = self._log_up_to_top(y[inside]) - self._log_mass
        else:
            logs[inside] = self.law._log_function(y[inside], kind) - self._log_mass
        return logs if kind == DENSITY else np.minimum(logs, 0.0)

    def _log_density_at_zero(self) -> float:
        return self.law._log_at(0.0, DENSITY) - self._log_mass

    def _log_between(self, lower: Array, width: Array) -> Array:
        logs = np.full(len(lower), -np.inf)
        inside = lower < self.top
        if inside.any():
            within = np.minimum(width, self.top - lower)[inside]
            logs[inside] = self.law._log_between(lower[inside], within) - self._log_mass
        return logs

    def _solve(self, log_p: Array, kind: int) -> Array:
        """By the law's own quantiles, on the side where its probability is the smaller."""
        if kind == CDF:
            y = self.law._solve(self._log_mass + log_p, CDF)
        elif self._log_mass < self._log_beyond:
            y = self.law._solve(self._log_mass + log_one_minus(log_p), CDF)
        else:
            log_sf = np.logaddexp(self._log_beyond, self._log_mass + log_p)
            y = self.law._inverse_log_sf(log_sf)
        return np.minimum(y, self.top)

    def _draw(self, size: int, rng: Generator) -> Array:
        return self._draw_by_inversion(size, rng)

    def _area(self, start: Array, width: Array) -> Array:
        """By the law's own areas, less what lies beyond the top, unless that cancels."""
        areas = np.zeros(len(start))
        inside = np.flatnonzero((start < self.top) & (width > 0))
        if not len(inside):
            return areas
        start = start[inside]
        width = np.minimum(width[inside], self.top - start)
        whole = self.law._area(start, width)
        difference = whole - width * math.exp(self._log_beyond)
        accurate = difference > np.maximum(_LEAST_DIFFERENCE * whole, LEAST_AREA)
        areas[inside[accurate]] = difference[accurate] / math.exp(self._log_mass)
        areas[inside[~accurate]] = super()._area(start[~accurate], width[~accurate])
        return areas

    def _moment(self, order: float) -> float:
        if order == 1:
            return self._limited_mean(np.array([self.top])).item()
        return self._moment_from_survival(order)

    def _laplace(self, s: Array) -> Array:
        return self._laplace_across_jumps(s)

    def _expect(
        self, function: Function, low: float, high: float, log_divisor: float
    ) -> Estimate:
        if low >= self.top:
            return Estimate()
        high = min(high, self.top)
        return self.law._expect(function, low, high, log_divisor + self._log_mass)
