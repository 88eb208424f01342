"""Clusters of rows that depend on each other, such as the claims of one policy.

Rows of different clusters are independent. A cluster is known by its *code*, from 0, and its
*size* is the total weight of its rows.
"""

from typing import Any

import numpy as np
from scipy import stats

from skphase._data.labels import check_one_label_per_row, plain_labels, sorted_labels
from skphase._data.product_limit import ProductLimit
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.terms import Resolution, RowTerms
from skphase._utils.typing import Array

# The steps times the rows of Turnbull's curve. Ranks need only its rough shape.
_CURVE_WORK = 2e6
# Keeps a hazard of 1 from leaving the rows that enter later without a rank.
_MOST_HAZARD = 1 - 1e-9
# Values that are closer than this, relatively, differ by rounding alone.
_ROUNDING = 1e-12
# Scores lie within 1 of 0. With less variance than this they differ by rounding alone.
_LEAST_VARIANCE = 1e-24
# The upper level of a 95% interval, at which few clusters are allowed for.
_UPPER_LEVEL = 0.975
# One cluster that holds nearly all rows counts as this many, the fewest that can vary.
_LEAST_CLUSTERS = 2.0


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


def kept_clusters(
    codes: Array, keep: Array, rows: str = "every row of positive weight"
) -> Array:
    """The `codes` of the rows that the mask `keep` picks, renumbered to leave no gaps."""
    kept = np.unique(codes[keep], return_inverse=True)[1]
    _refuse_one_cluster(kept, rows)
    return kept


def effective_number(sizes: Array) -> float:
    """The number of equal clusters that are worth as much as those of these `sizes`."""
    shares = sizes / sizes.sum()
    return max(1 / float(shares @ shares), _LEAST_CLUSTERS)


def _rank_ranges(rows: Rows) -> tuple[Array, Array]:
    """The least and the greatest rank, from 0 to 1, that the value of each row may have.

    They are its ends under the empirical cdf, given that it lies in the row's window.
    """
    resolution = Resolution.of(rows)
    curve = ProductLimit.of(Sample.from_rows(rows, resolution), _CURVE_WORK)
    steps = -np.log1p(-np.minimum(curve.hazard, _MOST_HAZARD))
    cumulative_hazards = np.append(0.0, np.cumsum(steps))

    def cumulative_hazard(x: Array) -> Array:
        n_passed = curve.x.searchsorted(x * (1 + _ROUNDING), "right")
        return np.where(x == np.inf, np.inf, cumulative_hazards[n_passed])

    at_entry = cumulative_hazard(rows.entry)

    def cdf(x: Array) -> Array:
        return -np.expm1(np.minimum(at_entry - cumulative_hazard(x), 0.0))

    seen = RowTerms.of(rows, resolution).seen
    # An exact value takes the whole of its own step.
    lower = np.where(seen.density, seen.lower * (1 - 2 * _ROUNDING), seen.lower)
    window = cdf(rows.cutoff)
    has_mass = window > 0
    least = np.divide(cdf(lower), window, out=np.zeros(len(window)), where=has_mass)
    most = np.divide(cdf(seen.upper), window, out=np.ones(len(window)), where=has_mass)
    return least, most


def _rank_scores(rows: Rows) -> list[Array]:
    """Wilcoxon's score of each row, for location, and Mood's, for spread.

    They are the means of ``2 u - 1`` and of its square, over the ranks u that it may have.
    """
    least, most = _rank_ranges(rows)
    low = 2 * least - 1
    high = 2 * most - 1
    return [(low + high) / 2, (low**2 + low * high + high**2) / 3]


def design_effect_of(score: Array, weights: Array, clusters: Array) -> float:
    """`design_effect` for the mean of one `score`."""
    total = weights.sum()
    shares = weights / total
    centred = score - shares @ score
    variance = shares @ centred**2
    if variance < _LEAST_VARIANCE:
        return 1.0
    sizes = np.bincount(clusters, shares)
    degrees = effective_number(sizes) - 1
    sums = np.bincount(clusters, shares * centred)
    variance_of_mean = (sums @ sums) * (degrees + 1) / degrees
    # That is itself an estimate, so a normal interval is widened to Student's.
    widening = stats.t.ppf(_UPPER_LEVEL, degrees) / stats.norm.ppf(_UPPER_LEVEL)
    # Rows can be no more dependent than copies of each other.
    variance_for_copies = sizes @ np.bincount(clusters, shares * centred**2)
    allowed = min(widening**2 * variance_of_mean, variance_for_copies)
    return float(total * allowed / variance)


def design_effect(rows: Rows, clusters: Array | None) -> float:
    """How many of these `rows` are worth one independent row: 1 or more (Kish, 1965).

    For clusters of size m it is ``1 + (m - 1) rho``, where rho is the correlation within
    them of a score of the ranks. Of two scores the worse one counts, and with few clusters
    it errs on the high side. `clusters` has a code for each row; None gives 1.
    """
    if clusters is None:
        return 1.0
    scores = _rank_scores(rows)
    effects = [design_effect_of(score, rows.counts, clusters) for score in scores]
    return max(1.0, *effects)
