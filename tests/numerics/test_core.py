"""The compiled core against its NumPy twins, on each instruction set of this machine."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skphase
from skphase import (
    CPHEstimator,
    IPHEstimator,
    NPHEstimator,
    PHEstimator,
    _core,
    observations,
)
from skphase._data.reading import read
from skphase._data.sample import Sample
from skphase._fitting.batch import Batch
from skphase._fitting.likelihood import Likelihood
from skphase._fitting.models.base import Model
from skphase._fitting.optimize.canonical import sort_series
from skphase._fitting.optimize.em import em_steps
from skphase._fitting.optimize.quasi_newton import Chart, ascend
from skphase._fitting.optimize.structures import STRUCTURES
from skphase._fitting.precision import FINER
from skphase._mcmc.leapfrog import Forces, leapfrog
from skphase._numerics import core_status
from skphase._numerics.chains import decay_rate
from skphase._numerics.clocks import ClosedForm, centred_clock
from skphase._numerics.convolution import mix
from skphase._numerics.dispatch import CompiledFlow, flow, weighted_logs
from skphase._numerics.kernel import Flow
from skphase._numerics.rings import LOG, PLAIN
from skphase.datasets import load_danish_fire, load_veteran_survival
from skphase.families._time_change import TIME_CHANGES
from tests.contract.rows import KINDS, observe
from tests.contract.sampling import crossed
from tests.support.estimators import ESTIMATORS, QUICK_AUTO
from tests.support.regressions import quick, simulated

BUILT = _core.load("")
needs_core = pytest.mark.skipif(BUILT is None, reason="the core was not built")


def on(core, function, *arguments):
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        patch.setattr(_core, "active", core)
        return function(*arguments)


@pytest.fixture(scope="module", params=_core.INSTRUCTION_SETS)
def core(request):
    if (
        BUILT is None
        or _core.INSTRUCTION_SETS.index(request.param) > BUILT.instruction_set
    ):
        pytest.skip(f"no core for {request.param} here")
    return _core.load(request.param)


@st.composite
def passes(draw):
    p = draw(st.sampled_from([*range(1, 11), 15, 16, 17, 24, 33]))
    size, n_nodes = draw(st.integers(1, 19)), draw(st.integers(1, 21))
    stiffness, series = draw(st.sampled_from([0, 1, 4, 12])), draw(st.booleans())
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    allowed = (
        np.eye(p, p + 1, k=1, dtype=bool) if series else ~np.eye(p, p + 1, dtype=bool)
    )
    allowed[:, p] = True
    rates = (
        rng.random((size, p, p + 1))
        * allowed
        * 10 ** (stiffness * rng.random((size, p, 1)))
    )
    u = 10 ** rng.uniform(
        -3 - stiffness, draw(st.sampled_from([-stiffness, 1])), (size, n_nodes)
    )
    u = np.minimum(u, 100 / decay_rate(rates).max())  # short of an underflow
    weights = rng.random((size, 3, n_nodes)) * (rng.random((3, n_nodes)) < 0.7)
    u, weights = (a[: draw(st.sampled_from([1, size]))] for a in (u, weights))
    return rng.dirichlet(np.ones(p), size), rates, u, weights, allowed


@settings(max_examples=120)
@given(passes())
def test_kernel_equals_the_reference(core, case):
    alpha, rates, u, weights, allowed = case
    ours = on(core, flow, alpha, rates, u)
    theirs = on(None, Flow, alpha, rates, u)
    assert isinstance(ours, CompiledFlow)
    assert_allclose(ours.values, theirs.values, rtol=1e-11)
    found, expected = ours.pullback(weights), theirs.pullback(weights)
    read_ones = allowed | np.eye(*allowed.shape, dtype=bool)
    assert_allclose(found.alpha, expected.alpha, rtol=1e-11)
    assert_allclose(
        found.generator[:, read_ones], expected.generator[:, read_ones], rtol=1e-11
    )
    # This one is a difference of terms of the size q u.
    size = 1 + rates.sum(axis=2).max() * u
    assert_allclose(found.log_u / size, expected.log_u / size, atol=1e-11)
    total, _ = on(core, weighted_logs, alpha, rates, u, weights, 2, None)
    assert_allclose(
        total, (weights * np.log(theirs.values)).sum(axis=(1, 2)), 1e-11, 1e-11
    )


@pytest.mark.parametrize("p", [16, 40, 100])
def test_many_phases_at_one_node(core, p, rng):
    """This has the least scratch space for its size, which the sanitizer's run checks."""
    alpha = rng.dirichlet(np.ones(p), 1)
    rates = rng.random((1, p, p + 1)) * ~np.eye(p, p + 1, dtype=bool)
    u = np.array([[150.0]])
    weights = np.ones((1, 3, 1))
    found = on(core, flow, alpha, rates, u).pullback(weights)
    expected = on(None, Flow, alpha, rates, u).pullback(weights)
    assert_allclose(found.generator, expected.generator, rtol=1e-10)


