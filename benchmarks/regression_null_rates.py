"""How often a regression calls pure noise significant at the 5% level.

Usage: python benchmarks/regression_null_rates.py [--tuning] [--baselines automatic default]
       [--designs plain clustered censored] [--rows 500] [--fits 40]

Each fit has one feature with an effect, and several without. The held-out laws and their
seeds were fixed before any constant was chosen, and constants are chosen with --tuning alone.
"""

import argparse
import time
import warnings

import numpy as np
from common import table
from scipy import stats

from skphase import AutoPHEstimator, FitWarning, PHRegressor, observations

HELD_OUT = {
    "lognormal 2.5": stats.lognorm(2.5),
    "gamma 2": stats.gamma(2),
    "Weibull 0.4": stats.weibull_min(0.4),
    "Pareto 1.3": stats.pareto(1.3),
    "log-Laplace 1.2": stats.loglaplace(1.2),
    "uniform": stats.uniform(),
}
TUNING = {
    "lognormal 1": stats.lognorm(1),
    "log-logistic 0.6": stats.fisk(0.6),
    "Weibull 3": stats.weibull_min(3),
    "inverse gamma 1.5": stats.invgamma(1.5),
    "Pareto 2.5": stats.pareto(2.5),
    "Lomax 1.5": stats.lomax(1.5),
    "beta 2, 1.2": stats.beta(2, 1.2),
    "gamma 0.3": stats.gamma(0.3),
}
HELD_OUT_SEED = 46
TUNING_SEED = 1046

LEVEL = 0.05
EFFECT = 0.5
ROWS_PER_CLUSTER = 10
# Each fit has so many features without an effect, or one for every 10 rows if that is fewer.
N_NULL = 8
# The correlation, on the normal scale, between the noise of two rows of one cluster.
CORRELATION = 0.5


def draw(law, design, n_rows, rng):
    """The features, the rows and the clusters. Only the first feature has an effect."""
    n_features = 1 + min(N_NULL, n_rows // 10)
    X = rng.normal(size=(n_rows, n_features))
    normal = rng.normal(size=n_rows)
    clusters = None
    if design == "clustered":
        clusters = np.arange(n_rows) // ROWS_PER_CLUSTER
        X[:, 1::2] = X[clusters * ROWS_PER_CLUSTER, 1::2]  # features of whole clusters
        shared = rng.normal(size=n_rows)[clusters]
        normal = np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * normal
    y = np.exp(EFFECT * X[:, 0]) * law.ppf(stats.norm.cdf(normal))
    if design == "censored":  # about half of the rows
        end = law.rvs(n_rows, random_state=rng) * np.exp(
            EFFECT * rng.normal(size=n_rows)
        )
        y = observations(np.minimum(y, end), event=y < end)
    return X, y, clusters


def one_fit(baseline, X, y, clusters):
    """Which null coefficients are rejected, and whether the fit warns."""
    estimator = AutoPHEstimator() if baseline == "automatic" else None
    model = PHRegressor(estimator, random_state=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y, clusters=clusters)
    warned = any(issubclass(warning.category, FitWarning) for warning in caught)
    return model.summary(as_frame=False)["p_value"][1:] < LEVEL, warned


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--baselines", nargs="+", default=["automatic", "default"])
    parser.add_argument("--designs", nargs="+", default=["plain", "clustered"])
    parser.add_argument("--rows", nargs="+", type=int, default=[500])
    parser.add_argument("--fits", type=int, default=40)
    options = parser.parse_args()
    laws = TUNING if options.tuning else HELD_OUT
    seed = TUNING_SEED if options.tuning else HELD_OUT_SEED

    header = ("baseline", "design", "rows", "noise", "rejects", "warns")
    row = table(*header, "rejects where silent", "a fit")
    for baseline in options.baselines:
        for design in options.designs:
            for n_rows in options.rows:
                for number, (name, law) in enumerate(laws.items()):
                    started = time.process_time()
                    results = []
                    for fit in range(options.fits):
                        rng = np.random.default_rng([seed, number, n_rows, fit])
                        results.append(
                            one_fit(baseline, *draw(law, design, n_rows, rng))
                        )
                    seconds = (time.process_time() - started) / options.fits
                    rejected = np.array([result[0] for result in results])
                    warned = np.array([result[1] for result in results])
                    silent = "-" if warned.all() else f"{rejected[~warned].mean():.1%}"
                    rates = (f"{rejected.mean():.1%}", f"{warned.mean():.0%}", silent)
                    row(baseline, design, n_rows, name, *rates, f"{seconds:.2f} s")


if __name__ == "__main__":
    main()
