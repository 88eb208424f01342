"""An average of several laws: of their densities in the body, of their quantiles beyond."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.columns import as_floats
from skphase._numerics.kernel import CDF, DENSITY
from skphase._numerics.quadrature import log_integrals
from skphase._utils.arguments import check_real
from skphase._utils.typing import Array
from skphase.distributions._base import Distribution
from skphase.distributions._immutable import frozen
from skphase.distributions._mixture import Mixture
from skphase.distributions._quantile_average import QuantileAverage, tabulate_together
from skphase.distributions._shares import CERTAIN, Density, Share
from skphase.distributions._spliced import SplicedDensity, SplicedDistribution
from skphase.distributions._stacks import ManyLaws

# The sum of the weights may miss 1 by this much, for rounding.
_SUM_TOLERANCE = 1e-9
# The mean of the body is integrated up to this logit of the edge, in both directions.
_LAST_LOGIT = 32.0
# Beside a tail of at least this probability, what lies below that window is lost in rounding.
_LEAST_TAIL_PROBABILITY = 1e-3


def check_weights(weights: ArrayLike, name: str, size: int) -> Array:
    """The argument `name` as read-only `weights` of `size` laws, which sum to one."""
    values = as_floats(weights, name)
    if (
        values.shape != (size,)
        or not (values >= 0).all()
        or not abs(values.sum() - 1) < _SUM_TOLERANCE
    ):
        raise ValueError(
            f"{name} must hold one weight of 0 or more for each of the {size} laws, and sum "
            f"to 1; got {weights!r}."
        )
    return frozen(values)


def _partial_means(laws: list[Distribution], ends: Array) -> Array:
    """The integral of y times the smooth density of each of `laws`, from 0 to its end."""

    def integrand(logit: Array, rows: Array) -> Array:
        log_y = np.log(ends[rows, None]) - np.logaddexp(0.0, -logit)
        asked = ManyLaws([laws[row] for row in rows.tolist()])
        log_density = asked.log_function(np.exp(log_y), DENSITY)
        return log_density + 2 * log_y - np.logaddexp(0.0, logit)

    last = np.full(len(laws), _LAST_LOGIT)
    return np.exp(log_integrals(integrand, -last, last))


def _body_means(densities: Sequence[_AveragedDensity]) -> list[float]:
    """The mean y of each, given that it is at most the edge; not finite if that fails."""
    parts = [part for density in densities for part in density.body.densities]
    counts = [len(density.body.densities) for density in densities]
    firsts = np.cumsum(counts) - counts
    laws = [part.law for part in parts]
    many = ManyLaws(laws)
    left_ends = many.left_ends.ravel()
    shifts = left_ends - np.repeat([density._left_end for density in densities], counts)
    ends = (
        np.repeat([density.tail._left_end for density in densities], counts) - left_ends
    )
    weights = np.array([part.share.probability for part in parts])
    with np.errstate(all="ignore"):
        masses = weights * np.exp(many.log_function(ends[:, None], CDF).ravel())
        totals = weights * _partial_means(laws, ends) + shifts * masses
        means = np.add.reduceat(totals, firsts) / np.add.reduceat(masses, firsts)
    return list(means.tolist())


class _AveragedDensity(SplicedDensity):
    """A splice whose tail is a spline, so that its density is rougher than its survival."""

    body: Mixture
    tail: QuantileAverage

    @cached_property
    def _body_mean(self) -> float:
        return _body_means([self])[0]

    @property
    def _has_quick_mean(self) -> bool:
        """Whether `_body_mean` is accurate."""
        is_smooth = not any(part.law._jumps for part in self.body.densities)
        return is_smooth and self.tail_probability > _LEAST_TAIL_PROBABILITY

    def _moment(self, order: float) -> float:
        if order == 1 and self._has_quick_mean and 0 < self._body_mean < math.inf:
            tail_mean = self._edge + self.tail._moment(1.0)
            in_tail = self.tail_probability
            return (1 - in_tail) * self._body_mean + in_tail * tail_mean
        return self._moment_from_survival(order)


class AveragedDistribution(SplicedDistribution):
    """An average of laws, as `skphase.AutoPHEstimator` fits it.

    Up to `threshold` it has the shape of their mixture. Beyond, each quantile of the
    excess is the weighted geometric mean of theirs, interpolated to within 1e-4. So one
    over the tail index is the weighted mean of one over theirs, and a heavy law of little
    weight cannot make the mean infinite, as it would in a mixture. The interpolation is
    coarser around a jump in the density of one of the laws.

    Parameters
    ----------
    laws : sequence of Distribution
        Each starts below the threshold, and has no cured share.
    body_weights : array-like of shape (len(laws),)
        The weight of each law in the mixture. They sum to one.
    tail_weights : array-like of shape (len(laws),)
        The weight of each law in the mean of quantiles. They sum to one.
    threshold : float
        Where the tail starts.
    tail_probability : float
        The probability of exceeding the threshold.

    See Also
    --------
    skphase.AutoPHEstimator : Chooses the laws and their weights.
    SplicedDistribution : Any body joined to any tail.
    """

    laws: tuple[Distribution, ...]
    body_weights: Array
    tail_weights: Array

    def __init__(
        self,
        laws: Sequence[Distribution],
        body_weights: ArrayLike,
        tail_weights: ArrayLike,
        threshold: float,
        tail_probability: float,
    ) -> None:
        laws = tuple(laws)
        threshold = check_real(threshold, "threshold")
        if not all(isinstance(law, Distribution) for law in laws):
            raise TypeError("laws must all be skphase distributions.")
        if any(law._left_end >= threshold or law._points for law in laws):
            raise ValueError(
                "laws must start below the threshold, and have no cured share."
            )
        in_body = check_weights(body_weights, "body_weights", len(laws))
        in_tail = check_weights(tail_weights, "tail_weights", len(laws))
        self._set(laws=laws, body_weights=in_body, tail_weights=in_tail)

        densities = [
            Density(Share(in_body[i], np.log(in_body[i])), laws[i]._density.law)
            for i in np.flatnonzero(in_body)
        ]
        body = Mixture(densities, min(part.law._left_end for part in densities))
        tail_laws = [laws[i] for i in np.flatnonzero(in_tail)]
        tail = QuantileAverage(tail_laws, in_tail[in_tail > 0], threshold)
        super().__init__(body, tail, tail_probability)
        joined = _AveragedDensity(body, tail, self.tail_probability)
        self._set_parts([Density(CERTAIN, joined)], body._left_end)

    def _arguments(self) -> dict[str, Any]:
        return {
            "laws": self.laws,
            "body_weights": self.body_weights,
            "tail_weights": self.tail_weights,
            "threshold": self.threshold,
            "tail_probability": self.tail_probability,
        }


def prepare_together(laws: Sequence[Distribution]) -> None:
    """Work out, in one batch, what those `laws` which are averages will need.

    That is the table of each tail. It is also the mean of each body, if any law has been
    asked for its own. An average may have a cured share around it.
    """
    inner = [law._continuous_part for law in laws]
    merged = [
        law._density.law for law in inner if isinstance(law, AveragedDistribution)
    ]
    densities = [law for law in merged if isinstance(law, _AveragedDensity)]
    tabulate_together([density.tail for density in densities])
    lacking = [density for density in densities if "_body_mean" not in vars(density)]
    if 0 < len(lacking) < len(densities):
        for density, mean in zip(lacking, _body_means(lacking), strict=True):
            density._set(_body_mean=mean)
