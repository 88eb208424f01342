"""Rows under a law with point masses: which masses each row's set and window hold.

Such a law is J *masses*, each on one value, and a *continuous part* that starts at ``loc``.
What a row holds of the masses is decided once, in the user's own numbers, so that no later
shift, scaling or compression can move an end across a mass. Its ends then matter only for
the continuous part.

- An exact value that equals a mass lies on that mass, and nowhere else.
- A set is ``(lower, upper]``. So a row that is right-censored at a mass lies above it, even
  at 0. A left-censored row holds every mass up to its upper end.
- A window is ``(entry, cutoff]``, and an entry of 0 is none.

A row is *ambiguous* if its set holds both a mass and some of the continuous part.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.columns import refuse_rows
from skphase._data.observations import JUST_ABOVE_ZERO
from skphase._data.rows import Rows, check_weights, untruncated
from skphase._data.tail_rows import Copies
from skphase._utils.arguments import check_real
from skphase._utils.typing import Array

# More masses would describe a discrete law, or rounding.
_MAX_MASSES = 100
#: The rows that Jeffreys' prior adds to each part of a law.
JEFFREYS_WEIGHT = 0.5
#: How to give deductibles in a table that also has the policies without a claim.
DEDUCTIBLES_REMEDY = (
    "If the entries are deductibles and the policies without a claim are listed too, give "
    "no entry, and censor those policies at their deductibles: observations(lower=loss, "
    "upper=np.maximum(loss, deductible)), with a loss of 0 where there was no claim."
)


def check_point_masses(given: Any) -> Array:
    """The parameter ``point_masses`` as ascending floats; empty for None."""
    if given is None:
        return np.empty(0)
    is_list = hasattr(given, "__len__") and getattr(given, "ndim", 1) == 1
    if not is_list or isinstance(given, str | bytes | Mapping):
        raise ValueError(
            "point_masses must be None or a list of values, such as [0] or [0, 200]; got "
            f"{given!r}. Their probabilities are fitted, and AutoPHEstimator can also "
            "find the values."
        )
    if len(given) > _MAX_MASSES:
        raise ValueError(
            f"point_masses has {len(given)} values, and the limit is {_MAX_MASSES}. If "
            "values were rounded, pass rounding= to observations instead."
        )
    checked = [check_real(value, "Each value in point_masses") for value in given]
    values = np.sort(np.array(checked, dtype=float)) + 0.0  # not -0.0
    repeated = values[1:][values[1:] == values[:-1]]
    if len(repeated) > 0:
        raise ValueError(
            f"point_masses has {repeated[0]:g} twice. List each value once."
        )
    return values


class Holdings(NamedTuple):
    """What each of n sets or windows holds: the masses ``first <= j < last``.

    `spread` marks those that hold some of the continuous part.
    """

    first: Array
    last: Array
    spread: Array

    @classmethod
    def no_masses(cls, n_rows: int) -> Holdings:
        """Those of rows that bear on the continuous part alone."""
        zeros = np.zeros(n_rows, dtype=int)
        return cls(zeros, zeros, np.ones(n_rows, dtype=bool))

    @property
    def any_mass(self) -> Array:
        """Which of them hold a mass."""
        return self.last > self.first

    def mask(self, n_masses: int) -> Array:
        """The same as a table (n, J + 1), whose last column is the continuous part."""
        places = np.arange(n_masses)
        held = (self.first[:, None] <= places) & (places < self.last[:, None])
        return np.column_stack([held, self.spread])

    def labels(self, n_masses: int) -> Array:
        """For each, a number that it shares with those that hold the same."""
        run = np.where(self.any_mass, self.first * (n_masses + 1) + self.last, 0)
        return 2 * run + self.spread

    def held(self, n_masses: int) -> Array:
        """Mark the masses (J,) that any of them holds."""
        # The first of most windows already holds all.
        if (self.last[:1] - self.first[:1] == n_masses).any():
            return np.ones(n_masses, dtype=bool)
        opening = np.bincount(self.first, minlength=n_masses + 1)
        closing = np.bincount(self.last, minlength=n_masses + 1)
        return np.cumsum(opening - closing)[:-1] > 0

    def select(self, keep: Array) -> Holdings:
        """Those that a mask or an index picks."""
        return Holdings(self.first[keep], self.last[keep], self.spread[keep])

    def joined(self, other: Holdings) -> Holdings:
        """These, and then those of `other`."""
        return Holdings(*map(np.append, self, other))


def _window_holdings(rows: Rows, values: Array, loc: float) -> Holdings:
    if not rows.entry.any() and rows.cutoff.min() == np.inf:
        everything = (0, len(values), True)
        return Holdings(*(np.broadcast_to(x, rows.entry.shape) for x in everything))
    first = np.where(rows.entry == 0, 0, values.searchsorted(rows.entry, "right"))
    last = values.searchsorted(rows.cutoff, "right")
    return Holdings(first, last, rows.cutoff > loc)


def _set_holdings(rows: Rows, window: Holdings, values: Array, loc: float) -> Holdings:
    is_exact = rows.lower == rows.upper
    upper = np.minimum(rows.upper, rows.cutoff)
    first = values.searchsorted(rows.lower, "left")
    last = values.searchsorted(upper, "right")
    if is_exact.all():
        return Holdings(first, last, first == last)
    is_left_censored = (rows.lower == 0) & (rows.upper < np.inf)
    above_lower = values.searchsorted(rows.lower, "right")
    above_lower = np.where(is_left_censored, window.first, above_lower)
    first = np.where(is_exact, first, above_lower)
    return Holdings(first, last, (first == last) | (~is_exact & (upper > loc)))


def _measured(rows: Rows, seen: Holdings, least_mass: float, loc: float) -> Rows:
    """`rows` from `loc`. One that only a mass below `loc` can explain is put at 0."""
    is_complete = (rows.lower == rows.upper).all() and not rows.entry.any()
    if is_complete and least_mass >= loc and rows.cutoff.min() > loc:
        return rows.measured_from(loc)  # which spares the copies below
    if least_mass <= loc:
        is_below = ~seen.spread & (np.minimum(rows.upper, rows.cutoff) <= loc)
        is_censored_below = (rows.upper == np.inf) & (rows.lower >= least_mass)
        is_censored_below &= rows.lower < loc
        rows = rows._replace(
            lower=np.where(is_below | is_censored_below, loc, rows.lower),
            upper=np.where(is_below, loc, rows.upper),
        )
        is_cut_below = is_below & (rows.cutoff <= loc)
        if is_cut_below.any():
            rows = rows._replace(cutoff=np.where(is_cut_below, np.inf, rows.cutoff))
    rows = rows.measured_from(loc)
    # For the continuous part, "above zero" is the same as "from zero".
    is_marked = (rows.lower == JUST_ABOVE_ZERO) & (rows.lower < rows.upper)
    if is_marked.any():
        rows = rows._replace(lower=np.where(is_marked, 0.0, rows.lower))
    is_marked = rows.entry == JUST_ABOVE_ZERO
    if is_marked.any():
        rows = rows._replace(entry=np.where(is_marked, 0.0, rows.entry))
    return rows


@dataclass(frozen=True)
class MassRows:
    """Rows that are split between the masses at `values` and a continuous part from `loc`.

    Attributes
    ----------
    values : ndarray of shape (J,)
        Where the masses are, in ascending order and in the user's coordinates.
    loc : float
        The left end of the continuous part.
    rows : Rows
        All rows, measured from `loc`. The ends of a set or a window that holds nothing of
        the continuous part mean nothing.
    seen, window : Holdings
        What the set and the window of each row hold.
    """

    values: Array
    loc: float
    rows: Rows
    seen: Holdings
    window: Holdings

    @classmethod
    def of(cls, rows: Rows, values: Array, loc: float) -> MassRows:
        """Split `rows`, which are in the user's coordinates, and refuse impossible ones."""
        window = _window_holdings(rows, values, loc)
        seen = _set_holdings(rows, window, values, loc)
        refuse_rows(
            seen.any_mass & (seen.first < window.first),
            rows.lower,
            "X has a value on a point mass that is also its entry",
            "A row is seen only above its entry. If that value could be seen, give an "
            "entry just below it; or leave entry out and set loc to it.",
        )
        measured = _measured(rows, seen, values.min(initial=np.inf), loc)
        return cls(values, loc, measured, seen, window)

    def select(self, keep: Array) -> MassRows:
        """The rows that a mask or an index picks."""
        return replace(
            self,
            rows=self.rows.select(keep),
            seen=self.seen.select(keep),
            window=self.window.select(keep),
        )

    def weighted(self, sample_weight: ArrayLike | None) -> MassRows:
        """These rows with `sample_weight`; those of weight zero are left out."""
        if sample_weight is None:
            return self
        weights = check_weights(sample_weight, len(self.rows.lower))
        split = replace(self, rows=self.rows._replace(weights=weights))
        return split if weights.all() else split.select(weights > 0)

    def joined(self, rows: Rows, seen: Holdings, window: Holdings) -> MassRows:
        """These rows, and then further `rows` with their holdings."""
        return replace(
            self,
            rows=self.rows.joined(rows),
            seen=self.seen.joined(seen),
            window=self.window.joined(window),
        )

    @cached_property
    def continuous(self) -> Rows:
        """The rows that may belong to the continuous part, the ambiguous ones included."""
        rows = self.rows
        keep = np.flatnonzero(self.seen.spread)
        if rows.truncated:
            return rows.select(keep)
        weights = None if rows.weights is None else rows.weights[keep]
        return untruncated(rows.lower[keep], rows.upper[keep], weights)

    @property
    def ambiguous(self) -> Array:
        """Mark the rows that may or may not lie on a mass."""
        return self.seen.spread & self.seen.any_mass

    @cached_property
    def counts(self) -> Array:
        """The weight (J + 1,) on each mass, and of the other rows that could have seen one.

        It describes rows that `separates` holds for.
        """
        n_masses = len(self.values)
        part = np.where(self.seen.spread, n_masses, self.seen.first)
        weights = np.where(self.window.any_mass, self.rows.counts, 0.0)
        return np.bincount(part, weights, n_masses + 1)

    @cached_property
    def separates(self) -> bool:
        """Whether the likelihood is that of the `continuous` rows times that of the `counts`.

        No row may be ambiguous, and all windows that hold a mass must be the same.
        """
        if self.ambiguous.any():
            return False
        sees_mass = self.window.any_mass
        fields = [*self.window, self.rows.entry, self.rows.cutoff]
        one = sees_mass.argmax()
        return not any(((field != field[one]) & sees_mass).any() for field in fields)

    @cached_property
    def possible(self) -> Array:
        """Mark the masses (J,) that some row may lie on. The others have probability 0."""
        return self.seen.held(len(self.values))

    def without_impossible(self) -> MassRows:
        """The same rows, under the masses that are `possible`."""
        if self.possible.all():
            return self
        places = np.append(0, np.cumsum(self.possible))

        def renumbered(old: Holdings) -> Holdings:
            return Holdings(places[old.first], places[old.last], old.spread)

        return replace(
            self,
            values=self.values[self.possible],
            seen=renumbered(self.seen),
            window=renumbered(self.window),
        )

    def widest_window(self, candidates: Array) -> int:
        """Of the masked rows, one with the earliest entry, and then the latest cutoff."""
        for key in (self.window.first, self.rows.entry, -self.rows.cutoff):
            candidates = candidates & (key == key[candidates].min())
        return int(candidates.argmax())

    def with_prior(self, weight: float = JEFFREYS_WEIGHT) -> MassRows:
        """These rows, and one of this `weight` for each mass and for the continuous part.

        Each has the widest window that shows its part. Under a flat prior on the log odds of
        the masses, the default weight gives Jeffreys' prior for their shares.
        """
        n_masses = len(self.values)
        first, last, spread = self.window
        showing = [(first <= j) & (j < last) for j in range(n_masses)]
        showing.append(self.window.any_mass & spread)
        examples = self.select(np.array([self.widest_window(mask) for mask in showing]))
        places = np.maximum(self.values - self.loc, 0.0)
        rows = examples.rows._replace(
            lower=np.append(places, examples.rows.entry[-1]),
            upper=np.append(places, np.inf),
            weights=np.full(n_masses + 1, weight),
        )
        parts = np.arange(n_masses + 1)
        seen = Holdings(parts, np.minimum(parts + 1, n_masses), parts == n_masses)
        return self.joined(rows, seen, examples.window)

    def censored(self, copies: Copies) -> MassRows:
        """The `copies` that `censored_below` made of these rows, with what they hold."""
        originals = self.select(copies.source)
        rows = copies.rows
        places = self.values - self.loc
        first, last, spread = originals.seen
        is_raised = rows.lower > originals.rows.lower
        is_below = (rows.lower < originals.rows.lower) | (
            rows.upper != originals.rows.upper
        )
        first = np.where(is_raised, places.searchsorted(rows.lower, "right"), first)
        first = np.where(is_below, originals.window.first, first)
        last = np.where(is_below, places.searchsorted(rows.upper, "right"), last)
        last = np.minimum(last, originals.window.last)
        spread = np.where(is_below, originals.window.spread, spread)
        return replace(originals, rows=rows, seen=Holdings(first, last, spread))

    def check_informative(self) -> None:
        """Refuse rows that cannot show the share of each mass, and the continuous part."""
        unseen = self.values[~self.window.held(len(self.values))]
        if len(unseen) > 0:
            raise ValueError(
                f"point_masses has {unseen[0]:g}, which no row of X could have shown: it is "
                "at or below the entry, or above the cutoff, of every row. Leave it out."
            )
        if not self.seen.spread.any() and self.values[self.possible].tolist() == [0]:
            raise ValueError(
                "Every row of X is zero, so nothing shows how large the other values are. "
                "At least one positive value is needed."
            )
        if not self.seen.spread.any():
            raise ValueError(
                "Every row of X lies on one of point_masses, so nothing is left to fit the "
                "continuous part to. Leave out a mass, or simply count the values."
            )
        if not (self.seen.spread & self.window.any_mass).any():
            raise ValueError(
                "Every row of X whose entry and cutoff allow one of point_masses lies on "
                "it, which leaves the other rows no probability. Fit those rows alone. "
                f"{DEDUCTIBLES_REMEDY}"
            )
        try:
            self.continuous.check_informative()
        except ValueError as error:
            raise ValueError(f"Apart from its rows on point_masses, {error}") from None
