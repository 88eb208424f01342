"""Bootstrap replicates as one batch: they differ only in their weights on shared nodes.

The weights are those of the Bayesian bootstrap (Rubin, 1981). No row is ever left out, so
no replicate lacks an event or a censored row.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.spatial import KDTree

from skphase._data.compression import panel_of, run_starts
from skphase._data.rows import FIELDS, Rows
from skphase._data.sample import Sample, panel_width
from skphase._data.tail_rows import Copies
from skphase._data.terms import Ends, Resolution, RowTerms
from skphase._fitting.batch import Batch
from skphase._fitting.fit import Problem
from skphase._fitting.likelihood import Likelihood
from skphase._fitting.model import Bound
from skphase._fitting.pieces import NodeTerms, Piece
from skphase._fitting.precision import FINE
from skphase._fitting.quasi_newton import ascend
from skphase._numerics.kernel import keep_memory
from skphase._typing import Array
from skphase.distributions import Distribution

_CELL = 0.002  # in logs: rows that are this alike at every end move together
_BATCH = 104  # replicates at a time: whole vectors, in arrays that stay in the cache
_STEPS, _ROUNDS = 24, 6
# Gains in the total log-likelihood: that ends a round, and that is too much to stop at.
_SETTLED, _UNFINISHED = 0.03, 0.5
_RIVAL = 5.0  # an optimum this far behind can still win in a replicate
_MANY_ROWS = 10_000  # from here on, sampling error is too small for a coarser grid


class Resampling(NamedTuple):
    """Each row's `group`, and each replicate's `factors` (R, groups) on their weights."""

    group: Array
    factors: Array

    @classmethod
    def draw(
        cls, rows: Rows, count: int, rng: Generator, variance: float = 1.0
    ) -> "Resampling":
        """A row of weight w counts as w rows, each with a gamma factor of this `variance`."""
        origin = float(rows.entry.min())
        with np.errstate(divide="ignore"):
            keys = [
                panel_of(np.log(getattr(rows, name) - origin), _CELL) for name in FIELDS
            ]
        keys.append(rows.lower == rows.upper)
        order = np.lexsort(keys)
        starts = run_starts(*(key[order] for key in keys))
        group = np.empty(len(order), dtype=int)
        group[order] = np.arange(len(starts)).repeat(np.diff(starts, append=len(order)))
        weights = np.bincount(group, rows.counts)
        drawn = np.maximum(
            rng.standard_gamma(weights / variance, (count, len(weights))), 1e-100
        )
        return cls(
            group, drawn / weights * (weights.sum() / drawn.sum(axis=1, keepdims=True))
        )

    def parts(self) -> list["Resampling"]:
        """The replicates in batches, whose size does not depend on the workers."""
        starts = range(0, len(self.factors), _BATCH)
        return [self._replace(factors=self.factors[i : i + _BATCH]) for i in starts]

    def ratios(self, source: Array, weights: Array, place: Array, size: int) -> Array:
        """The factors (R, size) on places to which the rows `source` bring these weights."""
        shape = size, self.factors.shape[1]
        matrix = sparse.csr_array((weights, (place, self.group[source])), shape=shape)
        total = np.asarray(matrix.sum(axis=1)).reshape(-1, 1)
        moved = matrix @ self.factors.T
        return np.divide(moved, total, out=np.ones(moved.shape), where=total > 0).T


def _reweighted(
    parts: list[tuple[Array, NodeTerms]],
    ends: Ends,
    copies: Copies,
    narrow: Array,
    draws: Resampling,
) -> Iterator[NodeTerms]:
    """The terms of each piece, with the weights that the rows nearest to them are given."""
    (lower, upper), counts, source = ends, copies.rows.counts, copies.source
    x = np.concatenate([x for x, _ in parts])
    weights = np.tile(
        np.hstack([terms.weights for _, terms in parts]), (len(draws.factors), 1, 1)
    )
    kinds = (
        (ends.density | narrow, (lower + upper) / 2),
        (ends.survival, lower),
        (ends.cdf, upper),
    )
    for kind, (mask, at) in enumerate(kinds):
        nodes = np.flatnonzero(weights[0, kind])
        nodes = nodes[np.argsort(x[nodes])]
        if len(nodes):  # a row is shared between the nodes on its two sides
            position = np.interp(
                np.log(at[mask]), np.log(x[nodes]), np.arange(len(nodes))
            )
            place, share = (
                np.append(np.floor(position), np.ceil(position)).astype(int),
                position % 1,
            )
            shares = np.append(1 - share, share) * np.tile(counts[mask], 2)
            weights[:, kind, nodes] *= draws.ratios(
                np.tile(source[mask], 2), shares, place, len(nodes)
            )

    mass = np.tile(
        np.concatenate([terms.mass for _, terms in parts]), (len(draws.factors), 1)
    )
    if mass.size:
        known = np.vstack([np.column_stack([x[t.lower], x[t.upper]]) for x, t in parts])
        mask = ends.interval & ~narrow
        place = KDTree(np.log(known)).query(
            np.log(np.column_stack([lower[mask], upper[mask]]))
        )[1]
        mass *= draws.ratios(source[mask], counts[mask], place, len(known))
    for x, terms in parts:
        yield terms._replace(
            weights=weights[:, :, : len(x)], mass=mass[:, : len(terms.mass)]
        )
        weights, mass = weights[:, :, len(x) :], mass[:, len(terms.mass) :]


class Replicated(Likelihood):
    """The mean log-likelihood of some rows, under the weights of each member's `label`."""

    def __init__(
        self,
        problem: Problem,
        copies: Copies,
        resolution: Resolution,
        draws: Resampling,
    ) -> None:
        whole, unit = Sample.from_rows(copies.rows, resolution), problem.model.unit
        grid = (
            panel_width(problem.settings.n_phases),
            6 if (problem.guide or whole).total > _MANY_ROWS else 3,
        )
        super().__init__(
            whole.standardised(unit).compressed(*grid, problem.n_ranks), problem.model
        )
        self.total = whole.total
        #: The same without the resampling.
        self.unweighted = Likelihood(self.sample, self.model)
        terms = RowTerms.of(copies.rows, resolution)
        seen, window = (
            Ends(*(a / unit for a in ends)) for ends in (terms.seen, terms.window)
        )
        narrow = seen.interval & self.sample.is_narrow(
            seen.lower, seen.upper - seen.lower, *grid
        )
        pieces = [piece for piece, _ in self._pieces]
        sets = list(
            _reweighted([(p.x, p.seen) for p in pieces], seen, copies, narrow, draws)
        )
        truncated = [(p.x, p.window) for p in pieces if p.window]
        windows = _reweighted(truncated, window, copies, narrow & False, draws)
        self._pieces = [
            (Piece(piece.x, own, piece.window and next(windows)), bound)
            for (piece, bound), own in zip(self._pieces, sets, strict=True)
        ]

    def _pieces_for(self, batch: Batch) -> list[tuple[Piece, Bound]]:
        label = batch.label
        return [
            (
                Piece(
                    p.x,
                    p.seen.of_members(label),
                    p.window and p.window.of_members(label),
                ),
                bound,
            )
            for p, bound in self._pieces
        ]

    def _rival(self, value: Array, lost: Array) -> float:
        return -np.inf  # members with other weights are no rivals


