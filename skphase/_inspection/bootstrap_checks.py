"""Check what a bootstrap assumes: the fitted data, enough clusters, and a model that fits."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.clusters import design_effect, effective_number
from skphase._data.resampling import Plan
from skphase._data.rows import one_per_row
from skphase._data.tail_rows import Copies
from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.protocol import Inspectable
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, collecting, warn

# The fitted rows give the fit's log-likelihood to within this much,
_LIKELIHOOD_TOLERANCE = 1.0
# and this much more for each row, since a fit may sum it on a grid.
_TOLERANCE_PER_ROW = 1e-4
# With fewer clusters no reweighting is wide enough. For a mean, 95% intervals hold the truth
# 95% of the time with 10 clusters, 90% with 5, and 75% with 3.
_MIN_CLUSTERS = 10


def warn_if_other_data(
    estimator: Inspectable, X: Any, y: Any, sample_weight: ArrayLike | None
) -> None:
    """Warn if the log-likelihood of these data is plainly not the one that the fit reached."""
    fitted = getattr(estimator, "log_likelihood_", None)
    if fitted is None:
        return
    with collecting():  # a warning against comparing scores does not apply here
        scorable = estimator._scorable(X, y, sample_weight)
    given = scorable.total(Copies.unchanged(scorable.rows))
    tolerance = _LIKELIHOOD_TOLERANCE + _TOLERANCE_PER_ROW * scorable.rows.counts.sum()
    if abs(given - fitted) > tolerance:
        message = (
            f"These are not the data that were fitted: their log-likelihood is {given:.7g}, "
            f"and the fit's was {fitted:.7g}. So the intervals do not describe this fit. Pass "
            "the same rows, censoring and sample_weight as to fit."
        )
        warn(FitWarning(message))


def _weights(sample_weight: ArrayLike | None, clusters: Array) -> Array:
    """The weight of each row that `clusters` has a code for."""
    return one_per_row(1.0 if sample_weight is None else sample_weight, len(clusters))


def warn_if_few_clusters(plan: Plan, sample_weight: ArrayLike | None) -> None:
    """Warn if the clusters of `plan` are too few, or too unequal, to show how they vary."""
    if plan.clusters is None:
        return
    sizes = np.bincount(plan.clusters, _weights(sample_weight, plan.clusters))
    n_effective = round(effective_number(sizes))
    if n_effective >= _MIN_CLUSTERS:
        return
    n_clusters = np.count_nonzero(sizes)
    found = f"only {n_clusters} clusters"
    if n_effective < n_clusters:
        found = (
            f"{n_clusters} clusters, so unequal that they count as only {n_effective}"
        )
    message = (
        f"X has {found}. With fewer than {_MIN_CLUSTERS}, the intervals may be too narrow. "
        "Take them as the least uncertainty, or use smaller clusters if those are independent."
    )
    warn(FitWarning(message))


def diagnosis_for(
    estimator: Inspectable, X: Any, y: Any, sample_weight: ArrayLike | None, plan: Plan
) -> Diagnosis:
    """That of the fit, without the findings that the clusters of `plan` would explain.

    A finding stands if it is also found when the rows count as the fewer independent ones
    that they are worth.
    """
    diagnosis = estimator._diagnosis(X, y, sample_weight)
    if plan.clusters is None or diagnosis.ok:
        return diagnosis
    comparison = estimator._comparison(X, y, sample_weight)
    of_rows = plan.for_counted_rows(sample_weight)
    if comparison.kept is not None:
        of_rows = of_rows.for_rows(comparison.kept)
    effect = design_effect(comparison.rows, of_rows.clusters)
    weights = _weights(sample_weight, plan.clusters) / effect
    confirmed = estimator._diagnosis(X, y, weights).causes
    causes = {key: text for key, text in diagnosis.causes.items() if key in confirmed}
    return replace(diagnosis, causes=causes)
