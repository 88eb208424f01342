"""The strokes that the panels of `skphase.plotting.FitDisplay` are made of.

Several fits may be drawn on the same axes, one after another. Each has its own `Painter`,
which takes care not to undo the scales, limits and legends of those before it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from skphase._inspection.bootstrap import Bootstrap
from skphase._utils.typing import Array
from skphase.distributions import Distribution, PointMassDistribution
from skphase.plotting._empirical import TINY, Empirical
from skphase.plotting._window import WindowedLaw

#: The points along a curve.
CURVE_POINTS = 300
#: The points along a band, which are fewer since each is evaluated for every draw.
BAND_POINTS = 60
#: The size of a dot, in points.
DOT_SIZE = 4
# Dots are drawn on a log axis if the largest is over this many times the smallest.
_WIDE_RATIO = 30
# On a log axis, a curve through the dots goes on to this multiple of the largest.
_LOG_REACH = 1.5
# On a plain axis it goes on to this one.
_PLAIN_REACH = 1.02
# A band widens the vertical range by at most this factor beyond its curve.
_BAND_REACH = 2.0
# It is drawn up to this multiple of that range, since matplotlib leaves out an infinite edge.
_OUT_OF_SIGHT = 1e3


def widen_ylim(axes: Any, low: float, high: float) -> None:
    """Set the vertical range, or widen it where an earlier fit has set it."""
    if not axes.get_autoscaley_on():
        earlier_low, earlier_high = axes.get_ylim()
        low = min(low, earlier_low)
        high = max(high, earlier_high)
    axes.set_ylim(low, high)


def settle_log_axis(axes: Any, wanted: bool) -> bool:
    """Put the horizontal axis in logs if `wanted`, and return whether it is in logs.

    The first to draw on the axes decides.
    """
    if wanted and not axes.has_data():
        axes.set_xscale("log")
    return bool(axes.get_xscale() == "log")


def _law_of(draw: Any, without_masses: bool) -> Distribution:
    """The law that is drawn for a draw of a bootstrap: for a regressor, its baseline.

    With `without_masses` it is the continuous part of that.
    """
    law: Distribution = getattr(draw, "baseline_", draw)
    if np.inf in getattr(
        draw, "share_values_", ()
    ):  # its residuals hold none of the cured
        return cast(Distribution, law._continuous_part)
    if without_masses and isinstance(law, PointMassDistribution):
        return law.continuous
    return law


@dataclass
class Painter:
    """One fit and its data, with the ways to draw them.

    Attributes
    ----------
    distribution : Distribution
        The fitted law.
    data : Empirical
        The data's product-limit curve.
    bins : int, str or array-like
        The bins of the histogram.
    target : distribution or None
        A law that the data stand for. It is drawn as a dashed curve in their place.
    draws : Bootstrap or None
        Draws of the fit, which give each curve a band.
    confidence : float
        The level of the bands.
    quantity, name : str
        The label of the horizontal axes, and the fit's name in the legends.
    color, data_color : matplotlib color
        Those of the fit and of the data. `data_color` is None if they are drawn already.
    masses : ndarray of shape (n_masses, 3), or None
        The point masses beside `distribution`, as `mass_table` gives them.
    law : WindowedLaw
        The fitted law, given the window that the data cover.
    dots : Dots
        The steps of the data's curve that are drawn.
    band : tuple of ndarray, or None
        The x, the lower edge and the upper edge of the band that was drawn last.
    """

    distribution: Distribution
    data: Empirical
    bins: int | str | ArrayLike
    target: Any
    draws: Bootstrap | None
    confidence: float
    quantity: str
    name: str
    color: Any
    data_color: Any
    masses: Array | None = None

    def __post_init__(self) -> None:
        self.law = self._windowed(self.distribution)
        self.dots = self.data.dots()
        self.band: tuple[Array, Array, Array] | None = None

    def _windowed(self, law: Distribution) -> WindowedLaw:
        return WindowedLaw(law, self.data.start, self.data.end)

    @property
    def dots_are_wide(self) -> bool:
        """Whether the dots range so widely that they belong on a log axis."""
        x = self.dots.x
        return bool(x[0] > 0 and x[-1] > _WIDE_RATIO * x[0])

    def grid_over_dots(self) -> Array:
        """Log-spaced points from the first positive dot to a little beyond the last."""
        x = self.dots.x
        low = x.min(where=x > 0, initial=max(x[-1], TINY))
        reach = _LOG_REACH if self.dots_are_wide else _PLAIN_REACH
        high = min(reach * max(x[-1], low), self.data.end)
        return np.geomspace(low, high, CURVE_POINTS)

    def grid_up_to(self, top: float, count: int, log_axis: bool) -> Array:
        """`count` points from the data's start to `top`, evenly spaced on the axis."""
        if log_axis:
            return np.geomspace(self.data.log_start, top, count)
        return np.linspace(self.data.start, top, count)

    def data_label(self, estimate: str = "data") -> str:
        """The legend's name for the data, which are shown by this `estimate`."""
        if self.target is not None:
            return "target"
        if self.data_color == self.color:
            # The fit's name stands for both, and legends skip a label with an underscore.
            return "_" + estimate
        if self.data.turnbull and estimate != "data":
            return "Turnbull"
        return estimate

    def draw_data(self, axes: Any, x: Array, y: Array, estimate: str = "data") -> None:
        """Draw the data as dots, or a target as dashes, unless they are there already."""
        if self.data_color is None:
            return
        style = "." if self.target is None else "--"
        label = self.data_label(estimate)
        axes.plot(x, y, style, color=self.data_color, markersize=DOT_SIZE, label=label)

    def draw_fit(
        self, axes: Any, grid: Array, function: Callable[[WindowedLaw, Array], Array]
    ) -> None:
        """Draw ``function(law, grid)`` for the fit, with its band if there are draws."""
        curve = function(self.law, grid)
        axes.plot(grid, curve, color=self.color, label=self.name)
        if self.draws is None:
            return
        x = grid[np.linspace(0, len(grid) - 1, BAND_POINTS).astype(int)]
        without_masses = not isinstance(self.distribution, PointMassDistribution)

        def curve_of(draw: Any) -> Array:
            return function(self._windowed(_law_of(draw, without_masses)), x)

        lower, upper = self.draws.interval(curve_of, self.confidence)
        self.band = x, lower, upper
        self._draw_band(axes, x, np.array([lower, upper]), curve[np.isfinite(curve)])

    def _draw_band(self, axes: Any, x: Array, edges: Array, curve: Array) -> None:
        """Shade between two `edges`, which may lie far from the heights of their `curve`."""
        top = _BAND_REACH * curve.max(initial=0.0)
        bottom = curve.min(initial=top) / _BAND_REACH
        # The part within reach sets the range of the axes. Then the whole takes its place.
        lower, upper = np.clip(edges, bottom, top)
        shading = self.shade(axes, x, lower, upper, "band")
        lower, upper = np.minimum(edges, _OUT_OF_SIGHT * top)
        outline = np.append(x, x[::-1]), np.append(lower, upper[::-1])
        shading.set_verts([np.column_stack(outline)])

    def shade(self, axes: Any, x: Array, lower: Any, upper: Any, kind: str) -> Any:
        """Shade a range in the fit's colour. Each `kind` enters the legend only once."""
        label = f"{100 * self.confidence:g}% {kind}"
        _, earlier_labels = axes.get_legend_handles_labels()
        if label in earlier_labels:
            label = "_"
        return axes.fill_between(
            x, lower, upper, color=self.color, label=label, alpha=0.2, linewidth=0
        )

    def title(self, panel: str) -> str:
        """The title of a `panel`, which says so if point masses are left out of its curves."""
        return panel if self.masses is None else f"{panel}, continuous part"

    def annotate(self, axes: Any, title: str, ylabel: str) -> None:
        """Set the title, the labels of the axes and the legend."""
        title = self.title(title)
        if self.data.start > self.distribution.support()[0]:
            title += f", given {self.data.start:.4g}"
        axes.set(title=title, xlabel=self.quantity, ylabel=ylabel)
        axes.legend(frameon=False)
