"""Find the values that carry a probability of their own, and tell them from other ties.

Zeros, a standard payment and a policy limit are such *masses*. But rounding ties rows too, and
so do heaps at round numbers, frequency weights and chance. Each of those causes would tie other
values as well. So it gives an *expected count* for a value, from the counts of the others, and
a mass must have several times as many rows as any cause leads one to expect.

No rule knows of decimal digits, so the masses do not depend on the units. Only exact and
rounded rows count. `benchmarks/mass_detection.py` measures how often the rules err.
"""

import math

import numpy as np
from scipy.special import gammainc

from skphase._auto.rounding import distinct_values, has_many_ties
from skphase._data.recorded import as_recorded
from skphase._data.rows import Rows
from skphase._data.terms import Points
from skphase._utils.typing import Array

# A mass has this many times its expected count, and Poisson's law gives that so little chance.
_MIN_RATIO = 4.0
_MAX_CHANCE = 1e-4
# That takes so many rows even where no other value is tied.
_MIN_COUNT = 7
# A smaller share does not disturb a continuous fit. That of a positive value is among those.
_MIN_SHARE = 0.01
# With fewer distinct values than this, the data are a table of classes.
_MIN_DISTINCT = 10

# A value is compared with this many distinct values on each side of it.
_N_ADJACENT = 2
# A peak has more than this many times the count of the values beside it.
_PEAK_RATIO = 2.0
# Peaks are within reach of a value up to this factor, or up to this many distinct values.
_REACH_FACTOR = 3.0
_REACH_PLACES = 50
# So many of the highest peaks within reach may be masses too, and are not held against it.
_N_OTHER_MASSES = 3
# A heap is looked for as one of the first so many multiples of a step.
_N_MULTIPLES = 12
# A value is on a grid within this share of a step.
_GRID_TOLERANCE = 1e-3

# Where positive values are recorded finely, so many zeros and this share of them are a mass.
_MIN_ZEROS = 2
_MIN_SHARE_OF_ZEROS = 0.1
# They are recorded finely if the smallest is more than this many steps of any grid.
_MAX_STEPS_FROM_ZERO = 10
# So they are if a density as steep as x ** -0.5 would so seldom leave the first steps empty.
_MAX_CHANCE_OF_GAP = 0.05
# Many laws have a pole at 0, so on a grid the zeros may well be this many times the ones.
_LEAST_RISE_TO_ZERO = 2.0
# So many of the smallest values are enough to show a grid.
_N_SMALLEST = 20


def _exceeds(count: float, expected: float) -> bool:
    """Whether `count` is far above `expected`, both in proportion and beyond chance."""
    # The expected count comes from counted ties, and is raised by their standard error.
    expected += math.sqrt(max(expected - 1, 0.0))
    is_large = count >= _MIN_RATIO * expected
    return bool(is_large and gammainc(count, expected) < _MAX_CHANCE)


def _is_whole(numbers: Array) -> Array:
    return np.asarray(np.abs(numbers - np.round(numbers)) < _GRID_TOLERANCE)


def _extrapolated(nearer: float, farther: float, least_rise: float) -> float:
    """The count of a cell that goes on from the next two, rising at least by that factor."""
    return nearer * max(nearer / max(farther, 1.0), least_rise)


