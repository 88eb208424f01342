"""Fit an intercept, slopes and pooled levels, to any likelihood of one predictor for each row.

The posterior of each level is approximated by the nearest normal law (Opper and Archambeau,
2009). Under it a row's predictor has a mean and a *spread*, and the row's log-likelihood is
averaged over the two points that lie one spread from the mean. The two gradients there give the
curvature too. Each step solves the linear model that has this gradient and curvature, first for
the categories' variances and then for the parameters.

In shapes, n counts the rows, c the categories, L their levels, d the numeric features and r the
design's coordinates of those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from skphase._data.categories import is_identifier
from skphase._data.levels import Levels
from skphase._regression.design import Design
from skphase._regression.pooling.linear import Layout, LinearModel
from skphase._regression.pooling.variances import Evidence, variance_range
from skphase._utils.typing import Array

#: The total log-likelihood at a predictor (n,), and its gradient (n,), with the rows' weights.
Loss = Callable[[Array], tuple[float, Array]]

# The steps end once one changes the parameters by this sum of squared standard errors, for each
# degree of freedom.
_TOLERANCE = 3e-5
_MAX_STEPS = 100
# A step that loses is halved at most so many times.
_MAX_HALVINGS = 30
# A loss in the objective of this relative size is rounding.
_ROUNDING = 1e-12
# The least spread, which is then the step of a central difference.
_LEAST_SPREAD = 1e-4
# The greatest. A level that is known so badly has no normal posterior.
_GREATEST_SPREAD = 3.0
# A step multiplies or divides a variance by at most the exponential of this. The limit is
# halved whenever the variance turns back, since a linear model can overshoot.
_FIRST_REACH = 4.0
# A level with no events and its spread can chase each other for ever. So when a step takes back
# the last one, and that was at least this share of its size, the spreads move half as fast,
_OVERSHOOT = 0.5
# down to this share of their full speed.
_LEAST_RELAXATION = 0.125
# A row's curvature is at least this share of the mean, so that no level is without information.
_LEAST_CURVATURE = 1e-9
# The least dispersion, for rows that are fitted exactly.
_LEAST_DISPERSION = 1e-12
# The levels leave at least this share of the rows' scatter, from which the dispersion is found.
_LEAST_FREE_SHARE = 0.05
# A level's mean factor exceeds its median by half its uncertainty in logs, up to this
# uncertainty. Beyond it the mean would rest on the normal law's far tail.
_MAX_UNCERTAINTY = 1.0


class Estimate(NamedTuple):
    """Where a fit stands."""

    #: The intercept, the slopes (r,) and the posterior means of the levels (L,).
    parameters: Array
    #: Of each category's levels, (c,).
    variances: Array
    #: What each level (L,) adds to the squared spread of its rows.
    squared_spreads: Array


def row_spreads(indicators: Any, squared_spreads: Array) -> Array:
    """The spread (n,) of each row's predictor, from its levels' `squared_spreads` (L,)."""
    spreads = np.sqrt(squared_spreads @ indicators)
    return np.clip(spreads, _LEAST_SPREAD, _GREATEST_SPREAD)


@dataclass(frozen=True)
class PooledFit:
    """The result of `fit_pooled`."""

    estimate: Estimate
    #: The linear model of the last step.
    model: LinearModel
    #: The rows' gradients (n,) in it, and their weights (n,) as counts.
    gradients: Array
    counts: Array
    #: Which categories (c,) have been held at the least variance, as identifiers.
    held: Array
    #: The number of free levels that the pooled ones are worth.
    degrees_of_freedom: float
    converged: bool
    #: Effects keep the average of ``exp(convexity * predictor)``. So this should be the second
    #: derivative of what is predicted, over its first. It is not 0.
    convexity: float = 1.0

    @property
    def layout(self) -> Layout:
        """The design and the levels that were fitted."""
        return self.model.layout

    @property
    def has_rows(self) -> Array:
        """Which levels (L,) do."""
        return np.diff(self.layout.indicators.indptr) > 0

    @property
    def _level_means(self) -> Array:
        return self.estimate.parameters[self.layout.n_fixed :]

    @property
    def _log_factors(self) -> Array:
        """The log (L,) of each level's mean factor, under its posterior."""
        precisions = np.repeat(1 / self.estimate.variances, self.layout.levels.sizes)
        uncertainties = 1 / (self.model.information.of_levels + precisions)
        allowances = self.convexity * np.minimum(uncertainties, _MAX_UNCERTAINTY) / 2
        return self._level_means + allowances

    @property
    def common_values(self) -> Array:
        """The log (c,) of the mean factor of each category's levels."""
        log_factors = self.convexity * self._log_factors
        has_rows = self.has_rows
        present = [
            log_factors[part][has_rows[part]] for part in self.layout.levels.parts
        ]
        means = [logsumexp(logs) - np.log(len(logs)) for logs in present]
        return np.array(means) / self.convexity

    def _from_common(self, of_levels: Array) -> Array:
        return of_levels - np.repeat(self.common_values, self.layout.levels.sizes)

    @property
    def effects(self) -> Array:
        """The log (L,) of each level's mean factor, against the common one; 0 without rows.

        Predictions with these are right on average, also for levels that are hardly known.
        """
        return np.where(self.has_rows, self._from_common(self._log_factors), 0.0)

    @property
    def typical_effects(self) -> Array:
        """The log (L,) of each level's median factor, against the common one."""
        return self._from_common(self._level_means)

    @property
    def intercept(self) -> float:
        """The predictor at the design's centre, with every category at its common value."""
        return float(self.estimate.parameters[0] + self.common_values.sum())

    @property
    def slopes(self) -> Array:
        """In the design's coordinates, (r,)."""
        return self.estimate.parameters[1 : self.layout.n_fixed]

    @property
    def coefficients(self) -> Array:
        """Those (d,) of the numeric features, in their own units."""
        return self.layout.design.coefficients(self.slopes[None])[0]

    @property
    def predictor(self) -> Array:
        """That (n,) of each row, with the `effects`."""
        return self.layout.predictor(
            np.hstack([self.intercept, self.slopes, self.effects])
        )

    @property
    def deviations(self) -> Array:
        """The standard deviation (c,) of each category's levels; 0 if they do not differ."""
        variances = self.estimate.variances
        least = [variance_range(self.model, i)[0] for i in range(len(variances))]
        return np.sqrt(np.maximum(variances - least, 0.0))

    @property
    def n_parameters(self) -> float:
        """The intercept, the slopes, and the degrees of freedom of the levels."""
        return self.layout.n_fixed + self.degrees_of_freedom


