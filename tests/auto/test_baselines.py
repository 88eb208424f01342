"""The automatic estimator as the baseline of a regression."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skphase import (
    AutoPHEstimator,
    FitWarning,
    IPHEstimator,
    PHEstimator,
    PHRegressor,
    bootstrap,
    diagnose,
    observations,
)
from skphase.plotting import FitDisplay
from tests.contract.rows import KINDS, observe

EXPONENTIAL = PHEstimator(1, n_init=1)
WEIBULL = IPHEstimator(1, time_change="weibull", n_init=2)
GOMPERTZ = IPHEstimator(1, time_change="gompertz", n_init=2)


def automatic(effect="scale", **options):
    options = {"candidates": [EXPONENTIAL, WEIBULL]} | options
    return PHRegressor(AutoPHEstimator(**options), effect=effect, random_state=0)


def weibull_rows(rng, n_rows=200):
    X = rng.normal(size=(n_rows, 2))
    return X, np.exp(X @ [0.5, 0.0]) * rng.weibull(2.5, n_rows)


def test_noise_that_spans_many_decades_is_not_significant():
    rng = np.random.default_rng(46)
    X = rng.normal(size=(500, 3))
    y = rng.lognormal(0, 2.5, 500)
    with pytest.warns(
        FitWarning, match=r"too badly.*PHRegressor\(AutoPHEstimator\(\)\)"
    ):
        default = PHRegressor(random_state=0).fit(X, y)
    assert "baseline" in diagnose(default, X, y).causes

    model = PHRegressor(AutoPHEstimator(), random_state=0).fit(X, y)
    assert diagnose(model, X, y).ok
    assert model.summary(as_frame=False)["p_value"].min() > 0.05
    # Least squares in the logs is the best that any method can do.
    assert_allclose(model.standard_errors_, 2.5 / np.sqrt(500), rtol=0.15)


def test_the_chosen_baseline_is_named_and_gives_the_same_fit(rng):
    X, y = weibull_rows(rng)
    model = pickle.loads(pickle.dumps(automatic().fit(X, y)))
    assert model.estimator_.time_change == "weibull"
    assert not hasattr(model.estimator_, "distribution_")
    assert_array_equal(PHRegressor(model.estimator_).fit(X, y).coef_, model.coef_)
    assert set(model.summary(as_frame=False)["baseline"]) == {"IPH weibull, 1 phase"}
    assert "baseline: IPH weibull, 1 phase" in repr(diagnose(model, X, y))
    assert WEIBULL.random_state is None
    assert repr(clone(model)) == repr(automatic())

    figure = pytest.importorskip("matplotlib.figure").Figure()
    axes = figure.subplots()
    FitDisplay.from_estimator(model, X, y, panels="survival", ax=axes)
    assert "IPH weibull, scale, 1 phase" in axes.get_legend_handles_labels()[1]


@pytest.mark.slow
def test_the_options_of_the_automatic_estimator_hold(rng):
    X, y = weibull_rows(rng)
    table = np.column_stack([np.zeros(200), 50 + y])
    search = GridSearchCV(automatic(column=1), {"estimator__loc": [50, 49]}, cv=2)
    model = search.fit(X, table).best_estimator_
    assert model.baseline_.support()[0] == 50
    assert_allclose(model.coef_, automatic().fit(X, y).coef_, atol=1e-4)


@pytest.mark.parametrize(
    ("cure", "share", "is_cured"),
    [("auto", 0.3, True), ("auto", 0.0, False), (True, 0.0, True), (False, 0.0, False)],
)
def test_a_cured_share(cure, share, is_cured, rng):
    X, life = weibull_rows(rng, 400)
    life[rng.random(400) < share] = np.inf
    end = rng.uniform(0, 10, 400)
    rows = observations(np.minimum(life, end), life < end)
    model = automatic(cure=cure).fit(X, rows)
    assert model.estimator_.cure == is_cured
    assert model.baseline_.sf(1e9) == pytest.approx(share, abs=0.06)
    assert_allclose(model.coef_, [0.5, 0.0], atol=0.08)


@pytest.mark.slow
def test_rounded_values_are_read_as_intervals(rng):
    """As exact values, they would buy spikes on the ties and coefficients of 0."""
    X = rng.integers(2, size=(400, 2))
    days = np.round(np.exp(X @ [0.5, 0.0]) * 2 * rng.weibull(1.5, 400))
    model = automatic().fit(X, days)
    explicit = PHRegressor(model.estimator_).fit(X, observations(days, rounding=1))
    assert_allclose(model.coef_, explicit.coef_, atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(400 * model.score(X, days))
    report = diagnose(model, X, days)
    assert report.ok
    assert "values rounded to 1" in repr(report)
    draws = bootstrap(model, X, days, n_draws=20, random_state=0)
    coefficients = draws.values(lambda fitted: fitted.coef_)
    assert_allclose(coefficients.mean(axis=0), model.coef_, atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_row_finds_the_true_law(kind):
    rng = np.random.default_rng(0)
    rows, _ = observe(kind, rng.gamma(2, size=300), rng)
    erlang = PHEstimator(2, structure="erlang", n_init=1)
    model = automatic(candidates=[EXPONENTIAL, erlang])
    model.fit(rng.normal(size=(len(rows), 1)), rows)
    assert model.estimator_.n_phases == 2
    assert model.estimator_.cure == (kind == "cured")
    assert abs(model.coef_[0]) < 3 * model.standard_errors_[0] < 0.3


@pytest.mark.slow
def test_proportional_hazards_find_their_clock(rng):
    X = rng.normal(size=(400, 1))
    y = np.log1p(20 * np.exp(-X[:, 0]) * rng.exponential(size=400))
    model = PHRegressor(AutoPHEstimator(), effect="intensity", random_state=0).fit(X, y)
    assert model.estimator_._label == "IPH gompertz, 1 phase"
    assert model.coef_[0] == pytest.approx(1, abs=2.5 * model.standard_errors_[0])


@pytest.mark.slow
def test_starting_phases_pass_over_a_candidate_of_one_phase(rng):
    X = rng.normal(size=(400, 1))
    y = rng.exponential(np.where(rng.logistic(size=400) < 2 * X[:, 0], 20.0, 1.0))
    phases = [PHEstimator(p, structure="hyperexponential", n_init=4) for p in (1, 2, 3)]
    model = automatic("start", candidates=phases).fit(X, y)
    assert model.estimator_.n_phases == 2
    right = PHRegressor(phases[1], effect="start", covariance="model", random_state=0)
    assert_allclose(np.abs(model.coef_), np.abs(right.fit(X, y).coef_), rtol=1e-3)
    assert_allclose(model.standard_errors_, right.standard_errors_, rtol=0.25)


@pytest.mark.slow
def test_many_rows_are_thinned_for_the_choice_alone(rng):
    X, y = weibull_rows(rng, 20_000)
    model = automatic(candidates=[EXPONENTIAL, GOMPERTZ, WEIBULL]).fit(X, y)
    assert model.estimator_.time_change == "weibull"
    assert_allclose(model.standard_errors_, 1 / 2.5 / np.sqrt(20_000), rtol=0.05)


@pytest.mark.slow
def test_many_coefficients_do_not_buy_a_narrow_phase(rng):
    """The coefficients could line up rows along the edge of this law."""
    p_values = []
    for _ in range(2):
        X = rng.normal(size=(100, 9))
        model = PHRegressor(AutoPHEstimator(), random_state=0)
        model.fit(X, stats.invgamma(1.5).rvs(100, random_state=rng))
        assert model.n_parameters_ <= 9 + 3
        p_values += [*model.summary(as_frame=False)["p_value"]]
    assert np.mean(np.array(p_values) < 0.05) < 0.15


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (automatic("start"), "there is only one"),
        (automatic(cure=True), "needs right-censored rows.*row of y"),
        (
            automatic(candidates=[PHEstimator(tail_weight=3)]),
            "no meaning in a regression",
        ),
        (automatic(candidates=[WEIBULL, PHEstimator(loc=-1)]), "differ in loc"),
        (automatic(candidates=[PHEstimator(init="a"), WEIBULL]), "init must be"),
        (automatic(candidates=[]), "candidates must be"),
    ],
)
def test_refusals(model, message, rng):
    with pytest.raises(ValueError, match=message):
        model.fit(*weibull_rows(rng))
