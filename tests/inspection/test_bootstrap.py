import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.pipeline import make_pipeline

from skphase import (
    AutoPHEstimator,
    CPHEstimator,
    FitWarning,
    LogPHTailEstimator,
    PHEstimator,
    bootstrap,
    observations,
)
from skphase._fitting.replicates import Refits
from tests.support.estimators import ESTIMATORS, QUICK_AUTO
from tests.support.laws import every_kind_of_row

pytestmark = pytest.mark.filterwarnings("ignore:diagnose rejects")


def test_an_exponential_mean_has_its_standard_error(rng):
    x = rng.exponential(size=400)
    draws = bootstrap(
        make_pipeline(PHEstimator(1)).fit(x), x, n_draws=1000, random_state=0
    )
    expected = stats.norm.interval(0.9, x.mean(), stats.sem(x))
    assert_allclose(draws.interval(lambda law: law.mean(), 0.9), expected, atol=0.012)
    lower, upper = draws.interval(lambda law: law.sf([1, 2]))
    assert lower.shape == upper.shape == (2,)


@pytest.mark.parametrize("start", [100.0, 1e5])
def test_a_common_entry_leaves_the_interval_of_an_exponential_mean(start):
    excess = np.random.default_rng(0).exponential(size=500)

    def interval(X):
        draws = bootstrap(PHEstimator(1).fit(X), X, random_state=0)
        return draws.interval(lambda law: law.mean())

    late = interval(observations(start + excess, entry=start))
    assert_allclose(late, interval(excess), rtol=1e-3)
    assert_allclose(late, [1.00, 1.22], atol=0.03)


@pytest.mark.parametrize("start", [1.0, 100.0, 1e5])
def test_varied_entries_give_the_spread_of_the_mean_time_at_risk(start, rng):
    excess = rng.exponential(size=500)
    entry = start * rng.uniform(1, 2, 500) * (np.arange(500) > 0)
    X = observations(entry + excess, entry=entry)
    with pytest.warns(FitWarning, match="under 5 rows had entered"):
        model = PHEstimator(1).fit(X)
    draws = bootstrap(model, X, n_draws=400, random_state=0)
    means = draws.values(lambda law: law.mean())
    assert means.std() == pytest.approx(stats.sem(excess), rel=0.1)


@pytest.mark.usefixtures("only_replicates")
def test_replicates_can_leave_the_light_tailed_limit_of_the_fit():
    x = np.random.default_rng(2).exponential(size=200)
    model = CPHEstimator(1, random_state=0).fit(x)
    assert model.tail_index_ > 1000
    indices = bootstrap(model, x, random_state=0).values(lambda law: law.tail_index)
    # The index is finite where a replicate's coefficient of variation is above 1.
    weights = np.random.default_rng(0).dirichlet(np.ones(200), 2000)
    expected = np.mean(weights @ x**2 > 2.04 * (weights @ x) ** 2)
    assert expected > 0.1
    assert np.mean(indices < 50) == pytest.approx(expected, abs=0.08)


def test_narrow_data_far_from_zero_keep_their_spread(rng):
    x = 1e4 + rng.exponential(size=500)
    model = AutoPHEstimator(candidates=[PHEstimator(1, loc=1e4)]).fit(x)
    means = bootstrap(model, x, random_state=0).values(lambda law: law.mean())
    # The automatic fit's factors have one and a half times the usual variance.
    assert means.std() == pytest.approx(1.5**0.5 * stats.sem(x), rel=0.15)


@pytest.mark.parametrize(
    "estimator",
    [*(ESTIMATORS[k] for k in ("ph", "nph", "cph", "iph", "tail")), QUICK_AUTO],
    ids=lambda e: type(e).__name__,
)
def test_every_estimator_with_weights_and_workers(estimator, rng):
    X, weights = every_kind_of_row(rng.lognormal(size=120), rng), 1 + np.arange(120) % 2
    model = clone(estimator).fit(X, sample_weight=weights)
    first = bootstrap(model, X, sample_weight=weights, n_draws=12, random_state=0)
    second = bootstrap(
        model, X, sample_weight=weights, n_draws=12, random_state=0, n_jobs=2
    )
    assert pickle.loads(pickle.dumps(first)).laws == second.laws
    medians = first.values(lambda law: law.median()) / model.distribution_.median()
    assert (first.n_failed, len(medians)) == (0, 12)
    assert 0.03 < np.log(medians).std() < 0.25


def test_the_tail_estimator_has_hills_standard_error(rng):
    x = 1 + rng.pareto(2, 2000)
    model = LogPHTailEstimator(
        1, threshold=2.0, body=PHEstimator(2, loc=1), random_state=0
    ).fit(x)
    indices = bootstrap(model, x, n_draws=80, random_state=0).values(
        lambda law: law.tail_index
    )
    assert np.log(indices).std() == pytest.approx(model.n_exceedances_**-0.5, rel=0.25)


@pytest.mark.usefixtures("only_replicates")
def test_failures_are_counted_and_reported(monkeypatch, rng, capsys):
    x = rng.exponential(size=50)
    climb = Refits.climb

    def every_fifth_fails(self, rows, factors):
        batch, succeeded = climb(self, rows, factors)
        succeeded[::5] = False
        return batch, succeeded

    monkeypatch.setattr(Refits, "climb", every_fifth_fails)
    with pytest.warns(FitFailedWarning, match="2 of 10"):
        draws = bootstrap(PHEstimator(1).fit(x), x, n_draws=10, verbose=1)
    assert (draws.n_failed, len(draws.laws)) == (2, 8)
    assert capsys.readouterr().out.splitlines() == [
        "[bootstrap] fitting 10 replicates",
        "[bootstrap] 1 of 1 parts done",
    ]


def test_the_replicates_of_an_average_equal_their_laws_on_their_own(rng):
    x = 1 + rng.pareto(3, 300)
    model = AutoPHEstimator(random_state=0).fit(x)
    draws = bootstrap(model, x, n_draws=12, random_state=0)
    stored = pickle.dumps(draws)

    def figures(law):
        return [law.mean(), law.layer(1.2, 3), law.ppf(0.999), law.sf(5)]

    alone = [figures(law) for law in pickle.loads(stored).laws]
    assert_allclose(draws.values(figures), alone, rtol=1e-7)
    assert len(pickle.dumps(draws)) == len(stored)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_errors(rng):
    x = rng.exponential(size=50)
    model = PHEstimator(1).fit(x)
    with pytest.raises(ValueError, match="n_draws"):
        bootstrap(model, x, n_draws=0)
    with pytest.raises(ValueError, match="func is NaN"):
        bootstrap(model, x, n_draws=3).interval(lambda law: np.nan)
    with pytest.raises(ValueError, match="changed since the fit"):
        bootstrap(model.set_params(n_phases=2), x)
    with pytest.raises(TypeError, match="posterior"):
        bootstrap(clone(ESTIMATORS["bayes"]).fit(x), x)


def test_too_few_replicates_for_the_confidence(rng):
    x = rng.exponential(size=50)
    draws = bootstrap(PHEstimator(1).fit(x), x, n_draws=19, random_state=0)
    means = draws.values(lambda law: law.mean())
    assert draws.interval(lambda law: law.mean(), 0.9) == (means.min(), means.max())
    with pytest.warns(FitWarning, match="Raise n_draws to 80"):
        draws.interval(lambda law: law.mean())
