"""Newton steps on many rows, with the curvature that a subsample shows.

A pass over all rows is dear, and plain BFGS spends most of its passes on learning the
curvature and on making sure that nothing more is to be gained. A subsample gives the baseline's
curvature to a few percent, at a small part of the cost. BFGS in coordinates that make it the
identity takes Newton steps from the first one on, and its predicted gain can be trusted as a
test of convergence.
"""

import numpy as np

from skphase._fitting.batch import Batch
from skphase._fitting.optimize.quasi_newton import Chart
from skphase._fitting.optimize.solvers import Solution
from skphase._numerics.bfgs import maximize
from skphase._regression.information import baseline_rows, slope_block, whitening
from skphase._regression.objective import RegressionObjective
from skphase._utils.typing import Array

# A subsample cannot tell a smaller curvature than this from none, where a row's usual one is 1.
_MIN_CURVATURE = 1e-4
# The steps end once so many have gained less than the tolerance, and the next predicts no more.
_PATIENCE = 2


def information_in_chart(
    objective: RegressionObjective, subsample: RegressionObjective, chart: Chart
) -> Array:
    """One row's information, in the coordinates of `chart`.

    That of the slopes comes from all rows, since a subsample may miss a rare level.
    """
    rows = baseline_rows(subsample, chart)
    mixed_block = rows[:, len(rows) :]
    of_slopes = slope_block(objective, chart.batch) / objective.setup.information
    return np.block([[rows], [mixed_block.T, of_slopes]])


def newton_steps(
    objective: RegressionObjective,
    subsample: RegressionObjective,
    start: Batch,
    max_steps: int,
    tol: float,
) -> Solution:
    """Climb `objective` from `start`, which is near the optimum for the `subsample`.

    The history is empty if no step could be taken.
    """
    chart = Chart(objective, start, family_only=False)
    information = information_in_chart(objective, subsample, chart)
    if not np.isfinite(information).all():
        return Solution(start, [], converged=False)
    axes = whitening(information, _MIN_CURVATURE)

    def whitened(z: Array, members: Array, to_beat: Array) -> tuple[Array, Array]:
        value, gradient = chart(chart.origin + z @ axes, members, to_beat)
        return value, gradient @ axes.T

    origin = np.zeros(chart.origin.shape)
    z, trace, converged = maximize(whitened, origin, max_steps, tol, _PATIENCE)
    if not np.isfinite(trace[-1, 0]):
        return Solution(start, [], converged=False)
    moved, _ = chart.point(chart.origin + z @ axes, np.arange(1))
    return Solution(moved, trace[1:, 0].tolist(), bool(converged[0]))
