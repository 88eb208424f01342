"""A regressor's vectorised predictions, against each row's own law; and its diagnosis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

from skphase import FitWarning, PHEstimator, bootstrap, diagnose, observations
from skphase._utils.warnings import collecting
from skphase.distributions import from_json
from skphase.plotting import FitDisplay
from tests.contract.sampling import crossed
from tests.support.regressions import EFFECTS, quick, simulated

X, Y = simulated()
LEVELS = [0, 1e-9, 0.3, 0.5, 0.9999, 1]
FAMILIES = ["ph", "cph-gamma", "iph-pareto", "iph-lognormal"]
TIMES = [0, 2, 2.001, 3, 40, np.inf]


@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
@pytest.mark.parametrize(
    ("effect", "baseline", "cure"), crossed(EFFECTS, FAMILIES, [False, True], share=0.3)
)
def test_predictions_are_those_of_each_rows_law(effect, baseline, cure):
    cured = cure & (np.arange(200) % 4 == 0)
    y = observations(2 + np.where(cured, 100, Y), ~cured)
    model = quick(effect, baseline, loc=2, cure=cure).set_params(penalty=0.01).fit(X, y)
    laws = model.predict_distribution(X[:3])
    assert_allclose(model.predict(X[:3]), [law.mean() for law in laws], 1e-7)
    assert_allclose(
        model.predict_quantile(X[:3], LEVELS), [law.ppf(LEVELS) for law in laws], 1e-7
    )
    expected = [[*law.sf(TIMES[:-1]), getattr(law, "cure_fraction", 0)] for law in laws]
    assert_allclose(model.predict_survival(X[:3], TIMES), expected, 1e-7)
    assert from_json(laws[0].to_json()) == laws[0]
    assert model.predict_distribution([model.center_])[0].sf(3) == pytest.approx(
        model.baseline_.sf(3)
    )

    draws = model.sample(X[:2].repeat(2000, axis=0), random_state=0).reshape(2, -1)
    for law, values in zip(laws, draws, strict=False):
        assert_allclose(
            (values[:, None] > TIMES[2:5]).mean(axis=0), law.sf(TIMES[2:5]), atol=0.04
        )


def test_what_the_coefficients_mean():
    rows = np.array([[0.0, 0], [1, 1]])
    model = quick("scale", "iph-pareto", loc=-1).fit(X, Y - 1)
    low, high = model.predict_quantile(rows, 0.9) + 1
    assert high / low == pytest.approx(np.exp(model.coef_.sum()))
    model = quick("intensity", "iph-pareto").fit(X, Y)
    low, high = model.predict_distribution(rows)
    assert_allclose(high.T, low.T * np.exp(model.coef_.sum()))
    with pytest.warns(FitWarning, match="grow without end"):
        model = quick("start").fit(X, Y)
    low, high = model.predict_distribution(rows)
    assert_allclose(
        np.diff(np.log(high.alpha / low.alpha)), np.diff(model.coef_.sum(axis=1))
    )
    assert_allclose(model.coef_.sum(axis=0), 0, atol=1e-9)
    assert model.summary(as_frame=False)[["phase", "feature"]].tolist()[2] == (1, "x0")
    assert_allclose(quick("intensity").fit(X, Y).coef_, -quick("scale").fit(X, Y).coef_)


def test_a_mean_that_only_some_rows_have(rng):
    x = rng.uniform(-1, 1, (3000, 1))
    model = quick("intensity", "iph-pareto", n_phases=1).fit(
        x, rng.pareto(1.5 * np.exp(x[:, 0]))
    )
    with pytest.warns(
        FitWarning, match=r"does not exist for \d+ of 3000.*predict_quantile"
    ):
        means = model.predict(x)
    index = -model.baseline_.T.item() * np.exp((x - model.center_) @ model.coef_)
    lomax = np.where(index > 1, model.baseline_.params["scale"] / (index - 1), np.inf)
    assert 500 < np.isinf(lomax).sum() < 1500
    assert_allclose(means, lomax, rtol=1e-6)


def test_shapes_and_bad_levels():
    model = quick().fit(X, Y)
    assert (
        model.predict_quantile(X, 0.5).shape
        == model.predict_survival(X, 1).shape
        == (200,)
    )
    assert model.predict_quantile(X, [0.5]).shape == (200, 1)
    assert_array_equal(model.sample(X, 1), model.sample(X, 1))
    for call, message in [
        (lambda: model.predict_quantile(X, [0.5, 99.5]), "q is no probability: 99.5"),
        (lambda: model.predict_survival(X, [1, np.nan]), "times has NaN"),
        (lambda: model.predict_survival(X, [[1]]), "times has shape"),
        (lambda: model.predict([[1.7e308, -1.7e308]]), "overflows"),
        (
            lambda: model.predict_distribution([[2015, 0]]),
            "so far from the fitted rows",
        ),
        (lambda: model.summary(95), "confidence"),
        (lambda: diagnose(model, X), "y is None"),
        (lambda: bootstrap(model, X), "y is None"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("effect", "baseline"),
    [("scale", "ph"), ("intensity", "iph-pareto"), ("start", "ph")],
)
def test_residuals_follow_the_baseline(effect, baseline, pyplot, rng):
    penalty = 0.01 if effect == "start" else 0
    model = quick(effect, baseline).set_params(penalty=penalty).fit(X, Y)
    features = simulated(3000, 1)[0]
    life = model.sample(features, random_state=0)
    entry = rng.uniform(0, 0.3, 3000)
    residuals = model._residuals(features, life, None).rows().lower
    assert stats.kstest(residuals, model.baseline_.cdf).pvalue > 0.01
    seen = life > entry
    end = entry + rng.exponential(5, 3000)
    y = observations(np.minimum(life, end)[seen], (life < end)[seen], entry[seen])
    assert diagnose(model, features[seen], y).ok
    display = FitDisplay.from_estimator(model, features[seen], y)
    assert_allclose(
        np.cumprod(1 - display.hazard), model.baseline_.sf(display.x), atol=0.06
    )


def test_diagnose_names_each_fault(rng):
    x = rng.normal(size=(3000, 1))
    curved = np.exp(0.5 * x[:, 0] + 0.4 * x[:, 0] ** 2) * rng.exponential(size=3000)
    assert "splines" in diagnose(quick().fit(x, curved), x, y=curved).causes["features"]
    splines = make_pipeline(SplineTransformer(), quick()).fit(x, curved)
    assert diagnose(splines, x, curved).ok
    heavy = np.exp(x[:, 0]) * rng.pareto(1.5, 3000)
    with pytest.warns(FitWarning, match="baseline fits too badly"):
        exponential = quick(n_phases=1).fit(x, heavy)
    assert {"light tail", "baseline"} <= diagnose(exponential, x, heavy).causes.keys()
    with collecting():  # such a fit may warn too
        shifted = quick().fit(x, 1 + heavy)
    report = diagnose(shifted, x, 1 + heavy, np.full(3000, 2))
    assert "set loc=1" in report.causes["mass below"]


def test_the_third_argument_of_diagnose_is_still_the_weights_of_one_variable():
    model = PHEstimator(1).fit(Y)
    weights = np.arange(200)
    assert repr(diagnose(model, Y, weights)) == repr(
        diagnose(model, Y, sample_weight=weights)
    )
    assert repr(diagnose(model, Y, weights)) != repr(diagnose(model, Y))
    with pytest.raises(TypeError, match="sample_weight, once each"):
        diagnose(model, Y, weights, sample_weight=weights)
