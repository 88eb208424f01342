import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.interpolate import CubicSpline
from scipy.linalg import expm
from scipy.special import digamma
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skphase import CPHEstimator, IPHEstimator, NPHEstimator, PHEstimator, observations
from skphase._data.reading import read
from skphase._data.sample import Sample
from skphase._fitting.optimize.em import maximization_step
from skphase.datasets import load_danish_fire
from skphase.distributions import (
    ContinuousScaledPhaseType,
    DiscreteScaledPhaseType,
    PhaseType,
)
from skphase.families import ContinuousScaling, DiscreteScaling, Parameter, TimeChange
from tests.estimators.test_ph_estimator import ALPHA, CYCLIC, STRUCTURES
from tests.support.laws import (
    CPH,
    IPH,
    NPH,
    every_kind_of_row,
    every_mix_of_rows,
    family_laws,
)

ESTIMATORS = {
    **{f"nph-{name}": NPHEstimator(scaling=name) for name in NPH},
    **{f"cph-{name}": CPHEstimator(scaling=name) for name in CPH},
    **{f"iph-{name}": IPHEstimator(time_change=name) for name in IPH},
}
DANISH = load_danish_fire()[load_danish_fire() > 1] - 1


def make(name, **options):
    return clone(ESTIMATORS[name]).set_params(random_state=0, **options)


@pytest.fixture
def loss(reference):
    amounts, censored = reference("loss_alae", (0, 3)).T
    return observations(amounts / 1e4, event=1 - censored)


@pytest.mark.parametrize(
    ("step", "best"), [(1, -3324.20), (0.5, -3325.38), (0.25, -3325.35)]
)
def test_danish_reaches_the_best_known(step, best):
    models = [NPHEstimator(5, step=step, random_state=s).fit(DANISH) for s in range(5)]
    gaps, model = [best - m.log_likelihood_ for m in models], models[-1]
    assert max(gaps) < 1
    assert sorted(gaps)[-2] < 0.5
    # The last value again, from the paper's series and SciPy's matrix exponential.
    levels = np.arange(int(20 / step))
    scales, ratio = np.exp(step * levels), np.exp(-model.tail_index_ * step)
    x, counts = np.unique(DANISH, return_counts=True)
    grid = np.geomspace(x[0], x[-1], 300)
    states = model.alpha_ @ expm(model.T_ * (grid[:, None] / scales)[..., None, None])
    density = states @ -model.T_.sum(axis=1) @ ((1 - ratio) * ratio**levels / scales)
    total = counts @ CubicSpline(np.log(grid), np.log(density))(np.log(x))
    assert model.log_likelihood_ == pytest.approx(total, abs=1e-3)


def test_loss_data_and_its_rival_optima(loss):
    for seed in range(5):
        model = CPHEstimator(4, random_state=seed).fit(loss)
        assert model.log_likelihood_ > -3025.15 - 0.5
    lower, upper = model.tail_index_interval(loss)
    assert 1 < lower < 1.34 < 2.51 < upper < 10


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.slow
def test_beats_the_true_law_on_every_kind_of_row(name, rng):
    truth = family_laws()[name]
    X = every_kind_of_row(truth.rvs(300, rng), rng)
    model = make(name).fit(X)
    assert model.log_likelihood_ == pytest.approx(300 * model.score(X))
    assert model.family_params_.keys() == truth.params.keys()
    assert model.n_parameters_ == 5 + len(truth.params)
    fitted = model.score(X)
    model.distribution_ = truth
    assert fitted > model.score(X)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_em_climbs(name, rng):
    truth = family_laws()[name]
    X = every_kind_of_row(truth.rvs(120, rng), rng)
    model = make(name, solver="em", max_iter=25, init=truth).fit(X)
    assert model.n_iter_ == 25
    assert (np.diff(model.history_) > 0).all()
    assert model.family_params_ != truth.params


