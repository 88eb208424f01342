"""The log-likelihood of a sample and its gradient, for any model and kind of row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from skphase._data.sample import Points, Sample
from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.model import Evaluator, Model, Nodes
from skphase._numerics.kernel import CDF, SURVIVAL
from skphase._numerics.rings import LOG, LOG_TINY, PLAIN, Ring
from skphase._typing import Array

# How truncation enters the statistics: as the negative weights of the gradient, as the
# unseen rows that EM fills in, or not at all.
Truncation = Literal["gradient", "complete", "ignore"]

_NARROW = 1e-6  # relative width under which an interval counts as a density
_GAP = 1e3  # the ratio between neighbouring values that marks an outlier
_NODES = 4096  # per piece, which bounds the memory of a pass over raw data


class Objective(Protocol):
    """What the optimisers need of a log-likelihood; see `Likelihood`."""

    model: Model
    truncated: bool

    def __call__(
        self,
        batch: Batch,
        to_beat: Array | float = -np.inf,
        truncation: Truncation = "gradient",
    ) -> tuple[Array, Statistics]:
        """Values (B,) and statistics."""


class _Piece(NamedTuple):
    """Some rows of a sample, as weights on M shared nodes."""

    evaluate: Evaluator
    weights: Array  # (3, M), of the log density, log survival and log cdf
    entries: Array | None  # (M,)
    intervals: tuple[Array, Array, Array] | None  # lower node, upper node, weight


def _cut(groups: list[Points]) -> Iterator[list[Points]]:
    """Cut the groups into parts of bounded size, with far outliers in their own.

    Outliers are what underflows, and a small part is cheap to redo in logarithms.
    """
    values = np.sort(np.concatenate([x for x, _ in groups[:2]]))
    (gaps,) = np.nonzero((values[1:] > _GAP * values[:-1]) & (values[1:] > _GAP))
    if len(gaps):
        edge = values[gaps[0]]
        ends = [x.searchsorted(edge, "right") for x, _ in groups[:2]]
        ends += [len(x) for x, _ in groups[2:]]
        yield from _cut(
            [Points(x[n:], w[n:]) for (x, w), n in zip(groups, ends, strict=True)]
        )
        groups = [Points(x[:n], w[:n]) for (x, w), n in zip(groups, ends, strict=True)]
    for start in range(0, max(len(x) for x, _ in groups), _NODES):
        yield [Points(x[start:][:_NODES], w[start:][:_NODES]) for x, w in groups]


def _pieces(sample: Sample, model: Model, detail: int) -> Iterator[_Piece]:
    lower, width, mass = sample.intervals
    narrow = width < _NARROW * lower
    middles = Points((lower + width / 2)[narrow], mass[narrow])
    ends = (Points(x[~narrow], mass[~narrow]) for x in (lower, lower + width))
    groups = [*sample.points, middles, *ends]
    largest = max(x.max(initial=0.0) for x, _ in groups)
    for part in _cut(groups):
        nodes = np.unique(np.concatenate([x for x, _ in part]))
        index = [nodes.searchsorted(x) for x, _ in part]
        exact, right, left, entries, middle, *limits = (
            np.bincount(i, w, len(nodes)) for i, (_, w) in zip(index, part, strict=True)
        )
        weights = np.stack([exact + middle, right, left]).astype(float)
        used = weights > 0
        used[[SURVIVAL, CDF]] |= (entries + sum(limits)) > 0
        yield _Piece(
            model.bind(Nodes(nodes, used, largest), detail),
            weights,
            entries if entries.any() else None,
            (index[5], index[6], part[6][1]) if len(index[5]) else None,
        )


def _interval_terms(piece: _Piece, logs: Array, weights: Array) -> Array:
    """Sum the intervals' log probabilities, and add their derivatives to `weights`.

    Each is a difference of survival values or of cdf values, whichever are smaller.
    """
    assert piece.intervals is not None
    lower, upper, mass = piece.intervals
    size, _, n_nodes = logs.shape
    high = logs[:, SURVIVAL, lower] < logs[:, CDF, upper]
    offset = 3 * n_nodes * np.arange(size)[:, None]
    big = offset + np.where(high, SURVIVAL * n_nodes + lower, CDF * n_nodes + upper)
    small = offset + np.where(high, SURVIVAL * n_nodes + upper, CDF * n_nodes + lower)
    log_big = logs.take(big)
    share = np.maximum(-np.expm1(logs.take(small) - log_big), 1e-100)
    for index, derivative in ((big, mass / share), (small, mass - mass / share)):
        added = np.bincount(index.ravel(), derivative.ravel(), logs.size)
        weights += added.reshape(logs.shape)
    return (log_big + np.log(share)) @ mass


@dataclass
class _Part:
    """One piece's share of the value and the statistics, and who underflowed in it."""

    value: Array
    statistics: Statistics
    lost: Array

    def replace(self, members: Array, exact: "_Part") -> None:
        self.value[members] = exact.value
        for whole, part in zip(self.statistics[:3], exact.statistics[:3], strict=True):
            whole[members] = part
        if members.all():  # a subset has other levels, but EM reads them only for B = 1
            self.statistics = exact.statistics


