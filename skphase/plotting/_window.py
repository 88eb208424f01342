"""A law given that its value lies in the window that the data cover.

Rows with entries and cutoffs say nothing about the law below the least entry or above the
greatest cutoff. Their empirical curve is conditional on that window, so the law that is drawn
over it must be too.
"""

import numpy as np

from skphase._data.terms import Ends
from skphase._utils.typing import Array
from skphase.distributions import Distribution


class WindowedLaw:
    """`law`, given a value above `start` and at most `end`. Its methods take 1-d arrays."""

    def __init__(self, law: Distribution, start: float, end: float) -> None:
        self.law = law
        self.start = start
        self.end = end
        self._log_window_mass = float(self._log_mass_up_to_end(np.array([start]))[0])

    def _log_mass_up_to_end(self, x: Array) -> Array:
        """``log P(x < X <= end)``, under the law without the condition."""
        left_end = self.law.support()[0]
        inside = x < self.end
        # The law's terms take ends that are measured from its left end.
        lower = np.maximum(x[inside] - left_end, 0.0)
        upper = np.full(len(lower), self.end - left_end)
        log_mass = np.full(len(x), -np.inf)
        log_mass[inside] = self.law._log_terms(Ends(lower, upper))
        return log_mass

    def pdf(self, x: Array) -> Array:
        """The density, for `x` inside the window."""
        return np.exp(self.law.logpdf(x) - self._log_window_mass)

    def logsf(self, x: Array) -> Array:
        """The log of the survival function."""
        return (
            self._log_mass_up_to_end(np.maximum(x, self.start)) - self._log_window_mass
        )

    def sf(self, x: Array) -> Array:
        """The survival function."""
        return np.exp(self.logsf(x))

    def hazard(self, x: Array) -> Array:
        """The hazard rate, for `x` inside the window; inf where no mass is left."""
        log_mass = self._log_mass_up_to_end(x)
        log_hazard = np.full(len(x), np.inf)
        np.subtract(
            self.law.logpdf(x), log_mass, out=log_hazard, where=log_mass > -np.inf
        )
        with np.errstate(over="ignore"):
            return np.exp(log_hazard)

    def isf(self, q: Array) -> Array:
        """The inverse of the survival function."""
        mass_up_to_end = q * np.exp(self._log_window_mass)
        if self.end == np.inf:
            return self.law.isf(mass_up_to_end)
        # Work from the side of the law on which `end` has the smaller, more precise mass.
        below_end = self.law.cdf(self.end)
        if below_end < 0.5:
            return self.law.ppf(np.maximum(below_end - mass_up_to_end, 0.0))
        return self.law.isf(np.minimum(self.law.sf(self.end) + mass_up_to_end, 1.0))
