"""Draw the replicates of a fitted regression, in parts that workers can take.

A part holds the weights of its own replicates alone, and draws them from their seeds. So the
memory does not grow with the replicates times the rows, and no worker changes a result.

In shapes, K counts the linear predictors, d the features, r the design's coordinates and n the
rows.
"""

from typing import NamedTuple

import numpy as np

from skphase._data.resampling import Plan
from skphase._fitting.batch import Batch
from skphase._fitting.models.cure import CureModel
from skphase._fitting.precision import REFINED
from skphase._fitting.refinement import AGREEMENT
from skphase._fitting.replicates import replicate_starts
from skphase._numerics.kernel import keep_memory
from skphase._regression.cases import Cases
from skphase._regression.fit import RegressionFit
from skphase._regression.objective import RegressionObjective
from skphase._regression.proposals import append_coefficients
from skphase._regression.replicates.factors import Units
from skphase._regression.replicates.posterior import Posterior
from skphase._regression.replicates.refits import Refits
from skphase._regression.replicates.scores import RowScores
from skphase._regression.replicates.shifts import Shifts
from skphase._regression.replicates.subsample import Subsample, needs_subsample
from skphase._regression.replicates.widening import Widening
from skphase._utils.typing import Array
from skphase.distributions import Distribution

# With k coefficients and an intercept, refits misplace the baseline's spread by about
# k sqrt(2 / events) standard errors. From so many times k**2 events on, that is at most 0.2.
_EVENTS_PER_SQUARED_COEFFICIENT = 50
# A part holds at most so many predictors of all its replicates, which bounds the memory.
_PART_ELEMENTS = 2**17
# Its number of replicates stays in this range, in which they share the overhead of a step.
_PART_SIZES = (4, 100)
# A seed is an integer below this.
_SEED_LIMIT = 2**63


class Replicate(NamedTuple):
    """A regression in the data's own units."""

    baseline: Distribution
    #: The predictors (K,) at the mean of the features.
    offsets: Array
    #: Those of the predictors, (K, d).
    coefficients: Array


def as_batch(regression: RegressionFit, fit: Replicate, chain: Batch) -> Batch:
    """The batch of one that stands for `fit`, whose baseline is `chain`."""
    slopes = regression.cases.design.coordinates(fit.coefficients)
    n_intercepts = regression.objective(regression.cases).n_intercepts
    # A phase that may not start has the offset -inf, and its intercept is not read.
    intercepts = np.nan_to_num(fit.offsets[:n_intercepts], neginf=0.0)
    return append_coefficients(chain, np.append(intercepts, slopes))


def _agreeing_objective(
    regression: RegressionFit, fitted: Batch
) -> RegressionObjective:
    """The cheapest objective that agrees with the raw data at `fitted`; or else the nearest."""
    all_cases = [regression.cases]
    near = regression.cases.without_far_ends()
    if near is not regression.cases and not isinstance(
        regression.problem.model, CureModel
    ):
        all_cases.insert(0, near)

    tried = []
    mismatches = []
    for cases in all_cases:
        for precision in REFINED[:-1]:
            objective = regression.objective(cases, precision)
            exact = regression.to_model(objective, fitted).mean_log_likelihood
            value, _ = objective(fitted)
            mismatch = abs(value[0] + objective.penalty(fitted)[0] - exact)
            if mismatch < AGREEMENT:
                return objective
            tried.append(objective)
            mismatches.append(np.nan_to_num(mismatch, nan=np.inf))
    return tried[int(np.argmin(mismatches))]


