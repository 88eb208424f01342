"""A body and a tail, joined at a threshold into one law.

The points of both keep their places, and their two densities are joined into one. The *edge*
is the threshold as a y, that is, measured from the left end of the body.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._numerics.rings import log_one_minus
from skphase._utils.arguments import check_real
from skphase._utils.typing import Array
from skphase.distributions._base import Distribution
from skphase.distributions._expectation import Estimate, Function, information, total
from skphase.distributions._integrals import (
    NEGLIGIBLE_EXPONENT,
    LogFunction,
    log_exponential,
)
from skphase.distributions._parts import LawOfParts
from skphase.distributions._shares import CERTAIN, Density, Part, Share, weighted

# About the log of a half: below it, the cdf is the accurate side of a probability.
_LOG_HALF = -0.7


class SplicedDistribution(LawOfParts):
    """`body` cut off at the threshold, and above it `tail`, each with its own mass.

    The threshold is where the support of `tail` starts. It belongs to the body, and
    the density may jump there.

    Parameters
    ----------
    body : Distribution
        A law that starts below the threshold. Only its shape up to there counts.
    tail : Distribution
        The law of a value, given that it exceeds the threshold.
    tail_probability : float
        The probability of exceeding the threshold, strictly between 0 and 1.

    See Also
    --------
    skphase.LogPHTailEstimator : Fits such a law.
    AveragedDistribution : A splice of a mixture and an average of quantiles.

    Examples
    --------
    >>> from skphase.distributions import LogPhaseType, PhaseType, SplicedDistribution
    >>> body, tail = PhaseType([1], [[-1]]), LogPhaseType([1], [[-2]], scale=3.0)
    >>> round(float(SplicedDistribution(body, tail, 0.1).sf(30.0)), 9)
    0.001
    """

    body: Distribution
    tail: Distribution
    tail_probability: float
    threshold: float

    def __init__(
        self, body: Distribution, tail: Distribution, tail_probability: float
    ) -> None:
        if not (isinstance(body, Distribution) and isinstance(tail, Distribution)):
            raise TypeError("body and tail must both be skphase distributions.")
        if tail._left_end <= body._left_end:
            raise ValueError(
                f"tail starts at {tail._left_end}, which is not above the start of body, "
                f"{body._left_end}. Raise the threshold."
            )
        mass = check_real(tail_probability, "tail_probability", 0.0, 1.0)
        self._set(body=body, tail=tail, tail_probability=mass, threshold=tail._left_end)
        self._set_parts(_spliced_parts(body, tail, mass), body._left_end)

    def _arguments(self) -> dict[str, Any]:
        return {
            "body": self.body,
            "tail": self.tail,
            "tail_probability": self.tail_probability,
        }

    def _draw(self, size: int, rng: Generator) -> Array:
        return self._draw_by_inversion(size, rng)


def _spliced_parts(
    body: Distribution, tail: Distribution, tail_probability: float
) -> list[Part]:
    """The points that are kept, and one density, with their shares of the splice."""
    body_density = body._density
    tail_density = tail._density
    body_points = [point for point in body._points if point.x <= tail._left_end]
    if not body_points and not tail._points:
        joined = SplicedDensity(body_density.law, tail_density.law, tail_probability)
        return [Density(CERTAIN, joined)]

    edge = tail._left_end - body._left_end
    log_below = body_density.share.log + body_density.law._log_at(edge, CDF)
    if -math.inf in (log_below, tail_density.share.log):
        raise ValueError(
            "body and tail must each have a density on their side of the threshold, and "
            "not only point masses. Move the threshold."
        )
    log_kept = body._log_at(edge, CDF)
    body_share = Share.all_but(tail_probability)
    tail_share = Share.of(tail_probability)
    kept = [point._replace(share=point.share.given(log_kept)) for point in body_points]
    below = body_share.times(Share.from_log(log_below - log_kept))
    above = tail_share.times(tail_density.share)
    spread = Share.total([below, above])
    joined = SplicedDensity(
        body_density.law, tail_density.law, above.given(spread.log).probability
    )
    return [
        Density(spread, joined),
        *weighted(kept, body_share),
        *weighted(tail._points, tail_share),
    ]


class SplicedDensity(Distribution):
    """The splice of two laws that have no points."""

    body: Distribution
    tail: Distribution
    tail_probability: float
    _edge: float
    _log_tail_probability: float

    def __init__(
        self, body: Distribution, tail: Distribution, tail_probability: float
    ) -> None:
        self._set(
            body=body,
            tail=tail,
            tail_probability=tail_probability,
            _log_tail_probability=math.log(tail_probability),
            _left_end=body._left_end,
            _edge=tail._left_end - body._left_end,
        )

    def _arguments(self) -> dict[str, Any]:
        return {
            "body": self.body,
            "tail": self.tail,
            "tail_probability": self.tail_probability,
        }

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite; inf if all exist."""
        return self.tail.tail_index

    @property
    def _heavy(self) -> bool:
        return self.tail._heavy

    @property
    def _jumps(self) -> list[float]:
        below = [y for y in self.body._jumps if y < self._edge]
        above = [self._edge + y for y in self.tail._jumps]
        # A jump just above the edge may be rounded onto it.
        return sorted({*below, self._edge, *above})

    @property
    def _top(self) -> float:
        return self._edge + self.tail._top

    @property
    def _log_scale(self) -> float:
        return min(math.log(self._edge), self.body._log_scale)

    @cached_property
    def _log_body_factor(self) -> float:
        """Log of the factor that gives the body its mass below the edge."""
        return math.log1p(-self.tail_probability) - self.body._log_at(self._edge, CDF)

    def _log_values(self, y: Array, kind: int) -> Array:
        # Up to a factor, the tail gives the survival function and the body gives the cdf.
        tail_kind = SURVIVAL if kind == CDF else kind
        body_kind = CDF if kind == SURVIVAL else kind
        in_tail = y > self._edge
        logs = np.empty(len(y))
        # A side that is not asked may be costly to prepare.
        if in_tail.any():
            above = self.tail._log_function(y[in_tail] - self._edge, tail_kind)
            above = self._log_tail_probability + above
            logs[in_tail] = above if kind == tail_kind else log_one_minus(above)
        if not in_tail.all():
            below = self.body._log_function(y[~in_tail], body_kind)
            below = self._log_body_factor + below
            logs[~in_tail] = below if kind == body_kind else log_one_minus(below)
        return logs

    def _log_density_at_zero(self) -> float:
        return self.body._log_at(0.0, DENSITY) + self._log_body_factor

    def _solve(self, log_p: Array, kind: int) -> Array:
        log_sf = log_p if kind == SURVIVAL else log_one_minus(log_p)
        log_cdf = log_p if kind == CDF else log_one_minus(log_p)
        log_tail_sf = log_sf - self._log_tail_probability
        in_tail = log_tail_sf < 0
        y = np.empty(len(log_p))
        y[in_tail] = self._edge + self.tail._inverse_log_sf(log_tail_sf[in_tail])
        if not in_tail.all():
            y[~in_tail] = self._solve_in_body(log_sf[~in_tail], log_cdf[~in_tail])
        return y

    def _solve_in_body(self, log_sf: Array, log_cdf: Array) -> Array:
        """The y up to the edge at which the splice has these two log functions."""
        log_body_cdf = np.minimum(log_cdf - self._log_body_factor, 0.0)
        # Just below the threshold the body's survival is the accurate side.
        log_to_edge = log_sf + log_one_minus(self._log_tail_probability - log_sf)
        log_body_sf = np.logaddexp(
            log_to_edge - self._log_body_factor, self.body._log_at(self._edge, SURVIVAL)
        )
        early = log_body_cdf < _LOG_HALF
        y = np.empty(len(log_sf))
        y[early] = self.body._quantile(np.exp(log_body_cdf[early]), CDF)
        y[~early] = self.body._quantile(np.exp(log_body_sf[~early]), SURVIVAL)
        return np.minimum(y, self._edge)

    def _draw(self, size: int, rng: Generator) -> Array:
        return self._draw_by_inversion(size, rng)

    # Integrals are taken on each side of the threshold, where the integrand is smooth.

    def _log_expectation(self, log_function: LogFunction) -> float:
        below = [
            self._log_piece(log_function, low, high, DENSITY)
            for low, high in self._pieces()
            if high <= self._edge
        ]
        log_edge = math.log(self._edge)
        above = self._log_tail_probability + self.tail._log_expectation(
            lambda log_y: log_function(np.logaddexp(log_y, log_edge))
        )
        return float(np.logaddexp.reduce([*below, above]))

    def _expect(
        self, function: Function, low: float, high: float, log_divisor: float
    ) -> Estimate:
        edge = self._edge
        terms = []
        if low < edge:
            terms.append(super()._expect(function, low, min(high, edge), log_divisor))
        if high > edge:
            shifted = function.after(shift=edge)
            start = max(low - edge, 0.0)
            tail_divisor = log_divisor - self._log_tail_probability
            terms.append(self.tail._expect(shifted, start, high - edge, tail_divisor))
        return total(terms)

    def _entropy(self) -> Estimate:
        log_mass = self._log_tail_probability
        tail = total([self.tail._entropy(), Estimate(-log_mass, -log_mass)])
        body = self._expect(information(self), 0.0, self._edge, 0.0)
        return total([body, tail.times(log_mass)])

    def _moment(self, order: float) -> float:
        if order != 1:
            return super()._moment(order)
        up_to_edge = self._limited_mean(np.array([self._edge])).item()
        return up_to_edge + self.tail_probability * self.tail._moment(1.0)

    def _area(self, start: Array, width: Array) -> Array:
        # The tail may have a quicker rule of its own.
        in_body = np.clip(self._edge - start, 0.0, width)
        beyond = np.maximum(start - self._edge, 0.0)
        areas = np.zeros(len(start))
        in_tail = in_body < width
        tail_areas = self.tail._area(beyond[in_tail], (width - in_body)[in_tail])
        areas[in_tail] = self.tail_probability * tail_areas
        if in_body.any():
            areas += super()._area(start, in_body)
        return areas

    def _limited_mean(self, y: Array) -> Array:
        # All limits in the tail share one integral over the body.
        ends, inverse = np.unique(np.minimum(y, self._edge), return_inverse=True)
        means = super()._limited_mean(ends)[inverse]
        in_tail = y > self._edge
        tail_means = self.tail._limited_mean(y[in_tail] - self._edge)
        means[in_tail] += self.tail_probability * tail_means
        return means

    def _log_stop_loss(self, y: Array) -> Array:
        logs = self.tail._log_stop_losses(np.maximum(y - self._edge, 0.0))
        logs += self._log_tail_probability
        in_body = y < self._edge
        up_to_edge = self._area(y[in_body], self._edge - y[in_body])
        logs[in_body] = np.logaddexp(logs[in_body], np.log(up_to_edge))
        return logs

    def _laplace(self, s: Array) -> Array:
        values = np.empty(len(s))
        # Where s is so large, the threshold plays no part.
        large = s * self._edge >= NEGLIGIBLE_EXPONENT
        values[large] = np.exp(self._log_body_factor) * self.body._laplace(s[large])
        for i in np.flatnonzero(~large):
            values[i] = np.exp(self._log_expectation(log_exponential(s[i])))
        return values
