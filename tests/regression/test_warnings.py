"""What a regression says where its baseline, its data or its predictions are doubtful."""

import numpy as np
import pytest
from scipy import stats

from skphase import IPHEstimator, PHEstimator, PHRegressor, diagnose, observations
from skphase._data.rows import exact_rows
from skphase._estimators.baseline_misfit import misfit_finding
from skphase.distributions import PhaseType
from tests.estimators.test_regressor import doubts_of, rough

MIXTURE = PhaseType([0.5, 0.5], [[-1, 0], [0, -1 / 30]])


def finding_for(baseline, values):
    with np.errstate(all="ignore"):
        rows = exact_rows(values, "y")
        return misfit_finding(baseline, rows, 3, robust=True, was_chosen=False)


def test_a_baseline_that_is_right_or_near_passes_on_a_million_rows(rng):
    lognormal = rng.lognormal(size=10**6)
    near = PHEstimator(3, n_init=8, random_state=0).fit(lognormal[:5000]).distribution_
    assert not finding_for(near, lognormal)
    assert not finding_for(MIXTURE, MIXTURE.rvs(10**6, random_state=0))
    assert finding_for(MIXTURE, rng.lognormal(1, 2.5, 10**6))


@pytest.mark.parametrize(
    ("shape", "censored", "covariance", "reason"),
    [
        (1.7, False, "robust", None),
        (1.7, False, "model", 'covariance="model" assumes'),
        (1.7, True, "robust", "biases the coefficients"),
        (3.0, False, "robust", "for each event. Use PHRegressor"),
        (1.0, True, "model", None),
    ],
)
def test_when_an_exponential_baseline_spoils_the_errors(
    shape, censored, covariance, reason, rng
):
    X = rng.normal(size=(600, 1))
    life = np.exp(0.5 * X[:, 0]) * rng.weibull(shape, 600)
    y = observations(np.minimum(life, 1), life < 1) if censored else life
    model = rough(baseline="ph").set_params(covariance=covariance)
    doubts = doubts_of(model, X, y)
    assert doubts == diagnose(model, X, y).causes.get("baseline", "")
    assert reason in doubts if reason else not doubts


def test_humps_that_the_features_may_have_made(rng):
    X = rng.normal(size=(100, 9))
    y = stats.fisk(0.6).rvs(100, random_state=rng)
    assert "sort rows into them" in doubts_of(PHRegressor(random_state=0), X, y)


def test_few_events_for_each_coefficient(rng):
    X = rng.normal(size=(40, 18))
    y = rng.weibull(1.5, 40)
    assert "number 18, and the informative rows" in doubts_of(rough(), X, y)
    assert not doubts_of(rough(), X[:, :8], y)


def test_too_little_information():
    X = np.zeros((4, 1))
    model = rough()
    assert "Too little information" in doubts_of(model, X, [1.0, 2.0, 4.0, 7.0])
    assert "information" in diagnose(model, X, [1.0, 2.0, 4.0, 7.0]).causes


def test_differences_of_dates(rng):
    X = rng.normal(size=(500, 1))
    start = rng.uniform(0, 30, 500)
    days = (start + np.exp(0.3 * X[:, 0]) * rng.gamma(3, 1, 500)) // 1 - start // 1
    y = observations(lower=np.maximum(days - 1, 0), upper=days + 1)
    model = rough()
    assert "rounding=1" in doubts_of(model, X, y)
    assert "dates" in diagnose(model, X, y).causes


def test_a_spike_on_rounded_values(rng):
    level = rng.integers(2, size=300)
    y = np.round((3 + 3 * level) * rng.lognormal(0, 0.06, 300))
    assert "rounding=1" in doubts_of(rough(), level[:, None], y)


def test_a_law_that_lies_beyond_every_cutoff(rng):
    y = observations(rng.uniform(size=200), cutoff=1.0)
    doubts = doubts_of(rough(baseline="ph"), np.zeros((200, 1)), y)
    assert "beyond the greatest cutoff" in doubts


def test_rows_with_absurd_tails_are_named(rng):
    """Under the Pareto clock each row is a Lomax law with a tail index of its own."""
    x = rng.uniform(-1, 1, 500)
    y = rng.pareto(3 * np.exp(-x))
    model = rough("intensity", "iph-pareto").fit(x[:, None], y)
    assert diagnose(model, x[:, None], y).ok
    x[[7, 11]] = [3, 4]
    finding = diagnose(model, x[:, None], y).causes["predictions"]
    assert "2 rows, worst first 11, 7 " in finding
    assert f"reaches {model.predict_quantile([[4]], 0.99)[0]:.2g}," in finding
    weights = np.arange(500) != 7
    assert (
        "for row 11 " in diagnose(model, x[:, None], y, weights).causes["predictions"]
    )


def test_a_wide_law_with_strong_features_is_not_absurd_but_a_far_row_is(rng):
    X = rng.normal(size=(100, 1))
    y = np.exp(8 * X[:, 0]) * rng.weibull(0.3, 100)
    model = rough().fit(X, y)
    assert "predictions" not in diagnose(model, X, y).causes
    X[5] = 10
    assert "for row 5 " in diagnose(model, X, y).causes["predictions"]


@pytest.mark.slow
def test_the_belgian_fires_with_absurd_quantiles(reference):
    building = reference("belgian_fire", 0, dtype=str)
    insured, cost = reference("belgian_fire", (1, 2)).T
    X = np.column_stack([building[:, None] == np.unique(building)[1:], np.log(insured)])
    pareto = IPHEstimator(3, time_change="pareto")
    model = PHRegressor(pareto, effect="intensity", random_state=0).fit(X, cost)
    quantiles = model.predict_quantile(X, 0.99)
    assert quantiles.max() > 1e4 * cost.max()
    finding = diagnose(model, X, cost).causes["predictions"]
    assert f"worst first {quantiles.argmax()}," in finding
