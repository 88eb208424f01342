"""The same rows, left-censored at a high threshold: the censored likelihood.

It is a proper score that looks at the tail alone (Diks, Panchenko and van Dijk, 2011). A
row that may lie on either side of the threshold is shared out over the two, in the
proportions of the empirical curve. Keeping it whole would not be proper, since the rows
that ended below the threshold have forgotten when they would have been censored.

A fit with a *tail weight* maximises the likelihood of the rows plus that weight times the
likelihood of such censored *copies* of them. Rows are measured from the law's left end.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from skphase._data.product_limit import ProductLimit
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.terms import Ends, Points, far_end, join_points
from skphase._utils.typing import Array

#: The share of the events that lie below the first threshold.
TAIL_QUANTILE = 0.9
# A second, far threshold has this share of the events above it.
_FAR_SHARE = 0.01
# It has this many events above it if that is more: fewer are too noisy to be given weight.
_FAR_EVENTS = 50
# It is used only if it leaves at most this share above it, well beyond the first threshold.
_FAR_AT_MOST = 0.03
# Its weight, as a multiple of that of the first threshold.
_FAR_WEIGHT = 3.0
# An interval no wider than this share of the threshold says nearly when its event was, as a
# rounded value does.
_NARROW = 0.1
# Values that are closer than this, relatively, differ by rounding alone.
_ROUNDING = 1e-12
# Keeps rounding from deciding a quantile that falls exactly between two events.
_QUANTILE_SLACK = 1e-9
# Keeps a hazard of 1 from making every later survival probability the same zero.
_MOST_HAZARD = 1 - 1e-9
# The steps times the rows for the curve that shares rows out. Its sums over many cells, which
# are all that is used, settle long before the mass of each cell does.
_CURVE_WORK = 2e6


class Copies(NamedTuple):
    """Rows made from others: row i of `rows` is a share of the original ``source[i]``."""

    rows: Rows
    source: Array

    @classmethod
    def unchanged(cls, rows: Rows) -> "Copies":
        """Each of `rows` as its own copy."""
        return cls(rows, np.arange(len(rows.lower)))


def events_of(sample: Sample) -> Points:
    """The values of the rows that are not right-censored; an interval's upper end."""
    seen = sample.without_far_ends().seen
    lower, width, weights = seen.bounded()
    if not len(lower):
        return seen.density
    return join_points(seen.density, Points(lower + width, weights))


def event_quantile(sample: Sample, quantile: float) -> float:
    """A threshold with about that share of the events below it, and some above if it can.

    It lies between two exact values, so that it does not take sides on a tie.
    """
    x, weights = events_of(sample)
    totals = np.cumsum(weights)
    place = int(totals.searchsorted(quantile * totals[-1] * (1 - _QUANTILE_SLACK)))
    last_but_one = max(len(x) - 2, 0)
    place = min(place, last_but_one)
    exact = sample.seen.density.x
    if len(x) > 1 and x[place] in exact:
        return float(x[place] + x[place + 1]) / 2
    return float(x[place])


def quick_curve(sample: Sample) -> ProductLimit:
    """The empirical curve, accurate in its sums over many cells, and computed only once."""
    return sample.shared(ProductLimit.of, _CURVE_WORK)


def _upper_ends(rows: Rows) -> Array:
    """The rows' upper ends as the empirical curve takes them: a far one is open."""
    sets = Ends(rows.lower, np.minimum(rows.upper, rows.cutoff))
    return sets.open_beyond(far_end(sets)).upper


def _cumulative_hazards(curve: ProductLimit) -> Array:
    """Minus the log survival function of `curve`: before any event, and after each."""
    hazards = -np.log1p(-np.minimum(curve.hazard, _MOST_HAZARD))
    return np.append(0.0, np.cumsum(hazards))


def _probability_above(
    curve: ProductLimit, lower: Array, upper: Array, threshold: float
) -> Array:
    """The probability under `curve` that a value from `lower` to `upper` passes `threshold`.

    It is one half where the curve has no mass between those ends.
    """
    cumulative = _cumulative_hazards(curve)

    def log_survival(x: Array | float) -> Array:
        n_passed = curve.x.searchsorted(x * (1 + _ROUNDING), "right")
        return np.where(x == np.inf, -np.inf, -cumulative[n_passed])

    at_lower = log_survival(lower)
    at_threshold = log_survival(threshold)
    at_upper = log_survival(upper)
    # Both are conditional on survival to the lower end.
    inside = -np.expm1(at_upper - at_lower)
    above = np.exp(at_threshold - at_lower) * -np.expm1(at_upper - at_threshold)
    return np.divide(above, inside, out=np.full(len(inside), 0.5), where=inside > 0)


