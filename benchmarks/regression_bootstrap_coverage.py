"""How often a regressor's 95% bootstrap interval holds the truth, if its baseline is right.

Two features scale the value, and about three rows in ten are censored. In a cluster, 20 rows
share the first feature, and their ranks have a normal correlation of 0.3. The figures are the
first coefficient, and the median and the 99% quantile at one standard deviation of its feature.
Each cell gives the coverage, and in brackets the median width, which for a quantile is in logs.

Usage: python benchmarks/regression_bootstrap_coverage.py [samples] [draws] [baseline ...]
"""

import sys
import warnings

import numpy as np
from common import table
from scipy import stats

from skphase import (
    FitWarning,
    IPHEstimator,
    PHEstimator,
    PHRegressor,
    bootstrap,
    observations,
)
from skphase.distributions import PhaseType

SLOPES = np.array([0.4, -0.6])
NEW = np.array([[1.0, 0.0]])
LEVELS = [0.5, 0.99]
# The numbers of rows and of clusters, where 0 stands for independent rows.
DESIGNS = [(20, 0), (50, 0), (500, 0), (200, 10), (1000, 50)]
CORRELATION = 0.3
# The mean follow-up, in medians of the true law.
FOLLOW_UP = 3.0

# Each has its estimator, its effect, its true law, and its coefficient over the slope. No
# constant was tuned on these laws.
BASELINES = {
    "weibull": (
        IPHEstimator(1, time_change="weibull", n_init=1),
        "intensity",
        stats.weibull_min(0.8),
        -0.8,
    ),
    "lomax": (
        IPHEstimator(1, time_change="pareto", n_init=2),
        "scale",
        stats.lomax(3.0),
        1.0,
    ),
    "two_phases": (
        PHEstimator(2, n_init=4),
        "scale",
        PhaseType([1, 0], [[-3, 2], [0, -0.8]]),
        1.0,
    ),
}


def simulate(law, n_rows, n_clusters, rng):
    """The features, the rows and their clusters."""
    X = np.column_stack([rng.normal(size=n_rows), rng.permutation(n_rows) % 2])
    normal = rng.normal(size=n_rows)
    clusters = None
    if n_clusters:
        clusters = np.arange(n_rows) % n_clusters
        X[:, 0] = X[clusters, 0]
        shared = rng.normal(size=n_clusters)[clusters]
        normal = np.sqrt(1 - CORRELATION) * normal + np.sqrt(CORRELATION) * shared
    life = np.exp(X @ SLOPES) * law.ppf(stats.norm.cdf(normal))
    follow_up = rng.exponential(FOLLOW_UP * law.median(), n_rows)
    return X, observations(np.minimum(life, follow_up), life < follow_up), clusters


def figures(fitted):
    return [fitted.coef_[0], *np.log(fitted.predict_quantile(NEW, LEVELS)[0])]


def one_sample(name, n_rows, n_clusters, seed, n_draws):
    """Which intervals hold the truth, their widths, and whether `bootstrap` warned."""
    estimator, effect, law, factor = BASELINES[name]
    rng = np.random.default_rng([seed, n_rows, n_clusters])
    X, y, clusters = simulate(law, n_rows, n_clusters, rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = PHRegressor(estimator, effect=effect, random_state=seed).fit(X, y)
        caught.clear()
        draws = bootstrap(
            model, X, y, clusters=clusters, n_draws=n_draws, random_state=rng
        )
        warned = any(warning.category is FitWarning for warning in caught)
        lower, upper = draws.interval(figures)
    truth = [factor * SLOPES[0], *(np.log(law.ppf(LEVELS)) + NEW[0] @ SLOPES)]
    return (lower <= truth) & (truth <= upper), upper - lower, warned


def main(n_samples=100, n_draws=39, *names):
    columns = ["coefficient", "median", "99% quantile", "warned"]
    row = table("baseline", "rows", "clusters", *columns)
    for name in names or BASELINES:
        for n_rows, n_clusters in DESIGNS:
            results = [
                one_sample(name, n_rows, n_clusters, seed, int(n_draws))
                for seed in range(int(n_samples))
            ]
            covered, widths, warned = zip(*results, strict=True)
            pairs = zip(
                np.mean(covered, axis=0), np.median(widths, axis=0), strict=True
            )
            cells = [f"{share:.2f} ({width:.2f})" for share, width in pairs]
            row(name, n_rows, n_clusters or "", *cells, f"{np.mean(warned):.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
