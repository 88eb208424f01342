"""What the rows of one prediction share, from which each row's law follows by its predictors.

A source builds the law of one row, and gives the *methods* that serve all rows at once.
"""

from typing import Any

import numpy as np

from skphase._regression.effects import EFFECTS
from skphase._regression.payments import PaymentMethods
from skphase._regression.row_methods import RowMethods
from skphase._regression.shares.row_methods import MethodsWithPoints, law_with_points
from skphase._utils.typing import Array
from skphase.distributions import Distribution


class Source:
    """The laws that the named `effect` makes of `baseline`, which has no finite mass.

    If there are `points` (M,), each row has its own shares on them. Its predictors then end
    in the M + 1 log shares. If the laws are `paid`, they are those of the payments on such
    losses, and three more predictors hold each row's deductible, limit and share.
    """

    def __init__(
        self,
        effect: str,
        baseline: Distribution,
        points: Array | None = None,
        paid: bool = False,
    ) -> None:
        self._effect = effect
        self._baseline = baseline
        self._points = points
        self.paid = paid
        self._laws = EFFECTS[effect].laws(baseline)
        self._built: dict[tuple[float, ...], Distribution] = {}

    def state(self) -> dict[str, Any]:
        """The arguments of the constructor, for a pickle."""
        return {
            "effect": self._effect,
            "baseline": self._baseline,
            "points": self._points,
            "paid": self.paid,
        }

    def of_payments(self) -> "Source":
        """The source of the payments on these losses."""
        return Source(self._effect, self._baseline, self._points, paid=True)

    def methods(self) -> Any:
        """New ones for each call, so that threads share no table and none is kept."""
        methods: Any = RowMethods(EFFECTS[self._effect].laws(self._baseline))
        points = np.empty(0)
        if self._points is not None:
            points = self._points
            methods = MethodsWithPoints(methods, points)
        return PaymentMethods(methods, points) if self.paid else methods

    def _build(self, predictors: Array) -> Distribution:
        if self.paid:
            return self._loss(predictors[:-3]).payment(*predictors[-3:].tolist())
        return self._loss(predictors)

    def _loss(self, predictors: Array) -> Distribution:
        if self._points is None:
            return self._laws.distribution(predictors)
        n_shares = len(self._points) + 1
        rest = self._laws.distribution(predictors[:-n_shares])
        return law_with_points(rest, self._points, predictors[-n_shares:])

    def law(self, predictors: Array) -> Distribution:
        """The law of one row. Rows with equal `predictors` share one object."""
        key = tuple(predictors.tolist())
        if key not in self._built:
            self._built[key] = self._build(predictors)
        return self._built[key]
