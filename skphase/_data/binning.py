"""Replace many exact values by the counts in some bins.

A flexible law can put a spike on a node that stands for many rows, or on a tie, and so gain
any likelihood. The probability of a bin is at most 1, which leaves nothing to gain. The bins
are even in the log odds of the rank, so that the values at both ends stay as they are.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from skphase._data.compression import panel_of, run_starts
from skphase._data.sample import Sample
from skphase._data.terms import Intervals, Points, Terms

# The width of a bin in the log odds. The widest holds 7% of the values, and the bins lose
# about 1% of the information.
_BIN_WIDTH = 0.3
# A value of up to this weight is one row, with room for rounding.
_ONE_ROW = 1 + 1e-9
# A tie that has no neighbour is taken as rounded to one digit or so: this ratio of its ends.
_LONE_RATIO = 1.3
# A narrower bin, relatively, has no probability that floats can hold.
_LEAST_WIDTH = 1e-9


def _bins(points: Points) -> tuple[Points, Intervals]:
    """The `points` that stay exact, and the bins of the others. There must be some."""
    x, weights = points
    ranks = (np.cumsum(weights) - weights / 2) / weights.sum()
    starts = run_starts(panel_of(logit(np.minimum(ranks, 1.0)), _BIN_WIDTH))
    counts = np.add.reduceat(weights, starts)
    sizes = np.diff(starts, append=len(x))

    # Bins meet halfway between two values, in logs. The outer two reach as far outwards.
    first_ratio = x[1] / x[0] if len(x) > 1 else _LONE_RATIO
    last_ratio = x[-1] / x[-2] if len(x) > 1 else _LONE_RATIO
    below = np.append(x[0] / first_ratio, x[starts[1:] - 1])
    lower = np.sqrt(below) * np.sqrt(x[starts])
    upper = np.append(lower[1:], x[-1] * np.sqrt(last_ratio))
    width = np.maximum(upper - lower, _LEAST_WIDTH * lower)

    alone = (sizes == 1) & (counts <= _ONE_ROW)
    exact = Points(x[starts[alone]], counts[alone])
    return exact, Intervals(lower, width, counts).select(~alone)


def binned(sample: Sample, width: float, order: int, n_ranks: int) -> Sample:
    """`sample` with its exact values in bins, and its other terms compressed.

    The other arguments are those of `Sample.compressed`. The log-likelihood changes by a
    term that hardly depends on the law.
    """
    density = sample.seen.density
    if len(density.x) == 0:
        return sample.compressed(width, order, n_ranks)
    others = sample.seen._replace(density=Terms.none().density)
    compressed = replace(sample, seen=others).compressed(width, order, n_ranks)
    exact, bins = _bins(density)
    own = Terms.none()._replace(density=exact, interval=bins)
    return replace(compressed, seen=compressed.seen.joined(own))
