"""The regressor's parameters, their checks, and the steps of its fit.

`regressor_data` reads its training data, `regressor_shares` fits its shares, and `predictions`
holds what a fitted regressor offers. The numerical work is in `skphase._regression`.
"""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skphase._data.categories import check_categorical_features
from skphase._data.encoding import Encoding
from skphase._data.features import RowInputs
from skphase._data.sample import Sample
from skphase._data.terms import RowTerms
from skphase._estimators.maximum_likelihood import (
    MaximumLikelihood,
    convergence_trouble,
)
from skphase._estimators.ph import PHEstimator
from skphase._estimators.predictions import PARAMETERS
from skphase._estimators.regressor_data import Given, TrainingData, TrainingReader
from skphase._estimators.regressor_shares import (
    ShareFit,
    first_rest_weights,
    refuse_idle_exposure,
    split_at_masses,
)
from skphase._fitting.problem import Problem
from skphase._inspection.bounds import warn_if_baseline_at_bound
from skphase._inspection.dates import warn_if_differences_of_dates
from skphase._inspection.extrapolation import warn_if_extrapolated
from skphase._inspection.information import warn_if_too_little_information
from skphase._inspection.protocol import BaselineChooser, Inspectable
from skphase._inspection.ties import warn_if_many_zeros, warn_if_tied
from skphase._numerics.core_status import warn_if_slow
from skphase._numerics.kernel import keep_memory
from skphase._regression.balance import warn_if_unbalanced
from skphase._regression.choice import Regression
from skphase._regression.effects import EFFECTS
from skphase._regression.effects.base import Effect
from skphase._regression.errors import ErrorAnalysis, warn_of_few_clusters
from skphase._regression.fit import RegressionFit, Result
from skphase._regression.overfitting import warn_of_overfitting
from skphase._regression.pooling.regression import PooledRegression, PooledResult
from skphase._regression.pooling.regression_errors import PooledErrorAnalysis
from skphase._regression.residuals import Residuals
from skphase._regression.response import measured_from, messages_about_y
from skphase._regression.saturation import SATURATION_MESSAGE, saturates
from skphase._regression.separation import (
    Separation,
    find_separation,
    warn_of_separation,
)
from skphase._regression.split_lives import warn_of_split_lives
from skphase._utils.arguments import check_choice, check_real, make_generator
from skphase._utils.docstrings import fill_docstring
from skphase._utils.progress import reporting_time
from skphase._utils.typing import Seed
from skphase._utils.warnings import FitWarning, warn

# The parameters' information is a dense matrix that must be diagonalised, so they are limited.
_MAX_PARAMETERS = 5000
# These parameters of the regressor replace those of its estimator, unless they are None.
_OVERRIDING = ("n_jobs", "random_state", "verbose")


