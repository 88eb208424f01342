"""The display of a fitted law against the data.

This file turns an estimator and its data into a display, and lays that out. The panels
themselves are drawn by `skphase.plotting._fit_panels`.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from skphase._fitting.target import target_rows
from skphase._inspection.bootstrap import Bootstrap
from skphase._inspection.wrappers import unwrap, with_row_inputs
from skphase._utils.arguments import check_real
from skphase._utils.docstrings import fill_docstring
from skphase._utils.saving import default_parameters
from skphase._utils.typing import Array
from skphase.distributions import Distribution
from skphase.plotting._base import (
    DATA_COLOR,
    SHARED_TEXTS,
    Display,
    chosen_panels,
    next_color,
)
from skphase.plotting._empirical import Empirical
from skphase.plotting._fit_panels import PANELS
from skphase.plotting._masses import mass_table
from skphase.plotting._painter import Painter

_DEFAULT_PANELS = ("density", "tail", "cumulative_hazard", "qq")
# The width and height of a panel, in inches.
_PANEL_SIZE = (4.5, 3.4)
# A target is drawn between the quantiles that leave this probability on each side.
_TARGET_LEFT_OUT = 1e-6

_TEXTS = SHARED_TEXTS | {
    "panels": """
        panels : str or sequence of str, optional
            Any of "density", "tail", "cumulative_hazard", "qq", "survival", "hazard" and
            "mean_excess"; or "all". By default, the first four.
        """,
    "name": """
        name : str, optional
            The fit's name in the legends. By default, its family and number of phases.
        """,
    "color": """
        color : matplotlib color, optional
            One colour for the fit and its data alike, which tells groups apart. By default,
            the fit takes the next free colour, and the first data on the axes are grey.
        """,
}


def _draws_of_each(draws: Any, n_estimators: int) -> Sequence[Any]:
    """The argument `draws` that came with a list of estimators, as one entry for each."""
    if draws is None:
        return [None] * n_estimators
    if not isinstance(draws, list | tuple) or len(draws) != n_estimators:
        raise ValueError(
            f"For a list of {n_estimators} estimators, draws must be a list of as many results "
            f"of skphase.bootstrap, with None for no band; got {draws!r}."
        )
    return draws


@fill_docstring(_TEXTS)
class FitDisplay(Display):
    """A fit over its data: by default, density, tail, cumulative hazard and Q-Q plot.

    The data are shown by their Kaplan-Meier and Nelson-Aalen estimates, or by Turnbull's
    where there are intervals or cutoffs, so every kind of row is allowed for. Where the
    data span decades, the axes are in logs, and the density is per decade. Build it with
    `from_estimator`.

    With point masses, the curves and their data are those of the continuous part. Each mass is
    a stem on the density's panel, whose full height is a probability of one.

    Parameters
    ----------
    distribution : skphase.distributions.Distribution
        The fitted law.
    x : ndarray of shape (n_steps,)
        The ascending values at which events were seen.
    hazard : ndarray of shape (n_steps,)
        The share of the rows at risk that ends at each.
    start : float, optional
        The least entry. Law and data are both shown given survival to it.
    bins : int, str or array-like, default=40
        The histogram's number of bins over the lowest 95% of the events (on a log axis,
        the middle 99%), a rule of `numpy.histogram_bin_edges` for that number, or their
        edges. Evenly spaced edges keep the axis plain.
    binned : bool, default=False
        Whether `x` are the upper ends of intervals, and not observed values.
    end : float, default=inf
        The greatest cutoff. Law and data are both shown given a value up to it.
    turnbull : bool, default=False
        Whether the legends name Turnbull's estimate.
    censored : ndarray, optional
        The values at which rows were right-censored, to be marked.
    at_risk : ndarray of shape (n_steps,), optional
        The number of rows at risk at each of `x`, for the Q-Q plot's envelope.
    widths : ndarray of shape (n_steps,), optional
        The width of the cell that ends at each of `x`, if its events are known no better.
    draws : skphase.Bootstrap, optional
        Gives each curve a pointwise band.
    confidence : float, default=0.95
        The level of the bands and the envelope.
    target : distribution, optional
        A law that the data stand for, to be drawn as a curve.
    quantity : str, default="value"
        The label of the horizontal axes.
    masses : ndarray of shape (n_masses, 3), optional
        For each point mass beside `distribution`: its value, its fitted probability, and
        the probability that the data give it.

    Attributes
    ----------
    {figure_and_axes}
    bands_ : dict of str to tuple of ndarray
        For each drawn panel that has a band, the arrays ``(x, lower, upper)``, in the units
        of its axes. An edge may be infinite. Without `draws` it is empty.

    See Also
    --------
    skphase.diagnose : Tests of the fit, in numbers and words.
    skphase.bootstrap : The draws for the bands.

    Examples
    --------
    >>> from skphase import PHEstimator
    >>> from skphase.datasets import load_danish_fire
    >>> from skphase.plotting import FitDisplay
    >>> X = load_danish_fire()
    >>> display = FitDisplay.from_estimator(PHEstimator().fit(X), X)  # doctest: +SKIP
    """

    bands_: dict[str, tuple[Array, Array, Array]]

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
        censored: Array | None = None,
        at_risk: Array | None = None,
        widths: Array | None = None,
        draws: Bootstrap | None = None,
        confidence: float = 0.95,
        target: Any = None,
        quantity: str = "value",
        masses: Array | None = None,
    ) -> None:
        if not isinstance(draws, Bootstrap | None):
            raise TypeError(
                f"draws must be what skphase.bootstrap returns; got {draws!r}."
            )
        self.distribution = distribution
        self.x = x
        self.hazard = hazard
        self.start = distribution.support()[0] if start is None else start
        self.bins = bins
        self.binned = binned
        self.end = end
        self.turnbull = turnbull
        self.censored = censored
        self.at_risk = at_risk
        self.widths = widths
        self.draws = draws
        self.target = target
        self.quantity = quantity
        self.masses = masses
        self.confidence = check_real(confidence, "confidence", 0.0, 1.0)

    def _later_attributes(self) -> dict[str, Any]:
        return default_parameters(type(self))

    @classmethod
    @fill_docstring(_TEXTS)
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        bins: int | str | ArrayLike | None = None,
        given: float | None = None,
        draws: Bootstrap | Sequence[Bootstrap | None] | None = None,
        confidence: float = 0.95,
        panels: str | Sequence[str] = _DEFAULT_PANELS,
        name: str | None = None,
        color: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted estimator, search or pipeline against the data `X`.

        For a `skphase.PHRegressor`, the baseline is drawn against the residuals of `y`.

        Parameters
        ----------
        estimator : estimator or list of estimators
            A fitted skphase estimator, or a search or pipeline that ends in one. A list of
            them goes on one figure.
        X : array-like, Series, data frame or CensoredData
            The data, in any form that the estimator takes. For a regressor, the features.
        y : array-like or CensoredData, optional
            The outcomes, for a regressor.
        {sample_weight}
        offset, exposure : float or array-like of shape (n_samples,), optional
            For a regressor, those that go with the features.
        bins : int, str or array-like, optional
            The histogram's number of bins, a rule of `numpy.histogram_bin_edges` for that
            number, or their edges. By default, binned data keep their own bins, and other
            data get a number that grows with their size.
        given : float, optional
            Law and data are both shown given a value above this, such as an age that has
            been reached.
        draws : skphase.Bootstrap or list of them, optional
            Gives each curve a pointwise band. A list of estimators takes a list, with None
            for one that is to have no band.
        confidence : float, default=0.95
            The level of the bands, and of the Q-Q plot's envelope.
        {panels}
        {name}
        {color}
        {ax}

        Returns
        -------
        FitDisplay
            The drawn display. For a list, that of its last estimator.

        Raises
        ------
        ValueError
            If `X` has no event to draw, or if a list of estimators comes with a `name`, a
            `color`, or `draws` that are not one for each.
        """
        cls._pyplot()
        if isinstance(estimator, list | tuple):
            if not estimator or name is not None or color is not None:
                raise ValueError(
                    "A list must hold estimators, and takes no name or color. To give each "
                    "its own, draw them in turn, with ax=display.axes_."
                )
            all_draws = _draws_of_each(draws, len(estimator))
            for each, own_draws in zip(estimator, all_draws, strict=True):
                display = cls.from_estimator(
                    each,
                    X,
                    y,
                    sample_weight=sample_weight,
                    offset=offset,
                    exposure=exposure,
                    bins=bins,
                    given=given,
                    draws=own_draws,
                    confidence=confidence,
                    panels=panels,
                    ax=ax,
                )
                ax = display.axes_
            return display

        estimator, X = unwrap(estimator, X)
        X = with_row_inputs(estimator, X, offset=offset, exposure=exposure)
        law, rows, resolution, counts, _ = estimator._comparison(X, y, sample_weight)
        left_end = law.support()[0]
        given = -np.inf if given is None else check_real(given, "given")
        data = Empirical.of(rows, resolution, left_end, given)
        if bins is None:
            bins = data.default_bins(first_edge=left_end + rows.lower.min())
        # Only a regressor's residuals come without a resolution.
        quantity = "residual, at the mean features" if resolution is None else "value"
        display = cls(
            law,
            **data._asdict(),
            bins=bins,
            draws=cast(Bootstrap | None, draws),  # the constructor refuses a list
            confidence=confidence,
            quantity=quantity,
            masses=None if counts is None else mass_table(counts),
        )
        return display.plot(
            ax, panels=panels, name=name or estimator._label, color=color
        )

    @classmethod
    @fill_docstring(_TEXTS)
    def from_distribution(
        cls,
        estimator: Any,
        target: Any,
        *,
        panels: str | Sequence[str] = _DEFAULT_PANELS,
        name: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw a fitted estimator over a `target` law, as given to ``fit_distribution``.

        Parameters
        ----------
        estimator : estimator
            A fitted skphase estimator of one variable.
        target : distribution
            The law that it approximates, such as a frozen SciPy distribution.
        {panels}
        {name}
        {ax}

        Returns
        -------
        FitDisplay
            The drawn display.

        Raises
        ------
        TypeError
            If `estimator` is a regressor.
        """
        cls._pyplot()
        estimator, _ = unwrap(estimator, None)
        if estimator._has_features:
            raise TypeError(
                "estimator must be a fitted skphase estimator of one variable; a regressor "
                "approximates no single law. Draw it with from_estimator."
            )
        left_end = estimator.distribution_.support()[0]
        data = Empirical.of(target_rows(target, left_end)[0], None, left_end)
        kept = (data.survival > _TARGET_LEFT_OUT) & (
            data.survival < 1 - _TARGET_LEFT_OUT
        )
        # The first value kept takes the hazard of all below it.
        hazard = np.append(1 - data.survival[kept][0], data.hazard[kept][1:])
        display = cls(
            estimator.distribution_, data.x[kept], hazard, binned=True, target=target
        )
        return display.plot(ax, panels=panels, name=name or estimator._label)

    @fill_docstring(_TEXTS)
    def plot(
        self,
        ax: Any = None,
        *,
        panels: str | Sequence[str] = _DEFAULT_PANELS,
        name: str = "fit",
        color: Any = None,
    ) -> Self:
        """Draw the fit and its data.

        To compare fits, pass the ``axes_`` of an earlier display as `ax`. Data that those
        show already are not drawn again.

        Parameters
        ----------
        {ax}
        {panels}
        name : str, default="fit"
            The fit's name in the legends.
        {color}

        Returns
        -------
        FitDisplay
            This display, with ``figure_``, ``axes_`` and ``bands_`` set.
        """
        names = chosen_panels(panels, PANELS)
        # Four panels make a square. Other numbers fill rows of three.
        max_columns = 2 if len(names) == 4 else 3
        all_axes = self._set_axes(
            ax, len(names), max_columns=max_columns, panel_size=_PANEL_SIZE
        )

        # The first axes keep, in their id, a fingerprint of each data set that they show.
        first = all_axes[0]
        earlier_data = (first.get_gid() or "").split()
        fingerprint = self._data_fingerprint()
        first.set_gid(" ".join([*earlier_data, fingerprint]))

        fit_color = color or next_color(first)
        if fingerprint in earlier_data:
            data_color = None
        elif color or earlier_data:  # one of several groups
            data_color = fit_color
        else:
            data_color = DATA_COLOR

        painter = Painter(
            distribution=self.distribution,
            data=Empirical(
                **{field: getattr(self, field) for field in Empirical._fields}
            ),
            bins=self.bins,
            target=self.target,
            draws=self.draws,
            confidence=self.confidence,
            quantity=self.quantity,
            name=name,
            color=fit_color,
            data_color=data_color,
            masses=self.masses,
        )
        self.bands_ = {}
        for panel, axes in zip(names, all_axes, strict=True):
            painter.band = None
            PANELS[panel](painter, axes)
            if painter.band is not None:
                self.bands_[panel] = painter.band
        return self

    def _data_fingerprint(self) -> str:
        """A word that is the same for displays of the same data."""
        # Single precision, since the same data measured from another loc differ by rounding.
        with np.errstate(over="ignore"):
            curve = np.array([self.x, self.hazard], np.float32)
        return f"data-{zlib.crc32(curve.tobytes())}"
