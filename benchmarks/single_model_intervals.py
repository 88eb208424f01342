"""The 95% intervals of a right single model, by the number of events.

For each size it prints how often an interval holds the truth, on average over the cases and on
the worst; the median over the cases of the mean interval score on logs, which is the width
plus 40 times the distance to a truth outside; and how often a new value passes the predictive
law's 1-in-200 level, over how often it should. A cured law counts as that of the susceptible.

Usage: python benchmarks/single_model_intervals.py [held_out|tuning] [samples] [sizes...]
"""

import sys
import warnings
import zlib

import numpy as np
from common import table
from scipy.optimize import brentq
from single_model_cases import HELD_OUT, TUNING
from sklearn.base import clone

from skphase import bootstrap
from skphase._numerics.kernel import SURVIVAL
from skphase.distributions._stacks import ManyLaws

FIGURES = "10% life", "median", "99.5% quantile", "mean"
LEVELS = np.array([0.1, 0.5, 0.995])
# The ends of a 95% interval are then the second values from each end, with nothing rounded.
N_DRAWS = 79
RANK = 2
# The tuning took the seeds below this.
FIRST_SEED = 1000
RARE = 0.005


def susceptible(law):
    return getattr(law, "susceptible", law)


def log_figures(laws):
    """The logs of the figures, with a row for each law."""
    log_sf = np.tile(np.log1p(-LEVELS), (len(laws), 1))
    quantiles = ManyLaws(laws).inverse_log_sf(log_sf)
    return np.log(np.column_stack([quantiles, [law.mean() for law in laws]]))


def predictive_level(laws, log_quantiles):
    """The level that the equal mixture of `laws` passes once in 200 times."""
    many = ManyLaws(laws)

    def surplus(log_x):
        points = np.full((len(laws), 1), np.exp(log_x))
        return np.exp(many.log_function(points, SURVIVAL)).mean() - RARE

    highest = min(log_quantiles.max(), 700.0)
    if surplus(highest) > 0:
        return np.inf
    return np.exp(brentq(surplus, log_quantiles.min(), highest, xtol=0.01))


def one_sample(case, size, seed):
    """The log ends (2, 4) of the intervals, the log estimates, and the exceedance ratio."""
    rng = np.random.default_rng(seed)
    rows = case.observe(case.law, size, rng)
    model = clone(case.estimator).set_params(random_state=0).fit(rows)
    draws = bootstrap(model, rows, n_draws=N_DRAWS, random_state=rng)
    laws = [susceptible(law) for law in draws.laws]
    figures = np.sort(log_figures(laws), axis=0)
    (estimates,) = log_figures([susceptible(model.distribution_)])
    level = predictive_level(laws, figures[:, 2])
    return figures[[RANK - 1, -RANK]], estimates, case.law.sf(level) / RARE


def measure(name, case, size, n_samples):
    """The coverage (4,), the score (4,), the exceedance ratio and the estimates inside."""
    # With the same seeds, the cases would all miss together.
    own_seed = zlib.crc32(name.encode())
    results = []
    for seed in range(FIRST_SEED, FIRST_SEED + n_samples):
        try:
            results.append(one_sample(case, size, [seed, size, own_seed]))
        except ValueError as error:  # such as cure=True where no row is censored
            print(f"Seed {seed} is refused: {str(error)[:60]}", file=sys.stderr)
    ends, estimates, exceeded = map(np.array, zip(*results, strict=True))
    lower = ends[:, 0]
    upper = ends[:, 1]
    (truth,) = log_figures([case.law])
    outside = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    scores = np.where(upper < np.inf, upper - lower + 40 * outside, np.inf)
    inside = (lower <= estimates) & (estimates <= upper)
    return (
        (outside == 0).mean(axis=0),
        scores.mean(axis=0),
        exceeded.mean(),
        inside.mean(),
    )


def main(which="held_out", n_samples=20, *sizes):
    cases = {"held_out": HELD_OUT, "tuning": TUNING}[which]
    sizes = [int(size) for size in sizes] or [5, 10, 30, 100]
    warnings.simplefilter("ignore")
    header = [f"{name}: covered, score" for name in FIGURES]
    row = table("case", "events", *header, "passed", "estimate inside")
    results = {size: [] for size in sizes}
    for name, case in cases.items():
        for size in sizes:
            covered, scores, exceeded, inside = measure(
                name, case, size, int(n_samples)
            )
            results[size].append((covered, scores, exceeded, inside))
            cells = [f"{c:.2f}, {s:.2f}" for c, s in zip(covered, scores, strict=True)]
            row(name, size, *cells, f"{exceeded:.2f}", f"{inside:.3f}")

    header = [f"{name}: mean, worst, score" for name in FIGURES]
    row = table("events", *header, "passed: mean, median", "estimate inside")
    for size in sizes:
        covered, scores, exceeded, inside = map(
            np.array, zip(*results[size], strict=True)
        )
        cells = [
            f"{c.mean():.3f}, {c.min():.2f}, {np.median(s):.2f}"
            for c, s in zip(covered.T, scores.T, strict=True)
        ]
        passed = f"{exceeded.mean():.2f}, {np.median(exceeded):.2f}"
        row(size, *cells, passed, f"{inside.mean():.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
