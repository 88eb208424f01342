"""How well the automatic fit's 95% intervals hold where it finds point masses.

Usage: python benchmarks/mass_coverage.py [samples of each case] [draws]

Four rows in ten are zero, two are a standard payment, and the others are lognormal. The last
column is how often a new value passes the 99% quantile of `Bootstrap.predictive`.
"""

import sys
import warnings

import numpy as np
from common import table
from scipy import integrate, stats

from skphase import AutoPHEstimator, bootstrap, observations

PAYMENT = 1.5
SHARES = (0.4, 0.2, 0.4)  # of zeros, of the payment, and of the others
OTHERS = stats.lognorm(1.0)
LIMIT = 5.0
FIGURES = ["zeros", "payment", "P(X > 1)", "99% quantile", "limited mean"]


def survival(x):
    return SHARES[1] * (x < PAYMENT) + SHARES[2] * OTHERS.sf(x)


def figures(law):
    return [*law.pmf([0, PAYMENT]), law.sf(1), law.isf(0.01), law.limited_mean(LIMIT)]


def true_figures():
    limited_mean, _ = integrate.quad(survival, 0, LIMIT, points=[PAYMENT])
    return [*SHARES[:2], survival(1), OTHERS.isf(0.01 / SHARES[2]), limited_mean]


def complete(x, rng):
    return x


def censored(x, rng):
    """About a third of the positive values are censored, most of them below the payment."""
    ends = rng.exponential(3, len(x))
    return observations(np.minimum(x, ends), event=x <= ends)


def one_sample(observe, size, n_draws, seed):
    """Whether both masses were found, whether each interval holds, and the chance to pass."""
    rng = np.random.default_rng([size, seed])
    part = rng.choice(3, size, p=SHARES)
    X = observe(np.choose(part, [0, PAYMENT, OTHERS.rvs(size, random_state=rng)]), rng)
    model = AutoPHEstimator(random_state=seed).fit(X)
    draws = bootstrap(model, X, n_draws=n_draws, random_state=seed)
    low, high = draws.interval(figures)
    holds = (low <= true_figures()) & (true_figures() <= high)
    is_found = list(model.point_masses_) == [0, PAYMENT]
    return [is_found, *holds, survival(draws.predictive.isf(0.01))]


def main(n_samples=60, n_draws=79):
    warnings.simplefilter("ignore")
    row = table("rows", "size", "both found", *FIGURES, "1-in-100 passed")
    for observe, size in ((complete, 80), (censored, 150), (complete, 1000)):
        results = [
            one_sample(observe, size, n_draws, seed) for seed in range(n_samples)
        ]
        *shares, passed = np.mean(results, axis=0)
        row(
            observe.__name__,
            size,
            *(f"{share:.0%}" for share in shares),
            f"{passed:.2%}",
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
