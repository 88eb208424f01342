"""The likelihood of the shares, given the law of the rest.

A row says that its value lies in a set, and was seen only because it lies in a window. Either
has some probability under each *part*: 0 or 1 under a point, and any under the rest. Its whole
probability is the mean of those, weighted by the shares. So it is linear in the chance of any
one point, and a row's likelihood is a ratio of two such linear functions.

In shapes, M counts the points and n the rows. Callers silence NumPy's warnings.
"""

from typing import NamedTuple

import numpy as np

from skphase._numerics.rings import log_sum
from skphase._regression.shares.links import Curve, Link, link_of, log_shares
from skphase._utils.typing import Array

# Log ratios that are closer than this differ by rounding alone.
_ROUNDING = 1e-10


class _Alternatives(NamedTuple):
    """The log probability (n,) of a set if one point's chance were 1, and if it were 0."""

    if_certain: Array
    if_impossible: Array

    @classmethod
    def of(
        cls, points: Array, predictors: Array, turn: int, under_parts: Array
    ) -> "_Alternatives":
        """For the point at `turn`. The set has the log probabilities `under_parts`."""
        before = log_shares(points[:turn], predictors[:turn])
        after = log_shares(points[turn + 1 :], predictors[turn + 1 :])
        earlier = np.logaddexp.reduce(before[:-1] + under_parts[:turn], axis=0)
        later = log_sum(after + under_parts[turn + 1 :], axis=0)
        return cls(
            if_certain=np.logaddexp(earlier, before[-1] + under_parts[turn]),
            if_impossible=np.logaddexp(earlier, before[-1] + later),
        )

    @property
    def log_ratio(self) -> Array:
        """How much likelier the set is with the point than without."""
        return self.if_certain - self.if_impossible

    def take(self, rows: Array) -> "_Alternatives":
        """Those of some `rows`."""
        return _Alternatives(self.if_certain[rows], self.if_impossible[rows])

    def curve(self, on_point: Curve, off_point: Curve) -> Curve:
        """The log probability, given the logs of the chance and of its complement."""
        log_on = on_point.value + self.if_certain
        log_off = off_point.value + self.if_impossible
        value = np.logaddexp(log_on, log_off)
        slope = np.exp(log_on - value) * on_point.slope
        slope += np.exp(log_off - value) * off_point.slope
        return Curve(value, slope)


class PointLikelihood(NamedTuple):
    """The likelihood as a function of one point's predictor, with all else held."""

    link: Link
    #: The positions of the rows whose likelihood depends on it.
    rows: Array
    #: Which of those grow likelier with the point's chance. The others grow less likely.
    favours: Array
    seen: _Alternatives
    #: None if none of those rows has a window that depends on it.
    window: _Alternatives | None

    def __call__(self, predictor: Array) -> Curve:
        """The log-likelihood of each of the `rows`."""
        curves = self.link.curves(predictor)
        seen = self.seen.curve(*curves)
        if self.window is None:
            return seen
        window = self.window.curve(*curves)
        return Curve(seen.value - window.value, seen.slope - window.slope)


class ShareLikelihood(NamedTuple):
    """The log probabilities (M + 1, n) of the sets and windows, under each of the parts."""

    #: In the order of their turns.
    points: Array
    seen: Array
    window: Array

    def scores(self, predictors: Array) -> Array:
        """The log-likelihood (n,) of each row, at the points' `predictors` (M, n)."""
        logs = log_shares(self.points, predictors)
        scores = log_sum(logs + self.seen, axis=0)
        # An impossible row stays impossible, even if its window is so too.
        truncated = (self.window < 0).any(axis=0) & (scores > -np.inf)
        if truncated.any():
            scores[truncated] -= log_sum((logs + self.window)[:, truncated], axis=0)
        return scores

    def chances(self, predictors: Array) -> tuple[Array, Array]:
        """The chance (M + 1, n) of each part: given a row's window, and given its set."""
        logs = log_shares(self.points, predictors)
        in_window = logs + self.window
        in_set = logs + self.seen
        return (
            np.exp(in_window - log_sum(in_window, axis=0)),
            np.exp(in_set - log_sum(in_set, axis=0)),
        )

    def of_point(self, turn: int, predictors: Array) -> PointLikelihood:
        """That of the point at `turn`, with the others at their `predictors` (M, n)."""
        seen = _Alternatives.of(self.points, predictors, turn, self.seen)
        window = _Alternatives.of(self.points, predictors, turn, self.window)
        # This is NaN, and so false, where both ratios are 0 or the row is impossible.
        evidence = seen.log_ratio - window.log_ratio
        rows = np.flatnonzero(np.abs(evidence) > _ROUNDING)
        window = window.take(rows)
        has_window = (np.abs(window.log_ratio) > _ROUNDING).any()
        return PointLikelihood(
            link=link_of(self.points[turn]),
            rows=rows,
            favours=evidence[rows] > 0,
            seen=seen.take(rows),
            window=window if has_window else None,
        )
