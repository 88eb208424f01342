"""The tail of an average: the geometric mean of several laws' quantiles of the excess.

The law is held as a spline of s in v, where v is the log of the excess over the threshold and
s is the log of its cumulative hazard, ``s = log(-log sf)``. That is nearly a straight line at
both ends of a light tail. Each law gives its v at fixed *knots* of s, with the *slope* of v in
s, and both are averaged.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicHermiteSpline, PPoly
from scipy.special import exprel

from skphase._numerics.kernel import DENSITY, SURVIVAL
from skphase._numerics.quantile_curves import log_cdf
from skphase._utils.typing import Array
from skphase.distributions._base import Distribution
from skphase.distributions._log_functions import LOG_MAX
from skphase.distributions._panels import areas_by_panels
from skphase.distributions._stacks import ManyLaws

# The spacing of the knots in the far tail, where v bends most.
_FINEST_STEP = 0.1
# The knots, up to a survival of 1e-87.
_KNOTS = np.concatenate(
    [
        np.arange(-13.0, -4.0),
        np.arange(-4.0, -1.0, 0.25),
        np.arange(-1.0, 5.35, _FINEST_STEP),
    ]
)
# A difference below this share of its terms has too few digits left.
_CANCELS = 1e-9
# A tail that falls faster than this is as good as a point, and its excess is still a float.
_MOST_HAZARD = 1e280
# An exponential tail has a slope of 1. One above this, at the last knot, is heavier.
_HEAVY_SLOPE = 1 + 1e-3
# Slopes within three times the secants keep a spline monotone (Fritsch and Carlson, 1980).
_MOST_SECANTS = 2.9
# The averages whose laws are tabulated at a time, which bounds the memory.
_AVERAGES_AT_A_TIME = 256

# An area is summed over panels up to this s. Farther out, the survival function falls too much
# in one of them.
_LAST_PANEL = 3.75
# They start this far in v below the first knot. Up to there the survival function is 1.
_PANELS_BELOW = 15


def _pareto_log_quantiles(hazard: float, start: float) -> Array:
    """The v and the slope at each knot (2, knots), of the Pareto law with this `hazard`.

    That law starts at `start`. Where the hazard is large, its excess is exponential.
    """
    hazard = min(max(hazard, 1 / _MOST_HAZARD), _MOST_HAZARD)
    log_growth = np.minimum(_KNOTS - math.log(hazard) - math.log(start), LOG_MAX / 2)
    growth = np.exp(log_growth)  # the log of the quantile over `start`
    slope = 1 / exprel(-growth)
    return np.array([math.log(start) + log_growth + growth - np.log(slope), slope])


def _continued(v: Array, slope: Array, accurate: Array) -> Array:
    """The v and the slope (2, knots), continued from the knots where they are `accurate`.

    To the left v goes on as a straight line in s, and to the right as one in ``exp(s)``.
    """
    latest = np.clip(np.cumsum(accurate) - 1, 0, None)
    nearest = np.flatnonzero(accurate)[latest]
    distance = _KNOTS - _KNOTS[nearest]
    steps = np.where(distance > 0, np.expm1(distance), distance)
    growth = np.exp(np.maximum(distance, 0))
    return np.array([v[nearest] + slope[nearest] * steps, slope[nearest] * growth])


def _log_quantiles(many: ManyLaws, thresholds: Array) -> Array:
    """The v and the slope at each knot (n, 2, knots), of n laws over their `thresholds`."""
    starts = thresholds[:, None] - many.left_ends
    log_beyond = many.log_function(starts, SURVIVAL)
    hazards = np.exp(_KNOTS)
    resolved = hazards > -_CANCELS * log_beyond
    # Any level will do at a knot that is not resolved.
    y = many.inverse_log_sf(np.where(resolved, log_beyond - hazards, -1.0))
    v = np.log(y - starts)
    slopes = np.exp(_KNOTS - v) / many.hazard(y)
    # Not so beyond the floats, or where the excess cancels.
    accurate = resolved & np.isfinite(v + slopes) & (y - starts > _CANCELS * starts)
    tables = np.stack([v, slopes], axis=1)
    for i in np.flatnonzero(~accurate.all(axis=1)).tolist():
        if accurate[i].any():
            tables[i] = _continued(v[i], slopes[i], accurate[i])
        else:  # but the hazard at the threshold is still accurate
            hazard = many.laws[i]._hazard(starts[i]).item()
            tables[i] = _pareto_log_quantiles(hazard, starts[i].item())
    return tables


def _hermite_spline(x: Array, y: Array, slopes: Array) -> PPoly:
    """SciPy's `CubicHermiteSpline`, whose handling of its arguments costs more than a price."""
    steps = np.diff(x)
    if not (steps > 0).all() or not np.isfinite(slopes).all():
        return CubicHermiteSpline(x, y, slopes)  # which says what is wrong
    secants = np.diff(y) / steps
    bend = (slopes[:-1] + slopes[1:] - 2 * secants) / steps
    square_term = (secants - slopes[:-1]) / steps - bend
    coefficients = np.array([bend / steps, square_term, slopes[:-1], y[:-1]])
    return PPoly.construct_fast(coefficients, np.ascontiguousarray(x))


class _Table(NamedTuple):
    """The means, over the laws of an average, of what each law gives.

    Those are the `v` and the `slope` at each knot, and one over the tail index.
    """

    v: Array
    slope: Array
    extreme_value_index: float


