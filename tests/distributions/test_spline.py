"""The spline law against the closed forms that it holds. The contract checks the rest."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from skphase.distributions import SplineDistribution


def test_a_constant_slope_is_a_weibull_law_up_to_the_last_knot():
    law = SplineDistribution(
        [-2, 0.3, 4.5], np.full(3, -np.log(2.5)), np.log(3) - 2 / 2.5
    )
    weibull = stats.weibull_min(2.5, scale=3)
    x = np.geomspace(1e-30, 17, 40)
    for name in ("logpdf", "logsf", "logcdf"):
        assert getattr(law, name)(x) == pytest.approx(
            getattr(weibull, name)(x), rel=1e-11
        )
    assert law.moment(3) == pytest.approx(weibull.moment(3), rel=1e-11)


def test_a_bend_of_one_is_a_pareto_law():
    knots = np.array([-36.0, -3.0, 1.0])
    law = SplineDistribution(knots, knots - np.log(1.7), np.log(5))
    pareto = stats.pareto(1.7, scale=5)
    levels = np.geomspace(1e-40, 0.99, 30)
    assert law.isf(levels) == pytest.approx(pareto.isf(levels), rel=1e-11)
    assert law.tail_index == pytest.approx(1.7)
    assert law.mean() == pytest.approx(pareto.mean(), rel=1e-10)
    assert law.layer(10, 990) == pytest.approx(5**1.7 * (10**-0.7 - 1000**-0.7) / 0.7)


@settings(max_examples=25)
@given(st.lists(st.floats(-6, 1.5), min_size=4, max_size=4), st.floats(0.01, 0.99))
def test_a_limited_mean_is_the_integral_of_the_quantiles(log_slopes, level):
    law = SplineDistribution([-5, -1, 0.5, 1.2], log_slopes, 0.0)
    kinks = np.minimum(-np.expm1(-np.exp(law.knots)), level)
    below = integrate.quad(law.ppf, 0, level, points=kinks, epsrel=1e-10)[0]
    limit = law.ppf(level)
    assert law.layer(0, limit) == pytest.approx(below + (1 - level) * limit, rel=1e-7)


@pytest.mark.parametrize(
    ("knots", "log_slopes", "name"),
    [
        ([1, 0], [0, 0], "knots"),
        ([], [], "knots"),
        ([0, 9], [0, 0], "knots"),
        ([0, 1], [0], "log_slopes"),
        ([0, 1], [0, np.nan], "log_slopes"),
    ],
)
def test_bad_arguments_are_named(knots, log_slopes, name):
    with pytest.raises(ValueError, match=name):
        SplineDistribution(knots, log_slopes, 0.0)
