"""The premium of a layer, against a published case, closed forms and simulation."""

import math

import numpy as np
import pytest
from scipy import stats

from skphase.distributions import (
    InhomogeneousPhaseType,
    PhaseType,
    PointMassDistribution,
)
from skphase.risk import layer_premium

COUNTS = stats.poisson(0.5)
PARETO = stats.genpareto(0.834, scale=83.34)
SAME_PARETO = InhomogeneousPhaseType([1], [[-1 / 0.834]], "pareto", scale=83.34 / 0.834)


@pytest.mark.parametrize("claims", [PARETO, SAME_PARETO])
def test_two_reinstatements_after_an_annual_deductible(claims):
    def premium(prices):
        return layer_premium(
            claims, COUNTS, 0, 100, annual_deductible=100, reinstatements=prices
        )

    assert premium([0, 0]) == pytest.approx(4.514, abs=5e-4)
    assert premium([1, 1]) == pytest.approx(4.320, abs=5e-4)


@pytest.mark.parametrize("claims", [PARETO, SAME_PARETO])
@pytest.mark.parametrize(
    ("attachment", "limit"),
    [(0, 1e-3), (50, 1e9), (1e12, 1e12), (50, np.inf), (1e30, np.inf)],
)
def test_free_cover_costs_the_mean_of_the_layer(claims, attachment, limit):
    expected = pytest.approx(
        0.5 * SAME_PARETO.layer(attachment, limit), rel=1e-4, abs=0
    )
    assert layer_premium(claims, COUNTS, attachment, limit) == expected
    if limit < np.inf:
        many = np.zeros(12)
        assert (
            layer_premium(claims, COUNTS, attachment, limit, reinstatements=many)
            == expected
        )


def test_losses_that_always_exhaust_the_layer():
    counts = stats.poisson(2)
    used = counts.sf([0, 1, 2])
    expected = 10 * used.sum() / (1 + used[0] + 0.5 * used[1])
    found = layer_premium(stats.expon(loc=99), counts, 5, 10, reinstatements=[1, 0.5])
    assert found == pytest.approx(expected, rel=1e-9)
    assert layer_premium(stats.uniform(), counts, 5, 10, reinstatements=[1]) == 0
    assert layer_premium(stats.pareto(0.5), counts, 5, np.inf) == np.inf


@pytest.mark.parametrize(
    "claims",
    [
        stats.lognorm(1.2, scale=6),
        stats.nbinom(2, 0.2),
        PointMassDistribution(PhaseType([1], [[-0.1]], loc=-2), {0: 0.4, 9: 0.2}),
    ],
)
@pytest.mark.parametrize("prices", [None, [], [1.5, 0.5]])
def test_against_simulated_years(claims, prices, rng):
    frequency = stats.nbinom(3, 0.5)
    counts = frequency.rvs(100_000, random_state=rng)
    in_layer = np.clip(claims.rvs(counts.sum(), random_state=rng) - 4, 0, 10)
    totals = np.bincount(
        np.repeat(np.arange(len(counts)), counts), in_layer, len(counts)
    )
    cover = np.inf if prices is None else 10 * (len(prices) + 1)
    recovered = np.clip(totals - 3, 0, cover)
    premiums = np.ones(len(counts))
    for k, price in enumerate(prices or []):
        premiums += price * np.clip(recovered / 10 - k, 0, 1)
    premium = layer_premium(
        claims, frequency, 4, 10, annual_deductible=3, reinstatements=prices
    )
    results = premium * premiums - recovered
    assert abs(results.mean()) < 4.5 * results.std() / math.sqrt(len(results))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"attachment": -1}, "attachment must be"),
        ({"limit": 0}, "limit must be"),
        ({"annual_deductible": np.nan}, "annual_deductible must be"),
        ({"reinstatements": 2}, "must list the price of each"),
        ({"reinstatements": [1, -1]}, "must list the price of each"),
        ({"reinstatements": [1], "limit": np.inf}, "limit is inf"),
        ({"frequency": 3}, "frequency must be one SciPy law"),
        ({"severity": stats.norm()}, "severity can be negative"),
    ],
)
def test_bad_arguments_are_refused(changed, message):
    arguments = {"severity": PARETO, "frequency": COUNTS, "attachment": 0, "limit": 100}
    with pytest.raises(ValueError, match=message):
        layer_premium(**arguments | changed)
