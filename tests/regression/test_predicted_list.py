"""What `predict_distribution` returns: a list, its shapes, and values in closed form."""

import copy
import operator
import pickle
import random
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from skphase import PredictedDistributions
from skphase._regression.conditional import ConditionalLaws
from skphase._utils import saving
from skphase.distributions import InhomogeneousPhaseType, PhaseType
from tests.support.regressions import EFFECTS, quick, simulated

X, Y = simulated()
ROWS = X[[0, 1, 2, 0, 3]]
OTHER = PhaseType([1], [[-1]])


@pytest.fixture(scope="module")
def model():
    return quick().fit(X, Y)


@pytest.fixture
def laws(model):
    return model.predict_distribution(ROWS)


def with_predictors(effect, baseline, predictors):
    return PredictedDistributions._of_rows(effect, baseline, np.atleast_2d(predictors))


def extended_in_place(laws):
    alias = plain = [OTHER]
    plain += laws
    return alias


READINGS = {
    "type": lambda laws: isinstance(laws, list),
    "len": lambda laws: (len(laws), bool(laws), bool(laws[:0])),
    "items": lambda laws: (laws[-1], laws[np.int64(1)], laws[0] is laws[3]),
    "slices": lambda laws: (laws[::-2], laws[1:][0] is laws[1]),
    "iteration": lambda laws: ([*laws], tuple(laws), list(reversed(laws))),
    "plus": lambda laws: operator.add(laws, laws[:2]),
    "plus from the left": lambda laws: operator.add([OTHER], laws),
    "plus in place": extended_in_place,
    "sum": lambda laws: sum([laws, laws[:1]], []),  # noqa: RUF017
    "times": lambda laws: (2 * laws[:2], laws * 2),
    "equal": lambda laws: (operator.eq([], laws), laws != [], laws == laws[:]),
    "search": lambda laws: (laws[2] in laws, laws.index(laws[2]), laws.count(laws[0])),
    "array": lambda laws: (np.array(laws).shape, np.array(laws).tolist()),
    "repr": repr,
    "copy": lambda laws: (laws.copy(), copy.copy(laws), copy.deepcopy(laws)),
    "pickle": lambda laws: [pickle.loads(pickle.dumps(laws, p)) for p in (0, 2, 5)],
    "sorted": lambda laws: sorted(laws, key=lambda law: law.mean()),
}
CHANGES = {
    "append": lambda laws: laws.append(OTHER),
    "extend": lambda laws: laws.extend(laws[:2]),
    "insert": lambda laws: laws.insert(1, OTHER),
    "pop": lambda laws: laws.pop(),
    "remove": lambda laws: laws.remove(laws[1]),
    "reverse": lambda laws: laws.reverse(),
    "sort": lambda laws: laws.sort(key=lambda law: law.mean()),
    "clear": lambda laws: laws.clear(),
    "set": lambda laws: operator.setitem(laws, slice(2), laws[2:]),
    "delete": lambda laws: operator.delitem(laws, 0),
    "plus": lambda laws: operator.iadd(laws, laws[:1]),
    "times": lambda laws: operator.imul(laws, 2),
    "shuffle": lambda laws: random.Random(0).shuffle(laws),
}


@pytest.mark.parametrize("name", READINGS)
def test_it_reads_as_a_plain_list(name, model, laws):
    plain = list(model.predict_distribution(ROWS))
    assert READINGS[name](laws) == READINGS[name](plain)


@pytest.mark.parametrize("name", CHANGES)
def test_the_methods_follow_a_change(name, model, laws):
    plain = list(model.predict_distribution(ROWS))
    untouched = copy.copy(laws)
    CHANGES[name](laws)
    CHANGES[name](plain)
    assert laws == plain == pickle.loads(pickle.dumps(laws))
    assert_allclose(laws.layer(1, 2), [law.layer(1, 2) for law in plain])
    assert_allclose(laws[1:].mean(), [law.mean() for law in plain[1:]])
    assert untouched == model.predict_distribution(ROWS)


def test_a_list_of_ones_own_agrees(laws):
    own = PredictedDistributions(laws)
    assert_allclose(own.stats("mvsk"), laws.stats("mvsk"))
    assert_allclose(own.interval([[0.5, 0.9]]), laws.interval([[0.5, 0.9]]))
    assert_allclose(own.moment(1.5), laws.moment(1.5))
    assert_array_equal(own.support(), laws.support())
    assert_array_equal(own.tail_index, laws.tail_index)
    assert own.rvs((5, 2, 3)).shape == laws.rvs((5, 2, 3)).shape == (5, 2, 3)


