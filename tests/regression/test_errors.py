"""Robust and clustered standard errors, against formulas, refits and simulation."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, optimize, sparse, special, stats
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skphase import FitWarning, IPHEstimator, PHEstimator, PHRegressor, observations
from skphase._regression.design import Design
from skphase._regression.sandwich import Influences, sandwich_variances
from tests.support.regressions import quick


def exponential(**params):
    return PHRegressor(PHEstimator(1, n_init=1), random_state=0, **params)


def clustered(n_clusters, size, rng):
    """A feature of the cluster and one of the row, and a shared normal effect on log y."""
    clusters = np.repeat(np.arange(n_clusters), size)
    of_cluster = rng.normal(size=(n_clusters, 2))[clusters]
    X = np.column_stack([of_cluster[:, 0], rng.normal(size=len(clusters))])
    noise = np.exp(0.5 * of_cluster[:, 1]) * rng.gamma(1.5, size=len(clusters))
    return X, np.exp(X @ [0.5, 0.0]) * noise, clusters


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_an_exponential_regression_has_the_errors_hc3(form, rng):
    X = np.column_stack([rng.normal(size=80), rng.random(80) < 0.3])
    life = np.exp(X @ [0.5, -0.7]) * rng.lognormal(size=80)
    event = life < 3
    y = np.minimum(life, 3)
    model = exponential().fit(form(X), observations(y, event))

    Z = np.column_stack([np.ones(80), X])
    hazards = y / model.predict(X)
    loadings = Z @ np.linalg.inv((Z.T * hazards) @ Z)
    leverages = hazards * (loadings * Z).sum(axis=1)
    squares = (loadings[:, 1:].T * (hazards - event) / (1 - leverages)) ** 2
    errors = np.sqrt(squares.sum(axis=1))
    assert_allclose(model.standard_errors_, errors, rtol=1e-3)

    parts = loadings[:, 1:].T ** 2 * hazards
    by_curvature = parts.sum(axis=1) ** 2 / (parts**2).sum(axis=1)
    by_influence = 3 * errors**4 / (squares**2).sum(axis=1)
    student = stats.t(np.minimum(2 * (by_curvature - 1), by_influence - 1))
    table = model.summary(as_frame=False)
    assert_allclose(
        table["upper"] - model.coef_, student.ppf(0.975) * errors, rtol=2e-3
    )
    assert_allclose(table["p_value"], 2 * student.sf(abs(model.coef_) / errors), 0.02)


def plain_sandwich(row_scores, start, clusters, ridge=0.0):
    """The textbook errors of all parameters, by finite differences.

    The penalty is half of `ridge` times the squared parameters.
    """

    def loss(v):
        return (ridge * v**2).sum() / 2 - row_scores(v).sum()

    def derivatives(function, v):
        steps = 1e-4 * np.eye(len(v))
        return np.array([(function(v + h) - function(v - h)) / 2e-4 for h in steps])

    best = optimize.minimize(loss, start).x
    bread = np.linalg.inv(derivatives(lambda v: derivatives(loss, v), best))
    scores = derivatives(row_scores, best)
    scores -= scores.mean(axis=1, keepdims=True)
    sums = np.array([np.bincount(clusters, score) for score in scores])
    return np.sqrt(((bread @ sums) ** 2).sum(axis=1))


@pytest.mark.parametrize(("penalty", "size"), [(0.0, 1), (0.0, 4), (0.1, 1), (0.1, 4)])
def test_the_scores_of_the_baseline_count(penalty, size, rng):
    """Under proportional hazards, the error of the shape passes into the coefficients."""
    X, y, clusters = clustered(4000 // size, size, rng)
    y *= np.exp(X[:, 0])
    entry = y * rng.random(4000) * (rng.random(4000) < 0.2)

    def weibull(v):
        log_rates = X @ v[:2] + v[2]
        shape = np.exp(v[3])
        log_hazards = log_rates + v[3] + (shape - 1) * np.log(y)
        return log_hazards - np.exp(log_rates) * (y**shape - entry**shape)

    ridge = 4000 * penalty * np.append(X.var(axis=0), [0, 0])
    expected = plain_sandwich(weibull, [-1, 0, 0, 0], clusters, ridge)
    model = quick("intensity", "iph-weibull", n_phases=1).set_params(penalty=penalty)
    model.fit(X, observations(y, entry=entry), clusters=clusters if size > 1 else None)
    assert np.all(model.standard_errors_ > expected[:2])
    assert_allclose(model.standard_errors_, expected[:2], rtol=0.025)


def test_the_errors_of_starting_phases(rng):
    clusters = np.arange(3000) // 3
    x = rng.normal(size=1000)[clusters]
    slow = rng.random(1000)[clusters] < special.expit(1.5 * x)
    y = rng.exponential(np.where(slow, 10.0, 1.0))

    def mixture(v):
        share = special.expit(v[1] + v[0] * x)
        densities = np.exp(-v[2:, None] - y * np.exp(-v[2:, None]))
        return np.log(share * densities[0] + (1 - share) * densities[1])

    expected = plain_sandwich(mixture, [1, 0, 2, 0], clusters)[0] / 2
    model = quick("start", structure="hyperexponential")
    model.fit(x[:, None], y, clusters=clusters)
    assert_allclose(model.standard_errors_, expected, rtol=0.02)


def test_clustered_errors_take_a_power_of_the_matrix_of_leverage(rng):
    X, y, clusters = clustered(20, 6, rng)
    model = exponential().fit(X, y, clusters=clusters)
    Z = np.column_stack([np.ones(120), X])
    ratios = y / model.predict(X)
    bread = np.linalg.inv((Z.T * ratios) @ Z)
    influences = []
    for rows in np.arange(120).reshape(20, 6):
        leverage = bread @ (Z[rows].T * ratios[rows]) @ Z[rows]
        factor = linalg.fractional_matrix_power(np.eye(3) - leverage, -(1 + 1 / 6) / 2)
        influences.append(factor @ bread @ ((ratios[rows] - 1) @ Z[rows]))
    expected = np.linalg.norm(influences, axis=0)[1:]
    assert_allclose(model.standard_errors_, expected, rtol=0.01)


def test_the_same_clusters_said_another_way(monkeypatch, rng):
    X, y, clusters = clustered(30, 10, rng)
    clusters[:40] = 0
    weights = rng.integers(0, 3, 300) * (clusters != 7)
    weighted = exponential().fit(X, y, weights, clusters=clusters)
    expected = weighted.summary(as_frame=False)["upper"]

    rows = rng.permutation(np.repeat(np.arange(300), weights))
    labels = [f"policy {cluster}" for cluster in clusters[rows]]
    # Blocks that are smaller than the largest cluster, and larger than the others.
    monkeypatch.setattr("skphase._regression.sandwich._BLOCK_ELEMENTS", 0)
    monkeypatch.setattr("skphase._regression.sandwich._MIN_BLOCK_ROWS", 25)
    repeated = exponential().fit(sparse.csr_array(X[rows]), y[rows], clusters=labels)
    assert_allclose(repeated.summary(as_frame=False)["upper"], expected, rtol=1e-4)

    alone = exponential().fit(X, y, clusters=np.arange(300)).standard_errors_
    assert_allclose(alone, exponential().fit(X, y).standard_errors_, rtol=1e-6)


def test_a_level_of_one_row_keeps_the_error_of_the_model(rng):
    """The fit passes through that row, so its score is 0."""
    X = np.column_stack([rng.normal(size=100), np.arange(100) == 0])
    model = exponential().fit(X, rng.exponential(size=100))
    assert model.standard_errors_[1] == pytest.approx(1, abs=0.03)


def test_a_penalised_level_without_events_is_not_precise(rng):
    X = (np.arange(200) < 20).astype(float)[:, None]
    y = observations(np.where(X[:, 0], 0.03, rng.exponential(size=200)), X[:, 0] == 0)
    robust = exponential(penalty=0.01).fit(X, y)
    of_model = exponential(penalty=0.01, covariance="model").fit(X, y)
    assert_allclose(robust.standard_errors_, of_model.standard_errors_)


def test_too_few_clusters(rng):
    X, y, clusters = clustered(30, 5, rng)
    with pytest.warns(FitWarning, match="There are only 5 clusters"):
        exponential().fit(X, y, clusters=clusters // 6)
    with pytest.warns(FitWarning, match="under 4 of the 30 clusters.*of 'x2'\\. "):
        model = exponential().fit(
            np.column_stack([X, clusters == 3]), y, clusters=clusters
        )
    table = model.summary(as_frame=False)
    assert table["upper"][2] - table["lower"][2] > 5


@pytest.mark.parametrize(
    ("clusters", "covariance", "message"),
    [
        (np.arange(19), "robust", "clusters .*19"),
        (np.zeros(20), "robust", "same label in every row"),
        ([0] * 19 + [1], "robust", "every row of positive weight"),
        ([1.0] * 19 + [np.nan], "robust", "clusters .*row 19"),
        (np.arange(20), "model", 'covariance="model" takes the rows as independent'),
        (None, "sandwich", "covariance must be one of"),
    ],
)
def test_bad_clusters(clusters, covariance, message, rng):
    X, y, _ = clustered(20, 1, rng)
    with pytest.raises(ValueError, match=message):
        exponential(covariance=covariance).fit(
            X, y, np.arange(20) < 19, clusters=clusters
        )


@pytest.mark.slow
def test_clusters_reach_the_regressor_through_pipelines_and_searches(rng):
    X, y, clusters = clustered(30, 4, rng)
    scaled = StandardScaler().fit_transform(X)
    expected = exponential().fit(scaled, y, clusters=clusters).standard_errors_

    def errors_of(regressor, **metadata):
        pipeline = make_pipeline(StandardScaler(), regressor)
        grid = {"phregressor__penalty": [0.0]}
        search = GridSearchCV(pipeline, grid, cv=GroupKFold(2), error_score="raise")
        search.fit(X, y, groups=clusters, **metadata)
        return search.best_estimator_[-1].standard_errors_

    assert_array_equal(
        errors_of(exponential(), phregressor__clusters=clusters), expected
    )
    with config_context(enable_metadata_routing=True):
        routed = exponential().set_fit_request(clusters=True)
        assert_array_equal(errors_of(routed, clusters=clusters), expected)


@pytest.mark.parametrize("n_clusters", [None, 2])
def test_sparse_features_are_never_made_dense(n_clusters, rng):
    n_rows = 20_000
    levels = rng.integers(101, size=n_rows)
    features = sparse.csr_array((np.ones(n_rows), (levels, np.arange(n_rows))))[1:]
    weights = np.full(n_rows, 1 / n_rows)
    design = Design.of(features, weights, 0.0)
    influences = Influences(
        design,
        weights,
        gradients=weights * rng.normal(size=(1, n_rows)),
        curvatures=weights,
        sensitivity=design.basis,
        baseline_scores=np.empty((0, n_rows)),
        baseline_sensitivity=np.empty((100, 0)),
    )
    clusters = None if n_clusters is None else np.arange(n_rows) % n_clusters
    tracemalloc.start()
    sandwich_variances(influences, n_rows, clusters)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 0.5 * 8 * 100 * n_rows


@pytest.mark.slow
def test_intervals_cover_with_clusters_and_not_without(rng):
    weibull = IPHEstimator(1, time_change="weibull", n_init=1, tol=1e-4)
    covered = []
    for _ in range(8):
        clusters = np.arange(500) // 10
        X = rng.normal(size=(50, 5))[clusters]
        y = np.exp(rng.normal(size=50)[clusters]) * rng.exponential(size=500)
        model = PHRegressor(weibull, random_state=0)
        for given in (clusters, None):
            table = model.fit(X, y, clusters=given).summary(as_frame=False)
            covered.append((table["lower"] < 0) & (table["upper"] > 0))
    assert np.mean(covered[::2]) >= 0.9
    assert np.mean(covered[1::2]) < 0.8
