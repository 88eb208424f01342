"""Rows of data and their weights, and the checks that they must pass.

A row's value lies from ``lower`` to ``upper``, and was seen only because it lies above
``entry`` and not above ``cutoff``. Each of these fields is an array (n,). Rows are made in the
user's coordinates by `exact_rows`, `event_rows` or `bounded_rows`. `Rows.measured_from` then
subtracts the law's left end, ``loc``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.columns import as_floats, refuse_rows
from skphase._utils.arguments import check_real
from skphase._utils.typing import Array

FIELDS = ("lower", "upper", "entry", "cutoff")

# The range of positive values whose squares and reciprocal squares are still floats.
_SMALLEST_VALUE = 1e-150
_LARGEST_VALUE = 1e150
# The largest ratio of two values. It leaves room for products of rates and times.
_WIDEST_SPAN = 1e100
# The largest weight. It leaves room for sums of weights times log-likelihoods.
_LARGEST_WEIGHT = 1e200


def _largest_finite(values: Array) -> float:
    """The largest of the `values` that is finite; 0 if there is none."""
    largest = float(values.max())
    if largest < np.inf:
        return largest
    return float(values[values < np.inf].max(initial=0.0))


class Rows(NamedTuple):
    """Checked rows in the order given. The arrays may be the caller's: never write.

    Equal ends mean an exact value. A row was seen only because its value passed `entry`
    (0: none) and was at most `cutoff` (inf: none). `weights` is None where all are one.
    """

    lower: Array
    upper: Array
    entry: Array
    cutoff: Array
    weights: Array | None = None

    @property
    def counts(self) -> Array:
        """The weights, spelled out."""
        return np.ones(len(self.lower)) if self.weights is None else self.weights

    @property
    def may_be_zero(self) -> Array:
        """Mark the rows, in the user's coordinates, that are zero or left-censored."""
        return (self.lower == 0) & (self.upper < np.inf) & (self.entry == 0)

    @property
    def truncated(self) -> bool:
        """Whether any row has an entry or a cutoff."""
        return bool(self.entry.max() > 0 or self.cutoff.min() < np.inf)

    def select(self, keep: Array) -> Rows:
        """The rows that a mask or an index picks."""
        weights = None if self.weights is None else self.weights[keep]
        return Rows(
            self.lower[keep],
            self.upper[keep],
            self.entry[keep],
            self.cutoff[keep],
            weights,
        )

    def joined(self, other: Rows) -> Rows:
        """These rows, and then those of `other`."""
        return Rows(
            lower=np.append(self.lower, other.lower),
            upper=np.append(self.upper, other.upper),
            entry=np.append(self.entry, other.entry),
            cutoff=np.append(self.cutoff, other.cutoff),
            weights=np.append(self.counts, other.counts),
        )

    def refuse_cutoffs(self, owner: str) -> None:
        """Raise on behalf of an `owner` that cannot allow for right truncation."""
        refuse_rows(
            self.cutoff < np.inf,
            self.cutoff,
            f"{owner} cannot allow for right truncation, and X has a cutoff",
            "Use PHEstimator, NPHEstimator, CPHEstimator or IPHEstimator.",
        )

    def weighted(self, sample_weight: ArrayLike | None) -> Rows:
        """These rows with `sample_weight`; those of weight zero are left out."""
        if sample_weight is None:
            return self
        weights = check_weights(sample_weight, len(self.lower))
        rows = self._replace(weights=weights)
        return rows if weights.all() else rows.select(weights > 0)

    def _refuse_below(self, loc: float) -> None:
        """Refuse rows that are impossible, or ambiguous, for a law that starts at `loc`."""
        lower = self.lower
        upper = self.upper
        cutoff = self.cutoff
        remedy = "Lower loc, or correct or remove the row."
        cause = f"X has a value below loc={loc!r}"
        if loc == 0:
            cause = f"Negative values in data: {cause}"
            remedy = f"For returns, fit the absolute values or one side. {remedy}"
        refuse_rows(upper < loc, upper, cause, remedy)
        # A censored row that starts at 0 is left-censored, whatever loc is.
        open_ended = (lower < upper) & ((lower == 0) | (lower == -np.inf))
        if loc < 0:
            refuse_rows(
                open_ended & (lower == 0) & (upper < np.inf),
                upper,
                f"With loc={loc!r}, a lower end of 0 or NaN is ambiguous; its upper end is",
                "Give lower=loc for a left-censored row, or lower=1e-300 for one from 0.",
            )
        # An interval may straddle loc, as that of a rounded value does.
        refuse_rows(
            (lower < loc) & (upper == np.inf) & ~open_ended, lower, cause, remedy
        )
        refuse_rows(cutoff <= loc, cutoff, f"cutoff is not above loc={loc!r}", remedy)
        empty = (upper == loc) & (lower < upper)
        refuse_rows(empty, upper, f"X has an interval that ends at loc={loc!r}", remedy)

    def measured_from(self, loc: float) -> Rows:
        """Subtract the left end `loc`, refusing rows that lie below it."""
        self._refuse_below(loc)
        if loc == 0 and self.lower.min() >= 0 and self.entry.min() >= 0:
            return self
        lower = np.maximum(self.lower - loc, 0.0)
        entry = np.maximum(self.entry - loc, 0.0)
        if loc < 0:  # an entry of 0 means none, and must stay 0
            entry = np.where(self.entry == 0, 0.0, entry)
        return Rows(lower, self.upper - loc, entry, self.cutoff - loc, self.weights)

    def shifted(self, shift: float | str) -> tuple[Rows, float]:
        """The rows less `shift`, with all that lies below it at 0; and that shift.

        "min" is the smallest value.
        """
        if isinstance(shift, str) and shift == "min":
            shift = float(self.lower.min())
        origin = check_real(shift, 'shift, unless "min",')
        if origin == 0:
            return self, origin

        def excess(ends: Array) -> Array:
            return np.maximum(ends - origin, 0.0)

        shifted = Rows(
            lower=excess(self.lower),
            upper=excess(self.upper),
            entry=np.where(self.entry > 0, excess(self.entry), 0.0),
            cutoff=excess(self.cutoff),
            weights=self.weights,
        )
        return shifted, origin

    def smallest_positive(self) -> float:
        """The smallest positive end of any row; inf if there is none."""
        least = float(self.lower.min())
        if least > 0:
            return least
        ends = self.lower, self.upper, self.cutoff
        return min(float(a.min(where=a > 0, initial=np.inf)) for a in ends)

    def check_informative(self) -> None:
        """Refuse rows, measured from their left end, that no law fits best."""
        lower = self.lower
        upper = self.upper
        if (upper >= self.cutoff).all() and (lower < upper).all():
            raise ValueError(
                "X holds no information on where the law ends: all rows are "
                "right-censored. At least one observed or interval-censored value is "
                "needed; check that event is 1 (True) for the observed values."
            )
        if (upper == 0).all():
            raise ValueError(
                "X holds no information on the scale: all values are zero (equal to "
                "loc). At least one value above loc is needed."
            )
        if (lower <= self.entry).all():
            raise ValueError(
                "X holds no information on where the law starts: every row is "
                "left-censored, zero or at its entry, so no time at risk is seen. At "
                "least one value or lower end above loc and its entry is needed."
            )
        low = self.smallest_positive()
        high = max(_largest_finite(ends) for ends in (lower, upper, self.cutoff))
        if high > _WIDEST_SPAN * low or low < _SMALLEST_VALUE or high > _LARGEST_VALUE:
            raise ValueError(
                f"X runs from {low:.3g} to {high:.3g} above loc. The limits are 1e-150 "
                f"to 1e150, and a ratio of {_WIDEST_SPAN:g}. Change the units, or look "
                "for placeholder values."
            )


