import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import trapezoid
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skphase import BayesPHEstimator, IPHEstimator, PHEstimator, bootstrap, observations
from skphase.datasets import load_veteran_survival
from skphase.plotting import (
    EigenvalueDisplay,
    FitDisplay,
    PosteriorDisplay,
    SelectionDisplay,
)
from tests.support.estimators import ESTIMATORS, IGNORE_SHORT_CHAINS

pytestmark = pytest.mark.filterwarnings(IGNORE_SHORT_CHAINS)
X = load_veteran_survival()


def fitted(name):
    return clone(ESTIMATORS[name]).fit(X)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_fit_display_shows_kaplan_meier_and_the_law(name, pyplot):
    model = fitted(name)
    data, curve = FitDisplay.from_estimator(model, X, panels="tail").axes_[0].lines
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
    display = FitDisplay.from_estimator(PHEstimator(1).fit(rows), rows, panels="qq")
    expected, observed = display.axes_[0].lines[0].get_data()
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
    display = FitDisplay.from_estimator(fitted("ph"), X, bins=rule, panels="density")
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


def band_at(axes, x):
    """The lower and the upper edge of the first filled band."""
    corners = axes.collections[0].get_paths()[0].vertices
    nearest = corners[np.abs(corners[:, 0] - x).argmin(), 0]
    heights = corners[corners[:, 0] == nearest, 1]
    return nearest, heights.min(), heights.max()


@pytest.fixture
def weibull(rng):
    """Censored lives with late entry, whose hazard is 2 x; and their fit."""
    life, entry = rng.weibull(2, 20_000), rng.uniform(0, 0.5, 20_000)
    life, entry = life[life > entry], entry[life > entry]
    end = entry + rng.exponential(3, len(life))
    rows = observations(np.minimum(life, end), life < end, entry)
    return IPHEstimator(1, time_change="weibull", random_state=0).fit(rows), rows


def test_survival_hazard_and_mean_excess_given_an_age(weibull, pyplot):
    panels, law = ["survival", "hazard", "mean_excess"], stats.weibull_min(2)
    survival, hazard, excess = FitDisplay.from_estimator(
        *weibull, panels=panels, given=0.6
    ).axes_
    assert [line.get_label() for line in survival.lines] == [
        "Kaplan-Meier",
        "censored",
        "IPH weibull, 1 phase",
    ]
    for x, y in (line.get_data() for line in survival.lines):
        assert x.min() >= 0.6
        assert_allclose(y, law.sf(x) / law.sf(0.6), atol=0.015)
    heights, edges, _ = hazard.patches[0].get_data()
    assert_allclose(heights, edges[:-1] + edges[1:], rtol=0.2)
    assert_allclose(
        hazard.lines[0].get_ydata(), 2 * hazard.lines[0].get_xdata(), rtol=0.04
    )
    for x, y in (line.get_data() for line in excess.lines):
        exact = np.sqrt(np.pi) * stats.norm.sf(np.sqrt(2) * x) / law.sf(x)
        assert_allclose(y[x < 2], exact[x < 2], rtol=0.1)


def test_a_mean_excess_counts_up_to_the_end_of_the_follow_up(pyplot, rng):
    x = rng.exponential(size=20_000)
    rows = observations(np.minimum(x.round(1), 2.05), x < 2.05, rounding=0.1)
    (axes,) = FitDisplay.from_estimator(
        PHEstimator(1).fit(rows), rows, panels="mean_excess"
    ).axes_
    assert axes.get_title() == "Mean excess up to 2.05"
    for at, excess in (line.get_data() for line in axes.lines):
        assert_allclose(excess, 1 - np.exp(at - 2.05), atol=0.02)


def test_the_envelope_is_that_of_order_statistics(pyplot, rng):
    x = rng.exponential(size=50)
    model = PHEstimator(1).fit(x)
    (axes,) = FitDisplay.from_estimator(model, x, panels="qq", confidence=0.9).axes_
    for k in (1, 10, 25, 45):
        ends = model.distribution_.ppf(stats.beta.ppf([0.05, 0.95], k, 51 - k))
        assert_allclose(
            band_at(axes, axes.lines[0].get_xdata()[k - 1])[1:], ends, rtol=0.02
        )


def test_the_band_is_the_bootstraps_interval(pyplot):
    model = fitted("ph")
    draws = bootstrap(model, X, n_draws=40, random_state=0)
    display = FitDisplay.from_estimator(model, X, panels="all", draws=draws, given=30)
    at, *ends = band_at(display.axes_[4], 100)
    assert_allclose(ends, draws.interval(lambda law: law.sf(at) / law.sf(30)))
    assert len(display.figure_.axes) == 7


def test_values_at_loc_are_drawn_as_values(pyplot):
    x = [1, 1, 2, 3, 5, 6, 8.0]
    display = FitDisplay.from_estimator(PHEstimator(1, loc=1).fit(x), x)
    assert not display.turnbull
    assert display.at_risk.tolist() == [7, 5, 4, 3, 2, 1]


