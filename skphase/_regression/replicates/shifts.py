"""The coordinates along which a replicate is moved after its refit.

A *shift* has D entries: the log of a factor on all rates, the changes in the family's
coordinates, and those in the intercepts and slopes. It leaves the proportions of the phases
alone. Those lie on curved ridges, which a straight move would leave. So for a baseline of one
phase, the shifts span all parameters.

Coefficients are measured in units about which an uncensored row has an information near 1.
A coordinate of the family that passes one of its bounds is reflected there.
"""

import numpy as np

from skphase._fitting.batch import Batch
from skphase._regression.information import slope_block
from skphase._regression.objective import RegressionObjective
from skphase._utils.typing import Array

# The step of central differences.
_STEP = 1e-4
# Derivatives are taken this far inside the family's bounds, so that no step is reflected.
_MARGIN = 10 * _STEP


class Shifts:
    """The total log-likelihood of shifted batches, with the penalty and up to a constant.

    `objective` stands for rows of the weight `total_weight`. An uncensored one has roughly
    `row_information` about a predictor.
    """

    def __init__(
        self,
        objective: RegressionObjective,
        total_weight: float,
        row_information: float,
    ) -> None:
        self.objective = objective
        self.total_weight = total_weight
        self.slope_unit = row_information**-0.5
        #: The change in a batch's coordinates for a shift of 1.
        self.units = np.full(len(objective.model.bounds), self.slope_unit)
        self.units[: objective.n_family] = 1.0
        self.size = 1 + len(self.units)
        self._low, self._high = objective.setup.model.bounds.T

    def inside_bounds(self, batch: Batch) -> Batch:
        """`batch`, with room for central differences in its family's coordinates."""
        coordinates = batch.coordinates.copy()
        family = coordinates[:, : self.objective.n_family]
        np.clip(family, self._low + _MARGIN, self._high - _MARGIN, out=family)
        return batch._replace(coordinates=coordinates)

    def apply(self, batch: Batch, shifts: Array) -> tuple[Batch, Array]:
        """`batch` after `shifts` (B, D), and the derivatives (B, D - 1) of its coordinates."""
        coordinates = batch.coordinates + self.units * shifts[:, 1:]
        derivatives = np.tile(self.units, (len(shifts), 1))
        family = slice(self.objective.n_family)
        width = self._high - self._low
        signed_distance = (coordinates[:, family] - self._low + width) % (
            2 * width
        ) - width
        coordinates[:, family] = self._low + np.abs(signed_distance)
        derivatives[:, family] = np.copysign(1.0, signed_distance)
        rates = batch.rates * np.exp(shifts[:, :1, None])
        return batch._replace(rates=rates, coordinates=coordinates), derivatives

    def __call__(
        self, batch: Batch, shifts: Array, to_beat: Array | float = -np.inf
    ) -> tuple[Array, Array]:
        """The values (B,) of `batch` after `shifts` (B, D), and their gradients in those.

        A value that is sure to lie below `to_beat` may come out as -inf.
        """
        moved, derivatives = self.apply(batch, shifts)
        value, statistics = self.objective(moved, to_beat / self.total_weight)
        d_rates = statistics.gradient(moved)[:, :-1]
        d_log_factor = (d_rates * moved.rates).sum(axis=(1, 2))
        gradient = np.column_stack(
            [d_log_factor, statistics.d_coordinates * derivatives]
        )
        return self.total_weight * value, self.total_weight * gradient

    def information(self, batch: Batch) -> Array:
        """Minus the second derivative (D, D) at a `batch` of one that is `inside_bounds`."""
        n_baseline = self.size - self.objective.n_slopes
        steps = _STEP * np.eye(n_baseline, self.size)
        copies = batch.take(np.zeros(n_baseline, dtype=int))
        _, below = self(copies, -steps)
        _, above = self(copies, steps)
        rows = (below - above) / (2 * _STEP)
        of_slopes = slope_block(self.objective, batch)
        of_slopes *= self.total_weight * self.slope_unit**2
        information = np.block([[rows], [rows[:, n_baseline:].T, of_slopes]])
        information[~np.isfinite(information)] = 0.0
        return (information + information.T) / 2

    def penalty_curvatures(self) -> Array:
        """The penalty's part (D,) of the diagonal of the `information`."""
        objective = self.objective
        ridge = np.tile(objective.cases.design.ridge, objective.n_predictors)
        of_slopes = self.total_weight * self.slope_unit**2 * ridge
        return np.append(np.zeros(self.size - len(ridge)), of_slopes)
