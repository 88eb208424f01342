"""Many cubic splines, each with knots of its own, evaluated at the same points."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import PPoly

from skphase._utils.typing import Array


def _with_straight_ends(spline: PPoly) -> Array:
    """The origin and the four coefficients (5, pieces + 2), with a line at each end."""
    ends = spline.x[[0, -1]]
    lines = np.array([ends, np.zeros(2), np.zeros(2), spline(ends, 1), spline(ends)])
    pieces = np.vstack([spline.x[:-1], spline.c])
    return np.hstack([lines[:, :1], pieces, lines[:, 1:]])


class ManySplines:
    """n cubic `splines`, each of which goes on in a straight line beyond its knots."""

    def __init__(self, splines: Sequence[PPoly]) -> None:
        self._size = len(splines)
        self._pieces = np.hstack([_with_straight_ends(spline) for spline in splines])
        self._lower = np.hstack([np.append(-np.inf, spline.x) for spline in splines])
        self._upper = np.hstack([np.append(spline.x, np.inf) for spline in splines])

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """The values and the derivatives (n, M) at the ascending, finite `t` (M,)."""
        counts = t.searchsorted(self._upper) - t.searchsorted(self._lower)
        pieces = self._pieces.repeat(counts, axis=1).reshape(-1, self._size, len(t))
        origin, cubic, square, linear, constant = pieces
        offset = t - origin
        values = ((cubic * offset + square) * offset + linear) * offset + constant
        derivatives = (3 * cubic * offset + 2 * square) * offset + linear
        return values, derivatives
