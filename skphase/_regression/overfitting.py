"""Warn where the features leave the baseline too little to fit.

That happens when the coefficients are many for the events, or when some feature all but
determines the value. The baseline then comes out too narrow. Callers silence NumPy's warnings.
"""

import numpy as np
from scipy import stats

from skphase._data.terms import Ends
from skphase._regression.cases import Cases
from skphase._regression.conditional import ConditionalLaws
from skphase._regression.design import Design
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

# With fewer events for each coefficient, even a normal law's spread is 10% too small, and
# a value passes its 1-in-200 level several times too often.
_EVENTS_PER_COEFFICIENT = 5
# With this few that are distinct, it is 30% too small, however often they are repeated.
_DISTINCT_EVENTS_PER_COEFFICIENT = 2
# A fit is exact if it leaves no more than this share of the range of the log values.
_EXACT_SHARE = 0.01
# So many rows nearly always show that a fit is not exact, and their residuals are cheap.
_FIRST_ROWS = 200


def _count_events(cases: Cases, counts: Array) -> tuple[int, int]:
    """The number of rows that tell where the law lies; and of those that tell its width.

    An exact value tells no more of the width for being repeated, so there those count by the
    perplexity of their weights. Rows that are censored on one side count in opposite pairs.
    """
    seen = cases.seen
    right_censored = seen.upper >= cases.window.upper
    left_censored = seen.lower <= cases.window.lower
    exact = seen.lower == seen.upper
    counts = np.maximum(counts, 1.0)  # weights that were scaled down still mark rows

    n_intervals = counts[~(right_censored | left_censored | exact)].sum()
    n_right = counts[right_censored & ~left_censored & ~exact].sum()
    n_left = counts[left_censored & ~right_censored].sum()
    n_distinct = n_intervals + min(n_right, n_left)
    n_events = n_distinct + counts[exact].sum()
    if exact.any():
        # A complex number holds both the value and the features, so that they sort as one.
        keys = seen.lower[exact] + 1j * cases.design.fingerprints()[exact]
        _, key_of_row = np.unique(keys, return_inverse=True)
        shares = np.bincount(key_of_row, cases.weights[exact])
        n_distinct += np.exp(stats.entropy(shares))
    return round(n_events), round(n_distinct)


def _degrees_of_freedom(design: Design, information: float) -> float:
    """Those that the ridge leaves to one predictor, given a row's `information` about it."""
    if not design.ridge.any():
        return design.rank
    from_data = information * (1 - design.ridge)
    return float((from_data / (from_data + design.ridge)).sum())


def _log_range(ends: Ends, has_mass_at_infinity: bool) -> float:
    """How far the rows are from sharing one value, in logs; negative if they do."""
    lower = ends.lower
    if has_mass_at_infinity:  # a right-censored row then agrees with any value
        lower = np.where(ends.upper < np.inf, lower, 0.0)
    return float(np.log(lower.max()) - np.log(ends.upper.min()))


def _fits_exactly(cases: Cases, laws: ConditionalLaws, predictors: Array) -> bool:
    """Whether the residuals all but share one value, although the values do not."""
    has_mass_at_infinity = laws.mass_at_infinity > 0
    of_values = _log_range(cases.seen, has_mass_at_infinity)
    if not of_values > 0:
        return False
    for rows in (slice(_FIRST_ROWS), slice(None)):
        lower = laws.residuals(cases.seen.lower[rows], predictors[:, rows])
        upper = laws.residuals(cases.seen.upper[rows], predictors[:, rows])
        of_residuals = _log_range(Ends(lower, upper), has_mass_at_infinity)
        if of_residuals > _EXACT_SHARE * of_values:
            return False
    return of_residuals < laws.log_interquartile_range()


def warn_of_overfitting(
    cases: Cases, counts: Array, laws: ConditionalLaws, predictors: Array
) -> bool:
    """Warn if the fit is overfitted, and return whether it is.

    `counts` (n,) are the rows' weights as given, and `predictors` (K, n) are the fitted ones.
    """
    design = cases.design
    if not np.ptp(predictors[np.isfinite(predictors[:, 0])], axis=1).any():
        return False
    n_events, n_distinct = _count_events(cases, counts)

    def are_too_many(n_coefficients: float) -> bool:
        too_few = n_events < _EVENTS_PER_COEFFICIENT * n_coefficients
        return (
            too_few or n_distinct <= _DISTINCT_EVENTS_PER_COEFFICIENT * n_coefficients
        )

    n_predictors = laws.n_free_predictors(predictors)
    remedy = "Raise penalty" if design.ridge.any() else "Set a penalty"

    if design.rank and are_too_many(n_predictors * design.rank):
        # The more a row tells, the less a ridge holds the coefficients back.
        observed_share = cases.weights @ (cases.seen.upper < cases.window.upper)
        information = observed_share * laws.row_information()
        n_free = n_predictors * _degrees_of_freedom(design, information)
        if are_too_many(n_free):
            message = (
                f"The free coefficients number {n_free:.0f}, and the informative rows "
                f"(distinct events) only {n_distinct}, so the features fit the noise. The "
                "baseline is then too narrow, and neither quantiles nor standard errors can "
                f"be trusted. {remedy}, choosing it by cross-validation, or use fewer "
                "features."
            )
            warn(FitWarning(message))
            return True

    if _fits_exactly(cases, laws, predictors):
        message = (
            "The features fit every row all but exactly, so the baseline is as narrow as "
            "its family allows, and its spread says nothing about the data. Remove any "
            f"feature that was computed from y. {remedy} if the features are many."
        )
        warn(FitWarning(message))
        return True
    return False
