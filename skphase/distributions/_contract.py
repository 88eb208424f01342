"""The terms of a contract: a deductible, a limit and a share."""

import math
from typing import Any, NamedTuple

import numpy as np

from skphase._utils.arguments import check_real
from skphase._utils.typing import Array


class Contract(NamedTuple):
    """It pays `share` of the cover of width `limit` above `deductible`."""

    deductible: float
    limit: float
    share: float

    @classmethod
    def checked(cls, deductible: Any, limit: Any, share: Any) -> "Contract":
        """From a user's arguments. A `limit` of None is no limit."""
        return cls(
            check_real(deductible, "deductible"),
            math.inf if limit is None else check_real(limit, "limit", 0.0, ends="[]"),
            check_real(share, "share", 0.0, 1.0, "[]"),
        )

    @property
    def most(self) -> float:
        """The payment when the cover is exhausted."""
        return self.share * self.limit if self.share else 0.0

    def paid(self, losses: Array | float) -> Array:
        """The payment on each of the `losses`, which may be inf."""
        covered = np.clip(
            losses - self.deductible, 0.0, self.limit if self.share else 0.0
        )
        return np.asarray(self.share * covered)

    def arguments(self) -> dict[str, Any]:
        """The terms as JSON can hold them, which has no infinity."""
        return self._asdict() | {"limit": self.limit if self.limit < math.inf else None}
