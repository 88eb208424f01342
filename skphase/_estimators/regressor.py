"""The regressor's parameters, their checks, and the steps of its fit.

What a fitted regressor offers is in `skphase._estimators.predictions`, and the numerical
work is in `skphase._regression`.
"""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import validate_data

from skphase._data.features import read_features
from skphase._data.rows import Rows, check_weights
from skphase._data.sample import Sample
from skphase._data.tables import check_alignment
from skphase._data.terms import Resolution, RowTerms
from skphase._estimators.maximum_likelihood import (
    MaximumLikelihood,
    convergence_trouble,
)
from skphase._estimators.ph import PHEstimator
from skphase._estimators.predictions import PARAMETERS, Predictions
from skphase._fitting.problem import Problem
from skphase._inspection.extrapolation import warn_if_extrapolated
from skphase._inspection.ties import warn_if_tied
from skphase._numerics.core_status import warn_if_slow
from skphase._numerics.kernel import keep_memory
from skphase._regression.cases import Cases
from skphase._regression.design import Design
from skphase._regression.effects import EFFECTS
from skphase._regression.fit import RegressionFit, Result
from skphase._regression.overfitting import warn_of_overfitting
from skphase._regression.residuals import Residuals
from skphase._regression.response import messages_about_y, read_response
from skphase._regression.separation import find_separation, warn_of_separation
from skphase._regression.split_lives import warn_of_split_lives
from skphase._utils.arguments import check_choice, check_real, make_generator
from skphase._utils.docstrings import fill_docstring
from skphase._utils.progress import reporting_time
from skphase._utils.typing import Array, Seed
from skphase._utils.warnings import warn
from skphase.distributions import Distribution

# The parameters' information is a dense matrix that must be diagonalised, so they are limited.
_MAX_PARAMETERS = 5000
# These parameters of the regressor replace those of its estimator, unless they are None.
_OVERRIDING = ("n_jobs", "random_state", "verbose")


class _TrainingData(NamedTuple):
    """The rows that have weight, in the forms that the steps of a fit need."""

    #: As they were read, with their weights as given.
    rows: Rows
    #: Their positions in X.
    row_numbers: Array
    #: The widths that are given to events at the start of a window.
    resolution: Resolution
    #: Their terms of the likelihood.
    terms: RowTerms
    #: Those terms with the features, and with weights that sum to one.
    cases: Cases
    total_weight: float


