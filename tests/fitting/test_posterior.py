"""The draws of a single model in a small sample, against closed forms, grids and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax
from sklearn.base import clone

from skphase import (
    CPHEstimator,
    FitWarning,
    IPHEstimator,
    LogPHTailEstimator,
    NPHEstimator,
    PHEstimator,
    bootstrap,
    observations,
)
from skphase._fitting.optimize.structures import STRUCTURES
from skphase._fitting.posterior import posterior_share
from skphase._fitting.replicates import Refits
from skphase.families import DiscreteScaling, Parameter

pytestmark = pytest.mark.filterwarnings("ignore:diagnose rejects")

VALUES = np.array([0.21, 0.48, 0.77, 1.1, 1.6, 2.3, 3.9, 9.4])
WEIBULL = IPHEstimator(1, time_change="weibull")
# Kolmogorov's distance passes this once in a thousand times, for 800 independent draws.
N_DRAWS = 800
MOST_DISTANCE = 0.07


class Lomax(DiscreteScaling):
    """A user's family, with a parameter beside its index."""

    parameters = {
        "index": Parameter(bounds=(0.2, 50)),
        "width": Parameter(bounds=(0.1, 10)),
    }
    power_tail = True

    def log_sf(self, log_s, index, width):
        return -index * np.logaddexp(0, log_s - np.log(width))

    def tail_index(self, index, width):
        return index


def draws_of(estimator, X, n_draws=N_DRAWS, sample_weight=None, **options):
    model = clone(estimator).set_params(n_init=4, random_state=0)
    model.fit(X, sample_weight=sample_weight)
    return bootstrap(
        model,
        X,
        sample_weight=sample_weight,
        n_draws=n_draws,
        random_state=0,
        **options,
    )


def distance(values, grid, log_density):
    """Kolmogorov's distance of `values` from the law with these weights on `grid`."""
    grid = np.broadcast_to(grid, log_density.shape).ravel()
    masses = softmax(log_density).ravel()
    order = grid.argsort()
    cdf = np.cumsum(masses[order]) - masses[order] / 2
    return stats.kstest(values, lambda x: np.interp(x, grid[order], cdf)).statistic


@pytest.mark.parametrize(
    ("X", "weights", "n_events", "time_at_risk"),
    [
        (VALUES[:5], None, 5, VALUES[:5].sum()),
        (observations(VALUES + 1e4, entry=1e4), None, 8, VALUES.sum()),
        (
            observations([*VALUES, 10], event=np.arange(9) < 8),
            [2] * 8 + [5000],
            16,
            2 * VALUES.sum() + 50_000,
        ),
    ],
    ids=["five values", "late entry", "few failures"],
)
def test_an_exponential_rate_has_the_chi_square_interval(
    X, weights, n_events, time_at_risk
):
    draws = draws_of(PHEstimator(1), X, sample_weight=weights)
    pivots = 2 * time_at_risk * draws.values(lambda law: -law.T[0, 0])
    assert stats.kstest(pivots, stats.chi2(2 * n_events).cdf).statistic < MOST_DISTANCE


@pytest.mark.parametrize("tail_weight", [0, 3])
def test_a_weibull_shape_has_its_conditional_law(tail_weight):
    """That is the law of the pivot, given the pattern of the logs."""
    estimator = clone(WEIBULL).set_params(tail_weight=tail_weight)
    x = VALUES[:5]
    shapes = draws_of(estimator, x).values(lambda law: law.params["shape"])
    grid = np.linspace(0.01, 10, 2000)
    sums = (x ** grid[:, None]).sum(axis=1)
    log_density = 3 * np.log(grid) + grid * np.log(x).sum() - 5 * np.log(sums)
    assert distance(shapes, grid, log_density) < MOST_DISTANCE


@pytest.mark.parametrize(
    "estimator", [IPHEstimator(1), CPHEstimator(1)], ids=["clock", "scaling"]
)
def test_two_ways_to_a_lomax_law_have_the_posterior_of_a_grid(estimator):
    indices = draws_of(estimator, VALUES).values(lambda law: law.tail_index)
    inverse = np.linspace(0.005, 8, 400)[:, None]
    scales = np.geomspace(1e-3, 1e4, 200)
    log_density = stats.lomax.logpdf(VALUES[:, None, None], 1 / inverse, scale=scales)
    log_density = log_density.sum(axis=0) + stats.lomax.logpdf(inverse, 4, scale=2.2)
    assert distance(1 / indices, inverse, log_density) < MOST_DISTANCE


def test_a_power_of_the_values_divides_a_log_logistic_shape():
    def shapes(x):
        draws = draws_of(IPHEstimator(1, time_change="loglogistic"), x)
        return draws.values(lambda law: law.params["shape"])

    ratios = np.quantile(shapes(VALUES) / 3, [0.1, 0.5, 0.9])
    ratios /= np.quantile(shapes(VALUES**3), [0.1, 0.5, 0.9])
    assert_allclose(ratios, 1, atol=0.12)


def test_a_cured_share_has_jeffreys_interval_after_a_long_follow_up():
    X = observations([*VALUES, *[1e3] * 4], event=np.arange(12) < 8)
    draws = draws_of(PHEstimator(1, cure=True), X)
    shares = draws.values(lambda law: law.cure_fraction)
    assert stats.kstest(shares, stats.beta(4.5, 8.5).cdf).statistic < MOST_DISTANCE


