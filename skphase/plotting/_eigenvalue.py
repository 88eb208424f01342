"""The eigenvalue plot."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skphase._estimators.log_ph_tail import LogPHTailEstimator
from skphase._estimators.wrappers import unwrap
from skphase.plotting._base import DATA_COLOR, MODEL_COLOR, Display
from skphase.tail import EigenvaluePath, eigenvalue_path

_KS_GUIDE = 1.22


class EigenvalueDisplay(Display):
    """The Hill plot, the eigenvalue plot and the K-S statistic of Kim and Kim (2015).

    The panels share one axis, on which the threshold rises to the right. The line at
    1.22 is a guide and no test, since the parameters are estimated.

    Parameters
    ----------
    path : skphase.tail.EigenvaluePath
        The fits at each threshold.
    tail_index : float, optional
        An estimate to mark.
    stretch : (float, float), optional
        The numbers of exceedances that it rests on, to be shaded.

    Attributes
    ----------
    figure_ : matplotlib Figure
    axes_ : ndarray of three matplotlib Axes
    """

    def __init__(
        self,
        path: EigenvaluePath,
        *,
        tail_index: float | None = None,
        stretch: tuple[float, float] | None = None,
    ) -> None:
        self.path, self.tail_index, self.stretch = path, tail_index, stretch

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        sample_weight: ArrayLike | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the path of `X`, with the choice of a fitted ``LogPHTailEstimator``."""
        cls._pyplot()
        estimator, X = unwrap(estimator, X, LogPHTailEstimator)
        path = eigenvalue_path(
            X,
            sample_weight=sample_weight,
            column=estimator.column,
            shift=estimator.shift_,
        )
        marks = {"tail_index": estimator.tail_index_, "stretch": estimator.stretch_}
        return cls(path, **marks).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw into the three axes `ax`, or a new figure."""
        hill, _, ks = panels = self._panels(ax, (3, 1), (8, 7.5), sharex=True)
        path, k = self.path, self.path.n_exceedances
        curves = 1 / path.hill, 1 / path.tail_index
        # A few wild fits, at either end, should not flatten the rest.
        low, high = np.quantile(np.concatenate(curves), [0.01, 0.9])
        limits = 0.7 * low, 1.3 * high
        # Dots, since the best fit can hop between rival optima from one k to the next.
        dots = {"color": MODEL_COLOR, "linestyle": "", "marker": ".", "markersize": 3}
        titles = "Hill plot (one phase)", "Eigenvalue plot (two phases)"
        for panel, curve, title in zip(panels, curves, titles, strict=False):
            panel.plot(k, curve, **dots)
            panel.set(ylabel="1 / tail index", ylim=limits, title=title)
            if self.tail_index is not None:
                label = f"estimate, tail index {self.tail_index:.2f}"
                panel.axhline(1 / self.tail_index, color="C3", linewidth=1, label=label)
        ks.plot(k, path.ks, **dots)
        ks.axhline(_KS_GUIDE, color=DATA_COLOR, linestyle="--", linewidth=1)
        ks.set(
            ylim=(0, min(max(1.5, 1.1 * path.ks.max()), 4)), ylabel="scaled distance"
        )
        ks.set(xlabel="number of exceedances", title="Kolmogorov-Smirnov")
        for panel in panels:
            panel.set(xscale="log", xlim=(1.05 * k[-1], k[0] / 1.05))
            if self.stretch is not None:
                first, last = self.stretch[0] / 1.02, self.stretch[1] * 1.02
                panel.axvspan(
                    first, last, color="C1", alpha=0.2, label="chosen stretch"
                )
        if self.tail_index is not None or self.stretch is not None:
            hill.legend(frameon=False, ncols=2)
        return self
