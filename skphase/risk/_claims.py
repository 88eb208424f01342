"""Any law of claims, as its survival function and mean, and the integrals of that."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rv_discrete

from skphase._typing import Array
from skphase.distributions import Distribution

_RATIO = 2**0.25  # of neighbouring points of the lower sum
_BLOCK = 16  # points at a time: some of SciPy's laws are slow, or noise, far out
_FAINT = 1e-12  # a survival function taken as 1 - cdf is noise not far below this
# Lobatto's rule on [0, 1]. It includes the ends, so it cannot miss a drop beside one.
_NODES = np.array([0.0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1.0])
_WEIGHTS = np.array([1, 5, 5, 1]) / 12


class Claims(NamedTuple):
    """A law on the positive half-line, from `start` on. The mean is inf where there is none."""

    sf: Callable[[Array], Array]
    mean: float
    start: float
    scale: float  # the mean, or the median where there is none


def _exceeds(sf: Callable[[Array], Array], mean: float) -> bool:
    """Whether a lower sum for the integral of `sf` passes the `mean` claimed for it."""
    total, x = 0.0, mean * 2.0**-10 * _RATIO ** np.arange(_BLOCK)
    while x[-1] < 1e300:
        survival = sf(x)
        areas = survival * x * (1 - 1 / _RATIO)
        total += float(areas.sum())
        if total > mean:
            return True
        if not survival[-1] > _FAINT and not areas[-1] > 0.99 * areas[0]:
            break
        x *= _RATIO**_BLOCK
    return False


def _is_discrete(law: Any) -> bool:
    if hasattr(law, "sf"):
        return isinstance(getattr(law, "dist", law), rv_discrete)
    return bool(law.pdf(law.median()) == math.inf)  # how the new kind shows an atom


def as_claims(law: Any, name: str) -> Claims:
    """From an skphase law, or a SciPy law of either the old or the new kind."""
    sf = getattr(law, "sf", getattr(law, "ccdf", None))
    if sf is None or not all(hasattr(law, method) for method in ("mean", "support")):
        raise TypeError(
            f"{name} must be a distribution, such as a fitted estimator's distribution_; "
            f"got {type(law).__name__}."
        )
    try:
        start = float(law.support()[0])
    except TypeError:
        start = math.nan
    if math.isnan(start):
        raise ValueError(
            f"{name} must be one distribution with valid parameters, as in "
            "scipy.stats.lognorm(0.8). Check its parameters."
        )
    if start < 0:
        raise ValueError(
            f"{name} can be negative. Use a law on the positive half-line."
        )
    with np.errstate(all="ignore"):
        mean = float(law.mean())
        # Where no mean exists, SciPy may still give a formula's value, of either sign.
        discrete = _is_discrete(law)
        trusted = discrete or isinstance(law, Distribution)
        if not mean >= 0 or (
            0 < mean < math.inf and not trusted and _exceeds(sf, mean)
        ):
            mean = math.inf
    scale = mean if mean < math.inf else float(law.median())
    scale = scale if 0 < scale < math.inf else 1.0
    # The new kind interpolates between integers.
    if discrete and not hasattr(law, "sf"):
        return Claims(lambda x: sf(np.floor(x)), mean, start, scale)
    return Claims(sf, mean, start, scale)


def cell_integrals(claims: Claims, step: float, n: int) -> Array:
    """Per cell, the integrals of S and of S times the position in the cell: (2, n).

    Pieces are halved until they settle, since S may bend or fall within a cell.
    """
    sf, _, start, scale = claims

    def rule(low: Array, width: Array) -> Array:
        at = low[:, None] + width[:, None] * _NODES
        masses = step * width[:, None] * _WEIGHTS * sf(step * at)
        return np.stack([masses, masses * (at - np.floor(low)[:, None])]).sum(axis=2)

    depth = max(np.log2(step) - np.log2(scale), 0.0) + 10
    edges = np.union1d(np.arange(n + 1.0), 0.5 ** np.arange(depth))
    if 0 < start < n * step:  # S has a kink there, and may fall steeply behind it
        edges = np.union1d(edges, start / step)
    low, width = edges[:-1], np.diff(edges)
    coarse, totals = rule(low, width), np.zeros((2, n))
    while len(low):
        low, width = np.append(low, low + width / 2), np.tile(width / 2, 2)
        fine = rule(low, width)
        error = np.abs(fine[0].reshape(2, -1).sum(axis=0) - coarse[0])
        rough = np.tile(error > 1e-12 * scale, 2)
        for total, part in zip(totals, fine, strict=True):
            total += np.bincount(low[~rough].astype(int), part[~rough], n)
        low, width, coarse = low[rough], width[rough], fine[:, rough]
    return totals
