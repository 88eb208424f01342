"""A regressor with point masses, with every kind of row, through all that takes a regressor."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skphase import (
    FitWarning,
    IPHEstimator,
    PHEstimator,
    PHRegressor,
    bootstrap,
    diagnose,
    observations,
)
from skphase.distributions import from_json
from skphase.metrics import tail_scorer
from skphase.plotting import FitDisplay
from tests.contract.rows import KINDS, MASSES, observe, with_masses

WEIBULL = IPHEstimator(1, time_change="weibull", n_init=2, random_state=0)
TWO_PHASES = PHEstimator(2, structure="cf1", n_init=2, random_state=0)
REGRESSORS = {
    "constant": PHRegressor(WEIBULL),
    "moving": PHRegressor(WEIBULL, share_effect=True),
    "intensity": PHRegressor(
        WEIBULL, effect="intensity", share_effect=True, penalty=0.01
    ),
    "start": PHRegressor(TWO_PHASES, effect="start", share_effect=True, penalty=0.1),
}
N_DRAWS = 600
AGE = 1.0  # above every common entry
# Of the true law: a Weibull law of shape 1.5 and scale 2.2, beside the masses.
REST_SF = np.exp(-((np.array([AGE, 2.5]) / 2.2) ** 1.5))


# The joint fits are slow, so the regressors take turns. The slowest meets one kind of row.
TURNS = ("moving", "constant", "intensity")
PAIRS = [(TURNS[turn % len(TURNS)], kind) for turn, kind in enumerate(KINDS)]
PAIRS.append(("start", "exact"))
every_pair = pytest.mark.parametrize(("name", "kind"), PAIRS)
some_pairs = pytest.mark.parametrize(
    ("name", "kind"),
    [pair for pair in PAIRS if pair[1] in ("exact", "right_censored", "cured")],
)


@cache
def fitted(name, kind):
    """The feature has no effect, so that one true law serves all."""
    rng = np.random.default_rng(2)
    y, _ = observe(kind, with_masses(2.2 * rng.weibull(1.5, N_DRAWS), rng), rng)
    X = rng.normal(size=(len(y), 1))
    values = [value for value in MASSES if value > 0 or kind != "common_entry"]
    model = clone(REGRESSORS[name])
    model.estimator.point_masses = values
    model.estimator.cure = kind == "cured"
    return X, y, model.fit(X, y)


def survival_given_age(law):
    return law.sf(2.5) / law.sf(AGE)


@every_pair
def test_the_fit_finds_the_true_law_and_scores_by_it(name, kind):
    X, y, model = fitted(name, kind)
    rest = 1 - sum(MASSES.values())
    survival = rest * REST_SF + [MASSES[2.0], 0]
    if kind == "cured":
        survival = 0.3 + 0.7 * survival
    found = survival_given_age(model.baseline_)
    assert found == pytest.approx(survival[1] / survival[0], abs=0.09)
    assert (np.abs(model.share_coef_) <= 3.5 * model.share_standard_errors_).all()

    scores = model.score_samples(X, y)
    assert model.log_likelihood_ == pytest.approx(scores.sum())
    for law, row, score in zip(
        model.predict_distribution(X[:25]), y, scores, strict=False
    ):
        lower, upper, entry = row["lower"], row["upper"], row["entry"]
        cutoff = row["cutoff"] if "cutoff" in row.dtype.names else np.inf

        def above(x, law=law):
            return law.sf(x) if x < np.inf else 0.0

        is_left_censored = lower == 0 and upper < np.inf
        seen = (1.0 if is_left_censored else above(lower)) - above(min(upper, cutoff))
        if lower == upper:
            seen = law.pmf(lower) or law.pdf(lower)
        window = (above(entry) if entry else 1.0) - above(cutoff)
        assert score == pytest.approx(np.log(seen / window), abs=1e-7)

    twin = pickle.loads(pickle.dumps(model))
    assert_array_equal(twin.score_samples(X, y), scores)
    assert from_json(model.baseline_.to_json()) == model.baseline_


@every_pair
def test_checks_pass_the_right_rows_and_reject_others(name, kind):
    X, y, model = fitted(name, kind)
    report = diagnose(model, X, y)
    assert report.ok, report
    stretched = observations(**{field: 3 * y[field] for field in y.dtype.names})
    assert not diagnose(model, X, stretched).ok
    assert -np.inf < tail_scorer()(model, X, y) < 0


@some_pairs
def test_draws_vary_as_the_data_allow_and_are_displayed(name, kind):
    X, y, model = fitted(name, kind)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*baseline has several phases", FitWarning)
        draws = bootstrap(model, X, y, n_draws=40, random_state=0)
    assert draws.n_failed == 0
    # Of about 350 rows that pass the age, a share near 0.3 has a standard error of 0.025.
    assert 0.012 < draws.values(lambda d: survival_given_age(d.baseline_)).std() < 0.06
    spread = draws.values(lambda d: d.share_coef_).std(axis=0)
    assert_allclose(spread, model.share_standard_errors_, rtol=0.45)

    figure = pytest.importorskip("matplotlib.figure").Figure()
    axes = figure.subplots(1, 2)
    options = {"draws": draws, "panels": ["survival", "qq"], "ax": axes}
    display = FitDisplay.from_estimator(model, X, y, **options)
    x, drawn = axes[0].lines[-1].get_data()
    empirical = np.cumprod(1 - display.hazard)
    assert np.abs(np.interp(display.x, x, drawn) - empirical).max() < 0.15


@pytest.mark.parametrize(("name", "kind"), [("moving", "exact"), ("moving", "cured")])
def test_weights_are_repeated_rows(name, kind):
    X, y, model = fitted(name, kind)
    weights = np.arange(len(y)) % 3
    with warnings.catch_warnings():  # repeated rows look tied, and vary too little
        warnings.simplefilter("ignore", FitWarning)
        weighted = clone(model).fit(X, y, weights)
        repeated = clone(model).fit(X.repeat(weights, axis=0), y.repeat(weights))
    assert weighted.log_likelihood_ == pytest.approx(repeated.log_likelihood_, abs=0.01)
    assert_allclose(weighted.share_coef_, repeated.share_coef_, atol=2e-3)
    assert_allclose(
        weighted.share_standard_errors_, repeated.share_standard_errors_, 0.02
    )
