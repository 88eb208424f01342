"""The table of a fitted regressor's coefficients."""

from typing import Any

import numpy as np
from scipy import stats

from skphase._regression.shares.model import name_of
from skphase._utils.typing import Array

# A share's coefficient belongs to no phase.
_NO_PHASE = -1


def _wald_columns(
    coef: Array, error: Array, degrees_of_freedom: Array, confidence: float
) -> dict[str, Array]:
    student = stats.t(degrees_of_freedom)
    critical_value = student.isf((1 - confidence) / 2)
    return {
        "coef": coef,
        "standard_error": error,
        "lower": coef - critical_value * error,
        "upper": coef + critical_value * error,
        "p_value": 2 * student.sf(np.abs(coef) / np.where(coef == 0, 1.0, error)),
        "identified": np.isfinite(error),
    }


def summary_records(model: Any, confidence: float) -> tuple[list[Any], list[Any]]:
    """A record for each coefficient of `model`, and the name and type of each field."""
    coef = np.atleast_2d(model.coef_)
    errors = np.atleast_2d(model.standard_errors_)
    degrees = np.atleast_2d(model._degrees_of_freedom)
    # These have an entry for each predictor.
    labels = {"phase": np.arange(len(coef))} if model.coef_.ndim == 2 else {}
    shares = model._shares
    if shares is not None and shares.have_effect:
        parts = ["value"] * len(coef) + [name_of(point) for point in shares.points]
        if labels:
            labels["phase"] = np.append(
                labels["phase"], [_NO_PHASE] * len(shares.points)
            )
        labels = {"part": np.array(parts, dtype=object)} | labels
        coef = np.vstack([coef, model.share_coef_])
        errors = np.vstack([errors, model.share_standard_errors_])
        of_shares = np.full(model.share_coef_.shape, shares.degrees_of_freedom)
        degrees = np.vstack([degrees, of_shares])

    n_predictors, n_coefficients = coef.shape
    columns = {name: np.repeat(own, n_coefficients) for name, own in labels.items()}
    names = np.array(model._coefficient_names, dtype=object)
    columns["feature"] = np.tile(names, n_predictors)
    columns |= _wald_columns(coef.ravel(), errors.ravel(), degrees.ravel(), confidence)
    if model._chosen_baseline is not None:
        columns["baseline"] = np.full(coef.size, model._chosen_baseline, dtype=object)
    records = list(zip(*columns.values(), strict=True))
    return records, [(name, column.dtype.type) for name, column in columns.items()]
