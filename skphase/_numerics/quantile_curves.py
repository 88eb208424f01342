"""Laws that are given by their log quantile v, as a curve over s = log(-log sf).

For a Weibull law that curve is a straight line. Here the log of its *slope* dv/ds is linear
between *knots* of s. The slope of that log is the *bend*: it is 0 in a Weibull tail, near a
half in a lognormal one, 1 in a Pareto tail or at a hard left edge, and negative towards an
upper bound. Both the curve and its inverse have closed forms.

K knots make K + 1 *segments*. The first has the bend 0, and the last has the bend 1. There
are B curves, on the same knots.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from skphase._numerics.rings import log_one_minus
from skphase._utils.typing import Array

# A smaller bend is replaced by this, which changes no digit and spares a division by zero.
_LEAST_BEND = 1e-100
# Rounding must not take a value to where a segment with a negative bend has its limit.
_ABOVE_MINUS_ONE = -1 + 2**-53
# Below this s, the cdf equals the cumulative hazard to the last digit.
_LOG_ROUNDING = -36


class Segments(NamedTuple):
    """Some segments: the `s`, `v` and `log_slope` of the knot that each is measured from."""

    s: Array
    v: Array
    log_slope: Array
    bend: Array
    #: The bend over the slope, which is kept since every inversion needs it.
    rate: Array

    def take(self, index: Array) -> "Segments":
        """The segments at these places of the flattened arrays."""
        return Segments(*(field.take(index) for field in self))

    def log_quantile(self, s: Array) -> Array:
        """The v at an `s` in each segment."""
        return np.asarray(self.v + np.expm1(self.bend * (s - self.s)) / self.rate)

    def invert(self, v: Array) -> tuple[Array, Array]:
        """The s and the log slope at a `v` in each segment."""
        growth = np.log1p(np.maximum(self.rate * (v - self.v), _ABOVE_MINUS_ONE))
        return self.s + growth / self.bend, self.log_slope + growth


def rises(knots: Array, log_slopes: Array) -> Array:
    """By how much v (B, K) exceeds that of the first knot, for `log_slopes` (B, K)."""
    steps = np.diff(knots) * np.exp(log_slopes[:, :-1]) * exprel(np.diff(log_slopes))
    total = np.zeros(log_slopes.shape)
    np.cumsum(steps, axis=1, out=total[:, 1:])
    return total


def segments_of(knots: Array, log_quantiles: Array, log_slopes: Array) -> Segments:
    """The segments (B, K + 1) of the curves with these values (B, K) at the `knots`."""
    size, n_knots = log_slopes.shape
    bend = np.zeros((size, n_knots + 1))
    bend[:, 1:-1] = np.diff(log_slopes) / np.diff(knots)
    bend[:, -1] = 1.0
    bend[np.abs(bend) < _LEAST_BEND] = _LEAST_BEND
    own_knot = np.append(0, np.arange(n_knots))
    log_slope = log_slopes[:, own_knot]
    return Segments(
        s=np.tile(knots[own_knot], (size, 1)),
        v=log_quantiles[:, own_knot],
        log_slope=log_slope,
        bend=bend,
        rate=bend * np.exp(-log_slope),
    )


def segments_at(segments: Segments, v: Array) -> Segments:
    """For each curve and each of the ascending `v` (M,), the segment (B, M) that holds it."""
    size = len(segments.v)
    ends = v.searchsorted(segments.v[:, 1:])
    counts = np.diff(ends, prepend=0, append=len(v)).ravel()
    fields = [field.ravel().repeat(counts).reshape(size, -1) for field in segments]
    return Segments(*fields)


def log_density(v: Array, s: Array, log_slope: Array) -> Array:
    """The log density of ``exp(v)``."""
    return np.asarray(s - np.exp(s) - log_slope - v)


def log_cdf(s: Array) -> Array:
    """The log cdf where the log cumulative hazard is `s`."""
    return np.where(s < _LOG_ROUNDING, s, log_one_minus(-np.exp(s)))
