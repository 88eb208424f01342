"""How often the 95% intervals of a regression with shares hold the truth, under a right model.

Usage: python benchmarks/share_coverage.py [number of samples]
A book has 2,000 policies with about 370 claims, and its parts are fitted apart. A study has 400
lives, of which about 140 have the event and 40% are cured, and its parts are fitted together.
"""

import sys
import warnings

import numpy as np
from common import table
from scipy import stats
from scipy.special import expit

from skphase import IPHEstimator, PHRegressor, bootstrap, observations

NEW = [[1.0]]
SHAPE = 1.3
LAW_AT_NEW = stats.weibull_min(SHAPE, scale=np.exp(0.4))
SLOPE = 0.6


def book(rng):
    """X, y and the other arguments; whether there is cure; and the true survival at 2."""
    x = rng.normal(size=2000)
    years = rng.uniform(0.2, 1, 2000)
    has_claim = rng.poisson(0.3 * years * np.exp(SLOPE * x)) > 0
    paid = has_claim * np.exp(0.4 * x) * rng.weibull(SHAPE, 2000)
    truth = -np.expm1(-0.3 * np.exp(SLOPE)) * LAW_AT_NEW.sf(2)
    return x[:, None], paid, {"exposure": years}, False, truth


def study(rng):
    x = rng.normal(size=400)
    life = np.exp(0.4 * x) * rng.weibull(SHAPE, 400)
    life[rng.random(400) < expit(SLOPE * x - 0.4)] = np.inf
    end = rng.uniform(0, 3, 400)
    y = observations(np.minimum(life, end), event=life < end)
    cured = expit(SLOPE - 0.4)
    return x[:, None], y, {}, True, cured + (1 - cured) * LAW_AT_NEW.sf(2)


def figures(fitted):
    return [
        fitted.share_coef_[0, 0],
        fitted.coef_[0],
        fitted.predict_survival(NEW, 2)[0],
    ]


def covers(simulate, seed):
    rng = np.random.default_rng(seed)
    X, y, arguments, cure, survival = simulate(rng)
    baseline = IPHEstimator(1, time_change="weibull", cure=cure, n_init=2)
    model = PHRegressor(baseline, share_effect=True, random_state=0).fit(
        X, y, **arguments
    )
    wald = model.summary(as_frame=False)[-1]
    draws = bootstrap(model, X, y, n_draws=79, random_state=rng, **arguments)
    lower, upper = draws.interval(figures)
    truth = [SLOPE, 0.4, survival]
    return [wald["lower"] < SLOPE < wald["upper"], *((lower < truth) & (truth < upper))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    row = table("Data", "share_coef_ by summary", "by bootstrap", "coef_", "P(y > 2)")
    for simulate in (book, study):
        held = np.mean([covers(simulate, seed) for seed in range(n_samples)], axis=0)
        row(simulate.__name__, *(f"{share:.0%}" for share in held))
