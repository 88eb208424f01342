"""The posterior of a functional, and of the density."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from skphase._estimators.bayes import BayesPHEstimator
from skphase._estimators.wrappers import unwrap
from skphase._mcmc.posterior import Posterior
from skphase._typing import Array
from skphase.distributions import PhaseType
from skphase.plotting._base import MODEL_COLOR, Display


class PosteriorDisplay(Display):
    """Trace and histogram of a scalar functional, and a credible band for the density.

    Parameters
    ----------
    posterior : skphase.Posterior
        Of a scalar functional.
    x : ndarray
        A grid of values.
    density : skphase.Posterior
        Of the density on that grid.
    confidence : float, default=0.95
        The level of the interval and of the pointwise band.

    Attributes
    ----------
    figure_ : matplotlib Figure
    axes_ : ndarray of three matplotlib Axes
    """

    def __init__(
        self,
        posterior: Posterior,
        x: Array,
        density: Posterior,
        *,
        confidence: float = 0.95,
    ) -> None:
        if posterior.chains[0, 0].size != 1:
            raise ValueError(
                f"func returns shape {posterior.chains.shape[2:]}, but the display shows "
                "one number. Pick one element in func."
            )
        self.posterior, self.x, self.density = posterior, x, density
        self.confidence = confidence

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        func: Callable[[PhaseType], float] | None = None,
        *,
        confidence: float = 0.95,
        name: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the functional `func` (by default the mean) of a ``BayesPHEstimator``.

        `name` and `ax` are as in `plot`.
        """
        cls._pyplot()
        estimator, _ = unwrap(estimator, None, BayesPHEstimator)
        law = estimator.distribution_
        x = np.linspace(law.loc, law.ppf(0.98), 120)[1:]
        display = cls(
            estimator.posterior(PhaseType.mean if func is None else func),
            x,
            estimator.posterior(lambda draw: draw.pdf(x)),
            confidence=confidence,
        )
        return display.plot(ax, name=name or ("mean" if func is None else "functional"))

    def plot(self, ax: Any = None, *, name: str = "functional") -> Self:
        """Draw into the three axes `ax`, or a new figure; `name` labels the functional."""
        trace, histogram, band = self._panels(ax, (1, 3), (12, 3.6))
        result, level = self.posterior, f"{100 * self.confidence:g}%"
        trace.plot(
            result.chains.reshape(len(result.chains), -1).T, linewidth=0.4, alpha=0.7
        )
        r_hat, ess = np.ravel(result.r_hat)[0], np.ravel(result.ess)[0]
        title = f"R-hat {r_hat:.2f}, effective size {ess:.0f}"
        trace.set(xlabel="draw", ylabel=name, title=title)

        draws = result.draws[np.isfinite(result.draws)]
        histogram.hist(draws, bins=50, density=True, color=MODEL_COLOR, alpha=0.6)
        lower, upper = np.ravel(result.interval(self.confidence))
        for end in (lower, upper):
            histogram.axvline(end, color="C3", linewidth=1)
        title = f"{level} interval {lower:.3g} to {upper:.3g}"
        histogram.set(xlabel=name, ylabel="posterior density", title=title)

        ends = self.density.interval(self.confidence)
        band.fill_between(self.x, *ends, color=MODEL_COLOR, alpha=0.3, linewidth=0)
        band.plot(self.x, self.density.mean, color=MODEL_COLOR)
        band.set(
            xlabel="value", ylabel="density", title=f"Density, with its {level} band"
        )
        band.set_ylim(bottom=0)
        return self