def one_per_row(sample_weight: ArrayLike, n_rows: int) -> Array:
    """`sample_weight` as floats, one for each row."""
    weights = as_floats(sample_weight, "sample_weight")
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. Pass "
            "one weight for each row."
        )
    return weights


def check_weights(sample_weight: ArrayLike, n_rows: int) -> Array:
    """`sample_weight` as finite, non-negative floats, one for each row."""
    weights = one_per_row(sample_weight, n_rows)
    remedy = "Use finite weights of 0 or more."
    refuse_rows(~np.isfinite(weights), weights, "sample_weight has NaN or inf", remedy)
    refuse_rows(weights < 0, weights, "sample_weight has a negative weight", remedy)
    refuse_rows(
        weights > _LARGEST_WEIGHT,
        weights,
        "sample_weight is above 1e200",
        "Scale it down.",
    )
    if not weights.any():
        raise ValueError(
            "sample_weight is all zero: every weight is zero, so there is nothing to "
            "use. Give at least one row a positive weight."
        )
    return weights


def untruncated(lower: Array, upper: Array, weights: Array | None = None) -> Rows:
    """Rows with no entry and no cutoff, from ends that are known to be valid."""
    entry = np.broadcast_to(0.0, lower.shape)
    cutoff = np.broadcast_to(np.inf, lower.shape)
    return Rows(lower, upper, entry, cutoff, weights)


