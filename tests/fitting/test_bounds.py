"""A family's bounds leave room for narrow data, and a bound that matters gives a warning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skphase import (
    AutoPHEstimator,
    CPHEstimator,
    FitWarning,
    IPHEstimator,
    PHRegressor,
    bootstrap,
    observations,
)
from skphase._data.reading import read
from skphase._data.sample import Sample

NARROW = np.random.default_rng(0).weibull(100, 20)


def iph(time_change="weibull", n_phases=1):
    return IPHEstimator(n_phases, time_change=time_change, random_state=0)


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_steep_weibull_law_is_scipys(unit):
    shape, _, _ = stats.weibull_min.fit(NARROW, 50, floc=0)
    fitted = iph().fit(unit * NARROW)
    assert_allclose(fitted.family_params_["shape"], shape, rtol=1e-3)


@pytest.mark.parametrize(
    ("time_change", "n_phases", "law"),
    [
        ("weibull", 2, stats.weibull_min(60, scale=50)),
        ("loglogistic", 1, stats.fisk(60, scale=50)),
        ("gompertz", 1, stats.gumbel_l(100, 1)),
    ],
)
def test_narrow_data_are_fitted_as_well_as_by_their_own_law(time_change, n_phases, law):
    x = law.rvs(100, random_state=0)
    assert iph(time_change, n_phases).fit(x).log_likelihood_ > law.logpdf(x).sum()


def test_the_draws_of_a_steep_shape_are_those_of_its_power():
    # The prior is flat in the log shape, so the posterior does not depend on the power.
    def interval(power):
        x = NARROW**power
        draws = bootstrap(iph().fit(x), x, n_draws=1000, random_state=0)
        return power * np.array(draws.interval(lambda law: law.params["shape"]))

    assert_allclose(interval(1), interval(50), rtol=0.08)


@pytest.mark.parametrize("time_change", ["weibull", "loglogistic", "gompertz"])
def test_ordinary_data_keep_the_usual_bounds(time_change):
    rows, _ = read(NARROW**30)
    sample = Sample.from_rows(rows)
    estimator = iph(time_change, n_phases=2)
    usual = estimator._model(sample.median)
    assert_array_equal(estimator._model_for(sample).bounds, usual.bounds)


def test_the_automatic_fit_steepens_only_for_very_narrow_data():
    def greatest_shape(x):
        candidates = AutoPHEstimator(random_state=0).fit(x).estimators_
        params = [getattr(one, "family_params_", {}) for one in candidates]
        return max(own.get("shape", 1) for own in params)

    assert greatest_shape(NARROW) > 69
    assert greatest_shape(NARROW**3) < 20.001


def test_units_that_hold_the_shape_back_are_named():
    with pytest.warns(FitWarning, match=r"bound of shape, 32\.\d.*values by 1e\+08"):
        iph().fit(1e8 * NARROW)
    model = iph().fit(1000 * NARROW)
    with pytest.warns(FitWarning, match="draws press on.*Divide the values by 1000"):
        bootstrap(model, 1000 * NARROW, random_state=0)


def test_a_far_row_that_holds_the_shape_back_is_named():
    rows = observations(np.append(NARROW, 1e-5), event=np.arange(21) < 20)
    with pytest.warns(FitWarning, match="long before the first event"):
        iph().fit(rows)


def test_a_family_that_cannot_be_so_narrow_warns():
    with pytest.warns(FitWarning, match="upper bound of shape, 20,"):
        iph("log_power").fit(NARROW)


def test_a_family_that_cannot_be_so_wide_warns():
    x = np.random.default_rng(0).lognormal(0, 9, 100)
    with pytest.warns(FitWarning, match="bound of sigma, 6,"):
        CPHEstimator(1, scaling="lognormal", random_state=0).fit(x)


def test_a_regression_finds_a_steep_shape_and_its_hazard_ratio():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 1))
    times = rng.exponential(size=400) * np.exp(-0.7 * X[:, 0])
    steep = PHRegressor(iph(), effect="intensity").fit(X, 400 * times ** (1 / 30))
    plain = PHRegressor(iph(), effect="intensity").fit(X, times)
    assert_allclose(steep.coef_, plain.coef_, rtol=1e-3)
    assert_allclose(steep.standard_errors_, plain.standard_errors_, rtol=1e-2)

    with pytest.warns(FitWarning, match="upper bound of shape.*Divide the values"):
        PHRegressor(iph()).fit(X, 1e8 * times ** (1 / 40))
