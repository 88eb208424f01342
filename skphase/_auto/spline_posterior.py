"""Draw spline laws from their posterior.

In logs, the laws of one shape are a location-scale family. Under a prior that is flat in the
location and in the log of the scale, intervals and predictive quantiles of such a family are
exact at any sample size (Severini, Mukerjee and Ghosh, 2002). The prior here is nearly that,
and `skphase._auto.spline_prior` adds one on the shape.

A law has these coordinates, in this order:

- the *offset*: its log quantile at the anchor, less the log of the middle event, over its slope
  there;
- the *level*: the log of that slope;
- a standard normal variable that sets its cured share;
- the standard normal variables of its shape.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from skphase._auto.spline_likelihood import SplineLikelihood
from skphase._auto.spline_prior import KNOTS, ShapePrior
from skphase._data.binning import binned
from skphase._data.product_limit import ProductLimit
from skphase._data.sample import Sample
from skphase._data.tail_rows import events_of
from skphase._data.terms import Points, Terms
from skphase._numerics import smc
from skphase._numerics.quantile_curves import rises, segments_of
from skphase._utils.typing import Array
from skphase.distributions import CuredDistribution, Distribution, SplineDistribution
from skphase.distributions._spline import MOST_LOG_SLOPE

_OFFSET = 0
_LEVEL = 1
_CURE = 2
_SHAPE = slice(3, None)

# The standard deviation of the offset's prior. It is flat wherever the rows say where the law
# lies, and keeps the posterior proper where truncation hides that.
_OFFSET_DEVIATION = 6.0
# Jeffreys' prior for the log of a Poisson mean is this power of the mean.
_JEFFREYS_POWER = 0.5
# The level has a Cauchy prior, with this center and width. Its slope in logs is never worth
# half a row, however narrow the data are.
_LEVEL_CENTER = -0.3
_LEVEL_WIDTH = 2.5
# Laws that span many decades are rare, so above this level the prior also falls as a standard
# normal one. It is that of a Weibull law of shape 0.4.
_WIDE_LEVEL = 0.9
# The range of the level: from values that agree in twelve digits to some that span the floats.
_LEVEL_RANGE = (-28.0, 5.0)
# Rows say little of the mass below their least entry, but entries seldom hide most of a law. So
# the prior is worth this many rows that were seen to pass that entry.
_SURVIVORS = 2.0
# The sampler starts with these standard deviations of the offset and of the level.
_START_SPREAD = 1.5
# The log-likelihood is multiplied by this. A posterior is right on average over its prior,
# and this margin, which widens an interval by 5%, keeps it near that for each single law.
_TEMPERING = 0.9

# Exact values are put in bins, and the other rows are compressed. The next two lengths are in
# logs, as multiples of the spread of the events. An interval narrower than the first counts
# as an exact value, and the second is the width of a panel.
_NARROW = 0.05
_PANEL_WIDTH = 0.7
# The nodes of a panel, and the quantiles at which panels are cut too.
_PANEL_ORDER = 2
_N_CUTS = 12
# The steps times the rows of Turnbull's curve, of which only the rough shape is needed.
_CURVE_WORK = 2e4
# The spread is the distance in logs between these quantiles of the events, over theirs in s.
_SPREAD_QUANTILES = (0.2, 0.8)
_SPREAD_IN_S = 2.0


def _spread(sample: Sample) -> float:
    """A rough slope of the log quantile, from the events alone; 1 if they have no spread."""
    x, weights = events_of(sample)
    totals = np.cumsum(weights)
    low, high = x[totals.searchsorted(np.multiply(_SPREAD_QUANTILES, totals[-1]))]
    if low == high:
        low, high = x[[0, -1]]
    return math.log(high / low) / _SPREAD_IN_S if high > low else 1.0


def _few_nodes(sample: Sample, spread: float) -> Sample:
    """`sample` on nodes that serve any spline law of about this `spread`."""
    sample = sample.narrow_as_densities(_NARROW * min(spread, 1.0))
    # Panels have fixed edges. Measured from the median, they are the same in any units.
    unit = sample.median
    nodes = binned(sample.scaled(unit), _PANEL_WIDTH * spread, _PANEL_ORDER, _N_CUTS)
    return nodes.scaled(1 / unit)


def _with_survivors(nodes: Sample) -> Sample:
    """`nodes`, with the prior's rows that pass the least entry, if that is above 0."""
    if nodes.origin == 0:
        return nodes
    survivors = Points(np.array([nodes.origin]), np.array([_SURVIVORS]))
    seen = nodes.seen.joined(Terms.none()._replace(survival=survivors))
    return replace(nodes, seen=seen)