@pytest.mark.parametrize("name", ESTIMATORS)
def test_light_tails_end_as_a_good_fit(name, rng):
    x = rng.gamma(3, 1, 500)
    model = make(name).fit(x)
    plain = PHEstimator(random_state=0).fit(x)
    assert (
        model.log_likelihood_ > plain.log_likelihood_ - (name == "iph-lognormal") - 0.01
    )
    assert model.distribution_.isf(1e-4) < 2 * plain.distribution_.isf(1e-4)


@pytest.mark.parametrize("name", [n for n in ESTIMATORS if n != "iph-lognormal"])
def test_units_change_nothing(name):
    small, large = (make(name, n_phases=2).fit(DANISH * c) for c in (1e-9, 1e9))
    shift = small.score(DANISH * 1e-9) - large.score(DANISH * 1e9)
    assert shift == pytest.approx(np.log(1e18), abs=1e-9)
    assert small.tail_index_ == pytest.approx(large.tail_index_)


@pytest.mark.parametrize("name", ["nph-pareto", "cph-gamma", "iph-weibull"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_structures_and_fit_distribution(name, structure):
    erlang, parallel = ([1, 0], [[-2, 2], [0, -2]]), ([0.6, 0.4], [[-3, 0], [0, -0.2]])
    target = family_laws(*{"hyperexponential": parallel}.get(structure, erlang))[name]
    model = make(name, n_phases=2, structure=structure).fit_distribution(target)
    assert model.kl_divergence_ < 1e-6
    assert model.family_params_ == pytest.approx(target.params, rel=0.02)


def test_nph_em_step_is_the_papers_erlang_case(rng):
    x, q, rate, theta, step = rng.pareto(1.5, 40), 2, 1.5, 1.2, 0.5
    i = np.arange(1, 200)
    scales = np.exp(step * (i - 1))
    joint = scales**-theta * stats.gamma(q, scale=scales / rate).pdf(x[:, None])
    share = joint / joint.sum(axis=1, keepdims=True)
    start = DiscreteScaledPhaseType(
        [1, 0], [[-rate, rate], [0, -rate]], "pareto", step, theta=theta
    )
    model = NPHEstimator(
        2, step=step, structure="erlang", init=start, solver="em", max_iter=1
    )
    with pytest.warns(ConvergenceWarning):
        model.fit(x)
    assert -model.T_[0, 0] == pytest.approx(q * 40 / (x @ share @ (1 / scales)), 1e-7)
    expected = -np.log(1 - 40 / (share.sum(axis=0) @ i)) / step
    assert model.family_params_["theta"] == pytest.approx(expected, 1e-7)


def test_cph_em_step_is_the_papers(rng):
    # With one phase, Theta given x is Gamma(shape + 1) with rate 1 + rate * x.
    x, rate, shape = rng.pareto(1.5, 40), 0.7, 2.0
    start = ContinuousScaledPhaseType([1], [[-rate]], "gamma", shape=shape)
    with pytest.warns(ConvergenceWarning):
        model = CPHEstimator(1, init=start, solver="em", max_iter=1).fit(x)
    mean_log = digamma(shape + 1) - np.log1p(rate * x).mean()
    assert digamma(model.tail_index_) == pytest.approx(mean_log, abs=1e-6)
    assert -1 / model.T_[0, 0] == pytest.approx(np.mean(3 * x / (1 + rate * x)), 1e-6)


@pytest.mark.parametrize("estimator", [CPHEstimator(1), IPHEstimator(1)], ids=repr)
def test_interval_equals_the_lomax_profile(estimator, rng):
    x = 5 * rng.pareto(2, 400)

    def profile(index):
        def loss(log_scale):
            return -stats.lomax.logpdf(x, index, scale=np.exp(log_scale)).sum()

        return -optimize.minimize_scalar(loss, (0, 3)).fun

    model = estimator.fit(x)
    assert model.log_likelihood_ == pytest.approx(profile(model.tail_index_), abs=1e-4)
    drops = [
        model.log_likelihood_ - profile(a) for a in model.tail_index_interval(x, 0.9)
    ]
    assert_allclose(drops, stats.chi2.ppf(0.9, 1) / 2, rtol=0.01)


def test_interval_is_open_for_light_tails(rng):
    x = rng.exponential(size=300)
    lower, upper = NPHEstimator(1, random_state=0).fit(x).tail_index_interval(x)
    assert lower > 1.5
    assert upper == np.inf


def test_interval_needs_a_free_power_tail():
    with pytest.raises(ValueError, match="needs a power tail"):
        make("cph-stable", n_phases=1).fit(DANISH).tail_index_interval(DANISH)
    model = make("nph-pareto", fixed={"theta": 1.45}).fit(DANISH)
    assert (model.tail_index_, model.n_parameters_) == (1.45, 5)
    with pytest.raises(ValueError, match="holds the tail index"):
        model.tail_index_interval(DANISH)
    with pytest.raises(ValueError, match="confidence"):
        model.tail_index_interval(DANISH, 95)


def test_fixed_is_in_the_units_of_the_data():
    model = IPHEstimator(1, fixed={"scale": 3e6}).fit(1e6 * DANISH)
    assert model.family_params_ == {"scale": 3e6}
    assert model.tail_index_ == pytest.approx(1 / np.log1p(DANISH / 3).mean())


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (NPHEstimator(scaling="gamma"), "'pareto', 'zipf', 'weibull', 'lognormal'"),
        (CPHEstimator(scaling=3), "'gamma', 'stable', 'inverse_gaussian'"),
        (IPHEstimator(time_change="gev"), "time_change must be one of 'pareto'"),
        (CPHEstimator(fixed={"theta": 1}), "fixed has the unknown name.*'shape'"),
        (CPHEstimator(scaling="stable", fixed={"index": 2}), r"index .* \(0, 1\]"),
        (CPHEstimator(fixed=1.5), "fixed must be a dict"),
        (NPHEstimator(step=1e-9), "step"),
        (CPHEstimator(init=family_laws()["nph-pareto"]), "another family"),
    ],
)
def test_invalid_options(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit([1.0, 2.0])


class OwnPareto(DiscreteScaling):
    parameters = {"a": Parameter(bounds=(0.1, 50))}
    power_tail = round_down = True

    def log_sf(self, log_s, a):
        return -a * log_s

    def tail_index(self, a):
        return a


class OwnLognormal(ContinuousScaling):
    parameters = {"s": Parameter(bounds=(0.3, 3))}

    def log_density(self, log_theta, s):
        return stats.norm.logpdf(log_theta, scale=s)


class OwnPareto1(TimeChange):
    parameters = {"b": Parameter(bounds=(0.01, 100), units=1)}

    def log_time(self, log_x, b):
        return np.log(np.log1p(np.exp(log_x) / b))

    def log_intensity(self, log_x, b):
        return -np.log(b + np.exp(log_x))


@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("nph-pareto", {"scaling": OwnPareto()}),
        ("cph-lognormal", {"scaling": OwnLognormal()}),
        ("iph-pareto", {"time_change": OwnPareto1()}),
    ],
)
def test_own_family_equals_the_built_in_one(name, own):
    x = 100 * DANISH
    ours, theirs = make(name, n_phases=1).fit(x), make(name, n_phases=1, **own).fit(x)
    assert theirs.log_likelihood_ == pytest.approx(ours.log_likelihood_, abs=1e-3)
    law = pickle.loads(pickle.dumps(clone(theirs).fit(x))).distribution_
    assert law.ppf(0.9) == pytest.approx(ours.distribution_.ppf(0.9), rel=1e-3)
    assert stats.kstest(law.rvs(2000, 0), law.cdf).pvalue > 0.002
    with pytest.raises(ValueError, match="pickle"):
        law.to_json()


