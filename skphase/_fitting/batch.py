"""Parameters and sufficient statistics, with a leading axis over the members of a batch.

The optimisers work on many parameter sets at once, such as the starts of a search or the
replicates of a bootstrap. In shapes, B counts these members, p the phases, and k the free
parameters of the family (the time change or the scaling, and any cured share).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skphase._numerics.kernel import diagonal
from skphase._utils.typing import Array


class Batch(NamedTuple):
    """B parameter sets of one size.

    Attributes
    ----------
    alpha : ndarray of shape (B, p)
        The starting probabilities.
    rates : ndarray of shape (B, p, p + 1)
        The rates of the jumps, with a zero diagonal, and of the exits in the last column.
    coordinates : ndarray of shape (B, k)
        The family's free parameters, on the scale that the model gives them.
    allowed : ndarray of shape (B, p + 1, p + 1)
        The rates that the structure lets be positive, and in the last row the phases that
        it lets start.
    leader : ndarray of shape (B, p)
        Phases with the same leader are tied: they share one rate. An untied phase is its
        own leader.
    label : ndarray of shape (B,)
        The problem that each member belongs to, where a batch holds several.
    """

    alpha: Array
    rates: Array
    coordinates: Array
    allowed: Array
    leader: Array
    label: Array

    @classmethod
    def of(cls, alpha: Array, rates: Array, leader: Array | None = None) -> "Batch":
        """Build a batch without family parameters, whose structure is its zeros.

        `alpha` is normalised to a sum of 1.
        """
        size, p = alpha.shape
        allowed = np.zeros((size, p + 1, p + 1), dtype=bool)
        allowed[:, :p] = rates > 0
        allowed[:, p, :p] = alpha > 0
        if leader is None:
            leader = np.arange(p)[None].repeat(size, axis=0)
        return cls(
            alpha=alpha / alpha.sum(axis=1, keepdims=True),
            rates=rates,
            coordinates=np.empty((size, 0)),
            allowed=allowed,
            leader=leader,
            label=np.zeros(size, dtype=int),
        )

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> "Batch":
        """Build one batch of all members of `batches`."""
        fields = [np.concatenate(field) for field in zip(*batches, strict=True)]
        return cls(*fields)

    @property
    def size(self) -> int:
        """The number of members."""
        return len(self.alpha)

    @property
    def tied(self) -> bool:
        """Whether any phases share a rate."""
        return bool((self.leader != np.arange(self.leader.shape[1])).any())

    def table(self) -> Array:
        """Give the rates and alpha as one array, laid out as `allowed`."""
        table = np.zeros(self.allowed.shape)
        table[:, :-1] = self.rates
        table[:, -1, :-1] = self.alpha
        return table

    def take(self, index: Any) -> "Batch":
        """Give the members that a slice, a mask or an array of indices picks."""
        fields = [field[index] for field in self]
        return Batch(*fields)

    def pool(self, per_phase: Array) -> Array:
        """Give each phase the sum of `per_phase` (B, p) over the phases tied to it."""
        size, p = self.leader.shape
        flat_leader = self.leader + p * np.arange(size)[:, None]
        sums = np.bincount(flat_leader.ravel(), per_phase.ravel(), size * p)
        return sums[flat_leader]


class Statistics(NamedTuple):
    """The gradient of a log-likelihood, which by Fisher's identity is the E-step of EM.

    Attributes
    ----------
    d_alpha : ndarray of shape (B, p)
        The gradient in alpha, as if its sum were free.
    d_generator : ndarray of shape (B, p, p + 1)
        The gradient in T and in the exit rates, as if the diagonal of T were free.
    d_coordinates : ndarray of shape (B, k)
        The gradient in the family's coordinates.
    level_counts : ndarray of shape (B, J)
        For a scale mixture, the expected weight of the rows at each of its levels. EM reads
        them, for B = 1.
    levels : ndarray of shape (J,)
        Those levels, which are the logs of the scales.
    """

    d_alpha: Array
    d_generator: Array
    d_coordinates: Array
    level_counts: Array = np.empty(0)
    levels: Array = np.empty(0)

    @property
    def gradients(self) -> tuple[Array, Array, Array]:
        """The three gradients, which every model has."""
        return self.d_alpha, self.d_generator, self.d_coordinates

    def plus(self, other: "Statistics") -> "Statistics":
        """Give the statistics of both sets of rows together."""
        return Statistics(
            self.d_alpha + other.d_alpha,
            self.d_generator + other.d_generator,
            self.d_coordinates + other.d_coordinates,
            self.level_counts + other.level_counts,
            self.levels,
        )

    @property
    def occupation(self) -> Array:
        """The expected time (B, p) that is spent in each phase."""
        return diagonal(self.d_generator)

    def gradient(self, batch: Batch) -> Array:
        """Give the gradient in `Batch.table`, as T's diagonal and alpha's sum adjust."""
        table = np.zeros(batch.allowed.shape)
        table[:, :-1] = self.d_generator - self.occupation[:, :, None]
        mean = (batch.alpha * self.d_alpha).sum(axis=1, keepdims=True)
        table[:, -1, :-1] = self.d_alpha - mean
        return table

    def starts(self, batch: Batch) -> Array:
        """Give the expected number (B, p) of paths that start in each phase."""
        return np.maximum(batch.alpha * self.d_alpha, 0.0)

    def jumps(self, batch: Batch) -> Array:
        """Give the expected numbers (B, p, p + 1) of jumps, and lastly of exits."""
        return np.maximum(batch.rates * self.d_generator, 0.0)
