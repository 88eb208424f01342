"""A cured share around any model: the mixture cure model.

A share c of the population never has the event. The rest are susceptible, and follow the
inner model, with density f and survival function S. So the density is ``(1 - c) f`` and the
survival function is ``c + (1 - c) S``.

The coordinate of the share is an angle, with ``c = sin(angle / 2)**2``. A binomial share has
unit information in that angle, and can pass smoothly through 0. It is the last of a
member's coordinates. In shapes, B counts the members of a batch and M the nodes.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.random import Generator

from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.models.base import Bound, Evaluation, Evaluator, Model, Nodes
from skphase._fitting.precision import Precision
from skphase._numerics.kernel import CDF, SURVIVAL
from skphase._numerics.rings import LOG_TINY, PLAIN, Ring
from skphase._utils.typing import Array

#: The name of the share among the parameters.
CURE = "cure_fraction"

# The largest angle, which leaves a share of 2.5e-11 susceptible.
_MAX_ANGLE = math.pi - 1e-5
# The least angle of a given start. At 0 the gradient vanishes, whatever the data.
_MIN_START_ANGLE = 1e-6
# Random starts lie between the share of right-censored rows and that share over this.
_START_RANGE_RATIO = 10
# A cap on the log of one over the survival function, which keeps the gradient finite.
_MAX_LOG_RECIPROCAL = 600.0
# A cured share with a smaller log does not hide an underflow of the survival function.
_LOG_FEW_CURED = LOG_TINY / 2


def _angle(share: float) -> float:
    return min(2 * math.asin(math.sqrt(share)), _MAX_ANGLE)


def _without_angle(batch: Batch) -> Batch:
    return batch._replace(coordinates=batch.coordinates[:, :-1])


def _append_column(array: Array, value: float) -> Array:
    return np.pad(array, ((0, 0), (0, 1)), constant_values=value)


class CureModel(Model):
    """The model `inner` for the susceptible, with one more coordinate for the cured share.

    `censored` is the share of right-censored rows, below which the starts lie.
    """

    def __init__(self, inner: Model, censored: float) -> None:
        self.inner = inner
        self.unit = inner.unit
        self.family = inner.family
        self.sharp = inner.sharp
        self.free = [*inner.free, CURE]
        self.bounds = np.vstack([inner.bounds, [-_MAX_ANGLE, _MAX_ANGLE]])
        # `start` holds the family's ranges alone. The angle's range is kept apart.
        self.start = inner.start
        self._lowest_start = _angle(censored / _START_RANGE_RATIO)
        self._highest_start = _angle(censored)

    def limit_steepness(self, log_x: Array, max_log_time: float) -> None:
        """Limit the inner model's clock."""
        self.inner.limit_steepness(log_x, max_log_time)
        self.bounds[:-1] = self.inner.bounds
        self.start = self.inner.start

    def coordinates(self, params: Mapping[str, float]) -> Array:
        """Give the family's coordinates, and then the angle."""
        family_params = dict(params)
        share = family_params.pop(CURE, None)
        if share is None:
            angle = (self._lowest_start + self._highest_start) / 2
        else:
            angle = max(_angle(share), _MIN_START_ANGLE)
        return np.append(self.inner.coordinates(family_params), angle)[None]

    def data_params(self, coordinates: Array) -> dict[str, float]:
        """Give the family's parameters, and the share."""
        share = math.sin(coordinates[0, -1] / 2) ** 2
        return self.inner.data_params(coordinates[:, :-1]) | {CURE: share}

    def log_rate_factor(self, params: Mapping[str, float]) -> float:
        """Give the factor of the inner model."""
        family_params = {name: value for name, value in params.items() if name != CURE}
        return self.inner.log_rate_factor(family_params)

    def plain_limit(self) -> Array | None:
        """Give the limit of the inner model, with none cured."""
        limit = self.inner.plain_limit()
        return None if limit is None else np.append(limit, 0.0)[None]

    def draw(self, size: int, log_x: Array, ranks: Array, rng: Generator) -> Array:
        """Draw the family's starts, each with a random share."""
        family_starts = self.inner.draw(size, log_x, ranks, rng)
        angles = rng.uniform(self._lowest_start, self._highest_start, size)
        return np.column_stack([family_starts, angles])

    def inner_scales(
        self, log_x: Array, ranks: Array, coordinates: Array, rng: Generator
    ) -> Array:
        """Give the scales of the inner model."""
        return self.inner.inner_scales(log_x, ranks, coordinates[:, :-1], rng)

    def information(self, coordinates: Array, log_x: Array, weights: Array) -> Array:
        """Give the information about the family's coordinates, and 1 for the angle."""
        information = self.inner.information(coordinates[:, :-1], log_x, weights)
        return _append_column(information, 1.0)

    def log_tail_index(self, batch: Batch) -> tuple[Array, Statistics]:
        """Give the log tail index of the susceptible, and its gradient."""
        log_index, gradient = self.inner.log_tail_index(_without_angle(batch))
        d_coordinates = _append_column(gradient.d_coordinates, 0.0)
        return log_index, gradient._replace(d_coordinates=d_coordinates)

    def bind(self, nodes: Nodes, precision: Precision) -> Bound:
        """Wrap the evaluator of the inner model.

        Beside the cured share, its survival function may underflow at a censored row. That
        does not hold for an interval or an entry, at which the cdf is used too.
        """
        censored = nodes.used[SURVIVAL] & ~nodes.used[CDF]
        harmless = np.zeros_like(nodes.used)
        harmless[SURVIVAL] = censored
        inner = self.inner.bind(nodes._replace(harmless=harmless), precision)
        return Bound(partial(_with_cure, inner.evaluate, censored))


