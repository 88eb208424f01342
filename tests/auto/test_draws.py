"""The draws behind the automatic fit's intervals."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from skphase import AutoPHEstimator, IPHEstimator, bootstrap, observations
from skphase._auto.spline_likelihood import SplineLikelihood
from skphase._data.binning import binned
from skphase._data.reading import read
from skphase._data.sample import Sample
from skphase._numerics.quantile_curves import rises, segments_of
from skphase.distributions import CuredDistribution, SplineDistribution
from skphase.distributions._scoring import log_likelihood
from tests.contract.rows import KINDS, observe


def draws_for(X, n_draws=199, **options):
    """The posterior does not depend on the candidates, so one quick candidate will do."""
    candidates = [IPHEstimator(2, time_change="loglogistic", n_init=4)]
    model = AutoPHEstimator(candidates=candidates, random_state=0, **options).fit(X)
    return bootstrap(model, X, n_draws=n_draws, random_state=0)


@pytest.mark.parametrize("kind", KINDS)
def test_the_likelihood_of_many_splines_is_that_of_each_law(kind):
    rng = np.random.default_rng(0)
    X, _ = observe(kind, rng.gamma(2, size=60), rng)
    sample = Sample.from_rows(read(X)[0])
    knots = np.array([-4, -1, 0, 1.0])
    log_slopes = rng.normal(-0.5, 0.4, (3, 4))
    first = rng.normal(-1.5, 0.2, 3)
    cured = np.array([0, 0.3, 0.9])
    segments = segments_of(knots, first[:, None] + rises(knots, log_slopes), log_slopes)
    laws = [
        CuredDistribution(SplineDistribution(knots, *spline), share)
        for *spline, share in zip(log_slopes, first, cured, strict=True)
    ]
    expected = [log_likelihood(law, sample) for law in laws]
    assert SplineLikelihood(sample)(segments, cured) == pytest.approx(
        expected, rel=1e-9
    )


def test_bins_keep_the_extremes_and_hold_a_tie():
    x = np.append(np.random.default_rng(0).lognormal(size=5000), np.full(300, 2.0))
    seen = binned(Sample.from_rows(read(x)[0]), 1.0, 2, 12).seen
    assert seen.density.x[[0, -1]].tolist() == [x.min(), x.max()]
    assert seen.density.weights.max() == 1
    lower, width, weights = seen.interval
    inside = (x[:, None] > lower) & (x[:, None] <= lower + width)
    assert weights.tolist() == inside.sum(axis=0).tolist()
    assert seen.weight == len(x)


@pytest.mark.slow
def test_ten_lognormal_values_give_intervals_that_hold():
    law = stats.lognorm(1.5)
    covered = []
    passed = []
    for seed in range(30):
        draws = draws_for(law.rvs(10, random_state=seed))
        low, high = draws.interval(lambda drawn: drawn.isf(0.005))
        covered.append(low < law.isf(0.005) < high)
        passed.append(law.sf(draws.predictive.isf(0.005)) / 0.005)
    assert np.mean(covered) >= 0.8
    assert 0.3 < np.mean(passed) < 2


def test_few_failures_among_many_units_are_a_small_sample():
    lives = 100 * np.random.default_rng(0).weibull(2, 5000)
    end = np.sort(lives)[29:31].mean()
    draws = draws_for(observations(np.minimum(lives, end), event=lives < end), 999)
    assert not any(hasattr(law, "tail_weights") for law in draws.laws)
    # Where the test ends, the data are a Poisson count of 30.
    exact = stats.gamma(30.5).ppf([0.025, 0.975]) / 5000
    assert draws.interval(lambda law: law.cdf(end)) == pytest.approx(exact, rel=0.12)


@pytest.mark.parametrize(("size", "n_replicates"), [(100, 0), (316, 12), (2000, 24)])
def test_replicates_come_in_as_the_events_grow(size, n_replicates):
    draws = draws_for(stats.fisk(3).rvs(size, random_state=0), 40)
    classes = Counter(type(law).__name__ for law in draws.laws)
    assert classes["AveragedDistribution"] == n_replicates
    assert classes["SplineDistribution"] == 40 - n_replicates


@pytest.mark.slow
def test_two_modes_keep_their_gap_and_get_an_uncertain_tail():
    rng = np.random.default_rng(0)
    x = np.append(rng.lognormal(0, 0.25, 120), 5 * rng.lognormal(0, 0.3, 180))
    draws = bootstrap(
        AutoPHEstimator(random_state=0).fit(x), x, n_draws=99, random_state=0
    )
    true_gap = 0.4 * stats.lognorm(0.25).sf(1.8) + 0.6 * stats.lognorm(
        0.3, scale=5
    ).cdf(2.4)
    _, most_in_gap = draws.interval(lambda law: law.cdf(2.4) - law.cdf(1.8))
    assert most_in_gap < true_gap + 0.03
    low, high = draws.interval(lambda law: law.isf(1e-4))
    assert low < stats.lognorm(0.3, scale=5).isf(1e-4 / 0.6) < high


def test_a_shared_deductible_starts_the_laws_and_a_lone_one_does_not():
    rng = np.random.default_rng(0)
    excess = rng.exponential(size=30)
    shared = np.repeat([1.0, 2.0], 15)
    scattered = rng.uniform(0, 2, 30)
    for entry, start in ((shared, 1.0), (scattered, 0.0)):
        draws = draws_for(observations(entry + excess, entry=entry), 40)
        assert {law.support()[0] for law in draws.laws} == {start}


def test_the_cured_share_has_about_the_binomial_interval():
    lives = np.random.default_rng(0).weibull(2, 40)
    X = observations(np.append(lives, np.full(20, 50.0)), event=np.arange(60) < 40)
    interval = draws_for(X, 999, cure=True).interval(lambda law: law.cure_fraction)
    assert interval == pytest.approx(stats.beta(21, 41).ppf([0.025, 0.975]), abs=0.03)


@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
def test_events_at_one_time_give_the_binomial_interval():
    X = observations([3] * 20 + [10] * 80, event=[1] * 20 + [0] * 80)
    interval = draws_for(X, 399, cure=False).interval(lambda law: law.sf(10))
    assert interval == pytest.approx(stats.beta(80, 20).ppf([0.025, 0.975]), abs=0.03)


def test_no_draw_has_a_cliff_just_after_the_follow_up():
    lives = 10 * np.random.default_rng(2).weibull(1.5, 150)
    draws = draws_for(observations(np.minimum(lives, 8), event=lives < 8), cure=False)
    ratios = draws.values(lambda law: law.ppf(0.995) / law.ppf(0.9))
    assert np.quantile(ratios, 0.025) > 1.01
