"""The shares and the effect in one likelihood, with its maximum, errors and draws.

The robust errors are a sandwich. It is too small where few rows carry a coefficient, so along
no direction is its variance taken as less than the model's.

In shapes, K counts the effect's predictors, M the points, n the rows, d the numeric features
and L the pooled levels. Callers silence NumPy's warnings.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from skphase._data.sample import Sample
from skphase._fitting.batch import Batch
from skphase._fitting.optimize.quasi_newton import Chart
from skphase._fitting.problem import Problem
from skphase._regression.cases import Cases
from skphase._regression.design import Design, standardised
from skphase._regression.effects.base import Effect
from skphase._regression.fit import RegressionFit
from skphase._regression.replicates.draws import Replicate, as_batch
from skphase._regression.shares.book import Book
from skphase._regression.shares.joint import JointLikelihood, Predictor
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn
from skphase.distributions import Distribution

# The information is a dense matrix that is diagonalised in each round, so this is the limit.
_MAX_COEFFICIENTS = 2000
# The baseline's block of the information has this floor, the noise that differences leave.
_FLATTEST = 1e-6
# With fewer rows in the rest, its likelihood is too far from a normal one.
_MIN_ROWS_FOR_DRAWS = 100
# A row that is surely on a point keeps this share of its weight, so that it is still a row.
_LEAST_CHANCE = 1e-12


class Parameters(NamedTuple):
    """All those of a regression with shares."""

    #: With coefficients (K, d + L).
    rest: Replicate
    #: The intercept and the coefficients of each point, (M, 1 + d + L).
    of_points: Array


class Family(NamedTuple):
    """How the baseline's estimator poses its fit, and starts that at a law."""

    make_problem: Callable[[Sample], Problem]
    start_at: Callable[[Problem, Distribution], Batch | None]


def refuse_too_many_coefficients(n_coefficients: int) -> None:
    """Raise a ValueError if so many cannot be fitted together."""
    if n_coefficients > _MAX_COEFFICIENTS:
        raise ValueError(
            "Some rows of y may or may not lie on a point mass or be cured, or their entry or "
            "cutoff hides a part of the law. The shares and the effect must then be fitted "
            f"together, but they have {n_coefficients} coefficients and levels, and the limit "
            f"is {_MAX_COEFFICIENTS}. Merge levels, or use fewer features."
        )


class _Baselines:
    """The baselines around that of `start`, in the coordinates of the optimisers.

    `cases` are the rows of the rest, which have no features and only scale those coordinates.
    """

    def __init__(
        self, effect: Effect, family: Family, cases: Cases, start: Replicate
    ) -> None:
        self._effect = effect
        self._start = start
        regression = RegressionFit(cases, len(cases), effect, family.make_problem)
        self._problem = regression.problem
        chain = family.start_at(self._problem, start.baseline)
        if chain is None:
            raise ValueError(
                "The parameters have changed since the fit. Call fit again."
            )
        without_features = start._replace(coefficients=start.coefficients[:, :0])
        batch = as_batch(regression, without_features, chain)
        self._objective = regression.objective(cases)
        self._chart = Chart(self._objective, batch, family_only=False)
        _, self._first_offsets = effect.baseline_and_offsets(self._objective, batch)
        self.size = self._chart.origin.shape[1]
        self.n_phases = batch.alpha.shape[1]
        #: The changes (K, m) in the predictors that change a law.
        self.contrasts = effect.contrasts(batch)
        self.active = effect.active_predictors(batch)

    def at(self, step: Array) -> tuple[Distribution, Array]:
        """The law after a `step`, and the change (K,) in the predictors that goes with it."""
        batch, _ = self._chart.point(self._chart.origin + step, np.zeros(1, dtype=int))
        chain, offsets = self._effect.baseline_and_offsets(self._objective, batch)
        changes = np.where(self.active, offsets - self._first_offsets, 0.0)
        return self._problem.to_law(chain), changes


