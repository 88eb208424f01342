"""Pack censoring and truncation into the one array that users pass as ``X``."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.columns import as_floats, refuse_rows
from skphase._data.rows import FIELDS, bounded_rows, exact_rows
from skphase._typing import Array


def _vector(values: Any, name: str, size: int | None = None) -> Array:
    if size is not None and np.ndim(values) == 0:
        values = np.full(size, values)
    array = as_floats(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or size not in (None, len(array)):
        wanted = "one dimension" if size is None else f"the same length, {size}"
        raise ValueError(f"{name} has shape {array.shape}; it must have {wanted}.")
    return array


def observations(
    values: ArrayLike | None = None,
    event: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> Array:
    """Pack censored or truncated data into one array, to be passed as ``X``.

    Parameters
    ----------
    values : array-like of shape (n,), optional
        Observed values, or censoring times.
    event : array-like of shape (n,), optional
        1 or True where the value was observed, 0 or False where the row is
        right-censored at it. By default all are observed.
    entry : float or array-like of shape (n,), optional
        Left truncation, such as a deductible or a late entry: the row would not have
        been seen below this value. 0 means none.
    lower, upper : array-like of shape (n,), optional
        In place of `values`, the ends of an interval. Equal ends are an exact value.
        A `lower` of 0 or NaN is left-censored, an `upper` of inf or NaN right-censored.

    Returns
    -------
    ndarray of shape (n,)
        A structured array with the fields ``lower``, ``upper`` and ``entry``.

    Examples
    --------
    >>> from skphase import observations
    >>> observations([2.0, 5.0], event=[1, 0], entry=1.0).tolist()
    [(2.0, 2.0, 1.0), (5.0, inf, 1.0)]
    >>> observations(lower=[0, 1], upper=[1, 3]).tolist()
    [(0.0, 1.0, 0.0), (1.0, 3.0, 0.0)]
    """
    has_ends = lower is not None or upper is not None
    if has_ends == (values is not None) or (has_ends and event is not None):
        raise ValueError(
            "Pass either values (with event, if some are right-censored) or lower and "
            "upper, and not both."
        )
    if values is not None:
        low = high = exact_rows(_vector(values, "values"), "values").lower
        if event is not None:
            codes = _vector(event, "event", len(low))
            refuse_rows(
                (codes != 0) & (codes != 1),
                codes,
                "event has a code other than 0 and 1",
                "Use 1 for an observed value and 0 for a right-censored one.",
            )
            high = np.where(codes == 1, low, np.inf)
    elif lower is not None and np.ndim(lower) > 0:
        low = _vector(lower, "lower")
        high = _vector(np.inf if upper is None else upper, "upper", len(low))
    else:
        high = _vector(upper, "upper")
        low = _vector(np.nan if lower is None else lower, "lower", len(high))
    entries = None if entry is None else _vector(entry, "entry", len(low))
    packed = np.empty(len(low), dtype=[(field, float) for field in FIELDS[:3]])
    for field, column in zip(
        FIELDS[:3], bounded_rows(low, high, entries), strict=False
    ):
        packed[field] = column
    return packed
