"""The point masses of a fit, as stems beside the density of its continuous part.

A stem's height is a probability, for which the full height of the panel is one. A mass beyond
the horizontal range, as a zero is on a log axis, stands at the edge as an arrowhead.
"""

from typing import Any

import numpy as np

from skphase._inspection.masses import MassCounts
from skphase._utils.typing import Array
from skphase.plotting._painter import Painter

# The legend names so many masses, the largest ones.
_MOST_NAMED = 4
# The length of the dash for the data's share, in points.
_DASH_SIZE = 14
# The width of the bar for a share's interval, in points, and its opacity.
_BAR_WIDTH = 6
_BAR_ALPHA = 0.3


def mass_table(counts: MassCounts) -> Array:
    """For each mass (J, 3): its value, its fitted probability, and that of the data.

    Truncation hides rows, so the data's is the fitted one times observed over expected rows.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        corrected = counts.probabilities * counts.observed / counts.expected
        of_data = np.where(
            counts.expected > 0, corrected, counts.observed / counts.able
        )
    return np.column_stack([counts.values, counts.probabilities, of_data])


def _label(value: float, fitted: float, of_data: float) -> str:
    label = f"mass at {value:.6g}: {100 * fitted:.3g}%"
    if np.isnan(of_data):  # no row could have shown it
        return label
    return f"{label} (data {100 * of_data:.3g}%)"


def draw_masses(painter: Painter, axes: Any, left: float, right: float) -> None:
    """Draw any masses of the fit on `axes`, whose density runs from `left` to `right`."""
    if painter.masses is None:
        return
    values, fitted, of_data = painter.masses.T
    x = np.clip(values, left, right)
    markers = np.select([values < left, values > right], ["<", ">"], "o")
    named = np.argsort(-fitted, kind="stable")[:_MOST_NAMED]
    # Heights are shares of the panel, so they leave the density's range as it is.
    placing = {"transform": axes.get_xaxis_transform(), "clip_on": False}
    for j in range(len(values)):
        axes.plot(
            [x[j], x[j]],
            [0.0, fitted[j]],
            color=painter.color,
            marker=markers[j],
            markevery=[1],
            label=_label(*painter.masses[j]) if j in named else "_",
            **placing,
        )
    if painter.data_color is not None:
        heights = np.minimum(of_data, 1.0)
        seen = ~np.isnan(heights)
        style = {"color": painter.data_color, "markersize": _DASH_SIZE}
        axes.plot(x[seen], heights[seen], "_", **style, **placing)
    if painter.draws is not None:
        lower, upper = painter.draws.interval(
            lambda draw: getattr(draw, "baseline_", draw).pmf(values),
            painter.confidence,
        )
        style = {"color": painter.color, "linewidth": _BAR_WIDTH, "alpha": _BAR_ALPHA}
        axes.plot([x, x], [lower, upper], solid_capstyle="butt", **style, **placing)
