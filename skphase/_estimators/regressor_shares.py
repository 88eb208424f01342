"""The steps of a regressor's fit, and of its bootstrap, that deal with its shares.

The rest is fitted first, as a regression of its own. The numerical work is in
`skphase._regression.shares`, which explains the terms. Callers silence NumPy's warnings.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skphase._data.masses import MassRows
from skphase._data.recorded import as_recorded
from skphase._data.sample import Sample
from skphase._estimators.iph import IPHEstimator
from skphase._estimators.regressor_data import Given, TrainingData
from skphase._estimators.share_predictions import SharePredictions
from skphase._fitting.shares import continuous_rows
from skphase._inspection.masses import (
    warn_if_nearly_on_mass,
    warn_if_only_censored,
    warn_if_zeros_beside_entries,
)
from skphase._inspection.protocol import BaselineChooser
from skphase._inspection.ties import MANY_ZEROS
from skphase._regression.pooling.regression import FittedLevels
from skphase._regression.response import messages_about_y
from skphase._regression.shares.apart import PointFit, fit_apart, ridge_of
from skphase._regression.shares.book import Book, in_turn
from skphase._regression.shares.checks import (
    undetermined_coefficients,
    warn_of_few_rows,
    warn_of_separation,
)
from skphase._regression.shares.model import Shares
from skphase._regression.shares.together import refuse_too_many_coefficients
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, collecting, warn

# The law that gives ambiguous rows their first weights has so many phases on a log-logistic
# clock. It has a power at each end, so that no outlier can bend it.
_PILOT_PHASES = 2
# Those weights only start the joint ascent, so a short search is enough.
_PILOT_SEARCH: dict[str, Any] = {"structure": "cf1", "n_init": 4, "tol": 1e-4}
# The variance of pooled levels counts as at least this, so that its precision is a float.
_LEAST_VARIANCE = 1e-12


def _mass_values(estimator: Any, given: Given, share_effect: bool) -> Array:
    """Those that the `estimator` lists or finds, and a zero if the shares need one."""
    rows = given.rows.weighted(given.weights)
    is_zero = rows.may_be_zero & (as_recorded(rows).upper == 0)
    if given.inputs.exposure is None:
        adds_zero = share_effect and is_zero.any()
    else:  # under a deductible, no policy is known to have had no loss
        adds_zero = rows.may_be_zero.any()
    if not adds_zero:
        return np.asarray(estimator._mass_values(rows, None))
    if is_zero.all():
        return np.zeros(1)
    # The zeros may lie below loc, and the other masses do not depend on them.
    others = rows.select(~is_zero)
    return np.union1d(estimator._mass_values(others, others.weights), 0.0)


def split_at_masses(
    estimator: Any, given: Given, share_effect: bool
) -> MassRows | None:
    """All rows, split at the values that get a mass; None if there are no such values."""
    with messages_about_y():
        values = _mass_values(estimator, given, share_effect)
        if not len(values):
            return None
        loc = given.baselines[0]._loc
        counted = MassRows.of(given.rows, values, loc).weighted(given.weights)
        counted.check_informative()
        warn_if_nearly_on_mass(counted)
        warn_if_zeros_beside_entries(given.rows.weighted(given.weights), values)
    for value in values[~counted.possible]:
        message = (
            f"No row of y can lie on {value:.15g} in point_masses, so the fit has no mass "
            "there, and scores such a row by its density. Leave that value out."
        )
        warn(FitWarning(message))
    if not counted.possible.any():
        return None
    with messages_about_y():
        if isinstance(estimator, BaselineChooser):
            estimator._check_masses(counted)
            loc = estimator._baseline_loc(counted)
        return MassRows.of(given.rows, values[counted.possible], loc)


def refuse_idle_exposure(given: Given, values: Array) -> None:
    """Raise a ValueError for a bad exposure, or if there is no mass at 0 among the `values`."""
    exposure = given.inputs.read_exposure(len(given.rows.lower))
    if exposure is not None and 0 not in values:
        raise ValueError(
            "exposure acts on the chance of a zero, but y has no zero. Pass the rows without "
            "a claim too. If the values themselves grow with it, pass its log as offset."
        )


def _warn_if_zeros_are_hidden(given: Given) -> None:
    """Warn that ``share_effect`` has no zero to act on, if many rows may be zeros."""
    share = np.average(given.rows.may_be_zero, weights=given.weights)
    if share >= MANY_ZEROS:
        message = (
            f"{share:.0%} of the rows of y are left-censored, but none is known to be zero. "
            "So the fit has no mass at 0 for share_effect to act on. If some of those rows "
            "are zeros, give the baseline point_masses=[0]."
        )
        warn(FitWarning(message))


def first_rest_weights(split: MassRows, weights: Array | None) -> Array:
    """The weight of each row in the fit of the rest: 0 on a mass.

    A row that may lie on one counts with its chance of not doing so, under a simple law.
    """
    counts = np.where(split.seen.spread, 1.0 if weights is None else weights, 0.0)
    counted = split.weighted(weights)
    if counted.ambiguous.any():
        pilot = IPHEstimator(
            _PILOT_PHASES,
            time_change="loglogistic",
            **_PILOT_SEARCH,
            loc=split.loc,
            random_state=0,
        )
        with messages_about_y(), collecting():
            fitted = pilot._fit_with_masses(
                counted, Sample.from_rows(counted.continuous)
            )
        counts[counts > 0] = continuous_rows(counted, fitted["distribution_"]).counts
    return counts


class ShareFit:
    """The fit of the shares of `model`, whose rest has just been fitted to `data`."""

    def __init__(
        self, model: Any, given: Given, data: TrainingData, values: Array
    ) -> None:
        self._model = model
        self._given = given
        self._data = data
        has_effect = bool(model.share_effect)
        self._moves_cure = has_effect and bool(model.estimator_.cure)
        self._points = in_turn(values, self._moves_cure)
        rest = model.baseline_._continuous_part if self._moves_cure else model.baseline_
        self._shares = Shares(
            points=self._points,
            rest=rest,
            intercepts=np.zeros(len(self._points)),
            coefficients=np.zeros((len(self._points), len(model.center_))),
            have_effect=has_effect,
            had_exposure=given.inputs.exposure is not None,
            rest_log_likelihood=model.log_likelihood_,
        )

    def run(self, report: Callable[[str], None]) -> None:
        """Fit the shares, and set the model's attributes."""
        model = self._model
        given = self._given
        model._set_shares(self._shares if len(self._points) else None)
        model.share_standard_errors_ = np.zeros(model.share_coef_.shape)
        model.share_category_std_ = {}
        if self._shares.have_effect and not self._moves_cure and 0 not in self._points:
            _warn_if_zeros_are_hidden(given)
        if not len(self._points):
            return

        report("fitting the shares")
        predictions = model._with_shares
        book, predictors = predictions.book(
            given.inputs, given.rows, given.weights, given.clusters
        )
        likelihood = book.rows.likelihood(predictions.laws, predictors)
        fits = fit_apart(book, likelihood)
        parameters = np.array([fit.parameters for fit in fits])
        self._shares = predictions.with_parameters(parameters)
        if book.clusters is not None:
            self._shares.degrees_of_freedom = float(book.clusters.max())
        model._set_shares(self._shares)
        model.n_parameters_ += round(sum(fit.pooled.n_parameters for fit in fits))
        model.n_parameters_ -= self._moves_cure
        if self._shares.have_effect:
            deviations = np.array([fit.pooled.deviations for fit in fits]).T
            model.share_category_std_ = dict(
                zip(model.category_std_, deviations, strict=True)
            )
        model.estimator_.point_masses = self._shares.values.tolist() or None

        if self._shares.had_exposure:
            exposure = model._read_exposure(given.inputs, len(given.rows.lower))
            self._shares.usual_exposure = float(np.median(exposure))
        if book.rows.separates:
            errors, slopes = self._finish_apart(fits)
        else:
            errors, slopes = self._fit_together(book, predictors, fits, report)
        for turn, fit in enumerate(fits):
            errors[turn, self._check_point(turn, fit, slopes[turn])] = np.inf
        model.share_standard_errors_ = model._encoding.join(errors, 0.0)
        model.log_likelihood_, _ = model._totals(
            given.inputs, given.rows, given.weights
        )
        with messages_about_y():
            warn_if_only_censored(book.rows.split, model.point_masses_)
        far = model._with_shares.far_finding(given.inputs, given.rows, given.weights)
        for finding in far.values():
            warn(FitWarning(finding))
        if not self._shares.have_effect:
            self._check_constant_zeros(book)

    def _finish_apart(self, fits: list[PointFit]) -> tuple[Array, list[Array]]:
        """The standard errors (M, d + L), and the slope of each of a point's rows."""
        self._check_convergence(all(fit.pooled.converged for fit in fits))
        of_new_levels = np.array([fit.new_levels for fit in fits])
        self._shares.of_new_levels = of_new_levels if of_new_levels.size else None
        errors = [fit.standard_errors(self._model._is_robust) for fit in fits]
        return np.array(errors), [fit.pooled.gradients / fit.counts for fit in fits]

    def _rest_precisions(self) -> Array:
        """Those (d + L,) of the priors that the effect's penalty and pooling amount to."""
        ridge = ridge_of(self._data.cases.design, self._data.total_weight)
        if self._model._pooled_levels is None:
            return ridge
        levels = FittedLevels(*self._model._pooled_levels)
        variances = levels.variances * (levels.gains @ levels.gains)
        precisions = 1 / np.maximum(variances, _LEAST_VARIANCE)
        return np.append(ridge, np.repeat(precisions, self._data.levels.sizes))

    def _fit_together(
        self,
        book: Book,
        predictors: Array,
        fits: list[PointFit],
        report: Callable[[str], None],
    ) -> tuple[Array, list[Array]]:
        """Move all parameters to their joint maximum. It returns as `_finish_apart` does."""
        model = self._model
        n_moving = len(predictors) + len(fits) * self._shares.have_effect
        refuse_too_many_coefficients(n_moving * len(book.center))
        precisions = [self._rest_precisions(), *(fit.precisions for fit in fits)]
        self._shares.precisions = np.array(precisions)
        predictions: SharePredictions = model._with_shares
        joint = predictions.joint_fit(book, predictors, report)

        rest, of_points = joint.parameters
        effect = model._fitted_effect
        coefficients = effect.sign * rest.coefficients + 0.0
        model.coef_ = effect.shape_as_coef(model._encoding.join(coefficients, 0.0))
        model._offsets = rest.offsets
        model._set_shares(
            replace(predictions.with_parameters(of_points), rest=rest.baseline)
        )
        model.n_iter_ += joint.maximum.n_iter
        self._check_convergence(joint.maximum.converged)

        of_effect, errors = joint.standard_errors(model._is_robust)
        joined = effect.shape_as_coef(model._encoding.join(of_effect, 0.0))
        model.standard_errors_ = np.where(
            np.isinf(model.standard_errors_), np.inf, joined
        )
        pairs = zip(joint.share_gradients, fits, strict=True)
        return errors, [slopes[fit.rows] for slopes, fit in pairs]

    def _check_convergence(self, converged: bool) -> None:
        if not converged:
            self._model.converged_ = False
            message = (
                "PHRegressor did not converge: its shares kept moving. Use a simpler "
                "baseline, merge rare levels, or set a penalty."
            )
            warn(ConvergenceWarning(message))

    def _check_point(self, turn: int, fit: PointFit, slopes: Array) -> Array:
        """Warn of what makes `fit` untrustworthy, and give the positions of arbitrary ones."""
        point = self._points[turn]
        undetermined = undetermined_coefficients(fit.design, slopes)
        if undetermined is None:
            warn_of_few_rows(point, fit)
            return np.empty(0, dtype=int)
        self._model._shares.are_arbitrary = True
        warn_of_separation(point, undetermined, self._model._fitted_names)
        return np.flatnonzero(undetermined)

    def _check_constant_zeros(self, book: Book) -> None:
        """Warn that the features do not move the chance of a zero, where that matters.

        A user who has listed that mass is warned only if the data object.
        """
        split = book.rows.split
        is_zero = ~split.seen.spread & (
            split.seen.first == split.values.searchsorted(0.0)
        )
        share = np.average(is_zero, weights=book.counts)
        if 0 not in self._points or share < MANY_ZEROS:
            return
        given = self._given
        listed = getattr(self._model.estimator, "point_masses", None)
        if listed is not None and not isinstance(listed, str) and 0 in list(listed):
            predictions = self._model._with_shares
            if not predictions.finding(given.inputs, given.rows, given.weights):
                return
        message = (
            f"{share:.0%} of the rows of y are zero, and the fit gives that the same chance "
            "whatever the features. They act on the other values alone, so the predicted means "
            "may even rank the rows backwards. Set share_effect=True."
        )
        warn(FitWarning(message))