class PHRegressor(TrainingReader):
    """Regression of a positive value on features, with a phase-type law around it.

    The baseline is the law where every feature is at its mean, so features need no scaling
    and no column of ones. Below, ``z = x - center_``.

    Parameters
    ----------
    estimator : estimator, optional
        The baseline: a `PHEstimator` (the default), `NPHEstimator`, `CPHEstimator` or
        `IPHEstimator`. Its `loc` and the values of its `point_masses` hold for every row,
        and its `column` is read from y. An `AutoPHEstimator` chooses one of those, among its
        `candidates` or its own list. It also recognises point masses, a cured share and
        rounded values. Prefer it unless the law's family is known.
    effect : {"scale", "intensity", "start"}, default="scale"
        "scale": the value, from `loc` on, is ``exp(z @ coef_)`` times the baseline
        (accelerated failure time). "intensity": T is multiplied by ``exp(z @ coef_)``
        (proportional intensities), which without a time change is "scale" with the signs
        reversed. "start": alpha is proportional to the baseline's times
        ``exp(coef_ @ z)`` (a mixture of experts).
    penalty : float, default=0.0
        The fit maximises the mean log-likelihood, less `penalty` / 2 times the sum of the
        squared coefficients of the standardised features. A `skphase.FitWarning` asks for
        one where there are under five events for each coefficient.
    covariance : {"robust", "model"}, default="robust"
        How the standard errors are found. "robust": from the scatter of the rows' scores
        (a sandwich), corrected for small samples. They do not assume the baseline, and
        allow for the `clusters` of `fit`. "model": from the observed information alone.
    categorical_features : "from_dtype", array-like or None, default="from_dtype"
        The columns of X that hold categories: their names, their positions, or a bool for
        each column. "from_dtype" takes those of a data frame that are categorical or hold
        text. Each level has a coefficient, and a new level gets the common value.
    pooling : bool, default=True
        Whether the levels of a category are drawn toward their common value, by as much as
        the data say. If False, each is fitted freely against the most frequent level.
    share_effect : bool, default=False
        Whether the features also move the shares of the point masses and of cure. Zeros in y
        then get a mass, whatever the estimator. `effect` acts on the other values.
    n_jobs : int, optional
        Workers for the starts, in place of the estimator's. They never change the result.
    random_state : int, RandomState or Generator, optional
        Seeds the starts, in place of the estimator's.
    verbose : int, default=0
        If positive, print each stage of the fit, and a line every ten seconds. A positive
        `verbose` of the estimator does the same.

    Attributes
    ----------
    coef_ : ndarray of shape (n_coefficients,) or (n_phases, n_coefficients)
        One for each numeric feature, in its own units, and one for each level of a category,
        in the order of the columns of X. `summary` names them. Under "start" there is a row for
        each phase, and the rows sum to zero. Where several fit equally, they are the smallest.
    standard_errors_ : ndarray of the same shape as ``coef_``
        As `covariance` says, allowing for the fitted baseline, and with weights as counts.
        inf marks a coefficient that the data do not identify.
    baseline_ : skphase.distributions.Distribution
        The law at ``center_``, at the mean offset, and for one unit of exposure.
    point_masses_ : dict
        The probability of each point mass under ``baseline_``.
    share_values_ : ndarray of shape (n_shares,)
        The values that have a share: first 0, then the other masses, and last inf for a cured
        share that the features move. Each is judged among the rows on no earlier one.
    share_coef_ : ndarray of shape (n_shares, n_coefficients)
        For the value 0, the effect on the log of the rate of claims, so that a positive one
        makes a zero rarer. For any other, the effect on its log odds. Without `share_effect`
        they are 0.
    share_standard_errors_ : ndarray of the same shape as ``share_coef_``
        As ``standard_errors_``.
    share_category_std_ : dict
        As ``category_std_``, with an array of shape (n_shares,) for each category. It is
        empty without `share_effect`.
    estimator_ : estimator
        An unfitted copy of the estimator whose law ``baseline_`` is: the one that was
        given, or the one that an `AutoPHEstimator` chose.
    center_ : ndarray of shape (n_coefficients,)
        The weighted mean of each numeric feature, and each level's share of the rows. Rows
        on a point mass do not count.
    category_std_ : dict
        For each pooled category, by its column's name, the estimated standard deviation of
        its levels' true ``coef_``. It is 0 where the data show no difference.
    log_likelihood_ : float
        The total log-likelihood on the raw data, with no penalty.
    converged_ : bool
        Whether the ascent met the estimator's `tol`.
    n_iter_ : int
        The number of iterations of that ascent.
    n_parameters_ : int
        The free parameters, as `aic` and `bic` count them, whatever the penalty. Pooled
        levels count as the number of free ones that they are worth.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if X was a data frame.

    See Also
    --------
    PHEstimator : The default baseline, which fits values without features.
    AutoPHEstimator : A baseline that is chosen from the data.
    IPHEstimator : A baseline with a time change, under which "intensity" is no scale.
    observations : Describe censored or truncated values, to pass as y.
    diagnose : Check a fitted regression through its residuals.

    References
    ----------
    The effect "intensity" is the model of Albrecher, H., Bladt, M., Bladt, M. and Yslas, J.
    (2022). Mortality modeling and regression with matrix distributions. *Insurance:
    Mathematics and Economics*, 107, 68-87.

    The effect "start" is the model of Bladt, M. and Yslas, J. (2022). Phase-type
    mixture-of-experts regression for loss severities. *Scandinavian Actuarial Journal*,
    doi:10.1080/03461238.2022.2097019.

    The robust errors follow MacKinnon, J. G. and White, H. (1985). Some
    heteroskedasticity-consistent covariance matrix estimators with improved finite sample
    properties. *Journal of Econometrics*, 29, 305-325.

    Examples
    --------
    >>> import numpy as np
    >>> from skphase import PHRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(2000, 2))
    >>> y = np.exp(X @ [0.5, -1.0]) * rng.gamma(2.0, size=2000)
    >>> model = PHRegressor(random_state=0).fit(X, y)
    >>> model.coef_.round(1).tolist(), model.standard_errors_.round(2).tolist()
    ([0.5, -1.0], [0.02, 0.02])
    """

    estimator_: MaximumLikelihood
    category_std_: dict[str, float]

    # Whether the fit found that its coefficients of the starting phase grow without end.
    _saturated: bool

    def __init__(
        self,
        estimator: Any = None,
        *,
        effect: str = "scale",
        penalty: float = 0.0,
        covariance: str = "robust",
        categorical_features: Any = "from_dtype",
        pooling: bool = True,
        share_effect: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.effect = effect
        self.penalty = penalty
        self.covariance = covariance
        self.categorical_features = categorical_features
        self.pooling = pooling
        self.share_effect = share_effect
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Those of the default estimator can be set too.

        Parameters
        ----------
        **params : dict
            New values by name. A name such as ``estimator__n_phases`` sets a parameter of
            the baseline, which is made a `PHEstimator` first if it is None.

        Returns
        -------
        self
            This regressor.
        """
        nested = any(name.startswith("estimator__") for name in params)
        if nested and params.get("estimator", self.estimator) is None:
            params["estimator"] = PHEstimator()
        if any(name.endswith(("share_effect", "point_masses")) for name in params):
            self._masses_may_be_searched = True
        return super().set_params(**params)

    @fill_docstring(PARAMETERS)
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        *,
        clusters: Any = None,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Fit the model by maximum likelihood. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        {X}
        {y}
        {sample_weight}
        clusters : array-like of shape (n_samples,), optional
            A label for each row, such as its policy. Rows with the same label may depend
            on each other, and the standard errors allow for that. So does the choice of an
            automatic baseline. The fit of a given one stays the same.
        {offset}
        {exposure}

        Returns
        -------
        self
            The fitted regressor.

        Raises
        ------
        ValueError
            If a parameter or the data are not valid, if the effect cannot act on the
            baseline, if there is an exposure but no zero, if there are more than 5000 rates and
            coefficients that are not pooled, or more than 3000 pooled levels besides those of
            the largest category.

        Warns
        -----
        ConvergenceWarning
            If the ascent did not converge.
        FitWarning
            If the fit cannot be trusted: the events or the clusters are too few, the
            baseline fits too badly or ends at a bound, the features set censored rows apart
            or fix the starting phase, or the rows look capped, rounded, like differences of
            dates or like the parts of split lives. Also if the features take a share to 0 or
            1, or zeros are many and `share_effect` is off.
        """
        started = time.monotonic()
        # The steps work on a copy, so that a failure in any of them leaves self alone.
        fitted = self._unfitted_copy()
        inputs = RowInputs(X, offset, exposure)
        given = fitted._read_given(inputs, y, sample_weight, clusters)
        with reporting_time(self._progress, self._verbosity):
            fitted._fit_given(given)
        warn_if_slow(started)
        self._adopt(fitted)
        return self

    def _fit_given(self, given: Given) -> None:
        """Fit the rows that are not on a point mass, and then the shares."""
        self._shares = None
        split = split_at_masses(
            self._checked_estimator(), given, bool(self.share_effect)
        )
        values = np.empty(0) if split is None else split.values
        refuse_idle_exposure(given, values)
        if split is None:
            rows = measured_from(given.rows, given.baselines[0]._loc)
            data = self._training_data(given, rows, given.weights)
        else:
            for baseline in given.baselines:
                baseline.loc = split.loc
            weights = first_rest_weights(split, given.weights)
            data = self._training_data(given, split.rows, weights)
        self._fit_effect(given.baselines, data)
        with np.errstate(all="ignore"):
            ShareFit(self, given, data, values).run(self._progress)

    def _fit_effect(
        self, baselines: list[MaximumLikelihood], data: TrainingData
    ) -> None:
        """Fit the baseline and the coefficients, and check them."""
        pooled = self._begin_pooling(data)
        regression = Regression(
            data.cases, data.rows.counts, EFFECTS[self.effect], data.clusters
        )
        if pooled is not None:
            regression = pooled.for_choice(regression)
        estimator = self._choose_baseline(baselines, regression)
        result, analysis = self._maximise(estimator, data, pooled)
        self._store(result, estimator, data)
        separation = find_separation(data.cases)
        self._store_errors(analysis, data, separation)
        self._check_convergence(result, estimator)
        self._check_data(result, estimator, data)
        self._check_fit(result, data, separation)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if not hasattr(self, "baseline_"):
            return
        # An older version fitted the estimator that it was given, and assumed it.
        older = {
            "estimator_": clone(self._estimator_or_default),
            "_degrees_of_freedom": np.full(self.coef_.shape, np.inf),
            "_encoding": Encoding(self.n_features_in_, {}),
            "category_std_": {},
            "share_category_std_": {},
            "point_masses_": {},
            "share_values_": np.empty(0),
            "share_coef_": np.empty((0, len(self.center_))),
            "share_standard_errors_": np.empty((0, len(self.center_))),
            "_saturated": False,
        }
        for name, value in older.items():
            self.__dict__.setdefault(name, value)

    @property
    def _estimator_or_default(self) -> Any:
        return PHEstimator() if self.estimator is None else self.estimator

    @property
    def _shown_estimator(self) -> Inspectable:
        """The baseline that was chosen, if one was; or else the estimator as given."""
        was_chosen = getattr(self, "_chosen_baseline", None) is not None
        return self.estimator_ if was_chosen else self._estimator_or_default

    @property
    def _name(self) -> str:
        return f"{self._shown_estimator._name}, {self.effect}"

    @property
    def _n_phases(self) -> int | None:
        return self._shown_estimator._n_phases

    def _check_params(self) -> None:
        self._checked_baselines(n_features=0)

    def _checked_estimator(self) -> Any:
        """Check all parameters, and return a copy of the estimator with our own options."""
        check_choice(self.effect, "effect", tuple(EFFECTS))
        check_real(self.penalty, "penalty", 0.0, ends="[)")
        check_choice(self.covariance, "covariance", ("robust", "model"))
        check_categorical_features(self.categorical_features)
        check_choice(self.pooling, "pooling", (True, False))
        check_choice(self.share_effect, "share_effect", (True, False))
        if not isinstance(self.estimator, MaximumLikelihood | BaselineChooser | None):
            raise ValueError(
                "estimator must be a PHEstimator, NPHEstimator, CPHEstimator or "
                "IPHEstimator, whose one likelihood the features can enter, or an "
                f"AutoPHEstimator, which chooses among those; got {self.estimator!r}."
            )
        estimator = clone(self._estimator_or_default)
        for name in _OVERRIDING:
            if getattr(self, name) is not None:
                setattr(estimator, name, getattr(self, name))
        estimator._check_params()
        return estimator

    def _checked_baselines(self, n_features: int) -> list[MaximumLikelihood]:
        """The estimator, or those of its candidates on which the effect can act."""
        estimator = self._checked_estimator()
        baselines = [estimator]
        if isinstance(estimator, BaselineChooser):
            baselines = estimator._baselines()
        usable = []
        refusals = []
        for baseline in baselines:
            _refuse_options_without_meaning(baseline)
            try:
                _refuse_unfit_baseline(baseline, EFFECTS[self.effect], n_features)
            except ValueError as refusal:
                refusals.append(refusal)
            else:
                usable.append(baseline)
        if not usable:
            raise refusals[0]
        return usable

    def _unfitted_copy(self) -> Self:
        """A clone that holds the very same parameters, and not copies of them."""
        copy: Self = clone(self)
        copy.__dict__.update(self.get_params(deep=False))
        return copy

    @property
    def _verbosity(self) -> int:
        """Its own `verbose`, or else that of its estimator."""
        return self.verbose or self._estimator_or_default.verbose

    def _progress(self, message: str) -> None:
        if self._verbosity:
            print(f"[PHRegressor] {message}", flush=True)

    def _begin_pooling(self, data: TrainingData) -> PooledRegression | None:
        """The fit with pooled levels, at its first guess; None if there are no such levels."""
        if not data.levels.sizes:
            return None
        self._progress(f"a first guess at {data.levels.total} levels")
        effect = EFFECTS[self.effect]
        with np.errstate(all="ignore"):
            return PooledRegression(data.cases, data.levels, data.rows.counts, effect)

    def _choose_baseline(
        self, baselines: list[MaximumLikelihood], regression: Regression
    ) -> MaximumLikelihood:
        """The one of `baselines` to fit. This records its name, if there was a choice."""
        self._chosen_baseline = None
        if not isinstance(self.estimator, BaselineChooser):
            return baselines[0]
        with messages_about_y(), np.errstate(all="ignore"):
            chosen: MaximumLikelihood = self._checked_estimator()._choose_baseline(
                baselines, regression, self._progress
            )
        words = [chosen._label]
        if chosen.loc != self._checked_estimator()._baselines()[0].loc:
            words.append(f"from {chosen.loc:g}")
        if chosen.cure:
            words.append("cured share")
        if self._rounding:
            words.append(f"values rounded to {self._rounding:g}")
        self._chosen_baseline = ", ".join(words)
        self._progress(f"the baseline is {self._chosen_baseline}")
        return chosen

    def _maximise(
        self,
        estimator: MaximumLikelihood,
        data: TrainingData,
        pooled: PooledRegression | None,
    ) -> tuple[Result, ErrorAnalysis | PooledErrorAnalysis]:
        """Maximise the penalised likelihood. This records any pooled levels."""

        def make_problem(sample: Sample) -> Problem:
            rng = make_generator(estimator.random_state)
            return replace(estimator._problem(sample), rng=rng, progress=self._progress)

        keep_memory()
        effect = EFFECTS[self.effect]
        with messages_about_y(), np.errstate(all="ignore"):
            if pooled is not None:
                found = pooled.fit(make_problem, estimator._given_start)
                self._store_levels(found)
                scored = found.regression.cases
                counts = data.total_weight * scored.weights
                predictors = found.of_scores.model.predictors
                self._saturated = saturates(scored.design, counts, predictors)
                return pooled.on_given_rows(found), PooledErrorAnalysis(found)
            self.category_std_ = {}
            self._pooled_levels = None
            self.converged_ = True
            regression = RegressionFit(
                data.cases, data.total_weight, effect, make_problem
            )
            result = regression.fit(estimator._given_start(regression.problem))
            predictors = result.model.predictors
            self._saturated = saturates(data.cases.design, data.rows.counts, predictors)
            return result, regression.error_analysis(result)

    def _store_levels(self, found: PooledResult) -> None:
        """Record the levels: their spread, whether they converged, and their posterior."""
        names = [
            self._feature_names[position] for position in self._encoding.categories
        ]
        deviations = found.of_levels.deviations * np.linalg.norm(found.levels.gains)
        self.category_std_ = dict(zip(names, deviations.tolist(), strict=True))
        self._pooled_levels = tuple(found.levels)
        self.converged_ = found.settled

    def _store(
        self, result: Result, estimator: MaximumLikelihood, data: TrainingData
    ) -> None:
        """Set the fitted attributes."""
        effect = EFFECTS[self.effect]
        model = result.model
        coefficients = effect.sign * model.coefficients + 0.0  # which turns -0 into 0
        self.coef_ = effect.shape_as_coef(self._encoding.join(coefficients, 0.0))
        self.baseline_ = model.baseline
        self.estimator_ = clone(estimator)
        self.center_ = data.center
        self.n_iter_ = result.n_iter
        self.n_parameters_ = result.n_parameters

        self._penalty = float(self.penalty)
        self._offsets = model.offsets
        self._of_new_levels = None
        self._column = estimator.column
        self._resolution = tuple(data.resolution)
        self._erlang_phases = estimator._erlang_phases
        self.log_likelihood_ = self._total_log_likelihood(result, data)

    def _total_log_likelihood(self, result: Result, data: TrainingData) -> float:
        """That of the rows as they were given, which is how `score` reads them."""
        counts = data.rows.counts
        if self._rounding:
            terms = RowTerms.of(data.rows, data.resolution)
            return float(counts @ self._row_scores(terms, result.model.predictors))
        # An event at the start of its window is a short interval, divided by its width.
        log_widths = float(counts[data.terms.divided] @ np.log(data.terms.divisors))
        return data.total_weight * result.model.mean_log_likelihood - log_widths

    def _store_errors(
        self,
        analysis: ErrorAnalysis | PooledErrorAnalysis,
        data: TrainingData,
        separation: Separation | None,
    ) -> None:
        """Set ``standard_errors_``, and the degrees of freedom that go with them."""
        undetermined = np.zeros(len(self._encoding.slots), dtype=bool)
        if separation is not None:
            undetermined[: len(separation.undetermined)] = separation.undetermined
        self._clustered = data.clusters is not None
        self._is_robust = self.covariance == "robust"
        with np.errstate(all="ignore"):
            if self._is_robust:
                errors = analysis.robust(data.clusters, undetermined)
            else:
                errors = analysis.assuming_model()
        if not self.penalty:  # which would keep every coefficient finite
            errors.standard_errors[:, undetermined] = np.inf
        if data.clusters is not None:
            warn_of_few_clusters(errors, data.clusters, self._fitted_names)
        effect = self._fitted_effect
        # A base level's coefficient is 0 by definition, and has no error.
        standard_errors = self._encoding.join(errors.standard_errors, 0.0)
        degrees_of_freedom = self._encoding.join(errors.degrees_of_freedom, np.inf)
        self.standard_errors_ = effect.shape_as_coef(standard_errors)
        self._degrees_of_freedom = effect.shape_as_coef(degrees_of_freedom)

    def _check_convergence(self, result: Result, estimator: MaximumLikelihood) -> None:
        """Set ``converged_``, and warn if it is false."""
        trouble = convergence_trouble(
            result.converged, result.mismatch, estimator.max_iter
        )
        if trouble is None and not self.converged_:
            trouble = (
                "did not converge: its pooled levels kept moving. Use a baseline that fits, "
                "such as AutoPHEstimator(), or merge rare levels"
            )
        self.converged_ = trouble is None
        if trouble:
            warn(ConvergenceWarning(f"PHRegressor {trouble}."))

    def _check_data(
        self, result: Result, estimator: MaximumLikelihood, data: TrainingData
    ) -> None:
        """Warn of rows that seem to mean something else than the fit has taken them for."""
        rows = data.rows
        sample = Sample.from_rows(rows)
        # Each row has its own law. A spike is likeliest in that of the most common value.
        values, counts = sample.seen.density
        row = np.argmax(rows.lower == values[counts.argmax()]) if len(values) else 0
        with messages_about_y(), np.errstate(all="ignore"):
            law = self._conditional.distribution(result.model.predictors[:, row])
            warn_if_tied(law, rows, sample, estimator._loc, spikes=not self._rounding)
            warn_if_differences_of_dates(rows)
            warn_if_many_zeros(rows, estimator._loc, _remedy_for_zeros(estimator._loc))
        if not self._allows_split_lives(estimator):
            warn_of_split_lives(data.cases, data.levels)

    def _check_fit(
        self,
        result: Result,
        data: TrainingData,
        separation: Separation | None,
    ) -> None:
        """Warn of whatever makes the stored fit untrustworthy."""
        laws = self._conditional
        predictors = result.model.predictors
        rows = data.rows
        design = data.cases.design
        too_little = warn_if_too_little_information(
            rows, result.n_baseline_parameters, scale_matters=False
        )
        with np.errstate(all="ignore"):
            overfitted = warn_of_overfitting(data.cases, rows.counts, laws, predictors)
        if separation is not None and not self.penalty:
            warn_of_separation(separation, design, self._fitted_names, data.row_numbers)
            return
        if (
            too_little or overfitted
        ):  # the residuals of arbitrary coefficients say nothing
            return
        if self._saturated:
            warn(FitWarning(SATURATION_MESSAGE))

        residuals = Residuals(laws, predictors, data.terms, rows.counts).rows()
        if rows.upper.max() == np.inf or rows.cutoff.min() < np.inf:
            warn_if_extrapolated(self.baseline_, Sample.from_rows(residuals))
        model = result.objective.setup.model
        warn_if_baseline_at_bound(model, self.baseline_, residuals, design.rank)
        for finding in self._misfit(residuals).values():
            warn(FitWarning(finding))
        # A user who names the family vouches for its tail.
        if self._chosen_baseline is not None:
            with np.errstate(all="ignore"):
                warn_if_unbalanced(laws, predictors, rows)

    def _allows_split_lives(self, estimator: MaximumLikelihood) -> bool:
        """Whether the hazard depends on the present features alone, and not on past ones."""
        continuous = self.baseline_._continuous_part
        has_point_mass = continuous is not self.baseline_
        if estimator.n_phases > 1 or has_point_mass:
            return False
        return self._fitted_effect.allows_split_lives(continuous)

    def _adopt(self, fitted: PHRegressor) -> None:
        """Take over the fitted attributes of a copy, in place of any earlier ones."""
        self.__dict__.pop("feature_names_in_", None)
        parameters = self.get_params(deep=False)
        for name, value in vars(fitted).items():
            if name not in parameters:
                setattr(self, name, value)


def _remedy_for_zeros(loc: float) -> str:
    """What to do if many rows truly lie on `loc`."""
    listing = f", and give the estimator point_masses=[{loc:.15g}]" if loc else ""
    return (
        f"Then set share_effect=True{listing}: they get a probability of their own, which "
        "the features move. Scores with and without it cannot be compared."
    )


def _refuse_options_without_meaning(estimator: MaximumLikelihood) -> None:
    """Raise a ValueError for the estimator's options that a regression cannot honour."""
    if estimator.tail_weight:
        raise ValueError(
            "tail_weight has no meaning in a regression: its threshold is one value for "
            "all rows, whose tails lie at different places. Set tail_weight=0, and "
            "choose a heavy-tailed estimator."
        )
    if estimator.solver == "em":
        raise ValueError(
            'solver="em" has no step for coefficients. Give the estimator solver="auto".'
        )


def _refuse_unfit_baseline(
    estimator: MaximumLikelihood, effect: Effect, n_features: int
) -> None:
    """Raise a ValueError if `effect` cannot act on it, or the parameters are too many."""
    n_phases = int(estimator.n_phases)
    allowed = estimator._settings().structure.mask(n_phases)  # the free rates, if set
    effect.check_baseline(n_phases, allowed, estimator.structure)
    n_coefficients = n_features * effect.n_predictors(n_phases)
    n_rates = 2 * n_phases if allowed is None else int(allowed.sum())
    if n_coefficients + n_rates > _MAX_PARAMETERS:
        raise ValueError(
            f"The model has {n_coefficients} coefficients and {n_rates} rates, and the limit "
            f"is {_MAX_PARAMETERS} in all. Pass categories as they are, with pooling=True; or "
            'use fewer features, fewer phases or structure="cf1".'
        )
