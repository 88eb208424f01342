"""Quasi-Newton ascent in the square roots of the expected counts.

BFGS works on an unconstrained vector y for each member of a batch. A `Chart` maps y to the
parameters. With ``y = 2 sqrt(rate * occupation)`` and ``y = 2 sqrt(alpha)``, the
complete-data information is the identity. So the first step is close to an EM step, and a
rate can reach zero. A coordinate of the family is the sine of an angle, so that it can
reach its bounds in the same way.

A table (B, p + 1, p + 1) holds, for each of B members with p phases, the rates in its first
p rows, with the exits in the last column, and alpha in its last row. The exposure of an
entry is what multiplies it to give an expected count: the occupation of its phase for a
rate, and 1 for a starting probability. The vector y holds n roots of entries, and then k
angles.
"""

from copy import copy

import numpy as np

from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.likelihood import Objective, discard_broken
from skphase._fitting.optimize.compiled import compiled_objective, leaders
from skphase._numerics import core
from skphase._numerics.bfgs import PATIENCE, maximize
from skphase._utils.typing import Array

# The most by which a rate may exceed its phase's total rate at the start of a round.
_MAX_GROWTH = 1e4
# An entry is worth reviving if its gradient is above this multiple of its exposure.
_REVIVAL_GRADIENT = 1e-4
# It then restarts at no less than this share of its row.
_REVIVAL_SHARE = 1e-5
# A floor on the expected visits to a phase, which keeps the scales of its rates finite.
_MIN_VISITS = 1e-10
# The same for the exposure of a starting probability under truncation.
_MIN_START_EXPOSURE = 1e-3
# The same for the squared cosine of an angle, which is zero at a bound.
_MIN_SQUARED_COSINE = 0.01
# A sine starts just inside 1, where it would be stationary.
_MAX_SINE = 1 - 1e-9


def _exposure(
    batch: Batch, statistics: Statistics, row_totals: Array, truncated: bool
) -> Array:
    """Give the table of exposures, from the `statistics` of the seen rows."""
    p = batch.alpha.shape[1]
    tied = batch.tied
    occupation = statistics.occupation
    if tied:
        occupation = batch.pool(occupation)
    exposure = np.ones(batch.allowed.shape)
    exposure[:, :p] = occupation[..., None]
    exposure = np.maximum(exposure, _MIN_VISITS / row_totals)
    if truncated:
        # Behind a far entry, a start or a jump of almost no weight can carry all rows.
        exposure[:, p, :p] = np.maximum(statistics.d_alpha, _MIN_START_EXPOSURE)
        if not tied:
            exposure[:, :p] = np.maximum(exposure[:, :p], statistics.d_generator)
    return exposure


def _square_roots(
    batch: Batch, seen: Statistics, gradient: Statistics | None, truncated: bool
) -> tuple[Array, Array, Array, Array]:
    """Give the `columns`, `scale` and `ceiling` of a `Chart`, and the roots of its origin.

    `seen` are the statistics of the seen rows. Zero is a stationary point of a square root,
    so an entry steps off it where the `gradient`, if one is given, says that this pays.
    """
    table = batch.table()
    row_totals = table.sum(axis=2, keepdims=True)
    exposure = _exposure(batch, seen, row_totals, truncated)
    if gradient is not None:
        rising = gradient.gradient(batch) > _REVIVAL_GRADIENT * exposure
        floor = rising * _REVIVAL_SHARE * np.minimum(row_totals, 1 / exposure)
        table = np.maximum(table, floor)

    columns = np.flatnonzero(batch.allowed.any(axis=0))
    scale = (batch.allowed / (4 * exposure)).reshape(batch.size, -1)
    counts = (batch.allowed * table * exposure).reshape(batch.size, -1)
    ceiling = _MAX_GROWTH * row_totals[:, :-1, 0]
    return (
        columns,
        scale.take(columns, axis=1),
        ceiling,
        2 * np.sqrt(counts[:, columns]),
    )


