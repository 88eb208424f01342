"""The log-likelihood of a sample of any kind of row, under many spline laws at once.

There are B laws. Each is given by its `Segments`, and by the share of it that is cured.
"""

import numpy as np

from skphase._data.sample import Sample
from skphase._data.terms import Terms
from skphase._numerics.quantile_curves import (
    Segments,
    log_cdf,
    log_density,
    segments_at,
)
from skphase._utils.typing import Array

# Where the s of the two ends of an interval differ by less than this, its probability has too
# few digits. Such a law is given up, since in a window the error would raise its likelihood.
_LEAST_RISE = 1e-11
# An interval is scored as a density if its width is below this share of its lower end.
_NARROW = 1e-7


class _TermTotals:
    """Adds up the logs of the sets, or of the windows, of a sample."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        lower, width, _ = terms.interval
        ends = [points.x for points in terms.points] + [lower, lower + width]
        # All ends are evaluated in one pass, for which they must ascend.
        self._v, places = np.unique(np.log(np.concatenate(ends)), return_inverse=True)
        self._places = np.split(places, np.cumsum([len(x) for x in ends[:-1]]))

    def __call__(self, segments: Segments, cured: Array) -> Array:
        """The weighted total (B,); NaN for a law whose intervals cannot be computed."""
        total = np.zeros(len(cured))
        if len(self._v) == 0:
            return total
        density, survival, cdf, interval = self._terms
        of_density, of_survival, of_cdf, of_lower, of_upper = self._places
        s, log_slope = segments_at(segments, self._v).invert(self._v)

        logs = log_density(
            self._v[of_density], s[:, of_density], log_slope[:, of_density]
        )
        total += logs @ density.weights
        if len(of_cdf):
            total += log_cdf(s[:, of_cdf]) @ cdf.weights
        if len(of_lower):
            total += _log_between(s[:, of_lower], s[:, of_upper]) @ interval.weights

        log_susceptible = np.log1p(-cured)
        total += log_susceptible * (self._terms.weight - survival.weights.sum())
        logs = -np.exp(s[:, of_survival])
        some = np.flatnonzero(cured)
        logs[some] = np.logaddexp(
            logs[some] + log_susceptible[some, None], np.log(cured[some, None])
        )
        return total + logs @ survival.weights


def _log_between(lower: Array, upper: Array) -> Array:
    """The log probability between two values of s; NaN where it has too few digits."""
    rise = np.where(upper - lower > _LEAST_RISE, upper - lower, np.nan)
    log_hazard_between = upper + np.log(-np.expm1(-rise))
    return np.asarray(log_cdf(log_hazard_between) - np.exp(lower))


class SplineLikelihood:
    """The total log-likelihood of a `sample`, whose nodes should be few."""

    def __init__(self, sample: Sample) -> None:
        sample = sample.narrow_as_densities(_NARROW)
        self._seen = _TermTotals(sample.seen)
        self._windows = _TermTotals(sample.window)
        self._constant = sample.constant

    def __call__(self, segments: Segments, cured: Array) -> Array:
        """That of each law (B,). The caller silences floating-point warnings."""
        seen = self._seen(segments, cured)
        return seen - self._windows(segments, cured) + self._constant
