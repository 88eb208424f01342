"""The uncertainty of a pooled fit.

It has two parts. The levels are uncertain, and move the fixed parameters with them. And given
the levels, the fixed parameters have the errors of an ordinary regression.

The first part is averaged over the posterior of the categories' variances. Otherwise a variance
that was estimated as 0 would give its levels intervals of no width.

In shapes, n counts the rows, c the categories, L their levels, d the numeric features, r the
design's coordinates of those, and P all parameters.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg, sparse

from skphase._regression.pooling.fit import PooledFit
from skphase._regression.pooling.linear import Covariance
from skphase._regression.pooling.variances import Evidence, variance_range
from skphase._utils.typing import Array

# The posterior of a variance is stood for by so many of its quantiles.
_N_QUANTILES = 8


class Draws(NamedTuple):
    """Random changes in a fit, one for each of B draws."""

    intercept: Array
    #: Of shape (B, d).
    coefficients: Array
    #: Of shape (B, L).
    effects: Array
    #: The effect (B, c) of a level of each category that the fit has not seen.
    new_levels: Array


class LevelErrors:
    """The part of the errors of `fit` that comes from its levels."""

    def __init__(self, fit: PooledFit) -> None:
        self._fit = fit
        self._layout = fit.layout
        fixed = self._layout.n_fixed
        precisions = fit.model.precisions(fit.estimate.variances)[:fixed]
        information = fit.model.information.of_fixed + np.diag(precisions)
        #: The covariance of the fixed parameters, if the levels were known.
        self.given_levels = linalg.inv(information)
        self._variances = self._plausible_variances()

    def _plausible_variances(self) -> Array:
        """The quantiles (`_N_QUANTILES`, c) of each category's variance."""
        fit = self._fit
        best = fit.estimate.variances
        q = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES
        quantiles = np.tile(best, (_N_QUANTILES, 1))
        for category in np.flatnonzero(np.logical_not(fit.held)).tolist():
            evidence = Evidence.of(fit.model, best, category)
            low, high = variance_range(fit.model, category)
            quantiles[:, category] = evidence.quantiles(q, best[category], low, high)
        return quantiles

    def _posteriors(self) -> Iterator[tuple[Array, Covariance]]:
        """For each plausible variance, the mean less the fit's (P,), and the covariance."""
        best, _ = self._fit.model.posterior(self._fit.estimate.variances)
        for variances in self._variances:
            mean, covariance = self._fit.model.posterior(variances)
            yield mean - best, covariance

    @cached_property
    def _averages(self) -> Array:
        """The weights (c, P) that give the mean of each category's levels that have rows."""
        averages = np.zeros((len(self._layout.categories), self._layout.size))
        has_rows = self._fit.has_rows
        for average, positions in zip(averages, self._layout.categories, strict=True):
            present = positions[has_rows[positions - self._layout.n_fixed]]
            average[present] = 1 / len(present)
        return averages

    @cached_property
    def _mean_squares(self) -> tuple[Array, Array]:
        """Those of the slopes' errors (r, r), and of each effect's (L,)."""
        layout = self._layout
        slopes = slice(1, layout.n_fixed)
        units = np.eye(layout.n_fixed, layout.size)[slopes]
        of_slopes = -self.given_levels[slopes, slopes]
        of_levels = np.zeros(layout.size)
        for move, covariance in self._posteriors():
            second_moments = covariance.times(units)[:, slopes]
            second_moments += np.outer(move[slopes], move[slopes])
            of_slopes = of_slopes + second_moments / _N_QUANTILES

            # An effect is the distance of a level from its category's mean.
            variances = covariance.diagonal()
            with_means = covariance.times(self._averages)
            for category, positions in enumerate(layout.categories):
                average = self._averages[category]
                squares = variances[positions] - 2 * with_means[category, positions]
                squares += with_means[category] @ average
                squares += (move[positions] - move @ average) ** 2
                of_levels[positions] += squares / _N_QUANTILES
        return of_slopes, np.maximum(of_levels[layout.n_fixed :], 0.0)

    def of_coefficients(self) -> Array:
        """What the levels add to the variance (d,) of each numeric feature's coefficient."""
        variances = self._layout.design.variances(self._mean_squares[0])
        return np.maximum(variances, 0.0)

    def of_effects(self) -> Array:
        """The variance (L,) of each level's effect."""
        return self._mean_squares[1]

    def draw(self, n_draws: int, rng: Generator) -> Draws:
        """Changes in the levels, with those in the fixed parameters that follow from them."""
        layout = self._layout
        quantile_of_draw = rng.permutation(n_draws) % _N_QUANTILES
        changes = np.empty((n_draws, layout.size))
        for number, (move, covariance) in enumerate(self._posteriors()):
            chosen = quantile_of_draw == number
            changes[chosen] = move + covariance.draw(int(chosen.sum()), rng)
        of_levels = changes[:, layout.n_fixed :]
        of_fixed = -of_levels @ self._fit.model.information.mixed @ self.given_levels

        means = changes @ self._averages.T
        new_levels = rng.normal(scale=np.sqrt(self._variances[quantile_of_draw]))
        # The truth scatters around the medians, and not around the mean factors.
        to_medians = self._fit.typical_effects - self._fit.effects
        of_levels = of_levels + to_medians
        new_levels -= self._fit.common_values
        return Draws(
            intercept=of_fixed[:, 0] + means.sum(axis=1),
            coefficients=layout.design.coefficients(of_fixed[:, 1:]),
            effects=of_levels - np.repeat(means, layout.levels.sizes, axis=1),
            new_levels=new_levels - means,
        )


