"""Find rows whose likelihood rises without end along some direction of the coefficients.

A right-censored row gains as its scale grows, and a left-censored one as it shrinks. If a
direction moves such rows the right way and leaves all others alone, there is no maximum.
The usual case is a level with no events. As in logistic regression, this is called
*separation*, and a linear program finds it.

A *direction* has 1 + r entries: an intercept, and the design's r coordinates.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from skphase._regression.cases import Cases
from skphase._regression.design import UNIDENTIFIED_SHARE, Design
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

# Rows do not vary in a direction that has less than this share of the largest variance.
_FLAT_SHARE = 1e-10
# Along a direction of about unit length, a smaller change in a predictor is the solver's noise.
_MIN_MOVE = 1e-5
# About so many violated constraints join the linear program at a time, to keep it small.
_CONSTRAINTS_PER_ROUND = 500
# It is solved at most so many times.
_MAX_ROUNDS = 50
# The warning names at most so many features.
_MAX_NAMED = 3


class Separation(NamedTuple):
    """Rows that the features set apart."""

    #: A mask (n,) of them.
    rows: Array
    #: Coordinates (r,) that move them, and no others.
    direction: Array
    #: A mask (d,) of the coefficients that the other rows do not determine.
    undetermined: Array


def gram_with_intercept(design: Design, weights: Array) -> Array:
    """The Gram matrix (1 + r, 1 + r) of the directions, under the rows' `weights`."""
    sums = design.gradient(weights[None])
    return np.block([[weights.sum(), sums], [sums.T, design.gram(weights)]])


def _flat_directions(design: Design, rows: Array) -> Array:
    """A basis (m, 1 + r) of the directions whose predictor is 0 on the mask `rows`."""
    weights = rows.astype(float) / len(rows)
    variances, axes = np.linalg.eigh(gram_with_intercept(design, weights))
    return axes[:, variances <= _FLAT_SHARE * variances[-1]].T


def _predictors_along(design: Design, directions: Array) -> Array:
    """The predictors (m, n) of `directions` (m, 1 + r)."""
    return directions[:, :1] + design.predictors(directions[:, 1:])


def _separated_rows(design: Design, signs: Array, flat: Array) -> tuple[Array, Array]:
    """The rows that a combination of the `flat` directions can move, and such a direction.

    Each row may move only with its entry of `signs`. The program maximises the total move of
    the rows not yet found. It takes on a row's constraint only once that has been violated.
    """
    separated = np.zeros(len(signs), dtype=bool)
    total_direction = np.zeros(1 + design.rank)
    constraints = np.zeros((1, len(flat)))
    for _ in range(_MAX_ROUNDS):
        remaining = np.where(separated, 0.0, signs)
        gains = flat @ np.append(remaining.sum(), design.gradient(remaining[None]))
        program = linprog(
            -gains, A_ub=-constraints, b_ub=np.zeros(len(constraints)), bounds=(-1, 1)
        )
        if not program.success:
            break
        direction = program.x @ flat
        moves = signs * _predictors_along(design, direction[None])[0]
        violated = np.flatnonzero(moves < -_MIN_MOVE)
        moved = moves > _MIN_MOVE
        if len(violated):
            worst_first = violated[np.argsort(moves[violated])]
            chosen = worst_first[:: 1 + len(violated) // _CONSTRAINTS_PER_ROUND]
            added = signs[chosen] * _predictors_along(design.take(chosen), flat)
            constraints = np.vstack([constraints, added.T])
        elif (moved & ~separated).any():
            separated |= moved
            total_direction += direction
        else:
            break
    return separated, total_direction


def find_separation(cases: Cases) -> Separation | None:
    """The separated rows of `cases`, or None if there are none."""
    design = cases.design
    right_censored = cases.seen.upper >= cases.window.upper
    left_censored = cases.seen.lower <= cases.window.lower
    signs = right_censored.astype(float) - left_censored.astype(float)
    if not signs.any():
        return None
    flat = _flat_directions(design, ~(right_censored | left_censored))
    if not len(flat):
        return None
    separated, direction = _separated_rows(design, signs, flat)
    if not separated.any():
        return None

    uninformative = separated | (right_censored & left_censored)
    loadings = _flat_directions(design, ~uninformative)[:, 1:] @ design.basis.T
    undetermined = (loadings**2).sum(axis=0) > UNIDENTIFIED_SHARE
    return Separation(separated, direction[1:], undetermined)


def warn_of_separation(
    separation: Separation, design: Design, names: list[str], row_numbers: Array
) -> None:
    """Warn, with the features' `names` and the `row_numbers` that the cases have in X."""
    sizes = np.abs(design.basis @ separation.direction)
    largest = np.argsort(-sizes, kind="stable")[:_MAX_NAMED]
    chief = ", ".join(repr(names[i]) for i in largest if sizes[i] > sizes.max() / 2)
    message = (
        f"The features, chiefly {chief}, set apart "
        f"{separation.rows.sum()} rows that are all censored, the first being row "
        f"{row_numbers[separation.rows.argmax()]}, as a level with no events does. The "
        "likelihood then has no maximum, and their predictions are arbitrary. Merge that "
        "level with another, or set a penalty."
    )
    warn(FitWarning(message))
