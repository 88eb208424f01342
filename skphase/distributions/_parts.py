"""A law as shares over parts, each a point or a density, and all that follows from that.

A subclass only lists its parts, in `_set_parts`. The densities are merged into one, with a
total share c. Every hook is then c times that density's, plus a term for each point.

As everywhere, y is measured from the left end. A point counts in ``cdf(y)`` from its own y on,
and an interval holds its upper end but not its lower one. A point at infinity never counts in
the cdf. The finite points cut the support into *stretches*: stretch i ends at point i, and the
last one ends where the support does.
"""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.random import Generator

from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._numerics.rings import log_one_minus
from skphase._utils.typing import Array
from skphase.distributions._base import Distribution
from skphase.distributions._integrals import LogFunction
from skphase.distributions._log_functions import COMPLEMENT
from skphase.distributions._mixture import merged
from skphase.distributions._shares import CERTAIN, Density, Part, Point, Share

# Above this, the log of a sum of shares is more accurate through its complement.
_LOG_NEAR_ONE = math.log1p(-math.exp(-1))
# Adding the left end, after a change of units, moves a point by at most so many floats.
_ROUNDING_STEPS = 4
# The relative distance within which the end of a density is taken to lie on a point.
_TOP_ROUNDING = 1e-13


class LawOfParts(Distribution):
    """A law that is given by its parts. `_expect` and `_entropy` are asked of its density."""

    _listed_parts: tuple[Part, ...]
    _merged: Density
    #: The y and the share of each finite point, in ascending order.
    _finite_points: list[tuple[float, Share]]
    _infinite_share: Share

    def _set_parts(self, parts: Iterable[Part], left_end: float) -> None:
        """Take `parts` whose shares add up to one, none of which starts before `left_end`."""
        parts = tuple(part for part in parts if part.share.log > -math.inf)
        densities = [part for part in parts if isinstance(part, Density)]
        points = [part for part in parts if isinstance(part, Point)]
        points.sort(key=lambda point: point.x)
        density = merged(densities, left_end)
        if not points:  # whatever the rounding of the shares
            density = density._replace(share=CERTAIN)
        finite = [point for point in points if point.x < math.inf]
        infinite = points[len(finite) :]
        self._set(
            _left_end=left_end,
            _listed_parts=parts,
            _merged=density,
            _points=tuple(points),
            _finite_points=[(point.x - left_end, point.share) for point in finite],
            _infinite_share=Share.total(point.share for point in infinite),
        )

    @property
    def _parts(self) -> tuple[Part, ...]:
        return self._listed_parts

    @property
    def _density(self) -> Density:
        return self._merged

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite; inf if all exist, 0 if any are cured."""
        if self._infinite_share.log > -math.inf:
            return 0.0
        return self._merged.law.tail_index

    @property
    def _heavy(self) -> bool:
        return self._infinite_share.log > -math.inf or self._merged.law._heavy

    @property
    def _log_scale(self) -> float:
        return self._merged.law._log_scale

    @property
    def _jumps(self) -> list[float]:
        return self._merged.law._jumps

    @cached_property
    def _top(self) -> float:
        top = self._merged.law._top
        if not self._points:
            return top
        # A density that ends at a limit may pass the point there by rounding.
        last = self._points[-1].x - self._left_end
        rounding = _TOP_ROUNDING * (last + abs(self._left_end))
        return last if top <= last + rounding else top

    def _position(self, y: Array) -> Array:
        x = self._left_end + y
        # A quantile or a draw on a point must equal it exactly.
        for point in self._points[: len(self._finite_points)]:
            spacing = math.ulp(max(abs(point.x), abs(self._left_end)))
            x = np.where(abs(x - point.x) <= _ROUNDING_STEPS * spacing, point.x, x)[()]
        return x

    # Probabilities

    @cached_property
    def _stretch_ends(self) -> Array:
        """0, the y of each finite point, and the top."""
        return np.array([0.0, *(y for y, _ in self._finite_points), self._top])

    @cached_property
    def _point_shares(self) -> dict[int, tuple[Array, Array]]:
        """What the points add to the cdf and the survival on each stretch, and its log."""
        shares = [share for _, share in self._finite_points]
        passed = np.array([Share.of(0.0), *shares])
        ahead = np.array([self._infinite_share, *reversed(shares)])
        return {
            CDF: (np.cumsum(passed[:, 0]), np.logaddexp.accumulate(passed[:, 1])),
            SURVIVAL: (
                np.cumsum(ahead[:, 0])[::-1],
                np.logaddexp.accumulate(ahead[:, 1])[::-1],
            ),
        }

    def _log_sum_of_parts(self, y: Array, kind: int) -> Array:
        """The log survival function or cdf, of which a value near one is not yet accurate."""
        share, law, _ = self._merged
        _, log_shares = self._point_shares[kind]
        stretch = self._stretch_ends[1:-1].searchsorted(y, side="right")
        if self._top < math.inf:
            y = np.where(y >= self._top, np.inf, y)
        with np.errstate(invalid="ignore"):  # NaN stays NaN
            spread = share.log + law._log_function(y, kind)
            return np.asarray(np.logaddexp(spread, log_shares[stretch]))

    def _log_function(self, y: Array, kind: int) -> Array:
        share, law, _ = self._merged
        if not self._points:
            return law._log_function(y, kind)
        if kind == DENSITY or (kind == CDF and not self._finite_points):
            return np.asarray(share.log + law._log_function(y, kind))
        logs = self._log_sum_of_parts(y, kind)
        near_one = logs > _LOG_NEAR_ONE
        if near_one.any():
            complement = self._log_sum_of_parts(y[near_one], COMPLEMENT[kind])
            logs[near_one] = log_one_minus(complement)
        return logs

    def _log_exact(self, y: Array) -> Array:
        logs = self._log_function(y, DENSITY)
        if not self._finite_points:
            return logs
        log_masses = np.full(y.shape, -np.inf)
        for at, share in self._finite_points:
            log_masses[y == at] = np.logaddexp(log_masses[y == at], share.log)
        return np.where(log_masses > -np.inf, log_masses, logs)

    def _log_between(self, lower: Array, width: Array) -> Array:
        logs = self._merged.share.log + self._merged.law._log_between(lower, width)
        for at, share in self._finite_points:
            # A width is a difference of two ends, so this holds exactly at the upper one.
            inside = (lower < at) & (at - lower <= width)
            logs[inside] = np.logaddexp(logs[inside], share.log)
        return logs

    # Quantiles and draws

    def _stretch_of(self, log_p: Array, kind: int) -> Array:
        """The stretch in which, or at whose end, the log function reaches each `log_p`."""
        if not self._finite_points:
            return np.zeros(log_p.shape, dtype=int)
        at_points = self._log_function(self._stretch_ends[1:-1], kind)
        # A level that is a point's own must not pass it by rounding.
        slack = _ROUNDING_STEPS * np.finfo(float).eps
        margin = slack * np.where(at_points > -np.inf, 1 - at_points, 0.0)
        if kind == CDF:
            return (at_points + margin).searchsorted(log_p)
        return (margin - at_points).searchsorted(-log_p)

    def _within(self, y: Array, stretch: Array) -> Array:
        """The nearest y of each `stretch`. So a level in a point's share gives that point."""
        return np.clip(y, self._stretch_ends[stretch], self._stretch_ends[stretch + 1])

    def _quantile(self, q: Array, kind: int) -> Array:
        share, law, _ = self._merged
        if not self._points:
            return law._quantile(q, kind)
        with np.errstate(divide="ignore"):
            stretch = self._stretch_of(np.log(q), kind)
        if share.probability:
            on_points, _ = self._point_shares[kind]
            spread = q - on_points[stretch]
            with np.errstate(over="ignore"):
                level = np.clip(spread / share.probability, 0.0, 1.0)
            y = law._quantile(np.asarray(level), kind)
            # A density may end before the point that holds the level.
            surplus = spread - share.probability if kind == CDF else -spread
            y = np.where(surplus > _ROUNDING_STEPS * np.spacing(q), np.inf, y)
        else:
            y = np.where(np.isnan(q), np.nan, np.inf)
        is_last = q == (1 if kind == CDF else 0)
        return np.where(is_last, self._top, self._within(y, stretch))

    def _solve(self, log_p: Array, kind: int) -> Array:
        share, law, _ = self._merged
        if not self._points:
            return law._solve(log_p, kind)
        stretch = self._stretch_of(log_p, kind)
        _, log_on_points = self._point_shares[kind]
        log_level = log_p + log_one_minus(log_on_points[stretch] - log_p) - share.log
        log_sf = log_level if kind == SURVIVAL else log_one_minus(log_level)
        y = np.full(len(log_p), np.inf)
        if share.log > -math.inf:
            y[log_sf >= 0] = 0.0
            inside = (log_sf > -np.inf) & (log_sf < 0)
            y[inside] = law._inverse_log_sf(log_sf[inside])
        return self._within(y, stretch)

    def _draw(self, size: int, rng: Generator) -> Array:
        share, law, _ = self._merged
        if not self._points:
            return law._draw(size, rng)
        if not share.probability:
            return self._draw_by_inversion(size, rng)
        ends = np.cumsum([point.share.probability for point in self._points])
        chosen = ends.searchsorted(rng.random(size), side="right")
        y = law._draw(size, rng)
        for index, point in enumerate(self._points):
            y[chosen == index] = point.x - self._left_end
        return y

    # Integrals. With a point at infinity, those that it makes infinite are never asked for.

    def _log_expectation(self, log_function: LogFunction) -> float:
        terms = [
            self._merged.share.log + self._merged.law._log_expectation(log_function)
        ]
        with np.errstate(divide="ignore"):
            for at, share in self._finite_points:
                terms.append(share.log + log_function(np.log([at])).item())
        return float(np.logaddexp.reduce(terms))

    def _moment(self, order: float) -> float:
        moment = self._merged.share.probability * self._merged.law._moment(order)
        for at, share in self._finite_points:
            power = float(np.power(at, order))
            if power < math.inf:
                moment += share.probability * power
            else:  # as at a limit that is hardly ever reached
                moment += float(np.exp(share.log + order * np.log(at)))
        return moment

    def _variance(self) -> float:
        if not self._finite_points or self.tail_index <= 2:
            return super()._variance()
        # Part by part, since one point may hold nearly all of the law.
        mean = self._raw_moment(1.0)
        terms = [
            p.probability * (at - mean) * (at - mean) for at, p in self._finite_points
        ]
        share, law, _ = self._merged
        if share.probability:
            distance = law._raw_moment(1.0) - mean
            terms.append(share.probability * (law._variance() + distance * distance))
        return sum(terms)

    def _area_of_points(self, start: Array | float, width: Array) -> Array:
        areas = self._infinite_share.probability * width
        for at, share in self._finite_points:
            areas += share.probability * np.clip(at - start, 0.0, width)
        return areas

    def _area(self, start: Array, width: Array) -> Array:
        share, law, _ = self._merged
        spread = share.probability * law._area(start, width)
        return self._area_of_points(start, width) + spread

    def _limited_mean(self, y: Array) -> Array:
        share, law, _ = self._merged
        return self._area_of_points(0.0, y) + share.probability * law._limited_mean(y)

    def _log_stop_loss(self, y: Array) -> Array:
        logs = self._merged.share.log + self._merged.law._log_stop_loss(y)
        for at, share in self._finite_points:
            below = y < at
            logs[below] = np.logaddexp(logs[below], share.log + np.log(at - y[below]))
        return logs

    def _laplace(self, s: Array) -> Array:
        values = self._merged.share.probability * self._merged.law._laplace(s)
        for at, share in self._finite_points:
            values += np.exp(share.log - s * at)
        return values
