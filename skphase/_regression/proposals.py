"""The base of the effects' proposals of starts for the joint ascent.

The search runs in rounds. Each round asks the effect for new starts, which may build on the
best fit so far. A start is a member of a `Batch`: a baseline, with the coefficients appended
to its coordinates.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from skphase._fitting.batch import Batch
from skphase._fitting.problem import Problem
from skphase._regression.objective import RegressionObjective
from skphase._utils.typing import Array

# These few EM steps bring a random baseline to the scales of the data.
_EM_STEPS = 5


class Starts(NamedTuple):
    """The starts of one round. Either part may be None."""

    #: Many cheap guesses, which are first screened on a few rows.
    random: Batch | None
    #: A few good guesses, which go straight to the round's final comparison.
    fitted: Batch | None


def append_coefficients(baselines: Batch, coefficients: Array) -> Batch:
    """Make starts of B `baselines`, with `coefficients` of shape (m,) or (B, m)."""
    shape = (baselines.size, coefficients.shape[-1])
    coordinates = [baselines.coordinates, np.broadcast_to(coefficients, shape)]
    return baselines._replace(coordinates=np.hstack(coordinates))


class Proposals(ABC):
    """Proposes starts for `objective`.

    `problem` is a fit without features, whose search supplies baselines. `pilot` (r,) is a
    first guess, in the design's coordinates, at the shift that brings the log values together.
    """

    #: The search ends when so many rounds have gained nothing.
    patience = 1
    #: The quasi-Newton steps of each ascent in the screening. Each is scaled anew.
    screening_steps: tuple[int, ...] = (25,)
    #: So many starts may survive the screening for being unlike the leaders.
    n_outsiders = 0

    def __init__(
        self, problem: Problem, objective: RegressionObjective, pilot: Array
    ) -> None:
        self.problem = problem
        self.objective = objective
        self.pilot = pilot
        self.rng = problem.rng

    @abstractmethod
    def with_coefficients(self, baselines: Batch) -> Batch:
        """`baselines`, each with a first guess at its coefficients."""

    @abstractmethod
    def first_round(self) -> Starts:
        """The starts of the first round, of which there must be some."""

    @abstractmethod
    def next_round(self, best: Batch) -> Starts:
        """The starts of a later round, given the `best` fit so far."""

    def for_search(self, objective: RegressionObjective) -> RegressionObjective:
        """`objective`, with the scale of steps that suits the search's short ascents."""
        return objective

    @staticmethod
    def draw_baselines(problem: Problem, size: int) -> Batch:
        """`size` random baselines, roughly fitted to the sample of `problem`."""
        drawn = problem.search.draw(problem.settings.structure, size)
        baselines, _ = problem.search.run(drawn, _EM_STEPS, 0)
        return baselines
