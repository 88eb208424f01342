"""The tempered sampler against laws whose quantiles are known."""

import numpy as np
import pytest
from scipy import stats

from skphase._numerics.smc import sample


def test_a_narrow_correlated_normal_law_far_from_the_start():
    rng = np.random.default_rng(0)
    factor = np.linalg.qr(rng.normal(size=(12, 12)))[0] * np.geomspace(1e-3, 1, 12)
    mean = rng.normal(size=12)

    def whitened(points):
        return np.linalg.solve(factor, (points - mean).T).T

    def log_target(points):
        return -(whitened(points) ** 2).sum(axis=1) / 2

    draws = whitened(sample(log_target, np.zeros(12), np.ones(12), rng, 1200))
    assert draws.shape == (1200, 12)
    assert np.abs(draws.mean(axis=0)).max() < 0.2
    assert draws.std() == pytest.approx(1, abs=0.04)


def test_a_skewed_law_with_an_edge():
    def log_target(points):
        return np.log(points[:, 0]) - points[:, 0]  # NaN below 0

    rng = np.random.default_rng(0)
    draws = sample(log_target, np.zeros(1), np.full(1, 5.0), rng, 2000)
    assert stats.kstest(draws[:, 0], stats.gamma(2).cdf).statistic < 0.04


def test_a_target_that_is_zero_everywhere_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="impossible"):
        sample(lambda z: np.full(len(z), -np.inf), np.zeros(2), np.ones(2), rng, 10)
