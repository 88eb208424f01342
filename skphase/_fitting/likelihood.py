"""The log-likelihood of a sample and its gradient, for any model and kind of row."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, Protocol

import numpy as np

from skphase._data.sample import Sample
from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.model import Evaluator, Model, Nodes
from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._numerics.rings import LOG, PLAIN, Ring
from skphase._typing import Array

# How truncation enters the statistics: as the negative weights of the gradient, as the
# unseen rows that EM fills in, or not at all.
Truncation = Literal["gradient", "complete", "ignore"]

_NARROW = 1e-6  # relative width under which an interval counts as a density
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


def _pieces(sample: Sample, model: Model, detail: int) -> Iterator[_Piece]:
    lower, width, mass = sample.intervals
    narrow = width < _NARROW * lower
    middles = (lower + width / 2)[narrow], mass[narrow]
    lower, upper, mass = lower[~narrow], (lower + width)[~narrow], mass[~narrow]
    groups = [*sample.points, middles, (lower, mass), (upper, mass)]
    largest = max(x.max(initial=0.0) for x, _ in groups)
    for start in range(0, max(len(x) for x, _ in groups), _NODES):
        part = [(x[start:][:_NODES], w[start:][:_NODES]) for x, w in groups]
        nodes = np.unique(np.concatenate([x for x, _ in part]))
        index = [nodes.searchsorted(x) for x, _ in part]
        exact, right, left, entries, middle, *ends = (
            np.bincount(i, w, len(nodes)) for i, (_, w) in zip(index, part, strict=True)
        )
        weights = np.stack([exact + middle, right, left]).astype(float)
        used = weights > 0
        used[DENSITY + 1 :] |= (entries + sum(ends)) > 0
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
        to_beat: Array | float = -np.inf,
        truncation: Truncation = "gradient",
    ) -> tuple[Array, Statistics]:
        """Values (B,) and statistics; -inf for a member that cannot be evaluated.

        A member that underflows has too high a value. It is done again in logarithms,
        unless it falls short of `to_beat` or of a rival even so: then it counts as
        -inf. The caller silences floating-point warnings.
        """
        value, statistics, lost = self._sum(batch, PLAIN, truncation)
        if lost.any():
            rival = np.fmax.reduce(value, where=~lost, initial=-np.inf)
            again = lost & ~(value < np.maximum(to_beat, rival))
            value[lost] = -np.inf
            if again.any():
                value[again], exact, _ = self._sum(batch.take(again), LOG, truncation)
                for whole, part in zip(statistics[:3], exact[:3], strict=True):
                    whole[again] = part
                statistics = Statistics(*statistics[:3], *exact[3:])
        check = value + statistics.d_generator.sum(axis=(1, 2))
        check += statistics.d_alpha.sum(axis=1) + statistics.d_family.sum(axis=1)
        broken = ~np.isfinite(check)
        if broken.any():
            value[broken] = -np.inf
            for part in statistics[:3]:
                part[broken] = 0.0
        return value, statistics

    def _sum(
        self, batch: Batch, ring: Ring, truncation: Truncation
    ) -> tuple[Array, Statistics, Array]:
        value, statistics, lost = self._piece(self._pieces[0], batch, ring, truncation)
        for piece in self._pieces[1:]:
            more, parts, also = self._piece(piece, batch, ring, truncation)
            statistics = Statistics(*map(np.add, statistics[:4], parts), parts.levels)
            value, lost = value + more, lost | also
        return value + self._constant, statistics, lost

    @staticmethod
    def _piece(
        piece: _Piece, batch: Batch, ring: Ring, truncation: Truncation
    ) -> tuple[Array, Statistics, Array]:
        logs, lost, pullback = piece.evaluate(batch, ring)
        if ring is LOG:
            logs = np.maximum(logs, -1e300)
        value = logs.reshape(batch.size, -1) @ piece.weights.ravel()
        weights = np.repeat(piece.weights[None], batch.size, axis=0)
        if piece.intervals is not None:
            value += _interval_terms(piece, logs, weights)
        if piece.entries is not None:
            value -= logs[:, SURVIVAL] @ piece.entries
            if truncation == "gradient":
                weights[:, SURVIVAL] -= piece.entries
            elif truncation == "complete":
                # Each row seen stands for F / S rows that ended before their entry.
                odds = np.exp(np.minimum(logs[:, CDF] - logs[:, SURVIVAL], 300.0))
                weights[:, CDF] += piece.entries * odds
        return value, pullback(weights), lost
