"""Every law with masses on finite values, crossed with every method.

The reference is the law's own `pmf` and `pdf`, summed and integrated here.
"""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skphase.distributions import from_json
from skphase.risk import aggregate_loss, ruin_probability
from tests.contract.laws import WITH_MASSES
from tests.contract.sampling import crossed

QUICK_SHARE = 0.12
# Sums over the atoms and the density are compared with the methods to this relative error.
INTEGRAL = 1e-6
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def on_every_law(test):
    cases = crossed(WITH_MASSES, share=QUICK_SHARE, salt=test.__name__)
    return pytest.mark.parametrize("law", cases, indirect=True)(test)


@pytest.fixture
def law(request):
    return WITH_MASSES[request.param]


def atoms_of(law):
    return np.unique([point.x for point in law._points if point.x < np.inf])


def unit_of(law):
    """A typical distance of the finite values from the left end."""
    left = law.support()[0]
    return law.isf((law.sf(left) + 4 * law.pmf(np.inf)) / 5) - left


def inner_points(law):
    return law.support()[0] + unit_of(law) * np.array([0.13, 0.57, 0.91])


def finite_mean(law, function, kinks=()):
    """The mean of `function` over the finite values. It may bend at the `kinks`."""
    left = law.support()[0]
    cuts = np.union1d(left + np.array([0, *law._jumps]), [*atoms_of(law), *kinks])
    distances = unit_of(law) * np.exp(np.arange(-45, 25, 0.1))
    edges = np.union1d(cuts, left + distances)
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (NODES + 1)).ravel()
    masses = np.append((half * WEIGHTS).ravel() * law.pdf(x), law.pmf(atoms_of(law)))
    x = np.append(x, atoms_of(law))[masses > 0]
    return pytest.approx(masses[masses > 0] @ function(x), rel=INTEGRAL, abs=1e-14)


@on_every_law
def test_masses_and_density_add_up_to_the_distribution_function(law):
    assert 1 - law.pmf(np.inf) == finite_mean(law, np.ones_like)
    for at in [*inner_points(law), *atoms_of(law)]:
        assert law.cdf(at) == finite_mean(law, lambda x, at=at: x <= at, [at])
        assert law.sf(at) + law.cdf(at) == pytest.approx(1, rel=1e-11)
    x = inner_points(law)
    assert_allclose(law.hazard(x), law.pdf(x) / law.sf(x), rtol=1e-9)


@on_every_law
def test_quantiles_are_the_least_values_that_reach_their_level(law):
    q = np.linspace(0.003, 0.997, 60) * (1 - law.pmf(np.inf))
    for x in (law.ppf(q), law.isf(1 - q)):
        assert (law.cdf(x) >= q - 1e-9).all()
        assert (law.cdf(x - 1e-6 * unit_of(law)) < q).all()
    atoms = atoms_of(law)[law.pmf(atoms_of(law)) > 1e-9]
    assert_array_equal(law.ppf(law.cdf(atoms) - law.pmf(atoms) / 2), atoms)
    assert_array_equal(law.isf(law.sf(atoms) + law.pmf(atoms) / 2), atoms)
    assert_array_equal(law.ppf([0, 1]), law.support())
    assert_array_equal(law.isf([1, 0]), law.support())
    assert law.sf(law.support()[1]) == pytest.approx(law.pmf(np.inf), rel=1e-12, abs=0)


@on_every_law
def test_moments_and_transforms(law):
    unit = unit_of(law)
    for s in np.array([1e-3, 0.7, 20]) / unit:
        assert law.laplace(s) == finite_mean(law, lambda x, s=s: np.exp(-s * x))
    if law.pmf(np.inf):
        assert law.mean() == law.var() == np.inf
        return
    mean, var, skewness = law.stats("mvs")
    assert mean == finite_mean(law, lambda x: x)
    assert var == finite_mean(law, lambda x: (x - mean) ** 2)
    assert skewness == finite_mean(law, lambda x: ((x - mean) / law.std()) ** 3)
    if law.support()[0] >= 0:
        assert law.moment(1.5) == finite_mean(law, lambda x: x**1.5)
    if law.support()[1] < np.inf:
        assert law.laplace(-0.1 / unit) == finite_mean(
            law, lambda x: np.exp(0.1 * x / unit)
        )


@on_every_law
def test_expect(law):
    unit = unit_of(law)
    low, _, high = inner_points(law)
    for lb, ub in [(low, high + unit), (-np.inf, atoms_of(law)[-1])]:
        found = law.expect(lambda x: 1 / (2 + math.atan(x / unit)), lb, ub)
        assert found == finite_mean(
            law,
            lambda x, lb=lb, ub=ub: (x > lb) * (x <= ub) / (2 + np.arctan(x / unit)),
            [low, high + unit],
        )
    with pytest.raises(ValueError, match="has no entropy"):
        law.entropy()


