"""A regressor with pooled levels and an offset, crossed with every kind of row."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skphase import PHEstimator, PHRegressor, bootstrap, diagnose
from tests.contract.rows import KINDS, observe
from tests.contract.sampling import crossed

N_LEVELS = 12
TRUTH = np.linspace(-0.6, 0.6, N_LEVELS)


@cache
def fitted(kind):
    """The arguments of a fit, its offset and the fit. The true baseline is an Erlang law."""
    rng = np.random.default_rng(0)
    codes = rng.integers(N_LEVELS, size=900)
    offset = 0.2 * rng.normal(size=900)
    rows, seen = observe(
        kind, np.exp(TRUTH[codes] + offset) * rng.gamma(2, size=900), rng
    )
    X = codes[seen, None]
    baseline = PHEstimator(2, structure="erlang", cure=kind == "cured", n_init=2)
    model = PHRegressor(baseline, categorical_features=[0], random_state=0)
    return X, rows, offset[seen], model.fit(X, rows, offset=offset[seen])


@pytest.mark.parametrize("kind", crossed(KINDS, share=0.3, salt="levels"))
def test_the_levels_are_found_within_their_errors(kind):
    X, rows, offset, model = fitted(kind)
    misses = model.coef_ - (TRUTH - np.log(np.exp(TRUTH).mean()))
    assert model.converged_
    assert 0.4 < np.sqrt(np.mean((misses / model.standard_errors_) ** 2)) < 1.6
    assert model.score(X, rows, offset=offset) * len(X) == pytest.approx(
        model.log_likelihood_
    )
    assert diagnose(model, X, rows, offset=offset).ok


@pytest.mark.parametrize("kind", crossed(KINDS, share=0.15, salt="levels reworded"))
def test_order_labels_and_weights_for_repeats_change_nothing(kind):
    X, rows, offset, model = fitted(kind)
    counts = 1 + np.arange(len(X)) % 2
    weighted = clone(model).fit(X, rows, counts, offset=offset)
    index = np.repeat(np.arange(len(X)), counts)[::-1]
    repeated = clone(model).fit(-X[index], rows[index], offset=offset[index])
    assert_allclose(repeated.coef_[::-1], weighted.coef_, atol=0.003)
    assert_allclose(
        repeated.standard_errors_[::-1], weighted.standard_errors_, rtol=0.03
    )


@pytest.mark.parametrize("kind", crossed(KINDS, share=0.15, salt="levels drawn"))
def test_the_bootstrap_agrees_with_the_errors(kind):
    X, rows, offset, model = fitted(kind)
    draws = bootstrap(model, X, rows, offset=offset, n_draws=24, random_state=0)
    low, high = draws.interval(lambda fitted: fitted.coef_, confidence=0.68)
    assert np.mean((high - low) / model.standard_errors_) == pytest.approx(2, rel=0.25)
