"""A regressor's bootstrap, against plain fits, exact posteriors and closed-form variances."""

import pickle
import tracemalloc

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skphase import (
    AutoPHEstimator,
    FitWarning,
    IPHEstimator,
    PHEstimator,
    PHRegressor,
    bootstrap,
    observations,
)
from skphase._regression.replicates import draws as drawing
from skphase._regression.replicates import refits, subsample
from skphase._regression.replicates.factors import Units
from skphase._regression.replicates.widening import Widening
from tests.contract.rows import observe
from tests.support.regressions import BASELINES, EFFECTS, quick

NEW = np.array([[1.0, 0.0]])
EXPONENTIAL = PHRegressor(PHEstimator(1, n_init=1), random_state=0)
WEIBULL = PHRegressor(IPHEstimator(1, time_change="weibull", n_init=1), random_state=0)


def lives(n, kind="right_censored", seed=0):
    """A continuous and a binary feature, which scale a value that is nearly Erlang."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=n), np.arange(n) % 2])
    y, seen = observe(kind, np.exp(X @ [0.3, -0.4]) * rng.gamma(2, size=n), rng)
    return X[seen], y


def coefficients(model, *data, n_draws=10, **options):
    draws = bootstrap(model, *data, n_draws=n_draws, random_state=0, **options)
    return draws.values(lambda fitted: fitted.coef_)


@pytest.fixture(scope="module")
def small():
    X, y = lives(60)
    return clone(WEIBULL).fit(X, y), X, y


@pytest.fixture
def no_widening(monkeypatch):
    def nothing(self, size, from_posterior, rng):
        return np.zeros((size, self.axes.shape[1]))

    monkeypatch.setattr(Widening, "draw", nothing)


@pytest.fixture
def refitted_factors(monkeypatch, no_widening):
    """Make the replicates plain refits, and collect the factors of each."""
    collected = []
    factors = Units.factors

    def collecting(self, seed):
        collected.append(factors(self, seed))
        return collected[-1]

    monkeypatch.setattr(Units, "factors", collecting)
    monkeypatch.setattr(drawing, "_EVENTS_PER_SQUARED_COEFFICIENT", 0)
    return collected


def assert_are_plain_fits(draws, all_factors, model, X, y, tolerance):
    """To within `tolerance` times the distance of those from the fit."""

    def figures(fitted):
        return fitted.predict_survival([[1, 0], [-1, 1]], [1.0, 3.0]).ravel()

    assert draws.n_failed == 0
    plain = clone(model)
    expected = np.array([figures(plain.fit(X, y, own)) for own in all_factors])
    errors = draws.values(figures) - expected
    assert np.linalg.norm(errors) < tolerance * np.linalg.norm(
        expected - figures(model)
    )


@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (clone(WEIBULL).set_params(effect="intensity"), "mixed_with_cutoffs"),
        (clone(WEIBULL).set_params(estimator__cure=True), "cured"),
        pytest.param(quick("scale"), "varied_entry", marks=pytest.mark.slow),
        pytest.param(
            quick("start", structure="cf1").set_params(penalty=0.02),
            "right_censored",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_refit_is_a_plain_fit_with_its_weights(model, kind, refitted_factors):
    X, y = lives(400, kind)
    model = clone(model).fit(X, y)
    draws = bootstrap(model, X, y, n_draws=3, random_state=0)
    # A plain fit penalises the features as its own weights standardise them.
    tolerance = 0.15 if model.penalty else 0.05
    assert_are_plain_fits(draws, refitted_factors, model, X, y, tolerance)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
@pytest.mark.parametrize("n_clusters", [None, 12])
def test_a_refit_of_a_subsample_is_a_plain_fit_of_all_rows(
    n_clusters, refitted_factors, monkeypatch
):
    monkeypatch.setattr(subsample, "_SIZE", 2000)
    X, y = lives(8000)
    clusters = None if n_clusters is None else np.arange(8000) % n_clusters
    model = clone(WEIBULL).fit(X, y)
    draws = bootstrap(model, X, y, clusters=clusters, n_draws=3, random_state=0)
    assert_are_plain_fits(draws, refitted_factors, model, X, y, tolerance=0.1)
    assert len(np.unique(refitted_factors[0])) == (n_clusters or 8000)


@pytest.mark.slow
def test_exponential_draws_follow_their_exact_posterior(no_widening, rng):
    """Each group's rate is gamma, so their ratio is Fisher's F."""
    group = np.arange(24) % 2
    life = rng.exponential(1 + group)
    time = np.minimum(life, 2)
    y = observations(time, life < 2)
    model = clone(EXPONENTIAL).fit(group[:, None], y)
    drawn = coefficients(model, group[:, None], y, n_draws=800)[:, 0]
    exact = stats.f(*2 * np.bincount(group, life < 2))
    assert stats.kstest(np.exp(drawn - model.coef_), exact.cdf).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("effect", ["scale", "intensity"])
def test_weibull_draws_follow_the_posterior_with_exact_intervals(
    effect, no_widening, rng
):
    """That of a flat prior on the groups' log scales and the log shape, in any effect."""
    group = np.arange(15) % 3
    life = rng.weibull(1.5, 15) * (1 + group)
    X = np.eye(3)[group, 1:]
    model = clone(WEIBULL).set_params(effect=effect).fit(X, life)
    draws = bootstrap(model, X, life, n_draws=600, random_state=0)
    drawn = draws.values(lambda fitted: np.log(fitted.baseline_.params["shape"]))

    # Each group's log scale integrates out in closed form.
    log_shapes = np.linspace(-2, 3, 1000)
    powers = life ** np.exp(log_shapes)[:, None]
    log_density = (15 - 3) * log_shapes + np.log(powers).sum(axis=1)
    log_density -= 5 * np.log(powers @ np.eye(3)[group]).sum(axis=1)
    cumulative = np.cumsum(np.exp(log_density - log_density.max()))
    ranks = np.interp(drawn, log_shapes, cumulative / cumulative[-1])
    assert stats.kstest(ranks, "uniform").pvalue > 0.01


