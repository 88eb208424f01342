"""The terms of a log-likelihood as weights on shared nodes, cut into pieces.

A point term is a weight times the log of the density, the survival function or the cdf at
one node; these are the three kinds. An interval term is a weight times the log of the
probability between two nodes. The terms of what was seen are added to the log-likelihood,
and those of the truncation windows are subtracted.

In shapes, B counts the members of a batch, M the nodes and I the intervals. ``logs`` is
always an array (B, 3, M) of the logs of the three kinds. A law with a cured share has a
fourth row, the log of the survival function less that share.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skphase._data.terms import Points, Terms
from skphase._numerics.intervals import Difference
from skphase._numerics.kernel import CDF, SURVIVAL
from skphase._numerics.rings import LOG_TINY
from skphase._utils.typing import Array

# The density, the survival function and the cdf.
_N_KINDS = 3
#: A value starts a piece of outliers if it is this many times both the median and the value
#: before it.
OUTLIER_RATIO = 1e3
# The most terms of each kind in one piece, which bounds the memory of an evaluation.
_MAX_TERMS = 4096
# The log of the most unseen rows that one seen row may stand for. It keeps EM's weights finite.
_MAX_LOG_ODDS = 300.0
# A survival that underflows has fallen by 460 in logs. At that pace, a row that outlives its
# entry by this factor costs a further 9, and more in proportion.
_WELL_PAST_ENTRY = 1.02


def _vanishing_survival(logs: Array) -> int:
    """Give the row of `logs` that holds the survival function less any cured share."""
    n_rows = logs.shape[1]
    return SURVIVAL if n_rows == _N_KINDS else n_rows - 1


def _capped_odds(log_odds: Array) -> Array:
    return np.exp(np.minimum(log_odds, _MAX_LOG_ODDS))


class NodeTerms(NamedTuple):
    """Terms that are placed on M nodes.

    Attributes
    ----------
    weights : ndarray of shape (3, M) or (B, 3, M)
        The weights of the point terms, shared or for each member.
    lower, upper : ndarray of shape (I,)
        The indices of the nodes at the ends of each interval.
    mass : ndarray of shape (I,) or (B, I)
        The weights of the intervals.
    is_window : bool
        Whether the terms are those of truncation windows.
    """

    weights: Array
    lower: Array
    upper: Array
    mass: Array
    is_window: bool = False

    @classmethod
    def on(cls, nodes: Array, terms: Terms, is_window: bool = False) -> "NodeTerms":
        """Place `terms` on the ascending `nodes`, which hold all their values.

        A last axis of their weights, over the replicates of a bootstrap, becomes the first.
        """
        lower, width, mass = terms.interval
        weights = np.zeros((*mass.shape[1:], _N_KINDS, len(nodes)))
        for kind, points in enumerate(terms.points):
            if len(points.x) > 0:
                places = nodes.searchsorted(points.x)
                np.add.at(weights[..., kind, :].T, places, points.weights)
        return cls(
            weights=weights,
            lower=nodes.searchsorted(lower),
            upper=nodes.searchsorted(lower + width),
            mass=mass.T,
            is_window=is_window,
        )

    @property
    def has_intervals(self) -> bool:
        """Whether any term is an interval."""
        return len(self.lower) > 0

    def of_members(self, label: Array) -> "NodeTerms":
        """Pick for each member of a batch the weights that its `label` (B,) names."""
        return self._replace(weights=self.weights[label], mass=self.mass[label])

    def used(self) -> Array:
        """Mark the logs (3, M) that must not underflow.

        The survival at an interval's upper end may, as at a far cutoff: it is subtracted.
        """
        first_weights = self.weights.reshape(-1, *self.weights.shape[-2:])[0]
        used = first_weights != 0
        used[SURVIVAL:, self.lower] = True
        used[CDF, self.upper] = True
        return used

    def last_reached(self) -> int:
        """Give the last node that any term is known to reach; -1 if there is none."""
        reached = self.used()[:CDF].any(axis=0)
        return int(np.flatnonzero(reached).max(initial=-1))

    def underflows(self, logs: Array) -> Array:
        """Mark the members (B,) with a term that plain floats cannot be trusted with."""
        used_logs = logs[:, :_N_KINDS][:, self.used()]
        return (used_logs <= LOG_TINY).sum(axis=1) > 0

    def _differences(self, logs: Array) -> Difference:
        """Give the probability (B, I) of each interval."""
        log_survival = logs[:, _vanishing_survival(logs)]
        log_cdf = logs[:, CDF]
        return Difference.of(
            log_survival.take(self.lower, axis=1),
            log_survival.take(self.upper, axis=1),
            log_cdf.take(self.lower, axis=1),
            log_cdf.take(self.upper, axis=1),
        )

    def log_intervals(self, logs: Array) -> Array:
        """Give the log probability (B, I) of each interval."""
        log_probability, _ = self._differences(logs).log_probability(self.is_window)
        return log_probability

    def _point_total(self, logs: Array) -> Array:
        return np.einsum("...km,...km->...", logs[:, :_N_KINDS], self.weights)

    def at_points(self, logs: Array) -> tuple[Array, Array]:
        """Give the total (B,) of the point terms, and its derivative in `logs`."""
        derivative = np.zeros(logs.shape)
        derivative[:, :_N_KINDS] = self.weights
        return self._point_total(logs), derivative

    def at_intervals(self, logs: Array) -> tuple[Array, Array]:
        """Give the total (B,) of the interval terms, and its derivative in `logs`.

        Each probability is a larger value less a smaller one, of either the survival
        function or the cdf.
        """
        difference = self._differences(logs)
        log_probability, by_larger = difference.log_probability(self.is_window)
        total = (log_probability * self.mass).sum(axis=1)

        # Find the places of each interval's two values in the flattened logs.
        size, n_rows, n_nodes = logs.shape
        by_survival = difference.by_survival
        rows = np.where(by_survival, _vanishing_survival(logs), CDF)
        offsets = (n_rows * np.arange(size)[:, None] + rows) * n_nodes
        larger = offsets + np.where(by_survival, self.lower, self.upper)
        smaller = offsets + np.where(by_survival, self.upper, self.lower)

        d_larger = self.mass * by_larger
        d_smaller = self.mass - d_larger
        derivative = np.bincount(larger.ravel(), d_larger.ravel(), logs.size)
        derivative += np.bincount(smaller.ravel(), d_smaller.ravel(), logs.size)
        return total, derivative.reshape(logs.shape)

    def total(self, logs: Array) -> Array:
        """Give the total (B,) of all terms."""
        total = self._point_total(logs)
        if not self.has_intervals:
            return total
        interval_total, _ = self.at_intervals(logs)
        return total + interval_total

    def at(self, logs: Array) -> tuple[Array, Array]:
        """Give the total (B,) of all terms, and its derivative in `logs`."""
        total, derivative = self.at_points(logs)
        if not self.has_intervals:
            return total, derivative
        interval_total, interval_derivative = self.at_intervals(logs)
        return total + interval_total, derivative + interval_derivative

    def unseen(self, logs: Array) -> Array:
        """Give the expected rows that fell outside these windows, as weights on `logs`.

        Each row seen stands for ``P(outside) / P(window)`` of them. Those below a window
        count as left-censored, and those above it as right-censored.
        """
        weights = np.zeros(logs.shape)
        log_odds = logs[:, CDF] - logs[:, SURVIVAL]
        weights[:, CDF] = self.weights[..., SURVIVAL, :] * _capped_odds(log_odds)
        weights[:, SURVIVAL] = self.weights[..., CDF, :] * _capped_odds(-log_odds)
        if self.has_intervals:
            log_inside = self.log_intervals(logs)
            for kind, nodes in ((CDF, self.lower), (SURVIVAL, self.upper)):
                outside = self.mass * _capped_odds(logs[:, kind, nodes] - log_inside)
                np.add.at(weights[:, kind].T, nodes, outside.T)
        return weights


@dataclass
class Piece:
    """Some terms of a sample on the ascending nodes `x`: what was seen, and any windows."""

    x: Array
    seen: NodeTerms
    window: NodeTerms | None

    @cached_property
    def fixed_weights(self) -> Array | None:
        """The signed weights (1 or B, 3, M) of the logs; None if intervals make them vary."""
        if self.seen.has_intervals:
            return None
        window_weights: Array | float = 0.0
        if self.window is not None:
            if self.window.has_intervals:
                return None
            window_weights = self.window.weights
        signed = self.seen.weights - window_weights
        return signed.reshape(-1, _N_KINDS, len(self.x))

    @cached_property
    def ends_at_entry(self) -> bool:
        """Whether no row goes well past the last entry.

        Only then can a law fit well although the probability of a window underflows.
        """
        if self.window is None:
            return False
        last_entry = self.window.last_reached()
        if last_entry < 0:
            return False
        last_seen = max(self.seen.last_reached(), last_entry)
        return bool(self.x[last_seen] < _WELL_PAST_ENTRY * self.x[last_entry])

    def of_members(self, label: Array) -> "Piece":
        """Pick for each member of a batch the weights that its `label` (B,) names."""
        window = None if self.window is None else self.window.of_members(label)
        return Piece(self.x, self.seen.of_members(label), window)

    def used(self) -> Array:
        """Mark the logs (3, M) that must not underflow."""
        used = self.seen.used()
        if self.window is not None:
            used_by_window = self.window.used()
            used |= used_by_window
            # EM also needs the probability below an entry.
            used[CDF] |= used_by_window[SURVIVAL]
        return used


def _values(terms: Terms) -> Array:
    """Give all values at which `terms` evaluate a law, with repeats."""
    lower, width, _ = terms.interval
    points = [kind.x for kind in terms.points]
    return np.concatenate([*points, lower, lower + width])


def _between(terms: Terms, low: float, high: float) -> Terms:
    """Keep the terms whose least positive end is in ``(low, high]``."""

    def points_between(points: Points) -> Points:
        start, stop = points.x.searchsorted([low, high], "right")
        return Points(points.x[start:stop], points.weights[start:stop])

    lower = terms.interval.lower
    inside = (lower > low) & (lower <= high)
    return terms.each(points_between, lambda intervals: intervals.select(inside))


def _chunk(terms: Terms, keep: slice) -> Terms:
    """Keep the same slice of the terms of each kind."""
    return terms.each(
        lambda points: Points(points.x[keep], points.weights[keep]),
        lambda intervals: intervals.select(keep),
    )


def _piece(seen: Terms, windows: Terms) -> Piece:
    """Place terms on the nodes at which they evaluate a law."""
    x = np.union1d(_values(seen), _values(windows))
    window = NodeTerms.on(x, windows, is_window=True) if windows.size else None
    return Piece(x, NodeTerms.on(x, seen), window)


def _chunks(seen: Terms, windows: Terms) -> Iterator[Piece]:
    """Cut terms into pieces of bounded size."""
    most_terms = max(len(kind.weights) for kind in (*seen, *windows))
    if 0 < most_terms <= _MAX_TERMS:
        yield _piece(seen, windows)
        return
    for start in range(0, most_terms, _MAX_TERMS):
        keep = slice(start, start + _MAX_TERMS)
        yield _piece(_chunk(seen, keep), _chunk(windows, keep))


def pieces(seen: Terms, windows: Terms) -> Iterator[Piece]:
    """Cut a sample's terms into pieces of bounded size, with far outliers in their own.

    Outliers are what underflows, and a small piece is cheap to repeat in logarithms.
    """
    values = np.sort(_values(seen))
    before = values[:-1]
    after = values[1:]
    gaps = (after > OUTLIER_RATIO * before) & (after > OUTLIER_RATIO)
    if not gaps.any():
        yield from _chunks(seen, windows)
        return
    edges = [0.0, *before[gaps], np.inf]
    for low, high in pairwise(edges):
        yield from _chunks(_between(seen, low, high), _between(windows, low, high))
