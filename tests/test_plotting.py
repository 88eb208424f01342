import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skphase import PHEstimator, observations
from skphase.datasets import load_veteran_survival
from skphase.plotting import (
    EigenvalueDisplay,
    FitDisplay,
    PosteriorDisplay,
    SelectionDisplay,
)
from tests.estimators import ESTIMATORS, IGNORE_SHORT_CHAINS

pytestmark = pytest.mark.filterwarnings(IGNORE_SHORT_CHAINS)
X = load_veteran_survival()


def fitted(name):
    return clone(ESTIMATORS[name]).fit(X)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_fit_display_shows_kaplan_meier_and_the_law(name, pyplot):
    model = fitted(name)
    data, curve = FitDisplay.from_estimator(model, X).axes_[1].lines
    censored = stats.CensoredData.right_censored(X["lower"], np.isinf(X["upper"]))
    survival, x = stats.ecdf(censored).sf.evaluate, data.get_xdata()
    assert_allclose(data.get_ydata(), (survival(x - 0.5) + survival(x)) / 2)
    assert_allclose(curve.get_ydata(), model.distribution_.sf(curve.get_xdata()))


def test_fit_display_keeps_the_bins_of_a_histogram(pyplot):
    edges, counts = np.array([0, 1, 3, 7.0]), np.array([5, 10, 5])
    bins = observations(lower=edges[:-1], upper=edges[1:])
    model = PHEstimator(2).fit(bins, sample_weight=counts)
    display = FitDisplay.from_estimator(model, bins, sample_weight=counts)
    assert_allclose(display.axes_[0].patches[0].get_data().values, [0.25, 0.25, 1 / 16])
    assert_allclose(display.axes_[1].lines[0].get_ydata(), [0.75, 0.25])


def test_fit_display_conditions_on_the_deductible(pyplot, rng):
    rows = observations(5 + rng.exponential(size=2000), entry=5)
    display = FitDisplay.from_estimator(PHEstimator(1).fit(rows), rows)
    expected, observed = display.axes_[3].lines[0].get_data()
    assert np.median(np.abs(expected - observed)) < 0.1


def test_eigenvalue_display(pyplot):
    model, axes = fitted("tail"), pyplot.subplots(3)[1]
    display = EigenvalueDisplay.from_estimator(model, X, ax=axes)
    assert display.figure_ is axes[0].figure
    path, estimate = axes[1].lines
    assert_allclose(path.get_ydata(), 1 / display.path.tail_index)
    assert_allclose(estimate.get_ydata(), model.extreme_value_index_)
    assert all(len(panel.patches) == 1 for panel in axes)
    with pytest.raises(ValueError, match="3 axes"):
        display.plot(axes[0])
    with pytest.raises(TypeError, match="LogPHTailEstimator"):
        EigenvalueDisplay.from_estimator(fitted("ph"), X)


def test_posterior_display(pyplot):
    model = fitted("bayes")
    trace, _, band = PosteriorDisplay.from_estimator(model).axes_
    assert np.mean([line.get_ydata() for line in trace.lines]) == pytest.approx(
        model.distribution_.mean()
    )
    x, density = band.lines[0].get_data()
    assert_allclose(density, model.distribution_.pdf(x))
    with pytest.raises(ValueError, match="one number"):
        PosteriorDisplay.from_estimator(model, lambda law: law.sf([1, 2]))


def test_selection_display(pyplot):
    grid = {"m": [ESTIMATORS["ph"], ESTIMATORS["cph"]], "m__n_phases": [2, 1]}
    search = GridSearchCV(Pipeline([("m", PHEstimator())]), grid, cv=3).fit(X)
    bars = SelectionDisplay.from_estimator(search).ax_.containers
    assert [bar.get_label() for bar in bars] == ["PH", "CPH gamma"]
    assert_allclose(
        bars[1][0].get_ydata(), search.cv_results_["mean_test_score"][:1:-1]
    )
    assert len(FitDisplay.from_estimator(search, X).axes_) == 4


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"skphase\[plot\]"):
        FitDisplay.from_estimator(fitted("ph"), X)


def test_importing_needs_no_optional_package():
    blocked = "['matplotlib', 'pandas', 'polars', 'arviz', 'dask']"
    code = f"import sys; sys.modules.update(dict.fromkeys({blocked})); import skphase"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_two_fits_on_one_figure_differ_in_colour(pyplot):
    axes = FitDisplay.from_estimator(fitted("ph"), X).axes_
    FitDisplay.from_estimator(FrozenEstimator(fitted("cph")), X, ax=axes)
    first, second = axes[0].lines
    assert first.get_color() != second.get_color()
    names = [text.get_text() for text in axes[1].get_legend().get_texts()]
    assert len(names) == len(set(names)) == 3


@pytest.mark.parametrize("rule", ["auto", "fd", "sqrt"])
def test_named_rules_for_the_bins(rule, pyplot):
    display = FitDisplay.from_estimator(fitted("ph"), X, bins=rule)
    heights, edges, _ = display.axes_[0].patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("kind", ["cutoff", "window", "cured", "rounded"])
def test_fit_display_of_the_other_rows(kind, pyplot, rng):
    x = rng.exponential(size=4000)
    rows = {
        "cutoff": observations(x[x < 1], cutoff=1),
        "window": observations(x[(x > 1) & (x < 3)], entry=1, cutoff=3),
        "cured": observations(np.append(x, [30] * 2000), np.arange(6000) < 4000),
        "rounded": observations(x.round(1), rounding=0.1),
    }[kind]
    model = PHEstimator(1, cure=kind == "cured", random_state=0).fit(rows)
    axes = FitDisplay.from_estimator(model, rows).axes_
    data, curve = axes[1].lines
    assert_allclose(
        np.interp(data.get_xdata(), *curve.get_data()), data.get_ydata(), atol=0.04
    )
    assert np.median(np.abs(np.subtract(*axes[3].lines[0].get_data()))) < 0.3


def test_a_halving_search_gets_a_line_for_each_round(pyplot):
    from sklearn.experimental import enable_halving_search_cv  # noqa: F401
    from sklearn.model_selection import HalvingGridSearchCV

    grid = {"n_phases": [1, 2, 3, 4]}
    search = HalvingGridSearchCV(ESTIMATORS["ph"], grid, cv=2, factor=2, random_state=0)
    bars = SelectionDisplay.from_estimator(search.fit(X)).ax_.containers
    assert [len(bar[0].get_xdata()) for bar in bars] == search.n_candidates_
