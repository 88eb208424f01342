"""The panels of `skphase.plotting.FitDisplay`.

Each is a function of a `Painter` and a matplotlib Axes, and is listed in `PANELS`. The painter
holds the fitted `law`, the `data` as a product-limit curve, the `dots` of that curve that are
drawn, and perhaps a `target` law that the data stand for. The constants were chosen by eye.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from skphase._utils.typing import Array
from skphase.plotting._base import DATA_COLOR, HISTOGRAM_ALPHA
from skphase.plotting._empirical import BINS_EXPONENT, TINY, Empirical
from skphase.plotting._log_axis import bars_per_decade, per_decade
from skphase.plotting._masses import draw_masses
from skphase.plotting._painter import (
    BAND_POINTS,
    CURVE_POINTS,
    DOT_SIZE,
    Painter,
    settle_log_axis,
    widen_ylim,
)
from skphase.plotting._window import WindowedLaw

# The cumulative hazard is shown up to this multiple of the last dot's, and the tail down to
# half of the survival that goes with it.
_HAZARD_REACH = 1.3
# The top of the tail's log axis.
_TAIL_TOP = 1.2
# A cumulative hazard is capped at this, since it is infinite at a cutoff.
_MOST_CUMULATIVE_HAZARD = 1e3
# Its axis is at least this high, since a range must not be empty.
_LEAST_CUMULATIVE_HAZARD = 1e-9

# The Q-Q envelope, which can be infinite, ends at this many times the range of the data.
_ENVELOPE_REACH = 10
# The margin of a Q-Q plot on plain axes, as a share of that range.
_QQ_MARGIN = 0.1

# A survival function under this shows nothing on plain axes.
_LEAST_VISIBLE_SURVIVAL = 0.01
# The top of the survival axis.
_SURVIVAL_TOP = 1.03
# More marks of censoring than this would be a smear.
_MOST_MARKS = 150

# The empirical hazard has at least so many bins.
_FEWEST_HAZARD_BINS = 3
# It has at most so many.
_MOST_HAZARD_BINS = 30
# They cover this share of the events. The rest are too sparse to give a rate.
_HAZARD_COVERAGE = 0.98
# A plain hazard axis is scaled to this quantile of the heights along it.
_HAZARD_QUANTILE = 0.95
# Its top is this multiple of that quantile.
_HAZARD_HEADROOM = 1.4

# An empirical mean excess needs so many steps beyond it.
_FEWEST_BEYOND = 4
# The points of the trapezoid rule for a limited mean excess.
_QUADRATURE_POINTS = 4 * CURVE_POINTS


def _density(painter: Painter, axes: Any) -> None:
    """The density over a histogram. On a log axis both are per decade."""
    log_axis = settle_log_axis(axes, painter.data.suits_log_axis(painter.bins))
    heights, edges = painter.data.histogram(painter.bins, log_axis)
    if log_axis:
        heights, edges = bars_per_decade(heights, edges)
        grid = np.geomspace(edges[0], edges[-1], CURVE_POINTS + 1)
    else:
        grid = np.linspace(edges[0], edges[-1], CURVE_POINTS + 1)
    grid = grid[1:]  # the density may have a pole at the start

    def density(law: Any, x: Array) -> Array:
        return per_decade(law.pdf(x), x) if log_axis else law.pdf(x)

    if painter.target is not None:
        painter.draw_data(axes, grid, density(painter.target, grid))
    elif painter.data_color is not None:
        axes.stairs(
            heights,
            edges,
            fill=True,
            color=painter.data_color,
            alpha=HISTOGRAM_ALPHA,
            label=painter.data_label(),
        )
    painter.draw_fit(axes, grid, density)
    draw_masses(painter, axes, edges[0], edges[-1])
    painter.annotate(axes, "Body", "density per decade" if log_axis else "density")


def _tail(painter: Painter, axes: Any) -> None:
    """The survival function on a log scale, against the Kaplan-Meier estimate."""
    dots = painter.dots
    positive = dots.x > 0
    painter.draw_data(axes, dots.x[positive], dots.survival[positive], "Kaplan-Meier")
    painter.draw_fit(axes, painter.grid_over_dots(), WindowedLaw.sf)
    axes.set(xscale="log" if painter.dots_are_wide else "linear", yscale="log")
    widen_ylim(axes, dots.survival[-1] ** _HAZARD_REACH / 2, _TAIL_TOP)
    painter.annotate(axes, "Tail", "survival")


def _cumulative_hazard(painter: Painter, axes: Any) -> None:
    """The cumulative hazard, against the Nelson-Aalen estimate."""
    dots = painter.dots
    if painter.data.turnbull or painter.target is not None:
        # A sum of the hazards of whole cells would fall short.
        empirical = -np.log(dots.survival)
    else:
        empirical = np.cumsum(painter.data.hazard)[dots.steps]

    def cumulative_hazard(law: WindowedLaw, x: Array) -> Array:
        return np.minimum(-law.logsf(x), _MOST_CUMULATIVE_HAZARD)

    positive = dots.x > 0
    painter.draw_data(axes, dots.x[positive], empirical[positive], "Nelson-Aalen")
    painter.draw_fit(axes, painter.grid_over_dots(), cumulative_hazard)
    axes.set(xscale="log" if painter.dots_are_wide else "linear")
    widen_ylim(axes, 0, _HAZARD_REACH * max(empirical[-1], _LEAST_CUMULATIVE_HAZARD))
    painter.annotate(axes, "Cumulative hazard", "cumulative hazard")


def _draw_envelope(painter: Painter, axes: Any, fitted_quantiles: Array) -> None:
    """Shade the range in which each dot of a Q-Q plot would lie under the fitted law."""
    cumulative_hazards = painter.data.envelope(painter.dots.steps, painter.confidence)
    if cumulative_hazards is None:
        return
    lower, upper = painter.law.isf(np.exp(-cumulative_hazards).ravel()).reshape(2, -1)
    observed = painter.dots.x
    highest = observed[0] + _ENVELOPE_REACH * (observed[-1] - observed[0])
    painter.shade(axes, fitted_quantiles, lower, np.minimum(upper, highest), "envelope")
    axes.legend(frameon=False)


def _qq(painter: Painter, axes: Any) -> None:
    """The observed quantiles against the fitted ones."""
    observed = painter.dots.x
    fitted = painter.law.isf(painter.dots.survival)
    style = "." if painter.target is None else "-"
    axes.plot(fitted, observed, style, color=painter.color, markersize=DOT_SIZE)
    diagonal = observed[[0, -1]]
    axes.plot(diagonal, diagonal, color=DATA_COLOR, linewidth=1)
    if painter.target is None:
        _draw_envelope(painter, axes, fitted)

    if painter.dots_are_wide and fitted[0] > 0:
        axes.set(xscale="log", yscale="log")
    else:
        margin = _QQ_MARGIN * (observed[-1] - observed[0])
        if margin == 0:  # a single dot
            margin = 1.0
        widen_ylim(axes, observed[0] - margin, observed[-1] + margin)
    source = "observed" if painter.target is None else "target's"
    axes.set(
        xlabel="fitted quantile",
        ylabel=f"{source} quantile",
        title=painter.title("Q-Q"),
    )


def _draw_survival_steps(painter: Painter, axes: Any, grid: Array, top: float) -> None:
    """Draw the data's curve from the start of `grid` to `top`, with marks of censoring."""
    data = painter.data

    def visible(values: Array) -> Array:
        return values[(values >= grid[0]) & (values <= top)]

    x = np.union1d(grid, visible(painter.dots.x))
    axes.step(
        x,
        data.survival_at(x),
        color=painter.data_color,
        where="post",
        linewidth=1,
        label=painter.data_label("Kaplan-Meier"),
    )
    if data.censored is None or not len(data.censored):
        return
    marks = visible(data.censored)
    marks = marks[:: 1 + len(marks) // _MOST_MARKS]
    label = painter.data_label().replace("data", "censored")
    axes.plot(
        marks, data.survival_at(marks), "|", color=painter.data_color, label=label
    )


def _survival(painter: Painter, axes: Any) -> None:
    """The survival function on a plain scale, against the data's step function."""
    data = painter.data
    invisible = data.x[data.survival < _LEAST_VISIBLE_SURVIVAL]
    top = float(invisible.min(initial=data.last_value))
    log_axis = settle_log_axis(axes, data.spans_decades)
    grid = painter.grid_up_to(top, CURVE_POINTS, log_axis)
    if painter.data_color is not None:
        _draw_survival_steps(painter, axes, grid, top)
    painter.draw_fit(axes, grid, WindowedLaw.sf)
    widen_ylim(axes, 0, _SURVIVAL_TOP)
    painter.annotate(axes, "Survival", "survival")


def _binned_hazard(data: Empirical, log_axis: bool) -> tuple[Array, Array]:
    """The mean hazard rate in bins that hold equally many events, and their edges."""
    count = len(data.x) ** BINS_EXPONENT
    if data.binned:  # each step stands for many rows
        count *= 2
    n_bins = int(np.clip(count, _FEWEST_HAZARD_BINS, _MOST_HAZARD_BINS))
    upper_edges = data.quantiles(np.linspace(0, _HAZARD_COVERAGE, n_bins + 1)[1:])
    edges = np.union1d(data.log_start if log_axis else data.start, upper_edges)
    edges = edges[data.survival_at(edges) > 0]
    return -np.diff(np.log(data.survival_at(edges))) / np.diff(edges), edges


def _hazard(painter: Painter, axes: Any) -> None:
    """The hazard rate, against its mean over bins."""
    log_axis = settle_log_axis(axes, painter.data.spans_decades)
    heights, edges = _binned_hazard(painter.data, log_axis)
    if painter.target is not None:
        x = painter.grid_up_to(edges[-1], CURVE_POINTS, log_axis)[1:]
        painter.draw_data(axes, x, painter.target.pdf(x) / (1 - painter.target.cdf(x)))
    elif painter.data_color is not None and len(heights):
        label = painter.data_label()
        axes.stairs(
            heights, edges, baseline=None, color=painter.data_color, label=label
        )

    top = edges[-1] if len(heights) else painter.data.x[-1]
    # The hazard may have a pole at either end.
    grid = painter.grid_up_to(top, CURVE_POINTS + 2, log_axis)[1:-1]
    painter.draw_fit(axes, grid, WindowedLaw.hazard)
    if log_axis:
        axes.set_yscale("log")
    else:
        # A narrow bin, or a pole at the start, should not flatten the rest.
        empirical = np.append(heights, 0.0)[edges.searchsorted(grid) - 1]
        fitted = painter.law.hazard(grid)
        high = np.quantile([empirical, fitted], _HAZARD_QUANTILE, axis=1).max()
        widen_ylim(axes, 0, _HAZARD_HEADROOM * high)
    painter.annotate(axes, "Hazard", "hazard rate")


def _empirical_mean_excess(painter: Painter) -> tuple[Array, Array]:
    """The dots that have enough data beyond them, and the mean excess over each.

    That is the area under the data's curve from the dot to the last value, over its level.
    """
    data = painter.data
    survival = data.survival
    # The area from each step to the next one, or to the last value.
    pieces = survival * np.diff(np.append(data.x, data.last_value))
    if data.widths is not None:
        # An event lies, on average, in the middle of its cell.
        pieces[:-1] += np.diff(survival) * data.widths[1:] / 2
    areas = np.cumsum(pieces[::-1])[::-1]

    steps = painter.dots.steps
    steps = steps[(steps < len(data.x) - _FEWEST_BEYOND) & (survival[steps] > 0)]
    if painter.target is not None:
        # A target's curve is cut off at its last level, so stay far from that.
        steps = steps[survival[steps] > survival[-1] ** 0.5]
    return data.x[steps], areas[steps] / survival[steps]


def _mean_excess(painter: Painter, axes: Any) -> None:
    """The mean excess. Where data or law have no mean, both count up to the last value."""
    data = painter.data
    x, empirical = _empirical_mean_excess(painter)
    log_axis = settle_log_axis(axes, data.spans_decades)
    if log_axis:
        axes.set_yscale("log")
        visible = x >= data.log_start
        x = x[visible]
        empirical = empirical[visible]
    painter.draw_data(axes, x, empirical)

    def mean_excess(law: WindowedLaw, x: Array) -> Array:
        return law.law.mean_excess(x)

    def limited_mean_excess(law: WindowedLaw, x: Array) -> Array:
        regular = painter.grid_up_to(data.last_value, _QUADRATURE_POINTS, log_axis)
        nodes = np.union1d(x, np.append(painter.dots.x, regular))
        # Integrate backwards, from the last value to each node.
        areas = -cumulative_trapezoid(law.sf(nodes)[::-1], nodes[::-1], initial=0)[::-1]
        return areas[nodes.searchsorted(x)] / np.maximum(law.sf(x), TINY)

    top = x.max(initial=data.log_start if log_axis else data.x[0])
    grid = painter.grid_up_to(top, BAND_POINTS, log_axis)
    data_have_mean = data.survival[-1] == 0 and data.end == np.inf
    both_have_means = data_have_mean and painter.distribution.tail_index > 1
    if both_have_means or painter.target is not None:
        painter.draw_fit(axes, grid, mean_excess)
        title = "Mean excess"
    else:
        painter.draw_fit(axes, grid, limited_mean_excess)
        title = f"Mean excess up to {data.last_value:.4g}"
    painter.annotate(axes, title, "mean excess")


#: The function that draws each panel, by the panel's name.
PANELS: dict[str, Callable[[Painter, Any], None]] = {
    "density": _density,
    "tail": _tail,
    "cumulative_hazard": _cumulative_hazard,
    "qq": _qq,
    "survival": _survival,
    "hazard": _hazard,
    "mean_excess": _mean_excess,
}