@on_every_law
def test_prices(law):
    cured = law.pmf(np.inf)
    unit = unit_of(law)
    for d in [*inner_points(law), atoms_of(law)[-1]]:
        paid = finite_mean(law, lambda x, d=d: np.clip(x - d, 0, unit), [d, d + unit])
        assert law.layer(d, unit) - cured * unit == paid
        assert law.payment(d, unit).mean() - cured * unit == paid
        limited = finite_mean(law, lambda x, d=d: np.minimum(x, d), [d])
        assert law.limited_mean(d) - cured * d == limited
        if not cured:
            premium = finite_mean(law, lambda x, d=d: np.maximum(x - d, 0), [d])
            assert law.stop_loss(d) == premium
            assert law.mean_excess(d) * law.sf(d) == premium
    if not cured:
        d = inner_points(law)[1]
        assert law.excess(d).mean() == pytest.approx(law.mean_excess(d), rel=INTEGRAL)
        for q in (0.1, 0.7, 0.99):
            at = law.ppf(q)
            shortfall = at + law.stop_loss(at) / (1 - q)
            assert law.expected_shortfall(q) == pytest.approx(shortfall, rel=INTEGRAL)


def assert_frequency(events, probability):
    """Within 4.5 standard errors, which a right answer misses once in 150,000 times."""
    error = np.sqrt(probability * (1 - probability) / len(events))
    assert (np.abs(events.mean(axis=0) - probability) <= 4.5 * error + 1e-6).all()


@on_every_law
def test_draws(law):
    draws = law.rvs(10_000, random_state=0)[:, None]
    assert_frequency(draws <= inner_points(law), law.cdf(inner_points(law)))
    atoms = np.append(atoms_of(law), np.inf)
    assert_frequency(draws == atoms, law.pmf(atoms))


@on_every_law
def test_edges_and_storage(law):
    left, right = law.support()
    x = np.array([-np.inf, left - 1, *atoms_of(law), 2 * min(right, 1e300), np.inf])
    names = "pmf pdf logpdf cdf logcdf sf logsf hazard cumulative_hazard limited_mean"
    for name in [*names.split(), "stop_loss", "mean_excess"]:
        method = getattr(law, name)
        assert not np.isnan(method(x)).any(), name
        assert isinstance(method(left), float), name
        assert method([]).shape == (0,), name
        assert np.isnan(method([[np.nan]])).all(), name
    assert_allclose(law.expected_shortfall([0, 1]), [law.mean(), right])
    for twin in (from_json(law.to_json()), pickle.loads(pickle.dumps(law))):
        assert twin == law
        assert hash(twin) == hash(law)
        assert_array_equal(twin.logsf(x), law.logsf(x))


@on_every_law
def test_as_a_severity_against_simulation(law, rng):
    frequency = stats.poisson(2)
    if law.support()[0] < 0:
        with pytest.raises(ValueError, match="Use a law on the positive half-line"):
            aggregate_loss(law, frequency)
        return
    counts = frequency.rvs(10_000, random_state=rng)
    claims = law.rvs(counts.sum(), random_state=rng)
    totals = np.bincount(np.repeat(np.arange(len(counts)), counts), claims, len(counts))
    x = np.append(unit_of(law) * np.array([0.37, 1.43]), atoms_of(law)[-1])
    total = aggregate_loss(law, frequency, tolerance=1e-4)
    assert_frequency(totals[:, None] <= x * (1 + 1e-12), total.cdf(x))


@on_every_law
def test_as_claims_against_simulated_ruin(law, rng):
    mean = law.mean()
    if law.support()[0] < 0:
        with pytest.raises(ValueError, match="Use a law on the positive half-line"):
            ruin_probability(law, 1, arrival_rate=1)
        return
    if mean == np.inf:
        assert ruin_probability(law, 1, arrival_rate=1e-3) == 1
        return
    # Pollaczek and Khinchine, as for the laws without masses.
    load = 0.6
    capital = unit_of(law) * np.array([0.43, 1.7])
    grid = np.linspace(0, 1, 101) ** 2 * 1.01 * capital[-1]
    counts = rng.geometric(1 - load, 10_000) - 1
    heights = np.interp(rng.random(counts.sum()), law.limited_mean(grid) / mean, grid)
    falls = np.bincount(np.repeat(np.arange(len(counts)), counts), heights, len(counts))
    found = ruin_probability(law, capital, arrival_rate=load / mean)
    assert_frequency(falls[:, None] > capital, found)