@pytest.mark.parametrize("p", [3, 12, 20])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, 0.0])
def test_a_broken_chain_leaves_its_neighbours_alone(core, p, value, rng):
    alpha, rates = (
        rng.dirichlet(np.ones(p), 3),
        rng.random((3, p, p + 1)) * ~np.eye(p, p + 1, dtype=bool),
    )
    u, weights = np.array([[0.1, 30.0]]), np.ones((1, 3, 2))
    expected = on(None, Flow, alpha[::2], rates[::2], u)
    rates[1] *= rates[1] > 0
    rates[1, :, -1] = value
    run = on(core, flow, alpha, rates, u)
    assert_allclose(run.values[::2], expected.values, rtol=1e-11)
    assert_allclose(
        run.pullback(weights).alpha[::2], expected.pullback(weights).alpha, rtol=1e-11
    )


@needs_core
@given(st.integers(1, 4), st.integers(1, 9), st.integers(1, 9), st.integers(0, 99))
def test_convolution_equals_the_reference(stride, n_shares, n, seed):
    rng = np.random.default_rng(seed)
    inner, masses = (
        rng.random((3, 2, n + stride * (n_shares - 1))),
        rng.random((3, n_shares)),
    )
    (ours, back), (theirs, reverse) = (
        on(c, mix, inner, masses, stride, None, PLAIN) for c in (BUILT, None)
    )
    assert_allclose(ours, theirs, rtol=1e-13)
    for found, expected in zip(back(theirs), reverse(theirs), strict=True):
        assert_allclose(found, expected, rtol=1e-13)


@needs_core
@given(passes())
def test_log_domain_pass_equals_the_reference(case):
    alpha, rates, u, weights, _ = case
    alpha, rates, u, weights = alpha[:2], rates[:2], 100 * u[:2], weights[:2]
    ours, theirs = (on(c, Flow, alpha, rates, u, LOG) for c in (BUILT, None))
    assert_allclose(ours.values, theirs.values, rtol=1e-11, atol=1e-11)
    found, expected = (
        on(BUILT, ours.pullback, weights),
        on(None, theirs.pullback, weights),
    )
    assert_allclose(found.alpha, expected.alpha, rtol=1e-9, atol=1e-200)


@needs_core
@given(
    st.lists(
        st.floats(1e-300, 1e300) | st.sampled_from([1.0, 2.0]), min_size=1, max_size=200
    )
)
def test_sort_equals_numpys(values):
    assert_array_equal(BUILT.module.sort(np.array(values)), np.sort(values))


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    "estimator", [PHEstimator(4), IPHEstimator(4, cure=True)], ids=repr
)
def test_short_runs_equal_the_reference(core, structure, estimator):
    problem = estimator.set_params(random_state=0)._problem(
        Sample.from_rows(read(load_veteran_survival())[0])
    )
    likelihood, starts = (
        problem.likelihood(FINER),
        problem.search.draw(STRUCTURES[structure], 11),
    )
    ours, theirs = (on(c, em_steps, likelihood, starts, 3)[0] for c in (core, None))
    assert_allclose(ours.table(), theirs.table(), rtol=1e-10)
    ours, theirs = (on(c, ascend, likelihood, theirs, 6, 0.0) for c in (core, None))
    assert_allclose(ours[1][:2], theirs[1][:2], rtol=1e-10)
    assert_allclose(ours[1][-1], theirs[1][-1], rtol=1e-8)


@needs_core
@given(st.integers(1, 12), st.integers(0, 10**6))
def test_sorted_series_equal_the_reference(p, seed):
    rng = np.random.default_rng(seed)
    alpha = rng.dirichlet(np.ones(p), 3)
    totals = rng.choice(10 ** rng.uniform(-6, 6, p), (3, p))  # with ties
    ours, theirs = (on(c, sort_series, alpha, totals) for c in (BUILT, None))
    assert_allclose(ours, theirs, rtol=1e-12)


@needs_core
@pytest.mark.parametrize("family_only", [False, True])
@pytest.mark.parametrize("entries", [False, True])
@pytest.mark.parametrize("structure", ["general", "cf1", "hyper_erlang"])
def test_charts_equal_the_reference(structure, entries, family_only, rng):
    x = rng.gamma(2, size=60)
    rows = observations(x, entry=x * rng.random(60) if entries else None)
    problem = IPHEstimator(4, random_state=0)._problem(Sample.from_rows(read(rows)[0]))
    starts = problem.search.draw(STRUCTURES[structure], 12).take(slice(None, None, 2))
    starts.alpha[:, 1:3] *= 1e-12  # these may be revived
    arguments = (problem.likelihood(FINER), starts, family_only)
    ours, theirs = (on(c, Chart, *arguments) for c in (BUILT, None))
    for name in ("columns", "scale", "ceiling", "origin"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-9)


