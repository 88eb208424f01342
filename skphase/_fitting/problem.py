"""One maximum-likelihood fit: the search, the final ascent, and a check on the raw data.

The optimisers never see the raw data. They maximise a mean log-likelihood of the data in
units of their median, compressed to a few Gauss points in each panel of ``log x``. That
compressed sample and the model's own approximations make a grid, whose fineness a
`Precision` sets. The search runs on a rough grid. The final ascent runs on a fine one, and
is repeated on finer ones until its value agrees with that of the raw data.

A `Problem` also converts between a law in the data's units and the optimisers' `Batch`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.random import Generator

from skphase._data.sample import Sample, panel_width
from skphase._fitting.batch import Batch
from skphase._fitting.common_entry import ExcessRoute
from skphase._fitting.likelihood import Likelihood, Objective, Spread
from skphase._fitting.models.base import Model
from skphase._fitting.models.cure import CURE
from skphase._fitting.optimize.em import maximization_step
from skphase._fitting.optimize.search import Search, default_starts
from skphase._fitting.optimize.solvers import Solution, solve_em, solve_newton
from skphase._fitting.optimize.structures import STRUCTURES, Structure
from skphase._fitting.precision import FINE, REFINED, ROUGH, Precision
from skphase._fitting.refinement import Attempt, refine
from skphase._fitting.result import Result
from skphase._numerics.chains import reachable, sub_generator
from skphase._utils.typing import Array
from skphase.distributions import Distribution, PhaseType
from skphase.distributions._scoring import smooth_log_likelihood

#: Takes alpha, T and the family's parameters, all in the data's units, and gives the law.
Builder = Callable[[Array, Array, dict[str, float]], Distribution]

# The Gauss points in a panel.
_GAUSS_POINTS = 6
# With more phases than this, the panels are so narrow
_MANY_PHASES = 12
# that this many points will do.
_FEWER_GAUSS_POINTS = 4
# The panels of a sharp model are also cut at this many quantiles.
_N_RANKS = 12

# The BFGS steps before the best of the search's finalists is chosen; found by experiment.
_FINALIST_STEPS = 22
# The same for the EM steps of the random starts, where EM is the solver.
_EM_START_STEPS = 30
# A given start first takes one EM step, if that gains this much in mean log-likelihood.
_MIN_EM_GAIN = 0.01

# A start or a jump is idle if its expected count for each row is below this,
_IDLE_COUNT = 1e-13
# and a jump only if it is also below this share of its phase's total rate.
_IDLE_SHARE = 1e-6
# Idle entries are set to zero if that costs less mean log-likelihood than this.
_MAX_PRUNING_LOSS = 1e-11

# An exit below this share of its phase's total rate is lost in the rounding of T's diagonal.
_LOST_EXIT_SHARE = 1e-14
# A phase that is left with no way out gets an exit of this share,
_ADDED_EXIT_SHARE = 1e-13
# and of at least this rate.
_MIN_ADDED_EXIT = 1e-100
# The least total rate of a phase in the data's units, whose mean must fit into floats.
_MIN_TOTAL_RATE = 1e-305
# The exit of a phase that has slowed down beyond that.
_STALLED_EXIT = 1e-300


@dataclass(frozen=True)
class Settings:
    """The checked options of a fit. `em` chooses EM as the solver, in place of BFGS."""

    n_phases: int
    structure: Structure
    n_starts: int
    max_iter: int = 5000
    tol: float = 1e-7
    em: bool = False
    compress: bool = True
    n_jobs: int | None = None


def _with_exits(rates: Array) -> Array:
    """Give `rates` (p, p + 1) with a way out of every phase that survives rounding."""
    totals = rates.sum(axis=1)
    has_exit = rates[:, -1] > _LOST_EXIT_SHARE * totals
    reversed_jumps = rates[:, :-1].T > 0
    trapped = ~reachable(has_exit, reversed_jumps)
    rates = rates.copy()
    rates[trapped, -1] = np.maximum(
        _ADDED_EXIT_SHARE * totals[trapped], _MIN_ADDED_EXIT
    )
    return rates


def _in_data_units(rates: Array, log_factor: float) -> Array:
    """Give the centred `rates` (p, p + 1) with their exits, divided by the factor.

    A phase that holds a plateau can slow down without end, whatever the units. It is stopped
    at an exit that floats still hold.
    """
    centred = _with_exits(rates)
    rates = centred / np.exp(log_factor)
    holds_plateau = centred.sum(axis=1) < _MIN_ADDED_EXIT
    stalled = holds_plateau & (rates.sum(axis=1) <= _MIN_TOTAL_RATE)
    if not stalled.all():
        rates[stalled, -1] = _STALLED_EXIT
    return rates


@dataclass
class Problem:
    """A sample, and the model to fit to it.

    Attributes
    ----------
    sample : Sample
        The data in their own units, measured from the left end of the support.
    model : Model
        What is fitted.
    build : Builder
        Makes the fitted law.
    settings : Settings
        The options of the fit.
    rng : Generator
        The source of the starts.
    progress : callable
        Takes a line of text after each stage.
    guide : Sample, optional
        The rows to place starts by, where `sample` also holds weighted copies of them.
    """

    sample: Sample
    model: Model
    build: Builder
    settings: Settings
    rng: Generator
    progress: Callable[[str], None]
    guide: Sample | None = None

    @property
    def n_ranks(self) -> int:
        """The number of quantiles at which panels are cut."""
        return _N_RANKS if self.model.sharp else 0

    @cached_property
    def _standardised(self) -> Sample:
        """The raw sample in the model's units."""
        return self.sample.shared(Sample.standardised, self.model.unit)

    def _compressed(self, width: float, order: int, n_ranks: int) -> Sample:
        """Give the sample in the model's units, as `Sample.compressed` does."""
        return self._standardised.shared(Sample.compressed, width, order, n_ranks)

    @cached_property
    def _fine_sample(self) -> Sample:
        """The sample, compressed for the precision `FINE`."""
        p = self.settings.n_phases
        n_points = _GAUSS_POINTS if p <= _MANY_PHASES else _FEWER_GAUSS_POINTS
        return self._compressed(panel_width(p), n_points, self.n_ranks)

    @cached_property
    def _fine_likelihood(self) -> Likelihood:
        """The objective on that sample."""
        return Likelihood(self._fine_sample.shared(Sample.rounded), self.model, FINE)

    def likelihood(self, precision: Precision) -> Likelihood:
        """Give the objective at `precision`, on a sample that is compressed to match."""
        p = self.settings.n_phases
        n_ranks = self.n_ranks * precision.rank_multiple
        if precision is ROUGH:
            sample = self._fine_sample.rough(p, n_ranks)
        elif not self.settings.compress:
            # The model is then the only approximation, so it goes one level finer.
            level = min(REFINED.index(precision) + 1, len(REFINED) - 1)
            return Likelihood(self._standardised, self.model, REFINED[level])
        elif precision is FINE:
            return self._fine_likelihood
        else:
            width = panel_width(p) / precision.panel_divisor
            sample = self._compressed(width, _GAUSS_POINTS, n_ranks)
        return Likelihood(sample.shared(Sample.rounded), self.model, precision)

    def total(self, mean: Array | float) -> Array:
        """Turn an objective's value into the total log-likelihood in the data's units."""
        log_jacobian = self.sample.densities * math.log(self.model.unit)
        return np.asarray(self.sample.total * mean - log_jacobian)

    def _report(self, stage: str, mean: float) -> None:
        self.progress(f"{stage}, log-likelihood {self.total(mean):.4f}")

    @cached_property
    def search(self) -> Search:
        """The short runs, on the rough objective."""
        settings = self.settings
        rough = self.likelihood(ROUGH)
        if self.guide is not None and self.guide is not self.sample:
            guide = self.guide.shared(Sample.standardised, self.model.unit)
            guide = guide.rough(settings.n_phases, self.n_ranks)
            rough.spread = Spread.of(guide.shared(Sample.rounded))
        return Search(
            likelihood=rough,
            n_phases=settings.n_phases,
            n_starts=settings.n_starts,
            max_iter=settings.max_iter,
            rng=self.rng,
            n_jobs=settings.n_jobs,
            report=self._report,
            n_rows=self.sample.total,
        )

    def to_batch(
        self,
        alpha: Array,
        rates: Array,
        params: Mapping[str, float],
        cured: float | None = None,
    ) -> Batch:
        """Turn a law in the data's units into a batch of one, which keeps its zeros.

        The law has `alpha` (p,), `rates` (p, p + 1), the family's `params`, and perhaps
        a `cured` share.
        """
        all_params = dict(params)
        if cured is not None:
            all_params[CURE] = cured
        coordinates = self.model.coordinates(all_params)
        if params:
            log_factor = self.model.log_rate_factor(self.model.data_params(coordinates))
        else:  # a plain law is taken as the centred one
            log_factor = math.log(self.model.unit)
        batch = Batch.of(alpha[None], rates[None] * np.exp(log_factor))
        return batch._replace(coordinates=coordinates)

    def to_law(self, batch: Batch) -> Distribution:
        """Turn a batch of one into a law in the data's units."""
        params = self.model.data_params(batch.coordinates)
        rates = _in_data_units(batch.rates[0], self.model.log_rate_factor(params))
        if not (np.isfinite(rates).all() and rates.sum(axis=1).min() > _MIN_TOTAL_RATE):
            raise ValueError(
                f"X is in units so extreme (its median is {self.model.unit:.3g}) that "
                f"T overflows with the parameters {params}. Rescale X towards 1."
            )
        T = sub_generator(rates[None])[0]
        return self.build(batch.alpha[0], T, params)

    def log_likelihood(self, law: Distribution) -> float:
        """Give the total log-likelihood of `law` on the raw data."""
        return smooth_log_likelihood(law, self.sample)

    def _score(self, batch: Batch) -> Result:
        """Give a batch of one as a fit, scored on the raw data, without moving it."""
        law = self.to_law(batch)
        exact = self.log_likelihood(law)
        return Result(
            law=law,
            log_likelihood=exact,
            history=np.array([exact]),
            converged=True,
            mismatch=0.0,
            n_parameters=self.settings.structure.count(batch) + len(self.model.free),
        )

    def _find_start(self) -> Batch:
        """Search for the start of the final ascent."""
        self.progress(f"searching from {self.settings.n_starts} starts")
        search = self.search
        structure = self.settings.structure
        if self.settings.em:
            starts = search.draw(structure, search.n_starts)
            return search.best(starts, n_em=_EM_START_STEPS, n_newton=0)
        finalists = search.finalists(structure)
        limit = self.model.plain_limit()
        if self.model.far_from_plain and limit is not None and search.n_phases > 1:
            finalists = Batch.join([finalists, self._best_plain_law(limit)])
        return self.best_of(finalists)

    def _best_plain_law(self, limit: Array) -> Batch:
        """Search among plain laws, and give the best with the family at its `limit`."""
        rough = Likelihood(self.search.likelihood.sample, Model(self.model.unit), ROUGH)
        rough.spread = self.search.likelihood.spread
        search = replace(self.search, likelihood=rough, report=lambda *_: None)
        best = search.finalists(self.settings.structure).take([0])
        return best._replace(coordinates=limit)

    def best_of(self, finalists: Batch) -> Batch:
        """Give the one of a few optima that leads after a short run."""
        if finalists.size == 1:
            return finalists
        # Rivals can be closer than the rough objective is accurate.
        search = replace(self.search, likelihood=self._fine_likelihood.cautious())
        return search.best(finalists, n_em=0, n_newton=_FINALIST_STEPS)

    def prune(self, likelihood: Objective, batch: Batch) -> Batch:
        """Set to zero what no path uses, so that an idle phase cannot set the tail."""
        value, statistics = likelihood(batch, truncation="ignore")
        shares = batch.rates / batch.rates.sum(axis=2, keepdims=True)
        idle = (statistics.jumps(batch) < _IDLE_COUNT) & (shares < _IDLE_SHARE)
        rates = np.where(idle, 0.0, batch.rates)
        alpha = np.where(statistics.starts(batch) < _IDLE_COUNT, 0.0, batch.alpha)
        pruned = batch._replace(alpha=alpha / alpha.sum(), rates=rates)
        if np.array_equal(rates, batch.rates) and np.array_equal(alpha, batch.alpha):
            return pruned
        pruned_value, _ = likelihood(pruned)
        return pruned if pruned_value[0] > value[0] - _MAX_PRUNING_LOSS else batch

    def _solve(self, likelihood: Likelihood, start: Batch) -> Solution:
        """Maximise `likelihood` from `start`, by the solver that the settings name."""
        structure = self.settings.structure
        max_iter = self.settings.max_iter
        tol = self.settings.tol
        if self.settings.em:
            return solve_em(likelihood, start, max_iter, tol, self._report)
        solution = solve_newton(
            likelihood.cautious(), start, structure, max_iter, tol, self._report
        )
        if likelihood.nears_lost_window(solution.batch):
            solution = solve_newton(
                likelihood, start, structure, max_iter, tol, self._report
            )
        pruned = self.prune(likelihood, structure.canonical(solution.batch))
        return solution._replace(batch=pruned)

    def _attempt(self, precision: Precision, start: Batch) -> Attempt[Result]:
        """Ascend on the grid of `precision`, and score the result on the raw data."""
        solution = self._solve(self.likelihood(precision), start)
        reached = solution.history[-1]
        if not math.isfinite(reached):
            raise ValueError(
                "No start gave X a finite likelihood. Check init and fixed against "
                "the scale of X, and X for placeholder values."
            )
        result = self._score(solution.batch)
        exact = result.log_likelihood
        self.progress(f"on the raw data, log-likelihood {exact:.4f}")
        mismatch = float(abs(exact - self.total(reached)) / self.sample.total)
        return Attempt(solution, result, mismatch)

    def climb(self, start: Batch) -> Result:
        """Run the final ascent, on ever finer grids until one agrees with the raw data."""
        if self.settings.em:
            # EM has no later ascent to mend a coarse grid, so it starts on a finer one.
            attempts = refine(self._attempt, REFINED[1:], start, resume=False)
        else:
            attempts = refine(self._attempt, REFINED, start, resume=True)
        solution, result, mismatch = attempts[-1]
        return result._replace(
            history=self.total(np.array(solution.history)),
            converged=solution.converged,
            mismatch=mismatch,
        )

    def _after_em_step(self, start: Batch) -> Batch:
        """Take one EM step if it gains much: it can cross orders of magnitude at once."""
        likelihood = self.likelihood(FINE)
        value, statistics = likelihood(start, truncation="complete")
        stepped = maximization_step(start, statistics)
        stepped_value, _ = likelihood(stepped)
        return stepped if stepped_value[0] > value[0] + _MIN_EM_GAIN else start

    def _climb_from(self, given: Batch) -> Result:
        """Ascend from a `given` start, which is kept if a grid misleads the ascent."""
        start = given if self.settings.em else self._after_em_step(given)
        climbed = self.climb(start)
        unmoved = self._score(given)
        if unmoved.log_likelihood > climbed.log_likelihood:
            return unmoved._replace(
                converged=climbed.converged, mismatch=climbed.mismatch
            )
        return climbed

    def _fit_hyperexponential(self, sample: Sample) -> tuple[PhaseType, float]:
        """Fit a hyperexponential law to another `sample`, with this problem's settings."""
        settings = replace(self.settings, structure=STRUCTURES["hyperexponential"])
        return _fit_phase_type(sample, Model(sample.median), settings, self.rng)

    def _past_common_entry(self, found: Result) -> Result:
        """Give the fit `found`, or a better one by way of the excess over a common entry."""
        if self.sample.origin == 0 or self.settings.n_phases == 1:
            return found
        route = ExcessRoute(
            sample=self.sample,
            model=self.model,
            structure=self.settings.structure,
            rng=self.rng,
            fit_excess=self._fit_hyperexponential,
            score=self._score,
            climb=self._climb_from,
        )
        return route.improve(found)

    def fit(self, start: Batch | None = None) -> Result:
        """Maximise the likelihood, from `start` if one is given, or else by a search."""
        with np.errstate(all="ignore"):
            if start is not None:
                return self._climb_from(start)
            return self._past_common_entry(self.climb(self._find_start()))


def _build_phase_type(alpha: Array, T: Array, params: dict[str, float]) -> PhaseType:
    return PhaseType(alpha, T)


def _fit_phase_type(
    sample: Sample, model: Model, settings: Settings, rng: Generator
) -> tuple[PhaseType, float]:
    """Fit a plain `model` silently, and give its law and total log-likelihood."""
    problem = Problem(
        sample, model, _build_phase_type, settings, rng, progress=lambda _: None
    )
    result = problem.fit()
    return cast(PhaseType, result.law), result.log_likelihood


def plain_fit(
    sample: Sample, n_phases: int, structure: str, seed: int
) -> tuple[PhaseType, float]:
    """Fit a phase-type law by the default search, and give it with its log-likelihood."""
    model = Model(sample.median)
    n_starts = default_starts(n_phases, model)
    settings = Settings(n_phases, STRUCTURES[structure], n_starts)
    return _fit_phase_type(sample, model, settings, np.random.default_rng(seed))