class _Ties:
    """The distinct positive values `x` and their `counts`, with the expected counts.

    The methods take the place of a value in `x`.
    """

    def __init__(self, values: Points) -> None:
        self.x, self.counts = values
        self._totals = np.append(0.0, np.cumsum(self.counts))

    def _count_between(self, lower: Array, upper: Array) -> Array:
        """The rows from each `lower` up to, but not at, its `upper`."""
        below_upper = self._totals[self.x.searchsorted(upper)]
        return np.asarray(below_upper - self._totals[self.x.searchsorted(lower)])

    def _near(self, place: int, n_places: int) -> Array:
        """The places of up to `n_places` values on each side."""
        stop = min(place + n_places + 1, len(self.x))
        places = np.arange(max(place - n_places, 0), stop)
        return places[places != place]

    def _from_neighbours(self, place: int) -> float:
        """Any rounding ties the adjacent values about as much. One may be a mass itself."""
        return float(np.sort(self.counts[self._near(place, _N_ADJACENT)])[-2])

    def _unevenness(self, place: int) -> float:
        """The usual ratio of adjacent counts nearby. It is near 1 but for frequency weights."""
        log_counts = np.log(self.counts[self._near(place, _REACH_PLACES)])
        return float(np.exp(np.median(np.abs(np.diff(log_counts)))))

    def _from_grid(self, place: int, side: int) -> float:
        """On a coarse grid, counts may rise steeply. `side` is 1 for above and -1 for below."""
        if not 0 <= place + 2 * side < len(self.x):
            return 0.0
        nearer = place + side
        farther = nearer + side
        n_steps = (self.x[farther] - self.x[place]) / (self.x[nearer] - self.x[place])
        if round(n_steps, 1) != 2:
            return 0.0
        return _extrapolated(self.counts[nearer], self.counts[farther], 1.0)

    def _from_peaks(self, place: int) -> float:
        """Where many values stand out, one more is nothing special."""
        reach = self.x[place] * np.array([1 / _REACH_FACTOR, _REACH_FACTOR])
        first, stop = self.x.searchsorted(reach)
        places = np.union1d(np.arange(first, stop), self._near(place, _REACH_PLACES))
        counts = self.counts[places[places != place]]
        beside = np.maximum(np.roll(counts, 1), np.roll(counts, -1))
        peaks = np.sort(counts[counts > _PEAK_RATIO * beside])
        others = peaks[:-_N_OTHER_MASSES]
        return float(others.max(initial=0.0))

    def _from_heaps(self, place: int, multiple: int) -> float:
        """If the value is that `multiple` of a step, the others draw in rows as it does.

        Each multiple has a *cell*, which is the stretch that would be rounded to it.
        """
        step = self.x[place] / multiple
        centers = step * np.arange(1, multiple + _N_MULTIPLES + 1)
        in_cell = self._count_between(centers - step / 2, centers + step / 2)
        # The tolerance is that of the adjacent values, which must not count as on the heap.
        spacing = np.abs(self.x[self._near(place, 1)] - self.x[place]).min()
        slack = _GRID_TOLERANCE * min(step, spacing)
        on_heap = self._count_between(centers - slack, centers + slack)
        off_heap = in_cell - on_heap

        own = multiple - 1
        on_heap[own] = 0.0
        # The largest of the other heaps may be a mass too.
        on_others = on_heap.sum() - on_heap.max()
        off_others = off_heap.sum() - off_heap[own] - off_heap[on_heap.argmax()]
        return float(off_heap[own] * on_others / max(off_others, 1.0))

    def is_mass(self, place: int) -> bool:
        """Whether no other cause of ties explains the count of this value."""
        count = self.counts[place]
        usual = max(self._from_neighbours(place), self._from_peaks(place))
        if not _exceeds(count, usual * self._unevenness(place) ** 2):
            return False
        expected = [self._from_grid(place, side) for side in (-1, 1)]
        for multiple in range(1, _N_MULTIPLES + 1):
            expected.append(self._from_heaps(place, multiple))
        return _exceeds(count, max(expected))


def _positive_masses(values: Points) -> Array:
    """The mask of the masses among the distinct positive `values`."""
    x, counts = values
    least_count = max(_MIN_COUNT, _MIN_SHARE * counts.sum())
    is_mass = np.zeros(len(x), dtype=bool)
    # Large masses can hide smaller ones, so the search is repeated without those it found.
    while np.count_nonzero(~is_mass) >= _MIN_DISTINCT:
        others = np.flatnonzero(~is_mass)
        ties = _Ties(Points(x[others], counts[others]))
        common = np.flatnonzero(ties.counts >= least_count).tolist()
        found = [place for place in common if ties.is_mass(place)]
        if not found:
            break
        is_mass[others[found]] = True
    return is_mass