def _square_roots_in_core(
    batch: Batch, seen: Statistics, gradient: Statistics | None, truncated: bool
) -> tuple[Array, Array, Array, Array]:
    """As `_square_roots`, in the compiled core."""
    packed = np.ascontiguousarray
    batch = batch._replace(
        alpha=packed(batch.alpha),
        rates=packed(batch.rates),
        allowed=packed(batch.allowed),
    )
    counts = (packed(seen.d_alpha), packed(seen.d_generator))
    slopes = None
    if gradient is not None:
        slopes = (packed(gradient.d_alpha), packed(gradient.d_generator))
    return core.square_roots(
        batch, leaders(batch), counts, slopes, truncated, batch.tied
    )


class Chart:
    """Coordinates y around `batch`, and the log-likelihood as a function of them.

    With `family_only`, alpha and the rates stay as they are. `statistics` are those of the
    seen rows at or near `batch`, if they are known. The compiled core reads `family_only` and
    the attributes below by name.

    Attributes
    ----------
    origin : ndarray of shape (B, n + k)
        The y that the ascent starts from.
    columns : ndarray of shape (n,)
        The places in a flattened table that any member allows to be positive.
    scale : ndarray of shape (B, n)
        An entry of the table is ``scale * y**2``, before alpha is normalised.
    ceiling : ndarray of shape (B, p)
        The most that a rate out of each phase may become.
    middle, half : ndarray of shape (k,)
        The middle and half the width of each family coordinate's bounds.
    stretch : ndarray of shape (B, k)
        A family coordinate is ``middle + half * sin(y / stretch)``.
    tied : bool
        Whether any phases share a rate.
    """

    def __init__(
        self,
        likelihood: Objective,
        batch: Batch,
        family_only: bool,
        statistics: Statistics | None = None,
    ) -> None:
        self.likelihood = likelihood
        self.batch = batch
        self.family_only = family_only
        self.tied = batch.tied
        # The members that were last asked for. BFGS only ever drops members.
        self._active = batch

        if statistics is None:
            _, statistics = likelihood(batch, truncation="ignore")
        gradient = None if family_only else statistics
        if likelihood.truncated and not family_only:
            _, gradient = likelihood(batch, truncation="gradient")
        square_roots = _square_roots_in_core if core.available() else _square_roots
        self.columns, self.scale, self.ceiling, self.origin = square_roots(
            batch, statistics, gradient, likelihood.truncated
        )

        self.middle = np.empty(0)
        self.half = np.empty(0)
        self.stretch = np.empty((batch.size, 0))
        if batch.coordinates.size:
            self._add_angles()

    def _add_angles(self) -> None:
        """Extend the chart to the family's coordinates."""
        low, high = self.likelihood.model.bounds.T
        self.middle = (high + low) / 2
        self.half = (high - low) / 2
        sine = (self.batch.coordinates - self.middle) / self.half
        sine = np.minimum(np.maximum(sine, -_MAX_SINE), _MAX_SINE)
        self.stretch = self._stretch(sine)
        angles = np.arcsin(sine) * self.stretch
        self.origin = np.concatenate([self.origin, angles], axis=1)

    def _stretch(self, sine: Array) -> Array:
        """Give the factors (B, k) on the angles that make their information about 1."""
        spread = self.likelihood.spread
        information = self.likelihood.model.information(
            self.batch.coordinates, spread.log_x, spread.weights
        )
        squared_cosine = np.maximum(1 - sine**2, _MIN_SQUARED_COSINE)
        return np.ascontiguousarray(self.half * np.sqrt(squared_cosine * information))

    def repeated(self, likelihood: Objective, labels: Array) -> "Chart":
        """Give this chart of one member for `likelihood`, once for each of `labels`."""
        first = np.zeros(len(labels), dtype=int)
        chart = copy(self)
        chart.likelihood = likelihood
        chart.batch = self.batch.take(first)._replace(label=labels)
        chart._active = chart.batch
        chart.origin = self.origin[first]
        chart.scale = self.scale[first]
        chart.ceiling = self.ceiling[first]
        chart.stretch = self.stretch[first]
        return chart

    def point(self, y: Array, members: Array) -> tuple[Batch, Array]:
        """Give the parameters at `y`, whose rows belong to the indices `members`.

        The second result is the sum by which each alpha was divided.
        """
        if self._active.size != len(members):
            self._active = self.batch.take(members)
        batch = self._active
        n = len(self.columns)

        table = np.zeros(batch.allowed.shape)
        table.reshape(len(y), -1)[:, self.columns] = y[:, :n] ** 2 * self.scale[members]
        rates = np.fmin(table[:, :-1], self.ceiling[members, :, None])
        if self.tied:
            leaders_rates = np.take_along_axis(rates.sum(axis=2), batch.leader, axis=1)
            rates = batch.allowed[:, :-1] * leaders_rates[:, :, None]
        alpha_sum = table[:, -1].sum(axis=1, keepdims=True)
        alpha = table[:, -1, :-1] / alpha_sum

        coordinates = batch.coordinates
        if coordinates.size:
            angles = y[:, n:] / self.stretch[members]
            coordinates = self.middle + self.half * np.sin(angles)
        moved = Batch(
            alpha, rates, coordinates, batch.allowed, batch.leader, batch.label
        )
        return moved, alpha_sum

    def __call__(self, y: Array, members: Array, to_beat: Array) -> tuple[Array, Array]:
        """Give the log-likelihoods of `members` at `y`, and their gradients in `y`."""
        batch, alpha_sum = self.point(y, members)
        value, statistics = self.likelihood(batch, to_beat)

        d_table = statistics.gradient(batch)
        d_table[:, -1] /= alpha_sum
        below_ceiling = batch.rates < self.ceiling[members, :, None]
        d_table[:, :-1] *= below_ceiling
        if self.tied:
            # A leader's rate moves all phases that are tied to it.
            d_phase = np.where(batch.allowed[:, :-1], d_table[:, :-1], 0.0).sum(axis=2)
            is_leader = batch.leader == np.arange(d_phase.shape[1])
            d_table[:, :-1] = (batch.pool(d_phase) * is_leader)[:, :, None]

        n = len(self.columns)
        gradient = np.empty_like(y)
        if self.family_only:
            gradient[:, :n] = 0.0
        else:
            gradient[:, :n] = d_table.reshape(len(y), -1)[:, self.columns]
            gradient[:, :n] *= 2 * y[:, :n] * self.scale[members]
        if batch.coordinates.size:
            stretch = self.stretch[members]
            slopes = self.half * np.cos(y[:, n:] / stretch) / stretch
            gradient[:, n:] = statistics.d_coordinates * slopes
        return value, gradient