def _positive(curvatures: Array, counts: Array) -> Array:
    """`curvatures` (n,) with none negative, and with the same sum if that is positive."""
    kept = np.abs(curvatures)
    if curvatures.sum() > 0:
        kept = np.maximum(curvatures, 0.0)
        kept *= curvatures.sum() / kept.sum()
    mean = kept.sum() / counts.sum()
    return np.maximum(kept, _LEAST_CURVATURE * (mean or 1.0) * counts)


class _Ascent:
    """The steps of one fit. The arguments are those of `fit_pooled`."""

    def __init__(
        self,
        layout: Layout,
        loss: Loss,
        counts: Array,
        dispersed: bool,
        prior_variance: float,
    ) -> None:
        self.layout = layout
        self.loss = loss
        self.counts = counts
        self.dispersed = dispersed
        self.prior_variance = prior_variance
        # A weight that was scaled down still marks a row.
        self.copies = np.maximum(counts, 1.0)
        sizes = layout.indicators @ self.copies
        self.held = np.array(
            [is_identifier(sizes[part]) for part in layout.levels.parts]
        )
        self.reaches = np.full(len(layout.categories), _FIRST_REACH)
        self.last_moves = np.zeros(len(layout.categories))
        self.last_step = np.zeros(layout.size)
        self.dispersion: float | None = None
        #: The share of the way to their new values that the spreads go in one step.
        self.relaxation = 1.0

    def _dispersion(self, gradients: Array, curvatures: Array, spreads: Array) -> float:
        """The ratio of the rows' squared gradients to what their curvatures lead one to expect.

        A row draws its levels toward itself, by its leverage, and so shrinks its own gradient.
        """
        total = curvatures.sum()
        of_gradients = float(((gradients / np.sqrt(self.copies * total)) ** 2).sum())
        of_spreads = curvatures * spreads**2 / self.copies
        if self.dispersion is None:
            self.dispersion = of_gradients + float(curvatures @ of_spreads) / total
        leverages = np.minimum(of_spreads / self.dispersion, 1.0)
        free_share = max(1 - float(curvatures @ leverages) / total, _LEAST_FREE_SHARE)
        least = _LEAST_DISPERSION * self.counts.sum() / self.copies.sum()
        self.dispersion = max(of_gradients / free_share, least)
        return self.dispersion

    def _linearised(
        self, predictor: Array, spreads: Array
    ) -> tuple[LinearModel, Array, float, float]:
        """The linear model, its rows' gradients, the log-likelihood and the dispersion."""
        value_below, below = self.loss(predictor - spreads)
        value_above, above = self.loss(predictor + spreads)
        curvatures = _positive((below - above) / (2 * spreads), self.counts)
        gradients = (below + above) / 2
        dispersion = 1.0
        if self.dispersed:
            dispersion = self._dispersion(gradients, curvatures, spreads)
        gradients /= dispersion
        ridge = self.layout.design.ridge * self.counts.sum() / dispersion
        model = LinearModel(
            self.layout,
            predictor,
            gradients,
            curvatures / dispersion,
            ridge,
            self.prior_variance,
        )
        return model, gradients, (value_below + value_above) / 2, dispersion

    def _next_variances(
        self, model: LinearModel, before: Array
    ) -> tuple[Array, float, float]:
        """The variances (c,), their degrees of freedom, and how far those have moved.

        The categories take turns, since two that say the same would both claim all of it.
        """
        ranges = [variance_range(model, category) for category in range(len(before))]
        variances = np.clip(before, *np.reshape(ranges, (-1, 2)).T)
        degrees = 0.0
        moved = 0.0
        for category, (least, greatest) in enumerate(ranges):
            if self.held[category]:
                variances[category] = least
                continue
            evidence = Evidence.of(model, variances, category)
            old = variances[category]
            reach = np.exp(self.reaches[category])
            new = evidence.best(
                old, max(old / reach, least), min(old * reach, greatest)
            )
            if (new - old) * self.last_moves[category] < 0:
                self.reaches[category] /= 2
            self.last_moves[category] = new - old
            variances[category] = new
            own_degrees = evidence.degrees_of_freedom(new)
            degrees += own_degrees
            gained = own_degrees - evidence.degrees_of_freedom(old)
            moved += gained**2 / (1 + own_degrees)
            if new == old * reach:  # it may be on its way up from nearly nothing
                moved += np.log(reach) ** 2
        return variances, degrees, moved

    def _squared_spreads(
        self, model: LinearModel, means: Array, variances: Array
    ) -> Array:
        """Each level's uncertainty (L,), less what it shares with the other parameters.

        That part is told by the degrees of freedom, which at the best variance equal the sum of
        the squared levels over it.
        """
        spreads = np.zeros(self.layout.levels.total)
        for part, variance in zip(self.layout.levels.parts, variances, strict=True):
            information = model.information.of_levels[part]
            uncertainties = 1 / (information + 1 / variance)
            levels = means[self.layout.n_fixed :][part]
            degrees = levels @ levels / variance
            spreads[part] = uncertainties * degrees / (information @ uncertainties)
        return spreads

    def step(self, estimate: Estimate) -> PooledFit:
        """The fit after one more step. It has converged if that step was small."""
        start = estimate.parameters
        predictor = self.layout.predictor(start)
        spreads = row_spreads(self.layout.indicators, estimate.squared_spreads)
        model, gradients, value, dispersion = self._linearised(predictor, spreads)
        variances, degrees, moved = self._next_variances(model, estimate.variances)
        target, _ = model.posterior(variances)
        precisions = model.precisions(variances)

        step = target - start
        uphill = self.layout.gradient(gradients) - precisions * start
        moved += step @ uphill
        if self.last_step @ uphill < -_OVERSHOOT * (step @ uphill):
            self.relaxation = max(self.relaxation / 2, _LEAST_RELAXATION)
        tolerance = (
            _TOLERANCE / self.relaxation**2
        )  # such a level is only roughly known
        converged = bool(moved < tolerance * (self.layout.n_fixed + degrees))
        before = value / dispersion - precisions @ start**2 / 2
        for _ in range(0 if converged else _MAX_HALVINGS):
            tried = self.layout.predictor(start + step)
            value = (self.loss(tried - spreads)[0] + self.loss(tried + spreads)[0]) / 2
            after = value / dispersion - precisions @ (start + step) ** 2 / 2
            if after >= before - _ROUNDING * abs(before):
                break
            step /= 2

        parameters = start + step
        self.last_step = step
        wanted = self._squared_spreads(model, parameters, variances)
        changes = self.relaxation * (wanted - estimate.squared_spreads)
        squared_spreads = estimate.squared_spreads + changes
        estimate = Estimate(parameters, variances, squared_spreads)
        return PooledFit(
            estimate, model, gradients, self.counts, self.held, degrees, converged
        )


