"""Closed forms for phase-type claims and arrivals."""

import math

import numpy as np
from scipy.linalg import solve_sylvester

from skphase._numerics.dispatch import plain_values
from skphase._numerics.kernel import SURVIVAL, Flow
from skphase._numerics.rings import TINY
from skphase._typing import Array
from skphase.distributions import PhaseType
from skphase.distributions._inside import from_rates, log_function, rates_of, reached


def _restarted(rates: Array, start: Array, ending: float) -> Array:
    """The rates of a chain that at each exit starts again, or ends with `ending`."""
    restarted = rates[:, -1:] * np.array([*start.tolist(), 0.0]) + rates
    restarted[:, -1] *= ending
    restarted.flat[:: len(rates) + 2] = 0.0
    return restarted


def ladder_start(claims: PhaseType, gaps: PhaseType, premium_rate: float) -> Array:
    """The defective start of a ladder height, under phase-type renewal arrivals.

    It is ``sigma Psi``, where Psi is the least solution of the Riccati equation
    ``S Psi + Psi T + s alpha + Psi t sigma Psi = 0``. Newton's method climbs to it from
    zero, and stays quick near a zero loading, where the paper's iteration crawls.
    """
    S, s = gaps.T / premium_rate, gaps.exit_rates / premium_rate
    link, source = np.outer(claims.exit_rates, gaps.alpha), np.outer(s, claims.alpha)

    def newton(psi: Array, S: Array, source: Array) -> Array:
        last = np.inf
        for _ in range(200):
            left, right = S + psi @ link, claims.T + link @ psi
            step = solve_sylvester(left, right, -(left @ psi + psi @ claims.T + source))
            size = np.abs(step).max()
            if size < 1e-16 or last <= size < 1e-6:
                break
            psi, last = psi + step, size
        return psi

    psi = newton(np.zeros_like(source), S, source)
    # Near a zero loading the root is almost double, and has half its digits. Adding a
    # multiple of the identity ``waiting Psi = paying`` makes it simple.
    waiting, paying = (
        np.linalg.solve(S.T, -gaps.alpha),
        np.linalg.solve(claims.T.T, -claims.alpha),
    )
    shift = 1 / waiting.sum()
    psi = newton(psi, S - shift * (shift * waiting), source + shift * (shift * paying))
    return np.maximum(gaps.alpha @ psi, 0.0)


def maximum_sf(claims: PhaseType, ladder: Array, x: Array) -> Array:
    """The survival function of a geometric sum of ladder heights, at finite `x` >= 0."""
    mass = math.fsum(ladder.tolist())
    if mass == 0:
        return np.zeros(len(x))
    rates = _restarted(rates_of(claims), ladder, max(1 - mass, 1e-16))
    if len(x) == 1:  # posteriors call this for thousands of draws
        values = plain_values(ladder[None], rates[None], x[None])[0, SURVIVAL]
        if values[0] > TINY:
            return values
    return mass * np.exp(log_function(from_rates(ladder / mass, rates), x, SURVIVAL))


def renewal_rate(gaps: PhaseType, t: Array) -> Array:
    """``alpha exp((T + exits alpha) t) exits``, at `t` >= 0."""
    gaps = reached(gaps)
    alpha, rates = gaps.alpha, rates_of(gaps)
    endless = _restarted(rates, alpha, 0.0)
    if not endless.any():  # a Poisson process
        return np.full(len(t), rates[0, -1])
    values = np.empty(len(t))
    for start in range(0, len(t), 4096):
        part = slice(start, start + 4096)
        with np.errstate(all="ignore"):
            run = Flow(alpha[None], endless[None], np.minimum(t[None, part], 1e300))
        values[part] = run.state[0, :, :-1] @ rates[:, -1]
    return values
