"""Every effect on every baseline: the methods for all rows, against the single laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skphase import PredictedDistributions
from skphase._regression.conditional import ConditionalLaws
from skphase._regression.effects import EFFECTS
from skphase._regression.effects.scale import ScaleEffect, ScaleLaws
from skphase.distributions import CuredDistribution, PhaseType
from tests.contract.sampling import crossed
from tests.support.laws import ALPHA, CYCLIC, family_laws

# Each phase can reach only the faster ones, so the experts have different tails.
SERIES = [[-0.7, 0.3, 0.1], [0, -2, 1.5], [0, 0, -30]]
CHAINS = {"cyclic": (CYCLIC, 0.0, 0.0), "series": (SERIES, 2.0, 0.0)}
CHAINS["cured"] = (CYCLIC, -1.0, 0.2)
BASELINES = ["ph", *family_laws()]
N_ROWS = 300  # enough for the tables to be used
N_CHECKED = 6
# The predictors of the first rows, up to a factor of 160,000 either way.
EXTREME = [-12.0, 12.0, -4.0, 4.0]


def predicted(effect, baseline, chain, rng):
    T, loc, cured = CHAINS[chain]
    law = ({"ph": PhaseType(ALPHA, T, loc)} | family_laws(ALPHA, T, loc=loc))[baseline]
    if cured:
        law = CuredDistribution(law, cured)
    predictors = rng.normal(size=(EFFECTS[effect].n_predictors(3), N_ROWS))
    predictors[0, : len(EXTREME)] = EXTREME
    if len(predictors) > 1:
        predictors[0, 0] = -np.inf  # a phase that may not start
    return PredictedDistributions._of_rows(effect, law, predictors)


def assert_as_single_laws(laws, name, *arguments):
    """Each of the `arguments` is a table with a row for each law, or one for all."""
    found = getattr(laws, name)(*arguments)[:N_CHECKED]
    tables = [np.broadcast_to(a, (len(laws), np.shape(a)[1])) for a in arguments]
    with np.errstate(all="ignore"):
        expected = [
            getattr(laws[row], name)(*(table[row] for table in tables))
            for row in range(N_CHECKED)
        ]
    assert_allclose(found, expected, rtol=1e-6, atol=1e-280, err_msg=name)


def check_every_method(laws, rng):
    n = len(laws)
    levels = rng.uniform(0.5, 1, (n, 1)) * [1e-30, 1e-6, 0.1, 0.9]
    for name in ("ppf", "isf"):
        assert_as_single_laws(laws, name, levels)
        assert_as_single_laws(laws, name, [[0, 1 - 1e-9, 1, np.nan]])
        assert_as_single_laws(laws, name, [[0.7]])
    assert_as_single_laws(laws, "expected_shortfall", levels[:, 2:])

    # Values from each row's own lower tail to its far upper one, and around the support.
    left_end = laws[0].support()[0]
    cured = getattr(laws[0], "cure_fraction", 0)
    tails = np.maximum(levels, cured * (1 + levels))
    own = np.column_stack([laws.ppf(1e-4), laws.isf(tails)])
    own = np.clip(own - left_end, 1e-9, 1e100)
    x = left_end + np.column_stack([own, 30 * own[:, 1]])
    edges = left_end + np.array([[-1, 0, 1.5, np.inf, np.nan]])
    for name in (
        *("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "hazard"),
        *("cumulative_hazard", "limited_mean", "stop_loss", "mean_excess"),
    ):
        assert_as_single_laws(laws, name, x)
        assert_as_single_laws(laws, name, edges)
    for share in (1e-11, 0.05, 1e4):
        assert_as_single_laws(laws, "layer", x, share * (x - left_end))
    for width in (0, 0.5, 3, np.inf):
        assert_as_single_laws(laws, "layer", edges, [[width]])
    assert_as_single_laws(laws, "layer", [[left_end + 1]], [[2]])

    first = laws[:N_CHECKED]
    for name in ("mean", "median"):
        assert_as_single_laws(laws, name)
    assert_allclose(laws.std()[:N_CHECKED], [law.std() for law in first], rtol=1e-6)
    assert_allclose(laws.tail_index[:N_CHECKED], [law.tail_index for law in first])
    for order in (0, 2, 0.5) if left_end >= 0 else (0, 2):
        assert_allclose(first.moment(order), [law.moment(order) for law in first], 1e-6)
    ordinary = laws[len(EXTREME) : N_CHECKED]
    expected = np.transpose([law.stats("mvsk") for law in ordinary])
    assert_allclose(ordinary.stats("mvsk"), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("effect", "baseline"), crossed(EFFECTS, BASELINES, share=0.05, salt="predicted")
)
def test_all_rows_at_once_equal_the_single_laws(effect, baseline, rng):
    # The single laws are slow, so the chains take turns. Each meets every effect and baseline.
    turn = list(EFFECTS).index(effect) + BASELINES.index(baseline)
    chain = list(CHAINS)[turn % len(CHAINS)]
    check_every_method(predicted(effect, baseline, chain, rng), rng)


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("effect", EFFECTS)
def test_draws_follow_each_rows_law(effect, chain, rng):
    laws = predicted(effect, "iph-weibull", chain, rng)[2:N_CHECKED]
    draws = laws.rvs((len(laws), 4000), random_state=0)
    for level in (0.2, 0.7):
        below = draws <= laws.ppf([[level]])
        assert_allclose(below.mean(axis=1), level, atol=0.03)


class BareLaws(ConditionalLaws):
    """Only what the laws of a new effect must supply."""

    log_terms = ScaleLaws.log_terms
    residuals = ScaleLaws.residuals
    row_information = ScaleLaws.row_information
    _continuous_law = ScaleLaws._continuous_law


class BareEffect(ScaleEffect):
    def laws(self, baseline):
        return BareLaws(baseline)


@pytest.mark.parametrize("chain", ["series", "cured"])
def test_a_new_effect_has_every_method_by_default(chain, monkeypatch, rng):
    monkeypatch.setitem(EFFECTS, "bare", BareEffect())
    laws = predicted("bare", "ph", chain, rng)[:N_CHECKED]
    check_every_method(laws, rng)
    below = laws.rvs((N_CHECKED, 4000), random_state=0) <= laws.ppf([[0.4]])
    assert_allclose(below.mean(axis=1), 0.4, atol=0.03)


def test_a_long_list_is_shown_by_its_ends():
    laws = PredictedDistributions._of_rows(
        "scale", PhaseType([1], [[-1]]), np.zeros((1, 10**6))
    )
    assert repr(laws) == f"[{laws[0]!r}, ... 999998 more ..., {laws[-1]!r}]"
    assert repr(laws[:2]) == repr([laws[0], laws[1]])
