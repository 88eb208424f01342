"""The coordinates of point masses, around any model of the continuous part.

The coordinate of a mass is its log odds against the continuous part. These follow the inner
model's coordinates, the angle of a cured share included. The masses enter the likelihood by
what each row holds and not by its nodes, so `MassLikelihood` evaluates this model.
"""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.models.base import Model
from skphase._fitting.shares import LOG_ODDS_BOUNDS
from skphase._utils.typing import Array


def appended(coordinates: Array, columns: Array) -> Array:
    """`coordinates` (B, k), followed by the same `columns` (J,) for every member."""
    return np.hstack([coordinates, np.tile(columns, (len(coordinates), 1))])


class MassModel(Model):
    """The model `inner`, and J masses that start at `log_odds` (J,).

    `information` (J,) is that of one row about those. `free` names the inner parameters alone.
    """

    def __init__(self, inner: Model, log_odds: Array, information: Array) -> None:
        self.inner = inner
        self.unit = inner.unit
        self.family = inner.family
        self.sharp = inner.sharp
        self.far_from_plain = inner.far_from_plain
        self.free = inner.free
        self.start = inner.start
        self.bounds = np.vstack([inner.bounds, [LOG_ODDS_BOUNDS] * len(log_odds)])
        self.log_odds = log_odds
        self._information = information

    def parts(self, batch: Batch) -> tuple[Batch, Array]:
        """Give `batch` as one of the inner model, and its log odds (B, J)."""
        inner, log_odds = np.split(batch.coordinates, [len(self.free)], axis=1)
        return batch._replace(coordinates=np.ascontiguousarray(inner)), log_odds

    def data_params(self, coordinates: Array) -> dict[str, float]:
        """Give the parameters of the inner model."""
        return self.inner.data_params(coordinates[:, : len(self.free)])

    def log_rate_factor(self, params: Mapping[str, float]) -> float:
        """Give the factor of the inner model."""
        return self.inner.log_rate_factor(params)

    def plain_limit(self) -> Array | None:
        """Give the limit of the inner model, with the starting odds."""
        limit = self.inner.plain_limit()
        return None if limit is None else appended(limit, self.log_odds)

    def draw(self, size: int, log_x: Array, ranks: Array, rng: Generator) -> Array:
        """Draw the inner model's starts, all with the starting odds."""
        return appended(self.inner.draw(size, log_x, ranks, rng), self.log_odds)

    def inner_scales(
        self, log_x: Array, ranks: Array, coordinates: Array, rng: Generator
    ) -> Array:
        """Give the scales of the inner model."""
        inner = coordinates[:, : len(self.free)]
        return self.inner.inner_scales(log_x, ranks, inner, rng)

    def information(self, coordinates: Array, log_x: Array, weights: Array) -> Array:
        """Give the information about the inner coordinates, and then about the log odds."""
        inner = coordinates[:, : len(self.free)]
        return appended(
            self.inner.information(inner, log_x, weights), self._information
        )

    def log_tail_index(self, batch: Batch) -> tuple[Array, Statistics]:
        """Give the log tail index of the continuous part, and its gradient."""
        inner, _ = self.parts(batch)
        log_index, gradient = self.inner.log_tail_index(inner)
        d_coordinates = appended(gradient.d_coordinates, np.zeros(len(self.log_odds)))
        return log_index, gradient._replace(d_coordinates=d_coordinates)
