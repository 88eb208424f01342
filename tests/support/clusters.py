"""Rows that depend on each other."""

import numpy as np
from scipy import stats


def clustered_exponentials(n_clusters, size, correlation, rng):
    """Standard exponential values with a normal copula in each cluster, and their codes."""
    codes = np.arange(n_clusters).repeat(size)
    shared = correlation**0.5 * rng.normal(size=n_clusters)[codes]
    own = (1 - correlation) ** 0.5 * rng.normal(size=len(codes))
    return -stats.norm.logsf(shared + own), codes