def rivals(problem: Problem, fitted: Batch) -> Batch:
    """`fitted`, and the other optima of a new search that come close to it."""
    with np.errstate(all="ignore"):
        found = Batch.join(
            [fitted, problem.search.finalists(problem.settings.structure)]
        )
        batch, values = problem.search.run(found, 0, _STEPS, problem.likelihood(FINE))
    gaps = problem.sample.total * (values[0] - values[1:])
    return Batch.join(
        [
            fitted,
            batch.take(1 + np.flatnonzero((gaps < _RIVAL) & (np.abs(gaps) > _SETTLED))),
        ]
    )


class Refits(NamedTuple):
    """A `problem`, the rows that pose it, and the optima that each replicate starts from."""

    problem: Problem
    copies: Copies
    resolution: Resolution
    starts: Batch

    def climb(self, draws: Resampling) -> tuple[Batch, Array]:
        """Each replicate's best optimum, and whether it is one."""
        likelihood = Replicated(self.problem, self.copies, self.resolution, draws)
        labels, n_starts = np.arange(len(draws.factors)), self.starts.size
        batch = self.starts.take(np.tile(np.arange(n_starts), len(labels)))
        batch = batch._replace(label=labels.repeat(n_starts))
        values, gains, going = (
            np.empty(batch.size),
            np.empty(batch.size),
            np.arange(batch.size),
        )
        # The copies that a tail weight adds do not count.
        n_rows = (self.problem.guide or self.problem.sample).total
        keep_memory()
        for _ in range(_ROUNDS):
            moved, trace, converged = ascend(
                likelihood, batch.take(going), _STEPS, _SETTLED / n_rows
            )
            for whole, part in zip(batch, moved, strict=True):
                whole[going] = part
            values[going] = trace[-1]
            gains[going] = np.where(
                converged, 0.0, n_rows * (trace[-1] - trace[len(trace) // 2])
            )
            going = going[gains[going] > _SETTLED]
            if not len(going):
                break
        best = values.reshape(len(labels), -1).argmax(axis=1) + n_starts * labels
        return batch.take(best), np.isfinite(values[best]) & (gains[best] < _UNFINISHED)

    def law(self, batch: Batch, member: int) -> Distribution | None:
        """The law of one member; None if floats cannot hold it."""
        try:
            return self.problem.to_law(batch.take(slice(member, member + 1)))
        except ValueError:
            return None

    def laws(self, draws: Resampling) -> list[Distribution | None]:
        """The law of each replicate; None where its fit failed."""
        with np.errstate(all="ignore"):
            batch, good = self.climb(draws)
            return [self.law(batch, i) if good[i] else None for i in range(batch.size)]
