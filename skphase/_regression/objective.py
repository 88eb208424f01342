"""The penalised mean log-likelihood of a regression, in the form that the optimisers take.

A `Batch` holds B parameter sets. The coefficients ride in its `coordinates`, which are, in
order: the family's free parameters; the effect's intercepts, if it has any; and the
*slopes*, which are the design's r coordinates for each of the K linear predictors.

This base class turns the coefficients into predictors (B, K, n) for the n rows, carries the
gradient back, and applies the ridge penalty. Each effect's subclass supplies `evaluate`.
A name ``d_x`` stands for the derivative of the log-likelihood in ``x``.
"""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.likelihood import Spread, Truncation, discard_broken
from skphase._fitting.models.base import Model
from skphase._fitting.precision import Precision
from skphase._numerics.kernel import SURVIVAL
from skphase._numerics.rings import LOG, LOG_TINY, PLAIN, Ring
from skphase._numerics.splines import SharedPlaces
from skphase._regression.cases import INTERVAL, Cases, Group
from skphase._regression.lattice import Span
from skphase._utils.typing import Array

# The optimiser maps a bounded coordinate through a sine. Coefficients are of the order of 1,
# so within this wide bound the map is all but linear.
_COEFFICIENT_BOUND = 1e4
#: A log term this low is near enough to an underflow in its table to be spoilt by it.
LOG_NEAR_UNDERFLOW = LOG_TINY / 3


class Setup(NamedTuple):
    """What an objective needs besides its rows."""

    #: The baseline's model.
    model: Model
    #: Where the baseline's data lie.
    spread: Spread
    n_phases: int
    #: Roughly, one row's Fisher information about a predictor.
    information: float
    #: The distance between the nodes of a lattice, in logs.
    spacing: float
    #: How finely the model itself is evaluated at those nodes.
    precision: Precision


class Evaluation(NamedTuple):
    """The log-likelihood at given predictors, without its constant and its penalty."""

    #: Of shape (B,).
    value: Array
    #: The gradient in the baseline.
    statistics: Statistics
    #: The gradient in the predictors, (B, K, n).
    d_predictors: Array
    #: The members (B,) that must be evaluated again, in logarithms.
    underflowed: Array


class _ModelWithCoefficients(Model):
    """The bounds and scales of all coordinates, which is what an optimiser asks a model."""

    def __init__(self, setup: Setup, n_coefficients: int) -> None:
        self.inner = setup.model
        self._information = setup.information
        bounds = np.tile([-_COEFFICIENT_BOUND, _COEFFICIENT_BOUND], (n_coefficients, 1))
        self.bounds = np.vstack([self.inner.bounds, bounds])

    def information(self, coordinates: Array, log_x: Array, weights: Array) -> Array:
        n_family = len(self.inner.free)
        of_family = self.inner.information(coordinates[:, :n_family], log_x, weights)
        information = np.full(coordinates.shape, self._information, float)
        information[:, :n_family] = of_family
        return information


