import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import Pipeline

from skphase import (
    AutoPHEstimator,
    FitWarning,
    IPHEstimator,
    LogPHTailEstimator,
    PHEstimator,
    bootstrap,
    diagnose,
    observations,
)
from skphase.distributions import AveragedDistribution, from_json

CANDIDATES = [
    PHEstimator(2, n_init=4),
    IPHEstimator(1, time_change="weibull", n_init=4),
]
MASSES = {0.0: 0.25, 3.0: 0.2}
REST = stats.gamma(2)


def quick(**options):
    return AutoPHEstimator(candidates=CANDIDATES, random_state=0, **options)


def draw(rng, size, masses=MASSES):
    shares = [*masses.values(), 1 - sum(masses.values())]
    part = rng.choice(len(shares), size, p=shares)
    return np.choose(part, [*masses, REST.rvs(size, random_state=rng)])


def true_survival(x):
    return 0.2 * (x < 3) + 0.55 * REST.sf(x)


def test_a_standard_payment_at_the_minimum_gets_a_mass_and_the_rest_a_good_fit():
    rng = np.random.default_rng(0)
    x = np.where(rng.random(4000) < 0.16, 200, 200 + rng.lognormal(6.5, 1.5, 4000))
    model = AutoPHEstimator(random_state=0).fit(x)
    assert model.point_masses_ == {200: np.mean(x == 200)}
    assert model.point_masses_[200] == pytest.approx(0.16, abs=0.01)
    levels = np.array([0.75, 0.5, 0.1, 0.01])
    true = stats.lognorm(1.5, 200, np.exp(6.5)).isf(levels / 0.84)
    assert_allclose(model.distribution_.isf(levels), true, rtol=0.08)
    assert model.score_samples([200]) == pytest.approx(np.log(np.mean(x == 200)))
    assert diagnose(model, x).ok


def test_australian_motor_claims_have_a_mass_at_200(reference):
    paid = reference("australian_motor", 6)
    claims = paid[paid > 0]
    model = AutoPHEstimator(random_state=0).fit(claims)
    assert model.point_masses_[200] == pytest.approx(np.mean(claims == 200))
    levels = [0.5, 0.9, 0.99]
    assert_allclose(
        model.distribution_.ppf(levels), np.quantile(claims, levels), rtol=0.08
    )
    assert model.distribution_.mean() == pytest.approx(claims.mean(), rel=0.02)
    assert diagnose(model, claims).ok


def test_without_masses_the_fit_is_that_which_looks_for_none(rng):
    x = np.round(10 * REST.rvs(500, random_state=rng))
    model = quick().fit(x)
    assert model.point_masses_ == {}
    assert isinstance(model.distribution_, AveragedDistribution)
    assert (
        model.distribution_.to_json()
        == quick(point_masses=None).fit(x).distribution_.to_json()
    )


def test_the_continuous_part_is_the_fit_of_the_other_rows(rng):
    x = draw(rng, 600)
    model = quick().fit(x)
    others = quick().fit(x[~np.isin(x, list(MASSES))])
    assert model.point_masses_ == {value: np.mean(x == value) for value in MASSES}
    assert model.distribution_.continuous.to_json() == others.distribution_.to_json()
    assert model.tail_index_ == others.tail_index_
    assert_array_equal(
        model.summary()["weight_in_tail"], others.summary()["weight_in_tail"]
    )
    assert model.log_likelihood_ == pytest.approx(model.score_samples(x).sum())
    assert from_json(model.distribution_.to_json()).pmf(3) == model.point_masses_[3]
    assert pickle.loads(pickle.dumps(model)).score(x) == model.score(x)


def censored(x, rng):
    ends = rng.uniform(0, 8, len(x))
    return observations(np.minimum(x, ends), event=x <= ends)


def inspected(x, rng):
    """Half of the values are known only to lie in an interval of width 2."""
    upper = 2 * np.floor(x / 2) + 2
    is_exact = rng.random(len(x)) < 0.5
    return observations(
        lower=np.where(is_exact, x, upper - 2), upper=np.where(is_exact, x, upper)
    )


def entered(x, rng):
    entry = rng.uniform(0, 4, len(x)) * rng.integers(2, size=len(x))
    is_seen = (x > entry) | (entry == 0)
    return observations(x[is_seen], entry=entry[is_seen])


def cut_off(x, rng):
    cutoff = rng.uniform(1, 12, len(x))
    return observations(x[x <= cutoff], cutoff=cutoff[x <= cutoff])


@pytest.mark.parametrize("observe", [censored, inspected, entered, cut_off])
def test_masses_are_recovered_from_every_kind_of_row(observe, rng):
    X = observe(draw(rng, 6000), rng)
    model = quick().fit(X)
    assert model.point_masses_ == pytest.approx(MASSES, abs=0.02)
    x = np.array([1.0, 2.9, 3.0, 5.0])
    assert_allclose(model.distribution_.sf(x), true_survival(x), atol=0.02)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
    assert diagnose(model, X).ok


def test_a_cured_share_is_found_beside_the_masses(rng):
    x = np.where(rng.random(2000) < 0.3, np.inf, draw(rng, 2000))
    ends = rng.uniform(0, 25, 2000)
    model = quick().fit(observations(np.minimum(x, ends), event=x <= ends))
    assert model.point_masses_ == pytest.approx({0: 0.7 * 0.25, 3: 0.7 * 0.2}, abs=0.02)
    assert model.cure_fraction_ == pytest.approx(0.3, abs=0.03)
    assert model.distribution_.sf(1e6) == pytest.approx(model.cure_fraction_)


