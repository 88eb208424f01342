"""Input that could be misread is read rightly, refused, or named in a warning."""

import io
from datetime import date, timedelta

import numpy as np
import pytest
from scipy import stats

from skphase import FitWarning, PHEstimator, fit_groups, observations
from tests.support.estimators import IGNORE_FEW_ROWS

# The tables here have a few rows, so that each mean can be checked by eye.
pytestmark = pytest.mark.filterwarnings(IGNORE_FEW_ROWS)

TIMES = np.array([2.0, 4, 6, 8])
EVENT = np.array([1, 1, 0, 0])
RECORDS = np.array(
    list(zip(EVENT, TIMES, strict=True)), dtype=[("dead", "?"), ("days", "f8")]
)


def mean(X, y=None, w=None, **options):
    model = PHEstimator(1, tol=1e-12, **options).fit(X, y, sample_weight=w)
    return pytest.approx(model.distribution_.mean(), rel=1e-5)


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


@pytest.mark.parametrize(
    "y",
    [
        EVENT,
        EVENT == 1,
        list(EVENT),
        EVENT[:, None],
        RECORDS,
        observations(TIMES, EVENT),
    ],
)
def test_events_passed_as_y(y):
    with pytest.warns(FitWarning, match="observations"):
        assert mean(TIMES, y) == 5
    with pytest.warns(FitWarning, match="observations"):
        PHEstimator(1).fit(TIMES).score(TIMES, y)


def test_another_y_is_ignored_quietly():
    assert mean(TIMES, TIMES) == 5
    assert mean(TIMES, list("abab")) == 5
    assert mean(observations(TIMES, EVENT), EVENT) == 10


def test_scikit_survival_records():
    assert mean(RECORDS) == 10
    assert mean(observations(RECORDS, entry=1)) == 8
    fits = fit_groups(PHEstimator(1), RECORDS, [0, 1, 0, 1])
    assert fits[0].distribution_.mean() == mean(RECORDS[::2])


def test_censored_data_has_lost_its_order():
    X = stats.CensoredData.right_censored([1, 2, 3, 4], [1, 1, 0, 0])
    model = PHEstimator(1).fit(X)
    for action in (model.score_samples, lambda X: model.fit(X, None, [10, 10, 1, 1])):
        with pytest.raises(ValueError, match=r"regroups.*observations"):
            action(X)
    assert mean(observations([1, 2, 3, 4], [0, 0, 1, 1]), w=[10, 10, 1, 1]) == 18.5
    assert mean(X, w=2) == 5
    assert mean(stats.CensoredData([1, 3]), w=[3, 1]) == 1.5


@pytest.mark.parametrize("name", ["Entry", " entry ", "k__entry", "ENTRY"])
def test_field_names_as_they_come(name, pd):
    assert mean(pd.DataFrame({"Lower": TIMES, "k__upper": TIMES, name: 1})) == 4


@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("truncation", "entry"),
        ("entry_age", "entry"),
        ("enrty", "entry"),
        ("Deductible", "entry"),
        ("cut-off", "cutoff"),
        ("right_truncation", "cutoff"),
    ],
)
def test_a_near_miss_is_named(name, field, pd):
    with pytest.warns(FitWarning, match=f"'{name}'.*rename it to '{field}'"):
        assert mean(pd.DataFrame({"lower": TIMES, "upper": TIMES, name: 1})) == 5


def test_two_columns_for_one_field(pd):
    with pytest.raises(ValueError, match="each reads as 'entry'"):
        mean(
            pd.DataFrame({"lower": TIMES, "upper": TIMES, "a__entry": 1, "b__entry": 0})
        )


def test_a_cutoff_column(pd):
    frame = pd.DataFrame({"lower": TIMES, "upper": TIMES, "cutoff": 20})
    model = PHEstimator(1).fit(observations(TIMES, cutoff=20))
    assert model.distribution_.mean() == mean(frame)


