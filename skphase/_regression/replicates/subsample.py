"""A subsample that stands for very many rows, under each replicate's weights.

Near the optimum, a replicate's likelihood is known from its gradient and its curvature. The
gradient takes one pass over all rows. The curvature is that of the subsample, to a few percent.
So the subsample's weights are *calibrated* (Deville and Särndal, 1992): they are changed as
little as can be, so that it has the gradient of all rows. It is then refitted in their place.
Unlike one Newton step, such a refit follows the curved ridges of a chain of several phases.

In shapes, n counts all rows, m those of the subsample and D the optimiser's coordinates.
"""

from dataclasses import replace

import numpy as np

from skphase._fitting.batch import Batch
from skphase._fitting.optimize.quasi_newton import Chart
from skphase._regression.cases import Cases, sampling_rates
from skphase._regression.fit import RegressionFit
from skphase._regression.information import whitening
from skphase._regression.objective import RegressionObjective
from skphase._regression.replicates.factors import Units
from skphase._regression.replicates.scores import RowScores
from skphase._utils.typing import Array

# The subsample has about so many rows, which show a curvature to about 2%.
_SIZE = 6000
# But it has at least so many for each slope.
_ROWS_PER_SLOPE = 200
# It pays from so many times its own rows on, since each replicate also passes over all rows.
_MIN_ROW_RATIO = 1.5
# The leverages are estimated from so many directions. They only set the chances of rows.
_N_DIRECTIONS = 8
# The rows' gradients are noise in a direction with less than this share of the most variance.
_NOISE_SHARE = 1e-8
# A round of the calibration changes a weight by at most this share, so that it stays positive.
_MAX_CHANGE = 0.5
# The number of rounds. Those after the first make up for that limit.
_N_ROUNDS = 4


def _size(objective: RegressionObjective) -> int:
    return max(_SIZE, _ROWS_PER_SLOPE * objective.n_slopes)


def needs_subsample(objective: RegressionObjective) -> bool:
    """Whether the rows of `objective` are too many to refit them all."""
    return len(objective.cases) > _MIN_ROW_RATIO * _size(objective)


def _choose(cases: Cases, residuals: Array, size: int) -> tuple[Array, Array]:
    """About `size` rows, and the weights that they stand for, by systematic sampling.

    The right-censored rows and the others each get half of them. Within each half, a row's
    chance grows with its leverage, and towards either end of the `residuals` (n,).
    """
    design = cases.design
    angles = np.outer(np.arange(1, _N_DIRECTIONS + 1), np.arange(1, design.rank + 1))
    leverages = 1 + (design.predictors(np.sin(angles)) ** 2).mean(axis=0)

    censored = cases.seen.upper == np.inf
    order = np.lexsort([residuals, censored])
    weights = cases.weights[order]
    rates = np.empty(len(cases))
    for part in (censored[order], ~censored[order]):
        if part.any():
            by_rank = sampling_rates(weights[part])
            by_leverage = weights[part] * leverages[order[part]]
            rates[part] = by_rank / by_rank.sum() + by_leverage / by_leverage.sum()

    chances = np.minimum(rates * (size / rates.sum()), 1.0)
    chosen = np.diff(np.round(np.cumsum(chances)), prepend=0.0) > 0
    represented = weights[chosen] / chances[chosen]
    return order[chosen], represented / represented.sum()


class Subsample:
    """Some of the rows of `whole`, around the optimum `fitted`. `objective` is theirs."""

    def __init__(
        self,
        regression: RegressionFit,
        whole: RegressionObjective,
        fitted: Batch,
        units: Units,
    ) -> None:
        self._whole = whole
        cases = whole.cases
        model = regression.to_model(whole, fitted)
        laws = regression.effect.laws(model.baseline)
        residuals = laws.residuals(np.exp(cases.log_typical), model.predictors)
        self._rows, weights = _choose(cases, residuals, _size(whole))
        # A row keeps its own factor if its unit weighs as much as all that it stands for.
        unit_weights = units.weights[units.of_row[self._rows]]
        self._keeps_factor = 2 * unit_weights > weights

        chosen = cases.take(self._rows, weights)
        self.objective = regression.objective(chosen, whole.setup.precision)
        self._chart = Chart(self.objective, fitted, family_only=False)
        slope_unit = whole.setup.information**-0.5
        size = self._chart.origin.shape[1]
        self._scores = RowScores.of(
            regression, self.objective, self._move, size, slope_unit
        )

        calibrated = weights * self.factors(np.ones(len(cases)))
        chosen = replace(chosen, weights=calibrated)
        self.objective = regression.objective(chosen, whole.setup.precision)

    def _move(self, step: Array) -> Batch:
        return self._chart.point(self._chart.origin + step, np.arange(1))[0]

    def _gradient(self, objective: RegressionObjective, factors: Array) -> Array:
        """That (D,) of `objective` at the fit, if `factors` multiply its weights."""
        chart = self._chart.repeated(objective.reweighted(factors[None]), np.arange(1))
        _, gradient = chart(chart.origin, np.arange(1), np.full(1, -np.inf))
        return gradient[0]

    def factors(self, of_all_rows: Array) -> Array:
        """The factors (m,) under which `objective` stands for those `of_all_rows` (n,)."""
        factors = np.where(self._keeps_factor, of_all_rows[self._rows], 1.0)
        wanted = self._gradient(self._whole, of_all_rows)
        lacking = wanted - self._gradient(self.objective, factors)

        weights = self.objective.cases.weights
        gram = self._scores.gram(weights * factors)
        axes = whitening(gram, _NOISE_SHARE * gram.diagonal().max())
        for _ in range(_N_ROUNDS):
            relative = self._scores.along(axes.T @ (axes @ lacking))
            changes = factors * np.clip(relative, -_MAX_CHANGE, _MAX_CHANGE)
            factors += changes
            lacking -= self._scores.total(weights * changes)
        return factors