def _with_cure(
    inner: Evaluator, censored: Array, batch: Batch, ring: Ring
) -> Evaluation:
    """Give logs (B, 4, M): of the density, the survival function, the cdf and ``(1 - c) S``.

    Intervals are differences of the last, which do not cancel on the plateau at c. At the
    `censored` nodes, the inner model does not report an underflow of S.
    """
    inner_logs, underflowed, inner_pullback = inner(_without_angle(batch), ring)
    half_angle = batch.coordinates[:, -1:] / 2
    log_cured = np.log(np.sin(half_angle) ** 2)
    log_susceptible = np.log(np.cos(half_angle) ** 2)

    logs = np.concatenate([inner_logs, inner_logs[:, SURVIVAL, None]], axis=1)
    logs += log_susceptible[:, :, None]
    logs[:, SURVIVAL] = np.logaddexp(logs[:, -1], log_cured)
    if ring is PLAIN and log_cured.min() < _LOG_FEW_CURED:
        lost = (inner_logs[:, SURVIVAL] <= LOG_TINY) & censored
        underflowed = underflowed | (lost & (log_cured < _LOG_FEW_CURED)).any(axis=1)

    def pullback(weights: Array) -> Statistics:
        # The weight of a survivor passes to the inner model as far as it is susceptible.
        survivors = weights[:, SURVIVAL]
        susceptible_share = np.exp(logs[:, -1] - logs[:, SURVIVAL])
        inner_weights = weights[:, :-1].copy()
        inner_weights[:, SURVIVAL] = survivors * susceptible_share + weights[:, -1]
        statistics = inner_pullback(inner_weights)

        # The angle acts through c in the survival function, and through log(1 - c).
        log_reciprocal = np.minimum(-logs[:, SURVIVAL], _MAX_LOG_RECIPROCAL)
        d_cured = (survivors * np.exp(log_reciprocal)).sum(axis=1, keepdims=True)
        d_log_susceptible = inner_weights.sum(axis=(1, 2))[:, None]
        d_angle = d_cured * np.sin(2 * half_angle) / 2
        d_angle -= d_log_susceptible * np.tan(half_angle)
        d_coordinates = np.hstack([statistics.d_coordinates, d_angle])
        return statistics._replace(d_coordinates=d_coordinates)

    return logs, underflowed, pullback
