"""Run a pass of the kernel in the compiled core where it can, and in NumPy otherwise."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from skphase import _core
from skphase._numerics.kernel import Flow, Gradient, series_length
from skphase._numerics.rings import PLAIN, Ring
from skphase._typing import Array

# Beyond these numbers of phases, in series and dense, BLAS is quicker than the lanes.
_MOST_IN_SERIES, _MOST_DENSE = 100, 32


class Options(NamedTuple):
    """What the core needs to know of a pass, beside its arrays."""

    n_terms: int
    detail: int
    series: bool
    instruction_set: int


@lru_cache(maxsize=64)
def _off_the_series(p: int) -> Array:
    return ~np.eye(p, k=1, dtype=bool)


def core_options(
    alpha: Array, rates: Array, allowed: Array | None, detail: int
) -> Options | None:
    """None where NumPy takes the pass. `allowed` is as in `flow`."""
    if _core.active is None:
        return None
    p = alpha.shape[1]
    jumps = (rates if allowed is None else allowed)[:, :p, :p]
    series = not np.count_nonzero(jumps * _off_the_series(p))
    if p > (_MOST_IN_SERIES if series else _MOST_DENSE):
        return None
    n_terms = series_length(alpha, rates, detail)
    return Options(n_terms, detail, series, _core.active.instruction_set)


class CompiledFlow:
    """`Flow` without its tape: the reverse pass runs forward again, node by node."""

    ring = PLAIN

    def __init__(self, alpha: Array, rates: Array, u: Array, options: Options) -> None:
        assert _core.active is not None
        self._run, self._options, self.u = _core.active.module.flow, options, u
        self._arrays = [np.ascontiguousarray(a, dtype=float) for a in (alpha, rates, u)]

    @cached_property
    def values(self) -> Array:
        """As in `Flow`."""
        return self._run(*self._arrays, None, *self._options)

    def pullback(self, weights: Array) -> Gradient:
        """As in `Flow`."""
        weights = np.ascontiguousarray(weights)
        return Gradient(*self._run(*self._arrays, weights, *self._options))


def flow(
    alpha: Array,
    rates: Array,
    u: Array,
    ring: Ring = PLAIN,
    detail: int = 2,
    allowed: Array | None = None,
) -> Flow | CompiledFlow:
    """One pass. Its gradient is certain only on the diagonal, the exits and `allowed`.

    That mask of jumps, (B, p, p) or larger, is by default the positive ones.
    """
    options = core_options(alpha, rates, allowed, detail) if ring is PLAIN else None
    if options is None or not u.size:
        return Flow(alpha, rates, u, ring, detail=detail)
    return CompiledFlow(alpha, rates, u, options)
