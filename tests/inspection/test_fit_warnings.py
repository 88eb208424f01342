"""Doubtful fits get a warning with its remedy, and sound ones stay quiet."""

import numpy as np
import pytest
from sklearn.base import clone

from skphase import (
    CPHEstimator,
    FitWarning,
    IPHEstimator,
    LogPHTailEstimator,
    NPHEstimator,
    PHEstimator,
    fit_groups,
    observations,
)
from tests.support.estimators import ESTIMATORS, IGNORE_SHORT_CHAINS, QUICK_AUTO

pytestmark = pytest.mark.filterwarnings(IGNORE_SHORT_CHAINS)
CAPPED = np.minimum(np.random.default_rng(0).pareto(1.5, 5000) + 1, 15)


@pytest.mark.parametrize(
    ("unit", "time_change"), [(1, "loglogistic"), (0.25, "loglogistic")]
)
def test_a_spike_on_rounded_values(unit, time_change):
    x = unit * np.ceil(np.random.default_rng(0).gamma(0.8, 6, 2000))
    model = IPHEstimator(4, time_change=time_change, random_state=0)
    with pytest.warns(FitWarning, match=f"rounding={unit}"):
        model.fit(x)
    X = observations(x, rounding=unit)
    assert model.fit(X).score(X) < PHEstimator(4, random_state=0).fit(X).score(X) + 0.03


def test_a_spike_on_a_few_times_of_inspection():
    X = observations(np.repeat([3, 7, 10, 24], [1, 8, 6, 82]), event=np.arange(97) < 27)
    with pytest.warns(FitWarning, match="spike.*inspection"):
        IPHEstimator(3, time_change="weibull", random_state=0).fit(X)
    plain = IPHEstimator(1, time_change="weibull", random_state=0).fit(X)
    assert plain.family_params_["shape"] == pytest.approx(1.65, abs=0.01)


def test_a_spike_of_many_phases_on_counted_values():
    with pytest.warns(FitWarning, match="rounding=9"):
        PHEstimator(8, random_state=0).fit([1, 10, 19], sample_weight=[50, 30, 9])


@pytest.mark.parametrize("name", ESTIMATORS)
def test_ties_at_the_maximum(name):
    with pytest.warns(
        FitWarning, match=r"tie at the maximum, 15.*event=X < 15"
    ) as caught:
        clone(ESTIMATORS[name]).fit(CAPPED[:600])
    assert [w.filename for w in caught if w.category is FitWarning] == [__file__]


def test_the_remedy_for_ties_at_the_maximum():
    model = LogPHTailEstimator(random_state=0).fit(observations(CAPPED, CAPPED < 15))
    assert model.tail_index_ == pytest.approx(1.45, abs=0.01)


def test_groups_report_their_doubts_once():
    with pytest.warns(FitWarning, match="2 of 2 groups.*tie at the maximum") as caught:
        fits = fit_groups(ESTIMATORS["ph"], CAPPED, np.arange(5000) % 2, n_jobs=2)
    assert (len(caught), list(fits.warnings)) == (1, [0, 1])


def test_a_plateau(rng):
    x = np.where(rng.random(500) < 0.4, np.inf, rng.exponential(size=500))
    X = observations(np.minimum(x, 12), x < 12)
    with pytest.warns(FitWarning, match=r"levels off at 0\.[34].*cure=True"):
        PHEstimator(2, random_state=0).fit(X)


def test_heavy_censoring_and_heavy_tails_are_no_plateau(rng):
    for x, share in (
        (rng.exponential(size=20_000), 0.01),
        (rng.pareto(0.8, 2000), 0.9),
    ):
        limit = np.quantile(x, share)
        assert (
            CPHEstimator(1, random_state=0)
            .fit(observations(np.minimum(x, limit), x < limit))
            .converged_
        )


FILES = {
    "danish_fire": lambda read: read("danish_fire"),
    "danish_entry": lambda read: observations(read("danish_fire"), entry=1),
    "loss_alae": lambda read: observations(read("loss_alae"), 1 - read("loss_alae", 3)),
    "french_motor": lambda read: read("french_motor"),
    "soa_medical": lambda read: read("soa_medical"),
    "australian_injury": lambda read: read("australian_injury"),
    "french_fire": lambda read: read("french_fire", 1),
    "norwegian_fire": lambda read: read("norwegian_fire", 1),
    "canadian_annuitants": lambda read: observations(
        *read("canadian_annuitants", (1, 2, 0)).T
    ),
    "bellcore": lambda read: read("bellcore_interarrivals"),
    "eruptions": lambda read: read("old_faithful"),
    "waiting": lambda read: read("old_faithful", 1),
}


@pytest.mark.parametrize("name", FILES)
def test_sound_default_fits_stay_quiet(name, reference):
    X = FILES[name](reference)  # any warning is an error here
    for cls in (
        PHEstimator,
        NPHEstimator,
        CPHEstimator,
        IPHEstimator,
        LogPHTailEstimator,
    ):
        assert np.isfinite(cls(random_state=0).fit(X).score(X))


@pytest.mark.parametrize(
    "estimator", [PHEstimator(2, structure="erlang"), IPHEstimator(1), QUICK_AUTO]
)
def test_a_law_that_lies_mostly_beyond_the_cutoffs(estimator, rng):
    """Under a density that still rises at the greatest cutoff, the rest could be anything."""
    x = 30 * rng.weibull(2, 40_000)
    cutoff = rng.uniform(1, 8, len(x))
    X = observations(x[x < cutoff], cutoff=cutoff[x < cutoff])
    with pytest.warns(FitWarning, match="beyond the greatest cutoff.*ratios"):
        clone(estimator).set_params(random_state=0).fit(X)


def test_nil_claims_warn():
    rng = np.random.default_rng(1)
    paid = np.where(rng.random(100) < 0.7, 0, rng.lognormal(7, 0.5, 100))
    with pytest.warns(FitWarning, match="67% of the rows are zero.*between 0 and 319"):
        PHEstimator(1).fit(paid)


def test_a_law_that_one_early_event_decides_warns():
    rng = np.random.default_rng(0)
    entry = np.append(rng.uniform(4, 15, 60), 3.0)
    lives = entry + np.append(rng.exponential(5, 60), 0.002)
    rows = observations(lives, entry=entry)
    with pytest.warns(FitWarning, match=r"under 5 rows had entered.*law.excess\(4\."):
        PHEstimator(2, loc=3, random_state=0).fit(rows)


def test_events_at_one_time_warn_beside_censored_rows():
    rows = observations([3] * 20 + [10] * 80, event=[1] * 20 + [0] * 80)
    with pytest.warns(FitWarning, match="all events are at one time"):
        PHEstimator(1).fit(rows)
