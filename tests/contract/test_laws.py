"""Every law, crossed with every method: the methods must agree with each other."""

import copy
import inspect
import math
import pickle
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skphase import distributions
from skphase.distributions import (
    AveragedDistribution,
    Distribution,
    PhaseType,
    from_json,
)
from skphase.families._continuous import CONTINUOUS_SCALINGS
from skphase.families._discrete import DISCRETE_SCALINGS
from skphase.families._time_change import TIME_CHANGES
from skphase.risk import aggregate_loss, ruin_probability
from tests.contract.laws import BUILT, EXPONENTIAL, FITS, law_named
from tests.contract.sampling import crossed

QUICK_SHARE = 0.05
# Integrals of the density are compared with the methods to this relative error.
INTEGRAL = 2e-7
# A moment this far below the tail index has its mass within the reach of `integral`.
MARGIN = 0.25
LARGEST = 1e308
COVERED = set()


def check(*methods):
    """Run a test on every law, and record the `methods` that it holds to account."""

    def decorate(test):
        source = inspect.getsource(test).partition("def ")[2]
        assert all(f"law.{method}" in source for method in methods), test.__name__
        COVERED.update(methods)
        cases = crossed(BUILT, share=QUICK_SHARE, salt=test.__name__)
        cases += crossed(FITS, share=0)
        return pytest.mark.parametrize("law", cases, indirect=True)(test)

    return decorate


@pytest.fixture
def law(request):
    return law_named(request.param)


def left_of(law):
    return law.support()[0]


def cured_share(law):
    return law.sf(np.inf)


def points(law, levels):
    """Quantiles among the finite values."""
    return law.ppf(np.multiply(levels, 1 - cured_share(law)))


@cache
def unit_of(law):
    return float(points(law, 0.5) - left_of(law))


@cache
def far_point(law):
    """Where a ten-millionth of the finite values is left."""
    cured = cured_share(law)
    return min(float(law.isf(cured + 1e-7 * (1 - cured))), 1e100)


def jumps_of(law):
    return [left_of(law) + y for y in law._jumps]


def rounding(law, x):
    """A few floats, at the size of `x` or of the numbers from which it is computed."""
    hidden = abs(getattr(law, "threshold", 0)) if hasattr(law, "law") else 0
    return 8 * np.spacing(np.abs(x) + abs(left_of(law)) + hidden)


def blur(law, x):
    """The probability within rounding of `x`, of which no method can tell the side."""
    step = rounding(law, x)
    return law.sf(x - step) - law.sf(x + step)


def assert_inverts(law, function, x, level, rel):
    """`function` passes `level` within rounding of `x`; or only beyond the floats."""
    step = rounding(law, np.minimum(x, LARGEST))
    before = function(np.minimum(x, LARGEST) - step)
    after = np.where(x < np.inf, function(x + step), function == law.cdf)
    assert (np.minimum(before, after) <= level * (1 + rel)).all()
    assert (np.maximum(before, after) >= level * (1 - rel)).all()


@cache
def landmarks(law):
    """The values at which a quadrature's panels are cut, and the one at which they end."""
    tails = np.append(np.linspace(0.02, 0.98, 25), 10.0 ** -np.arange(2.0, 40.0))
    quantiles = np.append(law.isf(tails), law.ppf(tails[25:35]))
    if isinstance(law, AveragedDistribution):  # its density bends at the spline's knots
        knots = law.tail._spline.x
        quantiles = np.append(quantiles, law.threshold + np.exp(knots[knots < 100]))
    return quantiles, min(law.isf(1e-120), 1e290)


def nodes_and_weights(law, low, high):
    """Gauss-Legendre quadrature in the log of the distance from each jump."""
    cuts = [x for x in (left_of(law), *jumps_of(law)) if low < x < high]
    quantiles, last = landmarks(law)
    end = min(high, last)
    if end < high and cured_share(law):
        end = 1e60 * unit_of(law)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    all_nodes = [np.empty(0)]
    all_weights = [np.empty(0)]
    for start, stop in pairwise([low, *cuts, high]):
        width = stop - start if stop < np.inf else max(end - start, unit_of(law))
        nearest = max(1e-3 * np.spacing(abs(start)), 1e-100 * min(width, unit_of(law)))
        inside = quantiles[(quantiles > start) & (quantiles < start + width)]
        even = np.append(np.arange(np.log(nearest), np.log(width), 0.7), np.log(width))
        breaks = np.union1d(even, np.log(inside - start))
        half = np.diff(breaks)[:, None] / 2
        distances = np.exp(breaks[:-1, None] + half * (nodes + 1))
        x = np.maximum(start + distances, np.nextafter(start, np.inf))
        all_nodes.append(x.ravel())
        all_weights.append((half * weights * distances).ravel())
    return np.concatenate(all_nodes), np.concatenate(all_weights)


