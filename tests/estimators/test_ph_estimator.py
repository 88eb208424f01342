from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import expm
from sklearn.exceptions import ConvergenceWarning

from skphase import PHEstimator, observations
from skphase.datasets import load_danish_fire, load_old_faithful, load_veteran_survival
from skphase.distributions import PhaseType
from tests.support.laws import ALPHA, CYCLIC, every_kind_of_row, series

STRUCTURES = {  # the number of parameters with four phases
    "general": 7,
    "cf1": 7,
    "coxian": 7,
    "generalized_coxian": 7,
    "hyperexponential": 7,
    "hypoexponential": 4,
    "erlang": 1,
    "hyper_erlang": None,
}
# file, shift and unit, phases, the best peer's log-likelihood, the best known
CASES = {
    "danish": ("danish_fire", 1, 1, 5, -3324.07, -3323.59),
    "bellcore": ("bellcore_interarrivals", 0, 1e-3, 8, -1806.86, -1801.93),
    "faithful": ("old_faithful", 0, 1, 20, -387.88, -386.95),
    "french": ("french_motor", 0, 1e3, 5, -34552.43, -34410.74),
    "soa": ("soa_medical", 2.5, 1e4, 5, -157499.65, -157499.03),
}
DANISH = load_danish_fire() - 1
_rng = np.random.default_rng(20240)
TWO_SCALES = np.append(_rng.gamma(3, 1, 200), _rng.exponential(0.1, 100))


def fit(X, n_phases=3, sample_weight=None, **options):
    estimator = PHEstimator(n_phases, **{"random_state": 0} | options)
    return estimator.fit(X, sample_weight=sample_weight)


@pytest.mark.parametrize("case", CASES)
def test_reaches_the_best_known_optimum(case, reference):
    name, shift, unit, n_phases, peer, best = CASES[case]
    x = reference(name) / unit - shift
    values = [fit(x[x > 0], n_phases, random_state=s).log_likelihood_ for s in range(5)]
    assert min(values) >= peer - 0.01
    assert abs(np.median(values) - best) < 1


def test_one_phase_has_a_closed_form(rng):
    entry = rng.uniform(0, 2, 200)
    x, event = entry + rng.exponential(3, 200), rng.random(200) < 0.7
    for solver in ("auto", "em"):
        model = fit(observations(x, event, entry), 1, solver=solver, tol=1e-14)
        assert -model.T_[0, 0] == pytest.approx(event.sum() / (x - entry).sum(), 1e-6)


def test_an_outlier_whose_density_underflows_still_counts(rng):
    x = np.append(rng.exponential(size=50_000), 1e9)
    model = fit(x, 3, structure="erlang")
    assert -model.T_[0, 0] == pytest.approx(3 / x.mean(), rel=1e-6)
    expected = stats.gamma(3, scale=x.mean() / 3).logpdf(x).sum()
    assert model.log_likelihood_ == pytest.approx(expected)


@cache
def structured(structure, solver):
    return fit(TWO_SCALES, 4, structure=structure, solver=solver, tol=1e-6)


def in_series(law):
    assert_array_equal(law.T, np.triu(np.tril(law.T, 1)))


def starts_first(law):
    assert law.alpha[0] == 1


def exits_last(law):
    assert not law.exit_rates[:-1].any()


def rates_ascend(law):
    assert (np.diff(law.T.diagonal()) <= 0).all()


def side_by_side(law):
    assert not np.diag(law.T, 1).any()


def erlang_branches(law):
    linked, rates = np.diag(law.T, 1) > 0, law.T.diagonal()
    assert_array_equal(rates[:-1][linked], rates[1:][linked])
    assert not law.alpha[1:][linked].any()
    assert not law.exit_rates[:-1][linked].any()


PROPERTIES = {
    in_series: [name for name in STRUCTURES if name != "general"],
    starts_first: ["coxian", "hypoexponential", "erlang"],
    exits_last: ["cf1", "hypoexponential", "erlang"],
    rates_ascend: ["cf1"],
    side_by_side: ["hyperexponential"],
    erlang_branches: ["erlang", "hyper_erlang"],
}


@pytest.mark.parametrize("solver", ["auto", "em"])
@pytest.mark.parametrize(
    ("check", "structure"),
    [(check, name) for check in PROPERTIES for name in PROPERTIES[check]],
)
def test_a_structure_holds(check, structure, solver):
    check(structured(structure, solver).distribution_)


