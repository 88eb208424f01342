import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from skphase import observations
from skphase._auto.mass_detection import find_point_masses
from skphase._data.reading import read


def found(X, weights=None, loc=0.0):
    rows, _ = read(X)
    return find_point_masses(rows.weighted(weights), loc).tolist()


def amounts(rng, size=2000):
    return rng.lognormal(7, 1, size)


def nearest(x, step):
    return step * np.round(x / step)


def with_masses(x, rng, masses):
    shares = [*masses.values(), 1 - sum(masses.values())]
    return np.choose(rng.choice(len(shares), len(x), p=shares), [*masses, x])


def heaped(x, rng):
    step = rng.choice([0.01, 100, 500, 1000], len(x), p=[0.5, 0.2, 0.15, 0.15])
    return np.where(x > step, nearest(x, step), x)


WITHOUT_MASS = {
    "exact": lambda x, rng: x,
    "whole days": lambda x, rng: np.round(x / 300),
    "days rounded down": lambda x, rng: np.floor(x**2 / 1e6),
    "days rounded up": lambda x, rng: np.ceil(x**2 / 1e6),
    "months in years": lambda x, rng: np.round(np.round(x**2 / 3e5) / 12, 3),
    "one digit": lambda x, rng: nearest(x, 10 ** np.floor(np.log10(x))),
    "heaps": heaped,
    "a resample": lambda x, rng: rng.choice(x, len(x)),
    "frequencies": lambda x, rng: x[:100].repeat(rng.geometric(0.05, 100)),
    "a few classes": lambda x, rng: rng.choice(
        [1, 2, 3, 4], 500, p=[0.02, 0.9, 0.04, 0.04]
    ),
}


@pytest.mark.parametrize("size", [100, 2000])
@pytest.mark.parametrize("recording", WITHOUT_MASS)
def test_other_ties_are_not_masses(recording, size, rng):
    record = WITHOUT_MASS[recording]
    finds = [found(record(amounts(rng, size), rng)) for _ in range(20)]
    assert finds.count([]) >= 19


@pytest.mark.parametrize(
    "masses",
    [
        {0: 0.9},
        {0: 0.05},
        {500: 0.05},
        {0: 0.4, 500: 0.1, 1000: 0.1},
        {1128: 0.1, 1129: 0.1},
    ],
    ids=str,
)
def test_masses_among_exact_values_are_found(masses, rng):
    assert found(with_masses(amounts(rng), rng, masses)) == list(masses)


def test_masses_are_found_among_rounded_and_heaped_values(rng):
    days = np.round(rng.gamma(2, 10, 3000))
    assert found(with_masses(days, rng, {0: 0.3, 30: 0.15})) == [0, 30]
    assert found(with_masses(heaped(amounts(rng), rng), rng, {750: 0.3})) == [750]


def test_a_limit_is_a_mass_unless_its_rows_are_censored(rng):
    x = np.minimum(amounts(rng), 5000)
    assert found(x) == [5000]
    assert found(observations(x, event=x < 5000)) == []


def test_zeros_in_ten_rows_are_a_mass_only_beside_finely_recorded_values():
    assert found([0, 0, 0, 312.4, 877.15, 95.2, 1410, 2290.5, 640.75, 188]) == [0]
    assert found([0, 0, 0, 1, 1, 2, 4, 5, 9, 14]) == []
    assert found([0, 405.1, 77.7, 312.4, 877.15, 95.2, 1410, 2290.5, 640.75, 188]) == []


def test_zeros_are_a_mass_below_many_values_that_start_at_a_threshold(rng):
    x = 1000 * (1 + rng.pareto(2, 50_000))
    assert found(with_masses(x, rng, {0: 0.3})) == [0]


def test_values_at_their_own_entry_are_not_a_mass(rng):
    x = with_masses(200 + amounts(rng), rng, {200: 0.2})
    assert found(observations(x, entry=100)) == [200]
    assert found(observations(x, entry=200)) == []
    assert found(observations(x, entry=200), loc=200) == []


def test_a_mass_is_the_value_that_was_given_whatever_loc_is(rng):
    x = with_masses(rng.gamma(2, size=500), rng, {0.1: 0.2})
    assert (0.1 + 5) - 5 != 0.1
    assert found(x, loc=-5.0) == [0.1]


def test_only_whole_weights_count_rows(rng):
    x = amounts(rng, 200)
    weights = np.ones(200)
    weights[0] = 50
    assert found(x, weights) == [x[0]]
    assert found(x, weights + 0.5) == []
    assert found(np.append(0, np.arange(20.0)), np.full(21, 1e199)) == []


@settings(max_examples=25)
@given(st.integers(0, 2**16), st.floats(-6, 6), st.sampled_from(list(WITHOUT_MASS)))
def test_masses_do_not_depend_on_units_order_or_merging(seed, log_factor, recording):
    rng = np.random.default_rng(seed)
    x = WITHOUT_MASS[recording](amounts(rng, 300), rng)
    x = with_masses(x, rng, {0: 0.3 * rng.random(), np.median(x): 0.3 * rng.random()})
    masses = np.array(found(x))
    factor = 10**log_factor
    assert_array_equal(found(factor * rng.permutation(x)), factor * masses)
    assert_array_equal(found(*np.unique(x, return_counts=True)), masses)


def test_the_standard_payments_of_french_motor_claims_are_found(reference):
    assert {1128.12, 1172, 1204} <= set(found(reference("french_motor")))


@pytest.mark.parametrize(
    "name", ["loss_alae", "icu_stays", "danish_fire", "soa_medical"]
)
def test_real_heaps_and_whole_days_are_not_masses(name, reference):
    assert found(reference(name)) == []
