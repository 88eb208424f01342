"""Guard against choosing point masses by a score.

A row on a point mass scores a probability. Without that mass it scores a density, whose size
depends on the units. So either model can be made to win, and the two must not be compared.
Censored and rounded rows score probabilities under both, and do no such harm.
"""

from collections.abc import Iterable
from typing import Any

from skphase._data.masses import check_point_masses
from skphase._inspection.heaps import Heap, as_list
from skphase._utils.warnings import FitWarning, warn

_REASON = (
    "A point mass scores a probability where a fit without it scores a density, so the "
    "winner would depend on the units of the data"
)
_REMEDY = (
    "Give every candidate the same point_masses, from what you know of the data or from "
    "AutoPHEstimator's point_masses_"
)


def warn_if_scored_as_density(found: list[Heap], method: str) -> None:
    """Warn that `method`, such as "aic", took the heaps that were `found` as densities."""
    if not found:
        return
    message = (
        f"{found[0]}, where this fit has no point mass. Do not compare its {method} with "
        f"that of a fit with a mass there. {_REASON}. {_REMEDY}."
    )
    warn(FitWarning(message))


def refuse_unlike_masses(settings: Iterable[Any], where: str) -> None:
    """Refuse to rank candidates whose `settings` of ``point_masses`` are not all the same."""
    distinct = {as_list(check_point_masses(given).tolist()) for given in settings}
    if len(distinct) > 1:
        raise ValueError(
            f"{where} differ in their point_masses ({' and '.join(sorted(distinct))}), so "
            f"their scores cannot be compared. {_REASON}. {_REMEDY}."
        )