def test_pandas_takes_it_as_a_column(laws):
    pd = pytest.importorskip("pandas")
    assert pd.DataFrame({"law": laws[:]}).law.tolist() == list(laws)
    assert pd.Series(laws[:]).tolist() == list(laws)
    assert_allclose(laws.sf(pd.Series([1] * 5)), laws.sf(1))


@pytest.mark.parametrize(
    "index", [[3, 0, -1], np.array([True, False, False, True, False]), []], ids=str
)
def test_a_mask_or_positions_pick_rows(laws, index):
    expected = [laws[int(i)] for i in np.arange(5)[index]]
    for whole in (laws[:], type(laws)(list(laws))):
        picked = whole[index]
        assert type(picked) is type(laws)
        assert list(picked) == expected
        assert_allclose(picked.sf(1), [law.sf(1) for law in expected], rtol=1e-6)
    with pytest.raises(IndexError, match="boolean index did not match"):
        laws[[True, False]]


def test_bad_indices(laws):
    with pytest.raises(IndexError, match="list index"):
        laws[5]
    with pytest.raises(TypeError, match="list indices"):
        laws[1.0]


@pytest.mark.parametrize("effect", EFFECTS)
def test_no_single_law_is_built(effect, monkeypatch):
    model = quick(effect, "iph-weibull").set_params(penalty=0.01).fit(X, Y)
    monkeypatch.delattr(ConditionalLaws, "distribution")
    monkeypatch.delattr(ConditionalLaws, "_row_by_row")
    laws = pickle.loads(pickle.dumps(model.predict_distribution(X)[:50]))
    assert_allclose(laws.limited_mean(2) + laws.stop_loss(2), model.predict(X[:50]))
    assert_allclose(laws.cdf(laws.median()), 0.5)
    assert laws.rvs().shape == laws.var().shape == (50,)


def test_a_pickle_has_the_format_version(laws, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saving, "PICKLE_VERSION", saving.PICKLE_VERSION + 1)
        saved = pickle.dumps(laws)
    with pytest.raises(ValueError, match="newer format"):
        pickle.loads(saved)


def test_the_first_axis_runs_over_the_rows(laws):
    x = np.arange(1.0, 6)
    table = np.array([law.sf(x) for law in laws])
    assert_allclose(laws.sf(2), table[:, 1])
    assert_allclose(laws.sf(x), table.diagonal())
    assert_allclose(laws.sf([x]), table)
    assert_allclose(laws.sf(x[:, None]), table.diagonal()[:, None])
    assert_allclose(laws[:1].sf([2]), table[:1, 1])
    layers = [law.layer(start, [1, 2]) for law, start in zip(laws, x, strict=True)]
    assert_allclose(laws.layer(x, [[1, 2]]), layers)
    assert laws[:0].layer(1, 2).shape == (0,)
    assert laws.sf(np.empty((1, 0))).shape == (5, 0)


