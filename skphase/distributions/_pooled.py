"""A mixture of hundreds of densities, regrouped so that few calls evaluate it.

A *pool* is one law that stands for many components. Splices at one threshold make one splice,
of all their bodies and of all their tails. Phase-type laws with one left end are evaluated in
stacks, and so are the tails of averages. None of this changes the law.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.random import Generator

from skphase._numerics.kernel import CDF, DENSITY
from skphase._numerics.many_splines import ManySplines
from skphase._numerics.rings import log_sum
from skphase._utils.typing import Array
from skphase.distributions._base import Distribution
from skphase.distributions._expectation import Estimate, expectation, information
from skphase.distributions._inhomogeneous import InhomogeneousPhaseType
from skphase.distributions._mixture import Mixture
from skphase.distributions._phase_type import PhaseType
from skphase.distributions._quantile_average import (
    QuantileAverage,
    log_function_of_curve,
)
from skphase.distributions._scaled import (
    ContinuousScaledPhaseType,
    DiscreteScaledPhaseType,
)
from skphase.distributions._shares import Density, Share
from skphase.distributions._spliced import SplicedDensity
from skphase.distributions._stacks import ManyLaws

# The laws whose functions are smooth, so that a table can hold them.
_SMOOTH = (
    PhaseType,
    InhomogeneousPhaseType,
    DiscreteScaledPhaseType,
    ContinuousScaledPhaseType,
)
# The laws times the points that are evaluated at a time, which bounds the memory.
_VALUES_AT_A_TIME = 2**17
# The entropy is integrated piece by piece between at most this many jumps.
_MOST_JUMPS = 50


def normalised(densities: Sequence[Density]) -> list[Density]:
    """The `densities`, with shares in the same proportions that add up to one."""
    log_total = np.logaddexp.reduce([part.share.log for part in densities])
    return [part._replace(share=part.share.given(log_total)) for part in densities]


class _Pool(Mixture):
    """`densities` that all start at `left_end`."""

    @cached_property
    def _many(self) -> ManyLaws:
        return ManyLaws([part.law for part in self.densities])

    @cached_property
    def _log_shares(self) -> Array:
        return np.array([part.share.log for part in self.densities])[:, None]

    def _log_values_of_each(self, y: Array, kind: int) -> Array:
        """The log function (laws, M) at the ascending `y` (M,)."""
        return self._many.log_function(np.tile(y, (len(self.densities), 1)), kind)

    def _log_values(self, y: Array, kind: int) -> Array:
        step = max(_VALUES_AT_A_TIME // len(self.densities), 1)
        ascending = np.argsort(y)
        logs = np.empty(len(y))
        for start in range(0, len(y), step):
            part = ascending[start : start + step]
            terms = self._log_values_of_each(y[part], kind) + self._log_shares
            logs[part] = log_sum(terms, axis=0)
        return logs

    def _log_density_at_zero(self) -> float:
        return super()._log_values(np.zeros(1), DENSITY).item()


class _SmoothPool(_Pool):
    """A pool of smooth laws."""

    _tabulate_from = 200


class _TailPool(_Pool):
    """A pool of the tails of averages, each of which is a spline."""

    @cached_property
    def _splines(self) -> ManySplines:
        return ManySplines([part.law._spline for part in self.densities])

    def _log_values_of_each(self, y: Array, kind: int) -> Array:
        v = np.log(y)
        s, derivative = self._splines(v)
        return log_function_of_curve(v, s, derivative, kind)


class _PooledSplice(SplicedDensity):
    """The mixture of splices that share their left end and their threshold."""

    @classmethod
    def of(cls, splices: Sequence[Density]) -> "_PooledSplice":
        """That of `splices`, whose shares add up to one."""
        bodies = []
        tails = []
        for share, splice, _ in splices:
            # A body's factor may exceed one, until the shares are normalised.
            log_share = share.log + splice._log_body_factor
            bodies.append(Density(Share(math.nan, log_share), splice.body))
            in_tail = share.times(Share.of(splice.tail_probability))
            tails.append(Density(in_tail, splice.tail))
        first = splices[0].law
        return cls(
            body=PooledMixture(normalised(bodies), first._left_end),
            tail=PooledMixture(normalised(tails), first.tail._left_end),
            tail_probability=Share.total(part.share for part in tails).probability,
        )

    def _draw(self, size: int, rng: Generator) -> Array:
        # A draw from one of the tails costs less than the inverse of their mixture.
        in_tail = rng.random(size) < self.tail_probability
        n_in_tail = int(in_tail.sum())
        levels = (1 - self.tail_probability) * rng.random(size - n_in_tail)
        y = np.empty(size)
        y[~in_tail] = self._quantile(levels, CDF)
        y[in_tail] = self._edge + self.tail._draw(n_in_tail, rng)
        return y


def _flattened(densities: Iterable[Density]) -> Iterator[Density]:
    """The `densities`, with each mixture among them replaced by its own."""
    for part in densities:
        if isinstance(part.law, Mixture):
            for inner in _flattened(part.law.densities):
                yield inner._replace(share=part.share.times(inner.share))
        else:
            yield part


def _pool_type(law: Distribution) -> type[_Pool]:
    """The class of pool that is quickest for a `law` that is no splice."""
    if isinstance(law, _SMOOTH):
        return _SmoothPool
    return _TailPool if isinstance(law, QuantileAverage) else _Pool


def _pool_key(law: Distribution) -> tuple[float, object]:
    """What the laws of one pool have in common."""
    if isinstance(law, SplicedDensity):
        return law._left_end, law.tail._left_end
    return law._left_end, _pool_type(law)


def _pool(members: Sequence[Density]) -> Density:
    """One density for `members` that have the same key, with their total share."""
    if len(members) == 1:
        return members[0]
    share = Share.total(part.share for part in members)
    first = members[0].law
    if isinstance(first, SplicedDensity):
        return Density(share, _PooledSplice.of(normalised(members)))
    return Density(share, _pool_type(first)(normalised(members), first._left_end))


class PooledMixture(Mixture):
    """A `Mixture` that takes its probabilities and its draws from pools."""

    @cached_property
    def _pools(self) -> Mixture:
        """The same law, with the pools as its components."""
        members = defaultdict(list)
        for part in _flattened(self.densities):
            members[_pool_key(part.law)].append(part)
        return Mixture([_pool(group) for group in members.values()], self._left_end)

    def _log_values(self, y: Array, kind: int) -> Array:
        return self._pools._log_values(y, kind)

    def _draw(self, size: int, rng: Generator) -> Array:
        return self._pools._draw(size, rng)

    def _entropy(self) -> Estimate:
        # The quadrature finds by itself the small kinks and jumps of single components, which
        # can be thousands. It is told only of those that components share.
        counts = Counter(
            shift + y
            for _, law, shift in self._components()
            for y in (0.0, *law._jumps)
        )
        if len(counts) <= _MOST_JUMPS:
            return super()._entropy()
        shared = sorted(y for y, count in counts.items() if y > 0 and count > 1)
        return expectation(self, information(self), [0.0, *shared, math.inf], 0.0)

    def _moment(self, order: float) -> float:
        if order != 1:
            return super()._moment(order)
        return math.fsum(
            share.probability * (shift + law._moment(1.0))
            for share, law, shift in self._components()
        )
