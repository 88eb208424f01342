"""Shares that the features move, and exposure, against likelihoods written out by hand."""

import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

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
from skphase.metrics import tail_scorer

EXPONENTIAL = PHEstimator(1, n_init=1, random_state=0)


def regressor(**options):
    return PHRegressor(clone(EXPONENTIAL), share_effect=True).set_params(**options)


def book(n=3000, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2))
    years = rng.uniform(0.1, 2, n)
    has_claim = rng.poisson(years * np.exp(X @ [0.5, 0] - 1)) > 0
    return X, has_claim * rng.exponential(1000 * np.exp(X @ [0, 0.3])), years


@pytest.fixture(scope="module")
def priced():
    X, paid, years = book()
    return X, paid, years, regressor().fit(X, paid, exposure=years)


def by_hand(scores, start):
    """The maximum of the summed `scores`, its value, and the model's and robust errors."""

    def derivative(function, at, step):
        moves = step * np.eye(len(at))
        return np.array([function(at + m) - function(at - m) for m in moves]) / (
            2 * step
        )

    def gradient(at):
        return derivative(scores, at, 1e-5).sum(axis=1)

    found = optimize.minimize(
        lambda at: -scores(at).sum(), start, jac=lambda a: -gradient(a)
    )
    bread = np.linalg.inv(-derivative(gradient, found.x, 1e-3))
    influences = bread @ derivative(scores, found.x, 1e-5)
    return (
        found.x,
        -found.fun,
        np.sqrt(np.diag(bread)),
        np.linalg.norm(influences, axis=1),
    )


def test_a_rising_chance_of_a_claim_raises_the_premium():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 1, (8000, 1))
    y = np.where(rng.random(8000) < 0.03 + 0.2 * X[:, 0], rng.lognormal(7, 1, 8000), 0)
    model = PHRegressor(AutoPHEstimator(), share_effect=True, random_state=0).fit(X, y)
    truth = np.array([0.05, 0.21]) * np.exp(7.5)
    assert_allclose(model.predict([[0.1], [0.9]]), truth, rtol=0.2)
    assert diagnose(model, X, y).ok
    draws = bootstrap(model, X, y, n_draws=100, random_state=0)
    lower, upper = draws.interval(lambda fitted: fitted.predict([[0.1], [0.9]]))
    assert ((lower < truth) & (truth < upper)).all()

    for baseline in (AutoPHEstimator(candidates=[EXPONENTIAL]), EXPONENTIAL):
        with pytest.warns(FitWarning) as caught:
            flat = PHRegressor(baseline, random_state=0).fit(X, y)
        assert any("share_effect=True" in str(w.message) for w in caught)
        assert "share_effect=True" in diagnose(flat, X, y).findings[0]


def test_a_book_is_a_complementary_log_log_model_and_a_regression_of_its_claims(priced):
    X, paid, years, model = priced

    def scores(theta):
        rates = years * np.exp(theta[0] + X @ theta[1:])
        return np.where(paid > 0, np.log(-np.expm1(-rates)), -rates)

    theta, value, of_model, robust = by_hand(scores, np.zeros(3))
    assert_allclose(model.share_coef_, [theta[1:]], atol=1e-5)
    assert_allclose(model.share_standard_errors_, [robust[1:]], rtol=1e-3)
    plain = regressor(covariance="model").fit(X, paid, exposure=years)
    assert_allclose(plain.share_standard_errors_, [of_model[1:]], rtol=1e-3)

    claims = PHRegressor(EXPONENTIAL).fit(X[paid > 0], paid[paid > 0])
    assert_allclose(model.coef_, claims.coef_, atol=1e-6)
    assert_allclose(model.standard_errors_, claims.standard_errors_, rtol=1e-4)
    assert model.log_likelihood_ == pytest.approx(
        value + claims.log_likelihood_, abs=1e-4
    )
    assert model.n_parameters_ == 6
    chance = -np.expm1(-np.exp(theta[0] + X[:5] @ theta[1:]))
    assert_allclose(model.predict(X[:5]), chance * claims.predict(X[:5]), rtol=1e-4)

    table = model.summary(as_frame=False)
    assert table["part"].tolist() == ["value", "value", "not 0", "not 0"]
    assert_array_equal(table["coef"][2:], model.share_coef_[0])
    assert_array_equal(table["standard_error"][2:], model.share_standard_errors_[0])


