"""The estimator of a tail index from log excesses, with a body spliced on.

The method is that of Kim and Kim (2015, section 3), and its parts are in `skphase.tail`. The
*tail* is what lies above the threshold, and the *body* what lies below. A *shifted* value or
threshold has had the estimator's shift subtracted; all others are in the data's own terms.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from skphase._data.masses import check_point_masses
from skphase._data.observations import observations
from skphase._data.resampling import Plan, Resampling
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._estimators.base import PhaseTypeDensity
from skphase._estimators.maximum_likelihood import MaximumLikelihood
from skphase._estimators.ph import PHEstimator
from skphase._inspection.diagnosis import warn_if_rejected
from skphase._inspection.extrapolation import warn_if_extrapolated
from skphase._inspection.information import count_events
from skphase._utils.arguments import check_integer, check_real
from skphase._utils.docstrings import fill_docstring
from skphase._utils.typing import Array, Seed
from skphase._utils.warnings import FitWarning, collecting, warn
from skphase.distributions import (
    Distribution,
    LogPhaseType,
    PhaseType,
    SplicedDistribution,
)
from skphase.tail import _splicing, _thresholds
from skphase.tail._exceedances import (
    Exceedances,
    events_needed,
    exceeds,
    with_far_ends_open,
)
from skphase.tail._excess_fits import without_unused_phases
from skphase.tail._interval import index_interval
from skphase.tail._one_phase import mean_excess
from skphase.tail._references import REFERENCES
from skphase.tail._two_phase import TwoPhaseFits

# The phases of the default body, as in ``PHEstimator()``.
_BODY_PHASES = 3
# A body without data is an exponential law whose mean is about this many thresholds, so that
# its density below the threshold is flat.
_FLAT_BODY_MEAN = 1e3
# A bootstrap is cut into so many parts: its steps of progress, and the tasks of its workers.
_BOOTSTRAP_PARTS = 10
# The tolerance of a replicate's body. Its error is far below the spread of the replicates.
_REPLICATE_TOL = 1e-5
# With fewer events in the tail, a bootstrap's intervals are clearly too narrow.
_MIN_EVENTS_TO_RESAMPLE = 50


@fill_docstring(REFERENCES)
class LogPHTailEstimator(PhaseTypeDensity):
    """Estimate a tail index by a phase-type fit to the log excesses over a threshold.

    This is the method of Kim and Kim (2015, section 3): the tail index is the slowest rate of
    the fit, and one phase gives Hill's estimator. A second model is fitted below the
    threshold, so that ``distribution_`` is one proper law and `score` is comparable across
    thresholds and with the other estimators.

    A cutoff is refused, since it hides the tail. A row whose upper end is over ten times the
    largest lower end, such as 999999 for "open", counts as right-censored when the threshold
    is chosen. The likelihood of the tail keeps that end.

    Parameters
    ----------
    n_phases : int, default=2
        The number of phases of the log excesses.
    threshold : float, "auto" or "stable", default="auto"
        A positive value in the data's units. The values strictly above it form the
        tail, and are fitted by maximum likelihood. "auto" weighs all thresholds; with
        two phases the index is then an average of penalised fits. "stable" is the paper's
        own, less accurate choice: a steady stretch of the eigenvalue plot with a low
        Kolmogorov-Smirnov statistic.
    n_exceedances : int, optional
        Overrides `threshold` with the value that follows this many largest ones.
        Values that tie with it are not exceedances, so there may be fewer.
    shift : float or "min", default=0.0
        Subtracted before the logarithm, for a law whose support starts above 0. "min" is
        the smallest value, as in the paper. Thresholds stay in the data's own terms.
    body : estimator, optional
        An skphase estimator for the part below the threshold. It sees the exceedances
        as censored there. By default, ``PHEstimator()``.
    column : int or str, optional
        The column to fit, where X is a table with several.
    n_jobs : int, optional
        Passed to the default body.
    random_state : int, RandomState or Generator, optional
        Seeds the body, unless that has its own seed, and a tail of three or more phases.
    verbose : int, default=0
        If positive, print the progress of the fit.

    Attributes
    ----------
    distribution_ : skphase.distributions.SplicedDistribution
        Body and tail as one law.
    tail_index_ : float
        The tail index.
    extreme_value_index_ : float
        One over the tail index.
    threshold_ : float
        Where the tail starts.
    shift_ : float
        The shift that was used.
    n_exceedances_ : int or float
        The number of rows above the threshold (their weight, if weighted).
    stretch_ : tuple of float
        The least and greatest numbers of exceedances that the index rests on.
    ks_statistic_ : float
        The tail's Kolmogorov-Smirnov distance, times the root of ``n_exceedances_``.
    alpha_ : ndarray of shape (n_phases,)
        The initial probabilities of the phase-type law of the log excesses.
    T_ : ndarray of shape (n_phases, n_phases)
        The sub-intensity matrix of that law.
    body_ : estimator
        The fitted body.
    resolution_ : float
        The smallest positive training value.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if X was a data frame.

    See Also
    --------
    skphase.tail.eigenvalue_path : The estimates at every threshold.
    skphase.plotting.EigenvalueDisplay : Draws them, with this estimator's choice.
    skphase.tail.hill : Hill's estimator for fully observed values.
    NPHEstimator : A heavy-tailed law for all the data, with no threshold.

    References
    ----------
    {kim_and_kim}

    Examples
    --------
    >>> from skphase import LogPHTailEstimator
    >>> from skphase.datasets import load_danish_fire
    >>> model = LogPHTailEstimator(n_exceedances=127).fit(load_danish_fire())
    >>> round(model.extreme_value_index_, 2)
    0.52
    """

    tail_index_: float
    threshold_: float
    shift_: float

    def __init__(
        self,
        n_phases: int = 2,
        *,
        threshold: float | str = "auto",
        n_exceedances: int | None = None,
        shift: float | str = 0.0,
        body: PhaseTypeDensity | None = None,
        column: int | str | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.n_phases = n_phases
        self.threshold = threshold
        self.n_exceedances = n_exceedances
        self.shift = shift
        self.body = body
        self.column = column
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _later_attributes(self) -> dict[str, Any]:
        return super()._later_attributes() | {"shift_": 0.0}

    @property
    def _rule(self) -> str | None:
        """The name of the rule that chooses the threshold, if one does."""
        if self.n_exceedances is not None:
            return None
        if isinstance(self.threshold, str) and self.threshold in _thresholds.RULES:
            return self.threshold
        return None

    def _check_params(self) -> None:
        super()._check_params()
        if self.n_exceedances is not None:
            check_integer(self.n_exceedances, "n_exceedances", 1)
        elif not self._rule:
            check_real(self.threshold, 'threshold, unless "auto" or "stable",', 0.0)
        if not isinstance(self.body, PhaseTypeDensity | None):
            raise ValueError(
                "body must be None or an skphase estimator, such as PHEstimator(5); got "
                f"{self.body!r}."
            )

        masses = getattr(self.body, "point_masses", None)
        if not isinstance(masses, str) and len(check_point_masses(masses)) > 0:
            raise ValueError(
                "body has point_masses, which the tail estimator does not allow. Fit the "
                "rows that are not on those values, and put the law into a "
                "PointMassDistribution with their shares."
            )
        if getattr(self.body, "cure", False) not in (False, "auto"):
            raise ValueError(
                "body has cure=True, but it ends at the threshold, so a cured share has no "
                "meaning there. Set cure=False, or use that estimator alone."
            )

    def _weigh(self, rows: Rows, sample_weight: ArrayLike | None) -> Rows:
        rows.refuse_cutoffs(type(self).__name__)
        return rows.weighted(sample_weight)

    @property
    def _erlang_phases(self) -> None:
        return None

    def _count_parameters(self, fitted: Mapping[str, Any]) -> int:
        """Those of the body, and 2p - 1 for the p phases of the tail."""
        body = fitted["body_"]
        return body._count_parameters(vars(body)) + 2 * len(fitted["alpha_"]) - 1

    def _ph_estimator(self, n_phases: int, **options: Any) -> PHEstimator:
        """An estimator for a part of the fit, with this one's workers, seed and verbosity."""
        return PHEstimator(
            n_phases,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
            verbose=self.verbose,
            **options,
        )

    def _choose_threshold(
        self, tail: Exceedances, shift: float
    ) -> _thresholds.ThresholdChoice:
        """The shifted threshold that the parameters ask for."""
        if self.n_exceedances is not None:
            return _thresholds.by_count(tail, self.n_exceedances)
        if self._rule is not None:
            return _thresholds.by_rule(tail, self._rule, self.n_phases)
        return _thresholds.by_value(cast(float, self.threshold), shift)

    def _fit_excesses(
        self, tail: Exceedances, shifted_rows: Rows, shifted_threshold: float
    ) -> PhaseType:
        """The maximum-likelihood law of the log excesses."""
        excesses = tail.log_excesses(shifted_threshold)
        if self.n_phases == 1:
            return PhaseType([1.0], [[-1 / mean_excess(excesses)]])
        if self.n_phases == 2:
            fits = TwoPhaseFits([excesses])
            return fits.law(fits.global_optima().points[0], sample=0)
        estimator = self._ph_estimator(self.n_phases, structure="cf1")
        estimator._fit_rows(_splicing.log_excess_rows(shifted_rows, shifted_threshold))
        law = cast(PhaseType, estimator.distribution_)
        return without_unused_phases(law, excesses.total)

    def _unfitted_body(self) -> Any:
        if self.body is None:
            return self._ph_estimator(_BODY_PHASES)
        body = clone(self.body).set_params(column=None)
        # An automatic body must not find what the splice cannot hold.
        if isinstance(getattr(body, "point_masses", None), str):
            body.set_params(point_masses=None)
        if getattr(body, "cure", False) == "auto":
            body.set_params(cure=False)
        if body.random_state is None:
            body.set_params(random_state=self.random_state)
        return body

    def _fit_body(self, rows: Rows, threshold: float) -> Any:
        """The fitted estimator of the law below `threshold`."""
        body = self._unfitted_body()
        if threshold <= body._loc:
            raise ValueError(
                f"The threshold, {threshold:g}, is not above the body's loc={body._loc:g}. "
                "Raise the threshold, or lower loc."
            )
        below = _splicing.body_rows(rows, threshold)
        if _splicing.can_fit_body(below, body._loc):
            return body._fit_rows(below)

        # One event in the middle, and one row that is censored far out, give a flat density.
        values = [(body._loc + threshold) / 2, _FLAT_BODY_MEAN * threshold]
        flat = self._ph_estimator(1, loc=body._loc)
        with collecting():  # its warning would be about these two rows
            return flat.fit(observations(values, event=[1, 0]))

    def _fit(self, rows: Rows, sample: Sample) -> dict[str, Any]:
        shifted_rows, shift = rows.shifted(self.shift)
        if shift and not shifted_rows.lower.any():
            raise ValueError(
                f"Too few exceedances: no value of X is above the shift, {shift:g}. Lower it."
            )
        tail = Exceedances(Sample.from_rows(shifted_rows) if shift else sample)
        choice = self._choose_threshold(tail, shift)
        shifted_threshold = choice.threshold
        # Adding the shift back could round a value at the threshold to above it.
        at_threshold = rows.lower[shifted_rows.lower == shifted_threshold]
        threshold = at_threshold.max(initial=shifted_threshold + shift)

        # From here on, no interval lies across the threshold.
        split_rows = tail.split(rows, threshold, shift)
        if split_rows is not rows:
            rows = split_rows
            shifted_rows, _ = rows.shifted(shift)
            tail = Exceedances(Sample.from_rows(shifted_rows))

        tally = tail.above(shifted_threshold)
        count = float(tally.rows)
        remedy = "Lower the threshold, or raise n_exceedances."
        tail.require(float(tally.events), events_needed(self.n_phases), remedy)
        self._progress(f"threshold {threshold:g}, with {count:g} exceedances")

        excess_law = choice.law
        if excess_law is None:
            excess_law = self._fit_excesses(tail, shifted_rows, shifted_threshold)
        tail_law = LogPhaseType(
            excess_law.alpha, excess_law.T, threshold - shift, shift
        )
        body = self._fit_body(rows, threshold)

        if rows.entry.any():  # entries hide how many values were below the threshold
            probability = body.distribution_.sf(threshold)
        else:
            probability = _splicing.empirical_tail_probability(tail, shifted_threshold)
        probability = _splicing.strictly_inside_unit_interval(
            probability, tail.sample.total
        )
        spliced = SplicedDistribution(body.distribution_, tail_law, probability)

        rows_from_loc = rows.measured_from(body._loc)
        sample_from_loc = Sample.from_rows(rows_from_loc) if body._loc else sample
        warn_if_extrapolated(spliced, sample_from_loc, has_cure=False)
        return {
            "distribution_": spliced,
            "tail_index_": tail_law.tail_index,
            "extreme_value_index_": 1 / tail_law.tail_index,
            "threshold_": float(threshold),
            "shift_": shift,
            "n_exceedances_": int(count) if count.is_integer() else count,
            "stretch_": (count, count) if choice.stretch is None else choice.stretch,
            "ks_statistic_": tail.ks_statistic(shifted_threshold, count, excess_law.sf),
            "alpha_": tail_law.alpha.copy(),
            "T_": tail_law.T.copy(),
            "body_": body,
            "resolution_": min(body.resolution_, rows_from_loc.smallest_positive()),
        }

    def _replicate(self, rows: Rows, weights: Array) -> Distribution | None:
        """The law that a new fit with these `weights` gives; None if that is refused."""
        # The body goes on from the fitted one. Its search would cost more than all the rest.
        body = clone(self.body_)
        if isinstance(body, MaximumLikelihood) and body.init is None:
            body.set_params(
                init=self.body_.distribution_, structure="general", tol=_REPLICATE_TOL
            )
        refit = clone(self).set_params(body=body, column=None, verbose=0, n_jobs=None)
        try:
            with collecting():
                return refit._fit_rows(rows._replace(weights=weights)).distribution_
        except ValueError:
            return None

    def _warn_if_few_exceedances(self, rows: Rows) -> None:
        """Warn if the tail of `rows` has too few events for a bootstrap."""
        in_tail = exceeds(rows, self.threshold_)
        n_events = count_events(rows.select(in_tail)) if in_tail.any() else 0.0
        if n_events >= _MIN_EVENTS_TO_RESAMPLE:
            return
        message = (
            f"The number of events above the threshold is only {n_events:.3g}. Replicates "
            "cannot see values that the sample lacks, so the intervals of the tail are too "
            "narrow. Lower the threshold, or use AutoPHEstimator or CPHEstimator, whose "
            "bootstrap allows for a small sample."
        )
        warn(FitWarning(message))

    def _replicates(self, rows: Rows, plan: Plan) -> list[Distribution | None]:
        self._warn_if_few_exceedances(rows)
        # A far upper end gets the draws that an infinite one would.
        resampling = Resampling.draw(with_far_ends_open(rows), plan)
        seeded = copy.copy(self)
        seeded.random_state = int(plan.rng.integers(2**31))
        parts = np.array_split(resampling.factors, min(plan.n_draws, _BOOTSTRAP_PARTS))
        tasks = [(seeded, rows, resampling.cell, factors) for factors in parts]
        return [law for laws in plan.run(_replicate_each, tasks) for law in laws]

    def tail_index_interval(
        self, X: Any, confidence: float = 0.95, sample_weight: ArrayLike | None = None
    ) -> tuple[float, float]:
        """Compute a confidence interval for the tail index.

        It is normal in the log index, from penalised two-phase fits, and allows for the
        bias that remains. It is widened where needed to hold ``tail_index_`` with Hill's
        standard error. With ``threshold="auto"`` it also holds the interval of the data
        less their smallest value, since an unknown shift hides its bias. One phase at any
        other threshold has Hill's interval alone.

        Parameters
        ----------
        X : array-like, Series, data frame or CensoredData
            The data that were fitted.
        confidence : float, default=0.95
            The level, between 0 and 1.
        sample_weight : array-like of shape (n,), optional
            The weights that were fitted, as counts of rows.

        Returns
        -------
        lower : float
            The lower end of the interval.
        upper : float
            The upper end.

        Raises
        ------
        ValueError
            If `X` has a cutoff, or no event above ``threshold_``.

        Warns
        -----
        FitWarning
            If `skphase.diagnose` rejects the fit of the tail.

        See Also
        --------
        skphase.bootstrap : Intervals for quantiles and other functionals of the law.
        """
        confidence = check_real(confidence, "confidence", 0.0, 1.0)
        rows = self._read_fitted(X, sample_weight, loc=0.0)
        rows.refuse_cutoffs(type(self).__name__)
        rows.check_informative()
        shifted_rows, _ = rows.shifted(self.shift_)
        interval = index_interval(
            shifted_rows,
            threshold=self.threshold_ - self.shift_,
            index=self.tail_index_,
            n_phases=self.n_phases,
            automatic=self._rule == "auto",
            confidence=confidence,
        )
        self._warn_if_tail_rejected(self._read_fitted(X, sample_weight))
        return interval

    def _warn_if_tail_rejected(self, rows: Rows) -> None:
        """Check the tail on `rows` that are measured from the fitted law's left end."""
        threshold = self.threshold_ - self.distribution_._left_end
        rows = _splicing.rows_to_check_tail(rows, threshold)
        if (rows.upper < np.inf).any():
            warn_if_rejected(self._diagnose(rows), "the interval", tail_only=True)


def _replicate_each(
    estimator: LogPHTailEstimator, rows: Rows, cell: Array, factors: Array
) -> list[Distribution | None]:
    """A worker's task: a replicate for each row of `factors` (n_replicates, n_cells).

    `cell` says which factor multiplies the weight of each of the `rows`.
    """
    return [estimator._replicate(rows, rows.counts * drawn[cell]) for drawn in factors]
