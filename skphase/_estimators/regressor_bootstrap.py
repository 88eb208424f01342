"""The bootstrap of a fitted regressor: its data, its warnings and its draws as regressors.

The numerical work is in `skphase._regression.replicates`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.features import RowInputs
from skphase._data.levels import NEW, Levels
from skphase._data.resampling import Plan
from skphase._data.rows import Rows, check_weights
from skphase._data.sample import Sample
from skphase._data.tables import check_alignment
from skphase._data.terms import RowTerms
from skphase._fitting.problem import Problem
from skphase._inspection.bounds import warn_if_draws_at_bound
from skphase._inspection.information import MIN_EVENTS, count_events
from skphase._regression.cases import Cases
from skphase._regression.design import Design
from skphase._regression.fit import RegressionFit
from skphase._regression.pooling.regression import (
    FittedLevels,
    least_squares_levels,
    mean_allowance,
    refit_levels,
    scored_cases,
)
from skphase._regression.pooling.regression_errors import with_levels
from skphase._regression.replicates.draws import Replicate, Replicates
from skphase._regression.response import messages_about_y
from skphase._regression.saturation import SATURATION_MESSAGE
from skphase._regression.separation import find_separation
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

# These describe the fit's own ascent, and so are not true of a replicate.
_OF_THE_ASCENT = ("log_likelihood_", "converged_", "n_iter_")

# The next three leave room for a transformer that is cross-fitted, such as a target encoder.
# Data are plainly others if a feature's mean is off by this many standard deviations,
_MAX_MOVE_OF_MEAN = 0.2
# or if their log-likelihood is off by this much,
_MAX_LIKELIHOOD_GAP = 10.0
# and by this much more for each row.
_MAX_GAP_PER_ROW = 0.02

# With fewer events, the replicates do not reach all the shapes that a flexible baseline allows.
_MIN_EVENTS_IF_FLEXIBLE = 100
# A parameter that rests on fewer effective clusters than this rests on one.
_MIN_EFFECTIVE_CLUSTERS = 1.5
#: The warning for a bootstrap that lacks the clusters of the fit.
WITHOUT_CLUSTERS = (
    "The regressor was fitted with clusters, but bootstrap got none. It takes the rows "
    "as independent, so its intervals may be far too narrow. Pass the same clusters."
)


def _read(
    model: Any, X: Any, y: Any, sample_weight: ArrayLike | None
) -> tuple[Rows, Cases, Levels]:
    """The rows that have weight: as read, with their features, and their pooled levels."""
    features = model._read_features(X)
    n_rows = features.numbers.shape[1]
    offset = model._read_offset(X, n_rows)
    rows = model._as_fitted(model._read_response(X, y, n_rows))
    check_alignment(X=RowInputs.of(X).X, sample_weight=sample_weight)
    if sample_weight is not None:
        counted = np.flatnonzero(check_weights(sample_weight, n_rows))
        features = features.take(counted)
        offset = None if offset is None else offset[counted]
        rows = rows.weighted(sample_weight)
    if (features.levels.codes == NEW).any():
        raise ValueError(
            "X and y are not the data that were fitted: X has a level that the fit did not "
            "see. Pass the same rows as to fit, and the new rows to the function that you "
            "give to interval."
        )
    numbers, levels = model._encoding.for_fit(features)
    terms = RowTerms.of(rows, model._fitted_resolution)
    weights = rows.counts / rows.counts.sum()
    penalty = float(model.penalty) if model._penalty is None else model._penalty
    with messages_about_y(), np.errstate(all="ignore"):
        rows.check_informative()
        design = Design.of(numbers, weights, penalty, offset)
    return rows, Cases(terms.seen, terms.window, weights, design), levels


def _moved_mean(model: Any, design: Design) -> str | None:
    """A clause about a feature whose mean in `design` is not the fit's; None if none is."""
    center = model.center_[model._encoding.slots[: len(design.center)]]
    moved = np.abs(design.center - center) > _MAX_MOVE_OF_MEAN * design.spread
    if not moved.any():
        return None
    first = int(moved.argmax())
    return (
        f"the mean of {model._fitted_names[first]!r} is {design.center[first]:.6g}, "
        f"and in the fit it was {center[first]:.6g}"
    )


