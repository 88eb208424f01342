"""Choose a regression's baseline among many, for the cost of a few fits.

1. One flexible baseline, the *guide*, is fitted with the features as a scale. Its residuals
   are an ordinary sample.
2. Each candidate is fitted to that sample, which takes milliseconds. This is the screening.
   One whose tail the residuals reject is dropped, however well it follows their body.
3. The best few, the *finalists*, are fitted jointly with the coefficients.

All steps see at most some thousands of rows, and judge by Schwarz's criterion. Akaike's would
let in phases that follow the noise, and the coefficients' errors would then be too small.
Callers silence NumPy's warnings.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from skphase._data.clusters import design_effect
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.tail_rows import (
    TAIL_QUANTILE,
    censored_below,
    event_quantile,
    events_of,
)
from skphase._fitting.batch import Batch
from skphase._fitting.models.base import Model
from skphase._fitting.problem import Problem
from skphase._fitting.result import Result as PlainResult
from skphase._inspection.bounds import is_at_steepest
from skphase._regression.cases import Cases
from skphase._regression.effects import EFFECTS
from skphase._regression.effects.base import Effect
from skphase._regression.fit import RegressionFit, Result
from skphase._utils.typing import Array
from skphase.distributions import Distribution
from skphase.distributions._scoring import log_likelihood

# The choice is made on about this many rows. They show a gain of 0.002 in the mean
# log-likelihood, and a smaller one changes no prediction that matters.
_CHOICE_ROWS = 5000
# But it has at least this many rows for each feature.
_ROWS_PER_FEATURE = 40
# So many of the screening's leaders are finalists,
_N_LEADERS = 3
# unless they trail by more than this log-likelihood, which new coefficients do not make up.
_MAX_DEFICIT = 4.0
# A tail is rejected if its log-likelihood, with the body censored, trails the best by so much.
# A right law does so by chance in under one sample in a thousand, against four more parameters.
_MAX_TAIL_DEFICIT = 10.0
# With d features and n events, each further free rate costs this times d**2 / n as well, and so
# does each further parameter of the family. The coefficients can line up d rows under a narrow
# phase or along an edge, which then makes them look precise.
# The cost fades as the events grow. Its factor was found by simulation.
_COST_OF_ALIGNMENT = 7.5
# These fits need only rank the candidates, so they stop at this tolerance,
_TOLERANCE = 1e-5
# or after so many steps.
_MAX_STEPS = 150


class Baseline(NamedTuple):
    """A candidate."""

    #: Its name, for the lines of progress.
    label: str
    #: Poses its fit to a sample without features.
    make_problem: Callable[[Sample], Problem]
    #: The start that the user gave for such a fit, if any.
    given_start: Callable[[Problem], Batch | None]

    def rough_problem(self, sample: Sample) -> Problem:
        """The fit to `sample`, silent and with a short ascent."""
        problem = self.make_problem(sample)
        settings = replace(
            problem.settings,
            tol=max(problem.settings.tol, _TOLERANCE),
            max_iter=min(problem.settings.max_iter, _MAX_STEPS),
        )
        return replace(problem, settings=settings, progress=lambda _: None)


class Regression(NamedTuple):
    """All of a regression but its baseline."""

    cases: Cases
    #: The rows' weights as given.
    counts: Array
    effect: Effect
    #: The code of each row's cluster, if there are clusters.
    clusters: Array | None = None

    def worth(self, shifts: Array) -> float:
        """The number of independent rows that these are worth, after `shifts` in their logs."""
        if self.clusters is None:  # weights that were scaled down still mark rows
            return float(np.maximum(self.counts, 1.0).sum())
        # The weights may be those of a survey. Only the clusters say how much they are worth.
        total = max(float(self.counts.sum()), len(self.counts))
        residuals = self.cases.shifted_rows(shifts)
        residuals = residuals._replace(weights=total * self.cases.weights)
        return total / design_effect(residuals, self.clusters)


class _Screened(NamedTuple):
    """The candidate at `position`, whose fit to the residuals climbed from `start`."""

    position: int
    problem: Problem
    start: Batch
    #: What its flexibility costs, in log-likelihood, on top of its parameters.
    surcharge: float
    criterion: float
    #: The log-likelihood of the residuals, censored below their tail.
    tail_score: float
    result: PlainResult


#: Takes fits to complete rows, and those rows. It marks the fits whose far tail is plausible.
TailJudge = Callable[[list[PlainResult], Rows], Array]


def _tail_of(rows: Rows, sample: Sample) -> Sample | None:
    """The `rows` of `sample` with no detail below its tail; None if nothing shows a tail."""
    if not len(events_of(sample).x):
        return None
    censored = censored_below(rows, sample, event_quantile(sample, TAIL_QUANTILE))
    return Sample.from_rows(censored.rows) if len(censored.source) else None


class BaselineChoice:
    """The choice for `regression`, on the residuals of the `guide`."""

    def __init__(self, regression: Regression, guide: Baseline) -> None:
        cases = regression.cases
        self._effect = regression.effect
        pilot = cases.least_squares()
        size = max(_CHOICE_ROWS, _ROWS_PER_FEATURE * cases.design.rank)
        shifts = cases.design.shifts(pilot[None])[0]
        self._cases = cases.thinned(size, cases.log_typical + shifts)
        self._size = min(regression.worth(shifts), size)
        is_event = cases.seen.upper < np.inf
        n_events = max(self._size * float(cases.weights @ is_event), 1.0)
        # A parameter never costs less than under Akaike's criterion.
        self._parameter_cost = max(math.log(n_events) / 2, 1.0)
        self._rate_cost = _COST_OF_ALIGNMENT * cases.design.rank**2 / n_events

        guided = RegressionFit(
            self._cases, self._size, EFFECTS["scale"], guide.rough_problem, pilot
        ).fit(None)
        self._pilot = guided.objective.slopes(guided.batch)[0, 0]
        self._shifts = guided.model.predictors[0]

    def residuals(self) -> Rows:
        """Those of the guide, with weights that count rows."""
        rows = self._cases.shifted_rows(self._shifts)
        return rows._replace(weights=self._size * self._cases.weights)

    def best(
        self,
        candidates: Sequence[Baseline],
        judge: TailJudge,
        report: Callable[[str], None],
    ) -> int:
        """The position of the best of the `candidates`.

        One that cannot be fitted, as in extreme units, is passed over. If none can, the
        result is 0, and the fit of that candidate will say why.
        """
        shifts = self._shifts
        if not self._effect.begins_on_residuals:
            shifts = np.zeros(len(shifts))
        rows = self._cases.shifted_rows(shifts)
        sample = Sample.from_rows(rows)
        tail = _tail_of(rows, sample)
        report(f"screening {len(candidates)} baselines on {len(self._cases)} rows")
        screened = []
        for position, candidate in enumerate(candidates):
            problem = candidate.rough_problem(sample)
            given = candidate.given_start(problem)
            try:
                screened.append(self._screen(position, problem, given, tail))
            except ValueError:
                continue
        sound = self._with_sound_tails(screened)
        finalists = self._finalists(self._plausible(sound, judge))
        if len(finalists) == 1:
            return finalists[0].position

        criteria = np.full(len(candidates), -np.inf)
        for finalist in finalists:
            candidate = candidates[finalist.position]
            report(f"trying the baseline {candidate.label}")
            try:
                result = self._fit_jointly(candidate, finalist)
            except ValueError:
                continue
            penalty = result.objective.penalty(result.batch)[0]
            mean = result.model.mean_log_likelihood - penalty
            criterion = self._schwarz(mean, result.n_parameters) - finalist.surcharge
            edge = self._cost_of_edge(
                result.objective.setup.model, result.model.baseline
            )
            criteria[finalist.position] = criterion - edge
        return int(np.nanargmax(criteria))

    def _schwarz(self, mean: float, n_parameters: int) -> float:
        """The total log-likelihood at this `mean`, less the cost of the parameters."""
        return self._size * mean - self._parameter_cost * n_parameters

    def _cost_of_edge(self, model: Model, law: Distribution) -> float:
        """What `law` is charged if its clock is at its steepest, where it draws an edge.

        Each coefficient, and the intercept, can then gain about 1 by putting a row on it.
        """
        return 1.0 + self._cases.design.rank if is_at_steepest(model, law) else 0.0

    def _screen(
        self, position: int, problem: Problem, start: Batch | None, tail: Sample | None
    ) -> _Screened:
        if start is None:
            start = problem.best_of(
                problem.search.finalists(problem.settings.structure)
            )
        result = problem.climb(start)
        mean = result.log_likelihood / problem.sample.total
        n_further_rates = problem.settings.structure.count(start) - 1
        n_further_in_family = max(len(problem.model.start) - 1, 0)
        surcharge = self._rate_cost * (n_further_rates + n_further_in_family)
        if problem.settings.n_phases > 1:
            surcharge += self._effect.cost_of_several_phases
        criterion = self._schwarz(mean, result.n_parameters) - surcharge
        criterion -= self._cost_of_edge(problem.model, result.law)
        tail_score = 0.0
        if tail is not None:
            tail_score = self._size * log_likelihood(result.law, tail)
        return _Screened(
            position, problem, start, surcharge, criterion, tail_score, result
        )

    def _with_sound_tails(self, screened: list[_Screened]) -> list[_Screened]:
        """Those whose tail is not rejected in favour of another of their group.

        Most of a likelihood comes from the body, but most of a mean comes from the tail. A law
        that spends its phases on an edge or a heap would win, and misprice every row.
        """
        groups = [self._effect.group_of_baseline(entry.problem) for entry in screened]
        best = dict.fromkeys(groups, -np.inf)
        for group, entry in zip(groups, screened, strict=True):
            best[group] = np.fmax(best[group], entry.tail_score)
        return [
            entry
            for group, entry in zip(groups, screened, strict=True)
            if not entry.tail_score < best[group] - _MAX_TAIL_DEFICIT
        ]

    def _plausible(
        self, screened: list[_Screened], judge: TailJudge
    ) -> list[_Screened]:
        """Those that pass the `judge`, if the rows are complete and all are of one group."""
        rows = self.residuals()
        groups = {self._effect.group_of_baseline(entry.problem) for entry in screened}
        is_complete = (rows.lower == rows.upper).all() and not rows.truncated
        if groups != {None} or not is_complete:
            return screened
        passed = judge([entry.result for entry in screened], rows)
        return list(compress(screened, passed)) or screened

    def _finalists(self, screened: list[_Screened]) -> list[_Screened]:
        """The leaders, and the best of each group that the screening cannot compare."""
        ranked = [entry for entry in screened if math.isfinite(entry.criterion)]
        ranked.sort(key=lambda entry: -entry.criterion)
        finalists = []
        groups: set[Hashable] = set()
        for rank, entry in enumerate(ranked):
            is_close = entry.criterion > ranked[0].criterion - _MAX_DEFICIT
            group = self._effect.group_of_baseline(entry.problem)
            if (rank < _N_LEADERS and is_close) or group not in groups:
                finalists.append(entry)
            groups.add(group)
        return finalists

    def _fit_jointly(self, candidate: Baseline, screened: _Screened) -> Result:
        regression = RegressionFit(
            self._cases, self._size, self._effect, candidate.rough_problem, self._pilot
        )
        if self._effect.begins_on_residuals:  # the very sample of the screening
            return regression.fit(screened.start)
        return regression.fit(candidate.given_start(regression.problem))
