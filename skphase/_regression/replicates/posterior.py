"""Draw the coefficients, the baseline's scale and its family from their posterior.

With one phase, "scale" is a linear model in the log value. Under a prior that is flat in the
slopes, the location and the log of the spread, the posterior's intervals of such a model hold
at any sample size (Severini, Mukerjee and Ghosh, 2002). This prior is that one as far as the
baseline allows, with weak proper parts that keep a replicate off the limits of a family.

Each replicate is the end of a Markov chain of its own. The chains are short, since they start
near the mode and know the curvature there. With several phases, a chain keeps the proportions
that its refit gave them.

In shapes, B counts the chains and D the entries of a shift.
"""

import numpy as np
from numpy.random import Generator

from skphase._fitting.batch import Batch
from skphase._fitting.models.base import central_differences
from skphase._numerics.bfgs import maximize
from skphase._regression.effects.base import Effect
from skphase._regression.effects.intensity import time_change_of
from skphase._regression.information import whitening
from skphase._regression.replicates.chains import run_chains
from skphase._regression.replicates.shifts import Shifts
from skphase._utils.typing import Array

# The prior of the coefficients and of the log rates is worth this share of one row.
_PRIOR_ROWS = 0.1
# That of a family's coordinate is a Student law with so many degrees of freedom. Its centre
# and scale are the middle and half the width of the range that a fit's starts are drawn from.
_FAMILY_DEGREES = 4.0
# A floor on that scale, so that a shape which ten events determine is hardly pulled.
_MIN_FAMILY_SCALE = 1.6
# The least curvature that sets the length of a step, in rows' worth of information.
_MIN_CURVATURE = 0.25
# The most steps towards the mode, and the gain in the log density at which they end.
_MODE_STEPS = 50
_MODE_TOLERANCE = 1e-3

# Each chain takes so many trajectories. Two would do for a normal posterior.
_N_TRAJECTORIES = 10
# It takes so many if the family has several coordinates, which trade off along a ridge.
_N_TRAJECTORIES_ON_RIDGE = 30


class Posterior:
    """The posterior of `shifts`, around the batch of one that was `fitted` under `effect`."""

    def __init__(self, shifts: Shifts, fitted: Batch, effect: Effect) -> None:
        self._shifts = shifts
        self._fitted = shifts.inside_bounds(fitted)
        objective = shifts.objective
        model = objective.setup.model
        self._family_centre = model.start.mean(axis=1)
        half_widths = np.ptp(model.start, axis=1) / 2
        self._family_scale = np.maximum(half_widths, _MIN_FAMILY_SCALE)
        self._clock = time_change_of(model)
        # The location is always measured on the clock, and the slopes may be so too.
        self._n_on_clock = 1.0
        if effect.acts_on_clock:
            self._n_on_clock += (1 - objective.cases.design.ridge).sum()

        #: The most probable parameters, given the fit's proportions of the phases.
        self.mode = self._find_mode()
        self._axes = self._axes_at(self.mode)

    def _log_prior(self, batch: Batch) -> tuple[Array, Array]:
        """The log density (B,) of the coordinates of `batch`, and its gradient in those."""
        n_family = self._shifts.objective.n_family
        gradient = np.zeros(batch.coordinates.shape)

        unit = self._shifts.slope_unit
        changes = (batch.coordinates - self._fitted.coordinates)[:, n_family:] / unit
        value = -_PRIOR_ROWS * (changes**2).sum(axis=1) / 2
        gradient[:, n_family:] = -_PRIOR_ROWS * changes / unit

        # A cured share comes after these. Its angle is flat, which is Jeffreys' prior.
        family = slice(len(self._family_centre))
        distances = batch.coordinates[:, family] - self._family_centre
        spreads = _FAMILY_DEGREES * self._family_scale**2 + distances**2
        value -= (_FAMILY_DEGREES + 1) / 2 * np.log(spreads).sum(axis=1)
        gradient[:, family] = -(_FAMILY_DEGREES + 1) * distances / spreads

        if self._clock is not None and self._clock.free:
            # A step on the clock is one in the log value, times the clock's slope in logs.
            params = self._clock.perturbed(batch.coordinates[:, family])
            _, log_slopes = self._clock.clock(np.zeros(1), params)
            log_jacobians = -self._n_on_clock * log_slopes[:, :, 0]
            value += log_jacobians[0]
            gradient[:, family] += central_differences(log_jacobians).T
        return value, gradient

    def _log_density(
        self, batch: Batch, shifts: Array, to_beat: Array | float = -np.inf
    ) -> tuple[Array, Array]:
        """The log posterior (B,) of `batch` after `shifts` (B, D), and its gradient."""
        moved, derivatives = self._shifts.apply(batch, shifts)
        log_prior, d_coordinates = self._log_prior(moved)
        log_prior -= _PRIOR_ROWS * shifts[:, 0] ** 2 / 2
        value, gradient = self._shifts(batch, shifts, to_beat - log_prior)
        gradient[:, 0] -= _PRIOR_ROWS * shifts[:, 0]
        gradient[:, 1:] += d_coordinates * derivatives
        return value + log_prior, gradient

    def _axes_at(self, batch: Batch) -> Array:
        """The directions (D, D) along which the curvature at `batch` is about the identity."""
        curvatures = np.full(self._shifts.size, _PRIOR_ROWS)
        of_family = (1 + 1 / _FAMILY_DEGREES) / self._family_scale**2
        curvatures[1 : 1 + len(of_family)] = of_family
        information = self._shifts.information(batch) + np.diag(curvatures)
        return whitening(information, _MIN_CURVATURE)

    def _find_mode(self) -> Batch:
        """The fit may lie at a limit of its family, where the curvature says nothing."""
        axes = self._axes_at(self._fitted)

        def whitened(z: Array, members: Array, to_beat: Array) -> tuple[Array, Array]:
            value, gradient = self._log_density(self._fitted, z @ axes, to_beat)
            return value, gradient @ axes.T

        origin = np.zeros((1, len(axes)))
        z, _, _ = maximize(whitened, origin, _MODE_STEPS, _MODE_TOLERANCE, patience=3)
        mode, _ = self._shifts.apply(self._fitted, z @ axes)
        return self._shifts.inside_bounds(mode)

    def draw(self, starts: Batch, rng: Generator) -> Batch:
        """One draw for each member of `starts`."""

        def whitened(z: Array, to_beat: Array) -> tuple[Array, Array]:
            value, gradient = self._log_density(starts, z @ self._axes, to_beat)
            return value, gradient @ self._axes.T

        has_ridge = self._shifts.objective.n_family > 1
        n_trajectories = _N_TRAJECTORIES_ON_RIDGE if has_ridge else _N_TRAJECTORIES
        z = run_chains(whitened, (starts.size, self._shifts.size), n_trajectories, rng)
        return self._shifts.apply(starts, z @ self._axes)[0]
