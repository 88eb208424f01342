"""Every estimator, with every kind of row, through everything that takes an estimator."""

import inspect
import pickle
import warnings
from functools import cache, wraps

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skphase
from skphase import FitWarning, bootstrap, diagnose, fit_groups, observations
from skphase.distributions import from_json
from skphase.metrics import tail_scorer
from skphase.plotting import FitDisplay
from tests.contract.estimators import (
    ESTIMATORS,
    case_of,
    fitted,
    is_misspecified,
    refusal,
    tolerating,
    without_short_chain_warnings,
)
from tests.contract.rows import KINDS
from tests.contract.sampling import crossed

TRUTH = stats.gamma(2)
AGE = (
    1.0  # above every common entry: only what is given this age is known for all kinds
)


def every_pair(share):
    """Run a test of (case, model) on each estimator and kind of row that `fit` accepts."""

    def decorate(test):
        pairs = crossed(ESTIMATORS, KINDS, share=share, salt=test.__name__)

        @pytest.mark.parametrize(
            ("name", "kind"), [pair for pair in pairs if not refusal(*pair.values)]
        )
        @wraps(test)
        def run(name, kind, **fixtures):
            with tolerating(name, kind), without_short_chain_warnings():
                test(name, kind, **fixtures)

        return run

    return decorate


def law_of(case, model):
    """The fitted law; for a regressor, at the mean features."""
    return model.baseline_ if case.has_features else model.distribution_


def survival_given_age(law):
    return law.sf(2.5) / law.sf(AGE)


def stretched(rows, factor):
    return observations(**{field: rows[field] * factor for field in rows.dtype.names})


@cache
def diagnosed(name, kind):
    case, model = fitted(name, kind)
    return diagnose(model, *case.arguments)


def test_every_public_estimator_is_registered():
    public = {getattr(skphase, name) for name in skphase.__all__}
    classes = {c for c in public if inspect.isclass(c) and issubclass(c, BaseEstimator)}
    assert {type(estimator) for estimator in ESTIMATORS.values()} == classes


def test_every_argument_of_observations_is_used_by_a_kind(rng):
    used = {name for kind in KINDS.values() for name in kind(np.ones(5), rng).columns}
    assert used == set(inspect.signature(observations).parameters)


@pytest.mark.parametrize(
    ("name", "kind"), [(n, k) for n in ESTIMATORS for k in KINDS if refusal(n, k)]
)
def test_fit_refuses_and_says_what_to_use(name, kind):
    with pytest.raises(ValueError, match=refusal(name, kind)):
        case_of(name, kind).fit()


@every_pair(share=0.15)
def test_fit_finds_the_true_law(name, kind):
    case, model = fitted(name, kind)
    expected = survival_given_age(TRUTH)
    if kind == "cured":
        expected = (0.3 + 0.7 * TRUTH.sf(2.5)) / (0.3 + 0.7 * TRUTH.sf(AGE))
    found = survival_given_age(law_of(case, model))
    close = found == pytest.approx(expected, abs=0.1)  # three standard errors
    if is_misspecified(name, kind):
        assert close or "body" in diagnose(model, case.rows).causes
    else:
        assert close


def score_by_hand(law, row):
    """From the law's public functions. A zero has a rule of its own, and gives NaN."""
    lower, upper, entry = row["lower"], row["upper"], row["entry"]
    cutoff = row["cutoff"] if "cutoff" in row.dtype.names else np.inf

    def between(start, end):
        return law.sf(start) - np.where(end < np.inf, law.sf(end), 0.0)

    exact = np.where(upper > 0, law.pdf(lower), np.nan)
    seen = np.where(lower == upper, exact, between(lower, np.minimum(upper, cutoff)))
    return np.log(seen / between(entry, cutoff))


