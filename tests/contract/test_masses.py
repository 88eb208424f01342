"""The estimators that take point masses, and every kind of row, through every tool."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.base import clone

from skphase import FitWarning, bootstrap, diagnose, fit_groups, observations
from skphase._data.masses import MassRows
from skphase._data.reading import read
from skphase._data.resampling import Plan
from skphase._fitting.mass_replicates import MassResampling
from skphase._utils.parallel import Runner
from skphase.distributions import PointMassDistribution, from_json
from skphase.metrics import tail_scorer
from skphase.plotting import FitDisplay
from tests.contract.estimators import WITH_MASSES, case_with_masses
from tests.contract.rows import KINDS
from tests.contract.sampling import crossed
from tests.support.masses import scores_by_hand

AGE = 1.0  # above every common entry
N_TURNS = 3  # a kind of row meets every third estimator


def some_pairs(share, salt, kinds=KINDS):
    """Each kind with two estimators, which take turns. So each of those meets four kinds.

    All tests have the same pairs, and share their fits.
    """
    cases = []
    for kind in kinds:
        names = WITH_MASSES[list(KINDS).index(kind) % N_TURNS :: N_TURNS]
        cases += crossed(names, [kind], share=share, salt=salt)
    return pytest.mark.parametrize(("name", "kind"), cases)


@cache
def fitted(name, kind):
    case = case_with_masses(name, kind)
    return case, case.fit()


def figures(law):
    """Given the age: the chance of the standard amount, and of passing 2.5."""
    return np.array([law.pmf(2.0), law.sf(2.5)]) / law.sf(AGE)


@pytest.mark.parametrize("kind", KINDS)
def test_the_fit_is_the_maximum_of_a_likelihood_written_by_hand(kind):
    case = case_with_masses("weibull", kind)
    weights = 1.0 + np.arange(len(case.rows)) % 3
    model = clone(case.estimator).fit(case.rows, sample_weight=weights)
    values = list(model.point_masses_)

    def loss(point):
        law = stats.weibull_min(np.exp(point[0]), scale=np.exp(point[1]))
        shares = softmax(np.append(point[2:], 0.0))
        masses = dict(zip(values, shares, strict=False))
        cured = shares[-2] if kind == "cured" else 0.0
        return -weights @ scores_by_hand(case.rows, masses, law.pdf, law.sf, cured)

    start = np.append([0.4, 0.8], np.full(len(values) + (kind == "cured"), -1.0))
    best = minimize(loss, start, method="BFGS", options={"gtol": 1e-3})
    shares = softmax(np.append(best.x[2:], 0.0))
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-3)
    assert_allclose(
        list(model.point_masses_.values()), shares[: len(values)], atol=5e-4
    )
    if kind == "cured":
        assert model.cure_fraction_ == pytest.approx(shares[-2], abs=5e-4)


@some_pairs(0.3, "scores")
def test_scores_are_those_of_the_fitted_law_and_survive_saving(name, kind):
    case, model = fitted(name, kind)
    law = model.distribution_
    assert isinstance(law, PointMassDistribution)
    assert law.masses == model.point_masses_
    assert from_json(law.to_json()) == law
    rest = getattr(law.continuous, "susceptible", law.continuous)
    cured = getattr(model, "cure_fraction_", 0.0)
    expected = scores_by_hand(case.rows, law.masses, rest.pdf, rest.sf, cured)
    scores = model.score_samples(case.rows)
    assert_allclose(scores, expected, atol=1e-7)
    assert model.log_likelihood_ == pytest.approx(scores.sum(), abs=1e-4)
    assert model.aic(case.rows) == pytest.approx(
        2 * (model.n_parameters_ - scores.sum())
    )
    assert_array_equal(
        pickle.loads(pickle.dumps(model)).score_samples(case.rows), scores
    )
    assert -np.inf < tail_scorer()(model, case.rows) < 0


@some_pairs(0.15, "tools")
def test_diagnose_and_bootstrap_agree_with_the_truth(name, kind):
    case, model = fitted(name, kind)
    report = diagnose(model, case.rows)
    assert report.ok, report
    draws = bootstrap(model, case.rows, n_draws=19, random_state=0)
    assert draws.n_failed == 0
    cured = 0.3 / 0.7 if kind == "cured" else 0.0
    above = 0.6 * stats.gamma(2).sf([2.5, AGE]) + cured
    truth = np.array([0.15, above[0]]) / (above[1] + 0.15)
    spread = draws.values(figures).std(axis=0)
    assert (np.abs(figures(model.distribution_) - truth) < 4 * spread).all()
    assert (spread < 0.08).all()
    mean_share = np.mean([law.masses[2.0] for law in draws.laws])
    assert draws.predictive.pmf(2.0) == pytest.approx(mean_share)


@pytest.mark.parametrize(
    ("name", "kind"),
    crossed(
        ["ph", "weibull"], ["varied_entry", "mixed_with_cutoffs", "cured"], share=0.4
    ),
)
@pytest.mark.usefixtures("only_replicates")
def test_a_replicate_is_a_plain_fit_with_its_weights(name, kind):
    case, model = fitted(name, kind)
    laws = bootstrap(model, case.rows, n_draws=6, random_state=1).laws
    split = MassRows.of(read(case.rows)[0], np.array([0.0, 2.0]), 0.0).with_prior()
    plan = Plan(6, np.random.default_rng(1), Runner(None, None))
    _, cell, factors = MassResampling.draw(split, plan).draws
    # The prior adds a row on each mass. Its row of the rest has no form, so its half row of
    # weight is left as an error.
    rows = np.append(case.rows, np.zeros(2, case.rows.dtype))
    rows[-2:]["lower"] = rows[-2:]["upper"] = [0.0, 2.0]
    if "cutoff" in rows.dtype.names:
        rows[-2:]["cutoff"] = np.inf
    weights = (split.rows.counts * factors[:, cell])[:, :-1]
    plain = clone(model)
    expected = [
        figures(plain.fit(rows, sample_weight=w).distribution_) for w in weights
    ]
    errors = np.array(list(map(figures, laws))) - expected
    assert (np.sqrt(np.mean(errors**2, axis=0)) < 0.15 * np.std(expected, axis=0)).all()


@some_pairs(
    0.3, "units", ["exact", "left_censored", "rounded", "varied_entry", "mixed"]
)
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
    model = clone(case.estimator).set_params(loc=7, point_masses=[moved(2), moved(0)])
    law = model.fit(reworded, sample_weight=counts[::-1]).distribution_
    x = np.array([0, 1, 2, 5.0])
    assert_allclose(law.sf(moved(x)), expected.sf(x), atol=4e-3)
    assert_allclose(law.pmf(moved(x)), expected.pmf(x), atol=4e-3)


@some_pairs(0.1, "display")
def test_the_display_and_the_groups_show_the_masses(name, kind):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    case, model = fitted(name, kind)
    axes = figure.subplots(1, 7)
    display = FitDisplay.from_estimator(model, case.rows, panels="all", ax=axes)
    for panel in axes:
        assert "continuous part" in panel.get_title()
        assert not any(np.isnan(line.get_xydata()).any() for line in panel.lines)
    values, of_fit, of_data = display.masses.T
    assert dict(zip(values, of_fit, strict=True)) == model.point_masses_
    # At a maximum of the likelihood, a mass has as many rows as it is expected to.
    assert_allclose(of_data, of_fit, atol=1e-3)

    with warnings.catch_warnings():  # a right model is doubted now and then
        warnings.simplefilter("ignore", FitWarning)
        fits = fit_groups(case.estimator, case.rows, np.zeros(len(case.rows)))
    (line,) = fits.summary(as_frame=False)
    assert line["aic"] == pytest.approx(fits[0].aic(case.rows), abs=1e-3)
    is_event = case.rows["upper"] < np.inf
    assert is_event.sum() - 1e-6 <= line["n_events"] <= len(case.rows) + 1e-6
