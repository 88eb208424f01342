"""Recover the values that were recorded, from the intervals that ``rounding=`` made of them."""

import numpy as np

from skphase._data.rows import Rows
from skphase._utils.typing import Array

# A centre is a multiple of its width within this share of a step, as a month is in years.
_GRID_TOLERANCE = 0.02
# Intervals come from rounding if this share of them is so centred. Others are only by chance.
_MIN_SHARE_ON_GRID = 0.9
# A centre keeps so many digits. The rest are the noise of adding and subtracting a half width.
_N_DIGITS = 13


def _without_noise(centers: Array) -> Array:
    """`centers` in their leading digits: 353.77, and not 353.77000000000004."""
    sizes = np.abs(centers)
    exponents = np.floor(np.log10(np.where(sizes > 0, sizes, 1.0)))
    with np.errstate(all="ignore"):
        scales = 10 ** (_N_DIGITS - 1 - exponents)
        short = np.round(centers * scales) / scales
    return np.where(np.isfinite(short), short, centers)


def _is_on_grid(centers: Array, widths: Array) -> Array:
    """Mark the `centers` that are whole multiples of their `widths`."""
    n_steps = centers / widths
    # A width is the difference of two ends, and so has their absolute error.
    noise = np.abs(n_steps * np.spacing(centers)) / widths
    return np.asarray(np.abs(n_steps - np.round(n_steps)) < _GRID_TOLERANCE + noise)


def as_recorded(rows: Rows) -> Rows:
    """`rows`, in the user's coordinates, with each rounded one as the value that it shows.

    Classes such as (0, 1] and (1, 2] stay intervals, since no one recorded their centres. So
    does a rounded value that was clipped to its entry or its cutoff.
    """
    is_interval = (rows.lower < rows.upper) & (rows.upper < rows.cutoff)
    is_open = (rows.lower == rows.entry) | (rows.lower == -np.inf)
    places = np.flatnonzero(is_interval & ~is_open)
    if len(places) == 0:
        return rows
    widths = rows.upper[places] - rows.lower[places]
    centers = rows.lower[places] + widths / 2
    is_rounded = _is_on_grid(centers, widths)
    if np.average(is_rounded, weights=rows.counts[places]) < _MIN_SHARE_ON_GRID:
        return rows

    values = np.full(len(rows.lower), np.nan)
    values[places[is_rounded]] = _without_noise(centers[is_rounded])
    # A rounded zero is left-censored at half a step, which is that of the smallest values.
    step = widths[is_rounded][centers[is_rounded].argmin()]
    half_step = (0.5 + _GRID_TOLERANCE) * step
    values[is_interval & (rows.lower == 0) & (rows.upper <= half_step)] = 0.0
    is_kept = np.isnan(values)
    return rows._replace(
        lower=np.where(is_kept, rows.lower, values),
        upper=np.where(is_kept, rows.upper, values),
    )