@pytest.mark.parametrize("kind", ["exact", "entries", "intervals", "outlier"])
def test_trajectories_equal_the_reference(core, kind, rng):
    x = rng.gamma(2, size=60)
    rows = {
        "exact": x,
        "entries": observations(x, x < 3, entry=x * rng.random(60)),
        "intervals": observations(lower=x, upper=2 * x),
        "outlier": np.append(x, 700.0),
    }[kind]
    sample = Sample.from_rows(read(rows)[0]).standardised(1.0)
    likelihood = Likelihood(sample, Model(1.0), FINER)
    allowed = np.tile(STRUCTURES["general"].mask(3), (5, 1, 1))
    template = Batch.of(1.0 * allowed[:, 3, :3], 1.0 * allowed[:, :3])
    factors = 0.1 * rng.random((3, *allowed.shape)) * allowed
    forces = Forces(np.full(5, 0.02), 1.0 * allowed, *factors, np.full((4, 4), 0.2))
    position = rng.uniform(0.9, 1.2, allowed.shape) * allowed
    momentum = 5 * rng.normal(size=allowed.shape) * allowed  # some are capped
    arguments = (likelihood, template, forces, position, momentum, 3)
    ours, theirs = (on(c, leapfrog, *arguments) for c in (core, None))
    assert_allclose(ours, theirs, rtol=1e-8)


@pytest.mark.parametrize("form", range(4))
def test_clocks_equal_the_reference(core, form, rng):
    clock = ClosedForm(form, np.array([0.3, -0.2]), np.array([[-1.0, 0], [0, 1]]))
    coordinates = rng.uniform([-70, -4], [4, 3], (50, 2))
    for n_nodes in (1, 8, 21):
        log_x = rng.uniform(-200, 200, n_nodes) * rng.random(n_nodes) ** 3
        found = on(core, centred_clock, clock, log_x, coordinates)
        expected = on(None, centred_clock, clock, log_x, coordinates)
        for ours, theirs in zip(found, expected, strict=True):
            assert_allclose(ours, theirs, rtol=1e-12, atol=1e-11)


@pytest.mark.parametrize(
    ("time_change", "kind"),
    crossed([None, *TIME_CHANGES], KINDS, share=0.08, salt="tables"),
)
def test_runs_on_a_table_equal_the_reference(core, time_change, kind, rng):
    rows, _ = observe(kind, rng.gamma(2, size=60), rng)
    estimator = (
        IPHEstimator(3, time_change=time_change) if time_change else PHEstimator(3)
    )
    problem = estimator.set_params(random_state=0)._problem(
        Sample.from_rows(read(rows)[0])
    )
    likelihood = problem.likelihood(FINER)
    starts = problem.search.draw(STRUCTURES["cf1"], 11)
    ours, theirs = (on(c, em_steps, likelihood, starts, 2)[0] for c in (core, None))
    assert_allclose(ours.table(), theirs.table(), rtol=1e-8, atol=1e-12)
    start = theirs
    if time_change:
        # The derivative in log u is a difference of terms of the size q u.
        clock = problem.model.clock_values(likelihood.spread.log_x, start.coordinates)
        reach = start.rates.sum(axis=2).max(axis=1) * np.exp(clock.log_time[:, -1])
        start = start.take(reach < 1e4)
        assert start.size > 2
    _, found, _ = on(core, ascend, likelihood, start, 3, 0.0)
    _, expected, _ = on(None, ascend, likelihood, start, 3, 0.0)
    assert_allclose(found[:2], expected[:2], rtol=1e-9)
    assert_allclose(found, expected, rtol=1e-5)  # an ascent magnifies rounding


@needs_core
@pytest.mark.parametrize("cls", [PHEstimator, NPHEstimator, CPHEstimator, IPHEstimator])
def test_both_paths_give_the_same_fit(cls):
    ours, theirs = (
        on(c, cls(loc=1, random_state=0).fit, load_danish_fire()) for c in (BUILT, None)
    )
    assert ours.log_likelihood_ == pytest.approx(theirs.log_likelihood_, abs=0.01)
    assert ours.distribution_.ppf(0.99) == pytest.approx(
        theirs.distribution_.ppf(0.99), rel=0.01
    )


def test_threads_share_nothing():
    def fit(seed):
        return PHEstimator(4, random_state=seed).fit(load_danish_fire()).distribution_

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(fit, range(4))) == list(map(fit, range(4)))


