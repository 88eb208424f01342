"""Checks, intervals and pictures of fits with point masses, and the guard on their scores."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline

from skphase import (
    FitWarning,
    IPHEstimator,
    PHEstimator,
    bootstrap,
    diagnose,
    fit_groups,
    observations,
)
from skphase.metrics import tail_scorer
from skphase.plotting import FitDisplay, SelectionDisplay

POSITIVE = np.random.default_rng(0).exponential(3, 180)
# Every tenth value is zero, which is too few for `fit` to warn.
CLAIMS = np.insert(POSITIVE, np.arange(0, 180, 9), 0.0)


def exponential(masses=None, **options):
    return PHEstimator(1, point_masses=masses, n_init=2, random_state=0, **options)


def test_a_standard_payment_is_advised_by_name_and_then_fits():
    rng = np.random.default_rng(0)
    x = np.where(rng.random(4000) < 0.16, 200, 200 + rng.lognormal(6.5, 1.5, 4000))
    options = {"time_change": "loglogistic", "loc": 200, "n_init": 8, "random_state": 0}
    report = diagnose(IPHEstimator(2, **options).fit(x), x)
    assert "point_masses=[200]" in report.findings[0]
    model = IPHEstimator(2, point_masses=[200], **options).fit(x)
    assert model.point_masses_[200] == np.mean(x == 200)
    assert diagnose(model, x).ok


def test_the_advice_keeps_the_masses_that_the_fit_has():
    x = np.append(CLAIMS, np.full(30, 2.5))
    assert "point_masses=[0, 2.5]" in diagnose(exponential([0]).fit(x), x).causes["tie"]


@pytest.mark.parametrize(
    ("value", "loc"), [(float(np.float32(0.7)), 0), (0.7, -0.1), (5.3, -7)]
)
def test_the_advice_has_the_very_value_of_the_rows(value, loc):
    x = np.append(POSITIVE, np.full(30, value))
    assert f"[{value!r}]" in diagnose(exponential(loc=loc).fit(x), x).causes["tie"]


def test_rounding_is_no_heavy_tie():
    x = np.round(POSITIVE)
    assert "tie" not in diagnose(exponential().fit(x), x).causes


def test_many_zeros_name_the_parameter():
    with pytest.warns(FitWarning, match=r"point_masses=\[0\]"):
        exponential().fit(np.append(POSITIVE, np.zeros(100)))


def test_diagnose_sees_a_changed_share_and_a_misfit_behind_many_zeros():
    model = exponential([0]).fit(CLAIMS)
    report = diagnose(model, np.append(POSITIVE, np.zeros(70)))
    assert list(report.causes) == ["share"]
    assert "expects 25 rows there, and the data have 70" in report.causes["share"]
    narrow = np.append(np.random.default_rng(0).gamma(9, size=200), np.zeros(5000))
    assert "narrow" in diagnose(exponential([0]).fit(narrow), narrow).causes


@pytest.mark.parametrize("n_zeros", [0, 3])
@pytest.mark.parametrize("is_joint", [False, True])
def test_the_share_of_ten_rows_has_jeffreys_posterior(n_zeros, is_joint):
    x = np.append(np.zeros(n_zeros), POSITIVE[: 10 - n_zeros])
    if is_joint:  # an entry so early says nothing of the zeros, and little of the rest
        x = observations(
            np.append(x, 3.0), entry=[0] * 10 + [1e-3], cutoff=[1e4] + [1e5] * 10
        )
    draws = bootstrap(exponential([0]).fit(x), x, n_draws=400, random_state=0)
    posterior = stats.beta(n_zeros + 0.5, 10.5 - n_zeros)
    assert (
        stats.kstest(draws.values(lambda law: law.pmf(0)), posterior.cdf).statistic
        < 0.09
    )
    assert draws.predictive.pmf(0) == pytest.approx(posterior.mean(), abs=0.025)


def test_clusters_widen_the_share_as_copies_of_rows_do():
    x = CLAIMS.repeat(4)
    model = exponential([0]).fit(x)
    clusters = np.arange(len(CLAIMS)).repeat(4)
    draws = bootstrap(model, x, clusters=clusters, n_draws=200, random_state=0)
    spread = draws.values(lambda law: law.pmf(0)).std()
    assert spread == pytest.approx(np.sqrt(0.1 * 0.9 / 200), rel=0.2)


def test_a_bootstrap_refuses_masses_that_changed_since_the_fit():
    model = exponential([0]).fit(CLAIMS).set_params(point_masses=[0, 1])
    with pytest.raises(ValueError, match="changed since the fit"):
        bootstrap(model, CLAIMS)


def test_the_tail_score_merges_the_masses_below_its_threshold():
    x = np.concatenate([CLAIMS, np.full(15, 2.0), np.full(5, 50.0)])
    model = exponential([0, 2, 50]).fit(x)
    ordered = np.sort(x)
    threshold = ordered[197:199].mean()
    total = (
        198 * model.distribution_.logcdf(threshold)
        + model.score_samples(ordered[198:]).sum()
    )
    assert tail_scorer()(model, x) == pytest.approx(total / 220)


@pytest.mark.parametrize("scoring", [None, tail_scorer()])
def test_a_search_over_masses_warns_and_is_not_drawn(scoring):
    pipeline = make_pipeline(exponential())
    grid = {"phestimator__point_masses": [None, [0]]}
    with pytest.warns(FitWarning, match="10 rows tie at 0.*depend on the units"):
        search = GridSearchCV(pipeline, grid, cv=2, scoring=scoring).fit(CLAIMS)
    pytest.importorskip("matplotlib")
    with pytest.raises(
        ValueError, match=r"differ in their point_masses \(\[0\] and \[\]\)"
    ):
        SelectionDisplay.from_estimator(search)


def test_a_search_with_the_same_masses_and_a_plain_score_are_silent():
    grid = {"n_phases": [1, 2], "point_masses": [[0]]}
    search = GridSearchCV(exponential(), grid, cv=2)
    assert fit_groups(search, CLAIMS, np.zeros(200))[
        0
    ].best_estimator_.point_masses_ == {0: 0.1}
    assert np.isfinite(exponential().fit(CLAIMS).score(CLAIMS))


def test_criteria_warn_where_a_heavy_tie_is_scored_as_a_density():
    model = exponential().fit(CLAIMS)
    for name in ("aic", "bic"):
        with pytest.warns(FitWarning, match=f"Do not compare its {name}"):
            getattr(model, name)(CLAIMS)
    with pytest.warns(FitWarning, match="Do not compare its aic"):
        fit_groups(model, CLAIMS, np.zeros(200))


@pytest.mark.parametrize(
    "grid",
    [
        {"fit__point_masses": [None, [0]]},
        [{"fit__point_masses": [[0]]}, {"fit__n_phases": [2]}],
        {"fit": [exponential(), exponential([0])]},
    ],
)
def test_groups_refuse_a_search_over_masses(grid):
    search = GridSearchCV(Pipeline([("fit", exponential())]), grid)
    with pytest.raises(ValueError, match="differ in their point_masses"):
        fit_groups(search, CLAIMS, np.zeros(200))


def test_a_zero_stands_at_the_edge_of_a_log_axis_with_its_interval(rng):
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    x = np.append(np.zeros(900), np.exp(2 * rng.logistic(size=100)))
    model = IPHEstimator(
        1, time_change="loglogistic", point_masses=[0], n_init=4, random_state=0
    )
    draws = bootstrap(model.fit(x), x, n_draws=39, random_state=0)
    display = FitDisplay.from_estimator(
        model, x, draws=draws, panels="density", ax=axes
    )
    assert axes.get_xscale() == "log"
    (stem,) = [
        line for line in axes.lines if line.get_label() == "mass at 0: 90% (data 90%)"
    ]
    assert stem.get_marker() == "<"
    assert axes.get_xlim()[0] <= stem.get_xdata()[0] < np.quantile(x[x > 0], 0.02)
    assert_allclose(stem.get_ydata(), [0, 0.9])
    assert_allclose(axes.lines[-1].get_ydata(), draws.interval(lambda law: law.pmf(0)))
    # The band is that of the continuous part, whose area is one.
    grid, lower, upper = display.bands_["density"]
    assert lower @ np.gradient(np.log10(grid)) < 1 < upper @ np.gradient(np.log10(grid))
