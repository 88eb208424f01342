"""The effect "intensity": the features multiply T (proportional intensities).

A time-changed law is a plain phase-type law on a *clock*: at the value y, the chain has run
for the time u(y). Multiplying T by ``exp(eta)`` multiplies that time, so the predictor
``eta`` is a shift in log u. Without a time change u(y) is y, and this is the effect "scale"
with the opposite sign, whose classes are then used.

The model is that of Albrecher, Bladt, Bladt and Yslas (2022), "Mortality modeling and
regression with matrix distributions". They fit it by EM; here the ascent is direct.

In shapes, B counts the parameter sets of a batch, and k the clock's free parameters.
"""

from collections.abc import Hashable
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from skphase._data.terms import Ends
from skphase._fitting.batch import Batch
from skphase._fitting.models.base import Model, central_differences
from skphase._fitting.models.cure import CureModel
from skphase._fitting.models.time_change import TimeChangeModel
from skphase._fitting.problem import Problem
from skphase._numerics.areas import log_areas
from skphase._numerics.interpolation import tabulated
from skphase._numerics.kernel import DENSITY, SURVIVAL
from skphase._numerics.quadrature import log_integrals
from skphase._numerics.rings import Ring
from skphase._numerics.splines import control_points, table_weights
from skphase._regression.cases import Cases, Group
from skphase._regression.conditional import (
    MAX_EXPONENT,
    ConditionalLaws,
    bounded_exp,
    rebuilt,
)
from skphase._regression.effects.base import Effect
from skphase._regression.effects.scale import (
    MAX_LOG_TIME,
    ScaleLaws,
    ScaleObjective,
    ScaleProposals,
)
from skphase._regression.objective import Evaluation, RegressionObjective, Setup
from skphase._regression.proposals import Proposals, Starts, append_coefficients
from skphase._regression.shared_law import SharedLaw
from skphase._utils.typing import Array
from skphase.distributions import Distribution, InhomogeneousPhaseType, PhaseType
from skphase.distributions._with_family import log_values_at_log

# An event has this Fisher information about the log of its hazard.
_HAZARD_INFORMATION = 1.0
# From so many distinct rows on, it is cheaper to interpolate in a table of their moments.
_MIN_ROWS_TO_TABULATE = 200
# The integral for a moment starts this far below the chain's typical log time, where the
# integrand is negligible.
_LOG_DEPTH = 60
# Its first range has this width, and so ends a little above that typical log time.
_LOG_WIDTH = 64


def time_change_of(model: Model) -> TimeChangeModel | None:
    """The model of the clock, if the baseline has one."""
    inner = model.inner if isinstance(model, CureModel) else model
    return inner if isinstance(inner, TimeChangeModel) else None


