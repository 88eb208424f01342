"""Every estimator, through the same input forms, bad inputs and changes of units."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skphase import FitWarning, observations
from skphase.distributions import from_json
from tests.support.estimators import ESTIMATORS, IGNORE_SHORT_CHAINS
from tests.support.laws import every_kind_of_row

pytestmark = pytest.mark.filterwarnings(IGNORE_SHORT_CHAINS)

X = np.ceil(20 * np.random.default_rng(3).pareto(1.5, 60))
MIXED = every_kind_of_row(X, np.random.default_rng(4))


def pandas():
    return pytest.importorskip("pandas")


def polars():
    return pytest.importorskip("polars")


def read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


FORMS = {  # the data, and the column
    "list": lambda: (X.tolist(), None),
    "tuple": lambda: (tuple(X), None),
    "column": lambda: (X[:, None], None),
    "integers": lambda: (X.astype(np.uint16), None),
    "float32": lambda: (X.astype(np.float32), None),
    "objects": lambda: (X.astype(object), None),
    "read-only": lambda: (read_only(X), None),
    "masked": lambda: (np.ma.array(X), None),
    "wide": lambda: (np.column_stack([X * np.nan, X]), -1),
    "observations": lambda: (observations(X, event=X > 0, entry=0), None),
    "CensoredData": lambda: (stats.CensoredData(X), None),
    "pandas Series": lambda: (pandas().Series(X, X, dtype="Int64"), None),
    "pandas frame": lambda: (pandas().DataFrame({"loss": X}), None),
    "pandas table": lambda: (pandas().DataFrame({"id": "a", "loss": X}), "loss"),
    "pandas bounds": lambda: (
        pandas().DataFrame({"upper": X, "lower": X, "n": 1}),
        None,
    ),
    "polars Series": lambda: (polars().Series(X), None),
    "polars table": lambda: (polars().DataFrame({"id": ["a"] * 60, "loss": X}), 1),
}
BAD = {
    "NaN": ([1, 2, np.nan, np.nan], {}, "NaN.*row 2, the first of 2"),
    "None": ([1, None], {}, "NaN.*row 1"),
    "masked": (np.ma.array([1, 2], mask=[0, 1]), {}, "NaN.*row 1"),
    "inf": ([1, np.inf], {}, "inf.*row 1"),
    "negative": ([1, -2], {}, "below loc.*row 1"),
    "text": ([1, "2"], {}, "text.*row 1"),
    "complex": ([1j], {}, "Complex"),
    "durations": (np.array([1], "m8[D]"), {}, "durations"),
    "empty": ([], {}, "empty"),
    "scalar": (3.0, {}, "1 or 2 dimensions"),
    "ragged": ([[1], [2, 3]], {}, "different lengths"),
    "wide": (np.ones((5, 2)), {}, "column=.*observations"),
    "sparse": (sparse.csr_matrix(np.ones((5, 1))), {}, "sparse"),
    "all zero": ([0, 0], {}, "all values are zero"),
    "all right-censored": (observations([1, 2], [0, 0]), {}, "all rows are right-cens"),
    "all left-censored": (observations(upper=[1, 2]), {}, "left-censored"),
    "placeholder": ([1, 2, 1e308], {}, "limits"),
    "negative weight": ([1, 2], {"sample_weight": [1, -1]}, "negative weight.*row 1"),
    "NaN weight": ([1, 2], {"sample_weight": [np.nan, 1]}, "NaN.*row 0"),
    "zero weights": ([1, 2], {"sample_weight": [0, 0]}, "all zero"),
    "short weights": ([1, 2], {"sample_weight": [1]}, "one weight for each row"),
}
ORDINARY = {
    "one value": [2.0],
    "all equal": [3] * 20,
    "mostly zeros": [0, 0, 0, 0, 5],
    "intervals from 0": observations(lower=[0, 0, 2], upper=[1, 3, 4]),
    "censored at its entry": observations([1, 2, 3], [1, 0, 1], entry=[0, 2, 3]),
}


@pytest.fixture(params=ESTIMATORS)
def estimator(request):
    return clone(ESTIMATORS[request.param])


@cache
def plain_fit(name):
    return clone(ESTIMATORS[name]).fit(X)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_input_forms_give_the_same_fit(name, form):
    (data, column), expected = FORMS[form](), plain_fit(name)
    model = clone(expected).set_params(column=column).fit(data)
    assert model.distribution_ == expected.distribution_
    assert model.score(data) == expected.score(X)


def test_censoring_forms_give_the_same_fit(estimator):
    rows = observations(
        lower=[*X, np.nan, 7, 2, 0], upper=[*X, 4, np.nan, 9, 0], entry=np.zeros(64)
    )
    censored = stats.CensoredData([*X, 0], left=[4], right=[7], interval=[[2, 9]])
    assert (
        clone(estimator).fit(rows).distribution_
        == estimator.fit(censored).distribution_
    )


def test_integer_weights_are_repeated_rows(estimator):
    weights = np.arange(60) % 3
    weighted = clone(estimator).fit(read_only(MIXED), sample_weight=read_only(weights))
    repeated = estimator.fit(MIXED.repeat(weights))
    assert weighted.distribution_ == repeated.distribution_
    score = weighted.score(MIXED, sample_weight=weights)
    assert score == pytest.approx(repeated.score(MIXED.repeat(weights)))


@pytest.mark.parametrize("unit", [1e-12, 1e6, 1e12])
def test_units_shift_the_score_and_nothing_else(estimator, unit):
    scaled = observations(**{name: MIXED[name] * unit for name in MIXED.dtype.names})
    first, second = clone(estimator).fit(MIXED), estimator.fit(scaled)
    shift = first.score_samples(MIXED) - second.score_samples(scaled)
    assert_allclose(shift, np.log(unit) * (MIXED["lower"] == MIXED["upper"]), atol=1e-7)
    assert second.tail_index_ == pytest.approx(first.tail_index_)


def test_bad_input_is_named_and_leaves_the_fit_intact(estimator):
    before = dict(vars(estimator.fit(X)))
    for data, options, message in BAD.values():
        with pytest.raises((ValueError, TypeError), match=message):
            estimator.fit(data, **options)
        assert vars(estimator).keys() == before.keys()
        assert all(vars(estimator)[name] is value for name, value in before.items())
    with pytest.raises(ValueError, match="below loc"):
        estimator.score([-1.0])


@pytest.mark.parametrize(
    "params",
    [
        {"n_phases": 0},
        {"n_phases": 10**9},
        {"n_phases": 2.0},
        {"n_jobs": 0},
        {"random_state": -1},
        {"column": 3},
        {"column": "x"},
        {"verbose": "yes"},
    ],
    ids=str,
)
def test_bad_parameters_are_named(estimator, params):
    with pytest.raises(ValueError, match=next(iter(params))):
        estimator.set_params(**params).fit(X)


@pytest.mark.parametrize("case", ORDINARY)
@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "tail"])
def test_odd_but_ordinary_data(name, case):
    with pytest.warns(FitWarning, match="Too little information"):
        model = clone(ESTIMATORS[name]).fit(ORDINARY[case])
    assert np.isfinite(model.score(ORDINARY[case]))


@pytest.mark.parametrize("case", ORDINARY)
def test_those_data_have_no_tail(case):
    with pytest.raises(ValueError, match="Too few exceedances"):
        clone(ESTIMATORS["tail"]).fit(ORDINARY[case])


def test_sampling_saving_and_progress(estimator, capsys):
    with pytest.raises(NotFittedError):
        estimator.sample()
    estimator.fit(MIXED)
    assert not capsys.readouterr().out
    draws = estimator.sample(3000, random_state=0)
    assert draws.shape == (3000, 1)
    assert stats.kstest(draws[:, 0], estimator.distribution_.cdf).pvalue > 0.002
    twin = pickle.loads(pickle.dumps(estimator))
    assert_array_equal(twin.score_samples(MIXED), estimator.score_samples(MIXED))
    assert from_json(twin.distribution_.to_json()) == estimator.distribution_
    estimator.set_params(verbose=1).fit(X)
    assert type(estimator).__name__ in capsys.readouterr().out


@pytest.mark.parametrize("loc", [-40.0, 1000.0])
@pytest.mark.parametrize("name", ["ph", "nph", "cph", "iph", "bayes"])
def test_loc_is_a_shift(name, loc):
    event = np.arange(60) % 4 > 0
    plain = clone(ESTIMATORS[name]).fit(observations(X - 1, event))
    shifted = clone(ESTIMATORS[name]).set_params(loc=loc)
    shifted.fit(observations(X - 1 + loc, event))
    assert shifted.distribution_.median() - loc == pytest.approx(
        plain.distribution_.median()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": [1, 3], "upper": [2, 2]}, "lower is above upper.*row 1"),
        ({"values": [1, 3], "entry": [2, 0]}, "entry is above the value.*row 0"),
        ({"values": [1, 3], "event": [1, 2]}, "other than 0 and 1.*row 1"),
        ({"values": [1, 3], "event": [1]}, "event has shape"),
        ({"values": [1, np.nan]}, "NaN.*row 1"),
        ({"values": [1], "entry": [np.nan]}, "entry has NaN"),
        ({"lower": [np.nan], "upper": [np.nan]}, "both NaN"),
        ({"lower": [np.inf]}, "lower is inf"),
        ({"values": [1], "lower": [1]}, "not both"),
        ({}, "either values"),
    ],
)
def test_observations_refuses(arguments, message):
    with pytest.raises(ValueError, match=message):
        observations(**arguments)
