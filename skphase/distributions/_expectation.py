"""The mean of a function that may be signed, rough or unbounded, with its error.

The range is cut where the density jumps. Each piece is integrated in ``t``, the log of the
distance from its start, in which a pole and a power tail are both exponentials. So what lies
beyond the reach of floats can be extrapolated. A piece is split into *panels*, each with
its own quadrature rule. The *weight* is the density of t, given that the value is in the piece.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skphase._numerics.kernel import DENSITY, SURVIVAL
from skphase._numerics.quadrature import adaptive_integrals
from skphase._numerics.rings import log_one_minus
from skphase._utils.typing import Array
from skphase._utils.warnings import warn
from skphase.distributions._log_functions import LOG_RANGE, LogFunctions

# The promised error, as a share of the mean of the function's absolute value.
ACCURACY = 1e-7
# What the quadrature aims at, which leaves room for the other errors.
_AIM = 1e-9
# Times the largest float, a weight with this log is still negligible.
_LOG_NOTHING = -1400.0
# In logs, this far below a number a distance from it is lost in rounding.
_LOG_ROUNDING = 45.0
# Panels start at these cumulative hazards, so that no mass can hide in one. Each holds at
# most 2% of the probability, and up to a survival of 1e-13 at most 40% of what is left.
_HAZARDS = np.concatenate(
    [
        [1e-16, 1e-12, 1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 3e-3, 1e-2],
        -np.log1p(-np.arange(1, 48) / 50),
        np.arange(3.0, 30.0, 0.5),
        np.geomspace(30.0, -_LOG_NOTHING, 16),
    ]
)
# Between these cumulative hazards, an infinite value of the function is not an overflow.
_BULK = (_HAZARDS >= 1e-5) & (_HAZARDS <= 12)
# Beyond the quantiles on each side, panels double in width.
_DOUBLINGS = 2.0 ** np.arange(11)
# Where the function seems to be zero everywhere, each panel is cut into so many.
_SEARCH = 16
# A slope in t that changes by less than this belongs to a power, to rounding.
_STEADY = 1e-9
# At the scale of rounding, a pole's area is at most about this many times its first step.
_POLE_FACTOR = 10.0
# An infinite value is a pole if the function is finite this share of x away, on both sides.
_POLE_WIDTH = 1e-14
# The log survival nearest to 0 that is solved for; 0 itself has no single solution.
_LARGEST_LOG_SF = -1e-300
# Halvings in the search for where the function overflows: they find t to about 1e-3.
_BISECTIONS = 20
# The slope at an outer edge is read over this share of its distance from the bulk.
_SLOPE_STEP = 1 / 16

_UNSETTLED = (
    "the integrand oscillates, is unbounded or is lost in rounding. Cut the range "
    "with lb and ub where it is rough or has a pole"
)
_UNFINISHED = (
    "the integrand has not died out where floats end, so the integral may diverge. "
    "For powers and exponentials, use moment and laplace"
)


class Estimate(NamedTuple):
    """An integral, that of the absolute value, and two estimated errors."""

    value: float = 0.0
    size: float = 0.0
    error: float = 0.0  # within the range that was evaluated
    outer_error: float = 0.0  # beyond it

    def times(self, log_factor: float) -> "Estimate":
        """With a positive factor, which alone may lie beyond the floats."""
        with np.errstate(all="ignore"):
            sizes = np.exp(np.log(np.abs(self)) + log_factor)
        return Estimate(*np.copysign(sizes, self).tolist())


def total(parts: list[Estimate]) -> Estimate:
    """The estimate of a sum."""
    with np.errstate(all="ignore"):
        return Estimate(*np.sum([Estimate(), *parts], axis=0).tolist())


class Function(NamedTuple):
    """A function of arrays of y. It sees them rounded to floats of the size of `origin`."""

    values: Callable[[Array], Array]
    origin: float = 0.0

    def after(self, shift: float = 0.0, factor: float = 1.0) -> "Function":
        """The same function of ``shift + factor * y``."""
        origin = (abs(self.origin) + abs(shift)) / factor
        return Function(lambda y: self.values(shift + factor * y), origin)


def pointwise(
    func: Callable[[float], float], left: float, low: float, high: float
) -> Function:
    """`func` of ``x = left + y``, which is called only inside the range of y."""
    first = math.nextafter(left + low, math.inf)
    last = math.nextafter(left + high, -math.inf)

    def value(x: float) -> float:
        try:
            return float(func(x))
        except ArithmeticError:  # where NumPy gives inf, Python's floats raise
            return math.inf

    def values(y: Array) -> Array:
        points = np.clip(left + y, first, max(first, last))
        return np.array([value(x) for x in points.tolist()])

    return Function(values, left)


class _Piece:
    """The integral from `start` to `end`, between which the density does not jump."""

    def __init__(
        self,
        law: LogFunctions,
        function: Function,
        start: float,
        end: float,
    ) -> None:
        self.law = law
        self.function = function.values
        self.origin = function.origin
        self.start = start
        self.end = end
        self.log_mass = law._log_mass_between(start, end)

    def _inside(self, y: Array) -> Array:
        """The nearest floats that lie strictly within the piece."""
        first = math.nextafter(self.start, math.inf)
        last = math.nextafter(self.end, 0.0)
        return np.clip(y, first, max(first, last))

    def _points(self, t: Array) -> Array:
        return self._inside(self.start + np.exp(t))

    def _log_weights(self, t: Array) -> Array:
        """The log density of t, given that the value lies in the piece."""
        logs = self.law._log_function(self._points(t), DENSITY) + t - self.log_mass
        # An infinite density is a point rounded onto a pole. The check of the mass sees that.
        return np.where((logs > _LOG_NOTHING) & (logs < np.inf), logs, -np.inf)

    def _values_off_poles(self, y: Array) -> Array:
        """The function at `y`; or beside it, where it is infinite at that point alone.

        One point has no weight, and the quadrature then judges the pole by its flanks.
        """
        values = self.function(y)
        infinite = np.isinf(values)
        if infinite.any():
            step = _POLE_WIDTH * (abs(self.origin) + y[infinite])
            before = self.function(self._inside(y[infinite] - step))
            after = self.function(self._inside(y[infinite] + step))
            is_pole = np.isfinite(before) & np.isfinite(after)
            values[infinite] = np.where(is_pole, after, values[infinite])
        return values

    def _integrands(self, t: Array) -> Array:
        """The function times the weight, and the weight: (2, n)."""
        log_weights = self._log_weights(t)
        has_weight = log_weights > -np.inf
        values = np.zeros(len(t))
        values[has_weight] = self._values_off_poles(self._points(t[has_weight]))
        if np.isnan(values).any():
            x = self.law._left_end + self._points(t)[np.isnan(values)][0]
            raise ValueError(
                f"func is NaN at x={x:.6g}. Make it return a number there, or leave "
                "that part of the range out with lb and ub."
            )
        # The weight alone could underflow, where its product with the function does not.
        root = np.exp(log_weights / 2)
        return np.array([values * root * root, root * root])

    def _quantiles(self) -> Array:
        """The t at each of `_HAZARDS`, given that the value lies in the piece."""
        ends = np.array([self.start, self.end])
        log_sf_start, log_sf_end = self.law._log_function(ends, SURVIVAL)
        # Each survival is counted from the nearer end, where it does not cancel.
        log_passed = self.log_mass - log_sf_start + log_one_minus(-_HAZARDS)
        early = log_sf_start + log_one_minus(log_passed)
        late = np.logaddexp(log_sf_end, self.log_mass - _HAZARDS)
        log_sf = np.minimum(np.where(_HAZARDS < 1, early, late), _LARGEST_LOG_SF)
        return np.log(np.maximum(self.law._inverse_log_sf(log_sf) - self.start, 0.0))

    def _is_finite(self, t: float) -> bool:
        try:
            return bool(np.isfinite(self.function(self._points(np.array([t]))))[0])
        except ValueError:  # as the math module raises after an overflow or underflow
            return False

    def _reach(self, inner: float, outer: float) -> float:
        """How far the function stays finite, on the way from `inner` to `outer`."""
        if self._is_finite(outer) or not self._is_finite(inner):
            return outer
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            if self._is_finite(middle):
                inner = middle
            else:
                outer = middle
        return inner

    def _edges(self) -> tuple[Array, float]:
        """The ascending edges of the first panels, and a t in the bulk of the mass."""
        top = math.log(self.end - self.start) if self.end < math.inf else LOG_RANGE
        quantiles = np.clip(self._quantiles(), min(top, -LOG_RANGE), top)
        bulk = quantiles[_BULK]
        # Start as near to the piece's start as floats can tell apart.
        first = min(-LOG_RANGE, top - 1)
        if self.start:
            first = max(first, min(math.log(self.start), top) - _LOG_ROUNDING)
        # Stop at the last quantile, unless the piece ends before the mass dies out.
        last = float(quantiles[-1])
        log_beyond = self.law._log_at(self.end, SURVIVAL)
        ends_early = log_beyond - self.log_mass > _LOG_NOTHING
        ends_support = self.end < math.inf and self.end >= self.law._top
        if last < first + 1 or ends_early or ends_support:
            last = top
        center = min(max(float(np.median(bulk)), first + 1), last, LOG_RANGE - 1)
        # Leave out where the function overflows: `_beyond` extrapolates there.
        first = self._reach(max(float(bulk[0]), first), first)
        last = self._reach(max(float(bulk[-1]), center), last)
        onward = [center - _DOUBLINGS, center + _DOUBLINGS, quantiles[0] - _DOUBLINGS]
        edges = np.concatenate([[first, last], quantiles, *onward])
        return np.unique(np.clip(edges, first, last)), center

    def _beyond(self, edge: float, center: float) -> Estimate:
        """The integral from `edge` outwards, if the integrand goes on as an exponential."""
        step = (edge - center) * _SLOPE_STEP
        values = self._integrands(edge - step * np.arange(3))[0]
        width = abs(step)
        if not values[0]:
            return Estimate()
        if not width:
            return Estimate(outer_error=math.inf)
        if not ((values > 0).all() or (values < 0).all()):
            return Estimate(outer_error=np.abs(values).max() * width)
        decay, decay_before = np.diff(np.log(np.abs(values))) / width
        change = abs(decay - decay_before)
        if not decay > _STEADY:  # it does not fall, so the integral diverges
            error = 0.0 if change < _STEADY else math.inf
            return Estimate(math.copysign(math.inf, values[0]), outer_error=error)
        rest = values[0] / decay
        # The slope was read half a step inside, and the rest lies about 1 / decay outside.
        drift = change * (0.5 + 1 / (decay * width))
        return Estimate(rest, abs(rest), outer_error=2 * abs(rest) * drift / decay)

    def _rounding_error(self) -> float:
        """What the function may hide between the start and the next float."""
        gap = math.ulp(abs(self.origin) + self.start)
        if gap < math.exp(-LOG_RANGE):
            return 0.0
        near, far = self.function(self.start + gap * np.array([1.0, 2.0]))
        log_share = self.law._log_mass_between(self.start, self.start + gap)
        share = math.exp(min(log_share - self.log_mass, 0.0))
        return _POLE_FACTOR * abs(near - far) * share if share else 0.0

    def mean(self) -> Estimate:
        """The function's mean, given that the value lies in the piece."""
        edges, center = self._edges()
        values, sizes, errors = adaptive_integrals(self._integrands, edges, _AIM)
        if not sizes[0]:  # the function was 0 at every node, so look more closely
            places = np.arange((len(edges) - 1) * _SEARCH + 1) / _SEARCH
            edges = np.interp(places, np.arange(len(edges)), edges)
            values, sizes, errors = adaptive_integrals(self._integrands, edges, _AIM)
        if not np.isfinite(values[0]):
            return Estimate(values[0], outer_error=math.inf)
        # The weights must add up to the probability that the distribution function gives.
        low, high = np.minimum(self.start + np.exp(edges[[0, -1]]), self.end)
        covered = np.exp(self.law._log_mass_between(low, high) - self.log_mass)
        error = errors[0] + abs(values[1] - covered) * sizes[0] + self._rounding_error()
        inside = Estimate(values[0], sizes[0], error)
        below = self._below(edges[0], center)
        above = self._above(edges[-1], center)
        return total([inside, below, above])

    def _below(self, edge: float, center: float) -> Estimate:
        """The integral from the start of the piece to the first `edge`."""
        below = self._beyond(edge, center)
        if self.start and math.isinf(below.value):  # it may level off before the start
            return below._replace(outer_error=math.inf)
        return below

    def _above(self, edge: float, center: float) -> Estimate:
        """The integral from the last `edge` to the end of the piece."""
        if not edge < math.log(self.end - self.start):
            return Estimate()
        above = self._beyond(edge, center)
        if self.end < math.inf:  # only a part of that lies in the piece
            return Estimate(outer_error=abs(above.value) + above.outer_error)
        return above


