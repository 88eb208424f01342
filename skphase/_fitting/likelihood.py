"""The log-likelihood of a sample and its gradient, for any model and kind of row.

A row contributes the log probability (or density) of what was seen, less the log
probability of its truncation window. The terms are cut into pieces. For each piece, the
model gives the logs of the density, the survival function and the cdf at the piece's nodes,
the piece combines them, and the model's pullback turns the derivative in those logs into
the gradient in the parameters.

By Fisher's identity that gradient is also the E-step of EM: see Asmussen, Nerman and Olsson
(1996) for exact values, and Olsson (1996) and section 4 of Bladt and Rojas-Nandayapa (2018)
for censored ones.

Everything is first evaluated in plain floats, and again in logarithms only where those
underflow. In shapes, B counts the members of a batch and M the nodes.
"""

import math
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np

from skphase._data.sample import Sample
from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.models.base import Bound, Model, Nodes
from skphase._fitting.pieces import Piece, pieces
from skphase._fitting.precision import FINE, ROUGH, Precision
from skphase._fitting.term_table import TermTable
from skphase._numerics.chains import green_matrix
from skphase._numerics.rings import LOG, PLAIN, Ring
from skphase._utils.typing import Array

#: How truncation enters the statistics. With "gradient" they are the true gradient, in which
#: the windows have negative weights. With "complete" they are an E-step that fills in the
#: rows that truncation hid. With "ignore" they are the E-step of the seen rows alone.
Truncation = Literal["gradient", "complete", "ignore"]

# An interval of a smaller relative width counts as a density, since the difference of the
# probabilities at its ends would cancel.
_NARROW_WIDTH = 1e-6
# Stands for the log of zero, so that a weight of zero on it gives zero and not NaN.
_LOG_ZERO = -1e300
# A probability is near to an underflow if this power of it underflows.
_UNDERFLOW_MARGIN = 2


class Spread(NamedTuple):
    """Where the data lie: ascending logs, their weights, and the share below each."""

    log_x: Array
    weights: Array
    ranks: Array

    @classmethod
    def of(cls, sample: Sample) -> "Spread":
        """Describe `sample` by the typical value of each row."""
        x, weights = sample.typical()
        shares = weights / weights.sum()
        ranks = np.cumsum(shares) - shares / 2
        return cls(np.log(x), shares, ranks)


class Objective(Protocol):
    """What the optimisers need of a log-likelihood; see `Likelihood`."""

    model: Model
    truncated: bool
    spread: Spread

    def __call__(
        self,
        batch: Batch,
        to_beat: Array | float | None = -np.inf,
        truncation: Truncation = "gradient",
    ) -> tuple[Array, Statistics]:
        """Give the values (B,) and the statistics."""

    def term_table(self, truncation: Truncation) -> TermTable | None:
        """Give the same objective as one table, if it is that simple."""


@dataclass
class _Part:
    """A piece's share of the values (B,) and statistics, and who underflowed (B,) in it."""

    value: Array
    statistics: Statistics
    underflowed: Array

    def overwrite(self, members: Array, exact: "_Part") -> None:
        """Take over `exact`, which holds only the members that the mask `members` picks."""
        self.value[members] = exact.value
        pairs = zip(self.statistics.gradients, exact.statistics.gradients, strict=True)
        for gradient, exact_gradient in pairs:
            gradient[members] = exact_gradient
        # A subset of a scale mixture's batch has other levels, so its level counts cannot be
        # merged. EM reads them only from a batch of one.
        if members.all():
            self.statistics = exact.statistics


def to_absorption(batch: Batch, statistics: Statistics) -> Statistics:
    """Give the statistics of the same paths, each followed on to its absorption.

    ``S(lower) - S(upper)`` alone counts paths that stop at the two ends, some of them
    negatively. Following them on leaves the gradient as it is, and makes it an E-step.
    """
    starts = batch.alpha * statistics.d_alpha
    jumps = batch.rates * statistics.d_generator
    arrivals = jumps[:, :, :-1].sum(axis=1)
    departures = jumps.sum(axis=2)
    stopped = starts + arrivals - departures
    time_left = stopped[:, None] @ green_matrix(batch.rates)
    d_generator = statistics.d_generator + time_left.swapaxes(1, 2)
    return statistics._replace(d_generator=d_generator)


