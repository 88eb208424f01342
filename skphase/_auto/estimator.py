"""The automatic estimator: an average over phases and families."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skphase._auto.averaging import Averaging
from skphase._auto.baselines import baseline_loc, choose_baseline, default_baselines
from skphase._auto.candidates import default_candidates
from skphase._auto.cure import is_follow_up_sufficient, shows_cure
from skphase._auto.draws import Fitted, draws
from skphase._auto.edge import left_edge
from skphase._auto.masses import (
    imputations,
    masses_to_fit,
    rests_on_ambiguous_rows,
    rows_for_candidates,
    warn_if_limit,
    warn_of_found_masses,
    with_cells_on_masses,
)
from skphase._auto.replicates import replicate_laws
from skphase._auto.rounding import rounding_of, with_rounding
from skphase._auto.shared_fits import SharedFits, fit_candidate, own_copy
from skphase._auto.tail_index import effective_tail_index
from skphase._data.masses import MassRows, check_point_masses
from skphase._data.resampling import Plan
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.terms import Resolution
from skphase._data.training import TrainingData
from skphase._estimators.base import PhaseTypeDensity
from skphase._estimators.maximum_likelihood import MaximumLikelihood
from skphase._fitting.shares import continuous_rows, draw_shares, fit_shares
from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.examination import Remedies, examine, undetermined_mean
from skphase._inspection.extrapolation import plateau_level, warn_if_extrapolated
from skphase._inspection.heaps import as_list
from skphase._regression.choice import Regression
from skphase._utils.arguments import check_choice, make_generator
from skphase._utils.parallel import Runner
from skphase._utils.tables import as_table
from skphase._utils.typing import Array, Seed
from skphase._utils.warnings import FitWarning, warn
from skphase.distributions import AveragedDistribution, Distribution, PhaseType
from skphase.distributions._scoring import log_likelihood

# The fit warns if less than this share of its weight is on candidates that converged.
_MIN_CONVERGED_WEIGHT = 0.5
# With cure="auto" the fit's choice may be wrong, so the draws of its intervals allow for the
# other. These are their prior probabilities of a cured share, where the fit has one and not.
_CHANCE_OF_CURE_FOUND = 0.9
_CHANCE_OF_CURE_MISSED = 0.02
# A seed that every NumPy generator takes is below this.
_SEED_BOUND = 2**31

# The usual remedies name this estimator itself.
_REMEDIES = Remedies(
    tail="Look for a limit that capped the values, or pass other families as candidates.",
    body="If values were rounded, pass rounding=; or pass candidates with more phases.",
    heap=(
        "If that value has a probability of its own, pass point_masses={masses}. If it is a "
        "limit that larger values were capped at, pass those rows as censored; if values "
        "were rounded, pass rounding=."
    ),
)
_SUMMARY_COLUMNS = [
    ("model", object),
    ("n_phases", int),
    ("tail_weight", float),
    ("log_likelihood", float),
    ("tail_index", float),
    ("weight_in_body", float),
    ("weight_in_tail", float),
]


def _candidate_weights(law: AveragedDistribution, count: int) -> tuple[Array, Array]:
    """The weights of the `count` candidates in the body and in the tail of `law`.

    The law below an edge comes after the candidates, and is left out.
    """
    body_weights = law.body_weights[:count]
    return body_weights / body_weights.sum(), law.tail_weights[:count]


def _unexplained_plateau(law: Distribution, sample: Sample) -> float | None:
    """The level at which the data level off, if they do and `law` has no cured share."""
    if not isinstance(law, AveragedDistribution):
        return None
    # The tail leans to the candidates that fall soonest, even just after a plateau.
    # The mixture in the body follows the data alone.
    return plateau_level(law.body, sample)


def _warn_if_guessed(law: Distribution, sample: Sample) -> None:
    """Warn of a part of `law` that `sample`, measured from its left end, cannot show."""
    if isinstance(law, AveragedDistribution):
        has_plateau = _unexplained_plateau(law, sample) is not None
        warn_if_extrapolated(law.body if has_plateau else law, sample)
    elif not is_follow_up_sufficient(law, sample, law._left_end):
        message = (
            "Events still come at the end of the follow-up, so the data cannot tell a cured "
            f"share from a long tail, and cure_fraction_={law._mass_at_infinity:.2g} is "
            "guesswork. Use the law only within the follow-up, or compare with cure=False."
        )
        warn(FitWarning(message))


class AutoPHEstimator(PhaseTypeDensity):
    """Fit many phase-type models, and average them into one law.

    There are no phases or family to choose. The candidates are weighed twice: for the
    body by their likelihood, and above the 90% quantile by how they fit there. Rounded
    values, a reporting threshold, point masses and a cured share are recognised. Use
    `skphase.diagnose` to check the result, and `skphase.bootstrap` for its uncertainty.

    Parameters
    ----------
    candidates : list of estimators, optional
        Instances of the four maximum-likelihood estimators, without ``cure`` or
        ``point_masses``. By default 30 plain and time-changed laws of up to six phases, some
        with a tail weight.
    loc : float, default=0.0
        A known left end of the support. It is given to each candidate whose own is 0.
    cure : "auto" or bool, default="auto"
        Whether a share of the rows never has the event. Every candidate then gets such a
        share. With "auto" there is one if the follow-up outlasts nearly all events, and
        a cured share fits clearly better than a long tail. True needs right-censored rows.
    point_masses : "auto", list of float or None, default="auto"
        Values that each get a probability of their own, such as nil claims or a standard
        payment. "auto" finds those at which far more exact rows tie than rounding, heaps at
        round numbers or chance explain. Scores are comparable only between fits that have
        the same masses, so in a cross-validation `score` warns of any that were found.
    column : int or str, optional
        The column to fit, where X is a table with several.
    n_jobs : int, optional
        Workers for the candidates. They never change the result.
    random_state : int, RandomState or Generator, optional
        Seeds each candidate that has no seed of its own.
    verbose : int, default=0
        If positive, print each stage of the fit, and a line every ten seconds.

    Attributes
    ----------
    distribution_ : skphase.distributions.Distribution
        The fitted law, which is an `AveragedDistribution`. With a cured share, that is the
        ``susceptible`` of a `CuredDistribution`. With point masses, either is the
        ``continuous`` of a `PointMassDistribution`.
    point_masses_ : dict of float to float
        The probability of each point mass; empty if there are none.
    cure_fraction_ : float
        The share that never has the event; 0.0 if there is none. Under entries, it is the
        share among those who reach ``edge_``.
    estimators_ : list of estimators
        The fitted candidates. They describe the rows off the point masses.
    weights_ : ndarray
        The share of the average's mass that each accounts for. `summary` gives its two
        parts.
    log_likelihood_ : float
        The total log-likelihood of the fitted law.
    tail_index_ : float
        The power with which the tail falls where it is used: the index of the generalised
        Pareto law through the 99%, 99.9% and 99.99% quantiles of the average, which
        has no point masses or cured share. It is inf if they fall off as fast as an
        exponential law's. The order from which moments are infinite is the law's own
        ``tail_index``, which may be far greater.
    rounding_ : float
        The width to which the values were taken as rounded; 0 if they were not.
    edge_ : float
        Where the candidates start: `loc`, or the least entry if every row has one, or
        just below the smallest value if the data begin abruptly. About one row's mass
        is kept below it.
    resolution_ : float
        The smallest positive training value, measured from `loc`.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if X was a data frame.

    Warns
    -----
    ConvergenceWarning
        If most of the weight is on candidates that did not converge.
    FitWarning
        If the data level off but no cured share was fitted, if the follow-up is too short
        for ``cure=True``, if most of the law lies beyond the greatest cutoff, or if a point
        mass is found at the maximum, which may be a limit.

    See Also
    --------
    PHEstimator : One plain phase-type law.
    IPHEstimator : One phase-type law under a time change.
    skphase.diagnose : Check a fit against the data.
    skphase.bootstrap : Intervals for any quantity of the fitted law.

    References
    ----------
    - Burnham, K. P. and Anderson, D. R. (2002). *Model Selection and Multimodel
      Inference*, 2nd edition. Springer.
    - Diks, C., Panchenko, V. and van Dijk, D. (2011). Likelihood-based scoring rules for
      comparing density forecasts in tails. *Journal of Econometrics* 163, 215-230.
    - Maller, R. A. and Zhou, X. (1996). *Survival Analysis with Long-Term Survivors*.
      Wiley.

    Examples
    --------
    >>> from skphase import AutoPHEstimator
    >>> from skphase.datasets import load_danish_fire
    >>> model = AutoPHEstimator(random_state=0).fit(load_danish_fire())
    >>> round(model.edge_, 2), round(model.distribution_.median(), 1)
    (1.0, 1.8)
    """

    cure_fraction_: float
    point_masses_: dict[float, float]
    estimators_: list[MaximumLikelihood]
    rounding_: float
    edge_: float

    _remedies = _REMEDIES
    #: Whether `clone` made this estimator, as it does those of a cross-validation.
    _is_clone = False

    def __init__(
        self,
        *,
        candidates: Sequence[MaximumLikelihood] | None = None,
        loc: float = 0.0,
        cure: bool | str = "auto",
        point_masses: ArrayLike | str | None = "auto",
        column: int | str | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.candidates = candidates
        self.loc = loc
        self.cure = cure
        self.point_masses = point_masses
        self.column = column
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @property
    def _finds_masses(self) -> bool:
        return isinstance(self.point_masses, str)

    def _check_params(self) -> None:
        super()._check_params()
        check_choice(self.cure, "cure", ("auto", False, True))
        if not self._finds_masses:
            check_point_masses(self.point_masses)
        elif self.point_masses != "auto":
            raise ValueError(
                'point_masses must be "auto", None or a list of values, such as [0]; got '
                f"{self.point_masses!r}."
            )
        if self.candidates is None:
            return
        candidates = self.candidates
        is_list = isinstance(candidates, list | tuple) and len(candidates) > 0
        if not is_list or not all(
            isinstance(candidate, MaximumLikelihood) and not candidate.cure
            for candidate in candidates
        ):
            raise ValueError(
                "candidates must be None, or a list of PHEstimator, NPHEstimator, CPHEstimator "
                f"or IPHEstimator instances with cure=False; got {candidates!r}. For a cured "
                "share, set the cure of AutoPHEstimator itself."
            )
        for candidate in candidates:
            candidate._check_params()
            if len(check_point_masses(getattr(candidate, "point_masses", None))) > 0:
                raise ValueError(
                    "A candidate has point_masses, but the candidates describe only the rows "
                    "off the masses. Set the point_masses of AutoPHEstimator itself."
                )

    def _new_seed(self) -> int:
        return int(make_generator(self.random_state).integers(_SEED_BOUND))

    def _mass_values(self, rows: Rows, sample_weight: ArrayLike | None) -> Array:
        if self._finds_masses:
            return masses_to_fit(rows, sample_weight, self._loc)
        return super()._mass_values(rows, sample_weight)

    def _find_edge(self, rows: Rows, fits: SharedFits) -> float:
        """Where the candidates start."""
        if self.candidates is not None:
            return self._loc

        def log_likelihood_from(candidate: MaximumLikelihood, start: float) -> float:
            self._progress(f"trying {self._loc + start:g} as the left end")
            result = fit_candidate(*fits.task(candidate, self._loc + start))
            if isinstance(result, ValueError):
                return -math.inf
            return result.log_likelihood_

        return self._loc + left_edge(rows, log_likelihood_from)

    def _has_cure(self, sample: Sample, fits: SharedFits, edge: float) -> bool:
        """Whether the candidates get a cured share."""
        if self.cure != "auto":
            return bool(self.cure)

        def fit(model: MaximumLikelihood) -> MaximumLikelihood | None:
            result = fit_candidate(*fits.task(model, edge))
            return None if isinstance(result, ValueError) else result

        return shows_cure(sample, self._loc, fit)

    def _fit_candidates(
        self, data: TrainingData
    ) -> tuple[list[MaximumLikelihood], float]:
        """The fitted candidates, and the edge at which they start."""
        fits = SharedFits(data, self._loc, self._new_seed())
        edge = self._find_edge(data.rows, fits)

        if self.candidates is None:
            candidates = default_candidates()
        else:
            candidates = [own_copy(candidate) for candidate in self.candidates]
        if self._has_cure(data.sample, fits, edge):
            self._progress("a share never has the event")
            candidates = [candidate.set_params(cure=True) for candidate in candidates]
        tasks = [fits.task(candidate, edge) for candidate in candidates]
        self._progress(f"fitting {len(tasks)} candidates")
        run = Runner(self.n_jobs, type(self).__name__ if self.verbose else None)
        results = run(fit_candidate, tasks)

        fitted = [result for result in results if not isinstance(result, ValueError)]
        errors = [result for result in results if isinstance(result, ValueError)]
        # In extreme units a default candidate may not fit into floats, and is left out.
        # One that the user asked for is never left out.
        if errors and (self.candidates is not None or not fitted):
            raise errors[0]
        return fitted, edge

    def _averaging(
        self, data: TrainingData, estimators: list[MaximumLikelihood], edge: float
    ) -> Averaging:
        """How to average `estimators`, for `data` that are measured from `loc`."""
        below_edge = None
        if edge > self._loc:
            # A new value below the edge must not be impossible. An exponential law with
            # the mean of the data covers that stretch.
            mean = float(np.average(data.rows.lower, weights=data.rows.weights))
            below_edge = PhaseType([1.0], [[-1 / mean]], self._loc)
        return Averaging(data, self._loc, estimators, below_edge)

    def _fit(self, rows: Rows, sample: Sample) -> dict[str, Any]:
        return self._fit_average(rows, sample, rounding_of(rows, sample))

    def _fit_with_masses(self, split: MassRows, sample: Sample) -> dict[str, Any]:
        self._progress(f"there are point masses at {as_list(split.values.tolist())}")
        rows = split.continuous
        step = rounding_of(rows, sample)
        if split.ambiguous.any():
            settled = with_cells_on_masses(split.without_impossible())
            rows = rows_for_candidates(settled, self._new_seed())
            sample = Sample.from_rows(rows)
        fitted = self._fit_average(rows, sample, step)
        law = fit_shares(split, fitted["distribution_"])
        self._check_masses(split)
        return self._with_masses(fitted, split, law)

    def _check_masses(self, split: MassRows) -> None:
        if self._finds_masses:
            warn_if_limit(split)

    def _fit_average(self, rows: Rows, sample: Sample, step: float) -> dict[str, Any]:
        """The attributes of a continuous law, for rows that are rounded to `step`, or 0."""
        if step == 0:
            data = TrainingData(rows, sample, Resolution.of(rows))
        else:
            self._progress(f"the values are rounded to {step:g}")
            rounded = with_rounding(rows, step)
            rounded.check_informative()
            data = TrainingData.of(rounded)
        estimators, edge = self._fit_candidates(data)
        self._progress("averaging the candidates")
        law = self._averaging(data, estimators, edge).fitted_law()

        average = law._continuous_part
        body_weights, tail_weights = _candidate_weights(average, len(estimators))
        converged = np.array([estimator.converged_ for estimator in estimators])
        converged_weight = min(body_weights @ converged, tail_weights @ converged)
        if converged_weight < _MIN_CONVERGED_WEIGHT:
            message = (
                "Most of AutoPHEstimator's weight is on candidates that did not converge; see "
                "their converged_. Pass candidates with fewer phases or a larger max_iter."
            )
            warn(ConvergenceWarning(message))

        measured = rows.measured_from(law._left_end - self._loc)
        if law._left_end != self._loc:
            sample = Sample.from_rows(measured)
        _warn_if_guessed(law, sample)

        in_tail = average.tail_probability
        least_entry = law._left_end + sample.origin
        return {
            "distribution_": law,
            "cure_fraction_": law._mass_at_infinity,
            "point_masses_": {},
            "estimators_": estimators,
            "weights_": (1 - in_tail) * body_weights + in_tail * tail_weights,
            "log_likelihood_": log_likelihood(law, sample),
            "tail_index_": effective_tail_index(average, least_entry),
            "rounding_": step,
            "edge_": edge,
            **self._resolutions(Resolution.of(measured)),
        }

    def __sklearn_clone__(self) -> Self:
        new: Self = super().__sklearn_clone__()
        new._is_clone = True
        return new

    def _warn_if_masses_are_searched(
        self, X: Any, sample_weight: ArrayLike | None
    ) -> None:
        super()._warn_if_masses_are_searched(X, sample_weight)
        if self._is_clone and self._finds_masses and self._masses:
            warn_of_found_masses(list(self._masses))

    def _diagnose(self, rows: Rows) -> Diagnosis:
        rounded = with_rounding(rows, self.rounding_)
        law = self._continuous_law
        diagnosis = examine(law, rounded, self._resolution, None, self._remedies)
        level = _unexplained_plateau(law, Sample.from_rows(rows, self._resolution))
        if level is None or "mean" in diagnosis.causes:
            return diagnosis
        finding = undetermined_mean(f"the survival function levels off at {level:.2g}")
        return replace(diagnosis, causes=diagnosis.causes | finding)

    def _chance_of_cure(self, rows: Rows) -> float:
        """The probability of a cured share with which the draws of `bootstrap` start out."""
        if self.cure != "auto":
            return float(self.cure)
        if not (rows.upper == np.inf).any():
            return 0.0
        return _CHANCE_OF_CURE_FOUND if self.cure_fraction_ else _CHANCE_OF_CURE_MISSED

    def _replicates(self, rows: Rows, plan: Plan) -> list[Distribution | None]:
        rounded = with_rounding(rows, self.rounding_)

        def replicates(part: Plan) -> list[Distribution | None]:
            data = TrainingData.of(rounded)
            averaging = self._averaging(data, self.estimators_, self.edge_)
            return replicate_laws(averaging, part)

        law = self._continuous_law
        measured, _ = rounded.shifted(law._left_end - self._loc)
        return draws(
            Fitted(law, measured, replicates, self._chance_of_cure(rows)), plan
        )

    def _replicates_with_masses(
        self, split: MassRows, plan: Plan
    ) -> list[Distribution | None]:
        settled = with_cells_on_masses(split)
        if not rests_on_ambiguous_rows(settled, self._mass_law):
            rows = continuous_rows(settled, self._mass_law)
            laws = self._replicates(rows, plan.for_rows(settled.seen.spread))
            return draw_shares(split, laws, plan)
        seed = int(plan.rng.integers(_SEED_BOUND))
        laws = []
        for rows, part in imputations(settled, plan, seed):
            laws += self._replicates(rows, part)
        return draw_shares(split, laws, plan)

    def _later_attributes(self) -> dict[str, Any]:
        return super()._later_attributes() | {
            "cure_fraction_": 0.0,
            "point_masses_": {},
        }

    # The next three are what a regressor asks, as `skphase._inspection.protocol` lists.

    def _baselines(self) -> list[MaximumLikelihood]:
        if self.candidates is None:
            baselines = default_baselines()
        else:
            baselines = [clone(candidate) for candidate in self.candidates]
        for baseline in baselines:
            baseline.set_params(column=self.column, verbose=self.verbose)
            if baseline.loc == 0:
                baseline.loc = self.loc
            if baseline.n_jobs is None:
                baseline.n_jobs = self.n_jobs
        if len({baseline.loc for baseline in baselines}) > 1:
            raise ValueError(
                "The candidates differ in loc, but a regression compares its baselines on "
                "the same residuals. Give them all one loc, and search over its values."
            )
        return baselines

    def _baseline_loc(self, split: MassRows) -> float:
        return baseline_loc(split) if self.candidates is None else split.loc

    def _rounding_of(self, rows: Rows) -> float:
        return rounding_of(rows, Sample.from_rows(rows))

    def _choose_baseline(
        self,
        baselines: list[MaximumLikelihood],
        regression: Regression,
        report: Callable[[str], None],
    ) -> MaximumLikelihood:
        seed = self._new_seed()
        for baseline in baselines:
            if baseline.random_state is None:
                baseline.random_state = seed
        return choose_baseline(baselines, regression, self.cure, seed, report)

    def summary(self, as_frame: bool | str = "auto") -> Any:
        """Tabulate the candidates and their weights.

        Parameters
        ----------
        as_frame : bool or "auto", default="auto"
            Whether to return a pandas DataFrame, and not a structured array. "auto"
            does so if pandas is installed.

        Returns
        -------
        DataFrame or structured ndarray
            One row for each of ``estimators_``, with the columns ``model``, ``n_phases``,
            ``tail_weight``, ``log_likelihood``, ``tail_index``, ``weight_in_body`` and
            ``weight_in_tail``. With a cured share, the tail indices and the weights are
            those among the susceptible. With point masses, all describe the other rows.

        Raises
        ------
        NotFittedError
            If the estimator has not been fitted.
        """
        check_is_fitted(self)
        average = self.distribution_._continuous_part
        lines = []
        for index, estimator in enumerate(self.estimators_):
            line = (
                estimator._name,
                estimator.n_phases,
                estimator.tail_weight,
                estimator.log_likelihood_,
                estimator.tail_index_,
                average.body_weights[index],
                average.tail_weights[index],
            )
            lines.append(line)
        return as_table(lines, _SUMMARY_COLUMNS, as_frame)
