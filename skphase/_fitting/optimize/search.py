"""The search for the best optimum: many short runs, then moves from the best of them.

A phase-type likelihood has many local optima, so the search is a small evolutionary one.
Its stages are these.

1. Starts: random draws each take a short run, a few steps of EM and then of BFGS. The best
   few distinct results are the elite.
2. Moves: in each generation, random neighbours of the elite take a short run beside it,
   until a generation brings no progress.
3. Loops: a structure that holds all laws in Cumani's first canonical form (CF1) is first
   searched in that form. If it allows jumps backwards, those are added last, one in each
   generation, for as long as they pay.

A large stage is a race: all members take the first steps, the heat, and only the leaders
take the rest, the final.

Values are mean log-likelihoods. The counts below were chosen by experiment.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from numpy.random import Generator

from skphase._fitting.batch import Batch
from skphase._fitting.likelihood import Likelihood, Objective
from skphase._fitting.models.base import Model
from skphase._fitting.optimize.em import em_steps
from skphase._fitting.optimize.quasi_newton import ascend
from skphase._fitting.optimize.starts import Scales
from skphase._fitting.optimize.structures import CF1, Structure
from skphase._numerics.kernel import keep_memory
from skphase._utils.parallel import inner_jobs
from skphase._utils.typing import Array

#: Takes the name of a stage, and the best value after it.
Report = Callable[[str, float], None]


class _Steps(NamedTuple):
    """The length of a race: enough to rank the members, not to converge.

    All take `n_em` steps of EM and `n_heat` of BFGS. The leaders take `n_final` more.
    """

    n_em: int
    n_heat: int
    n_final: int

    @property
    def n_newton(self) -> int:
        """The BFGS steps of the heat and the final together."""
        return self.n_heat + self.n_final


_START_STEPS = _Steps(n_em=5, n_heat=4, n_final=16)
_MOVE_STEPS = _Steps(n_em=3, n_heat=6, n_final=16)
_LOOP_STEPS = _Steps(n_em=2, n_heat=7, n_final=18)
# An ascent towards a steep clock is slow, so shorter races would favour the flat ones.
_SHARP_START_STEPS = _Steps(n_em=5, n_heat=20, n_final=50)
_SHARP_MOVE_STEPS = _Steps(n_em=3, n_heat=7, n_final=40)
# Optima that are close can be ranked only near their tops.
_CLOSE_MOVE_STEPS = _Steps(n_em=3, n_heat=6, n_final=40)

# One in this many members goes on from the heat of a race to its final.
_FINAL_ONE_IN = 4
# A heat saves more than it costs from this many starts on,
_MIN_STARTS_TO_RACE = 32
# or from this many phases on, where each member is dear.
_MIN_DEAR_PHASES = 13
# From this many rows on, a heat cannot rank optima that are a unit of log-likelihood apart.
_MANY_ROWS = 20_000
# A finalist whose value is further behind the best does not catch up.
_MAX_LAG = 3e-3

# The number of distinct optima that pass from one stage to the next.
_ELITE_SIZE = 4
# The most generations of moves.
_MAX_GENERATIONS = 8
# The gain in value that counts as a generation's progress.
_MIN_PROGRESS = 1e-5
# A short run must resolve less than that.
_SHORT_RUN_TOL = _MIN_PROGRESS / 10
# The gain in value for which loops get another generation.
_MIN_LOOP_GAIN = 1e-4
# The standard deviation of a move in a clock's coordinate, over the range of its starts.
_CLOCK_STEP = 0.6
# With fewer phases there are no moves or loops: every law of two phases is a CF1 law.
_MIN_PHASES_TO_VARY = 3
# From this many phases on, and for a sharp model, the moves get a second try.
_MANY_PHASES = 6
# The default number of starts, by the most phases that it serves. Rival optima grow in
# number with the phases, but so does the cost of a start.
_STARTS_BY_PHASES = {_MANY_PHASES - 1: 32, 12: 64, 30: 16, math.inf: 8}
# A steep clock with a scale of its own can put its edge at any cluster of the data.
_STARTS_FOR_SHAPE_AND_SCALE = 96
# The smallest scale of a start past an entry, as a share of the data's span past it.
_MIN_EXCESS_SHARE = 1e-3

# Distinct optima differ by more than this in some log rate or family coordinate,
_MIN_DISTANCE = 0.2
# and by more than this in their values.
_MIN_VALUE_GAP = 1e-7

# A group of starts is a multiple of this size, so that it fills the core's vectors.
_LANES = 8
# It holds about this many rates in each lane, which bounds NumPy's memory.
_RATES_PER_LANE = 1200
# It never has more members than this.
_MAX_GROUP_SIZE = 96
# Beyond this many phases, a pair is all that fits.
_MAX_PHASES_FOR_LANES = 40


def default_starts(n_phases: int, model: Model) -> int:
    """Give the default number of starts of each stage."""
    n_family_parameters = len(model.start)
    if model.sharp and n_family_parameters > 1 and 1 < n_phases < _MANY_PHASES:
        return _STARTS_FOR_SHAPE_AND_SCALE
    if model.sharp:  # it has as many rival optima as a model of many phases
        n_phases = max(n_phases, _MANY_PHASES)
    return next(count for most, count in _STARTS_BY_PHASES.items() if n_phases <= most)


def _short_run(
    likelihood: Objective, batch: Batch, n_em: int, n_newton: int
) -> tuple[Batch, Array]:
    """Give one group after some steps of EM and of BFGS, and its values."""
    keep_memory()
    with np.errstate(all="ignore"):
        statistics = None
        if n_em > 0:
            batch, last_e_step = em_steps(likelihood, batch, n_em)
            # That is near enough to scale the steps by, unless it holds unseen rows.
            statistics = None if likelihood.truncated else last_e_step
        if n_newton == 0:
            values, _ = likelihood(batch)
            return batch, values
        batch, trace, _ = ascend(
            likelihood, batch, n_newton, _SHORT_RUN_TOL, statistics=statistics
        )
    return batch, trace[-1]


def _group_size(n_phases: int) -> int:
    """Give the most starts that run together."""
    if n_phases > _MAX_PHASES_FOR_LANES:
        return 2
    per_lane = max(_RATES_PER_LANE // n_phases**2, 1)
    return min(_MAX_GROUP_SIZE, _LANES * per_lane)


def distinct_best(batch: Batch, values: Array, count: int) -> Array:
    """Give the indices of up to `count` best members, without near copies of a better one."""
    log_rates = np.sort(np.log(batch.rates.sum(axis=2)))
    features = np.concatenate([log_rates, batch.coordinates], axis=1)
    candidates = np.argsort(-values, kind="stable")
    chosen: list[int] = []
    while len(candidates) > 0:
        best = candidates[0]
        chosen.append(best)
        if len(chosen) == count:
            break
        distances = np.abs(features[candidates] - features[best]).max(axis=1)
        worse = values[candidates] < values[best] - _MIN_VALUE_GAP
        evaluable = values[candidates] > -np.inf
        candidates = candidates[(distances > _MIN_DISTANCE) & worse & evaluable]
    return np.array(chosen)


def _parents(elite: Batch, size: int) -> Batch:
    """Give `size` copies from the `elite`, with more of the better members."""
    positions = (np.arange(size) / size) ** 2
    return elite.take((elite.size * positions).astype(int))


@dataclass
class Search:
    """The short runs of one fit.

    Each stage has about `n_starts` members, and `max_iter` caps their steps. They run in
    groups whose size depends on the problem alone, and all random draws are made outside
    the groups, so `n_jobs` cannot change the result.
    """

    likelihood: Likelihood
    n_phases: int
    n_starts: int
    max_iter: int
    rng: Generator
    n_jobs: int | None
    report: Report
    #: The total weight of the rows, where it should bear on how closely optima are compared.
    n_rows: float = 0.0

    @cached_property
    def _first_entry(self) -> float:
        """The least positive entry of any row; inf if there is none."""
        if not self.likelihood.truncated:
            return math.inf
        entries = self.likelihood.sample.window.ends()[0].lower
        return float(entries.min(where=entries > 0, initial=np.inf))

    def scales(self, coordinates: Array) -> Scales:
        """Give the times that each chain must cover, under its family `coordinates`."""
        log_x, _, ranks = self.likelihood.spread
        log_u = self.likelihood.model.inner_scales(log_x, ranks, coordinates, self.rng)
        x = np.exp(log_x)
        first_entry = self._first_entry
        if x[-1] > first_entry:
            # Past an entry, rates show in the excesses, which can be far smaller than the
            # values. Every other start is placed by those.
            least = _MIN_EXCESS_SHARE * (x[-1] - first_entry) / x[-1] * x
            excess = np.maximum(x - first_entry, least)
            log_u[1::2] += np.log(excess / x)
        return Scales(log_u, ranks)

    def _draw_family(self, size: int) -> Array:
        log_x, _, ranks = self.likelihood.spread
        return self.likelihood.model.draw(size, log_x, ranks, self.rng)

    def draw(self, structure: Structure, size: int) -> Batch:
        """Draw `size` random starts."""
        coordinates = self._draw_family(size)
        batch = structure.draw(self.n_phases, self.scales(coordinates), self.rng)
        return batch._replace(coordinates=coordinates)

    def run(
        self, batch: Batch, n_em: int, n_newton: int, objective: Objective | None = None
    ) -> tuple[Batch, Array]:
        """Give each member after `n_em` steps of EM and `n_newton` of BFGS, and its value.

        They maximise `objective`, which by default is the search's likelihood.
        """
        if objective is None:
            objective = self.likelihood
        n_em = min(n_em, self.max_iter)
        n_newton = min(n_newton, self.max_iter)
        n_groups = math.ceil(batch.size / _group_size(self.n_phases))
        if n_groups == 1:
            return _short_run(objective, batch, n_em, n_newton)

        # The members are dealt out in turn, and afterwards put back in their order.
        groups = [batch.take(slice(i, None, n_groups)) for i in range(n_groups)]
        results = Parallel(n_jobs=inner_jobs(self.n_jobs))(
            delayed(_short_run)(objective, group, n_em, n_newton) for group in groups
        )
        moved = Batch.join([group for group, _ in results])
        values = np.concatenate([group_values for _, group_values in results])
        dealt = np.argsort(np.arange(batch.size) % n_groups, kind="stable")
        order = np.argsort(dealt)
        return moved.take(order), values[order]

    @property
    def _has_close_rivals(self) -> bool:
        """Whether optima that a heat cannot tell apart differ by much in their totals."""
        many_phases = _MANY_PHASES <= self.n_phases < _MIN_DEAR_PHASES
        sharp = self.likelihood.model.sharp
        return many_phases and self.n_rows >= _MANY_ROWS and not sharp

    @property
    def _races(self) -> bool:
        """Whether the stages gain from a heat."""
        if self._has_close_rivals:
            return False
        return self.n_starts >= _MIN_STARTS_TO_RACE or self.n_phases >= _MIN_DEAR_PHASES

    def _race(
        self, starts: Batch, steps: _Steps, elite: Batch | None = None
    ) -> tuple[Batch, Array]:
        """Give any `elite` and then the `starts` after a race, and their values.

        The elite go straight to the final. Those who lose the heat stay where it left them.
        """
        seeded = [] if elite is None else [elite]
        if not self._races:
            return self.run(Batch.join([*seeded, starts]), steps.n_em, steps.n_newton)
        heat, heat_values = self.run(starts, steps.n_em, steps.n_heat)

        n_seeded = sum(group.size for group in seeded)
        n_leaders = max(self.n_starts // _FINAL_ONE_IN - n_seeded, _ELITE_SIZE)
        order = np.argsort(-heat_values, kind="stable")
        leaders, losers = np.split(order, [n_leaders])
        final = Batch.join([*seeded, heat.take(leaders)])
        final, final_values = self.run(final, 0, steps.n_final)
        batch = Batch.join([final, heat.take(losers)])
        return batch, np.concatenate([final_values, heat_values[losers]])

    def _select(
        self, stage: str, batch: Batch, values: Array, count: int = _ELITE_SIZE
    ) -> Batch:
        """Report on a stage, and give up to `count` of its best distinct members."""
        self.report(f"{stage}: best of {batch.size}", values.max())
        return batch.take(distinct_best(batch, values, count))

    def _n_newcomers(self, elite: Batch) -> int:
        """Give the number of members that a generation adds to the `elite`."""
        n_in_heat = 0 if self._races else elite.size
        return max(self.n_starts - n_in_heat, _ELITE_SIZE)

    def _offspring(self, structure: Structure, elite: Batch) -> Batch:
        """Draw neighbours of the `elite`, many of them with new family parameters."""
        parents = _parents(elite, self._n_newcomers(elite))
        moved = structure.vary(parents, self.scales(parents.coordinates), self.rng)
        coordinates = parents.coordinates.copy()
        if not self.likelihood.model.sharp:
            coordinates[1::2] = self._draw_family(parents.size // 2)
            return moved._replace(coordinates=coordinates)

        # A quarter each moves a phase, the clock or both, and the rest start afresh.
        moved = moved._replace(coordinates=coordinates)
        new_phase = moved.take(slice(0, None, 4))
        new_clock = parents.take(slice(2, None, 4))
        new_both = moved.take(slice(1, None, 4))
        carried = self._on_new_clocks(Batch.join([new_both, new_clock]))
        fresh = self.draw(structure, parents.size // 4)
        return Batch.join([new_phase, carried, fresh])

    def _on_new_clocks(self, batch: Batch) -> Batch:
        """Give each member a clock nearby, on which its phases cover the same data.

        Rates and clock are so closely coupled that an ascent takes long to go this way.
        """
        model = self.likelihood.model
        low, high = model.start.T
        n_family = len(low)  # a cured share comes after these, and stays
        steps = self.rng.standard_normal((batch.size, n_family))
        coordinates = batch.coordinates.copy()
        coordinates[:, :n_family] += _CLOCK_STEP * (high - low) * steps
        coordinates = model.clipped(coordinates)

        old = self.scales(batch.coordinates)
        new = self.scales(coordinates)
        totals = batch.rates.sum(axis=2)
        new_totals = new.covered(1 / old.carry(1 / totals, new))
        rates = batch.rates * (new_totals / totals)[:, :, None]
        return batch._replace(rates=rates, coordinates=coordinates)

    def _evolve(self, structure: Structure) -> Batch:
        """Give the elite after the starts and the moves."""
        sharp = self.likelihood.model.sharp
        many_rivals = self.n_phases >= _MANY_PHASES or sharp
        start_steps = _START_STEPS
        move_steps = _MOVE_STEPS
        if sharp and self._races and self.n_phases > 1:
            start_steps = _SHARP_START_STEPS
            move_steps = _SHARP_MOVE_STEPS
        elif self._has_close_rivals:
            move_steps = _CLOSE_MOVE_STEPS

        starts = self.draw(structure, self.n_starts)
        if many_rivals and self.n_phases > 1:
            batch, values = self._race(starts, start_steps)
        else:  # few moves follow, which could make up for a start that lost its heat
            batch, values = self.run(starts, start_steps.n_em, start_steps.n_newton)
        elite = self._select("starts", structure.canonical(batch), values)
        if self.n_phases < _MIN_PHASES_TO_VARY or not structure.has_rivals:
            return elite

        max_stalls = 2 if many_rivals else 1
        n_stalls = 0
        for generation in range(1, _MAX_GENERATIONS + 1):
            starts = self._offspring(structure, elite)
            batch, values = self._race(starts, move_steps, elite)
            best_of_elite = values[: elite.size].max()
            elite = self._select(
                f"moves {generation}", structure.canonical(batch), values
            )
            if not values.max() > best_of_elite + _MIN_PROGRESS:
                n_stalls += 1
            if n_stalls == max_stalls:
                break
        return elite

    def _add_loops(self, structure: Structure, elite: Batch) -> Batch:
        """Give the elite of a structure with loops, from the `elite` of CF1 laws."""
        for generation in range(1, _MAX_GENERATIONS + 1):
            best = structure.with_full_mask(elite.take([0]))
            parents = _parents(elite, self._n_newcomers(best))
            starts = structure.add_loop(parents, self.rng)
            batch, values = self._race(starts, _LOOP_STEPS, best)
            elite = self._select(f"loops {generation}", batch, values)
            if not values.max() > values[0] + _MIN_LOOP_GAIN:
                break
        return elite

    def finalists(self, structure: Structure) -> Batch:
        """Search, and give a few distinct optima, the best first, not yet converged."""
        if not structure.holds_cf1:
            return self._evolve(structure)
        # CF1 has the fewest parameters, so it converges soonest.
        elite = self._evolve(CF1)
        if not structure.has_loops:
            return structure.from_cf1(elite, self.rng)
        if self.n_phases < _MIN_PHASES_TO_VARY:
            return structure.with_full_mask(elite)
        return self._add_loops(structure, elite)

    def best(self, batch: Batch, n_em: int, n_newton: int) -> Batch:
        """Give the one member that leads after a short run."""
        if n_em == 0 and self.n_phases >= _MIN_DEAR_PHASES:
            # Members that need no EM are near their optima, so their values say much.
            values = self.likelihood.values(batch)
            batch = batch.take(values >= values.max() - _MAX_LAG)
        if batch.size == 1:
            return batch
        batch, values = self.run(batch, n_em, n_newton)
        return self._select("finalists", batch, values, count=1)
