"""Warnings about the part of the law that the data could not show.

Each `sample` here is measured from the left end of the law that goes with it.
"""

import math

import numpy as np

from skphase._data.sample import Sample
from skphase._numerics.kernel import SURVIVAL
from skphase._utils.warnings import FitWarning, warn
from skphase.distributions import Distribution

# A law has a plateau if the later half of the follow-up has under this share of its
# cumulative hazard, and if most of those left would outlast a second follow-up.
_LATE_HAZARD_SHARE = 0.25
# "Most" is this share.
_OUTLASTING_SHARE = 0.75
# So small a late share is a plateau, whatever the law does beyond the data.
_FLAT_HAZARD_SHARE = 1e-3
# A law with more than this share of its mass beyond every cutoff has a guess for a median.
_MAX_HIDDEN_MASS = 0.5
# One early event among fewer rows than the first number can take most of a law. That misleads
# in a sample of the second number or more, which looks large enough to trust.
_FEW_ENTERED = 5
_MANY_ENTERED = 20
# This share of the total weight is all of it, with room for rounding.
_ALL_ROWS = 1 - 1e-9


def plateau_level(law: Distribution, sample: Sample) -> float | None:
    """The survival at the end of the follow-up, if it has levelled off by then; else None.

    A cured share is meant to be a plateau, so only the rest of the law is looked at.
    """
    sample = sample.without_far_ends()
    censoring_times = sample.seen.survival.x
    has_cutoffs = len(sample.window.bounded().lower) > 0
    if len(censoring_times) == 0 or has_cutoffs:
        return None
    follow_up = sample.typical().x[-1] - sample.origin
    times = sample.origin + follow_up * np.array([0.0, 0.5, 1.0, 2.0])
    if censoring_times[-1] < times[1]:  # nobody is left on the plateau
        return None

    log_survival = law._continuous_part._log_function(times, SURVIVAL)
    at_start, at_half, at_end, at_double = log_survival
    if at_double - at_end > math.log(_OUTLASTING_SHARE):
        max_late_share = _LATE_HAZARD_SHARE
    else:
        max_late_share = _FLAT_HAZARD_SHARE
    if at_half - at_end < max_late_share * (at_start - at_end):
        return math.exp(at_end - at_start)
    return None


def _warn_if_mostly_hidden(law: Distribution, sample: Sample) -> None:
    """Warn if most of the mass lies beyond the greatest cutoff."""
    windows, _ = sample.window.ends()
    # Rows with neither an entry nor a cutoff have no window to be listed.
    n_with_cutoff = sample.window.bounded().weights.sum()
    if n_with_cutoff < _ALL_ROWS * sample.total:
        return
    ends = np.array([sample.origin, windows.upper.max()])
    at_start, at_cutoff = law._log_function(ends, SURVIVAL)
    hidden = math.exp(at_cutoff - at_start)
    if hidden > _MAX_HIDDEN_MASS:
        message = (
            f"The fit puts {hidden:.1%} of its mass beyond the greatest cutoff, where nothing "
            "could be seen, so its probabilities, quantiles and mean are guesswork. Use only "
            "ratios within the data, such as law.cdf(x) / law.cdf(cutoff)."
        )
        warn(FitWarning(message))


def _warn_if_mostly_before_entries(law: Distribution, sample: Sample) -> None:
    """Warn if most of the mass lies where only the first few rows had entered."""
    windows, weights = sample.window.ends()
    late = np.flatnonzero(windows.lower > sample.origin)
    in_order = late[np.argsort(windows.lower[late])]
    n_first = sample.total - weights[late].sum()
    entered = n_first + np.cumsum(weights[in_order])
    if n_first >= _FEW_ENTERED or sample.total < _MANY_ENTERED:
        return
    entry = windows.lower[in_order[entered.searchsorted(_FEW_ENTERED)]]
    at_start, at_entry = law._log_function(np.array([sample.origin, entry]), SURVIVAL)
    early = -math.expm1(at_entry - at_start)
    if early > _MAX_HIDDEN_MASS:
        x = law._left_end + entry
        message = (
            f"The fit puts {early:.0%} of the events before {x:g}, when under {_FEW_ENTERED} "
            "rows had entered, so its probabilities, quantiles and mean rest on those few. "
            f"Use the law given survival to there, which is law.excess({x:g})."
        )
        warn(FitWarning(message))


def warn_if_extrapolated(
    law: Distribution, sample: Sample, has_cure: bool = True
) -> None:
    """Warn if the law levels off by the last censoring time, or lies where few rows look.

    `has_cure` says whether the estimator has the parameter ``cure``.
    """
    _warn_if_mostly_hidden(law, sample)
    _warn_if_mostly_before_entries(law, sample)
    level = plateau_level(law, sample)
    if level is None:
        return
    if law._continuous_part is not law:
        remedy = (
            "A slow phase stands in for part of the cured share: use fewer phases or a "
            "lighter tail"
        )
    elif has_cure:
        remedy = "If some never have the event, fit with cure=True"
    else:
        remedy = "If some never have the event, use PHEstimator with cure=True"
    message = (
        f"The fitted survival function levels off at {level:.2g} by the end of the data, so "
        f"its mean and its high quantiles are guesswork. {remedy}."
    )
    warn(FitWarning(message))


def warn_if_entry_too_late(shortfall: float, entry: float) -> None:
    """Warn if a law from 0 falls short of a simple law of the excess over `entry`.

    `shortfall` is the difference of their log-likelihoods, or 0 where it does not matter.
    """
    if shortfall == 0:
        return
    message = (
        f"Every row has an entry of {entry:g} or more, and the excesses have a feature "
        "too fine for this law from 0 to hold in floats: its log-likelihood is "
        f"{shortfall:.3g} short. Fit the excess itself, with loc={entry:g}."
    )
    warn(FitWarning(message))