def area(law, function, low, high):
    x, weights = nodes_and_weights(law, low, high)
    return weights @ function(x)


@cache
def integrals(law, low=-np.inf, high=np.inf):
    """Maps a function to its integral against the density, as a value to compare with."""
    low = max(low, left_of(law))
    x, weights = nodes_and_weights(law, low, high)
    masses = weights * np.exp(np.minimum(law.logpdf(x), 700))
    x = x[masses > 0]
    masses = masses[masses > 0]
    cuts = np.array([low, *(jump for jump in jumps_of(law) if low < jump <= high)])
    blurred = blur(law, cuts)

    def integral(function):
        terms = masses * function(x)
        lost = blurred @ np.abs(function(cuts + rounding(law, cuts)))
        return pytest.approx(terms.sum(), abs=INTEGRAL * np.abs(terms).sum() + lost)

    return integral


def has_moment(law, order):
    return order <= law.tail_index - MARGIN


def close(expected, rel):
    return pytest.approx(expected, rel=rel, abs=0)


def test_every_class_of_law_is_registered():
    public = [getattr(distributions, name) for name in distributions.__all__]
    classes = {item for item in public if isinstance(item, type)} - {Distribution}
    assert classes == {type(law) for law in BUILT.values()}


@pytest.mark.parametrize(
    ("kind", "argument", "families"),
    [
        (distributions.DiscreteScaledPhaseType, "scaling", DISCRETE_SCALINGS),
        (distributions.ContinuousScaledPhaseType, "scaling", CONTINUOUS_SCALINGS),
        (distributions.InhomogeneousPhaseType, "time_change", TIME_CHANGES),
    ],
)
def test_every_family_is_registered(kind, argument, families):
    laws = [law for law in BUILT.values() if type(law) is kind]
    assert {getattr(law, argument) for law in laws} == set(families)


def test_every_method_is_checked():
    assert {name for name in dir(Distribution) if not name.startswith("_")} == COVERED


@check("ppf", "isf", "cdf", "sf", "median", "interval", "support")
def test_quantiles_invert_the_distribution_function(law):
    cured = cured_share(law)
    q = np.array([[1e-6, 1e-4, 0.3], [0.5, 0.99, 1 - 1e-6]]) * (1 - cured)
    assert_inverts(law, law.cdf, law.ppf(q), q, 1e-7)
    for level in (0.9, 1e-3, 1e-60):
        assert_inverts(law, law.sf, law.isf(level), level, 1e-9)
    assert_array_equal(law.ppf([0, 1]), law.support())
    assert_array_equal(law.isf([1, 0]), law.support())
    assert law.median() == close(law.isf(0.5), 1e-9)
    assert_allclose(law.interval(0.9), law.ppf([0.05, 0.95]), rtol=1e-9)
    for method in (law.ppf, law.isf, law.expected_shortfall):
        with pytest.warns(RuntimeWarning, match="probability"):
            assert np.isnan(method(1.5))


@check("cdf", "sf", "pmf")
def test_the_density_integrates_to_the_distribution_function(law):
    assert law.pmf(np.inf) == close(cured_share(law), 1e-12)
    assert integrals(law)(np.ones_like) == law.cdf(1e290)
    for x in (points(law, 0.4), far_point(law)):
        assert law.cdf(x) == integrals(law, high=x)(np.ones_like)
        assert law.sf(x) + law.cdf(x) == close(1, 1e-11)


