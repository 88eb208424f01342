import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from skphase import (
    AutoPHEstimator,
    CPHEstimator,
    FitWarning,
    IPHEstimator,
    PHEstimator,
    bootstrap,
    diagnose,
    observations,
)
from skphase._auto.rounding import rounding_of
from skphase._data.reading import read
from skphase._data.sample import Sample
from skphase.datasets import load_danish_fire
from skphase.distributions import AveragedDistribution, from_json
from tests.contract.test_inputs import BAD, ORDINARY
from tests.support.estimators import QUICK_AUTO
from tests.support.laws import every_mix_of_rows

DANISH = load_danish_fire()


def fit(X, sample_weight=None, **options):
    return AutoPHEstimator(random_state=0, **options).fit(
        X, sample_weight=sample_weight
    )


@pytest.fixture(scope="module")
def danish():
    return fit(DANISH)


def test_it_finds_the_reporting_threshold(danish):
    assert danish.edge_ == pytest.approx(1, abs=0.01)
    assert danish.distribution_.cdf(0.99) < 1 / 2000
    assert np.isfinite(danish.score_samples([0, 0.5])).all()
    assert danish.log_likelihood_ == pytest.approx(2167 * danish.score(DANISH))
    assert (
        danish.log_likelihood_
        > CPHEstimator(loc=1, random_state=0).fit(DANISH).log_likelihood_ - 5
    )
    assert diagnose(danish, DANISH).ok


def test_it_shows_what_it_weighed(danish):
    table, law = danish.summary(as_frame=False), danish.distribution_
    assert len(table) == len(danish.estimators_) == len(danish.weights_)
    assert_allclose([danish.weights_.sum(), table["weight_in_tail"].sum()], 1)
    assert 1 / law.tail_index == pytest.approx(
        table["weight_in_tail"] @ (1 / table["tail_index"])
    )
    assert from_json(law.to_json()) == law


def test_a_bootstrap_varies_the_choice_of_model(danish):
    draws = bootstrap(danish, DANISH, n_draws=16, random_state=0)
    refits = [law for law in draws.laws if isinstance(law, AveragedDistribution)]
    assert len({tuple(law.tail_weights.round(2)) for law in refits}) > 8
    shares = draws.values(lambda law: law.sf(10))
    assert shares.mean() == pytest.approx(109 / 2167, rel=0.1)
    assert shares.std() == pytest.approx(109**0.5 / 2167, rel=0.5)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("australian_injury", 0),
        ("french_fire", 1),
        ("french_motor", 0),
        ("norwegian_fire", 1),
        ("danish_fire", 0),
    ],
)
@pytest.mark.slow
def test_top_layers(name, column, reference):
    x = reference(name, column)
    start = np.quantile(x, 0.995)
    price = fit(x).distribution_.layer(start, x.max() - start)
    assert 0.67 < price / np.maximum(x - start, 0).mean() < 1.5


@pytest.mark.slow
def test_the_tail_index_describes_a_heavy_tail_that_has_high_moments(reference):
    model = fit(reference("belgian_fire", 2))
    assert model.distribution_.tail_index > 4
    low, high = model.distribution_.ppf([0.99, 0.9999])
    assert model.tail_index_ == pytest.approx(np.log(100) / np.log(high / low), rel=0.3)


def test_the_tail_index_is_that_of_a_power_tail_wherever_it_starts(rng):
    x = 1000 + rng.pareto(1.5, 300)
    model = fit(x, candidates=[IPHEstimator(1)], loc=1000)
    assert model.tail_index_ == pytest.approx(model.estimators_[0].tail_index_, 1e-3)
    assert fit(x, candidates=[PHEstimator(1)], loc=1000).tail_index_ == np.inf


def test_the_tail_index_of_a_stretched_exponential_is_finite(rng):
    weibull = IPHEstimator(1, time_change="weibull")
    model = fit(rng.weibull(0.3, 300), candidates=[weibull])
    assert model.distribution_.tail_index == np.inf
    # A generalised Pareto law of that index spaces its quantiles in the same ratio.
    levels = [0.99, 0.999, 0.9999]
    ours = np.diff(model.distribution_.ppf(levels))
    pareto = np.diff(stats.genpareto(1 / model.tail_index_).ppf(levels))
    assert ours[1] / ours[0] == pytest.approx(pareto[1] / pareto[0])


