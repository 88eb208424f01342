"""Point masses in the automatic fit.

The candidates are fitted to the rows of the continuous part, and averaged. The masses are put
beside that average afterwards. A censored row may or may not lie on a mass, and counts for the
continuous part with the chance that it does not. That is one step of EM from a *pilot*: a
single flexible law whose masses and continuous part are fitted together.
"""

import numpy as np
from numpy.typing import ArrayLike

from skphase._auto.candidates import candidate
from skphase._auto.mass_detection import find_point_masses
from skphase._data.masses import MassRows
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._fitting.shares import continuous_rows
from skphase._inspection.heaps import as_list
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, collecting, warn

# Under the log-logistic clock, so many phases follow two modes, a heavy tail or a plateau.
_PILOT_PHASES = 4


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


def rows_for_candidates(split: MassRows, sample: Sample, seed: int) -> Rows:
    """The continuous rows of `split`, each weighted by its chance of not lying on a mass.

    `sample` holds those rows without these weights.
    """
    pilot = candidate("loglogistic", _PILOT_PHASES)
    pilot.set_params(loc=split.loc, random_state=seed)
    with collecting():  # the average gives its own warnings
        fitted = pilot._fit_with_masses(split, sample)
    return continuous_rows(split, fitted["distribution_"])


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
    is_at_limit = ~split.seen.spread & (split.seen.last == len(split.values))
    n_rows = split.rows.counts[is_at_limit].sum()
    shown = repr(limit).removesuffix(".0")
    message = (
        f"{n_rows:g} rows tie at the maximum, {shown}, and the fit has a point mass there. "
        "That value may be a limit that larger values were capped at. The fit's tail is then "
        "too light for the values before the cap. For their law, "
        f"pass these rows as censored: observations(X, event=X < {shown}). To keep the mass "
        "without this warning, list it in point_masses."
    )
    warn(FitWarning(message))