def test_the_chance_of_a_zero_is_that_of_one_unit_to_the_exposure(priced):
    X, paid, years, model = priced
    new, spans = X[:4], np.array([0.01, 0.5, 1, 30])
    laws = model.predict_distribution(new, exposure=spans)
    zero = model.predict_distribution(new).pmf(0) ** spans
    assert_allclose(laws.pmf(0), zero, rtol=1e-12)
    assert_allclose(model.predict_survival(new, 0, exposure=spans), 1 - zero, rtol=1e-9)
    assert_allclose(model.predict(new, exposure=spans), [law.mean() for law in laws])
    quantiles = model.predict_quantile(new, [0.5, 0.999], exposure=spans)
    assert_allclose(quantiles, [law.ppf([0.5, 0.999]) for law in laws])
    assert_allclose(model.score_samples(new, np.zeros(4), exposure=spans), np.log(zero))
    drawn = model.sample(np.tile(new[1], (4000, 1)), 0, exposure=0.5)
    assert np.mean(drawn == 0) == pytest.approx(zero[1], abs=0.03)
    at_center = model.predict_distribution([model.center_])[0]
    assert at_center.masses == pytest.approx(model.point_masses_)

    in_days = regressor().fit(X, paid, exposure=365 * years)
    assert_allclose(in_days.predict(new, exposure=365), model.predict(new), rtol=1e-5)


def test_rows_that_do_not_separate_get_the_joint_maximum_and_its_errors():
    """Zeros, a mass at 1 and cure, behind censoring, entries and cutoffs."""
    rng = np.random.default_rng(1)
    n = 1200
    x = rng.normal(size=n)
    years = rng.uniform(0.5, 2, n)
    value = np.exp(0.4 * x) * rng.exponential(size=n)
    value[rng.random(n) < expit(x - 1)] = np.inf
    value[rng.random(n) < expit(-1.5 - 0.5 * x)] = 1.0
    value[rng.poisson(years * np.exp(0.3 * x)) == 0] = 0.0
    entry = np.where(rng.random(n) < 0.3, 0.4, 0.0)
    cutoff = np.where(rng.random(n) < 0.2, 3.0, np.inf)
    end = np.where(cutoff < np.inf, np.inf, entry + rng.uniform(0, 6, n))
    seen = ((value > entry) | (entry == 0)) & (value <= cutoff)
    x, years, entry, cutoff = x[seen], years[seen], entry[seen], cutoff[seen]
    t, event = np.minimum(value, end)[seen], (value < end)[seen]

    def scores(theta):
        log_scale, log_rate, of_one, of_cure = theta[:4, None] + np.outer(theta[4:], x)
        zero = np.exp(-years * np.exp(log_rate))
        one = (1 - zero) * expit(of_one)
        cured = (1 - zero - one) * expit(of_cure)
        rest = 1 - zero - one - cured
        law = stats.expon(scale=np.exp(log_scale))

        def above(at):
            return (at < np.inf) * (cured + one * (at < 1) + rest * law.sf(at))

        exact = np.select([t == 0, t == 1], [zero, one], rest * law.pdf(t))
        window = np.where(entry > 0, above(entry), 1.0) - above(cutoff)
        return np.log(np.where(event, exact, above(t)) / window)

    theta, total, errors, _ = by_hand(scores, np.zeros(8))
    model = PHRegressor(
        PHEstimator(1, point_masses=[1], cure=True, n_init=2, random_state=0),
        share_effect=True,
        covariance="model",
    )
    y = observations(t, event=event, entry=entry, cutoff=cutoff)
    model.fit(x[:, None], y, exposure=years)
    assert model.share_values_.tolist() == [0, 1, np.inf]
    assert model.log_likelihood_ == pytest.approx(total, abs=1e-4)
    assert model.n_parameters_ == 8
    assert_allclose(np.append(model.coef_, model.share_coef_), theta[4:], atol=1e-3)
    found = np.append(model.standard_errors_, model.share_standard_errors_)
    assert_allclose(found, errors[4:], rtol=5e-3)


def cure_rows(rng, log_odds, log_scale=0.0):
    life = np.exp(log_scale) * rng.exponential(size=len(log_odds))
    life[rng.random(len(life)) < expit(log_odds)] = np.inf
    end = rng.uniform(0, 10, len(life))
    return observations(np.minimum(life, end), event=life < end)


@pytest.mark.parametrize("cure", [False, True])
def test_copies_in_clusters_are_worth_one_row(cure, rng):
    X, y, _ = book(500)
    if cure:
        y = cure_rows(rng, X[:, 0])
    model = regressor(estimator__cure=cure)
    single = clone(model).fit(X, y)
    copies = X.repeat(4, axis=0), y.repeat(4)
    policy = np.arange(500).repeat(4)
    model.fit(*copies, clusters=policy)
    assert_allclose(
        model.share_standard_errors_, single.share_standard_errors_, rtol=0.1
    )
    draws = bootstrap(model, *copies, clusters=policy, n_draws=100, random_state=0)
    spread = draws.values(lambda fitted: fitted.share_coef_).std(axis=0)
    assert_allclose(spread, model.share_standard_errors_, rtol=0.25)