@pytest.fixture
def interruptible():
    """A job in the background inherits that Ctrl-C is ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@needs_core
def test_ctrl_c_gets_through(rng, interruptible):
    # A minute's work in one call, which only another thread and the core's own look can end.
    size, p = 3000, 40
    rates = rng.random((size, p, p + 1)) * ~np.eye(p, p + 1, dtype=bool)
    alpha, u = np.full((size, p), 1 / p), np.full((1, 500), 1e250)
    finished = []
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        finished.append(on(BUILT, flow, alpha, rates, u))
    assert not finished


def test_the_environment_chooses_the_core(capsys):
    code = "import skphase; skphase.show_versions()"
    run = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"SKPHASE_CORE": "numpy"},
        capture_output=True,
    )
    assert b"core: numpy" in run.stdout
    assert b"reason: SKPHASE_CORE=numpy" in run.stdout
    skphase.show_versions()
    assert ("core: compiled" in capsys.readouterr().out) == (_core.active is not None)
    with pytest.raises(ValueError, match="SKPHASE_CORE must be one of"):
        _core.load("fast")


def test_insisting_on_a_missing_core_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "skphase._core._compiled", None)
    assert _core.load("") is None
    with pytest.raises(ImportError, match=r"C\+\+ compiler"):
        _core.load("compiled")


@pytest.fixture
def missing_core(monkeypatch):
    """As in a new process that lacks the core, where every fit counts as long."""
    monkeypatch.setattr(_core, "import_error", ModuleNotFoundError())
    monkeypatch.setattr(core_status, "_warned", threading.Lock())
    monkeypatch.setattr(core_status, "_LONG_FIT", 0.0)


def core_warnings(fit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit()
    return [found for found in caught if "compiled core" in str(found.message)]


FEATURES, VALUES = simulated(60)
FITS = {
    "plain": lambda: PHEstimator(1).fit(VALUES),
    "tail": lambda: clone(ESTIMATORS["tail"]).fit(VALUES),
    "auto": lambda: clone(QUICK_AUTO).fit(VALUES),
    "regressor": lambda: quick(n_phases=1).fit(FEATURES, VALUES),
    "groups": lambda: skphase.fit_groups(PHEstimator(1), VALUES, np.arange(60) % 3),
}


@pytest.mark.parametrize("name", FITS)
def test_the_first_long_fit_tells_of_a_missing_core(name, missing_core):
    (found,) = core_warnings(FITS[name])
    assert found.category is RuntimeWarning
    assert "SKPHASE_CORE=numpy" in str(found.message)
    assert not core_warnings(FITS["plain"])


def test_a_short_fit_keeps_the_warning_for_a_long_one(missing_core, monkeypatch):
    monkeypatch.setattr(core_status, "_LONG_FIT", np.inf)
    assert not core_warnings(FITS["plain"])
    monkeypatch.setattr(core_status, "_LONG_FIT", 0.0)
    assert core_warnings(FITS["plain"])[0].filename == __file__


LONG_FITS = """
import skphase
skphase._numerics.core_status._LONG_FIT = 0.0
skphase.show_versions()
for _ in range(2):
    skphase.PHEstimator(1).fit([1.0, 2.0, 3.0, 4.0, 5.0])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has its own reason")
@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ("not compiled", "could not be compiled"),
        ("checkout", "hides the copy installed in"),
        ("broken", "fails to load"),
        ("chosen", "SKPHASE_CORE=numpy asks"),
    ],
)
def test_a_copy_without_a_core_says_why(case, reason, tmp_path):
    package = Path(skphase.__file__).parent
    copy = tmp_path / "skphase"
    shutil.copytree(package, copy, ignore=shutil.ignore_patterns("_compiled*"))
    if case == "checkout":
        (tmp_path / "pyproject.toml").touch()
    if case == "broken":
        (copy / "_core" / "_compiled.so").write_text("not a library")
    variables = {
        "PYTHONPATH": str(package.parent),
        "SKPHASE_CORE": "numpy" if case == "chosen" else "",
    }
    # Without the site module, an editable install cannot supply its own core.
    paths = f"import sys; sys.path += {sys.path!r}"
    run = subprocess.run(
        [sys.executable, "-S", "-W", "always", "-c", paths + LONG_FITS],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        check=True,
    )
    assert reason in run.stdout
    assert run.stderr.count(reason) == (0 if case == "chosen" else 1)


def test_the_reasons_on_windows_and_in_a_lone_checkout(missing_core, monkeypatch):
    monkeypatch.setattr(core_status, "_PACKAGE", Path(__file__).parents[2] / "skphase")
    monkeypatch.setattr(core_status, "sys", SimpleNamespace(platform="linux", path=[]))
    assert "no core was built" in core_status.reason()
    core_status.sys.platform = "win32"
    assert "not built on Windows" in core_status.reason()