def _try_shortcut(
    piece: Piece, bound: Bound, batch: Batch, truncation: Truncation
) -> _Part | None:
    """Evaluate `piece` in plain floats by the model's shortcut; None if that cannot serve."""
    if bound.shortcut is None or piece.fixed_weights is None:
        return None
    if piece.window is not None and truncation != "gradient":
        return None
    found = bound.shortcut(batch, piece.fixed_weights)
    if found is None:
        return None
    value, statistics = found
    return _Part(value, statistics, np.zeros(batch.size, dtype=bool))


def _evaluate(
    piece: Piece, bound: Bound, batch: Batch, ring: Ring, truncation: Truncation
) -> _Part:
    """Evaluate one piece, with the model `bound` to its nodes, in the arithmetic `ring`."""
    if ring is PLAIN:
        part = _try_shortcut(piece, bound, batch, truncation)
        if part is not None:
            return part

    logs, underflowed, pullback = bound.evaluate(batch, ring)
    if ring is LOG:
        logs = np.maximum(logs, _LOG_ZERO)

    # In an E-step, the intervals need a pullback of their own; see `to_absorption`.
    intervals_apart = truncation != "gradient" and piece.seen.has_intervals
    if intervals_apart:
        value, weights = piece.seen.at_points(logs)
    else:
        value, weights = piece.seen.at(logs)

    if piece.window is not None:
        window_value, window_weights = piece.window.at(logs)
        value -= window_value
        if underflowed.any():
            # Dividing by an underflow leaves no upper bound at all.
            value[underflowed & piece.window.underflows(logs)] = np.inf
        if truncation == "gradient":
            weights -= window_weights
        elif truncation == "complete":
            weights += piece.window.unseen(logs)
    statistics = pullback(weights)

    if intervals_apart:
        interval_value, interval_weights = piece.seen.at_intervals(logs)
        value += interval_value
        statistics = statistics.plus(to_absorption(batch, pullback(interval_weights)))
    return _Part(value, statistics, underflowed)


def discard_broken(value: Array, statistics: Statistics) -> tuple[Array, Statistics]:
    """Give each member with any part not finite the value -inf and no gradient, in place."""
    # A sum is finite only if all of its terms are.
    if math.isfinite(sum(array.sum() for array in (value, *statistics.gradients))):
        return value, statistics
    sums = value + statistics.d_generator.sum(axis=(1, 2))
    sums += statistics.d_alpha.sum(axis=1) + statistics.d_coordinates.sum(axis=1)
    broken = ~np.isfinite(sums)
    value[broken] = -np.inf
    for gradient in statistics.gradients:
        gradient[broken] = 0.0
    return value, statistics


