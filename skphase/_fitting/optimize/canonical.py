"""Exact changes of representation between chains of phases in series.

CF1 is the first canonical form of Cumani (1982): phases in series with ascending rates, of
which any may start and only the last exits. The changes rest on one identity. For rates
``slow <= fast``, a slow phase takes as long as a fast one alone, with probability
``slow / fast``, and otherwise as long as both in turn.

For B chains of p phases, ``alpha`` (B, p) are the starting probabilities and ``totals``
(B, p) the total rates at which the phases are left. ``rates`` (B, p, p + 1) are the rates of
the jumps, with the exits in the last column.
"""

import numpy as np

from skphase._numerics import core
from skphase._utils.typing import Array


def series_rates(totals: Array, exit_shares: Array | float = 0.0) -> Array:
    """Give the rates of phases in series, which exit with the probabilities `exit_shares`."""
    size, p = totals.shape
    rates = np.zeros((size, p, p + 1))
    rates[:, np.arange(p), np.arange(1, p + 1)] = totals * (1 - exit_shares)
    rates[:, :, p] += totals * exit_shares
    return rates


def sort_series(alpha: Array, totals: Array) -> tuple[Array, Array]:
    """Give the `alpha` and `totals` of the same series in CF1, with ascending rates.

    This is an odd-even transposition sort. The identity lets two neighbours swap places. The
    core swaps them in another order, which ends in the same form.
    """
    alpha = alpha.copy()
    totals = totals.copy()
    if core.available():
        core.sort_series(alpha, totals)
        return alpha, totals
    p = alpha.shape[1]
    for sweep in range(p):
        if (np.diff(totals) >= 0).all():
            break
        first = slice(sweep % 2, p - 1, 2)
        second = slice(sweep % 2 + 1, p, 2)
        first_rates = totals[:, first].copy()
        second_rates = totals[:, second].copy()
        # The share of the paths from the second phase that still start there after a swap.
        staying = np.minimum(second_rates / first_rates, 1.0)
        alpha[:, first] += (1 - staying) * alpha[:, second]
        alpha[:, second] *= staying
        totals[:, first] = np.minimum(first_rates, second_rates)
        totals[:, second] = np.maximum(first_rates, second_rates)
    return alpha, totals


def parallel_as_series(alpha: Array, totals: Array) -> Array:
    """Give the CF1 alpha of phases side by side, whose `totals` ascend.

    By the identity, a phase starts at the last stage of the series with probability its
    rate over that stage's. Otherwise the same holds for the stage before, and so on.
    """
    # The axes are the member, the phase and the stage.
    ratios = np.triu(totals[:, :, None] / totals[:, None, :])
    at_no_later_stage = np.cumprod(1 - ratios[:, :, :0:-1], axis=2)[:, :, ::-1]
    starts = ratios.copy()
    starts[:, :, :-1] *= at_no_later_stage
    return (alpha[:, None] @ starts)[:, 0]


def reverse_series(alpha: Array, totals: Array) -> tuple[Array, Array]:
    """Give the Coxian `alpha` and `rates` of the same laws: the series, run backwards."""
    # The probability that a path passes through each phase.
    visits = np.cumsum(alpha, axis=1)
    visited = visits > 0
    # Both shares are quotients: as a difference from one, a tiny one would be lost.
    exit_shares = np.divide(alpha, visits, out=np.ones_like(alpha), where=visited)
    onward_shares = np.zeros_like(alpha)
    np.divide(
        visits[:, :-1], visits[:, 1:], out=onward_shares[:, 1:], where=visited[:, 1:]
    )
    rates = series_rates((totals * onward_shares)[:, ::-1])
    rates[:, :, -1] = (totals * exit_shares)[:, ::-1]
    coxian_alpha = np.zeros_like(alpha)
    coxian_alpha[:, 0] = 1.0
    return coxian_alpha, rates
