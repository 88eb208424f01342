"""The ways to make one total from another, and the one class that all of them give.

A payment on a total, its excess and the total in other units are all
``factor * min(max(total - deductible, 0), limit)``. An excess is given that it is positive.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from skphase._utils.arguments import check_real
from skphase._utils.saving import stamped, unstamped
from skphase._utils.typing import Array
from skphase.distributions._contract import Contract
from skphase.distributions._expectation import Estimate
from skphase.distributions._expectation import total as sum_of
from skphase.risk._atom_sums import COINCIDENT
from skphase.risk._docstrings import with_shared_text
from skphase.risk._json import json_of_total
from skphase.risk._total_means import TotalMeans, point_term

# Undoing the terms may round an amount to just below the atom that it came from.
_NUDGE = 1 + 4 * sys.float_info.epsilon


class Total(TotalMeans):
    """What every total offers. ``factor * total`` and ``total / divisor`` change its units."""

    __array_ufunc__ = None  # so that a NumPy scalar defers to the operators below

    # A pickle holds the arguments alone, so it outlives any change of the internals.
    def __getstate__(self) -> dict[str, Any]:
        return stamped(self._arguments())

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **unstamped(self, state))

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite. It needs claims of a law of skphase."""
        raise NotImplementedError

    @with_shared_text
    def payment(
        self, deductible: float = 0.0, limit: float = math.inf, share: float = 1.0
    ) -> Total:
        """The law of ``share * min(max(total - deductible, 0), limit)``.

        These terms apply to the whole period. For terms on each claim, pass the claims'
        own ``payment`` as the severity.

        Parameters
        ----------
        {terms}

        Returns
        -------
        law
            It has every method of `AggregateLoss`.
        """
        contract = Contract.checked(deductible, limit, share)
        if not contract.most:
            return TransformedTotal(self, 0.0, 0.0, 1.0, conditional=False)
        return TransformedTotal(self, *contract, conditional=False)

    def excess(self, d: float) -> Total:
        """The law of ``total - d`` given ``total > d``.

        Its absolute errors are those of the total, over the chance of exceeding `d`.

        Parameters
        ----------
        d : float
            A retention, which is exceeded with a probability of at least 1e-7.

        Returns
        -------
        law
            It has every method of `AggregateLoss`.
        """
        d = check_real(d, "d")
        if self.sf(d) < self._least_resolved:
            raise ValueError(
                f"The total has too little mass above d={d!r} to be resolved. Lower d."
            )
        return TransformedTotal(self, d, None, 1.0, conditional=True)

    def __mul__(self, factor: float) -> Total:
        if not isinstance(factor, Real):
            return NotImplemented
        factor = check_real(factor, "The factor", 0.0)
        return TransformedTotal(self, 0.0, None, factor, conditional=False)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Total:
        if not isinstance(divisor, Real):
            return NotImplemented
        return self * (1 / check_real(divisor, "The divisor", 0.0))

    def to_json(self) -> str:
        """Text from which `skphase.distributions.from_json` rebuilds this total.

        Returns
        -------
        str
            A JSON document with the laws of the claims and of the counts.

        Raises
        ------
        ValueError
            Unless each of them is a law of skphase, or a frozen one that SciPy ships.
        """
        return json_of_total(self)