@pytest.mark.parametrize("name", ["danish_fire", "french_motor"])
@pytest.mark.slow
def test_search_across_families(name, reference):
    search = GridSearchCV(
        Pipeline([("model", PHEstimator())]),
        [
            {"model": [PHEstimator(random_state=0)], "model__n_phases": [2, 4, 6]},
            {
                "model": [NPHEstimator(random_state=0)],
                "model__scaling": ["pareto", "weibull"],
            },
            {
                "model": [CPHEstimator(random_state=0)],
                "model__scaling": ["gamma", "stable"],
            },
        ],
        cv=2,
        error_score="raise",
    ).fit(reference(name))
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    assert np.isfinite(search.best_estimator_[-1].distribution_.ppf(0.995))


POWER_TAILS = ["nph-pareto", "nph-zipf", "cph-gamma", "iph-pareto", "iph-loglogistic"]


@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
@pytest.mark.parametrize("tail_weight", [0, 3])
@pytest.mark.parametrize("name", POWER_TAILS)
@pytest.mark.parametrize("n_phases", [1, 2])
@pytest.mark.slow
def test_the_profile_interval_holds_its_estimate(n_phases, name, tail_weight, rng):
    x = rng.pareto(1.5, 200)
    model = make(name, n_phases=n_phases, n_init=2, tail_weight=tail_weight).fit(x)
    lower, upper = model.tail_index_interval(x)
    assert lower < model.tail_index_ < upper


