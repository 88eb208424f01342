"""The gradient of each row's log-likelihood, by central differences of its exact value.

A gradient has D entries: b for the baseline and its intercepts, and then the slopes, which are
r for each of K predictors. Those in the slopes follow from K numbers for each of the n rows,
and are only formed for a block of rows at a time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skphase._fitting.batch import Batch
from skphase._regression.design import Design
from skphase._regression.fit import RegressionFit
from skphase._regression.objective import RegressionObjective
from skphase._utils.typing import Array

# The step of central differences, in a coordinate about which a row's information is near 1.
_STEP = 1e-4
# A block of gradients has about so many elements, which bounds the memory.
_BLOCK_ELEMENTS = 2**21


class RowScores(NamedTuple):
    """The gradients of n rows, without their weights."""

    #: Of shape (b, n).
    of_baseline: Array
    #: In the predictors, each measured in the unit of a slope, (K, n).
    of_predictors: Array
    design: Design

    @classmethod
    def of(
        cls,
        regression: RegressionFit,
        objective: RegressionObjective,
        move: Callable[[Array], Batch],
        size: int,
        slope_unit: float,
    ) -> "RowScores":
        """Those of the rows of `objective`, in `size` coordinates.

        `move` gives the batch of one at a step (1, `size`) from the fit. A step of 1 changes a
        slope by `slope_unit`.
        """
        cases = objective.cases
        effect = regression.effect
        fitted = move(np.zeros((1, size)))
        changes = cases.design.shifts(objective.slopes(fitted)[0])

        def log_likelihoods(batch: Batch, extra: Array | float = 0.0) -> Array:
            chain, offsets = effect.baseline_and_offsets(objective, batch)
            laws = effect.laws(regression.problem.to_law(chain))
            predictors = offsets[:, None] + changes + extra
            return laws.scores(cases.seen, cases.window, predictors)

        of_baseline = np.empty((size - objective.n_slopes, len(cases)))
        for i, step in enumerate(_STEP * np.eye(len(of_baseline), size)):
            above = log_likelihoods(move(step[None]))
            below = log_likelihoods(move(-step[None]))
            of_baseline[i] = (above - below) / (2 * _STEP)

        of_predictors = np.empty(changes.shape)
        for k, step in enumerate(_STEP * slope_unit * np.eye(len(changes))):
            above = log_likelihoods(fitted, step[:, None])
            below = log_likelihoods(fitted, -step[:, None])
            of_predictors[k] = (above - below) / (2 * _STEP)

        # A row that is all but impossible can overflow, and then shows no direction.
        of_baseline[~np.isfinite(of_baseline)] = 0.0
        of_predictors[~np.isfinite(of_predictors)] = 0.0
        return cls(of_baseline, of_predictors, cases.design)

    @property
    def block_size(self) -> int:
        """The number of rows whose gradients may be formed at a time."""
        size = len(self.of_baseline) + len(self.of_predictors) * self.design.rank
        return max(_BLOCK_ELEMENTS // size, 1)

    def of_rows(self, rows: Array) -> Array:
        """The gradients (len(rows), D) of some `rows`."""
        features = self.design.take(rows).predictors(np.eye(self.design.rank))
        of_slopes = [features * own for own in self.of_predictors[:, rows]]
        return np.vstack([self.of_baseline[:, rows], *of_slopes]).T

    def total(self, weights: Array) -> Array:
        """The sum (D,) of the gradients, with these `weights` (n,)."""
        of_slopes = self.design.gradient(self.of_predictors * weights)
        return np.append(self.of_baseline @ weights, of_slopes)

    def gram(self, weights: Array) -> Array:
        """The sum (D, D) of their outer products, with these `weights` (n,)."""
        mixed = np.array([self.total(weights * own) for own in self.of_baseline])
        slope_blocks = [
            [self.design.gram(weights * one * other) for other in self.of_predictors]
            for one in self.of_predictors
        ]
        return np.block([[mixed], [mixed[:, len(mixed) :].T, np.block(slope_blocks)]])

    def along(self, direction: Array) -> Array:
        """Each row's derivative (n,) along a `direction` (D,)."""
        of_baseline, of_slopes = np.split(direction, [len(self.of_baseline)])
        shape = (len(self.of_predictors), self.design.rank)
        changes = self.design.predictors(of_slopes.reshape(shape))
        return of_baseline @ self.of_baseline + (changes * self.of_predictors).sum(
            axis=0
        )