class TransformedTotal(Total):
    """``factor * min(max(total - deductible, 0), limit)``; given > 0, if `conditional`."""

    def __init__(
        self,
        total: Total,
        deductible: float,
        limit: float | None,
        factor: float,
        conditional: bool,
    ) -> None:
        if not isinstance(total, Total):
            raise TypeError(f"total must be a result of aggregate_loss; got {total!r}.")
        self._total = total
        contract = Contract.checked(deductible, limit, 1.0)
        self._contract = contract._replace(share=check_real(factor, "factor", 0.0))
        self._conditional = bool(conditional)
        # The probability of the condition.
        self._mass = float(total.sf(deductible)) if conditional else 1.0
        self.tolerance = total.tolerance / self._mass

    def _arguments(self) -> dict[str, Any]:
        terms = self._contract.arguments()
        terms["factor"] = terms.pop("share")
        return {"total": self._total, **terms, "conditional": self._conditional}

    def __repr__(self) -> str:
        deductible, limit, factor = self._contract
        if self._conditional:
            return f"{self._total!r}.excess({deductible:g})"
        if self._is_multiple:
            return f"({factor:g} * {self._total!r})"
        terms = f"deductible={deductible:g}, limit={limit:g}, share={factor:g}"
        return f"{self._total!r}.payment({terms})"

    @property
    def _is_multiple(self) -> bool:
        """Whether only the units change."""
        deductible, limit, _ = self._contract
        return deductible == 0 and limit == math.inf and not self._conditional

    @property
    def _ends(self) -> tuple[float, float]:
        lower, upper = self._contract.paid(np.array(self._total._ends)).tolist()
        return lower, upper

    @property
    def _least_resolved(self) -> float:
        return self._total._least_resolved / self._mass

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite."""
        return self._total.tail_index if self._ends[1] == math.inf else math.inf

    def _amounts(self, paid: Array) -> Array:
        """The total at which each of `paid` is reached, within the cover."""
        deductible, _, factor = self._contract
        with np.errstate(over="ignore"):
            return np.asarray(deductible + paid / factor)

    def _where_covered(
        self, function: Callable[[Array], Array], paid: Array, below: float
    ) -> Array:
        """A `function` of the total within the cover. It is `below` under it, and 0 above."""
        values = np.select([np.isnan(paid), paid < 0], [np.nan, below], 0.0)
        most = self._contract.most
        covered = (paid >= 0) & ((paid * _NUDGE < most) | (most == math.inf))
        values[covered] = function(self._amounts(paid[covered]) * _NUDGE) / self._mass
        return values

    # Probabilities

    @cached_property
    def _at_zero(self) -> float:
        if self._conditional:
            return 0.0
        if self._contract.deductible == 0 and self._contract.most:
            return float(self._total.pmf(0.0))
        return 1 - self._sf(np.zeros(1)).item()

    @cached_property
    def _at_limit(self) -> float:
        """The mass on a positive, finite limit; 0 if there is none."""
        deductible, limit, _ = self._contract
        if limit in (0, math.inf):
            return 0.0
        end = deductible + limit
        return float(self._total.sf(end * _NUDGE) + self._total.pmf(end))

    def _sf(self, x: Array) -> Array:
        return np.minimum(self._where_covered(self._total._sf, x, below=1.0), 1.0)

    def _pdf(self, x: Array) -> Array:
        return (
            self._where_covered(self._total._pdf, x, below=0.0) / self._contract.share
        )

    def _pmf(self, x: Array) -> Array:
        masses = self._where_covered(self._total._pmf, x, below=0.0)
        most = self._contract.most
        if most < math.inf and (on_limit := abs(x - most) <= COINCIDENT * most).any():
            masses[on_limit] = self._at_limit
        if (x == 0).any():
            masses[x == 0] = self._at_zero
        return masses

    def _quantile(self, q: float) -> float:
        # A level on either mass needs no search, however near it is to 0 or 1.
        if q <= self._at_zero:
            return 0.0
        if 1 - q < self._at_limit:
            return self._contract.most
        level = 1 - (1 - q) * self._mass
        return float(self._contract.paid(self._total._quantiles(np.array(level))))

    def _interpolated_sf(self, x: Array) -> Array:
        def sf(amounts: Array) -> Array:
            return np.where(amounts < 0, 1.0, self._total._interpolated_sf(amounts))

        return self._where_covered(sf, np.asarray(x), below=1.0)

    def _interpolated_isf(self, levels: Array) -> Array:
        return self._contract.paid(self._total._interpolated_isf(levels * self._mass))

    # Means

    def _area(self, start: Array, width: Array) -> Array:
        factor = self._contract.share
        layers = self._total._layer(self._amounts(start), width / factor)
        return factor * layers / self._mass

    def _stop_loss(self, retention: Array) -> Array:
        return self._area(retention, self._contract.most - retention)

    def _integral(
        self, func: Callable[[float], float], lower: float, upper: float
    ) -> Estimate:
        deductible, limit, factor = self._contract
        most = self._contract.most
        terms = []
        if lower < 0 <= upper and self._at_zero:
            terms.append(point_term(func, 0.0, self._at_zero))
        ends = self._amounts(np.clip([lower, upper], 0.0, most)) * _NUDGE
        low, high = ends.tolist()
        if lower < most <= upper and 0 < limit < math.inf:
            beyond = float(self._total.sf(high))
            if beyond:
                terms.append(point_term(func, most, beyond))
        if low < high:

            def of_total(x: float) -> float:
                return func(factor * min(max(x - deductible, 0.0), limit))

            within = self._total._integral(of_total, low, high)
            terms.append(within.times(-math.log(self._mass)))
        return sum_of(terms)

    def _has_moment(self, order: float) -> bool:
        return self._ends[1] < math.inf or self._total._has_moment(order)

    def _central_moment(self, order: int) -> float:
        if self._is_multiple:
            return self._contract.share**order * self._total._central_moment(order)
        return super()._central_moment(order)

    def _raw_moment(self, order: float) -> float:
        if self._is_multiple:
            return float(self._contract.share**order * self._total._raw_moment(order))
        return super()._raw_moment(order)

    def _laplace(self, s: float) -> float:
        scaled = s * self._contract.share
        if self._is_multiple:
            return self._total._laplace(scaled)
        unbounded = s < 0 and self._ends[1] == math.inf
        if unbounded and self._total._laplace(scaled) == math.inf:
            return math.inf
        return self._mean_of(lambda x: np.exp(-s * x), "The transform")

    def _mass_on_points(self, lower: float, upper: float) -> float:
        low, high = self._amounts(np.clip([lower, upper], 0.0, self._contract.most))
        mass = self._total._mass_on_points(low * _NUDGE, high) / self._mass
        if lower < 0:
            mass += self._at_zero
        return mass + (self._at_limit if upper >= self._contract.most else 0.0)
