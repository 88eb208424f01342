"""Pack censoring and truncation into the one array that users pass as ``X``.

It is a structured array with the fields ``lower``, ``upper``, ``entry`` and perhaps
``cutoff``: a value lies from ``lower`` to ``upper``, and was seen only because it lies
between ``entry`` and ``cutoff``.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.columns import as_floats, refuse_rows
from skphase._data.rows import FIELDS, Rows, bounded_rows, event_rows
from skphase._data.tables import check_alignment, is_survival_record, record_fields
from skphase._utils.typing import Array

#: A lower end of 0 means left-censoring, so this stands for one that really is at 0.
JUST_ABOVE_ZERO = 1e-300


def _vector(values: Any, name: str, size: int | None = None) -> Array:
    """`values` as floats in one dimension. If `size` is given, a scalar is repeated."""
    if size is not None and np.ndim(values) == 0:
        values = np.full(size, values)
    array = as_floats(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or size not in (None, len(array)):
        wanted = "one dimension" if size is None else f"the same length, {size}"
        raise ValueError(f"{name} has shape {array.shape}; it must have {wanted}.")
    return array


def _optional_vector(values: Any, name: str, size: int) -> Array | None:
    """As `_vector`, for an argument that may be left out."""
    return None if values is None else _vector(values, name, size)


def rounded_rows(rows: Rows, widths: Array) -> Rows:
    """`rows` with each observed value as the interval that rounds to it."""
    refuse_rows(
        ~((widths > 0) & (widths < np.inf)),
        widths,
        "rounding is not a positive, finite width",
        "Give the step that the values were rounded to, such as 1 for whole days.",
    )
    exact = rows.lower == rows.upper
    # With negative values the left end is not 0, and only the estimator knows it.
    left_end = 0.0 if rows.upper.min() >= 0 else -np.inf
    floor = np.where(rows.entry != 0, rows.entry, left_end)
    lower = np.maximum(rows.lower - widths / 2, floor)
    lower[(lower == 0) & (floor < 0)] = JUST_ABOVE_ZERO  # 0 would mean an open end
    upper = np.minimum(rows.upper + widths / 2, rows.cutoff)
    return rows._replace(
        lower=np.where(exact, lower, rows.lower),
        upper=np.where(exact, upper, rows.upper),
    )


def _records(rows: Rows, fields: tuple[str, ...]) -> Array:
    """The named `fields` of `rows`, as a structured array."""
    records = np.empty(len(rows.lower), dtype=[(name, float) for name in fields])
    for name in fields:
        records[name] = getattr(rows, name)
    return records


def packed(rows: Rows, loc: float) -> Array:
    """The array that `observations` would give, from `rows` that are measured from `loc`."""
    records = _records(rows, FIELDS)
    if loc != 0:
        for name in FIELDS:
            records[name] += loc
    records["entry"][rows.entry == 0] = 0.0  # no entry stays no entry
    if loc < 0:  # there a lower end of 0 would be read as an open one
        starts_at_zero = (records["lower"] == 0) & (rows.lower < rows.upper)
        records["lower"][starts_at_zero] = JUST_ABOVE_ZERO
    return records


def _ends(values: Any, event: Any, lower: Any, upper: Any) -> tuple[Array, Array]:
    """Each row's lower and upper end, from either way of giving them to `observations`."""
    if is_survival_record(values):
        if event is not None:
            raise ValueError("values holds (event, time) records. Leave event out.")
        event, values = record_fields(values)
    has_values = values is not None
    has_ends = lower is not None or upper is not None
    if has_ends == has_values or (has_ends and event is not None):
        raise ValueError(
            "Pass either values (with event, if some are right-censored) or lower and "
            "upper, and not both."
        )
    if has_values:
        times = _vector(values, "values")
        codes = _optional_vector(event, "event", len(times))
        rows = event_rows(times, codes, "values")
        return rows.lower, rows.upper
    # One of the ends may be a scalar or absent, and then the other gives the length.
    if lower is not None and np.ndim(lower) > 0:
        low = _vector(lower, "lower")
        high = _vector(np.inf if upper is None else upper, "upper", len(low))
    else:
        high = _vector(upper, "upper")
        low = _vector(np.nan if lower is None else lower, "lower", len(high))
    return low, high


def observations(
    values: ArrayLike | None = None,
    event: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    cutoff: ArrayLike | None = None,
    rounding: ArrayLike | None = None,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> Array:
    """Pack censored, truncated or rounded data into one array, to be passed as ``X``.

    Each row's censoring and truncation then stay with it when scikit-learn splits or
    shuffles the data. Give either `values` or the ends `lower` and `upper`.

    Parameters
    ----------
    values : array-like of shape (n,), optional
        Observed values, or censoring times; or scikit-survival's array of
        ``(event, time)`` records.
    event : array-like of shape (n,), optional
        1 or True where the value was observed, 0 or False where the row is
        right-censored at it. By default all are observed.
    entry : float or array-like of shape (n,), optional
        Left truncation, such as a deductible or a late entry: the row would not have
        been seen below this value. 0 means none.
    cutoff : float or array-like of shape (n,), optional
        Right truncation, as for a reporting delay: the row would not have been seen
        above this value. inf means none.
    rounding : float or array-like of shape (n,), optional
        The width to which values were rounded. Each observed value becomes the interval
        centred on it, clipped to the left end, its entry and its cutoff.
    lower, upper : array-like of shape (n,), optional
        In place of `values`, the ends of an interval. Equal ends are an exact value.
        A `lower` of 0 or NaN is left-censored, an `upper` of inf or NaN right-censored.

    Returns
    -------
    ndarray of shape (n,)
        A structured array with the fields ``lower``, ``upper`` and ``entry``, and
        ``cutoff`` if one is given.

    Raises
    ------
    ValueError
        If both or neither of `values` and the ends are given, if the lengths differ, or
        if a row is impossible, such as one whose entry is above its value. The message
        names the first such row.

    Warns
    -----
    FitWarning
        If two pandas arguments have the same index in different orders. Rows are always
        paired by position.

    See Also
    --------
    PHEstimator : Fits a phase-type law to such an array, as the other estimators do.
    scipy.stats.CensoredData : Also accepted as ``X``, but holds no truncation.

    Examples
    --------
    >>> from skphase import observations
    >>> observations([2.0, 5.0], event=[1, 0], entry=1.0).tolist()
    [(2.0, 2.0, 1.0), (5.0, inf, 1.0)]
    >>> observations(lower=[0, 1], upper=[1, 3]).tolist()
    [(0.0, 1.0, 0.0), (1.0, 3.0, 0.0)]
    >>> observations([0, 4], cutoff=4, rounding=1).tolist()
    [(0.0, 0.5, 0.0, 4.0), (3.5, 4.0, 0.0, 4.0)]
    """
    check_alignment(
        values=values,
        event=event,
        lower=lower,
        upper=upper,
        entry=entry,
        cutoff=cutoff,
        rounding=rounding,
    )
    low, high = _ends(values, event, lower, upper)
    entries = _optional_vector(entry, "entry", len(low))
    cutoffs = _optional_vector(cutoff, "cutoff", len(low))
    widths = _optional_vector(rounding, "rounding", len(low))
    rows = bounded_rows(low, high, entries, cutoffs)
    if widths is not None and len(widths) > 0:
        rows = rounded_rows(rows, widths)
    if cutoff is None:
        return _records(rows, ("lower", "upper", "entry"))
    return _records(rows, FIELDS)