def test_bad_arguments(laws):
    for call, message in [
        (lambda: laws.sf([1, 2]), r"x has shape \(2,\).*the 5 rows.*\(1, m\)"),
        (lambda: laws.sf([1]), "x has shape"),
        (lambda: laws[:1].ppf([0.1, 0.9]), "q has shape"),
        (lambda: laws.sf(np.ones((2, 5))), "x has shape"),
        (lambda: laws.sf(np.ones((5, 2, 2))), "x has shape"),
        (lambda: laws.interval([0.5, 0.9]), "confidence has shape"),
        (lambda: laws.layer([[1, 2]], [[1, 2, 3]]), "have 2 and 3 columns"),
        (lambda: laws.layer(1, [1, 1, -1, 1, 1]), "limit is negative: -1.0 in row 2"),
        (lambda: laws.sf("1"), "x has text"),
        (lambda: laws.rvs(100), "size is 100"),
        (lambda: laws.rvs(()), "size is"),
        (lambda: laws.rvs((5, -1)), "size is"),
        (lambda: laws.moment(-1), "order"),
        (lambda: laws.stats("x"), "moments"),
        (lambda: laws.excess([[1, 2]]), "d has shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(RuntimeWarning, match="q must be a probability"):
        assert np.isnan(laws.ppf(99.5)).all()


def test_the_methods_that_ask_each_law():
    rates = np.array([0.5, 2.0])
    laws = with_predictors("scale", OTHER, np.log(rates))
    assert_allclose(laws.laplace([1, 3]), rates / (rates + np.array([1, 3])))
    assert_allclose(laws.entropy(), 1 - np.log(rates))
    assert_allclose(laws.expect(), 1 / rates)
    assert_allclose(laws.expect(lb=[1, 1], conditional=True), 1 + 1 / rates)
    assert_allclose(laws.excess([1, 3]).mean(), 1 / rates)


def test_lomax_rows_on_both_sides_of_an_infinite_mean(rng):
    index = np.append([0.999999, 1.000001, 1.001, 1e-6, 1e6], rng.lognormal(size=500))
    lomax = InhomogeneousPhaseType([1], [[-1]], "pareto", scale=1.0)
    laws = with_predictors("intensity", lomax, np.log(index))
    start = rng.lognormal(0, 4, len(index))
    width = rng.lognormal(-5, 12, len(index))
    growth = np.expm1((1 - index) * np.log1p(width / (1 + start)))
    layers = (1 + start) ** (1 - index) * growth / (1 - index)
    assert_allclose(laws.layer(start, width), layers, rtol=1e-8)
    excess = np.where(index > 1, (1 + start) / (index - 1), np.inf)
    assert_allclose(laws.mean_excess(start), excess, rtol=1e-6)
    assert_allclose(laws.pdf(0), index)
    assert laws[3].pdf(0) == pytest.approx(index[3])


@pytest.mark.parametrize("effect", ["scale", "intensity"])
@pytest.mark.parametrize("shape", [0.3, 1.7, 15])
def test_weibull_rows_at_extreme_predictors(effect, shape, rng):
    log_scales = rng.uniform(-450, 450, 400) / max(shape, 1)
    predictors = -log_scales * (shape if effect == "intensity" else 1)
    weibull = InhomogeneousPhaseType([1], [[-1]], "weibull", shape=shape)
    laws = with_predictors(effect, weibull, predictors)
    scales = np.exp(log_scales)
    hazards = np.exp(rng.uniform(-20, 6, 400))
    x = scales * hazards ** (1 / shape)
    means = scales * special.gamma(1 + 1 / shape)
    beyond = special.gammaincc(1 / shape, hazards) * np.exp(hazards)
    assert_allclose(laws.mean_excess(x), means * beyond, rtol=1e-7)
    below = special.gammainc(1 / shape, hazards)
    assert_allclose(laws.limited_mean(x), means * below, rtol=1e-7)
    assert_allclose(laws.ppf(-np.expm1(-hazards / 100)), x / 100 ** (1 / shape), 1e-7)
    spread = np.sqrt(
        special.gamma(1 + 2 / shape) / special.gamma(1 + 1 / shape) ** 2 - 1
    )
    assert_allclose(laws.std(), means * spread, rtol=1e-7)


def test_a_rare_and_remote_expert_is_not_overlooked():
    rates = np.array([1.0, 1e-14])
    baseline = InhomogeneousPhaseType([0.5, 0.5], np.diag(-rates), "weibull", shape=1.0)
    laws = with_predictors("start", baseline, [[0.0, 0.0], [-33.0, -36.0]])
    shares = special.softmax(laws._predictors, axis=0)
    start = np.array([1.0, 2.0])
    stop_losses = (shares * np.exp(-np.outer(rates, start))).T @ (1 / rates)
    assert_allclose(laws.layer(start, 1e17), stop_losses, rtol=1e-7)
    assert_allclose(laws.stop_loss(start), stop_losses, rtol=1e-7)


def test_a_variance_beyond_the_floats_warns():
    laws = with_predictors("scale", OTHER, [-400.0, 0.0])
    with pytest.warns(RuntimeWarning, match="1 of 2 rows"):
        assert_allclose(laws.var(), [np.inf, 1])


@pytest.mark.slow
@pytest.mark.parametrize("effect", EFFECTS)
def test_a_million_rows_need_little_memory(effect, rng):
    model = quick(effect, "iph-weibull").set_params(penalty=0.01).fit(X, Y)
    laws = model.predict_distribution(rng.normal(size=(10**6, 2)))
    levels = rng.uniform(0.01, 0.99, len(laws))
    tracemalloc.start()
    quantiles = laws.ppf(levels)
    layers = laws.layer(quantiles, 2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 80e6
    for row in (0, 2**16, -1):
        assert laws[row].cdf(quantiles[row]) == pytest.approx(levels[row])
        assert layers[row] == pytest.approx(laws[row].layer(quantiles[row], 2))