def exact_rows(values: Array, name: str) -> Rows:
    """Rows for fully observed `values`."""
    refuse_rows(
        np.isnan(values),
        values,
        f"{name} has NaN (a missing value)",
        "Remove the row, or give its bounds with skphase.observations.",
    )
    refuse_rows(
        np.isinf(values),
        values,
        f"{name} has an infinite value (inf)",
        "For a value known only to exceed a limit, pass the limit to "
        "skphase.observations with event=0.",
    )
    return untruncated(values, values)


def event_rows(values: Array, event: Array | None, name: str) -> Rows:
    """Rows for `values` that are observed where `event` is 1, and right-censored at 0."""
    rows = exact_rows(values, name)
    if event is None:
        return rows
    refuse_rows(
        (event != 0) & (event != 1),
        event,
        "event has a code other than 0 and 1",
        "Use 1 for an observed value and 0 for a right-censored one.",
    )
    return rows._replace(upper=np.where(event == 1, values, np.inf))


def bounded_rows(
    lower: Array, upper: Array, entry: Array | None = None, cutoff: Array | None = None
) -> Rows:
    """Rows for intervals, in which a NaN is an open end."""
    refuse_rows(
        np.isnan(lower) & np.isnan(upper),
        lower,
        "lower and upper are both NaN (missing)",
        "Give at least one end, or remove the row.",
    )
    upper = np.where(np.isnan(upper), np.inf, upper)
    open_end = np.where(upper > 0, 0.0, -np.inf)
    lower = np.where(np.isnan(lower) | (lower == -np.inf), open_end, lower)
    refuse_rows(lower == np.inf, lower, "lower is inf", "Give a finite lower end.")
    refuse_rows(upper == -np.inf, upper, "upper is -inf", "Give a finite upper end.")
    refuse_rows(lower > upper, lower, "lower is above upper", "Swap or correct them.")
    rows = untruncated(lower, upper)
    if entry is not None:
        rows = _with_entry(rows, entry)
    return rows if cutoff is None else _with_cutoff(rows, cutoff)


def _with_entry(rows: Rows, entry: Array) -> Rows:
    """`rows` with their left truncation, checked."""
    lower = rows.lower
    upper = rows.upper
    remedy = "Use 0 for a row that is not truncated."
    refuse_rows(~np.isfinite(entry), entry, "entry has NaN or inf", remedy)
    # Seen only because it passed its entry, a left-censored row lies above that.
    left_censored = ((lower == 0) & (entry > 0)) | ((lower == -np.inf) & (entry != 0))
    starts_at_entry = left_censored & (entry < upper) & (upper < np.inf)
    lower = np.where(starts_at_entry, entry, lower)
    refuse_rows(
        (entry > lower) & (entry != 0),
        entry,
        "entry is above the value",
        "A row is seen only if it reaches its entry: give values from the ground up, "
        "not net of the deductible. If the policies without a claim are listed too, give "
        "no entry, and give those as lower=0 and upper=deductible.",
    )
    return rows._replace(lower=lower, entry=entry)


def _with_cutoff(rows: Rows, cutoff: Array) -> Rows:
    """`rows` with their right truncation, checked."""
    remedy = "Use inf for a row that has no cutoff."
    refuse_rows(np.isnan(cutoff), cutoff, "cutoff has NaN", remedy)
    refuse_rows(
        (cutoff <= rows.entry) & ((rows.entry != 0) | (rows.lower >= 0)),
        cutoff,
        "cutoff is at or below the entry",
        f"A row is seen only between the two, and its entry is 0 by default. {remedy}",
    )
    censored = rows.lower < rows.upper  # its value lies strictly above lower
    refuse_rows(
        (rows.lower > cutoff) | (censored & (rows.lower == cutoff)),
        rows.lower,
        "The value is above its cutoff",
        "A row is seen only up to its cutoff. For a value that was capped at a limit, "
        "pass the limit with event=0 and no cutoff.",
    )
    return rows._replace(cutoff=cutoff)