def expectation(
    law: LogFunctions,
    function: Function,
    cuts: list[float],
    log_divisor: float,
) -> Estimate:
    """The integral of `function` times the density of y, over ``exp(log_divisor)``.

    `cuts` ascend from one end of the range to the other, by the jumps of the density.
    """
    parts = []
    with np.errstate(all="ignore"):
        for start, end in pairwise(cuts):
            piece = _Piece(law, function, start, end)
            if piece.log_mass > -math.inf:
                parts.append(piece.mean().times(piece.log_mass - log_divisor))
    return total(parts)


def information(law: LogFunctions) -> Function:
    """Minus the log density, whose mean is the entropy. A pole itself has no weight."""
    return Function(
        lambda y: np.nan_to_num(-law._log_function(y, DENSITY), posinf=0, neginf=0)
    )


def at_point(func: Callable[[float], float], x: float) -> float:
    """What `func` gives at `x`, where the law has a point mass."""
    try:
        with np.errstate(all="ignore"):
            value = float(func(x))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isnan(value):
        return value
    if x == math.inf:
        raise ValueError(
            "func has no value at inf, where the law has its cured share. Give it one, "
            "pass a finite ub, or use susceptible.expect."
        )
    raise ValueError(
        f"func has no value at {x}, where the law has a point mass. Give it one, or "
        "leave that point out with lb and ub."
    )


def warn_if_inaccurate(
    estimate: Estimate, method: str, least_size: float = 0.0
) -> None:
    """Warn if the error is above `ACCURACY` times the size, or times `least_size`."""
    error = estimate.error + estimate.outer_error
    if math.isnan(estimate.value):
        message = f"{method} is NaN: the integral seems to diverge in both directions."
    elif not error <= ACCURACY * max(estimate.size, least_size):
        cause = _UNFINISHED if estimate.outer_error > estimate.error else _UNSETTLED
        message = (
            f"{method} could not reach its accuracy of {ACCURACY:g}: it gives "
            f"{estimate.value:.9g} with an estimated error of {error:.2g}, because {cause}."
        )
    else:
        return
    warn(RuntimeWarning(message))
