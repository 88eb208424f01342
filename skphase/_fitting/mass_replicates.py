"""Draws of a joint fit of point masses and a continuous part: refits, and a posterior.

The rows include those of Jeffreys' prior, from `MassRows.with_prior`. So a mass that few rows
have, or none, still varies over the draws, and the posterior's own prior on the log odds is
flat.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skphase._data.mass_terms import MassTerms
from skphase._data.masses import MassRows
from skphase._data.resampling import Plan, Resampling
from skphase._data.reweighting import Panels, RowWeights, reweighted_terms
from skphase._data.rows import Rows
from skphase._data.sample import panel_width, pivot_below
from skphase._data.tail_rows import Copies
from skphase._data.terms import Ends, Resolution, Terms, join_intervals
from skphase._fitting.batch import Batch
from skphase._fitting.chain_prior import ChainPrior
from skphase._fitting.mass_likelihood import BareTerms, MassLikelihood
from skphase._fitting.mass_problem import MassProblem
from skphase._fitting.posterior import ModelPosterior
from skphase._fitting.precision import FINE
from skphase._fitting.replicates import Refits
from skphase._fitting.reweighted import Grid, ReweightedLikelihood, ReweightedRows
from skphase._fitting.shares import LOG_ODDS_BOUNDS
from skphase._utils.typing import Array

# The sampler starts with this standard deviation in the log odds of a mass.
_LOG_ODDS_SPREAD = 2.0
# Intervals whose length in logs is under this power of 2 hold little but their masses.
_LEAST_OCTAVE = -8


class MassResampling(NamedTuple):
    """Replicates of some rows: the `means` of their cells, each in one `cell`, and `draws`."""

    means: MassRows
    cell: Array
    draws: Resampling

    @classmethod
    def draw(cls, split: MassRows, plan: Plan) -> "MassResampling":
        """Draw those that `plan` asks for. The rows of a cell all hold the same masses."""
        n_masses = len(split.values)
        of_sets = split.seen.labels(n_masses)
        of_windows = split.window.labels(n_masses)
        kinds = of_sets * (of_windows.max() + 1) + of_windows
        draws = Resampling.draw(split.rows, plan, kinds=kinds)
        member = np.empty(draws.n_cells, dtype=int)
        member[draws.cell] = np.arange(len(draws.cell))
        rows, cell = draws.means
        return cls(replace(split.select(member[cell]), rows=rows), cell, draws)


class ReweightedMassRows(ReweightedRows):
    """The rows of `split`, which replicates weigh anew by the factor of each one's `cell`."""

    def __init__(
        self, split: MassRows, cell: Array, n_cells: int, resolution: Resolution
    ) -> None:
        super().__init__(Copies(split.rows, cell), n_cells)
        self.cell = cell
        self.terms = MassTerms.of(split, resolution)
        self.plain = None
        rows, source = self.terms.plain
        if _has_terms(rows):
            self.plain = ReweightedRows(Copies(rows, cell[source]), n_cells)


def _has_terms(rows: Rows) -> bool:
    return bool(((rows.lower > 0) | (rows.upper < np.inf)).any())


def _mixed_terms(
    ends: Ends, weights: RowWeights, panels: Panels, factors: Array
) -> Terms:
    """The compressed terms of mixed `ends`, with weights (M, R) under the `factors`.

    Intervals are interpolated in their squared length, in which a mixed term is not smooth
    near 0. So each octave of short lengths is compressed by itself.
    """

    def compressed(chosen: Array) -> Terms:
        own = Ends(ends.lower[chosen], ends.upper[chosen])
        terms, _ = reweighted_terms(own, weights.select(chosen), panels)
        return terms.transformed(lambda x: x, lambda amounts: amounts @ factors.T)

    lengths = np.log((ends.upper - panels.origin) / (ends.lower - panels.origin))
    octave = np.clip(np.floor(np.log2(lengths)), _LEAST_OCTAVE, 0)
    is_interval = ends.interval
    points = compressed(~is_interval)
    octaves = np.unique(octave[is_interval])
    parts = [compressed(is_interval & (octave == own)).interval for own in octaves]
    return points._replace(interval=join_intervals([points.interval, *parts]))


class _ReweightedMassLikelihood(MassLikelihood):
    """The joint log-likelihood under the `factors` (R, cells) of each member's label."""

    def __init__(
        self,
        problem: MassProblem,
        rows: ReweightedMassRows,
        resolution: Resolution,
        factors: Array,
        grid: Grid,
    ) -> None:
        self._n_replicates = len(factors)
        total = problem.sample.total
        unit = problem.model.unit
        weights = RowWeights(rows.rows.counts / total, rows.cell, factors.shape[1])
        panels = Panels(
            origin=pivot_below(problem.origin / unit),
            width=panel_width(problem.settings.n_phases) / grid.precision.panel_divisor,
            order=grid.order,
            n_ranks=problem.n_ranks * grid.precision.rank_multiple,
        )
        mixed = []
        for group in rows.terms.mixed:
            ends = Ends(group.ends.lower / unit, group.ends.upper / unit)
            own = weights.select(group.source)
            mixed.append((group, _mixed_terms(ends, own, panels, factors)))
        groups = rows.terms.bare
        by_cell = [weights.select(group.source).totals(1.0) for group in groups]
        totals = [factors @ own for own in by_cell]

        plain = None
        if rows.plain is not None:
            plain = ReweightedLikelihood(
                problem.outline, rows.plain, resolution, factors, grid
            )
        super().__init__(
            model=problem.model,
            outline=problem.outline.search.likelihood,
            plain=plain,
            plain_weight=0.0 if rows.plain is None else rows.plain.total / total,
            bare=BareTerms.of(groups, totals, len(problem.split.values)),
            mixed=mixed,
            precision=grid.precision,
        )

    def values_under_all(self, member: Batch) -> Array:
        """Give the values (R,) of a batch of one under the weights of every label."""
        labels = np.arange(self._n_replicates)
        return self.values(member.take(np.zeros_like(labels))._replace(label=labels))


class MassRefits(Refits):
    """What the replicates of a `MassProblem` share. Their rows are `ReweightedMassRows`."""

    def likelihood(  # type: ignore[override]
        self, rows: ReweightedMassRows, factors: Array, grid: Grid
    ) -> _ReweightedMassLikelihood:
        """Give the likelihood of `rows` under each replicate's `factors`."""
        assert isinstance(self.problem, MassProblem)
        return _ReweightedMassLikelihood(
            self.problem, rows, self.resolution, factors, grid
        )


class MassPosterior(ModelPosterior):
    """The posterior of a `MassProblem`. The log odds are the last entries of a point."""

    def __init__(
        self, problem: MassProblem, chains: ChainPrior, design_effect: float
    ) -> None:
        super().__init__(problem.outline, chains, design_effect)
        self._likelihood = problem.likelihood(FINE)
        self._log_odds = problem.model.log_odds

    def _start(self) -> tuple[Array, Array]:
        center, spread = super()._start()
        spread_of_odds = np.full(len(self._log_odds), _LOG_ODDS_SPREAD)
        return np.append(center, self._log_odds), np.append(spread, spread_of_odds)

    def _laws(self, points: Array) -> tuple[Batch, Array]:
        others, log_odds = np.split(points, [-len(self._log_odds)], axis=1)
        batch, log_prior = super()._laws(others)
        low, high = LOG_ODDS_BOUNDS
        log_prior[((log_odds < low) | (log_odds > high)).any(axis=1)] = -np.inf
        coordinates = np.hstack([batch.coordinates, log_odds])
        return batch._replace(coordinates=coordinates), log_prior
