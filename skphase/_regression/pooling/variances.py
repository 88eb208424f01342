"""What a linear model says about the variance of one category's levels.

With all other parameters integrated out, the levels have a normal likelihood. Along its axes it
has the *informations* ``lambda`` and, at 0, the gradients ``b``. The restricted log-likelihood
(Patterson and Thompson, 1971) of the variance ``v`` is then the sum of

    (b**2 v / (1 + lambda v) - log(1 + lambda v)) / 2.

The standard deviation has a half-Cauchy prior (Gelman, 2006). Its usual scale of 1 is all but
flat for a predictor in logs, and keeps the variance finite where a level has no events.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from skphase._regression.pooling.linear import LinearModel
from skphase._utils.typing import Array

# Up to so many levels the axes are found exactly. More are nearly independent, and are taken as
# the axes themselves. That keeps the maximum where it is, and only blurs the rest of the curve.
_MAX_EXACT_LEVELS = 100
# The least variance leaves the best known level this share of its own estimate, and stands for
# 0.
_LEAST_CREDIBILITY = 1e-6
# The greatest leaves it all but this share. Beyond that, the intercept is lost to rounding.
_LEAST_SHRINKAGE = 1e-10
# The log of the variance is found to this accuracy.
_TOLERANCE = 1e-3
# Its posterior is summed on so many points of its whole range,
_N_POINTS = 200
# and on these distances from its maximum, since thousands of levels make it narrow.
_NEAR_MAXIMUM = np.linspace(-0.5, 0.5, 51)


def variance_range(model: LinearModel, category: int) -> tuple[float, float]:
    """The least and the greatest variance that `category` may have."""
    information = model.information
    of_levels = information.of_levels[model.layout.levels.parts[category]]
    best_known = float(of_levels.max())
    return _LEAST_CREDIBILITY / best_known, 1 / (_LEAST_SHRINKAGE * best_known)


class Evidence(NamedTuple):
    """The likelihood of one category's variance, in the terms of this module's docstring."""

    informations: Array
    gradients: Array
    #: The square of the prior's scale.
    prior_variance: float

    @classmethod
    def of(cls, model: LinearModel, variances: Array, category: int) -> "Evidence":
        """Read it off the posterior, with the other categories at their `variances`."""
        mean, covariance = model.posterior(variances)
        positions = model.layout.categories[category]
        means = mean[positions]
        if len(positions) <= _MAX_EXACT_LEVELS:
            units = np.equal.outer(positions, np.arange(len(mean))).astype(float)
            uncertainties, axes = np.linalg.eigh(covariance.times(units)[:, positions])
            means = means @ axes
        else:
            uncertainties = covariance.diagonal()[positions]
        informations = np.maximum(1 / uncertainties - 1 / variances[category], 0.0)
        return cls(informations, means / uncertainties, model.prior_variance)

    def degrees_of_freedom(self, variance: float) -> float:
        """The number of free levels that the pooled ones are worth, at this `variance`."""
        ratios = self.informations * variance
        return float((ratios / (1 + ratios)).sum())

    def _slope(self, log_variance: float) -> float:
        """Twice the derivative of the log posterior in the variance."""
        variance = np.exp(log_variance)
        shrinkages = 1 / (1 + self.informations * variance)
        of_fit = ((self.gradients * shrinkages) ** 2).sum()
        of_freedom = self.informations @ shrinkages
        return float(of_fit - of_freedom - 2 / (self.prior_variance + variance))

    def best(self, start: float, low: float, high: float) -> float:
        """The variance between `low` and `high` to which an ascent from `start` leads."""
        here = np.log(start)
        rises = self._slope(here) > 0
        end = high if rises else low
        if (self._slope(np.log(end)) > 0) == rises:
            return end
        return float(np.exp(brentq(self._slope, here, np.log(end), xtol=_TOLERANCE)))

    def quantiles(self, q: Array, best: float, low: float, high: float) -> Array:
        """The posterior's quantiles of the variance, whose maximum is at `best`."""
        whole_range = np.linspace(np.log(low), np.log(high), _N_POINTS)
        logs = np.union1d(whole_range, np.log(best) + _NEAR_MAXIMUM)
        # The prior, as a density of the log variance.
        log_density = logs / 2 - np.log(self.prior_variance + np.exp(logs))
        for point, variance in enumerate(np.exp(logs)):
            ratios = self.informations * variance
            of_fit = (self.gradients * variance / (1 + ratios)) @ self.gradients
            log_density[point] += (of_fit - np.log1p(ratios).sum()) / 2
        density = np.exp(log_density - log_density.max())
        cdf = cumulative_trapezoid(density, logs, initial=0.0)
        return np.exp(np.interp(q * cdf[-1], cdf, logs))
