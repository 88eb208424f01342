"""Payments, against closed forms and against the same terms applied to draws."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skphase.distributions import (
    CuredDistribution,
    InhomogeneousPhaseType,
    PaymentDistribution,
    PhaseType,
    PointMassDistribution,
    from_json,
)

EXPONENTIAL = PhaseType([1], [[-1]])
NO_MEAN = InhomogeneousPhaseType([1], [[-0.5]], "pareto", scale=1.0)


@pytest.mark.parametrize("deductible", [0, 1e-12, 1, 600])
@pytest.mark.parametrize("limit", [1e-9, 2, 1e15])
def test_an_exponential_loss_at_every_size(deductible, limit):
    paid = EXPONENTIAL.payment(deductible, limit, 0.8)
    hit = math.exp(-deductible)
    masses = [-math.expm1(-deductible), hit * math.exp(-limit)]
    assert_allclose(paid.pmf([0, 0.8 * limit]), masses, rtol=1e-9)
    assert_allclose(paid.mean(), -0.8 * hit * math.expm1(-limit), rtol=1e-9)
    y = 0.4 * min(limit, 3)
    assert_allclose(paid.sf(y), hit * math.exp(-y / 0.8), rtol=1e-9)
    assert_allclose(paid.pdf(y), hit * math.exp(-y / 0.8) / 0.8, rtol=1e-9)
    assert_allclose(paid.isf(hit * math.exp(-y / 0.8)), y, rtol=1e-9, atol=1e-12)
    assert paid.support() == (0, 0.8 * limit)


def test_a_limit_gives_every_moment_to_a_law_with_none():
    paid = NO_MEAN.payment(3, 12)
    assert paid.tail_index == math.inf
    assert paid.mean() == pytest.approx(4, rel=1e-9)
    assert paid.moment(2) == pytest.approx(128 / 3, rel=1e-9)
    assert NO_MEAN.payment(3).mean() == math.inf


def test_the_cured_are_paid_the_limit():
    law = CuredDistribution(EXPONENTIAL, 0.25)
    assert_allclose(law.payment(limit=2).pmf([2, np.inf]), [0.25 + 0.75 / math.e**2, 0])
    assert law.payment(2).pmf(np.inf) == 0.25


def test_the_variance_of_a_payment_that_is_nearly_certain():
    # That of the shortfall from the limit, which is nearly uniform.
    assert_allclose(EXPONENTIAL.payment(limit=1e-8).var(), 1e-24 / 3, rtol=1e-6)


@pytest.mark.parametrize(
    ("law", "value"),
    [
        (EXPONENTIAL.payment(limit=0), 0),
        (CuredDistribution(EXPONENTIAL, 0.5).payment(share=0), 0),
        ((EXPONENTIAL + 5).payment(1, 3), 3),
        (EXPONENTIAL.payment(0.1, 0.7, 0.3).payment(0.3 * 0.7), 0),
    ],
)
def test_a_payment_of_one_value(law, value):
    assert law.support() == (value, value)
    assert (law.pmf(value), law.mean(), law.std()) == (1, value, 0)
    assert_array_equal(law.ppf([0, 0.3, 1]), value)
    assert_array_equal(law.rvs(3, random_state=0), value)
    assert_array_equal(law.stop_loss([value - 1, value, value + 1]), [1, 0, 0])
    assert from_json(law.to_json()) == law
    with pytest.warns(RuntimeWarning, match="no skewness"):
        assert math.isnan(law.stats("s"))
    with pytest.raises(ValueError, match="no mass above"):
        law.excess(value)


TERMS = st.tuples(
    st.integers(-10, 30).map(lambda k: k / 10),
    st.sampled_from([0.1, 0.7, 1.3, 3.0, math.inf]),
    st.sampled_from([0.3, 0.7, 1.0]),
)
LOSS = PointMassDistribution(EXPONENTIAL + -0.5, {0: 0.2, 1.3: 0.2})
LEVELS = (np.arange(400) + 0.5) / 400


@given(TERMS, TERMS)
def test_the_quantiles_of_a_payment_of_a_payment(first, second):
    law = LOSS.payment(*first).payment(*second)
    paid = LOSS.ppf(LEVELS)
    for deductible, limit, share in (first, second):
        paid = share * np.clip(paid - deductible, 0, limit)
    assert_allclose(law.ppf(LEVELS), paid, atol=1e-9)
    assert law.mean() == pytest.approx(paid.mean(), abs=2e-3)
    assert law.cdf(law.support()[1]) == 1


@pytest.mark.parametrize(
    "terms",
    [
        {"deductible": np.inf},
        {"deductible": [1, 2]},
        {"limit": -1},
        {"limit": np.nan},
        {"share": 80},
    ],
)
def test_bad_terms_are_refused(terms):
    with pytest.raises(ValueError, match=f"{next(iter(terms))} must be"):
        EXPONENTIAL.payment(**terms)


def test_a_loss_must_be_a_law():
    with pytest.raises(TypeError, match="law must be an skphase distribution"):
        PaymentDistribution([1.0, 2.0])
