"""The spread and the shape of a law do not depend on its units."""

import math

import mpmath
import pytest
from scipy import stats

from skphase.distributions import (
    ContinuousScaledPhaseType,
    InhomogeneousPhaseType,
    PhaseType,
)

EXPONENTIAL = PhaseType([1], [[-1]])


def lomax(scale):
    return InhomogeneousPhaseType([1], [[-6]], "pareto", scale=scale)


LAWS = {
    "ph": (lambda unit: unit * EXPONENTIAL, stats.expon()),
    "iph": (lomax, stats.lomax(6)),
    "scaled": (lambda unit: unit * lomax(1.0), stats.lomax(6)),
    "excess": (lambda unit: lomax(unit / 2).excess(unit / 2), stats.lomax(6)),
    "cph": (
        lambda unit: ContinuousScaledPhaseType([1], [[-1 / unit]], "gamma", shape=6),
        stats.lomax(6),
    ),
}


@pytest.mark.parametrize("unit", [1e-200, 1e-100, 1e100, 1e200])
@pytest.mark.parametrize("name", LAWS)
def test_spread_and_shape(name, unit):
    build, reference = LAWS[name]
    law = build(unit)
    assert law.std() / unit == pytest.approx(reference.std(), rel=1e-8)
    assert law.stats("sk") == pytest.approx(reference.stats("sk"), rel=1e-8)


@pytest.mark.parametrize(("unit", "rounded"), [(1e200, math.inf), (1e-200, 0.0)])
def test_a_variance_beyond_the_floats_is_reported(unit, rounded):
    with pytest.warns(RuntimeWarning, match="beyond the range of floats"):
        assert (unit * EXPONENTIAL).var() == rounded


def lognormal_scaling(sigma):
    law = ContinuousScaledPhaseType([1], [[-1]], "lognormal", sigma=sigma)
    return law, lambda k: mpmath.factorial(k) * mpmath.exp((k * sigma) ** 2 / 2)


def weibull(power, rate):
    law = InhomogeneousPhaseType([1], [[-rate]], "weibull", shape=1 / power)
    return law, lambda k: mpmath.factorial(k * power) / mpmath.mpf(rate) ** (k * power)


@pytest.mark.parametrize(
    ("law", "moment"),
    [*map(lognormal_scaling, [16, 19, 20]), weibull(600, 220), weibull(600, 250)],
)
def test_a_spread_far_above_the_mean(law, moment):
    """The higher moments are no floats, even in units of the mean."""
    mean, second, third = moment(1), moment(2), moment(3)
    std = mpmath.sqrt(second - mean**2)
    skewness = (third - 3 * mean * second + 2 * mean**3) / std**3
    assert law.std() == pytest.approx(float(std), rel=1e-8)
    assert law.stats("s") == pytest.approx(float(skewness), rel=1e-7)


@pytest.mark.parametrize("unit", [1e-250, 1e-200, 1e200])
def test_the_density_of_a_scale_mixture(unit):
    build, reference = LAWS["cph"]
    x = [0.1, 1e5, 1e20]
    found = build(unit).logpdf([unit * value for value in x]) + math.log(unit)
    assert found == pytest.approx(reference.logpdf(x), abs=1e-8)
