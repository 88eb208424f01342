"""Check a fitted estimator against data."""

from typing import Any

from numpy.typing import ArrayLike

from skphase._estimators.diagnosis import Diagnosis
from skphase._estimators.wrappers import unwrap


def diagnose(
    estimator: Any, X: Any, sample_weight: ArrayLike | None = None
) -> Diagnosis:
    """Does the model fit `X`, the tail included?

    It compares expected with observed exceedances, and the fitted with the empirical
    survival function, for every kind of row. A finding must be both significant and large:
    a factor of 1.5 in the tail, or 0.05 in the survival function. So a large sample does
    not reject a model for a small error.

    Parameters
    ----------
    estimator : estimator
        A fitted skphase estimator, or a search or pipeline that ends in one.
    X : array-like, Series, data frame or CensoredData
        The data that were fitted, or new ones.
    sample_weight : array-like of shape (n,), optional
        Weights, as counts of rows.

    Returns
    -------
    Diagnosis

    Examples
    --------
    >>> from skphase import PHEstimator, diagnose
    >>> from skphase.datasets import load_danish_fire
    >>> losses = load_danish_fire()
    >>> report = diagnose(PHEstimator(1, loc=1).fit(losses), losses)
    >>> report.ok, report.findings[0][:21]
    (False, 'The tail is too light')
    """
    estimator, X = unwrap(estimator, X)
    return estimator._diagnose(estimator._read_fitted(X, sample_weight))
