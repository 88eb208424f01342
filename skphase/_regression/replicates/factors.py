"""Random weights for the rows of a regression: the Bayesian bootstrap of Rubin (1981).

A *unit* is what has one random factor: a cluster, or else all the rows that are equal. Such
rows are numbered in sorted order. So the draws of a seed do not depend on the order of the
rows, or on whether a repeated row is given as a weight.
"""

from typing import NamedTuple

import numpy as np

from skphase._data.compression import run_numbers, run_starts
from skphase._regression.cases import Cases
from skphase._utils.typing import Array

# A row of a tiny weight can draw a zero, and must still count as a row.
_LEAST_DRAW = 1e-100


def _rank_among_distinct_rows(cases: Cases) -> Array:
    """For each row, the number of distinct rows that sort before it."""
    keys = [cases.design.fingerprints(), *cases.window, *reversed(cases.seen)]
    varied = [key for key in keys if key.min() < key.max()]
    if not varied:
        return np.zeros(len(cases), dtype=int)
    order = np.lexsort(varied)
    starts = run_starts(*[key[order] for key in varied])
    return run_numbers(order, starts)


class Units(NamedTuple):
    """The units of n rows."""

    #: The unit (n,) of each row.
    of_row: Array
    #: Each unit's share of the total weight.
    weights: Array
    #: How many independent draws each unit's factor is the mean of.
    counts: Array

    @classmethod
    def of(cls, cases: Cases, total_weight: float, clusters: Array | None) -> "Units":
        """Those of `cases`. Without `clusters`, a row of weight w counts as w rows."""
        if clusters is not None:
            weights = np.bincount(clusters, cases.weights)
            return cls(clusters, weights, np.ones(len(weights)))
        of_row = _rank_among_distinct_rows(cases)
        weights = np.bincount(of_row, cases.weights)
        counts = total_weight * weights
        # Rounding must not decide which algorithm draws a gamma variable of shape 1.
        counts[np.isclose(counts, 1.0)] = 1.0
        return cls(of_row, weights, counts)

    def factors(self, seed: int) -> Array:
        """What one replicate multiplies the rows' weights by, (n,). Their sum stays 1."""
        draws = np.random.default_rng(seed).standard_gamma(self.counts)
        factors = np.maximum(draws, _LEAST_DRAW) / self.counts
        factors /= self.weights @ factors
        return factors[self.of_row]