class _Landmarks(NamedTuple):
    """The log of the `middle` event, and the s of the empirical curve there and at its end."""

    log_middle: float
    s_of_middle: float
    s_of_end: float

    @classmethod
    def of(cls, sample: Sample) -> "_Landmarks":
        curve = ProductLimit.of(sample, _CURVE_WORK)
        cdf = 1 - curve.survival()
        middle = cdf.searchsorted(cdf[-1] / 2)
        cumulative_hazards = np.cumsum(curve.hazard)
        return cls(
            log_middle=math.log(curve.x[middle]),
            s_of_middle=math.log(cumulative_hazards[middle]),
            s_of_end=math.log(cumulative_hazards[-1]),
        )


class Draws(NamedTuple):
    """Some `laws` from the posterior, and two measures of how well they suit the rows.

    `log_likelihood` is their mean on the posterior's nodes. `surprise` is by how much the log
    prior density of their shapes is below that of draws from the prior itself.
    """

    laws: list[Distribution]
    log_likelihood: float
    surprise: float


class SplinePosterior:
    """The posterior of a spline law, perhaps with a cured share.

    Parameters
    ----------
    sample : Sample
        The rows, measured from the left end of the law.
    n_events : float
        The number of independent events that they are worth.
    design_effect : float
        How many of the rows are worth one independent row.
    chance_of_cure : float
        The prior probability that some are cured. Their share is then uniform.

    Attributes
    ----------
    nodes : Sample
        The few terms that stand for `sample`.
    """

    def __init__(
        self,
        sample: Sample,
        n_events: float,
        design_effect: float,
        chance_of_cure: float,
    ) -> None:
        self._spread = _spread(sample)
        self.nodes = _with_survivors(_few_nodes(sample, self._spread))
        self._likelihood = SplineLikelihood(self.nodes)
        self._censored_share = sample.seen.survival.weights.sum() / sample.total
        self._power = _TEMPERING / design_effect
        self._chance_of_cure = chance_of_cure
        self._landmarks = _Landmarks.of(self.nodes)
        _, s_of_middle, s_of_end = self._landmarks
        self._prior = ShapePrior.of(s_of_middle, s_of_end, n_events)

    def _curves(self, points: Array) -> tuple[Array, Array]:
        """The log quantiles and the log slopes (B, K) at the knots."""
        level = points[:, _LEVEL, None]
        log_slopes = level + self._prior.shapes(points[:, _SHAPE])
        log_slopes = np.clip(log_slopes, -MOST_LOG_SLOPE, MOST_LOG_SLOPE)
        above_first = rises(KNOTS, log_slopes)
        above_anchor = above_first - above_first[:, self._prior.anchor, None]
        offset = points[:, _OFFSET, None] * np.exp(level)
        return self._landmarks.log_middle + offset + above_anchor, log_slopes

    def _cured(self, points: Array) -> Array:
        if self._chance_of_cure == 0:
            return np.zeros(len(points))
        return np.maximum(1 - ndtr(points[:, _CURE]) / self._chance_of_cure, 0.0)

    def _log_likelihood(self, points: Array) -> Array:
        segments = segments_of(KNOTS, *self._curves(points))
        return self._likelihood(segments, self._cured(points))

    def _log_density(self, points: Array) -> Array:
        level = points[:, _LEVEL]
        offset = points[:, _OFFSET]
        # The first term is the Jacobian that makes the prior flat in the location. Where most
        # rows are censored, it gives way to Jeffreys' prior for a count of rare events.
        log_prior = _TEMPERING * (1 - self._censored_share) * level
        log_prior -= self._censored_share * _JEFFREYS_POWER * offset
        log_prior -= (offset / _OFFSET_DEVIATION) ** 2 / 2
        log_prior -= np.log1p(((level - _LEVEL_CENTER) / _LEVEL_WIDTH) ** 2)
        log_prior -= np.maximum(level - _WIDE_LEVEL, 0.0) ** 2 / 2
        log_prior -= (points[:, _CURE:] ** 2).sum(axis=1) / 2
        least, most = _LEVEL_RANGE
        log_prior[(level < least) | (level > most)] = -np.inf
        return np.asarray(log_prior + self._power * self._log_likelihood(points))

    def draw(self, n_draws: int, loc: float, rng: Generator) -> Draws:
        """Give `n_draws` laws, whose left end is `loc`."""
        center = np.zeros(_SHAPE.start + len(KNOTS))
        center[_LEVEL] = np.clip(math.log(self._spread), *_LEVEL_RANGE)
        spread = np.ones(len(center))
        spread[[_OFFSET, _LEVEL]] = _START_SPREAD
        points = smc.sample(self._log_density, center, spread, rng, n_draws)

        log_quantiles, log_slopes = self._curves(points)
        laws: list[Distribution] = []
        for i, cured in enumerate(self._cured(points).tolist()):
            law = SplineDistribution(KNOTS, log_slopes[i], log_quantiles[i, 0], loc)
            laws.append(CuredDistribution(law, cured) if cured else law)
        with np.errstate(all="ignore"):
            log_likelihood = float(self._log_likelihood(points).mean())
        squares = (points[:, _SHAPE] ** 2).sum(axis=1)
        return Draws(laws, log_likelihood, float(squares.mean() - len(KNOTS)) / 2)
