"""Random weights for the rows of a sample: the Bayesian bootstrap of Rubin (1981).

No row is ever left out, so no replicate lacks an event or a censored row. Rows that are
nearly equal form a *cell*, which has one random factor and is stood for by its mean row. A
sum of gamma variables is a gamma variable, so that loses only the spread within a cell.

Rows with several ends of their own, such as an entry and a value, can fill as many cells as
there are rows. The cells are then widened until they are few enough. A wide cell keeps the
mean rows of the narrow ones in it, which share its factor.

Rows that depend on each other form a *cluster*, and it is then the cluster that has one
random factor. The factor of a cell is the weighted mean of those of its rows, which again
loses only the spread within a cell.

The cells, and with them the draws of a seed, do not depend on the order of the rows, on
their units, on a common entry, or on whether a repeated row is given as a weight.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import logit

from skphase._data.clusters import effective_number, kept_clusters
from skphase._data.compression import panel_of, run_starts, without_noise
from skphase._data.rows import FIELDS, Rows, one_per_row
from skphase._data.tail_rows import Copies
from skphase._utils.parallel import Runner
from skphase._utils.typing import Array

# The width of a cell, both in the log odds of a value's rank and in its logarithm. The
# first follows narrow data, and the second keeps a cell from spanning a gap. A mean row then
# errs by about the square of this over 24, far less than ten million rows can resolve.
_CELL = 0.01
# The most cells, which bounds the memory of the factors. Cells of twice the width lose four
# times the variance; rows with two ends of their own lose about 1% of it at this number.
_MAX_CELLS = 30_000
# The width grows by this factor at a time.
_WIDENING = 1.5
# The replicates that are fitted at a time: whole vectors, in arrays that stay in the cache.
_BATCH = 104
# Keys whose range is this many times their number are sorted, and not counted.
_SPARSE_KEYS = 4
# A row of a tiny weight can draw a zero, and must still count as a row.
_LEAST_DRAW = 1e-100
# The most factors of clusters that are in memory at a time, unless one replicate has more.
_FACTORS_AT_A_TIME = 2**21


class Plan(NamedTuple):
    """What a bootstrap is asked for: `n_draws` seeded by `rng`, in parts that `run` works on.

    `clusters` numbers the cluster of each row from 0. It is None if rows are independent.
    """

    n_draws: int
    rng: Generator
    run: Runner
    clusters: Array | None = None

    def for_counted_rows(self, sample_weight: ArrayLike | None) -> "Plan":
        """This plan for the rows that `Rows.weighted` keeps: those of positive weight."""
        if self.clusters is None or sample_weight is None:
            return self
        counted = one_per_row(sample_weight, len(self.clusters)) > 0
        return self._replace(clusters=kept_clusters(self.clusters, counted))

    def for_rows(self, keep: Array) -> "Plan":
        """This plan for the rows that are not on a point mass, which the mask `keep` picks."""
        if self.clusters is None:
            return self
        rows = "every row that is not on a point mass"
        return self._replace(clusters=kept_clusters(self.clusters, keep, rows))


class _Axis(NamedTuple):
    """The distinct values of a column, in ascending order, and `which` each row has.

    They are placed by their logarithms, and by the log odds of their ranks.
    """

    logs: Array
    log_odds: Array
    which: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "_Axis":
        """That of non-negative `values`."""
        distinct, which = np.unique(values, return_inverse=True)
        masses = np.bincount(which, weights)
        ranks = (np.cumsum(masses) - masses / 2) / masses.sum()
        positive = distinct[(distinct > 0) & (distinct < np.inf)]
        unit = positive[len(positive) // 2] if len(positive) else 1.0
        with np.errstate(divide="ignore"):
            logs = np.log(distinct / unit)
        return cls(logs, logit(np.minimum(ranks, 1.0)), which)

    def bins(self, width: float) -> Array:
        """For each row, the number of its bin, which has this `width` on both scales."""
        starts = run_starts(panel_of(self.logs, width), panel_of(self.log_odds, width))
        sizes = np.diff(starts, append=len(self.logs))
        return np.arange(len(starts)).repeat(sizes)[self.which]


def _axes(rows: Rows) -> list[_Axis]:
    """One for each way in which the rows differ."""
    origin = float(rows.entry.min())
    columns = [rows.entry - origin, rows.cutoff - origin, rows.lower - origin]
    if (rows.upper > rows.lower).any():
        columns.append(rows.upper - origin)
    if rows.entry.max() > origin:  # the time at risk can be far shorter than a bin
        columns.append(without_noise(rows.lower - rows.entry))
    varied = [column for column in columns if column.min() < column.max()]
    return [_Axis.of(column, rows.counts) for column in varied]


def _cells(rows: Rows, kinds: Array | int, axes: list[_Axis], width: float) -> Array:
    """For each row, the number of its cell of this `width`."""
    # Rows of different kinds have no mean.
    cell = 4 * kinds + 2 * (rows.upper >= rows.cutoff) + (rows.lower == rows.upper)
    cell = _renumbered(cell)
    for axis in reversed(axes):
        bins = axis.bins(width)
        cell = _renumbered(cell * (bins.max() + 1) + bins)
    return cell


def _renumbered(keys: Array) -> Array:
    """The rank of each of the non-negative integer `keys` among the distinct ones."""
    if keys.max() > _SPARSE_KEYS * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    occurs = np.zeros(keys.max() + 1, dtype=bool)
    occurs[keys] = True
    return (np.cumsum(occurs) - 1)[keys]


def _few_cells(rows: Rows, kinds: Array | int) -> Array:
    """For each row, the number of its cell, at the least width that leaves few enough."""
    axes = _axes(rows)
    width = _CELL
    while True:
        width *= _WIDENING
        cell = _cells(rows, kinds, axes, width)
        if cell.max() < _MAX_CELLS:
            return cell


def _mean_rows(rows: Rows, cell: Array) -> Rows:
    """One row for each cell, with its total weight. Equal ends stay exactly as they are."""
    weights = np.bincount(cell, rows.counts)
    # Means are taken about one member of each cell, so equal ends have offsets of zero.
    member = np.empty(len(weights), dtype=int)
    member[cell] = np.arange(len(cell))
    means = {}
    for name in FIELDS:
        ends = getattr(rows, name)
        offsets = np.zeros(len(ends))
        np.subtract(ends, ends[member][cell], out=offsets, where=ends < np.inf)
        means[name] = ends[member] + np.bincount(cell, rows.counts * offsets) / weights
    return Rows(**means, weights=weights)


def cluster_factors(sizes: Array, plan: Plan, variance: float = 1.0) -> Iterator[Array]:
    """The factors (replicates, clusters) for clusters of these `sizes`, in small parts.

    They keep the total weight. A mean of G clusters varies over the replicates about as
    Student's t with G - 1 degrees of freedom does, with `variance` times its usual variance.
    """
    n_clusters = effective_number(sizes)
    degrees = n_clusters - 1
    # Student's t is a normal law whose variance is divided by such a number.
    precisions = plan.rng.chisquare(degrees, plan.n_draws) / degrees / variance
    # Under gamma factors of shape a, the variance of a mean is (G - 1) / (G a + 1) times its
    # usual estimate. Below G a = 1, one cluster would take nearly all the weight.
    shapes = np.maximum(degrees * precisions - 1, 1.0) / n_clusters
    n_at_a_time = max(_FACTORS_AT_A_TIME // len(sizes), 1)
    for start in range(0, plan.n_draws, n_at_a_time):
        part = shapes[start : start + n_at_a_time, None]
        factors = plan.rng.standard_gamma(part, (len(part), len(sizes)))
        np.maximum(factors, _LEAST_DRAW, out=factors)
        factors *= sizes.sum() / (factors @ sizes)[:, None]
        yield factors


def _clustered_weights(rows: Rows, cell: Array, plan: Plan, variance: float) -> Array:
    """The weights (replicates, cells), when each cluster of `plan` has one factor."""
    shared = sparse.csc_array((rows.counts, (cell, plan.clusters)))  # cells by clusters
    parts = cluster_factors(shared.sum(axis=0), plan, variance)
    weights = np.hstack([shared @ factors.T for factors in parts])
    return np.ascontiguousarray(weights.T)


class Resampling(NamedTuple):
    """Some replicates of a sample.

    Attributes
    ----------
    means : Copies
        The mean rows, each with the weight that it stands for and with its cell.
    cell : ndarray of shape (n,)
        The cell of each row of the sample.
    factors : ndarray of shape (n_replicates, n_cells)
        What each replicate multiplies the weights by. The total weight stays the same.
    """

    means: Copies
    cell: Array
    factors: Array

    @classmethod
    def draw(
        cls, rows: Rows, plan: Plan, variance: float = 1.0, kinds: Array | int = 0
    ) -> "Resampling":
        """Draw the replicates of `rows` that `plan` asks for.

        A row of weight w counts as w rows. Each has a gamma factor whose mean is one and
        whose variance is `variance`. If `plan` has clusters, each of those has one instead.
        Rows that differ in their `kinds`, which are small whole numbers, never share a cell.
        """
        narrow_cell = _cells(rows, kinds, _axes(rows), _CELL)
        means = Copies.unchanged(_mean_rows(rows, narrow_cell))
        if len(means.source) > _MAX_CELLS:
            narrow_kinds = np.empty(len(means.source), dtype=int)
            narrow_kinds[narrow_cell] = kinds
            means = means._replace(source=_few_cells(means.rows, narrow_kinds))
        cell = means.source[narrow_cell]
        weights = np.bincount(means.source, means.rows.counts)
        if plan.clusters is None:
            shape = plan.n_draws, len(weights)
            factors = plan.rng.standard_gamma(weights / variance, shape)
            np.maximum(factors, _LEAST_DRAW, out=factors)
        else:
            factors = _clustered_weights(rows, cell, plan, variance)
        factors *= weights.sum() / factors.sum(axis=1, keepdims=True)
        factors /= weights
        return cls(means, cell, factors)

    @property
    def n_cells(self) -> int:
        """The number of factors of a replicate."""
        return self.factors.shape[1]

    def batches(self, size: int = _BATCH) -> list[Array]:
        """The factors in parts, whose size does not depend on the number of workers."""
        starts = range(0, len(self.factors), size)
        return [self.factors[start : start + size] for start in starts]
