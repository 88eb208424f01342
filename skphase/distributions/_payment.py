"""What a contract pays on a loss, after a deductible, a limit and a share.

It works part by part. A point only moves. A density leaves a point at 0, a point at the limit,
and between them its excess over the deductible, cut off at the limit.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.random import Generator

from skphase._numerics.kernel import CDF, SURVIVAL
from skphase._utils.typing import Array
from skphase.distributions._base import Distribution
from skphase.distributions._contract import Contract
from skphase.distributions._cut import CutDensity
from skphase.distributions._parts import LawOfParts
from skphase.distributions._shares import Density, Part, Point, Share
from skphase.distributions._transformed import ExcessDensity, ScaledDensity, check_law


def _paid_parts(density: Density, contract: Contract) -> list[Part]:
    """The parts that a `contract` makes of one `density`. Some may have no share."""
    deductible, limit, factor = contract
    law = density.law

    def part_of_share(log: float) -> Share:
        return density.share.times(Share.from_log(log))

    start = deductible - law._left_end
    log_above = law._log_at(start, SURVIVAL)
    nothing = Point(part_of_share(law._log_at(start, CDF)), 0.0, density.label)
    if log_above == -math.inf:
        return [nothing]
    if deductible or start > 0:
        law = ExcessDensity(law, deductible)

    parts: list[Part] = [nothing]
    top = limit - law._left_end
    log_within = 0.0
    if top < law._top:
        log_within = law._log_at(top, CDF)
        at_limit = part_of_share(log_above + law._log_at(top, SURVIVAL))
        parts.append(Point(at_limit, contract.most, density.label))
        if log_within == -math.inf:
            return parts
        law = CutDensity(law, top)
    if factor != 1:
        law = ScaledDensity(law, factor)
    return [*parts, Density(part_of_share(log_above + log_within), law, density.label)]


def _with_merged_points(parts: list[Part]) -> list[Part]:
    """The `parts`, with one point for all that have the same value and label."""
    shares = defaultdict(list)
    densities = []
    for part in parts:
        if isinstance(part, Point):
            shares[part.x, part.label].append(part.share)
        else:
            densities.append(part)
    points = [Point(Share.total(each), *key) for key, each in shares.items()]
    return [*points, *densities]


class PaymentDistribution(LawOfParts):
    """The law of ``share * min(max(X - deductible, 0), limit)``, which ``law.payment`` gives.

    It is the payment for each loss, so it has a mass at 0 for the losses within the
    deductible, and one at ``share * limit`` for those that exhaust the cover. Its
    ``excess(0)`` is the law of the payments that are made.

    Parameters
    ----------
    law : Distribution
        The law of the loss X.
    deductible : float, default=0.0
        Where the cover starts.
    limit : float or None, default=inf
        The width of the cover. None, like inf, is no limit.
    share : float, default=1.0
        The share of the cover that is paid, from 0 to 1.

    See Also
    --------
    Distribution.layer : The mean of this law, for many covers at once.
    skphase.risk.aggregate_loss : The total of a period's payments.

    Examples
    --------
    >>> from skphase.distributions import PhaseType
    >>> paid = PhaseType([1], [[-1]]).payment(deductible=1, limit=2)
    >>> paid.pmf([0, 2]).round(4), round(paid.mean(), 4)
    (array([0.6321, 0.0498]), 0.3181)
    """

    law: Distribution
    deductible: float
    limit: float
    share: float
    _contract: Contract

    def __init__(
        self,
        law: Distribution,
        deductible: float = 0.0,
        limit: float | None = math.inf,
        share: float = 1.0,
    ) -> None:
        check_law(law)
        contract = Contract.checked(deductible, limit, share)
        self._set(law=law, _contract=contract, **contract._asdict())
        lowest, highest = contract.paid(np.array(law.support())).tolist()
        if lowest == highest:
            self._set_parts([Point(Share.of(1.0), lowest)], lowest)
            return
        parts: list[Part] = []
        for part in law._parts:
            if isinstance(part, Point):
                parts.append(part._replace(x=float(contract.paid(part.x))))
            else:
                parts += _paid_parts(part, contract)
        self._set_parts(_with_merged_points(parts), lowest)

    def _arguments(self) -> dict[str, Any]:
        return {"law": self.law, **self._contract.arguments()}

    def _draw(self, size: int, rng: Generator) -> Array:
        # One seed gives the same losses under any terms.
        losses = self.law._position(self.law._draw(size, rng))
        return self._contract.paid(losses) - self._left_end


Distribution._payment_type = PaymentDistribution
