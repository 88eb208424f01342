"""The joint log-likelihood of point masses and a continuous part, with its gradient.

It is the sum of the plain, the bare and the mixed terms of `skphase._data.mass_terms`. The
plain ones are an ordinary `Likelihood`. The gradient of a mixed one in the continuous part is
that of a plain term, *thinned* to the share of its probability that is continuous. So its
E-step is too. Beside the odds of a mass, an underflow of that probability does no harm.

In shapes, B counts the members of a batch, J the masses and K the bare terms.
"""

from collections.abc import Iterable
from copy import copy
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from skphase._data.mass_terms import Group
from skphase._data.terms import Terms
from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.likelihood import (
    Likelihood,
    Truncation,
    discard_broken,
    to_absorption,
)
from skphase._fitting.models.base import Bound, Nodes, Pullback
from skphase._fitting.models.masses import MassModel
from skphase._fitting.pieces import NodeTerms, pieces
from skphase._fitting.precision import Precision
from skphase._numerics.rings import LOG_TINY, PLAIN
from skphase._utils.typing import Array


class BareTerms(NamedTuple):
    """K terms ``weight * log(spread + odds held)``, where `spread` (K,) is 0 or 1.

    `held` is (K, J). The signed `weights` are (K,), or (labels, K) if they differ by member.
    """

    held: Array
    spread: Array
    weights: Array

    @classmethod
    def of(
        cls, groups: list[Group], weights: list[Array], n_masses: int
    ) -> "BareTerms":
        """One term for each of `groups`, whose rows have these total `weights`."""
        held = np.array([group.masses for group in groups], dtype=float)
        spread = np.array([group.spread for group in groups], dtype=float)
        signs = np.array([group.sign for group in groups])
        return cls(held.reshape(-1, n_masses), spread, np.array(weights).T * signs)

    def at(self, odds: Array, label: Array) -> tuple[Array, Array]:
        """Give the total (B,), and its derivative in the `odds` (B, J)."""
        weights = self.weights if self.weights.ndim == 1 else self.weights[label]
        wholes = self.spread + odds @ self.held.T
        return (weights * np.log(wholes)).sum(axis=1), (weights / wholes) @ self.held


class _MixedPiece(NamedTuple):
    """Some `terms` of a mixed `group`, with the continuous model `bound` to their nodes."""

    group: Group
    terms: NodeTerms
    bound: Bound

    def at(
        self, logs: Array, odds: Array, label: Array
    ) -> tuple[Array, Array, NodeTerms]:
        """Give the total (B,), its derivative in the `odds` (B,), and the thinned terms."""
        terms = (
            self.terms if self.terms.mass.ndim == 1 else self.terms.of_members(label)
        )
        at_points = np.exp(logs[:, : terms.weights.shape[-2]])
        wholes = at_points + odds[:, None, None]
        total = (terms.weights * np.log(wholes)).sum(axis=(1, 2))
        d_wholes = terms.weights / wholes
        d_odds = d_wholes.sum(axis=(1, 2))
        thinned = terms._replace(weights=d_wholes * at_points)
        if terms.has_intervals:
            inside = np.exp(terms.log_intervals(logs))
            wholes = inside + odds[:, None]
            total += (terms.mass * np.log(wholes)).sum(axis=1)
            d_wholes = terms.mass / wholes
            d_odds += d_wholes.sum(axis=1)
            thinned = thinned._replace(mass=d_wholes * inside)
        return total, d_odds, thinned


def _statistics(
    thinned: NodeTerms,
    logs: Array,
    pullback: Pullback,
    batch: Batch,
    truncation: Truncation,
) -> list[Statistics]:
    """Give the statistics that `thinned` terms add, as those of a plain piece would be."""
    if thinned.is_window:
        if truncation == "ignore":
            return []
        if truncation == "complete":
            return [pullback(thinned.unseen(logs))]
        return [pullback(-thinned.at(logs)[1])]
    if truncation == "gradient" or not thinned.has_intervals:
        return [pullback(thinned.at(logs)[1])]
    of_intervals = pullback(thinned.at_intervals(logs)[1])
    return [pullback(thinned.at_points(logs)[1]), to_absorption(batch, of_intervals)]


