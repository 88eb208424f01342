"""A fitted law against the data."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skphase._arguments import check_integer
from skphase._data.product_limit import ProductLimit
from skphase._data.sample import Sample
from skphase._estimators.regressor import PHRegressor
from skphase._estimators.wrappers import ANY_ESTIMATOR, unwrap
from skphase._typing import Array
from skphase.distributions import Distribution
from skphase.plotting._base import DATA_COLOR, MODEL_COLOR, Display, next_color
from skphase.plotting._window import Windowed

_MOST_POINTS = 600
_LEFT_OUT = 0.05  # of the events, beyond the histogram


class FitDisplay(Display):
    """Density, log-log survival, cumulative hazard and Q-Q plot of a fit.

    The data are shown by their Kaplan-Meier and Nelson-Aalen estimates, or by Turnbull's
    where there are intervals or cutoffs, so every kind of row is allowed for. Build it
    with `from_estimator`.

    Parameters
    ----------
    distribution : skphase.distributions.Distribution
        The fitted law.
    x : ndarray
        The ascending values at which events were seen.
    hazard : ndarray
        The share of the rows at risk that ends at each.
    start : float, optional
        The least entry. Law and data are both shown given survival to it.
    end : float, default=inf
        The greatest cutoff. Law and data are both shown given a value up to it.
    bins : int, str or array-like, default=40
        The histogram's number of bins over the lowest 95% of the events, a rule of
        `numpy.histogram_bin_edges` for that number, or their edges.
    binned : bool, default=False
        Whether `x` are the upper ends of intervals, and not observed values.
    turnbull : bool, default=False
        Whether the legends name Turnbull's estimate.

    Attributes
    ----------
    figure_ : matplotlib Figure
    axes_ : ndarray of four matplotlib Axes
    """

    def __init__(
        self,
        distribution: Distribution,
        x: Array,
        hazard: Array,
        *,
        start: float | None = None,
        bins: int | str | ArrayLike = 40,
        binned: bool = False,
        end: float = np.inf,
        turnbull: bool = False,
    ) -> None:
        self.distribution, self.x, self.hazard, self.bins = (
            distribution,
            x,
            hazard,
            bins,
        )
        self.binned, self.end, self.turnbull = binned, end, turnbull
        self.start = distribution.support()[0] if start is None else start

    def _later_attributes(self) -> dict[str, Any]:
        return {"end": np.inf, "turnbull": False}

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: ArrayLike | None = None,
        bins: int | str | ArrayLike | None = None,
        name: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted estimator, search or pipeline against the data `X`.

        For a `PHRegressor`, it draws the baseline against the residuals of `y`.
        `bins` is as in the class; by default, binned data keep their own. `name` and
        `ax` are as in `plot`.
        """
        cls._pyplot()
        estimator, X = unwrap(estimator, X, ANY_ESTIMATOR)
        if isinstance(estimator, PHRegressor):
            rows, law = (
                estimator._residuals(X, y, sample_weight).rows(),
                estimator.baseline_,
            )
            sample = Sample.from_rows(rows)
        else:
            rows, law = (
                estimator._read_fitted(X, sample_weight, y=y),
                estimator.distribution_,
            )
            sample = Sample.from_rows(rows, estimator._resolution)
        curve, left = ProductLimit.of(sample), law.support()[0]
        if not len(curve.x):
            raise ValueError("X has only right-censored rows. Pass some observed ones.")
        start = left + float(rows.entry.min())
        binned = not len(sample.seen.density.x) and curve.hazard[0] < 1
        if bins is None:
            bins = int(np.clip(2 * len(curve.x) ** 0.4, 5, 60))
            if binned and len(curve.x) <= 100:
                bins = np.union1d(left + curve.x, left + rows.lower.min())
        display = cls(
            law,
            left + curve.x,
            curve.hazard,
            start=start,
            end=left + float(rows.cutoff.max()),
            bins=bins,
            binned=binned,
            turnbull=any(
                len(terms.bounded().lower) for terms in (sample.seen, sample.window)
            ),
        )
        return display.plot(ax, name=name or type(estimator).__name__)

    def _edges(self, survival: Array) -> Array:
        """Of the histogram's bins."""
        bins, x = self.bins, self.x
        if np.ndim(bins):
            return np.asarray(bins)
        level = survival[-1] + _LEFT_OUT * (1 - survival[-1])
        last = min(int(np.searchsorted(-survival, -level)), len(x) - 1)
        if isinstance(bins, str):
            bins = len(np.histogram_bin_edges(x[: last + 1], bins)) - 1
        top = x[last] if x[last] > self.start else 2 * x[last]
        return np.linspace(self.start, top, check_integer(bins, "bins", 1) + 1)

    def plot(self, ax: Any = None, *, name: str = "fit") -> Self:
        """Draw into the four axes `ax`, or a new figure, with `name` in the legends."""
        density, tail, hazard, quantiles = self._panels(ax, (2, 2), (9, 6.8))
        law, x = Windowed(self.distribution, self.start, self.end), self.x
        survival = np.cumprod(1 - self.hazard)
        # A value stands at the middle of its step, and a bin's end at the bottom.
        middle = (np.append(1.0, survival[:-1]) + survival) / 2
        integrated = np.cumsum(self.hazard)
        color = next_color(density)
        model = {"color": color, "label": name}
        # The first fit on these axes names the data.
        names = ["data", "Kaplan-Meier", "Nelson-Aalen"]
        if self.turnbull:
            names[1:] = "Turnbull", "Turnbull"
        if color != MODEL_COLOR:
            names = ["_" + label for label in names]
        data = {"color": DATA_COLOR, "linestyle": "", "marker": ".", "markersize": 4}

        edges = self._edges(survival)
        # Bins are closed on the right, as intervals are.
        beyond = np.append(1.0, survival)[
            x.searchsorted(edges + 1e-12 * abs(edges), "right")
        ]
        beyond[0] = 1.0 if edges[0] <= self.start else beyond[0]
        heights = -np.diff(beyond) / np.diff(edges)
        density.stairs(heights, edges, fill=True, color="0.8", label=names[0])
        grid = np.linspace(edges[0], edges[-1], 400)[1:]
        density.plot(grid, law.pdf(grid), **model)
        density.set(xlabel="value", ylabel="density", title="Body")

        if self.binned:
            x, middle = x[survival > 0], survival[survival > 0]
            integrated = -np.log(middle)
        # Thin out the body, and keep every point of the far tail.
        ranks = np.unique(np.geomspace(1, len(x), _MOST_POINTS).round().astype(int))
        shown = np.union1d(len(x) - ranks, ranks[ranks < 20] - 1)
        positive = shown[x[shown] > 0]
        low = x[positive[0]] if len(positive) else 1.0
        grid = np.geomspace(low, min(1.5 * max(x[-1], low), self.end), 300)
        tail.plot(x[positive], middle[positive], **data, label=names[1])
        tail.plot(grid, np.exp(law.logsf(grid)), **model)
        tail.set(xscale="log", yscale="log", ylim=(middle[-1] / 10, 1.5))
        tail.set(xlabel="value", ylabel="survival", title="Tail")

        hazard.plot(x[positive], integrated[positive], **data, label=names[2])
        hazard.plot(grid, -law.logsf(grid), **model)
        hazard.set(xscale="log", ylim=(0, 1.3 * max(integrated[-1], 1e-9)))
        hazard.set(
            xlabel="value", ylabel="cumulative hazard", title="Cumulative hazard"
        )

        expected = law.isf(middle[shown])
        quantiles.plot(expected, x[shown], **data | {"color": color})
        quantiles.plot(x[[0, -1]], x[[0, -1]], color=DATA_COLOR)
        if min(x[0], expected[0]) > 0 and x[-1] > 30 * x[0]:
            quantiles.set(xscale="log", yscale="log")
        quantiles.set(xlabel="fitted quantile", ylabel="observed quantile", title="Q-Q")
        for panel in (density, tail, hazard):
            panel.legend(frameon=False)
        return self
