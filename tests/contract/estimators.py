"""The registry of estimators, and a case: one of them with the rows of one kind."""

import warnings
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from sklearn.base import clone, is_regressor

from skphase import (
    AutoPHEstimator,
    BayesPHEstimator,
    CPHEstimator,
    FitWarning,
    IPHEstimator,
    LogPHTailEstimator,
    NPHEstimator,
    PHEstimator,
    PHRegressor,
)
from tests.contract.rows import MASSES, observe, with_masses

QUICK = {"n_init": 8, "random_state": 0}
WEIBULL = IPHEstimator(1, time_change="weibull", **QUICK)

# Each can follow the true law, an Erlang law of two phases, closely enough to pass a check.
ESTIMATORS = {
    "ph": PHEstimator(2, **QUICK),
    "nph": NPHEstimator(2, **QUICK),
    "cph": CPHEstimator(2, **QUICK),
    "iph": IPHEstimator(2, **QUICK),
    "weibull": WEIBULL,
    "tail_weight": PHEstimator(2, tail_weight=3, **QUICK),
    "auto": AutoPHEstimator(
        candidates=[
            PHEstimator(2, n_init=4),
            IPHEstimator(1, time_change="gompertz", n_init=4),
            IPHEstimator(1, time_change="loglogistic", tail_weight=3, n_init=4),
        ],
        random_state=0,
    ),
    "tail": LogPHTailEstimator(body=PHEstimator(2, **QUICK), random_state=0),
    "bayes": BayesPHEstimator(2, n_draws=15, n_warmup=20, n_chains=2, random_state=0),
    "scale": PHRegressor(PHEstimator(2, **QUICK)),
    "intensity": PHRegressor(WEIBULL, effect="intensity"),
    "chosen": PHRegressor(
        AutoPHEstimator(
            candidates=[
                PHEstimator(1, n_init=1),
                PHEstimator(2, structure="erlang", n_init=2),
            ]
        ),
        random_state=0,
    ),
    "start": PHRegressor(
        PHEstimator(3, structure="cf1", n_init=4, random_state=0),
        effect="start",
        penalty=0.1,
    ),
}
WITHOUT_CUTOFFS = LogPHTailEstimator, BayesPHEstimator
N_DRAWS = 300  # of the true law; truncation hides some


@contextmanager
def without_short_chain_warnings():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "BayesPHEstimator's chains disagree")
        yield


@dataclass(frozen=True)
class Case:
    """An estimator, and the rows that it is given. Only a regressor sees the features."""

    estimator: object
    rows: np.ndarray
    features: np.ndarray
    weights: np.ndarray | None = None

    @property
    def has_features(self):
        return is_regressor(self.estimator)

    @property
    def arguments(self):
        """What `fit`, `score` and the tools take before the weights."""
        return (self.features, self.rows) if self.has_features else (self.rows,)

    def with_rows(self, rows):
        return replace(self, rows=rows)

    def take(self, index, weights=None):
        return Case(self.estimator, self.rows[index], self.features[index], weights)

    def with_params(self, **params):
        """With these parameters for the estimator, or for a regressor's baseline."""
        prefix = "estimator__" if self.has_features else ""
        named = {prefix + name: value for name, value in params.items()}
        return replace(self, estimator=clone(self.estimator).set_params(**named))

    def takes(self, parameter):
        prefix = "estimator__" if self.has_features else ""
        return prefix + parameter in self.estimator.get_params()

    def fit(self):
        with without_short_chain_warnings():
            model = clone(self.estimator)
            return model.fit(*self.arguments, sample_weight=self.weights)


def case_of(name, kind, seed=0):
    """The features have no effect, so that one true law serves every estimator."""
    rng = np.random.default_rng(seed)
    rows, _ = observe(kind, rng.gamma(2, size=N_DRAWS), rng)
    case = Case(ESTIMATORS[name], rows, rng.normal(size=(len(rows), 1)))
    must_be_told = case.takes("cure") and name != "auto"
    return case.with_params(cure=True) if kind == "cured" and must_be_told else case


# These also take rows with point masses, in `case_with_masses`.
WITH_MASSES = ("ph", "nph", "cph", "iph", "weibull", "tail_weight")


def case_with_masses(name, kind, seed=1):
    """A case whose true law has `MASSES`. Its estimator lists those that a row can show."""
    rng = np.random.default_rng(seed)
    rows, _ = observe(kind, with_masses(rng.gamma(2, size=2 * N_DRAWS), rng), rng)
    values = [value for value in MASSES if value > 0 or kind != "common_entry"]
    case = Case(ESTIMATORS[name], rows, np.zeros((len(rows), 1)))
    return case.with_params(point_masses=values, cure=kind == "cured")


def refusal(name, kind):
    """The words with which `fit` refuses this pair, if it does."""
    if isinstance(ESTIMATORS[name], WITHOUT_CUTOFFS) and "cutoffs" in kind:
        return "cannot allow for right truncation.*Use PHEstimator"
    return None


def is_misspecified(name, kind):
    """Whether the estimator has no law for these rows: it lacks a cured share."""
    return kind == "cured" and not case_of(name, kind).takes("cure")


@contextmanager
def tolerating(name, kind):
    """Let a model that cannot be right warn."""
    with warnings.catch_warnings():
        if is_misspecified(name, kind):
            warnings.simplefilter("ignore", FitWarning)
        yield


@cache
def fitted(name, kind):
    """A case and its fit, which the tests share and must not change."""
    case = case_of(name, kind)
    with tolerating(name, kind):
        return case, case.fit()
