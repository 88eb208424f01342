"""Find the values at which so many rows tie that no density describes them.

Such a value is a *heap*. Rounding makes ties too, but then the neighbouring values have about
as many rows.
"""

import math
from typing import NamedTuple

import numpy as np

from skphase._data.rows import Rows
from skphase._data.terms import merge_ties

# A value is compared with so many of the distinct values on either side of it.
_N_NEIGHBOURS = 5
# It is enough to look at this many of the most common values.
_MOST_HEAPS = 20


class Prominence(NamedTuple):
    """The least that makes a heap: its rows, their share, and their ratio to a neighbour."""

    n_rows: float
    share: float
    ratio: float


#: A heap that spoils a fit. Chance ties and rounding stay well below it.
HEAVY = Prominence(n_rows=10, share=0.05, ratio=5)
#: Any tie that stands out, as that of a point mass does even in a small test fold.
SLIGHT = Prominence(n_rows=3, share=0.0, ratio=3)


class Heap(NamedTuple):
    """A `value` in the user's coordinates, and the number of rows that tie there."""

    value: float
    n_rows: float

    def __str__(self) -> str:
        return f"{self.n_rows:.0f} rows tie at {as_text(self.value)}"


def _position(y: float, left_end: float) -> float:
    """The value that lies `y` above `left_end`, without the rounding of that sum."""
    x = left_end + y
    short = float(f"{x:.15g}")
    is_same = short - left_end == y and abs(short - x) <= math.ulp(max(y, abs(x)))
    return short if is_same else x


def heaps(rows: Rows, left_end: float, least: Prominence = HEAVY) -> list[Heap]:
    """The heaps among the exact `rows`, measured from `left_end`; the largest first."""
    is_exact = rows.lower == rows.upper
    if not is_exact.any():
        return []
    weights = None if rows.weights is None else rows.weights[is_exact]
    x, totals = merge_ties(rows.lower[is_exact], weights)
    # Only whole weights count rows. One row of a large weight is no tie.
    counts = totals
    if weights is not None and (weights != np.round(weights)).any():
        counts = merge_ties(rows.lower[is_exact], None).weights
    shares = totals / rows.counts.sum()

    tied = np.flatnonzero((counts >= least.n_rows) & (shares >= least.share))
    found = []
    for place in tied[np.argsort(-counts[tied], kind="stable")[:_MOST_HEAPS]]:
        before = counts[max(place - _N_NEIGHBOURS, 0) : place]
        after = counts[place + 1 : place + 1 + _N_NEIGHBOURS]
        neighbours = np.append(before, after)
        if len(neighbours) > 0 and counts[place] >= least.ratio * neighbours.max():
            found.append(
                Heap(_position(float(x[place]), left_end), float(counts[place]))
            )
    return found


def as_text(value: float) -> str:
    """`value` with all its digits, since a row lies on a mass only if they are equal."""
    return repr(float(value)).removesuffix(".0")


def as_list(values: list[float]) -> str:
    """`values` as they would be written for ``point_masses``."""
    return "[" + ", ".join(as_text(value) for value in sorted(values)) + "]"
