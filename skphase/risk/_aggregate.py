"""The law of a random sum of claims, by the fast Fourier transform.

The total's law up to x depends on the claims' law up to x alone. So a grid need only reach
the point asked for, however heavy the tail, and damping keeps what lies beyond from
wrapping around. Each claim is shared between its two neighbouring grid points so that its
mean is kept. The error then falls with the square of the step, and is extrapolated away.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from skphase._arguments import check_real
from skphase._data.columns import as_floats
from skphase._saving import Versioned
from skphase._typing import Array
from skphase.distributions._probability import probabilities
from skphase.risk._claims import as_claims, cell_integrals
from skphase.risk._counts import as_counts

_FIRST, _MOST = 2**9, 2**20  # cells
_SPAN = 4.0  # points within this factor share a grid
_PADDING, _DAMPING = 4, 7.0  # what wraps around is less than exp(-28)
# The error of a small survival, and its limit in floats.
_RELATIVE, _FLOOR = 1e-3, 1e-10
_SURVIVAL, _LIMITED_MEAN = range(2)


class AggregateLoss(Versioned):
    """The law of a period's total, which `aggregate_loss` returns."""

    def __init__(
        self, severity: Any, frequency: Any, *, tolerance: float = 1e-6
    ) -> None:
        self.severity, self.frequency = severity, frequency
        self.tolerance = check_real(tolerance, "tolerance", _FLOOR, 0.1, "[]")
        self._claims = as_claims(severity, "severity")
        self._counts = as_counts(frequency, "frequency")
        self._grids: dict[tuple[int, int], CubicSpline] = {}
        some = np.asarray(self._claims.sf(np.zeros(1)), dtype=complex)
        self._above_zero = 1 - float(self._counts.generating(-some).real[0])

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return {
            k: v
            for k, v in state.items()
            if k not in ("_claims", "_counts", "_grids", "_above_zero")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        type(self).__init__(
            self, self.severity, self.frequency, tolerance=self.tolerance
        )

    def __repr__(self) -> str:
        return f"<AggregateLoss: {self._counts.mean:g} claims expected, mean {self.mean():g}>"

    def _grid(self, block: int, n: int) -> CubicSpline:
        """Survival and limited mean over the top, from n cells up to ``_SPAN ** block``."""
        if (block, n) not in self._grids:
            step = _SPAN**block / n
            # P(claim > j step).
            beyond = cell_integrals(self._claims, step, n + 4)[0] / step
            damping = np.exp(-_DAMPING * np.arange(n + 4) / n)
            # The claim's masses, less 1 at 0.
            moved = fft.rfft(-np.diff(beyond, prepend=0.0) * damping, _PADDING * n)
            with np.errstate(all="ignore"):
                masses = fft.irfft(self._counts.generating(moved))[: n + 4] / damping
            survival = 1 - np.cumsum(masses)
            limited = (np.cumsum(survival) - survival / 2) / n
            # Both belong to the middles of the cells; the first few are never asked for.
            kept = slice(n // 8, None)
            middles = (np.arange(n + 4)[kept] + 0.5) / n
            self._grids[block, n] = CubicSpline(
                middles, np.column_stack([survival, limited])[kept]
            )
        return self._grids[block, n]

    def _settled(self, block: int, x: Array) -> Callable[[Array], Array]:
        """The extrapolation from the first grids that agree at `x`."""
        top, n, changes, last = _SPAN**block, _FIRST, [math.inf], None

        def extrapolated(at: Array) -> Array:
            return (
                4 * self._grid(block, 2 * n)(at / top) - self._grid(block, n)(at / top)
            ) / 3

        while True:
            now = extrapolated(x)
            allowed = np.clip(_RELATIVE * now[:, :1], _FLOOR, self.tolerance)
            changes.append(
                math.inf if last is None else (np.abs(now - last) / allowed).max()
            )
            if max(changes[-2:]) < 1:  # two grids can agree by chance, so three must
                return extrapolated
            if 2 * n >= _MOST:
                if changes[-1] > 1:
                    message = (
                        f"The total's law near {x.max():g} is accurate only to about "
                        f"{changes[-1] * allowed.max():.1g}: it has atoms there, or too many "
                        "claims for the grid. Raise tolerance."
                    )
                    warnings.warn(message, RuntimeWarning, stacklevel=4)
                return extrapolated
            last, n = now, 2 * n

    def _at(self, x: Array, kind: int) -> Array:
        """The survival function or the limited mean."""
        outside: list[Any] = [x, 0.0, self.mean()]
        if kind == _SURVIVAL:
            outside = [1.0, self._above_zero, self._at_infinity()]
        values = np.select([x < 0, x == 0, x == np.inf], outside, np.nan)
        inside = (x > 0) & (x < np.inf)
        blocks = np.ceil(
            np.log(np.where(inside, np.clip(x, 1e-290, 1e300), 1.0)) / math.log(_SPAN)
        )
        for block in np.unique(blocks[inside]).astype(int).tolist():
            here = inside & (blocks == block)
            at = np.clip(x[here], 1e-290, 1e300)
            found = np.clip(
                self._settled(block, at)(at)[:, kind], 0.0, self._above_zero
            )
            values[here] = found * (_SPAN**block if kind == _LIMITED_MEAN else 1.0)
        return values

    def _at_infinity(self) -> float:
        never = np.asarray(self._claims.sf(np.array([np.inf])), dtype=complex)
        return 1 - float(self._counts.generating(-never).real[0])

    def mean(self) -> float:
        """Mean; inf if a claim has none."""
        return self._counts.mean * self._claims.mean if self._counts.mean else 0.0

    def sf(self, x: ArrayLike) -> Any:
        """Survival function, ``P(total > x)``."""
        return self._at(as_floats(x, "x"), _SURVIVAL)[()]

    def cdf(self, x: ArrayLike) -> Any:
        """Distribution function. At 0 it is the chance of no loss."""
        return 1 - self.sf(x)

    def _quantile(self, q: float) -> float:
        if math.isnan(q) or q <= 1 - self._above_zero:
            return q * 0.0
        if 1 - q <= self._at_infinity() + 1e-16:
            return math.inf
        if min(q, 1 - q) < 10 * _FLOOR:
            raise ValueError(
                f"q={q!r} is within {10 * _FLOOR:g} of 0 or 1, which the transform cannot "
                "resolve. So far out, the total is about its largest claim."
            )
        block = math.ceil(
            math.log(self._claims.scale * max(self._counts.mean, 1.0), _SPAN)
        )
        while self.sf(_SPAN**block) > 1 - q:
            block += 1
            if _SPAN**block > 1e300:
                return math.inf
        while self.sf(_SPAN ** (block - 1)) <= 1 - q:
            block -= 1
        top = _SPAN**block
        x = top  # find it roughly, settle the grid there, and find it again
        for _ in range(2):
            curve = self._settled(block, np.array([x]))

            def miss(at: float, curve: Callable[[Array], Array] = curve) -> float:
                return float(curve(np.array([at]))[0, _SURVIVAL]) - (1 - q)

            low, high = 0.9 * top / _SPAN, top
            x = high if miss(high) >= 0 else brentq(miss, low, high, xtol=1e-12 * top)
        return x

    def ppf(self, q: ArrayLike) -> Any:
        """Quantile function (value at risk)."""
        levels = probabilities(q, "q")
        return np.array([self._quantile(level) for level in levels.flat]).reshape(
            levels.shape
        )[()]

    def stop_loss(self, retention: ArrayLike) -> Any:
        """Stop-loss premium, ``E[max(total - retention, 0)]``."""
        d = as_floats(retention, "retention")
        if self.mean() == math.inf:
            return np.where(np.isnan(d), np.nan, np.inf)[()]
        return np.maximum(self.mean() - self._at(d, _LIMITED_MEAN), 0.0)[()]

    def expected_shortfall(self, q: ArrayLike) -> Any:
        """Mean of the quantiles above the level `q` (tail value at risk)."""
        levels = probabilities(q, "q")
        at = self.ppf(levels)
        return at + self.stop_loss(at) / np.where(levels < 1, 1 - levels, 1.0)


def aggregate_loss(
    severity: Any, frequency: Any, *, tolerance: float = 1e-6
) -> AggregateLoss:
    """The law of the sum of a random number of independent claims.

    Parameters
    ----------
    severity : distribution
        The law of a claim: any of skphase or of SciPy, on the positive half-line.
    frequency : distribution
        A SciPy law of counts, such as ``scipy.stats.poisson(200)``.
    tolerance : float, default=1e-6
        The absolute error of ``cdf`` and ``sf``. A survival probability is also held to
        0.1% of itself, down to 1e-7. A stop-loss premium has these errors times its
        retention. Where the grid cannot reach them, a `RuntimeWarning` says so.

    Returns
    -------
    AggregateLoss

    Examples
    --------
    >>> from scipy import stats
    >>> from skphase.distributions import PhaseType
    >>> from skphase.risk import aggregate_loss
    >>> total = aggregate_loss(PhaseType([1], [[-1]]), stats.poisson(10))
    >>> total.mean(), round(float(total.ppf(0.995)), 2)
    (10.0, 24.21)
    """
    return AggregateLoss(severity, frequency, tolerance=tolerance)
