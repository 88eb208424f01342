"""How often the automatic fit finds a cured share, where there is one and where not.

Usage: python benchmarks/cure_detection.py [samples of each case]
"""

import sys
import warnings

import numpy as np
from common import table
from quantile_accuracy import Mixture
from scipy import stats

from skphase import AutoPHEstimator, PHEstimator, observations

SIZES = (50, 300, 3000)
LONG_TAILS = [
    stats.lognorm(1.5),
    stats.lognorm(2.5),
    stats.lomax(0.5),
    stats.lomax(1.5),
    stats.weibull_min(0.5),
    Mixture(0.8, stats.gamma(3), stats.pareto(1.2, scale=4)),
]
SUSCEPTIBLE = [
    stats.expon(),
    stats.weibull_min(3),
    stats.lognorm(0.8),
    Mixture(0.6, stats.gamma(2), stats.gamma(30, scale=0.4)),
]


def finds_cure(x, follow_up):
    X = observations(np.minimum(x, follow_up), event=x <= follow_up)
    # The decision does not depend on the candidates, so one is enough.
    model = AutoPHEstimator(candidates=[PHEstimator(1)], random_state=0)
    return model.fit(X).cure_fraction_ > 0


def without_cure(censored, size, rng):
    """Each long tail under a common follow-up, and under a uniform one."""
    for law in LONG_TAILS:
        many = law.rvs(20_000, random_state=rng)
        for draw in (np.ones, rng.random):
            length = np.quantile(many / draw(len(many)), 1 - censored)
            yield finds_cure(law.rvs(size, random_state=rng), length * draw(size))


def with_cure(multiple, size, rng):
    """A uniform follow-up, up to a `multiple` of the 99% quantile of the susceptible."""
    for law in SUSCEPTIBLE:
        length = multiple * law.isf(np.array([0.01]))[0]
        for share in (0.2, 0.7):
            x = law.rvs(size, random_state=rng)
            x[rng.random(size) < share] = np.inf
            yield finds_cure(x, length * rng.random(size))


CASES = {
    "no cure, 70% censored": (without_cure, 0.7),
    "no cure, 3% censored": (without_cure, 0.03),
    "cure, followed to 1.5 times the 99% life": (with_cure, 1.5),
    "cure, followed to 3 times the 99% life": (with_cure, 3.0),
}


def main(repeats=8):
    print("The share of the samples in which a cured share is found.")
    row = table("rows", *(f"{size}" for size in SIZES))
    rng = np.random.default_rng(1)
    for name, (simulate, setting) in CASES.items():
        cells = []
        for size in SIZES:
            found = [list(simulate(setting, size, rng)) for _ in range(int(repeats))]
            cells.append(f"{np.mean(found):.2f}")
        row(name, *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
