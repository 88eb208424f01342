"""Any law in other units, and any law's excess over a threshold.

Both work part by part. A point only moves, and each density is wrapped in a private class.
"""

import math
import sys
from typing import Any

import numpy as np
from numpy.random import Generator

from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._numerics.rings import log_one_minus
from skphase._utils.arguments import check_real
from skphase._utils.typing import Array
from skphase.distributions._base import Distribution
from skphase.distributions._expectation import Estimate, Function, total
from skphase.distributions._integrals import LogFunction
from skphase.distributions._parts import LawOfParts
from skphase.distributions._shares import Density, Part, Point, Share

# Two numbers up to this can be added within the floats.
_LARGEST_TERM = sys.float_info.max / 4
# An excess below this share of the threshold loses too many digits as a difference.
_LEAST_EXCESS = 1e-4
# An area below this is near the end of the floats, where it has lost digits.
LEAST_AREA = 1e-290


def check_law(law: Any) -> None:
    """Refuse an argument `law` that is not one of ours."""
    if not isinstance(law, Distribution):
        raise TypeError(f"law must be an skphase distribution; got {law!r}.")


class ScaledDistribution(LawOfParts):
    """The law of ``factor * X``, which ``factor * law`` gives.

    Parameters
    ----------
    law : Distribution
        The law of X.
    factor : float
        A positive number, such as an inflation index or a rate of exchange.

    See Also
    --------
    ExcessDistribution : The law of what lies above a threshold.

    Examples
    --------
    >>> from skphase.distributions import LogPhaseType
    >>> inflated = 1.1 * LogPhaseType([1], [[-3]], scale=2.0)
    >>> round(inflated.mean(), 9)
    3.3
    """

    law: Distribution
    factor: float

    def __init__(self, law: Distribution, factor: float) -> None:
        check_law(law)
        factor = check_real(factor, "factor", 0.0)
        self._set(law=law, factor=factor)
        parts: list[Part] = []
        for part in law._parts:
            if isinstance(part, Point):
                parts.append(part._replace(x=factor * part.x))
            else:
                parts.append(part._replace(law=ScaledDensity(part.law, factor)))
        self._set_parts(parts, factor * law._left_end)

    def _arguments(self) -> dict[str, Any]:
        return {"law": self.law, "factor": self.factor}

    def _times(self, factor: float) -> Distribution:
        return self.law._times(self.factor * factor)

    def _draw(self, size: int, rng: Generator) -> Array:
        # One seed gives the same draws in any units.
        return self.factor * self.law._draw(size, rng)


class ExcessDistribution(LawOfParts):
    """The law of ``X - threshold`` given ``X > threshold``, which ``law.excess`` gives.

    Parameters
    ----------
    law : Distribution
        The law of X.
    threshold : float
        A deductible, or an age that has been reached.

    See Also
    --------
    Distribution.mean_excess : The mean of this law, for many thresholds at once.
    ScaledDistribution : A law in other units.

    Examples
    --------
    >>> from skphase.distributions import LogPhaseType
    >>> round(LogPhaseType([1], [[-3]]).excess(10).mean(), 9)
    5.0
    """

    law: Distribution
    threshold: float

    def __init__(self, law: Distribution, threshold: float) -> None:
        check_law(law)
        threshold = check_real(threshold, "threshold")
        self._set(law=law, threshold=threshold)
        above: list[Part] = []
        for part in law._parts:
            if isinstance(part, Density):
                excess = ExcessDensity(part.law, threshold)
                share = part.share.times(Share.from_log(excess._log_mass))
                above.append(part._replace(share=share, law=excess))
            elif part.x > threshold:
                above.append(part._replace(x=part.x - threshold))
        log_mass = Share.total(part.share for part in above).log
        if log_mass == -math.inf or threshold >= law.support()[1]:
            raise ValueError(
                f"The law has no mass above {threshold!r}. Lower the threshold."
            )
        parts = [part._replace(share=part.share.given(log_mass)) for part in above]
        self._set_parts(parts, max(law._left_end - threshold, 0.0))

    def _arguments(self) -> dict[str, Any]:
        return {"law": self.law, "threshold": self.threshold}

    def _draw(self, size: int, rng: Generator) -> Array:
        return self._draw_by_inversion(size, rng)


class _TransformedDensity(Distribution):
    """A change of `law`, which has no points, that keeps its kind of tail."""

    law: Distribution

    @property
    def tail_index(self) -> float:
        return self.law.tail_index

    @property
    def _heavy(self) -> bool:
        return self.law._heavy


