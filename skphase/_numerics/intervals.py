"""The probability of an interval, from a law's log functions at its two ends.

It is ``S(lower) - S(upper)`` or ``F(upper) - F(lower)``. Whichever has the smaller terms loses
fewer digits, so it is taken as ``larger * share``, with ``share = 1 - smaller / larger``.

On a plateau of the cdf, between two humps of the density, both differences cancel. A likelihood
divides by the probability of a truncation window, and would there come out far too high. So a
window's share has a floor above the rounding, which makes the likelihood too low instead.
"""

from typing import NamedTuple

import numpy as np

from skphase._utils.typing import Array

#: The least share. It keeps a logarithm and a gradient finite where the two terms are equal.
LEAST_SHARE = 1e-100
#: The least share of a window. A smaller one has too few digits to divide by.
LEAST_WINDOW_SHARE = 1e-11


class Difference(NamedTuple):
    """The logs of the two terms, and whether they are values of the survival function."""

    log_larger: Array
    log_smaller: Array
    by_survival: Array

    @classmethod
    def of(
        cls,
        log_sf_lower: Array,
        log_sf_upper: Array,
        log_cdf_lower: Array,
        log_cdf_upper: Array,
    ) -> "Difference":
        """Choose the more accurate of the two differences, element by element."""
        by_survival = log_sf_lower < log_cdf_upper
        log_larger = np.where(by_survival, log_sf_lower, log_cdf_upper)
        log_smaller = np.where(by_survival, log_sf_upper, log_cdf_lower)
        return cls(log_larger, log_smaller, by_survival)

    def log_probability(self, is_window: bool) -> tuple[Array, Array]:
        """The log of the difference, and its derivative in `log_larger`.

        The derivative in `log_smaller` is one less that.
        """
        least = LEAST_WINDOW_SHARE if is_window else LEAST_SHARE
        share = np.maximum(-np.expm1(self.log_smaller - self.log_larger), least)
        derivative = np.where(share > least, 1 / share, 1.0)
        return self.log_larger + np.log(share), derivative
