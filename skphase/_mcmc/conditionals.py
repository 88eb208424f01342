"""Draw the parameters given the paths: the second half of a Gibbs sweep."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from skphase._data.columns import as_floats
from skphase._numerics.reference_paths import PathTotals
from skphase._typing import Array
from skphase.priors import ConjugatePrior, HierarchicalPrior

_LEAN = -0.7  # the correlation of successive normal scores


def _positive(prior: ConjugatePrior, name: str, default: Any, mask: Array) -> Array:
    """A hyper-parameter spread over `mask`, and zero off it."""
    given = getattr(prior, name)
    values = as_floats(default if given is None else given, f"prior.{name}")
    if values.ndim and values.shape != mask.shape:
        raise ValueError(
            f"prior.{name} has shape {values.shape}. Pass one number, or an array of "
            f"shape {mask.shape}."
        )
    values = np.where(mask, values, 0.0)
    if not (np.isfinite(values).all() and (values[mask] > 0).all()):
        raise ValueError(f"prior.{name} must be positive and finite; got {given!r}.")
    return values


def _sparse(count: Array) -> Array:
    """The default shape of each of `count` alternatives.

    Each costs about its shape in pseudo-observations. With many phases those would
    swamp a small sample, and blur a sharp law such as an Erlang.
    """
    return 0.5 * np.minimum(4 / count, 1.0) ** 3


def _gamma(shape: Array, size: tuple[int, ...], rng: Generator) -> Array:
    """Standard gamma draws that are zero only where the shape is."""
    return np.maximum(rng.standard_gamma(shape, size), 1e-100 * (shape > 0))


def _opposite_gamma(shape: Array, current: Array, rng: Generator) -> Array:
    """Standard gamma draws that lean to the far side from `current` (over-relaxation).

    The step is autoregressive in the normal score, so it keeps the gamma law. Where
    much of the path is hidden it lengthens the moves, and elsewhere it makes
    successive draws antithetic.
    """
    # A small shape puts real mass below the smallest float, so those are drawn afresh.
    drawn, free = (
        _gamma(np.where(shape < 0.1, shape, 0.0), shape.shape, rng),
        shape >= 0.1,
    )
    score = np.clip(ndtri(gammainc(shape[free], current[free])), -7.0, 7.0)
    score = _LEAN * score + np.sqrt(1 - _LEAN**2) * rng.standard_normal(len(score))
    drawn[free] = np.maximum(
        gammaincinv(shape[free], ndtr(np.minimum(score, 8.0))), 1e-100
    )
    return drawn


class Conditionals:
    """The full conditionals under `prior`, for the entries that `allowed` marks.

    If `tied`, all phases share the first phase's rate and prior, as in an Erlang law.
    One phase counts as tied.
    """

    def __init__(self, prior: ConjugatePrior, allowed: Array, tied: bool) -> None:
        p = len(allowed) - 1
        self.edges, self.tied, starts = allowed[:p], tied or p == 1, allowed[p, :p]
        phases = np.ones(p, dtype=bool)
        self.concentration = _positive(
            prior, "concentration", _sparse(starts.sum()), starts
        )
        ways = self.edges.sum(axis=1, keepdims=True)
        shared = self.edges * np.where(ways > 2, _sparse(ways), 2 / ways)
        # The step to the next phase keeps an idle phase's mean time finite.
        shared[np.eye(p, p + 1, k=1, dtype=bool) & (ways > 4)] = 1.5
        rows = slice(1 if tied else p)
        self.shape = _positive(prior, "shape", shared, self.edges)[rows]
        self.exposure = _positive(prior, "exposure", 2 / p, phases)[rows]
        self.hyper_shapes = None
        if isinstance(prior, HierarchicalPrior):
            names = "exposure_shape", "hyper_shape"
            self.hyper_shapes = [_positive(prior, n, 2.0, phases)[rows] for n in names]

    def draw_exposure(self, zeta: Array, rates: Array, rng: Generator) -> Array:
        """Zeta (B, rows), by way of theta; it is constant under the conjugate prior."""
        if self.hyper_shapes is None:
            return zeta
        r, c = self.hyper_shapes
        theta = _gamma(r + c, zeta.shape, rng) / (zeta + self.exposure)
        totals = rates[:, : len(r)].sum(axis=2)
        return _gamma(r + self.shape.sum(axis=1), zeta.shape, rng) / (theta + totals)

    def draw(
        self,
        alpha: Array,
        rates: Array,
        totals: PathTotals,
        zeta: Array,
        rng: Generator,
    ) -> tuple[Array, Array]:
        """The next alpha (B, p) and rates (B, p, p + 1)."""
        starts, jumps, occupation = totals
        if self.tied:
            count = _gamma(
                self.shape.sum() + jumps.sum(axis=(1, 2)), (len(alpha),), rng
            )
            rate = count / (zeta[:, 0] + occupation.sum(axis=1))
            return alpha, self.edges * rate[:, None, None]
        shape = self.concentration + starts  # alpha is gamma weights over their sum
        total = rng.standard_gamma(shape.sum(axis=1, keepdims=True))
        weights = _opposite_gamma(shape, alpha * total, rng)
        exposure = (zeta + occupation)[:, :, None]
        counts = _opposite_gamma(self.shape + jumps, rates * exposure, rng)
        return weights / weights.sum(axis=1, keepdims=True), counts / exposure
