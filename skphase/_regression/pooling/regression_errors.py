"""The errors and the replicates of a phase-type regression with pooled levels.

Both add two parts. The ordinary regression on the rows' scores gives the uncertainty that would
remain if the levels were known, with its robust forms. `LevelErrors` gives that of the levels.

The first part takes the gains as free, so the two overlap. Only the *excess* variance of the
gains is kept: what they have beyond the levels' own noise, as from an uncertain clock.

In shapes, K counts the linear predictors, d the numeric features, L the levels and c the
categories.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skphase._regression.errors import Errors
from skphase._regression.pooling.errors import LevelErrors
from skphase._regression.pooling.fit import PooledFit
from skphase._regression.pooling.regression import (
    FittedLevels,
    PooledResult,
    mean_allowance,
)
from skphase._regression.replicates.draws import Replicate
from skphase._utils.typing import Array


def _excess_variances(variances: Array, fit: PooledFit, direction: Array) -> Array:
    """What the gains' `variances` (K,) have beyond the noise of the levels of `fit`."""
    means = fit.estimate.parameters[fit.layout.n_fixed :]
    squares = means**2 + fit.estimate.squared_spreads
    of_noise = direction**2 / (fit.model.information.of_levels @ squares)
    return np.nan_to_num(variances - of_noise, posinf=0.0).clip(min=0.0)


class PooledErrorAnalysis:
    """As `skphase._regression.errors.ErrorAnalysis`, with arrays (K, d + L)."""

    def __init__(self, pooled: PooledResult) -> None:
        self._pooled = pooled
        self._given_levels = pooled.regression.error_analysis(pooled.of_scores)
        self._active = pooled.regression.effect.active_predictors(
            pooled.of_scores.batch
        )

    def assuming_model(self) -> Errors:
        """The errors that hold if the baseline is right and the rows are independent."""
        return self._with_levels(self._given_levels.assuming_model())

    def robust(self, clusters: Array | None, without_events: Array) -> Errors:
        """Those that hold for any baseline. Only the features' `without_events` count."""
        doubled = None if clusters is None else np.tile(clusters, 2)
        n_features = len(self._pooled.of_levels.coefficients)
        undetermined = np.append(without_events[:n_features], False)
        return self._with_levels(self._given_levels.robust(doubled, undetermined))

    def _with_levels(self, given: Errors) -> Errors:
        """From the errors (K, d + 1) of the features and the score."""
        fit = self._pooled.of_levels
        levels = self._pooled.levels
        errors = LevelErrors(fit)
        variances = given.standard_errors**2
        of_numbers = variances[:, :-1]
        of_numbers += np.outer(levels.direction**2, errors.of_coefficients())
        excess = _excess_variances(variances[:, -1], fit, levels.direction)
        of_levels = np.outer(levels.direction**2, errors.of_effects())
        of_levels += np.outer(excess, levels.effects**2)
        of_levels[~self._active] = np.inf

        degrees = [given.degrees_of_freedom[:, :-1], np.full(of_levels.shape, np.inf)]
        rests_on_few = [
            given.rests_on_few[:, :-1],
            np.zeros(of_levels.shape, dtype=bool),
        ]
        standard_errors = np.sqrt(np.hstack([of_numbers, of_levels]))
        return Errors(standard_errors, np.hstack(degrees), np.hstack(rests_on_few))


class PooledReplicate(NamedTuple):
    """One with coefficients (K, d + L), and those (K, c) of a new level of each category."""

    replicate: Replicate
    of_new_levels: Array


def with_levels(
    replicates: list[Replicate],
    levels: FittedLevels,
    fit: PooledFit,
    shares: Array,
    rng: Generator,
) -> list[PooledReplicate]:
    """Add draws of the levels to the `replicates` of the regression on the scores.

    `fit` is step 1 at the fitted baseline, and the levels have these `shares` (L,) of the rows.
    """
    direction = levels.direction
    moves = np.array([one.coefficients[:, -1] for one in replicates]) - levels.gains
    variances = (moves**2).mean(axis=0)
    kept_shares = np.nan_to_num(
        _excess_variances(variances, fit, direction) / variances
    )
    all_gains = levels.gains + moves * np.sqrt(kept_shares)
    draws = LevelErrors(fit).draw(len(replicates), rng)

    results = []
    for i, (baseline, offsets, coefficients) in enumerate(replicates):
        of_numbers = coefficients[:, :-1] + np.outer(direction, draws.coefficients[i])
        of_levels = np.outer(all_gains[i], levels.effects)
        of_levels += np.outer(direction, draws.effects[i])
        offsets = offsets + mean_allowance(levels, shares)
        offsets += direction * (draws.intercept[i] + draws.effects[i] @ shares)
        replicate = Replicate(baseline, offsets, np.hstack([of_numbers, of_levels]))
        results.append(
            PooledReplicate(replicate, np.outer(direction, draws.new_levels[i]))
        )
    return results
