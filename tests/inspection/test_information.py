"""Where the data cannot support an answer, every tool says so; and only there."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skphase import (
    FitWarning,
    IPHEstimator,
    PHEstimator,
    bootstrap,
    diagnose,
    fit_groups,
    observations,
)
from skphase._data.reading import read
from skphase._inspection.information import information_finding
from tests.support.estimators import ESTIMATORS, QUICK_AUTO

ALL = ESTIMATORS | {"auto": QUICK_AUTO}
FIVE = np.array([0.4, 1.1, 1.7, 2.9, 6.0])
HUNDRED = stats.expon.ppf((np.arange(100) + 0.5) / 100)
ONE_FAILED = np.arange(200) == 0

# The rows, their weights, and the words that name the cause.
TOO_LITTLE = {
    "one value": ([3.3], None, "events is only 1,"),
    "four values": (FIVE[:4], None, "events is only 4,"),
    "a weight of zero": (FIVE, [1, 1, 0, 1, 1], "events is only 4,"),
    "small weights": (FIVE[:3], 0.5, r"events is only 1\.5,.*Weights count rows"),
    "one weight is all": (HUNDRED, np.where(HUNDRED > 5, 1, 1e-9), "events is only 1,"),
    "one among censored": (
        observations(np.where(ONE_FAILED, 1, 2), event=ONE_FAILED),
        None,
        "events is only 1,",
    ),
    "a stand-in for infinity": (
        observations(lower=2 - ONE_FAILED, upper=np.where(ONE_FAILED, 1, 1e9)),
        None,
        "events is only 1,",
    ),
    "left-censored": (
        observations(lower=[0, 2, 3], upper=[1, 2, 3]),
        [100, 1, 1],
        "all rows but 2 are left-censored",
    ),
    "equal values": ([2.5] * 40, None, "all values are equal"),
    "equal but for floats": ([0.3, 0.1 + 0.2] * 20, None, "all values are equal"),
    "one weighted value": ([2.5], 40, "all values are equal"),
    "one interval": (observations(lower=[1] * 40, upper=2), None, "same value agrees"),
    "one inspection": (
        observations(lower=[0, 2], upper=[2, np.inf]),
        [30, 50],
        "same value agrees",
    ),
    "censored earlier": (
        observations([1, 3], event=[0, 1]),
        [20, 20],
        "same value agrees",
    ),
}
ENOUGH = {
    "five values": (FIVE, None),
    "five by weight": (FIVE[:2], [2, 3]),
    "five by a rounded sum": (HUNDRED[:50], 0.1),
    "five among censored": (observations([*FIVE, 7], [1] * 5 + [0]), [1] * 5 + [5000]),
    "five inspected": (observations(lower=[0, 1, 2], upper=[1, 2, 3]), [2, 2, 1]),
    "a histogram": (observations(lower=[0, 1, 2], upper=[1, 2, np.inf]), [30, 20, 25]),
    "two inspections": (
        observations(lower=[0, 1, 0, 2], upper=[1, np.inf, 2, np.inf]),
        [10, 15, 17, 8],
    ),
}


def said(call, *args, **kwargs):
    """What a call returns, and its warnings of too little information."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, **kwargs)
    messages = [str(w.message) for w in caught if w.category is FitWarning]
    return result, [message for message in messages if "Too little inf" in message]


@pytest.mark.parametrize("case", TOO_LITTLE)
def test_fit_diagnose_and_bootstrap_name_the_cause(case):
    X, weights, words = TOO_LITTLE[case]
    model, (message,) = said(PHEstimator(1).fit, X, sample_weight=weights)
    assert re.search(words, message)
    report = diagnose(model, X, weights)
    assert not report.ok
    assert report.causes["information"] == message
    _, (warning,) = said(bootstrap, model, X, sample_weight=weights, n_draws=5)
    assert warning.startswith(message)


@pytest.mark.parametrize("case", ENOUGH)
def test_enough_information_is_left_in_peace(case):
    X, weights = ENOUGH[case]
    model = PHEstimator(1).fit(X, sample_weight=weights)
    assert "information" not in diagnose(model, X, weights).causes
    assert not said(bootstrap, model, X, sample_weight=weights, n_draws=5)[1]


@pytest.mark.parametrize("name", ALL)
def test_every_estimator_warns(name):
    X = FIVE[:4] if name == "tail" else [3.3]  # which the tail estimator refuses
    model, (message,) = said(clone(ALL[name]).fit, X)
    assert diagnose(model, X).causes["information"] == message
    if name != "bayes":  # which has no bootstrap
        assert said(bootstrap, model, X, n_draws=5, random_state=0)[1]


@pytest.mark.parametrize(
    ("estimator", "n_parameters"),
    [
        (PHEstimator(4, n_init=2, random_state=0), 7),
        (IPHEstimator(3, time_change="weibull", n_init=2, random_state=0), 6),
    ],
)
def test_fewer_events_than_parameters(estimator, n_parameters):
    X = HUNDRED[5::13][:n_parameters]
    assert not said(clone(estimator).fit, X)[1]
    model, (message,) = said(clone(estimator).fit, X[1:])
    assert f"{n_parameters} parameters, and {n_parameters - 1} events" in message
    assert diagnose(model, X[1:]).causes["information"] == message


