import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skphase.distributions import (
    CuredDistribution,
    MixtureDistribution,
    PhaseType,
)
from tests.contract.laws import (
    AVERAGED,
    CURED,
    EXPONENTIAL,
    FAMILIES,
    PLAIN,
    SPLICED,
    average,
    lomax,
)

# Several of each kind that is pooled, with other thresholds, left ends and cured shares.
LAWS = [
    AVERAGED,
    average(PLAIN, lomax(5), 2.0, 0.3),
    average(EXPONENTIAL, 2 * EXPONENTIAL, 2.0),
    average(PLAIN, lomax(4), 3.0),
    SPLICED,
    CuredDistribution(SPLICED, 0.1),
    CURED,
    PLAIN,
    FAMILIES["iph-weibull"],
    2 * FAMILIES["iph-weibull"].excess(1),
    3 * FAMILIES["iph-weibull"].excess(1),
    MixtureDistribution([EXPONENTIAL, lomax(3)]),
]
WEIGHTS = np.arange(1, len(LAWS) + 1) / sum(range(len(LAWS) + 1))
MIXED = MixtureDistribution(LAWS, WEIGHTS)


@pytest.mark.parametrize("method", ["pdf", "cdf", "sf"])
def test_probabilities_are_the_weighted_means_of_the_laws(method, rng):
    beyond_the_knots = [2 + 1e-9, 1e40, 1e200]
    x = np.append(rng.lognormal(0, 2, 600), [0, 0.5, 2, 3, np.inf, *beyond_the_knots])
    expected = WEIGHTS @ [getattr(law, method)(x) for law in LAWS]
    assert_allclose(getattr(MIXED, method)(x), expected, rtol=1e-9)


def test_cured_shares_merge():
    cured = WEIGHTS[5] * 0.1 + WEIGHTS[6] * 0.25
    assert MIXED.sf(np.inf) == pytest.approx(cured)
    assert MIXED.mean() == MIXED.isf(0.99 * cured) == np.inf
    assert MIXED.sf(MIXED.isf(1.01 * cured)) == pytest.approx(1.01 * cured)
    assert MIXED.layer(1, 5) == pytest.approx(WEIGHTS @ [d.layer(1, 5) for d in LAWS])


def test_draws_follow_the_mixture():
    x = MIXED.rvs(20_000, random_state=0)
    cured = MIXED.sf(np.inf)
    assert np.isinf(x).mean() == pytest.approx(cured, abs=0.004)
    assert stats.kstest(MIXED.cdf(x[x < np.inf]) / (1 - cured), "uniform").pvalue > 0.01


def test_a_mixture_of_exponential_laws_is_hyperexponential():
    laws = [PhaseType([1], [[-rate]]) for rate in (0.1, 1, 30)]
    mixture = MixtureDistribution(laws, [0.2, 0.5, 0.3])
    expected = PhaseType([0.2, 0.5, 0.3], np.diag([-0.1, -1, -30]))
    levels = [1e-200, 0.005, 0.5, 1 - 1e-9]
    assert_allclose(mixture.isf(levels), expected.isf(levels), rtol=1e-9)
    assert_allclose(mixture.stats("mv"), expected.stats("mv"))


def test_a_law_of_no_weight_plays_no_part():
    mixture = MixtureDistribution([lomax(0.5), CURED, PLAIN], [0, 0, 1])
    assert mixture.support() == PLAIN.support()
    assert mixture.mean() == pytest.approx(PLAIN.mean())


@pytest.mark.parametrize(
    ("laws", "weights", "error", "message"),
    [
        ([], None, ValueError, "laws is empty"),
        (PLAIN, None, TypeError, "laws must be a list"),
        ([stats.expon()], None, TypeError, "skphase distributions"),
        ([PLAIN, PLAIN], [1, 1], ValueError, "weights must.*sum to 1"),
        ([PLAIN, PLAIN], [1], ValueError, "each of the 2 laws"),
    ],
)
def test_bad_arguments(laws, weights, error, message):
    with pytest.raises(error, match=message):
        MixtureDistribution(laws, weights)
