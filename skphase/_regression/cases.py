"""The rows of a regression, each with its own ends, weight and features.

Rows with features cannot be pooled as those of a plain sample are. Each says that its value
lies in a set, `seen`, and was observed only because it lies in a `window`. The log probability
of either is one *term* of the likelihood, whose kind is a density, a survival function, a cdf
or an interval. In shapes, n counts the rows and r the design's coordinates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.terms import Ends, far_end
from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._regression.design import Design
from skphase._utils.typing import Array

#: The kind of term that follows the kernel's three.
INTERVAL = 3
#: The distance between the quartiles of a standard normal law.
NORMAL_IQR = 1.349
# A group has at most so many terms, so that its temporaries stay in the cache.
_GROUP_SIZE = 2**13
# Under this relative width, an interval counts as its middle's density times its width.
_NARROW_WIDTH = 1e-4
# The largest size of a shift in a log value, so that residuals stay floats.
_MAX_SHIFT = 100.0
# Least squares clips log values at so many interquartile ranges from their median.
_OUTLIER_IQRS = 5.0
# A cumulative weight that misses a quartile by this share has missed it only by rounding.
_ROUNDING = 1e-9
# This keeps a divisor positive where a rank rounds to 0 or to 1.
_TINY = 1e-30


class Group(NamedTuple):
    """Some terms of one kind."""

    kind: int
    #: The rows that they belong to.
    rows: Array | slice
    #: Of shape (2, terms) for intervals, and (1, terms) otherwise.
    log_ends: Array
    #: The rows' weights (terms,), or (B, terms) if each of B members has its own. They are
    #: negated for windows, whose terms are subtracted.
    weights: Array
    is_window: bool

    def total(self, values: Array) -> Array:
        """The weighted sums (B,) of `values` (B, terms)."""
        if self.weights.ndim == 1:
            return values @ self.weights
        return np.einsum("bt,bt->b", values, self.weights)


def quartiles(values: Array, weights: Array) -> Array:
    """The three weighted quartiles of `values`."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    levels = np.array([0.25, 0.5, 0.75]) - _ROUNDING
    return values[order[cumulative.searchsorted(levels * cumulative[-1])]]


def _terms_by_kind(ends: Ends, narrow: Array) -> dict[int, tuple[Array, list[Array]]]:
    """For each kind, a mask of the rows that have it, and the ends at which it is read.

    The `narrow` intervals are taken as densities.
    """
    lower, upper = ends
    density_at = np.where(narrow, (lower + upper) / 2, lower)
    return {
        DENSITY: (ends.density | narrow, [density_at]),
        SURVIVAL: (ends.survival, [lower]),
        CDF: (ends.cdf, [upper]),
        INTERVAL: (ends.interval & ~narrow, [lower, upper]),
    }


def sampling_rates(weights: Array) -> Array:
    """How densely to sample along ordered rows of these `weights`: most so at both ends."""
    total = weights.sum()
    ranks = (np.cumsum(weights) - weights / 2) / total
    return weights / np.sqrt(total * ranks * (1 - ranks) + _TINY)


