"""The tail index of an averaged law, in the range of its quantiles that people use.

The order from which its moments are infinite says little of that range. A lognormal candidate
has all its moments, and yet may fall like a power of 1.5 over every value that will be seen.
"""

import math

import numpy as np

from skphase.distributions import Distribution

# The index describes the quantiles that are exceeded with these probabilities. Each is the
# same multiple of the next.
_LEVELS = np.array([1e-2, 1e-3, 1e-4])
# An average's quantiles have too few digits to tell a smaller shape from an exponential's 0.
_MIN_SHAPE = 1e-3


def effective_tail_index(law: Distribution, start: float) -> float:
    """That of the generalised Pareto law through three high quantiles (Pickands, 1975).

    The quantiles are those of the values above `start`. The result is inf if they fall off
    as fast as an exponential law's, and 0 if they lie beyond the floats.
    """
    low, middle, high = law._inverse_log_sf(law.logsf(start) + np.log(_LEVELS))
    if high == math.inf:
        return 0.0
    if not low < middle < high:  # the tail is a point, to the last digit
        return math.inf
    log_growth = math.log(high - middle) - math.log(middle - low)
    shape = log_growth / math.log(_LEVELS[0] / _LEVELS[1])
    return 1 / shape if shape > _MIN_SHAPE else math.inf
