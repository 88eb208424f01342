"""Ruin before a finite time, for phase-type claims and gaps.

Discounting the time of ruin at a rate `d` kills the gaps' chain at that rate, so its Laplace
transform has the same matrix form as ruin at any time. It is inverted by the trapezoid rule
along a vertical line, with Euler's summation of the alternating series.
"""

import math
import warnings

import numpy as np
from scipy import linalg, stats

from skphase._typing import Array
from skphase.distributions import PhaseType

_DAMPING = 20.0  # the rule's error is exp(-this), and it magnifies rounding by the root of that
_AVERAGED = stats.binom.pmf(np.arange(13), 12, 0.5)  # weights on the last partial sums
_FIRST_TERMS, _MOST_TERMS = 32, 8192
_SETTLED, _PROMISED = 1e-9, 1e-7  # absolute errors
_BLOCK = 2**20  # elements of the matrix exponentials at a time


def _ladder(
    claims: PhaseType, gaps: PhaseType, premium_rate: float, d: complex
) -> Array:
    """The discounted start of a ladder height, from the stable invariant subspace."""
    p, killed = claims.n_phases, gaps.T - d * np.eye(gaps.n_phases)
    up = np.hstack([claims.T, np.outer(claims.exit_rates, gaps.alpha)])
    down = np.hstack([np.outer(gaps.exit_rates, claims.alpha), killed]) / -premium_rate
    whole = np.vstack([up, down])
    # Exactly p eigenvalues lie to the left of 0, but the nearest may be lost in rounding.
    divide = np.sort(np.linalg.eigvals(whole).real)[p - 1 : p + 1].mean()
    basis = linalg.schur(whole, "complex", sort=lambda value: value.real < divide)[1]
    return np.linalg.solve(basis[:p, :p].T, gaps.alpha @ basis[p:, :p])


def _transform(claims: PhaseType, ladder: Array, capital: Array) -> Array:
    """``E exp(-d tau)`` at each `capital`."""
    generator = claims.T + np.outer(claims.exit_rates, ladder)
    parts = np.array_split(capital, 1 + capital.size * generator.size // _BLOCK)
    return np.concatenate(
        [
            linalg.expm(part[:, None, None] * generator).sum(axis=2) @ ladder
            for part in parts
        ]
    )


def ruin_before(
    claims: PhaseType,
    gaps: PhaseType,
    premium_rate: float,
    capital: Array,
    horizon: float,
) -> Array:
    """At finite `capital` (n,) of 0 or more, and one positive, finite `horizon`."""
    terms: list[Array] = []

    def estimate(count: int) -> Array:
        for k in range(len(terms), count):
            d = (_DAMPING / 2 + 1j * math.pi * k) / horizon
            value = _transform(claims, _ladder(claims, gaps, premium_rate, d), capital)
            terms.append((-1) ** k * (value / (d * horizon)).real / (1 if k else 2))
        sums = np.cumsum(terms[:count], axis=0)[-len(_AVERAGED) :]
        return math.exp(_DAMPING / 2) * _AVERAGED @ sums

    # Where ruin is nearly certain to come at one time, the series needs many terms.
    count = _FIRST_TERMS
    while True:
        values = estimate(count)
        error = np.abs(values - estimate(3 * count // 4)).max()
        if (
            error < _SETTLED
            or count >= _MOST_TERMS
            or (error < _PROMISED and count > 256)
        ):
            break
        count *= 2
    if not error < _PROMISED:
        warnings.warn(
            f"Ruin before horizon={horizon:g} could be found only to within about {error:.1g}. "
            "The rates of the laws are too far apart, or the capital is too many claims.",
            RuntimeWarning,
            stacklevel=4,
        )
    return values