@check("pdf", "logpdf", "logcdf", "logsf", "hazard", "cumulative_hazard")
def test_logs_and_hazards(law):
    x = np.append(points(law, [1e-3, 0.3, 0.8]), far_point(law))
    assert_allclose(np.exp(law.logpdf(x)), law.pdf(x), rtol=1e-12)
    assert_allclose(np.exp(law.logcdf(x)), law.cdf(x), rtol=1e-12)
    assert_allclose(np.exp(law.logsf(x)), law.sf(x), rtol=1e-12)
    assert_allclose(law.cumulative_hazard(x), -law.logsf(x), rtol=1e-12)
    x = x[law.sf(x) > 0]
    assert_allclose(law.hazard(x), law.pdf(x) / law.sf(x), rtol=1e-6)
    wide = left_of(law) + np.append(0, np.geomspace(1e-300, 1e308, 39))
    for method in (law.logpdf, law.logsf, law.logcdf, law.hazard):
        assert not np.isnan(method(np.append(wide, [left_of(law) + 1e-15, 1e30]))).any()
    survival = law.sf(wide)
    assert survival[0] == 1
    assert (survival[1:] <= survival[:-1] * (1 + 1e-10)).all()


@check("mean", "var", "std", "moment", "stats", "tail_index")
def test_moments_are_integrals_of_the_density(law):
    integral = integrals(law)
    mean, var, skewness, kurtosis = law.stats("mvsk")
    assert (mean, var) == (law.mean(), law.var()) == law.stats()
    assert law.std() == close(math.sqrt(var), 1e-12)
    assert law.moment(0) == 1
    for order, value in enumerate([mean, var, skewness, kurtosis], 1):
        assert (value == law.moment(order) == np.inf) == (order >= law.tail_index)
    for order in (1, 1.5, 2):
        if order % 1 and left_of(law) < 0 and order < law.tail_index:
            with pytest.raises(ValueError, match="Use an integer order"):
                law.moment(order)
        elif has_moment(law, order):
            assert law.moment(order) == integral(lambda x, k=order: x**k)
    if has_moment(law, 1):
        assert mean == integral(lambda x: x)
    if has_moment(law, 2):
        assert var == integral(lambda x: (x - mean) ** 2)
    if has_moment(law, 3):
        assert skewness == integral(lambda x: ((x - mean) / law.std()) ** 3)
    if has_moment(law, 4):
        assert kurtosis + 3 == integral(lambda x: ((x - mean) / law.std()) ** 4)


@check("laplace")
def test_the_laplace_transform_is_an_integral_of_the_density(law):
    integral = integrals(law)
    for s in np.array([1e-3, 0.7, 20]) / max(unit_of(law), abs(left_of(law))):
        assert law.laplace(s) == integral(lambda x, s=s: np.exp(-s * x))
    assert law.laplace(0) == 1
    tilt = 1e-3 / (far_point(law) + abs(left_of(law)))
    if law.tail_index < np.inf:
        assert law.laplace(-tilt) == np.inf
    elif law.laplace(-tilt) < np.inf:
        assert law.laplace(-tilt) == integral(lambda x: np.exp(tilt * x))


@check("stop_loss", "limited_mean", "mean_excess", "expected_shortfall")
def test_prices_are_integrals_of_the_density(law):
    for d in (points(law, 0.4), far_point(law)):
        if not cured_share(law):  # else the difference cancels
            below = integrals(law, high=d)
            assert law.limited_mean(d) - d * law.sf(d) == below(lambda x: x)
        assert law.limited_mean(d) - left_of(law) == close(
            area(law, law.sf, left_of(law), d), INTEGRAL
        )
        if has_moment(law, 1):
            assert law.stop_loss(d) == integrals(law, d)(lambda x, d=d: x - d)
            assert law.mean_excess(d) * law.sf(d) == close(law.stop_loss(d), 1e-6)
            assert law.limited_mean(d) + law.stop_loss(d) == close(law.mean(), 1e-7)
        elif law.tail_index <= 1:
            assert law.stop_loss(d) == law.mean_excess(d) == np.inf
    for q in (0.9, 1 - 1e-5):
        at = law.ppf(q)
        if has_moment(law, 1):
            above = area(law, law.sf, at, np.inf) / (1 - q)
            assert law.expected_shortfall(q) == close(at + above, INTEGRAL)
        elif law.tail_index <= 1:
            assert law.expected_shortfall(q) == np.inf


