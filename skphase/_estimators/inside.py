"""What the tools that take an estimator may ask of it beyond its public methods.

A plain method would be public for good, so these are functions. Each takes the estimator
itself; `wrappers` finds that inside a search or a pipeline.
"""

from typing import Any, NamedTuple

from numpy.random import Generator
from numpy.typing import ArrayLike

from skphase._data.rows import Rows
from skphase._data.terms import Resolution
from skphase._estimators.base import PhaseTypeDensity
from skphase._estimators.bayes import BayesPHEstimator
from skphase._estimators.diagnosis import Diagnosis
from skphase._estimators.ph import PHEstimator
from skphase._estimators.regressor import PHRegressor
from skphase._parallel import Runner
from skphase.distributions import Distribution

Weights = ArrayLike | None


class Compared(NamedTuple):
    """A fitted `law`, and `rows` that should follow it, measured from its left end.

    For a regressor they are the baseline and the residuals, which have no `resolution`.
    """

    law: Distribution
    rows: Rows
    resolution: Resolution | None


def compared(
    estimator: PhaseTypeDensity | PHRegressor, X: Any, y: Any, weights: Weights
) -> Compared:
    """With the data `X`, or for a regressor `y`."""
    if isinstance(estimator, PHRegressor):
        return Compared(
            estimator.baseline_, estimator._residuals(X, y, weights).rows(), None
        )
    rows = estimator._read_fitted(X, weights, y=y)
    return Compared(estimator.distribution_, rows, estimator._resolution)


def compared_with_own_rows(estimator: BayesPHEstimator) -> Compared | None:
    """None for a fit that was saved without them."""
    rows = estimator._fitted_rows()
    return rows and Compared(estimator.distribution_, rows, estimator._resolution)


def diagnosis_of(
    estimator: PhaseTypeDensity | PHRegressor, X: Any, y: Any, weights: Weights
) -> Diagnosis:
    """See `skphase.diagnose`."""
    if isinstance(estimator, PHRegressor):
        return estimator._residuals(X, y, weights).diagnose(estimator._erlang_phases)
    return estimator._diagnose(estimator._read_fitted(X, weights, y=y))


def replicates_of(
    estimator: PhaseTypeDensity,
    X: Any,
    weights: Weights,
    count: int,
    rng: Generator,
    run: Runner,
) -> list[Distribution | None]:
    """The law of each bootstrap replicate; None where its fit failed."""
    return estimator._replicates(estimator._rows_to_refit(X, weights), count, rng, run)


def total_score(estimator: PhaseTypeDensity, X: Any, weights: Weights) -> float:
    """The weighted sum of the rows' scores."""
    return estimator._total(X, weights)[0]


def check_parameters(estimator: PhaseTypeDensity) -> None:
    """Raise what a fit would for its parameters, whatever the data."""
    estimator._check_params()


def family_name(estimator: Any) -> str:
    """Short, for tables and legends: the class, its family and a special structure."""
    if isinstance(estimator, PHRegressor):
        return (
            f"{family_name(estimator.estimator or PHEstimator())}, {estimator.effect}"
        )
    return getattr(estimator, "_name", type(estimator).__name__)


def phases_of(estimator: Any) -> int | None:
    """Its number of phases, if it has one."""
    if isinstance(estimator, PHRegressor):
        return phases_of(estimator.estimator or PHEstimator())
    return getattr(estimator, "n_phases", None)


def described(estimator: Any) -> str:
    """The family and the phases."""
    name, p = family_name(estimator), phases_of(estimator)
    return name if p is None else f"{name}, {p} phase{'s' * (p != 1)}"
