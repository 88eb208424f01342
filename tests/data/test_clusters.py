import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skphase import FitWarning, PHEstimator, bootstrap, observations
from skphase._data import resampling
from skphase._data.clusters import design_effect, read_clusters
from skphase._data.reading import read
from skphase._data.resampling import Plan, Resampling
from skphase._data.rows import untruncated
from tests.support.clusters import clustered_exponentials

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


def rows_of(X):
    return read(X)[0]


def drawn_means(rows, codes, n_draws, seed=0, variance=1.0):
    plan = Plan(n_draws, np.random.default_rng(seed), None, codes)
    (means, cell), _, factors = Resampling.draw(rows, plan, variance)
    weights = factors[:, cell] * means.counts
    assert_allclose(weights.sum(axis=1), rows.counts.sum())
    return weights @ means.lower / rows.counts.sum()


@pytest.mark.parametrize(("n_clusters", "variance"), [(12, 1), (300, 1), (300, 1.5)])
def test_a_mean_varies_as_students_t_of_the_clusters_means(n_clusters, variance, rng):
    x, codes = clustered_exponentials(n_clusters, 5, 0.5, rng)
    means = drawn_means(rows_of(x), codes, 2000, variance=variance)
    error = stats.sem(x.reshape(n_clusters, 5).mean(axis=1))
    expected = error * variance**0.5 * stats.t.std(n_clusters - 1)
    assert means.std() == pytest.approx(expected, rel=0.06)


def test_clustered_draws_depend_on_no_order_weights_or_parts(monkeypatch, rng):
    x, codes = clustered_exponentials(30, 4, 0.5, rng)
    counts = rng.integers(1, 4, len(x))
    expected = drawn_means(untruncated(x, x, counts.astype(float)), codes, 10)
    order = rng.permutation(np.arange(len(x)).repeat(counts))
    monkeypatch.setattr(resampling, "_FACTORS_AT_A_TIME", 100)
    assert_allclose(drawn_means(rows_of(x[order]), codes[order], 10), expected)


@pytest.mark.parametrize("correlation", [0.0, 0.2, 0.9])
def test_the_design_effect_is_kishs_for_the_ranks(correlation, rng):
    x, codes = clustered_exponentials(2000, 10, correlation, rng)
    spearman = 6 / np.pi * np.arcsin(correlation / 2)
    assert design_effect(rows_of(x), codes) == pytest.approx(1 + 9 * spearman, rel=0.08)


def test_copies_count_once_and_single_rows_in_full(rng):
    x = rng.exponential(size=12)
    codes = np.arange(12)
    assert design_effect(rows_of(x), None) == 1
    assert design_effect(rows_of(x), codes) == pytest.approx(1)
    assert design_effect(rows_of(x.repeat(7)), codes.repeat(7)) == pytest.approx(7)
    assert design_effect(untruncated(x, x, np.full(12, 7.0)), codes) == pytest.approx(7)
    assert design_effect(rows_of(np.ones(12)), codes // 3) == 1


@pytest.mark.parametrize("kind", ["censoring", "entry", "cutoff", "visits"])
def test_what_clusters_share_of_the_study_design_is_no_dependence(kind, rng):
    codes = np.arange(600).repeat(10)
    shared = rng.uniform(0.2, 2.0, 600).round(1)[codes]
    x = rng.exponential(size=len(codes))
    X = {
        "censoring": observations(np.minimum(x, shared), event=x < shared),
        "entry": observations(shared + x, entry=shared),
        "cutoff": observations(x % shared, cutoff=shared),
        "visits": observations(
            lower=x // shared * shared, upper=(x // shared + 1) * shared
        ),
    }[kind]
    # Mood's and Wilcoxon's scores have a standard error of 0.06 here.
    assert design_effect(rows_of(X), codes) < 1.2


def test_clusters_that_differ_in_spread_alone_are_dependent(rng):
    codes = np.arange(200).repeat(20)
    x = rng.lognormal(0.0, np.where(codes % 2, 0.2, 2.0))
    assert design_effect(rows_of(x), codes) > 5
