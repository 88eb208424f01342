"""Integrate a survival function by one Gauss-Legendre rule on each of some fixed panels.

It suits a spline, which is smooth between its knots, and it is far quicker than adaptive
quadrature. The law chooses the ends of the panels: they must include its knots, and lie at
most 1 apart in log y.
"""

from collections.abc import Callable

import numpy as np

from skphase._utils.typing import Array

# On such panels, this rule has twelve digits.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# The most areas that are summed at a time, which bounds the memory.
_AREAS_AT_A_TIME = 256


def _some_areas(
    function: Callable[[Array], Array], panel_ends: Array, start: Array, width: Array
) -> Array:
    # Distances from the start keep their digits in a narrow range.
    ends = np.clip(panel_ends - start[:, None], 0.0, width[:, None])
    half_widths = np.diff(ends) / 2
    rows, panels = np.nonzero(half_widths)
    half_width = half_widths[rows, panels]
    left = start[rows] + ends[rows, panels]
    y = left[:, None] + half_width[:, None] * (_NODES + 1)
    return np.bincount(rows, half_width * (function(y) @ _WEIGHTS), len(start))


def areas_by_panels(
    function: Callable[[Array], Array], panel_ends: Array, start: Array, width: Array
) -> Array:
    """The integral of `function` over each `width` from `start`, as far as the panels go."""
    areas = np.empty(len(start))
    for first in range(0, len(start), _AREAS_AT_A_TIME):
        rows = slice(first, first + _AREAS_AT_A_TIME)
        areas[rows] = _some_areas(function, panel_ends, start[rows], width[rows])
    return areas
