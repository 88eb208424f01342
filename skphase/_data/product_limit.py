"""The Kaplan-Meier and Nelson-Aalen estimators, with weights and late entries."""

from typing import NamedTuple

import numpy as np

from skphase._data.sample import Points, Sample, merge_ties
from skphase._typing import Array


def weight_from(points: Points, x: Array | float, strictly: bool = False) -> Array:
    """The total weight of the points at or (`strictly`) above each `x`."""
    totals = np.append(np.cumsum(points.weights[::-1])[::-1], 0.0)
    return totals[points.x.searchsorted(x, "right" if strictly else "left")]


class ProductLimit(NamedTuple):
    """The ascending times of events, and the share of those at risk that each takes."""

    x: Array
    hazard: Array

    @classmethod
    def of(cls, sample: Sample) -> "ProductLimit":
        """Estimate from `sample`; an interval counts as an event at its upper end."""
        lower, width, weights = sample.intervals
        events = sample.exact
        if len(lower) or len(sample.left.x):
            parts = zip(events, sample.left, (lower + width, weights), strict=True)
            events = merge_ties(*map(np.concatenate, parts))
        at_risk = weight_from(events, events.x) + weight_from(sample.right, events.x)
        at_risk -= weight_from(sample.entry, events.x, strictly=True)
        return cls(events.x, events.weights / np.maximum(at_risk, events.weights))

    def survival(self) -> Array:
        """Kaplan-Meier, just after each event."""
        return np.cumprod(1 - self.hazard)

    def above(self, threshold: float) -> "ProductLimit":
        """The same, given survival past `threshold`."""
        start = self.x.searchsorted(threshold, "right")
        return ProductLimit(self.x[start:], self.hazard[start:])
