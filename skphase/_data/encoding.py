"""How the columns of X map to a regression's coefficients.

A numeric column has one coefficient, and a category has one for each level, all in the order of
the columns. A fit takes the levels in one of two ways. *Pooled* levels stay apart from the
numbers, as codes. Otherwise each level but its category's *base* becomes a numeric indicator.

In shapes, D counts all coefficients, K the linear predictors and n the rows. The fit has d
numeric features and L pooled levels.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from skphase._data.categories import (
    categorical_positions,
    warn_of_respelt_levels,
    warn_of_unlikely_category,
)
from skphase._data.features import Columns, Features
from skphase._data.labels import sorted_labels
from skphase._data.levels import NEW, Levels, codes_among, distinct_labels
from skphase._utils.saving import Versioned
from skphase._utils.typing import Array


def _name_of(columns: Columns, position: int) -> str:
    return f"Column {columns.labels[position]!r} of X"


@dataclass
class Encoding(Versioned):
    """The categories among `n_columns` columns, as a fit found them."""

    n_columns: int
    #: The levels of each category, by the ascending position of its column.
    categories: dict[int, list[Hashable]]
    #: The code of each category's base, whose coefficient is 0; None if levels are pooled.
    bases: list[int] | None = None

    @classmethod
    def of(cls, columns: Columns, chosen: Any, pooled: bool, weights: Array) -> Self:
        """Learn the levels of the `chosen` columns from the rows that have `weights` (n,).

        A base is the level of the greatest weight.
        """
        categories = {}
        bases = []
        for position in categorical_positions(chosen, columns):
            name = _name_of(columns, position)
            labels, of_rows = distinct_labels(columns[position], name)
            totals = np.bincount(of_rows, weights)
            present = np.flatnonzero(totals)
            levels = sorted_labels(labels[i] for i in present)
            categories[position] = levels
            bases.append(int(totals[codes_among(levels, labels)].argmax()))
            if isinstance(chosen, str):  # the user has not named the column
                counts = np.bincount(of_rows[weights > 0])[present]
                warn_of_unlikely_category(name, levels, counts)
        return cls(len(columns), categories, None if pooled else bases)

    def read(self, columns: Columns) -> Features:
        """The numeric columns, and the codes of the categories."""
        codes = np.empty((len(self.categories), columns.n_rows), dtype=int)
        for category, (position, levels) in enumerate(self.categories.items()):
            name = _name_of(columns, position)
            labels, of_rows = distinct_labels(columns[position], name)
            of_labels = codes_among(labels, levels)
            codes[category] = of_labels[of_rows]
            new_labels = [labels[i] for i in np.flatnonzero(of_labels == NEW)]
            if new_labels:
                warn_of_respelt_levels(name, sorted_labels(new_labels), levels)
        numeric = [i for i in range(self.n_columns) if i not in self.categories]
        sizes = tuple(len(levels) for levels in self.categories.values())
        return Features(columns.numbers(numeric), Levels(codes, sizes))

    def names(self, column_names: list[str]) -> list[str]:
        """The name (D,) of each coefficient, such as "age" or "zone=north"."""
        names = []
        for position, name in enumerate(column_names):
            if position in self.categories:
                names += [f"{name}={level}" for level in self.categories[position]]
            else:
                names.append(name)
        return names

    @property
    def is_level(self) -> Array:
        """Which coefficients (D,) belong to levels."""
        is_category = np.zeros(self.n_columns, dtype=bool)
        widths = np.ones(self.n_columns, dtype=int)
        for position, levels in self.categories.items():
            is_category[position] = True
            widths[position] = len(levels)
        return np.repeat(is_category, widths)

    @property
    def _has_indicator(self) -> Array:
        """Which of all the levels are no base."""
        assert self.bases is not None
        masks = [np.zeros(0, dtype=bool)]
        for levels, base in zip(self.categories.values(), self.bases, strict=True):
            masks.append(np.arange(len(levels)) != base)
        return np.concatenate(masks)

    @property
    def slots(self) -> Array:
        """The position among all coefficients of each of a fit's d features and L levels."""
        of_levels = np.flatnonzero(self.is_level)
        if self.bases is not None:
            of_levels = of_levels[self._has_indicator]
        return np.append(np.flatnonzero(~self.is_level), of_levels)

    def for_fit(self, features: Features) -> Features:
        """The d numeric features and the L pooled levels, from what `read` gave."""
        if self.bases is None or not self.categories:
            return features
        indicators = features.levels.indicators()[self._has_indicator]
        numbers = sparse.vstack([sparse.csr_array(features.numbers), indicators], "csr")
        return Features(numbers, Levels.none(numbers.shape[1]))

    def join(self, values: Array, of_bases: float) -> Array:
        """An array (..., D), from `values` (..., d + L) for a fit's features and levels."""
        joined = np.full((*values.shape[:-1], len(self.is_level)), of_bases)
        joined[..., self.slots] = values
        return joined

    def center(self, of_numbers: Array, levels: Levels, weights: Array) -> Array:
        """The mean (D,) of each feature and indicator, given that of a fit's d features.

        `levels` are as `read` gave them, and their rows' `weights` (n,) sum to one.
        """
        center = np.empty(len(self.is_level))
        center[self.slots[: len(of_numbers)]] = of_numbers
        center[self.is_level] = levels.indicators() @ weights
        return center

    def changes(
        self,
        features: Features,
        coefficients: Array,
        center: Array,
        of_new_levels: Array | None = None,
    ) -> Array:
        """``coefficients @ (x - center)``, (K, n), for the `features` that `read` gave.

        A new level has its category's common value. Among pooled levels that is the coefficient
        0, unless `of_new_levels` (K, c) says otherwise. Among others it is the centre.
        """
        is_level = self.is_level
        slopes = coefficients[:, ~is_level]
        if sparse.issparse(features.numbers):  # centring them would make them dense
            changes = slopes @ features.numbers - (slopes @ center[~is_level])[:, None]
        else:
            changes = slopes @ (features.numbers - center[~is_level, None])

        levels = features.levels
        slots = np.flatnonzero(is_level)
        for category, part in enumerate(levels.parts):
            of_levels = coefficients[:, slots[part]]
            of_center = of_levels @ center[slots[part]]
            of_new = np.zeros(len(coefficients)) if self.bases is None else of_center
            if of_new_levels is not None:
                of_new = of_new_levels[:, category]
            with_new = np.column_stack([of_levels, of_new])  # where the code NEW points
            changes += with_new[:, levels.codes[category]] - of_center[:, None]
        return changes
