"""Laws of many phases, where their values underflow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skphase._numerics.evaluation import log_values
from skphase.distributions import PhaseType, _long_chain


@pytest.mark.slow
def test_a_long_erlang_law_needs_no_matrices_in_logarithms(monkeypatch):
    monkeypatch.delattr(_long_chain, "log_values")
    law = PhaseType.from_moments([1, 1.005])
    gamma = stats.gamma(200, scale=1 / 200)
    x = np.array([1e-200, 1e-4, 1, 8, 30])
    assert_allclose(law.logpdf(x), gamma.logpdf(x), rtol=1e-11)
    assert law.entropy() == pytest.approx(gamma.entropy(), rel=1e-7)
    assert law.expect() == pytest.approx(1, rel=1e-7)


def test_the_series_agrees_with_the_kernel_on_a_chain_with_cycles():
    rates = np.random.default_rng(0).uniform(1, 2, 60)
    T = np.diag(-rates) + np.diag(0.9 * rates[:-1], 1) + np.diag(0.1 * rates[1:], -1)
    T[0, 1] = rates[0]
    law = PhaseType(np.eye(60)[0], T)
    x = np.array([1e-100, 1e-5, 50, 3000, 6000, 1e7])
    expected = log_values(*law._live, x)[0]
    assert_allclose(law._log_all_kinds(x), expected, rtol=1e-11, atol=1e-10)
