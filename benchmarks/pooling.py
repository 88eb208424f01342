"""Pooled levels against separate fits, one common fit and Bühlmann-Straub credibility.

Usage: python benchmarks/pooling.py groups [BOOKS]
       python benchmarks/pooling.py size

`groups` simulates books of 200 groups with 1 to 50 claims each. The error is the root mean
square of the log of a group's estimated mean over its true one, and then of their plain
difference, as a share of the mean of all groups. `size` fits 5,000 levels on 200,000 rows.
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import table
from scipy import stats

from skphase import AutoPHEstimator, PHRegressor

N_GROUPS = 200
LAWS = {
    "gamma 2": stats.gamma(2),
    "lognormal 1.5": stats.lognorm(1.5),
    "Lomax 2.5": stats.lomax(2.5),
}
#: The standard deviations of the groups' true log means.
SPREADS = (0.0, 0.4)


def credibility(groups, claims):
    """Bühlmann and Straub's (1970) premium of each group, with the usual unbiased variances."""
    sizes = np.bincount(groups)
    means = np.bincount(groups, claims) / sizes
    within = ((claims - means[groups]) ** 2).sum() / (sizes - 1).sum()
    scatter = sizes @ (means - claims.mean()) ** 2 - (len(sizes) - 1) * within
    between = scatter / (sizes.sum() - sizes @ sizes / sizes.sum())
    if between <= 0:
        return np.full(len(sizes), claims.mean())
    factors = sizes / (sizes + within / between)
    return factors * means + (1 - factors) * np.average(means, weights=factors)


def book(law, spread, seed):
    """The errors of each method on one book, the estimated spread, and the levels' coverage."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(N_GROUPS), rng.integers(1, 51, N_GROUPS))
    factors = np.exp(spread * rng.normal(size=N_GROUPS))
    claims = factors[groups] * law.rvs(len(groups), random_state=rng)
    truth = factors * law.mean()

    model = PHRegressor(AutoPHEstimator(), categorical_features=[0], random_state=0)
    model.fit(groups[:, None], claims)
    estimates = [
        model.predict(np.arange(N_GROUPS)[:, None]),
        np.bincount(groups, claims) / np.bincount(groups),
        claims.mean(),
        credibility(groups, claims),
    ]
    in_logs = [np.mean(np.log(estimate / truth) ** 2) for estimate in estimates]
    plain = [
        np.mean((estimate - truth) ** 2) / truth.mean() ** 2 for estimate in estimates
    ]
    summary = model.summary()
    effects = np.log(factors / factors.mean())
    covered = (summary["lower"] <= effects) & (effects <= summary["upper"])
    return [*in_logs, *plain, model.coef_.var(), covered.mean()]


def groups(n_books=10):
    methods = ["pooled", "separate", "common", "Bühlmann-Straub"]
    row = table("claims", "true spread", *methods, "spread of coef_", "coverage")
    for name, law in LAWS.items():
        for spread in SPREADS:
            means = np.mean(
                [book(law, spread, seed) for seed in range(n_books)], axis=0
            )
            roots = np.sqrt(means[:-1])
            errors = [f"{roots[i]:.3f}, {roots[i + 4]:.3f}" for i in range(4)]
            row(name, spread, *errors, f"{roots[-1]:.3f}", f"{means[-1]:.2f}")


def size(n_levels=5000, n_rows=200_000):
    rng = np.random.default_rng(0)
    levels = rng.integers(n_levels, size=n_rows)
    X = pd.DataFrame({"level": pd.Categorical(levels), "x": rng.normal(size=n_rows)})
    log_scales = 0.3 * rng.normal(size=n_levels)[levels] + 0.5 * X["x"].to_numpy()
    y = np.exp(log_scales) * rng.lognormal(size=n_rows)
    for estimator in (None, AutoPHEstimator()):
        started = time.process_time()
        model = PHRegressor(estimator, random_state=0).fit(X, y)
        seconds = time.process_time() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(
            f"{estimator}: {seconds:.1f} s, peak {peak:.2f} GB, {model.category_std_}"
        )


if __name__ == "__main__":
    warnings.simplefilter("default")
    {"groups": groups, "size": size}[sys.argv[1]](*map(int, sys.argv[2:]))