def test_the_tail_estimator_counts_its_body_and_its_tail():
    estimator = clone(ESTIMATORS["tail"]).set_params(n_phases=1, n_exceedances=2)
    estimator.set_params(body__n_phases=3)
    _, (message,) = said(estimator.fit, FIVE)
    assert "6 parameters, and 5 events" in message


def test_normalised_weights_warn_only_where_they_change_the_answer():
    model = PHEstimator(1).fit(HUNDRED, sample_weight=0.01)
    assert model.distribution_.mean() == pytest.approx(HUNDRED.mean())
    remedy = "adds up to only 1 .*multiply them by the number of rows"
    assert re.search(remedy, diagnose(model, HUNDRED, 0.01).causes["information"])
    for _, (message,) in [
        said(bootstrap, model, HUNDRED, sample_weight=0.01, n_draws=5),
        said(clone(QUICK_AUTO).fit, HUNDRED, sample_weight=0.01),
    ]:
        assert re.search(remedy, message)


def test_shares_of_a_histogram_and_a_target_law_are_no_small_samples():
    edges = np.append(np.arange(8), np.inf)
    bins = observations(lower=edges[:-1], upper=edges[1:])
    binned = PHEstimator(1).fit(bins, sample_weight=np.diff(stats.expon.cdf(edges)))
    exact = PHEstimator(1).fit_distribution(stats.expon())
    for model in (binned, exact):
        assert model.distribution_.mean() == pytest.approx(1, rel=1e-3)


@given(
    st.lists(st.tuples(*[st.integers(1, 3)] * 3), min_size=1, max_size=6),
    st.sampled_from([1e-100, 0.1, 1e100]),
)
def test_neither_units_nor_weights_for_repeats_matter(table, unit):
    lower, kind, repeats = np.transpose(table)
    upper = lower + np.array([0, 1, np.inf])[kind - 1]
    weighted = read(observations(lower=lower, upper=upper))[0].weighted(repeats)
    scaled = observations(lower=unit * lower, upper=unit * upper)
    repeated, _ = read(scaled.repeat(repeats))
    assert information_finding(weighted, 7) == information_finding(repeated, 7)


def test_the_summary_of_groups_shows_each_doubtful_one():
    x = np.concatenate([HUNDRED, FIVE[:2], FIVE, FIVE, [2.0] * 6])
    groups = np.repeat(list("abcde"), [100, 2, 5, 5, 6])
    event = (groups != "d") | (x < 2)
    with pytest.warns(FitWarning, match=r"3 of 5 groups \('b', 'd', 'e'\)") as caught:
        fits = fit_groups(PHEstimator(1), observations(x, event), groups)
    summary = fits.summary(as_frame=False)
    assert len(caught) == 1
    assert summary["n_events"].tolist() == [100, 2, 5, 3, 6]
    assert summary["doubtful"].tolist() == [False, True, False, True, True]
    assert "all values are equal" in str(fits.warnings["e"][0])


def test_a_group_is_not_doubtful_for_the_folds_of_its_search():
    search = GridSearchCV(PHEstimator(1), {"n_init": [1]}, cv=2)
    with pytest.warns(FitWarning, match=r"1 of 2 groups \('b'\)"):
        fits = fit_groups(search, [*FIVE, *FIVE[:4]], list("aaaaabbbb"))
    assert fits.summary(as_frame=False)["doubtful"].tolist() == [False, True]


def test_a_small_sample_that_passes_says_how_little_was_seen():
    x = HUNDRED[5::10]
    report = diagnose(PHEstimator(1).fit(x), x)
    assert report.ok
    assert re.search(
        "misfit. But 10 events.*too low.*bootstrap.*predictive", str(report)
    )
    large = diagnose(PHEstimator(1).fit(HUNDRED), HUNDRED)
    assert str(large).endswith("No sign of misfit.")


def test_the_bayesian_fit_is_not_sent_to_the_bootstrap():
    x = HUNDRED[5::10]
    model, _ = said(clone(ESTIMATORS["bayes"]).fit, x)
    advice = str(diagnose(model, x)).splitlines()[-1]
    assert "posterior" in advice
    assert "bootstrap" not in advice


@pytest.mark.parametrize("n_rows", [20, 30, 49])
def test_the_stated_error_is_about_the_least_that_is_found(n_rows):
    """The rows are the quantiles of a law whose survival function is off by a known gap."""
    x = stats.expon.ppf((np.arange(n_rows) + 0.5) / n_rows)
    model = PHEstimator(1).fit(x)
    stated = float(re.search(r"error of ([\d.]+)", str(diagnose(model, x)))[1])
    factors = np.linspace(0.01, 0.99, 99)
    gaps = np.abs(np.exp(-HUNDRED / factors[:, None]) - np.exp(-HUNDRED)).max(axis=1)
    for multiple, passes in [(0.7, True), (1.5, False)]:
        factor = factors[np.abs(gaps - multiple * stated).argmin()]
        assert diagnose(model, factor * x).ok == passes
