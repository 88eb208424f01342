"""The pooled fit of one predictor, against the closed forms of the normal mixed model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from skphase._data.levels import Levels
from skphase._regression.design import Design
from skphase._regression.pooling import linear
from skphase._regression.pooling.errors import PooledErrors
from skphase._regression.pooling.fit import fit_pooled
from skphase._regression.pooling.linear import Layout, LinearModel


def simulated(rng, n, sizes, deviations):
    """Two features, the first of which is constant within each level of the first category."""
    codes = np.array([rng.integers(size, size=n) for size in sizes], dtype=int)
    X = rng.normal(size=(2, n))
    predictor = np.zeros(n)
    for size, deviation, own in zip(sizes, deviations, codes, strict=True):
        predictor += deviation * rng.normal(size=size)[own]
    if sizes:
        X[0] = rng.normal(size=sizes[0])[codes[0]]
    levels = Levels(codes.reshape(len(sizes), n), tuple(sizes))
    return X, levels, predictor + 0.3 * X.sum(axis=0)


def design_of(X):
    return Design.of(X.copy(), np.full(X.shape[1], 1 / X.shape[1]), 0.0)


def normal_fit(X, levels, y, **options):
    def loss(predictor):
        return -((y - predictor) ** 2).sum() / 2, y - predictor

    return fit_pooled(design_of(X), levels, loss, np.ones(len(y)), **options)


@given(
    st.lists(st.integers(1, 12), max_size=3), st.booleans(), st.integers(0, 2**32 - 1)
)
def test_the_sparse_covariance_is_the_inverse_of_the_dense_matrix(sizes, dense, seed):
    rng = np.random.default_rng(seed)
    X, levels, _ = simulated(rng, 40, sizes, np.ones(len(sizes)))
    layout = Layout(design_of(X), levels)
    curvatures = rng.exponential(size=40)
    variances = rng.exponential(size=len(sizes)) + 0.01
    ridge = np.zeros(layout.design.rank)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(linear, "_DENSE_ELEMENTS", 2**20 if dense else 1)
        model = LinearModel(layout, np.zeros(40), np.ones(40), curvatures, ridge)
        _, covariance = model.posterior(variances)
        diagonal = covariance.diagonal()

    identity = np.eye(layout.size)
    matrix = np.array([layout.predictor(unit) for unit in identity])
    information = (matrix * curvatures) @ matrix.T + np.diag(
        model.precisions(variances)
    )
    expected = np.linalg.inv(information)
    assert_allclose(covariance.times(identity), expected, atol=1e-7)
    assert_allclose(diagonal, expected.diagonal(), atol=1e-7)
    errors = np.sqrt(diagonal)
    drawn = np.atleast_2d(np.cov((covariance.draw(5000, rng) / errors).T))
    assert_allclose(drawn, expected / np.outer(errors, errors), atol=0.1)


@pytest.mark.parametrize("sizes", [(6, 15), (120, 4)])
def test_normal_rows_give_the_restricted_maximum_and_the_best_linear_predictions(
    sizes, rng
):
    X, levels, predictor = simulated(rng, 250, sizes, (0.8, 0.5))
    y = predictor + rng.normal(size=250)
    fixed = np.vstack([np.ones(250), X]).T
    Z = levels.indicators().toarray()

    def solved(log_variances):
        variances = np.repeat(np.exp(log_variances), sizes)
        covariance = np.eye(250) + (Z.T * variances) @ Z
        inverse = np.linalg.inv(covariance)
        information = fixed.T @ inverse @ fixed
        beta = np.linalg.solve(information, fixed.T @ inverse @ y)
        residuals = y - fixed @ beta
        deviance = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
        deviance += (
            residuals @ inverse @ residuals + 2 * np.logaddexp(0, log_variances).sum()
        )
        return deviance, beta, variances * (Z @ inverse @ residuals), information

    best = optimize.minimize(lambda logs: solved(logs)[0], [-1.0, -1.0], tol=1e-3).x
    _, beta, predictions, information = solved(best)
    fit = normal_fit(X, levels, y)
    assert fit.converged
    assert_allclose(fit.deviations, np.exp(best / 2), rtol=0.01)
    assert_allclose(fit.coefficients, beta[1:], atol=0.002)
    assert_allclose(fit.estimate.parameters[3:], predictions, atol=0.005)
    # The errors are a little larger than those that take the variances as known.
    known = np.sqrt(np.linalg.inv(information).diagonal()[1:])
    ratios = PooledErrors(fit, robust=False).of_coefficients / known
    assert np.all((ratios > 0.98) & (ratios < 1.5))


def test_a_dispersed_loss_is_pooled_alike_in_any_unit_of_likelihood(rng):
    X, levels, predictor = simulated(rng, 2000, (100,), (0.3,))
    y = predictor + 2 * rng.normal(size=2000)  # so the loss is four times too steep
    fit = normal_fit(X, levels, y, dispersed=True)
    right = normal_fit(X, levels, y / 2)
    assert_allclose(fit.deviations, 2 * right.deviations, rtol=0.1)
    assert normal_fit(X, levels, y).deviations > 1.3 * fit.deviations


def test_rare_counts_keep_their_total_and_their_levels_are_covered(rng):
    codes = rng.integers(1500, size=(1, 15_000))
    truth = 0.7 * rng.normal(size=1500)
    y = rng.poisson(0.1 * np.exp(truth[codes[0]]))

    def loss(predictor):
        return y @ predictor - np.exp(predictor).sum(), y - np.exp(predictor)

    design = design_of(np.empty((0, len(y))))
    fit = fit_pooled(design, Levels(codes, (1500,)), loss, np.ones(len(y)))
    assert fit.deviations[0] == pytest.approx(0.7, abs=0.1)
    assert np.exp(fit.predictor).sum() == pytest.approx(y.sum(), rel=0.02)

    draws = PooledErrors(fit).draw(200, rng)
    rates = (fit.intercept + draws.intercept)[:, None] + fit.effects + draws.effects
    low, high = np.quantile(rates - np.log(0.1), [0.025, 0.975], axis=0)
    assert 0.91 < np.mean((low < truth) & (truth < high)) < 0.98


def test_few_levels_that_barely_differ_still_get_intervals_that_hold(rng):
    covered = []
    for _ in range(40):
        codes = rng.integers(4, size=(1, 400))
        truth = 0.1 * rng.normal(size=4)
        y = truth[codes[0]] + rng.normal(size=400)
        fit = normal_fit(np.empty((0, 400)), Levels(codes, (4,)), y)
        misses = np.abs(fit.effects - (truth - np.log(np.exp(truth).mean())))
        covered.append(misses < 1.96 * PooledErrors(fit).of_effects)
    assert 0.89 < np.mean(covered) < 1