def test_masked_values_are_refused():
    text = io.StringIO("a,b\n1,2\n,3\n4,5\n")
    table = np.genfromtxt(text, delimiter=",", names=True, usemask=True, dtype=int)
    with pytest.raises(ValueError, match=r"NaN.*row 1"):
        mean(table, column="a")
    assert mean(table, column="b") == 10 / 3
    with pytest.raises(ValueError, match=r"missing label in row 1"):
        fit_groups(PHEstimator(1), [1, 2, 3], table["a"])


def test_an_index_in_another_order(pd):
    values = pd.Series(TIMES)
    other = pd.Series([1, 1, 1, 0])[::-1]
    for action in (
        lambda: observations(values, event=other),
        lambda: observations(lower=values, upper=values, entry=other),
        lambda: mean(values.to_frame(), w=other),
        lambda: fit_groups(PHEstimator(1), values, other),
    ):
        with pytest.warns(FitWarning, match="another order"):
            action()
    assert mean(values, w=other.set_axis(list("abcd"))) == 6


@pytest.mark.parametrize(
    "items",
    [
        [np.timedelta64(1, "ns"), np.timedelta64(3, "Y")],
        [2.0, np.timedelta64(1, "ns")],
        [np.datetime64(1, "ns"), 1.0],
        [timedelta(1), timedelta(2)],
    ],
)
def test_durations_among_objects(items):
    values = np.empty(2, dtype=object)
    values[0], values[1] = items
    with pytest.raises(ValueError, match="dates or durations"):
        mean(values)


def labels(groups):
    return list(fit_groups(PHEstimator(1), [1, 2], groups))


def test_group_labels_stay_as_given(pd):
    big = [2**53, 2**53 + 1]
    day = date(2020, 1, 1)
    assert labels(pd.DataFrame({"id": big, "x": 0.5})) == [(big[0], 0.5), (big[1], 0.5)]
    pl = pytest.importorskip("polars")
    pa = pytest.importorskip("pyarrow")
    columns = {"day": [day, day], "n": [1, 2]}
    assert (
        labels(pl.DataFrame(columns))
        == labels(pa.table(columns))
        == [(day, 1), (day, 2)]
    )
    assert (
        labels(pa.array(["a", "b"]))
        == labels(pa.chunked_array([["a"], ["b"]]))
        == ["a", "b"]
    )


def test_arrow_tables():
    pa = pytest.importorskip("pyarrow")
    table = pa.table({"id": list("abab"), "loss": TIMES})
    assert mean(table, column="loss") == 5
    assert mean(pa.table({"lower": TIMES, "upper": [2, 4, None, None]})) == 10
    fits = fit_groups(PHEstimator(1, column=1), table, table["id"])
    assert fits["b"].distribution_.mean() == pytest.approx(6)


def test_a_lazy_frame():
    lazy = pytest.importorskip("polars").LazyFrame({"x": TIMES})
    for action in (mean, lambda X: fit_groups(PHEstimator(1), X, EVENT)):
        with pytest.raises(TypeError, match=r"X.collect\(\)"):
            action(lazy)


def test_a_number_as_a_column_name(pd):
    assert mean(pd.DataFrame({2019: 1, 2020: TIMES}), column=2020) == 5
    with pytest.warns(FitWarning, match="read as a position"):
        assert mean(pd.DataFrame({1: 1, 2: TIMES}), column=1) == 5


def test_intervals_from_pandas_cut(pd):
    X = observations(lower=[0, 3, 5, 5], upper=[3, 5, np.inf, np.inf])
    expected = PHEstimator(1, tol=1e-12).fit(X).distribution_.mean()
    cut = pd.cut(pd.Series(TIMES), [0, 3, 5, np.inf], include_lowest=True)
    for form in (cut, cut.array, cut.to_frame(), pd.IntervalIndex(cut)):
        assert mean(form) == expected
    with pytest.raises(ValueError, match=r"NaN in place of an interval.*row 3"):
        mean(pd.cut(TIMES, [0, 3, 7]))
