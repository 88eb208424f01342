"""Seeded random data sets, however awkward, give no NaN, crash or hang.

The estimators take turns. SKPHASE_SWEEP_OFFSET=1 to 5 deals them out differently.
"""

import os

import numpy as np
import pytest

from skphase import (
    BayesPHEstimator,
    CPHEstimator,
    IPHEstimator,
    LogPHTailEstimator,
    NPHEstimator,
    PHEstimator,
    observations,
)
from tests.laws import CPH, IPH, NPH
from tests.test_ph_estimator import STRUCTURES

OFFSET = int(os.environ.get("SKPHASE_SWEEP_OFFSET", "0"))


def random_data(rng):
    n = int(np.clip(10 ** rng.uniform(-0.2, 5.2), 1, 100_000))
    x = [
        lambda: rng.gamma(10 ** rng.uniform(-0.5, 2), size=n),
        lambda: rng.lognormal(0, rng.uniform(0.1, 3), n),
        lambda: rng.pareto(rng.uniform(0.5, 3), n),
        lambda: rng.weibull(rng.uniform(0.4, 5), n),
        lambda: rng.uniform(1, 1.5, n) * rng.choice([1, 30, 1000], n),
    ][rng.integers(5)]()
    median = np.median(x)
    if rng.random() < 0.3:  # ties
        x = np.ceil(x / median * 5) * median / 5
    if rng.random() < 0.25:  # outliers
        x[rng.integers(n, size=rng.integers(1, 3))] = 1e9 * median
    event = rng.random(n) >= rng.choice([0, 0, 0, 0.3, 0.95])
    if rng.random() < 0.25:  # zeros
        x[1:][rng.random(n - 1) < rng.uniform(0.01, 0.4)] = 0
    event[0] = True
    return observations(x * 10 ** rng.uniform(-9, 9), event)


def random_estimator(turn, rng):
    def pick(names):
        return str(rng.choice(list(names)))

    p, structure = int(rng.integers(1, 6)), pick(["general"] * 5 + list(STRUCTURES))
    return [
        PHEstimator(p, structure=structure),
        NPHEstimator(p, structure=structure, scaling=pick(NPH)),
        CPHEstimator(p, structure=structure, scaling=pick(CPH)),
        IPHEstimator(p, structure=structure, time_change=pick(IPH)),
        LogPHTailEstimator(int(rng.choice([1, 2, 2, 2, 3]))),
        BayesPHEstimator(p, n_draws=10, n_warmup=10, n_chains=2),
    ][turn % 6].set_params(random_state=0)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(300))
def test_sweep(seed):
    rng = np.random.default_rng(seed)
    X, estimator = random_data(rng), random_estimator(seed + OFFSET, rng)
    events = X["lower"][X["upper"] < np.inf]
    least = X["lower"][X["lower"] > 0].min()
    if (
        hasattr(estimator, "threshold")
        and (events > least).sum() < 2 * estimator.n_phases - 1
    ):
        with pytest.raises(ValueError, match="Too few exceedances"):
            estimator.fit(X)
        return
    law = estimator.fit(X).distribution_
    assert np.isfinite(estimator.score_samples(X)).all()
    assert (
        law.cdf(law.ppf(0.25)) == pytest.approx(0.25, rel=1e-6)
        or law.ppf(0.25) == np.inf
    )
    assert law.mean() > 0
    assert (estimator.sample(5, random_state=0) >= 0).all()
    if hasattr(estimator, "converged_") and not hasattr(estimator, "r_hat_"):
        assert estimator.log_likelihood_ == pytest.approx(len(X) * estimator.score(X))
