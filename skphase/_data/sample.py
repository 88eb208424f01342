"""A weighted sample, sorted by kind of row, deduplicated, and compressed on request."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skphase._data.compression import gauss_rules, panel_of, run_starts
from skphase._data.rows import Rows
from skphase._typing import Array

_FEW_INTERVALS = 64  # so few are not worth merging


class Points(NamedTuple):
    """Ascending positive values and their weights."""

    x: Array
    weights: Array


class Intervals(NamedTuple):
    """Finite intervals ``(lower, lower + width]`` with ``lower > 0``."""

    lower: Array
    width: Array
    weights: Array


def merge_ties(x: Array, weights: Array | None) -> Points:
    """Sort `x` and add up the weights of equal values."""
    if weights is None:
        x = np.sort(x)
        starts = run_starts(x)
        return Points(x[starts], np.diff(starts, append=len(x)).astype(float))
    order = np.argsort(x)
    x = x[order]
    starts = run_starts(x)
    return Points(x[starts], np.add.reduceat(weights[order], starts))


def panel_width(n_phases: int) -> float:
    """In ``log x``, where p phases make a peak no narrower than ``1 / sqrt(p)``."""
    return min(0.5, n_phases**-0.5)


def _round(a: Array) -> Array:
    """Keep 30 bits, so that last-digit noise cannot steer a search for the optimum."""
    mantissa, exponent = np.frexp(a)
    return np.ldexp(np.round(mantissa * 2.0**30), exponent - 30)


def _compress_points(points: Points, width: float, order: int) -> Points:
    if len(points.x) <= order:
        return points
    log_x = np.log(points.x)
    starts = run_starts(panel_of(log_x, width))
    nodes, weights = gauss_rules(log_x, points.weights, starts, order)
    used = weights > 0
    return merge_ties(np.exp(nodes[used]), weights[used])


def _merge_intervals(intervals: Intervals, cell: float) -> Intervals:
    """Average the intervals whose log ends and log widths share a cell (0: equal)."""
    lower, width, weights = intervals
    keys = [width, lower]
    if cell:
        keys = [panel_of(np.log(a), cell) for a in (lower + width, lower)]
        keys.append(panel_of(np.log(width), 16 * cell))
    order = np.lexsort(keys)
    starts = run_starts(*(key[order] for key in keys))
    total = np.add.reduceat(weights[order], starts)
    if not cell:
        return Intervals(lower[order[starts]], width[order[starts]], total)
    lower, width = (
        np.exp(np.add.reduceat((weights * np.log(a))[order], starts) / total)
        for a in (lower, width)
    )
    return Intervals(lower, width, total)


@dataclass(frozen=True)
class Sample:
    """The terms of a log-likelihood, with values measured from the law's left end.

    A zero is a left-censored row at `resolution` whose probability is divided by
    `resolution`; `zeros` is their weight.
    """

    exact: Points
    right: Points
    left: Points
    entry: Points
    intervals: Intervals
    zeros: float
    resolution: float
    total: float

    @classmethod
    def from_rows(cls, rows: Rows, resolution: float | None = None) -> Self:
        """Sort `rows`, whose weights are positive and whose left end is 0."""
        lower, upper, entry, weights = rows
        if resolution is None:
            resolution = rows.smallest_positive()

        def points(x: Array, keep: Array) -> Points:
            return merge_ties(x[keep], None if weights is None else weights[keep])

        def weights_of(keep: Array) -> Array:
            return np.ones(keep.sum()) if weights is None else weights[keep]

        exact, positive, unbounded = lower == upper, lower > 0, upper == np.inf
        zero, left = exact & ~positive, ~positive & ~unbounded
        between = positive & ~exact & ~unbounded
        intervals = Intervals(
            lower[between], upper[between] - lower[between], weights_of(between)
        )
        return cls(
            exact=points(lower, exact & positive),
            right=points(lower, unbounded & positive),
            left=merge_ties(
                np.where(zero[left], resolution, upper[left]), weights_of(left)
            ),
            entry=points(entry, entry > 0),
            intervals=_merge_intervals(intervals, 0.0),
            zeros=float(weights_of(zero).sum()),
            resolution=resolution,
            total=float(len(lower) if weights is None else weights.sum()),
        )

    @property
    def points(self) -> tuple[Points, Points, Points, Points]:
        """The exact, right-censored, left-censored and entry values."""
        return self.exact, self.right, self.left, self.entry

    @property
    def size(self) -> int:
        """The number of nodes at which a law is evaluated."""
        return sum(len(x) for x, _ in self.points) + 2 * len(self.intervals.lower)

    @property
    def densities(self) -> float:
        """The weight of the terms that change with the units."""
        return float(self.exact.weights.sum()) + self.zeros

    def typical(self) -> Points:
        """One representative value for each row, to set units and starts by."""
        if len(self.exact.x) == self.size:
            return self.exact
        lower, width, weights = self.intervals
        parts = [*self.points[:3], (lower + width / 2, weights)]
        return merge_ties(*(np.concatenate(a) for a in zip(*parts, strict=True)))

    def median(self) -> float:
        """The weighted median of the `typical` values."""
        x, weights = self.typical()
        cumulative = np.cumsum(weights)
        return float(x[cumulative.searchsorted(cumulative[-1] * (0.5 - 1e-9))])

    def _with(self, points: list[Points], intervals: Intervals) -> Self:
        exact, right, left, entry = points
        return replace(
            self, exact=exact, right=right, left=left, entry=entry, intervals=intervals
        )

    def scaled(self, unit: float, weight: float = 1.0) -> Self:
        """The sample with its values in `unit`, and its weights in `weight`."""
        lower, width, weights = self.intervals
        scaled = self._with(
            [Points(x / unit, w / weight) for x, w in self.points],
            Intervals(lower / unit, width / unit, weights / weight),
        )
        zeros, total = self.zeros / weight, self.total / weight
        return replace(
            scaled, zeros=zeros, resolution=self.resolution / unit, total=total
        )

    def standardised(self, unit: float) -> Self:
        """The sample measured in `unit`, with a total weight of one."""
        return self.scaled(unit, self.total)

    def compressed(self, width: float, order: int) -> Self:
        """At most `order` nodes of each kind in each panel of `width` in ``log x``."""
        intervals = self.intervals
        if len(intervals.lower) > _FEW_INTERVALS:
            intervals = _merge_intervals(intervals, width / order)
        points = [_compress_points(part, width, order) for part in self.points]
        return self._with(points, intervals)

    def rough(self, n_phases: int) -> Self:
        """A few dozen nodes: enough to steer a search among laws of `n_phases`."""
        return self.compressed(2 * panel_width(n_phases), 3)

    def rounded(self) -> Self:
        """The sample without the rounding noise that a change of units leaves."""
        lower, width, weights = map(_round, self.intervals)
        points = [Points(_round(x), _round(w)) for x, w in self.points]
        noisy = self._with(points, Intervals(lower, width, weights))
        zeros, resolution = _round(np.array([self.zeros, self.resolution])).tolist()
        return replace(noisy, zeros=zeros, resolution=resolution)
