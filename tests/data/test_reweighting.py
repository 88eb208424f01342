"""Cells and their compression, against sums over the rows themselves."""

import numpy as np
import pytest
from scipy import stats

from skphase import IPHEstimator, observations
from skphase._data import resampling, reweighting
from skphase._data.reading import read
from skphase._data.resampling import Plan, Resampling
from skphase._data.tail_rows import Copies
from skphase._fitting.reweighted import ReweightedRows
from skphase._utils.parallel import Runner
from tests.contract import rows as kinds


def log_spaced(x, rng):
    """All intervals have one length on the log axis, but for rounding."""
    lower = x * 1.5 ** -rng.random(len(x))
    return kinds.Seen({"lower": lower, "upper": 1.5 * lower})


def concentric(x, rng):
    """Many intervals have one centre on the log axis, but for rounding."""
    centre = 2.0 ** np.round(np.log2(x))
    ratio = rng.uniform(1.5, 2, len(x))
    return kinds.Seen({"lower": centre / ratio, "upper": centre * ratio})


def windows(x, rng):
    entry = rng.uniform(0, 1, len(x))
    cutoff = entry + rng.uniform(2, 9, len(x))
    columns = {"values": x, "entry": entry, "cutoff": cutoff}
    return kinds.Seen(columns, (x > entry) & (x < cutoff))


def observed(kind, size, rng):
    columns, mask = kind(2 * rng.weibull(1.4, size), rng)
    return observations(**{name: column[mask] for name, column in columns.items()})


@pytest.mark.parametrize(
    "kind",
    [
        kinds.exact,
        kinds.right_censored,
        kinds.left_censored,
        kinds.intervals,
        kinds.rounded,
        kinds.common_entry,
        kinds.varied_entry,
        kinds.cutoffs,
        log_spaced,
        concentric,
        windows,
    ],
)
def test_the_nodes_give_the_likelihood_under_any_factors(kind, rng, monkeypatch):
    monkeypatch.setattr(reweighting, "_ROWS_AT_A_TIME", 1000)
    X = observed(kind, 4000, rng)
    model = IPHEstimator(1, time_change="weibull", n_init=2, random_state=0)
    model.fit(X)
    rows, _ = read(X)
    cell = rng.integers(50, size=len(X))
    factors = rng.exponential(size=(3, 50))
    refits = model._refits(rows, rng, rivals=False)
    likelihood = refits.likelihood(ReweightedRows(Copies(rows, cell), 50), factors)
    totals = likelihood.totals(refits.fitted(np.arange(3)))
    expected = factors[:, cell] @ model.score_samples(X)
    assert totals == pytest.approx(expected, abs=0.05)
    fitted = refits.fitted(np.arange(4))
    at_once = likelihood.values_under_all(fitted.take(slice(1)))
    assert at_once == pytest.approx(likelihood.values(fitted), rel=1e-12)
    assert likelihood.sample.seen.size < len(X) / 2


@pytest.mark.parametrize("kind", [kinds.intervals, kinds.varied_entry, windows])
def test_wide_cells_keep_the_centre_and_the_spread(kind, rng, monkeypatch):
    monkeypatch.setattr(resampling, "_MAX_CELLS", 2000)
    rows, _ = read(observed(kind, 20_000, rng))
    draws = Resampling.draw(rows, Plan(1000, rng, Runner(None, None)))
    assert draws.n_cells <= 2000 < len(draws.means.source)

    at_risk = rows.lower - rows.entry
    means, cell = draws.means
    by_cell = np.bincount(cell, means.counts * (means.lower - means.entry))
    assert by_cell == pytest.approx(np.bincount(draws.cell, at_risk))
    replicates = draws.factors @ by_cell / len(at_risk)
    assert replicates.std() == pytest.approx(stats.sem(at_risk), rel=0.07)