class IntensityObjective(ScaleObjective):
    """Reads each row's log time from a spline of the `clock`, and shifts that."""

    def __init__(self, cases: Cases, setup: Setup, clock: TimeChangeModel) -> None:
        self.clock = clock
        super().__init__(cases, setup)
        # The range of the values says nothing about the range of the clock's times.
        self._max_log_time = MAX_LOG_TIME
        self._span, self._places = self.unshifted_places()
        self._speed_weights = self._weights_of_densities(dict(enumerate(self.groups)))

    def _tabulated_model(self) -> Model:
        """The baseline without its clock."""
        plain = Model(unit=1.0)
        if self.clock is self.setup.model:
            return plain
        return CureModel(plain, censored=1.0)

    def _weights_of_densities(self, groups: dict[int, Group]) -> Array:
        """The weight (1 or B, nodes) of each node's log speed in the log-likelihood.

        Each density has the clock's speed as a factor, whatever the parameters are.
        """
        weights = np.zeros((1, self._span.n_controls))
        for number, group in groups.items():
            if group.kind == DENSITY:
                places = self._places[number][0]
                weights = weights + places.spread(np.atleast_2d(group.weights))
        return table_weights(weights)

    def _clock_at_nodes(self, coordinates: Array) -> tuple[Array, Array]:
        """The log time and the log speed, (2 k + 1, B, nodes), from `coordinates` (B, k).

        The first entry is at the coordinates, and the others serve central differences.
        """
        nodes = self._span.nodes
        size, k = coordinates.shape
        shape = (2 * k + 1, size, len(nodes))
        log_u, log_speed = self.clock.clock(nodes, self.clock.perturbed(coordinates))
        return np.broadcast_to(log_u, shape), np.broadcast_to(log_speed, shape)

    def evaluate(
        self, baseline: Batch, predictors: Array, ring: Ring, all_terms: bool
    ) -> Evaluation:
        """Read the plain law at the shifted clock time of each row."""
        k = len(self.clock.free)
        log_u, log_speed = self._clock_at_nodes(baseline.coordinates[:, :k])
        controls = control_points(log_u[0])
        groups = self.select_groups(all_terms, baseline.label)
        places = [self._places[number] for number in groups]
        log_times = [np.array([end.read(controls) for end in ends]) for ends in places]

        without_clock = baseline._replace(coordinates=baseline.coordinates[:, k:])
        plain, d_log_times = self._read_shifted(
            without_clock, list(groups.values()), log_times, predictors[:, 0], ring
        )
        speed_weights = self._speed_weights
        if self.factors is not None:
            speed_weights = self._weights_of_densities(groups)
        log_jacobian = (log_speed * speed_weights).sum(axis=2)

        # The chain rule, from the rows' log times back to the clock's parameters.
        d_controls = np.zeros(controls.shape)
        for ends, d_ends in zip(places, d_log_times, strict=True):
            for end, d_end in zip(ends, d_ends, strict=True):
                d_controls += end.spread(d_end)
        d_clock = (central_differences(log_u) * table_weights(d_controls)).sum(axis=2)
        d_clock += central_differences(log_jacobian)
        d_coordinates = np.hstack([d_clock.T, plain.statistics.d_coordinates])
        return plain._replace(
            value=plain.value + log_jacobian[0],
            statistics=plain.statistics._replace(d_coordinates=d_coordinates),
        )


class IntensityProposals(ScaleProposals):
    """Starts as for a scale, whose coefficients are converted to the clock.

    A shift in log y is nearly one in log u, multiplied by the slope of log u on log y.
    """

    objective: IntensityObjective

    def with_coefficients(self, baselines: Batch) -> Batch:
        """Give each baseline the pilot's coefficients, on its own clock."""
        coefficients = self._clock_slopes(baselines) * self.pilot
        return append_coefficients(baselines, coefficients)

    def next_round(self, best: Batch) -> Starts:
        """Starts from the residuals that the `best` fit would leave as a scale."""
        self.pilot = self.objective.slopes(best)[0, 0] / self._clock_slopes(best)[0]
        shifts = self.objective.cases.design.shifts(self.pilot[None])[0]
        return self._starts_at_shifts(shifts)

    def _clock_slopes(self, batch: Batch) -> Array:
        """The least-squares slopes (B, 1) of log u on log y; 1 where that fails."""
        clock = self.objective.clock
        log_y, weights, _ = self.objective.spread
        params = clock.params(batch.coordinates[:, : len(clock.free)])
        log_u, _ = clock.clock(log_y, params)
        centred = log_y - weights @ log_y
        slopes = log_u @ (weights * centred) / (weights @ centred**2)
        slopes = np.where(slopes > 0, slopes, 1.0)
        return np.broadcast_to(slopes, batch.size)[:, None]


