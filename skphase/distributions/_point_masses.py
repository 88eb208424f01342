"""A law with probabilities on single values, such as a zero or a standard payment."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from skphase._utils.arguments import check_real
from skphase.distributions._base import Distribution
from skphase.distributions._cured import CuredDistribution
from skphase.distributions._parts import LawOfParts
from skphase.distributions._shares import Point, Share, weighted

# The sum of the probabilities may exceed 1 by this much, for rounding.
_SUM_TOLERANCE = 1e-12


def _checked_pairs(masses: Any) -> tuple[tuple[float, float], ...]:
    """Each value of `masses` with its probability, in ascending order."""
    try:
        given = dict(masses)
        n_given = len(masses)
    except (TypeError, ValueError):
        raise TypeError(
            "masses must map each value to its probability, as in {0: 0.9, 200: 0.02}; "
            f"got {masses!r}."
        ) from None
    checked = {}
    for value, probability in given.items():
        x = check_real(value, "Each value in masses") + 0.0  # not -0.0
        name = f"The probability of {x!r} in masses"
        checked[x] = check_real(probability, name, 0.0, 1.0, "[]")
    if len(checked) < n_given:
        raise ValueError("masses lists a value twice. Give each one probability.")
    total = math.fsum(checked.values())
    if total > 1 + _SUM_TOLERANCE:
        raise ValueError(
            f"The probabilities in masses add up to {total:g}. They may add up to at most 1."
        )
    return tuple(sorted(checked.items()))


class PointMassDistribution(LawOfParts):
    """Each value in `masses` with its own probability, and otherwise `continuous`.

    `pmf` gives the probability of a value. `pdf` is the density of the rest, and so
    integrates to one less the masses. `cdf` includes a mass from its own value on.

    Parameters
    ----------
    continuous : Distribution
        The law of a value that is not drawn from the masses. It may have a cured share.
    masses : dict
        Maps each finite value to its probability. They add up to at most one. A list of
        pairs serves too.

    See Also
    --------
    CuredDistribution : A mass at infinity.
    Distribution.pmf : The probability of single values.

    Examples
    --------
    >>> from skphase.distributions import PhaseType, PointMassDistribution
    >>> law = PointMassDistribution(PhaseType([1], [[-0.001]]), {0: 0.75})
    >>> float(law.pmf(0)), round(law.mean(), 9), law.masses
    (0.75, 250.0, {0.0: 0.75})
    """

    continuous: Distribution
    _pairs: tuple[tuple[float, float], ...]
    #: What the masses leave for `continuous`.
    _rest: Share

    def __init__(
        self,
        continuous: Distribution,
        masses: Mapping[float, float] | Iterable[tuple[float, float]],
    ) -> None:
        if not isinstance(continuous, Distribution):
            raise TypeError(
                f"continuous must be an skphase distribution; got {continuous!r}."
            )
        pairs = _checked_pairs(masses)
        total = math.fsum(probability for _, probability in pairs)
        rest = Share.all_but(total) if total < 1 else Share.of(0.0)
        self._set(continuous=continuous, _pairs=pairs, _rest=rest)
        points = [Point(Share.of(probability), x) for x, probability in pairs]
        starts = [x for x, _ in pairs]
        if rest.probability:
            starts.append(continuous._left_end)
        self._set_parts([*points, *weighted(continuous._parts, rest)], min(starts))

    @property
    def masses(self) -> dict[float, float]:
        """The probability of each value, in ascending order of the values."""
        return dict(self._pairs)

    @property
    def susceptible(self) -> Distribution:
        """The law given a finite value, if `continuous` has a cured share."""
        if not isinstance(self.continuous, CuredDistribution):
            raise AttributeError(
                "Only a law with a cured share has `susceptible`, and this one has none."
            )
        finite = 1 - self._mass_at_infinity
        pairs = [(x, min(probability / finite, 1.0)) for x, probability in self._pairs]
        return PointMassDistribution(self.continuous.susceptible, pairs)

    def _arguments(self) -> dict[str, Any]:
        # Pairs, since the keys of a JSON object cannot be numbers.
        return {"continuous": self.continuous, "masses": self._pairs}

    def __repr__(self) -> str:
        return f"PointMassDistribution(continuous={self.continuous!r}, masses={self.masses})"

    @property
    def _continuous_part(self) -> Any:
        return self.continuous._continuous_part

    @property
    def _mass_at_infinity(self) -> float:
        return self._rest.probability * self.continuous._mass_at_infinity

    def _with_continuous_part(self, law: Distribution) -> Distribution:
        continuous = self.continuous._with_continuous_part(law)
        return PointMassDistribution(continuous, self._pairs)

    def _times(self, factor: float) -> Distribution:
        pairs = [(factor * x, probability) for x, probability in self._pairs]
        return PointMassDistribution(self.continuous._times(factor), pairs)
