"""The examples of Bladt, Gonzalez and Lauritzen (2001), and the interval's coverage.

Usage: python benchmarks/bayes_paper.py [samples for the coverage]
The paper's samples were not published, so its figures belong to other data.
"""

import sys
import warnings

import numpy as np
from common import table
from joblib import Parallel, delayed
from scipy import stats

from skphase import BayesPHEstimator, PHEstimator, joint_posterior
from skphase.risk import ruin_probability

CLAIMS = stats.lognorm(0.8, scale=np.exp(-0.32))
LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
TRUE_RUIN = ruin_probability(CLAIMS, 1, arrival_rate=0.3)


def poisson_ruin(claims):
    return ruin_probability(claims, 1, arrival_rate=0.3)


def renewal_ruin(claims, gaps):
    return ruin_probability(claims, 1, interarrival=gaps)


def both_fits(x, p):
    return [cls(p, random_state=0).fit(x) for cls in (PHEstimator, BayesPHEstimator)]


def ruin_examples(rng):
    row = table("example", "maximum likelihood", "posterior mean", *LEVELS)

    def show(name, best, result):
        quantiles = zip(
            result.quantile(LEVELS), result.quantile_mcse(LEVELS), strict=True
        )
        cells = (f"{value:.4f} ± {1.96 * error:.4f}" for value, error in quantiles)
        row(name, f"{best:.4f}", f"{result.mean:.4f}", *cells)

    claims = CLAIMS.rvs(250, random_state=rng)
    best, model = both_fits(claims, 4)
    row("Poisson, paper", 0.18, 0.1806, 0.1377, 0.1643, 0.1783, 0.1961, 0.2316)
    show(
        "Poisson, ours", poisson_ruin(best.distribution_), model.posterior(poisson_ruin)
    )
    # The paper does not give the Erlang law's rate. Rate 1 gives figures like its own.
    best, models = zip(
        both_fits(claims, 5), both_fits(rng.gamma(3, 1, 250), 3), strict=True
    )
    row("double sampler, paper", 0.0805, 0.0862, 0.0532, 0.0714, 0.0836, 0.0984, 0.1335)
    ruin = renewal_ruin(*(model.distribution_ for model in best))
    show("double sampler, ours", ruin, joint_posterior(renewal_ruin, *models))


def density_examples(rng):
    print(
        "\nThe largest error in the cdf. The paper does not give its mixture's parameters."
    )
    row = table("law", "phases", "maximum likelihood", "posterior predictive", "R-hat")
    for name, p, parts in (
        ("lognormal and gamma", 8, [CLAIMS, stats.gamma(25, scale=0.2)]),
        ("Erlang-7", 7, [stats.gamma(7)]),
    ):
        x = np.concatenate(
            [law.rvs(250 // len(parts), random_state=rng) for law in parts]
        )
        grid, models = np.linspace(0, x.max(), 200), both_fits(x, p)
        truth = np.mean([law.cdf(grid) for law in parts], axis=0)
        errors = (np.abs(m.distribution_.cdf(grid) - truth).max() for m in models)
        row(
            name,
            p,
            *(f"{e:.3f}" for e in errors),
            f"{max(models[1].r_hat_.values()):.2f}",
        )


def covers(seed):
    claims = CLAIMS.rvs(250, random_state=np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        model = BayesPHEstimator(4, random_state=seed).fit(claims)
    lower, upper = model.posterior(poisson_ruin).interval(0.95)
    return lower < TRUE_RUIN < upper, not model.converged_


if __name__ == "__main__":
    generator = np.random.default_rng(2001)
    ruin_examples(generator)
    density_examples(generator)
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    hits, warned = np.sum(
        Parallel(n_jobs=-1)(delayed(covers)(s) for s in range(n)), axis=0
    )
    print(
        f"\nThe 95% interval covers the true {TRUE_RUIN:.5f} in {hits} of {n} samples."
    )
    print(f"{warned} of the fits gave a ConvergenceWarning.")
