"""Ruin under Poisson arrivals for any claim law, from the renewal equation.

With ``r`` the arrival rate over the premium rate and ``S`` the claims' survival function,
``psi(u) = r int_u^inf S + r int_0^u psi(u - y) S(y) dy``. Taking psi as linear between
grid points, and integrating S over each cell, makes this a division of power series.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import fft
from scipy.interpolate import PchipInterpolator

from skphase._typing import Array

TOLERANCE = 1e-6  # absolute
_FIRST, _MOST = 2**9, 2**19  # cells
_SPAN = 16.0  # capitals within this factor share a grid
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def _cell_integrals(sf: Callable[[Array], Array], step: float, n: int) -> Array:
    """Per cell, the integrals of S and of S times the position in the cell: (2, n)."""
    # Near zero the pieces shrink geometrically, since S may fall within one cell.
    edges = np.union1d(np.arange(n + 1.0), np.geomspace(1e-17, min(n, 256), 9000)[:-1])
    cell, half = edges[:-1].astype(int), np.diff(edges)[:, None] / 2
    at = edges[:-1, None] + half * (_NODES + 1)
    masses = step * half * _WEIGHTS * sf(step * at)
    parts = masses, masses * (at - cell[:, None])
    return np.array([np.bincount(cell, part.sum(axis=1)) for part in parts])


def _solve(
    sf: Callable[[Array], Array], mean: float, rate: float, top: float, n: int
) -> Array:
    """Psi at the n + 1 points from 0 to `top`."""
    whole, far = rate * _cell_integrals(sf, top / n, n + 1)
    near, load = whole - far, rate * mean
    kernel = near + np.append(0.0, far[:-1])
    known = load - np.append(0.0, np.cumsum(whole[:-1])) - near * load
    # Damping keeps the circular transform from wrapping around.
    damping = np.exp(-7.0 * np.arange(n + 1) / n)
    top_series, bottom = (fft.rfft(a * damping, 4 * n) for a in (known, kernel))
    return fft.irfft(top_series / (1 - bottom))[: n + 1] / damping


def ruin_by_renewal_equation(
    sf: Callable[[Array], Array], mean: float, rate: float, capital: Array
) -> Array:
    """Psi at finite `capital` >= 0. The grid is halved until it moves psi no more."""
    psi, todo = np.full(len(capital), rate * mean), capital > 0
    while todo.any():
        top = float(capital[todo].max())
        group = todo & (capital >= top / _SPAN)
        n, change = _FIRST, np.inf
        while change > TOLERANCE / 2 and n <= _MOST:
            values = np.clip(_solve(sf, mean, rate, top, n), 0.0, 1.0)
            with np.errstate(all="ignore"):
                curve = PchipInterpolator(np.linspace(0, 1, n + 1), values)
            new = curve(capital[group] / top)
            change = np.abs(new - psi[group]).max() if n > _FIRST else np.inf
            psi[group], n = new, 2 * n
        if change > TOLERANCE:
            warnings.warn(
                f"The ruin probability at capital {top:g} is accurate only to about "
                f"{change:.1g}, because the safety loading is so small.",
                RuntimeWarning,
                stacklevel=4,
            )
        todo &= ~group
    return psi
