"""Whether rows hold enough information to support any answer.

An *event* is a row that is not right-censored. Weights count rows. `fit` warns with the same
sentence that `diagnose` gives as a finding. Rows are measured from the law's left end.
"""

import numpy as np

from skphase._data.rows import Rows
from skphase._data.terms import Ends, far_end
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

#: Intervals are calibrated from this many events up.
MIN_EVENTS = 5
#: The key of the finding in ``Diagnosis.causes``.
TOO_LITTLE = "information"

# Every sentence of this module starts so.
_OPENING = "Too little information"
# A sum of weights may fall short of a whole number by this share, from rounding alone.
_SUM_TOLERANCE = 1e-9
# Values that are closer than this, relatively, differ by rounding alone.
_VALUE_TOLERANCE = 1e-12


def _is_event(rows: Rows) -> Array:
    """Which rows are exact, or end before their cutoff.

    An upper end far beyond all values is a stand-in for infinity.
    """
    is_exact = rows.lower == rows.upper
    if is_exact.all():
        return is_exact
    far = far_end(Ends(rows.lower, rows.upper))
    return is_exact | ((rows.upper < rows.cutoff) & (rows.upper <= far))


def _count(rows: Rows, chosen: Array) -> float:
    """The weight of the `chosen` rows."""
    if rows.weights is None:
        return float(np.count_nonzero(chosen))
    return float(rows.weights[chosen].sum())


def count_events(rows: Rows) -> float:
    """The weight of the rows that are not right-censored."""
    return _count(rows, _is_event(rows))


def _is_below(count: float, needed: float) -> bool:
    return count < needed * (1 - _SUM_TOLERANCE)


def _scaled_up(rows: Rows) -> Rows:
    """`rows`, with weights that were scaled down raised until they count rows again.

    The exact values count at least as their effective sample size, the squared sum of the
    weights over the sum of their squares. Each censored row counts at least once, since it
    may be a whole bin of a histogram.
    """
    if rows.weights is None:
        return rows
    weights = np.maximum(rows.weights, 1.0)
    is_exact = rows.lower == rows.upper
    if is_exact.any():
        given = rows.weights[is_exact]
        relative = given / given.max()  # whose squares cannot overflow
        effective = relative * relative.sum() / (relative @ relative)
        weights[is_exact] = np.maximum(given, effective)
    return rows._replace(weights=weights)


def _too_few_rows(rows: Rows) -> str | None:
    """The cause and its remedy, if too few rows bound the law from above or from below."""
    n_events = count_events(rows)
    if _is_below(n_events, MIN_EVENTS):
        return (
            f"the number of events is only {n_events:.3g}, and under {MIN_EVENTS} neither "
            f"a fit, its check nor its intervals can be trusted. Pool these rows with "
            "similar ones, or collect more."
        )
    n_above_entry = _count(rows, rows.lower > rows.entry)
    # A few left-censored rows in a small sample are events like the others.
    is_minority = n_above_entry < rows.counts.sum() / 2
    if is_minority and _is_below(n_above_entry, MIN_EVENTS):
        return (
            f"all rows but {n_above_entry:.3g} are left-censored, zero or at their entry, "
            "and so few cannot show how the law falls off. Record "
            "small values more finely, or collect more."
        )
    return None


def _no_spread(rows: Rows) -> str | None:
    """The cause and its remedy, if one value agrees with every row or every event."""
    is_exact = rows.lower == rows.upper
    if rows.lower.max() > rows.upper.min() * (1 + _VALUE_TOLERANCE):
        events = rows.upper[rows.upper < np.inf]
        if len(events) > is_exact.sum() or events.max() > events.min():
            return None
        cause = "all events are at one time"
    elif is_exact.all():
        cause = "all values are equal"
    else:
        cause = "one and the same value agrees with every row"
    return (
        f"{cause}, so the fitted spread comes from the model and not from the data. "
        "Record the values more finely, or inspect at more times."
    )


def _too_many_parameters(rows: Rows, n_parameters: int) -> str | None:
    """The cause and its remedy, if the events cannot determine `n_parameters`."""
    n_events = count_events(rows)
    if not _is_below(n_events, n_parameters):
        return None
    return (
        f"the model has {n_parameters} parameters, and {n_events:.3g} events can neither "
        "determine nor check so many. Use fewer phases, or AutoPHEstimator."
    )


def _too_few(rows: Rows, n_parameters: int) -> str | None:
    return _too_few_rows(rows) or _too_many_parameters(rows, n_parameters)


def _cause(rows: Rows, n_parameters: int, scale_matters: bool) -> str | None:
    """The first thing that the rows lack, and its remedy."""
    too_few = _too_few(rows, n_parameters)
    if too_few is None:
        return _no_spread(rows)
    if _too_few(_scaled_up(rows), n_parameters) is not None:
        if rows.weights is not None and rows.weights.min() < 1:
            too_few += " Weights count rows: if they are shares, scale them up."
        return too_few
    if not scale_matters:
        return _no_spread(rows)
    return (
        f"sample_weight counts rows, and adds up to only {count_events(rows):.3g} over "
        "the events. If the weights are shares, multiply them by the number of rows."
    )


def information_finding(
    rows: Rows, n_parameters: int = 0, scale_matters: bool = True
) -> dict[str, str]:
    """The finding, if any, that `rows` are too few or say nothing of the spread.

    `n_parameters` is that of a single model, and 0 for an average or a posterior.
    `scale_matters` is false for a result that stays the same when all weights are scaled, as
    a maximum of the likelihood does. Normalised weights are then no cause.
    """
    cause = _cause(rows, n_parameters, scale_matters)
    if cause is None:
        return {}
    return {TOO_LITTLE: f"{_OPENING}: {cause}"}


def warn_if_too_little_information(
    rows: Rows, n_parameters: int = 0, scale_matters: bool = True
) -> bool:
    """Give the `information_finding` as a warning, and return whether there is one."""
    finding = information_finding(rows, n_parameters, scale_matters)
    if finding:
        warn(FitWarning(finding[TOO_LITTLE]))
    return bool(finding)


def is_about_information(warning: Warning) -> bool:
    """Whether `warning` is one that `warn_if_too_little_information` gives."""
    return str(warning).startswith(_OPENING)
