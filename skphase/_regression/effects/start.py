"""The effect "start": the features choose the starting phase (a mixture of experts).

There is one predictor, a logit, for each of the p phases, and a row's alpha is their
softmax. An *expert* is the law of the chain when it starts in one given phase, so a row's
law is a mixture of the p experts. Adding one number to all logits changes nothing.

The model is that of Bladt and Yslas (2022), "Phase-type mixture-of-experts regression for
loss severities". They fit it by EM; here the ascent is direct.

In shapes, B counts the parameter sets of a batch, n the rows and r the design's coordinates.
"""

from __future__ import annotations

import math
from copy import copy
from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.linalg import null_space
from scipy.special import log_softmax, softmax

from skphase._data.terms import Ends
from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.models.base import Model
from skphase._fitting.optimize.structures import Structure
from skphase._fitting.problem import Problem
from skphase._numerics.chains import green_matrix
from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._numerics.rings import Ring, log_one_minus, log_sum
from skphase._regression.cases import Cases
from skphase._regression.conditional import ConditionalLaws, rebuilt
from skphase._regression.effects.base import Effect
from skphase._regression.lattice import Table, Tabulator, combine, readings
from skphase._regression.mixtures import mixture_areas, mixture_quantiles
from skphase._regression.objective import (
    LOG_NEAR_UNDERFLOW,
    Evaluation,
    RegressionObjective,
    Setup,
)
from skphase._regression.proposals import Proposals, Starts, append_coefficients
from skphase._regression.shared_law import SharedLaw
from skphase._utils.typing import Array
from skphase.distributions import Distribution
from skphase.distributions._log_functions import COMPLEMENT

# The starting phase is hidden, so a row typically has little information about a logit.
_TYPICAL_INFORMATION = 0.1
# The most that a row can have, which it would if its starting phase were seen.
_MAX_INFORMATION = 0.25
# A log survival is kept below this, so that the residual of a positive value is positive.
_MAX_LOG_SURVIVAL = -1e-300
# Above this, the log of a probability is more accurate through its complement.
_LOG_NEAR_ONE = -1e-3

# The next four shape the random starts, and were chosen by experiment.
# This is added to each starting probability, so that no phase begins shut out.
_ADDED_PROBABILITY = 0.05
# The most that a logit changes with one standard deviation of the features.
_MAX_SHARPNESS = 3.0
# Up to this share of a phase's total rate is added to each of its rates, to revive zeros.
_ADDED_RATE_SHARE = 0.05
# The standard deviation of the move in one phase's log rate.
_LOG_RATE_NOISE = 1.5


def _may_start(batch: Batch) -> Array:
    """The phases (B, p) in which the structure lets the chain start."""
    return batch.allowed[:, -1, :-1]


def _softmax_in_place(logits: Array) -> tuple[Array, Array]:
    """The log of the sum of exponentials over axis 1, and the softmax.

    To save a large temporary, the softmax is written over `logits`.
    """
    largest = logits.max(axis=1, keepdims=True)
    logits -= largest
    shares = np.exp(logits, out=logits)
    total = shares.sum(axis=1, keepdims=True)
    shares *= 1 / total
    return (largest + np.log(total))[:, 0], shares


