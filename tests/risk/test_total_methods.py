"""The methods of a total and of its payments, against closed forms and simulation."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from skphase.distributions import (
    CuredDistribution,
    Distribution,
    InhomogeneousPhaseType,
    PhaseType,
    PointMassDistribution,
    from_json,
)
from skphase.risk import aggregate_loss

EXPONENTIAL = PhaseType([1], [[-1]])
# A geometric sum of exponential claims is 0 with the chance 1/4, and else has the mean 4.
GEOMETRIC = aggregate_loss(EXPONENTIAL, stats.nbinom(1, 0.25))
SAME = PointMassDistribution(4 * EXPONENTIAL, {0: 0.25})

CHANGES = {
    "total": lambda law: law,
    "units": lambda law: np.float64(3) * law / 2,
    "deductible": lambda law: law.payment(deductible=2),
    "all terms": lambda law: law.payment(1.3, 7.1, 0.7),
    "twice": lambda law: law.payment(1.3, 7.1, 0.7).payment(0.2, 9, 0.9),
    "negative deductible": lambda law: law.payment(-0.5, 6),
    "excess": lambda law: law.excess(5),
    "excess of a payment": lambda law: law.payment(1, 8).excess(0),
}


@pytest.fixture(params=CHANGES)
def pair(request):
    """A total, and the same law in closed form."""
    change = CHANGES[request.param]
    return change(GEOMETRIC), change(SAME)


def test_a_total_has_every_method_of_a_law():
    names = {name for name in dir(Distribution) if not name.startswith("_")}
    assert names <= set(dir(GEOMETRIC)) & set(dir(GEOMETRIC.payment(1)))


def test_functions_of_an_amount(pair):
    total, law = pair
    x = np.array([[-np.inf, -1, 0.8, 1.7], [3.9, 40, np.inf, np.nan]])
    names = "pmf pdf logpdf cdf logcdf sf logsf hazard cumulative_hazard"
    for name in [*names.split(), "limited_mean", "stop_loss", "mean_excess"]:
        # The limits at inf of these two ratios are not known for a total.
        at = x[:, [0, 1, 3]] if name in ("hazard", "mean_excess") else x
        found = getattr(total, name)
        assert_allclose(found(at), getattr(law, name)(at), 1e-4, 1e-9, err_msg=name)
        assert isinstance(found(1.7), float)
        assert found([]).shape == (0,)
    assert total.pdf(0) == pytest.approx(law.pdf(0), rel=1e-3)
    assert total.support() == law.support()
    assert_allclose(total.pmf(total.support()), law.pmf(law.support()), atol=1e-6)
    assert_allclose(total.cdf(total.support()), law.cdf(law.support()), atol=1e-6)
    starts = [[-2], [0.5], [3], [np.nan]]
    widths = [0, 1e-9, 1, 1e200, np.inf, np.nan]
    assert_allclose(total.layer(starts, widths), law.layer(starts, widths), rtol=1e-5)


def test_quantiles(pair):
    total, law = pair
    q = [0, 0.1, 0.6, 0.95, 1, np.nan]
    for name in ("ppf", "isf", "interval", "expected_shortfall"):
        assert_allclose(
            getattr(total, name)(q), getattr(law, name)(q), 1e-5, err_msg=name
        )
    assert total.median() == pytest.approx(law.median(), rel=1e-5)


def test_moments_and_means(pair):
    total, law = pair
    assert_allclose(total.stats("mvsk"), law.stats("mvsk"), rtol=1e-4, atol=1e-5)
    assert total.std() == pytest.approx(law.std(), rel=1e-5)
    assert total.tail_index == law.tail_index
    for order in (0, 0.5, 1, 2, 3, 4):
        assert total.moment(order) == pytest.approx(law.moment(order), rel=1e-4)
    s = [-2, -0.02, 0, 0.3, 30, np.inf, np.nan]
    assert_allclose(total.laplace(s), law.laplace(s), rtol=1e-5)
    for arguments in [(), (math.cos,), (lambda x: x > 1.234,), (None, 0, 2, True)]:
        assert total.expect(*arguments) == pytest.approx(
            law.expect(*arguments), abs=1e-5
        )


def test_draws_and_storage(pair):
    total, law = pair
    draws = total.rvs((100, 200), random_state=0)
    x = law.ppf([0.1, 0.3, 0.6, 0.9, 0.99])
    assert_allclose((draws.reshape(-1, 1) <= x).mean(axis=0), law.cdf(x), atol=0.012)
    for end in total.support():
        assert np.mean(draws == end) == pytest.approx(law.pmf(end), abs=0.012)
    assert isinstance(total.rvs(), float)
    assert total.rvs(0).shape == (0,)
    for twin in (pickle.loads(pickle.dumps(total)), from_json(total.to_json())):
        assert repr(twin) == repr(total)
        assert twin.sf(1.7) == total.sf(1.7)


def test_entropy():
    assert GEOMETRIC.excess(0).entropy() == pytest.approx(1 + math.log(4), abs=1e-4)
    for total in (GEOMETRIC, GEOMETRIC.payment(0, 5).excess(0)):
        with pytest.raises(ValueError, match="point masses has no entropy"):
            total.entropy()


def test_what_cannot_be_resolved_is_said():
    for method in (GEOMETRIC.logsf, GEOMETRIC.hazard, GEOMETRIC.mean_excess):
        with pytest.warns(RuntimeWarning, match="few digits or none"):
            method(100)
    with pytest.warns(RuntimeWarning, match="too rare to resolve"):
        GEOMETRIC.expect(lambda x: math.exp(0.24 * x))
    with pytest.raises(ValueError, match="Lower d"):
        GEOMETRIC.excess(100)
    with pytest.raises(ValueError, match="too little mass"):
        GEOMETRIC.expect(lb=100, conditional=True)
    with pytest.raises(ValueError, match="func is NaN"):
        GEOMETRIC.expect(lambda x: math.nan if x > 3 else 0)
    of_scipy = aggregate_loss(stats.expon(), stats.poisson(2))
    assert not hasattr(of_scipy, "tail_index")
    with pytest.raises(ValueError, match="give the total a limit"):
        of_scipy.laplace(-0.1)


@pytest.mark.parametrize("expected", [0.01, 40, 1e4, 1e6])
@pytest.mark.parametrize("zeros", [0.9, 0.999])
def test_claims_that_are_mostly_zero(expected, zeros):
    # The positive claims are a thinner Poisson stream, whose total is a noncentral chi-square.
    rate = expected * (1 - zeros)
    claims = EXPONENTIAL.payment(-math.log1p(-zeros))
    total = aggregate_loss(claims, stats.poisson(expected))
    sd = math.sqrt(2 * rate)
    d = rate + sd

    def sf(x):
        return stats.ncx2.cdf(2 * rate, 2, 2 * x)

    assert_allclose(total.stats("mvs"), [rate, 2 * rate, 6 * rate / sd**3], rtol=1e-7)
    assert total.pmf(0) == pytest.approx(math.exp(-rate), rel=1e-9, abs=0)
    assert total.sf(d) == pytest.approx(sf(d), rel=1e-5)
    root = 2 * math.sqrt(rate * d)
    density = math.sqrt(rate / d) * special.i1e(root) * math.exp(root - rate - d)
    assert total.pdf(d) == pytest.approx(density, rel=1e-3)
    width = 1 + sd
    paid = total.payment(d, width)
    first, _ = integrate.quad(sf, d, d + width)
    second, _ = integrate.quad(lambda x: 2 * (x - d) * sf(x), d, d + width)
    assert_allclose(paid.stats("mv"), [first, second - first**2], rtol=1e-4)


def test_a_year_of_capped_claims_against_simulation(rng):
    losses = PointMassDistribution(
        InhomogeneousPhaseType([1], [[-1.5]], "pareto", scale=9000.0),
        {0: 0.3, 700: 0.2},
    )
    total = aggregate_loss(losses.payment(500, 20_000), stats.poisson(3))
    year = total.payment(deductible=10_000, limit=30_000, share=0.8)
    counts = rng.poisson(3, 100_000)
    paid = np.clip(losses.rvs(counts.sum(), random_state=rng) - 500, 0, 20_000)
    totals = np.bincount(np.repeat(np.arange(len(counts)), counts), paid, len(counts))
    recovered = 0.8 * np.clip(totals - 10_000, 0, 30_000)

    def assert_mean(values, expected):
        error = values.std(axis=0) / math.sqrt(len(values))
        assert (np.abs(values.mean(axis=0) - expected) <= 4.5 * error).all()

    atoms = np.array([0, 8000, 8160, 24_000, 5000])
    for draws in (recovered, year.rvs(100_000, random_state=rng)):
        assert_mean(draws[:, None] == atoms, year.pmf(atoms))
        assert_mean(draws[:, None] <= atoms, year.cdf(atoms))
        assert_mean(draws, year.mean())
        assert_mean((draws - year.mean()) ** 2, year.var())
    assert year.ppf(year.cdf(8000) - year.pmf(8000) / 2) == 8000
    assert_mean((totals - total.mean()) ** 2, total.var())


def test_a_total_on_a_lattice():
    counts = stats.binom(30, 0.4)
    total = aggregate_loss(EXPONENTIAL.payment(-3, 3), counts)
    k = np.arange(31)
    assert total.support() == (0, 90)
    assert_allclose(total.pmf(3 * k), counts.pmf(k), atol=1e-12)
    assert_array_equal([total.pmf(4), total.pdf(4), total.sf(90)], 0)
    assert_allclose((total / 3).stats("mvsk"), counts.stats("mvsk"), rtol=1e-9)
    paid = total.payment(30, 12, 0.7)
    assert_allclose(paid.cdf(0.7 * (3 * k[:4])), counts.cdf(10 + k[:4]), atol=1e-12)
    expected = counts.pmf(k) @ np.clip(3 * k - 30, 0, 12) ** 2 * 0.49
    assert paid.moment(2) == pytest.approx(expected, rel=1e-9)
    assert not (total.rvs(1000, random_state=0) % 3).any()


@pytest.mark.parametrize("index", [0.6, 1.1, 2.2])
def test_the_far_tail_of_one_heavy_claim(index):
    claim = InhomogeneousPhaseType([1], [[-index]], "pareto", scale=1.0)
    total = aggregate_loss(stats.lomax(index), stats.randint(1, 2))
    x = np.array([3, 1e6, 1e25, 1e100])
    assert_allclose(total.limited_mean(x), claim.limited_mean(x), rtol=1e-4)
    assert_allclose(total.stop_loss(x), claim.stop_loss(x), rtol=1e-3)
    assert total.payment(2).var() == pytest.approx(claim.payment(2).var(), rel=1e-4)


def test_a_light_tail_that_ends_on_a_grid_gives_no_warning():
    losses = PointMassDistribution(1000 * EXPONENTIAL, {0: 0.9, 707: 0.02})
    total = aggregate_loss(losses.payment(500, 2000), stats.poisson(40))
    assert total.expect(lambda x: x) == pytest.approx(total.mean(), rel=1e-6)


def test_cured_claims():
    total = aggregate_loss(CuredDistribution(EXPONENTIAL, 0.2), stats.randint(1, 2))
    assert total.var() == total.moment(0.5) == total.payment(1).mean() == np.inf
    assert total.pmf(np.inf) == pytest.approx(0.2)
    assert total.payment(limit=1e3).mean() == pytest.approx(200.8)
    assert total.expect(lambda x: math.exp(-x)) == pytest.approx(0.4, abs=1e-6)
    assert np.isinf(total.rvs(10_000, random_state=0)).mean() == pytest.approx(
        0.2, abs=0.015
    )


class OnlySurvival:
    def __init__(self, law):
        self.sf = law.sf
        self.mean = law.mean
        self.support = law.support


@pytest.mark.parametrize(
    ("claims", "second"),
    [
        (stats.gamma(2), 6),
        (stats.fisk(1.5), np.inf),
        (stats.genpareto(0.834), np.inf),
        (stats.poisson(3), 12),
        (OnlySurvival(stats.lomax(3)), 1),
        (OnlySurvival(stats.lomax(1.5)), np.inf),
        (OnlySurvival(stats.expon()), 2),
        (OnlySurvival(stats.uniform()), 1 / 3),
        (OnlySurvival(EXPONENTIAL.payment(limit=1)), 2 - 4 / math.e),
    ],
)
def test_the_variance_for_every_kind_of_claim(claims, second):
    assert aggregate_loss(claims, stats.poisson(5)).var() == pytest.approx(5 * second)


def test_the_total_of_several_years_of_payments():
    three = stats.randint(3, 4)
    found = aggregate_loss(GEOMETRIC.payment(1, 5), three, tolerance=1e-5)
    expected = aggregate_loss(SAME.payment(1, 5), three)
    x = [0, 2, 5, 7, 10, 15]
    assert_allclose(found.cdf(x), expected.cdf(x), atol=2e-5)
    assert_allclose(found.stats("mv"), expected.stats("mv"), rtol=1e-5)


@pytest.mark.parametrize(
    "total",
    [
        aggregate_loss(EXPONENTIAL, stats.poisson(0)),
        aggregate_loss(EXPONENTIAL.payment(limit=0), stats.poisson(3)),
        GEOMETRIC.payment(1, 0),
        GEOMETRIC.payment(share=0),
    ],
)
def test_a_total_that_is_always_zero(total):
    assert total.support() == total.stats() == (0, 0)
    assert total.pmf(0) == total.laplace(2) == total.expect(math.cos) == 1
    assert_array_equal(total.ppf([0, 0.5, 1]), 0)
    assert_array_equal(total.rvs(3, random_state=0), 0)
    assert_array_equal(total.layer([-1, 0, 1], 2), [1, 0, 0])


def test_json_names_the_laws_of_scipy():
    total = aggregate_loss(stats.lognorm(s=0.8, scale=3), stats.nbinom(4, p=0.5, loc=1))
    text = total.to_json()
    assert from_json(text).stats() == total.stats()
    with pytest.raises(ValueError, match="no law named 'describe'"):
        from_json(text.replace("lognorm", "describe"))
    with pytest.raises(ValueError, match="with pickle or joblib"):
        aggregate_loss(OnlySurvival(stats.expon()), stats.poisson(2)).to_json()