class MassLikelihood(Likelihood):
    """The mean log-likelihood of a `MassModel`, in its units.

    Parameters
    ----------
    model : MassModel
        What is fitted.
    outline : Likelihood
        That of the rows if none lay on a mass. It only says where the data lie.
    plain : Likelihood or None
        The mean of the plain terms, if there are any.
    plain_weight : float
        What that mean counts for.
    bare : BareTerms
        The bare terms.
    mixed : iterable of (Group, Terms)
        The mixed terms. A last axis of their weights runs over the members' labels.
    precision : Precision
        How finely the model is evaluated at those.
    """

    model: MassModel

    def __init__(
        self,
        model: MassModel,
        outline: Likelihood,
        plain: Likelihood | None,
        plain_weight: float,
        bare: BareTerms,
        mixed: Iterable[tuple[Group, Terms]],
        precision: Precision,
    ) -> None:
        self.model = model
        self.sample = outline.sample
        self.spread = outline.spread
        self._plain = plain
        self._plain_weight = plain_weight
        self._bare = bare
        self._mixed = []
        for group, terms in mixed:
            for piece in pieces(terms, Terms.none()):
                # Under truncation, EM also reads what lies outside a window.
                used = piece.used()
                used[1:] |= used.any(axis=0) & group.is_window
                nodes = Nodes(piece.x, used, piece.x[-1], harmless=used)
                own_terms = piece.seen._replace(is_window=group.is_window)
                bound = model.inner.bind(nodes, precision)
                self._mixed.append(_MixedPiece(group, own_terms, bound))
        self.truncated = any(piece.group.is_window for piece in self._mixed)
        self.truncated |= plain is not None and plain.truncated

    def _with_masses(
        self, batch: Batch, truncation: Truncation | None
    ) -> tuple[Array, Array, list[Statistics]]:
        """Give the total (B,) of the terms that hold masses, and its gradient in the log odds.

        With them come their statistics of the continuous part, unless `truncation` is None.
        """
        inner, log_odds = self.model.parts(batch)
        odds = np.exp(log_odds)
        value, d_odds = self._bare.at(odds, batch.label)
        statistics = []
        for piece in self._mixed:
            group = piece.group
            logs, _, pullback = piece.bound.evaluate(inner, PLAIN)
            logs = np.maximum(logs, LOG_TINY)
            total, d_held, thinned = piece.at(logs, odds @ group.masses, batch.label)
            value += group.sign * total
            d_odds += group.sign * d_held[:, None] * group.masses
            if truncation is not None:
                statistics += _statistics(thinned, logs, pullback, inner, truncation)
        return value, d_odds * odds, statistics

    def __call__(
        self,
        batch: Batch,
        to_beat: Array | float | None = -np.inf,
        truncation: Truncation = "gradient",
    ) -> tuple[Array, Statistics]:
        """Give the values (B,) and statistics; -inf for a member that cannot be evaluated."""
        value, d_log_odds, parts = self._with_masses(batch, truncation)
        gradients = [part.gradients for part in parts]
        if self._plain is not None:
            weight = self._plain_weight
            if to_beat is not None:
                to_beat = (to_beat - value) / weight
            inner, _ = self.model.parts(batch)
            plain_value, part = self._plain(inner, to_beat, truncation)
            value += weight * plain_value
            d_alpha, d_generator, d_inner = (weight * array for array in part.gradients)
            gradients.append((d_alpha, d_generator, d_inner))
        d_alpha, d_generator, d_inner = (
            reduce(np.add, arrays) for arrays in zip(*gradients, strict=True)
        )
        d_coordinates = np.hstack([d_inner, d_log_odds])
        return discard_broken(value, Statistics(d_alpha, d_generator, d_coordinates))

    def values(self, batch: Batch) -> Array:
        """Give the values (B,) alone."""
        value, _, _ = self._with_masses(batch, None)
        if self._plain is not None:
            inner, _ = self.model.parts(batch)
            value += self._plain_weight * self._plain.values(inner)
        return np.where(np.isfinite(value), value, -np.inf)

    def cautious(self) -> Self:
        """Give a copy whose plain terms are `Likelihood.cautious`."""
        twin = copy(self)
        if self._plain is not None:
            twin._plain = self._plain.cautious()
        return twin

    def nears_lost_window(self, batch: Batch) -> bool:
        """Whether a `cautious` ascent that has come to `batch` may have been held back."""
        inner, _ = self.model.parts(batch)
        return self._plain is not None and self._plain.nears_lost_window(inner)

    def term_table(self, truncation: Truncation) -> None:
        """Give no table of terms, since the compiled core knows no masses."""