def test_life_expectancy_of_annuitants(reference):
    X = observations(*reference("canadian_annuitants", (1, 2, 0)).T)
    assert fit(X).distribution_.mean_excess(65) == pytest.approx(18.8, abs=1)


def test_rounded_values_get_no_spike():
    x = np.round(np.random.default_rng(0).gamma(2, 2, 2000))
    model, at = fit(x), np.array([1, 1.5, 2, 2.5, 6])
    assert model.rounding_ == 1
    assert_allclose(model.distribution_.pdf(at), at * np.exp(-at / 2) / 4, rtol=0.15)


@pytest.mark.parametrize("step", [0, 0.1, 1 / 60, 500])
def test_the_rounding_width_is_recognised(step, rng):
    x = rng.gamma(3, 5, 400)
    rows, _ = read(step * (np.round(x) + 3) if step else x)
    assert rounding_of(rows, Sample.from_rows(rows)) == pytest.approx(step)


@pytest.mark.parametrize(("n_pairs", "step"), [(9, 0), (10, 1)])
def test_rounding_needs_a_fifth_of_the_values_tied(n_pairs, step):
    x = np.append(np.arange(1.0, 101 - n_pairs), np.arange(1.0, 1 + n_pairs))
    rows, _ = read(x)
    for said in (rows, rows.weighted(1.0)):
        assert rounding_of(said, Sample.from_rows(said)) == step


def test_a_common_deductible_is_the_edge(rng):
    X = observations(500 + rng.exponential(100, 400), entry=500)
    model = fit(X)
    assert model.edge_ == 500
    assert model.distribution_.mean_excess(500) == pytest.approx(
        X["lower"].mean() - 500, rel=0.05
    )
    assert np.isfinite(model.score(observations([450], entry=400)))


def test_one_candidate_is_itself(rng):
    x = 3 + rng.pareto(3, 300)
    law = fit(x, candidates=[CPHEstimator(1)], loc=3).distribution_
    expected = CPHEstimator(1, loc=3).fit(x).distribution_
    assert_allclose(
        law.isf([0.9, 0.1, 1e-4]), expected.isf([0.9, 0.1, 1e-4]), rtol=1e-3
    )


@pytest.mark.slow
def test_every_kind_of_row_in_any_units_with_weights(rng):
    X, weights = every_mix_of_rows(rng.lognormal(size=160), rng), np.arange(160) % 3
    scaled = observations(
        **{name: 1e6 * X[name].repeat(weights) for name in X.dtype.names}
    )
    first, second = fit(X, weights), fit(scaled, n_jobs=2)
    assert_allclose(
        1e6 * first.distribution_.ppf([0.3, 0.9]),
        second.distribution_.ppf([0.3, 0.9]),
        rtol=0.01,
    )


@pytest.mark.parametrize("name", ORDINARY)
@pytest.mark.slow
def test_odd_but_ordinary_data(name):
    with pytest.warns(FitWarning, match="Too little information"):
        model = fit(ORDINARY[name])
    assert np.isfinite(model.score(ORDINARY[name]))


def test_bad_input_is_named_and_leaves_the_fit_intact():
    model = clone(QUICK_AUTO).fit(DANISH)
    law = model.distribution_
    for data, options, message in BAD.values():
        with pytest.raises((ValueError, TypeError), match=message):
            model.fit(data, **options)
    for candidates in ([], ["ph"], PHEstimator(), [PHEstimator(cure=True)]):
        with pytest.raises(ValueError, match="candidates"):
            model.set_params(candidates=candidates).fit(DANISH)
    assert model.distribution_ is law


@pytest.mark.parametrize("seed", [2, pytest.param(0, marks=pytest.mark.slow)])
def test_a_plateau_is_reported_whichever_candidate_has_the_tail(seed):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random(800) < 0.4, np.inf, rng.gamma(2, 2, 800))
    follow_up = rng.uniform(0, 28, 800)
    X = observations(np.minimum(x, follow_up), event=x <= follow_up)
    with pytest.warns(FitWarning, match=r"levels off at 0\.[34].*cure=True"):
        model = fit(X, cure=False)
    assert list(diagnose(model, X).causes) == ["mean"]
