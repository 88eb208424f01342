"""The E-step, as the gradient of independent log-likelihoods."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from sklearn.base import clone

from skphase import CPHEstimator, IPHEstimator, NPHEstimator, PHEstimator, observations
from skphase._data.reading import read
from skphase._data.sample import Sample
from skphase._data.terms import Resolution
from skphase._fitting.batch import Batch
from skphase._fitting.likelihood import Likelihood, _evaluate
from skphase._fitting.models.base import Model
from skphase._fitting.models.cure import CureModel
from skphase._fitting.optimize.quasi_newton import ascend
from skphase._fitting.precision import FINER, REFINED
from skphase._numerics.rings import LOG, PLAIN
from skphase.distributions import PhaseType
from skphase.distributions._scoring import log_likelihood, row_scores
from tests.support.laws import ALPHA, CPH, CYCLIC, IPH, NPH, every_mix_of_rows, series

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
    parts = [
        _evaluate(piece, bound, batch, ring, "gradient")
        for piece, bound in likelihood._pieces
    ]
    return likelihood._sum(parts)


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


@pytest.mark.parametrize("slow_rate", [1e-6, 1e-13, 1e-16, 1e-20, 1e-40])
def test_a_window_on_a_plateau_never_raises_the_likelihood(slow_rate):
    x = np.array([41.0, 45.0, 900.0])
    sample = Sample.from_rows(read(observations(x, entry=40, cutoff=1000))[0])
    rates = np.array([1.0, slow_rate])
    law = PhaseType([0.5, 0.5], np.diag(-rates))
    densities = (rates * np.exp(-rates * x[:, None])).sum(axis=1)
    window = (np.exp(-40 * rates) * -np.expm1(-960 * rates)).sum()
    exact = np.log(densities / window).sum()
    assert log_likelihood(law, sample) == pytest.approx(exact, abs=1e-4)

    batch = Batch.of(law.alpha[None], law._rates[None])
    likelihood = Likelihood(sample, Model(1.0), FINER)
    with np.errstate(all="ignore"):
        _, trace, _ = ascend(likelihood, batch, 1, 0.0)
        values = [likelihood.values(batch)[0], likelihood(batch)[0][0], trace[0, 0]]
    assert max(values) < exact + 1e-3
    if window > 1e-10:
        assert_allclose(values, exact, atol=1e-3)


@pytest.mark.parametrize("cured", [0.3, 0.0])
def test_a_censored_outlier_needs_no_logarithms_beside_a_cured_share(cured):
    x = np.array([0.5, 1.0, 1e4])
    sample = Sample.from_rows(read(observations(x, x < 2))[0])
    batch = Batch.of(np.ones((1, 1)), np.array([[[0.0, 1.0]]]))
    batch = batch._replace(coordinates=np.array([[2 * np.arcsin(np.sqrt(cured))]]))
    likelihood = Likelihood(sample, CureModel(Model(1.0), 1 / 3), FINER)
    with np.errstate(all="ignore"):
        _, _, underflowed = evaluate_in(PLAIN, likelihood, batch)
        value, _ = likelihood(batch)
    assert underflowed[0] == (cured == 0)
    log_survival = np.log(cured) if cured else -1e4
    assert value[0] == pytest.approx(2 * np.log(1 - cured) - 1.5 + log_survival)


MODELS = [
    (PHEstimator(), {}),
    *((NPHEstimator(scaling=name), params) for name, params in NPH.items()),
    (NPHEstimator(step=0.02), NPH["pareto"]),
    *((CPHEstimator(scaling=name), params) for name, params in CPH.items()),
    (CPHEstimator(), {"shape": 0.3}),
    (CPHEstimator(), {"shape": 900.0}),
    *((IPHEstimator(time_change=name), params) for name, params in IPH.items()),
]


def by_hand(law, X):
    """Each row's log-likelihood, from the law's ``sf`` and ``pdf`` alone."""
    lower = X["lower"]
    upper = X["upper"]
    entry = X["entry"]
    cutoff = X["cutoff"]
    gaps = np.stack([lower, upper, cutoff]) - entry
    smallest = min(a[a > 0].min() for a in (lower, upper, cutoff))
    d = np.where(entry > 0, gaps[gaps > 0].min(), smallest)

    def between(a, b):
        sf = getattr(law, "susceptible", law).sf  # the cured share would cancel
        share = 1 - getattr(law, "cure_fraction", 0)
        return np.where(b < np.inf, share * (sf(a) - sf(b)), law.sf(a))

    seen = np.where(
        lower == upper, law.pdf(lower), between(lower, np.minimum(upper, cutoff))
    )
    seen = np.where(upper == entry, between(entry, entry + d) / d, seen)
    return np.log(seen / between(entry, cutoff))


@pytest.fixture(params=MODELS, ids=repr)
def model(request):
    return request.param


@pytest.fixture(params=[None, 0.3], ids=["proper", "cured"])
def case(request, model, rng):
    """Every mix of rows, the problem that they pose, and a point in it."""
    estimator, params = model
    cured = request.param
    X = every_mix_of_rows(2 * rng.weibull(1.3, 80), rng)
    estimator = clone(estimator).set_params(cure=cured is not None)
    problem = estimator._problem(Sample.from_rows(read(X)[0]))
    rates = PhaseType(ALPHA, CYCLIC)._rates * params.get("shape", 1) ** -0.5 + 0.05
    rates[range(3), range(3)] = 0
    batch = problem.to_batch(np.array(ALPHA), rates, params, cured)
    if params.get("shape") == 900:
        batch = batch._replace(rates=rates[None])
    with np.errstate(all="ignore"):
        yield X, problem, batch


def test_scores_and_objective_equal_the_likelihood_by_hand(case):
    X, problem, batch = case
    law = problem.to_law(batch)
    rows, _ = read(X)
    expected = by_hand(law, X)
    assert_allclose(row_scores(law, rows, Resolution.of(rows)), expected, atol=1e-7)
    assert log_likelihood(law, problem.sample) == pytest.approx(
        expected.sum(), abs=1e-6
    )
    value = problem.total(problem.likelihood(REFINED[2])(batch)[0][0])
    assert value == pytest.approx(expected.sum(), abs=1e-4)


def test_gradient_equals_finite_differences(case, rng):
    X, problem, batch = case
    steps = {
        "alpha": np.array([[1e-4, -3e-4, 2e-4]]),
        "rates": 1e-4 * batch.rates * rng.normal(size=batch.rates.shape),
        "coordinates": 1e-4 * rng.normal(size=batch.coordinates.shape),
    }

    def exact(sign):
        moved = {name: getattr(batch, name) + sign * h for name, h in steps.items()}
        return log_likelihood(problem.to_law(batch._replace(**moved)), problem.sample)

    statistics = problem.likelihood(REFINED[2])(batch)[1]
    d_rates = statistics.d_generator - statistics.occupation[:, :, None]
    parts = statistics.d_alpha, d_rates, statistics.d_coordinates
    change = sum((d * h).sum() for d, h in zip(parts, steps.values(), strict=True))
    assert len(X) * change == pytest.approx((exact(1) - exact(-1)) / 2, rel=1e-4)


def test_log_domain_pass_equals_the_plain_one(case):
    _, problem, batch = case
    likelihood = problem.likelihood(FINER)
    plain = evaluate_in(PLAIN, likelihood, batch)
    in_logs = evaluate_in(LOG, likelihood, batch)
    assert_allclose(in_logs[0], plain[0], atol=1e-11)
    for ours, theirs in zip(in_logs[1].gradients, plain[1].gradients, strict=True):
        assert_allclose(ours, theirs, atol=1e-9)


def test_filled_in_statistics_are_an_e_step_with_the_same_gradient(case):
    _, problem, batch = case
    likelihood = problem.likelihood(REFINED[2])
    _, filled = likelihood(batch, truncation="complete")
    _, plain = likelihood(batch, truncation="gradient")
    assert (filled.d_generator >= 0).all()
    assert_allclose(filled.gradient(batch), plain.gradient(batch), atol=1e-5)
    assert_allclose(filled.d_coordinates, plain.d_coordinates, atol=1e-5)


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
