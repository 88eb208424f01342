"""What a fitted regressor offers: predictions, scores, a summary and residuals.

Each method turns X into *predictors* of shape (K, n), which are the K linear predictors of
each of n rows, and hands them to the conditional laws of the fitted effect. Those laws measure
values from the baseline's left end, which is added or subtracted here. A regressor with point
masses, or with a cured share that moves, has *shares*, and `share_predictions` deals with
those.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skphase._data.columns import as_floats, refuse_rows
from skphase._data.encoding import Encoding
from skphase._data.features import Columns, Features, RowInputs
from skphase._data.observations import rounded_rows
from skphase._data.resampling import Plan
from skphase._data.rows import Rows, check_weights
from skphase._data.tables import check_alignment
from skphase._data.tail_rows import Copies
from skphase._data.terms import Resolution, RowTerms
from skphase._estimators.baseline_misfit import misfit_finding
from skphase._estimators.criteria import akaike, bayes_schwarz
from skphase._estimators.predicted import PredictedDistributions
from skphase._estimators.regressor_bootstrap import bootstrap_regressor
from skphase._estimators.regressor_summary import summary_records
from skphase._estimators.saving import VersionedEstimator
from skphase._estimators.share_predictions import SharePredictions
from skphase._estimators.sources import Source
from skphase._inspection.comparable import warn_if_scored_as_density
from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.heaps import HEAVY, SLIGHT, Prominence, heaps
from skphase._inspection.masses import heap_finding
from skphase._inspection.protocol import Comparison, Inspectable, Scorable
from skphase._regression.conditional import ConditionalLaws
from skphase._regression.effects import EFFECTS
from skphase._regression.effects.base import Effect
from skphase._regression.residuals import Residuals
from skphase._regression.response import measured_from, read_values
from skphase._regression.shares.model import Shares
from skphase._utils.arguments import check_real, make_generator
from skphase._utils.docstrings import fill_docstring
from skphase._utils.tables import as_table
from skphase._utils.typing import Array, Seed
from skphase._utils.warnings import FitWarning, collecting, warn
from skphase.distributions import Distribution

#: The text of the parameters that several methods of the regressor share.
PARAMETERS = {
    "X": """
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            The features: numbers in any units, and categories.
        """,
    "y": """
        y : array-like, Series or data frame of length n_samples
            The values. For censored or truncated rows see `skphase.observations`.
        """,
    "sample_weight": """
        sample_weight : array-like of shape (n_samples,), optional
            Non-negative weights. An integer weight equals that many repeated rows.
        """,
    "offset": """
        offset : float or array-like of shape (n_samples,), optional
            A known term that is added to ``x @ coef_``, such as the log of the sum insured.
        """,
    "exposure": """
        exposure : float or array-like of shape (n_samples,), optional
            How long each row was at risk, such as a policy's years; by default one unit. The
            chance of a zero is that of one unit, to this power.
        """,
}
# What a diagnosis advises for a value at which many rows tie.
_REMEDY_FOR_HEAP = (
    "Give that value a probability of its own, with point_masses={masses} on the baseline, and "
    "let the features move it with share_effect=True. If it is a limit that larger values were "
    "capped at, pass those rows as censored; if values were rounded, pass rounding=."
)


def _number_or_vector(values: ArrayLike, name: str) -> Array:
    """The argument `name` as floats, with at most one dimension and no NaN."""
    floats = as_floats(values, name)
    if floats.ndim > 1:
        raise ValueError(
            f"{name} has shape {floats.shape}. Pass a number, or a vector."
        )
    refuse_rows(np.isnan(floats), floats, f"{name} has NaN", "Remove it.")
    return floats


def _at_each(method: Any, predictors: Array, values: Array) -> Array:
    """The `method` of all rows' laws at each of the `values`, which they share: (n, m)."""
    n_rows = predictors.shape[1]
    results = np.empty((n_rows, values.size))
    with np.errstate(all="ignore"):
        for column, value in enumerate(values.ravel()):
            results[:, column] = method(predictors, np.full(n_rows, value))
    return results


