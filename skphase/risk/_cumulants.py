"""The first four cumulants of a total, exactly, from those of its claims and its counts.

The total's cumulant generating function is that of the counts, taken at that of a claim.
Unlike raw moments, cumulants do not cancel in a large book.
"""

import math
from typing import Any

import numpy as np

from skphase._numerics.quadrature import adaptive_integrals
from skphase._utils.typing import Array
from skphase.distributions import Distribution
from skphase.risk._claims import as_claims, checked_moment
from skphase.risk._severity import Severity
from skphase.risk._total_means import TotalMeans

#: The highest order that is known exactly.
MOST_EXACT_ORDER = 4
# A moment is integrated from this far below a typical claim, in logs ...
_LOG_BELOW = 40.0
# ... until the power of the claim, in those units, has this log.
_LOG_POWER = 600.0
# The relative error of that integral.
_ACCURACY = 1e-10
# An integral diverges if its integrand ends above this share of its largest value.
_DIVERGENT_SHARE = 1e-3


def _integrated_moment(severity: Severity, order: int) -> float:
    """The raw moment of a claim of which only the survival function is known."""
    unit = np.float64(severity.typical)

    def integrand(t: Array) -> Array:
        survival = np.nan_to_num(severity.continuous.sf(unit * np.exp(t)))
        return order * np.exp(order * t) * survival

    edges = np.arange(-_LOG_BELOW, _LOG_POWER / order)
    values = integrand(edges)
    if not values.all():  # the survival function underflows, or ends
        last = int(np.argmin(values > 0))
        has_ended = severity.continuous.sf(unit * np.exp(edges[[last - 1]])) > _ACCURACY
        values = np.append(values[:last], [0.0] if has_ended or not last else [])
    if values[-1] > _DIVERGENT_SHARE * values.max():
        return math.inf
    (spread,), _, _ = adaptive_integrals(integrand, edges, _ACCURACY)
    points, masses = severity.atoms
    return float(spread * unit**order + points**order @ masses)


def _claim_moment(law: Any, severity: Severity, order: int) -> float:
    """The raw moment of a claim; inf if it does not exist."""
    if order == 1:
        return severity.mean
    if not hasattr(law, "moment"):
        return _integrated_moment(severity, order)
    sf = as_claims(law, "severity").sf
    return checked_moment(law, sf, float(law.moment(order)), order)


def _claim_cumulants(law: Any, severity: Severity, order: int) -> list[float]:
    """Those of a claim, up to `order` or to the last one that exists."""
    moments: list[float] = []
    cumulants: list[float] = []
    for n in range(1, order + 1):
        moments.append(_claim_moment(law, severity, n))
        if moments[-1] == math.inf:
            break
        lower = (
            math.comb(n - 1, k - 1) * cumulants[k - 1] * moments[n - k - 1]
            for k in range(1, n)
        )
        cumulants.append(moments[-1] - sum(lower))
    if len(cumulants) > 1 and isinstance(law, Distribution | TotalMeans):
        cumulants[1] = law.var()  # which need not be a difference
    return cumulants


def _count_cumulants(law: Any, mean: float, order: int) -> list[float]:
    """Those of the counts, up to `order` or to the last one that exists."""
    variance = float(law.var() if hasattr(law, "var") else law.variance())
    cumulants = [mean, variance, 0.0, 0.0]
    if order > 2 and 0 < variance < math.inf:
        if hasattr(law, "stats"):
            skewness, kurtosis = map(float, law.stats(moments="sk"))
        else:  # one of SciPy's random variables
            skewness = float(law.skewness())
            kurtosis = float(law.kurtosis(convention="excess"))
        cumulants[2:] = skewness * variance**1.5, kurtosis * variance**2
    exists = np.logical_and.accumulate(np.isfinite(cumulants[:order]))
    return cumulants[: exists.sum()]


def total_cumulants(
    law: Any, severity: Severity, frequency: Any, mean_count: float, order: int
) -> list[float]:
    """The cumulants from the first up to `order`. One that does not exist is inf.

    `law` and `frequency` are the user's, and `severity` is what was read from `law`.
    """
    if not mean_count or not severity.positive_mass:
        return [0.0] * order
    with np.errstate(all="ignore"):
        claims = _claim_cumulants(law, severity, order)
        counts = _count_cumulants(frequency, mean_count, order)
        n_finite = min(len(claims), len(counts))
        c1, c2, c3, c4 = np.pad(claims, (0, MOST_EXACT_ORDER - len(claims)))
        n1, n2, n3, n4 = np.pad(counts, (0, MOST_EXACT_ORDER - len(counts)))
        # Faà di Bruno's formula.
        cumulants = [
            n1 * c1,
            max(n1 * c2 + n2 * c1**2, 0.0),
            n1 * c3 + 3 * n2 * c1 * c2 + n3 * c1**3,
            n1 * c4 + n2 * (4 * c1 * c3 + 3 * c2**2) + 6 * n3 * c1**2 * c2 + n4 * c1**4,
        ]
    return [*map(float, cumulants[:n_finite]), *[math.inf] * (order - n_finite)]
