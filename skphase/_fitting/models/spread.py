"""How widely a sample spreads in ``log x``, which decides how steep a clock may need to be."""

import math

import numpy as np

from skphase._data.sample import Sample

# Fewer distinct events may lie close together by chance, or by rounding.
_MIN_DISTINCT_EVENTS = 5


def log_spread(sample: Sample) -> float:
    """About the standard deviation of the log values; inf if too few events show it.

    An interval counts as its two ends, and a right-censored row only if it outlasts the
    average event. One that ends earlier agrees with any spread.
    """
    seen = sample.without_far_ends().seen
    lower, width, weights = seen.interval
    if len(seen.density.x) + len(seen.cdf.x) + len(lower) < _MIN_DISTINCT_EVENTS:
        return math.inf
    log_x = np.log(np.concatenate([seen.density.x, seen.cdf.x, lower, lower + width]))
    halves = weights / 2
    weights = np.concatenate([seen.density.weights, seen.cdf.weights, halves, halves])

    outlasts = seen.survival.x > np.exp(np.average(log_x, weights=weights))
    log_x = np.append(log_x, np.log(seen.survival.x[outlasts]))
    weights = np.append(weights, seen.survival.weights[outlasts])
    deviations = log_x - np.average(log_x, weights=weights)
    return math.sqrt(np.average(deviations**2, weights=weights))


def log_extremes(sample: Sample) -> tuple[float, float]:
    """The logs of the least and the greatest value at which the likelihood needs a law."""
    near = sample.without_far_ends()
    sets, _ = near.seen.ends()
    windows, _ = near.window.ends()
    ends = np.concatenate([*sets, *windows])
    ends = ends[(ends > 0) & (ends < np.inf)]
    return math.log(ends.min()), math.log(ends.max())