class RegressionObjective(ABC):
    """The objective for `cases`. There is no intercept, or one for each predictor."""

    #: What each replicate of a bootstrap multiplies the rows' weights by, (replicates, n).
    factors: Array | None = None

    def __init__(
        self, cases: Cases, setup: Setup, n_predictors: int = 1, n_intercepts: int = 0
    ) -> None:
        self.cases = cases
        self.setup = setup
        self.n_predictors = n_predictors
        self.n_family = len(setup.model.free)
        self.n_intercepts = n_intercepts
        self.n_slopes = n_predictors * cases.design.rank

        self.groups, self._constant = cases.terms(setup.model.unit)
        self.kinds = {group.kind for group in self.groups}
        lowest = min(group.log_ends.min() for group in self.groups)
        highest = max(group.log_ends.max() for group in self.groups)
        self.log_range = (lowest, highest)

        # The optimisers read these three.
        self.spread = setup.spread
        self.model: Model = _ModelWithCoefficients(setup, n_intercepts + self.n_slopes)
        has_windows = any(group.is_window for group in self.groups)
        self.truncated = has_windows or INTERVAL in self.kinds

    @abstractmethod
    def evaluate(
        self, baseline: Batch, predictors: Array, ring: Ring, all_terms: bool
    ) -> Evaluation:
        """Sum the terms that `select_groups` gives, at `predictors` (B, K, n).

        `ring` says whether the baseline is computed in plain numbers or in logarithms.
        """

    def at_predictors(self, baseline: Batch, predictors: Array) -> Evaluation:
        """All terms for a `baseline` of one, in logarithms if plain numbers underflow."""
        evaluation = self.evaluate(baseline, predictors, PLAIN, all_terms=True)
        if evaluation.underflowed.any():
            evaluation = self.evaluate(baseline, predictors, LOG, all_terms=True)
        return evaluation

    def reweighted(self, factors: Array) -> Self:
        """This objective, up to a constant, under each replicate's `factors` (replicates, n).

        The `label` of a member of a batch is then the number of its replicate.
        """
        reweighted = copy(self)
        reweighted.factors = factors
        return reweighted

    def select_groups(self, all_terms: bool, labels: Array) -> dict[int, Group]:
        """The groups of terms to sum for members with these `labels`, by their positions.

        Unless `all_terms` is true, the terms that subtract are avoided: windows are left
        out, and an interval counts as censored at its lower end. The gradient then gives
        expected counts of jumps, by which an optimiser scales its steps.
        """
        groups = self.groups
        if self.factors is not None:
            factors = self.factors[labels]
            groups = [
                group._replace(weights=group.weights * factors[:, group.rows])
                for group in groups
            ]
        if all_terms:
            return dict(enumerate(groups))
        selected = {}
        for number, group in enumerate(groups):
            if not group.is_window:
                kind = SURVIVAL if group.kind == INTERVAL else group.kind
                selected[number] = group._replace(kind=kind)
        return selected

    def unshifted_places(self) -> tuple[Span, list[list[SharedPlaces]]]:
        """A span over the rows' own ends, and where each group's ends lie on it."""
        low, high = self.log_range
        span = Span.around(low, high, self.setup.spacing)
        places = [
            [SharedPlaces(span.places(end), span.n_controls) for end in group.log_ends]
            for group in self.groups
        ]
        return span, places

    def baseline(self, batch: Batch) -> Batch:
        """`batch` without its coefficients."""
        return batch._replace(coordinates=batch.coordinates[:, : self.n_family])

    def intercepts(self, batch: Batch) -> Array:
        """The intercepts, (B, `n_intercepts`)."""
        return batch.coordinates[:, self.n_family : self.n_family + self.n_intercepts]

    def slopes(self, batch: Batch) -> Array:
        """The slopes in the design's coordinates, (B, K, r)."""
        slopes = batch.coordinates[:, self.n_family + self.n_intercepts :]
        return slopes.reshape(batch.size, self.n_predictors, self.cases.design.rank)

    def predictors(self, batch: Batch) -> Array:
        """The linear predictors, (B, K, n)."""
        stacked = self.cases.design.shifts(np.concatenate(self.slopes(batch)))
        predictors = stacked.reshape(batch.size, -1, len(self.cases))
        if self.n_intercepts:
            predictors += self.intercepts(batch)[:, :, None]
        return predictors

    def penalty(self, batch: Batch) -> Array:
        """The ridge penalty, (B,)."""
        return (self.slopes(batch) ** 2 @ self.cases.design.ridge).sum(axis=1) / 2

    def _penalised(
        self, batch: Batch, ring: Ring, all_terms: bool
    ) -> tuple[Array, Statistics, Array]:
        """The objective (B,), its gradient in all parameters, and who underflowed."""
        design = self.cases.design
        value, of_baseline, d_predictors, underflowed = self.evaluate(
            self.baseline(batch), self.predictors(batch), ring, all_terms
        )
        d_intercepts = d_predictors[:, : self.n_intercepts].sum(axis=2)
        d_slopes = design.gradient(d_predictors.reshape(-1, len(self.cases)))
        d_slopes -= design.ridge * np.concatenate(self.slopes(batch))
        d_slopes = d_slopes.reshape(batch.size, self.n_slopes)
        d_coordinates = np.hstack([of_baseline.d_coordinates, d_intercepts, d_slopes])
        statistics = Statistics(
            of_baseline.d_alpha, of_baseline.d_generator, d_coordinates
        )
        return value + self._constant - self.penalty(batch), statistics, underflowed

    def __call__(
        self,
        batch: Batch,
        to_beat: Array | float | None = -np.inf,
        truncation: Truncation = "gradient",
    ) -> tuple[Array, Statistics]:
        """The objective (B,) and its gradient, as `skphase._fitting.likelihood` gives them.

        A member that is sure to lie below `to_beat` may come out as -inf. There is no EM
        here, so any `truncation` but "gradient" avoids the terms that subtract.
        """
        all_terms = truncation == "gradient"
        value, statistics, underflowed = self._penalised(batch, PLAIN, all_terms)

        # An underflow gives too high a value, unless it is in a term that subtracts. So a
        # member that is already too low need not be evaluated again.
        again = underflowed
        if to_beat is not None and not self.truncated:
            again = underflowed & ~(value < to_beat)
        value[underflowed] = -np.inf
        if again.any():
            exact_value, exact, _ = self._penalised(batch.take(again), LOG, all_terms)
            value[again] = exact_value
            for part, mended in zip(statistics.gradients, exact.gradients, strict=True):
                part[again] = mended
        return discard_broken(value, statistics)

    def term_table(self, truncation: Truncation) -> None:
        """None, since a regression is not one table of terms that the core could climb."""
        return None
