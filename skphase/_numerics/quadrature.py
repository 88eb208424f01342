"""Many integrals of positive functions over the real line at once, in logarithms."""

from collections.abc import Callable

import numpy as np

from skphase._numerics.rings import log_one_minus, log_sum
from skphase._typing import Array

# (points (n, N), the integrals they belong to (n,)) -> log integrand (n, N)
LogIntegrand = Callable[[Array, Array], Array]

_NEGLIGIBLE = 36.0  # in logs, below the peak
_FIRST, _MOST = 96, 96 * 2**7  # trapezoids
_ROWS = 256  # integrals at a time, which bounds the memory


def log_geometric_rest(before: Array, last: Array) -> Array:
    """Log of the sum after two log terms, continued in the same ratio."""
    with np.errstate(invalid="ignore"):
        rest = last + (last - before) - log_one_minus(last - before)
    return np.where(last == -np.inf, -np.inf, rest)


def _trapezoid(values: Array, width: Array) -> Array:
    floor = values.max(axis=1) - _NEGLIGIBLE
    total = log_sum(values, axis=1)
    for before, last in (values[:, 1::-1].T, values[:, -2:].T):
        rest = np.where(last > floor, log_geometric_rest(before, last), -np.inf)
        total = np.logaddexp(total, rest)
    return total + np.log(width / (values.shape[1] - 1))


def _integrate(
    f: LogIntegrand, rows: Array, low: Array, high: Array, limit: float
) -> Array:
    grid = np.linspace(0, 1, _FIRST + 1)
    values = np.empty((len(rows), _FIRST + 1))
    todo = np.arange(len(rows))
    for remaining in reversed(range(16)):  # move each window to where the mass is
        width = (high - low)[todo]
        values[todo] = v = f(low[todo, None] + width[:, None] * grid, rows[todo])
        top = v.max(axis=1, keepdims=True)
        alive = v >= top - _NEGLIGIBLE
        first = np.maximum(alive.argmax(axis=1) - 1, 0)
        last = np.minimum(_FIRST + 1 - alive[:, ::-1].argmax(axis=1), _FIRST)
        finite = np.isfinite(top[:, 0])
        grow = alive[:, -1] & (high[todo] < limit) & finite
        move = (grow | ((last - first < _FIRST * 0.6) & (width > 1e-9))) & finite
        if not (remaining and move.any()):
            break
        end = low[todo] + width * grid[last]
        end = np.where(grow, np.minimum(end + 2 * width, limit), end)
        start = low[todo] + width * grid[first]
        todo = todo[move]
        low[todo], high[todo] = start[move], end[move]

    result = _trapezoid(values, high - low)
    todo, before = np.arange(len(rows)), _trapezoid(values[:, ::2], high - low)
    while values.shape[1] <= _MOST:  # then halve the spacing until the sum settles
        error = np.abs(result[todo] - before)
        unsettled = error > 1e-8 * np.maximum(1.0, 1e-3 * np.abs(before))
        if not unsettled.any():
            break
        todo, coarse = todo[unsettled], values[unsettled]
        n, width = coarse.shape[1] - 1, (high - low)[todo]
        middles = low[todo, None] + width[:, None] * (np.arange(n) + 0.5) / n
        values = np.empty((len(todo), 2 * n + 1))
        values[:, ::2], values[:, 1::2] = coarse, f(middles, rows[todo])
        before, result[todo] = result[todo], _trapezoid(values, width)
    return result


def log_integrals(
    f: LogIntegrand, low: Array, high: Array, limit: float = -np.inf
) -> Array:
    """Logs of the integrals of ``exp(f)``, whose peaks lie in the given windows (n,).

    The trapezoid rule converges geometrically for smooth, decaying integrands. A window
    grows to the right, up to `limit`, while mass remains there. Beyond its window an
    integrand is continued as an exponential; if that rises, the integral is infinite.
    """
    low, high = (a.astype(float) for a in np.broadcast_arrays(low, high))
    result = np.empty(len(low))
    with np.errstate(all="ignore"):
        for start in range(0, len(low), _ROWS):
            rows = np.arange(start, min(start + _ROWS, len(low)))
            result[rows] = _integrate(f, rows, low[rows], high[rows], limit)
    return result