@pytest.mark.parametrize("solver", ["auto", "em"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_structure_reaches_an_optimum(structure, solver):
    model, x = structured(structure, solver), TWO_SCALES
    exits = model.distribution_.exit_rates
    assert model.n_parameters_ == (STRUCTURES[structure] or 2 * (exits > 0).sum() - 1)
    assert model.distribution_.mean() == pytest.approx(x.mean(), rel=2e-3)
    assert model.history_[-1] == pytest.approx(model.log_likelihood_, abs=1e-3)
    assert model.n_iter_ == len(model.history_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["auto", "em"])
def test_history_is_the_likelihood_of_each_iterate(solver):
    options = {"init": (ALPHA, CYCLIC), "solver": solver}
    history = fit(DANISH, max_iter=12, **options).history_
    stopped = [fit(DANISH, max_iter=n, **options).score(DANISH) for n in (1, 4, 12)]
    assert_allclose(history[[0, 3, 11]], len(DANISH) * np.array(stopped), atol=1e-3)
    assert (np.diff(stopped) > 0).all()


def test_acyclic_structures_hold_the_same_laws():
    names = "cf1", "coxian", "generalized_coxian"
    values = [fit(DANISH[DANISH > 0], 5, structure=s).log_likelihood_ for s in names]
    assert_allclose(values, -3324.06, atol=0.01)


def test_hyper_erlang_finds_its_shapes(rng):
    x = np.append(rng.gamma(2, 0.05, 2000), rng.gamma(7, 1, 3000))
    ends = np.flatnonzero(fit(x, 9, structure="hyper_erlang").distribution_.exit_rates)
    assert sorted(np.diff(ends, prepend=-1)) == [2, 7]


def test_an_em_step_is_the_textbook_one(rng):
    x, T = rng.lognormal(size=30), np.array(CYCLIC)
    exits, starts, flows, ends = -T.sum(axis=1), 0, 0, 0
    for value in x:  # Van Loan's block matrix gives the integral
        block = expm(np.block([[T, np.outer(exits, ALPHA)], [0 * T, T]]) * value)
        density = ALPHA @ block[:3, :3] @ exits
        starts += ALPHA * (block[:3, :3] @ exits) / density
        ends += (ALPHA @ block[:3, :3]) * exits / density
        flows += block[:3, 3:].T / density
    jumps = (T - np.diag(np.diag(T))) * flows
    expected = (jumps - np.diag(jumps.sum(axis=1) + ends)) / np.diag(flows)[:, None]
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        model = fit(x, init=(ALPHA, T), solver="em", max_iter=1, compress=False)
    assert_allclose(model.T_, expected, rtol=1e-10)
    assert_allclose(model.alpha_, starts / 30, rtol=1e-10)
    assert not model.converged_


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_em_never_lowers_the_likelihood(rng):
    X = every_kind_of_row(rng.lognormal(size=120), rng)
    model = PHEstimator(init=(ALPHA, CYCLIC), solver="em", max_iter=1, warm_start=True)
    scores = [model.fit(X).score(X) for _ in range(60)]
    assert (np.diff(scores) > 0).all()  # strictly: a rejected step would show as zero


def test_init_keeps_its_zeros_and_warm_start_goes_on():
    start = PhaseType([0.5, 0.5, 0], CYCLIC)
    model = fit(DANISH, init=start, warm_start=True)
    assert not model.T_[start.T == 0].any()
    assert model.alpha_[2] == 0
    first = model.log_likelihood_
    assert model.fit(DANISH).history_[0] == pytest.approx(first, abs=0.01)
    assert model.set_params(init=None, n_phases=2).fit(DANISH).T_.shape == (2, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"init": series([1, 2])}, "2 phases, but n_phases=3"),
        ({"init": (ALPHA, CYCLIC), "structure": "coxian"}, "does not have structure"),
        ({"init": series([1, 2, 3]), "structure": "erlang"}, "does not have structure"),
        ({"init": ([1, 1, 1], CYCLIC)}, "init is not a valid.*sums to 3"),
        ({"init": "random"}, "init must be"),
        ({"structure": "cox"}, "structure must be one of 'general'"),
        ({"solver": "newton"}, "solver"),
        ({"compress": 7}, "compress"),
        ({"n_init": 0}, "n_init"),
        ({"max_iter": 1.5}, "max_iter"),
        ({"tol": -1}, "tol"),
        ({"loc": np.nan}, "loc"),
        ({"warm_start": "yes"}, "warm_start"),
    ],
)
def test_invalid_options(options, message):
    with pytest.raises(ValueError, match=message):
        fit([1.0, 2.0], **options)


def test_zeros_get_no_spike():
    model = fit(DANISH, 5)
    d = DANISH[DANISH > 0].min()
    assert model.score_samples([0])[0] == pytest.approx(
        np.log(model.distribution_.cdf(d) / d)
    )
    assert model.distribution_.pdf(0) < 10
    assert model.log_likelihood_ == pytest.approx(model.score(DANISH) * len(DANISH))