def refuse_other_data(
    model: Any, design: Design | None, log_likelihood: float, total_weight: float
) -> None:
    """Raise a ValueError unless `model` was fitted to such rows, with any such `design`."""
    if not hasattr(model, "log_likelihood_"):
        raise ValueError(
            "estimator is a draw of a bootstrap, and no fit. Pass the fitted regressor."
        )
    difference = None if design is None else _moved_mean(model, design)
    gap = abs(log_likelihood - model.log_likelihood_)
    if (
        difference is None
        and gap > _MAX_LIKELIHOOD_GAP + _MAX_GAP_PER_ROW * total_weight
    ):
        difference = (
            f"their log-likelihood is {log_likelihood:.7g}, and the fit's was "
            f"{model.log_likelihood_:.7g}"
        )
    if difference is None:
        return
    raise ValueError(
        f"X and y are not the data that were fitted: {difference}. Pass the same rows, "
        "censoring, offset, exposure and sample_weight as to fit, and the new rows to the "
        "function that you give to interval. If a step of a pipeline is cross-fitted, as "
        "TargetEncoder is, pass the regressor itself, with the features that it was fitted to."
    )


def _doubt_about_rows(
    model: Any, regression: RegressionFit, n_events: float
) -> str | None:
    """Why the rows cannot support the intervals, and the remedy; None if they can."""
    cases = regression.cases
    problem = regression.problem
    n_phases = problem.settings.n_phases
    n_coefficients = 0
    if not cases.design.ridge.any():  # or else the penalty holds the coefficients
        n_coefficients = regression.effect.n_predictors(n_phases) * cases.design.rank
        if find_separation(cases) is not None:
            return (
                "The features set apart rows that are all censored, as a level with no "
                "events does. The intervals of their coefficients and predictions are then "
                "arbitrary. Merge that level with another, or set a penalty."
            )
    if model._saturated:
        return SATURATION_MESSAGE
    if n_events < n_coefficients + MIN_EVENTS:
        return (
            f"The number of events in y is only {n_events:.3g}, and intervals need "
            f"{MIN_EVENTS} and one more for each free coefficient, so these may be far too "
            "narrow. Use fewer features, or set a penalty. Weights count as rows."
        )
    was_chosen = model._chosen_baseline is not None  # and the choice is not repeated
    is_flexible = was_chosen or n_phases > 1 or len(problem.model.start) > 1
    if is_flexible and n_events < _MIN_EVENTS_IF_FLEXIBLE:
        return (
            f"The number of events in y is only {n_events:.3g}, which leaves the shape of "
            "this baseline open. The intervals of high quantiles, means and layers may be too "
            "narrow; those of coefficients and medians are less affected. If you know the "
            "family, give one with one phase and one parameter, such as CPHEstimator(1) or "
            'IPHEstimator(1, time_change="weibull").'
        )
    return None


def _doubt_about_clusters(model: Any, replicates: Replicates) -> str | None:
    """Why the intervals do not allow for the clusters, and the remedy; None if they do."""
    widening = replicates.widening
    if model._clustered and not widening.clustered:
        return WITHOUT_CLUSTERS
    if widening.clustered and (widening.n_effective < _MIN_EFFECTIVE_CLUSTERS).any():
        return (
            "Some parameter rests on a single cluster, as the coefficient of a level that only "
            "one cluster has does. Nothing shows how it varies between clusters, so its "
            "intervals may be far too narrow. Merge or drop such levels."
        )
    return None


def as_regressor(
    model: Any, replicate: Replicate, of_new_levels: Array | None = None
) -> Any:
    """A copy of `model` with the parameters of `replicate`. It shares all else with `model`."""
    copy = object.__new__(type(model))
    vars(copy).update(vars(model))
    for name in _OF_THE_ASCENT:
        delattr(copy, name)
    effect = model._fitted_effect
    copy.baseline_ = replicate.baseline
    coefficients = model._encoding.join(effect.sign * replicate.coefficients + 0.0, 0.0)
    copy.coef_ = effect.shape_as_coef(coefficients)
    copy._of_new_levels = of_new_levels
    copy._offsets = replicate.offsets
    return copy


