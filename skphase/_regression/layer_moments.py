"""Moments of what a layer pays, for many rows that each have their own law and layer.

The k-th moment of a payment is the mean of its k-th power. So it is an area under the survival
function of that power, which `log_areas` gives. Callers silence NumPy's warnings.
"""

from collections.abc import Callable

import numpy as np

from skphase._numerics.areas import log_areas
from skphase._utils.typing import Array


def moments_of_excess(
    log_sf: Callable[[Array, Array], Array],
    sure: Array,
    width: Array,
    mean: Array,
    order: float,
) -> Array:
    """``E[(sure + Y)**order] - sure**order`` (n,), for an excess Y that is capped at `width`.

    `log_sf` takes values (N, m) of Y and the m rows that they belong to. It is 0 at 0. `mean`
    is that of the capped excess, and serves as each row's unit.
    """
    log_sure = np.log(sure / mean)

    def growth(y: Array) -> Array:
        """How far the power rises with an excess of `y` units."""
        ratios = np.expm1(order * np.log1p(y * mean / sure))
        return np.where(sure > 0, np.exp(order * log_sure) * ratios, y**order)

    def log_sf_of_growth(log_growth: Array, rows: Array) -> Array:
        log_ratios = np.logaddexp(0.0, log_growth - order * log_sure[rows]) / order
        above_sure = sure[rows] * np.expm1(log_ratios)
        above_zero = mean[rows] * np.exp(log_growth / order)
        return log_sf(np.where(sure[rows] > 0, above_sure, above_zero), rows)

    starts = np.zeros(len(mean))
    log_middle = np.log(growth(np.ones(len(mean))))
    logs = log_areas(log_sf_of_growth, starts, growth(width / mean), log_middle)
    return np.exp(logs + order * np.log(mean))
