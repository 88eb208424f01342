"""The prior on the shape of a spline law, which holds whatever the family and the units.

`skphase._numerics.quantile_curves` explains s, the slope and the bend. A *shape* is the log
slope at each knot, less that at one knot, the *anchor*. It is the sum of three parts:

- The bend is a smooth Gaussian process in s. The usual families have a bend between 0 and 1,
  which rises from the left tail to the right one.
- A rough process on the log slope itself allows for mixtures, modes and gaps.
- A few shapes have an upper bound, as a beta law has.

The constants were chosen on simulated samples. The manual lists the laws that were used, and
gives results on others.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from skphase._utils.typing import Array

#: The knots, from a cdf of 1e-6 to a survival of 1e-7.
KNOTS = np.concatenate(
    [
        [-14.0, -10.0, -7.0, -5.0, -3.6, -2.6, -1.8, -1.15, -0.6, -0.15],
        [0.25, 0.6, 0.9, 1.2, 1.5, 1.8, 2.1, 2.45, 2.8],
    ]
)

# The mean of the bend far to the left.
_LEFT_BEND = 0.25
# That far to the right, with so many events and in between. With few, the prior alone sets the
# tail, and a lognormal one errs least. With more, the data rule out a heavy tail where it is
# wrong, and the error that is left is to miss one.
_RIGHT_BEND = (0.5, 0.75)
_EVENTS_OF_RIGHT_BEND = (10.0, 100.0)
# The standard deviation of the bend far to the left and far to the right.
_BEND_DEVIATION = (0.35, 0.52)
# From left to right both follow a logistic curve in s, of this center and width.
_TURN_CENTER = 0.3
_TURN_WIDTH = 0.8
# Bends are correlated over this distance in s, near the s below. Far from it, where little
# happens to a law, the distance grows.
_BEND_LENGTH = 1.6
_LIVELIEST = 1.0
_LIVELY_WIDTH = 2.5
# Beyond the data no bend is above Pareto's. The mass that is cut off makes that tail likely.
_MOST_BEND = 1.0
# Where the data end early, before s = 0, no bend up to there is below this, which is about that
# of a Gompertz law. The long segments there would turn a lower one into a cliff.
_LEAST_EARLY_BEND = -0.3

# The standard deviation of the rough part with ten events, and the power of their number by
# which it grows. So a bias from smoothing fades as the sampling error does.
_ROUGHNESS = 0.08
_ROUGHNESS_POWER = 0.15
_TEN_EVENTS = 10.0
# It is correlated over this distance in s.
_ROUGH_LENGTH = 0.6

# A shape is bounded if a standard normal variable exceeds this, as one in five does. Near the
# bound, the distance to it then falls as the survival function does to some power. That power
# is the excess times the second constant; it is 1 for a uniform law.
_BOUNDED_FROM = 0.8
_BOUND_POWER = 1.0
# Beyond the data that power is larger by this multiple, since nothing there shows that a
# bounded law goes on as far as its body suggests.
_BOUND_BEYOND_DATA = 4.0
# That starts at this cumulative hazard at the earliest: where many survive the follow-up, the
# bound is not in sight.
_LEAST_HAZARD_AT_BOUND = 2.5
# A bound lowers a log slope by at most this, so that the law keeps a density in floats.
_MOST_DROP = 10.0


def _bend_process(middles: Array, n_events: float) -> tuple[Array, Array]:
    """The mean and the covariance of the bends at the `middles` of the segments."""
    turned = expit((middles - _TURN_CENTER) / _TURN_WIDTH)
    right = np.interp(math.log(n_events), np.log(_EVENTS_OF_RIGHT_BEND), _RIGHT_BEND)
    mean = np.interp(turned, (0, 1), (_LEFT_BEND, right))
    deviation = np.interp(turned, (0, 1), _BEND_DEVIATION)
    place = _LIVELY_WIDTH * np.arcsinh((middles - _LIVELIEST) / _LIVELY_WIDTH)
    distance = (place[:, None] - place) / _BEND_LENGTH
    return mean, np.outer(deviation, deviation) * np.exp(-(distance**2) / 2)


class ShapePrior(NamedTuple):
    """Turns K standard normal variables into a shape, for the K `KNOTS`.

    The Gaussian parts have the `mean` (K,) and the covariance ``factor @ factor.T``, with a
    `factor` (K, K - 1). From one knot to the next the log slope grows by between
    `least_growth` and `most_growth`. An upper bound lowers it by its power times `bound`.
    """

    anchor: int
    mean: Array
    factor: Array
    least_growth: Array
    most_growth: Array
    bound: Array

    @classmethod
    def of(cls, middle: float, end: float, n_events: float) -> "ShapePrior":
        """For `n_events` that have their `middle` at one s, and their `end` at another."""
        anchor = int(np.abs(KNOTS - middle).argmin())
        steps = np.diff(KNOTS)
        middles = KNOTS[:-1] + steps / 2
        # The first maps log slopes to a shape, and the second bends.
        anchored = np.eye(len(KNOTS)) - np.eye(len(KNOTS))[anchor]
        summed = anchored @ (np.tri(len(KNOTS), len(steps), -1) * steps)

        mean_bend, bend_covariance = _bend_process(middles, n_events)
        roughness = _ROUGHNESS * (n_events / _TEN_EVENTS) ** _ROUGHNESS_POWER
        correlation = np.exp(-np.abs(KNOTS[:, None] - KNOTS) / _ROUGH_LENGTH)
        covariance = summed @ bend_covariance @ summed.T
        covariance += roughness**2 * anchored @ correlation @ anchored.T

        others = np.delete(np.arange(len(KNOTS)), anchor)
        factor = np.linalg.cholesky(covariance[np.ix_(others, others)])
        hazards = np.exp(KNOTS)
        beyond_data = np.maximum(
            hazards - max(math.exp(end), _LEAST_HAZARD_AT_BOUND), 0.0
        )
        is_early = (middles > end) & (middles < 0)
        return cls(
            anchor=anchor,
            mean=summed @ mean_bend,
            factor=np.insert(factor, anchor, 0.0, axis=0),
            least_growth=np.where(is_early, _LEAST_EARLY_BEND * steps, -math.inf),
            most_growth=np.where(middles > end, _MOST_BEND * steps, math.inf),
            bound=hazards + _BOUND_BEYOND_DATA * beyond_data,
        )

    def shapes(self, normals: Array) -> Array:
        """The shape (B, K) that each row of `normals` (B, K) stands for."""
        shapes = self.mean + normals[:, 1:] @ self.factor.T
        power = _BOUND_POWER * np.maximum(normals[:, :1] - _BOUNDED_FROM, 0.0)
        shapes -= np.minimum(power * self.bound, _MOST_DROP)
        growth = np.diff(shapes)
        surplus = growth - np.clip(growth, self.least_growth, self.most_growth)
        shapes[:, 1:] -= np.cumsum(surplus, axis=1)
        return np.asarray(shapes - shapes[:, self.anchor, None])