class Likelihood:
    """The log-likelihood of `sample` under `model`, evaluated at `precision`.

    The sample is in the model's units. Callers silence floating-point warnings.
    """

    def __init__(
        self, sample: Sample, model: Model, precision: Precision = FINE
    ) -> None:
        self.sample = sample.narrow_as_densities(_NARROW_WIDTH)
        self.model = model
        self.truncated = self.sample.window.size > 0
        self.spread = Spread.of(self.sample)
        self._accuracy = precision.accuracy
        self._shuns_lost_windows = precision is ROUGH
        all_pieces = self._cut()
        largest = max(piece.x[-1] for piece in all_pieces)
        self._pieces = [
            (piece, model.bind(Nodes(piece.x, piece.used(), largest), precision))
            for piece in all_pieces
        ]

    def __call__(
        self,
        batch: Batch,
        to_beat: Array | float | None = -np.inf,
        truncation: Truncation = "gradient",
    ) -> tuple[Array, Statistics]:
        """Give the values (B,) and statistics; -inf for a member that cannot be evaluated.

        A member that underflows has too high a value. If it falls short of `to_beat` or
        of another member even so, it counts as -inf. Otherwise it is evaluated again in
        logarithms. With `to_beat` None, all that underflow are evaluated again.
        """
        parts = [
            self._plain_part(piece, bound, batch, truncation)
            for piece, bound in self._pieces_for(batch)
        ]
        value, statistics, underflowed = self._sum(parts)
        if underflowed.any():
            repeated = underflowed
            if to_beat is not None:
                threshold = np.maximum(to_beat, self._best_rival(value, underflowed))
                repeated = underflowed & ~(value < threshold)
            if repeated.any():
                self._repeat_in_logs(parts, batch, repeated, truncation)
                value, statistics, _ = self._sum(parts)
            value[underflowed & ~repeated] = -np.inf
        return discard_broken(value, statistics)

    def _plain_part(
        self, piece: Piece, bound: Bound, batch: Batch, truncation: Truncation
    ) -> _Part:
        """Evaluate one piece in plain floats.

        A member whose window underflows has no upper bound, so only logarithms can rule it
        out. Beside a far outlier, most steps that overshoot are of that kind. A rough or a
        `cautious` objective therefore ranks such a member last, unless the rows call for it.
        """
        part = _evaluate(piece, bound, batch, PLAIN, truncation)
        if (
            self._shuns_lost_windows
            and piece.window is not None
            and not piece.ends_at_entry
        ):
            part.value[part.value == np.inf] = _LOG_ZERO
        return part

    def _repeat_in_logs(
        self, parts: list[_Part], batch: Batch, members: Array, truncation: Truncation
    ) -> None:
        """Mend, in place, those `parts` in which any of the masked `members` underflowed."""
        subset = batch.take(members)
        for part, (piece, bound) in zip(parts, self._pieces_for(subset), strict=True):
            if part.underflowed[members].any():
                part.overwrite(
                    members, _evaluate(piece, bound, subset, LOG, truncation)
                )

    def _sum(self, parts: list[_Part]) -> tuple[Array, Statistics, Array]:
        """Add up the values and statistics of `parts`, and mark who underflowed in any."""
        value = parts[0].value
        statistics = parts[0].statistics
        underflowed = parts[0].underflowed
        for part in parts[1:]:
            value = value + part.value
            statistics = statistics.plus(part.statistics)
            underflowed = underflowed | part.underflowed
        return value + self.sample.constant, statistics, underflowed

    def values(self, batch: Batch) -> Array:
        """Give the values (B,) alone, each one exact even if it underflows.

        A member with a window on a plateau of its cdf gets a lower bound; see `Difference`.
        """
        total = np.full(batch.size, self.sample.constant)
        for piece, bound in self._pieces_for(batch):
            logs, underflowed, _ = bound.evaluate(batch, PLAIN)
            if underflowed.any():
                exact_logs, _, _ = bound.evaluate(batch.take(underflowed), LOG)
                logs[underflowed] = np.maximum(exact_logs, _LOG_ZERO)
            value = piece.seen.total(logs)
            if piece.window is not None:
                value = value - piece.window.total(logs)
            total += value
        return np.where(np.isfinite(total), total, -np.inf)

    def cautious(self) -> Self:
        """Give a copy under which an ascent takes no step that makes a window underflow."""
        if not self.truncated:
            return self
        twin = copy(self)
        twin._shuns_lost_windows = True
        vars(twin).pop("_term_table", None)
        return twin

    def nears_lost_window(self, batch: Batch) -> bool:
        """Whether a `cautious` ascent that has come to `batch` may have been held back."""
        for piece, bound in self._pieces_for(batch):
            if piece.window is not None:
                logs, _, _ = bound.evaluate(batch, PLAIN)
                if piece.window.underflows(_UNDERFLOW_MARGIN * logs).any():
                    return True
        return False

    def term_table(self, truncation: Truncation) -> TermTable | None:
        """Give the table of terms, if the model has one and its gradient is what is asked for.

        Under truncation or with intervals, an E-step is more than the gradient.
        """
        table = self._term_table
        if table is None or truncation == "gradient":
            return table
        return None if self.truncated or table.has_intervals else table

    @cached_property
    def _term_table(self) -> TermTable | None:
        clock = self.model.closed_form
        if clock is None and type(self.model) is not Model:
            return None
        all_pieces = [piece for piece, _ in self._pieces]
        table = TermTable.of(all_pieces, self.sample.constant, clock, self._accuracy)
        if self._shuns_lost_windows and self.truncated:
            needs_them = any(piece.ends_at_entry for piece in all_pieces)
            return table._replace(shuns_lost_windows=not needs_them)
        return table

    # A subclass whose members have weights of their own overrides the next three.

    def _cut(self) -> list[Piece]:
        """Cut the sample into pieces."""
        return list(pieces(self.sample.seen, self.sample.window))

    def _pieces_for(self, batch: Batch) -> list[tuple[Piece, Bound]]:
        """Give the pieces that score `batch`, each with the model bound to its nodes."""
        return self._pieces

    def _best_rival(self, value: Array, underflowed: Array) -> float:
        """Give the best value among the members that did not underflow."""
        return float(np.fmax.reduce(value, where=~underflowed, initial=-np.inf))
