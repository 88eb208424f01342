"""What a fitted regressor keeps of its shares.

In shapes, M counts the points, n the rows, c the categories, and D the coefficients as
``coef_`` lists them.
"""

from dataclasses import dataclass

import numpy as np

from skphase._regression.shares.links import log_shares
from skphase._regression.shares.row_methods import law_with_points
from skphase._utils.saving import Versioned
from skphase._utils.typing import Array
from skphase.distributions import Distribution


def exposure_offsets(points: Array, exposure: Array) -> Array:
    """What each row's `exposure` (n,) adds to the predictors (M, n) of the `points`."""
    return np.outer(points == 0, np.log(exposure))


def name_of(point: float) -> str:
    """Whose chance a positive coefficient of the `point` raises, as a summary calls it."""
    if point == 0:
        return "not 0"
    return "cured" if point == np.inf else f"at {point:.15g}"


@dataclass
class Shares(Versioned):
    """The predictors of the `points`, and the law of the `rest`, at the regressor's centre."""

    #: In the order of their turns, (M,).
    points: Array
    rest: Distribution
    #: For one unit of exposure, (M,).
    intercepts: Array
    #: Of shape (M, D).
    coefficients: Array
    #: Whether the features move the shares, and whether the fit was given an exposure.
    have_effect: bool
    had_exposure: bool
    #: Those of the Student law behind the coefficients' intervals; inf for the normal law.
    degrees_of_freedom: float = np.inf
    #: Whether the fit took some row's chance to 0 or 1.
    are_arbitrary: bool = False
    #: The log-likelihood of the rest's own fit.
    rest_log_likelihood: float = 0.0
    #: If all was fitted together, the precisions of the priors that the fit had.
    precisions: Array | None = None
    #: The median of the exposure that was fitted.
    usual_exposure: float = 1.0
    #: The coefficients (M, c) of a new level of each pooled category; None for 0.
    of_new_levels: Array | None = None

    @property
    def values(self) -> Array:
        """The finite points, in ascending order."""
        return np.sort(self.points[self.points < np.inf])

    def baseline(self) -> Distribution:
        """The whole law at the centre, for one unit of exposure."""
        with np.errstate(all="ignore"):
            logs = log_shares(self.points, self.intercepts[:, None])
        return law_with_points(self.rest, self.points, logs[:, 0])
