"""How often 95% intervals hold the truth when rows come in clusters.

Usage: python benchmarks/cluster_coverage.py [samples] [--auto]
The values are standard exponential, with a normal copula within each cluster. The model is
a Weibull law, or with --auto the automatic fit. Each cell gives the share of samples with
``clusters=``, and in brackets without.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from common import table
from scipy import stats

from skphase import AutoPHEstimator, IPHEstimator, bootstrap

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.support.clusters import clustered_exponentials

# The number of clusters, their size, and the correlation within them.
CASES = [(10, 100, 0.5), (20, 3, 0.5), (50, 10, 0.5), (50, 10, 0.0), (500, 10, 0.5)]
LEVELS = [0.5, 0.995]


def outcomes(model, x, clusters, rng):
    """Whether each quantile's interval holds it, and whether the model was rejected."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        draws = bootstrap(model, x, clusters=clusters, n_draws=79, random_state=rng)
    lower, upper = draws.interval(lambda law: law.ppf(LEVELS))
    truth = stats.expon.ppf(LEVELS)
    rejected = any("diagnose rejects" in str(warning.message) for warning in caught)
    return [*((lower <= truth) & (truth <= upper)), rejected]


def main(n_samples, model):
    row = table("clusters", "size", "correlation", "median", "99.5%", "rejected")
    for case in CASES:
        rng = np.random.default_rng(0)
        clustered = []
        plain = []
        for _ in range(n_samples):
            x, codes = clustered_exponentials(*case, rng)
            model.fit(x)
            clustered.append(outcomes(model, x, codes, rng))
            plain.append(outcomes(model, x, None, rng))
        shares = zip(np.mean(clustered, axis=0), np.mean(plain, axis=0), strict=True)
        row(*case, *(f"{ours:.2f} ({without:.2f})" for ours, without in shares))


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:] if word.isdigit()]
    if "--auto" in sys.argv:
        estimator = AutoPHEstimator(random_state=0)
    else:
        estimator = IPHEstimator(1, time_change="weibull", n_init=2, random_state=0)
    main(numbers[0] if numbers else 100, estimator)