def _evaluate(piece: _Piece, batch: Batch, ring: Ring, truncation: Truncation) -> _Part:
    logs, lost, pullback = piece.evaluate(batch, ring)
    if ring is LOG:
        logs = np.maximum(logs, -1e300)
    value = logs.reshape(batch.size, -1) @ piece.weights.ravel()
    weights = np.repeat(piece.weights[None], batch.size, axis=0)
    if piece.intervals is not None:
        value += _interval_terms(piece, logs, weights)
    if piece.entries is not None:
        value -= logs[:, SURVIVAL] @ piece.entries
        if ring is PLAIN:  # dividing by an underflow leaves no bound at all
            value[(logs[:, SURVIVAL] <= LOG_TINY) @ (piece.entries > 0)] = np.inf
        if truncation == "gradient":
            weights[:, SURVIVAL] -= piece.entries
        elif truncation == "complete":
            # Each row seen stands for F / S rows that ended before their entry.
            odds = np.exp(np.minimum(logs[:, CDF] - logs[:, SURVIVAL], 300.0))
            weights[:, CDF] += piece.entries * odds
    return _Part(value, pullback(weights), lost)


class Likelihood:
    """The log-likelihood of `sample` under `model`, whose grids `detail` refines."""

    def __init__(self, sample: Sample, model: Model, detail: int = 1) -> None:
        self.sample, self.model = sample, model
        self.truncated = len(sample.entry.x) > 0
        self._pieces = list(_pieces(sample, model, detail))
        lower, width, mass = sample.intervals
        narrow = width < _NARROW * lower
        self._constant = float(mass[narrow] @ np.log(width[narrow]))
        self._constant -= sample.zeros * np.log(sample.resolution)

    def __call__(
        self,
        batch: Batch,
        to_beat: Array | float | None = -np.inf,
        truncation: Truncation = "gradient",
    ) -> tuple[Array, Statistics]:
        """Values (B,) and statistics; -inf for a member that cannot be evaluated.

        A member that underflows has too high a value. It is done again in logarithms,
        unless it falls short of `to_beat` or of a rival even so: then it counts as
        -inf. With `to_beat` None, all are done again. The caller silences
        floating-point warnings.
        """
        parts = [_evaluate(piece, batch, PLAIN, truncation) for piece in self._pieces]
        value, statistics, lost = self._sum(parts)
        if lost.any():
            rival = np.fmax.reduce(value, where=~lost, initial=-np.inf)
            again = (
                lost
                if to_beat is None
                else lost & ~(value < np.maximum(to_beat, rival))
            )
            if again.any():
                some = batch.take(again)
                for i, piece in enumerate(self._pieces):
                    if parts[i].lost[again].any():
                        parts[i].replace(again, _evaluate(piece, some, LOG, truncation))
                value, statistics, _ = self._sum(parts)
            value[lost & ~again] = -np.inf
        check = value + statistics.d_generator.sum(axis=(1, 2))
        check += statistics.d_alpha.sum(axis=1) + statistics.d_family.sum(axis=1)
        broken = ~np.isfinite(check)
        if broken.any():
            value[broken] = -np.inf
            for part in statistics[:3]:
                part[broken] = 0.0
        return value, statistics

    def _sum(self, parts: list[_Part]) -> tuple[Array, Statistics, Array]:
        value, statistics, lost = parts[0].value, parts[0].statistics, parts[0].lost
        for part in parts[1:]:
            totals = map(np.add, statistics[:4], part.statistics)
            statistics = Statistics(*totals)._replace(levels=statistics.levels)
            value, lost = value + part.value, lost | part.lost
        return value + self._constant, statistics, lost