@pytest.mark.filterwarnings("ignore:The fit puts")
def test_a_cutoff_that_hides_the_scale_leaves_a_proper_posterior():
    """The values look uniform, so the likelihood is level as the rate falls to 0."""
    x = np.linspace(0.1, 0.8, 8)
    draws = draws_of(PHEstimator(1), observations(x, cutoff=1.0))
    rates = np.geomspace(1e-5, 50, 2000)
    log_density = 8 * np.log(rates / -np.expm1(-rates)) - rates * x.sum()
    log_density += np.log(np.minimum(rates / 2, 1))
    found = draws.values(lambda law: -law.T[0, 0])
    assert distance(found, rates, log_density) < MOST_DISTANCE


@pytest.mark.slow
def test_weibull_intervals_are_exact_with_five_values():
    """The rank of the truth among the draws is then uniform."""
    truth = stats.weibull_min(0.8)
    levels = np.array([0.1, 0.995])
    ranks = []
    for seed in range(60):
        x = truth.rvs(5, random_state=seed)
        model = clone(WEIBULL).set_params(n_init=2, random_state=0).fit(x)
        laws = bootstrap(model, x, n_draws=60, random_state=seed).laws
        cdfs = [
            -np.expm1(law.T[0, 0] * truth.ppf(levels) ** law.params["shape"])
            for law in laws
        ]
        ranks.append(np.mean(cdfs < levels, axis=0))
    for own in np.transpose(ranks):
        assert stats.kstest(own, "uniform").pvalue > 0.01


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_draws_keep_the_structure(structure):
    estimator = PHEstimator(3, structure=structure, loc=5.0)
    laws = draws_of(estimator, 5 + VALUES, n_draws=6).laws
    assert len({law.mean() for law in laws}) == 6
    for law in laws:
        assert (law.n_phases, law.loc) == (3, 5)
        # A start that lacks the structure is refused.
        clone(estimator).set_params(init=law, tol=1.0).fit(5 + VALUES)
        if structure == "cf1":
            assert (np.diff(law.T.diagonal()) <= 0).all()


def test_the_draws_keep_the_zeros_of_a_start():
    T = np.array([[-2.0, 2, 0], [1, -3, 1], [0, 0, -1]])
    for law in draws_of(PHEstimator(3, init=([1, 0, 0], T)), VALUES, n_draws=6).laws:
        assert np.array_equal(law.T != 0, T != 0)
        assert law.alpha.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    "estimator",
    [
        NPHEstimator(2, scaling="lognormal", fixed={"sigma": 0.7}),
        NPHEstimator(1, scaling=Lomax(), fixed={"index": 0.7}),
        CPHEstimator(2, scaling="stable", fixed={"index": 0.7}),
        IPHEstimator(2, time_change="loglogistic", fixed={"scale": 0.7}),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_the_draws_keep_fixed_parameters(estimator):
    (name,) = estimator.fixed
    draws = draws_of(estimator, VALUES, n_draws=4)
    assert (draws.values(lambda law: law.params[name]) == 0.7).all()
    assert np.ptp(draws.values(lambda law: law.sf(1))) > 0.01


def test_copies_in_a_cluster_add_no_information():
    x = np.random.default_rng(0).exponential(size=30)
    draws = draws_of(PHEstimator(1), x.repeat(20), clusters=np.arange(30).repeat(20))
    spread = np.log(draws.values(lambda law: law.T[0, 0] ** 2)).std() / 2
    assert 0.9 < spread * np.sqrt(30) < 1.3


@pytest.mark.parametrize("n_parameters", [1, 3, 19])
def test_the_posterior_gives_way_smoothly(n_parameters):
    shares = [posterior_share(n, n_parameters) for n in range(1001)]
    assert shares[50] == 1
    assert shares[1000] == 0
    assert -0.02 < np.diff(shares).min() <= np.diff(shares).max() <= 0


@pytest.mark.parametrize(("lower", "upper"), [(0, 0.1), (10, np.inf)])
def test_censored_rows_leave_a_sample_small(lower, upper, monkeypatch):
    monkeypatch.delattr(Refits, "replicate_laws")
    X = observations(lower=[*VALUES, lower], upper=[*VALUES, upper])
    draws = draws_of(WEIBULL, X, n_draws=20, sample_weight=[1] * 8 + [5000])
    assert len(draws.laws) == 20


def test_too_many_phases_for_a_small_sample_get_a_warning():
    x = np.random.default_rng(0).gamma(25, size=12)
    with pytest.warns(FitWarning, match="25 phases and only 12 events.*too narrow"):
        draws_of(PHEstimator(25, structure="erlang"), x, n_draws=3)


def test_few_exceedances_get_a_warning():
    x = 1 + np.random.default_rng(0).pareto(2, 300)
    model = LogPHTailEstimator(1, n_exceedances=20, body=PHEstimator(1, loc=1)).fit(x)
    with pytest.warns(FitWarning, match="above the threshold is only 20.*too narrow"):
        bootstrap(model, x, n_draws=2, random_state=0)