@pytest.mark.parametrize("cure", [False, True])
def test_a_level_without_claims_is_pooled_or_else_reported(cure, rng):
    zone = np.append(rng.integers(6, size=900), np.full(5, 6))
    effects = np.linspace(-1, 1, 7)
    y = (rng.poisson(np.exp(effects[zone] - 1)) > 0) * rng.exponential(size=len(zone))
    y[zone == 6] = 0.0
    if cure:
        y = cure_rows(rng, np.where(zone == 6, 50, effects[zone]))
    X = zone[:, None]
    model = regressor(categorical_features=[0], estimator__cure=cure)
    model.fit(X, y)
    assert np.corrcoef(model.share_coef_[0, :6], effects[:6])[0, 1] > 0.9
    assert np.abs(model.share_coef_).max() < 2
    draws = bootstrap(model, X, y, n_draws=60, random_state=0)
    chances = draws.values(lambda f: f.predict_survival([[3], [99]], 0 + 50 * cure))
    known, new = chances.std(axis=0)
    assert new > 2 * known > 0

    with pytest.warns(FitWarning) as caught:
        model.set_params(pooling=False).fit(X, y)
    assert any("'x0=6' set apart rows whose chance" in str(w.message) for w in caught)
    assert np.isinf(model.share_standard_errors_[0]).tolist() == [False] * 6 + [True]


def test_a_feature_that_separates_is_reported_unless_a_penalty_holds_it(rng):
    X = rng.normal(size=(300, 1))
    y = (X[:, 0] > 0) * rng.exponential(size=300)
    with pytest.warns(FitWarning, match="'x0' set apart rows.*penalty"):
        model = regressor().fit(X, y)
    with pytest.warns(FitWarning, match="takes a share to 0 or 1"):
        bootstrap(model, X, y, n_draws=5, random_state=0)
    assert np.isfinite(regressor(penalty=0.01).fit(X, y).share_standard_errors_).all()


def test_few_rows_on_a_mass_are_reported(rng):
    X = rng.normal(size=(300, 3))
    y = np.append(np.zeros(8), rng.exponential(size=292))
    with pytest.warns(FitWarning, match="3 free coefficients, but only 8 rows"):
        regressor().fit(X, y)


def test_a_listed_zero_is_warned_of_only_if_the_features_move_it(priced):
    X, paid, years, _ = priced
    model = PHRegressor(clone(EXPONENTIAL).set_params(point_masses=[0]))
    model.fit(X[:, 1:], paid, exposure=years)
    assert not model.share_coef_.any()
    assert "part" not in model.summary(as_frame=False).dtype.names
    with pytest.warns(FitWarning, match="Set share_effect=True"):
        model.fit(X, paid, exposure=years)


def test_diagnose_finds_a_chance_that_bends(rng):
    X = rng.normal(size=(3000, 1))
    y = (rng.random(3000) < expit(X[:, 0] ** 2 - 2)) * rng.exponential(size=3000)
    assert "'x0'" in diagnose(regressor().fit(X, y), X, y).causes["share"]
    assert diagnose(regressor().fit(X**2, y), X**2, y).ok


def test_zeros_may_lie_below_loc_and_an_offset_moves_only_the_rest(priced):
    X, paid, years, model = priced
    shifted = regressor(estimator__loc=50.0)
    shifted.fit(X, np.where(paid > 0, paid + 50, 0), exposure=years, offset=X[:, 1])
    assert_allclose(shifted.coef_, model.coef_ - [0, 1], atol=1e-4)
    assert_allclose(shifted.share_coef_, model.share_coef_, atol=1e-9)
    assert shifted.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-4)
    assert shifted.predict_quantile(X[:1], 0, offset=0) == 0


def test_the_automatic_baseline_starts_at_a_least_payment():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 1))
    above = np.exp(0.2 * X[:, 0]) * rng.lognormal(6.5, 1.5, 2000)
    y = 200 + np.where(rng.random(2000) < 0.16, 0, above)
    model = PHRegressor(AutoPHEstimator(), random_state=0).fit(X, y)
    assert model.point_masses_ == pytest.approx({200: np.mean(y == 200)}, abs=1e-6)
    assert model.baseline_.support()[0] == 200
    assert model.coef_[0] == pytest.approx(0.2, abs=0.1)
    assert model.predict([[0]])[0] == pytest.approx(
        200 + 0.84 * np.exp(7.625), rel=0.15
    )


def test_the_automatic_baseline_does_not_buy_an_edge_with_its_tail():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 1))
    y = 1 + rng.gamma(0.6, 5, 3000)
    sharp = IPHEstimator(5, time_change="loglogistic", structure="cf1", n_init=4)
    light = IPHEstimator(1, time_change="log_power", n_init=4)
    model = PHRegressor(AutoPHEstimator(candidates=[sharp, light]), random_state=0).fit(
        X, y
    )
    assert model.predict(X).mean() == pytest.approx(y.mean(), rel=0.05)