def _sandwich(fit: PooledFit, bread: Array, clusters: Array | None) -> Array:
    """The robust covariance of the fixed parameters, if the levels were known."""
    design = fit.layout.design
    if clusters is None:
        squares = fit.gradients**2 / np.maximum(fit.counts, 1.0)
        meat = design.gram_with_intercept(squares)
        return bread @ meat @ bread
    n_rows = len(clusters)
    by_cluster = sparse.csr_array((fit.gradients, (clusters, np.arange(n_rows))))
    scores = design.sums_with_intercept(by_cluster)
    n_clusters = len(np.unique(clusters))
    influences = scores @ bread
    return influences.T @ influences * n_clusters / max(n_clusters - 1, 1)


class PooledErrors:
    """All errors of `fit`: `robust` ones, for rows in `clusters` (n,), or the model's."""

    def __init__(
        self, fit: PooledFit, clusters: Array | None = None, robust: bool = True
    ) -> None:
        self._design = fit.layout.design
        self._levels = LevelErrors(fit)
        self._given_levels = self._levels.given_levels
        if robust:
            self._given_levels = _sandwich(fit, self._given_levels, clusters)

    @property
    def of_coefficients(self) -> Array:
        """The standard errors (d,) of the numeric features; inf if not identified."""
        variances = self._design.variances(self._given_levels[1:, 1:])
        variances += self._levels.of_coefficients()
        return np.where(self._design.identified, np.sqrt(variances), np.inf)

    @property
    def of_effects(self) -> Array:
        """The standard errors (L,) of the levels."""
        return np.sqrt(self._levels.of_effects())

    def draw(self, n_draws: int, rng: Generator) -> Draws:
        """Changes in all parameters, from their approximate posterior."""
        draws = self._levels.draw(n_draws, rng)
        zeros = np.zeros(len(self._given_levels))
        of_fixed = rng.multivariate_normal(
            zeros, self._given_levels, n_draws, check_valid="ignore", method="eigh"
        )
        return draws._replace(
            intercept=draws.intercept + of_fixed[:, 0],
            coefficients=draws.coefficients
            + self._design.coefficients(of_fixed[:, 1:]),
        )
