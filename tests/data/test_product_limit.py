"""The empirical curve against isotonic regression, closed forms and self-consistency."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.isotonic import isotonic_regression

from skphase import PHEstimator, observations
from skphase._data.product_limit import ProductLimit
from skphase._data.reading import read
from skphase._data.sample import Sample
from skphase.plotting import FitDisplay
from tests.contract.rows import observe

# Turbine wheels, each inspected once (Nelson, 1982, Applied Life Data Analysis).
HOURS = np.array([4, 10, 14, 18, 22, 26, 30, 34, 38, 42, 46.0])
WHEELS = np.array([39, 53, 33, 73, 30, 39, 42, 13, 34, 40, 36])
CRACKED = np.array([0, 4, 2, 7, 5, 9, 9, 6, 22, 21, 21])


def survival(X, at):
    curve = ProductLimit.of(Sample.from_rows(read(X)[0]))
    return np.append(1, curve.survival())[curve.x.searchsorted(at + 1e-9, "right")]


def test_the_display_of_wheels_inspected_once(pyplot):
    X = observations(lower=[*0 * HOURS, *HOURS], upper=[*HOURS, *np.inf * HOURS])
    weights = np.append(CRACKED, WHEELS - CRACKED)
    model = PHEstimator(2, random_state=0).fit(X, sample_weight=weights)
    line = FitDisplay.from_estimator(model, X, sample_weight=weights).axes_[1].lines[0]
    shown = dict(zip(*line.get_data(), strict=True))
    assert_allclose(
        [shown[34], shown[38], shown[46]], [0.538, 0.418, 0.418], atol=0.002
    )
    assert line.get_label() == "Turnbull"


@given(st.integers(0, 10**6), st.integers(5, 400))
def test_current_status_data_give_the_isotonic_regression(seed, n):
    rng = np.random.default_rng(seed)
    at = np.sort(rng.uniform(0, 3, n))
    ended = (rng.exponential(size=n) < at) | (np.arange(n) == n // 2)
    X = observations(lower=np.where(ended, 0, at), upper=np.where(ended, at, np.inf))
    assert_allclose(1 - survival(X, at), isotonic_regression(1.0 * ended), atol=1e-3)


def test_cutoffs_give_lynden_bells_estimate(rng):
    x = rng.exponential(size=600)
    cutoff = rng.uniform(0, 4, 600)
    seen = x < cutoff
    x = x[seen]
    cutoff = cutoff[seen]
    at = np.sort(x)
    at_risk = ((x <= at[:, None]) & (at[:, None] <= cutoff)).sum(axis=1)
    cdf = np.append(np.cumprod(1 - 1 / at_risk[:0:-1])[::-1], 1)
    assert_allclose(1 - survival(observations(x, cutoff=cutoff), at), cdf, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounded_values_give_their_own_shares(dtype, rng):
    x = np.round(rng.gamma(2, 1, 500), 1)
    at = np.unique(x)
    found = survival(observations(x.astype(dtype), rounding=0.1), at + 0.051)
    assert_allclose(found, (x > at[:, None]).mean(axis=1), atol=1e-6)


@pytest.mark.slow
def test_overlapping_intervals_in_windows_recover_the_law(rng):
    x = rng.gamma(2, 1, 30_000)
    offset = rng.random(30_000)
    entry = rng.choice([0, 0.5, 1], 30_000)
    cutoff = rng.choice([3, 5, np.inf], 30_000)
    lower = np.maximum(np.floor(x + offset) - offset, entry)
    columns = {"lower": lower, "upper": np.floor(x + offset) - offset + 1}
    columns |= {"entry": entry, "cutoff": cutoff}
    X = observations(**{k: v[(entry < x) & (x < cutoff)] for k, v in columns.items()})
    at = np.array([0.7, 1.5, 2.5, 4])
    assert_allclose(survival(X, at), (1 + at) * np.exp(-at), atol=0.03)


def test_a_cell_that_no_row_outlives_leaves_the_curve_finite():
    rng = np.random.default_rng([1278, 7])
    law = stats.weibull_min(1.5, scale=2.2)
    rows, _ = observe("mixed_with_cutoffs", law.rvs(500, random_state=rng), rng)
    curve = ProductLimit.of(Sample.from_rows(read(rows)[0]))
    assert np.abs(curve.survival() - law.sf(curve.x)).max() < 0.1


def test_a_far_cutoff_leaves_kaplan_meier(rng):
    x, follow_up = rng.exponential(size=(2, 200))
    curves = [
        ProductLimit.of(Sample.from_rows(read(rows)[0]))
        for rows in (
            observations(np.minimum(x, follow_up), x < follow_up, cutoff=cutoff)
            for cutoff in (None, 1e5)
        )
    ]
    assert_allclose(*curves)
