"""Fit the predictor of each point on its own, given the law of the rest.

Each is a generalised linear model, whose levels may be pooled. Its *parameters* (1 + d + L,)
are the intercept at the book's centre, and the coefficients of the d numeric features and the L
pooled levels. Callers silence NumPy's warnings.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq

from skphase._data.features import Features
from skphase._data.levels import Levels
from skphase._regression.design import Design
from skphase._regression.pooling.errors import PooledErrors
from skphase._regression.pooling.fit import fit_pooled
from skphase._regression.shares.book import Book
from skphase._regression.shares.likelihood import PointLikelihood, ShareLikelihood
from skphase._utils.typing import Array

# The first guess at a chance is kept this far from 0 and 1.
_LEAST_FIRST_CHANCE = 1e-6
# A correction of a pooled predictor is looked for within this distance.
_MAX_CORRECTION = 5.0


def _correction(imbalance: Callable[[float], float]) -> float:
    """The shift at which the monotone `imbalance` is 0; or 0 if there is none nearby."""
    if not imbalance(-_MAX_CORRECTION) * imbalance(_MAX_CORRECTION) < 0:
        return 0.0
    return float(brentq(imbalance, -_MAX_CORRECTION, _MAX_CORRECTION, xtol=1e-8))


class PointFit:
    """The maximum of the `likelihood` of the point at `turn`, for the rows of `book`."""

    def __init__(self, book: Book, turn: int, likelihood: PointLikelihood) -> None:
        self._book = book
        #: The positions of the rows that bear on this point, and their weights.
        self.rows = likelihood.rows
        self.counts = book.counts[self.rows]
        #: Which of those rows speak for the point.
        self.favours = likelihood.favours
        features = self._features()
        weights = self.counts / self.counts.sum()
        self.design = Design.of(features.numbers, weights, book.penalty)
        offset = book.offsets[turn, self.rows]

        def loss(predictor: Array) -> tuple[float, Array]:
            values, slopes = likelihood(predictor + offset)
            return float(self.counts @ values), self.counts * slopes

        chance = weights @ self.favours
        chance = np.clip(chance, _LEAST_FIRST_CHANCE, 1 - _LEAST_FIRST_CHANCE)
        start = likelihood.link.predictor(chance) - np.log(weights @ np.exp(offset))
        pooled = fit_pooled(self.design, features.levels, loss, self.counts, start)
        # With this the levels' chances are right on average, and not their rates or odds.
        convexity = likelihood.link.convexity(pooled.predictor + offset, weights)
        self.pooled = replace(pooled, convexity=convexity)

        self._link = likelihood.link
        self._intercept = self.pooled.intercept
        self._predictor = self.pooled.predictor + offset
        if features.levels.sizes and book.rows.separates:
            # One convexity does not suit all rows. The intercept takes up what is left, so that
            # as many rows are expected as there are.
            observed = self.counts @ self.favours
            shift = _correction(
                lambda by: self._expected(self._predictor + by) - observed
            )
            self._intercept += shift
            self._predictor += shift

    def _expected(self, predictor: Array) -> float:
        """The rows that are expected on the point, at this `predictor` of each."""
        log_chances, _ = self._link.logs(predictor)
        return float(self.counts @ np.exp(log_chances))

    @property
    def new_levels(self) -> Array:
        """For each pooled category (c,), the coefficient that gives its levels' mean chance."""
        levels = self.pooled.layout.levels
        effects = self.pooled.effects
        expected = self._expected(self._predictor)

        def common_value(others: Array) -> float:
            return _correction(lambda value: self._expected(others + value) - expected)

        pairs = zip(levels.parts, levels.codes, strict=True)
        return np.array(
            [
                common_value(self._predictor - effects[part][codes])
                for part, codes in pairs
            ]
        )

    def _features(self) -> Features:
        if self._book.share_effect:
            return self._book.features.take(self.rows)
        return Features(np.empty((0, len(self.rows))), Levels.none(len(self.rows)))

    def _padded(self, *parts: Array) -> Array:
        """The values (..., d + L) for the coefficients; 0 if the features have no effect."""
        if self._book.share_effect:
            return np.concatenate(parts, axis=-1)
        return np.zeros((*parts[0].shape[:-1], len(self._book.center)))

    def _at_center(
        self, intercepts: Array, of_numbers: Array, of_levels: Array
    ) -> Array:
        """Parameters (m, 1 + d + L), from `intercepts` (m,) at the design's own centre."""
        coefficients = self._padded(of_numbers, of_levels)
        own_center = self._padded(self.design.center, np.zeros(of_levels.shape[1]))
        intercepts = intercepts + coefficients @ (self._book.center - own_center)
        return np.column_stack([intercepts, coefficients])

    @property
    def parameters(self) -> Array:
        """The fitted ones."""
        fit = self.pooled
        intercept = np.array([self._intercept])
        return self._at_center(intercept, fit.coefficients[None], fit.effects[None])[0]

    @property
    def precisions(self) -> Array:
        """Those (d + L,) of the normal priors that the penalty and the pooling amount to."""
        variances = self.pooled.estimate.variances
        of_levels = np.repeat(1 / variances, self.pooled.layout.levels.sizes)
        return self._padded(ridge_of(self.design, self.counts.sum()), of_levels)

    def _errors(self, robust: bool) -> PooledErrors:
        clusters = self._book.clusters
        own = None if clusters is None else clusters[self.rows]
        return PooledErrors(self.pooled, own, robust)

    def standard_errors(self, robust: bool) -> Array:
        """Those (d + L,) of the coefficients."""
        errors = self._errors(robust)
        return self._padded(errors.of_coefficients, errors.of_effects)

    def draw(self, n_draws: int, rng: Generator) -> tuple[Array, Array]:
        """Changes (`n_draws`, 1 + d + L) in the parameters; and new levels' coefficients."""
        draws = self._errors(robust=True).draw(n_draws, rng)
        changes = self._at_center(draws.intercept, draws.coefficients, draws.effects)
        return changes, draws.new_levels


def ridge_of(design: Design, total_weight: float) -> Array:
    """The precision (d,) of each coefficient's prior, for the penalty of a `design`."""
    spread = np.where(design.spread < np.inf, design.spread, 0.0)
    return design.penalty * total_weight * spread**2


def fit_apart(book: Book, likelihood: ShareLikelihood) -> list[PointFit]:
    """The fit of each point in turn. That is the maximum if the rows separate."""
    predictors = book.offsets.copy()
    fits = []
    for turn in range(len(predictors)):
        fit = PointFit(book, turn, likelihood.of_point(turn, predictors))
        predictors[turn, fit.rows] += fit.pooled.predictor
        fits.append(fit)
    return fits
