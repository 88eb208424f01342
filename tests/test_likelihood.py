"""The E-step, as the gradient of independent log-likelihoods."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from skphase import CPHEstimator, IPHEstimator, NPHEstimator, PHEstimator, observations
from skphase._data.reading import read
from skphase._data.sample import Sample
from skphase._fitting.batch import Batch
from skphase._fitting.likelihood import Likelihood, _evaluate
from skphase._fitting.model import Model
from skphase._numerics.rings import LOG, PLAIN
from skphase.distributions import PhaseType
from skphase.distributions._scoring import log_likelihood
from tests.laws import ALPHA, CPH, CYCLIC, IPH, NPH, every_kind_of_row, series

ROWS = {
    "exact": (1.7, 1.7, 0),
    "right": (9.0, np.inf, 0),
    "left": (0, 0.4, 0),
    "low interval": (0.1, 0.3, 0),
    "high interval": (4.0, 30.0, 0),
    "truncated": (2.0, 2.0, 1.2),
    "truncated interval": (2.0, 3.0, 1.2),
}


def evaluate_in(ring, likelihood, batch):
    pieces = likelihood._pieces
    return likelihood._sum(
        [_evaluate(*piece, batch, ring, "gradient") for piece in pieces]
    )


def row_by_expm(alpha, T, exits, lower, upper, entry):
    """One row's term, with alpha, T and the exit rates all free."""
    Q = np.vstack([np.column_stack([T, exits]), np.zeros(4)])

    def state(x):
        return np.append(alpha, 0) @ expm(Q * x)

    if lower == upper:
        value = state(lower)[:3] @ exits
    elif upper == np.inf:
        value = state(lower)[:3].sum()
    elif upper < 1:
        value = state(upper)[3] - state(lower)[3]
    else:
        value = state(lower)[:3].sum() - state(upper)[:3].sum()
    return np.log(value) - (np.log(state(entry)[:3].sum()) if entry else 0)


@pytest.mark.parametrize("ring", [PLAIN, LOG], ids=["plain", "log"])
@pytest.mark.parametrize("kind", ROWS)
def test_statistics_equal_finite_differences(kind, ring):
    lower, upper, entry = ROWS[kind]
    rows, _ = read(observations(lower=[lower], upper=[upper], entry=[entry]))
    law = PhaseType(ALPHA, CYCLIC)
    batch = Batch.of(law.alpha[None], law._rates[None])
    with np.errstate(all="ignore"):
        likelihood = Likelihood(Sample.from_rows(rows), Model(1.0))
        value, statistics, _ = evaluate_in(ring, likelihood, batch)

    def reference(flat):
        generator = flat[3:].reshape(3, 4)
        return row_by_expm(flat[:3], generator[:, :3], generator[:, 3], *ROWS[kind])

    point = np.append(ALPHA, np.column_stack([CYCLIC, law.exit_rates]))
    steps = 1e-6 * np.eye(15)
    expected = [(reference(point + h) - reference(point - h)) / 2e-6 for h in steps]
    assert value[0] == pytest.approx(reference(point), abs=1e-12)
    gradient = np.append(statistics.d_alpha, statistics.d_generator)
    assert_allclose(gradient, expected, atol=1e-7)


def test_statistics_survive_underflow():
    x = np.array([1e-9, 1.0, 4e4])
    law = PhaseType(*series([3.0] * 40))
    batch = Batch.of(law.alpha[None], law._rates[None])
    with np.errstate(all="ignore"):
        _, statistics = Likelihood(Sample.from_rows(read(x)[0]), Model(1.0))(batch)
    assert_allclose(statistics.occupation, x.sum() / 40, rtol=1e-9)
    assert_allclose(statistics.jumps(batch).sum(axis=2), 3, rtol=1e-9)


MODELS = [
    (PHEstimator(), {}),
    *((NPHEstimator(scaling=name), params) for name, params in NPH.items()),
    (NPHEstimator(step=0.02), NPH["pareto"]),
    *((CPHEstimator(scaling=name), params) for name, params in CPH.items()),
    (CPHEstimator(), {"shape": 0.3}),
    (CPHEstimator(), {"shape": 900.0}),
    *((IPHEstimator(time_change=name), params) for name, params in IPH.items()),
]


@pytest.mark.parametrize(("estimator", "params"), MODELS, ids=repr)
def test_objective_and_gradient_match_the_distribution(estimator, params, rng):
    X = every_kind_of_row(2 * rng.weibull(1.3, 60), rng)
    problem = estimator._problem(Sample.from_rows(read(X)[0]))
    rates = PhaseType(ALPHA, CYCLIC)._rates * params.get("shape", 1) ** -0.5 + 0.05
    rates[range(3), range(3)] = 0
    batch = problem.to_batch(np.array(ALPHA), rates, params)
    if params.get("shape") == 900:
        batch = batch._replace(rates=rates[None])

    def exact(sign):
        moved = batch._replace(
            **{name: getattr(batch, name) + sign * h for name, h in steps.items()}
        )
        return log_likelihood(problem.to_law(moved), problem.sample)

    steps = {
        "alpha": np.array([[1e-4, -3e-4, 2e-4]]),
        "rates": 1e-4 * batch.rates * rng.normal(size=rates.shape),
        "family": 1e-4 * rng.normal(size=batch.family.shape),
    }
    with np.errstate(all="ignore"):
        likelihood = problem.likelihood(3)
        value, statistics = likelihood(batch)
        in_logs = evaluate_in(LOG, likelihood, batch)
    d_rates = statistics.d_generator - statistics.occupation[:, :, None]
    parts = statistics.d_alpha, d_rates, statistics.d_family
    change = sum((d * h).sum() for d, h in zip(parts, steps.values(), strict=True))
    assert problem.total(value[0]) == pytest.approx(exact(0), abs=1e-4)
    assert len(X) * change == pytest.approx((exact(1) - exact(-1)) / 2, rel=1e-4)
    if (
        getattr(estimator, "scaling", "") != "zipf"
        and getattr(estimator, "step", 1) == 1
    ):
        assert_allclose(in_logs[1].d_generator, statistics.d_generator, atol=1e-9)


@given(st.integers(0, 10**6), st.floats(0.01, 3), st.sampled_from([1, 3, 12]))
def test_compression_keeps_moments_of_log_x(seed, sigma, decimals):
    rng = np.random.default_rng(seed)
    x = np.round(rng.lognormal(0, sigma, 2000), decimals) + 0.01
    weights = rng.exponential(size=2000) ** 3
    sample = Sample.from_rows(read(x)[0].weighted(weights))
    nodes, masses = sample.compressed(0.5, 6).seen.density
    assert (masses > 0).all()
    assert len(nodes) <= 6 * (np.ptp(np.log(x)) / 0.5 + 2)
    for k in range(0, 12, 2):
        assert masses @ np.log(nodes) ** k == pytest.approx(weights @ np.log(x) ** k)
