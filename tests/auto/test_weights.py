import numpy as np
import pytest
from numpy.testing import assert_allclose

from skphase import AutoPHEstimator, PHEstimator, observations
from skphase._auto import averaging
from skphase._auto.weights import Scores, Tuning, log_weights


def test_a_misfit_is_forgiven_only_in_the_body():
    scores = Scores(
        whole=np.array([0.0, -47, -47, -5, -5]), tail=np.array([0.0, -1, -6, -6, -30])
    )
    rejected = np.isneginf(log_weights(scores, np.ones(5), Tuning.of(500, 0.1)).tail)
    assert rejected.tolist() == [False, False, True, False, True]


def test_one_more_event_in_a_hundred_changes_the_constants_little():
    sizes = 1.01 ** np.arange(-100, 1500)
    constants = np.array([Tuning.of(size, 0.1) for size in sizes])
    assert_allclose(constants[1:], constants[:-1], rtol=0.02)


def test_a_small_sample_leans_less_unless_its_follow_up_is_short(rng, monkeypatch):
    leans = []

    def recorded(curves, weights, tuning, penalty=averaging.extrapolation_penalty):
        leans.append(tuning.level_penalty)
        return penalty(curves, weights, tuning)

    monkeypatch.setattr(averaging, "extrapolation_penalty", recorded)
    model = AutoPHEstimator(candidates=[PHEstimator(1)], random_state=0)
    x = rng.exponential(size=20)
    model.fit(x)
    # The same lives, each as two rows: half of the rows are censored, and nothing is hidden.
    halves = np.append(x / 2, x)
    entry = np.append(np.zeros(20), x / 2)
    model.fit(observations(halves, event=entry > 0, entry=entry))
    end = np.quantile(x, 0.4)
    model.fit(observations(np.minimum(x, end), event=x < end))
    model.fit(x, sample_weight=np.full(20, 50))
    complete, split, short, large = leans
    assert complete == split < short == pytest.approx(large)
