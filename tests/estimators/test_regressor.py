"""The regressor on features as they come, on bad input, and inside scikit-learn."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn import ensemble, feature_selection, model_selection
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.exceptions import ConvergenceWarning
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_methods_sample_order_invariance,
    check_methods_subset_invariance,
    parametrize_with_checks,
)

from skphase import (
    BayesPHEstimator,
    FitWarning,
    IPHEstimator,
    PHEstimator,
    PHRegressor,
    observations,
)
from skphase._data.levels import Levels
from skphase._data.terms import Ends
from skphase._regression.cases import Cases
from skphase._regression.design import Design
from skphase._regression.effects.scale import ScaleObjective
from skphase._regression.saturation import SATURATION_MESSAGE
from skphase._regression.split_lives import warn_of_split_lives
from skphase._utils.warnings import collecting
from skphase.distributions import PhaseType
from tests.estimators.test_ph_estimator import STRUCTURES
from tests.support.regressions import BASELINES, EFFECTS, quick, simulated

X, Y = simulated()
LEVEL = np.arange(200) % 4
DUMMIES = np.eye(4)[LEVEL]
NO_EVENTS = {  # in the first level, which is censored on one side
    "right": observations(Y, LEVEL > 0),
    "left": observations(lower=Y * (LEVEL > 0), upper=Y),
}


NEEDS_Y = (
    "It calls score_samples(X), and a row's likelihood needs y. It runs below without."
)
WITHOUT_Y = (
    check_methods_sample_order_invariance,
    check_methods_subset_invariance,
    check_dataframe_column_names_consistency,
)


def expected_failures(estimator):
    return {check.__name__: NEEDS_Y for check in WITHOUT_Y}


# The checks fit small integers, with more features than rows.
@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
@parametrize_with_checks([quick()], expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
@parametrize_with_checks(
    [
        quick("intensity", "iph-weibull", n_phases=1),
        quick("start").set_params(penalty=0.1),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_checks_of_the_other_effects(estimator, check):
    check(estimator)


class WithoutRowScores(PHRegressor):
    @property
    def score_samples(self):
        raise AttributeError

    def score(self, X, y):
        return PHRegressor.score_samples(self, X, y).mean()


@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
@pytest.mark.parametrize("check", WITHOUT_Y)
def test_the_checks_that_call_score_samples(check):
    pytest.importorskip("pandas")
    check("PHRegressor", WithoutRowScores(**quick().get_params(deep=False)))


@settings(max_examples=8)
@given(
    st.floats(-200, 200),
    st.floats(-1e7, 1e7),
    st.floats(-30, 30),
    st.sampled_from(EFFECTS),
)
def test_units_do_not_matter(log_unit, offset, log_money, effect):
    units = np.array([10**log_unit, 1])
    money = 10**log_money
    model = quick(effect, "iph-weibull", n_phases=1 + (effect == "start")).set_params(
        penalty=0.01
    )
    expected = (
        model.fit(X, Y).coef_,
        model.standard_errors_,
        model.predict_quantile(X, 0.9),
    )
    moved = (X + offset) * units
    model.fit(moved, Y * money)
    assert_allclose(np.abs(model.coef_) * units, np.abs(expected[0]), rtol=1e-3)
    assert_allclose(model.standard_errors_ * units, expected[1], rtol=1e-2)
    assert_allclose(model.predict_quantile(moved, 0.9) / money, expected[2], rtol=1e-3)


FORMS = {
    "list": lambda a: a.tolist(),
    "objects": lambda a: a.astype(object),
    "csr": sparse.csr_matrix,
    "coo": sparse.coo_array,
    "pandas": lambda a: (
        pytest.importorskip("pandas").DataFrame(a).add_prefix("x").convert_dtypes()
    ),
    "polars": lambda a: pytest.importorskip("polars").DataFrame(
        a, ["x0", "x1", "x2"], orient="row"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_features_give_the_same_fit(form):
    features = np.column_stack([1.7e9 + 1e3 * X[:, 0], X[:, 1], LEVEL == 0])
    given = FORMS[form](features)
    before = features.copy()
    expected = quick().fit(features, Y)
    model = quick().fit(given, Y)
    assert_allclose(model.coef_, expected.coef_, rtol=1e-4)
    assert_allclose(model.standard_errors_, expected.standard_errors_, rtol=1e-3)
    assert_allclose(model.predict(given), expected.predict(features), rtol=1e-4)
    assert model.summary(as_frame=False)["feature"].tolist() == ["x0", "x1", "x2"]
    assert_array_equal(features, before)


def test_forms_of_y_give_the_same_fit():
    pandas = pytest.importorskip("pandas")
    event = LEVEL > 0
    y = observations(Y, event)
    expected = quick().fit(X, y).coef_
    records = np.array(list(zip(event, Y, strict=True)), dtype="?, f8")
    for form in (pandas.DataFrame(y), records):
        assert_array_equal(quick().fit(X, form).coef_, expected)
    table = pandas.DataFrame({"id": "a", "loss": Y})
    assert quick(column="loss").fit(X, table).score(X, table) == quick().fit(
        X, Y
    ).score(X, Y)


@pytest.mark.parametrize("penalty", [0, 0.01])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("columns", "equivalent"),
    [
        (DUMMIES, DUMMIES[:, 1:]),
        (np.full((200, 1), 0.1), np.empty((200, 0))),
        (np.zeros((200, 1)), np.empty((200, 0))),
        (np.column_stack([LEVEL, 7 - 0.3 * LEVEL]), LEVEL[:, None]),
    ],
    ids=["all dummies", "constant", "zero", "repeated"],
)
def test_columns_that_are_not_identified(columns, equivalent, form, penalty):
    wide = form(np.hstack([X, columns]))
    plain = np.hstack([X, equivalent])
    model = quick().set_params(penalty=penalty).fit(wide, Y)
    expected = quick().fit(plain, Y)
    tol = 0.05 if penalty else 1e-3
    assert_allclose(model.predict(wide), expected.predict(plain), rtol=tol)
    assert_allclose(model.standard_errors_[:2], expected.standard_errors_[:2], rtol=tol)
    assert model.n_parameters_ == expected.n_parameters_
    table = model.summary(as_frame=False)[2:]
    assert set(table[["standard_error", "p_value", "identified"]].tolist()) == {
        (np.inf, 1, False)
    }


@pytest.mark.parametrize("effect", EFFECTS)
def test_constant_features_alone_give_the_plain_fit(effect):
    model = quick(effect, n_init=32).fit(np.ones((200, 1)), Y)
    assert model.log_likelihood_ == pytest.approx(
        model.estimator.fit(Y).log_likelihood_, abs=1e-3
    )
    assert np.isinf(model.standard_errors_).all()


@pytest.mark.parametrize("effect", EFFECTS)
@pytest.mark.parametrize("side", NO_EVENTS)
@pytest.mark.parametrize(
    ("dummies", "lost"),
    [([0, 1, 2], [0]), ([1, 2, 3], [0, 1, 2]), ([0, 1, 2, 3], [0, 1, 2, 3])],
)
def test_a_level_with_no_events(dummies, lost, side, effect):
    features = np.column_stack([DUMMIES[:, dummies], X[:, 0]])
    y = NO_EVENTS[side]
    with pytest.warns(
        FitWarning, match=r"50 rows that are all censored.*row 0.*penalty"
    ):
        model = quick(effect, "iph-weibull").fit(features, y)
    assert np.isfinite(model.coef_).all()
    assert np.isfinite(model.predict_quantile(features, 0.5)).all()
    assert np.isinf(model.standard_errors_[..., lost]).all()


@pytest.mark.filterwarnings("ignore:The features, chiefly")
@pytest.mark.parametrize("side", NO_EVENTS)
@pytest.mark.parametrize(
    "effect", ["scale", "intensity"]
)  # under start, it takes a phase
def test_a_level_with_no_events_leaves_the_others_alone(effect, side):
    features = np.column_stack([DUMMIES, X[:, 0]])
    y = NO_EVENTS[side]
    model = quick(effect, "iph-weibull").fit(features, y)
    rest = quick(effect, "iph-weibull").fit(features[LEVEL > 0], y[LEVEL > 0])
    assert model.coef_[-1] == pytest.approx(rest.coef_[-1], abs=0.02)
    assert model.standard_errors_[-1] == pytest.approx(
        rest.standard_errors_[-1], rel=0.1
    )


def test_censoring_that_sets_no_rows_apart_is_quiet(rng):
    inspected = rng.lognormal(size=200)
    status = observations(
        lower=np.where(inspected < Y, inspected, 0),
        upper=np.where(inspected < Y, np.inf, inspected),
    )
    assert np.isfinite(quick(n_phases=1).fit(X, status).standard_errors_).all()
    penalised = quick(n_phases=1).set_params(penalty=0.01)
    assert np.isfinite(
        penalised.fit(DUMMIES[:, :3], observations(Y, LEVEL > 0)).standard_errors_
    ).all()


def test_doubts_about_y():
    with pytest.warns(
        FitWarning, match=r"tie at the maximum.*observations\(y, event=y < 3\)"
    ):
        quick().fit(X, np.minimum(Y, 3))
    with pytest.warns(FitWarning, match="levels off.*cure=True"):
        quick().fit(X, observations(np.where(LEVEL, Y, 200), LEVEL > 0))
    with pytest.warns(ConvergenceWarning, match="PHRegressor did not converge"):
        assert not quick(max_iter=1).fit(X, Y).converged_


@pytest.mark.parametrize("effect", EFFECTS)
def test_integer_weights_are_repeated_rows(effect):
    model = quick(effect, "iph-pareto").set_params(penalty=0.01)
    repeated = X.repeat(LEVEL, axis=0), Y.repeat(LEVEL)
    expected = model.fit(*repeated).bic(*repeated), model.standard_errors_
    assert model.fit(X, Y, LEVEL).bic(X, Y, LEVEL) == pytest.approx(
        expected[0], abs=1e-3
    )
    assert_allclose(model.standard_errors_, expected[1], rtol=1e-2)


ONE_START = ("coxian", "hypoexponential", "erlang")


@pytest.mark.parametrize("structure", ONE_START)
def test_start_needs_a_choice_of_phases(structure):
    with pytest.raises(ValueError, match=r"starting phase.*there is only one"):
        quick("start", structure=structure).fit(X, Y)


@pytest.mark.parametrize(
    ("structure", "effect"),
    [(s, e) for s in STRUCTURES for e in EFFECTS if e != "start" or s not in ONE_START],
)
def test_structures(structure, effect):
    model = quick(effect, n_phases=3, structure=structure).set_params(penalty=0.01)
    plain = model.estimator.set_params(random_state=0).fit(Y).log_likelihood_
    assert model.fit(X, Y).log_likelihood_ > plain + 5
    model.estimator.set_params(init=model.baseline_).fit(
        Y
    )  # refused if it broke the structure


def test_idle_phases_do_not_keep_the_fit_from_converging():
    assert PHRegressor(PHEstimator(12), random_state=0).fit(X, Y).converged_


def test_init_keeps_its_zeros():
    law = quick(init=PhaseType([1, 0], [[-2, 1], [0, -1]])).fit(X, Y).baseline_
    assert law.alpha[1] == law.T[1, 0] == 0


def changed(a, place, value):
    a = a.astype(object)
    a[place] = value
    return a


def named(a):
    return pytest.importorskip("pandas").DataFrame(a, columns=["age", "sex"])


BAD = {  # the features, the values, the parameters, and the message
    "NaN": (lambda: changed(X, (7, 1), None), Y, {}, "Column 1 of X has NaN.*row 7"),
    "named": (
        lambda: named(changed(X, (7, 1), np.inf)),
        Y,
        {},
        "'sex' of X.*inf in row 7",
    ),
    "sparse": (
        lambda: sparse.csr_array(changed(X, (7, 1), np.nan).astype(float)),
        Y,
        {},
        "Column 1 of X has NaN.*row 7",
    ),
    "text": (
        lambda: named(changed(X, (3, 1), "f")),
        Y,
        {},
        "'sex'.*'f' in row 3.*categorical_features",
    ),
    "vector": (lambda: X[:, 0], Y, {}, "Reshape your data"),
    "lengths": (lambda: X[1:], Y, {}, "199 rows and y has 200"),
    "wide": (lambda: sparse.eye(200, 6000), Y, {}, "limit is 5000"),
    "y NaN": (lambda: X, changed(Y, 5, np.nan), {}, "y has NaN.*row 5"),
    "y low": (lambda: X, Y, {"estimator__loc": 1}, "y has a value below loc"),
    "y censored": (lambda: X, observations(Y, 0 * Y), {}, "y holds no information"),
    "y regrouped": (
        lambda: X,
        stats.CensoredData(Y[1:], right=[1]),
        {},
        "y is a CensoredData",
    ),
    "effect": (lambda: X, Y, {"effect": "hazard"}, "effect must be one of"),
    "penalty": (lambda: X, Y, {"penalty": -1}, "penalty must be"),
    "n_jobs": (lambda: X, Y, {"n_jobs": 0}, "n_jobs must be"),
    "estimator": (
        lambda: X,
        Y,
        {"estimator": BayesPHEstimator()},
        "estimator must be a PHE",
    ),
    "tail": (lambda: X, Y, {"estimator__tail_weight": 3}, "no meaning in a regression"),
    "em": (lambda: X, Y, {"estimator__solver": "em"}, "no step for coefficients"),
    "cure": (lambda: X, Y, {"estimator__cure": True}, "needs right-censored rows"),
    "one phase": (
        lambda: X,
        Y,
        {"effect": "start", "estimator__n_phases": 1},
        "only one",
    ),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_leaves_the_earlier_fit(case):
    features, y, params, message = BAD[case]
    model = quick(n_phases=1).fit(X, Y)
    before = model.predict(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(**params).fit(features(), y)
    assert_array_equal(model.predict(X), before)


def test_workers_do_not_change_the_fit(capsys):
    alone = quick(n_init=200).set_params(verbose=1).fit(X, Y)
    assert "[PHRegressor] on the raw data" in capsys.readouterr().out
    assert_array_equal(
        quick(n_init=200).set_params(n_jobs=2).fit(X, Y).coef_, alone.coef_
    )


def test_verbose_names_the_stages_and_never_falls_silent(monkeypatch, capsys):
    monkeypatch.setattr("skphase._utils.progress._INTERVAL", 1e-3)
    quick().fit(X, Y)
    assert capsys.readouterr().out == ""
    quick().set_params(verbose=1).fit(X, Y)
    printed = capsys.readouterr().out
    assert "searching for a start on 200 rows" in printed
    assert "still working after" in printed
    assert "computing the standard errors" in printed


def test_an_interrupt_within_an_ascent_keeps_the_earlier_fit(monkeypatch):
    model = quick().fit(X, Y)
    coefficients = model.coef_.copy()
    evaluate = ScaleObjective.evaluate
    passes = []

    def interrupted(*arguments):
        passes.append(arguments)
        if len(passes) == 5:
            raise KeyboardInterrupt
        return evaluate(*arguments)

    monkeypatch.setattr(ScaleObjective, "evaluate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, 1 / Y)
    assert len(passes) == 5
    assert_array_equal(model.coef_, coefficients)


def test_many_rows_are_thinned_for_the_search_alone():
    features, life = simulated(30_000)
    y = observations(np.minimum(life, 3), life < 3)
    model = PHRegressor(PHEstimator(3), random_state=0).fit(features, y)
    assert np.all(np.abs(model.coef_ - [0.5, -0.7]) < 3 * model.standard_errors_)
    assert model.log_likelihood_ == pytest.approx(30_000 * model.score(features, y))


@pytest.mark.parametrize("threshold", [0, 1], ids=["dense", "sparse"])
def test_a_parallel_search_over_a_pipeline_with_censored_rows(threshold):
    frame = named(X).assign(region=np.array(list("abcd"))[LEVEL])
    columns = make_column_transformer(
        (OneHotEncoder(), ["region"]),
        remainder="passthrough",
        sparse_threshold=threshold,
    )
    pipeline = Pipeline([("columns", columns), ("model", PHRegressor(random_state=0))])
    grid = {"model__estimator__n_phases": [1, 2], "model__penalty": [0.01, 100]}
    y = observations(np.minimum(Y, 4), Y < 4)
    search = GridSearchCV(pipeline, grid, cv=2, n_jobs=2, error_score="raise").fit(
        frame, y
    )
    assert search.best_params_["model__penalty"] == 0.01
    assert np.isfinite(search.predict(frame)).all()


def rough(effect="scale", baseline="iph-weibull", **options):
    """A regressor for tests of its warnings, which need no best optimum."""
    n_phases = 2 if effect == "start" else 1
    options = {"n_phases": n_phases, "n_init": 1, "tol": 1e-4} | options
    return quick(effect, baseline, **options)


def doubts_of(model, X, y, sample_weight=None):
    with collecting() as caught:
        model.fit(X, y, sample_weight)
    return " ".join(str(doubt) for doubt in caught if isinstance(doubt, FitWarning))


def wide_table(n_rows=30, n_features=30):
    rng = np.random.default_rng(3)
    return rng.normal(size=(n_rows, n_features)), rng.weibull(1.5, n_rows)


def test_as_many_coefficients_as_rows():
    with pytest.warns(FitWarning, match="number 29, .* only 30, .* Set a penalty"):
        PHRegressor(IPHEstimator(1, time_change="weibull")).fit(*wide_table())


@pytest.mark.slow
@pytest.mark.parametrize("effect", EFFECTS)
@pytest.mark.parametrize("baseline", BASELINES)
def test_too_many_coefficients_under_every_model(baseline, effect):
    model = rough(effect, baseline, max_iter=10)
    assert "Set a penalty" in doubts_of(model, *wide_table(12, 7))


@pytest.mark.parametrize("kind", ["right", "status", "rounded", "weights", "repeats"])
@pytest.mark.slow
def test_only_distinct_events_count_against_the_coefficients(kind):
    X, y = wide_table(100, 6)
    few = np.arange(100) < 10
    status = observations(lower=y * ~few, upper=np.where(few, y, np.inf))
    data = {
        "right": (X, observations(y, event=few)),
        "status": (X, status),
        "rounded": (X[few], observations(y[few], rounding=0.01)),
        "weights": (X, y, np.where(few, 1000, 0.01)),
        "repeats": (np.repeat(X[few], 10, axis=0), np.repeat(y[few], 10)),
    }[kind]
    assert "only 10, so the features fit the noise" in doubts_of(rough(), *data)


def test_a_penalty_must_be_large_enough_to_hold_the_baseline():
    X, y = wide_table()
    model = rough().set_params(penalty=1e-3)
    assert "Raise penalty" in doubts_of(model, X, y)
    assert not doubts_of(model.set_params(penalty=30), X, y)
    quartiles = model.baseline_.ppf([0.25, 0.75])
    assert_allclose(quartiles, stats.weibull_min(1.5).ppf([0.25, 0.75]), rtol=0.3)


@pytest.mark.parametrize(
    ("kind", "baseline"),
    [
        ("exact", "ph"),
        ("exact", "iph-loglogistic"),
        ("exact", "iph-weibull"),
        ("intervals", "iph-weibull"),
        ("censored", "iph-weibull"),
        ("cured", "iph-weibull"),
    ],
)
def test_features_that_fit_every_row_exactly(kind, baseline):
    y = np.exp(X @ [0.5, -0.7])
    rows = {
        "exact": y,
        "intervals": observations(lower=y * 0.9, upper=y * 1.1),
        "censored": observations(np.where(LEVEL > 0, y, y / 2), LEVEL > 0),
        "cured": observations(np.where(LEVEL > 0, y, 100), LEVEL > 0),
    }[kind]
    doubts = doubts_of(rough(baseline=baseline, cure=kind == "cured"), X, rows)
    assert "all but exactly" in doubts
    assert "penalty" in doubts


@pytest.mark.parametrize(
    ("baseline", "doubt"),
    [
        ("iph-weibull", "all but exactly"),
        ("cph-gamma", "all but exactly"),
        ("iph-gompertz", "fits too badly"),  # on its clock, an intensity is no scale
    ],
)
@pytest.mark.slow
def test_intensities_that_fit_every_row_exactly(baseline, doubt):
    model = rough("intensity", baseline, max_iter=100)
    assert doubt in doubts_of(model, X[:40], np.exp(X[:40] @ [0.5, -0.7]))


def test_strong_features_small_weights_and_grouped_rows_are_no_overfit(rng):
    strong = np.exp(X @ [20, -7]) * rng.weibull(8, 200)
    assert not doubts_of(rough(), X, strong)
    assert not doubts_of(rough(), X, Y, np.full(200, 1 / 200))
    # One inspection of each of four large batches.
    status = observations(lower=[0, 1, 0, 2] * 2, upper=[1, np.inf, 2, np.inf] * 2)
    batches = np.repeat(np.eye(4), 2, axis=0)
    counts = [10, 90, 30, 70, 50, 50, 60, 40]
    assert not doubts_of(rough(baseline="ph"), batches, status, counts)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(45))
def test_ordinary_fits_are_not_called_overfitted(seed):
    rng = np.random.default_rng(seed)
    n_features = rng.integers(1, 6)
    n_rows = n_features * rng.choice([15, 50])
    X = rng.normal(size=(n_rows, n_features))
    y = np.exp(X @ rng.normal(0, 0.5, n_features)) * rng.weibull(1.5, n_rows)
    limit = np.quantile(y, 0.7) * rng.lognormal(0, 0.5, n_rows)
    rows = [y, observations(np.minimum(y, limit), y < limit)][rng.integers(2)]
    weights = [None, rng.integers(1, 5, n_rows)][rng.integers(2)]
    baseline = rng.choice(["ph", "iph-weibull", "iph-loglogistic"])
    doubts = doubts_of(rough(EFFECTS[seed % 3], baseline), X, rows, weights)
    # The features scale these values, which a choice of phase can only mimic by a sharp cut.
    assert "penalty" not in doubts.replace(SATURATION_MESSAGE, "")


def split_lives(n=300, step=None, times=None):
    """Weibull lives whose hazard is multiplied by exp(0.7) from a random time on."""
    rng = np.random.default_rng(1)
    change = rng.uniform(0, 12, n) if times is None else rng.choice(times, n)
    if step:
        change = np.ceil(change / step) * step
    used = (change / 10) ** 2.5
    allowed = rng.exponential(size=n)
    later = allowed > used
    life = 10 * np.where(later, used + (allowed - used) / np.exp(0.7), allowed) ** 0.4
    first = observations(np.minimum(life, change), event=~later)
    second = observations(life[later], entry=change[later])
    features = np.repeat([[0], [1]], [n, later.sum()], axis=0)
    return features, np.concatenate([first, second])


def test_split_lives_give_the_hazard_ratio():
    model = rough("intensity", tol=1e-7).fit(*split_lives(4000))
    assert model.standard_errors_[0] < 0.05
    assert model.coef_[0] == pytest.approx(0.7, abs=2.5 * model.standard_errors_[0])


@pytest.mark.parametrize(
    ("model", "is_wrong"),
    [
        (rough("scale"), True),
        (rough("intensity", n_phases=2), True),
        (rough("intensity", cure=True), True),
        (rough("intensity", "cph-gamma"), True),
        (rough("intensity", "nph-pareto"), True),
        (rough("start", "ph"), True),
        (rough("intensity", "iph-gompertz"), False),
        (rough("scale", "ph"), False),
    ],
)
def test_split_lives_under_a_model_that_remembers(model, is_wrong):
    assert ('effect="intensity"' in doubts_of(model, *split_lives(60))) == is_wrong


@pytest.mark.parametrize("options", [{"step": 1 / 12}, {"times": np.arange(1.0, 11)}])
def test_split_lives_on_a_grid(options):
    assert "lives that were split" in doubts_of(rough(), *split_lives(**options))


def test_a_split_that_changes_no_feature_changes_nothing():
    first = observations(Y / 2, event=np.zeros(200))
    rows = np.concatenate([first, observations(Y, entry=Y / 2)])
    split = rough(tol=1e-9).fit(np.vstack([X, X]), rows)
    assert_allclose(split.coef_, rough(tol=1e-9).fit(X, Y).coef_, atol=1e-3)


@pytest.mark.parametrize("step", [1, 1 / 12, 1 / 365, 1e-9])
@pytest.mark.parametrize("n", [30, 300, 5000])
@pytest.mark.parametrize("decimals", [3, 14])
def test_rounded_ages_are_not_taken_for_split_lives(decimals, n, step, rng):
    for heaped in np.repeat([0, 0.5], 5):
        steps = np.where(rng.random((2, n)) < heaped, 1, step)
        entry = np.ceil(rng.uniform(50, 80, n) / steps[0]) * steps[0]
        end = entry + np.ceil(rng.uniform(0, 10, n) / steps[1]) * steps[1]
        entry = entry.round(decimals)
        end = end.round(decimals)
        seen = Ends(end, np.where(rng.random(n) < 0.7, np.inf, end))
        weights = np.full(n, 1 / n)
        design = Design.of(rng.normal(size=(2, n)), weights, 0.0)
        window = Ends(entry, np.full(n, np.inf))
        with collecting() as caught:
            warn_of_split_lives(Cases(seen, window, weights, design), Levels.none(n))
        assert not caught


@pytest.mark.slow
def test_annuitants_ages_are_not_taken_for_split_lives(reference, rng):
    entry, end, died = reference("canadian_annuitants", (0, 1, 2)).T
    rows = observations(end, died, entry)
    doubts = doubts_of(rough(), rng.normal(size=(len(rows), 1)), rows)
    assert "split" not in doubts


CENSORED = observations(np.minimum(Y, 2), event=Y < 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The baseline fits too badly")  # it is only quick
def test_tools_that_pass_records_on():
    model = rough(baseline="ph", tol=1e-9)
    means = model.fit(X, CENSORED).predict(X)
    members = [("only", model)]
    voting = ensemble.VotingRegressor(members).fit(X, CENSORED)
    assert_allclose(voting.predict(X), means)
    bagging = ensemble.BaggingRegressor(model, 5, random_state=0).fit(X, CENSORED)
    stacking = ensemble.StackingRegressor(members, model, cv=2).fit(X, CENSORED)
    held_out = model_selection.cross_val_predict(model, X, CENSORED, cv=3)
    for predictions in (bagging.predict(X), stacking.predict(X), held_out):
        assert stats.spearmanr(predictions, means).statistic > 0.9
    scores = model_selection.learning_curve(
        model, X, CENSORED, train_sizes=[1.0], cv=2
    )[2]
    assert_allclose(
        scores[0], model_selection.cross_val_score(model, X, CENSORED, cv=2)
    )


def test_selectors_find_the_feature_that_matters(rng):
    model = rough(baseline="ph")
    features = np.column_stack([rng.normal(size=200), X[:, 0]])
    for selector in (
        feature_selection.RFE(model),
        feature_selection.SelectFromModel(model),
        feature_selection.SequentialFeatureSelector(model, cv=2),
    ):
        assert selector.fit(features, CENSORED).get_support().tolist() == [False, True]
    model.fit(features, CENSORED)
    found = permutation_importance(model, features, CENSORED, random_state=0)
    assert found.importances_mean.argmax() == 1


def test_a_transformed_target_is_explained():
    logged = TransformedTargetRegressor(rough(), func=np.log, inverse_func=np.exp)
    with pytest.raises(ValueError, match="TransformedTargetRegressor, pass the values"):
        logged.fit(X, Y)
