"""What the rows of one prediction share, from which each row's law follows by its predictors.

A source builds the law of one row, and gives the *methods* that serve all rows at once.
"""

from typing import Any

from skphase._regression.effects import EFFECTS
from skphase._regression.row_methods import RowMethods
from skphase._regression.shares.row_methods import MethodsWithPoints, law_with_points
from skphase._utils.typing import Array
from skphase.distributions import Distribution


class Source:
    """The laws that the named `effect` makes of `baseline`, which has no finite mass.

    If there are `points` (M,), each row has its own shares on them. Its predictors then end
    in the M + 1 log shares.
    """

    def __init__(
        self, effect: str, baseline: Distribution, points: Array | None = None
    ) -> None:
        self._effect = effect
        self._baseline = baseline
        self._points = points
        self._laws = EFFECTS[effect].laws(baseline)
        self._built: dict[tuple[float, ...], Distribution] = {}

    def state(self) -> dict[str, Any]:
        """The arguments of the constructor, for a pickle."""
        return {
            "effect": self._effect,
            "baseline": self._baseline,
            "points": self._points,
        }

    def methods(self) -> Any:
        """New ones for each call, so that threads share no table and none is kept."""
        methods = RowMethods(EFFECTS[self._effect].laws(self._baseline))
        if self._points is None:
            return methods
        return MethodsWithPoints(methods, self._points)

    def _build(self, predictors: Array) -> Distribution:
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
