"""Several densities as one: their mixture.

Every function here is the weighted sum of the components' own. A component may start to the
right of the mixture: its *shift* is that distance, and its own y is less by that much.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from skphase._numerics.kernel import DENSITY
from skphase._numerics.rings import log_sum
from skphase._utils.typing import Array
from skphase.distributions._base import Distribution
from skphase.distributions._expectation import Estimate, Function, total
from skphase.distributions._integrals import LogFunction
from skphase.distributions._shares import Density, Share


class Mixture(Distribution):
    """`densities` whose shares add up to one, measured from `left_end`.

    With no densities every sum is 0, which serves a law that has only points.
    """

    densities: tuple[Density, ...]

    def __init__(self, densities: Sequence[Density], left_end: float) -> None:
        self._set(densities=tuple(densities), _left_end=left_end)

    def _arguments(self) -> dict[str, Any]:
        return {"densities": self.densities, "left_end": self._left_end}

    def _components(self) -> Iterator[tuple[Share, Distribution, float]]:
        """The share, the law and the shift of each."""
        for share, law, _ in self.densities:
            yield share, law, law._left_end - self._left_end

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite; inf if all exist."""
        return min((part.law.tail_index for part in self.densities), default=math.inf)

    @property
    def _heavy(self) -> bool:
        return any(part.law._heavy for part in self.densities)

    @property
    def _log_scale(self) -> float:
        if not self.densities:
            return 0.0
        largest = max(self.densities, key=lambda part: part.share.probability)
        return largest.law._log_scale

    @property
    def _jumps(self) -> list[float]:
        jumps: set[float] = set()
        for _, law, shift in self._components():
            jumps.update(shift + y for y in (0.0, *law._jumps))
        return sorted(jumps - {0.0})

    @property
    def _top(self) -> float:
        return max(
            (shift + law._top for _, law, shift in self._components()), default=0.0
        )

    def _log_values(self, y: Array, kind: int) -> Array:
        if not self.densities:
            return np.full(len(y), -np.inf)
        terms = [
            law._log_function(y - shift, kind) + share.log
            for share, law, shift in self._components()
        ]
        return log_sum(np.array(terms), axis=0)

    def _log_density_at_zero(self) -> float:
        return self._log_values(np.zeros(1), DENSITY).item()

    def _draw(self, size: int, rng: Generator) -> Array:
        weights = [part.share.probability for part in self.densities]
        chosen = rng.choice(len(weights), size, p=weights)
        y = np.empty(size)
        for index, (_, law, shift) in enumerate(self._components()):
            rows = np.flatnonzero(chosen == index)
            y[rows] = shift + law._draw(len(rows), rng)
        return y

    def _log_expectation(self, log_function: LogFunction) -> float:
        terms = [
            share.log + law._log_expectation(partial(_shifted, log_function, shift))
            for share, law, shift in self._components()
        ]
        return float(np.logaddexp.reduce(terms))

    def _moment(self, order: float) -> float:
        if any(shift for _, _, shift in self._components()):
            return super()._moment(order)
        return math.fsum(
            share.probability * law._moment(order)
            for share, law, _ in self._components()
        )

    def _area(self, start: Array, width: Array) -> Array:
        areas = np.zeros(len(start))
        for share, law, shift in self._components():
            areas += share.probability * law._layer(start - shift, width)
        return areas

    def _log_stop_loss(self, y: Array) -> Array:
        logs = np.full(len(y), -np.inf)
        for share, law, shift in self._components():
            logs = np.logaddexp(logs, share.log + law._log_stop_losses(y - shift))
        return logs

    def _laplace(self, s: Array) -> Array:
        values = np.zeros(len(s))
        for share, law, shift in self._components():
            values += np.exp(share.log - s * shift + np.log(law._laplace(s)))
        return values

    def _expect(
        self, function: Function, low: float, high: float, log_divisor: float
    ) -> Estimate:
        terms = []
        for share, law, shift in self._components():
            if high > shift:
                shifted = function.after(shift=shift)
                start = max(low - shift, 0.0)
                end = high - shift
                terms.append(law._expect(shifted, start, end, log_divisor - share.log))
        return total(terms)


def _shifted(log_function: LogFunction, shift: float, log_y: Array) -> Array:
    """`log_function` at the log of ``shift + y``."""
    if not shift:
        return log_function(log_y)
    return log_function(np.logaddexp(log_y, math.log(shift)))


def merged(densities: Sequence[Density], left_end: float) -> Density:
    """One density from `left_end` on, with the total share of all the `densities`."""
    if len(densities) == 1 and densities[0].law._left_end == left_end:
        return densities[0]
    share = Share.total(part.share for part in densities)
    within = [part._replace(share=part.share.given(share.log)) for part in densities]
    return Density(share, Mixture(within, left_end))
