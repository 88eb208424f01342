import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skphase import Bootstrap, PHEstimator, PHRegressor, bootstrap, observations
from skphase.distributions import CuredDistribution, InhomogeneousPhaseType, PhaseType
from skphase.plotting import FitDisplay

X = stats.expon.ppf((np.arange(100) + 0.5) / 100)
# Of 39 draws, the 95% band runs from the least to the greatest.
RATES = np.linspace(0.8, 1.25, 39)


def exponential(rate):
    return PhaseType([1], [[-rate]])


@pytest.fixture(scope="module")
def model():
    return PHEstimator(1).fit(X)


def draws_with(*others):
    return Bootstrap([*others, *map(exponential, RATES[len(others) :])], 0)


def test_each_panel_keeps_and_shades_its_band(model, pyplot):
    display = FitDisplay.from_estimator(model, X, draws=draws_with(), panels="all")
    formulas = {
        "density": lambda rate, x: rate * np.exp(-rate * x),
        "tail": lambda rate, x: np.exp(-rate * x),
        "cumulative_hazard": lambda rate, x: rate * x,
        "survival": lambda rate, x: np.exp(-rate * x),
        "hazard": lambda rate, x: rate + 0 * x,
        "mean_excess": lambda rate, x: 1 / rate + 0 * x,
    }
    assert list(display.bands_) == list(formulas)
    for panel, axes in zip(formulas, np.delete(display.axes_, 3), strict=True):
        x, lower, upper = display.bands_[panel]
        curves = formulas[panel](RATES[:, None], x)
        assert_allclose([lower, upper], [curves.min(axis=0), curves.max(axis=0)])
        heights = axes.collections[0].get_paths()[0].vertices[: 2 * len(x), 1]
        assert_allclose(heights, np.append(lower, upper[::-1]))


@pytest.mark.parametrize(("cutoff", "cured"), [(np.inf, 0.3), (6.0, 0.0)])
def test_a_band_is_given_the_window_of_the_data(cutoff, cured, model, pyplot):
    rows = observations(X[X > 0.5], entry=0.5, cutoff=cutoff)
    draws = Bootstrap([CuredDistribution(exponential(rate), 0.3) for rate in RATES], 0)
    display = FitDisplay.from_estimator(model, rows, draws=draws, panels="survival")
    x, lower, _ = display.bands_["survival"]

    def mass_above(x):
        rates = RATES[:, None]
        return cured + 0.7 * (np.exp(-rates * x) - np.exp(-rates * cutoff))

    assert_allclose(lower, np.min(mass_above(x) / mass_above(0.5), axis=0))


def test_a_wild_band_leaves_the_picture_readable(model, pyplot):
    no_mean = InhomogeneousPhaseType([1], [[-0.5]], "pareto", scale=1)
    ends_early = InhomogeneousPhaseType([1], [[-1e-3]], "gompertz", rate=300)
    draws = draws_with(no_mean, ends_early, exponential(20))
    panels = ["density", "hazard", "mean_excess"]
    display = FitDisplay.from_estimator(model, X, draws=draws, panels=panels)
    assert display.bands_["density"][2].max() > 10
    assert display.bands_["hazard"][2][-1] == np.inf
    assert np.isinf(display.bands_["mean_excess"][2]).all()
    for axes in display.axes_:
        top = axes.get_ylim()[1]
        assert top < 3
        assert top < axes.collections[0].get_paths()[0].vertices[:, 1].max() < np.inf


def test_each_of_several_models_has_its_own_band(model, pyplot):
    draws = [draws_with(), None, draws_with(exponential(0.5))]
    display = FitDisplay.from_estimator([model] * 3, X, draws=draws, panels="tail")
    assert len(display.axes_[0].collections) == 2
    x, _, upper = display.bands_["tail"]
    assert_allclose(upper, np.exp(-0.5 * x))
    for wrong in (draws[0], draws[:2]):
        with pytest.raises(ValueError, match="draws must be a list of as many"):
            FitDisplay.from_estimator([model] * 3, X, draws=wrong)


def test_a_regressors_band_is_that_of_its_baseline(pyplot, rng):
    features = rng.normal(size=(100, 1))
    y = X * np.exp(features[:, 0])
    model = PHRegressor(PHEstimator(1)).fit(features, y)
    draws = bootstrap(model, features, y, n_draws=39, random_state=0)
    display = FitDisplay.from_estimator(model, features, y, draws=draws, panels="tail")
    x, *edges = display.bands_["tail"]
    means = draws.interval(lambda fitted: fitted.baseline_.mean())
    assert_allclose(edges, [np.exp(-x / mean) for mean in means])
