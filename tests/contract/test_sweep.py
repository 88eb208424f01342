"""Random data sets give no NaN, crash or hang. The estimators take turns."""

import numpy as np
import pytest

from skphase import (
    BayesPHEstimator,
    FitWarning,
    IPHEstimator,
    PHEstimator,
    observations,
)
from skphase._data.reading import read
from skphase._data.sample import Sample
from skphase._fitting.batch import Batch
from tests.support.sweep import (
    AUTO,
    MOST_REFUSED,
    check_fit,
    check_regression,
    justified,
    limits_met,
    random_case,
    random_data,
)

N_SEEDS = 300


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 48))
        for seed in range(N_SEEDS)
    ],
)
def test_sweep(seed):
    assert check_fit(seed, turn=seed)


@pytest.mark.slow
def test_few_cases_of_the_sweep_may_be_refused():
    """A case passes with a refusal only if it meets a limit, so this bounds their share."""
    excused = [bool(limits_met(*random_case(seed, seed))) for seed in range(N_SEEDS)]
    assert np.mean(excused) < MOST_REFUSED


def test_a_refusal_needs_rows_that_meet_its_limit(rng):
    x = rng.exponential(size=1000)
    far = observations(np.append(x, 50), entry=np.append(0 * x, 49))
    estimator = BayesPHEstimator(1)
    with pytest.raises(ValueError) as refusal:
        estimator.fit(far)
    assert justified(str(refusal.value), estimator, far) == "unseen rows stand behind"
    for message in (str(refusal.value), "Too few exceedances", "Any other error"):
        with pytest.raises(AssertionError, match=message):
            justified(message, estimator, observations(x, entry=x / 2))


@pytest.mark.parametrize("seed", [*range(6), 1950])
@pytest.mark.slow
def test_sweep_of_the_automatic_fit(seed):
    assert check_fit(seed, AUTO, most_rows=5000)


@pytest.mark.parametrize(("seed", "turn"), [(1442, 2), (1582, 0), (1723, 4), (1824, 4)])
def test_hard_cases_of_the_long_sweep(seed, turn):
    assert check_fit(seed, turn, 200, 5000) == "fitted"


@pytest.mark.parametrize("seed", [*range(20), 145])
@pytest.mark.slow
def test_sweep_of_the_regressor(seed):
    assert check_regression(seed)


def test_a_plateau_leaves_a_gompertz_law_that_floats_can_hold():
    X = random_data(np.random.default_rng(1109))  # 93% censored, in units of 1e9
    with pytest.warns(FitWarning, match="cure=True"):
        model = IPHEstimator(4, time_change="gompertz", random_state=0).fit(X)
    assert model.log_likelihood_ == pytest.approx(len(X) * model.score(X))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_phase_too_slow_for_the_floats_still_holds_its_plateau(unit, rng):
    lives = np.append(rng.exponential(size=30), np.full(20, 100.0))
    rows = observations(unit * lives, event=lives < 100)
    problem = PHEstimator(2)._problem(Sample.from_rows(read(rows)[0]))
    rates = np.array([[0, 0, 1], [1e-318, 0, 0]])
    law = problem.to_law(Batch.of(np.array([[0.6, 0.4]]), rates[None]))
    assert law.sf([100 * unit, 1e100]) == pytest.approx(0.4)