def _tables(averages: Sequence["QuantileAverage"]) -> list[_Table]:
    """That of each of `averages`. The laws of all are evaluated together."""
    laws = ManyLaws([law for average in averages for law in average.laws])
    counts = [len(average.laws) for average in averages]
    firsts = np.cumsum(counts) - counts
    thresholds = np.repeat([average._left_end for average in averages], counts)
    weights = np.concatenate([average.weights for average in averages])
    with np.errstate(all="ignore"):
        terms = weights[:, None, None] * _log_quantiles(laws, thresholds)
        means = np.add.reduceat(terms, firsts)
        indices = np.add.reduceat(weights / laws.tail_index(), firsts)
    return [
        _Table(v, slope, index)
        for (v, slope), index in zip(means, indices.tolist(), strict=True)
    ]


def tabulate_together(averages: Sequence["QuantileAverage"]) -> None:
    """Give each of `averages` its table, at far less cost than each would have alone."""
    lacking = [average for average in averages if "_table" not in vars(average)]
    for start in range(0, len(lacking), _AVERAGES_AT_A_TIME):
        part = lacking[start : start + _AVERAGES_AT_A_TIME]
        for average, table in zip(part, _tables(part), strict=True):
            average._set(_table=table)


def log_function_of_curve(v: Array, s: Array, derivative: Array, kind: int) -> Array:
    """The log density, survival or cdf at `v`, from the `s` there and its `derivative` in v."""
    if kind == DENSITY:
        return s - np.exp(s) + np.log(derivative) - v
    if kind == SURVIVAL:
        return -np.exp(s)
    return log_cdf(s)


class QuantileAverage(Distribution):
    """Above `threshold`, the average of `laws` with positive `weights` that sum to one."""

    laws: list[Distribution]
    weights: Array
    # The integrals of a spline have too few digits to subtract.
    _least_difference = 0.5

    def __init__(
        self, laws: list[Distribution], weights: Array, threshold: float
    ) -> None:
        self._set(laws=laws, weights=weights, _left_end=threshold)

    def _arguments(self) -> dict[str, Any]:
        return {"laws": self.laws, "weights": self.weights, "threshold": self._left_end}

    @cached_property
    def _table(self) -> _Table:
        return _tables([self])[0]

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite; inf if all exist."""
        gamma = self._table.extreme_value_index
        return 1 / gamma if gamma else math.inf

    @property
    def _heavy(self) -> bool:
        if self.tail_index < math.inf:
            return True
        _, _, slope = self._knots
        return bool(slope[-1] > _HEAVY_SLOPE)

    @cached_property
    def _knots(self) -> tuple[Array, Array, Array]:
        """The s, the mean v and the mean slope at each knot."""
        v, slope, gamma = self._table
        if not 0 < gamma < math.inf or v[-1] > LOG_MAX:
            return _KNOTS, v, slope
        # A power tail adds gamma times the cumulative hazard to v, up to the largest float.
        last = _KNOTS[-1]
        last_hazard = math.exp(last)
        end = math.log(last_hazard + 2 * LOG_MAX / gamma)
        far_s = np.arange(last, end, _FINEST_STEP)[1:]
        other_slope = max(slope[-1] - gamma * last_hazard, 0.0)
        far_v = (
            v[-1] + gamma * (np.exp(far_s) - last_hazard) + other_slope * (far_s - last)
        )
        far_slope = gamma * np.exp(far_s) + other_slope
        return (
            np.append(_KNOTS, far_s),
            np.append(v, far_v),
            np.append(slope, far_slope),
        )

    @cached_property
    def _spline(self) -> PPoly:
        s, v, slope = self._knots
        secants = np.diff(s) / np.diff(v)
        smaller = np.minimum(np.append(secants, np.inf), np.append(np.inf, secants))
        return _hermite_spline(v, s, np.minimum(1 / slope, _MOST_SECANTS * smaller))

    @property
    def _log_scale(self) -> float:
        s, v, _ = self._knots
        return float(np.interp(0.0, s, v))

    def _log_values(self, y: Array, kind: int) -> Array:
        v = np.log(y)
        # Beyond its ends the spline goes on in a straight line.
        inside = np.clip(v, self._spline.x[0], self._spline.x[-1])
        derivative = self._spline(inside, 1)
        s = self._spline(inside) + derivative * (v - inside)
        return log_function_of_curve(v, s, derivative, kind)

    @cached_property
    def _panel_ends(self) -> Array:
        """The ascending y, from 0 on, between which the survival function is smooth."""
        knots = self._table.v[_KNOTS < _LAST_PANEL]
        first, last = np.clip(knots[[0, -1]], -LOG_MAX, LOG_MAX)
        v = np.union1d(knots, np.arange(first - _PANELS_BELOW, last))
        return np.append(0.0, np.exp(v[v <= last]))

    def _survival(self, y: Array) -> Array:
        return np.exp(self._log_function(y, SURVIVAL))

    def _area(self, start: Array, width: Array) -> Array:
        areas = np.empty(len(start))
        is_near = width <= self._panel_ends[-1] - start
        areas[is_near] = areas_by_panels(
            self._survival, self._panel_ends, start[is_near], width[is_near]
        )
        if not is_near.all():
            areas[~is_near] = super()._area(start[~is_near], width[~is_near])
        return areas

    def _moment(self, order: float) -> float:
        return self._moment_from_survival(order)

    def _draw(self, size: int, rng: Generator) -> Array:
        return self._draw_by_inversion(size, rng)