def censored_below(rows: Rows, sample: Sample, threshold: float) -> Copies:
    """`rows`, whose `sample` is given, with no detail left at or below `threshold`."""
    upper = _upper_ends(rows)
    # An end that differs from the threshold by rounding alone is on it.
    may_be_below = rows.lower < threshold * (1 - _ROUNDING)
    may_be_above = (upper > threshold * (1 + _ROUNDING)) | (rows.entry >= threshold)
    across = may_be_below & may_be_above
    share = np.where(
        may_be_above, 1.0, 0.0
    )  # of each row, that goes above the threshold
    if across.any():
        curve = quick_curve(sample)
        share[across] = _probability_above(
            curve, rows.lower[across], upper[across], threshold
        )

    up = np.flatnonzero(share > 0)
    # Under a cutoff below the threshold, to be below it says nothing.
    down = np.flatnonzero((share < 1) & (rows.cutoff > threshold))
    above = rows.select(up)
    above = above._replace(
        lower=np.where(across[up], threshold, above.lower),
        weights=above.counts * share[up],
    )
    below = rows.select(down)
    below = below._replace(
        lower=below.entry,
        upper=np.full(len(down), threshold),
        weights=below.counts * (1 - share[down]),
    )
    return Copies(above.joined(below), np.append(up, down))


def followed_up_to(rows: Rows, threshold: float) -> Copies:
    """`rows` without those censored below `threshold`, whose weight goes to the others.

    Rows with features have laws of their own, so one empirical curve cannot share them out.
    Instead each row that remains is divided by its chance of not having been censored
    (Robins and Rotnitzky, 1992). That needs to know when each event was, so rows with wide
    intervals are returned as they are.
    """
    upper = _upper_ends(rows)
    open_ended = upper == np.inf
    starts_below = rows.lower < threshold
    censored_early = open_ended & starts_below
    dropouts = censored_early & (
        rows.entry < rows.lower
    )  # they were at risk for a while
    is_wide = upper - rows.lower > _NARROW * (threshold - rows.entry.min())
    wide_events = ~open_ended & starts_below & is_wide
    if wide_events.any() or not dropouts.any():
        return Copies.unchanged(rows)

    # The product-limit curve with the roles changed: its events are the censorings.
    ends = np.where(open_ended, rows.lower, (rows.lower + upper) / 2)
    swapped = rows._replace(
        lower=ends,
        upper=np.where(dropouts, ends, np.inf),
        cutoff=np.full(len(ends), np.inf),
    )
    curve = ProductLimit.of(Sample.from_rows(swapped.select(ends > rows.entry)))
    cumulative = _cumulative_hazards(curve)
    at_end = cumulative[curve.x.searchsorted(np.minimum(ends, threshold), "left")]
    at_entry = cumulative[curve.x.searchsorted(rows.entry, "right")]
    weights = rows.counts * np.exp(np.maximum(at_end - at_entry, 0.0))
    kept = np.flatnonzero(~censored_early)
    return Copies(rows._replace(weights=weights).select(kept), kept)


def tail_thresholds(sample: Sample) -> list[tuple[float, float]]:
    """The thresholds of a tail weight, each with its multiple of that weight."""
    thresholds = [(event_quantile(sample, TAIL_QUANTILE), 1.0)]
    share = max(_FAR_SHARE, _FAR_EVENTS / events_of(sample).weights.sum())
    if share <= _FAR_AT_MOST:
        thresholds.append((event_quantile(sample, 1 - share), _FAR_WEIGHT))
    return thresholds


def with_body_merged(rows: Rows, sample: Sample) -> Rows:
    """`rows`, with one row for all that the censored likelihood cannot tell apart.

    Those end below every threshold, and have the least entry and no cutoff.
    """
    threshold = event_quantile(sample, TAIL_QUANTILE)
    alike = rows.upper < threshold * (1 - _ROUNDING)
    alike &= (rows.entry == sample.origin) & (rows.cutoff == np.inf)
    if not alike.any():
        return rows
    # The greatest lower end says which upper ends are far, so its row stands for the rest.
    greatest = np.where(alike, rows.lower, -np.inf).argmax(axis=0, keepdims=True)
    weight = rows.counts.sum(where=alike, keepdims=True)
    merged = rows.select(greatest)._replace(weights=weight)
    return rows.select(np.flatnonzero(~alike)).joined(merged)


def _joined(first: Copies, second: Copies) -> Copies:
    return Copies(
        first.rows.joined(second.rows), np.append(first.source, second.source)
    )


def tail_copies(rows: Rows, sample: Sample, weight: float) -> Copies:
    """The censored copies of `rows` that a tail `weight` adds."""
    parts = []
    for threshold, multiple in tail_thresholds(sample):
        copies, source = censored_below(rows, sample, threshold)
        weighted = copies._replace(weights=weight * multiple * copies.counts)
        parts.append(Copies(weighted, source))
    return reduce(_joined, parts)


def with_tail_weight(rows: Rows, sample: Sample, weight: float) -> Copies:
    """`rows`, and their censored copies."""
    originals = Copies.unchanged(rows)
    if not weight:
        return originals
    return _joined(originals, tail_copies(rows, sample, weight))