@check("layer")
def test_a_layer_is_the_integral_of_the_survival_function(law):
    unit = unit_of(law)
    starts = left_of(law) + unit * np.array([-2, -0.4, 0.7, 30, 3])
    widths = unit * np.array([0.5, 1, 4, 1e-3, 0])
    expected = [
        area(law, law.sf, start, start + width) if width else 0
        for start, width in zip(starts, widths, strict=True)
    ]
    assert_allclose(law.layer(starts, widths), expected, rtol=1e-6)
    start = min(left_of(law), 0)
    assert start + law.layer(start, np.inf) == close(law.mean(), 1e-9)
    if has_moment(law, 1):
        unlimited = area(law, law.sf, starts[2], np.inf)
        assert law.layer(starts[2], np.inf) == close(unlimited, 1e-6)
    with pytest.raises(ValueError, match="limit is negative"):
        law.layer(1, -1)


@check("expect")
def test_expect_agrees_with_the_other_methods(law):
    unit = unit_of(law)
    s = 0.7 / max(unit, abs(left_of(law)))
    assert law.expect(lambda x: math.exp(-s * x)) == close(law.laplace(s), INTEGRAL)
    if has_moment(law, 1) or cured_share(law):
        assert law.expect() == close(law.mean(), 1e-6)
    if has_moment(law, 2):
        mean = law.mean()
        assert law.expect(lambda x: (x - mean) ** 2) == close(law.var(), 1e-6)
    low, high = points(law, [0.3, 0.6])
    high = high + 3 * unit
    mass = law.sf(low) - law.sf(high)
    found = law.expect(lambda x: math.cos(x / unit), low, high, conditional=True)
    assert found * mass == integrals(law, low, high)(lambda x: np.cos(x / unit))
    assert law.expect(lambda x: x > low) == close(law.sf(low), INTEGRAL)


@check("entropy")
def test_the_entropy_is_an_integral_of_the_density(law):
    if cured_share(law):
        with pytest.raises(ValueError, match=r"Use .*susceptible.*entropy"):
            law.entropy()
    elif law is BUILT["excess-replicate"]:  # its tail is a spike some 400 floats wide
        with pytest.warns(RuntimeWarning, match="lost in rounding"):
            assert law.entropy() == integrals(law)(lambda x: -law.logpdf(x))
    else:
        entropy = law.entropy()
        assert entropy == integrals(law)(lambda x: -law.logpdf(x))
        assert (2 * law).entropy() == pytest.approx(entropy + math.log(2), abs=1e-6)


@check("rvs")
def test_draws_follow_the_distribution_function(law):
    draws = law.rvs((100, 200), random_state=1)
    assert_array_equal(draws, law.rvs((100, 200), random_state=1))
    assert (draws >= left_of(law)).all()
    # Values that floats cannot tell apart are spread over the probability that they share.
    x = np.minimum(draws.ravel(), LARGEST)
    low = law.cdf(x - rounding(law, x))
    high = np.where(x < LARGEST, law.cdf(x + rounding(law, x)), 1)
    levels = low + (high - low) * np.random.default_rng(0).random(len(x))
    assert stats.kstest(levels, "uniform").pvalue > 0.002
    assert np.ndim(law.rvs()) == 0
    assert law.rvs(0).shape == (0,)


@check()
def test_scaling_changes_the_unit(law):
    scaled = np.float64(8) * law / 2
    x = points(law, [0.2, 0.6, 0.995])
    assert_allclose([scaled.sf(4 * x), 4 * scaled.pdf(4 * x)], [law.sf(x), law.pdf(x)])
    width = x[1] - x[0]
    scaled = np.float64(6) * law / 2
    for method, arguments, scaled_arguments in [
        ("ppf", [0.9], [0.9]),
        ("mean", [], []),
        ("std", [], []),
        ("layer", [x[0], width], [3 * x[0], 3 * width]),
        ("limited_mean", [x[1]], [3 * x[1]]),
        ("stop_loss", [x[1]], [3 * x[1]]),
    ]:
        found = getattr(scaled, method)(*scaled_arguments)
        assert found == close(3 * getattr(law, method)(*arguments), 1e-7), method
    assert from_json(scaled.to_json()) == pickle.loads(pickle.dumps(scaled)) == scaled
    with pytest.raises(ValueError, match="factor"):
        0 * law


