"""The same data, said another way, give the same fit, check, score, interval and picture."""

import warnings
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skphase import (
    FitWarning,
    IPHEstimator,
    PHRegressor,
    bootstrap,
    diagnose,
    observations,
)
from skphase.metrics import tail_scorer
from skphase.plotting import FitDisplay
from tests.contract.estimators import ESTIMATORS, WITHOUT_CUTOFFS, Case, case_of
from tests.contract.sampling import crossed

POINTS = np.array([1.0, 2.5, 5.0])


def changed(case, change, **others):
    """With `change` applied to each end of each row, and with some columns replaced."""
    columns = {field: change(case.rows[field]) for field in case.rows.dtype.names}
    return case.with_rows(observations(**columns | others))


def same(x):
    return x


# Each takes a case, and gives the same case in other words, and the map to its values.
# It gives None where the estimator has no such words.


def other_units(case):
    return changed(case, lambda x: 1e7 * x), lambda x: 1e7 * x


def weights_and_ignored_rows_in_another_order(case):
    """The plain case has its first third twice. Rows of no weight are added."""
    n = 3 * len(case.rows) // 4
    weights = np.ones(n + 5)
    weights[: n // 3] = 2
    weights[n:] = 0
    order = np.random.default_rng(0).permutation(n + 5)
    return case.take(order % n, weights[order]), same


def shifted_by_loc(case):
    if not case.takes("loc"):
        return None
    entry = np.where(case.rows["entry"] > 0, case.rows["entry"] + 50, 0)
    shifted = changed(case, lambda x: x + 50, entry=entry)
    return shifted.with_params(loc=50), lambda x: x + 50


def shifted_by_loc_and_entry(case):
    """An entry at the left end hides nothing."""
    if not case.takes("loc"):
        return None
    return changed(case, lambda x: x + 50).with_params(loc=50), lambda x: x + 50


def a_far_cutoff(case):
    if isinstance(case.estimator, WITHOUT_CUTOFFS):
        return None
    return changed(case, same, cutoff=1e5), same


REWORDINGS = {
    rewording.__name__: rewording
    for rewording in (
        other_units,
        weights_and_ignored_rows_in_another_order,
        shifted_by_loc,
        shifted_by_loc_and_entry,
        a_far_cutoff,
    )
}
KINDS = ("exact", "rounded", "varied_entry", "mixed")


def plain_case(name, kind):
    case = case_of(name, kind)
    n = 3 * (len(case.rows) // 3)
    return case.take(np.append(np.arange(n), np.arange(n // 3)))


def fingerprint(case, at=same):
    """What each consumer makes of a fit, as numbers that have no units."""
    model = case.fit()
    options = {"sample_weight": case.weights}
    law = model.baseline_ if case.has_features else model.distribution_
    unit = at(2.0) - at(1.0)
    counts = np.ones(len(case.rows)) if case.weights is None else case.weights
    exact_share = np.average(case.rows["lower"] == case.rows["upper"], weights=counts)
    report = diagnose(model, *case.arguments, **options)
    tails = [tail_scorer(q)(model, *case.arguments, **options) for q in (0.9, 0.8)]
    found = {
        "law": law.sf(at(POINTS)),
        "score": model.score(*case.arguments, **options) + exact_share * np.log(unit),
        "findings": len(report.findings),
        "distance": report.distance,
        "exceedances": report.exceedances["expected"] / counts.sum(),
    }
    if unit == 1:
        found["tail score"] = tails
    if not case.has_features and not hasattr(model, "posterior"):
        draws = bootstrap(model, case.rows, n_draws=4, random_state=0, **options)
        found["replicates"] = draws.values(lambda law: law.sf(at(POINTS)))
    try:
        from matplotlib.figure import Figure
    except ImportError:
        return found
    display = FitDisplay.from_estimator(
        model, *case.arguments, panels="survival", ax=Figure().subplots(), **options
    )
    steps = np.append(1.0, np.cumprod(1 - display.hazard))
    # Means over short stretches, since a step may lie on either side of any one point.
    around = POINTS[:, None] + np.linspace(0.001, 0.5, 100)
    return found | {"picture": steps[display.x.searchsorted(at(around))].mean(axis=1)}


@cache
def plain_fingerprint(name, kind):
    return fingerprint(plain_case(name, kind))


def assert_same(found, expected, tolerance):
    for consumer in found:
        assert_allclose(
            found[consumer], expected[consumer], atol=tolerance, err_msg=consumer
        )


@pytest.mark.parametrize(
    ("name", "kind", "rewording"),
    [
        case
        for case in crossed(ESTIMATORS, KINDS, REWORDINGS, share=0.025)
        if REWORDINGS[case.values[2]](case_of(*case.values[:2]))
    ],
)
@pytest.mark.usefixtures("only_replicates")
def test_a_rewording_changes_nothing(name, kind, rewording):
    with warnings.catch_warnings():
        # Repeated rows are too alike for some checks. Both wordings must agree on that too.
        warnings.filterwarnings("ignore", "diagnose rejects", FitWarning)
        expected = plain_fingerprint(name, kind)
        found = fingerprint(*REWORDINGS[rewording](plain_case(name, kind)))
    # A search ends within its tolerance of an optimum. Sampling error is about 0.025.
    if name == "auto":
        # Its replicates start from the fitted optima alone, and only noise moves one that
        # starts on a saddle point.
        assert_allclose(found.pop("replicates"), expected["replicates"], atol=0.01)
    assert_same(found, expected, tolerance=4e-3)


def posterior_draws(case, at=same, n_draws=7):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "diagnose rejects", FitWarning)
        draws = bootstrap(
            case.fit(),
            case.rows,
            sample_weight=case.weights,
            n_draws=n_draws,
            random_state=0,
        )
    return draws.values(lambda law: law.sf(at(POINTS)))


def small_case(name):
    """A case with under 20 events, whose draws are all from the posterior."""
    return case_of(name, "mixed").take(np.append(np.arange(18), np.arange(6)))


@pytest.mark.parametrize(
    ("name", "rewording"),
    crossed(["ph", "nph", "iph", "weibull", "auto"], REWORDINGS, share=0.2),
)
def test_a_rewording_changes_no_posterior(name, rewording):
    case = small_case(name)
    reworded, at = REWORDINGS[rewording](case)
    if rewording != "a_far_cutoff":
        assert_allclose(posterior_draws(reworded, at), posterior_draws(case), atol=1e-4)
        return
    # The sampler starts with some laws that reach that far, so its draws are alike only in law.
    found = posterior_draws(reworded, n_draws=200)
    expected = posterior_draws(case, n_draws=200)
    assert stats.ks_2samp(found[:, 1], expected[:, 1]).pvalue > 0.001


@pytest.mark.parametrize("kind", ["exact", "intervals"])
@pytest.mark.parametrize("name", ["ph", pytest.param("auto", marks=pytest.mark.slow)])
def test_a_common_entry_is_a_shift_where_the_law_forgets_its_age(name, kind):
    """That is an exponential law; and the automatic fit, which starts at the entry."""
    case = case_of(name, kind)
    if name == "ph":
        case = case.with_params(n_phases=1)
    else:
        case = replace(case, estimator=type(case.estimator)(random_state=0))

    def figures(case, start):
        def given_start(law):
            return np.exp(law.logsf(start + POINTS) - law.logsf(start))

        model = case.fit()
        with warnings.catch_warnings():  # an exponential law does not fit these rows
            warnings.filterwarnings("ignore", "diagnose rejects", FitWarning)
            draws = bootstrap(model, case.rows, n_draws=7, random_state=0)
        return {
            "law": given_start(model.distribution_),
            "replicates": draws.values(given_start),
            "distance": diagnose(model, case.rows).distance,
        }

    expected = figures(case, 0.0)
    for start in (30.0, 1e4):
        late = changed(case, partial(np.add, start))
        assert_same(figures(late, start), expected, tolerance=5e-3)


def split_lives(case):
    """Each life that outlasts a random age becomes two rows: up to that age, and from it."""
    rows = case.rows
    age = np.random.default_rng(0).uniform(0, 3, len(rows))
    split = np.flatnonzero((rows["entry"] < age) & (age < rows["lower"]))
    both = case.take(np.append(np.arange(len(rows)), split))
    both.rows["entry"][split] = age[split]
    both.rows["lower"][len(rows) :] = age[split]
    both.rows["upper"][len(rows) :] = np.inf
    return both


@pytest.mark.parametrize(
    ("name", "kind"),
    crossed(["ph", "nph", "cph", "iph", "weibull", "intensity"], KINDS, share=0.15),
)
def test_a_life_split_into_two_rows_has_the_same_likelihood(name, kind):
    case = case_of(name, kind)
    split = split_lives(case)
    whole_fit, split_fit = case.fit(), split.fit()
    total = whole_fit.score_samples(*split.arguments).sum()
    assert total == pytest.approx(whole_fit.log_likelihood_, abs=1e-4)
    assert split_fit.log_likelihood_ == pytest.approx(total, abs=0.05)
    assert diagnose(split_fit, *split.arguments).ok


@pytest.mark.parametrize(
    ("name", "kind", "effect"),
    crossed(["ph", "nph", "cph", "iph"], KINDS, ["scale", "intensity"], share=0.1),
)
@pytest.mark.usefixtures("only_replicates")
def test_a_regressor_on_a_constant_is_its_baseline(name, kind, effect):
    case = case_of(name, kind)
    regressor = PHRegressor(case.estimator, effect=effect)
    constant = replace(case, estimator=regressor, features=np.ones((len(case.rows), 1)))
    found, expected = fingerprint(constant), fingerprint(case)
    if kind in (
        "varied_entry",
        "mixed",
    ):  # the two treat a row censored early differently
        assert_allclose(found.pop("tail score"), expected["tail score"], rtol=0.25)
    assert_same(found, expected, tolerance=5e-3)


@pytest.mark.parametrize(
    ("clock", "effect", "end"),
    crossed(
        ["gompertz", "weibull"], [None, "scale", "intensity"], [9999, 1e9], share=0.4
    ),
)
def test_a_stand_in_for_infinity_changes_no_steep_fit(clock, effect, end, rng):
    """Human lives, on a clock that leaves the floats long before that end."""
    features = rng.normal(size=(300, 1))
    life = (
        np.log1p(2000 * np.exp(0.3 * features[:, 0]) * rng.exponential(size=300)) / 0.09
    )
    follow_up = rng.uniform(60, 130, 300)
    estimator = IPHEstimator(1, time_change=clock, n_init=8, random_state=0)
    if effect:
        estimator = PHRegressor(estimator, effect=effect)

    def total(last):
        upper = np.where(life < follow_up, life, last)
        rows = observations(lower=np.minimum(life, follow_up), upper=upper)
        return Case(estimator, rows, features).fit().log_likelihood_

    assert total(end) == pytest.approx(total(np.inf), abs=1e-3)
