"""Point masses, against the closed forms of an exponential law."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skphase.distributions import (
    CuredDistribution,
    MixtureDistribution,
    PhaseType,
    PointMassDistribution,
    from_json,
)

# An exponential law with the mean 100, from 200 on.
ABOVE = PhaseType([1], [[-0.01]], loc=200)
LAW = PointMassDistribution(ABOVE, {200: 0.1, 0: 0.6})


def test_probabilities_and_moments():
    assert_array_equal(LAW.pmf([0, 1, 200, np.inf, np.nan]), [0.6, 0, 0.1, 0, np.nan])
    assert_allclose(
        LAW.cdf([-1, 0, 199, 200, 300]), [0, 0.6, 0.6, 0.7, 1 - 0.3 / math.e]
    )
    assert LAW.pdf(300) == pytest.approx(0.003 / math.e)
    assert_array_equal(LAW.ppf([0, 0.3, 0.6, 0.65, 0.7]), [0, 0, 0, 200, 200])
    assert LAW.isf(0.3 / math.e) == pytest.approx(300)
    assert LAW.mean() == pytest.approx(0.1 * 200 + 0.3 * 300)
    assert LAW.moment(2) == pytest.approx(0.1 * 200**2 + 0.3 * (300**2 + 100**2))
    assert LAW.layer(100, 200) == pytest.approx(40 + 30 * (1 - 1 / math.e))


def test_masses_survive_other_laws_and_storage():
    assert (2 * LAW).masses == {0: 0.6, 400: 0.1}
    assert LAW.excess(50).pmf(150) == pytest.approx(0.25)
    assert MixtureDistribution([LAW, ABOVE]).pmf(0) == pytest.approx(0.3)
    assert ABOVE.pmf(200) == 0
    assert from_json(LAW.to_json()) == pickle.loads(pickle.dumps(LAW)) == LAW
    assert from_json(PointMassDistribution(ABOVE, {}).to_json()).masses == {}
    LAW.masses[0] = 0.0
    assert list(LAW.masses.items()) == [(0, 0.6), (200, 0.1)]


def test_a_cured_share_is_of_the_rest():
    law = PointMassDistribution(CuredDistribution(ABOVE, 0.5), {0: 0.2})
    assert_allclose(law.pmf([0, np.inf]), [0.2, 0.4])
    assert law._mass_at_infinity == pytest.approx(0.4)
    assert law._continuous_part is ABOVE
    assert law._with_continuous_part(2 * ABOVE) == 2 * law


@pytest.mark.parametrize(
    ("masses", "error", "message"),
    [
        ([0, 200], TypeError, "must map each value"),
        (0.5, TypeError, "must map each value"),
        ({np.inf: 0.1}, ValueError, "Each value in masses"),
        ({0: -0.1}, ValueError, "probability of 0.0"),
        ({0: np.nan}, ValueError, "probability of 0.0"),
        ({0: 0.6, 1: 0.6}, ValueError, "add up to 1.2"),
        ([(0, 0.1), (0.0, 0.1)], ValueError, "a value twice"),
    ],
)
def test_bad_masses_are_refused(masses, error, message):
    with pytest.raises(error, match=message):
        PointMassDistribution(ABOVE, masses)
