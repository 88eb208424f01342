"""Any law of claims, as its survival function and mean.

SciPy has two kinds of law. Its frozen distributions have ``sf``, and its newer random
variables have ``ccdf`` instead. Both are read here, as are the laws of skphase.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rv_discrete

from skphase._utils.typing import Array
from skphase.distributions import Distribution
from skphase.risk._total_probabilities import TotalProbabilities

# A reported mean is checked by a lower sum, whose neighbouring points have this ratio ...
_RATIO = 2**0.25
# ... and which runs from this share of that mean ...
_FIRST_SHARE = 2.0**-10
# ... to the end of the floats at most.
_LARGEST = 1e300
# The points that are taken at a time, since some of SciPy's laws are slow or noisy far out.
_BLOCK = 16
# A survival function that is computed as 1 - cdf is noise not far below this.
_NOISE_LEVEL = 1e-12
# Terms that keep this share of their size over a block are those of a divergent sum.
_DIVERGENT_RATIO = 0.99


class Claims(NamedTuple):
    """A law on the positive half-line, from `start` on. The mean is inf where there is none."""

    sf: Callable[[Array], Array]
    mean: float
    start: float
    scale: float  # the mean, or a stand-in where there is none


def _mean_is_too_small(sf: Callable[[Array], Array], mean: float) -> bool:
    """Whether a lower sum for the integral of `sf` passes the `mean` claimed for it."""
    total = 0.0
    x = mean * _FIRST_SHARE * _RATIO ** np.arange(_BLOCK)
    while x[-1] < _LARGEST:
        survival = sf(x)
        areas = survival * x * (1 - 1 / _RATIO)
        total += float(areas.sum())
        if total > mean:
            return True
        above_noise = survival[-1] > _NOISE_LEVEL
        diverging = areas[-1] > _DIVERGENT_RATIO * areas[0]
        if not (above_noise or diverging):
            break
        x *= _RATIO**_BLOCK
    return False


def is_discrete(law: Any) -> bool:
    """Whether it is one of SciPy's discrete laws, of either kind."""
    if hasattr(law, "sf"):
        return isinstance(getattr(law, "dist", law), rv_discrete)
    if not hasattr(law, "pdf"):
        return False
    return bool(law.pdf(law.median()) == math.inf)  # so a random variable shows an atom


def checked_moment(
    law: Any, sf: Callable[[Array], Array], moment: float, order: int
) -> float:
    """The `moment` that a `law` reports, or inf where there is none.

    SciPy may then still give a formula's value, of either sign.
    """
    if not moment >= 0:
        return math.inf
    trusted = isinstance(law, Distribution | TotalProbabilities) or is_discrete(law)
    if trusted or moment in (0, math.inf):
        return moment
    too_small = _mean_is_too_small(lambda x: sf(x ** (1 / order)), moment)
    return math.inf if too_small else moment


def as_claims(law: Any, name: str) -> Claims:
    """Check and read the law that the user passed as the argument `name`."""
    sf = getattr(law, "sf", getattr(law, "ccdf", None))
    if sf is None or not all(hasattr(law, method) for method in ("mean", "support")):
        raise TypeError(
            f"{name} must be a distribution, such as a fitted estimator's distribution_; "
            f"got {type(law).__name__}."
        )
    if isinstance(law, list):
        raise ValueError(
            f"{name} must be one distribution, and not a law for each row. For the claims of "
            "a book, pass MixtureDistribution(laws.excess(0), weights), with each weight "
            "the row's share of the expected claims."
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
    if isinstance(
        law, TotalProbabilities
    ):  # its own is too slow and noisy to be searched
        sf = law._interpolated_sf
    with np.errstate(all="ignore"):
        discrete = is_discrete(law)
        mean = checked_moment(law, sf, float(law.mean()), order=1)
    scale = mean
    if mean == math.inf and hasattr(law, "median") and not discrete:
        scale = float(law.median())
    scale = scale if 0 < scale < math.inf else 1.0
    # A discrete random variable's ccdf interpolates between integers.
    if discrete and not hasattr(law, "sf"):
        return Claims(lambda x: sf(np.floor(x)), mean, start, scale)
    return Claims(sf, mean, start, scale)
