"""Every method of every law, against quadrature, simulation and its own identities."""

import copy
import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skphase.distributions import (
    ContinuousScaledPhaseType,
    DiscreteScaledPhaseType,
    InhomogeneousPhaseType,
    LogPhaseType,
    PhaseType,
    PosteriorPredictive,
    SplicedDistribution,
    from_json,
)
from tests.laws import ALPHA, CYCLIC, family_laws

FAST = 5 * np.array(CYCLIC)
LAWS = {
    "ph": PhaseType(ALPHA, FAST, loc=0.5),
    "logph": LogPhaseType(ALPHA, FAST, scale=0.25, loc=0.25),
    "spliced": SplicedDistribution(
        PhaseType(ALPHA, CYCLIC, loc=0.5), LogPhaseType(ALPHA, FAST, scale=2.0), 0.2
    ),
    "predictive": PosteriorPredictive([ALPHA, ALPHA[::-1]], [FAST, CYCLIC], loc=0.5),
    **family_laws(T=FAST, loc=0.5),
}


@pytest.fixture(params=LAWS)
def law(request):
    return LAWS[request.param]


def expectation(law, function, start=0.5, end=np.inf, cuts=(2.0,)):
    """Gauss-Legendre quadrature in the log of the distance from each cut."""
    edges = [start, *(cut for cut in cuts if start < cut < end), end]
    nodes, weights = np.polynomial.legendre.leggauss(12)
    total = 0.0
    for low, high in pairwise(edges):
        breaks = np.linspace(-33, min(np.log(high - low), 90), 500)
        half = (breaks[1] - breaks[0]) / 2
        y = np.exp(breaks[:-1, None] + half * (nodes + 1))
        total += half * (weights * y * law.pdf(low + y) * function(low + y)).sum()
    return total


def test_functionals_equal_integrals_of_the_density(law):
    def mean(function, *ends):
        return pytest.approx(expectation(law, function, *ends), rel=2e-7)

    assert mean(np.ones_like) == 1
    assert law.mean() == mean(lambda x: x)
    assert law.moment(1.5) == mean(lambda x: x**1.5)
    assert law.var() == mean(lambda x: (x - law.mean()) ** 2)
    assert law.laplace(0.7) == mean(lambda x: np.exp(-0.7 * x))
    for d in (0.9, law.isf(1e-7)):
        assert law.cdf(d) == mean(np.ones_like, 0.5, d)
        assert law.stop_loss(d) == mean(lambda x, d=d: x - d, d)
        assert law.limited_mean(d) - d * law.sf(d) == mean(lambda x: x, 0.5, d)
        assert law.mean_excess(d) == pytest.approx(law.stop_loss(d) / law.sf(d))
        assert law.hazard(d) == pytest.approx(law.pdf(d) / law.sf(d))
    assert law.expected_shortfall(0.9) / 10 == mean(lambda x: x, law.ppf(0.9))


def test_draws_pass_a_ks_test(law):
    draws = law.rvs((100, 200), random_state=1)
    assert stats.kstest(draws.ravel(), law.cdf).pvalue > 0.002
    assert_array_equal(draws, law.rvs((100, 200), random_state=1))
    assert np.ndim(law.rvs()) == 0
    assert law.rvs(0).shape == (0,)


@pytest.mark.parametrize(
    "heavy",
    [
        DiscreteScaledPhaseType(ALPHA, CYCLIC, "zipf", theta=1.1),
        DiscreteScaledPhaseType(ALPHA, CYCLIC, "pareto", 0.1, theta=0.1),
        ContinuousScaledPhaseType(ALPHA, CYCLIC, "gamma", shape=0.1),
    ],
)
def test_very_heavy_tails(heavy):
    assert stats.kstest(heavy.rvs(3000, 0), heavy.cdf).pvalue > 0.002
    slope = (heavy.logsf(1e100) - heavy.logsf(1e300)) / np.log(1e200)
    assert slope == pytest.approx(0.1, rel=1e-3)
    infinite = [heavy.mean(), heavy.var(), heavy.stop_loss(3), heavy.mean_excess(3)]
    assert infinite == [np.inf] * 4
    assert heavy.expected_shortfall(0.5) == heavy.laplace(-1e-9) == np.inf
    assert heavy.isf(1e-200) == np.inf  # beyond the largest float