def test_several_fits_share_their_data_and_groups_do_not(pyplot):
    fits = [fitted("ph"), fitted("cph")]
    (axes,) = FitDisplay.from_estimator(fits, X, panels="tail").axes_
    labels = ["Kaplan-Meier", "PH, 2 phases", "CPH gamma, 2 phases"]
    assert [line.get_label() for line in axes.lines] == labels
    axes = None
    for rows, color in ((X[:70], "C4"), (X[70:], "C2")):
        axes = FitDisplay.from_estimator(
            fitted("ph"), rows, panels="tail", color=color, ax=axes
        ).axes_
    assert [line.get_color() for line in axes[0].lines] == ["C4", "C4", "C2", "C2"]


def test_a_fit_over_its_target(pyplot):
    target = stats.lognorm(0.8)
    model = PHEstimator(4, random_state=0).fit_distribution(target)
    density, tail, _, qq, *_ = FitDisplay.from_distribution(
        model, target, panels="all"
    ).axes_
    for axes, function in ((density, target.pdf), (tail, target.sf)):
        x, y = axes.lines[0].get_data()
        assert_allclose(y, function(x), rtol=0.01)
    expected, x = qq.lines[0].get_data()
    assert_allclose(model.distribution_.sf(expected), target.sf(x), rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"panels": "pdf"}, "Each of panels"), ({"given": 1e4}, "no event above given")],
)
def test_bad_options(options, message, pyplot):
    with pytest.raises(ValueError, match=message):
        FitDisplay.from_estimator(fitted("ph"), X, **options)


@pytest.mark.parametrize(
    ("axis", "inverse"),
    [("exceedances", True), ("deletions", False), ("threshold", True)],
)
def test_the_eigenvalue_plots_axes_and_legend(axis, inverse, pyplot):
    model = fitted("tail")
    display = EigenvalueDisplay.from_estimator(model, X, axis=axis, inverse=inverse)
    panel, path, power = display.axes_[0], display.path, -1.0 if inverse else 1.0
    at = {
        "exceedances": path.n_exceedances,
        "deletions": 137 - path.n_exceedances,
        "threshold": path.threshold,
    }
    assert_allclose(panel.lines[0].get_data(), [at[axis], path.hill**power])
    low, high = np.sort(np.power(model.tail_index_interval(X), power))
    assert [text.get_text() for text in panel.get_legend().get_texts()][:2] == [
        f"{panel.get_ylabel()} {model.tail_index_**power:.2f}",
        f"interval {low:.2f} to {high:.2f}",
    ]
    shaded = np.concatenate(
        [p.vertices[:, 0] for p in display.axes_[1].collections[1].get_paths()]
    )
    assert set(shaded) == set(at[axis][(path.ks < 1) & (path.n_exceedances >= 40)])


def test_the_posterior_over_late_entries_with_its_warm_up(pyplot, rng):
    rows = observations(0.5 + rng.exponential(size=500), entry=0.5)
    model = BayesPHEstimator(1, n_draws=60, n_warmup=20, random_state=0).fit(rows)
    warmup, _, lags, _, band = PosteriorDisplay.from_estimator(
        model, panels="all"
    ).axes_
    assert warmup.lines[0].get_xdata().tolist() == list(range(-20, 10))
    assert lags.lines[3].get_ydata()[0] == 1
    (heights, edges, _), (x, density) = (
        band.patches[0].get_data(),
        band.lines[0].get_data(),
    )
    assert_allclose(density, np.exp(0.5 - x), atol=0.1)
    assert_allclose(heights, np.exp(0.5 - (edges[1:] + edges[:-1]) / 2), atol=0.25)


def test_a_poor_candidate_does_not_flatten_the_contenders(pyplot, rng):
    scores = np.array([[-9], [-1.02], [-1], [-1.01]]) + rng.normal(0, 0.005, (4, 5))
    axes = SelectionDisplay(["PH"] * 4, [1, 2, 3, 4], scores).plot().ax_
    assert -1.1 < axes.get_ylim()[0] < -1.01
    (winner,) = (marks for marks in axes.collections if marks.get_label() == "winner")
    assert_allclose(winner.get_offsets(), [[3, scores[2].mean()]])


DECADES = stats.lognorm(2.5, scale=1000)


@pytest.fixture(scope="module")
def wide():
    """A fit of the quantiles of a law that spans decades."""
    x = DECADES.ppf((np.arange(4000) + 0.5) / 4000)
    return IPHEstimator(1, time_change="loglogistic", random_state=0).fit(x), x