@pytest.mark.filterwarnings("ignore:diagnose rejects")
@pytest.mark.parametrize("n_rows", [120, 1200])
@pytest.mark.filterwarnings("ignore:The baseline fits too badly")
@pytest.mark.slow
def test_a_wrong_baseline_gets_the_sandwich_variance(n_rows, rng):
    """The first size takes draws from the posterior, and the second takes refits."""
    group = np.arange(n_rows) % 2
    loss = rng.gamma(0.3, size=n_rows)
    model = clone(EXPONENTIAL).fit(group[:, None], loss)
    drawn = coefficients(model, group[:, None], loss, n_draws=300)
    halves = [loss[group == level] for level in (0, 1)]
    variance = sum(stats.variation(half) ** 2 / len(half) for half in halves)
    assert variance > 2 * 4 / n_rows  # which is twice the model's
    assert drawn.std() == pytest.approx(np.sqrt(variance), rel=0.12)


@pytest.mark.filterwarnings("ignore:diagnose rejects")
@pytest.mark.slow
def test_ten_clusters_give_students_interval(rng):
    """That of the log of a mean, whose scores and leverages have a closed form."""
    clusters = np.arange(400) % 10
    loss = rng.lognormal(0, 0.4, 10)[clusters] * rng.gamma(8, size=400)
    X = np.ones((400, 1))
    model = clone(EXPONENTIAL).fit(X, loss)
    draws = bootstrap(model, X, loss, clusters=clusters, n_draws=1500, random_state=0)
    lower, upper = draws.interval(lambda fitted: -np.log(-fitted.baseline_.T[0, 0]))
    scores = loss / loss.mean() - 1
    leverages = np.bincount(clusters, scores**2) / (scores @ scores)
    error = np.sqrt((np.bincount(clusters, scores) ** 2 / (1 - leverages)).sum()) / 400
    student = stats.t(1 / (leverages @ leverages))
    assert (upper - lower) / 2 == pytest.approx(student.isf(0.025) * error, rel=0.08)


