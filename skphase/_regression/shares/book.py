"""The rows of a regression with points, and what each says about them.

In shapes, K counts the effect's predictors, M the points, n the rows, d the numeric features
and L the pooled levels. Callers silence NumPy's warnings.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skphase._data.features import Features
from skphase._data.masses import Holdings, MassRows
from skphase._data.terms import Ends, RowTerms
from skphase._regression.conditional import ConditionalLaws
from skphase._regression.shares.likelihood import ShareLikelihood
from skphase._utils.typing import Array

# With fewer degrees of freedom, a draw can lie too far out for a law to be built.
_LEAST_DEGREES = 2.0


def in_turn(values: Array, with_cure: bool) -> Array:
    """The points in the order of their turns: zero, the other `values`, and the cured."""
    cured = [np.inf] if with_cure else []
    return np.concatenate([values[values == 0], values[values != 0], cured])


class PointRows(NamedTuple):
    """Rows that are `split` at the finite `points`, with their `terms` under the rest."""

    points: Array
    split: MassRows
    terms: RowTerms

    def _holds(self, holdings: Holdings, ends: Ends) -> Array:
        """Which points (M, n) each set or window holds."""
        places = self.split.values.searchsorted(self.points)[:, None]
        holds = (holdings.first <= places) & (places < holdings.last)
        holds[self.points == np.inf] = holdings.spread & (ends.upper == np.inf)
        return holds

    def _sets_and_windows(self) -> list[tuple[Holdings, Ends]]:
        return [
            (self.split.seen, self.terms.seen),
            (self.split.window, self.terms.window),
        ]

    @property
    def separates(self) -> bool:
        """Whether each set and each window lies within one part, or else is everything."""
        for holdings, ends in self._sets_and_windows():
            holds = self._holds(holdings, ends)
            in_one_part = holds.sum(axis=0) + holdings.spread == 1
            is_everything = holds.all(axis=0) & holdings.spread & _is_open(ends)
            if not (in_one_part | is_everything).all():
                return False
        return True

    def likelihood(self, laws: ConditionalLaws, predictors: Array) -> ShareLikelihood:
        """That of the shares, if the rest has these `laws` at the `predictors` (K, n)."""
        tables = []
        for holdings, ends in self._sets_and_windows():
            under_rest = np.where(holdings.spread, 0.0, -np.inf)
            rows = np.flatnonzero(holdings.spread & ~_is_open(ends))
            if len(rows):
                own = Ends(ends.lower[rows], ends.upper[rows])
                under_rest[rows] = laws.log_terms(own, predictors[:, rows])
            under_points = np.where(self._holds(holdings, ends), 0.0, -np.inf)
            tables.append(np.vstack([under_points, under_rest]))
        # An event at the start of its window is a short interval, divided by its width.
        tables[0][-1, self.terms.divided] -= np.log(self.terms.divisors)
        return ShareLikelihood(self.points, *tables)


def _is_open(ends: Ends) -> Array:
    """Which of the `ends` hold all of the rest."""
    return (ends.lower == 0) & (ends.upper == np.inf)


class Book(NamedTuple):
    """The `rows` that have weight, with all else that a fit of their shares needs."""

    rows: PointRows
    #: The d numeric features and the L pooled levels.
    features: Features
    #: The values (d + L,) of those at which an intercept holds.
    center: Array
    #: What the exposure adds to the points' predictors, (M, n).
    offsets: Array
    clusters: Array | None
    #: Whether the features move the shares.
    share_effect: bool
    penalty: float

    @property
    def counts(self) -> Array:
        """The weights (n,) of the rows."""
        return self.rows.split.rows.counts

    def student_factors(self, n_draws: int, rng: Generator) -> Array:
        """Random factors that give normal draws the tails that few clusters call for."""
        if self.clusters is None:
            return np.ones(n_draws)
        degrees = max(float(self.clusters.max()), _LEAST_DEGREES)
        return np.sqrt(degrees / rng.chisquare(degrees, n_draws))

    def predictors(self, parameters: Array) -> Array:
        """The points' predictors (M, n), from their intercepts and coefficients."""
        intercepts, coefficients = np.split(parameters, [1], axis=1)
        numbers, levels = self.features
        of_numbers, of_levels = np.split(coefficients, [numbers.shape[0]], axis=1)
        changes = of_numbers @ numbers + of_levels @ levels.indicators()
        changes -= (coefficients @ self.center)[:, None]
        return np.asarray(intercepts + changes + self.offsets)