def test_data_that_span_decades_get_a_density_per_decade(wide, pyplot):
    model, x = wide
    axes = FitDisplay.from_estimator(model, x, panels="density").axes_[0]
    assert axes.get_xscale() == "log"
    heights, edges, _ = axes.patches[0].get_data()
    logs = np.log10(edges)
    normal = stats.norm(3, 2.5 / np.log(10))
    assert_allclose(heights, normal.pdf((logs[1:] + logs[:-1]) / 2), atol=0.003)
    grid, curve = axes.lines[0].get_data()
    mass = np.diff(model.distribution_.cdf(grid[[0, -1]]))[0]
    assert trapezoid(curve, np.log10(grid)) == pytest.approx(mass, rel=1e-4)


@pytest.mark.slow
def test_the_other_panels_follow_the_data_over_decades(wide, pyplot):
    model, x = wide
    panels = ["survival", "hazard", "mean_excess"]
    survival, hazard, excess = FitDisplay.from_estimator(model, x, panels=panels).axes_
    assert {axes.get_xscale() for axes in (survival, hazard, excess)} == {"log"}
    steps, levels = survival.lines[0].get_data()
    assert_allclose(levels, DECADES.sf(steps), atol=1e-3)
    heights, edges, _ = hazard.patches[0].get_data()
    assert_allclose(heights, -np.diff(DECADES.logsf(edges)) / np.diff(edges), rtol=0.02)
    # The law has no mean, so its excess counts up to the last value.
    grid, curve = excess.lines[1].get_data()
    law = model.distribution_
    assert_allclose(curve, law.layer(grid, x[-1] - grid) / law.sf(grid), rtol=1e-3)


@pytest.mark.parametrize(
    ("bins", "scale"),
    [("auto", "log"), ([0, 1, 100, 1e4, 1e6], "log"), ([0, 100, 200, 300], "linear")],
)
def test_bins_over_decades(bins, scale, wide, pyplot):
    axes = FitDisplay.from_estimator(*wide, bins=bins, panels="density").axes_[0]
    assert axes.get_xscale() == scale
    heights, edges, _ = axes.patches[0].get_data()
    widths = np.diff(np.log10(edges) if scale == "log" else edges)
    assert_allclose(heights * widths, np.diff(DECADES.cdf(edges)), atol=1e-3)


@pytest.mark.parametrize("wide_first", [True, False])
@pytest.mark.slow
def test_a_second_group_follows_the_first_ones_axis(wide_first, wide, pyplot):
    groups = [wide, (fitted("ph"), X)]
    first, second = groups if wide_first else groups[::-1]
    axes = FitDisplay.from_estimator(*first, panels="density").axes_[0]
    FitDisplay.from_estimator(*second, panels="density", ax=axes)
    assert axes.get_xscale() == ("log" if wide_first else "linear")
    heights, edges, _ = axes.patches[1].get_data()
    assert 0.9 < heights @ np.diff(np.log10(edges) if wide_first else edges) <= 1


@pytest.mark.parametrize("kind", ["zeros", "negative", "entry", "rounded"])
def test_awkward_rows_over_decades_are_drawn_whole(kind, wide, pyplot):
    x = wide[1][::20]
    rows = {
        "zeros": np.append(x, np.zeros(20)),
        "negative": x - 50,
        "entry": observations(x[x > 50], x[x > 50] < 1e5, entry=50),
        "rounded": observations(x.round(-2), rounding=100),
    }[kind]
    model = PHEstimator(2, n_init=2, loc=-50 * (kind == "negative"), random_state=0)
    panels = ["density", "survival", "hazard", "mean_excess"]
    for axes in FitDisplay.from_estimator(model.fit(rows), rows, panels=panels).axes_:
        assert axes.get_xscale() == ("linear" if kind == "negative" else "log")
        assert np.isfinite(axes.lines[-1].get_xydata()).all()
    pyplot.close("all")


def test_the_french_fire_losses_fill_the_body_panel(reference, pyplot):
    x = reference("french_fire", 1)
    axes = FitDisplay.from_estimator(PHEstimator(1).fit(x), x, panels="density").axes_[
        0
    ]
    heights = axes.patches[0].get_data().values
    assert axes.get_xscale() == "log"
    assert heights.max() < 0.1 * heights.sum()


def test_a_posterior_over_decades(wide, pyplot):
    model = BayesPHEstimator(2, n_draws=10, n_warmup=5, n_chains=2, random_state=0)
    model.fit(wide[1][::100])
    panels = ["histogram", "density"]
    display = PosteriorDisplay.from_estimator(
        model, lambda law: law.mean() ** 20, panels=panels
    )
    for axes in display.axes_:
        assert axes.get_xscale() == "log"
        heights, edges, _ = axes.patches[0].get_data()
        assert heights @ np.diff(np.log10(edges)) == pytest.approx(1)
    grid, curve = display.axes_[1].lines[0].get_data()
    mass = model.posterior(lambda law: law.cdf(grid[-1]) - law.cdf(grid[0])).mean
    assert trapezoid(curve, np.log10(grid)) == pytest.approx(mass, rel=1e-3)