class ScaledDensity(_TransformedDensity):
    """`law` times `factor`. Each hook asks the law's own, in its units."""

    factor: float

    def __init__(self, law: Distribution, factor: float) -> None:
        self._set(law=law, factor=factor, _left_end=factor * law._left_end)

    def _arguments(self) -> dict[str, Any]:
        return {"law": self.law, "factor": self.factor}

    @property
    def _log_scale(self) -> float:
        return self.law._log_scale + math.log(self.factor)

    @property
    def _jumps(self) -> list[float]:
        return [self.factor * y for y in self.law._jumps]

    @property
    def _top(self) -> float:
        return self.factor * self.law._top

    def _unscaled(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(y / self.factor)

    def _unscaled_finite(self, y: Array) -> Array:
        return np.minimum(self._unscaled(y), _LARGEST_TERM)

    def _log_function(self, y: Array, kind: int) -> Array:
        logs = self.law._log_function(self._unscaled(y), kind)
        if kind == DENSITY:
            return np.asarray(logs - math.log(self.factor))
        return logs

    def _log_between(self, lower: Array, width: Array) -> Array:
        return self.law._log_between(self._unscaled(lower), self._unscaled(width))

    def _quantile(self, q: Array, kind: int) -> Array:
        return self.factor * self.law._quantile(q, kind)

    def _solve(self, log_p: Array, kind: int) -> Array:
        return self.factor * self.law._solve(log_p, kind)

    def _draw(self, size: int, rng: Generator) -> Array:
        return self.factor * self.law._draw(size, rng)

    def _moment(self, order: float) -> float:
        power = float(np.power(self.factor, order))
        moment = self.law._moment(order)
        if all(sys.float_info.min < term < math.inf for term in (power, moment)):
            return power * moment
        # One of the two is beyond the floats, though their product may not be.
        return super()._moment(order)

    def _log_moment(self, order: float) -> float:
        return order * math.log(self.factor) + self.law._log_moment(order)

    def _log_expectation(self, log_function: LogFunction) -> float:
        log_factor = math.log(self.factor)
        return self.law._log_expectation(lambda log_y: log_function(log_y + log_factor))

    def _expect(
        self, function: Function, low: float, high: float, log_divisor: float
    ) -> Estimate:
        scaled = function.after(factor=self.factor)
        return self.law._expect(
            scaled, low / self.factor, high / self.factor, log_divisor
        )

    def _entropy(self) -> Estimate:
        return total([self.law._entropy(), Estimate(math.log(self.factor))])

    def _area(self, start: Array, width: Array) -> Array:
        areas = self.law._area(
            self._unscaled_finite(start), self._unscaled_finite(width)
        )
        return self.factor * areas

    def _log_stop_loss(self, y: Array) -> Array:
        return math.log(self.factor) + self.law._log_stop_loss(self._unscaled_finite(y))

    def _laplace(self, s: Array) -> Array:
        return self.law._laplace(self.factor * s)


class ExcessDensity(_TransformedDensity):
    """The excess of `law` over `threshold`."""

    threshold: float
    #: The threshold as a y of `law`; 0 if it lies below the support.
    _start: float
    #: The log probability of exceeding it.
    _log_mass: float

    def __init__(self, law: Distribution, threshold: float) -> None:
        start = max(threshold - law._left_end, 0.0)
        self._set(
            law=law,
            threshold=threshold,
            _start=start,
            _log_mass=law._log_at(start, SURVIVAL),
            _left_end=max(law._left_end - threshold, 0.0),
        )

    def _arguments(self) -> dict[str, Any]:
        return {"law": self.law, "threshold": self.threshold}

    @property
    def _log_scale(self) -> float:
        return math.log(self._start) if self._start else self.law._log_scale

    @property
    def _jumps(self) -> list[float]:
        return [y - self._start for y in self.law._jumps if y > self._start]

    @property
    def _top(self) -> float:
        return self.law._top - self._start

    def _log_values(self, y: Array, kind: int) -> Array:
        if kind == CDF and self._start:
            starts = np.full(len(y), self._start)
            return self.law._log_between(starts, y) - self._log_mass
        logs = self.law._log_function(self._start + y, kind) - self._log_mass
        return logs if kind == DENSITY else np.minimum(logs, 0.0)

    def _log_density_at_zero(self) -> float:
        # The law's density may jump at the threshold.
        just_above = math.nextafter(self._start, math.inf) if self._start else 0.0
        return self.law._log_at(just_above, DENSITY) - self._log_mass

    def _log_between(self, lower: Array, width: Array) -> Array:
        return self.law._log_between(self._start + lower, width) - self._log_mass

    def _solve(self, log_p: Array, kind: int) -> Array:
        """By the law's own quantiles, unless subtracting the threshold would cancel."""
        log_sf = log_p if kind == SURVIVAL else log_one_minus(log_p)
        y = self.law._inverse_log_sf(self._log_mass + log_sf) - self._start
        cancels = ~(y > _LEAST_EXCESS * self._start)
        if cancels.any():
            y[cancels] = super()._solve(log_p[cancels], kind)
        return y

    def _draw(self, size: int, rng: Generator) -> Array:
        return self._draw_by_inversion(size, rng)

    def _moment(self, order: float) -> float:
        if order == 1:
            log_premium = self.law._log_stop_losses(np.array([self._start])).item()
            return math.exp(log_premium - self._log_mass)
        return self._moment_from_survival(order)

    def _laplace(self, s: Array) -> Array:
        return self._laplace_across_jumps(s)

    def _area(self, start: Array, width: Array) -> Array:
        """By the law's own areas, unless they underflow."""
        areas = self.law._area(self._start + start, width)
        underflows = areas < LEAST_AREA
        areas[~underflows] = np.exp(np.log(areas[~underflows]) - self._log_mass)
        areas[underflows] = super()._area(start[underflows], width[underflows])
        return areas

    def _expect(
        self, function: Function, low: float, high: float, log_divisor: float
    ) -> Estimate:
        # Beyond a jump the law's own coordinates are finer; before it, they would cancel.
        first_jump = min([high, *self._jumps])
        terms = [super()._expect(function, low, first_jump, log_divisor)]
        if first_jump < high:
            if low <= first_jump:  # that jump as the law has it, free of rounding
                start = self.law._jumps[-len(self._jumps)]
            else:
                start = self._start + low
            shifted = function.after(shift=-self._start)
            end = self._start + high
            terms.append(
                self.law._expect(shifted, start, end, log_divisor + self._log_mass)
            )
        return total(terms)


Distribution._scaled_type = ScaledDistribution
Distribution._excess_type = ExcessDistribution