def _replicates(
    model: Any, fit: Replicate, rows: Rows, cases: Cases, plan: Plan
) -> Replicates:
    """The source of the replicates of `fit`, which is that of `model` to `cases`."""
    estimator = model.estimator_
    effect = model._fitted_effect

    def make_problem(sample: Sample) -> Problem:
        problem: Problem = estimator._problem(sample)
        return replace(problem, rng=plan.rng, progress=lambda _: None)

    regression = RegressionFit(cases, float(rows.counts.sum()), effect, make_problem)
    chain = estimator._start_at(regression.problem, model.baseline_)
    if chain is None:
        raise ValueError("The parameters have changed since the fit. Call fit again.")
    return Replicates(regression, fit, chain, count_events(rows), plan.clusters)


def _draw(
    model: Any, replicates: Replicates, rows: Rows, plan: Plan
) -> list[Replicate | None]:
    """Those of `plan`, after any warning that their intervals cannot be trusted."""
    doubts = [
        _doubt_about_rows(model, replicates.regression, count_events(rows)),
        _doubt_about_clusters(model, replicates),
    ]
    for doubt in filter(None, doubts):
        warn(FitWarning(doubt))
    drawn = replicates.draw(plan)
    baselines = [one.baseline for one in drawn if one is not None]
    warn_if_draws_at_bound(
        replicates.regression.problem.model, model.baseline_, baselines
    )
    return drawn


def _pooled_regressors(
    model: Any, fit: Replicate, rows: Rows, cases: Cases, levels: Levels, plan: Plan
) -> list[Any]:
    """The draws of a `model` with pooled `levels`, whose `fit` has coefficients for those."""
    fitted = FittedLevels(*model._pooled_levels)
    shares = levels.indicators() @ cases.weights
    offsets = fit.offsets - mean_allowance(fitted, shares)
    coefficients = np.column_stack([fit.coefficients[:, : -levels.total], fitted.gains])
    scored = scored_cases(cases, levels, fitted.scores, fitted.squared_spreads)
    if plan.clusters is not None:
        plan = plan._replace(clusters=np.tile(plan.clusters, 2))
    on_scores = Replicate(fit.baseline, offsets, coefficients)
    replicates = _replicates(model, on_scores, rows, scored, plan)
    drawn = [one for one in _draw(model, replicates, rows, plan) if one is not None]
    failures = [None] * (plan.n_draws - len(drawn))
    if not drawn:
        return failures

    if fitted.refitted:
        objective = replicates.objective_for(cases)
        of_levels = refit_levels(
            objective,
            replicates.fitted,
            offsets,
            coefficients,
            levels,
            rows.counts,
            fitted,
        )
    else:
        of_levels = least_squares_levels(cases, levels, rows.counts)
    complete = with_levels(drawn, fitted, of_levels, shares, plan.rng)
    return [as_regressor(model, *one) for one in complete] + failures


def bootstrap_regressor(
    model: Any, X: Any, y: Any, sample_weight: ArrayLike | None, plan: Plan
) -> list[Any]:
    """A fitted regressor for each replicate of `plan`; None where its fit failed."""
    rows, cases, levels = _read(model, X, y, sample_weight)
    refuse_other_data(model, cases.design, *model._totals(X, y, sample_weight))
    plan = plan.for_counted_rows(sample_weight)
    coefficients = model._fitted_effect.sign * np.atleast_2d(model.coef_)
    fit = Replicate(
        model.baseline_, model._offsets, coefficients[:, model._encoding.slots]
    )
    with np.errstate(all="ignore"):
        if levels.sizes:
            return _pooled_regressors(model, fit, rows, cases, levels, plan)
        drawn = _draw(model, _replicates(model, fit, rows, cases, plan), rows, plan)
    return [None if one is None else as_regressor(model, one) for one in drawn]
