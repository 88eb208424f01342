"""Small samples and large weights lead to no degenerate fit, or else to a warning."""

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skphase import (
    AutoPHEstimator,
    FitWarning,
    IPHEstimator,
    PHEstimator,
    PHRegressor,
    bootstrap,
    observations,
)

BURR = IPHEstimator(1, time_change="loglogistic")
WEIBULL = IPHEstimator(1, time_change="weibull")


def noise_with_few_events(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 2))
    times = rng.lognormal(size=30)
    ends = rng.uniform(0, 3.5, 30)
    return X, observations(np.minimum(times, ends), event=times < ends)


@pytest.mark.filterwarnings("ignore:The fitted survival function levels off")
def test_few_events_choose_no_edge_and_a_given_one_warns():
    X, y = noise_with_few_events(3)
    with pytest.warns(FitWarning, match="line rows up along it"):
        edged = PHRegressor(BURR, random_state=0).fit(X, y)
    chooser = AutoPHEstimator(candidates=[BURR, WEIBULL], cure=False)
    chosen = PHRegressor(chooser, random_state=0).fit(X, y)
    assert chosen.estimator_.time_change == "weibull"
    # Schwarz's criterion alone would take the edge.
    assert edged.bic(X, y) < chosen.bic(X, y)


def test_the_scale_of_sampling_weights_does_not_change_the_choice():
    rng = np.random.default_rng(13)
    X = rng.normal(size=(300, 4))
    y = rng.weibull(1.5, 300)
    weights = rng.uniform(500, 1500, 300)
    flexible = IPHEstimator(3, time_change="loglogistic", structure="cf1", n_init=8)
    chooser = AutoPHEstimator(candidates=[flexible, WEIBULL])
    for scaled in (weights, weights / weights.sum()):
        model = PHRegressor(chooser, random_state=0)
        model.fit(X, y, sample_weight=scaled, clusters=np.arange(300))
        assert model.estimator_.time_change == "weibull"


def sorted_by_a_number():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(120, 2))
    return X, np.exp(X @ [0.5, 0]) * rng.weibull(1.5, 120)


def sorted_by_a_level():
    rng = np.random.default_rng(0)
    level = np.arange(200) % 2
    is_slow = (rng.random(200) < 0.5) & (level == 0)
    return level[:, None], np.where(is_slow, 20, 1) * rng.gamma(1.2, size=200)


@pytest.mark.filterwarnings("ignore:diagnose rejects", "ignore:The baseline fits")
@pytest.mark.parametrize("make", [sorted_by_a_number, sorted_by_a_level])
def test_diverging_logits_warn_unless_a_penalty_holds_them(make):
    X, y = make()
    model = PHRegressor(PHEstimator(2), effect="start", random_state=0)
    with pytest.warns(FitWarning, match="grow without end.*Set a penalty"):
        model.fit(X, y)
    assert np.abs(model.coef_).max() > 5
    with pytest.warns(FitWarning, match="grow without end"):
        bootstrap(model, X, y, n_draws=4, random_state=0)

    model.set_params(penalty=0.01).fit(X, y)
    assert np.abs(model.coef_).max() < 5


def test_the_verbose_of_an_automatic_baseline_is_heard(capsys):
    chooser = AutoPHEstimator(candidates=[WEIBULL], verbose=1)
    PHRegressor(chooser, random_state=0).fit(*sorted_by_a_number())
    assert "the baseline is IPH weibull" in capsys.readouterr().out


def test_a_pipelines_draws_say_what_they_offer():
    X, y = sorted_by_a_number()
    pipeline = make_pipeline(StandardScaler(), PHRegressor(WEIBULL, random_state=0))
    draws = bootstrap(pipeline.fit(X, y), X, y, n_draws=80, random_state=0)
    with pytest.raises(TypeError, match=r"write draw\.coef_"):
        draws.interval(lambda draw: draw[-1].coef_)
    with pytest.raises(AttributeError, match=r"use score\(X, y\)"):
        draws.interval(lambda draw: draw.log_likelihood_)