def _may_round_to_zero(n_zeros: float, values: Points) -> bool:
    """Whether the distinct positive `values` lie on a grid that is coarse near the zeros."""
    if values.weights.sum() == 1:  # one row shows no grid
        return False
    smallest = values.x[:_N_SMALLEST]
    least_gap = np.diff(smallest).min(initial=np.inf)
    if smallest[0] > (_MAX_STEPS_FROM_ZERO + _GRID_TOLERANCE) * least_gap:
        return False
    for n_steps in range(1, _MAX_STEPS_FROM_ZERO + 1):
        if _is_whole(n_steps * smallest / smallest[0]).all():
            # That density puts this share of what is below the smallest in the first step.
            share_in_first = 1 / math.sqrt(n_steps)
            return share_in_first**n_zeros > _MAX_CHANCE_OF_GAP
    # A grid need not be exact, as that of months in years is not. Then ties show it.
    return has_many_ties(values.weights[:_N_SMALLEST])


def _zeros_are_a_mass(n_zeros: float, values: Points) -> bool:
    """Whether the zeros are more than values too small to record. `values` are the others."""
    x, counts = values
    if n_zeros < _MIN_ZEROS or len(x) == 0:
        return False
    share = n_zeros / (n_zeros + counts.sum())
    if share < _MIN_SHARE:
        return False
    # Without a mass, a zero is a value below the smallest. The next two stretches of that
    # width say how many of those to expect.
    ends = x.searchsorted(x[0] * np.array([2 - _GRID_TOLERANCE, 3 - _GRID_TOLERANCE]))
    nearer = counts[: ends[0]].sum()
    farther = counts[ends[0] : ends[1]].sum()
    if _may_round_to_zero(n_zeros, values):
        return _exceeds(n_zeros, _extrapolated(nearer, farther, _LEAST_RISE_TO_ZERO))
    # Values that are too small to detect may be as many as the next ones, but are seldom many.
    are_many = bool(share >= _MIN_SHARE_OF_ZEROS)
    return are_many or _exceeds(n_zeros, _extrapolated(nearer, farther, 0.0))


def _has_no_ties(rows: Rows, loc: float) -> bool:
    """Whether too few of `rows` are tied. This is quicker than counting each value."""
    if rows.weights is not None:
        return False
    x = np.sort(rows.lower[rows.lower == rows.upper])
    n_zeros = int(x.searchsorted(loc, side="right"))
    if n_zeros >= max(_MIN_ZEROS, _MIN_SHARE * len(x)):
        return False
    positive = x[n_zeros:]
    lag = max(_MIN_COUNT, int(_MIN_SHARE * len(positive))) - 1
    return not (positive[lag:] == positive[:-lag]).any()


def find_point_masses(rows: Rows, loc: float = 0.0) -> Array:
    """The values of `rows` that carry a probability of their own, in ascending order.

    `loc` is the left end, and a value there is a *zero*. Values below it are ignored.
    """
    rows = as_recorded(rows)
    if _has_no_ties(rows, loc):
        return np.empty(0)
    x, counts = distinct_values(rows)
    is_positive = x > loc
    positive = Points(x[is_positive] - loc, counts[is_positive].astype(float))
    # Under extreme weights or values an expected count may overflow. Nothing exceeds it then.
    with np.errstate(all="ignore"):
        masses = x[is_positive][_positive_masses(positive)]
        if _zeros_are_a_mass(float(counts[x == loc].sum()), positive):
            masses = np.append(loc, masses)
    # A row is seen only above its entry, so a value that equals its entry is not on a mass.
    is_at_entry = (rows.upper == rows.entry) & (rows.entry != 0)
    return np.setdiff1d(masses, rows.entry[is_at_entry])