def test_the_same_data_in_other_words_give_the_same_draws(small, rng):
    _, X, y = small
    counts = np.arange(60) % 4
    repeated = rng.permutation(np.repeat(np.arange(60), counts))
    model = clone(WEIBULL).fit(X, y, counts)
    expected = coefficients(model, X, y, sample_weight=counts)
    assert_allclose(coefficients(model, X[repeated], y[repeated]), expected, atol=1e-3)
    as_sparse = coefficients(model, sparse.csr_array(X), y, sample_weight=counts)
    assert_allclose(as_sparse, expected, atol=1e-3)

    clusters = np.arange(60) % 15
    expected = coefficients(model, X, y, sample_weight=counts, clusters=clusters)
    found = coefficients(model, X[repeated], y[repeated], clusters=clusters[repeated])
    assert_allclose(found, expected, atol=1e-3)


@pytest.mark.slow
def test_workers_change_nothing(monkeypatch, capsys):
    monkeypatch.setattr(drawing, "_PART_SIZES", (2, 2))
    X, y = lives(200)
    model = quick().fit(X, y)
    expected = coefficients(model, X, y, n_draws=4)
    with parallel_config("threading"):
        found = coefficients(model, X, y, n_draws=4, n_jobs=2, verbose=1)
    assert_array_equal(found, expected)
    assert "2 of 2 parts done" in capsys.readouterr().out


def test_a_draw_is_a_fitted_regressor(small):
    model, X, y = small
    before = pickle.dumps(model)
    draws = pickle.loads(
        pickle.dumps(bootstrap(model, X, y, n_draws=3, random_state=0))
    )
    assert pickle.dumps(model) == before
    for fitted in draws.laws:
        law = fitted.baseline_ * float(np.exp((NEW - model.center_) @ fitted.coef_)[0])
        assert fitted.predict(NEW) == pytest.approx(law.mean())
        assert fitted.predict_quantile(NEW, 0.99) == pytest.approx(law.ppf(0.99))
        assert fitted.predict_survival(NEW, 2) == pytest.approx(law.sf(2))
        assert fitted.predict_distribution(NEW).std() == pytest.approx(law.std())
        assert fitted.score(X, y) < model.score(X, y)
    with pytest.raises(AttributeError, match="regressor have no predictive"):
        _ = draws.predictive
    with pytest.raises(ValueError, match="is a draw of a bootstrap"):
        bootstrap(draws.laws[0], X, y)


def test_the_fit_is_resampled_whatever_is_set_since(small):
    _, X, y = small
    model = clone(WEIBULL).set_params(penalty=0.5).fit(X, y)
    expected = coefficients(model, X, y)
    model.set_params(penalty=0, effect="start", estimator__n_phases=4)
    assert_array_equal(coefficients(model, X, y), expected)


def test_a_pickle_that_did_not_record_its_penalty_is_resampled_with_it(small):
    _, X, y = small
    model = clone(WEIBULL).set_params(penalty=0.5).fit(X, y)
    state = model.__getstate__()
    del state["_penalty"]
    older = PHRegressor()
    older.__setstate__(state)
    assert_array_equal(coefficients(older, X, y), coefficients(model, X, y))


def test_the_draws_of_a_search_take_raw_features_and_check_their_names(small):
    pd = pytest.importorskip("pandas")
    _, X, y = small
    frame = pd.DataFrame({"age": X[:, 0], "car": np.where(X[:, 1], "van", "small")})
    columns = make_column_transformer(
        ("passthrough", ["age"]),
        (OneHotEncoder(drop="first", sparse_output=False), ["car"]),
    ).set_output(transform="pandas")
    halves = [(np.arange(30), np.arange(30, 60))]
    search = GridSearchCV(make_pipeline(columns, WEIBULL), {}, cv=halves).fit(frame, y)
    steps = search.best_estimator_
    features = steps[0].transform(frame)

    outer = bootstrap(search, frame, y, n_draws=3, random_state=0)
    inner = bootstrap(steps[-1], features, y, n_draws=3, random_state=0)
    assert_array_equal(
        outer.values(lambda fitted: [*fitted.coef_, *fitted.predict(frame[:2])]),
        inner.values(lambda fitted: [*fitted.coef_, *fitted.predict(features[:2])]),
    )
    with pytest.raises(ValueError, match="feature names should match"):
        inner.laws[0].predict(features[features.columns[::-1]])


def test_other_data_are_refused(small):
    model, X, y = small
    for data, weights, message in [
        ((X + np.array([0, 1]), y), None, "the mean of 'x1' is 1.5"),
        ((X, 3 * y["lower"]), None, "their log-likelihood"),
        ((X, y), np.full(60, 2), "their log-likelihood"),
        ((X, y[1:]), None, "60 rows and y has 59"),
        ((X[:, :1], y), None, "has 1 features"),
    ]:
        with pytest.raises(ValueError, match=message):
            bootstrap(model, *data, sample_weight=weights)


