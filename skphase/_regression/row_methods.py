"""The methods of a law, for many rows that each have their own law and their own argument.

Each method has the name and the meaning of the public one of a `Distribution`. It takes the
`predictors` (K, n) and checked arguments (n,), and gives (n,). Like a single law it deals with
the left end, the cured share and the values outside the support, and leaves the rest to the
hooks of the effect's `ConditionalLaws`. Callers silence NumPy's warnings.
"""

import math

import numpy as np
from numpy.random import Generator

from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._numerics.rings import log_one_minus
from skphase._regression.conditional import ConditionalLaws
from skphase._regression.layer_moments import moments_of_excess
from skphase._utils.typing import Array

# The next four are a single law's, so that both change their ways in the same places.
# The hazard at infinity is read here.
_FARTHEST = 1e300
# Below this log survival, its difference from the log density has lost six digits.
_HAZARD_CANCELS = -1e6
# The relative step of the central difference that is then taken.
_DIFFERENCE_STEP = 1e-5
# Below this log survival, a ratio to it has too few digits, and the excess is exponential.
_EXCESS_CANCELS = -1e7
# Within this of the tail index, much of a moment comes from values beyond the floats.
_LEAST_ORDER_TO_SPARE = 0.1


class RowMethods:
    """The methods of the laws that `laws` describes."""

    def __init__(self, laws: ConditionalLaws) -> None:
        self._laws = laws
        self._left_end = laws.baseline._left_end
        self._cured = laws.mass_at_infinity

    def _log_function(self, predictors: Array, y: Array, kind: int) -> Array:
        logs = self._laws.continuous_logs(y, kind, predictors)
        if not self._cured:
            return logs
        if kind != SURVIVAL:
            return math.log1p(-self._cured) + logs
        # Of the two forms, each keeps its digits where the other loses them.
        log_cdf = math.log1p(-self._cured) + log_one_minus(logs)
        summed = np.logaddexp(math.log(self._cured), math.log1p(-self._cured) + logs)
        return np.where(log_cdf < summed, log_one_minus(log_cdf), summed)

    def logpdf(self, predictors: Array, x: Array) -> Array:
        """The log density."""
        return self._log_function(predictors, x - self._left_end, DENSITY)

    def pmf(self, predictors: Array, x: Array) -> Array:
        """The probability of exactly `x`, which only the cured have."""
        return np.select([x == np.inf, np.isnan(x)], [self._cured, np.nan], 0.0)

    def logsf(self, predictors: Array, x: Array) -> Array:
        """The log survival function."""
        return self._log_function(predictors, x - self._left_end, SURVIVAL)

    def logcdf(self, predictors: Array, x: Array) -> Array:
        """The log distribution function."""
        return self._log_function(predictors, x - self._left_end, CDF)

    def hazard(self, predictors: Array, x: Array) -> Array:
        """The density over the survival function, or far out the slope of the latter's log."""
        y = np.minimum(x - self._left_end, _FARTHEST)
        log_sf = self._log_function(predictors, y, SURVIVAL)
        rate = np.exp(self._log_function(predictors, y, DENSITY) - log_sf)
        far = log_sf < _HAZARD_CANCELS
        if far.any():
            step = _DIFFERENCE_STEP * y[far]
            before = self._log_function(predictors[:, far], y[far] - step, SURVIVAL)
            after = self._log_function(predictors[:, far], y[far] + step, SURVIVAL)
            slope = (before - after) / (2 * step)
            rate[far] = np.where(after == -np.inf, np.inf, slope)
        return rate

    def ppf(self, predictors: Array, q: Array) -> Array:
        """The inverse of the distribution function."""
        return self._left_end + self._laws.quantiles(q, predictors, CDF)

    def isf(self, predictors: Array, q: Array) -> Array:
        """The inverse of the survival function."""
        return self._left_end + self._laws.quantiles(q, predictors, SURVIVAL)

    def tail_index(self, predictors: Array) -> Array:
        """The order from which moments are infinite."""
        if self._cured:
            return np.zeros(predictors.shape[1])
        return self._laws.continuous_tail_indices(predictors)

    def mean(self, predictors: Array) -> Array:
        """The mean."""
        return self._left_end + self._laws.means(predictors)

    def std(self, predictors: Array) -> Array:
        """The standard deviation, by way of logs, since its square may be no float."""
        log_first = self._laws.log_moments(1.0, predictors)
        log_second = self._laws.log_moments(2.0, predictors)
        log_variance = log_second + log_one_minus(2 * log_first - log_second)
        return np.where(log_second == np.inf, np.inf, np.exp(log_variance / 2))

    def standardised_moment(self, predictors: Array, order: int) -> Array:
        """The central moment, over that power of the standard deviation."""
        logs = [self._laws.log_moments(float(k), predictors) for k in range(order + 1)]
        # In units of the root of the second moment, the lower ones are at most 1.
        raw = [np.exp(log - k * logs[2] / 2) for k, log in enumerate(logs)]
        central = sum(
            math.comb(order, k) * raw[k] * (-raw[1]) ** (order - k)
            for k in range(order + 1)
        )
        standardised = central / (1 - raw[1] ** 2) ** (order / 2)
        return np.where(logs[order] == np.inf, np.inf, standardised)

    def has_moment(self, order: float) -> bool:
        """Whether `moment` serves this `order`. Unless the left end is 0, it must be whole."""
        return order.is_integer() or self._left_end == 0

    def moment(self, predictors: Array, order: float) -> Array:
        """A raw moment."""
        highest = np.exp(self._laws.log_moments(order, predictors))
        if self._left_end == 0:
            return highest
        whole = int(order)
        total = highest.copy()
        for k in range(whole):
            factor = math.comb(whole, k) * self._left_end ** (whole - k)
            total += factor * np.exp(self._laws.log_moments(float(k), predictors))
        return np.where(highest == np.inf, np.inf, total)

    def _log_stop_losses(self, predictors: Array, y: Array) -> Array:
        logs = np.where(self.tail_index(predictors) > 1, -np.inf, np.inf)
        inside = (logs < 0) & (y > 0) & (y < np.inf)
        if inside.any():
            logs[inside] = self._laws.continuous_log_stop_losses(
                y[inside], predictors[:, inside]
            )
        outside = (y <= 0) | (y == np.inf)
        if outside.any():
            means = self._laws.means(predictors[:, outside])
            premiums = np.maximum(means - y[outside], 0.0)
            logs[outside] = np.where(means == np.inf, np.inf, np.log(premiums))
        return np.where(np.isnan(y), np.nan, logs)

    def stop_loss(self, predictors: Array, retention: Array) -> Array:
        """The mean of what lies above the `retention`."""
        return np.exp(self._log_stop_losses(predictors, retention - self._left_end))

    def _layer(self, predictors: Array, y: Array, width: Array) -> Array:
        """The integral of the survival function over each `width` from any `y`."""
        values = np.minimum(np.maximum(-y, 0.0), width)  # the part below the support
        inside = (values < width) & (width < np.inf) & (y < np.inf)
        if inside.any():
            start = np.maximum(y[inside], 0.0)
            rest = width[inside] - values[inside]
            areas = self._laws.continuous_areas(start, rest, predictors[:, inside])
            values[inside] += self._cured * rest + (1 - self._cured) * areas
        unlimited = width == np.inf
        if unlimited.any():
            logs = self._log_stop_losses(predictors[:, unlimited], y[unlimited])
            values[unlimited] = np.exp(logs)
        return values

    def layer(self, predictors: Array, attachment: Array, limit: Array) -> Array:
        """The mean payment of `limit` in excess of `attachment`."""
        return self._layer(predictors, attachment - self._left_end, limit)

    def layer_moment(
        self, predictors: Array, attachment: Array, limit: Array, order: float
    ) -> Array:
        """A moment of what `layer` is the mean of; NaN where it takes the single law."""
        sure = np.clip(self._left_end - attachment, 0.0, limit)
        start = np.maximum(attachment - self._left_end, 0.0)
        width = limit - sure
        to_spare = np.where(width < np.inf, np.inf, self.tail_index(predictors) - order)
        added = np.select([width == 0, to_spare <= 0], [0.0, np.inf], np.nan)

        log_reached = self._log_function(predictors, start, SURVIVAL)
        mean = self._layer(predictors, start, width) / np.exp(log_reached)
        is_regular = (to_spare > _LEAST_ORDER_TO_SPARE) & (mean > 0) & (mean < np.inf)
        is_regular &= (width == np.inf) | ((limit / mean) ** order < np.inf)
        regular = np.flatnonzero(is_regular)

        def log_sf(excess: Array, rows: Array) -> Array:
            own = np.broadcast_to(regular[rows], excess.shape).ravel()
            y = start[own] + excess.ravel()
            logs = self._log_function(predictors[:, own], y, SURVIVAL)
            return (logs - log_reached[own]).reshape(excess.shape)

        if len(regular) > 0:
            added[regular] = np.exp(log_reached[regular]) * moments_of_excess(
                log_sf, sure[regular], width[regular], mean[regular], order
            )
        return np.asarray(sure**order + added)

    def limited_mean(self, predictors: Array, limit: Array) -> Array:
        """The mean of the value, capped at `limit`."""
        y = limit - self._left_end
        areas = self._layer(predictors, np.zeros(len(y)), np.maximum(y, 0.0))
        return np.where(y > 0, self._left_end + areas, limit)

    def mean_excess(self, predictors: Array, threshold: Array) -> Array:
        """The mean of what lies above the `threshold`, given that something does."""
        y = threshold - self._left_end
        tail_index = self.tail_index(predictors)
        log_sf = self._log_function(predictors, y, SURVIVAL)
        far = log_sf < _EXCESS_CANCELS
        log_premium = self._log_stop_losses(predictors, np.where(far, 0.0, y))
        excess = np.exp(log_premium - np.where(far, 0.0, log_sf))
        exponential = far & (tail_index > 1)
        if exponential.any():
            rate = self.hazard(predictors[:, exponential], threshold[exponential])
            excess[exponential] = 1 / rate
        # Under a power tail it grows without bound.
        excess[(y == np.inf) & (tail_index < np.inf)] = np.inf
        return excess

    def expected_shortfall(self, predictors: Array, q: Array) -> Array:
        """The mean of the values above the `q` quantile."""
        quantile = self.ppf(predictors, q)
        return quantile + self.mean_excess(predictors, quantile)

    def draws(self, predictors: Array, rng: Generator) -> Array:
        """One draw for each row."""
        return self._left_end + self._laws.draws(predictors, rng)
