"""Categories and offsets in the regressor."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skphase import (
    FitWarning,
    IPHEstimator,
    PHEstimator,
    PHRegressor,
    bootstrap,
    diagnose,
    observations,
)

pd = pytest.importorskip("pandas")

ERLANG = PHEstimator(2, structure="erlang", n_init=2, random_state=0)
WEIBULL = IPHEstimator(1, time_change="weibull", n_init=2, random_state=0)
_rng = np.random.default_rng(0)
ZONES = _rng.choice([1, 2, 3], 900)
CLAIMS = np.where(ZONES == 2, 3000, 1000) * _rng.gamma(2, 0.5, 900)
AGES = _rng.normal(size=900)
NAMES = np.array(["", "east", "north", "west"])[ZONES]
FRAME = pd.DataFrame({"zone": NAMES, "age": AGES})


@pytest.fixture(scope="module")
def model():
    return PHRegressor(ERLANG).fit(FRAME, CLAIMS)


def test_a_zone_coded_in_numbers_is_no_number():
    X = pd.DataFrame({"zone": pd.Categorical(ZONES)})
    model = PHRegressor(random_state=0).fit(X, CLAIMS)
    means = model.predict(pd.DataFrame({"zone": [1, 2, 3, 4]}))
    assert_allclose(means[:3], [1060, 2945, 977], rtol=0.01)
    assert means[3] == pytest.approx(
        means[:3].mean()
    )  # a new level gets the common value
    assert model.summary()["feature"].tolist() == ["zone=1", "zone=2", "zone=3"]


def tables():
    columns = {"zone": NAMES, "age": AGES}
    coded = np.column_stack([ZONES, AGES])
    return {
        "category": lambda: (FRAME.astype({"zone": "category"}), "from_dtype"),
        "string": lambda: (FRAME.astype({"zone": "string"}), "from_dtype"),
        "object": lambda: (FRAME.astype({"zone": object}), "from_dtype"),
        "polars": lambda: (
            pytest.importorskip("polars").DataFrame(columns),
            "from_dtype",
        ),
        "polars category": lambda: (polars_categories(columns), "from_dtype"),
        "arrow": lambda: (pytest.importorskip("pyarrow").table(columns), "from_dtype"),
        "by name": lambda: (FRAME.assign(zone=ZONES), ["zone"]),
        "by position": lambda: (coded, [-2]),
        "by mask": lambda: (FRAME.to_numpy(), np.array([True, False])),
        "sparse": lambda: (sparse.csr_array(coded), [0]),
    }


def polars_categories(columns):
    polars = pytest.importorskip("polars")
    return polars.DataFrame(columns).cast({"zone": polars.Categorical})


@pytest.mark.parametrize("kind", tables())
def test_every_kind_of_table_gives_the_same_fit(kind, model):
    X, chosen = tables()[kind]()
    other = PHRegressor(ERLANG, categorical_features=chosen).fit(X, CLAIMS)
    assert_allclose(other.coef_, model.coef_, atol=1e-4)
    assert_allclose(other.predict(X), model.predict(FRAME), rtol=1e-4)


def test_without_pooling_the_levels_are_plain_indicators():
    model = PHRegressor(ERLANG, pooling=False).fit(FRAME, CLAIMS)
    indicators = np.column_stack(
        [ZONES == 1, ZONES == 2, AGES]
    )  # the third is most frequent
    plain = PHRegressor(ERLANG).fit(indicators, CLAIMS)
    assert_allclose(model.coef_, np.insert(plain.coef_, 2, 0.0), atol=1e-4)
    assert_allclose(
        model.standard_errors_, np.insert(plain.standard_errors_, 2, 0.0), 1e-3
    )
    assert model.summary()["p_value"][2] == 1
    new = pd.DataFrame({"zone": ["south"], "age": AGES.mean()})
    assert model.predict(new)[0] == pytest.approx(model.baseline_.mean())


def test_levels_that_do_not_differ_are_pooled_away(rng):
    X = FRAME.assign(zone=rng.choice(60, 900).astype(str))
    model = PHRegressor(ERLANG).fit(X, rng.gamma(2, size=900))
    assert model.coef_[:-1].std() < 0.03  # separate fits would scatter by 0.18
    assert model.standard_errors_[:-1].min() > 0.01


def test_levels_of_two_rows_leave_the_baseline_its_width(rng):
    """Their estimates follow the noise, which would make a shape of 3 look like 4."""
    codes = np.repeat(np.arange(600), 2)
    y = np.exp(0.8 * rng.normal(size=600))[codes] * rng.weibull(3, 1200)
    model = PHRegressor(WEIBULL, categorical_features=[0]).fit(codes[:, None], y)
    first, third = model.baseline_.ppf([0.25, 0.75])
    assert np.log(np.log(4) / np.log(4 / 3)) / np.log(third / first) == pytest.approx(
        3, 0.1
    )
    assert model.category_std_["x0"] == pytest.approx(0.8, rel=0.1)


def test_a_feature_of_the_level_is_only_as_certain_as_the_levels_allow(rng):
    codes = rng.integers(30, size=3000)
    of_level = rng.normal(size=30)
    y = np.exp(0.5 * rng.normal(size=30))[codes] * rng.gamma(2, size=3000)
    X = np.column_stack([codes, of_level[codes]])
    model = PHRegressor(ERLANG, categorical_features=[0]).fit(X, y)
    expected = model.category_std_["x0"] / np.sqrt(30 * of_level.var())
    assert model.standard_errors_[-1] == pytest.approx(expected, rel=0.15)
    draws = bootstrap(model, X, y, random_state=0)
    low, high = draws.interval(lambda fitted: fitted.coef_[[0, -1]])
    assert_allclose(high - low, 2 * 1.96 * model.standard_errors_[[0, -1]], rtol=0.2)


def test_a_new_level_has_the_interval_of_all_levels(model):
    new = pd.DataFrame({"zone": ["east", "south"], "age": 0.0})
    draws = bootstrap(model, FRAME, CLAIMS, n_draws=80, random_state=0)
    low, high = draws.interval(lambda fitted: fitted.predict(new))
    assert 900 < low[0] < high[0] < 1250
    assert low[1] < 900
    assert high[1] > 3000


def test_a_level_with_no_events_stays_finite(rng):
    codes = np.repeat(np.arange(5), 40)
    lives = rng.gamma(2, size=200)
    y = observations(np.where(codes == 0, 3.0, lives), event=codes > 0)
    model = PHRegressor(ERLANG, categorical_features=[0]).fit(codes[:, None], y)
    assert 1 < model.coef_[0] - model.coef_[1:].mean() < 5


@pytest.mark.parametrize("effect", ["intensity", "start"])
def test_other_effects_find_the_zones(effect):
    baseline = (
        WEIBULL if effect == "intensity" else PHEstimator(3, n_init=4, random_state=0)
    )
    model = PHRegressor(baseline, effect=effect, penalty=1e-3).fit(
        FRAME[["zone"]], CLAIMS
    )
    means = model.predict(pd.DataFrame({"zone": ["east", "north", "west"]}))
    assert_allclose(means, [1060, 2945, 977], rtol=0.08)
    assert model.score(FRAME[["zone"]], CLAIMS) * 900 == pytest.approx(
        model.log_likelihood_
    )


@pytest.mark.parametrize("effect", ["scale", "intensity"])
def test_small_levels_keep_the_mean_of_the_book(effect, rng):
    codes = np.repeat(np.arange(300), 3)[:, None]
    y = np.exp(0.7 * rng.normal(size=300))[codes[:, 0]] * rng.weibull(2, 900)
    model = PHRegressor(WEIBULL, effect=effect, categorical_features=[0]).fit(codes, y)
    assert model.predict(codes).mean() == pytest.approx(y.mean(), rel=0.04)
    assert model.predict([[-1]])[0] == pytest.approx(y.mean(), rel=0.04)


@pytest.mark.parametrize("rate", [0.05, 0.3, 1.5])
def test_small_levels_keep_the_share_of_claims(rate, rng):
    codes = np.repeat(np.arange(500), 8)[:, None]
    rates = rate * np.exp(0.8 * rng.normal(size=500))[codes[:, 0]]
    y = rng.gamma(2, size=4000) * (rng.poisson(rates) > 0)
    model = PHRegressor(ERLANG, share_effect=True, categorical_features=[0]).fit(
        codes, y
    )
    assert model.predict_survival(codes, 0).mean() == pytest.approx(
        np.mean(y > 0), rel=0.025
    )
    assert model.predict_survival([[-1]], 0)[0] == pytest.approx(
        np.mean(y > 0), rel=0.04
    )
    assert model.share_category_std_["x0"][0] == pytest.approx(0.8, abs=0.25)


def test_a_level_in_single_precision_is_warned_of():
    X = ZONES[:, None] / 10
    model = PHRegressor(ERLANG, categorical_features=[0]).fit(X, CLAIMS)
    with pytest.warns(FitWarning, match="which the fit did not see.*saw 0.1"):
        model.predict(X.astype("f4"))


def test_a_level_that_has_no_weight_is_new(model):
    X = pd.concat([FRAME, pd.DataFrame({"zone": ["south"], "age": 0.0})])
    weights = np.append(np.ones(900), 0)
    other = PHRegressor(ERLANG).fit(X, np.append(CLAIMS, 1e6), weights)
    assert_allclose(other.predict(X), model.predict(X), rtol=1e-6)


def test_a_pickle_keeps_the_levels(model):
    assert_allclose(
        pickle.loads(pickle.dumps(model)).predict(FRAME), model.predict(FRAME)
    )


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        ([f"policy {i}" for i in range(900)], "900 levels in 900 rows.*identifier"),
        ((ZONES + 0.5).astype(str), "text that looks like numbers, such as '1.5'"),
    ],
)
def test_text_that_is_no_category_is_warned_of(zones, message):
    with pytest.warns(FitWarning, match=message):
        model = PHRegressor(WEIBULL).fit(FRAME.assign(zone=zones), CLAIMS)
    assert (model.category_std_["zone"] == 0) == ("identifier" in message)


def test_a_level_in_another_spelling_is_warned_of(model):
    with pytest.warns(
        FitWarning, match="'North ', which the fit did not see.*saw 'north'"
    ):
        model.predict(pd.DataFrame({"zone": ["North "], "age": 0.0}))


def test_split_lives_are_seen_in_a_category(rng):
    changes = rng.uniform(0.1, 1, 200)
    y = observations(
        np.append(changes, changes + rng.exponential(size=200)),
        event=np.arange(400) >= 200,
        entry=np.append(np.zeros(200), changes),
    )
    X = pd.DataFrame({"state": ["waiting"] * 200 + ["treated"] * 200})
    with pytest.warns(FitWarning) as caught:
        PHRegressor(ERLANG).fit(X, y)
    assert any("lives that were split" in str(warning.message) for warning in caught)


TWO_LARGE = np.tile(np.arange(3001), (2, 2)).T
BAD = {
    "missing": (
        FRAME.assign(zone=[*NAMES[:-1], None]),
        {},
        "'zone'.*missing label in row 899",
    ),
    "name": (FRAME, {"categorical_features": ["car"]}, "lists 'car', which X lacks"),
    "position": (FRAME, {"categorical_features": [2]}, "positions run from 0 to 1"),
    "mask": (FRAME, {"categorical_features": [True]}, "1 bools, but X has 2"),
    "word": (FRAME, {"categorical_features": "zone"}, 'must be "from_dtype"'),
    "none": (FRAME, {"categorical_features": None}, "has text.*categorical_features"),
    "pooling": (FRAME, {"pooling": "yes"}, "pooling"),
    "many": (TWO_LARGE, {"categorical_features": [0, 1]}, "3001 levels besides.*3000"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_categories_are_refused(name):
    X, params, message = BAD[name]
    with pytest.raises(ValueError, match=message):
        PHRegressor(ERLANG, **params).fit(X, np.resize(CLAIMS, len(X)))


OFFSET = 14 + np.random.default_rng(1).normal(size=900)


def test_under_a_scale_an_offset_is_a_known_factor(model):
    y = CLAIMS * np.exp(OFFSET)
    other = PHRegressor(ERLANG).fit(FRAME, y, offset=OFFSET)
    assert_allclose(other.coef_, model.coef_, atol=1e-3)
    assert_allclose(other.standard_errors_, model.standard_errors_, rtol=0.01)
    expected = model.predict(FRAME) * np.exp(OFFSET)
    assert_allclose(other.predict(FRAME, offset=OFFSET), expected, rtol=1e-3)
    expected = model.score(FRAME, CLAIMS) - OFFSET.mean()
    assert other.score(FRAME, y, offset=OFFSET) == pytest.approx(expected, abs=1e-5)
    assert diagnose(other, FRAME, y, offset=OFFSET).ok

    draws = bootstrap(other, FRAME, y, offset=OFFSET, n_draws=50, random_state=0)
    low, high = draws.interval(lambda fitted: fitted.predict(FRAME[:1], offset=0))
    assert_allclose([low, high], np.tile(model.predict(FRAME[:1]), (2, 1)), rtol=0.15)
    with pytest.warns(
        FitWarning, match="fitted with an offset, but this call has none"
    ):
        other.predict(FRAME)


def test_under_an_intensity_an_offset_is_a_known_coefficient(rng):
    X = rng.normal(size=(500, 2))
    y = (rng.exponential(size=500) * np.exp(-X @ [0.5, 1.0])) ** (1 / 3)
    regressor = PHRegressor(WEIBULL, effect="intensity")
    both = clone(regressor).fit(X, y)
    one = regressor.fit(X[:, :1], y, offset=both.coef_[1] * X[:, 1])
    assert one.coef_[0] == pytest.approx(both.coef_[0], abs=1e-3)
    assert one.log_likelihood_ == pytest.approx(both.log_likelihood_, abs=1e-3)


def test_a_search_routes_the_offset():
    with config_context(enable_metadata_routing=True):
        regressor = PHRegressor(ERLANG).set_fit_request(offset=True)
        search = GridSearchCV(
            regressor.set_score_request(offset=True), {"penalty": [0]}, cv=2
        )
        search.fit(FRAME, CLAIMS * np.exp(OFFSET), offset=OFFSET)
    assert search.best_score_ == pytest.approx(-8.15 - OFFSET.mean(), abs=0.05)


@pytest.mark.parametrize(
    ("offset", "effect", "message"),
    [
        (OFFSET[1:], "scale", r"offset has shape \(899,\), but X has 900 rows"),
        (np.append(OFFSET[1:], -np.inf), "scale", "offset has NaN or inf.*row 899"),
        (np.exp(OFFSET), "scale", "more than 30 from its mean.*pass the log"),
        (OFFSET, "start", 'no meaning under effect="start"'),
    ],
)
def test_a_bad_offset_is_refused(offset, effect, message):
    with pytest.raises(ValueError, match=message):
        PHRegressor(effect=effect).fit(FRAME, CLAIMS, offset=offset)


def test_only_a_regressor_takes_an_offset():
    with pytest.raises(TypeError, match="PHEstimator has no features"):
        diagnose(PHEstimator(1).fit(CLAIMS), CLAIMS, offset=OFFSET)
