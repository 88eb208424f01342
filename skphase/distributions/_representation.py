"""Check a pair (alpha, T), and put it into the kernel's layout."""

import math

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.columns import as_floats, refuse_rows
from skphase._numerics.chains import reachable
from skphase._typing import Array

_ROUNDING = 4 * np.finfo(float).eps


def exit_rates_of(T: Array) -> Array:
    """``-T 1`` for matrices (..., p, p), with mere rounding noise set to zero."""
    exits = -np.array([math.fsum(row) for row in T.reshape(-1, T.shape[-1]).tolist()])
    exits = exits.reshape(T.shape[:-1])
    return np.where(np.abs(exits) > _ROUNDING * np.abs(T).max(axis=-1), exits, 0.0)


def rates_of(T: Array) -> Array:
    """The jump rates of T (..., p, p), and the exit rates as a last column."""
    jumps = np.where(np.eye(T.shape[-1], dtype=bool), 0.0, T)
    return np.concatenate([jumps, np.maximum(exit_rates_of(T), 0.0)[..., None]], -1)


def check_representation(alpha: ArrayLike, T: ArrayLike) -> tuple[Array, Array, Array]:
    """`alpha`, `T` and the rates of a valid phase-type representation."""
    start = np.atleast_1d(as_floats(alpha, "alpha"))
    matrix = np.atleast_2d(as_floats(T, "T"))
    p = len(start)
    if start.ndim != 1 or p == 0 or matrix.shape != (p, p):
        raise ValueError(
            f"alpha has shape {start.shape} and T has shape {matrix.shape}. For p "
            "phases they must be (p,) and (p, p), with p at least 1."
        )
    remedy = "It holds the probabilities of starting in each phase."
    refuse_rows(~np.isfinite(start), start, "alpha has NaN or inf", remedy)
    refuse_rows(start < 0, start, "alpha has a negative entry", remedy)
    total = math.fsum(start)
    if abs(total - 1) > 1e-6:
        raise ValueError(f"alpha sums to {total!r}, not 1. Divide it by its sum.")
    if abs(total - 1) > _ROUNDING:
        start = start / total

    remedy = "T holds jump rates off its diagonal, and minus each total rate on it."
    largest, diagonal = np.abs(matrix).max(axis=1), np.diag(matrix)
    refuse_rows(~np.isfinite(largest), largest, "T has NaN or inf", remedy)
    refuse_rows(diagonal >= 0, diagonal, "T's diagonal is not negative", remedy)
    rates = rates_of(matrix)
    least, sums = rates.min(axis=1), matrix.sum(axis=1)
    refuse_rows(least < 0, least, "T has a negative off-diagonal entry", remedy)
    refuse_rows(sums > 1e-7 * largest, sums, "T has a positive row sum", remedy)
    refuse_rows(
        ~reachable(rates[:, -1] > 0, rates[:, :-1].T > 0),
        diagonal,
        "T is singular: absorption is never reached from the phase with the diagonal",
        "Give it, or a phase that it leads to, a positive exit rate.",
    )
    return start, matrix, rates