@check("excess")
def test_an_excess_is_the_law_beyond_a_threshold(law):
    unit = unit_of(law)
    for d in (left_of(law) - unit, *points(law, [0.6, 0.999])):
        excess = law.excess(d)
        q = np.array([1e-6, 0.3, 0.99]) * (1 - cured_share(excess))
        y = excess.ppf(q)
        assert_inverts(excess, excess.cdf, y, q, 1e-6)
        y = (d + 0.999 * y[1:]) - d  # clear of a spike at a quantile
        y = y[y > rounding(law, d)]
        assert_allclose(excess.sf(y), law.sf(d + y) / law.sf(d))
        assert_allclose(excess.pdf(y), law.pdf(d + y) / law.sf(d))
        assert cured_share(excess) == close(cured_share(law) / law.sf(d), 1e-9)
        assert excess.mean() == close(law.mean_excess(d), 1e-6)
        if has_moment(law, 2):
            second = area(law, lambda x, d=d: 2 * (x - d) * law.sf(x), d, np.inf)
            assert excess.moment(2) == pytest.approx(
                second / law.sf(d), rel=1e-5, abs=rounding(law, d) ** 2
            )
        assert from_json(excess.to_json()) == excess


@check("payment")
def test_a_payment_is_the_law_of_a_layer(law):
    deductible, middle, end = points(law, [0.3, 0.6, 0.9])
    limit = end - deductible
    paid = law.payment(deductible, limit, 0.5)
    assert paid.support() == (0, limit / 2)
    assert paid.mean() == close(law.layer(deductible, limit) / 2, 1e-7)
    assert_allclose(paid.pmf([0, limit / 2]), [law.cdf(deductible), law.sf(end)])
    assert paid.sf((middle - deductible) / 2) == close(law.sf(middle), 1e-7)
    second = area(law, lambda x: (x - deductible) * law.sf(x) / 2, deductible, end)
    assert paid.moment(2) == close(second, 1e-6)


@check()
def test_edges_and_shapes(law):
    cured = cured_share(law)
    below = left_of(law) - unit_of(law)
    x = np.array([[-np.inf, below], [np.inf, np.nan]])
    assert_array_equal(law.pdf(x), [[0, 0], [0, np.nan]])
    assert_allclose(
        law.cdf(x), [[0, 0], [1 - cured, np.nan]], rtol=1e-15 if cured else 0
    )
    assert_array_equal(law.sf(x), [[1, 1], [cured, np.nan]])
    assert law.sf(LARGEST) == pytest.approx(cured, rel=1e-9, abs=1e-12)
    mean = law.mean()
    assert_allclose(law.limited_mean([below, np.inf]), [below, mean])
    beyond_all = 0 if mean < np.inf else np.inf
    assert_allclose(law.stop_loss([below, np.inf]), [mean - below, beyond_all])
    assert_allclose(law.expected_shortfall([0, 1]), [mean, np.inf])
    middle = float(points(law, 0.7))
    arguments = {
        "pdf logpdf cdf logcdf sf logsf hazard cumulative_hazard": middle,
        "limited_mean stop_loss mean_excess": middle,
        "ppf isf expected_shortfall": 0.3,
        "laplace": 1 / (unit_of(law) + abs(left_of(law))),
    }
    for names, argument in arguments.items():
        for name in names.split():
            method = getattr(law, name)
            value = method(argument)
            assert isinstance(value, float), name
            assert method([]).shape == (0,), name
            given = np.array([[argument], [np.nan]])
            given.flags.writeable = False
            assert_allclose(method(given), [[value], [np.nan]], err_msg=name)
    assert isinstance(law.layer(middle, 1), float)
    assert law.layer([], 1).shape == (0,)
    assert np.isnan(law.layer([[np.nan], [middle]], [np.nan, 1])).sum() == 3
    far = [left_of(law) + 1e4 * unit_of(law), 1e300, np.inf]
    for method in (law.limited_mean, law.stop_loss, law.mean_excess, law.hazard):
        assert not np.isnan(method(far)).any(), method.__name__


@check()
def test_large_arrays_agree_with_small_ones(law, rng):
    x = left_of(law) + unit_of(law) * np.exp(rng.uniform(-8, 4, 5000))
    for method in (law.logpdf, law.logsf):
        assert_allclose(method(x)[:20], method(x[:20]), rtol=1e-10, atol=1e-10)


@check("to_json")
def test_a_law_is_an_immutable_value(law):
    x = points(law, [0.3, 0.99])
    for twin in (
        from_json(law.to_json()),
        pickle.loads(pickle.dumps(law)),
        copy.copy(law),
    ):
        assert twin == law
        assert hash(twin) == hash(law)
        assert_array_equal(twin.logpdf(x), law.logpdf(x))
    assert law != PhaseType([1], [[-7]])
    assert repr(law).startswith(type(law).__name__)
    with pytest.raises(AttributeError, match="immutable"):
        law.loc = 3
    for array in arrays_in(law):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 9


