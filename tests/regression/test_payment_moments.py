"""The moments of the payments on a whole book."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skphase._estimators.predicted import PredictedDistributions
from skphase._estimators.sources import Source
from skphase.distributions import CuredDistribution, InhomogeneousPhaseType, PhaseType
from skphase.risk import aggregate_loss

RATE_1 = [1.0], [[-1.0]]
BASELINES = {
    "shifted": lambda: PhaseType([1.0, 0.0], [[-2.0, 1.0], [0.0, -0.5]], loc=1.0),
    "pole": lambda: InhomogeneousPhaseType(*RATE_1, "weibull", shape=0.4),
    "heavy": lambda: InhomogeneousPhaseType([1.0], [[-2.5]], "pareto", scale=1.0),
    "cured": lambda: CuredDistribution(PhaseType(*RATE_1), 0.2),
}
DEDUCTIBLES = [0.0, 0.5, 3.0, -1.0, 0.2, 0.0, 20.0, 1.0]
LIMITS = [2.0, np.inf, 1e4, 5.0, 1e-4, np.inf, 1.0, 0.0]


def book(baseline, effect="scale", n_rows=8, points=None):
    predictors = np.linspace(-0.4, 0.4, n_rows)[None]
    if points is not None:
        log_shares = np.log([[0.6], [0.1], [0.3]]).repeat(n_rows, axis=1)
        predictors = np.vstack([predictors, log_shares])
    return PredictedDistributions._of_source(
        Source(effect, baseline, points), predictors
    )


@pytest.mark.parametrize("effect", ["scale", "intensity"])
@pytest.mark.parametrize(
    "points", [None, np.array([0.0, 1.5])], ids=["plain", "masses"]
)
@pytest.mark.parametrize("baseline", BASELINES)
def test_they_are_those_of_the_single_laws(baseline, points, effect):
    laws = book(BASELINES[baseline](), effect, points=points)
    paid = laws.payment(DEDUCTIBLES, LIMITS, 0.8)
    assert_allclose(paid.std(), [law.std() for law in paid], rtol=1e-6)
    assert_allclose(paid.moment(3), [law.moment(3) for law in paid], rtol=1e-6)


def test_a_book_needs_no_single_law_and_agrees_with_the_closed_form(monkeypatch):
    laws = book(PhaseType(*RATE_1), n_rows=500)
    monkeypatch.delattr(Source, "law")
    scale = laws.mean()
    reached = np.exp(-0.5 / scale)
    first = reached * scale * stats.gamma.cdf(2 / scale, 1)
    second = reached * 2 * scale**2 * stats.gamma.cdf(2 / scale, 2)
    assert_allclose(laws.payment(0.5, 2).var(), second - first**2, rtol=1e-7)


def test_a_limit_whose_power_overflows_is_as_good_as_none():
    paid = book(PhaseType(*RATE_1), n_rows=3).payment(0.9, 1e100)
    assert paid.moment(4)[1] == pytest.approx(24 * np.exp(-0.9))


def test_a_total_of_a_law_for_each_row_is_refused_with_the_remedy():
    with pytest.raises(
        ValueError, match=r"not a law for each row.*MixtureDistribution"
    ):
        aggregate_loss(book(PhaseType(*RATE_1)), stats.poisson(3))
