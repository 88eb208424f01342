"""The effect "scale": the features multiply the value (accelerated failure time).

A row with the predictor ``eta`` has the law of ``Y / exp(eta)``, where Y follows the
baseline. So the predictor is a shift in the log of the chain's time, and grows with the
chain's speed. Users expect a positive coefficient to mean a larger value, so ``coef_``
has the opposite sign.

In shapes, B counts the parameter sets of a batch and n the rows.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from skphase._data.terms import Ends
from skphase._fitting.batch import Batch
from skphase._fitting.models.base import Model
from skphase._fitting.problem import Problem
from skphase._numerics.kernel import DENSITY
from skphase._numerics.rings import Ring
from skphase._numerics.splines import SeparatePlaces
from skphase._regression.cases import NORMAL_IQR, Cases, Group
from skphase._regression.conditional import ConditionalLaws, bounded_exp, rebuilt
from skphase._regression.effects.base import Effect
from skphase._regression.lattice import Span, Tabulator, combine, readings
from skphase._regression.objective import (
    LOG_NEAR_UNDERFLOW,
    Evaluation,
    RegressionObjective,
    Setup,
)
from skphase._regression.proposals import Proposals, Starts, append_coefficients
from skphase._regression.shared_law import SharedLaw
from skphase._utils.typing import Array
from skphase.distributions import Distribution, InhomogeneousPhaseType, PhaseType

#: The largest size of a log time in a table, which keeps the time itself a float.
MAX_LOG_TIME = 600.0
# A step that moves a row by more nodes than this is refused, to keep the tables small.
_MAX_SHIFT_IN_NODES = 3000
# So many of the best laws of the residuals go straight to a round's final comparison.
_N_FITTED_STARTS = 2
# The coefficients of a random start are moved by noise of so many standard errors.
_NOISE_IN_ERRORS = 1.5


class ScaleObjective(RegressionObjective):
    """Tabulates the baseline once, and reads each row from it at its shifted log value."""

    def __init__(self, cases: Cases, setup: Setup) -> None:
        super().__init__(cases, setup)
        self._tabulate = Tabulator(self._tabulated_model(), self.kinds, setup.precision)
        low, high = self.log_range
        reach = 2 * (high - low) + _MAX_SHIFT_IN_NODES * setup.spacing
        self._max_log_time = min(reach, MAX_LOG_TIME)

    def _tabulated_model(self) -> Model:
        """The model whose log time the predictor shifts."""
        return self.setup.model

    def evaluate(
        self, baseline: Batch, predictors: Array, ring: Ring, all_terms: bool
    ) -> Evaluation:
        """Read the baseline at the shifted ends of each row."""
        groups = list(self.select_groups(all_terms, baseline.label).values())
        log_ends = [group.log_ends[:, None] for group in groups]
        shifts = predictors[:, 0]
        evaluation, _ = self._read_shifted(baseline, groups, log_ends, shifts, ring)
        return evaluation

    def _span_around(self, log_times: list[Array]) -> tuple[Span, Array]:
        """A span over `log_times`, and the members (B,) that lie too far out for one.

        The log times of those members are set to 0 in place, so that they can be read.
        """
        low = np.min([times.min(axis=(0, 2)) for times in log_times], axis=0)
        high = np.max([times.max(axis=(0, 2)) for times in log_times], axis=0)
        out_of_range = ~(np.maximum(-low, high) < self._max_log_time)  # NaN is too
        if out_of_range.any():
            low[out_of_range] = 0.0
            high[out_of_range] = 0.0
            for times in log_times:
                times[:, out_of_range] = 0.0
        return Span.around(low.min(), high.max(), self.setup.spacing), out_of_range

    def _read_shifted(
        self,
        baseline: Batch,
        groups: list[Group],
        log_times: list[Array],
        shifts: Array,
        ring: Ring,
    ) -> tuple[Evaluation, list[Array]]:
        """The log-likelihood at `log_times` plus `shifts` (B, n).

        Each group has one array of `log_times`, of shape (ends, 1 or B, rows). The second
        result holds the derivatives in those log times, each of shape (ends, B, rows).
        """
        shifted = [
            times + shifts[:, group.rows]
            for group, times in zip(groups, log_times, strict=True)
        ]
        span, out_of_range = self._span_around(shifted)
        table = self._tabulate(baseline, span, ring)

        value = np.where(out_of_range, -np.inf, 0.0)
        lowest_term = np.zeros(len(shifts))
        d_controls = np.zeros(table.controls.shape)
        d_shifts = np.zeros(shifts.shape)
        d_log_times = []
        for group, times in zip(groups, shifted, strict=True):
            needed = readings(group.kind, table.n_functions)
            places = [
                SeparatePlaces(span.places(end), span.n_controls) for end in times
            ]
            logs = []
            slopes = []
            for function, end in needed:
                log, slope = places[end].read_with_slopes(table.controls[:, function])
                logs.append(log)
                slopes.append(slope)
            terms, pullback = combine(logs, group.is_window)
            value += group.total(terms)
            lowest_term = np.minimum(lowest_term, terms.min(axis=1))

            d_times = np.zeros_like(times)
            d_logs = pullback(group.weights)
            for i, (function, end) in enumerate(needed):
                d_controls[:, function] += places[end].spread(d_logs[i])
                d_times[end] += d_logs[i] * slopes[i]
            d_times /= span.spacing  # a spline's slopes are per node
            d_log_times.append(d_times)
            d_shifts[:, group.rows] += d_times.sum(axis=0)

            if group.kind == DENSITY:  # the Jacobian of the shift
                value += group.total(shifts[:, group.rows])
                d_shifts[:, group.rows] += group.weights

        near_underflow = lowest_term < LOG_NEAR_UNDERFLOW
        underflowed = table.underflowed & near_underflow & ~out_of_range
        statistics = table.pullback(d_controls)
        evaluation = Evaluation(value, statistics, d_shifts[:, None], underflowed)
        return evaluation, d_log_times


class ScaleProposals(Proposals):
    """Starts from the laws that fit the residuals.

    Given the coefficients, the residuals are an ordinary sample, which compresses and on
    which the search without features can run.
    """

    def with_coefficients(self, baselines: Batch) -> Batch:
        """Give every baseline the pilot's coefficients."""
        return append_coefficients(baselines, self.pilot)

    def first_round(self) -> Starts:
        """Starts from the residuals of least squares."""
        return self._starts_for(self.problem)

    def next_round(self, best: Batch) -> Starts:
        """Starts from the residuals of the `best` fit so far."""
        self.pilot = self.objective.slopes(best)[0, 0]
        return self._starts_at_shifts(self.objective.predictors(best)[0, 0])

    def _starts_at_shifts(self, shifts: Array) -> Starts:
        """Starts from the residuals that `shifts` (n,) in the log values leave."""
        residuals = self.objective.cases.sample(shifts)
        return self._starts_for(replace(self.problem, sample=residuals, guide=None))

    def _starts_for(self, problem: Problem) -> Starts:
        """The best laws for the sample of `problem`, and random ones."""
        settings = problem.settings
        finalists = problem.search.finalists(settings.structure)
        fitted = finalists.take(slice(_N_FITTED_STARTS))
        if settings.n_phases == 1 and not problem.model.free:
            # An exponential regression has only one optimum.
            return Starts(random=None, fitted=self.with_coefficients(fitted))
        drawn = self.draw_baselines(problem, settings.n_starts // 2 + 1)
        random = self._with_noise(self.with_coefficients(Batch.join([drawn, fitted])))
        return Starts(random=random, fitted=self.with_coefficients(fitted))

    def _with_noise(self, batch: Batch) -> Batch:
        """`batch`, with normal noise added to its slopes."""
        objective = self.objective
        standard_error = (len(objective.cases) * objective.setup.information) ** -0.5
        noise = self.rng.normal(size=(batch.size, objective.n_slopes))
        coordinates = batch.coordinates.copy()
        first_slope = coordinates.shape[1] - objective.n_slopes
        coordinates[:, first_slope:] += _NOISE_IN_ERRORS * standard_error * noise
        return batch._replace(coordinates=coordinates)


class ScaleLaws(ConditionalLaws):
    """The baseline, divided by ``exp(predictor)``."""

    def log_terms(self, ends: Ends, predictors: Array) -> Array:
        """The baseline's terms at the residuals, and for a density the Jacobian."""
        lower = self.residuals(ends.lower, predictors)
        upper = self.residuals(ends.upper, predictors)
        log_jacobian = np.where(ends.density, predictors[0], 0.0)
        return self.baseline._log_terms(Ends(lower, upper)) + log_jacobian

    def residuals(self, y: Array, predictors: Array) -> Array:
        """Each value, multiplied by ``exp(predictor)``."""
        return y * bounded_exp(predictors[0])

    def row_information(self) -> float:
        """That of a normal law with the same quartiles in logs: more, the narrower it is."""
        return (NORMAL_IQR / self.log_interquartile_range()) ** 2

    def _continuous_law(self, predictors: Array) -> Distribution:
        law = self.continuous
        speed = float(bounded_exp(predictors[0]))
        if isinstance(law, InhomogeneousPhaseType):
            # Division scales loc too, which must stay the same for all rows.
            return rebuilt(law, loc=law.loc * speed) / speed
        return rebuilt(law, T=law.T * speed)

    @cached_property
    def _shared(self) -> SharedLaw:
        return SharedLaw(self.continuous)

    def continuous_logs(self, y: Array, kind: int, predictors: Array) -> Array:
        """The baseline's at the residuals, and for a density the Jacobian."""
        logs = self.continuous._log_function(self.residuals(y, predictors), kind)
        return logs + predictors[0] if kind == DENSITY else logs

    def continuous_quantiles(self, q: Array, kind: int, predictors: Array) -> Array:
        """The baseline's, in each row's units."""
        return self._shared.quantiles(q, kind) * bounded_exp(-predictors[0])

    def continuous_areas(self, start: Array, width: Array, predictors: Array) -> Array:
        """The baseline's over the scaled layer, in each row's units."""
        speeds = bounded_exp(predictors[0])
        largest = np.finfo(float).max
        scaled_start = np.minimum(start * speeds, largest)
        scaled_width = np.minimum(width * speeds, largest)
        return self._shared.areas(scaled_start, scaled_width) / speeds

    def continuous_log_stop_losses(self, y: Array, predictors: Array) -> Array:
        """The baseline's at the residuals, in each row's units."""
        return (
            self._shared.log_stop_losses(self.residuals(y, predictors)) - predictors[0]
        )

    def continuous_log_moments(self, order: float, predictors: Array) -> Array:
        """The baseline's, in each row's units."""
        return self._shared.log_moment(order) - order * predictors[0]

    def continuous_tail_indices(self, predictors: Array) -> Array:
        """The baseline's, which no scale changes."""
        return np.full(predictors.shape[1], self.continuous.tail_index)

    def continuous_draws(self, predictors: Array, rng: Generator) -> Array:
        """The baseline's, in each row's units."""
        draws = self.continuous._draw(predictors.shape[1], rng)
        return draws * bounded_exp(-predictors[0])


class ScaleEffect(Effect):
    """The value is ``exp(z @ coef_)`` times a draw from the baseline."""

    sign = -1.0

    def objective(self, cases: Cases, setup: Setup) -> RegressionObjective:
        """A `ScaleObjective`."""
        return ScaleObjective(cases, setup)

    def proposals(
        self, problem: Problem, objective: RegressionObjective, pilot: Array
    ) -> Proposals:
        """`ScaleProposals`."""
        return ScaleProposals(problem, objective, pilot)

    def laws(self, baseline: Distribution) -> ConditionalLaws:
        """`ScaleLaws`."""
        return ScaleLaws(baseline)

    def group_of_baseline(self, problem: Problem) -> Hashable:
        """The same for all, since the residuals of a scale are the same under any."""
        return None

    def allows_split_lives(self, one_phase_law: Distribution) -> bool:
        """Only the exponential law has a hazard that ignores the time used up so far."""
        return isinstance(one_phase_law, PhaseType)
