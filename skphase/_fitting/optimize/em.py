"""The EM step for alpha and T of Asmussen, Nerman and Olsson (1996), for any structure.

The E-step gives the expected number of paths that start in each phase, the expected time
spent in each phase (its occupation), and the expected numbers of jumps and exits. These are
the `Statistics` of a likelihood. The M-step sets alpha to the shares of the starts, and
each rate to its number of jumps over the occupation of the phase that they leave.

With the occupation measured on the chain's own clock, this is also the update of alpha and
T in Algorithm 3.2 of Bladt and Rojas-Nandayapa (2018), for NPH laws, and in Algorithm 3.1
of Albrecher, Bladt, Bladt and Yslas (2021), for CPH laws. Their update of the mixing law is
`Model.family_step`.
"""

import numpy as np

from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.likelihood import Objective, discard_broken
from skphase._fitting.optimize.compiled import compiled_objective, leaders
from skphase._numerics import core

# A smaller expected time or count is taken as none, so that quotients stay within floats.
_NEGLIGIBLE = 1e-150


def maximization_step(batch: Batch, statistics: Statistics) -> Batch:
    """Give `batch` after an M-step. A phase that no path leaves keeps its rates."""
    jumps = statistics.jumps(batch)
    occupation = statistics.occupation
    departures = jumps.sum(axis=2)
    if batch.tied:
        # Tied phases share their statistics, and each of them has one way out.
        occupation = batch.pool(occupation)
        departures = batch.pool(departures)
        jumps = batch.allowed[:, :-1] * departures[:, :, None]
    visited = (occupation > _NEGLIGIBLE) & (departures > _NEGLIGIBLE)
    rates = np.where(visited[:, :, None], jumps / occupation[:, :, None], batch.rates)

    starts = statistics.starts(batch)
    n_paths = starts.sum(axis=1, keepdims=True)
    alpha = np.where(n_paths > 0, starts / n_paths, batch.alpha)
    return batch._replace(alpha=alpha, rates=rates)


def em_steps(
    likelihood: Objective, batch: Batch, n_steps: int
) -> tuple[Batch, Statistics]:
    """Give `batch` after one or more steps of EM for alpha and T, and the last E-step.

    The family's parameters stay.
    """
    if core.available():
        objective = compiled_objective(likelihood, batch, "complete")
        alpha, rates = core.expectation_maximisation(objective, leaders(batch), n_steps)
        values, *gradients = objective.results
        _, statistics = discard_broken(values, Statistics(*gradients))
        return batch._replace(alpha=alpha, rates=rates), statistics
    for _ in range(n_steps):
        _, statistics = likelihood(batch, truncation="complete")
        batch = maximization_step(batch, statistics)
    return batch, statistics
