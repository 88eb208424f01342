"""The mean of a user's function, which may be signed, rough and not vectorised."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.integrate import quad

from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase.distributions._probability import ProbabilityMethods

# Probabilities at whose quantiles the range is cut, so that no mass can hide in a piece.
_LOW, _HIGH = np.array([1e-12, 1e-3, 0.5]), np.array([1e-2, 1e-6, 1e-15, 1e-40, 1e-100])
_LOG_RANGE = 230.0  # of y, beyond the scale of the law: a cube of it is still a float
_LOG_NOTHING = -1400.0  # times the largest float, this weight is still negligible


def expectation(
    law: ProbabilityMethods,
    func: Callable[[float], float],
    ends: tuple[float, float],
    jumps: list[float],
    log_mass: float,
) -> float:
    """The integral of `func` times the density of y between `ends`, over the mass."""

    def integrand(t: float) -> float:
        y = math.exp(t)
        log_weight = law._log(np.array([y]), DENSITY).item() + t - log_mass
        if log_weight < _LOG_NOTHING or log_weight == math.inf:  # y rounded onto a pole
            return 0.0
        root = math.exp(log_weight / 2)  # twice, as the weight alone could underflow
        return float(func(y)) * root * root

    with np.errstate(all="ignore"):
        beyond = math.exp(law._log(np.array([ends[0]]), SURVIVAL).item())
        cuts = [
            *law._quantile(_LOW, CDF),
            *law._quantile(beyond * _HIGH, SURVIVAL),
            *jumps,
        ]
        low, high = np.log(ends)
        first = max(low, min(law._log_scale, high) - _LOG_RANGE, -700.0)
        last = min(high, max(law._log_scale, low) + _LOG_RANGE, 700.0)
        for t in math.log(max(cuts)) + 2.0 ** np.arange(9):  # a light tail ends early
            if t < last and law._log(np.exp([t]), SURVIVAL).item() < 2 * _LOG_NOTHING:
                last = t
        edges = np.unique(np.clip([first, *np.log(cuts), last], first, last))
    total = sum(
        quad(integrand, a, b, limit=200, epsabs=0, epsrel=1e-9, full_output=True)[0]
        for a, b in pairwise(edges)
    )
    if last == high or not (end := integrand(last)):
        return total
    # What is left of a power tail is exponential in log y.
    decay = math.log(abs(integrand(last - 1) / end) or 1.0)
    return total + end / decay if decay > 1e-9 else math.copysign(math.inf, end)
