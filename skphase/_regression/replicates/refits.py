"""Climb from a regression's fit to the optimum under each replicate's weights.

The replicates climb as one batch, by BFGS in coordinates that make the fit's own information
the identity. So the first step is Newton's, and a few more finish a regular model. A replicate
stays with the optimum that is nearest to the fit: no search is repeated.

In shapes, B counts the replicates, n the rows and D the optimiser's coordinates.
"""

from typing import NamedTuple

import numpy as np

from skphase._fitting.batch import Batch
from skphase._fitting.optimize.quasi_newton import Chart
from skphase._numerics.bfgs import maximize
from skphase._regression.information import whitening
from skphase._regression.newton import information_in_chart
from skphase._regression.objective import RegressionObjective
from skphase._utils.typing import Array

# The most steps. What still creeps by then is on a flat ridge.
_MAX_STEPS = 60
# The ascent ends once so many steps have gained less than the tolerance.
_PATIENCE = 3
# The next two are differences in the total log-likelihood. For comparison, sampling error is
# worth a half for each parameter.
_TOLERANCE = 0.003
# A replicate that gained this much in its last steps counts as failed.
_MAX_SHORTFALL = 0.5
# The number of those last steps.
_LAST_STEPS = 10
# The least curvature, in rows' worth of information. It bounds the first step along a ridge.
_MIN_ROWS = 2.0


class _Start(NamedTuple):
    """A point that every replicate climbs from."""

    chart: Chart
    #: The directions (D, D) along which one row's information there is the identity.
    axes: Array


class Refits:
    """The optima of `objective` under new weights, from each member of `starts`.

    The rows that `objective` stands for have the weight `total_weight` as given.
    """

    def __init__(
        self, objective: RegressionObjective, starts: Batch, total_weight: float
    ) -> None:
        self._objective = objective
        self._total_weight = total_weight
        self._starts = []
        for member in range(starts.size):
            chart = Chart(objective, starts.take([member]), family_only=False)
            information = information_in_chart(objective, objective, chart)
            information[~np.isfinite(information)] = 0.0
            axes = whitening(information, _MIN_ROWS / total_weight)
            self._starts.append(_Start(chart, axes))

    def _climb(self, start: _Start, factors: Array) -> tuple[Batch, Array, Array]:
        """The optima from one `start`, their values (B,), and which of them were reached."""
        labels = np.arange(len(factors))
        chart = start.chart.repeated(self._objective.reweighted(factors), labels)
        origin = start.chart.origin

        def whitened(z: Array, members: Array, to_beat: Array) -> tuple[Array, Array]:
            value, gradient = chart(origin + z @ start.axes, members, to_beat)
            return value, gradient @ start.axes.T

        tolerance = _TOLERANCE / self._total_weight
        z, trace, converged = maximize(
            whitened, np.zeros(chart.origin.shape), _MAX_STEPS, tolerance, _PATIENCE
        )
        optima, _ = chart.point(origin + z @ start.axes, labels)
        recent_gains = self._total_weight * (trace[-1] - trace[-_LAST_STEPS:][0])
        return optima, trace[-1], converged | (recent_gains < _MAX_SHORTFALL)

    def __call__(self, factors: Array) -> tuple[Batch, Array]:
        """Each replicate's best optimum under `factors` (B, n), and whether it was reached."""
        climbs = [self._climb(start, factors) for start in self._starts]
        optima, values, reached = zip(*climbs, strict=True)
        best = np.argmax(values, axis=0) * len(factors) + np.arange(len(factors))
        return Batch.join(optima).take(best), np.concatenate(reached)[best]