def arrays_in(value):
    if isinstance(value, Distribution):
        value = tuple(value._arguments().values())
    if isinstance(value, tuple):
        return [array for item in value for array in arrays_in(item)]
    return [value] if isinstance(value, np.ndarray) else []


def assert_frequency(events, probability):
    """Within 4.5 standard errors, which a right answer misses once in 150,000 times."""
    error = np.sqrt(probability * (1 - probability) / len(events))
    assert (np.abs(events.mean(axis=0) - probability) <= 4.5 * error).all()


@check()
def test_as_a_severity_against_simulation(law, rng):
    frequency = stats.poisson(2)
    if left_of(law) < 0:
        with pytest.raises(ValueError, match="Use a law on the positive half-line"):
            aggregate_loss(law, frequency)
        return
    counts = frequency.rvs(10_000, random_state=rng)
    claims = law.rvs(counts.sum(), random_state=rng)
    totals = np.bincount(np.repeat(np.arange(len(counts)), counts), claims, len(counts))
    x = np.array([1.3, 3.4]) * points(law, 0.5)
    total = aggregate_loss(law, frequency, tolerance=1e-4)
    assert_frequency(totals[:, None] <= x, total.cdf(x))
    assert total.mean() == close(2 * law.mean(), 1e-9)


class Capped:
    """A law under a policy limit, where it has an atom."""

    def __init__(self, law, limit):
        self.law = law
        self.limit = limit

    def sf(self, x):
        return np.where(x < self.limit, self.law.sf(x), 0.0)

    def mean(self):
        return self.law.limited_mean(self.limit)

    def support(self):
        return left_of(self.law), self.limit


@check()
def test_as_a_capped_severity_against_simulation(law, rng, request):
    if request.node.callspec.id in ("weibull-flat", "spline-no-mean"):
        reason = "beside an atom, no grid resolves a pole this steep, and it warns"
        request.applymarker(
            pytest.mark.xfail(raises=RuntimeWarning, reason=reason, strict=True)
        )
    frequency = stats.poisson(1.5)
    limit = float(np.squeeze(points(law, 0.5)))
    if left_of(law) < 0:
        with pytest.raises(ValueError, match="Use a law on the positive half-line"):
            aggregate_loss(Capped(law, limit), frequency)
        return
    counts = frequency.rvs(10_000, random_state=rng)
    claims = np.minimum(law.rvs(counts.sum(), random_state=rng), limit)
    totals = np.bincount(np.repeat(np.arange(len(counts)), counts), claims, len(counts))
    x = limit * np.array([1, 1.6, 2])  # two of them are atoms of the total
    total = aggregate_loss(Capped(law, limit), frequency, tolerance=1e-3)
    assert_frequency(totals[:, None] <= x, total.cdf(x))


@check()
def test_as_claims_against_simulated_ruin(law, rng):
    if left_of(law) < 0:
        with pytest.raises(ValueError, match="Use a law on the positive half-line"):
            ruin_probability(law, 1, arrival_rate=1)
        return
    mean = law.mean()
    if mean == np.inf:
        assert ruin_probability(law, unit_of(law), arrival_rate=1e-3) == 1
        return
    # Pollaczek and Khinchine: the deepest fall is a geometric sum of ladder heights,
    # whose distribution function is the limited mean over the mean.
    load = 0.6
    capital = mean * np.array([0.5, 2])
    grid = np.linspace(0, 1, 201) ** 2 * 1.01 * capital[-1]
    counts = rng.geometric(1 - load, 20_000) - 1
    heights = np.interp(rng.random(counts.sum()), law.limited_mean(grid) / mean, grid)
    falls = np.bincount(np.repeat(np.arange(len(counts)), counts), heights, len(counts))
    found = ruin_probability(law, np.append(0, capital), arrival_rate=load / mean)
    assert found[0] == close(load, 1e-6)
    assert_frequency(falls[:, None] > capital, found[1:])
    if not (isinstance(law, PhaseType) and law.loc == 0):
        with pytest.raises(ValueError, match="fit_distribution"):
            ruin_probability(law, mean, interarrival=2 * mean * EXPONENTIAL)