class Replicates:
    """The replicates of the `fit` of a `regression`. `chain` is its baseline, as a batch.

    Its rows hold `n_events`, and have the codes `clusters` (n,) unless they are independent.
    The caller silences NumPy's warnings.
    """

    def __init__(
        self,
        regression: RegressionFit,
        fit: Replicate,
        chain: Batch,
        n_events: float,
        clusters: Array | None,
    ) -> None:
        self.regression = regression
        fitted = as_batch(regression, fit, chain)
        #: The batch of one that stands for the fit.
        self.fitted = fitted
        # A change in the predictors that changes no law is left out, as it is in a fit.
        contrasts = regression.effect.contrasts(fitted)
        self._projection = contrasts @ contrasts.T

        total_weight = regression.total_weight
        whole = _agreeing_objective(regression, fitted)
        self._whole = whole
        self._units = Units.of(whole.cases, total_weight, clusters)
        self._subsample = None
        objective = whole
        if needs_subsample(whole):
            self._subsample = Subsample(regression, whole, fitted, self._units)
            objective = self._subsample.objective

        row_information = regression.effect.laws(fit.baseline).row_information()
        self._shifts = Shifts(objective, total_weight, row_information)
        #: Its effective numbers say whether the clusters are enough.
        self.widening = self._widening(
            objective if clusters is None else whole, clusters
        )

        self._posterior = None
        n_coefficients = 1 + objective.n_slopes
        if n_events < _EVENTS_PER_SQUARED_COEFFICIENT * n_coefficients**2:
            self._posterior = Posterior(self._shifts, fitted, regression.effect)
        self._refits = None
        if self._posterior is None or fitted.alpha.shape[1] > 1:
            starts = replicate_starts(regression.problem, fitted, search=False)
            self._refits = Refits(objective, starts, total_weight)

    def objective_for(self, cases: Cases) -> RegressionObjective:
        """An objective for `cases` with the same values, as precise as the replicates' own."""
        return self.regression.objective_like(self._whole, cases)

    def _widening(
        self, objective: RegressionObjective, clusters: Array | None
    ) -> Widening:
        """That for the rows of `objective`, which are in these `clusters`."""
        shifts = self._shifts
        centre = shifts.inside_bounds(self.fitted)
        scores = RowScores.of(
            self.regression,
            objective,
            move=lambda step: shifts.apply(centre, step)[0],
            size=shifts.size,
            slope_unit=shifts.slope_unit,
        )
        counts = shifts.total_weight * objective.cases.weights
        information = shifts.information(centre)
        penalty = shifts.penalty_curvatures()
        return Widening.of(information, penalty, scores, counts, clusters)

    def _model(self, batch: Batch) -> Replicate | None:
        """The model that a `batch` of one stands for; None if floats cannot hold it."""
        if not np.isfinite(batch.coordinates).all():
            return None
        effect = self.regression.effect
        objective = self._shifts.objective
        chain, offsets = effect.baseline_and_offsets(objective, batch)
        try:
            baseline = self.regression.problem.to_law(chain)
        except ValueError:
            return None
        slopes = self._projection @ objective.slopes(batch)[0]
        return Replicate(baseline, offsets, objective.cases.design.coefficients(slopes))

    def _factors(self, seed: int) -> Array:
        """Those of one replicate, for the rows that are refitted."""
        factors = self._units.factors(seed)
        return factors if self._subsample is None else self._subsample.factors(factors)

    def _part(self, seeds: Array) -> tuple[Batch, Array]:
        """The replicates with these `seeds` before their widening, and which succeeded."""
        keep_memory()
        with np.errstate(all="ignore"):
            if self._refits is None:
                assert self._posterior is not None
                batch = self._posterior.mode.take(np.zeros(len(seeds), dtype=int))
                succeeded = np.ones(len(seeds), dtype=bool)
            else:
                factors = np.array([self._factors(seed) for seed in seeds])
                batch, succeeded = self._refits(factors)
            if self._posterior is not None:
                batch = self._posterior.draw(batch, np.random.default_rng([*seeds, 1]))
        return batch, succeeded

    def draw(self, plan: Plan) -> list[Replicate | None]:
        """The replicates that `plan` asks for; None for each that failed."""
        objective = self._shifts.objective
        elements_each = len(objective.cases) * objective.n_predictors
        size = int(np.clip(_PART_ELEMENTS // elements_each, *_PART_SIZES))
        seeds = plan.rng.integers(_SEED_LIMIT, size=plan.n_draws)
        tasks = [(seeds[start : start + size],) for start in range(0, len(seeds), size)]
        batches, succeeded = zip(*plan.run(self._part, tasks), strict=True)

        shifts = self.widening.draw(plan.n_draws, self._posterior is not None, plan.rng)
        widened, _ = self._shifts.apply(Batch.join(batches), shifts)
        return [
            self._model(widened.take([member])) if success else None
            for member, success in enumerate(np.concatenate(succeeded))
        ]
