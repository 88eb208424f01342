"""A fitted law against the data."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.product_limit import ProductLimit
from skphase._data.sample import Sample
from skphase._estimators.wrappers import unwrap
from skphase._typing import Array
from skphase.distributions import Distribution
from skphase.plotting._base import DATA_COLOR, MODEL_COLOR, Display

_MOST_POINTS = 600


class FitDisplay(Display):
    """Density, log-log survival, cumulative hazard and Q-Q plot of a fit.

    The data are shown by their Kaplan-Meier and Nelson-Aalen estimates, so censoring,
    entries and weights are allowed for; an interval counts at its upper end. Build it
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
    bins : int or array-like, default=40
        The histogram's number of bins over the lowest 95% of the data, or their edges.
    binned : bool, default=False
        Whether `x` are the upper ends of intervals, and not observed values.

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
        bins: int | ArrayLike = 40,
        binned: bool = False,
    ) -> None:
        self.distribution, self.x, self.hazard, self.bins = (
            distribution,
            x,
            hazard,
            bins,
        )
        self.binned = binned
        self.start = distribution.support()[0] if start is None else start

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        sample_weight: ArrayLike | None = None,
        bins: int | ArrayLike | None = None,
        name: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted estimator, search or pipeline against the data `X`.

        `bins` is as in the class; by default, binned data keep their own. `name` and
        `ax` are as in `plot`.
        """
        cls._pyplot()
        estimator, X = unwrap(estimator, X)
        rows, law = estimator._read_fitted(X, sample_weight), estimator.distribution_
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
            law, left + curve.x, curve.hazard, start=start, bins=bins, binned=binned
        )
        return display.plot(ax, name=name or type(estimator).__name__)

    def plot(self, ax: Any = None, *, name: str = "fit") -> Self:
        """Draw into the four axes `ax`, or a new figure, with `name` in the legends."""
        density, tail, hazard, quantiles = self._panels(ax, (2, 2), (9, 6.8))
        law, x = self.distribution, self.x
        survival, offset = np.cumprod(1 - self.hazard), float(law.logsf(self.start))
        # A value stands at the middle of its step, and a bin's end at the bottom.
        middle = (np.append(1.0, survival[:-1]) + survival) / 2
        integrated = np.cumsum(self.hazard)
        model = {"color": MODEL_COLOR, "label": name}
        data = {"color": DATA_COLOR, "linestyle": "", "marker": ".", "markersize": 4}

        edges = np.asarray(self.bins)
        if not edges.ndim:
            top = x[min(int(np.searchsorted(-survival, -0.05)), len(x) - 1)]
            edges = np.linspace(
                self.start, top if top > self.start else 2 * top, edges + 1
            )
        # Bins are closed on the right, as intervals are.
        beyond = np.append(1.0, survival)[
            x.searchsorted(edges + 1e-12 * abs(edges), "right")
        ]
        beyond[0] = 1.0 if edges[0] <= self.start else beyond[0]
        heights = -np.diff(beyond) / np.diff(edges)
        density.stairs(heights, edges, fill=True, color="0.8", label="data")
        grid = np.linspace(edges[0], edges[-1], 400)[1:]
        density.plot(grid, np.exp(law.logpdf(grid) - offset), **model)
        density.set(xlabel="value", ylabel="density", title="Body")

        if self.binned:
            x, middle = x[survival > 0], survival[survival > 0]
            integrated = -np.log(middle)
        # Thin out the body, and keep every point of the far tail.
        ranks = np.unique(np.geomspace(1, len(x), _MOST_POINTS).round().astype(int))
        shown = np.union1d(len(x) - ranks, ranks[ranks < 20] - 1)
        positive = shown[x[shown] > 0]
        low = x[positive[0]] if len(positive) else 1.0
        grid = np.geomspace(low, 1.5 * max(x[-1], low), 300)
        tail.plot(x[positive], middle[positive], **data, label="Kaplan-Meier")
        tail.plot(grid, np.exp(law.logsf(grid) - offset), **model)
        tail.set(xscale="log", yscale="log", ylim=(middle[-1] / 10, 1.5))
        tail.set(xlabel="value", ylabel="survival", title="Tail")

        hazard.plot(x[positive], integrated[positive], **data, label="Nelson-Aalen")
        hazard.plot(grid, offset - law.logsf(grid), **model)
        hazard.set(xscale="log", ylim=(0, 1.3 * integrated[-1]))
        hazard.set(
            xlabel="value", ylabel="cumulative hazard", title="Cumulative hazard"
        )

        expected = law.isf(middle[shown] * np.exp(offset))
        quantiles.plot(expected, x[shown], **data)
        quantiles.plot(x[[0, -1]], x[[0, -1]], color=MODEL_COLOR)
        if min(x[0], expected[0]) > 0 and x[-1] > 30 * x[0]:
            quantiles.set(xscale="log", yscale="log")
        quantiles.set(xlabel="fitted quantile", ylabel="observed quantile", title="Q-Q")
        for panel in (density, tail, hazard):
            panel.legend(frameon=False)
        return self
