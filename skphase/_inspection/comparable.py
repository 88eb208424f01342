"""Guard against choosing point masses by a score.

A row on a point mass scores a probability. Without that mass it scores a density, whose size
depends on the units. So either model can be made to win, and the two must not be compared.
Censored and rounded rows score probabilities under both, and do no such harm.
"""

from collections.abc import Iterable
from typing import Any

from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import Pipeline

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


def _settings(candidate: Any) -> set[str]:
    """Each list of ``point_masses`` within an estimator, unless it finds its own."""
    return {
        as_list(check_point_masses(value).tolist())
        for path, value in candidate.get_params().items()
        if path.rpartition("__")[2] == "point_masses" and not isinstance(value, str)
    }


def refuse_unlike_masses(candidates: Iterable[Any], where: str) -> None:
    """Refuse to rank the estimators `candidates` if their ``point_masses`` differ."""
    distinct = set().union(*map(_settings, candidates))
    if len(distinct) > 1:
        raise ValueError(
            f"{where} differ in their point_masses ({' and '.join(sorted(distinct))}), so "
            f"their scores cannot be compared. {_REASON}. {_REMEDY}."
        )


def _bears_on_masses(path: str, options: Any) -> bool:
    """Whether the `options` of a search's parameter are masses, or whole estimators."""
    if path.endswith("point_masses"):
        return True
    is_listed = isinstance(options, list | tuple)  # and not a distribution
    return is_listed and any(isinstance(option, BaseEstimator) for option in options)


def refuse_search_over_masses(estimator: Any) -> None:
    """Refuse an unfitted search, or a pipeline that ends in one, that chooses point masses."""
    while isinstance(estimator, Pipeline):
        estimator = estimator[-1]
    grids = getattr(
        estimator, "param_grid", getattr(estimator, "param_distributions", [])
    )
    candidates = []
    for grid in grids if isinstance(grids, list | tuple) else [grids]:
        relevant = {key: grid[key] for key in grid if _bears_on_masses(key, grid[key])}
        for params in ParameterGrid(relevant):
            candidate = clone(estimator.estimator)
            candidates.append(candidate.set_params(**clone(params, safe=False)))
    refuse_unlike_masses(candidates, "The candidates of the search")
