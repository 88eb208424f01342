"""The levels of categorical features, as integer codes.

A *category* is a column of X whose entries are labels, and each distinct label is one of its
*levels*. In shapes, c counts the categories, L all their levels together, and n the rows.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skphase._data.labels import plain_labels
from skphase._data.tables import items_of
from skphase._utils.typing import Array

#: The code of a label that the fit did not see.
NEW = -1


class Levels(NamedTuple):
    """The level of each row, in each category."""

    #: Of shape (c, n), counted from 0 within each category, or `NEW`.
    codes: Array
    #: The number of levels of each category.
    sizes: tuple[int, ...]

    @classmethod
    def none(cls, n_rows: int) -> "Levels":
        """No categories at all."""
        return cls(np.empty((0, n_rows), dtype=int), ())

    @property
    def total(self) -> int:
        """L."""
        return sum(self.sizes)

    @property
    def parts(self) -> list[slice]:
        """Where each category lies among all L levels."""
        ends = np.cumsum(self.sizes, dtype=int).tolist()
        return [
            slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)
        ]

    def take(self, rows: Array) -> "Levels":
        """Some of the rows. Every level keeps its code, even if no row of it is left."""
        return Levels(self.codes[:, rows], self.sizes)

    def indicators(self) -> Any:
        """A sparse matrix (L, n), with a 1 where a row has a level."""
        first_levels = np.array([part.start for part in self.parts], dtype=int)
        category, row = np.nonzero(self.codes != NEW)
        level = first_levels[category] + self.codes[category, row]
        shape = (self.total, self.codes.shape[1])
        return sparse.csr_array((np.ones(len(row)), (level, row)), shape=shape)


def distinct_labels(column: Any, name: str) -> tuple[list[Hashable], Array]:
    """The distinct labels of `column`, and the position (n,) of each row's among them.

    `name` is what an error message calls the column.
    """
    items = items_of(column)
    try:
        positions = {item: position for position, item in enumerate(set(items))}
        labels = plain_labels(list(positions), name)
    except (TypeError, ValueError):
        # A label is missing or cannot be hashed. The slow way finds its row, or converts it.
        items = plain_labels(items, name)
        positions = {item: position for position, item in enumerate(set(items))}
        labels = list(positions)
    of_rows = np.fromiter(
        map(positions.__getitem__, items), dtype=int, count=len(items)
    )
    return labels, of_rows


def codes_among(labels: Sequence[Hashable], levels: Sequence[Hashable]) -> Array:
    """The position of each of `labels` among `levels`, or `NEW`."""
    positions = {level: position for position, level in enumerate(levels)}
    return np.array([positions.get(label, NEW) for label in labels], dtype=int)
