"""One row's observed information, by central differences of the exact gradient.

It has the blocks A for the baseline, C for the slopes and M between them. Intercepts count as
part of the baseline. In shapes, K counts the linear predictors and r the design's coordinates.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from skphase._fitting.batch import Batch
from skphase._fitting.optimize.quasi_newton import Chart
from skphase._regression.objective import RegressionObjective
from skphase._utils.typing import Array

#: The step of central differences, in a coordinate about which a row's information is 1.
STEP = 1e-4
# The floor on eigenvalues in such coordinates: the noise that an ascent's tolerance leaves.
_MIN_EIGENVALUE = 1e-6
# A batch holds at most so many predictors of all its members, which bounds the memory.
_MAX_ELEMENTS = 2**17
# And it takes differences in at most so many coordinates.
_MAX_COORDINATES = 16


def baseline_rows(objective: RegressionObjective, chart: Chart) -> Array:
    """The blocks A and M side by side, at the origin of `chart` and in its coordinates.

    The chart may have been made for other rows than those of `objective`.
    """
    chart = copy(chart)
    chart.likelihood = objective
    origin = chart.origin[0]
    n_baseline = len(origin) - objective.n_slopes
    elements_each = 2 * len(objective.cases) * objective.n_predictors
    at_once = min(max(_MAX_ELEMENTS // elements_each, 1), _MAX_COORDINATES)

    rows = np.empty((n_baseline, len(origin)))
    for first in range(0, n_baseline, at_once):
        count = min(at_once, n_baseline - first)
        steps = STEP * np.eye(count, len(origin), first)
        points = origin + np.vstack([-steps, steps])
        members = np.zeros(len(points), int)
        to_beat = np.full(len(points), -np.inf)
        _, gradients = chart(points, members, to_beat)
        below, above = np.split(gradients, 2)
        rows[first : first + count] = (below - above) / (2 * STEP)
    return rows


class SlopeDerivatives(NamedTuple):
    """The block C, and the derivatives of the n rows behind it, which include their weights."""

    #: Of shape (K r, K r), in the design's coordinates and with the penalty.
    block: Array
    #: Those of each row's log-likelihood in its predictors, (K, n).
    gradients: Array
    #: The trace (n,) of each row's information about its predictors.
    traces: Array


def slope_block(objective: RegressionObjective, batch: Batch) -> Array:
    """The block C, of shape (K r, K r), in the design's coordinates."""
    return slope_derivatives(objective, batch).block


def slope_derivatives(objective: RegressionObjective, batch: Batch) -> SlopeDerivatives:
    """The derivatives in the slopes, at a `batch` of one.

    A row depends on the slopes only through its own predictors. So K differences, each of
    which moves one predictor of all rows, give every second derivative.
    """
    design = objective.cases.design
    baseline = objective.baseline(batch)
    predictors = objective.predictors(batch)
    step = STEP / np.sqrt(objective.setup.information)

    blocks = []
    traces = np.zeros(len(objective.cases))
    for k, change in enumerate(step * np.eye(objective.n_predictors)[:, :, None]):
        below = objective.at_predictors(baseline, predictors - change).d_predictors[0]
        above = objective.at_predictors(baseline, predictors + change).d_predictors[0]
        curvatures = (below - above) / (2 * step)
        blocks.append([design.gram(curvature) for curvature in curvatures])
        traces += curvatures[k]
    block = np.block(blocks) + np.diag(np.tile(design.ridge, objective.n_predictors))
    return SlopeDerivatives(block, (below + above) / 2, traces)


def whitening(information: Array, floor: float = _MIN_EIGENVALUE) -> Array:
    """A matrix W for which ``W' W`` is the inverse of `information`.

    Each eigenvalue is taken by its size, and as no less than `floor`.
    """
    eigenvalues, axes = np.linalg.eigh((information + information.T) / 2)
    eigenvalues = np.maximum(np.abs(eigenvalues), floor)
    return axes.T / np.sqrt(eigenvalues)[:, None]
