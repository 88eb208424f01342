"""Standard errors of the coefficients, from the observed information of the whole fit.

With the blocks of `information`, A for the baseline, C for the slopes and M between them, the
slopes' information is ``C - M' A^-1 M`` once the baseline is profiled out. Its inverse gives
the errors that assume the model. It is also the bread of the robust ones, in `sandwich`, for
which a row's score is that of the slopes less ``M' A^-1`` times that of the baseline.

Many (alpha, T) give one law, so A is singular. But along such a direction nothing else
changes, so a floor on its eigenvalues does no harm. A is taken in the optimiser's
coordinates (its `Chart`), in which a rate at zero or a parameter at its bound is an ordinary
maximum, and counts as known.

In shapes, K counts the linear predictors, d the features, r the design's coordinates and n
the rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skphase._fitting.batch import Batch
from skphase._fitting.optimize.quasi_newton import Chart
from skphase._regression.design import UNIDENTIFIED_SHARE
from skphase._regression.effects.base import Effect
from skphase._regression.information import (
    STEP,
    baseline_rows,
    slope_derivatives,
    whitening,
)
from skphase._regression.objective import RegressionObjective
from skphase._regression.sandwich import Influences, sandwich_variances
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

# A direction with less than this share of a row's usual information is not identified.
_MIN_INFORMATION = 1e-9
# A direction of the baseline is left out of the scores if its noise moves no coefficient by
# this share of its error. That changes a variance by about the square of the share.
_NEGLIGIBLE_SHARE = 0.01
# Under this effective number of rows or clusters, their scatter says too little. A robust
# error is then at least the model's.
_MIN_EFFECTIVE_UNITS = 4.0
# With fewer clusters the corrections are too rough to rely on.
_MIN_CLUSTERS = 10
# A warning names at most so many features.
_MAX_NAMED = 3


class Errors(NamedTuple):
    """Arrays (K, d), with an entry for each coefficient."""

    #: inf where the data hold no information.
    standard_errors: Array
    #: Those of the Student law for its intervals; inf for the normal law.
    degrees_of_freedom: Array
    #: Whether too few rows or clusters determine it for their scatter to be a guide.
    rests_on_few: Array


class ErrorAnalysis:
    """The errors of the fit `batch`, for rows whose weights as given sum to `total_weight`.

    `row_scores` gives the log-likelihood (n,) of each of the objective's rows under a batch.
    The caller silences NumPy's warnings.
    """

    def __init__(
        self,
        effect: Effect,
        objective: RegressionObjective,
        batch: Batch,
        total_weight: float,
        row_scores: Callable[[Batch], Array],
    ) -> None:
        self._design = objective.cases.design
        self._weights = objective.cases.weights
        self._total_weight = total_weight
        self._row_scores = row_scores
        self._shape = (objective.n_predictors, len(self._design.spread))
        active = effect.active_predictors(batch)
        self._identified = self._design.identified & active[:, None]
        self._variances = np.full(self._shape, np.inf).ravel()
        if not self._design.rank:
            return

        self._chart = Chart(objective, batch, family_only=False)
        rows = baseline_rows(objective, self._chart)
        self._baseline_axes = whitening(rows[:, : len(rows)])
        # The chart scales the slopes to unit information. Return to the design's coordinates.
        mixed_block = rows[:, len(rows) :] * np.sqrt(objective.setup.information)
        self._mixed_block = self._baseline_axes @ mixed_block
        self._slopes = slope_derivatives(objective, batch)
        self._contrasts = effect.contrasts(batch)
        self._invert(_MIN_INFORMATION * objective.setup.information)

    def _invert(self, min_information: float) -> None:
        """Invert the information on those combinations of predictors that change the law."""
        information = self._slopes.block - self._mixed_block.T @ self._mixed_block
        basis = np.kron(self._contrasts, np.eye(self._design.rank))
        reduced = basis.T @ (information + information.T) @ basis / 2
        eigenvalues, axes = np.linalg.eigh(reduced)
        informed = eigenvalues > min_information
        loadings = np.kron(self._contrasts, self._design.basis) @ axes
        scaled_loadings = loadings[:, informed] / eigenvalues[informed]
        self._variances = (scaled_loadings * loadings[:, informed]).sum(axis=1)
        self._sensitivity = scaled_loadings @ (basis @ axes[:, informed]).T

        uninformed_part = (loadings[:, ~informed] ** 2).sum(axis=1)
        identified = uninformed_part < UNIDENTIFIED_SHARE * (loadings**2).sum(axis=1)
        self._identified &= identified.reshape(self._shape)

    def _as_errors(self, variances: Array) -> Array:
        """The errors (K, d) in the features' units, from standardised `variances` (K d,)."""
        errors = np.sqrt(variances).reshape(self._shape) / self._design.spread
        return np.where(self._identified, errors, np.inf)

    def assuming_model(self) -> Errors:
        """The errors that hold if the baseline is right and the rows are independent."""
        errors = self._as_errors(self._variances / self._total_weight)
        return Errors(errors, np.full(self._shape, np.inf), np.zeros(self._shape, bool))

    def robust(self, clusters: Array | None, without_events: Array) -> Errors:
        """The errors that hold for any baseline, and for dependent rows within `clusters`.

        The mask `without_events` (d,) marks the features that only a penalty holds finite.
        Their rows are all censored alike, so the scatter of those says nothing.
        """
        of_model = self.assuming_model()
        if not self._identified.any():
            return of_model
        found = sandwich_variances(self._influences(), self._total_weight, clusters)
        errors = self._as_errors(found.variances)
        n_effective = found.n_effective.reshape(self._shape)
        rests_on_few = self._identified & (n_effective < _MIN_EFFECTIVE_UNITS)
        floored = rests_on_few | without_events
        errors[floored] = np.fmax(errors, of_model.standard_errors)[floored]

        # The model's error is fair for a few rows, but knows nothing of clusters.
        least = _MIN_EFFECTIVE_UNITS - 1 if clusters is None else 1.0
        degrees = np.maximum(found.degrees_of_freedom.reshape(self._shape), least)
        return Errors(errors, np.where(self._identified, degrees, np.inf), rests_on_few)

    def _baseline_scores(self, direction: Array) -> Array:
        """The weighted derivatives (n,) of the rows' scores along a baseline's `direction`."""
        length = float(np.linalg.norm(direction))
        step = np.zeros(self._chart.origin.shape)
        step[0, : len(direction)] = STEP * direction / length
        above, _ = self._chart.point(self._chart.origin + step, np.arange(1))
        below, _ = self._chart.point(self._chart.origin - step, np.arange(1))
        differences = self._row_scores(above) - self._row_scores(below)
        return self._weights * differences * length / (2 * STEP)

    def _influences(self) -> Influences:
        """What each row adds, with only those directions of the baseline that matter."""
        to_baseline = -self._sensitivity @ self._mixed_block.T
        identified = self._identified.ravel()
        in_errors = to_baseline[identified] / np.sqrt(self._variances[identified, None])
        _, _, axes = np.linalg.svd(in_errors, full_matrices=False)
        axes = axes[np.abs(in_errors @ axes.T).max(axis=0) > _NEGLIGIBLE_SHARE]
        scores = np.empty((len(axes), len(self._weights)))
        for number, direction in enumerate(axes @ self._baseline_axes):
            scores[number] = self._baseline_scores(direction)
        return Influences(
            design=self._design,
            weights=self._weights,
            gradients=self._slopes.gradients,
            curvatures=self._slopes.traces / self._contrasts.shape[1],
            sensitivity=self._sensitivity,
            baseline_scores=scores,
            baseline_sensitivity=to_baseline @ axes.T,
        )


def warn_of_few_clusters(errors: Errors, clusters: Array, names: list[str]) -> None:
    """Warn if the `clusters` are too few, in all or for some of the features `names`."""
    n_clusters = int(clusters.max()) + 1
    is_doubtful = errors.rests_on_few & np.isfinite(errors.standard_errors)
    doubtful = np.flatnonzero(is_doubtful.any(axis=0))
    if n_clusters < _MIN_CLUSTERS:
        cause = f"There are only {n_clusters} clusters"
        remedy = "Use finer clusters if those are independent, or gather more"
    elif len(doubtful):
        named = ", ".join(repr(names[i]) for i in doubtful[:_MAX_NAMED])
        if len(doubtful) > _MAX_NAMED:
            named += f" and {len(doubtful) - _MAX_NAMED} more"
        cause = (
            f"In effect, under {_MIN_EFFECTIVE_UNITS:g} of the {n_clusters} clusters "
            f"determine the coefficient of {named}"
        )
        remedy = "Merge rare levels, and look for a cluster that outweighs the others"
    else:
        return
    message = (
        f"{cause}. So few cannot show how clusters vary, and the standard errors and "
        f"intervals that rest on them are rough. {remedy}."
    )
    warn(FitWarning(message))
