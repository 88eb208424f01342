"""Compress rows once, for many sets of weights.

Within a panel, a row's log-likelihood is close to the polynomial through the panel's nodes.
So a row hands its weight to those nodes as Lagrange's interpolation does. That is linear in
the weights, and keeps their total and their first few moments in every panel, whatever they
are. Truncation depends on that: a row's set and its window can be large terms that nearly
cancel. With the rows' own weights, the result is the Gauss rule of `Sample.compressed`. With
others, a node's weight can be negative.

Intervals of any widths are interpolated in two directions, their centre and their squared
length, as `skphase._data.interval_compression` defines them.

The rows are grouped in *cells*, and a bootstrap replicate multiplies the weights of all rows
in a cell by one factor. So the weights of M nodes are held as a sparse matrix (M, cells),
whose product with any factors gives the weights of that replicate.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skphase._data.compression import (
    gauss_rules,
    lagrange_basis,
    panel_starts,
    run_numbers,
    without_noise,
)
from skphase._data.interval_compression import LogIntervals, sort_into_cells
from skphase._data.term_compression import by_width
from skphase._data.terms import Ends, Intervals, Points, Terms
from skphase._utils.typing import Array

# The rows whose shares are worked out at a time, which bounds the memory.
_ROWS_AT_A_TIME = 2**15
# The most centres of the intervals that stand for their neighbours. Each has one length less.
_MOST_CENTRES = 4
# Centres that agree in so many decimals are one, so that no two nodes differ by rounding.
_CENTRE_DECIMALS = 10


class Panels(NamedTuple):
    """Panels of `width` in the log distance from `origin`, cut at `n_ranks` quantiles too.

    Each has at most `order` nodes.
    """

    origin: float
    width: float
    order: int
    n_ranks: int


class RowWeights(NamedTuple):
    """The weights (n,) of the rows in the sample itself, and the `cell` (n,) of each."""

    sample_weights: Array
    cell: Array
    n_cells: int

    def select(self, keep: Array | slice) -> "RowWeights":
        """Those of the rows that a mask, an index or a slice picks."""
        return self._replace(
            sample_weights=self.sample_weights[keep], cell=self.cell[keep]
        )

    def gathered(self, places: Array, shares: Array, size: int) -> Any:
        """The weights (size, cells) of `size` nodes, among which the rows share theirs out.

        Row i gives the share ``shares[i, j]`` of its weight to the node ``places[i, j]``.
        """
        amounts = self.sample_weights[:, None] * shares
        cells = self.cell.repeat(places.shape[1])
        shape = size, self.n_cells
        return sparse.csr_array((amounts.ravel(), (places.ravel(), cells)), shape)

    def shared_out(
        self, share: Callable[[slice], tuple[Array, Array]], size: int
    ) -> Any:
        """`gathered`, with the places and shares that `share` gives for a slice of rows."""
        firsts = range(0, len(self.cell), _ROWS_AT_A_TIME)
        slices = [slice(first, first + _ROWS_AT_A_TIME) for first in firsts]
        parts = (self.select(rows).gathered(*share(rows), size) for rows in slices)
        return reduce(operator.add, parts)

    def totals(self, values: Array | float) -> Array:
        """The weighted sum, in each cell, of one value for each row."""
        return np.bincount(self.cell, self.sample_weights * values, self.n_cells)


def _ranks(mask: Array) -> Array:
    """The number of each true entry among the true ones; 0 or more at the others."""
    return np.maximum(np.cumsum(mask) - 1, 0)


def _points(x: Array, weights: RowWeights, panels: Panels) -> Points:
    """The nodes for the values `x`, and their weights (M, cells)."""
    if not len(x):
        return Points(x, np.empty((0, weights.n_cells)))
    log_x, which = np.unique(np.log(x - panels.origin), return_inverse=True)
    masses = np.bincount(which, weights.sample_weights)
    starts = panel_starts(log_x, masses, panels.width, panels.n_ranks)
    nodes, node_masses = gauss_rules(log_x, masses, starts, panels.order)
    used = node_masses > 0
    # A node that is not used has no share, so any place will do for it.
    places = _ranks(used).reshape(used.shape)

    def share(rows: slice) -> tuple[Array, Array]:
        panel = starts.searchsorted(which[rows], "right") - 1
        shares = lagrange_basis(log_x[which[rows]], nodes[panel], used[panel])
        return places[panel], shares

    gathered = weights.shared_out(share, int(used.sum()))
    return Points(panels.origin + np.exp(nodes[used]), gathered)


class _Rules(NamedTuple):
    """Gauss rules for the values `t` (n,) in each of some groups, and the `group` of each.

    `nodes` and the mask `used` have the shape (groups, order).
    """

    t: Array
    group: Array
    nodes: Array
    used: Array

    @classmethod
    def of(cls, t: Array, masses: Array, group: Array, order: int) -> "_Rules":
        """Those with at most `order` nodes. Each group has more values than that."""
        ascending = np.lexsort([t, group])
        sizes = np.bincount(group)
        starts = np.cumsum(sizes) - sizes
        nodes, node_masses = gauss_rules(t[ascending], masses[ascending], starts, order)
        return cls(t, group, nodes, node_masses > 0)

    def shares(self, which: Array) -> Array:
        """What some of the values give to each node of their groups."""
        group = self.group[which]
        return lagrange_basis(self.t[which], self.nodes[group], self.used[group])


def _on_grids(
    logs: LogIntervals, group: Array, which: Array, weights: RowWeights, panels: Panels
) -> tuple[Intervals, Array]:
    """A grid of centres by lengths for each group of `logs`, and the constants (cells,).

    Row i is the interval ``which[i]``.
    """
    n_centres = min(panels.order, _MOST_CENTRES)
    rounded_centres = np.round(logs.centre, _CENTRE_DECIMALS)
    centres = _Rules.of(rounded_centres, logs.weights, group, n_centres)
    squares = _Rules.of(
        without_noise(logs.length**2), logs.weights, group, n_centres - 1
    )
    used = centres.used[:, :, None] & squares.used[:, None]
    places = _ranks(used).reshape(len(used), -1)

    def share(rows: slice) -> tuple[Array, Array]:
        own = which[rows]
        shares = centres.shares(own)[:, :, None] * squares.shares(own)[:, None]
        return places[group[own]], shares.reshape(len(own), -1)

    groups, i, j = np.nonzero(used)
    lengths = np.sqrt(squares.nodes[groups, j])
    gathered = weights.shared_out(share, len(groups))
    nodes = LogIntervals(centres.nodes[groups, i], lengths, gathered)
    # The log of the length is not smooth in its square, and is summed exactly.
    constants = weights.totals(np.log(logs.length)[which]) - np.log(lengths) @ gathered
    return nodes.intervals(panels.origin), constants


def _any_widths(
    intervals: Intervals, which: Array, weights: RowWeights, panels: Panels
) -> tuple[list[Intervals], Array]:
    """Nodes for distinct `intervals`, of which row i is ``which[i]``, and their constants.

    Neighbours form a group. One with more intervals than a grid has nodes gets a grid.
    """
    logs = LogIntervals.of(intervals, panels.origin)
    by_group, sizes = sort_into_cells(logs, panels.width, panels.n_ranks)
    n_centres = min(panels.order, _MOST_CENTRES)
    crowded = sizes > n_centres * (n_centres - 1)
    group = run_numbers(by_group, np.cumsum(sizes) - sizes)
    replaced = crowded[group]

    kept_rows = ~replaced[which]
    places = _ranks(~replaced)[which[kept_rows], None]
    gathered = weights.select(kept_rows).gathered(
        places, np.ones(places.shape), int((~replaced).sum())
    )
    kept = intervals.select(~replaced)._replace(weights=gathered)
    if not crowded.any():
        return [kept], np.zeros(weights.n_cells)
    grids, constants = _on_grids(
        logs.select(replaced),
        _ranks(crowded)[group[replaced]],
        _ranks(replaced)[which[~kept_rows]],
        weights.select(~kept_rows),
        panels,
    )
    return [kept, grids], constants


def _intervals(
    ends: Ends, weights: RowWeights, panels: Panels
) -> tuple[Intervals, Array]:
    """The intervals that stand for `ends`, with weights (M, cells), and their constants.

    As in `Sample.compressed`, those of a common width are compressed by their lower ends.
    """
    constants = np.zeros(weights.n_cells)
    if not len(ends.lower):
        no_weights = np.empty((0, weights.n_cells))
        return Intervals(ends.lower, ends.upper, no_weights), constants
    # As complex numbers, the pairs of ends are sorted and merged in one call.
    pairs, pair_of_row = np.unique(ends.lower + 1j * ends.upper, return_inverse=True)
    masses = np.bincount(pair_of_row, weights.sample_weights, len(pairs))
    distinct = Intervals(pairs.real, pairs.imag - pairs.real, masses)
    rare, common = by_width(distinct)

    parts: list[Intervals] = []
    if rare.any():
        rare_rows = rare[pair_of_row]
        which = _ranks(rare)[pair_of_row[rare_rows]]
        parts, constants = _any_widths(
            distinct.select(rare), which, weights.select(rare_rows), panels
        )

    unranked = panels._replace(n_ranks=0)
    for same_width in common:
        rows = same_width[pair_of_row]
        nodes = _points(ends.lower[rows], weights.select(rows), unranked)
        width = np.average(distinct.width[same_width], weights=masses[same_width])
        parts.append(Intervals(nodes.x, np.full(len(nodes.x), width), nodes.weights))
    joined = Intervals(
        np.concatenate([part.lower for part in parts]),
        np.concatenate([part.width for part in parts]),
        sparse.vstack([part.weights for part in parts], format="csr"),
    )
    return joined, constants


def reweighted_terms(
    ends: Ends, weights: RowWeights, panels: Panels
) -> tuple[Terms, Array]:
    """The compressed terms of `ends`, whose weights are matrices (M, cells).

    With them come the *constants* (cells,): what they lack of each cell's log-likelihood.
    """

    def points(x: Array, mask: Array) -> Points:
        return _points(x[mask], weights.select(mask), panels)

    bounded = ends.interval
    intervals, constants = _intervals(
        Ends(ends.lower[bounded], ends.upper[bounded]), weights.select(bounded), panels
    )
    terms = Terms(
        density=points(ends.lower, ends.density),
        survival=points(ends.lower, ends.survival),
        cdf=points(ends.upper, ends.cdf),
        interval=intervals,
    )
    return terms, constants
