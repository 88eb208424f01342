"""A batch of Hamiltonian Markov chains (Duane, Kennedy, Pendleton and Roweth, 1987).

There are B chains in D coordinates, in which the target is roughly standard normal. Callers
silence NumPy's warnings.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skphase._utils.typing import Array

#: Maps points (B, D) to their log densities (B,) and gradients. A density that lies below the
#: second argument (B,) may be given as -inf.
LogDensity = Callable[[Array, Array], tuple[Array, Array]]

# The leapfrog steps of a trajectory, which then spans about a quarter of an oscillation.
_N_LEAPS = 4
# The first size of a step, in standard deviations.
_FIRST_STEP = 0.6
# The size then follows this share of accepted trajectories, up to the next constant.
_ACCEPTANCE = 0.75
_MAX_STEP = 0.9
# Each chain's own size is drawn between this share of the common one and all of it.
_LEAST_STEP_SHARE = 0.4
# A trajectory has diverged if its log density falls by this much, beyond 1 a coordinate.
_DIVERGENCE = 30.0
# A momentum is standard normal, so a chain need never move faster than this.
_MAX_SPEED = 6.0


class _State(NamedTuple):
    """Where the chains are (B, D), with the log densities and the gradients there."""

    points: Array
    values: Array
    gradients: Array


def _energy(state: _State, momentum: Array) -> Array:
    return (momentum**2).sum(axis=1) / 2 - state.values


def _trajectory(
    log_density: LogDensity, start: _State, steps: Array, rng: Generator
) -> tuple[_State, Array]:
    """The ends of trajectories with these `steps` (B, 1), and the chances of accepting them."""
    momentum = rng.standard_normal(start.points.shape)
    energy = _energy(start, momentum)
    lowest = start.values - _DIVERGENCE - start.points.shape[1]
    diverged = np.zeros(len(steps), dtype=bool)
    state = start
    for _ in range(_N_LEAPS):
        momentum += steps / 2 * state.gradients
        points = state.points + steps * np.clip(momentum, -_MAX_SPEED, _MAX_SPEED)
        # A chain that has diverged waits at its start, where it is cheap to evaluate.
        points[diverged] = start.points[diverged]
        state = _State(points, *log_density(points, lowest))
        diverged |= ~(state.values > lowest)
        momentum += steps / 2 * state.gradients
    chances = np.exp(np.minimum(energy - _energy(state, momentum), 0.0))
    return state, np.where(diverged | np.isnan(chances), 0.0, chances)


def run_chains(
    log_density: LogDensity, shape: tuple[int, int], n_trajectories: int, rng: Generator
) -> Array:
    """The points, of this `shape` (B, D), that chains from the origin reach."""
    origin = np.zeros(shape)
    state = _State(origin, *log_density(origin, np.full(len(origin), -np.inf)))
    step = _FIRST_STEP
    for _ in range(n_trajectories):
        steps = step * rng.uniform(_LEAST_STEP_SHARE, 1.0, (len(origin), 1))
        proposed, chances = _trajectory(log_density, state, steps, rng)
        accepted = rng.random(len(chances)) < chances
        for old, new in zip(state, proposed, strict=True):
            old[accepted] = new[accepted]
        step = min(step * np.exp(chances.mean() - _ACCEPTANCE), _MAX_STEP)
    return state.points
