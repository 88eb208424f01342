"""All that the rest of the regression may ask of an effect.

The *baseline* is the law of a row whose features are at their mean. Each row has K linear
*predictors*, and an *effect* says how they turn the baseline into that row's law. The
coefficients are fitted in r coordinates, where r is the rank of the d features.

An effect must supply three objects: an objective, proposals of starts, and conditional
laws. Its other members have defaults, which suit one predictor with no intercept.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable

import numpy as np

from skphase._fitting.batch import Batch
from skphase._fitting.models.base import Model
from skphase._fitting.optimize.structures import Structure
from skphase._fitting.problem import Problem
from skphase._regression.cases import Cases
from skphase._regression.conditional import ConditionalLaws
from skphase._regression.objective import RegressionObjective, Setup
from skphase._regression.proposals import Proposals
from skphase._utils.typing import Array
from skphase.distributions import Distribution


class Effect(ABC):
    """One way in which predictors act on the baseline. An effect holds no state."""

    #: ``coef_`` is this sign times the coefficients of the predictors.
    sign = 1.0

    #: Predictions are refused from this size of a predictor on. Its exponential must be a
    #: float, with room left for the data's units.
    max_predictor = 500.0

    #: Whether the search for a baseline begins on the residuals of least squares in the
    #: log values. If not, it begins on the values themselves.
    begins_on_residuals = True

    #: Whether a predictor shifts the log of the time on the baseline's clock.
    acts_on_clock = False

    #: Whether adding one number to all of a row's predictors changes its law.
    takes_offset = True

    #: Whether pooled levels are refitted under the baseline. If not, their scores stay those
    #: of least squares in the log values.
    refits_levels = True

    #: In a choice among baselines, one of several phases must gain so much more
    #: log-likelihood than its parameters cost.
    cost_of_several_phases = 0.0

    @abstractmethod
    def objective(self, cases: Cases, setup: Setup) -> RegressionObjective:
        """The log-likelihood of `cases` and its gradient, for the optimisers."""

    @abstractmethod
    def proposals(
        self, problem: Problem, objective: RegressionObjective, pilot: Array
    ) -> Proposals:
        """The source of starts for the ascent. The arguments are those of `Proposals`."""

    @abstractmethod
    def laws(self, baseline: Distribution) -> ConditionalLaws:
        """The exact laws of the rows, around a fitted `baseline`."""

    def n_predictors(self, n_phases: int) -> int:
        """K, for a baseline of `n_phases`."""
        return 1

    def check_baseline(
        self, n_phases: int, allowed: Array | None, structure: object
    ) -> None:
        """Raise a ValueError if the features cannot act on such a baseline.

        `structure` is the argument as the user gave it. `allowed` (p + 1, p + 1) marks its
        free rates and, in the last row, its starting phases; it is None if they vary.
        """
        return None

    def group_of_baseline(self, problem: Problem) -> Hashable:
        """A key that is equal for baselines which a fit without features can rank.

        In a choice among baselines, the best of each group is fitted with the features.
        """
        return problem.settings.n_phases

    def initial_information(self, model: Model, of_log_scale: float) -> float:
        """A guess at one row's Fisher information about a predictor, to scale steps by.

        `of_log_scale` is the same guess for a shift in the log of the value.
        """
        return of_log_scale

    def structure_for_ascent(self, structure: Structure) -> Structure:
        """The structure by which the ascent may rewrite the baseline's (alpha, T)."""
        return structure

    def baseline_and_offsets(
        self, objective: RegressionObjective, batch: Batch
    ) -> tuple[Batch, Array]:
        """The baseline of a fit, and the predictors (K,) at the mean of the features."""
        return objective.baseline(batch), np.zeros(objective.n_predictors)

    def count_parameters(self, batch: Batch, structure: Structure, rank: int) -> int:
        """The free parameters of the chain and the coefficients, without the family's."""
        return structure.count(batch) + rank

    def contrasts(self, batch: Batch) -> Array:
        """An orthonormal basis (K, m) of the changes in the predictors that change a law."""
        return np.ones((1, 1))

    def active_predictors(self, batch: Batch) -> Array:
        """Which predictors (K,) have any bearing on the fit `batch`."""
        return np.ones(1, dtype=bool)

    def shape_as_coef(self, values: Array) -> Array:
        """`values` (K, d), in the shape that ``coef_`` has."""
        return values[0]

    def allows_split_lives(self, one_phase_law: Distribution) -> bool:
        """Whether a life may be split into rows where its features change.

        That is valid if the hazard depends on the present features alone. It is asked only
        of a baseline with one phase and no point mass, since any other has a memory.
        """
        return False
