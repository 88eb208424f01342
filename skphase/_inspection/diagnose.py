"""Check a fitted estimator against data."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.wrappers import unwrap, with_row_inputs


def _bind(positional: tuple[Any, ...], **keywords: Any) -> dict[str, Any]:
    """`keywords`, with the first of them filled in from the `positional` arguments."""
    names = list(keywords)
    given_twice = any(keywords[name] is not None for name in names[: len(positional)])
    if given_twice or len(positional) > len(names):
        raise TypeError(f"After X, diagnose takes {' and '.join(names)}, once each.")
    return keywords | dict(zip(names, positional, strict=False))


def diagnose(
    estimator: Any,
    X: Any,
    *more: Any,
    y: Any = None,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
) -> Diagnosis:
    """Check whether a model fits the data, the tail included.

    It compares expected with observed exceedances, and the fitted with the empirical
    survival function, for every kind of row. A finding must be both significant and large:
    a factor of 1.5 in the tail, or 0.05 in the survival function. So a large sample does
    not reject a model for a small error. A small sample hides even large errors, so with under
    50 events the printed result says how little it could have seen. Under five events, fewer
    events than parameters, and values with no spread are findings themselves.

    Point masses are checked apart: the rows on each are counted, and all else describes the
    continuous part. A row that may lie on a mass counts there with its chance of not doing so.

    Call ``diagnose(estimator, X, sample_weight)``, or ``diagnose(regressor, X, y,
    sample_weight)``. A `PHRegressor` is checked through its residuals: each value is moved to
    the same rank under ``baseline_``. They are also compared across the predictions.

    Parameters
    ----------
    estimator : estimator
        A fitted skphase estimator, or a search or pipeline that ends in one.
    X : array-like, Series, data frame or CensoredData
        The data that were fitted, or new ones.
    *more : array-like
        The arguments below, if they are given by position.
    y : array-like, Series or data frame, optional
        For a regressor, the values that go with the features `X`.
    sample_weight : array-like of shape (n_samples,), optional
        Weights, as counts of rows.
    offset, exposure : float or array-like of shape (n_samples,), optional
        For a regressor, those that go with the features.

    Returns
    -------
    Diagnosis
        The findings, each with its remedy, and the table of exceedances.

    Raises
    ------
    ValueError
        If every row is right-censored.

    See Also
    --------
    bootstrap : Intervals, which assume that the model fits.
    skphase.plotting.FitDisplay : The same comparison in pictures.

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
    X = with_row_inputs(estimator, X, offset=offset, exposure=exposure)
    if estimator._has_features:
        arguments = _bind(more, y=y, sample_weight=sample_weight)
        y = arguments["y"]
    else:
        arguments = _bind(more, sample_weight=sample_weight)
    return estimator._diagnosis(X, y, arguments["sample_weight"])
