"""Recognise values that were rounded to a grid, and read them as intervals.

A flexible law that takes rounded values as exact puts spikes on the ties.
"""

import numpy as np

from skphase._data.observations import rounded_rows
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.terms import merge_ties
from skphase._utils.typing import Array

# Two distinct values lie on some grid whatever they are.
_MIN_DISTINCT = 3
# Values count as rounded if this share of them is tied; fewer ties do no harm.
_MIN_TIED_SHARE = 0.2
# This share must lie on one grid. The rest may have been recorded more precisely.
_MIN_SHARE_ON_GRID = 0.9
# A value is on the grid within this share of a step, as a month is when given in years.
_GRID_TOLERANCE = 0.02
# The steps that are tried are these quantiles of the gaps between neighbouring values.
_GAP_QUANTILES = (0.5, 0.25, 0.0)
# A gap this close to a number of four digits is that number: 0.1, and not 0.0999999.
_FLOAT_NOISE = 1e-5


def distinct_values(rows: Rows) -> tuple[Array, Array]:
    """The distinct exact values in order, and how many rows have each.

    Whole weights count rows. Other weights say nothing about ties, and are ignored.
    """
    exact = rows.lower == rows.upper
    if rows.weights is None or (rows.weights != np.round(rows.weights)).any():
        return np.unique(rows.lower[exact], return_counts=True)
    return merge_ties(rows.lower[exact], rows.weights[exact])


def has_many_ties(counts: Array) -> bool:
    """Whether distinct values with these `counts` are tied as often as rounded ones are."""
    return bool(counts[counts > 1].sum() >= _MIN_TIED_SHARE * counts.sum())


def _tidy(gap: float) -> float:
    """`gap` without the noise of a subtraction."""
    short = float(f"{gap:.4g}")
    return short if abs(short / gap - 1) < _FLOAT_NOISE else float(gap)


def _has_few_ties(rows: Rows, sample: Sample) -> bool:
    """Whether `sample` shows that too few of `rows` are tied, which spares sorting them."""
    if rows.weights is not None:
        return False
    n_exact = np.count_nonzero(rows.lower == rows.upper)
    n_repeats = n_exact - len(sample.seen.density.x)
    # Each repeat ties itself and at most one more row.
    return bool(2 * n_repeats < _MIN_TIED_SHARE * n_exact)


def rounding_of(rows: Rows, sample: Sample) -> float:
    """The step of the grid that the exact values were rounded to; 0 if there is none.

    `sample` holds the terms of `rows`.
    """
    if _has_few_ties(rows, sample):
        return 0.0
    values, counts = distinct_values(rows)
    if len(values) < _MIN_DISTINCT or not has_many_ties(counts):
        return 0.0
    mode = values[counts.argmax()]
    gaps = np.unique(np.quantile(np.diff(values), _GAP_QUANTILES, method="lower"))
    for gap in gaps[::-1]:  # the coarsest grid first
        step = _tidy(gap)
        steps_from_mode = (values - mode) / step
        on_grid = np.abs(steps_from_mode - np.round(steps_from_mode)) < _GRID_TOLERANCE
        if counts[on_grid].sum() >= _MIN_SHARE_ON_GRID * counts.sum():
            return step
    return 0.0


def with_rounding(rows: Rows, step: float) -> Rows:
    """`rows`, with their exact values as intervals of width `step`, unless that is 0."""
    if step == 0:
        return rows
    return rounded_rows(rows, np.full(len(rows.lower), step))