@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
@pytest.mark.slow
def test_intervals_that_cannot_hold_come_with_a_warning(small):
    _, X, y = small
    clusters = np.arange(60) % 12
    chosen = PHRegressor(
        AutoPHEstimator(candidates=[WEIBULL.estimator]), random_state=0
    )
    no_events_at_one_level = observations(y["lower"], X[:, 1] == 0)
    for model, features, rows, labels, message in [
        (WEIBULL, X[:6], y["lower"][:6], None, "only 6, and intervals need 5"),
        (quick(), X, y, None, "leaves the shape of this baseline open"),
        (chosen, X, y, None, "leaves the shape of this baseline open"),
        (
            WEIBULL,
            X,
            no_events_at_one_level,
            None,
            "coefficients and predictions are then",
        ),
        (WEIBULL, (clusters == 0)[:, None], y, clusters, "rests on a single cluster"),
    ]:
        fitted = clone(model).fit(features, rows)
        with pytest.warns(FitWarning) as caught:
            bootstrap(
                fitted, features, rows, clusters=labels, n_draws=2, random_state=0
            )
        assert any(message in str(warning.message) for warning in caught)


def test_clusters_that_only_the_fit_got_are_missed(small):
    _, X, y = small
    clusters = np.arange(60) % 30
    model = clone(WEIBULL).fit(X, y, clusters=clusters)
    assert coefficients(model, X, y, clusters=clusters, n_draws=2).shape == (2, 2)
    with pytest.warns(FitWarning, match="fitted with clusters, but bootstrap got none"):
        coefficients(model, X, y, n_draws=2)


def test_a_refit_that_still_climbs_counts_as_failed(
    small, refitted_factors, monkeypatch
):
    monkeypatch.setattr(refits, "_MAX_STEPS", 1)
    with pytest.warns(FitFailedWarning, match="of 20 replicates could not be fitted"):
        draws = bootstrap(*small, n_draws=20, random_state=0)
    assert len(draws.laws) == 20 - draws.n_failed < 20


@pytest.mark.slow
def test_a_penalty_leaves_the_variance_of_a_ridge(rng):
    """That is the inverse of the penalised information, in refits as in the posterior."""
    for n_rows in (100, 1000):
        X = stats.zscore(rng.normal(size=(n_rows, 1)))
        life = rng.exponential(size=n_rows)
        model = clone(EXPONENTIAL).set_params(penalty=3.0).fit(X, life)
        drawn = coefficients(model, X, life, n_draws=300)
        assert drawn.std() == pytest.approx((n_rows * (1 + 3.0)) ** -0.5, rel=0.15)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_draws_times_the_rows(rng):
    X = rng.normal(size=(20_000, 1))
    life = rng.exponential(size=20_000)
    model = clone(EXPONENTIAL).fit(X, life)
    peaks = []
    for n_draws in (21, 63):
        tracemalloc.start()
        bootstrap(model, X, life, n_draws=n_draws, random_state=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.1 * (63 - 21) * life.nbytes


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
@pytest.mark.parametrize(("number", "baseline"), list(enumerate(BASELINES))[1::4])
def test_the_draws_of_any_family_lie_around_the_fit(number, baseline):
    effect = EFFECTS[number % len(EFFECTS)]
    X, y = lives(200)
    n_phases = 2 if effect == "start" else 1
    model = quick(effect, baseline, n_phases=n_phases, n_init=1, tol=1e-4)
    model.set_params(penalty=0.02).fit(X, y)
    draws = bootstrap(model, X, y, n_draws=6, random_state=0)
    drawn = draws.values(lambda fitted: fitted.predict_survival(NEW, 2.0))
    # A probability near a half, from some 100 rows that bear on it.
    errors = drawn - model.predict_survival(NEW, 2.0)
    assert 0.015 < np.sqrt(np.mean(errors**2)) < 0.12
    if effect == "start":
        assert_allclose(
            draws.values(lambda fitted: fitted.coef_.sum(axis=0)), 0, atol=1e-9
        )
