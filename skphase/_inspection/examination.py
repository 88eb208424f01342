"""Examine whether a law fits some rows, the tail included.

A finding is a cause, such as "heavy tail", with a sentence that names its remedy. It needs a
difference that chance does not explain, and that is large enough to matter. The functions that
look for one return ``{cause: sentence}``, or an empty dict.

Rows and thresholds are measured from the law's left end. Sentences use the data's units.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.tail_rows import event_quantile, events_of
from skphase._data.terms import Resolution
from skphase._inspection.curves import SurvivalCurves
from skphase._inspection.dates import dates_finding
from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.exceedances import SIGNIFICANT, ExceedanceCounter
from skphase._inspection.information import count_events, information_finding
from skphase._numerics.kernel import SURVIVAL
from skphase._utils.typing import Array
from skphase.distributions import Distribution

# The quantiles of the events at which exceedances are counted.
_BODY_QUANTILES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
_TAIL_QUANTILES = (0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999, 0.9995, 0.9999, 0.99999)
# A quantile needs one event above it. This is 1 with room for rounding.
_ONE_EVENT = 0.99
# This multiple of a value is just below it.
_JUST_BELOW = 1 - 1e-12

# From these sizes a significant difference matters: a ratio of exceedances in the tail, a
# gap between the survival functions, and a mass below the smallest value.
_MIN_RATIO = 1.5
_MIN_DISTANCE = 0.05
_MIN_MASS_BELOW = 0.01

# The data do not determine the mean if this share of it lies beyond them.
_EXTRAPOLATED_SHARE = 0.9
# Nor do they if half of it does, and that half comes from so rare an event. Ordinary heavy
# censoring also leaves half the mean beyond the data, but with much of the mass.
_RARE_MASS = 0.1

# Quartiles that are tied count as this ratio apart, which bounds the phases that are advised.
_MIN_QUARTILE_RATIO = 1.001

# With fewer events, a diagnosis that finds nothing says how little it could have seen.
_FEW_EVENTS = 50

_EXCEEDANCE_COLUMNS = [("threshold", float), ("expected", float), ("observed", float)]


class Remedies(NamedTuple):
    """What a finding advises. The defaults are for a fit without features."""

    tail: str = "Use AutoPHEstimator, or set tail_weight=3, or try another family."
    narrow: str = (
        'Set loc, or use IPHEstimator with "weibull" or "gompertz", or AutoPHEstimator.'
    )
    body: str = (
        "Use more phases or AutoPHEstimator; if values were rounded, pass rounding=."
    )
    heap: str = (
        "Give that value a probability of its own, with point_masses={masses} on a "
        "maximum-likelihood estimator. If it is a limit that larger values were capped at, "
        "pass those rows as censored; if values were rounded, pass rounding=."
    )
    few_events: str = (
        "Far quantiles of distribution_ tend to be too low: take intervals from bootstrap, "
        "and the level that a new value may pass from its predictive."
    )


_DEFAULT_REMEDIES = Remedies()


def _tail_thresholds(sample: Sample) -> Array:
    """The high quantiles that have an event above them, and the largest event."""
    events = events_of(sample)
    n_events = events.weights.sum()
    quantiles = [q for q in _TAIL_QUANTILES if (1 - q) * n_events > _ONE_EVENT]
    thresholds = [event_quantile(sample, q) for q in quantiles]
    return np.unique([*thresholds, events.x[-1]])


def _tail_finding(
    counter: ExceedanceCounter, thresholds: Array, left_end: float, remedy: str
) -> dict[str, str]:
    misfits = []
    for threshold in thresholds:
        counts = counter.at(threshold)
        too_light = counts.z_score > SIGNIFICANT and counts.ratio > _MIN_RATIO
        too_heavy = counts.z_score < -SIGNIFICANT and counts.ratio < 1 / _MIN_RATIO
        if too_light or too_heavy:
            misfits.append((threshold, counts))
    if not misfits:
        return {}

    # A law can be too heavy at first and too light later. The farther error is named, at
    # the threshold where it is most significant.
    _, farthest = misfits[-1]
    if farthest.z_score > 0:
        word = "light"
        threshold, counts = max(misfits, key=lambda misfit: misfit[1].z_score)
    else:
        word = "heavy"
        threshold, counts = min(misfits, key=lambda misfit: misfit[1].z_score)
    sentence = (
        f"The tail is too {word}: the fit expects {counts.expected:.3g} values above "
        f"{left_end + threshold:.6g}, and the data have {counts.observed:.3g}. {remedy}"
    )
    return {f"{word} tail": sentence}


def mass_below(share: float, smallest: float) -> dict[str, str]:
    """The finding, if it matters, for a `share` of the mass under the `smallest` value."""
    if not share > _MIN_MASS_BELOW:
        return {}
    sentence = (
        f"The fit puts {share:.0%} of its mass below the smallest value, {smallest:.6g}. If "
        f"nothing can lie there, set loc={smallest:.6g}."
    )
    return {"mass below": sentence}


def _start_finding(
    counter: ExceedanceCounter, rows: Rows, n_rows: float, left_end: float
) -> dict[str, str]:
    smallest = float(rows.lower.min())
    counts = counter.at(smallest * _JUST_BELOW)
    if not counts.z_score > SIGNIFICANT:
        return {}
    return mass_below(1 - counts.expected / n_rows, left_end + smallest)


def _phases_needed(curves: SurvivalCurves, n_phases: int) -> float | None:
    """How many phases the data's quartiles ask for; None if `n_phases` are enough.

    No law of p phases is narrower than the Erlang law of p phases.
    """
    empirical_cdf = 1 - curves.empirical
    # These are the quartiles of the events. Censoring makes them lower quantiles of the law.
    levels = empirical_cdf[-1] * np.array([0.25, 0.75])
    places = np.minimum(np.searchsorted(empirical_cdf, levels), len(curves.x) - 1)
    first, third = curves.x[places]
    erlang_first, erlang_third = stats.gamma.ppf(levels, n_phases)
    if not third / first < erlang_third / erlang_first:
        return None
    # In logs, an Erlang law of p phases is nearly normal with variance 1 / p.
    normal_gap = np.diff(stats.norm.ppf(levels)).item()
    log_gap = math.log(max(third / first, _MIN_QUARTILE_RATIO))
    return max((normal_gap / log_gap) ** 2, n_phases + 1)


def _body_finding(
    curves: SurvivalCurves,
    distance: float,
    erlang_phases: int | None,
    remedies: Remedies,
) -> dict[str, str]:
    """The finding for a body that is known not to fit."""
    needed = None if erlang_phases is None else _phases_needed(curves, erlang_phases)
    if needed is not None:
        phases = (
            "1 phase allows" if erlang_phases == 1 else f"{erlang_phases} phases allow"
        )
        sentence = (
            f"The data are narrower than {phases}, and would take about {needed:.0f}. "
            f"{remedies.narrow}"
        )
        return {"narrow": sentence}
    sentence = (
        f"The body does not fit: the survival function is off by {distance:.2f}. "
        f"{remedies.body}"
    )
    return {"body": sentence}


def _is_significant_in_body(counter: ExceedanceCounter, sample: Sample) -> bool:
    thresholds = np.unique([event_quantile(sample, q) for q in _BODY_QUANTILES])
    return any(abs(counter.at(x).z_score) > SIGNIFICANT for x in thresholds)


def undetermined_mean(reason: str) -> dict[str, str]:
    """The finding that the data do not determine the mean, for a `reason`."""
    sentence = (
        f"The data do not determine the mean: {reason}. Use quantiles, limited_mean or "
        "layer; if some never have the event, use an estimator with cure=True."
    )
    return {"mean": sentence}


def _mean_finding(law: Distribution, sample: Sample) -> dict[str, str]:
    uncured = law._continuous_part
    largest = float(sample.typical().x[-1])
    ends = np.array([sample.origin, largest])
    with np.errstate(all="ignore"):
        share_beyond = float(np.exp(np.diff(uncured._log_stop_losses(ends))[0]))
    if math.isnan(share_beyond):  # both stop losses are infinite
        return undetermined_mean("the fitted one is infinite")

    mass_beyond = math.exp(np.diff(uncured._log_function(ends, SURVIVAL))[0])
    rests_on_rare_event = share_beyond >= 0.5 and mass_beyond <= _RARE_MASS
    if share_beyond < _EXTRAPOLATED_SHARE and not rests_on_rare_event:
        return {}
    return undetermined_mean(
        f"{share_beyond:.0%} of it lies beyond their largest value, "
        f"{uncured._left_end + largest:.6g}"
    )


def _caveat(rows: Rows, remedy: str) -> str:
    """How little the checks can see in `rows`; empty if the events are many."""
    n_events = count_events(rows)
    if not 0 < n_events < _FEW_EVENTS:
        return ""
    # This gap is just significant at the median of the events. Censoring before that point
    # hides larger ones still.
    n_rows = float(rows.counts.sum())
    share = n_events / 2 / n_rows
    gap = SIGNIFICANT * math.sqrt(share * (1 - share) / n_rows)
    return (
        f"But {n_events:.3g} events show little: an error of {min(gap, 0.5):.1g} in the "
        "survival function could pass unseen, and so could any error beyond the data. "
        f"{remedy}"
    )


def _table(counter: ExceedanceCounter, thresholds: Array, left_end: float) -> Array:
    lines = []
    for threshold in thresholds:
        counts = counter.at(threshold)
        lines.append((left_end + threshold, counts.expected, counts.observed))
    return np.array(lines, dtype=_EXCEEDANCE_COLUMNS)


def examine(
    law: Distribution,
    rows: Rows,
    resolution: Resolution,
    erlang_phases: int | None,
    remedies: Remedies = _DEFAULT_REMEDIES,
    n_parameters: int = 0,
) -> Diagnosis:
    """Look for each kind of finding.

    `erlang_phases` is given where the law cannot be narrower than that Erlang law, and
    `n_parameters` where it is that of a single model.
    """
    sample = Sample.from_rows(rows, resolution)
    if len(events_of(sample).x) == 0:
        raise ValueError("X has only right-censored rows. Pass some observed ones.")
    left_end = law._left_end
    counter = ExceedanceCounter(law, rows, resolution)
    thresholds = _tail_thresholds(sample)
    curves = SurvivalCurves.of(law, rows, sample)
    distance = curves.distance(sample)

    causes = information_finding(rows, n_parameters)
    causes |= dates_finding(rows)
    causes |= _tail_finding(counter, thresholds, left_end, remedies.tail)
    causes |= _start_finding(counter, rows, sample.total, left_end)
    if distance > _MIN_DISTANCE and _is_significant_in_body(counter, sample):
        causes |= _body_finding(curves, distance, erlang_phases, remedies)
    causes |= _mean_finding(law, sample)

    shown = np.union1d(event_quantile(sample, 0.5), thresholds)
    table = _table(counter, shown, left_end)
    return Diagnosis(causes, table, distance, _caveat(rows, remedies.few_events))
