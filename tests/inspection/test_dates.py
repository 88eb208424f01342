"""Differences of two dates are told from inspections, and the remedy gives the right law."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone

from skphase import (
    AutoPHEstimator,
    FitWarning,
    PHEstimator,
    bootstrap,
    diagnose,
    observations,
)
from skphase._data.reading import read
from skphase._inspection.dates import dates_finding
from tests.contract.rows import KINDS, observe

DELAY = stats.gamma(3, scale=0.5)
ERLANG = PHEstimator(3, structure="erlang", n_init=2, random_state=0)


def dates(n_rows=6000, mean=1.5, seed=0):
    """The days between two dates, and the most that a record of 30 days could show."""
    rng = np.random.default_rng(seed)
    start = rng.uniform(0, 30, n_rows)
    days = (start + rng.gamma(3, mean / 3, n_rows)) // 1 - start // 1
    return days, 29 - start // 1


def as_intervals(kind, days, most):
    """The columns of `observations` for the intervals of two days."""
    columns = {"lower": np.maximum(days - 1, 0), "upper": days + 1}
    seen = days <= most
    if kind == "unclipped":
        columns["lower"] = days - 1
    elif kind == "censored":
        columns["lower"] = np.where(seen, columns["lower"], most)
        columns["upper"] = np.where(seen, columns["upper"], np.inf)
    elif kind == "some exact":
        columns = {name: np.where(most < 10, days, a) for name, a in columns.items()}
    elif kind == "some vague":
        columns["upper"] += np.where(most < 5, 7 + most, 0)
    elif kind == "entries":
        columns["entry"] = np.minimum(most % 3, columns["lower"])
    elif kind in ("cutoffs", "clipped at cutoffs"):
        columns["cutoff"] = most + (1 if kind == "cutoffs" else 0.5)
        columns["upper"] = np.minimum(columns["upper"], columns["cutoff"])
        columns = {name: a[seen] for name, a in columns.items()}
    return columns


def finding(X, weights=None):
    rows, _ = read(X)
    return dates_finding(rows.measured_from(0.0).weighted(weights)).get("dates", "")


@pytest.mark.parametrize(
    "kind",
    [
        "plain",
        "unclipped",
        "censored",
        "some exact",
        "some vague",
        "entries",
        "cutoffs",
        "clipped at cutoffs",
    ],
)
@given(
    unit=st.sampled_from([1, 7, 86400, 1 / 365.25, 0.1, 1e-30]),
    n_rows=st.sampled_from([100, 6000]),
    mean=st.sampled_from([0.8, 1, 1.5, 5, 20]),
    seed=st.integers(0, 99),
)
def test_the_step_is_found(kind, unit, n_rows, mean, seed):
    columns = as_intervals(kind, *dates(n_rows, mean, seed))
    X = observations(**{name: unit * a for name, a in columns.items()})
    assert f"rounding={unit:g})" in finding(X)


def test_a_table_of_counts_and_years_of_few_digits():
    days, counts = np.unique(dates(mean=10)[0], return_counts=True)
    X = observations(lower=days - 1, upper=days + 1)
    assert "rounding=1)" in finding(X, counts)
    assert "rounding=1)" in finding(X, counts / counts.sum())
    X = observations(lower=((days - 1) / 12).round(3), upper=((days + 1) / 12).round(3))
    assert "rounding=0.083" in finding(X, counts)


def test_many_rows_in_order():
    days = np.sort(dates(100_000)[0])
    assert "rounding=1)" in finding(observations(lower=days - 1, upper=days + 1))
    assert not finding(observations(days, rounding=1))


def test_fit_diagnose_and_bootstrap_name_the_remedy():
    X = observations(**as_intervals("cutoffs", *dates()))
    words = r"differences of two dates.*rounding=1\), with each cutoff.*halfway"
    with pytest.warns(FitWarning, match=words):
        model = clone(ERLANG).fit(X)
    assert "dates" in diagnose(model, X).causes
    with pytest.warns(FitWarning) as caught:
        bootstrap(model, X, n_draws=3, random_state=0)
    assert "rounding=1" in str(caught[0].message)


@pytest.mark.parametrize("kind", ["plain", "cutoffs", "censored"])
@pytest.mark.parametrize(
    "estimator",
    [ERLANG, pytest.param(AutoPHEstimator(random_state=0), marks=pytest.mark.slow)],
    ids=["erlang", "auto"],
)
def test_the_remedy_gives_the_true_law(estimator, kind):
    days, most = dates()
    seen = days <= most
    X = {
        "plain": observations(days, rounding=1),
        "cutoffs": observations(days[seen], cutoff=most[seen] + 0.5, rounding=1),
        "censored": observations(np.minimum(days, most + 0.5), seen, rounding=1),
    }[kind]
    law = clone(estimator).fit(X).distribution_
    assert law.cdf(1.5) == pytest.approx(DELAY.cdf(1.5), abs=0.02)
    assert law.mean() == pytest.approx(DELAY.mean(), abs=0.03)


def between(x, visits):
    """Each value as the interval between its own row of `visits`."""
    lower = np.where(visits < x[:, None], visits, 0).max(axis=1)
    upper = np.where(visits >= x[:, None], visits, np.inf).min(axis=1)
    return {"lower": lower, "upper": upper}


def inspections(design, n_rows, rng):
    x = rng.gamma(3, 3, n_rows)
    turns = np.tile(np.arange(30.0), (n_rows, 1))
    column = (n_rows, 1)
    if design == "since entry":
        entry = rng.integers(0, 6, n_rows)
        visits = entry[:, None] + 2 * turns
        return observations(**between(entry + x, visits), entry=entry)
    visits = {
        "together": 2 * turns,
        "at any time": 2 * turns + rng.uniform(0, 2, column),
        "on any weekday": 7 * turns + rng.integers(0, 7, column),
        "in three shifts": 3 * turns + rng.integers(0, 3, column),
        "in four shifts": 4 * turns + rng.integers(0, 4, column),
        "some missed": turns * (rng.random(turns.shape) < 0.6),
        "early or late": 2 * turns + (rng.random(turns.shape) < 0.2),
        "at random": rng.integers(1, 4, turns.shape).cumsum(axis=1),
        "in unequal shifts": 2 * turns + (rng.random(column) < 0.25),
    }[design]
    return observations(**between(x, visits))


@pytest.mark.parametrize("n_rows", [100, 3000])
@pytest.mark.parametrize(
    "design",
    [
        "together",
        "at any time",
        "on any weekday",
        "in three shifts",
        "in four shifts",
        "some missed",
        "early or late",
        "at random",
        "since entry",
    ],
)
def test_inspections_are_left_in_peace(design, n_rows, rng):
    assert not finding(inspections(design, n_rows, rng))


def test_two_shifts_are_told_from_dates_by_their_unequal_sizes(rng):
    assert not finding(inspections("in unequal shifts", 500, rng))


@pytest.mark.parametrize("kind", KINDS)
def test_no_other_kind_of_row_is_taken_for_dates(kind, rng):
    X, _ = observe(kind, rng.gamma(2, size=1000), rng)
    assert not finding(X)