def test_a_search_over_a_pipeline_routes_the_exposure(priced):
    X, paid, years, model = priced
    folds = list(KFold(2).split(X))[:1]
    ((train, test),) = folds
    with sklearn.config_context(enable_metadata_routing=True):
        routed = regressor().set_fit_request(exposure=True)
        routed.set_score_request(exposure=True).set_predict_request(exposure=True)
        pipeline = make_pipeline(StandardScaler(), routed)
        grid = {"phregressor__penalty": [0.0, 5.0]}
        search = GridSearchCV(pipeline, grid, cv=folds).fit(X, paid, exposure=years)
        premiums = search.best_estimator_.predict(X[:3], exposure=years[:3])
        by_tail = GridSearchCV(routed, {}, cv=folds, scoring=tail_scorer(), refit=False)
        by_tail.fit(X, paid, exposure=years)
    assert_allclose(premiums, model.predict(X[:3], exposure=years[:3]), rtol=1e-5)
    half = regressor().fit(X[train], paid[train], exposure=years[train])
    held_out = X[test], paid[test]
    assert search.best_score_ == pytest.approx(
        half.score(*held_out, exposure=years[test])
    )
    expected = tail_scorer()(half, *held_out, exposure=years[test])
    assert by_tail.best_score_ == pytest.approx(expected)
    assert diagnose(search, X, paid, exposure=years).ok


def test_a_search_over_share_effect_is_warned_of(priced):
    X, paid, *_ = priced
    with pytest.warns(FitWarning):
        model = regressor(share_effect=False).fit(X, paid)
    with pytest.warns(FitWarning, match="Do not compare its score"):
        model.score(X, paid)


def test_a_forgotten_exposure_is_reported(priced):
    X, paid, _, model = priced
    with pytest.warns(FitWarning, match="fitted with an exposure"):
        model.score(X, paid)
    with pytest.raises(ValueError, match="bootstrap got none"):
        bootstrap(model, X, paid)
    claims = PHRegressor(EXPONENTIAL).fit(X[paid > 0], paid[paid > 0])
    with pytest.raises(ValueError, match="no mass at 0"):
        claims.predict(X, exposure=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exposure": 0}, "exposure is not positive"),
        ({"exposure": np.nan}, "exposure is not positive"),
        ({"exposure": [1, 2]}, "exposure has shape"),
        ({"y": np.arange(1.0, 3001)}, "y has no zero"),
        ({"y": np.zeros(3000)}, "Every row of y is zero"),
    ],
)
def test_bad_input_leaves_the_earlier_fit(priced, change, message):
    X, paid, years, fitted = priced
    model = pickle.loads(pickle.dumps(fitted))
    with pytest.raises(ValueError, match=message):
        model.fit(X, **{"y": paid, "exposure": years} | change)
    assert_array_equal(model.predict(X[:3]), fitted.predict(X[:3]))


def test_pooled_levels_give_the_mean_chance_of_a_claim(rng):
    level = np.arange(500).repeat(8)
    rates = 0.3 * rng.lognormal(size=500)[level]
    y = (rng.poisson(rates) > 0) * rng.exponential(size=4000)
    model = regressor(categorical_features=[0]).fit(level[:, None], y)
    for X in (level[:, None], [[-1]]):
        assert model.predict_survival(X, 0).mean() == pytest.approx(
            np.mean(y > 0), rel=0.03
        )


def test_diagnose_finds_sizes_that_grow_with_the_exposure(rng):
    X = rng.normal(size=(1500, 1))
    days = rng.uniform(20, 365, 1500)
    y = rng.gamma(rng.poisson(days / 180), 500)
    model = regressor().fit(X, y, exposure=days)
    assert "exposure" in diagnose(model, X, y, exposure=days).causes
    with pytest.warns(FitWarning, match="this prediction is for one unit"):
        model.predict(X)


def test_an_absurd_premium_for_a_row_without_a_claim_is_reported():
    X, paid, _ = book(600)
    row = np.argmax(paid == 0)
    X[row, 1] = 200
    with pytest.warns(FitWarning, match=f"absurd for row {row} "):
        regressor().fit(X, paid)


def test_means_that_do_not_add_up_to_the_values_are_reported():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 1))
    y = 200 + rng.lognormal(6.5, 1.5, 1000)
    heavy = IPHEstimator(3, time_change="loglogistic", structure="erlang", n_init=4)
    with pytest.warns(FitWarning, match=f"but their values average {y.mean():.4g}"):
        PHRegressor(AutoPHEstimator(candidates=[heavy]), random_state=0).fit(X, y)
