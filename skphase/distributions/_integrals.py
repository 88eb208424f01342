"""The integrals behind a law's moments, transforms and premiums, by quadrature.

They are hooks: a law overrides those that it knows in closed form. All are in y, the distance
from the left end, and are summed in logs. The density is smooth on each *piece* between two
jumps. An *area* is an integral of the survival function. Each integral is first looked for in a
window of a log or logit variable, which `log_integrals` then moves to where the mass is.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._numerics.quadrature import log_integrals
from skphase._utils.typing import Array
from skphase.distributions._expectation import (
    Estimate,
    Function,
    expectation,
    information,
)
from skphase.distributions._log_functions import LOG_RANGE, LogFunctions

#: Maps log y to the log of a positive function of y.
LogFunction = Callable[[Array], Array]

# The windows below are in logs. They were chosen so that what lies outside is negligible, or
# falls as an exponential.
# The window of a piece starts this far below a typical y.
_PIECE_BELOW = 60
# That of the unbounded piece first ends this far above it.
_PIECE_ABOVE = 40
# A bounded range is followed up to this logit of its width.
_LAST_LOGIT = 30.0
# The window of an area starts this far below a typical y.
_AREA_BELOW = 36
# The window of a stop-loss premium starts this far below the retention.
_STOP_LOSS_BELOW = 45
# It first ends this far above the retention.
_STOP_LOSS_ABOVE = 20
# The window of a Laplace transform, in the log of |s y|, starts here.
_LAPLACE_FIRST = -40.0
# Where it ends, for a falling exponential (with the cdf) and for a rising one.
_LAPLACE_LAST = {CDF: 8.0, SURVIVAL: 100.0}
#: A factor of exp(-s y) with an s y beyond this is below the smallest float.
NEGLIGIBLE_EXPONENT = 800.0


def log_exponential(s: float) -> LogFunction:
    """The function ``exp(-s y)``, as a `LogFunction`."""
    return lambda log_y: -s * np.exp(log_y)


class Integrals(LogFunctions):
    """The integrals of a law that is one density."""

    #: Above this share of the mean, a stop-loss premium is the mean less the limited mean.
    _least_difference = 1e-3

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite; inf if all exist."""
        return math.inf

    @property
    def _heavy(self) -> bool:
        """Whether the tail is heavier than every exponential one."""
        return self.tail_index < math.inf

    def _pieces(self) -> list[tuple[float, float]]:
        """The ends of each piece."""
        return list(pairwise([0.0, *self._jumps, math.inf]))

    def _log_piece(
        self, log_function: LogFunction, low: float, high: float, kind: int
    ) -> float:
        """Log of the integral of a function times one `kind` of value, over one piece.

        The variable z is the log distance from `low`, bent into a logit by a finite `high`.
        """
        log_low = math.log(low) if low else -math.inf
        log_width = math.log(high - low)

        def integrand(z: Array, _: Array) -> Array:
            bend = np.logaddexp(0.0, z - log_width)
            log_y = np.logaddexp(log_low, z - bend)
            logs = self._log_function(np.exp(log_y), kind)
            logs[logs == np.inf] = -np.inf  # y was rounded onto a pole at the jump
            return log_function(log_y) + z - 2 * bend + logs

        first = np.array([min(self._log_scale, log_width) - _PIECE_BELOW])
        if high < math.inf:
            last = np.array(log_width + _LAST_LOGIT)
            return log_integrals(integrand, first, last).item()
        last = np.array(max(self._log_scale, log_low) + _PIECE_ABOVE)
        return log_integrals(integrand, first, last, LOG_RANGE).item()

    def _log_integral(self, log_function: LogFunction, kind: int) -> float:
        """The sum of `_log_piece` over all pieces."""
        logs = [
            self._log_piece(log_function, low, high, kind)
            for low, high in self._pieces()
            if low < self._top or kind == CDF
        ]
        return float(np.logaddexp.reduce(logs))

    def _log_expectation(self, log_function: LogFunction) -> float:
        """Log of the mean of a positive function, to which infinite values add nothing."""
        return self._log_integral(log_function, DENSITY)

    def _moment(self, order: float) -> float:
        """The mean of ``y**order``, for a positive order below the tail index."""
        return float(np.exp(self._log_moment(order)))

    def _log_moment(self, order: float) -> float:
        """The log of `_moment`, for one that may be beyond the floats."""
        return self._log_expectation(lambda log_y: order * log_y)

    def _moment_from_survival(self, order: float) -> float:
        """`_moment` by partial integration: the survival function is the smoother one."""
        log_integral = self._log_integral(lambda log_y: (order - 1) * log_y, SURVIVAL)
        return order * float(np.exp(log_integral))

    def _raw_moment(self, order: float) -> float:
        """The mean of ``y**order``; inf if it does not exist."""
        if order == 0:
            return 1.0
        if order >= self.tail_index:
            return math.inf
        with np.errstate(over="ignore"):
            return self._moment(order)

    def _log_smooth_area(self, start: Array, width: Array) -> Array:
        """Log of the area over each `width` from `start`, which lies within one piece."""
        log_width = np.log(width)

        def integrand(logit: Array, rows: Array) -> Array:
            log_distance = log_width[rows, None] - np.logaddexp(0.0, -logit)
            y = start[rows, None] + np.exp(log_distance)
            log_sf = self._log_function(y, SURVIVAL)
            return log_sf + log_distance - np.logaddexp(0.0, logit)

        first = np.minimum(self._log_scale - log_width, 0.0) - _AREA_BELOW
        return log_integrals(integrand, first, np.array(_LAST_LOGIT))

    def _area(self, start: Array, width: Array) -> Array:
        """The area over each finite `width` from `start`."""
        areas = np.zeros(len(start))
        for low, high in self._pieces():
            first = np.maximum(start, low)
            overlap = np.minimum(width - (first - start), high - first)
            inside = (overlap > 0) & (low < self._top)
            if inside.any():
                logs = self._log_smooth_area(first[inside], overlap[inside])
                areas[inside] += np.exp(logs)
        return areas

    def _layer(self, y: Array, width: Array) -> Array:
        """`_area` from any `y`, also a negative one. Of an infinite `width` it is not asked."""
        below_support = np.minimum(np.maximum(-y, 0.0), width)
        areas = np.array(below_support)
        inside = (below_support < width) & (width < np.inf) & (y < np.inf)
        areas[inside] += self._area(
            np.maximum(y[inside], 0.0), width[inside] - below_support[inside]
        )
        return areas

    def _limited_mean(self, y: Array) -> Array:
        """The area from 0 to each positive, finite `y`."""
        return self._area(np.zeros(len(y)), y)

    def _log_stop_loss(self, y: Array) -> Array:
        """Log of the area from each positive, finite `y` on, if the mean is finite."""
        if self._top < math.inf:
            with np.errstate(divide="ignore"):
                return np.log(self._area(y, np.maximum(self._top - y, 0.0)))
        mean = self._moment(1.0)
        difference = mean - self._limited_mean(y)
        # The difference serves slowly falling tails, which quadrature cannot finish.
        accurate = difference > self._least_difference * mean
        logs = np.empty(len(y))
        logs[accurate] = np.log(difference[accurate])
        start = y[~accurate]

        def integrand(log_distance: Array, rows: Array) -> Array:
            beyond = start[rows, None] + np.exp(log_distance)
            return self._log_function(beyond, SURVIVAL) + log_distance

        first = np.log(start) - _STOP_LOSS_BELOW
        last = np.minimum(np.log(start) + _STOP_LOSS_ABOVE, LOG_RANGE)
        logs[~accurate] = log_integrals(integrand, first, last, LOG_RANGE)
        return logs

    def _log_stop_losses(self, y: Array) -> Array:
        """`_log_stop_loss` for any law and any `y`, of any shape."""
        mean = self._raw_moment(1.0)
        if mean == math.inf:
            return np.where(np.isnan(y), np.nan, np.inf)
        with np.errstate(divide="ignore"):  # the law may be one point
            logs = np.where(y == np.inf, -np.inf, np.log(mean - np.minimum(y, 0.0)))
        inside = (y > 0) & (y < np.inf)
        if inside.any():
            logs[inside] = self._log_stop_loss(y[inside])
        return logs

    def _laplace(self, s: Array) -> Array:
        """The mean of ``exp(-s y)`` at finite, non-zero `s`, by partial integration."""
        values = np.empty(len(s))
        values[s > 0] = self._exponential_integral(s[s > 0], CDF)
        values[s < 0] = self._exponential_integral(-s[s < 0], SURVIVAL) + 1
        return values

    def _laplace_across_jumps(self, s: Array) -> Array:
        """`_laplace` piece by piece, wherever a jump of the density plays a part."""
        values = np.empty(len(s))
        first_jump = min(self._jumps, default=math.inf)
        smooth = (s * first_jump >= NEGLIGIBLE_EXPONENT) | (first_jump == math.inf)
        values[smooth] = Integrals._laplace(self, s[smooth])
        for i in np.flatnonzero(~smooth):
            kind = CDF if s[i] > 0 else SURVIVAL
            area = abs(s[i]) * np.exp(self._log_integral(log_exponential(s[i]), kind))
            values[i] = area if kind == CDF else 1 + area
        return values

    def _exponential_integral(self, rate: Array, kind: int) -> Array:
        """The integral of ``rate exp(-rate y) cdf(y)``, or of ``rate exp(rate y) sf(y)``."""
        log_unit = -np.log(rate)
        sign = -1 if kind == CDF else 1

        def integrand(z: Array, rows: Array) -> Array:
            y = np.exp(z + log_unit[rows, None])
            return self._log_function(y, kind) + z + sign * np.exp(z)

        last = np.full(len(rate), _LAPLACE_LAST[kind])
        return np.exp(log_integrals(integrand, np.array(_LAPLACE_FIRST), last))

    def _expect(
        self, function: Function, low: float, high: float, log_divisor: float
    ) -> Estimate:
        """The integral of `function` times the density of y, over ``exp(log_divisor)``."""
        high = min(high, self._top)
        jumps = [y for y in self._jumps if low < y < high]
        return expectation(self, function, [low, *jumps, high], log_divisor)

    def _entropy(self) -> Estimate:
        return expectation(self, information(self), [0.0, *self._jumps, math.inf], 0.0)