def _ascend_in_core(
    likelihood: Objective,
    batch: Batch,
    n_steps: int,
    tol: float,
    family_only: bool,
    statistics: Statistics | None,
) -> tuple[Batch, Array, Array]:
    """As `ascend`, in the compiled core."""
    objective = compiled_objective(likelihood, batch, "gradient")
    if statistics is None and likelihood.term_table("ignore") is not None:
        # The statistics are then the gradient, which the core gives sooner.
        values, d_alpha, d_generator, d_coordinates = objective.evaluated()
        statistics = Statistics(d_alpha, d_generator, d_coordinates)
        discard_broken(values, statistics)
    chart = Chart(likelihood, batch, family_only, statistics)
    trace, converged = core.maximize(
        objective, chart, leaders(batch), n_steps, tol, PATIENCE
    )
    alpha, rates, coordinates = objective.parameters()
    moved = Batch(alpha, rates, coordinates, batch.allowed, batch.leader, batch.label)
    return moved, trace, converged


def ascend(
    likelihood: Objective,
    batch: Batch,
    n_steps: int,
    tol: float,
    family_only: bool = False,
    statistics: Statistics | None = None,
) -> tuple[Batch, Array, Array]:
    """Run one round of BFGS: up to `n_steps` in one chart.

    `statistics` are those of the seen rows at or near `batch`, if they are known.

    Returns
    -------
    batch : Batch
        The members after the round.
    trace : ndarray of shape (steps taken + 1, B)
        Their values at the start and after each step.
    converged : ndarray of shape (B,)
        Which of them stopped for gaining less than `tol`.
    """
    if core.available():
        return _ascend_in_core(likelihood, batch, n_steps, tol, family_only, statistics)
    chart = Chart(likelihood, batch, family_only, statistics)
    y, trace, converged = maximize(chart, chart.origin, n_steps, tol)
    moved, _ = chart.point(y, np.arange(batch.size))
    return moved, trace, converged
