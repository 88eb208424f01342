"""The terms of the log-likelihood of a law with point masses.

Let G be the continuous part, and let the *odds* of a mass be its probability over the share of
G. That share cancels between a row's set A and its window W, and leaves::

    log(G(A) + odds in A) - log(G(W) + odds in W)

So a set or a window gives one of three terms. A *plain* one holds no mass, and is a term of G
as in any other fit. A *bare* one holds all of G or none of it, and depends on the odds alone. A
*mixed* one depends on both. Terms that hold the same masses form a group.
"""

from typing import NamedTuple

import numpy as np

from skphase._data.masses import Holdings, MassRows
from skphase._data.rows import Rows
from skphase._data.tail_rows import Copies
from skphase._data.terms import Ends, Resolution, RowTerms
from skphase._utils.typing import Array


class Group(NamedTuple):
    """The sets, or the windows, of the rows `source`, which all hold the same `masses`.

    `masses` is a mask (J,). `spread` says whether they hold any of the continuous part.
    """

    masses: Array
    spread: bool
    is_window: bool
    source: Array
    ends: Ends

    @property
    def sign(self) -> float:
        """That of its terms in the log-likelihood."""
        return -1.0 if self.is_window else 1.0


def _is_bare(holdings: Holdings, ends: Ends) -> Array:
    return ~holdings.spread | ((ends.lower == 0) & (ends.upper == np.inf))


def _groups(
    holdings: Holdings, ends: Ends, chosen: Array, n_masses: int, is_window: bool
) -> list[Group]:
    """The groups of those `chosen` sets or windows that hold a mass."""
    labels = np.where(chosen & holdings.any_mass, holdings.labels(n_masses), 0)
    groups = []
    for label in np.flatnonzero(np.bincount(labels)[1:]) + 1:
        source = np.flatnonzero(labels == label)
        held = holdings.select(source[:1]).mask(n_masses)[0]
        own_ends = Ends(ends.lower[source], ends.upper[source])
        groups.append(Group(held[:-1], bool(held[-1]), is_window, source, own_ends))
    return groups


class MassTerms(NamedTuple):
    """The terms of some rows.

    Attributes
    ----------
    plain : Copies
        The rows whose sets hold no mass, with their windows if those hold none either. An
        event at the start of its window is a short interval already, and lacks its divisor.
    bare, mixed : list of Group
        The other sets and windows.
    """

    plain: Copies
    bare: list[Group]
    mixed: list[Group]

    @classmethod
    def of(cls, split: MassRows, resolution: Resolution) -> "MassTerms":
        """Sort the sets and the windows of `split`."""
        terms = RowTerms.of(split.rows, resolution)
        n_masses = len(split.values)
        bare = []
        mixed = []
        sides = [(split.seen, terms.seen, False), (split.window, terms.window, True)]
        for holdings, ends, is_window in sides:
            is_bare = _is_bare(holdings, ends)
            bare += _groups(holdings, ends, is_bare, n_masses, is_window)
            mixed += _groups(holdings, ends, ~is_bare, n_masses, is_window)

        sees_mass = split.window.any_mass
        rows = Rows(
            lower=terms.seen.lower,
            upper=terms.seen.upper,
            entry=np.where(sees_mass, 0.0, split.rows.entry),
            cutoff=np.where(sees_mass, np.inf, split.rows.cutoff),
            weights=split.rows.weights,
        )
        source = np.flatnonzero(~split.seen.any_mass)
        return cls(Copies(rows.select(source), source), bare, mixed)
