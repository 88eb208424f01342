"""The law of a random sum of claims.

Its methods are those of `Total`. Here their hooks are answered: by the grids of `Spans`, by a
`Table` of those, and by the cumulants of the claims and the counts.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from skphase._utils.arguments import check_real
from skphase._utils.typing import Array
from skphase.distributions._expectation import Estimate
from skphase.distributions._expectation import total as sum_of
from skphase.distributions._json import register
from skphase.risk._atom_sums import COINCIDENT
from skphase.risk._compound import Compound
from skphase.risk._counts import as_counts
from skphase.risk._cumulants import MOST_EXACT_ORDER, total_cumulants
from skphase.risk._docstrings import with_shared_text
from skphase.risk._severity import as_severity
from skphase.risk._spans import MIN_ERROR, Spans
from skphase.risk._table import Table
from skphase.risk._total import Total, TransformedTotal
from skphase.risk._total_means import point_term

# The tables that are kept, each for one range of totals.
_MOST_TABLES = 8


def checked_tolerance(tolerance: Any) -> float:
    """The argument `tolerance`, as a float that the grids can reach."""
    return check_real(tolerance, "tolerance", MIN_ERROR, 0.1, "[]")


@with_shared_text
class AggregateLoss(Total):
    """The law of a period's total, which `aggregate_loss` returns.

    It has the methods of `skphase.distributions.Distribution`, and ``factor * total`` gives
    it in other units. It is pickled with its `severity` and its `frequency`, so it can be
    pickled only where they can.

    Parameters
    ----------
    {laws}
    {tolerance}

    See Also
    --------
    aggregate_loss : Builds this law, and has an example.
    """

    def __init__(
        self, severity: Any, frequency: Any, *, tolerance: float = 1e-6
    ) -> None:
        self.severity = severity
        self.frequency = frequency
        self.tolerance = checked_tolerance(tolerance)
        self._claims = as_severity(severity, "severity")
        self._counts = as_counts(frequency, "frequency")
        self._spans = Spans(Compound(self._claims, self._counts), self.tolerance)
        self._tables: dict[tuple[float, float], Table] = {}
        self._known_cumulants: list[float] = []

    def _arguments(self) -> dict[str, Any]:
        return {
            "severity": self.severity,
            "frequency": self.frequency,
            "tolerance": self.tolerance,
        }

    def __repr__(self) -> str:
        expected = self._counts.mean
        return f"<AggregateLoss: {expected:g} claims expected, mean {self.mean():g}>"

    @cached_property
    def _ends(self) -> tuple[float, float]:
        if not self._spans.above_zero:
            return 0.0, 0.0
        fewest, most = map(float, self.frequency.support())
        smallest, largest = map(float, self.severity.support())
        if self._claims.infinite_mass:
            largest = math.inf
        return fewest * smallest, most * largest

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite. It needs claims of a law of skphase."""
        if self._ends[1] < math.inf:
            return math.inf
        if not (self._counts.is_light and hasattr(self.severity, "tail_index")):
            raise AttributeError(
                "tail_index is known only for claims of a law of skphase, with counts that "
                "are bounded, Poisson or negative binomial. Ask for the moments themselves."
            )
        return float(self.severity.tail_index)

    # Probabilities

    def _sf(self, x: Array) -> Array:
        lower, upper = self._ends
        # A point outside the support needs no grid.
        beyond = np.where(x >= upper, np.inf, x)
        return self._spans.sf(np.where(x < lower * (1 - COINCIDENT), -1.0, beyond))

    def _pmf(self, x: Array) -> Array:
        return self._spans.pmf(x)

    def _pdf(self, x: Array) -> Array:
        lower, upper = self._ends
        return self._spans.pdf(np.where((x < lower) | (x > upper), -1.0, x))

    def _quantile(self, q: float) -> float:
        return self._spans.quantile(q)

    def _table(self, low: float = 0.0, high: float = math.inf) -> Table:
        """That of the totals above `low` and up to `high`, which warns if it is inaccurate."""
        key = low, min(high, self._ends[1])
        if key not in self._tables:
            if len(self._tables) >= _MOST_TABLES:
                self._tables.clear()
            self._tables[key] = Table(self._spans, *key)
        table = self._tables[key]
        table.warn_if_inaccurate()
        return table

    def _interpolated_sf(self, x: Array) -> Array:
        return self._table().sf(x)

    def _interpolated_isf(self, levels: Array) -> Array:
        return self._table().isf(levels)

    # Means

    def _area(self, start: Array, width: Array) -> Array:
        return self._spans.area(start, width)

    def _stop_loss(self, retention: Array) -> Array:
        return self._spans.stop_loss(retention)

    def _points_at_ends(self, lower: float, upper: float) -> dict[float, float]:
        """The masses at 0 and at inf, if they are positive and in ``lower < x <= upper``."""
        masses = {}
        if lower < 0 <= upper:
            masses[0.0] = float(self.pmf(0.0))
        if upper == math.inf:
            masses[math.inf] = self._spans.at_infinity
        return {x: mass for x, mass in masses.items() if mass}

    def _integral(
        self, func: Callable[[float], float], lower: float, upper: float
    ) -> Estimate:
        points = self._points_at_ends(lower, upper)
        terms = [point_term(func, x, mass) for x, mass in points.items()]
        low = max(lower, 0.0)
        if low < min(upper, self._ends[1]):
            terms.append(self._table(low, upper).integral(func))
        return sum_of(terms)

    def _mass_on_points(self, lower: float, upper: float) -> float:
        mass = sum(self._points_at_ends(lower, upper).values())
        if self._claims.step:
            return mass + float(self.sf(max(lower, 0.0)) - self.sf(upper))
        points, masses = self._table().atoms
        return mass + float(masses[(points > lower) & (points <= upper)].sum())

    def _cumulants(self, order: int) -> list[float]:
        """Those from the first up to `order`, which is at most 4."""
        if len(self._known_cumulants) < order:
            self._known_cumulants = total_cumulants(
                self.severity, self._claims, self.frequency, self._counts.mean, order
            )
        return self._known_cumulants[:order]

    def _has_moment(self, order: float) -> bool:
        if self._claims.infinite_mass and self._counts.mean:
            return False
        if order != int(order) or order > MOST_EXACT_ORDER:
            index = getattr(self.severity, "tail_index", math.inf)
            if order >= index and self._spans.above_zero:
                return False
        whole = min(int(order), MOST_EXACT_ORDER)
        if whole <= 1:
            return whole == 0 or self._spans.mean < math.inf
        return self._cumulants(whole)[-1] < math.inf

    def _central_moment(self, order: int) -> float:
        cumulants = self._cumulants(order)
        variance = cumulants[1]
        return cumulants[-1] + (3 * variance * variance if order == 4 else 0.0)

    def _raw_moment(self, order: float) -> float:
        if not order.is_integer() or order > MOST_EXACT_ORDER:
            return super()._raw_moment(order)
        cumulants = self._cumulants(int(order))
        moments = [1.0]
        for n in range(len(cumulants)):
            terms = (
                math.comb(n, k) * cumulants[k] * moments[n - k] for k in range(n + 1)
            )
            moments.append(sum(terms))
        return moments[-1]

    def _laplace(self, s: float) -> float:
        if not self._spans.above_zero:
            return 1.0
        if s > 0:
            return math.exp(self._spans.compound.log_laplace(s))
        if not (self._counts.is_light and hasattr(self.severity, "laplace")):
            if self._ends[1] < math.inf:
                return self._mean_of(lambda x: np.exp(-s * x), "The transform")
            raise ValueError(
                f"s={s!r} is negative, which needs claims of a law of skphase, with counts "
                "that are bounded, Poisson or negative binomial. Or give the total a limit, "
                "with payment."
            )
        return self._counts.generating(float(self.severity.laplace(s)))


register(AggregateLoss, TransformedTotal)


@with_shared_text
def aggregate_loss(
    severity: Any, frequency: Any, *, tolerance: float = 1e-6
) -> AggregateLoss:
    """Compute the law of the sum of a random number of independent claims.

    Parameters
    ----------
    {laws}
    {tolerance}

    Returns
    -------
    AggregateLoss
        The law of the total, with the methods that every law has.

    Raises
    ------
    TypeError
        If `severity` is not a distribution.
    ValueError
        If `severity` can be negative, or `frequency` is not a law of counts with a
        finite mean.

    See Also
    --------
    AggregateLoss : The methods of the result.
    layer_premium : The price of a layer with reinstatements.
    ruin_probability : The probability that claims exhaust a reserve.

    Examples
    --------
    >>> from scipy import stats
    >>> from skphase.distributions import PhaseType
    >>> from skphase.risk import aggregate_loss
    >>> total = aggregate_loss(PhaseType([1], [[-1]]), stats.poisson(10))
    >>> total.mean(), round(float(total.ppf(0.995)), 2)
    (10.0, 24.21)
    >>> round(total.payment(deductible=15, limit=5).mean(), 4)
    0.3386
    """
    return AggregateLoss(severity, frequency, tolerance=tolerance)
