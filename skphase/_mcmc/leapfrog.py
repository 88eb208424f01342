"""The leapfrog trajectory of a Hamiltonian move; `hamiltonian` explains its coordinates.

Each update shifts the position or the momentum by a function of the other, and the speed is
an odd function of the momentum. So the map keeps volumes and is reversible, as the Metropolis
test needs, although the forces are rough and the speed is capped.

B chains with p phases each have a table (p + 1, p + 1). The compiled twin is
`_core/leapfrog.pxi`.
"""

from typing import NamedTuple

import numpy as np

from skphase._fitting.batch import Batch
from skphase._fitting.likelihood import Likelihood
from skphase._fitting.optimize.compiled import compiled_objective
from skphase._numerics import core
from skphase._utils.typing import Array

# A momentum is standard normal, so one this large shows a trajectory that has diverged. Such
# a trajectory moves no faster, which keeps its rates finite until it is rejected.
_MAX_SPEED = 10.0


class Forces(NamedTuple):
    """What stays constant along a trajectory. The compiled core reads these by name.

    With g the gradient in the table of a row's share of the log posterior, a kick is
    ``y * (likelihood_factor * g - prior_pull + pole_factor / (y**2 + smoothing))``.
    """

    #: The length of each chain's steps, (B,). The three factors include it.
    step: Array
    #: An entry of the table is ``scale * y**2``.
    scale: Array
    likelihood_factor: Array
    prior_pull: Array
    pole_factor: Array
    #: One table for all chains.
    smoothing: Array


def laws_of(template: Batch, table: Array) -> Batch:
    """The laws that a table stands for, in the structure of `template`."""
    alpha = table[:, -1, :-1] / table[:, -1].sum(axis=1, keepdims=True)
    return template._replace(alpha=alpha, rates=table[:, :-1])


def _kick(likelihood: Likelihood, template: Batch, forces: Forces, y: Array) -> Array:
    """The step times the gradient of the rough log posterior.

    A row's share of that is the mean log-likelihood plus the log of the weights' sum.
    """
    square = y * y
    table = forces.scale * square
    laws = laws_of(template, table)
    _, statistics = likelihood(laws, None)
    gradient = statistics.gradient(laws)
    gradient[:, -1] = (gradient[:, -1] + 1) / table[:, -1].sum(axis=1, keepdims=True)
    per_unit = forces.likelihood_factor * gradient - forces.prior_pull
    per_unit += forces.pole_factor / (square + forces.smoothing)
    return y * per_unit


def leapfrog(
    likelihood: Likelihood,
    template: Batch,
    forces: Forces,
    position: Array,
    momentum: Array,
    n_steps: int,
) -> tuple[Array, Array]:
    """The position and the momentum after `n_steps`, for laws of the structure `template`."""
    position = position.copy()
    momentum = momentum.copy()
    if core.available():
        # A chain's force must not depend on where the other chains are.
        objective = compiled_objective(likelihood, template, "gradient", rivals=False)
        core.leapfrog(objective, forces, position, momentum, n_steps)
        return position, momentum

    momentum += _kick(likelihood, template, forces, position) / 2
    for remaining in reversed(range(n_steps)):
        # Unlike clip, these two replace a NaN.
        speed = np.fmin(np.fmax(momentum, -_MAX_SPEED), _MAX_SPEED)
        position += forces.step[:, None, None] * speed
        share = 1.0 if remaining > 0 else 0.5
        momentum += share * _kick(likelihood, template, forces, position)
    return position, momentum
