"""The premium of an excess-of-loss layer, with an annual deductible and reinstatements."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.columns import as_floats
from skphase._utils.arguments import check_real
from skphase._utils.typing import Array
from skphase.distributions import Distribution
from skphase.risk._aggregate import checked_tolerance
from skphase.risk._compound import Compound
from skphase.risk._counts import as_counts
from skphase.risk._docstrings import with_shared_text
from skphase.risk._layers import in_layer
from skphase.risk._severity import Severity, as_severity
from skphase.risk._spans import Spans


def _checked_prices(reinstatements: Any, limit: float) -> Array:
    """The price of each reinstatement, (n,)."""
    prices = as_floats(reinstatements, "reinstatements")
    if prices.ndim != 1 or not ((prices >= 0) & (prices < np.inf)).all():
        raise ValueError(
            "reinstatements must list the price of each as a share of the premium, as in "
            f"[1, 0.5] for two, [] for none, or None for unlimited free ones; got "
            f"{reinstatements!r}."
        )
    if limit == math.inf:
        raise ValueError(
            "reinstatements restore a limit, but limit is inf. Give the width of the layer, "
            "or pass reinstatements=None."
        )
    return prices


def _layer_claims(law: Any, attachment: float, limit: float) -> Severity:
    """The part of a claim that lies in the layer."""
    if isinstance(law, Distribution) and law.support()[0] < 0:
        law = law.payment()  # a loss below 0 is outside every layer
    return in_layer(as_severity(law, "severity"), attachment, limit)


@with_shared_text
def layer_premium(
    severity: Any,
    frequency: Any,
    attachment: float,
    limit: float,
    *,
    annual_deductible: float = 0.0,
    reinstatements: ArrayLike | None = None,
    tolerance: float = 1e-6,
) -> float:
    """Compute the pure premium of a layer that covers each claim of a period.

    Each claim brings ``min(max(claim - attachment, 0), limit)`` to the layer. Their total is
    recovered above `annual_deductible`, up to `limit` and once more for each reinstatement.
    A reinstatement is paid for in proportion to the amount that it restores. The result is
    the initial premium at which all expected premiums equal the expected recovery.

    Parameters
    ----------
    {laws}
    attachment : float
        Where the cover of each claim starts: 0 or more.
    limit : float
        The width of the cover of each claim. It is positive, and may be inf.
    annual_deductible : float, default=0.0
        The part of the period's total in the layer that is not recovered.
    reinstatements : array-like of shape (n_reinstatements,), optional
        The price of each, as a share of the initial premium: ``[1, 0.5]`` is one at 100% and
        one at 50%, and ``[]`` is none. By default they are unlimited and free.
    {tolerance}

    Returns
    -------
    float
        The initial premium, without any loading. With free reinstatements it is the
        expected recovery.

    {warns}

    See Also
    --------
    aggregate_loss : The whole law of a period's total.
    skphase.distributions.Distribution.layer : The mean payment on one claim.

    References
    ----------
    Sundt, B. (1991). On excess of loss reinsurance with reinstatements. Bulletin of the
    Swiss Association of Actuaries, 51-65.

    Examples
    --------
    >>> from scipy import stats
    >>> from skphase.risk import layer_premium
    >>> claims, counts = stats.genpareto(0.834, scale=83.34), stats.poisson(0.5)
    >>> terms = {"annual_deductible": 100, "reinstatements": [1, 1]}
    >>> round(layer_premium(claims, counts, 0, 100, **terms), 3)
    4.32
    """
    attachment = check_real(attachment, "attachment", 0.0, ends="[)")
    limit = check_real(limit, "limit", 0.0, ends="(]")
    deductible = check_real(annual_deductible, "annual_deductible", 0.0, ends="[)")
    prices = None if reinstatements is None else _checked_prices(reinstatements, limit)
    tolerance = checked_tolerance(tolerance)
    counts = as_counts(frequency, "frequency")
    claims = _layer_claims(severity, attachment, limit)
    total = Spans(Compound(claims, counts), tolerance)
    if prices is None:
        return float(total.stop_loss(np.array([deductible]))[0])

    # The expected use of the first limit, and of each reinstated one.
    starts = deductible + limit * np.arange(len(prices) + 1)
    used = total.area(starts, np.full(len(starts), limit))
    # The use of one limit is what the next reinstatement restores.
    reinstatement_premiums = prices @ used[:-1] / limit
    return float(used.sum() / (1 + reinstatement_premiums))
