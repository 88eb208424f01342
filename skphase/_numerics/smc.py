"""Draw from a density that is known up to a factor, by sequential Monte Carlo.

A cloud of *particles* starts as draws from a normal law. It is carried to the target through
the *tempered* densities ``start ** (1 - t) * target ** t``, as t goes from 0 to 1 (Del Moral,
Doucet and Jasra, 2006). At each stage the particles are weighed, resampled, and moved by
Metropolis steps. No gradient is needed, and all particles are evaluated in one batch.

A step is of the Crank-Nicolson kind (Cotter, Roberts, Stuart and White, 2013), around a
Student law that is fitted to the cloud. So it is long wherever the target resembles that law.

There are N particles of dimension D. They are standardised, so the start is standard normal.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import softmax

from skphase._utils.typing import Array

#: Maps points (N, D) to their N log densities, up to a constant. NaN counts as -inf.
LogDensity = Callable[[Array], Array]

# The number of particles. The covariance of a few dozen coordinates needs some hundreds.
_N_PARTICLES = 400
# A stage goes as far as leaves this share of the particles effective.
_EFFECTIVE_SHARE = 0.5
# The most stages. A million rows need some 40; the last one goes the rest of the way.
_MAX_STAGES = 120
# No stage is shorter than this, in t.
_LEAST_STAGE = 1e-300
# The degrees of freedom of the Student law. Its tails must be heavier than the target's.
_DEGREES_OF_FREEDOM = 12.0
# The length of the steps is adjusted so that this share of them is accepted.
_ACCEPTANCE = 0.3
# The range of that length. At 1 a proposal is independent of its particle.
_LEAST_LENGTH = 0.02
_MOST_LENGTH = 1.0
# The particles move until their correlation with where they were is about exp(-this): at a
# stage on the way, and at the target. With a third of the first, the cloud collapses.
_TRAVEL_ON_THE_WAY = 1.5
_TRAVEL_AT_TARGET = 3.0
# The most steps for one unit of that travel, which bounds the time on an awkward target.
_MOST_STEPS = 16
# This share of each variance is added to it, so that a collapsed cloud still has a factor.
_RIDGE = 1e-9
_LEAST_VARIANCE = 1e-24


class _Student(NamedTuple):
    """A Student law with this `center` (D,), and the scale matrix ``factor @ factor.T``."""

    center: Array
    factor: Array

    @classmethod
    def fitted(cls, points: Array, weights: Array) -> "_Student":
        """The law with the mean and about the covariance of the weighted `points`."""
        center = weights @ points
        deviations = points - center
        covariance = (deviations.T * weights) @ deviations
        covariance += np.diag(_RIDGE * covariance.diagonal() + _LEAST_VARIANCE)
        return cls(center, np.linalg.cholesky(covariance))

    def whitened(self, points: Array) -> Array:
        """The `points` in the coordinates in which this law is spherical."""
        return np.asarray((points - self.center) @ np.linalg.inv(self.factor).T)


def _squares(points: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", points, points))


def _log_student(whitened: Array) -> Array:
    power = (_DEGREES_OF_FREEDOM + whitened.shape[1]) / 2
    return -power * np.log(_DEGREES_OF_FREEDOM + _squares(whitened))


def _proposals(whitened: Array, length: float, rng: Generator) -> Array:
    """A step from each point that leaves the spherical Student law as it is."""
    size, dimension = whitened.shape
    chi_squares = rng.chisquare(_DEGREES_OF_FREEDOM + dimension, size)
    scales = np.sqrt((_DEGREES_OF_FREEDOM + _squares(whitened)) / chi_squares)
    noise = rng.standard_normal(whitened.shape) * (length * scales[:, None])
    return np.asarray(math.sqrt(1 - length**2) * whitened + noise)


def _next_stage(log_ratios: Array, remaining: float) -> float:
    """How far t may rise, at most by `remaining`, with enough effective particles left."""
    finite = log_ratios[log_ratios > -np.inf]
    below_best = finite - finite.max()

    def surplus(log_rise: float) -> float:
        weights = np.exp(math.exp(log_rise) * below_best)
        effective = weights.sum() ** 2 / (weights @ weights)
        return float(effective - _EFFECTIVE_SHARE * len(finite))

    longest = math.log(remaining)
    if surplus(longest) >= 0:
        return remaining
    shortest = math.log(_LEAST_STAGE)
    if surplus(shortest) <= 0:
        return _LEAST_STAGE
    return math.exp(brentq(surplus, shortest, longest, xtol=0.01))


class _Cloud:
    """The particles, with the log ratio of the target to the start at each."""

    def __init__(self, log_target: LogDensity, points: Array, rng: Generator) -> None:
        self._log_target = log_target
        self._rng = rng
        self._length = _MOST_LENGTH
        self.points = points
        self.log_ratios = self._log_ratios_at(points)

    def _log_ratios_at(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            ratios = self._log_target(points) + _squares(points) / 2
        return np.where(np.isfinite(ratios), ratios, -np.inf)

    def resample(self, weights: Array) -> None:
        """Replace the particles by a systematic sample of them."""
        size = len(weights)
        levels = (np.arange(size) + self._rng.random()) / size
        totals = np.cumsum(weights)
        chosen = totals.searchsorted(levels * totals[-1], side="right")
        self.points = self.points[chosen]
        self.log_ratios = self.log_ratios[chosen]

    def move(self, t: float, student: _Student, travel: float) -> None:
        """Take Metropolis steps under the tempered density, as many as `travel` needs."""

        def log_odds(points: Array, log_ratios: Array, whitened: Array) -> Array:
            return t * log_ratios - _squares(points) / 2 - _log_student(whitened)

        whitened = student.whitened(self.points)
        odds = log_odds(self.points, self.log_ratios, whitened)
        travelled = 0.0
        for _ in range(math.ceil(_MOST_STEPS * travel)):
            new_whitened = _proposals(whitened, self._length, self._rng)
            new_points = student.center + new_whitened @ student.factor.T
            new_ratios = self._log_ratios_at(new_points)
            new_odds = log_odds(new_points, new_ratios, new_whitened)
            accepted = odds - new_odds < self._rng.standard_exponential(len(odds))
            whitened[accepted] = new_whitened[accepted]
            odds[accepted] = new_odds[accepted]
            self.points[accepted] = new_points[accepted]
            self.log_ratios[accepted] = new_ratios[accepted]

            acceptance = float(accepted.mean())
            travelled += acceptance * (1 - math.sqrt(1 - self._length**2))
            length = self._length * math.exp(acceptance - _ACCEPTANCE)
            self._length = min(max(length, _LEAST_LENGTH), _MOST_LENGTH)
            if travelled >= travel:
                break

    def fitted(self) -> _Student:
        """The Student law of the particles as they stand."""
        size = len(self.points)
        return _Student.fitted(self.points, np.full(size, 1 / size))


def sample(
    log_target: LogDensity,
    center: Array,
    spread: Array,
    rng: Generator,
    n_draws: int,
    n_particles: int = _N_PARTICLES,
) -> Array:
    """Give `n_draws` points (n_draws, D) from the target, in random order.

    The start is normal, with the mean `center` (D,) and the standard deviations `spread` (D,).
    It should be wider than the target. A `ValueError` is raised if the target is 0 all over it.
    """
    start = rng.standard_normal((n_particles, len(center)))
    cloud = _Cloud(lambda points: log_target(center + spread * points), start, rng)
    if np.isneginf(cloud.log_ratios).all():
        raise ValueError("The data are impossible under every law that was tried.")

    t = 0.0
    for stage in range(1, _MAX_STAGES + 1):
        remaining = 1 - t
        is_last = stage == _MAX_STAGES
        rise = remaining if is_last else _next_stage(cloud.log_ratios, remaining)
        t += rise
        weights = softmax(rise * cloud.log_ratios)
        student = _Student.fitted(cloud.points, weights)
        cloud.resample(weights)
        cloud.move(t, student, _TRAVEL_ON_THE_WAY)
        if rise == remaining:
            break

    rounds = []
    for _ in range(math.ceil(n_draws / n_particles)):
        cloud.move(1.0, cloud.fitted(), _TRAVEL_AT_TARGET)
        rounds.append(rng.permutation(cloud.points))
    return np.asarray(center + spread * np.concatenate(rounds)[:n_draws])
