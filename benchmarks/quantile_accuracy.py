"""Far quantiles of the automatic fit beside a GPD, and the coverage of its intervals.

Usage: python benchmarks/quantile_accuracy.py errors|coverage
    [samples of each law] [size] [tuning]
"""

import sys
import warnings

import numpy as np
from common import table
from joblib import Parallel, delayed
from scipy import optimize, stats

from skphase import AutoPHEstimator, bootstrap, diagnose


class Mixture:
    def __init__(self, weight, first, second):
        self.weight, self.first, self.second = weight, first, second

    def rvs(self, n, random_state):
        first, second = (
            law.rvs(n, random_state=random_state) for law in (self.first, self.second)
        )
        return np.where(random_state.random(n) < self.weight, first, second)

    def sf(self, x):
        return self.weight * self.first.sf(x) + (1 - self.weight) * self.second.sf(x)

    def isf(self, levels):
        def miss(t, level):
            return self.sf(np.exp(t)) - level

        return np.exp([optimize.brentq(miss, -20, 40, (level,)) for level in levels])


TUNING = {  # the weights' constants and the candidates were chosen on these
    "lognormal 1.5": stats.lognorm(1.5),
    "Burr XII (2, 0.75)": stats.burr12(2, 0.75),
    "Lomax 2.5": stats.lomax(2.5),
    "Weibull 0.5": stats.weibull_min(0.5),
    "gamma 2": stats.gamma(2),
    "inverse gamma 2.5": stats.invgamma(2.5),
    "gamma and Pareto": Mixture(0.8, stats.gamma(3), stats.pareto(1.8, scale=4)),
    "lognormal 0.6": stats.lognorm(0.6),
    "Frechet 3": stats.invweibull(3),
    "inverse Gaussian 2": stats.invgauss(2),
    "F (1, 4)": stats.f(1, 4),
    "two lognormals": Mixture(0.9, stats.lognorm(0.5), stats.lognorm(1, scale=4)),
    "Dagum (2.5, 0.4)": stats.burr(2.5, 0.4),
    "half-normal": stats.halfnorm(),
    "generalised gamma (3, 0.4)": stats.gengamma(3, 0.4),
    "half-Cauchy": stats.halfcauchy(),
    "Lomax 1.2": stats.lomax(1.2),
    "Burr XII (3, 0.3)": stats.burr12(3, 0.3),
}
HELD_OUT = {  # only the last is in a candidate's family
    "Birnbaum-Saunders 1.5": stats.fatiguelife(1.5),
    "beta prime (4, 2.2)": stats.betaprime(4, 2.2),
    "Dagum (1.2, 2)": stats.burr(1.2, 2),
    "log-Laplace 2.5": stats.loglaplace(2.5),
    "lognormal 1, plus 2": stats.lognorm(1, loc=2),
    "exponentiated Weibull (5, 0.6)": stats.exponweib(5, 0.6),
    "Frechet 1.5": stats.invweibull(1.5),
    "Weibull and lognormal": Mixture(
        0.7, stats.weibull_min(2), stats.lognorm(1.2, scale=2)
    ),
    "noncentral chi-square (3, 2)": stats.ncx2(3, 2),
    "log-logistic 3": stats.fisk(3),
}
LEVELS = np.array([0.005, 0.0001])


def fit(law, n, seed):
    warnings.simplefilter("ignore")
    x = np.sort(law.rvs(n, random_state=np.random.default_rng(seed)))
    return x, AutoPHEstimator(random_state=0).fit(x)


def gpd_quantiles(x):
    """Those of a generalised Pareto law over the top tenth of the sorted values `x`."""
    n_above = len(x) // 10
    threshold = x[-n_above - 1]
    shape, _, scale = stats.genpareto.fit(x[-n_above:] - threshold, floc=0)
    return threshold + stats.genpareto.isf(10 * LEVELS, shape, 0, scale)


def errors(law, n, seed):
    x, model = fit(law, n, seed)
    gpd = gpd_quantiles(x)
    found = np.log(
        np.column_stack([model.distribution_.isf(LEVELS), gpd])
        / law.isf(LEVELS)[:, None]
    )
    return *found.ravel(), diagnose(model, x).ok


def coverage(law, n, seed):
    (x, model), truth = fit(law, n, seed), law.isf(LEVELS[:1])[0]
    draws = bootstrap(model, x, n_draws=100, random_state=0)
    low, high = draws.interval(lambda law: law.isf(LEVELS[0]))
    # The order statistics that hold the quantile with 95%, or the maximum if none does.
    first, last = stats.binom.ppf([0.025, 0.975], n, 1 - LEVELS[0]).astype(int)
    plain = np.log(x[min(last, n - 1)] / x[first - 1])
    return low <= truth <= high, np.log(high / low), plain, draws.n_failed


def main(task, repeats=30, n=1000, which="held-out"):
    laws, lines = TUNING if which == "tuning" else HELD_OUT, []
    if task == "errors":
        print("Root mean square error of the log quantile; the mean error is the bias.")
        row = table(
            "law",
            "99.5%",
            "GPD",
            "99.99%",
            "GPD",
            "bias at 99.5%",
            "at 99.99%",
            "passes diagnose",
        )
    else:
        print(
            "95% intervals for the 99.5% quantile, from 100 replicates; widths are in logs."
        )
        row = table(
            "law",
            "coverage",
            "median width",
            "of order statistics",
            "failed replicates",
        )
    for number, (name, law) in enumerate(laws.items()):
        runs = np.array(
            Parallel(-1)(
                delayed(globals()[task])(law, int(n), (len(which), number, i))
                for i in range(int(repeats))
            )
        )
        if task == "errors":
            lines.append(
                [
                    *np.sqrt(np.mean(runs[:, :4] ** 2, axis=0)),
                    *runs[:, [0, 2, 4]].mean(axis=0),
                ]
            )
        else:
            lines.append(
                [runs[:, 0].mean(), *np.median(runs[:, 1:3], axis=0), runs[:, 3].mean()]
            )
        row(name, *(f"{value:.3f}" for value in lines[-1]))
    row("mean", *(f"{value:.3f}" for value in np.mean(lines, axis=0)))


if __name__ == "__main__":
    main(*sys.argv[1:])
