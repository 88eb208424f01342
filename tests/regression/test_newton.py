"""Newton steps from a subsample's curvature, against the plain ascent on all rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skphase import observations
from skphase._regression import fit as fit_module
from tests.contract.rows import KINDS, observe
from tests.contract.sampling import crossed
from tests.support.regressions import quick, simulated

pytestmark = pytest.mark.filterwarnings("ignore::skphase.FitWarning")


@pytest.fixture(autouse=True)
def few_rows_are_many(monkeypatch):
    monkeypatch.setattr(fit_module, "COMPARISON_ROWS", 300)


def assert_same_as_plain_ascent(model, X, y, monkeypatch, capsys):
    model.set_params(verbose=1).fit(X, y)
    assert "] Newton step" in capsys.readouterr().out
    assert model.converged_
    value = model.log_likelihood_
    coefficients = model.coef_
    errors = model.standard_errors_

    monkeypatch.setattr(fit_module, "_NEWTON_ROW_RATIO", np.inf)
    model.fit(X, y)
    assert "] Newton step" not in capsys.readouterr().out
    assert value == pytest.approx(model.log_likelihood_, abs=1e-3)
    assert np.all(np.abs(coefficients - model.coef_) < 0.02 * errors)
    assert_allclose(errors, model.standard_errors_, rtol=0.01)


@pytest.mark.parametrize("kind", crossed(KINDS, share=0.3))
def test_every_kind_of_row(kind, monkeypatch, capsys):
    X, life = simulated(2000)
    y, seen = observe(kind, life, np.random.default_rng(0))
    model = quick("scale", "iph-weibull", n_phases=1)
    assert_same_as_plain_ascent(model, X[seen], y, monkeypatch, capsys)


@pytest.mark.parametrize(
    ("effect", "baseline"),
    [("scale", "ph"), ("intensity", "iph-pareto"), ("start", "ph")],
)
def test_every_effect(effect, baseline, monkeypatch, capsys):
    X, life = simulated(2000)
    model = quick(effect, baseline).set_params(penalty=1e-3)
    assert_same_as_plain_ascent(model, X, life, monkeypatch, capsys)


def test_levels_that_the_subsample_misses(monkeypatch, capsys):
    X, life = simulated(3000)
    rare_levels = np.arange(3000)[:, None] // 4 == np.arange(20)
    X = np.hstack([X, rare_levels])
    assert_same_as_plain_ascent(quick(), X, life, monkeypatch, capsys)


def test_the_plain_ascent_finishes_what_newton_steps_leave(monkeypatch, capsys):
    monkeypatch.setattr(fit_module, "_NEWTON_STEPS", 1)
    assert_same_as_plain_ascent(quick(), *simulated(2000), monkeypatch, capsys)


@pytest.mark.parametrize("max_iter", [1, 2])
def test_newton_steps_count_towards_max_iter(max_iter):
    X, life = simulated(2000)
    y = observations(np.minimum(life, 3), life < 3)
    with pytest.warns(ConvergenceWarning):
        model = quick(max_iter=max_iter).fit(X, y)
    assert model.n_iter_ == max_iter
