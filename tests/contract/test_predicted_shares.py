"""Laws with their own shares on points: the methods for all rows, against the single laws."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_softmax

from skphase import PredictedDistributions
from skphase._estimators.sources import Source
from skphase._regression.effects import EFFECTS
from skphase.distributions import CuredDistribution, PhaseType
from tests.contract.test_predicted import N_CHECKED, SERIES, assert_as_single_laws
from tests.support.laws import ALPHA, family_laws

N_ROWS = 20
WEIBULL = family_laws(ALPHA, SERIES, loc=0.0)["iph-weibull"]
# The effect, the law of the rest, and the points.
BOOKS = {
    "zero": ("scale", PhaseType(ALPHA, SERIES), [0.0]),
    "below, on and above loc": (
        "start",
        PhaseType(ALPHA, SERIES, 2.0),
        [0.0, 2.0, 3.0],
    ),
    "moving cure": ("intensity", WEIBULL, [0.5, np.inf]),
    "constant cure": ("scale", CuredDistribution(PhaseType(ALPHA, SERIES), 0.2), [0.0]),
}


def predicted(book, rng):
    effect, rest, points = BOOKS[book]
    of_effect = rng.normal(size=(EFFECTS[effect].n_predictors(3), N_ROWS))
    log_shares = log_softmax(2 * rng.normal(size=(len(points) + 1, N_ROWS)), axis=0)
    source = Source(effect, rest, np.array(points))
    return PredictedDistributions._of_source(source, np.vstack([of_effect, log_shares]))


def check_methods(laws, x, rng):
    """`x` (1, m) holds the points, and values around them."""
    levels = np.hstack([rng.random((len(laws), 6)), np.full((len(laws), 1), 1e-9)])
    for name in ("ppf", "isf", "expected_shortfall"):
        assert_as_single_laws(laws, name, levels)
        ends = [getattr(law, name)([0, 1, np.nan]) for law in laws[:N_CHECKED]]
        found = getattr(laws[:N_CHECKED], name)([[0, 1, np.nan]])
        assert_allclose(found, ends, rtol=1e-6, atol=1e-20, err_msg=name)
    for name in (
        *("pdf", "pmf", "cdf", "logcdf", "sf", "logsf", "hazard"),
        *("limited_mean", "stop_loss", "mean_excess"),
    ):
        assert_as_single_laws(laws, name, x)
    for width in (0, 0.7, 30, np.inf):
        assert_as_single_laws(laws, "layer", x, [[width]])

    first = laws[:N_CHECKED]
    assert_allclose(first.tail_index, [law.tail_index for law in first])
    expected = np.transpose([law.stats("mvsk") for law in first])
    assert_allclose(first.stats("mvsk"), expected, rtol=1e-6)
    for order in (0, 0.5, 2):
        assert_allclose(first.moment(order), [law.moment(order) for law in first], 1e-6)
    draws = first.rvs((N_CHECKED, 4000), random_state=0)
    for value in (0.0, 0.6, 2.0):
        assert_allclose((draws <= value).mean(axis=1), first.cdf(value), atol=0.03)

    restored = pickle.loads(pickle.dumps(laws))
    assert_array_equal(restored.sf(x), laws.sf(x))


@pytest.mark.parametrize("book", BOOKS)
def test_all_rows_at_once_equal_the_single_laws(book, rng):
    x = [[-1, 0, 0.2, 0.5, 2, 2.5, 3, 8, 300, np.inf, np.nan]]
    check_methods(predicted(book, rng), x, rng)


@pytest.mark.parametrize("book", ["zero", "below, on and above loc", "moving cure"])
def test_the_level_of_a_point_gives_that_point(book, rng):
    laws = predicted(book, rng)
    for point in BOOKS[book][2]:
        if point < np.inf:
            assert_array_equal(laws.ppf(laws.cdf(point)), point)
            assert_array_equal(laws.isf(laws.sf(point)), point)


@pytest.mark.parametrize("book", ["below, on and above loc", "moving cure"])
def test_payments_for_all_rows_equal_the_single_laws(book, rng):
    losses = predicted(book, rng)[:N_CHECKED]
    deductible = [0.0, 0.1, 2.0, -1.0, 0.3, 1.0]
    limit = [np.inf, 2.9, 5.0, 4.0, 0.0, 7.0]
    share = [1.0, 0.7, 0.3, 1.0, 1.0, 0.0]
    laws = losses.payment(deductible, limit, share)
    assert laws[1] == losses[1].payment(0.1, 2.9, 0.7)
    assert pickle.loads(pickle.dumps(laws))[2] == laws[2]

    points = BOOKS[book][2]
    on_points = [
        s * (np.minimum(points, 9) - d) for d, s in zip(deductible, share, strict=True)
    ]
    most = laws.support()[1][:, None]
    for x in ([[-1, 0, 0.2, 1.5, 9, np.nan]], np.array(on_points), most):
        for name in ("pdf", "pmf", "cdf", "sf", "limited_mean", "stop_loss"):
            assert_as_single_laws(laws, name, x)
        assert_as_single_laws(laws, "layer", x, [[1.2]])
    for name in ("ppf", "isf"):
        assert_as_single_laws(laws, name, rng.random((N_CHECKED, 8)))
    for name in ("mean", "std"):
        assert_as_single_laws(laws, name)
    below = laws.rvs((N_CHECKED, 4000), random_state=0) <= 0.5
    assert_allclose(below.mean(axis=1), laws.cdf(0.5), atol=0.03)
    assert_allclose(laws.payment(0.2, 1).mean(), laws.layer(0.2, 1), rtol=1e-6)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"deductible": np.inf}, "deductible is NaN or inf"),
        ({"limit": -1}, "limit is negative"),
        ({"share": 80}, "share is not from 0 to 1"),
        ({"limit": [[1, 2]]}, "limit has shape"),
    ],
)
def test_bad_terms_are_refused(terms, message, rng):
    with pytest.raises(ValueError, match=message):
        predicted("zero", rng).payment(**terms)