@every_pair(share=0.15)
def test_scores_are_those_of_the_fitted_law(name, kind):
    case, model = fitted(name, kind)
    scores = model.score_samples(*case.arguments)
    assert np.isfinite(scores).all()
    if case.has_features:
        laws = model.predict_distribution(case.features[:15])
        expected = np.array(list(map(score_by_hand, laws, case.rows)))
    else:
        expected = score_by_hand(model.distribution_, case.rows)
    known = np.flatnonzero(~np.isnan(expected))
    assert len(known) > 0.8 * len(expected)
    assert_allclose(scores[known], expected[known], atol=1e-7)

    weights = np.arange(len(scores)) % 3
    weighted = model.score(*case.arguments, sample_weight=weights)
    assert weighted == pytest.approx(np.average(scores, weights=weights))
    if hasattr(model, "log_likelihood_"):
        assert model.log_likelihood_ == pytest.approx(scores.sum(), abs=1e-4)
    if hasattr(model, "aic"):
        expected = 2 * model.n_parameters_ - 2 * scores.sum()
        assert model.aic(*case.arguments) == pytest.approx(expected)


@every_pair(share=0.1)
def test_diagnose_passes_the_right_rows_and_rejects_others(name, kind):
    case, model = fitted(name, kind)
    report = diagnosed(name, kind)
    assert np.isfinite(report.exceedances.tolist()).all()
    if not is_misspecified(name, kind):
        assert report.ok, report
        assert report.distance < 0.15
    assert not diagnose(model, *case.with_rows(stretched(case.rows, 3)).arguments).ok


@every_pair(share=0.06)
def test_bootstrap_holds_its_estimate_or_refuses(name, kind):
    case, model = fitted(name, kind)
    if name == "bayes":
        with pytest.raises(TypeError, match=r"no bootstrap.*posterior"):
            bootstrap(model, *case.arguments)
        return

    def law_in(draw):
        return draw.baseline_ if case.has_features else draw

    def figures(draw):
        law = law_in(draw)
        levels = law.sf(AGE) * np.array([0.5, 0.1])
        return [
            survival_given_age(law),
            law.layer(2, 2) / law.sf(AGE),
            *law.isf(levels),
        ]

    draws = bootstrap(model, *case.arguments, n_draws=19, random_state=0)
    assert draws.n_failed == 0
    lower, upper = draws.interval(figures, 0.9)
    estimate = figures(model if case.has_features else model.distribution_)
    if is_misspecified(name, kind) and "body" in diagnose(model, case.rows).causes:
        with pytest.warns(FitWarning, match="diagnose rejects"):
            bootstrap(model, case.rows, n_draws=2, random_state=0)
        return
    assert (lower <= estimate).all()
    assert (estimate <= upper).all()
    # Of about 200 rows that pass the age, a share near 0.4 has a standard error of 0.035.
    assert 0.012 < draws.values(lambda d: survival_given_age(law_in(d))).std() < 0.07
    assert (draws.values(lambda d: law_in(d).mean_excess(AGE)) > 0).all()


@cache
def fit_of_a_wrong_scale(name):
    case = case_of(name, "exact")
    return case.with_rows(stretched(case.rows, 0.4)).fit()


@every_pair(share=0.1)
def test_the_tail_scorer_prefers_the_right_scale(name, kind):
    case, model = fitted(name, kind)
    wrong = fit_of_a_wrong_scale(name)
    scorer = tail_scorer()
    assert -np.inf < scorer(wrong, *case.arguments) < scorer(model, *case.arguments) < 0


SCORING = {"whole": lambda fit, *data: fit.score(*data), "tail": tail_scorer()}


def search_over_a_pipeline(case, split, refit):
    pipeline = make_pipeline(FunctionTransformer(), clone(case.estimator))
    search = GridSearchCV(pipeline, {}, scoring=SCORING, refit=refit, cv=[split])
    return search.fit(*case.arguments)


@every_pair(share=0.04)
def test_a_search_over_a_pipeline_scores_the_plain_fit(name, kind):
    case, model = fitted(name, kind)
    every_row = np.arange(len(case.rows))
    half = every_row[::2]
    search = search_over_a_pipeline(case, (every_row, half), refit=False)
    for score, scorer in SCORING.items():
        expected = scorer(model, *case.take(half).arguments)
        assert np.isfinite(expected)
        assert search.cv_results_[f"mean_test_{score}"] == [expected]


