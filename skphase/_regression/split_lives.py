"""Warn where rows look like the parts of lives that were split as their features changed.

Users of Cox models give time-varying features so: a life is censored when a feature changes,
and a new row enters at that time. Most phase-type regressions remember the past, so such rows
bias them.

A time is a *match* if as many rows enter as are censored there, and their features differ.
Rounded times match by chance too, but then they match their neighbours on the grid as often.
So the matches are tested against those of *decoys*: the entries, moved by a few steps.
"""

import numpy as np
from scipy import stats

from skphase._data.levels import Levels
from skphase._regression.cases import Cases
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

# Sums of the features' fingerprints that differ by less than this differ by their rounding.
_SAME_FEATURES = 1e-6
# Times that differ by less than this share differ by the rounding of floats.
_SAME_TIME = 1e-12
# Entries are moved by these numbers of steps, to see how often they match by chance.
_DECOY_STEPS = (-3, -2, -1, 1, 2, 3)
# This quantile of the gaps between times is their step, if they were rounded to one.
_STEP_QUANTILE = 0.1
# A grid's points may be off by this share of a step, as days are in years to four decimals.
_UNEVEN = 0.5
# The chance of a match is multiplied by this. It is estimated roughly, and a large sample
# would expose the error.
_CHANCE_MARGIN = 2
# Matches are beyond chance at this p-value, which leaves room for heaps at round ages.
_BEYOND_CHANCE = 1e-6


def _sums_at(times: Array, values: Array, at: Array, reach: float = 0.0) -> Array:
    """The sum of the `values` whose ascending `times` are within `reach` of each of `at`."""
    totals = np.append(0.0, np.cumsum(values))
    first = times.searchsorted(at * (1 - _SAME_TIME) - reach)
    last = times.searchsorted(at * (1 + _SAME_TIME) + reach, "right")
    return totals[last] - totals[first]


def _ascending(times: Array, chosen: Array) -> Array:
    """The numbers of the `chosen` rows, in the order of their `times`."""
    rows = np.flatnonzero(chosen)
    return rows[np.argsort(times[rows])]


def _distinct(times: Array) -> Array:
    """The ascending positive `times`, each once."""
    return times[np.diff(times, prepend=0.0) > _SAME_TIME * times]


def _step(times: Array) -> float:
    """A small gap between the distinct `times`: their grid's step, if they have one."""
    return float(np.quantile(np.diff(times), _STEP_QUANTILE, method="lower"))


def warn_of_split_lives(cases: Cases, levels: Levels) -> None:
    """Warn if entries match censored exits more often than chance explains.

    The rows' pooled `levels` count as features too.
    """
    entering = _ascending(cases.window.lower, cases.window.lower > 0)
    if not len(entering):
        return
    leaving = _ascending(cases.seen.lower, cases.seen.upper == np.inf)
    entries = cases.window.lower[entering]
    exits = cases.seen.lower[leaving]
    entry_times = _distinct(entries)
    exit_times = _distinct(exits)
    if len(entry_times) < 2 or len(exit_times) < 2:
        return

    weights = cases.weights / cases.weights.mean()
    n_entering = _sums_at(entries, weights[entering], entry_times)

    def balanced(at: Array, reach: float = 0.0) -> Array:
        """Whether as many rows leave near each of `at` as enter at each entry time."""
        n_leaving = _sums_at(exits, weights[leaving], at, reach)
        return np.isclose(n_leaving, n_entering, atol=0.0)

    def chance_on_grid(step: float, reach: float) -> float:
        """The share of decoys that balance, by Laplace's rule of succession."""
        decoys = [balanced(entry_times + k * step, reach) for k in _DECOY_STEPS]
        return float((np.sum(decoys) + 1) / (np.size(decoys) + 2))

    of_levels = np.cos(1.0 + np.arange(levels.total)) @ levels.indicators()
    features = weights * (cases.design.fingerprints() + of_levels)
    features_before = _sums_at(exits, features[leaving], entry_times)
    features_after = _sums_at(entries, features[entering], entry_times)
    changed = ~np.isclose(features_before, features_after, atol=_SAME_FEATURES)
    n_matches = int((balanced(entry_times) & changed).sum())

    # The grid may be that of the entries, or an uneven one that the exits fill better.
    exit_step = _step(exit_times)
    chance = max(
        chance_on_grid(_step(entry_times), 0.0),
        chance_on_grid(exit_step, _UNEVEN * exit_step),
    )
    chance = min(_CHANCE_MARGIN * chance, 1.0)
    p_value = stats.binom.sf(n_matches - 1, len(entry_times), chance)
    if p_value < _BEYOND_CHANCE:
        message = (
            f"At {n_matches} times, rows enter just as others are censored, so these look "
            "like lives that were split where their features changed. A later row forgets "
            "the earlier features, which this model's clock, phase, scale or cured share "
            'would remember, so the coefficients are biased. Use effect="intensity" with '
            "an IPHEstimator or PHEstimator of one phase, and no cure."
        )
        warn(FitWarning(message))
