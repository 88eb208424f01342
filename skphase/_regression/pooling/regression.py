"""A phase-type regression with pooled levels, by expectation and maximisation.

The sum of a row's levels is its *score*, which enters the K predictors as a numeric feature
does. Two steps alternate.

1. Given the baseline, `fit_pooled` finds the posterior of the levels.
2. Given that posterior, an ordinary regression fits the baseline and the slopes. Each row is
   in it twice, about one spread below its score and above it. With the scores alone the
   baseline would be too narrow, since a level of few rows follows their noise.

The score has free coefficients in step 2, its *gains*. That speeds the alternation where the
levels and the baseline's shape depend on each other (Liu, Rubin and Wu, 1998). In the end they
make a unit of the score one of the log value, unless a penalty shrinks them.

The first scores come from least squares in the log values. Some fits keep those.

In shapes, n counts the rows, d the numeric features and L the levels. Callers silence NumPy's
warnings.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skphase._data.levels import Levels
from skphase._data.sample import Sample
from skphase._fitting.batch import Batch
from skphase._fitting.problem import Problem
from skphase._numerics.kernel import CDF
from skphase._regression.cases import Cases
from skphase._regression.choice import Regression
from skphase._regression.effects.base import Effect
from skphase._regression.fit import FittedModel, RegressionFit, Result
from skphase._regression.objective import RegressionObjective
from skphase._regression.pooling.fit import Estimate, PooledFit, fit_pooled, row_spreads
from skphase._utils.typing import Array

_MAX_ROUNDS = 10
# The step in a predictor by which the slope of the median is found.
_STEP = 0.05
# The rounds end once one moves the levels by this sum of squared standard errors, for each of
# their degrees of freedom. It doubles with each round, up to half a standard error,
# since a few rows can leave the rounds in a small cycle.
_TOLERANCE = 2.5e-4
# If it moves the rows' scores by this mean of squared standard deviations, the residuals have
# changed so much that the baseline is searched for again.
_MOVE_FOR_NEW_SEARCH = 0.05
# The first scores are kept if the levels use up more than this share of the rows,
_MAX_USED_SHARE = 0.25
# and leave fewer than so many. Those cannot tell the baseline's shape from the levels.
_MIN_FREE_ROWS = 50
# The multiples of this fill the unit interval as evenly as any can.
_GOLDEN_RATIO = (1 + 5**0.5) / 2
# The sizes of normal draws are cut off at this quantile, so that no row becomes an outlier.
_LARGEST_LEVEL = 0.98


class FittedLevels(NamedTuple):
    """What a regressor keeps of its levels, for its bootstrap."""

    #: The posterior mean (L,) of each level's score, less its category's common value.
    scores: Array
    #: The same (L,) for the mean factor. The gains times these are the levels' coefficients.
    effects: Array
    #: As in an `Estimate`.
    variances: Array
    squared_spreads: Array
    #: The score's coefficients (K,).
    gains: Array
    #: The change (K,) in the predictors for a unit of step 1's predictor.
    direction: Array
    #: Whether the scores come from step 1, and not from least squares.
    refitted: bool


def _normal_sizes(cases: Cases) -> Array:
    """Factors (n,) that look like the sizes of normal draws, and have the mean square 1.

    With equal spreads, the rows that are alone in their levels would give the baseline two
    modes. A factor depends on the rank of the row's value alone, and so on no order or unit.
    """
    _, ranks = np.unique(cases.log_typical, return_inverse=True)
    uniform = (ranks + 1) * _GOLDEN_RATIO % 1.0
    sizes = ndtri((1 + uniform * _LARGEST_LEVEL) / 2)
    return sizes / np.sqrt(cases.weights @ sizes**2)


def scored_cases(
    cases: Cases, levels: Levels, scores: Array, squared_spreads: Array
) -> Cases:
    """The rows of step 2, for levels with these `scores` and `squared_spreads` (L,)."""
    indicators = levels.indicators()
    centres = scores @ indicators
    spreads = row_spreads(indicators, squared_spreads) * _normal_sizes(cases)
    rows = np.tile(np.arange(len(cases)), 2)
    doubled = cases.take(rows, cases.weights[rows] / 2)
    feature = np.concatenate([centres - spreads, centres + spreads])
    return replace(
        doubled, design=doubled.design.with_feature(feature, doubled.weights)
    )


def least_squares_levels(cases: Cases, levels: Levels, counts: Array) -> PooledFit:
    """The pooled fit to the log values of `cases`, whose rows have the weights `counts`."""
    log_values = cases.clipped_log_values()

    def loss(predictor: Array) -> tuple[float, Array]:
        residuals = log_values - predictor
        return -float(counts @ residuals**2) / 2, counts * residuals

    # Values that span many decades may have levels that do.
    prior_variance = max(float(cases.weights @ log_values**2), 1.0)
    return fit_pooled(
        cases.design,
        levels,
        loss,
        counts,
        dispersed=True,
        prior_variance=prior_variance,
    )


def refit_levels(
    objective: RegressionObjective,
    batch: Batch,
    offsets: Array,
    coefficients: Array,
    levels: Levels,
    counts: Array,
    before: FittedLevels,
) -> PooledFit:
    """Step 1, for the rows of `objective`, which have no scores, and the weights `counts` (n,).

    `batch` holds the baseline of a step 2. Its one predictor has `offsets` (1,) and
    `coefficients` (1, d + 1), the last of which is the gain of `before`.
    """
    design = objective.cases.design
    (unit,) = before.direction
    slopes = design.coordinates(coefficients[:, :-1])[0] / unit
    fixed = offsets[:, None] + design.shifts(np.zeros((1, design.rank)))
    baseline = objective.baseline(batch)
    total_weight = float(counts.sum())

    def loss(predictor: Array) -> tuple[float, Array]:
        evaluation = objective.at_predictors(baseline, (fixed + unit * predictor)[None])
        gradient = unit * total_weight * evaluation.d_predictors[0, 0]
        return total_weight * float(evaluation.value[0]), gradient

    gain = float(before.gains[0] / unit)
    scores = gain * before.scores
    intercept = -scores @ (levels.indicators() @ objective.cases.weights)
    start = Estimate(
        parameters=np.hstack([intercept, slopes, scores]),
        variances=gain**2 * before.variances,
        squared_spreads=gain**2 * before.squared_spreads,
    )
    in_units = replace(design, ridge=design.ridge * unit**2)
    return fit_pooled(in_units, levels, loss, counts, start, dispersed=True)


def _per_log_value(model: FittedModel, effect: Effect) -> Array:
    """The change (1,) in the predictor that raises the log of the median by 1.

    Scores are measured in this unit, so that the levels' mean factors are those of the values.
    """
    predictors = model.offsets[:, None] + np.array([-_STEP, _STEP])
    laws = effect.laws(model.baseline)
    below, above = laws.continuous_quantiles(np.full(2, 0.5), CDF, predictors)
    change = 2 * _STEP / np.log(above / below)
    return np.array(
        [change if -np.inf < change < 0 else -1.0]
    )  # a faster chain ends sooner


def _fitted_levels(
    fit: PooledFit, result: Result, effect: Effect, refitted: bool
) -> FittedLevels:
    """The levels of `fit`, with the gains of the `result` of step 2."""
    gains = result.model.coefficients[:, -1]
    direction = _per_log_value(result.model, effect) if refitted else gains
    _, variances, squared_spreads = fit.estimate
    return FittedLevels(
        fit.typical_effects,
        fit.effects,
        variances,
        squared_spreads,
        gains,
        direction,
        refitted,
    )


class PooledResult(NamedTuple):
    """Where the alternation stands."""

    levels: FittedLevels
    #: Whether the levels had stopped moving.
    settled: bool
    #: The last step 1.
    of_levels: PooledFit
    #: The last step 2, and its result.
    regression: RegressionFit
    of_scores: Result


class PooledRegression:
    """The fit of `effect` to `cases`, whose rows have `levels` and the weights `counts`."""

    def __init__(
        self, cases: Cases, levels: Levels, counts: Array, effect: Effect
    ) -> None:
        self._cases = cases
        self._levels = levels
        self._counts = counts
        self._effect = effect
        self._shares = levels.indicators() @ cases.weights
        self._pilot = least_squares_levels(cases, levels, counts)
        self._first_cases = self._scored(self._pilot)

    def for_choice(self, plain: Regression) -> Regression:
        """The `plain` regression on the rows of the first step 2, to choose a baseline by."""
        clusters = None if plain.clusters is None else np.tile(plain.clusters, 2)
        return plain._replace(cases=self._first_cases, clusters=clusters)

    def _scored(self, fit: PooledFit) -> Cases:
        squared_spreads = fit.estimate.squared_spreads
        return scored_cases(
            self._cases, self._levels, fit.typical_effects, squared_spreads
        )

    def _move(self, scores: Array, fit: PooledFit) -> float:
        """How far `fit` lies from `scores` (L,), as a sum of squared standard errors."""
        changes = fit.typical_effects - scores
        information = fit.model.information.of_levels
        move = 0.0
        for part in self._levels.parts:
            mean = np.average(changes[part], weights=information[part])
            move += information[part] @ (changes[part] - mean) ** 2
        return move

    def _refit_levels(self, last: PooledResult) -> PooledFit:
        """Step 1, after the `last` step 2."""
        result = last.of_scores
        objective = last.regression.objective_like(result.objective, self._cases)
        return refit_levels(
            objective,
            result.batch,
            result.model.offsets,
            result.model.coefficients,
            self._levels,
            self._counts,
            last.levels,
        )

    def fit(
        self,
        make_problem: Callable[[Sample], Problem],
        given_start: Callable[[Problem], Batch | None],
    ) -> PooledResult:
        """Alternate the two steps. The arguments pose and start the baseline's fit."""
        effect = self._effect
        total_weight = float(self._counts.sum())
        n_rows = float(np.maximum(self._counts, 1.0).sum())

        def search(cases: Cases) -> tuple[RegressionFit, Result]:
            regression = RegressionFit(cases, total_weight, effect, make_problem)
            return regression, regression.fit(given_start(regression.problem))

        regression, result = search(self._first_cases)
        n_used = self._pilot.degrees_of_freedom
        too_few = n_used > _MAX_USED_SHARE * n_rows and n_rows - n_used < _MIN_FREE_ROWS
        refitted = effect.refits_levels and not too_few
        levels = _fitted_levels(self._pilot, result, effect, refitted)
        last = PooledResult(levels, not refitted, self._pilot, regression, result)
        for number in range(1, _MAX_ROUNDS + 1):
            if last.settled:
                break
            regression.problem.progress(f"round {number} of pooling the levels")
            fit = self._refit_levels(last)
            scores = last.levels.scores
            gain = last.levels.gains[0] / last.levels.direction[0]
            move = min(self._move(scores, fit), self._move(gain * scores, fit))
            n_free = 1 + fit.degrees_of_freedom

            cases = self._scored(fit)
            if move > max(_MOVE_FOR_NEW_SEARCH * n_rows, n_free):
                regression, result = search(cases)
            else:
                of_numbers = result.model.coefficients[:, :-1]
                coefficients = np.column_stack([of_numbers, last.levels.direction])
                regression = regression.for_cases(cases)
                result = regression.refit(result, coefficients)
            levels = _fitted_levels(fit, result, effect, refitted)
            settled = fit.converged and move < _TOLERANCE * 2**number * n_free
            last = PooledResult(levels, settled, fit, regression, result)
        return last

    def on_given_rows(self, found: PooledResult) -> Result:
        """The result for the rows as they were given, with coefficients (K, d + L)."""
        result = found.of_scores
        # The levels' degrees of freedom take the place of the length of the gains.
        n_parameters = (
            result.n_parameters - 1 + round(found.of_levels.degrees_of_freedom)
        )
        return result._replace(
            model=self._with_levels(result.model, found.levels),
            n_parameters=max(n_parameters, result.n_baseline_parameters),
        )

    def _with_levels(self, model: FittedModel, levels: FittedLevels) -> FittedModel:
        """`model` on the rows as they were given, with each level's coefficients."""
        cases = self._cases
        of_numbers = model.coefficients[:, :-1]
        of_levels = np.outer(levels.gains, levels.effects)
        offsets = model.offsets + mean_allowance(levels, self._shares)
        predictors = cases.design.shifts(cases.design.coordinates(of_numbers))
        predictors += of_levels @ self._levels.indicators()
        predictors += (offsets - of_levels @ self._shares)[:, None]
        laws = self._effect.laws(model.baseline)
        mean = float(cases.weights @ laws.scores(cases.seen, cases.window, predictors))
        coefficients = np.hstack([of_numbers, of_levels])
        return FittedModel(model.baseline, offsets, coefficients, predictors, mean)


def mean_allowance(levels: FittedLevels, shares: Array) -> Array:
    """By how much (K,) the effects raise the predictors above the scores, on average.

    The levels have these `shares` (L,) of the rows.
    """
    return levels.gains * ((levels.effects - levels.scores) @ shares)