def test_quantiles(law):
    q = np.array([[1e-4, 0.3], [0.5, 1 - 1e-6]])
    assert_allclose(law.cdf(law.ppf(q)), q, rtol=1e-7)
    assert law.sf(law.isf(1e-60)) == pytest.approx(1e-60, rel=1e-9, abs=0)
    assert_array_equal(law.ppf([0, 1]), law.support())
    with pytest.warns(RuntimeWarning, match="probability"):
        assert np.isnan(law.ppf(1.5))


def test_edges_and_shapes(law):
    x = np.array([[-np.inf, 0.0], [np.inf, np.nan]])
    assert_array_equal(law.pdf(x), [[0, 0], [0, np.nan]])
    assert_array_equal(law.cdf(x), [[0, 0], [1, np.nan]])
    assert_array_equal(law.sf(x), [[1, 1], [0, np.nan]])
    assert_allclose(law.limited_mean([0.2, np.inf]), [0.2, law.mean()])
    assert_allclose(law.stop_loss([0.0, np.inf]), [law.mean(), 0])
    assert_allclose(law.expected_shortfall([0, 1]), [law.mean(), np.inf])
    for name in (
        "pdf",
        "logsf",
        "ppf",
        "hazard",
        "laplace",
        "stop_loss",
        "mean_excess",
    ):
        assert isinstance(getattr(law, name)(0.75), float)
        assert getattr(law, name)([]).shape == (0,)
    for method in (law.logpdf, law.logsf, law.logcdf, law.hazard):
        assert not np.isnan(method([0.5, 0.5 + 1e-15, 1e30, 1e308])).any()


def test_large_arrays_agree_with_small_ones(law, rng):
    x = 0.5 + np.exp(rng.uniform(-8, 3, 5000))
    assert_allclose(law.logpdf(x)[:20], law.logpdf(x[:20]), rtol=1e-10, atol=1e-10)


def test_is_an_immutable_value(law):
    for twin in (
        from_json(law.to_json()),
        pickle.loads(pickle.dumps(law)),
        copy.copy(law),
    ):
        assert twin == law
        assert hash(twin) == hash(law)
        assert twin.logpdf(1.3) == law.logpdf(1.3)
    assert law != PhaseType([1], [[-1]])
    assert repr(law).startswith(type(law).__name__)
    with pytest.raises(AttributeError, match="immutable"):
        law.loc = 3
    with pytest.raises(ValueError, match="read-only"):
        next(iter(getattr(law, "tail", law)._arguments().values()))[0] = 9


@pytest.mark.parametrize(
    ("scaling", "params", "message"),
    [
        ("cauchy", {}, "'pareto', 'zipf', 'weibull', 'lognormal'"),
        ("weibull", {"rate": 1, "theta": 2}, "unknown name 'theta'.*'rate', 'shape'"),
        ("weibull", {"rate": 1}, "lacks 'shape'"),
        ("zipf", {"theta": 1}, r"theta must be .* \(1, inf\)"),
        ("pareto", {"theta": 1, "step": 0}, "step"),
    ],
)
def test_invalid_family(scaling, params, message):
    with pytest.raises(ValueError, match=message):
        DiscreteScaledPhaseType([1], [[-1]], scaling, **params)


def test_a_splice_with_a_tiny_tail_is_still_the_same_law():
    law = SplicedDistribution(one := PhaseType([1], [[-1]]), one + 50, np.exp(-50))
    assert_allclose(law.mean_excess([1, 25, 40, 49, 60]), 1, rtol=1e-8)
    assert_allclose(law.isf(np.exp([-0.1, -40, -60])), [0.1, 40, 60])
    assert_allclose(law.laplace([-0.5, 1, 1e28]), [2, 0.5, 1e-28], rtol=1e-8)


def test_exponential_moments_exist_only_for_light_tails():
    def weibull(shape):
        return InhomogeneousPhaseType([1], [[-1]], "weibull", shape=shape)

    stable = ContinuousScaledPhaseType([1], [[-1]], "stable", index=0.99)
    assert weibull(0.99).laplace(-1e-3) == stable.laplace(-1e-3) == np.inf
    assert_allclose(weibull(1).laplace([-0.5, -2]), [2, np.inf])
    rayleigh = 1 + np.sqrt(np.pi) * np.e * stats.norm.cdf(2**0.5) * 2
    assert weibull(2).laplace(-2) == pytest.approx(rayleigh)


@pytest.mark.parametrize("body", ["ph", "predictive", "cph-gamma"])
def test_a_splice_takes_any_body(body):
    law = SplicedDistribution(LAWS[body], LAWS["spliced"].tail, 0.2)
    expected = expectation(law, lambda x: np.exp(-0.7 * x))
    assert law.laplace(0.7) == pytest.approx(expected, rel=2e-7)
