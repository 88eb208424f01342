"""Fit one regression: search for a start, climb, and check the result on the raw data.

The ascent moves the baseline and the coefficients together. It reads the likelihood from
splines on a lattice in the log value. The result is then scored with no lattice, and the
ascent goes on with a finer one if the two disagree. Where the rows are many, the search sees
only a subsample, and Newton steps lead from its result to the optimum of all rows.

In shapes, K counts the linear predictors, n the rows and d the features.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skphase._data.sample import Sample
from skphase._fitting.batch import Batch
from skphase._fitting.models.cure import CureModel
from skphase._fitting.models.spread import log_spread
from skphase._fitting.models.time_change import NARROW_SPREAD
from skphase._fitting.optimize.solvers import Solution, solve_newton
from skphase._fitting.precision import FINE, REFINED, ROUGH, Precision
from skphase._fitting.problem import Problem
from skphase._fitting.refinement import AGREEMENT, Attempt, refine
from skphase._regression.cases import NORMAL_IQR, Cases, quartiles
from skphase._regression.effects.base import Effect
from skphase._regression.errors import ErrorAnalysis
from skphase._regression.newton import newton_steps
from skphase._regression.objective import RegressionObjective, Setup
from skphase._regression.proposals import append_coefficients
from skphase._regression.search import (
    COMPARISON_ROWS,
    ROWS_PER_COEFFICIENT,
    SCREENING_ROWS,
    StartSearch,
)
from skphase._utils.typing import Array
from skphase.distributions import Distribution

# The spacing of the first lattice for one phase. A law of p phases can be narrower by the
# root of p, and its lattice is so too.
_ONE_PHASE_SPACING = 0.15
# Where a family can make the law as narrow as the residuals are, the spacing is at most this
# share of their interquartile range in logs.
_SPACING_PER_IQR = 1 / 12
# A floor on that range, which keeps the lattice small where the residuals tie.
_MIN_LOG_IQR = 0.05
# Where the features act on a steep clock, the lattice spans the events' log times on it. So a
# clock may be steeper than usual only while those stay within this size.
_MAX_LOG_CLOCK_TIME = 50.0
# Standard errors need the top of the baseline's flat ridges. So a converged ascent goes on
# to this share of the estimator's tolerance.
_POLISH_TOLERANCE = 1e-3
# It does so for at most this many steps.
_POLISH_STEPS = 400
# With so many times the rows of the search's comparison, Newton steps begin the ascent.
_NEWTON_ROW_RATIO = 2
# If so many of them do not converge, the curvature has changed, and the usual ascent goes on.
_NEWTON_STEPS = 30
# Far ends may be ignored if that changes the mean log-likelihood by less than this, which
# is well within what the lattice is allowed.
_NEGLIGIBLE_CHANGE = AGREEMENT / 10


class FittedModel(NamedTuple):
    """A regression in the data's own units."""

    baseline: Distribution
    #: The predictors (K,) at the mean of the features.
    offsets: Array
    #: Of shape (K, d).
    coefficients: Array
    #: ``offsets + coefficients @ (x - center)`` for each row, (K, n).
    predictors: Array
    #: On the raw data, and without the penalty.
    mean_log_likelihood: float


class Result(NamedTuple):
    """A fitted model, and how its fit went."""

    model: FittedModel
    #: The objective of the last ascent, and the batch of one at its maximum.
    objective: RegressionObjective
    batch: Batch
    n_iter: int
    converged: bool
    #: The difference in the mean log-likelihood between the lattice and the raw data.
    mismatch: float
    n_parameters: int
    #: Those of them that are no coefficients.
    n_baseline_parameters: int


def _log_residuals(cases: Cases, slopes: Array) -> Array:
    """The rows' typical log values (n,), shifted by the predictor of `slopes` (r,)."""
    return cases.log_typical + cases.design.shifts(slopes[None])[0]


