"""The base of all distributions, put together from one class for each job.

`LogFunctions` and `Integrals` hold the private hooks, which a law may override. On them stand
the public methods: `ProbabilityMethods`, `SummaryMethods` and `InsuranceMethods`. `Immutable`
makes a law a value. This file adds the ways to make one law from another.
"""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar

from skphase._utils.arguments import check_real
from skphase.distributions._docstrings import with_shared_text
from skphase.distributions._immutable import Immutable
from skphase.distributions._insurance import InsuranceMethods
from skphase.distributions._summaries import SummaryMethods


class Distribution(InsuranceMethods, SummaryMethods, Immutable):
    """What every skphase distribution offers.

    Distributions are immutable, compare by their parameters, and are vectorised as
    SciPy's frozen distributions are. ``factor * law`` and ``law / divisor`` give the law in
    other units. This class is for ``isinstance`` and type hints.

    See Also
    --------
    PhaseType : The law on which the others are built.
    from_json : Rebuild a distribution from its text.
    """

    __array_ufunc__ = None  # so that a NumPy scalar defers to the operators below
    # Set by the modules of the three classes, which are built on this one.
    _scaled_type: ClassVar[Callable[..., "Distribution"]]
    _excess_type: ClassVar[Callable[..., "Distribution"]]
    _payment_type: ClassVar[Callable[..., "Distribution"]]

    # A law that an estimator puts point masses around overrides these three: see `_protocol`.

    @property
    def _continuous_part(self) -> Any:
        return self

    @property
    def _mass_at_infinity(self) -> float:
        return 0.0

    def _with_continuous_part(self, law: "Distribution") -> "Distribution":
        return law

    @with_shared_text
    def excess(self, d: float) -> "Distribution":
        """The law of ``X - d`` given ``X > d``.

        Parameters
        ----------
        {d}

        Returns
        -------
        Distribution
            The law of the payment, or of the remaining life.
        """
        return Distribution._excess_type(self, check_real(d, "d"))

    @with_shared_text
    def payment(
        self, deductible: float = 0.0, limit: float = math.inf, share: float = 1.0
    ) -> "Distribution":
        """The law of ``share * min(max(X - deductible, 0), limit)``.

        Parameters
        ----------
        {terms}

        Returns
        -------
        PaymentDistribution
            The law of the payment for each loss, with its masses at 0 and at the limit.

        Examples
        --------
        >>> from skphase.distributions import PhaseType
        >>> paid = PhaseType([1], [[-0.001]]).payment(deductible=500, limit=2000)
        >>> round(paid.mean(), 1), paid.support()
        (524.4, (0.0, 2000.0))
        """
        return Distribution._payment_type(self, deductible, limit, share)

    def __mul__(self, factor: float) -> "Distribution":
        if not isinstance(factor, Real):
            return NotImplemented
        return self._times(check_real(factor, "The factor", 0.0))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Distribution":
        if not isinstance(divisor, Real):
            return NotImplemented
        return self._times(1 / check_real(divisor, "The divisor", 0.0))

    def _times(self, factor: float) -> "Distribution":
        return Distribution._scaled_type(self, factor)
