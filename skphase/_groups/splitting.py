"""Split the rows of any kind of table into groups, by their labels."""

from collections.abc import Hashable
from typing import Any

from sklearn.utils import _safe_indexing

from skphase._data.labels import check_one_label_per_row, plain_labels, sorted_labels


def rows_by_group(groups: Any, n_rows: int) -> dict[Hashable, list[int]]:
    """The rows that have each label, in the order of the labels."""
    check_one_label_per_row(groups, "groups", n_rows)
    rows: dict[Hashable, list[int]] = {}
    for row, label in enumerate(plain_labels(groups, "groups")):
        rows.setdefault(label, []).append(row)
    return {label: rows[label] for label in sorted_labels(rows)}


def take_rows(X: Any, rows: Any) -> Any:
    """Some rows of `X`, in its own type."""
    if type(X).__module__.startswith("pyarrow"):
        return X.take(rows)
    return _safe_indexing(X, rows)