@dataclass(frozen=True)
class Cases:
    """Each row's set, window, weight and features. The `weights` sum to one."""

    seen: Ends
    window: Ends
    weights: Array
    design: Design

    def __len__(self) -> int:
        return len(self.weights)

    def without_far_ends(self) -> "Cases":
        """These rows, with inf for any upper end or cutoff that lies far beyond all else.

        If there is none, the result is this very object.
        """
        far = far_end(self.seen)
        upper_ends = np.append(self.seen.upper, self.window.upper)
        is_far = (upper_ends > far) & (upper_ends < np.inf)
        if not is_far.any():
            return self
        seen = self.seen.open_beyond(far)
        window = self.window.open_beyond(far)
        return replace(self, seen=seen, window=window)

    def terms(self, unit: float) -> tuple[list[Group], float]:
        """All terms in groups, with their ends measured in `unit`, and a constant.

        The weighted terms and the constant add up to the mean log-likelihood in the data's
        own units. The constant holds the change of unit, and the narrow intervals' widths.
        """
        groups: list[Group] = []
        constant = -float(self.weights @ self.seen.density) * np.log(unit)
        for ends, is_window in ((self.seen, False), (self.window, True)):
            sign = -1.0 if is_window else 1.0
            widths = ends.upper - ends.lower
            narrow = ends.interval & (widths < _NARROW_WIDTH * ends.lower)
            log_widths = np.log(widths[narrow] / unit)
            constant += sign * float(self.weights[narrow] @ log_widths)
            for kind, (mask, values) in _terms_by_kind(ends, narrow).items():
                for rows in self._in_groups(mask):
                    log_ends = np.log([end[rows] for end in values]) - np.log(unit)
                    weights = sign * self.weights[rows]
                    groups.append(Group(kind, rows, log_ends, weights, is_window))
        return groups, constant

    def _in_groups(self, mask: Array) -> Iterator[Array | slice]:
        """The rows in `mask`, a group at a time; as slices, which are faster, if it has all."""
        rows = np.flatnonzero(mask)
        for start in range(0, len(rows), _GROUP_SIZE):
            part = slice(start, start + _GROUP_SIZE)
            yield part if len(rows) == len(self) else rows[part]

    @cached_property
    def log_typical(self) -> Array:
        """The log of one representative value for each row, to set starts by."""
        lower, upper = self.without_far_ends().seen
        values = np.where(upper < np.inf, (lower + upper) / 2, lower)
        positive = values > 0
        return np.log(np.where(positive, values, np.median(values[positive])))

    def clipped_log_values(self) -> Array:
        """`log_typical` (n,) after the offset, from its median and with outliers drawn in."""
        logs = self.log_typical
        if self.design.offset is not None:
            logs = logs + self.design.offset
        first, median, third = quartiles(logs, self.weights)
        if not third > first:
            return logs - median
        limit = _OUTLIER_IQRS * (third - first)
        return np.clip(logs - median, -limit, limit)

    def least_squares(self) -> Array:
        """The coordinates (r,) of the shift that takes most variance out of the log values."""
        # The coordinates are orthonormal, so the solution is a plain projection.
        return -self.design.gradient(self.weights * self.clipped_log_values()[None])[0]

    def take(self, rows: Array, weights: Array) -> "Cases":
        """Some `rows`, which may be repeated, with new `weights`."""
        return Cases(
            seen=Ends(self.seen.lower[rows], self.seen.upper[rows]),
            window=Ends(self.window.lower[rows], self.window.upper[rows]),
            weights=weights,
            design=self.design.take(rows),
        )

    def sample(self, shifts: Array) -> Sample:
        """The `shifted_rows` as one sample."""
        return Sample.from_rows(self.shifted_rows(shifts))

    def shifted_rows(self, shifts: Array) -> Rows:
        """The rows, each multiplied by the exponential of its shift."""
        factors = np.exp(np.clip(shifts, -_MAX_SHIFT, _MAX_SHIFT))
        return Rows(
            self.seen.lower * factors,
            self.seen.upper * factors,
            self.window.lower * factors,
            self.window.upper * factors,
            self.weights,
        )

    def thinned(self, size: int, key: Array) -> "Cases":
        """About `size` rows that stand for all.

        The right-censored rows and the others are each put in the order of `key` (n,), and
        cut into runs. A run is stood for by its middle row, with the weight of the run. Rows
        at either end of `key` tell the most, so the runs are shortest there.
        """
        if len(self) <= size:
            return self
        order = np.lexsort([key, self.seen.upper == np.inf])
        weights = self.weights[order]
        censored = self.seen.upper[order] == np.inf
        rates = np.empty(len(self))
        for part in (censored, ~censored):
            if part.any():
                rates[part] = sampling_rates(weights[part])

        run_of_row = np.floor(np.cumsum(rates) * (size / rates.sum()))
        begins_run = np.diff(run_of_row, prepend=-1) != 0
        begins_censored = np.diff(censored, prepend=False)
        starts = np.flatnonzero(begins_run | begins_censored)
        stops = np.append(starts[1:], len(self))
        rows = order[(starts + stops - 1) // 2]
        return self.take(rows, np.add.reduceat(weights, starts))