@pytest.mark.filterwarnings("ignore::skphase.FitWarning")
def test_the_profile_interval_holds_an_estimate_that_a_tail_weight_moved():
    x = np.random.default_rng(0).lognormal(0, 1.5, 3000)
    model = make("iph-pareto", n_phases=1, n_init=2, tail_weight=3).fit(x)
    lower, upper = model.tail_index_interval(x)
    assert lower < model.tail_index_ == upper


def em_gains(estimator, X, n_steps):
    """What each raw step gains: that of the chain, and then that of the family."""
    problem = estimator._problem(Sample.from_rows(read(X, None)[0]))
    likelihood = problem.search.likelihood
    batch = estimator._given_start(problem)
    value, statistics = likelihood(batch, truncation="complete")
    gains = []
    for _ in range(n_steps):
        moved = maximization_step(batch, statistics)
        gains.append(likelihood(moved)[0] - value)
        if batch.coordinates.size:
            moved = likelihood.model.family_step(batch, moved, statistics) or moved
        batch = moved
        before = value
        value, statistics = likelihood(batch, truncation="complete")
        gains.append(value - before)
    return np.ravel(gains)


@pytest.mark.parametrize(
    "kind",
    [
        "mixed",
        "cure",
        *(
            pytest.param(kind, marks=pytest.mark.slow)
            for kind in ("exact", "right", "left", "intervals", "entry", "cutoff")
        ),
    ],
)
@pytest.mark.parametrize("name", ["ph", *ESTIMATORS])
def test_the_raw_steps_of_em_rise(name, kind, rng):
    """The solver takes no losing step, so its history could not show one."""
    start = PhaseType(ALPHA, CYCLIC) if name == "ph" else family_laws()[name]
    x = start.median() * rng.lognormal(size=40)
    half = np.arange(40) % 2
    X = {
        "exact": x,
        "right": observations(x, event=half),
        "left": observations(lower=x * half, upper=x),
        "intervals": observations(lower=x / 2, upper=x),
        "entry": observations(x, entry=x * rng.random(40)),
        "cutoff": observations(x, cutoff=x * rng.uniform(1, 3, 40)),
        "cure": observations(x, event=half),
        "mixed": every_mix_of_rows(x, rng),
    }[kind]
    estimator = PHEstimator() if name == "ph" else make(name)
    estimator.set_params(init=start, cure=kind == "cure")
    with np.errstate(all="ignore"):
        assert (em_gains(estimator, X, 5) > 0).all()
