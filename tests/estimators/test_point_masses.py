"""Point masses on the maximum-likelihood estimators, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar

from skphase import (
    CPHEstimator,
    FitWarning,
    IPHEstimator,
    LogPHTailEstimator,
    NPHEstimator,
    PHEstimator,
    observations,
)
from skphase._data.masses import MassRows
from skphase._data.reading import read
from skphase._data.terms import Resolution
from skphase._fitting.shares import fit_shares, mass_scores
from skphase.distributions import PhaseType, PointMassDistribution
from tests.contract.estimators import case_with_masses
from tests.support.masses import scores_by_hand

POSITIVE = np.random.default_rng(0).exponential(3, 60)


def exponential(masses, **options):
    return PHEstimator(1, point_masses=masses, n_init=2, random_state=0, **options)


def rate_of(model):
    return -model.T_.item()


@pytest.mark.parametrize("cls", [PHEstimator, NPHEstimator, CPHEstimator, IPHEstimator])
def test_complete_rows_give_the_plain_fit_of_the_rest_and_the_counted_shares(cls):
    x = np.concatenate([np.zeros(30), POSITIVE, np.full(10, 200.0)])
    options = {"n_init": 4, "random_state": 0}
    plain = cls(2, **options).fit(POSITIVE)
    model = cls(2, point_masses=(200, 0), **options).fit(x)
    assert plain.point_masses_ == {}
    assert model.point_masses_ == {0: 0.3, 200: 0.1}
    assert model.distribution_.continuous == plain.distribution_
    of_counts = 30 * np.log(0.3) + 10 * np.log(0.1) + 60 * np.log(0.6)
    assert model.log_likelihood_ == pytest.approx(plain.log_likelihood_ + of_counts)
    assert model.history_[-1] == pytest.approx(model.log_likelihood_, abs=1e-3)
    expected = [np.log(0.3), np.log(0.1), np.log(0.6) + plain.score([1.5])]
    assert_allclose(model.score_samples([0, 200, 1.5]), expected)
    n_parameters = plain.n_parameters_ + 2
    assert model.bic(x) == pytest.approx(
        np.log(100) * n_parameters - 2 * model.log_likelihood_
    )


def test_a_mass_below_loc_and_its_draws():
    x = np.concatenate([np.zeros(30), np.full(10, -5.0), 200 + POSITIVE])
    model = exponential([0, -5], loc=200).fit(x)
    assert model.point_masses_ == {-5: 0.1, 0: 0.3}
    assert model.distribution_.mean() == pytest.approx(x.mean())
    drawn = model.sample(4000, random_state=0)
    assert ((drawn == 0) | (drawn == -5) | (drawn > 200)).all()
    assert np.mean(drawn == 0) == pytest.approx(0.3, abs=0.025)
    with pytest.raises(ValueError, match=r"below loc=200.0: 3.0 in row 100"):
        model.fit(np.append(x, 3))


def test_a_row_censored_at_a_mass_lies_above_it_even_at_zero():
    values = np.concatenate([np.zeros(40), POSITIVE])
    event = np.arange(100) >= 15  # fifteen rows are only known to be positive
    model = exponential([0]).fit(observations(values, event=event))
    assert model.point_masses_[0] == pytest.approx(0.25)
    assert rate_of(model) == pytest.approx(1 / POSITIVE.mean(), rel=1e-5)

    model = exponential([2]).fit(np.append(POSITIVE, np.full(20, 2.0)))
    rows = observations(lower=[2, 0, 1], upper=[np.inf, 2, 2])
    above, above_one = np.exp(-rate_of(model) * np.array([2, 1]))
    expected = [0.75 * above, 1 - 0.75 * above, 0.25 + 0.75 * (above_one - above)]
    assert_allclose(model.score_samples(rows), np.log(expected))


def test_a_tiny_end_says_above_zero():
    values = np.concatenate([np.zeros(20), POSITIVE])
    entry = np.where(
        np.arange(80) < 50, 0, 1e-300
    )  # a second file lists positive claims only
    model = exponential([0]).fit(observations(values, entry=entry))
    assert model.point_masses_[0] == pytest.approx(20 / 50)
    rows = observations(lower=[1e-300, 0], upper=[1, 1])
    below = -0.6 * np.expm1(-rate_of(model))
    assert_allclose(model.score_samples(rows), np.log([below, 0.4 + below]))


@pytest.mark.parametrize(
    "options", [{}, {"solver": "em", "tol": 1e-11}, {"compress": False}]
)
def test_zeros_hidden_below_a_detection_limit_have_a_closed_form(options):
    """The excesses give the rate, and the share above the limit then gives the mass."""
    values = np.concatenate([np.ones(90), 1 + POSITIVE])
    rows = observations(lower=np.where(values == 1, 0, values), upper=values)
    model = exponential([0], **options).fit(rows)
    rate = 1 / POSITIVE.mean()
    assert rate_of(model) == pytest.approx(rate, rel=1e-4)
    assert model.point_masses_[0] == pytest.approx(1 - 0.4 * np.exp(rate), rel=1e-4)


def test_a_mass_that_the_rows_do_not_need_goes_to_zero():
    values = np.concatenate([np.ones(3), 1 + POSITIVE])
    rows = observations(lower=np.where(values == 1, 0, values), upper=values)
    model = exponential([0]).fit(rows)
    assert model.point_masses_[0] == 0
    plain = exponential(None).fit(rows)
    assert model.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=1e-3)


@pytest.mark.parametrize("entry", [4.0, 300.0])
def test_a_common_entry_shrinks_the_mass_by_the_share_that_passes_it(entry):
    values = entry + np.append(POSITIVE, np.full(20, 5.0))
    model = exponential([entry + 5]).fit(observations(values, entry=entry))
    odds = np.exp(-entry * rate_of(model)) * 20 / 60
    assert rate_of(model) == pytest.approx(1 / POSITIVE.mean(), rel=1e-4)
    assert_allclose(model.point_masses_[entry + 5], odds / (1 + odds))


def test_em_rises_to_the_same_maximum_under_truncation():
    case = case_with_masses("ph", "mixed_with_cutoffs").take(np.arange(150))
    case = case.with_params(n_phases=1)
    model = case.with_params(solver="em", tol=1e-9, n_init=2).fit()
    assert (np.diff(model.history_) > -1e-9).all()
    assert model.log_likelihood_ == pytest.approx(case.fit().log_likelihood_, abs=1e-3)


def test_a_warm_start_and_init_take_a_law_with_masses():
    case = case_with_masses("ph", "cured")
    model = case.fit()
    total = model.log_likelihood_
    from_init = case.with_params(init=model.distribution_).fit()
    assert from_init.log_likelihood_ == pytest.approx(total, abs=1e-3)
    model.set_params(warm_start=True).fit(case.rows)
    assert model.log_likelihood_ == pytest.approx(total, abs=1e-3)


def test_the_profile_interval_allows_for_the_unknown_share(rng):
    """Under a detection limit, the rows above it have a Lomax law whatever the share is."""
    x = stats.lomax(2).rvs(400, random_state=rng) * (rng.random(400) < 0.5)
    rows = observations(lower=np.where(x > 0.3, x, 0), upper=np.maximum(x, 0.3))
    options = {"time_change": "pareto", "fixed": {"scale": 1.0}, "random_state": 0}
    model = IPHEstimator(1, point_masses=[0], **options).fit(rows)
    logs = np.log((1 + x[x > 0.3]) / 1.3)
    for end in model.tail_index_interval(rows):
        ratio = end * logs.mean()
        deviance = 2 * len(logs) * (ratio - 1 - np.log(ratio))
        assert deviance == pytest.approx(stats.chi2.ppf(0.95, 1), rel=0.02)


ENDS = st.sampled_from([0.0, 0.5, 1.0, 2.0, 3.0, 4.0])


@st.composite
def any_row(draw):
    entry, lower, upper, cutoff = sorted(draw(st.lists(ENDS, min_size=4, max_size=4)))
    entry = entry if entry < lower else 0.0
    cutoff = cutoff if cutoff > lower and draw(st.booleans()) else np.inf
    return lower, draw(st.sampled_from([lower, upper, np.inf])), entry, cutoff


@settings(max_examples=30)
@given(st.lists(any_row(), min_size=1, max_size=8), st.sampled_from([0.0, -1.0]))
def test_rows_with_ends_on_masses_score_as_defined(ends, least):
    fields = dict(
        zip(["lower", "upper", "entry", "cutoff"], np.transpose(ends), strict=True)
    )
    rows = observations(**fields)
    masses = dict.fromkeys([least, 0.0, 1.0, 3.0], 0.1)
    law = PointMassDistribution(PhaseType([1], [[-1]]), masses)
    split = MassRows.of(read(rows)[0], np.array(list(masses)), 0.0)
    expected = scores_by_hand(rows, masses, stats.expon.pdf, stats.expon.sf)
    assert_allclose(mass_scores(split, law, Resolution(0.1, 0.1)), expected, atol=1e-12)


def test_the_shares_beside_a_given_law_are_the_best():
    rows = case_with_masses("ph", "mixed_with_cutoffs").rows
    rows = rows[rows["upper"] > 0]
    split = MassRows.of(read(rows)[0], np.array([2.0]), 0.0)

    def loss(share):
        return -scores_by_hand(
            rows, {2.0: share}, stats.expon.pdf, stats.expon.sf
        ).sum()

    best = minimize_scalar(loss, bounds=(0, 1), method="bounded")
    law = fit_shares(split, PhaseType([1], [[-1]]))
    assert law.masses[2.0] == pytest.approx(best.x, abs=1e-4)


def test_a_value_that_no_row_has_gets_no_probability():
    model = exponential([0, 7]).fit(POSITIVE)
    assert model.point_masses_ == {0: 0, 7: 0}
    assert model.log_likelihood_ == exponential([]).fit(POSITIVE).log_likelihood_
    assert model.n_parameters_ == 3
    assert (model.score_samples([0, 7]) == -np.inf).all()


def test_a_mass_that_only_censored_rows_can_hold_is_zero_or_gets_a_warning():
    early = observations(np.append(POSITIVE, 0.5), event=np.arange(61) < 60)
    assert exponential([1e9]).fit(early).point_masses_ == {1e9: 0}
    late = observations(np.append(POSITIVE, [90] * 20), event=np.arange(80) < 60)
    with pytest.warns(FitWarning, match="probability 0.25, but no row is known"):
        exponential([1e9]).fit(late)


def test_a_value_that_differs_in_its_last_digits_gets_a_warning():
    x = np.append(POSITIVE, [0.1] * 3).astype(np.float32)
    with pytest.warns(
        FitWarning, match="3 have nearly that value, such as 0.100000001"
    ):
        exponential([0.1]).fit(x)


def test_one_row_off_the_masses_is_too_little():
    with pytest.warns(FitWarning, match="number of events is only 1"):
        assert exponential([0]).fit([0, 0, 0, 2.0]).point_masses_ == {0: 0.75}


@pytest.mark.parametrize(
    ("masses", "X", "words"),
    [
        ([0, 0.0], POSITIVE, "has 0 twice"),
        ([np.nan], POSITIVE, "Each value in point_masses must be a finite number"),
        ([np.inf], POSITIVE, "finite number"),
        (["0"], POSITIVE, "finite number"),
        (0, POSITIVE, r"a list of values, such as \[0\]"),
        ("auto", POSITIVE, "AutoPHEstimator"),
        ({0: 0.5}, POSITIVE, "probabilities are fitted"),
        (range(101), POSITIVE, "limit is 100"),
        ([0], [0.0], "Every row of X is zero"),
        ([0, 1], [0, 1, 1], "Every row of X lies on one"),
        (
            [0],
            observations([0, 3], event=[1, 0]),
            "Apart from .* all rows are right-cens",
        ),
        ([0], observations(1 + POSITIVE, entry=1), "no row of X could have shown"),
        ([1], observations([1, 2, 3], entry=1), "also its entry: 1.0 in row 0"),
        (
            [0],
            observations([0, 2, 3], entry=[0, 1, 1]),
            "leaves the other rows no prob",
        ),
    ],
)
def test_bad_input_is_refused_and_leaves_the_fit(masses, X, words):
    model = exponential([0]).fit(np.append(POSITIVE, 0))
    law = model.distribution_
    with pytest.raises(ValueError, match=words):
        model.set_params(point_masses=masses).fit(X)
    assert model.distribution_ is law


def test_what_has_no_place_for_masses_refuses_them():
    with pytest.raises(ValueError, match="point_masses must be None"):
        exponential([0]).fit_distribution(stats.gamma(2))
    with pytest.raises(ValueError, match="body has point_masses"):
        LogPHTailEstimator(body=exponential([0])).fit(POSITIVE)
