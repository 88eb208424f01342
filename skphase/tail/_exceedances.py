"""A sample seen from its thresholds."""

from collections.abc import Callable

import numpy as np

from skphase._data.product_limit import ProductLimit, weight_from
from skphase._data.rows import Rows
from skphase._data.sample import Intervals, Points, Sample, merge_ties
from skphase._typing import Array


def _log_excesses(points: Points, threshold: float) -> Points:
    start = points.x.searchsorted(threshold, "right")
    excess = np.log1p((points.x[start:] - threshold) / threshold)
    return Points(excess, points.weights[start:])


class Exceedances:
    """The rows known to lie strictly above each threshold, counted by their weights.

    `thresholds` are the ascending positive values and lower ends in the sample,
    `counts` the weight above each, and `events` the part that is not right-censored.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        lower, _, weights = sample.intervals
        self._starts = merge_ties(lower, weights)
        self.thresholds = np.unique(
            np.concatenate([sample.exact.x, sample.right.x, lower])
        )
        self.counts, self.events = self.above(self.thresholds)
        self.curve = ProductLimit.of(sample)

    def above(self, threshold: Array | float) -> tuple[Array, Array]:
        """The count and the events above `threshold`."""
        events = weight_from(self.sample.exact, threshold, strictly=True)
        events = events + weight_from(self._starts, threshold)
        return events + weight_from(self.sample.right, threshold, strictly=True), events

    def position(self, count: Array | float, counts: Array | None = None) -> Array:
        """Of the lowest threshold with at most `count` above: the next largest value."""
        descending = self.counts if counts is None else counts
        found = (-descending).searchsorted(-count * (1 + 1e-12))
        return np.minimum(found, len(descending) - 1)

    def require(self, events: float, needed: int, remedy: str) -> None:
        """Refuse a tail of too few `events`."""
        if events < needed * (1 - 1e-12):
            raise ValueError(
                f"Too few exceedances: {needed} are needed, but of the "
                f"{self.sample.total:g} sample(s) in X, {events:g} are known to end above a "
                f"positive threshold (weights count as repeated rows). {remedy}"
            )

    def share_above(self, lower: Array, upper: Array, threshold: float) -> Array:
        """The chance that a value in an interval across `threshold` lies above it.

        It is read off the product-limit curve, joined by power laws.
        """
        hazard = np.minimum(self.curve.hazard, 0.99)
        knots, logs = np.log(self.curve.x), np.cumsum(np.log1p(-hazard))
        if self.thresholds[0] < self.curve.x[0]:
            knots, logs = (
                np.append(np.log(self.thresholds[0]), knots),
                np.append(0.0, logs),
            )

        def survival(x: Array | float) -> Array:
            return np.exp(
                np.interp(np.log(np.maximum(x, 1e-300)), knots, logs, left=0.0)
            )

        whole = survival(lower) - survival(upper)
        share = (survival(threshold) - survival(upper)) / np.maximum(whole, 1e-300)
        return np.clip(share, 1e-9, 1 - 1e-9)

    def split(self, rows: Rows, threshold: float) -> Rows:
        """`rows`, with each interval across `threshold` shared out over its two sides."""
        lower, upper, entry, _ = rows
        across = (lower < threshold) & (threshold < upper) & (upper < np.inf)
        if not across.any():
            return rows
        weights = rows.counts.copy()
        above = weights[across] * self.share_above(
            lower[across], upper[across], threshold
        )
        weights[across] -= above
        kept = lower, np.where(across, threshold, upper), entry, weights
        added = np.full(len(above), threshold), upper[across], entry[across], above
        return Rows(*map(np.append, kept, added))

    def log_excesses(self, threshold: float) -> Sample:
        """The sample of ``log(x / threshold)`` for the rows above `threshold`."""
        sample = self.sample
        exact, right, left, entry = (_log_excesses(p, threshold) for p in sample.points)
        between = lower, width, weights = sample.intervals
        if len(lower) or len(left.x):
            upper, inside = np.append(lower + width, sample.left.x), lower > threshold
            start, span = np.log(lower / threshold), np.log1p(width / lower)
            between = Intervals(start[inside], span[inside], weights[inside])
            lower = np.append(lower, 0 * sample.left.x)
            weights = np.append(weights, sample.left.weights)
            cut = (lower <= threshold) & (upper > threshold * (1 + 1e-12))
            lower, upper = lower[cut], upper[cut]
            share = np.where(
                lower < threshold, self.share_above(lower, upper, threshold), 1
            )
            left = merge_ties(np.log(upper / threshold), weights[cut] * share)
        total = sum(float(part.weights.sum()) for part in (exact, right, left, between))
        return Sample(exact, right, left, entry, between, 0.0, 1.0, total)

    def ks_statistic(
        self, threshold: float, count: float, survival: Callable[[Array], Array]
    ) -> float:
        """Kolmogorov's distance times ``sqrt(count)``, for a law of the log excess."""
        curve = self.curve.above(threshold)
        model, after = survival(np.log(curve.x / threshold)), curve.survival()
        gaps = np.abs(model - after)
        if not len(self._starts.x):  # within an interval the data say nothing
            gaps = np.maximum(gaps, np.abs(model - np.append(1.0, after[:-1])))
        return float(gaps.max() * np.sqrt(count))
