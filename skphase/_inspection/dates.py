"""Recognise differences of two dates that were given as intervals.

If two dates lie d days apart, the time between the two moments lies from d - 1 to d + 1. But
the likelihood of an interval assumes that it was chosen without regard to the value, and here
a value is more often near the middle than near an end. The fit takes too much of the spread
for the intervals' own, and comes out too narrow.

Such intervals are all two *steps* wide, and start at whole steps, so each overlaps its two
neighbours by half. A *cell* is the number of steps at which one ends. Rows are measured from
the law's left end.
"""

import math

import numpy as np

from skphase._data.rows import Rows
from skphase._inspection.exceedances import SIGNIFICANT
from skphase._inspection.information import MIN_EVENTS
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

#: The key of the finding in ``Diagnosis.causes``.
DATES = "dates"

# Widths and ends agree within this share of a step, as days do that are given in years.
_TOLERANCE = 0.05
# "Nearly all" rows are this share. The others may have been recorded in another way.
_NEARLY_ALL = 0.9
# Intervals up to this many times the usual width would come from late or missed inspections.
_SIMILAR_WIDTH = 2.5
# At least this share of the intervals can be paired with one in the next cell.
_MIN_OVERLAPPING_SHARE = 0.2
# So many rows show the pattern. Sorting a million would double the time of their fit.
_MAX_ROWS = 20_000


def _median(values: Array, weights: Array) -> float:
    """One of the `values`, with half of the weight on each side."""
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[totals.searchsorted(totals[-1] / 2)]])


def _has_width(rows: Rows, width: float) -> Array:
    """Which rows are intervals of that `width`."""
    return np.abs(rows.upper - rows.lower - width) < _TOLERANCE * width / 2


def _common_width(rows: Rows) -> float | None:
    """The width of the intervals; None if there are none, or if it varies among them."""
    widths = rows.upper - rows.lower
    # An interval that reaches its entry or its cutoff may have been clipped there.
    is_whole = (widths > 0) & (rows.lower > rows.entry) & (rows.upper < rows.cutoff)
    if not is_whole.any():
        return None
    counts = rows.counts
    usual_width = _median(widths[is_whole], counts[is_whole])
    is_usual = is_whole & _has_width(rows, usual_width)
    is_similar = is_whole & (widths < _SIMILAR_WIDTH * usual_width)
    if counts[is_usual].sum() < _NEARLY_ALL * counts[is_similar].sum():
        return None
    return float(widths[is_usual].mean())


def _counts_at(wanted: Array, cells: Array, counts: Array) -> Array:
    """The count of each `wanted` cell, which is 0 unless it is among the ascending `cells`."""
    places = np.minimum(cells.searchsorted(wanted), len(cells) - 1)
    return np.where(cells[places] == wanted, counts[places], 0.0)


def _alternates(cells: Array, counts: Array) -> bool:
    """Whether every other cell holds fewer rows than both of its neighbours.

    Two groups of unequal size that are inspected in turn do that, and dates do not.
    """
    middle = cells + 1
    in_middle = _counts_at(middle, cells, counts)
    in_neighbours = np.minimum(counts, _counts_at(middle + 1, cells, counts))
    for parity in (0, 1):
        chosen = middle % 2 == parity
        found = in_middle[chosen].sum()
        expected = in_neighbours[chosen].sum()
        if expected - found > SIGNIFICANT * math.sqrt(expected + found):
            return True
    return False


def _follows_entries(intervals: Rows, width: float) -> bool:
    """Whether the rows were inspected at whole numbers of `width` after their own entries."""
    later = intervals.select(intervals.lower > intervals.entry)
    if later.entry.min() == later.entry.max():
        return False
    n_widths = (later.lower - later.entry) / width
    in_time = np.abs(n_widths - np.round(n_widths)) < _TOLERANCE
    return bool(np.average(in_time, weights=later.counts) >= _NEARLY_ALL)


def _step_of_dates(rows: Rows) -> float | None:
    """The step of the dates, if the intervals among `rows` look like their differences."""
    if (rows.lower == rows.upper).all():
        return None
    n_rows = len(rows.lower)
    if n_rows > _MAX_ROWS:
        # An even stride could fall in with the order of the rows.
        rng = np.random.default_rng(0)
        rows = rows.select(rng.choice(n_rows, _MAX_ROWS, replace=False))
    width = _common_width(rows)
    if width is None:
        return None
    step = width / 2
    # Two equal dates give an interval of which only the upper half is left.
    is_halved = (rows.lower <= rows.entry) & _has_width(rows, step)
    intervals = rows.select(_has_width(rows, width) | is_halved)
    weights = intervals.counts
    if max(weights.sum(), len(weights)) < MIN_EVENTS:
        return None

    positions = (intervals.upper - _median(intervals.upper, weights)) / step
    nearest = np.round(positions)
    on_grid = np.abs(positions - nearest) < _TOLERANCE
    if weights[on_grid].sum() < _NEARLY_ALL * weights.sum():
        return None

    cells, cell_of_row = np.unique(nearest[on_grid], return_inverse=True)
    counts = np.bincount(cell_of_row, weights[on_grid])
    n_overlapping = np.minimum(counts, _counts_at(cells + 1, cells, counts)).sum()
    if n_overlapping < _MIN_OVERLAPPING_SHARE * counts.sum():
        return None
    if _alternates(cells, counts) or _follows_entries(intervals, width):
        return None
    return step


def dates_finding(rows: Rows) -> dict[str, str]:
    """The finding, if any, that the intervals look like differences of two dates."""
    step = _step_of_dates(rows)
    if step is None:
        return {}
    sentence = (
        f"The intervals are {2 * step:g} wide and start every {step:g}, like differences "
        "of two dates. Such intervals depend on the value, so their likelihood is wrong "
        "and the fit is too narrow. Pass the differences themselves, as "
        f"observations(difference, rounding={step:g})"
    )
    if rows.truncated or rows.upper.max() == np.inf:
        sentence += (
            ", with each cutoff, censoring time or entry halfway between two possible "
            "differences"
        )
    sentence += ". If the ends are times of inspection, the intervals are right."
    return {DATES: sentence}


def warn_if_differences_of_dates(rows: Rows) -> None:
    """Give the `dates_finding` as a warning."""
    finding = dates_finding(rows)
    if finding:
        warn(FitWarning(finding[DATES]))
