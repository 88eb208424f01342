"""Read a column of labels, such as groups or clusters, from any kind of table.

Throughout, `name` is what an error message calls the column.
"""

from collections.abc import Hashable, Iterable
from typing import Any, cast

import numpy as np

from skphase._data.tables import column_at, column_labels, items_of, refuse_lazy


def _plain_label(item: Any, name: str, row: int) -> Hashable:
    """A label as a plain Python value, the same whatever container it came in."""
    masked = item is np.ma.masked
    if not masked and isinstance(item, list | tuple | np.ndarray):
        return tuple(_plain_label(part, name, row) for part in item)
    is_pandas_na = type(item).__name__ == "NAType"
    # NaN and NaT alone differ from themselves.
    if item is None or masked or is_pandas_na or item != item:
        raise ValueError(
            f"{name} has a missing label in row {row}. Give such rows a label of their "
            "own, or remove them."
        )
    # NumPy's dates and durations stay as they are, since some would become integers.
    if isinstance(item, np.generic) and item.dtype.kind not in "mM":
        return cast(Hashable, item.item())
    if type(item).__hash__ is None:
        raise TypeError(
            f"{name} has {item!r} in row {row}, which cannot be a label. Use numbers, "
            "strings or tuples of them."
        )
    return cast(Hashable, item)


def row_items(table: Any) -> list[Any]:
    """Each row's entry, or tuple of entries. Every column keeps its own type."""
    labels = column_labels(table)
    if labels is None:
        if isinstance(table, np.ndarray) and table.shape[1:] == (1,):
            return items_of(table[:, 0])
        return items_of(table)
    columns = [items_of(column_at(table, i)) for i in range(len(labels))]
    # The record of a structured array stays a tuple, even if it has one field.
    if len(columns) == 1 and not isinstance(table, np.ndarray):
        return columns[0]
    return list(zip(*columns, strict=True))


def check_one_label_per_row(column: Any, name: str, n_rows: int) -> None:
    """Refuse anything but a column of `n_rows` entries."""
    refuse_lazy(column, name)
    is_column = hasattr(column, "__len__") and getattr(column, "ndim", 1) > 0
    if isinstance(column, str | bytes | set | frozenset | dict):
        is_column = False
    if is_column and len(column) == n_rows:
        return
    found = f"{len(column)} labels" if is_column else type(column).__name__
    raise ValueError(
        f"{name} must hold one label for each of the {n_rows} rows of X, as a column "
        f"such as frame['region'] does; got {found}."
    )


def plain_labels(column: Any, name: str) -> list[Hashable]:
    """The label of each row. A missing one is refused."""
    items = row_items(column)
    return [_plain_label(item, name, row) for row, item in enumerate(items)]


def sorted_labels(labels: Iterable[Any]) -> list[Hashable]:
    """The distinct `labels`, in an order that does not depend on the one they came in."""
    by_text = sorted(set(labels), key=repr)
    try:
        return sorted(by_text)
    except TypeError:  # labels of mixed types cannot be compared
        return by_text