class IntensityLaws(ConditionalLaws):
    """A time-changed baseline, with T multiplied by ``exp(predictor)``."""

    def _log_times(self, y: Array, predictors: Array) -> Array:
        """The log of the chain's time at each value; 0 and inf stay where they are."""
        law = self.continuous
        log_y = np.log(y)
        inside = np.isfinite(log_y)
        on_clock = law._family.log_time(log_y[inside], **law.params)
        log_times = log_y.copy()
        log_times[inside] = on_clock + predictors[0, inside]
        return log_times

    def _times(self, y: Array, predictors: Array) -> Array:
        """The chain's times, of which only those at 0 and inf may be 0 and inf."""
        log_times = self._log_times(y, predictors)
        return np.where(np.isinf(log_times), np.exp(log_times), bounded_exp(log_times))

    def log_terms(self, ends: Ends, predictors: Array) -> Array:
        """The plain law's terms at the rows' times, and for a density the Jacobian."""
        law = self.continuous
        lower = self._times(ends.lower, predictors)
        upper = self._times(ends.upper, predictors)
        times = Ends(lower, upper)
        logs = self.baseline._with_continuous_part(law._base)._log_terms(times)

        exact = ends.density
        log_speeds = law._family.log_intensity(np.log(ends.lower[exact]), **law.params)
        logs[exact] += log_speeds + predictors[0, exact]
        # Two ends beyond the floats have become one, and hold no probability.
        return np.where(times.density & ~exact, -np.inf, logs)

    def residuals(self, y: Array, predictors: Array) -> Array:
        """The values at which the baseline's clock shows the rows' times."""
        return self.continuous._inverse_time(np.exp(self._log_times(y, predictors)))

    def row_information(self) -> float:
        """That about a log hazard."""
        return _HAZARD_INFORMATION

    def _continuous_law(self, predictors: Array) -> Distribution:
        law = self.continuous
        return rebuilt(law, T=law.T * bounded_exp(predictors[0]))

    @cached_property
    def _chain(self) -> SharedLaw:
        """The plain law on the chain's own clock."""
        return SharedLaw(self.continuous._base)

    def continuous_logs(self, y: Array, kind: int, predictors: Array) -> Array:
        """The plain law's at the rows' times, and for a density the Jacobian."""
        law = self.continuous
        inside = (y > 0) & (y < np.inf)
        logs = np.empty(len(y))
        logs[~inside] = law._log_function(y[~inside], kind)
        # A density that is finite and positive at 0 depends on the row, and is flat there.
        inside |= (y == 0) & np.isfinite(logs) & (kind == DENSITY)

        log_y = np.where(y[inside] > 0, np.log(y[inside]), -MAX_EXPONENT)
        shifts = predictors[0, inside]
        log_times = law._family.log_time(log_y, **law.params) + shifts
        plain = log_values_at_log(law._base, log_times, kind)
        if kind == DENSITY:
            log_speeds = law._family.log_intensity(log_y, **law.params) + shifts
            plain = np.where(plain == -np.inf, plain, plain + log_speeds)
        logs[inside] = plain
        return logs

    def continuous_quantiles(self, q: Array, kind: int, predictors: Array) -> Array:
        """The values at which each row's clock shows the plain law's quantiles."""
        log_times = np.log(self._chain.quantiles(q, kind))
        return np.exp(self.continuous._log_inverse(log_times - predictors[0]))

    def _log_areas(self, start: Array, width: Array, shifts: Array) -> Array:
        """By a quadrature for each row, which reads the plain law from one table."""
        law = self.continuous
        table = self._chain.tables[SURVIVAL]

        def log_sf(log_y: Array, rows: Array) -> Array:
            return table(law._family.log_time(log_y, **law.params) + shifts[rows])

        log_medians = law._log_inverse(self._chain.log_median - shifts)
        log_medians = np.clip(log_medians, -MAX_EXPONENT, MAX_EXPONENT)
        return log_areas(log_sf, start, width, log_medians)

    def continuous_areas(self, start: Array, width: Array, predictors: Array) -> Array:
        """By quadrature."""
        return np.exp(self._log_areas(start, width, predictors[0]))

    def continuous_log_stop_losses(self, y: Array, predictors: Array) -> Array:
        """By quadrature."""
        return self._log_areas(y, np.full(len(y), np.inf), predictors[0])

    def _log_moments(self, order: float, shifts: Array) -> Array:
        """The log moment at each predictor of `shifts`, by quadrature over the log time."""
        law = self.continuous

        def log_integrand(log_time: Array, rows: Array) -> Array:
            log_value = law._log_inverse(log_time - shifts[rows, None])
            log_density = law._base._log_function(np.exp(log_time), DENSITY)
            return order * log_value + log_time + log_density

        low = np.full(len(shifts), law._base._log_scale - _LOG_DEPTH)
        return log_integrals(log_integrand, low, low + _LOG_WIDTH, MAX_EXPONENT)

    def continuous_log_moments(self, order: float, predictors: Array) -> Array:
        """From a table over the predictor, if there are many rows."""
        shifts, shift_of_row = np.unique(predictors[0], return_inverse=True)
        exists = self.continuous_tail_indices(shifts[None]) > order
        exact = partial(self._log_moments, order)
        logs = np.full(len(shifts), np.inf)
        if exists.sum() >= _MIN_ROWS_TO_TABULATE:
            logs[exists] = tabulated(exact, shifts[exists])
        else:
            logs[exists] = exact(shifts[exists])
        return logs[shift_of_row]

    def continuous_tail_indices(self, predictors: Array) -> Array:
        """The family's, at each row's rate of decay."""
        law = self.continuous
        decay_rates = law._base._decay_rate * bounded_exp(predictors[0])
        indices = law._family.tail_index(decay_rates, **law.params)
        return np.full(len(decay_rates), indices, dtype=float)

    def continuous_draws(self, predictors: Array, rng: Generator) -> Array:
        """The values at which each row's clock shows a draw from the plain law."""
        times = self.continuous._base._draw(predictors.shape[1], rng)
        return self.continuous._inverse_time(times * bounded_exp(-predictors[0]))


