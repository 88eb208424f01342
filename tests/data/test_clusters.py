import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skphase import FitWarning, PHEstimator, bootstrap
from skphase._data.clusters import read_clusters

LABELS = {
    "integers": [7, -2, 7, 30],
    "array": np.array([7, -2, 7, 30]),
    "floats": np.array([0.5, 0.1, 0.5, 2.0]),
    "text": np.array(["b", "a", "b", "c"]),
    "tuples": [("a", 2), ("a", 1), ("a", 2), ("b", 0)],
    "two columns": np.array([[0, 2], [0, 1], [0, 2], [1, 0]]),
    "mixed": [1, "1", 1, 2.5],
    "dates": np.array(["2021", "2020", "2021", "2022"], dtype="datetime64[ns]"),
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_codes_are_the_ranks_of_the_labels_in_any_order(labels):
    assert_array_equal(read_clusters(labels, 4), [1, 0, 1, 2])
    assert_array_equal(read_clusters(labels[::-1], 4), [2, 1, 0, 1])


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("labels", [[7, -2, 7, 30], ["b", "a", "b", "c"]])
def test_the_columns_of_data_frames(library, labels):
    frames = pytest.importorskip(library)
    assert_array_equal(read_clusters(frames.Series(labels), 4), [1, 0, 1, 2])
    assert_array_equal(read_clusters(frames.DataFrame({"a": labels}), 4), [1, 0, 1, 2])
    with pytest.raises(ValueError, match="clusters has a missing label in row 4"):
        read_clusters(frames.Series([*labels, None]), 5)


@pytest.mark.parametrize(
    ("labels", "error", "message"),
    [
        ([1, 2], ValueError, "each of the 3 rows of X.*got 2 labels"),
        ("abc", ValueError, "each of the 3 rows of X.*got str"),
        (np.array(3), ValueError, "each of the 3 rows of X"),
        ({1, 2, 3}, ValueError, "each of the 3 rows of X.*got set"),
        ([1, np.nan, 2], ValueError, "missing label in row 1"),
        (np.ma.array([1, 2, 3], mask=[0, 0, 1]), ValueError, "missing label in row 2"),
        ([1, {}, 2], TypeError, "cannot be a label"),
        (["a", "a", "a"], ValueError, "same label in every row"),
    ],
)
def test_bad_labels_are_refused(labels, error, message):
    with pytest.raises(error, match=message):
        read_clusters(labels, 3)


def test_rows_of_no_weight_lose_their_codes(monkeypatch, rng):
    x = rng.exponential(size=240)
    labels = np.arange(240) // 2
    weights = np.where(labels % 3 == 0, 0, 1)
    model = PHEstimator(1).fit(x, sample_weight=weights)
    plans = []

    def record(self, rows, plan):
        plans.append(plan)
        return [self.distribution_] * plan.n_draws

    monkeypatch.setattr(PHEstimator, "_replicates", record)
    bootstrap(model, x, sample_weight=weights, clusters=labels)
    assert_array_equal(plans[0].clusters, np.arange(160) // 2)
    with pytest.raises(ValueError, match="every row of positive weight"):
        bootstrap(model, x, sample_weight=weights, clusters=weights)


def test_clusters_must_pair_with_the_rows(rng):
    pd = pytest.importorskip("pandas")
    x = pd.Series(rng.exponential(size=100))
    model = PHEstimator(1).fit(x)
    labels = pd.Series(np.arange(100))
    with pytest.warns(FitWarning, match="index of clusters is in another order"):
        bootstrap(model, x, clusters=labels[::-1], n_draws=2)
    regrouped = stats.CensoredData.right_censored(x, x > 2)
    with pytest.raises(ValueError, match="clusters cannot be matched"):
        bootstrap(model, regrouped, clusters=labels)
