"""A target distribution as a weighted sample."""

from typing import Any

import numpy as np
from scipy.special import expit

from skphase._data.rows import Rows, untruncated


def target_rows(target: Any, loc: float) -> tuple[Rows, float]:
    """Quadrature nodes of `target`, measured from `loc`, and its mean log density.

    The trapezoid rule runs over the log odds of the probability, so poles and ends of
    the support need no care. It reaches the quantiles 1e-12 from either end.
    """
    inverse_cdf = getattr(target, "ppf", getattr(target, "icdf", None))
    inverse_sf = getattr(target, "isf", getattr(target, "iccdf", None))
    if not (inverse_cdf and inverse_sf and hasattr(target, "logpdf")):
        raise TypeError(
            "target must be a continuous distribution, from skphase or SciPy, as in "
            f"scipy.stats.lognorm(0.8); got {target!r}."
        )
    tail = expit(-np.arange(0.005, 27.7, 0.01))
    try:
        with np.errstate(all="ignore"):
            x = np.concatenate([inverse_cdf(tail[::-1]), inverse_sf(tail)])
            log_density = target.logpdf(x)
    except (TypeError, ValueError, AttributeError) as error:
        raise TypeError(
            "target must be one continuous distribution with its parameters set, as in "
            f"scipy.stats.lognorm(0.8); evaluating it gave: {error}"
        ) from error
    if (x < loc).any():
        raise ValueError(
            f"target has mass below loc={loc!r}, down to {np.nanmin(x):.6g}. Lower "
            "loc, or use a law on the positive half-line."
        )
    weights = np.concatenate([tail[::-1], tail]) * (1 - np.append(tail[::-1], tail))
    # Rounding can put the outermost quantiles onto an end of the support.
    y = x - loc
    keep = (y > 1e-150) & (y < 1e150) & np.isfinite(log_density)
    if weights[~keep].sum() > 1e-4 * weights.sum():
        raise ValueError(
            "target has quantiles or densities that are NaN, or beyond 1e-150 to 1e150. "
            "Check its parameters."
        )
    y, weights = y[keep], weights[keep] / weights[keep].sum()
    return untruncated(y, y, weights), float(weights @ log_density[keep])