class Predictions(Inspectable, RegressorMixin, VersionedEstimator):
    """The base of `skphase.PHRegressor`, whose fit sets the attributes below."""

    _has_features = True
    # Whether ``set_params`` gave a parameter that decides the masses, as a search does.
    _masses_may_be_searched = False

    baseline_: Distribution
    center_: Array
    coef_: Array
    standard_errors_: Array
    n_parameters_: int
    point_masses_: dict[float, float]
    share_values_: Array
    share_coef_: Array
    share_standard_errors_: Array
    # The shares of any point masses, and of a cured share that moves.
    _shares: Shares | None
    # The name of the effect that was fitted.
    _effect: str
    # The name of the baseline, if it was chosen among several; or else None.
    _chosen_baseline: str | None
    # The step to which an automatic baseline took the values as rounded; or else 0.
    _rounding: float
    # Whether the standard errors are the robust ones.
    _is_robust: bool
    # Those of the Student law behind each coefficient's interval; inf for the normal law.
    _degrees_of_freedom: Array
    # The predictors (K,) at `center_`.
    _offsets: Array
    # The column of y that holds the values.
    _column: int | str | None
    # The fields of the training data's `Resolution`.
    _resolution: tuple[float, ...]
    # The phases by which a diagnosis judges how narrow the baseline can be.
    _erlang_phases: int | None
    # The penalty that was fitted; None in a pickle that did not record it.
    _penalty: float | None
    # Whether the fit was given clusters.
    _clustered: bool
    # The categories among the columns of X.
    _encoding: Encoding
    # The fields of the `FittedLevels`, if levels were pooled; or else None.
    _pooled_levels: tuple[Any, ...] | None
    # In a draw of a bootstrap, the predictors' coefficients (K, c) for new levels; or else
    # None.
    _of_new_levels: Array | None
    # The mean of the offset that was fitted, at which the baseline is; None if there was none.
    _mean_offset: float | None

    def _later_attributes(self) -> dict[str, Any]:
        return {
            "_penalty": None,
            "_clustered": False,
            "_is_robust": False,
            "_chosen_baseline": None,
            "_rounding": 0.0,
            "_pooled_levels": None,
            "_of_new_levels": None,
            "_mean_offset": None,
            "_shares": None,
        }

    @fill_docstring(PARAMETERS)
    def predict(
        self,
        X: Any,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Array:
        """Predict the mean of each row's law.

        Parameters
        ----------
        {X}
        {offset}
        {exposure}

        Returns
        -------
        ndarray of shape (n_samples,)
            The means, with inf where a law has none.

        Warns
        -----
        FitWarning
            If a mean does not exist, since a share is cured or the tail is too heavy.

        See Also
        --------
        predict_quantile : Quantiles, which exist for every law.
        """
        source, predictors = self._source(RowInputs(X, offset, exposure))
        with np.errstate(all="ignore"):
            means: Array = source.methods().mean(predictors)
        n_infinite = int(np.isinf(means).sum())
        if n_infinite:
            cause = "the tail is too heavy"
            if self.baseline_._mass_at_infinity:
                cause = "a share is cured"
            message = (
                f"The mean does not exist for {n_infinite} of {len(means)} rows, since "
                f"{cause}, and is given as inf. Use predict_quantile."
            )
            warn(FitWarning(message))
        return means

    @fill_docstring(PARAMETERS)
    def predict_quantile(
        self,
        X: Any,
        q: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Array:
        """Predict quantiles of each row's law.

        Parameters
        ----------
        {X}
        q : float or array-like of shape (n_levels,)
            Probabilities from 0 to 1, which are the same for all rows.
        {offset}
        {exposure}

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_levels)
            The quantiles. One that falls in a cured share is inf.

        Raises
        ------
        ValueError
            If `q` is not a probability, or a vector of them.

        Examples
        --------
        >>> import numpy as np
        >>> from skphase import PHEstimator, PHRegressor
        >>> X = [[0], [1]] * 50
        >>> y = np.random.default_rng(0).exponential([1, 10] * 50)
        >>> model = PHRegressor(PHEstimator(1), random_state=0).fit(X, y)
        >>> model.predict_quantile([[0], [1]], [0.1, 0.5, 0.9]).shape
        (2, 3)
        """
        source, predictors = self._source(RowInputs(X, offset, exposure))
        levels = _number_or_vector(q, "q")
        outside = (levels < 0) | (levels > 1)
        refuse_rows(outside, levels, "q is no probability", "Use 0.995 for 99.5%.")
        quantiles = _at_each(source.methods().ppf, predictors, levels)
        return quantiles[:, 0] if levels.ndim == 0 else quantiles

    @fill_docstring(PARAMETERS)
    def predict_survival(
        self,
        X: Any,
        times: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Array:
        """Predict each row's probability of a value above each of `times`.

        Parameters
        ----------
        {X}
        times : float or array-like of shape (n_times,)
            Values in the units of y, which are the same for all rows.
        {offset}
        {exposure}

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_times)
            The survival probabilities.

        Raises
        ------
        ValueError
            If `times` has a NaN, or more than one dimension.
        """
        source, predictors = self._source(RowInputs(X, offset, exposure))
        values = _number_or_vector(times, "times")
        if self._shares is None:
            from_left_end = np.maximum(values.ravel() - self.baseline_._left_end, 0.0)
            with np.errstate(all="ignore"):
                survival = self._conditional.survival(from_left_end, predictors)
        else:
            survival = np.exp(_at_each(source.methods().logsf, predictors, values))
        return survival[:, 0] if values.ndim == 0 else survival

    @fill_docstring(PARAMETERS)
    def predict_distribution(
        self,
        X: Any,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> PredictedDistributions:
        """Predict the whole law of each row.

        Parameters
        ----------
        {X}
        {offset}
        {exposure}

        Returns
        -------
        PredictedDistributions
            A list with one law for each row, where rows with equal features share one
            object. It also has the laws' methods, such as ``layer``, for all rows at once.
        """
        source, predictors = self._source(RowInputs(X, offset, exposure))
        return PredictedDistributions._of_source(source, predictors)

    @fill_docstring(PARAMETERS)
    def sample(
        self,
        X: Any,
        random_state: Seed = None,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Array:
        """Draw one value from each row's law.

        Parameters
        ----------
        {X}
        random_state : int, RandomState or Generator, optional
            Seeds the draws.
        {offset}
        {exposure}

        Returns
        -------
        ndarray of shape (n_samples,)
            The draws, with inf for a row that is drawn as cured.
        """
        source, predictors = self._source(RowInputs(X, offset, exposure))
        rng = make_generator(random_state)
        with np.errstate(all="ignore"):
            return np.asarray(source.methods().draws(predictors, rng))

    @fill_docstring(PARAMETERS)
    def score_samples(
        self,
        X: Any,
        y: Any,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Array:
        """Compute the log-likelihood of each row under its own law.

        Parameters
        ----------
        {X}
        {y}
        {offset}
        {exposure}

        Returns
        -------
        ndarray of shape (n_samples,)
            The log density of an exact value, or the log probability of a censored one or of
            a point mass. For a truncated row, each is conditional on the row's window.
        """
        return self._scores(RowInputs(X, offset, exposure), y)

    @fill_docstring(PARAMETERS)
    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """Compute the mean log-likelihood, which is not the R squared of other regressors.

        Parameters
        ----------
        {X}
        {y}
        {sample_weight}
        {offset}
        {exposure}

        Returns
        -------
        float
            The weighted mean of `score_samples`. Higher is better.
        """
        log_likelihood, total_weight = self._totals(
            RowInputs(X, offset, exposure), y, sample_weight
        )
        if self._masses_may_be_searched:
            self._warn_of_heaps(X, y, sample_weight, SLIGHT, "score")
        return log_likelihood / total_weight

    @fill_docstring(PARAMETERS)
    def aic(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """Compute Akaike's information criterion.

        Parameters
        ----------
        {X}
        {y}
        {sample_weight}
        {offset}
        {exposure}

        Returns
        -------
        float
            ``-2 * log_likelihood + 2 * n_parameters_``. Lower is better.
        """
        log_likelihood, _ = self._totals(
            RowInputs(X, offset, exposure), y, sample_weight
        )
        self._warn_of_heaps(X, y, sample_weight, HEAVY, "aic")
        return akaike(log_likelihood, self.n_parameters_)

    @fill_docstring(PARAMETERS)
    def bic(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """Compute the Bayesian information criterion.

        Parameters
        ----------
        {X}
        {y}
        {sample_weight}
        {offset}
        {exposure}

        Returns
        -------
        float
            ``-2 * log_likelihood + n_parameters_ * log(n)``, where n is the sum of the
            weights. Lower is better.
        """
        log_likelihood, total_weight = self._totals(
            RowInputs(X, offset, exposure), y, sample_weight
        )
        self._warn_of_heaps(X, y, sample_weight, HEAVY, "bic")
        return bayes_schwarz(log_likelihood, self.n_parameters_, total_weight)

    def summary(
        self, confidence: float = 0.95, *, as_frame: bool | str = "auto"
    ) -> Any:
        """Tabulate the coefficients, with Wald's intervals and p-values.

        Robust errors go with Student's law, whose degrees of freedom reflect how many rows
        or clusters each coefficient rests on. The model's errors go with the normal law.

        Parameters
        ----------
        confidence : float, default=0.95
            The level of the intervals.
        as_frame : bool or "auto", default="auto"
            A data frame, or a structured array; "auto" gives a frame if pandas is installed.

        Returns
        -------
        DataFrame or structured ndarray
            The columns ``feature``, ``coef``, ``standard_error``, ``lower``, ``upper``,
            ``p_value`` and ``identified``; under "start", ``phase`` comes first. If the
            baseline was chosen automatically, ``baseline`` comes last and names it. Each
            level of a category has a row, with a name such as "zone=north". If the features
            move shares, the first column is ``part``: "value" for ``coef_``, and "not 0",
            "at 200" or "cured" for the rows of ``share_coef_``.
        """
        check_is_fitted(self)
        level = check_real(confidence, "confidence", 0.0, 1.0)
        return as_table(*summary_records(self, level), as_frame)

    @property
    def _fitted_effect(self) -> Effect:
        return EFFECTS[self._effect]

    @property
    def _conditional(self) -> ConditionalLaws:
        return self._fitted_effect.laws(self.baseline_)

    @property
    def _with_shares(self) -> SharePredictions:
        return SharePredictions(self)

    def _set_shares(self, shares: Shares | None) -> None:
        """Record the `shares`, and the public attributes that follow from them."""
        self._shares = shares
        self.share_values_ = np.empty(0)
        self.share_coef_ = np.empty((0, len(self.center_)))
        if shares is not None:
            self.baseline_ = shares.baseline()
            self.share_values_ = shares.points
            self.share_coef_ = shares.coefficients
        self.point_masses_ = getattr(self.baseline_, "masses", {})

    @property
    def _feature_names(self) -> list[str]:
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return [f"x{i}" for i in range(self.n_features_in_)]

    @property
    def _coefficient_names(self) -> list[str]:
        return self._encoding.names(self._feature_names)

    @property
    def _fitted_names(self) -> list[str]:
        """Those of the numeric features of the fit, and then of its pooled levels."""
        names = self._coefficient_names
        return [names[slot] for slot in self._encoding.slots]

    @property
    def _n_free_coefficients(self) -> int:
        """Those that are identified, and are neither pooled nor those of a base level."""
        is_free = np.isfinite(self.standard_errors_) & (self.standard_errors_ > 0)
        if self._pooled_levels is not None:
            is_free &= ~self._encoding.is_level
        return int(is_free.sum())

    def _read_features(self, X: Any) -> Features:
        """Those of `X`, checked against the names and the number that were fitted."""
        table = RowInputs.of(X).X
        columns = Columns(table)
        if not columns.is_table and len(columns) != self.n_features_in_:
            columns.numbers(
                range(len(columns))
            )  # scikit-learn reports bad values first
        validate_data(self, table, skip_check_array=True, reset=False)
        return self._encoding.read(columns)

    @staticmethod
    def _read_weights(X: Any, sample_weight: ArrayLike | None, n_rows: int) -> Array:
        """The checked weights of the rows of `X`; ones if there are none."""
        check_alignment(X=RowInputs.of(X).X, sample_weight=sample_weight)
        return check_weights(1.0 if sample_weight is None else sample_weight, n_rows)

    def _read_exposure(self, X: Any, n_rows: int) -> Array:
        """The exposure (n,) that came with `X`; ones if there is none."""
        exposure = RowInputs.of(X).read_exposure(n_rows)
        if exposure is None:
            return np.ones(n_rows)
        if 0 not in self.share_values_:
            raise ValueError(
                "exposure acts on the chance of a zero, but the regressor has no mass at 0. "
                "Fit it to rows with zeros and with share_effect=True, or leave exposure out."
            )
        return exposure

    def _read_offset(self, X: Any, n_rows: int) -> Array | None:
        """What the offset that came with `X` adds to the predictors, (n,); None for nothing."""
        offset = RowInputs.of(X).read_offset(n_rows)
        if offset is None:
            if self._mean_offset is None:
                return None
            message = (
                "The regressor was fitted with an offset, but this call has none, so it is "
                f"taken as 0; its mean was {self._mean_offset:.4g}. Pass offset. A search or "
                "a pipeline does so only under metadata routing."
            )
            warn(FitWarning(message))
            offset = np.zeros(n_rows)
        if not self._fitted_effect.takes_offset:
            raise ValueError(
                f'offset has no meaning under effect="{self._effect}", where a row has '
                "several predictors. Make it a feature, or use another effect."
            )
        return self._fitted_effect.sign * (offset - (self._mean_offset or 0.0))

    def _predictors(self, X: Any) -> Array:
        """The linear predictors (K, n) of the rows of `X`, which may be `RowInputs`."""
        check_is_fitted(self)
        features = self._read_features(X)
        self._read_exposure(X, features.numbers.shape[1])  # which refuses an idle one
        return self._predictors_of(features, X)

    def _source(self, X: Any) -> tuple[Source, Array]:
        """That of the laws of the rows of `X`, and the predictors that it takes."""
        check_is_fitted(self)
        if self._shares is None:
            return Source(self._effect, self.baseline_), self._predictors(X)
        features = self._read_features(X)
        exposure = self._read_exposure(X, features.numbers.shape[1])
        if RowInputs.of(X).exposure is None:
            self._with_shares.warn_of_unusual_unit()
        of_effect = self._predictors_of(features, X)
        log_shares = self._with_shares.log_shares(features, exposure)
        source = Source(self._effect, self._shares.rest, self._shares.points)
        return source, np.vstack([of_effect, log_shares])

    def _predictors_of(self, features: Features, X: Any) -> Array:
        """The `_predictors` of `X`, whose `features` have been read."""
        offset = self._read_offset(X, features.numbers.shape[1])
        effect = self._fitted_effect
        slopes = effect.sign * np.atleast_2d(self.coef_)
        with np.errstate(all="ignore"):
            changes = self._encoding.changes(
                features, slopes, self.center_, self._of_new_levels
            )
        if offset is not None:
            changes += offset
        sizes = np.abs(changes).max(axis=0)
        too_far = ~(sizes < effect.max_predictor)  # NaN is too
        name = "X" if offset is None else "X or offset"
        cause = f"{name} is so far from the fitted rows that its factor overflows"
        refuse_rows(too_far, sizes, cause, "Check its units.")
        return self._offsets[:, None] + changes

    def _read_response(self, X: Any, y: Any, n_rows: int) -> Rows:
        """The rows of `y`, measured from the baseline's left end."""
        table = RowInputs.of(X).X
        rows = read_values(table, y, n_rows, self._column)
        return measured_from(rows, self.baseline_._left_end)

    def _as_fitted(self, rows: Rows) -> Rows:
        """`rows` as the fit reads them: with rounded values as intervals, if it found any."""
        if self._rounding == 0:
            return rows
        return rounded_rows(rows, np.full(len(rows.lower), self._rounding))

    @property
    def _fitted_resolution(self) -> Resolution:
        zero, entry = self._resolution
        return Resolution(zero, entry)

    def _scores(self, X: Any, y: Any) -> Array:
        """The log-likelihood (n,) of each row."""
        check_is_fitted(self)
        if self._shares is not None:
            return self._with_shares.scores(X, y)
        predictors = self._predictors(X)
        rows = self._read_response(X, y, predictors.shape[1])
        return self._row_scores(RowTerms.of(rows, self._fitted_resolution), predictors)

    def _row_scores(self, terms: RowTerms, predictors: Array) -> Array:
        """The log-likelihood (n,) of each row."""
        with np.errstate(all="ignore"):
            scores = self._conditional.scores(terms.seen, terms.window, predictors)
        # An event at the start of its window is a short interval, divided by its width.
        scores[terms.divided] -= np.log(terms.divisors)
        return scores

    def _totals(
        self, X: Any, y: Any, sample_weight: ArrayLike | None
    ) -> tuple[float, float]:
        """The total log-likelihood, and the total weight."""
        scores = self._scores(X, y)
        weights = self._read_weights(X, sample_weight, len(scores))
        counted = weights > 0  # a row without weight may have the score -inf
        return float(weights[counted] @ scores[counted]), float(weights.sum())

    def _warn_of_heaps(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None,
        least: Prominence,
        method: str,
    ) -> None:
        """Warn if the result of `method` takes ties of this prominence as densities."""
        with collecting():  # the score has given any warning about y
            rows = read_values(X, y, Columns(X).n_rows, self._column)
        rows = rows.weighted(sample_weight)
        on_mass = (rows.lower == rows.upper) & np.isin(rows.lower, self.share_values_)
        warn_if_scored_as_density(heaps(rows.select(~on_mass), 0.0, least), method)

    def _residuals(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Residuals:
        predictors = self._predictors(X)
        rows = self._as_fitted(self._read_response(X, y, predictors.shape[1]))
        terms = RowTerms.of(rows, self._fitted_resolution)
        weights = self._read_weights(X, sample_weight, predictors.shape[1])
        return Residuals(self._conditional, predictors, terms, weights)

    def _misfit(self, residuals: Rows) -> dict[str, str]:
        """The finding, if any, that the baseline cannot carry the standard errors."""
        with np.errstate(all="ignore"):
            return misfit_finding(
                self.baseline_,
                residuals,
                n_coefficients=self._n_free_coefficients,
                robust=self._is_robust,
                was_chosen=self._chosen_baseline is not None,
            )

    # The next four are what plots, diagnoses, scorers and the bootstrap ask of an estimator.

    def _comparison(
        self, X: Any, y: Any, sample_weight: ArrayLike | None
    ) -> Comparison:
        if self._shares is not None:
            return self._with_shares.comparison(X, y, sample_weight)
        residuals = self._residuals(X, y, sample_weight)
        return Comparison(self.baseline_, residuals.rows(), None)

    def _diagnosis(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Diagnosis:
        if self._shares is not None:
            return self._with_shares.diagnosis(X, y, sample_weight)
        residuals = self._residuals(X, y, sample_weight)
        diagnosis = residuals.diagnose(self._erlang_phases, self._chosen_baseline)
        # A tie comes first, since it is often the cause of the other findings.
        rows = self._as_fitted(self._read_response(X, y, len(residuals.weights)))
        found = heaps(rows.weighted(residuals.weights), self.baseline_._left_end)
        causes = heap_finding(found, list(self.point_masses_), _REMEDY_FOR_HEAP)
        causes |= diagnosis.causes | self._misfit(residuals.rows())
        return replace(diagnosis, causes=causes)

    def _scorable(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Scorable:
        if self._shares is not None:
            return self._with_shares.scorable(X, y, sample_weight)
        predictors = self._predictors(X)
        n_rows = predictors.shape[1]
        rows = self._read_response(X, y, n_rows)
        counted = self._read_weights(X, sample_weight, n_rows) > 0
        predictors = predictors[:, counted]
        resolution = self._fitted_resolution

        def log_likelihood(copies: Copies) -> float:
            """Of altered copies of the rows, each under the law of its source."""
            terms = RowTerms.of(copies.rows, resolution)
            scores = self._row_scores(terms, predictors[:, copies.source])
            return float(copies.rows.counts @ scores)

        return Scorable(rows.weighted(sample_weight), resolution, log_likelihood)

    def _bootstrap(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, plan: Plan
    ) -> list[Any]:
        if self._shares is not None:
            return self._with_shares.bootstrap(X, y, sample_weight, plan)
        return bootstrap_regressor(self, X, y, sample_weight, plan)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.positive_only = True
        tags.regressor_tags.poor_score = True  # the score is no R squared
        return tags
