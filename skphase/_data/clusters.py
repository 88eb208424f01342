"""Clusters of rows that depend on each other, such as the claims of one policy.

Rows of different clusters are independent. A cluster is known by its *code*, from 0.
"""

from typing import Any

import numpy as np

from skphase._data.labels import check_one_label_per_row, plain_labels, sorted_labels
from skphase._utils.typing import Array


def _whole_numbers(column: Any) -> Array | None:
    """A `column` of integers, none of them missing, as an array; None for any other."""
    if not hasattr(column, "dtype") or isinstance(column, np.ma.MaskedArray):
        return None
    array = np.asarray(column)
    return array if array.ndim == 1 and array.dtype.kind in "iu" else None


def _refuse_one_cluster(codes: Array, where: str) -> None:
    if codes.max() == 0:
        raise ValueError(
            f"clusters has the same label in {where}, and one cluster cannot show how "
            "clusters vary. Pass the label of each row's own cluster, such as its policy, "
            "or leave clusters out if the rows are independent."
        )


def read_clusters(clusters: Any, n_rows: int) -> Array:
    """The code of each row's cluster: the rank of its label among the distinct labels."""
    check_one_label_per_row(clusters, "clusters", n_rows)
    numbers = _whole_numbers(clusters)
    if numbers is None:
        labels = plain_labels(clusters, "clusters")
        code_of = {label: code for code, label in enumerate(sorted_labels(labels))}
        codes = np.array([code_of[label] for label in labels], dtype=np.intp)
    else:
        codes = np.unique(numbers, return_inverse=True)[1]
    _refuse_one_cluster(codes, "every row")
    return codes


def kept_clusters(codes: Array, keep: Array) -> Array:
    """The `codes` of the rows that the mask `keep` picks, renumbered to leave no gaps."""
    kept = np.unique(codes[keep], return_inverse=True)[1]
    _refuse_one_cluster(kept, "every row of positive weight")
    return kept
