"""What `Bootstrap` makes of its draws, and what `bootstrap` checks of its data."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skphase import (
    Bootstrap,
    FitWarning,
    PHEstimator,
    PHRegressor,
    bootstrap,
    diagnose,
    observations,
)
from skphase.distributions import InhomogeneousPhaseType, PhaseType, from_json
from tests.support.clusters import clustered_exponentials


def exponential(mean):
    return PhaseType([1], [[-1 / mean]])


def mean(law):
    return law.mean()


def around(estimate):
    """Draws with the means 1 to 99."""
    draws = Bootstrap([exponential(m) for m in range(1, 100)], 0)
    draws._estimate = estimate
    return draws


def test_exponential_laws_with_gamma_rates_predict_a_lomax_law():
    rates = stats.gamma.ppf((np.arange(400) + 0.5) / 400, 10)
    draws = Bootstrap([exponential(1 / rate) for rate in rates], 0)
    levels = [0.1, 0.5, 0.995]
    assert_allclose(
        draws.predictive.ppf(levels), stats.lomax.ppf(levels, 10), rtol=5e-3
    )


def test_the_predictive_law_is_built_once_and_never_stored():
    draws = around(None)
    stored = pickle.dumps(draws)
    law = draws.predictive
    assert draws.predictive is law
    assert pickle.dumps(draws) == stored
    assert pickle.loads(stored).predictive == from_json(law.to_json()) == law


def test_draws_that_are_no_laws_have_values_but_no_predictive_law():
    draws = Bootstrap(list(range(1, 40)), 0)
    assert draws.interval(float) == (1, 39)
    with pytest.raises(AttributeError, match="regressor have no predictive law"):
        _ = draws.predictive


@pytest.mark.parametrize(
    ("estimate", "confidence", "expected"),
    [(50, 0.9, (5, 95)), (200, 0.9, (5, 200)), (10, 0.9, (5, 95)), (10, 0.5, (10, 75))],
)
def test_an_interval_stretches_to_its_estimate(estimate, confidence, expected):
    draws = pickle.loads(pickle.dumps(around(exponential(estimate))))
    assert_allclose(draws.interval(mean, confidence), expected)


def test_the_estimate_is_the_fit_that_was_bootstrapped(rng):
    x = rng.exponential(size=100)
    model = PHEstimator(1).fit(x)
    draws = bootstrap(model, x, n_draws=20, random_state=0)
    model.fit(100 * x)
    # At this level the two percentiles are neighbours.
    assert pytest.approx(x.mean()) in draws.interval(mean, 0.01)


@pytest.mark.parametrize(
    ("func", "problem"),
    [
        (lambda law: law.mean() / (2 - law.n_phases), "raises ZeroDivisionError"),
        (lambda law: law.mean() if law.n_phases == 1 else np.nan, "is NaN"),
        (lambda law: law.mean() * law.alpha, "has the shape"),
    ],
)
def test_a_function_that_fails_for_the_fit_alone(func, problem):
    draws = around(InhomogeneousPhaseType([1, 0], -np.eye(2), "weibull", shape=0.1))
    with pytest.warns(FitWarning, match=f"func {problem}.*draws alone"):
        assert_allclose(np.ravel(draws.interval(func, 0.9)), [5, 95])


def test_a_function_that_fails_for_a_draw_names_it():
    weibull = InhomogeneousPhaseType([1], [[-1]], "weibull", shape=2)
    with pytest.raises(AttributeError) as caught:
        Bootstrap([weibull, exponential(1)], 0).values(lambda law: law.time_change)
    assert "laws[1], of the class PhaseType" in caught.value.__notes__[0]


def test_the_draws_of_a_pipeline_take_its_features(rng):
    X = rng.normal(1000, 50, size=(200, 1))
    y = rng.exponential(np.exp(X[:, 0] / 100))
    model = make_pipeline(StandardScaler(), PHRegressor(PHEstimator(1))).fit(X, y)
    scaled = model[0].transform(X)
    plain = bootstrap(model[-1], scaled, y, n_draws=40, random_state=0)
    piped = bootstrap(model, X, y, n_draws=40, random_state=0)
    model.fit(X / 2, y / 2)
    piped = pickle.loads(pickle.dumps(piped))
    assert_allclose(
        piped.interval(lambda fitted: fitted.predict_quantile(X[:3], q=0.5)),
        plain.interval(lambda fitted: fitted.predict_quantile(scaled[:3], q=0.5)),
    )
    assert_allclose(piped.laws[0].coef_, plain.laws[0].coef_)
    assert not hasattr(piped.laws[0], "fit")


@pytest.mark.filterwarnings("ignore:diagnose rejects")
@pytest.mark.parametrize("mistake", ["weights", "censoring", "rows", "units"])
def test_other_data_than_those_fitted_get_a_warning(mistake, rng):
    x = rng.exponential(size=200)
    X = observations(np.minimum(x, 2), event=x < 2)
    weights = 1 + np.arange(200) % 2
    model = PHEstimator(1).fit(X, sample_weight=weights)
    bootstrap(model, X[::-1], sample_weight=weights[::-1], n_draws=2)
    X, weights = {
        "weights": (X, None),
        "censoring": (np.minimum(x, 2), weights),
        "rows": (X[:180], weights[:180]),
        "units": (observations(1.1 * np.minimum(x, 2), event=x < 2), weights),
    }[mistake]
    with pytest.warns(FitWarning, match="not the data that were fitted"):
        bootstrap(model, X, sample_weight=weights, n_draws=2)


@pytest.mark.parametrize(
    ("labels", "found"),
    [
        (np.arange(900) % 9, "only 9 clusters"),
        (np.maximum(np.arange(900), 299), "601 clusters.*count as only 9"),
    ],
)
def test_few_clusters_get_a_warning(labels, found, rng):
    x = rng.exponential(size=900)
    with pytest.warns(FitWarning, match=found):
        bootstrap(PHEstimator(1).fit(x), x, clusters=labels, n_draws=2)


def test_clusters_excuse_the_misfit_that_they_cause_and_no_other(rng):
    x, codes = clustered_exponentials(60, 200, 0.95, rng)
    model = PHEstimator(1).fit(x)
    assert not diagnose(model, x).ok
    bootstrap(model, x, clusters=codes, n_draws=2)
    with pytest.warns(FitWarning, match="diagnose rejects"):
        bootstrap(PHEstimator(1).fit(x**4), x**4, clusters=codes, n_draws=2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:diagnose rejects")
def test_clustered_intervals_cover_and_plain_ones_do_not(rng):
    covered = []
    for _ in range(30):
        x, codes = clustered_exponentials(100, 20, 0.7, rng)
        model = PHEstimator(1, n_init=1).fit(x)
        for clusters in (codes, None):
            draws = bootstrap(model, x, clusters=clusters, n_draws=39, random_state=rng)
            lower, upper = draws.interval(mean)
            covered.append(lower < 1 < upper)
    assert np.mean(covered[::2]) > 0.8
    assert np.mean(covered[1::2]) < 0.65
