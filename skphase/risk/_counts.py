"""A law of counts, as its probability generating function."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log1p
from scipy.stats import rv_discrete

from skphase._typing import Array

_NEGLIGIBLE = 1e-14  # of the probability, where a series is cut
_MOST_TERMS = 5000  # of that series, each of which is a pass over the grid

# From a law's shapes, its log generating function at 1 + w.
_CLOSED: dict[str, Callable[..., Array]] = {
    "poisson": lambda w, mu: mu * w,
    "binom": lambda w, n, p: n * log1p(p * w),
    "bernoulli": lambda w, p: log1p(p * w),
    "nbinom": lambda w, n, p: -n * log1p(w * (1 - 1 / p)),
    "geom": lambda w, p: log1p(w) - log1p(w * (1 - 1 / p)),
}


class Counts(NamedTuple):
    """The mean, and the generating function at ``1 + w``: near 1, w keeps more digits."""

    mean: float
    generating: Callable[[Array], Array]


def _closed_form(law: Any) -> Callable[[Array], Array] | None:
    dist = getattr(law, "dist", None)
    if dist is None or dist.name not in _CLOSED or not dist.shapes:
        return None
    names = [*dist.shapes.split(", "), "loc"]
    shapes = dict(zip(names, law.args, strict=False)) | law.kwds
    loc, log_function = shapes.pop("loc", 0), _CLOSED[dist.name]
    return lambda w: np.exp(log_function(w, **shapes)) * (1 + w) ** loc


def as_counts(law: Any, name: str) -> Counts:
    """From a SciPy law on 0, 1, 2, ..., of either the old or the new kind."""
    old = isinstance(getattr(law, "dist", law), rv_discrete)
    try:
        discrete = old or law.pdf(law.median()) == math.inf
        first, mean = float(law.support()[0]), float(law.mean())
    except (AttributeError, TypeError):
        discrete = False
    if not (discrete and first >= 0 and first.is_integer() and mean < math.inf):
        raise ValueError(
            f"{name} must be one SciPy law of counts, with valid parameters and a finite "
            f"mean, as in scipy.stats.poisson(20); got {law!r}."
        )
    if closed := _closed_form(law):
        return Counts(mean, closed)
    masses = law.pmf(first + np.arange(_MOST_TERMS))
    if abs(masses.sum() - 1) > 1e-10:
        raise ValueError(
            f"{name} has mass off the first {_MOST_TERMS} whole numbers of its support. Use "
            "scipy.stats.poisson, nbinom or binom, which have no such limit."
        )
    masses = masses[np.cumsum(masses[::-1])[::-1] > _NEGLIGIBLE]
    return Counts(
        mean, lambda w: np.polyval(masses[::-1], 1 + w) * (1 + w) ** int(first)
    )
