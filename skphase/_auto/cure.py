"""Decide whether a share of the rows never has the event.

A slow phase imitates a cured share as closely as one likes, so the likelihoods of all the
candidates cannot decide. A few small models do, with two questions (Maller and Zhou, 1996).
Was the follow-up long enough to see nearly every event that will come? And does a cured share
explain the rows clearly better than a long tail does?
"""

from collections.abc import Callable, Iterable

import numpy as np

from skphase._auto.candidates import candidate
from skphase._data.sample import Sample
from skphase._data.tail_rows import quick_curve
from skphase._estimators.maximum_likelihood import MaximumLikelihood
from skphase._numerics.kernel import SURVIVAL
from skphase.distributions import Distribution

# The late part of the follow-up is this share of it, counted from the first event.
_LATE_PART = 0.25
# A curve with a greater share of its cumulative hazard there is plainly still falling.
_MAX_LATE_HAZARD = 0.1
# In a second follow-up of the same length, at most this share of the survivors may have the
# event. Under a power tail of index 1, half of them do.
_MAX_SHARE_OF_SURVIVORS = 0.1
# Those events may also be at most this share of the events of the first follow-up.
_MAX_SHARE_OF_EVENTS = 0.03
# A cured share must gain this much log-likelihood, after Akaike's penalty. Long tails that
# are merely censored pass for a cure in at most about two samples of a hundred.
_MIN_GAIN = 3.0

#: Fits an estimator to the rows; None if that fails.
Fit = Callable[[MaximumLikelihood], MaximumLikelihood | None]


def _cured_models() -> list[MaximumLikelihood]:
    """Models with a cured share, whose other lives are light-tailed, heavy or mixed."""
    models = [
        candidate("weibull", 1),
        candidate("weibull", 6, structure="erlang"),
        candidate("loglogistic", 1),
        candidate("loglogistic", 2),
    ]
    return [model.set_params(cure=True) for model in models]


def _long_tailed_models() -> list[MaximumLikelihood]:
    """Models without one. Each has one rate, so that no phase can stand in for a cure."""
    return [
        candidate("weibull", 1),
        candidate("loglogistic", 1),
        candidate("log_power", 1),
        candidate("log_power", 3, structure="erlang"),
    ]


def _penalised(model: MaximumLikelihood) -> float:
    return float(model.log_likelihood_ - model.n_parameters_)


def _best(models: Iterable[MaximumLikelihood], fit: Fit) -> MaximumLikelihood | None:
    """The best of `models` by Akaike's criterion; None if none could be fitted."""
    fitted = [model for model in map(fit, models) if model is not None]
    return max(fitted, key=_penalised, default=None)


def _may_level_off(sample: Sample) -> bool:
    """Whether the empirical curve is flat enough at its end for a closer look."""
    censoring_times = sample.seen.survival.x
    if len(censoring_times) == 0:
        return False
    curve = quick_curve(sample)
    if len(curve.x) == 0:
        return False
    end = max(censoring_times[-1], curve.x[-1])
    late = end - _LATE_PART * (end - curve.x[0])
    if censoring_times[-1] <= late:
        return False
    # Wide intervals leave the curve's end to chance, unless some event is known to be late.
    lower_ends = np.append(sample.seen.density.x, sample.seen.bounded().lower)
    if not (lower_ends > late).any():
        return True
    late_hazard = curve.hazard[curve.x > late].sum()
    return bool(late_hazard < _MAX_LATE_HAZARD * curve.hazard.sum())


def is_follow_up_sufficient(law: Distribution, sample: Sample, loc: float) -> bool:
    """Whether `law` expects few events in a second follow-up as long as that of `sample`.

    `sample` is measured from `loc`.
    """
    start = max(loc + sample.origin - law._left_end, 0.0)
    end = loc + sample.typical().x[-1] - law._left_end
    times = np.array([start, end, end + (end - start)])
    log_survival = law._log_function(times, SURVIVAL)
    _, at_end, at_double = np.exp(log_survival - log_survival[0])
    still_to_come = at_end - at_double
    few_of_survivors = still_to_come < _MAX_SHARE_OF_SURVIVORS * at_end
    few_of_events = still_to_come < _MAX_SHARE_OF_EVENTS * (1 - at_end)
    return bool(few_of_survivors and few_of_events)


def shows_cure(sample: Sample, loc: float, fit: Fit) -> bool:
    """Whether `sample`, which is measured from `loc`, shows a cured share."""
    if not _may_level_off(sample):
        return False
    cured = _best(_cured_models(), fit)
    if cured is None or not is_follow_up_sufficient(cured.distribution_, sample, loc):
        return False
    long_tailed = _best(_long_tailed_models(), fit)
    if long_tailed is None:
        return False
    return _penalised(cured) > _penalised(long_tailed) + _MIN_GAIN
