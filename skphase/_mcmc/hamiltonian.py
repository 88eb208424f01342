"""Hamiltonian moves on the parameters, with the paths integrated out.

These are an addition to the sampler of Bladt, Gonzalez and Lauritzen (2001). A Gibbs
sweep moves by about one complete-data standard error, so it only diffuses along the long
ridges of a phase-type posterior. A leapfrog trajectory (Duane, Kennedy, Pendleton and
Roweth 1987) follows them. The forces come from a compressed sample, and the Metropolis
test from the exact likelihood, so the posterior is kept exactly.

The parameters of B chains with p phases form a *table* of shape (B, p + 1, p + 1). Its
first p rows are the rates, with the exits in the last column. Its last row holds
*weights*, which give alpha when they are divided by their sum. Under the prior, every
entry is an independent gamma variable.

The *position* y has ``table = scale * y**2``, where `scale` makes y twice the square
root of an expected count. Such a root has a standard error near one, so a step of about
one is stable without tuning.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skphase._data.sample import Sample
from skphase._fitting.batch import Batch
from skphase._fitting.likelihood import Likelihood
from skphase._fitting.models.base import Model
from skphase._fitting.precision import FINER, ROUGH
from skphase._mcmc.conditionals import Conditionals
from skphase._mcmc.leapfrog import Forces, laws_of, leapfrog
from skphase._utils.typing import Array

# Each trajectory draws its step from this range, around the natural step of one. A random
# step keeps trajectories from returning to their start time after time.
_MIN_STEP = 0.5
_MAX_STEP = 1.4

# An entry whose prior shape is no larger stays put. Its prior has so sharp a pole at
# zero that every move would be rejected.
_MIN_MOVING_SHAPE = 0.2

# The weights of the old and the new value in the running mean of the occupation times,
# which so remembers about ten sets of paths.
_OLD_WEIGHT = 0.9
_NEW_WEIGHT = 0.1

# The prior's force power / y is smoothed to power * y / (y**2 + smoothing). The smoothing
# has a part that grows with the power, and a floor. Both affect only how often a move is
# accepted, and were chosen by experiment.
_SMOOTHING_PER_POWER = 0.3
_MIN_SMOOTHING = 0.1


class _Target(NamedTuple):
    """What stays constant during one move, besides the data.

    An entry of the table is ``scale * y**2``, and its gamma prior has the rate
    `prior_rate`.
    """

    scale: Array
    prior_rate: Array


class Hamiltonian:
    """Moves for `n_chains` chains on `sample`, under the prior of `conditionals`."""

    def __init__(
        self, sample: Sample, conditionals: Conditionals, n_chains: int
    ) -> None:
        p = len(conditionals.edges)
        self._n_rows = sample.total
        # Both likelihoods give the mean over the rows.
        standard = sample.standardised(1.0)
        self._exact = Likelihood(standard, Model(1.0), FINER)
        self._rough = Likelihood(standard.rough(p).rounded(), Model(1.0), ROUGH)

        # The gamma shape of each entry of the table; zero where the structure has a zero.
        self._shape = np.vstack([conditionals.shape, [*conditionals.concentration, 0]])
        self._allowed = self._shape > 0
        self._moving = self._shape > _MIN_MOVING_SHAPE
        # The prior density of y is |y|**power * exp(-prior_rate * scale * y**2).
        self._power = np.where(self._allowed, 2 * self._shape - 1, 0.0)
        self._moving_power = self._power * self._moving
        self._smoothing = _SMOOTHING_PER_POWER * np.abs(self._power) + _MIN_SMOOTHING

        ones = np.tile(self._allowed, (n_chains, 1, 1)).astype(float)
        self._template = Batch.of(ones[:, p, :p], ones[:, :p])
        self._template_of_ends = Batch.join([self._template, self._template])
        self._occupation: Array | None = None

    def tune(self, occupation: Array) -> None:
        """Update the running mean of the time spent in each phase, which scales y.

        Tuning must stop with the warm-up, or the chains would not keep the posterior.
        """
        old = occupation if self._occupation is None else self._occupation
        self._occupation = _OLD_WEIGHT * old + _NEW_WEIGHT * occupation

    def move(
        self, alpha: Array, rates: Array, zeta: Array, n_steps: int, rng: Generator
    ) -> tuple[Array, Array]:
        """Alpha and the rates after one trajectory; the old ones where it is rejected."""
        n_chains = len(alpha)
        target = self._target(zeta)
        position = self._draw_position(alpha, rates, target, rng)
        momentum = self._moving * rng.standard_normal(position.shape)
        step = rng.uniform(_MIN_STEP, _MAX_STEP, n_chains)
        forces = self._forces(target, step)
        new_position, new_momentum = leapfrog(
            self._rough, self._template, forces, position, momentum, n_steps
        )

        # The Metropolis test: minus the log of a uniform variable is exponential.
        before, after = self._energies(
            np.array([position, new_position]),
            np.array([momentum, new_momentum]),
            target,
        )
        energy_error = after - before
        passed = energy_error < rng.standard_exponential(n_chains)
        accepted = np.isfinite(energy_error) & passed
        proposal = laws_of(self._template, target.scale * new_position**2)
        return (
            np.where(accepted[:, None], proposal.alpha, alpha),
            np.where(accepted[:, None, None], proposal.rates, rates),
        )

    def _target(self, zeta: Array) -> _Target:
        """The scale of the coordinates and the prior's rates, given `zeta`."""
        assert self._occupation is not None
        # A rate times its exposure is an expected count. A weight is one already.
        ones = np.ones((len(zeta), 1))
        # Phases change their roles as a chain runs, and one that was little used in the
        # warm-up would then take unstable steps. So none counts as below the average.
        average = self._occupation.mean(axis=1, keepdims=True)
        occupation = np.maximum(self._occupation, average)
        exposure = np.hstack([occupation + zeta, ones])[:, :, None]
        return _Target(
            scale=self._allowed / (4 * exposure),
            prior_rate=np.hstack([zeta, ones])[:, :, None],
        )

    def _draw_position(
        self, alpha: Array, rates: Array, target: _Target, rng: Generator
    ) -> Array:
        """The position of the given parameters, with a random sum of the weights.

        That sum is independent of alpha, so any law will do for it. Adding the number of
        rows to its gamma shape makes the weights as large as counts of starts.
        """
        table = self._template._replace(alpha=alpha, rates=rates).table()
        shape_of_sum = self._n_rows + self._shape[-1].sum()
        table[:, -1] *= rng.standard_gamma(shape_of_sum, (len(alpha), 1))
        squares = np.divide(
            table, target.scale, out=np.zeros_like(table), where=self._allowed
        )
        return np.sqrt(squares)

    def _energies(self, positions: Array, momenta: Array, target: _Target) -> Array:
        """The kinetic energy minus the exact log posterior density, of shape (2, B).

        Both ends of the trajectories are stacked, so that they share one pass of the kernel.
        """
        tables = target.scale * positions**2
        log_positions = np.log(np.where(self._allowed, np.abs(positions), 1.0))
        log_priors = self._power * log_positions - target.prior_rate * tables
        # Each row adds one to the shape of the weights' sum; see `_draw_position`.
        log_weight_sums = np.log(tables[:, :, -1].sum(axis=2))
        laws = laws_of(self._template_of_ends, np.concatenate(tables))
        per_row = self._exact.values(laws).reshape(2, -1) + log_weight_sums
        kinetic = momenta**2 / 2
        return (kinetic - log_priors).sum(axis=(2, 3)) - self._n_rows * per_row

    def _forces(self, target: _Target, step: Array) -> Forces:
        """What does not change along a trajectory, multiplied out into whole tables."""
        steps = step[:, None, None]
        # An entry of the table has the derivative y times this; a fixed entry has none.
        jacobian = 2 * target.scale * self._moving
        return Forces(
            step=step,
            scale=target.scale,
            likelihood_factor=steps * jacobian * self._n_rows,
            prior_pull=steps * jacobian * target.prior_rate,
            pole_factor=steps * self._moving_power,
            smoothing=self._smoothing,
        )
