"""Read each accepted form of ``X`` into `Rows`."""

from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, stats

from skphase._data.columns import as_array, as_floats
from skphase._data.rows import FIELDS, Rows, bounded_rows, exact_rows


class Layout(NamedTuple):
    """The width of a table, and its column names if all are text."""

    n_features: int
    names: list[str] | None


def _from_censored_data(data: Any) -> Rows:
    # SciPy offers no public way to read these back.
    exact, left, right = data._uncensored, data._left, data._right
    between = data._interval
    exact_rows(np.concatenate([exact, left, right]), "X")
    lower = np.concatenate([exact, np.full(len(left), np.nan), right, between[:, 0]])
    upper = np.concatenate([exact, left, np.full(len(right), np.inf), between[:, 1]])
    return bounded_rows(lower, upper)


def _position(column: int | str | None, width: int, labels: list[Any] | None) -> int:
    if column is None:
        if width == 1:
            return 0
        raise ValueError(
            f"X has {width} columns, but one variable is fitted. Choose it with "
            "column= (a position or a name), or reshape a single row to a column. To "
            "pass censoring, use skphase.observations(values, event=...) or a frame "
            "with columns named lower and upper."
        )
    if isinstance(column, Integral) and -width <= int(column) < width:
        return int(column)
    if isinstance(column, str) and labels is not None and labels.count(column) == 1:
        return labels.index(column)
    choices = f"a position from 0 to {width - 1}"
    if labels is not None:
        choices += f", or a name that stands once in {labels}"
    raise ValueError(f"column={column!r} is not a column of X. Use {choices}.")


def _refuse_empty(shape: tuple[int, ...]) -> None:
    if 0 in shape:
        what = "sample(s)" if shape[0] == 0 else "feature(s)"
        raise ValueError(
            f"X is empty: found 0 {what} (shape={shape}) while a minimum of 1 is "
            "required. Pass at least one value."
        )


def _is_packed(labels: list[Any], column: int | str | None) -> bool:
    """Whether a table with these columns is read as `observations`."""
    # A position cannot mean to drop the censoring that stands beside it.
    fields = [i for i, label in enumerate(labels) if label in FIELDS]
    meant = column is None or any(column in (i, i - len(labels)) for i in fields)
    return "lower" in labels and "upper" in labels and meant


def read(
    X: Any,
    column: int | str | None = None,
    check_layout: Callable[[Layout], None] = lambda layout: None,
) -> tuple[Rows, Layout]:
    """The rows of `X`, checked for all that does not depend on the model."""
    if sparse.issparse(X):
        raise TypeError("X is sparse, which is not supported. Pass X.toarray().")
    if isinstance(X, stats.CensoredData):
        _refuse_empty((len(X),))
        return _from_censored_data(X), Layout(1, None)

    is_frame = hasattr(X, "columns")
    table: Any = X if is_frame else as_array(X, "X")
    if len(table.shape) not in (1, 2):
        raise ValueError(
            "X must be a list, an array or a table of values, with 1 or 2 dimensions; "
            f"got {type(X).__name__} with {table.ndim}. Pass one value for each row."
        )
    _refuse_empty(table.shape)
    if not is_frame and table.dtype.names is None:
        table = table.reshape(len(table), -1)
        layout, name = Layout(table.shape[1], None), getattr(X, "name", None)
        if column is not None:
            check_layout(layout)
        position = _position(column, table.shape[1], None if name is None else [name])
        return exact_rows(as_floats(table[:, position], "X"), "X"), layout

    labels = list(X.columns if is_frame else table.dtype.names)
    if _is_packed(labels, column):
        lower, upper = (as_floats(table[name], name).ravel() for name in FIELDS[:2])
        entry = None
        if "entry" in labels:
            entry = as_floats(table["entry"], "entry").ravel()
        return bounded_rows(lower, upper, entry), Layout(1, None)
    named = all(isinstance(label, str) for label in labels)
    layout = Layout(len(labels), labels if named else None)
    check_layout(layout)
    position = _position(column, len(labels), labels)
    values = X.iloc[:, position] if hasattr(X, "iloc") else table[labels[position]]
    return exact_rows(as_floats(values, "X").ravel(), "X"), layout