def test_the_zeros_do_not_hide_a_grid_or_pass_for_one(rng):
    x = draw(rng, 2000, {0: 0.9})
    assert quick().fit(x).rounding_ == 0
    model = quick().fit(np.ceil(5 * x))
    assert (list(model.point_masses_), model.rounding_) == ([0], 1)


def test_a_mass_at_the_maximum_may_be_a_limit(rng):
    x = np.minimum(REST.rvs(500, random_state=rng), 4)
    with pytest.warns(
        FitWarning, match=r"may be a limit.*observations\(X, event=X < 4\)"
    ):
        assert list(quick().fit(x).point_masses_) == [4]
    # Each remedy ends the warning, as does a row that is known to be larger.
    assert quick().fit(observations(x, event=x < 4)).point_masses_ == {}
    assert list(quick(point_masses=[4]).fit(x).point_masses_) == [4]
    larger = observations(np.append(x, 4), event=np.arange(501) < 500)
    assert list(quick().fit(larger).point_masses_) == [4]


def test_listed_masses_replace_the_search(rng):
    x = draw(rng, 500)
    model = quick(point_masses=[0, 7]).fit(x)
    assert model.point_masses_ == {0: np.mean(x == 0), 7: 0}
    finding = diagnose(model, x).causes["tie"]
    assert "point_masses=[0, 3, 7]" in finding
    assert "AutoPHEstimator" not in finding


def test_only_the_rows_off_the_masses_count_as_information():
    with pytest.warns(FitWarning, match="number of events is only 3"):
        model = quick().fit([0] * 97 + [120.5, 871.2, 2304.9])
    assert model.point_masses_ == {0: 0.97}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"point_masses": "all"}, 'must be "auto", None or a list'),
        ({"point_masses": [0, np.nan]}, "point_masses"),
        ({"candidates": [PHEstimator(point_masses=[0])]}, "of AutoPHEstimator itself"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        AutoPHEstimator(**options).fit([1.0, 2.0])


def test_the_draws_of_a_share_follow_its_posterior(rng):
    x = draw(rng, 100)
    draws = bootstrap(quick().fit(x), x, n_draws=300, random_state=0)
    n_zeros = np.count_nonzero(x == 0)
    posterior = stats.beta(n_zeros + 0.5, 100 - n_zeros + 1)
    shares = draws.values(lambda law: law.pmf(0))
    assert stats.kstest(shares, posterior.cdf).pvalue > 0.01
    assert draws.predictive.pmf(0) == pytest.approx(shares.mean())


def test_replicates_of_censored_rows_hold_the_truth(rng):
    X = censored(draw(rng, 1500), rng)
    draws = bootstrap(quick().fit(X), X, n_draws=40, random_state=0)
    values = draws.values(lambda law: [law.pmf(3), law.sf(2)])
    errors = values.mean(axis=0) - [0.2, true_survival(2)]
    assert (np.abs(errors) < 3 * values.std(axis=0)).all()
    assert (values.std(axis=0) < 0.025).all()


@pytest.mark.slow
def test_draws_are_wide_where_zeros_cannot_be_told_from_small_values(rng, monkeypatch):
    monkeypatch.setattr("skphase._auto.masses._N_IMPUTATIONS", 6)  # to save time
    x = np.where(rng.random(600) < 0.25, 0, rng.exponential(2, 600))
    X = observations(np.round(x), rounding=1)
    draws = bootstrap(quick(point_masses=[0]).fit(X), X, n_draws=24, random_state=0)
    # Over samples the estimate has a standard deviation of 0.13, and a count has 0.02.
    assert draws.values(lambda law: law.pmf(0)).std() > 0.06


def test_cross_validation_warns_of_masses_that_were_found(rng):
    x = draw(rng, 600)
    listed = cross_val_score(quick(point_masses=[0, 3]), x, cv=2)
    with pytest.warns(FitWarning, match=r"cannot be compared.*point_masses=\[0, 3\]"):
        assert_array_equal(cross_val_score(quick(), x, cv=2), listed)


def test_a_search_against_a_fit_without_masses_warns(rng):
    candidates = {"model": [quick(), PHEstimator(1)]}
    search = GridSearchCV(Pipeline([("model", quick())]), candidates, cv=2, refit=False)
    with pytest.warns(FitWarning, match="cannot be compared"):
        search.fit(draw(rng, 400, {3: 0.2}))
    search.fit(REST.rvs(400, random_state=rng))  # which is silent


def test_a_pickle_from_before_point_masses_has_none(rng):
    x = draw(rng, 200, {0: 0.1})
    model = quick(point_masses=None).fit(x)
    state = dict(model.__getstate__())
    del state["point_masses"], state["point_masses_"]
    opened = AutoPHEstimator.__new__(AutoPHEstimator)
    opened.__setstate__(state)
    assert opened.point_masses_ == {}
    assert opened.score(x) == model.score(x)


@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
def test_an_automatic_body_under_a_tail_has_no_masses(rng):
    x = np.where(rng.random(600) < 0.2, 1.0, rng.pareto(2, 600))
    model = LogPHTailEstimator(body=quick(), random_state=0).fit(x)
    assert model.body_.point_masses_ == {}
