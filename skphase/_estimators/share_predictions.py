"""What the shares of a fitted regressor add to its predictions, scores, checks and draws.

The rest is a regression of its own, in which each row counts with its chance of belonging to
it. `skphase._regression.shares` explains the terms. In shapes, K counts the effect's
predictors, M the points, n the rows, d the numeric features and L the pooled levels.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from skphase._data.clusters import kept_clusters
from skphase._data.columns import refuse_rows
from skphase._data.features import Features, RowInputs
from skphase._data.masses import MassRows
from skphase._data.observations import packed
from skphase._data.resampling import Plan
from skphase._data.rows import Rows
from skphase._data.tail_rows import Copies
from skphase._data.terms import RowTerms
from skphase._estimators.regressor_bootstrap import (
    WITHOUT_CLUSTERS,
    as_regressor,
    refuse_other_data,
)
from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.masses import MassCounts
from skphase._inspection.protocol import Comparison, Scorable
from skphase._regression.far_predictions import far_predictions_finding
from skphase._regression.replicates.draws import Replicate
from skphase._regression.response import messages_about_y, read_values
from skphase._regression.shares.apart import fit_apart
from skphase._regression.shares.book import Book, PointRows
from skphase._regression.shares.checks import (
    exposure_finding,
    groupings,
    share_finding,
    warn_of_rough_shares,
)
from skphase._regression.shares.links import log_shares
from skphase._regression.shares.model import Shares, exposure_offsets
from skphase._regression.shares.together import Family, JointFit, Parameters
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

# A row that may belong to the rest keeps this share of its weight there, so that it is a row.
_LEAST_CHANCE = 1e-12
# A usual exposure that differs from one unit by this factor is in other units, such as days.
_UNUSUAL_RATIO = 10.0


class _Read(NamedTuple):
    """Some rows, with their predictors: the effect's (K, n) and the points' (M, n)."""

    features: Features
    exposure: Array
    of_effect: Array
    of_points: Array
    split: MassRows

    @property
    def of_rest(self) -> Array:
        """The rows as the y of the rest, in which those on a point mean nothing."""
        return packed(self.split.rows, self.split.loc)


class SharePredictions:
    """Those of the regressor `model`, which has shares. `X` may be `RowInputs` throughout."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._shares: Shares = model._shares
        #: The laws of the rest.
        self.laws = model._fitted_effect.laws(self._shares.rest)

    def _predictors(self, features: Features, exposure: Array) -> Array:
        """Those (M, n) of the points."""
        shares = self._shares
        with np.errstate(all="ignore"):
            changes = self._model._encoding.changes(
                features, shares.coefficients, self._model.center_, shares.of_new_levels
            )
        sizes = np.abs(changes).max(axis=0)
        cause = (
            "X is so far from the fitted rows that the predictor of a share overflows"
        )
        refuse_rows(~np.isfinite(sizes), sizes, cause, "Check its units.")
        offsets = exposure_offsets(shares.points, exposure)
        return np.asarray(shares.intercepts[:, None] + changes + offsets)

    def log_shares(self, features: Features, exposure: Array) -> Array:
        """Those (M + 1, n) of the points and the rest."""
        predictors = self._predictors(features, exposure)
        with np.errstate(all="ignore"):
            return log_shares(self._shares.points, predictors)

    def warn_of_unusual_unit(self) -> None:
        """Warn if one unit, for which a prediction is made, is no usual exposure."""
        usual = self._shares.usual_exposure
        if max(usual, 1 / usual) > _UNUSUAL_RATIO:
            message = (
                "No exposure was given, so this prediction is for one unit, but the median of "
                f"the fitted ones was {usual:.4g}. Pass exposure, even if it is 1. "
                "cross_val_predict and scikit-learn's own scorers never pass it."
            )
            warn(FitWarning(message))

    def _split(self, X: Any, y: Any, n_rows: int) -> MassRows:
        """`y` may be `Rows` that were read already."""
        rows = y
        if not isinstance(y, Rows):
            rows = read_values(RowInputs.of(X).X, y, n_rows, self._model._column)
        with messages_about_y():
            return MassRows.of(rows, self._shares.values, self._shares.rest._left_end)

    def _read(self, X: Any, y: Any) -> _Read:
        model = self._model
        features = model._read_features(X)
        n_rows = features.numbers.shape[1]
        exposure = model._read_exposure(X, n_rows)
        if self._shares.had_exposure and RowInputs.of(X).exposure is None:
            message = (
                "The regressor was fitted with an exposure, but these rows have none, so each "
                "is taken as one unit. Pass exposure. A search or a pipeline does so only "
                "under metadata routing."
            )
            warn(FitWarning(message))
        of_effect = model._predictors_of(features, X)
        of_points = self._predictors(features, exposure)
        return _Read(
            features, exposure, of_effect, of_points, self._split(X, y, n_rows)
        )

    def _point_rows(self, split: MassRows, as_fitted: bool) -> PointRows:
        """With any rounding that the fit found, if they are wanted `as_fitted`."""
        rows = self._model._as_fitted(split.rows) if as_fitted else split.rows
        terms = RowTerms.of(rows, self._model._fitted_resolution)
        return PointRows(self._shares.points, split, terms)

    def _scores(self, split: MassRows, of_effect: Array, of_points: Array) -> Array:
        rows = self._point_rows(split, as_fitted=False)
        with np.errstate(all="ignore"):
            return rows.likelihood(self.laws, of_effect).scores(of_points)

    def scores(self, X: Any, y: Any) -> Array:
        """The log-likelihood (n,) of each row."""
        read = self._read(X, y)
        return self._scores(read.split, read.of_effect, read.of_points)

    def scorable(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Scorable:
        """The rows, and a function that scores altered copies of them."""
        read = self._read(X, y)
        weights = self._model._read_weights(X, sample_weight, len(read.exposure))
        counted = np.flatnonzero(weights)
        split = read.split.weighted(None if sample_weight is None else weights)

        def log_likelihood(copies: Copies) -> float:
            rows = counted[copies.source]
            predictors = read.of_effect[:, rows], read.of_points[:, rows]
            scores = self._scores(split.censored(copies), *predictors)
            return float(copies.rows.counts @ scores)

        return Scorable(split.rows, self._model._fitted_resolution, log_likelihood)

    # Checks

    def _chances(self, read: _Read) -> tuple[Array, Array]:
        """Those (M + 1, n) of each part, given a row's window and given its set."""
        rows = self._point_rows(read.split, as_fitted=True)
        with np.errstate(all="ignore"):
            return rows.likelihood(self.laws, read.of_effect).chances(read.of_points)

    def _rest(self) -> Any:
        """A copy of the model that is its rest alone."""
        rest = object.__new__(type(self._model))
        vars(rest).update(vars(self._model))
        rest._shares = None
        rest._column = None
        rest.baseline_ = self._shares.rest
        rest.log_likelihood_ = self._shares.rest_log_likelihood
        return rest

    def _rest_weights(self, read: _Read, weights: Array) -> Array:
        """What each row of these `weights` counts in the rest."""
        _, chances = self._chances(read)
        chance = np.maximum(np.nan_to_num(chances[-1], nan=1.0), _LEAST_CHANCE)
        rest_weights = np.where(read.split.seen.spread, weights * chance, 0.0)
        if not rest_weights.any():
            raise ValueError(
                "Every row of y lies on a point mass, so there is nothing to compare the "
                "continuous part with. Pass more rows."
            )
        return rest_weights

    def comparison(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Comparison:
        """The rest beside its residuals, and the rows that each finite point has."""
        read = self._read(X, y)
        weights = self._model._read_weights(X, sample_weight, len(read.exposure))
        rest_weights = self._rest_weights(read, weights)
        comparison = self._rest()._comparison(X, read.of_rest, rest_weights)
        kept = read.split.seen.spread[weights > 0]
        values = self._shares.values
        if not len(values):
            return comparison._replace(kept=kept)
        turns = np.argsort(self._shares.points)[: len(values)]
        expected, observed = np.nan_to_num(self._chances(read))[:, turns] @ weights
        able = weights @ read.split.window.mask(len(values))[:, :-1]
        mean_shares = np.divide(expected, able, out=np.zeros(len(able)), where=able > 0)
        counts = MassCounts(values, mean_shares, expected, observed, able)
        return comparison._replace(masses=counts, kept=kept)

    def _finding(self, read: _Read, weights: Array) -> dict[str, str]:
        names = np.array(self._model._coefficient_names, dtype=object)
        is_level = self._model._encoding.is_level
        groups = groupings(
            read.features, read.exposure, list(names[~is_level]), list(names[is_level])
        )
        shares = self._shares
        with np.errstate(all="ignore"):
            return share_finding(
                shares.points, self._chances(read), weights, groups, shares.have_effect
            )

    def finding(
        self, X: Any, y: Any, sample_weight: ArrayLike | None
    ) -> dict[str, str]:
        """That, if any, of a share that does not fit."""
        read = self._read(X, y)
        weights = self._model._read_weights(X, sample_weight, len(read.exposure))
        return self._finding(read, weights)

    def far_finding(
        self, X: Any, y: Any, sample_weight: ArrayLike | None
    ) -> dict[str, str]:
        """That, if any, of absurd predictions. Rows on a point count too."""
        read = self._read(X, y)
        weights = self._model._read_weights(X, sample_weight, len(read.exposure))
        seen = self._point_rows(read.split, as_fitted=True).terms.seen
        with np.errstate(all="ignore"):
            return far_predictions_finding(self.laws, read.of_effect, seen, weights)

    def _exposure_finding(
        self, X: Any, read: _Read, rest_weights: Array
    ) -> dict[str, str]:
        if not np.ptp(read.exposure):
            return {}
        rows = self._rest()._comparison(X, read.of_rest, rest_weights).rows
        # Each row is stood for by its lower end, as a claim that was capped is by its limit.
        known = rows.lower > 0
        exposure = read.exposure[rest_weights > 0]
        with np.errstate(all="ignore"):
            return exposure_finding(
                rows.lower[known], exposure[known], rows.counts[known]
            )

    def diagnosis(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Diagnosis:
        """That of the rest, after any finding about the shares."""
        read = self._read(X, y)
        weights = self._model._read_weights(X, sample_weight, len(read.exposure))
        rest_weights = self._rest_weights(read, weights)
        diagnosis: Diagnosis = self._rest()._diagnosis(X, read.of_rest, rest_weights)
        causes = self._finding(read, weights)
        causes |= self._exposure_finding(X, read, rest_weights)
        causes |= diagnosis.causes | self.far_finding(X, y, sample_weight)
        return replace(diagnosis, causes=causes)

    # Fits and draws. Their callers silence NumPy's warnings.

    def book(
        self, X: Any, y: Any, weights: Array | None, clusters: Array | None
    ) -> tuple[Book, Array]:
        """The rows that have weight, and their predictors (K, n) of the effect."""
        model = self._model
        read = self._read(X, y)
        counted = np.flatnonzero(
            np.ones(len(read.exposure)) if weights is None else weights
        )
        book = Book(
            rows=self._point_rows(read.split.weighted(weights), as_fitted=True),
            features=model._encoding.for_fit(read.features.take(counted)),
            center=model.center_[model._encoding.slots],
            offsets=exposure_offsets(self._shares.points, read.exposure[counted]),
            clusters=None if clusters is None else kept_clusters(clusters, counted),
            share_effect=self._shares.have_effect,
            penalty=model._penalty,
        )
        return book, read.of_effect[:, counted]

    @property
    def _parameters(self) -> Array:
        """The intercept and the coefficients of each point, (M, 1 + d + L)."""
        coefficients = self._shares.coefficients[:, self._model._encoding.slots]
        return np.column_stack([self._shares.intercepts, coefficients])

    def with_parameters(self, parameters: Array) -> Shares:
        """A copy of the shares, with these `parameters` (M, 1 + d + L)."""
        coefficients = self._model._encoding.join(parameters[:, 1:] + 0.0, 0.0)
        return replace(
            self._shares, intercepts=parameters[:, 0], coefficients=coefficients
        )

    def joint_fit(
        self, book: Book, predictors: Array, report: Callable[[str], None]
    ) -> JointFit:
        """The maximum in all parameters, from the model's own."""
        model = self._model
        estimator = clone(model.estimator_)
        if np.inf in self._shares.points:
            estimator.cure = False
        effect = model._fitted_effect
        coefficients = (
            effect.sign * np.atleast_2d(model.coef_)[:, model._encoding.slots]
        )
        rest = Replicate(self._shares.rest, model._offsets, coefficients)
        assert self._shares.precisions is not None
        return JointFit(
            book=book,
            effect=effect,
            family=Family(estimator._problem, estimator._start_at),
            start=Parameters(rest, self._parameters),
            predictors=predictors,
            precisions=self._shares.precisions,
            report=report,
        )

    def _draws_apart(self, book: Book, predictors: Array, plan: Plan) -> list[Shares]:
        """Those of the shares alone, for rows that separate."""
        fits = fit_apart(book, book.rows.likelihood(self.laws, predictors))
        drawn = [fit.draw(plan.n_draws, plan.rng) for fit in fits]
        changes = np.stack([own for own, _ in drawn], axis=1)
        changes *= book.student_factors(plan.n_draws, plan.rng)[:, None, None]
        of_new_levels = np.stack([own for _, own in drawn], axis=1)
        return [
            replace(
                self.with_parameters(self._parameters + change),
                of_new_levels=of_new if of_new.size else None,
            )
            for change, of_new in zip(changes, of_new_levels, strict=True)
        ]

    def _draws_together(self, book: Book, predictors: Array, plan: Plan) -> list[Any]:
        """A regressor for each draw of all parameters; None for each that gave no law."""
        joint = self.joint_fit(book, predictors, lambda _: None)
        joint.warn_of_rough_draws()
        if self._model._clustered and book.clusters is None:
            warn(FitWarning(WITHOUT_CLUSTERS))
        factors = book.student_factors(plan.n_draws, plan.rng)
        regressors: list[Any] = []
        for drawn in joint.draw(factors, plan.rng):
            if drawn is None:
                regressors.append(None)
                continue
            in_effect, in_points = joint.draw_new_levels(plan.rng)
            regressor = as_regressor(self._model, drawn.rest, in_effect)
            shares = self.with_parameters(drawn.of_points)
            regressor._set_shares(
                replace(shares, rest=drawn.rest.baseline, of_new_levels=in_points)
            )
            regressors.append(regressor)
        return regressors

    def bootstrap(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, plan: Plan
    ) -> list[Any]:
        """A fitted regressor for each replicate of `plan`; None where its fit failed."""
        if self._shares.had_exposure and RowInputs.of(X).exposure is None:
            raise ValueError(
                "The regressor was fitted with an exposure, but bootstrap got none. Pass the "
                "same exposure as to fit."
            )
        refuse_other_data(self._model, None, *self._model._totals(X, y, sample_weight))
        read = self._read(X, y)
        weights = self._model._read_weights(X, sample_weight, len(read.exposure))
        book, predictors = self.book(X, y, weights, plan.clusters)
        _, chances = self._chances(read)
        warn_of_rough_shares(
            self._shares.points,
            np.nan_to_num(chances) @ weights,
            self._shares.are_arbitrary,
        )
        if self._shares.precisions is not None:
            with np.errstate(all="ignore"):
                return self._draws_together(book, predictors, plan)

        rest_weights = self._rest_weights(read, weights)
        regressors = self._rest()._bootstrap(X, read.of_rest, rest_weights, plan)
        with np.errstate(all="ignore"):
            drawn = self._draws_apart(book, predictors, plan)
        for regressor, shares in zip(regressors, drawn, strict=True):
            if regressor is not None:
                regressor._set_shares(replace(shares, rest=regressor.baseline_))
        return list(regressors)
