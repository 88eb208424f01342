"""Hand a log-likelihood to the compiled core, which runs whole EM and BFGS loops."""

from typing import Any

import numpy as np

from skphase._fitting.batch import Batch
from skphase._fitting.likelihood import Objective, Truncation
from skphase._numerics import core
from skphase._numerics.dispatch import core_options
from skphase._utils.typing import Array


def compiled_objective(
    likelihood: Objective, batch: Batch, truncation: Truncation, rivals: bool = True
) -> Any:
    """Wrap `likelihood` as an objective of the core, whose parameters start at `batch`.

    If the likelihood is a table of terms, the core evaluates it itself, and calls
    back into Python only for members that underflow. Otherwise it always calls back.
    With `rivals`, a member that underflows is given up if another is sure to be better.
    """

    def callback(
        members: Array, alpha: Array, rates: Array, coordinates: Array, to_beat: Array
    ) -> tuple[Array, ...]:
        """Give the values and gradients of `members`, which are indices into `batch`."""
        start = batch if len(members) == batch.size else batch.take(members)
        moved = Batch(
            alpha, rates, coordinates, start.allowed, start.leader, start.label
        )
        threshold = to_beat if rivals else None
        value, statistics = likelihood(moved, threshold, truncation)
        return value, *statistics.gradients

    terms = likelihood.term_table(truncation)
    options = None
    if terms is not None:
        options = core_options(batch.alpha, batch.rates, batch.allowed, terms.accuracy)
        terms = terms.of_members(batch.label)
    if options is None:
        # There is no table, or the core's kernel does not take this batch.
        terms = None
    return core.objective(
        batch.alpha, batch.rates, batch.coordinates, callback, terms, options, rivals
    )


def leaders(batch: Batch) -> Array:
    """Give `batch.leader` in the type and layout that the core takes."""
    return np.ascontiguousarray(batch.leader, dtype=np.intp)