def test_scores_of_censored_rows():
    model = fit(load_veteran_survival(), 2)
    law = model.distribution_
    X = observations(
        lower=[50, 0, 10, 70, 70, 1e6],
        upper=[np.inf, 5, 20, 70, 70 + 2**-40, 1e6 + 1],
        entry=[50, 0, 5, 30, 0, 0],
    )
    expected = [
        0,
        law.logcdf(5),
        np.log((law.cdf(20) - law.cdf(10)) / law.sf(5)),
        law.logpdf(70) - law.logsf(30),
        law.logpdf(70) + np.log(2**-40),
        law.logsf(1e6) + law.excess(1e6).logcdf(1),
    ]
    assert_allclose(model.score_samples(X), expected, rtol=1e-9, atol=1e-14)


def test_a_histogram_recovers_the_law(rng):
    law = PhaseType(*series([1.0, 4.0]))
    edges = np.append(np.linspace(0, 6, 25), np.inf)
    bins = observations(lower=edges[:-1], upper=edges[1:])
    model = fit(bins, 2, sample_weight=1e6 * np.diff(law.cdf(edges)), tol=1e-12)
    assert_allclose(model.distribution_.cdf(edges), law.cdf(edges), atol=1e-5)


def test_compression_loses_nothing(rng):
    X = every_kind_of_row(rng.lognormal(size=6000), rng)
    compressed, raw = fit(X), fit(X, compress=False)
    assert compressed.log_likelihood_ == pytest.approx(raw.log_likelihood_, abs=0.01)
    assert raw.history_[-1] == pytest.approx(raw.log_likelihood_, abs=1e-6)


def test_n_jobs_does_not_change_the_result():
    one, two = (fit(DANISH, n_init=100, n_jobs=n) for n in (1, 2))
    assert_array_equal(one.T_, two.T_)


def test_many_phases():
    x = load_old_faithful()
    model = fit(x, 100, structure="erlang")
    assert -model.T_[0, 0] == pytest.approx(100 / x.mean(), rel=1e-6)


def test_information_criteria():
    model = fit(DANISH, 4)
    assert model.aic(DANISH) == pytest.approx(14 - 2 * model.log_likelihood_)
    assert model.bic(DANISH) == pytest.approx(model.aic(DANISH) + 7 * np.log(2167) - 14)
    assert model.tail_index_ == np.inf


def test_fit_distribution():
    exact = PHEstimator(3, random_state=0).fit_distribution(stats.gamma(3, scale=1e6))
    assert exact.kl_divergence_ < 1e-8
    ours = PHEstimator(3, random_state=0).fit_distribution(PhaseType(ALPHA, CYCLIC))
    assert ours.kl_divergence_ < 1e-6
    # The closest exponential has the target's mean.
    target = stats.lognorm(0.8)
    one = PHEstimator(1).fit_distribution(target)
    expected = 1 + np.log(target.mean()) - target.entropy()
    assert one.kl_divergence_ == pytest.approx(expected, abs=1e-8)
    assert not hasattr(one.fit([1, 2, 3, 4, 5]), "kl_divergence_")


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (stats.norm(), "mass below loc"),
        (stats.poisson(2), "continuous"),
        (stats.gamma, "parameters set"),
        (stats.gamma(-1), "NaN"),
        ([1, 2], "continuous"),
    ],
)
def test_invalid_target(target, message):
    with pytest.raises((TypeError, ValueError), match=message):
        PHEstimator().fit_distribution(target)


def test_datasets_equal_the_reference_copies(reference):
    assert_allclose(load_danish_fire(), reference("danish_fire"), rtol=1e-6)
    assert_array_equal(load_old_faithful(), reference("old_faithful"))
    assert np.isinf(load_veteran_survival()["upper"]).sum() == 9


# Three phases of the excess find a chance feature, which is beyond the floats.
@pytest.mark.filterwarnings("ignore:Every row has an entry of 1000")
@pytest.mark.parametrize("n_phases", [1, 3])
def test_an_entry_whose_survival_underflows(n_phases, rng):
    excess = rng.exponential(size=300)
    model = fit(observations(1000 + excess, entry=1000), n_phases)
    assert model.log_likelihood_ > -300 * (1 + np.log(excess.mean())) - 1e-3


def test_a_lower_end_of_zero_is_refused_where_it_is_ambiguous():
    with pytest.raises(ValueError, match=r"ambiguous.*row 1"):
        fit(observations(lower=[-1, 0], upper=[0, 1]), loc=-2)
    assert observations(upper=[-0.5], entry=-1)["lower"] == -1


def test_a_column_position_keeps_the_censoring():
    X = load_veteran_survival()
    frame = pytest.importorskip("pandas").DataFrame(X).assign(id=1)
    assert fit(frame, 1, column=0).distribution_ == fit(X, 1).distribution_