class RegressionFit:
    """The fit of `effect` to `cases`, whose weights as given sum to `total_weight`.

    `make_problem` poses the baseline's fit to a sample without features. The `pilot` (r,) is
    a first guess at the shift that brings the log values together.
    """

    def __init__(
        self,
        cases: Cases,
        total_weight: float,
        effect: Effect,
        make_problem: Callable[[Sample], Problem],
        pilot: Array | None = None,
    ) -> None:
        self.cases = cases
        self.total_weight = total_weight
        self.effect = effect

        self._pilot = cases.least_squares() if pilot is None else pilot
        shifts = np.zeros(len(cases))
        if effect.begins_on_residuals:
            shifts = cases.design.shifts(self._pilot[None])[0]
        self.problem = make_problem(cases.sample(shifts))
        is_narrow = self.problem.model.sharp and (
            self.problem.sample.shared(log_spread) < NARROW_SPREAD
        )
        if effect.acts_on_clock and is_narrow:
            # The clock runs on the values themselves, so those limit how steep it may be.
            of_values = make_problem(cases.sample(np.zeros(len(cases))))
            self.problem = replace(self.problem, model=of_values.model)
        if effect.acts_on_clock:
            of_events = cases.log_typical[cases.seen.upper < np.inf]
            extremes = np.array([of_events.min(), of_events.max()])
            self.problem.model.limit_steepness(extremes, _MAX_LOG_CLOCK_TIME)
        self._setup = self._first_setup()

    def fit(self, given: Batch | None) -> Result:
        """Maximise, from the `given` baseline if there is one.

        The caller silences NumPy's warnings.
        """
        return self._maximise(partial(self._find_start, given=given))

    def for_cases(self, cases: Cases) -> "RegressionFit":
        """This fit, for rows with the same values and slightly different features."""
        twin = copy(self)
        twin.cases = cases
        twin._pilot = cases.least_squares()
        return twin

    def refit(self, near: Result, coefficients: Array) -> Result:
        """Maximise with no search, from the baseline of `near` and `coefficients` (K, d)."""
        intercepts = near.objective.intercepts(near.batch)[0]
        slopes = self.cases.design.coordinates(coefficients)
        baseline = near.objective.baseline(near.batch)
        start = append_coefficients(baseline, np.append(intercepts, slopes))
        return self._maximise(lambda _: start)

    def _maximise(self, find_start: Callable[[RegressionObjective], Batch]) -> Result:
        """Climb from the start that `find_start` gives for an objective on enough rows."""
        # A lattice out to a far end is slow, and a steep clock overflows on it. Such an end
        # seldom has probability beyond it, unless the model has a mass at infinity.
        cases = self.cases
        if not isinstance(self.problem.model, CureModel):
            cases = cases.without_far_ends()
        objective = self.objective(cases)
        comparison = self._comparison(objective)
        start = find_start(comparison)
        subsample = None
        if len(cases) > _NEWTON_ROW_RATIO * len(comparison.cases):
            subsample = comparison
        if cases is not self.cases and self._far_ends_matter(objective, start):
            objective = self.objective(self.cases)

        attempts = self._climb_on_finer_lattices(objective, subsample, start)
        last = attempts[-1]
        batch = last.solution.batch
        objective, model = last.exact
        n_parameters = self._count_parameters(batch)
        n_coefficients = self.effect.contrasts(batch).shape[1] * self.cases.design.rank
        return Result(
            model=model,
            objective=objective,
            batch=batch,
            n_iter=sum(len(attempt.solution.history) for attempt in attempts),
            converged=last.solution.converged,
            mismatch=last.mismatch,
            n_parameters=n_parameters,
            n_baseline_parameters=n_parameters - n_coefficients,
        )

    def error_analysis(self, result: Result) -> ErrorAnalysis:
        """The source of the standard errors of `result`, which is a fit of this object."""
        self.problem.progress("computing the standard errors")
        objective = result.objective
        cases = objective.cases

        def row_scores(batch: Batch) -> Array:
            """Under the baseline of `batch`, with the fitted slopes."""
            chain, offsets = self.effect.baseline_and_offsets(objective, batch)
            laws = self.effect.laws(self.problem.to_law(chain))
            shifts = cases.design.shifts(objective.slopes(result.batch)[0])
            return laws.scores(cases.seen, cases.window, offsets[:, None] + shifts)

        return ErrorAnalysis(
            self.effect, objective, result.batch, self.total_weight, row_scores
        )

    def objective(
        self, cases: Cases, precision: Precision = FINE
    ) -> RegressionObjective:
        """The objective for `cases`, on a lattice of the given `precision`."""
        spacing = self._setup.spacing / precision.spline_divisor
        setup = self._setup._replace(spacing=spacing, precision=precision)
        return self.effect.objective(cases, setup)

    def objective_like(
        self, other: RegressionObjective, cases: Cases
    ) -> RegressionObjective:
        """That for `cases`, on a lattice like that of the `other` objective of this fit."""
        if other.cases is not self.cases:
            cases = cases.without_far_ends()
        return self.objective(cases, other.setup.precision)

    def to_model(self, objective: RegressionObjective, batch: Batch) -> FittedModel:
        """The model that a batch of one stands for, scored on all rows with no lattice."""
        design = self.cases.design
        chain, offsets = self.effect.baseline_and_offsets(objective, batch)
        baseline = self.problem.to_law(chain)
        slopes = objective.slopes(batch)[0]
        predictors = offsets[:, None] + design.shifts(slopes)
        mean = self._mean_score(self.cases, baseline, predictors)
        # What the predictors share has no effect, so an ascent lets rounding drift into it.
        contrasts = self.effect.contrasts(batch)
        coefficients = design.coefficients(contrasts @ contrasts.T @ slopes)
        return FittedModel(baseline, offsets, coefficients, predictors, mean)

    def _mean_score(
        self, cases: Cases, baseline: Distribution, predictors: Array
    ) -> float:
        """The exact mean log-likelihood of `cases`."""
        scores = self.effect.laws(baseline).scores(cases.seen, cases.window, predictors)
        return float(cases.weights @ scores)

    def _first_setup(self) -> Setup:
        """The lattice's spacing and the steps' scale, from the spread of the residuals."""
        model = self.problem.model
        n_phases = self.problem.settings.n_phases
        log_residuals = _log_residuals(self.cases, self._pilot)
        first, _, third = quartiles(log_residuals, self.cases.weights)
        log_iqr = max(third - first, _MIN_LOG_IQR)

        spacing = _ONE_PHASE_SPACING / math.sqrt(n_phases)
        information = (NORMAL_IQR / log_iqr) ** 2
        if model.sharp:
            spacing = min(spacing, _SPACING_PER_IQR * log_iqr)
        else:
            # A law of p phases has at most the information p about its log scale.
            information = min(information, n_phases)
        return Setup(
            model=model,
            spread=self.problem.search.likelihood.spread,
            n_phases=n_phases,
            information=self.effect.initial_information(model, information),
            spacing=spacing,
            precision=FINE,
        )

    def _report(self, stage: str, mean: float) -> None:
        """Pass on the progress of a `stage`, which has reached a `mean` log-likelihood."""
        self.problem.progress(f"{stage}, log-likelihood {self.total_weight * mean:.4f}")

    def _thinned(self, cases: Cases, size: int) -> Cases:
        """About `size` rows that stand for `cases`, chosen by the pilot's residuals."""
        return cases.thinned(size, _log_residuals(cases, self._pilot))

    def _comparison(self, objective: RegressionObjective) -> RegressionObjective:
        """`objective`, on no more rows than the search compares its finalists on."""
        size = max(COMPARISON_ROWS, ROWS_PER_COEFFICIENT * objective.n_slopes)
        if len(objective.cases) <= size:
            return objective
        return self.objective(self._thinned(objective.cases, size))

    def _find_start(
        self, comparison: RegressionObjective, given: Batch | None
    ) -> Batch:
        """The start of the final ascent: the `given` baseline, or the best of a search."""
        # The fits without features would report log-likelihoods of other data.
        silent_problem = replace(self.problem, progress=lambda _: None)
        proposals = self.effect.proposals(silent_problem, comparison, self._pilot)
        if given is not None:
            return proposals.with_coefficients(given)
        self.problem.progress(f"searching for a start on {len(comparison.cases)} rows")
        n_screening = max(SCREENING_ROWS, ROWS_PER_COEFFICIENT * comparison.n_slopes)
        few_rows = self._thinned(comparison.cases, n_screening)
        search = StartSearch(
            problem=self.problem,
            screening=self.objective(few_rows, ROUGH),
            comparison=comparison,
            n_cases=len(self.cases),
            total_weight=self.total_weight,
            report=self._report,
        )
        return search.best_start(proposals)

    def _far_ends_matter(self, without_ends: RegressionObjective, batch: Batch) -> bool:
        """Whether `batch` scores differently on all rows and on those of `without_ends`."""
        model = self.to_model(without_ends, batch)
        mean = self._mean_score(without_ends.cases, model.baseline, model.predictors)
        return not abs(mean - model.mean_log_likelihood) < _NEGLIGIBLE_CHANGE

    def _climb_on_finer_lattices(
        self,
        first_objective: RegressionObjective,
        subsample: RegressionObjective | None,
        start: Batch,
    ) -> list[Attempt[tuple[RegressionObjective, FittedModel]]]:
        """One ascent for each lattice, until one agrees with the raw data."""

        def attempt(
            precision: Precision, batch: Batch
        ) -> Attempt[tuple[RegressionObjective, FittedModel]]:
            objective = first_objective
            if precision != first_objective.setup.precision:
                objective = self.objective(first_objective.cases, precision)
            if subsample is None:
                solution = self._climb(objective, batch)
            else:
                solution = self._climb_many_rows(objective, subsample, batch)
            model = self.to_model(objective, solution.batch)
            self._report("on the raw data", model.mean_log_likelihood)
            penalised = model.mean_log_likelihood - objective.penalty(solution.batch)[0]
            mismatch = abs(penalised - solution.history[-1])
            return Attempt(solution, (objective, model), mismatch)

        precisions = REFINED[:-1]  # the finest would make tables that are too large
        if not self.problem.settings.compress:
            precisions = precisions[1:]
        return refine(attempt, precisions, start)

    def _climb_many_rows(
        self,
        objective: RegressionObjective,
        subsample: RegressionObjective,
        start: Batch,
    ) -> Solution:
        """The ascent on one lattice by Newton steps, as far as those lead."""
        settings = self.problem.settings
        max_steps = min(_NEWTON_STEPS, settings.max_iter - 1)
        tolerance = _POLISH_TOLERANCE * settings.tol
        batch, history, converged = newton_steps(
            objective, subsample, start, max_steps, tolerance
        )
        if history:
            self._report(f"Newton step {len(history)}", history[-1])
        if converged:
            return Solution(self._tidied(objective, batch), history, converged)
        rest = self._climb(objective, batch, n_taken=len(history))
        return rest._replace(history=history + rest.history)

    def _climb(
        self, objective: RegressionObjective, start: Batch, n_taken: int = 0
    ) -> Solution:
        """The ascent on one lattice, polished if it converges.

        `n_taken` steps of the estimator's `max_iter` are already used up.
        """
        settings = self.problem.settings
        max_steps = settings.max_iter - n_taken
        structure = self.effect.structure_for_ascent(settings.structure)
        batch, history, converged = solve_newton(
            objective, start, structure, max_steps, settings.tol, self._report
        )
        if not math.isfinite(history[-1]):
            raise ValueError(
                "No start gave X a finite likelihood. Check the estimator's init and fixed "
                "against the scale of X, and X for placeholder values."
            )

        steps_left = min(_POLISH_STEPS, max_steps - len(history))
        if converged and steps_left:
            tolerance = _POLISH_TOLERANCE * settings.tol
            polished = solve_newton(
                objective, batch, structure, steps_left, tolerance, self._report
            )
            if polished.history[-1] > history[-1]:
                batch = polished.batch
                history = history + polished.history
        return Solution(self._tidied(objective, batch), history, converged)

    def _tidied(self, objective: RegressionObjective, batch: Batch) -> Batch:
        """`batch` in the canonical form of its structure, and without idle rates."""
        settings = self.problem.settings
        if settings.n_phases == 1:
            return batch
        structure = self.effect.structure_for_ascent(settings.structure)
        return self.problem.prune(objective, structure.canonical(batch))

    def _count_parameters(self, batch: Batch) -> int:
        """The free parameters of the chain, the coefficients and the family."""
        structure = self.problem.settings.structure
        count = self.effect.count_parameters(batch, structure, self.cases.design.rank)
        return count + len(self.problem.model.free)