class PHRegressor(Predictions):
    """Regression of a positive value on features, with a phase-type law around it.

    The baseline is the law where every feature is at its mean, so features need no scaling
    and no column of ones. Below, ``z = x - center_``.

    Parameters
    ----------
    estimator : estimator, optional
        The baseline: a `PHEstimator` (the default), `NPHEstimator`, `CPHEstimator` or
        `IPHEstimator`. Its `loc` and `cure` hold for every row, and its `column` is read
        from y.
    effect : {"scale", "intensity", "start"}, default="scale"
        "scale": the value, from `loc` on, is ``exp(z @ coef_)`` times the baseline
        (accelerated failure time). "intensity": T is multiplied by ``exp(z @ coef_)``
        (proportional intensities), which without a time change is "scale" with the signs
        reversed. "start": alpha is proportional to the baseline's times
        ``exp(coef_ @ z)`` (a mixture of experts).
    penalty : float, default=0.0
        The fit maximises the mean log-likelihood, less `penalty` / 2 times the sum of the
        squared coefficients of the standardised features. A `skphase.FitWarning` asks for
        one where there are two events or fewer for each coefficient.
    n_jobs : int, optional
        Workers for the starts, in place of the estimator's. They never change the result.
    random_state : int, RandomState or Generator, optional
        Seeds the starts, in place of the estimator's.
    verbose : int, default=0
        If positive, print each stage of the fit, and a line every ten seconds.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_phases, n_features)
        In the features' own units. Under "start" there is a row for each phase, and the
        rows sum to zero. Where several fit equally, they are the smallest.
    standard_errors_ : ndarray of the same shape as ``coef_``
        From the observed information, allowing for the fitted baseline, and with weights as
        counts. inf marks a coefficient that the data do not identify.
    baseline_ : skphase.distributions.Distribution
        The law at ``center_``.
    estimator_ : estimator
        An unfitted copy of the estimator whose law ``baseline_`` is.
    center_ : ndarray of shape (n_features,)
        The weighted mean of each feature.
    log_likelihood_ : float
        The total log-likelihood on the raw data, with no penalty.
    converged_ : bool
        Whether the ascent met the estimator's `tol`.
    n_iter_ : int
        The number of iterations of that ascent.
    n_parameters_ : int
        The free parameters, as `aic` and `bic` count them, whatever the penalty.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if X was a data frame.

    See Also
    --------
    PHEstimator : The default baseline, which fits values without features.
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

    def __init__(
        self,
        estimator: MaximumLikelihood | None = None,
        *,
        effect: str = "scale",
        penalty: float = 0.0,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.effect = effect
        self.penalty = penalty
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
        return super().set_params(**params)

    @fill_docstring(PARAMETERS)
    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model by maximum likelihood. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        {X}
        {y}
        {sample_weight}

        Returns
        -------
        self
            The fitted regressor.

        Raises
        ------
        ValueError
            If a parameter or the data are not valid, if the effect cannot act on the
            baseline, or if there are more than 5000 coefficients and rates.

        Warns
        -----
        ConvergenceWarning
            If the ascent did not converge.
        FitWarning
            If the fit cannot be trusted: the events are too few for the coefficients, the
            features set censored rows apart, or rows look like the parts of split lives.
        """
        started = time.monotonic()
        # The steps work on a copy, so that a failure in any of them leaves self alone.
        fitted = self._unfitted_copy()
        estimator, data = fitted._read_training_data(X, y, sample_weight)
        with reporting_time(self._progress, self.verbose):
            result = fitted._maximise(estimator, data)
        fitted._store(result, estimator, data)
        fitted._check_convergence(result, estimator)
        fitted._check_fit(result, estimator, data)
        warn_if_slow(started)
        self._adopt(fitted)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "baseline_") and not hasattr(self, "estimator_"):
            # An older version fitted the estimator that it was given, and no other.
            self.estimator_ = clone(self._estimator_or_default)

    @property
    def _estimator_or_default(self) -> MaximumLikelihood:
        return PHEstimator() if self.estimator is None else self.estimator

    @property
    def _name(self) -> str:
        return f"{self._estimator_or_default._name}, {self.effect}"

    @property
    def _n_phases(self) -> int | None:
        return self._estimator_or_default._n_phases

    def _check_params(self) -> None:
        self._checked_estimator(n_features=0)

    def _checked_estimator(self, n_features: int) -> MaximumLikelihood:
        """Check all parameters, and return a copy of the estimator with our own options."""
        effect = EFFECTS[check_choice(self.effect, "effect", tuple(EFFECTS))]
        check_real(self.penalty, "penalty", 0.0, ends="[)")
        if not isinstance(self.estimator, MaximumLikelihood | None):
            raise ValueError(
                "estimator must be a PHEstimator, NPHEstimator, CPHEstimator or "
                "IPHEstimator, whose one likelihood the features can enter; got "
                f"{self.estimator!r}."
            )
        estimator = clone(self._estimator_or_default)
        for name in _OVERRIDING:
            if getattr(self, name) is not None:
                setattr(estimator, name, getattr(self, name))
        estimator._check_params()
        _refuse_options_without_meaning(estimator)

        n_phases = int(estimator.n_phases)
        allowed = estimator._settings().structure.mask(n_phases)
        effect.check_baseline(n_phases, allowed, estimator.structure)
        n_coefficients = n_features * effect.n_predictors(n_phases)
        _refuse_too_many_parameters(n_coefficients, n_phases, allowed)
        return estimator

    def _unfitted_copy(self) -> Self:
        """A clone that holds the very same parameters, and not copies of them."""
        copy: Self = clone(self)
        copy.__dict__.update(self.get_params(deep=False))
        return copy

    def _read_training_data(
        self, X: Any, y: Any, sample_weight: ArrayLike | None
    ) -> tuple[MaximumLikelihood, _TrainingData]:
        """The checked estimator and data. This records the features' number and names."""
        features = read_features(X)
        n_features, n_rows = features.shape
        estimator = self._checked_estimator(n_features)
        rows = read_response(X, y, n_rows, estimator.column, estimator._loc)
        validate_data(self, X, skip_check_array=True)
        check_alignment(X=X, sample_weight=sample_weight)
        row_numbers = np.arange(n_rows)
        if sample_weight is not None:
            row_numbers = np.flatnonzero(check_weights(sample_weight, n_rows))
            rows = rows.weighted(sample_weight)
            features = features[:, row_numbers]

        resolution = Resolution.of(rows)
        terms = RowTerms.of(rows, resolution)
        total_weight = float(rows.counts.sum())
        weights = rows.counts / total_weight
        with messages_about_y(), np.errstate(all="ignore"):
            rows.check_informative()
            design = Design.of(features, weights, float(self.penalty))
        cases = Cases(terms.seen, terms.window, weights, design)
        data = _TrainingData(rows, row_numbers, resolution, terms, cases, total_weight)
        return estimator, data

    def _progress(self, message: str) -> None:
        if self.verbose:
            print(f"[PHRegressor] {message}", flush=True)

    def _maximise(self, estimator: MaximumLikelihood, data: _TrainingData) -> Result:
        """Search for the maximum of the penalised likelihood."""

        def make_problem(sample: Sample) -> Problem:
            rng = make_generator(estimator.random_state)
            return replace(estimator._problem(sample), rng=rng, progress=self._progress)

        keep_memory()
        effect = EFFECTS[self.effect]
        with messages_about_y(), np.errstate(all="ignore"):
            regression = RegressionFit(
                data.cases, data.total_weight, effect, make_problem
            )
            result = regression.fit(estimator._given_start(regression.problem))
            _warn_of_ties(result.model.baseline, data.rows, estimator._loc)
        return result

    def _store(
        self, result: Result, estimator: MaximumLikelihood, data: _TrainingData
    ) -> None:
        """Set the fitted attributes."""
        effect = EFFECTS[self.effect]
        model = result.model
        coefficients = effect.sign * model.coefficients + 0.0  # which turns -0 into 0
        self.coef_ = effect.shape_as_coef(coefficients)
        self.standard_errors_ = effect.shape_as_coef(result.standard_errors)
        self.baseline_ = model.baseline
        self.estimator_ = clone(estimator)
        self.center_ = data.cases.design.center
        self.n_iter_ = result.n_iter
        self.n_parameters_ = result.n_parameters

        # An event at the start of its window is a short interval, divided by its width.
        terms = data.terms
        log_widths = float(data.rows.counts[terms.divided] @ np.log(terms.divisors))
        total = data.total_weight * model.mean_log_likelihood
        self.log_likelihood_ = total - log_widths

        self._effect = self.effect
        self._penalty = float(self.penalty)
        self._offsets = model.offsets
        self._column = estimator.column
        self._resolution = tuple(data.resolution)
        self._erlang_phases = estimator._erlang_phases

    def _check_convergence(self, result: Result, estimator: MaximumLikelihood) -> None:
        """Set ``converged_``, and warn if it is false."""
        trouble = convergence_trouble(
            result.converged, result.mismatch, estimator.max_iter
        )
        self.converged_ = trouble is None
        if trouble:
            warn(ConvergenceWarning(f"PHRegressor {trouble}."))

    def _check_fit(
        self, result: Result, estimator: MaximumLikelihood, data: _TrainingData
    ) -> None:
        """Warn of whatever makes the stored fit untrustworthy."""
        laws = self._conditional
        predictors = result.model.predictors
        counts = data.rows.counts
        with np.errstate(all="ignore"):
            overfitted = warn_of_overfitting(data.cases, counts, laws, predictors)
        if not self._allows_split_lives(estimator):
            warn_of_split_lives(data.cases)
        separated = self._check_separation(data)

        # The residuals say nothing of a plateau if the coefficients are arbitrary.
        right_censored = (data.terms.seen.upper == np.inf).any()
        if right_censored and not (overfitted or separated):
            residuals = Residuals(laws, predictors, data.terms, counts).rows()
            warn_if_extrapolated(self.baseline_, Sample.from_rows(residuals))

    def _allows_split_lives(self, estimator: MaximumLikelihood) -> bool:
        """Whether the hazard depends on the present features alone, and not on past ones."""
        continuous = self.baseline_._continuous_part
        has_point_mass = continuous is not self.baseline_
        if estimator.n_phases > 1 or has_point_mass:
            return False
        return self._fitted_effect.allows_split_lives(continuous)

    def _check_separation(self, data: _TrainingData) -> bool:
        """Whether the features set censored rows apart; if so, warn and mark the errors."""
        if self.penalty:  # it keeps every coefficient finite
            return False
        separation = find_separation(data.cases)
        if separation is None:
            return False
        self.standard_errors_[..., separation.undetermined] = np.inf
        design = data.cases.design
        warn_of_separation(separation, design, self._feature_names, data.row_numbers)
        return True

    def _adopt(self, fitted: PHRegressor) -> None:
        """Take over the fitted attributes of a copy, in place of any earlier ones."""
        self.__dict__.pop("feature_names_in_", None)
        parameters = self.get_params(deep=False)
        for name, value in vars(fitted).items():
            if name not in parameters:
                setattr(self, name, value)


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


def _refuse_too_many_parameters(
    n_coefficients: int, n_phases: int, allowed: Array | None
) -> None:
    """Raise a ValueError over the limit. `allowed` marks the free rates, if they are set."""
    n_rates = 2 * n_phases if allowed is None else int(allowed.sum())
    if n_coefficients + n_rates > _MAX_PARAMETERS:
        raise ValueError(
            f"The model has {n_coefficients} coefficients and {n_rates} rates, and the limit "
            f"is {_MAX_PARAMETERS} in all. Merge rare levels, as OneHotEncoder's "
            'max_categories does, or use fewer phases or structure="cf1".'
        )


def _warn_of_ties(baseline: Distribution, rows: Rows, loc: float) -> None:
    """Warn of a pile of values at their maximum, which looks like a cap.

    Spikes are not looked for, since rows that tie have different laws.
    """
    warn_if_tied(baseline, rows, Sample.from_rows(rows), loc, spikes=False)
