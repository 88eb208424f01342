"""The mixture of any laws, such as the draws of a bootstrap."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._utils.typing import Array
from skphase.distributions._averaged import check_weights, prepare_together
from skphase.distributions._base import Distribution
from skphase.distributions._parts import LawOfParts
from skphase.distributions._pooled import PooledMixture, normalised
from skphase.distributions._shares import Density, Part, Point, Share, weighted


def _merged_parts(parts: Sequence[Part], left_end: float) -> list[Part]:
    """One point for all the `parts` that are on the same value, and one density."""
    shares_at = defaultdict(list)
    densities = []
    for part in parts:
        if isinstance(part, Point):
            shares_at[part.x].append(part.share)
        else:
            densities.append(part)
    points = [Point(Share.total(shares), x) for x, shares in shares_at.items()]
    share = Share.total(part.share for part in densities)
    return [Density(share, PooledMixture(normalised(densities), left_end)), *points]


class MixtureDistribution(LawOfParts):
    """The law of a value that is drawn from one of `laws`, chosen at random.

    Its density, its cured share and its premiums are the weighted means of theirs. Its tail
    is that of the heaviest law, so one law without a mean leaves the mixture without one.

    Parameters
    ----------
    laws : sequence of Distribution
        Any laws. They may differ in their class, their left end and their cured share.
    weights : array-like of shape (len(laws),), optional
        The probability of each law. They sum to one, and are equal by default.

    See Also
    --------
    skphase.Bootstrap.predictive : The mixture of the draws of a bootstrap.
    AveragedDistribution : An average of the laws' quantiles in the tail.

    Examples
    --------
    >>> from skphase.distributions import MixtureDistribution, PhaseType
    >>> law = MixtureDistribution([PhaseType([1], [[-1]]), PhaseType([1], [[-0.2]])])
    >>> law, round(law.mean(), 9)
    (MixtureDistribution(<2 laws>), 3.0)
    """

    laws: tuple[Distribution, ...]
    weights: Array

    def __init__(
        self, laws: Sequence[Distribution], weights: ArrayLike | None = None
    ) -> None:
        if not isinstance(laws, Iterable):
            raise TypeError(f"laws must be a list of distributions; got {laws!r}.")
        laws = tuple(laws)
        if not all(isinstance(law, Distribution) for law in laws):
            raise TypeError("laws must all be skphase distributions.")
        if not laws:
            raise ValueError("laws is empty. Pass at least one distribution.")
        if weights is None:
            weights = np.full(len(laws), 1 / len(laws))
        weights = check_weights(weights, "weights", len(laws))
        self._set(laws=laws, weights=weights)

        used = np.flatnonzero(weights).tolist()
        shares = weights / math.fsum(weights)
        parts: list[Part] = []
        for i in used:
            parts += weighted(laws[i]._parts, Share.of(float(shares[i])))
        left_end = min(laws[i]._left_end for i in used)
        prepare_together(laws)
        self._set_parts(_merged_parts(parts, left_end), left_end)

    def _arguments(self) -> dict[str, Any]:
        return {"laws": self.laws, "weights": self.weights}

    def _moment(self, order: float) -> float:
        if order == 1:
            # One mean of each class shows what the other laws will need.
            for law in {type(law): law for law in self.laws}.values():
                law._raw_moment(1.0)
            prepare_together(self.laws)
        return super()._moment(order)

    def __repr__(self) -> str:
        word = "law" if len(self.laws) == 1 else "laws"
        return f"MixtureDistribution(<{len(self.laws)} {word}>)"