@pytest.mark.parametrize("name", crossed(ESTIMATORS, share=0.2, salt="winner"))
def test_the_winner_of_a_search_is_the_plain_fit(name):
    case, model = fitted(name, "mixed")
    halves = next(KFold(2).split(case.rows))
    with without_short_chain_warnings():
        search = search_over_a_pipeline(case, halves, refit="tail")
    for score in SCORING:
        assert np.isfinite(search.cv_results_[f"mean_test_{score}"]).all()
    assert law_of(case, search.best_estimator_[-1]) == law_of(case, model)
    assert repr(diagnose(search, *case.arguments)) == repr(diagnosed(name, "mixed"))


@every_pair(share=0.03)
def test_the_display_draws_the_law_over_its_data(name, kind):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    case, model = fitted(name, kind)
    axes = figure.subplots(1, 7)
    display = FitDisplay.from_estimator(model, *case.arguments, panels="all", ax=axes)
    for panel in axes:
        assert panel.lines
        assert np.isfinite([panel.get_xlim(), panel.get_ylim()]).all()
        assert not any(np.isnan(line.get_xydata()).any() for line in panel.lines)

    (survival,) = [a for a in axes if a.get_title().startswith("Survival")]
    x, drawn = survival.lines[-1].get_data()
    law = law_of(case, model)
    beyond = law.sf(display.end) if display.end < np.inf else 0.0
    expected = (law.sf(x) - beyond) / (law.sf(display.start) - beyond)
    assert_allclose(drawn, expected, atol=1e-9)
    if not is_misspecified(name, kind):
        empirical = np.cumprod(1 - display.hazard)
        assert np.abs(np.interp(display.x, x, drawn) - empirical).max() < 0.15


@every_pair(share=0.05)
def test_groups_get_the_fits_of_their_rows_or_a_refusal(name, kind):
    case, model = fitted(name, kind)
    n = len(case.rows)
    if case.has_features:
        with pytest.raises(TypeError, match=r"takes no y.*as a feature"):
            fit_groups(make_pipeline(case.estimator), case.features, np.zeros(n))
        return
    rows = np.concatenate([case.rows, stretched(case.rows, 10)])
    with warnings.catch_warnings():
        if name == "bayes":  # its chains are too short to agree
            warnings.simplefilter("ignore", ConvergenceWarning)
        fits = fit_groups(case.estimator, rows, np.repeat([1, 10], n))
    assert not fits.errors
    table = fits.summary(as_frame=False)
    for (unit, fit), total in zip(fits.items(), table["log_likelihood"], strict=True):
        own = stretched(case.rows, unit)
        assert total == pytest.approx(n * fit.score(own), abs=1e-4)
        # Each group has a seed of its own, so the fits agree only as two seeds do.
        assert survival_given_age(fit.distribution_ / unit) == pytest.approx(
            survival_given_age(model.distribution_), abs=0.03
        )


@every_pair(share=0.1)
def test_a_saved_fit_is_the_same_fit(name, kind):
    case, model = fitted(name, kind)
    twin = pickle.loads(pickle.dumps(model))
    assert vars(twin).keys() == vars(model).keys()
    assert_array_equal(
        twin.score_samples(*case.arguments), model.score_samples(*case.arguments)
    )
    report = diagnose(twin, *case.arguments)
    assert repr(pickle.loads(pickle.dumps(report))) == repr(diagnosed(name, kind))
    law = law_of(case, model)
    assert from_json(law.to_json()) == law


@pytest.mark.parametrize("name", [n for n in ESTIMATORS if is_misspecified(n, "cured")])
def test_an_estimator_without_a_cured_share_says_what_to_use(name):
    case = case_of(name, "cured")
    with pytest.warns(FitWarning, match="cure=True"):
        case.fit()