class IntensityEffect(Effect):
    """T is multiplied by ``exp(z @ coef_)``."""

    acts_on_clock = True

    # With one phase a coefficient is the log of a hazard ratio, whatever the clock. That
    # meaning is given up only on strong evidence, a likelihood ratio of 150.
    cost_of_several_phases = 5.0

    def objective(self, cases: Cases, setup: Setup) -> RegressionObjective:
        """An `IntensityObjective`, if there is a clock."""
        clock = time_change_of(setup.model)
        if clock is None:
            return ScaleObjective(cases, setup)
        return IntensityObjective(cases, setup, clock)

    def proposals(
        self, problem: Problem, objective: RegressionObjective, pilot: Array
    ) -> Proposals:
        """`IntensityProposals`, if there is a clock."""
        if time_change_of(problem.model) is None:
            return ScaleProposals(problem, objective, pilot)
        return IntensityProposals(problem, objective, pilot)

    def laws(self, baseline: Distribution) -> ConditionalLaws:
        """`IntensityLaws`, if there is a clock."""
        if isinstance(baseline._continuous_part, InhomogeneousPhaseType):
            return IntensityLaws(baseline)
        return ScaleLaws(baseline)

    def initial_information(self, model: Model, of_log_scale: float) -> float:
        """On a clock, the spread of the values says nothing about the information."""
        if time_change_of(model) is None:
            return of_log_scale
        return _HAZARD_INFORMATION

    def group_of_baseline(self, problem: Problem) -> Hashable:
        """The clock decides what the features do, and so does a second phase."""
        return repr(problem.model.family), problem.settings.n_phases > 1

    def allows_split_lives(self, one_phase_law: Distribution) -> bool:
        """One phase gives proportional hazards, unless a random scaling is remembered."""
        return isinstance(one_phase_law, PhaseType | InhomogeneousPhaseType)