class JointFit:
    """The maximum for the rows of `book`, from a `start` with these `predictors` (K, n).

    `precisions` (1 + M, d + L) are those of the coefficients' priors: the effect's, and then
    each point's. `report` takes lines of progress.
    """

    def __init__(
        self,
        book: Book,
        effect: Effect,
        family: Family,
        start: Parameters,
        predictors: Array,
        precisions: Array,
        report: Callable[[str], None],
    ) -> None:
        self._book = book
        self._effect = effect
        self._start = start
        self._precisions = precisions
        self._of_effect = predictors
        self._of_points = book.predictors(start.of_points)
        laws = effect.laws(start.rest.baseline)
        _, chances = book.rows.likelihood(laws, predictors).chances(self._of_points)
        rest_counts = book.counts * np.fmax(chances[-1], _LEAST_CHANCE)
        rest_counts[~book.rows.split.seen.spread] = 0.0
        # The mean is taken over the rest, for whose rows the baseline's coordinates are scaled.
        self._total_weight = float(rest_counts.sum())
        rest_weights = rest_counts / self._total_weight
        self._baselines = _Baselines(
            effect, family, self._cases(rest_weights), start.rest
        )

        ridges = precisions / self._total_weight
        unit = laws.row_information() ** -0.5
        predictor, self._effect_units = self._predictor(rest_weights, ridges[0], unit)
        starts = self._baselines.contrasts.T @ start.rest.coefficients
        self._n_contrasts = len(starts)
        of_effect = [predictor.starting_at(own * self._effect_units) for own in starts]
        of_points, self._share_units = self._share_predictors(ridges[1:])
        weights = book.counts / self._total_weight
        self._likelihood = JointLikelihood(
            self._scores, weights, self._baselines.size, of_effect, of_points
        )
        self.maximum = self._likelihood.maximise(report)

    def _cases(self, weights: Array) -> Cases:
        """The rows that have `weights` (n,), with any single predictor as their offset."""
        terms = self._book.rows.terms
        offset = self._of_effect[0] if len(self._of_effect) == 1 else None
        design = Design.of(np.empty((0, len(weights))), weights, 0.0, offset)
        rows = np.flatnonzero(weights)
        return Cases(terms.seen, terms.window, weights, design).take(
            rows, weights[rows]
        )

    def _predictor(
        self, weights: Array, ridge: Array, unit: float
    ) -> tuple[Predictor, Array]:
        """One on the features as `weights` standardise them, and their spreads (d + L,)."""
        numbers, levels = self._book.features
        features = numbers.copy()
        if levels.sizes:
            features = sparse.vstack(
                [sparse.csr_array(numbers), levels.indicators()], "csr"
            )
        columns, means, own_center, spread = standardised(features, weights)
        center = means + (self._book.center - own_center) / spread
        # A feature that does not vary has become 0. Only its prior then bears on it.
        spread = np.where(spread < np.inf, spread, 1.0)
        start = np.zeros(len(spread))
        return Predictor(columns, center, start, ridge / spread**2, unit), spread

    def _share_predictors(self, ridges: Array) -> tuple[list[Predictor], Array]:
        """One for each point, and the units in which they measure their parameters."""
        counts = self._book.counts
        if not self._book.share_effect:
            return [Predictor.intercept(len(counts))] * len(ridges), np.ones(1)
        predictors = []
        for parameters, ridge in zip(self._start.of_points, ridges, strict=True):
            predictor, spread = self._predictor(counts / counts.sum(), ridge, 1.0)
            predictor = predictor.starting_at(parameters[1:] * spread)
            predictors.append(predictor.with_intercept())
        return predictors, np.append(1.0, spread)

    def _scores(self, step: Array, changes: Array) -> Callable[[Array], Array]:
        """The `RowScores` of the joint likelihood."""
        baseline, moves = self._baselines.at(step)
        predictors = self._of_effect + moves[:, None]
        predictors += self._baselines.contrasts @ changes
        likelihood = self._book.rows.likelihood(self._effect.laws(baseline), predictors)
        return lambda in_points: likelihood.scores(self._of_points + in_points)

    def _changes(self, step: Array) -> tuple[Array, Array]:
        """What a `step` adds to the effect's coefficients, and to the points' parameters."""
        _, parts = self._likelihood.split(step)
        of_effect = np.array(parts[: self._n_contrasts]) / self._effect_units
        of_points = np.zeros(self._start.of_points.shape)
        of_points[:, : len(self._share_units)] = (
            np.array(parts[self._n_contrasts :]) / self._share_units
        )
        return self._baselines.contrasts @ of_effect, of_points

    def _after(self, step: Array) -> Parameters:
        baseline, moves = self._baselines.at(step[: self._baselines.size])
        of_effect, of_points = self._changes(step)
        _, offsets, coefficients = self._start.rest
        rest = Replicate(baseline, offsets + moves, coefficients + of_effect)
        return Parameters(rest, self._start.of_points + of_points)

    @property
    def parameters(self) -> Parameters:
        """Those at the maximum."""
        return self._after(self.maximum.step)

    @property
    def share_gradients(self) -> Array:
        """The derivatives (M, n) of each row's log-likelihood in the points' predictors."""
        return self.maximum.gradients[-len(self._of_points) :]

    def _deviations(self, robust: bool, flattest: float) -> tuple[Array, Array]:
        """Independent steps of one standard deviation; and which entries they identify."""
        axes, identified = self._likelihood.axes(self.maximum.information, flattest)
        if robust:
            scatter = self._likelihood.scatter(
                self.maximum, self._total_weight, self._book.clusters
            )
            variances, rotation = np.linalg.eigh(axes @ scatter @ axes.T)
            axes = (rotation * np.sqrt(np.maximum(variances, 1.0))).T @ axes
        return axes / np.sqrt(self._total_weight), identified

    def standard_errors(self, robust: bool) -> tuple[Array, Array]:
        """Those of the effect's coefficients (K, d + L), and of the points' (M, d + L)."""
        deviations, identified = self._deviations(robust, _FLATTEST)
        of_effect = np.zeros(self._start.rest.coefficients.shape)
        of_points = np.zeros(self._start.of_points.shape)
        for deviation in deviations:
            in_effect, in_points = self._changes(deviation)
            of_effect += in_effect**2
            of_points += in_points**2
        # NaN marks every coefficient that an entry without information enters.
        in_effect, in_points = self._changes(np.where(identified, 0.0, np.nan))
        of_effect[np.isnan(in_effect) | ~self._baselines.active[:, None]] = np.inf
        of_points[np.isnan(in_points)] = np.inf
        return np.sqrt(of_effect), np.sqrt(of_points[:, 1:])

    def warn_of_rough_draws(self) -> None:
        """Warn if straight steps cannot reach all the laws that the data allow."""
        if self._baselines.n_phases > 1:
            cause = "the baseline has several phases"
            remedy = (
                " If you can, use a baseline of one phase, such as CPHEstimator(1)."
            )
        elif self._total_weight < _MIN_ROWS_FOR_DRAWS:
            cause = f"only about {self._total_weight:.0f} rows are neither on a mass nor cured"
            remedy = ""
        else:
            return
        message = (
            "The shares and the effect depend on each other here, so the draws come from a "
            f"normal approximation. Since {cause}, the intervals of high quantiles, means and "
            f"layers may be too narrow; those of coefficients are less affected.{remedy}"
        )
        warn(FitWarning(message))

    def draw(self, factors: Array, rng: Generator) -> list[Parameters | None]:
        """Parameters a normal step from the maximum, times each of the `factors`.

        They are None where they give no law.
        """
        flattest = _FLATTEST
        if self._baselines.n_phases > 1:
            # Phases lie on curved ridges. Along a flatter one, a straight step of a standard
            # error would lose more likelihood by leaving the ridge than by its length.
            flattest = self._total_weight**-0.5
        deviations, _ = self._deviations(True, flattest)
        noise = factors[:, None] * rng.standard_normal((len(factors), len(deviations)))
        drawn: list[Parameters | None] = []
        for step in self.maximum.step + noise @ deviations:
            try:
                drawn.append(self._after(step))
            except ValueError:
                drawn.append(None)
        return drawn

    def draw_new_levels(self, rng: Generator) -> tuple[Array | None, Array | None]:
        """A new level of each pooled category: in the effect (K, c) and the points (M, c)."""
        numbers, levels = self._book.features
        if not levels.sizes:
            return None, None
        first_levels = [numbers.shape[0] + part.start for part in levels.parts]
        precisions = self._precisions[:, first_levels]
        deviations = np.where(precisions > 0, precisions**-0.5, 0.0)
        noise = rng.standard_normal((self._n_contrasts, len(first_levels)))
        in_effect = self._baselines.contrasts @ (noise * deviations[0])
        return in_effect, rng.normal(scale=deviations[1:])
