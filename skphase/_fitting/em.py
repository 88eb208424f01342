"""The EM step of Asmussen, Nerman and Olsson (1996), for any structure."""

import numpy as np

from skphase._fitting.batch import Batch, Statistics


def maximization_step(batch: Batch, statistics: Statistics) -> Batch:
    """The new alpha and rates. A phase that no path leaves keeps its rates."""
    starts, jumps = statistics.starts(batch), statistics.jumps(batch)
    occupation, leaving = statistics.occupation, jumps.sum(axis=2)
    if batch.tied:  # a tied phase has one way out
        occupation, leaving = batch.pool(occupation), batch.pool(leaving)
        jumps = batch.allowed[:, :-1] * leaving[:, :, None]
    alive = (occupation > 1e-150) & (leaving > 1e-150)
    rates = np.where(alive[:, :, None], jumps / occupation[:, :, None], batch.rates)
    total = starts.sum(axis=1, keepdims=True)
    alpha = np.where(total > 0, starts / total, batch.alpha)
    return batch._replace(alpha=alpha, rates=rates)
