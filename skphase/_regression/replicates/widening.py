"""Add to the replicates the variance that they lack.

Draws from a posterior take the model at its word, and the rows as independent. Refits show the
sandwich variance, which is too small and too noisy where few rows or few clusters carry a
parameter. So each replicate gets a further, normal shift, which makes up the shortfall.

The work is done along *axes*: uncorrelated directions of a shift, along each of which the model
gives the variance 1. The variance that is wanted along an axis is the sandwich's, changed so:

- A cluster pulls the fit towards itself, by its *leverage*, and so shrinks its own score. That
  is undone, as by Bell and McCaffrey (2002).
- The variance rests on an *effective number* of units, as in Satterthwaite's approximation.
  Among clusters, each replicate draws its variance anew from so many degrees of freedom, which
  gives Student's tails.
- Where that number is small, a variance below the model's is raised towards it.

In shapes, D counts the entries of a shift, q the axes, m the rows of a block and G its units.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import stats

from skphase._regression.information import whitening
from skphase._regression.replicates.scores import RowScores
from skphase._utils.typing import Array

# Along a direction with less information than so many rows have, a straight shift would leave
# the ridge of the likelihood. It is no axis.
_MIN_ROWS = 2.0
# The model's variance counts as much as so many units do.
_MODEL_UNITS = 10.0
# The bound of Fay and Graubard (2001) on a leverage.
_MAX_LEVERAGE = 0.75
# With fewer degrees of freedom, a draw of a variance can be too large for a law to be built.
_MIN_DEGREES = 2.0


class _Block(NamedTuple):
    """The scores (m, q) of some whole units' rows, and the `counts` (m, 1) of those rows."""

    scores: Array
    counts: Array
    #: The first row of each cluster; None if rows are independent.
    starts: Array | None

    def per_cluster(self, values: Array) -> Array:
        """The sums (G, ...) of `values` (m, ...), each counted as often as its row."""
        assert self.starts is not None
        return np.add.reduceat(self.counts * values, self.starts)


class _Sandwich:
    """Sums over the units of rows with these `scores`, `counts` (n,) and `clusters` (n,)."""

    def __init__(
        self, scores: RowScores, counts: Array, clusters: Array | None
    ) -> None:
        self._scores = scores
        self._counts = counts
        self._clusters = clusters
        # The scores do not sum to 0 under a penalty, which they balance.
        self._mean = scores.total(counts) / counts.sum()

    def _blocks(self, axes: Array) -> Iterator[_Block]:
        """All rows, with their centred scores along `axes` (q, D)."""
        order = np.arange(len(self._counts))
        firsts = order
        if self._clusters is not None:
            order = np.argsort(self._clusters, kind="stable")
            firsts = np.flatnonzero(np.diff(self._clusters[order], prepend=-1))
        cuts = firsts[np.diff(firsts // self._scores.block_size, prepend=0) > 0]
        for rows in np.split(order, cuts):
            scores = (self._scores.of_rows(rows) - self._mean) @ axes.T
            starts = None
            if self._clusters is not None:
                starts = np.flatnonzero(np.diff(self._clusters[rows], prepend=-1))
            yield _Block(scores, self._counts[rows, None], starts)

    def variances(self, axes: Array) -> tuple[Array, Array]:
        """The covariance (q, q) of the total score along `axes`: plain, and corrected."""
        gram = self._scores.gram(self._counts)
        gram -= self._counts.sum() * np.outer(self._mean, self._mean)
        of_rows = axes @ gram @ axes.T
        if self._clusters is None:
            return of_rows, of_rows

        # A cluster's share of the rows' outer products stands for its share of the information.
        to_shares = whitening(of_rows)
        plain = np.zeros(of_rows.shape)
        corrected = np.zeros(of_rows.shape)
        for block in self._blocks(axes):
            assert block.starts is not None
            totals = block.per_cluster(block.scores)
            steps = totals @ to_shares.T @ to_shares
            sizes = np.diff(block.starts, append=len(block.scores))
            moves = (block.scores * steps.repeat(sizes, axis=0)).sum(
                axis=1, keepdims=True
            )
            lengths = (totals * steps).sum(axis=1, keepdims=True)
            leverages = np.nan_to_num(block.per_cluster(moves**2) / lengths)
            plain += totals.T @ totals
            corrected += totals.T @ (
                totals / (1 - np.minimum(leverages, _MAX_LEVERAGE))
            )
        return plain, corrected

    def effective_units(self, axes: Array) -> Array:
        """The number (q,) of equal units that would carry each of `axes` as well."""
        total = np.zeros(len(axes))
        squares = np.zeros(len(axes))
        for block in self._blocks(axes):
            parts = block.scores**2
            total += (block.counts * parts).sum(axis=0)
            if block.starts is None:
                squares += (block.counts * parts**2).sum(axis=0)
            else:
                squares += (block.per_cluster(parts) ** 2).sum(axis=0)
        return np.nan_to_num(total**2 / squares)


class Widening(NamedTuple):
    """The variances that are wanted along some axes."""

    #: Of shape (q, D).
    axes: Array
    #: The variances (q,) that refits have.
    of_refits: Array
    #: The sandwich's (q,), corrected for leverage and with the penalty's part.
    corrected: Array
    #: The effective number (q,) of rows or clusters.
    n_effective: Array
    clustered: bool

    @classmethod
    def of(
        cls,
        information: Array,
        penalty: Array,
        scores: RowScores,
        counts: Array,
        clusters: Array | None,
    ) -> "Widening":
        """From the `information` (D, D), and the `penalty`'s part (D,) of its diagonal.

        The rows have these `scores`, `counts` (n,) and `clusters` (n,).
        """
        eigenvalues, directions = np.linalg.eigh(information)
        informed = eigenvalues > _MIN_ROWS
        axes = (directions[:, informed] / np.sqrt(eigenvalues[informed])).T
        sandwich = _Sandwich(scores, counts, clusters)
        plain, corrected = sandwich.variances(axes)
        # The penalty counts as a prior, whose centre is as uncertain as it says.
        corrected = corrected + (axes * penalty) @ axes.T
        variances, rotation = np.linalg.eigh(corrected)
        axes = rotation.T @ axes
        of_refits = (rotation * (plain @ rotation)).sum(axis=0)
        n_effective = sandwich.effective_units(axes)
        if clusters is not None:
            n_clusters = clusters.max() + 1
            of_refits *= n_clusters / (
                n_clusters + 1
            )  # the variance of a Dirichlet law
            n_effective = np.minimum(n_effective, n_clusters - 1)
        return cls(axes, of_refits, variances, n_effective, clusters is not None)

    def draw(self, size: int, from_posterior: bool, rng: Generator) -> Array:
        """Shifts (`size`, D) for replicates that are refits, or else draws `from_posterior`."""
        model_share = _MODEL_UNITS / (_MODEL_UNITS + self.n_effective)
        pooled = model_share + (1 - model_share) * self.corrected
        wanted = self.corrected
        if self.clustered:
            degrees = np.maximum(self.n_effective, _MIN_DEGREES)
            # All axes share one rank, so that their combinations have Student's tails too.
            ranks = rng.random((size, 1))
            wanted = wanted * degrees / stats.chi2.isf(ranks, degrees)
        present = 1.0 if from_posterior else self.of_refits
        lacking = np.maximum(np.maximum(wanted, pooled) - present, 0.0)
        noise = rng.standard_normal((size, len(self.axes)))
        return (np.sqrt(lacking) * noise) @ self.axes
