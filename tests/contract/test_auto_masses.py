"""The automatic fit with point masses, with every kind of row, through every tool."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from skphase import FitWarning, bootstrap, diagnose, fit_groups, observations
from skphase.distributions import from_json
from skphase.metrics import tail_scorer
from skphase.plotting import FitDisplay
from tests.contract.estimators import case_with_masses
from tests.contract.rows import KINDS
from tests.contract.sampling import crossed
from tests.contract.test_masses import AGE, figures
from tests.support.masses import scores_by_hand


def every_kind(share, salt, kinds=KINDS):
    cases = crossed(["auto"], kinds, share=share, salt=salt)
    return pytest.mark.parametrize(("name", "kind"), cases)


@cache
def fitted(name, kind):
    """The fit must find the masses and any cure, unless no exact row shows them."""
    case = case_with_masses(name, kind)
    is_exact = case.rows["lower"] == case.rows["upper"]
    if np.isin(case.estimator.point_masses, case.rows["lower"][is_exact]).all():
        case = case.with_params(point_masses="auto", cure="auto")
    return case, case.fit()


@every_kind(0.5, "scores")
def test_scores_are_those_of_the_fitted_law_and_survive_saving(name, kind):
    case, model = fitted(name, kind)
    law = model.distribution_
    assert law.masses == model.point_masses_
    assert list(law.masses) == case_with_masses(name, kind).estimator.point_masses
    assert from_json(law.to_json()) == law
    rest = getattr(law.continuous, "susceptible", law.continuous)
    cured = model.cure_fraction_
    expected = scores_by_hand(case.rows, law.masses, rest.pdf, rest.sf, cured)
    scores = model.score_samples(case.rows)
    assert_allclose(scores, expected, atol=1e-6)
    assert model.log_likelihood_ == pytest.approx(scores.sum(), abs=1e-4)
    opened = pickle.loads(pickle.dumps(model))
    assert_array_equal(opened.score_samples(case.rows), scores)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "AutoPHEstimator found point masses")
        assert -np.inf < tail_scorer()(model, case.rows) < 0


# "mixed_with_cutoffs" has all that "mixed" has.
@every_kind(0.25, "tools", [kind for kind in KINDS if kind != "mixed"])
def test_diagnose_and_bootstrap_agree_with_the_truth(name, kind, monkeypatch):
    monkeypatch.setattr("skphase._auto.masses._N_IMPUTATIONS", 2)  # to save time
    case, model = fitted(name, kind)
    report = diagnose(model, case.rows)
    assert report.ok, report
    clusters = np.arange(len(case.rows)) // 2
    draws = bootstrap(model, case.rows, clusters=clusters, n_draws=19, random_state=0)
    assert draws.n_failed == 0
    cured = 0.3 / 0.7 if kind == "cured" else 0.0
    above = 0.6 * stats.gamma(2).sf([2.5, AGE]) + cured
    truth = np.array([0.15, above[0]]) / (above[1] + 0.15)
    spread = draws.values(figures).std(axis=0)
    assert (np.abs(figures(model.distribution_) - truth) < 4 * spread).all()
    assert (spread < 0.08).all()
    mean_share = np.mean([law.masses[2.0] for law in draws.laws])
    assert draws.predictive.pmf(2.0) == pytest.approx(mean_share)


@every_kind(0.5, "rewordings", ["exact", "varied_entry", "mixed"])
def test_other_units_a_shift_and_weights_change_nothing(name, kind):
    case, _ = fitted(name, kind)
    counts = 1 + np.arange(len(case.rows)) % 2
    expected = clone(case.estimator).fit(case.rows.repeat(counts)).distribution_

    def moved(x):
        return 7 + 1e5 * x

    rows = case.rows[::-1]
    # An end of 0 is open, and stays so.
    is_open = (rows["lower"] == 0) & (rows["upper"] > 0)
    reworded = observations(
        lower=np.where(is_open, 0, moved(rows["lower"])),
        upper=moved(rows["upper"]),
        entry=np.where(rows["entry"] == 0, 0, moved(rows["entry"])),
    )
    model = clone(case.estimator).set_params(loc=7)
    law = model.fit(reworded, sample_weight=counts[::-1]).distribution_
    x = np.array([0, 1, 2, 5.0])
    assert_allclose(law.sf(moved(x)), expected.sf(x), atol=4e-3)
    assert_allclose(law.pmf(moved(x)), expected.pmf(x), atol=4e-3)


@every_kind(0.3, "display", ["exact", "cured", "cutoffs"])
def test_the_display_and_the_groups_show_the_masses(name, kind):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    case, model = fitted(name, kind)
    axes = figure.subplots(1, 7)
    display = FitDisplay.from_estimator(model, case.rows, panels="all", ax=axes)
    for panel in axes:
        assert not any(np.isnan(line.get_xydata()).any() for line in panel.lines)
    values, of_fit, of_data = display.masses.T
    assert dict(zip(values, of_fit, strict=True)) == model.point_masses_
    assert_allclose(of_data, of_fit, atol=1e-3)

    with warnings.catch_warnings():  # a right model is doubted now and then
        warnings.simplefilter("ignore", FitWarning)
        fits = fit_groups(case.estimator, case.rows, np.zeros(len(case.rows)))
    assert fits[0].point_masses_ == pytest.approx(model.point_masses_, abs=0.01)
    assert len(fits.summary(as_frame=False)) == 1
