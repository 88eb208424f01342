"""Find the skphase estimator inside searches and pipelines."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skphase._data.rows import Rows
from skphase._data.terms import Resolution
from skphase._estimators.base import PhaseTypeDensity
from skphase._estimators.ph import PHEstimator
from skphase._estimators.regressor import PHRegressor
from skphase.distributions import Distribution

ANY_ESTIMATOR = PhaseTypeDensity, PHRegressor
_NAMES = {
    PhaseTypeDensity: "skphase estimator of one variable",
    ANY_ESTIMATOR: "skphase estimator",
}


def unwrap(estimator: Any, X: Any, wanted: Any = PhaseTypeDensity) -> tuple[Any, Any]:
    """The fitted estimator at the core, and `X` (if not None) as that sees it."""
    if hasattr(estimator, "best_estimator_"):
        return unwrap(estimator.best_estimator_, X, wanted)
    if isinstance(estimator, FrozenEstimator):
        return unwrap(estimator.estimator, X, wanted)
    if isinstance(estimator, Pipeline):
        if len(estimator) > 1 and X is not None:
            X = estimator[:-1].transform(X)
        return unwrap(estimator[-1], X, wanted)
    if not isinstance(estimator, wanted):
        name = _NAMES.get(wanted) or wanted.__name__
        raise TypeError(
            f"estimator must be a fitted {name}, or a fitted search or pipeline that "
            f"ends in one; got {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return estimator, X


def against_data(
    estimator: Any, X: Any, y: Any, sample_weight: ArrayLike | None
) -> tuple[Any, Distribution, Rows, Resolution | None]:
    """The fitted estimator at the core, its law, and the rows that should follow that.

    For a regressor they are the baseline and the residuals, which have no fitted resolution.
    """
    estimator, X = unwrap(estimator, X, ANY_ESTIMATOR)
    if isinstance(estimator, PHRegressor):
        rows = estimator._residuals(X, y, sample_weight).rows()
        return estimator, estimator.baseline_, rows, None
    rows = estimator._read_fitted(X, sample_weight, y=y)
    return estimator, estimator.distribution_, rows, estimator._resolution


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