class StartObjective(RegressionObjective):
    """Tabulates each expert, and mixes their terms row by row.

    The intercepts stand in for the batch's alpha, which has no gradient and stays put.
    """

    def __init__(self, cases: Cases, setup: Setup) -> None:
        p = setup.n_phases
        super().__init__(cases, setup, n_predictors=p, n_intercepts=p)
        self._tabulate = Tabulator(setup.model, self.kinds, setup.precision)
        self._span, self._places = self.unshifted_places()

    def _tabulate_experts(self, baseline: Batch, ring: Ring) -> Table:
        """A table of B * p members: the p experts of each baseline in turn."""
        size, p = baseline.alpha.shape
        copies = baseline.take(np.repeat(np.arange(size), p))
        experts = copies._replace(alpha=np.tile(np.eye(p), (size, 1)))
        return self._tabulate(experts, self._span, ring)

    def _sum_over_experts(self, values: Array) -> Array:
        """Reduce `values` (B * p, ...) to (B, ...)."""
        p = self.n_predictors
        return values.reshape(len(values) // p, p, *values.shape[1:]).sum(axis=1)

    def evaluate(
        self, baseline: Batch, predictors: Array, ring: Ring, all_terms: bool
    ) -> Evaluation:
        """Each term is a mixture of the same term from each starting phase.

        Its derivative in a logit is the phase's posterior probability less its prior one.
        """
        size, p, n = predictors.shape
        table = self._tabulate_experts(baseline, ring)
        logits = predictors
        may_start = _may_start(baseline)
        if not may_start.all():
            logits = np.where(may_start[:, :, None], logits, -np.inf)
        log_normalisers, priors = _softmax_in_place(logits.copy())

        value = np.zeros(size)
        lowest_term = np.zeros(size)
        net_weights = np.zeros((size, n))  # of a row's set, less that of its window
        d_controls = np.zeros(table.controls.shape)
        d_logits = np.zeros(logits.shape)
        for number, group in self.select_groups(all_terms, baseline.label).items():
            places = self._places[number]
            needed = readings(group.kind, table.n_functions)
            logs = [
                places[end].read(table.controls[:, function])
                for function, end in needed
            ]
            expert_terms, pullback = combine(logs, group.is_window)
            log_joint = expert_terms.reshape(size, p, -1) + logits[:, :, group.rows]
            terms, posteriors = _softmax_in_place(log_joint)
            terms -= log_normalisers[:, group.rows]
            value += group.total(terms)
            lowest_term = np.minimum(lowest_term, terms.min(axis=1))

            posteriors *= group.weights[..., None, :]
            d_logits[:, :, group.rows] += posteriors
            net_weights[:, group.rows] += group.weights
            d_logs = pullback(posteriors.reshape(size * p, -1))
            for (function, end), d_log in zip(needed, d_logs, strict=True):
                d_controls[:, function] += places[end].spread(d_log)
        priors *= net_weights[:, None]
        d_logits -= priors

        _, d_generator, d_coordinates = table.pullback(d_controls).gradients
        statistics = Statistics(
            d_alpha=np.ones((size, p)),  # constant, so no direction on the simplex
            d_generator=self._sum_over_experts(d_generator),
            d_coordinates=self._sum_over_experts(d_coordinates),
        )
        any_underflowed = table.underflowed.reshape(size, p).any(axis=1)
        underflowed = any_underflowed & (lowest_term < LOG_NEAR_UNDERFLOW)
        return Evaluation(value, statistics, d_logits, underflowed)


class _RelativeSteps(Model):
    """The bounds of `model`, with steps of the coefficients in proportion to their size.

    The best choice of the starting phase is often nearly certain for every row, so that the
    logits are in the hundreds. Steps of a fixed size would take long to get there.
    """

    def __init__(self, model: Model, n_family: int) -> None:
        self.inner = model
        self.bounds = model.bounds
        self._coefficients = slice(n_family, None)

    def information(self, coordinates: Array, log_x: Array, weights: Array) -> Array:
        information = self.inner.information(coordinates, log_x, weights)
        sizes = np.abs(coordinates[:, self._coefficients]).max(axis=1, keepdims=True)
        information[:, self._coefficients] /= np.maximum(sizes, 1.0) ** 2
        return information


class StartProposals(Proposals):
    """Random starts alone, since no residuals can be formed before the experts are known."""

    patience = 2
    screening_steps = (20, 20)
    n_outsiders = 2

    def for_search(self, objective: RegressionObjective) -> RegressionObjective:
        """A copy whose steps grow with the coefficients."""
        twin = copy(objective)
        twin.model = _RelativeSteps(objective.model, objective.n_family)
        return twin

    def with_coefficients(self, baselines: Batch) -> Batch:
        """Send the rows with smaller values to the phases that end sooner, with noise."""
        size, p = baselines.alpha.shape
        rank = len(self.pilot)
        intercepts = np.log(baselines.alpha + _ADDED_PROBABILITY)

        mean_times = green_matrix(baselines.rates).sum(axis=2)
        speed_ranks = -np.log(mean_times).argsort(axis=1).argsort(axis=1)
        speeds = (speed_ranks - speed_ranks.mean()) / speed_ranks.std()
        direction = self.pilot / (np.linalg.norm(self.pilot) or 1.0)

        # Squaring makes soft choices of the phase more frequent than sharp ones.
        sharpness = _MAX_SHARPNESS * self.rng.random((size, 1, 1)) ** 2
        noise_size = _MAX_SHARPNESS * self.rng.random((size, 1, 1)) ** 2
        noise = self.rng.normal(size=(size, p, rank)) / max(rank, 1) ** 0.5
        slopes = sharpness * speeds[:, :, None] * direction + noise_size * noise / 2

        # What all phases share has no effect. It starts at 0, and then stays there.
        may_start = _may_start(baselines)[:, :, None]
        shared = slopes.mean(axis=1, keepdims=True, where=may_start)
        slopes = np.where(may_start, slopes - shared, 0.0)
        coefficients = np.hstack([intercepts, slopes.reshape(size, -1)])
        return append_coefficients(baselines, coefficients)

    def first_round(self) -> Starts:
        """Fresh starts."""
        size = self.problem.settings.n_starts // 2 + 1
        return Starts(random=self._fresh_starts(size), fitted=None)

    def next_round(self, best: Batch) -> Starts:
        """As many variations on the `best` fit so far as fresh starts."""
        size = self.problem.settings.n_starts // 4 + 1
        copies = best.take(np.zeros(size, int))
        rates = self._perturbed_rates(copies)
        coordinates = self._softened_coordinates(copies)
        variations = copies._replace(rates=rates, coordinates=coordinates)
        random = Batch.join([variations, self._fresh_starts(size)])
        return Starts(random=random, fitted=None)

    def _fresh_starts(self, size: int) -> Batch:
        return self.with_coefficients(self.draw_baselines(self.problem, size))

    def _perturbed_rates(self, batch: Batch) -> Array:
        """The rates with their zeros revived, and with one phase made faster or slower."""
        size, p = batch.alpha.shape
        totals = batch.rates.sum(axis=2, keepdims=True)
        added = _ADDED_RATE_SHARE * totals * self.rng.random(batch.rates.shape)
        rates = batch.rates + np.where(batch.allowed[:, :-1], added, 0.0)

        # Phases with the same leader share one rate, and so must move together.
        chosen = self.rng.integers(p, size=size)
        moved = batch.leader == batch.leader[np.arange(size), chosen, None]
        log_factors = _LOG_RATE_NOISE * self.rng.normal(size=(size, 1))
        rates *= np.exp(np.where(moved, log_factors, 0.0))[:, :, None]
        return rates

    def _softened_coordinates(self, batch: Batch) -> Array:
        """The coordinates, with the coefficients shrunk to a random limit on their size."""
        coordinates = batch.coordinates.copy()
        first = self.objective.n_family
        sharpness = np.abs(coordinates[:, first:]).max(axis=1, keepdims=True)
        limit = 2 * _MAX_SHARPNESS * self.rng.random((batch.size, 1))
        coordinates[:, first:] *= np.minimum(1.0, limit / sharpness)
        return coordinates


def _log_mixed(logs: ArrayLike, predictors: Array) -> Array:
    """The log (n,) of each row's mixture of the experts' values, from their `logs`."""
    shares = softmax(predictors, axis=0)
    # An expert with no share adds nothing, even if its value is infinite.
    terms = np.where(shares > 0, np.log(shares) + logs, -np.inf)
    largest = terms.max(axis=0)
    return np.where(np.isfinite(largest), log_sum(terms, axis=0), largest)


class StartLaws(ConditionalLaws):
    """A mixture of the experts, by the softmax of the predictors (p, n)."""

    @cached_property
    def _experts(self) -> list[Distribution]:
        """The continuous part of the baseline, from each starting phase."""
        law = self.continuous
        return [rebuilt(law, alpha=alpha) for alpha in np.eye(law.n_phases)]

    def _log_mixture(self, y: Array, kind: int, log_shares: Array) -> Array:
        """The log density, survival or cdf of each row's continuous part, at its `y`."""
        logs = [expert._log_function(y, kind) for expert in self._experts]
        return log_sum(log_shares + logs, axis=0)

    def log_terms(self, ends: Ends, predictors: Array) -> Array:
        """The mixture of the experts' terms."""
        logs = [
            self.baseline._with_continuous_part(expert)._log_terms(ends)
            for expert in self._experts
        ]
        return log_sum(log_softmax(predictors, axis=0) + logs, axis=0)

    def survival(self, y: Array, predictors: Array) -> Array:
        """Each expert's curve is evaluated once, since all rows share the values `y`."""
        curves = np.exp([expert._log_function(y, SURVIVAL) for expert in self._experts])
        mixed = np.minimum(softmax(predictors, axis=0).T @ curves, 1.0)
        return self.mass_at_infinity + (1 - self.mass_at_infinity) * mixed

    def residuals(self, y: Array, predictors: Array) -> Array:
        """The baseline's quantiles, at ranks taken from the more accurate side."""
        inside = (y > 0) & (y < np.inf)
        log_shares = log_softmax(predictors[:, inside], axis=0)
        log_below = self._log_mixture(y[inside], CDF, log_shares)
        log_above = self._log_mixture(y[inside], SURVIVAL, log_shares)
        log_sf = np.where(log_below < log_above, log_one_minus(log_below), log_above)
        log_sf = np.minimum(log_sf, _MAX_LOG_SURVIVAL)
        residuals = np.array(y)
        residuals[inside] = self.continuous._inverse_log_sf(log_sf)
        return residuals

    def row_information(self) -> float:
        """The most that a row can have about a logit."""
        return _MAX_INFORMATION

    def n_free_predictors(self, predictors: Array) -> int:
        """One fewer than the phases that may start, whose logits are the finite ones."""
        n_starting = int(np.isfinite(predictors[:, 0]).sum())
        return max(n_starting - 1, 1)

    def _continuous_law(self, predictors: Array) -> Distribution:
        return rebuilt(self.continuous, alpha=softmax(predictors))

    @cached_property
    def _shared(self) -> list[SharedLaw]:
        return [SharedLaw(expert) for expert in self._experts]

    def continuous_logs(self, y: Array, kind: int, predictors: Array) -> Array:
        """The mixture of the experts', and near one the complement of the other tail."""
        values = y[:1] if (y == y[0]).all() else y
        logs = [expert._log_function(values, kind) for expert in self._experts]
        mixed = _log_mixed(logs, predictors)
        near_one = mixed > _LOG_NEAR_ONE
        if kind != DENSITY and near_one.any():
            complement = _log_mixed(log_one_minus(np.array(logs)), predictors)
            mixed[near_one] = log_one_minus(complement[near_one])
        return mixed

    def continuous_quantiles(self, q: Array, kind: int, predictors: Array) -> Array:
        """Each is solved in the smaller of the two tails, which is the more accurate."""
        shares = softmax(predictors, axis=0)
        small = q <= 0.5
        y = np.empty(len(q))
        for rows, levels, tail in ((small, q, kind), (~small, 1 - q, COMPLEMENT[kind])):
            if rows.any():
                own = shares.compress(rows, axis=1)
                y[rows] = mixture_quantiles(self._shared, own, levels[rows], tail)
        return y

    def continuous_areas(self, start: Array, width: Array, predictors: Array) -> Array:
        """The mixture of the experts'."""
        return mixture_areas(self._shared, softmax(predictors, axis=0), start, width)

    def continuous_log_stop_losses(self, y: Array, predictors: Array) -> Array:
        """The mixture of the experts'."""
        logs = [expert.log_stop_losses(y) for expert in self._shared]
        return _log_mixed(logs, predictors)

    def continuous_log_moments(self, order: float, predictors: Array) -> Array:
        """The mixture of the experts'."""
        logs = [[expert.log_moment(order)] for expert in self._shared]
        return _log_mixed(logs, predictors)

    def continuous_tail_indices(self, predictors: Array) -> Array:
        """That of the heaviest expert who has a share."""
        indices = np.array([[expert.tail_index] for expert in self._experts])
        return np.where(softmax(predictors, axis=0) > 0, indices, np.inf).min(axis=0)

    def continuous_draws(self, predictors: Array, rng: Generator) -> Array:
        """A draw of the starting phase, and then one from its expert."""
        # The largest of the logits plus Gumbel noise is a draw from their softmax.
        phases = (predictors + rng.gumbel(size=predictors.shape)).argmax(axis=0)
        draws = np.empty(len(phases))
        for phase, expert in enumerate(self._experts):
            rows = phases == phase
            draws[rows] = expert._draw(int(rows.sum()), rng)
        return draws


class StartEffect(Effect):
    """Alpha is proportional to the baseline's, multiplied by ``exp(coef_ @ z)``."""

    max_predictor = math.inf  # a softmax saturates, and never overflows
    begins_on_residuals = False
    takes_offset = False
    # The best choice of a phase is often all but certain, and then no level's posterior is
    # normal.
    refits_levels = False

    def objective(self, cases: Cases, setup: Setup) -> RegressionObjective:
        """A `StartObjective`."""
        return StartObjective(cases, setup)

    def proposals(
        self, problem: Problem, objective: RegressionObjective, pilot: Array
    ) -> Proposals:
        """`StartProposals`."""
        return StartProposals(problem, objective, pilot)

    def laws(self, baseline: Distribution) -> ConditionalLaws:
        """`StartLaws`."""
        return StartLaws(baseline)

    def n_predictors(self, n_phases: int) -> int:
        """One logit for each phase."""
        return n_phases

    def check_baseline(
        self, n_phases: int, allowed: Array | None, structure: object
    ) -> None:
        """Refuse a baseline that leaves no choice of the starting phase."""
        n_starting = n_phases if allowed is None else allowed[-1].sum()
        if n_starting == 1:
            raise ValueError(
                'effect="start" lets the features choose the starting phase, but with '
                f"n_phases={n_phases} and structure={structure!r} there is only one. Use "
                'more phases and structure="general", or another effect.'
            )

    def initial_information(self, model: Model, of_log_scale: float) -> float:
        """The same for every baseline."""
        return _TYPICAL_INFORMATION

    def structure_for_ascent(self, structure: Structure) -> Structure:
        """One that rewrites nothing: another (alpha, T) of the same law has other experts."""
        return Structure()

    def baseline_and_offsets(
        self, objective: RegressionObjective, batch: Batch
    ) -> tuple[Batch, Array]:
        """The intercepts give alpha. A phase that may not start has the offset -inf."""
        intercepts = objective.intercepts(batch)[0]
        offsets = np.where(self.active_predictors(batch), intercepts, -np.inf)
        baseline = objective.baseline(batch)._replace(alpha=softmax(offsets)[None])
        return baseline, offsets

    def count_parameters(self, batch: Batch, structure: Structure, rank: int) -> int:
        """The features tell the phases apart, so every free rate counts."""
        leader = batch.leader[0]
        n_tied = int((leader != np.arange(len(leader))).sum())
        n_rates = int(batch.allowed[0, :-1].sum())
        n_free_logits = int(self.active_predictors(batch).sum()) - 1
        return n_rates - n_tied + n_free_logits * (1 + rank)

    def contrasts(self, batch: Batch) -> Array:
        """The changes that sum to zero over the phases that may start, and move no other."""
        may_start = self.active_predictors(batch)
        other_phases = np.eye(len(may_start))[~may_start]
        basis = null_space(np.vstack([may_start, other_phases]))
        return np.where(may_start[:, None], basis, 0.0)

    def active_predictors(self, batch: Batch) -> Array:
        """The logits of the phases that may start."""
        return _may_start(batch)[0]

    def shape_as_coef(self, values: Array) -> Array:
        """``coef_`` keeps its row for each phase."""
        return values