def fit_pooled(
    design: Design,
    levels: Levels,
    loss: Loss,
    counts: Array,
    start: Estimate | float = 0.0,
    dispersed: bool = False,
    prior_variance: float = 1.0,
) -> PooledFit:
    """Maximise `loss`, whose rows have the weights `counts` (n,), from `start`.

    That is an earlier estimate, or an intercept. There may be no features and no categories.
    The design's own offset is not read, so `loss` must add it. If the loss is `dispersed`, it
    is a quasi-likelihood: it is divided by the ratio of the rows' squared gradients to their
    curvatures. Levels are then pooled rightly even under a law that is too narrow or too wide.
    `prior_variance` is the squared scale of the prior on each category's standard deviation.

    The caller silences NumPy's warnings.
    """
    layout = Layout(design, levels)
    estimate = start
    if not isinstance(estimate, Estimate):
        parameters = np.append(start, np.zeros(layout.size - 1))
        estimate = Estimate(
            parameters,
            np.full(len(levels.sizes), prior_variance),
            np.zeros(levels.total),
        )
    ascent = _Ascent(layout, loss, counts, dispersed, prior_variance)
    for _ in range(_MAX_STEPS):
        fit = ascent.step(estimate)
        if fit.converged:
            break
        estimate = fit.estimate
    return fit
