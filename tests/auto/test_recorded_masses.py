"""Masses in data as they are recorded: rounded, in round amounts, or under a deductible."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skphase import (
    AutoPHEstimator,
    FitWarning,
    PHEstimator,
    PHRegressor,
    bootstrap,
    observations,
)
from skphase._data.reading import read
from skphase._data.recorded import as_recorded
from skphase.distributions import CuredDistribution, PhaseType, PointMassDistribution
from tests.auto.test_mass_detection import found


def automatic():
    return AutoPHEstimator(candidates=[PHEstimator(2, n_init=4)], random_state=0)


def exponential(**params):
    return PHEstimator(1, random_state=0, **params)


@settings(max_examples=25)
@given(st.integers(0, 2**16), st.integers(-2, 3), st.sampled_from([30, 1e4, 1e9]))
def test_rounded_values_are_recovered_digit_for_digit(seed, decimals, n_steps):
    rng = np.random.default_rng(seed)
    step = 10.0**-decimals
    x = np.append(0, np.round(rng.exponential(n_steps * step, 50), decimals))
    recorded = as_recorded(read(observations(x, rounding=step))[0])
    assert_array_equal(recorded.lower, x)
    assert_array_equal(recorded.upper, x)


def test_classes_and_detection_limits_are_not_recorded_values(rng):
    x = np.where(rng.random(2000) < 0.3, 30.5, rng.gamma(2, 10, 2000))
    assert found(observations(lower=np.floor(x), upper=np.ceil(x))) == []
    assert found(observations(lower=np.where(x < 25, 0, x), upper=x.clip(25))) == [30.5]


def test_declaring_the_rounding_leaves_the_masses_as_they_are(rng):
    y = np.where(rng.random(1000) < 0.7, 0, rng.gamma(2, 500, 1000)).round(2)
    y[:100] = 353.77
    rows = observations(y, rounding=0.01)
    model = automatic().fit(rows)
    share = np.mean(y == 0)
    assert model.point_masses_ == pytest.approx({0: share, 353.77: 0.1}, abs=1e-3)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(rows).sum())
    draws = bootstrap(model, rows, n_draws=40, random_state=0)
    spread = draws.values(lambda law: law.pmf(0)).std()
    assert spread == pytest.approx(np.sqrt(share * (1 - share) / 1000), rel=0.35)


def test_a_limit_among_rounded_values_is_named_with_its_rows(rng):
    y = np.minimum(rng.gamma(2, 500, 500), 2000).round()
    with pytest.warns(
        FitWarning, match=f"^{np.sum(y == 2000)} rows tie at the maximum"
    ):
        automatic().fit(observations(y, rounding=1))


@pytest.mark.parametrize(
    ("y", "masses"),
    [
        ([0] * 7 + [700, 1500, 2600], [0]),
        ([0] * 5 + [250, 400, 1200, 3000, 5500], [0]),
        ([0] * 3 + [2, 4, 7, 12, 22, 80, 180], []),
    ],
)
def test_zeros_among_round_amounts_are_a_mass_if_a_gap_follows_them(y, masses):
    assert found(y) == masses


@pytest.fixture
def book(rng):
    """The years, losses and deductibles of policies that have 0.3 losses a year."""
    years = rng.uniform(0.1, 1, 3000)
    has_loss = rng.random(3000) > np.exp(-0.3 * years)
    loss = has_loss * rng.exponential(1000, 3000)
    return years, loss, rng.choice([0, 300, 800], 3000)


@pytest.mark.parametrize("recording", ["rounded", "deductibles", "no exact zero"])
def test_a_book_is_priced_at_its_cost_however_its_zeros_are_recorded(
    recording, book, rng
):
    years, loss, deductible = book
    if recording == "rounded":
        y = observations(loss.round(), rounding=1)
    else:
        deductible = deductible + 100 * (recording == "no exact zero")
        claim = np.where(loss > deductible, loss, 0)
        y = observations(lower=claim, upper=np.maximum(claim, deductible))
    X = rng.normal(size=(len(y), 1))
    model = PHRegressor(exponential(), share_effect=True).fit(X, y, exposure=years)
    assert model.predict(X, exposure=years).sum() == pytest.approx(loss.sum(), rel=0.05)
    assert model.point_masses_[0] == pytest.approx(np.exp(-0.3), abs=0.04)


def test_rounded_zeros_get_a_share_that_the_features_move(book, rng):
    loss = book[1][:600]
    X = rng.normal(size=(len(loss), 1))
    y = observations(loss.round(), rounding=1)
    model = PHRegressor(exponential(), share_effect=True).fit(X, y)
    assert model.point_masses_[0] == pytest.approx(np.mean(loss == 0), abs=0.005)


@pytest.mark.filterwarnings("ignore:The baseline fits too badly")
def test_a_share_effect_that_finds_no_zero_among_censored_rows_says_so(book, rng):
    loss = book[1][:600]
    y = observations(lower=np.where(loss > 300, loss, 0), upper=loss.clip(300))
    model = PHRegressor(exponential(), share_effect=True)
    with pytest.warns(FitWarning, match=r"give the baseline point_masses=\[0\]"):
        model.fit(rng.normal(size=(600, 1)), y)


def test_deductibles_as_entries_beside_zeros_are_not_silent(book, rng):
    years, loss, deductible = book
    claim = np.where(loss > deductible, loss, 0)
    remedy = r"censor those policies at their deductibles"
    y = observations(claim, entry=np.where(claim > 0, deductible, 0))
    for model in (exponential(point_masses=[0]), automatic()):
        with pytest.warns(FitWarning, match=remedy):
            model.fit(y)
    X = rng.normal(size=(len(y), 1))
    with pytest.warns(FitWarning, match=remedy):
        PHRegressor(exponential(), share_effect=True).fit(X, y, exposure=years)
    with pytest.raises(ValueError, match=remedy):
        exponential(point_masses=[0]).fit(observations(claim, entry=claim / 2))
    with pytest.raises(ValueError, match="lower=0 and upper=deductible"):
        observations(claim, entry=deductible)


@pytest.mark.filterwarnings("error")
def test_a_file_of_positive_amounts_beside_a_book_gives_no_warning(book):
    _, loss, _ = book
    claims = loss[loss > 0]
    entry = np.repeat([0, 1e-300], [len(loss), len(claims)])
    y = observations(np.append(loss, claims), entry=entry)
    model = exponential(point_masses=[0]).fit(y)
    assert model.point_masses_[0] == pytest.approx(np.mean(loss == 0), abs=1e-4)


def test_the_susceptible_of_a_law_with_masses_are_those_with_a_finite_value():
    plain = PhaseType([1.0], [[-1.0]])
    law = PointMassDistribution(CuredDistribution(plain, 0.25), {0: 0.2})
    x = np.array([0, 0.5, 3])
    assert_allclose(law.susceptible.cdf(x), 0.25 + 0.75 * stats.expon.cdf(x))
    assert not hasattr(PointMassDistribution(plain, {0: 0.2}), "susceptible")
