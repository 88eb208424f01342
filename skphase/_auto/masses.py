"""Point masses in the automatic fit.

The candidates are fitted to the rows of the continuous part, and averaged. The masses are put
beside that average afterwards. A censored row may or may not lie on a mass, and counts for the
continuous part with the chance that it does not. That is one step of EM from a *pilot*: a
single flexible law whose masses and continuous part are fitted together.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from skphase._auto.candidates import candidate
from skphase._auto.mass_detection import find_point_masses
from skphase._data.masses import MassRows
from skphase._data.recorded import as_recorded
from skphase._data.resampling import Plan
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._fitting.shares import continuous_rows, design_effect_of_shares
from skphase._inspection.heaps import as_list
from skphase._inspection.masses import MassCounts
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, collecting, warn
from skphase.distributions import PointMassDistribution

# Under the log-logistic clock, so many phases follow two modes, a heavy tail or a plateau.
_PILOT_PHASES = 4
# Where less than this share of a mass's rows are known to lie on it, one weighting of the
# ambiguous rows makes intervals too narrow. The draws then take turns among so many.
_LEAST_KNOWN_SHARE = 0.5
_N_IMPUTATIONS = 12
# A row of a tiny weight can draw a zero, and must still count as a row.
_LEAST_WEIGHT = 1e-100


def _rows_on_masses(split: MassRows) -> Array:
    """The weight of the rows that are known to lie on each mass."""
    is_on_mass = ~split.seen.spread
    places = split.seen.first[is_on_mass]
    return np.bincount(places, split.rows.counts[is_on_mass], len(split.values))


def masses_to_fit(rows: Rows, sample_weight: ArrayLike | None, loc: float) -> Array:
    """The masses of `rows`, unless the other rows are then too few for a continuous part."""
    rows = rows.weighted(sample_weight)
    values = find_point_masses(rows, loc)
    if len(values) == 0:
        return values
    try:
        MassRows.of(rows, values, loc).check_informative()
    except ValueError:
        return np.empty(0)
    return values


def with_cells_on_masses(split: MassRows) -> MassRows:
    """`split`, with the rounded rows at a mass that stands out taken to lie on it.

    A pilot could as well spend a phase on those rows, and would then leave a spike there.
    """
    if not split.ambiguous.any():
        return split
    recorded = as_recorded(split.rows)
    first, last, spread = split.seen
    is_rounded = split.ambiguous & (recorded.lower == recorded.upper)
    if not is_rounded.any():
        return split
    is_on_mass = is_rounded & (last - first == 1)
    is_on_mass &= np.isin(recorded.lower, find_point_masses(recorded.select(spread)))
    return replace(split, seen=split.seen._replace(spread=spread & ~is_on_mass))


def _pilot_law(split: MassRows, seed: int) -> PointMassDistribution:
    pilot = candidate("loglogistic", _PILOT_PHASES)
    pilot.set_params(loc=split.loc, random_state=seed)
    with collecting():  # the average gives its own warnings
        fitted = pilot._fit_with_masses(split, Sample.from_rows(split.continuous))
    law: PointMassDistribution = fitted["distribution_"]
    return law


def rows_for_candidates(split: MassRows, seed: int) -> Rows:
    """The continuous rows of `split`, each weighted by its chance of not lying on a mass."""
    if not split.ambiguous.any():
        return split.continuous
    return continuous_rows(split, _pilot_law(split, seed))


def rests_on_ambiguous_rows(split: MassRows, law: PointMassDistribution) -> bool:
    """Whether a mass of `law` has most of its rows among those that may not lie on it."""
    n_in_all = MassCounts.of(split, law).observed
    return bool((_rows_on_masses(split) < _LEAST_KNOWN_SHARE * n_in_all).any())


def imputations(split: MassRows, plan: Plan, seed: int) -> Iterator[tuple[Rows, Plan]]:
    """Several weightings of the continuous rows, each with its part of the draws of `plan`.

    Each comes from a pilot that was fitted under random weights. So together they carry the
    doubt about which rows lie on the masses (Rubin, 1987).
    """
    effect = design_effect_of_shares(split, plan.clusters)
    of_continuous = plan.for_rows(split.seen.spread)
    n_parts = min(_N_IMPUTATIONS, plan.n_draws)
    for part in np.array_split(np.arange(plan.n_draws), n_parts):
        weights = effect * plan.rng.standard_gamma(split.rows.counts / effect)
        reweighted = split.weighted(np.maximum(weights, _LEAST_WEIGHT))
        rows = continuous_rows(split, _pilot_law(reweighted, seed))
        yield rows, of_continuous._replace(n_draws=len(part))


def warn_of_found_masses(values: list[float]) -> None:
    """Warn that a score in a cross-validation depends on having found masses at `values`."""
    found = as_list(values)
    message = (
        f"AutoPHEstimator found point masses at {found}, and other folds or estimators may "
        "have none there. A point mass scores a probability where a fit without it scores a "
        "density, so such scores cannot be compared. Give this and every other candidate "
        f"the same list, as with point_masses={found}."
    )
    warn(FitWarning(message))


def warn_if_limit(split: MassRows) -> None:
    """Warn if no row is known to lie above the last mass, where a limit would put one."""
    limit = float(split.values[-1])
    if split.continuous.lower.max() >= limit - split.loc:
        return
    holds_limit = split.seen.any_mass & (split.seen.last == len(split.values))
    is_censored = split.ambiguous & (split.rows.upper == np.inf)
    n_rows = split.rows.counts[holds_limit & ~is_censored].sum()
    shown = repr(limit).removesuffix(".0")
    message = (
        f"{n_rows:g} rows tie at the maximum, {shown}, and the fit has a point mass there. "
        "That value may be a limit that larger values were capped at. The fit's tail is then "
        "too light for the values before the cap. For their law, "
        f"pass these rows as censored: observations(X, event=X < {shown}). To keep the mass "
        "without this warning, list it in point_masses."
    )
    warn(FitWarning(message))
