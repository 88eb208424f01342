"""From a point's linear predictor to the *chance* that a row is on it, if on no earlier one.

For a zero, the predictor is the log of the rate of claims, and the chance is that of no claim
in a Poisson process: the complementary log-log link. Adding the log of an exposure raises the
chance to that power. For any other point, the predictor is the log odds of the chance.

Callers silence NumPy's warnings.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, log_expit, logit

from skphase._numerics.rings import log_one_minus
from skphase._utils.typing import Array

# Log rates are kept within this size, so that the squares of the rates are floats.
_MAX_LOG_RATE = 300.0
# The step of the differences that give a convexity, and the least size of one.
_STEP = 0.1
_LEAST_CONVEXITY = 1e-3


class Curve(NamedTuple):
    """A function of each row's predictor, and its derivative. Both are (n,)."""

    value: Array
    slope: Array


class Link(ABC):
    """The chance as a function of the predictor."""

    @abstractmethod
    def logs(self, predictor: Array) -> tuple[Array, Array]:
        """The logs of the chance and of its complement."""

    @abstractmethod
    def curves(self, predictor: Array) -> tuple[Curve, Curve]:
        """The same, with their derivatives."""

    @abstractmethod
    def predictor(self, chance: float) -> float:
        """The inverse: the predictor at which there is this `chance`."""

    def convexity(self, predictor: Array, weights: Array) -> float:
        """The second derivative of the mean chance over its first, as `predictor` (n,) shifts.

        It is kept off 0, and within the range that exponentials give.
        """
        steps = np.array([-_STEP, 0.0, _STEP])
        below, here, above = [
            weights @ np.exp(self.logs(predictor + step)[0]) for step in steps
        ]
        ratio = 2 * (above - 2 * here + below) / (_STEP * (above - below))
        size = np.clip(np.nan_to_num(abs(ratio)), _LEAST_CONVEXITY, 1.0)
        return float(np.copysign(size, ratio))


class LogRate(Link):
    """The chance is ``exp(-exp(predictor))``."""

    def logs(self, predictor: Array) -> tuple[Array, Array]:
        """Minus the rate, and the log probability of at least one claim."""
        rate = np.exp(np.clip(predictor, -_MAX_LOG_RATE, _MAX_LOG_RATE))
        return -rate, log_one_minus(-rate)

    def curves(self, predictor: Array) -> tuple[Curve, Curve]:
        """The complement's slope is ``rate / (exp(rate) - 1)``."""
        log_chance, log_complement = self.logs(predictor)
        slope = 1 / exprel(-log_chance)
        return Curve(log_chance, log_chance), Curve(log_complement, slope)

    def predictor(self, chance: float) -> float:
        """The log of the rate."""
        return float(np.log(-np.log(chance)))


class LogOdds(Link):
    """The chance is the logistic function of the predictor."""

    def logs(self, predictor: Array) -> tuple[Array, Array]:
        """The two are mirror images."""
        return log_expit(predictor), log_expit(-predictor)

    def curves(self, predictor: Array) -> tuple[Curve, Curve]:
        """The slope of either is the other probability."""
        log_chance, log_complement = self.logs(predictor)
        on_point = Curve(log_chance, np.exp(log_complement))
        return on_point, Curve(log_complement, -np.exp(log_chance))

    def predictor(self, chance: float) -> float:
        """The log odds."""
        return float(logit(chance))


def link_of(point: float) -> Link:
    """The link of the point at this value."""
    return LogRate() if point == 0 else LogOdds()


def log_shares(points: Array, predictors: Array) -> Array:
    """The log shares (M + 1, n) of the `points` and the rest, at `predictors` (M, n)."""
    logs = np.zeros((len(points) + 1, predictors.shape[1]))
    for turn, point in enumerate(points):
        log_chance, log_complement = link_of(point).logs(predictors[turn])
        logs[turn] = logs[-1] + log_chance
        logs[-1] += log_complement
    return logs
