"""Draws from the posterior of one model, which stand in for replicates in a small sample.

Replicates cannot see values that a sample lacks, so their intervals are too narrow while the
events are few. A posterior can, by way of the model. It gives way to the replicates as the
events for each parameter grow, since those cost less and rely less on the model.

A *point* of the sampler holds the log of the chain's speed, the normal variables of the
chain's prior, the family's coordinates, and a normal variable for any cured share. In shapes,
N counts the points and D their entries.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from skphase._fitting.batch import Batch
from skphase._fitting.chain_prior import ChainPrior
from skphase._fitting.family_prior import FamilyPrior
from skphase._fitting.models.cure import CureModel
from skphase._fitting.precision import FINE
from skphase._fitting.problem import Problem
from skphase._numerics import smc
from skphase._numerics.chains import green_matrix
from skphase._utils.typing import Array

#: With more phases, the sampler takes too long, and its particles are too few.
MOST_PHASES = 20

# Up to this many events for each parameter, all draws are from the posterior.
_ALL_POSTERIOR = 50.0
# From this many on, all are replicates. In between, the share is linear in the log.
_NO_POSTERIOR = 250.0
# Further parameters do not count. With thousands of events, a posterior of many phases has
# narrow, distant modes, which the replicates' search finds more surely than the sampler does.
_MOST_PARAMETERS = 4
# The sampler starts with this standard deviation in the log of the chain's speed.
_SPEED_SPREAD = 2.0
# The log speed stays this near to its start. Only rows that cannot fix any law reach so far.
_SPEED_REACH = 50.0


def posterior_share(n_events: float, n_parameters: int) -> float:
    """The share of a bootstrap's draws that are taken from the posterior."""
    for_each = n_events / min(n_parameters, _MOST_PARAMETERS)
    if for_each <= _ALL_POSTERIOR:
        return 1.0
    share = math.log(_NO_POSTERIOR / for_each) / math.log(
        _NO_POSTERIOR / _ALL_POSTERIOR
    )
    return max(share, 0.0)


class ModelPosterior:
    """The posterior of the model of a `problem`, whose chains have the prior `chains`.

    The log-likelihood is divided by `design_effect`, which is 1 for independent rows. Nothing
    here depends on the fitted optimum, so neither do the draws of a seed.
    """

    def __init__(
        self, problem: Problem, chains: ChainPrior, design_effect: float = 1.0
    ) -> None:
        model = problem.model
        sample = problem.sample
        self._has_cure = isinstance(model, CureModel)
        inner = model.inner if isinstance(model, CureModel) else model
        self._chains = chains
        self._family = FamilyPrior(inner, sample)
        self._n_coordinates = len(inner.free)
        self._likelihood = problem.likelihood(FINE)
        self._n_rows = sample.total / design_effect
        # Roughly the rate of an exponential law, in the model's units.
        n_events = (
            sample.seen.density.weights.sum() + sample.seen.bounded().weights.sum()
        )
        excess = 1 - sample.origin / model.unit
        self._log_speed = math.log(n_events / sample.total / excess)

    def _start(self) -> tuple[Array, Array]:
        """The center and the spread (D,) of the normal law that the sampler starts from."""
        n_normals = self._chains.dimension
        center = np.hstack([self._log_speed, np.zeros(n_normals), self._family.center])
        spread = np.hstack([_SPEED_SPREAD, np.ones(n_normals), self._family.spread])
        if self._has_cure:
            return np.append(center, 0.0), np.append(spread, 1.0)
        return center, spread

    def _laws(self, points: Array) -> tuple[Batch, Array]:
        """Give the batch at `points` (N, D), and the log prior density (N,) there."""
        ends = np.cumsum([1, self._chains.dimension, self._n_coordinates])
        log_speed, normals, coordinates, of_cure = np.split(points, ends, axis=1)
        batch = self._chains.chains(normals)

        # The speed is one over a typical time, which the rows fix whatever the pattern is.
        log_means = np.log(green_matrix(batch.rates).sum(axis=2))
        log_factor = (batch.alpha * log_means).sum(axis=1) + log_speed[:, 0]
        rates = batch.rates * np.exp(log_factor)[:, None, None]
        batch = batch._replace(rates=rates, coordinates=coordinates)

        log_prior = self._family.log_density(batch, log_means.max(axis=1) - log_factor)
        log_prior -= ((normals**2).sum(axis=1) + (of_cure**2).sum(axis=1)) / 2
        log_prior[np.abs(log_speed[:, 0] - self._log_speed) > _SPEED_REACH] = -np.inf
        # A uniform angle is Jeffreys' prior for the cured share.
        angles = math.pi * ndtr(of_cure)
        return batch._replace(coordinates=np.hstack([coordinates, angles])), log_prior

    def _log_density(self, points: Array) -> Array:
        """The log of the posterior's density (N,), up to a constant."""
        batch, log_prior = self._laws(points)
        possible = np.isfinite(log_prior)
        log_density = np.full(len(points), -np.inf)
        if possible.any():
            values = self._likelihood.values(batch.take(possible))
            log_density[possible] = log_prior[possible] + self._n_rows * values
        return log_density

    def draw(self, n_draws: int, rng: Generator) -> Batch:
        """Draw `n_draws` laws, in the model's units."""
        center, spread = self._start()
        with np.errstate(all="ignore"):
            points = smc.sample(self._log_density, center, spread, rng, n_draws)
            batch, _ = self._laws(points)
            return self._chains.in_structure(batch, rng)
