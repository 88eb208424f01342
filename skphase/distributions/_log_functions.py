"""The log functions of a law and their inverses, all derived from one hook.

A law works with ``y = x - _left_end``, so that no digits are lost in adding that end. A `kind`
is `DENSITY`, `SURVIVAL` or `CDF`, and a "log function" is the log of one of these three.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import expit, log_expit

from skphase._data.terms import Ends
from skphase._numerics.interpolation import tabulated
from skphase._numerics.intervals import Difference
from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._numerics.quadrature import log_integrals
from skphase._numerics.rings import log_one_minus
from skphase._numerics.roots import bracketed_newton
from skphase._utils.typing import Array
from skphase.distributions._shares import CERTAIN, Density, Part, Point

# The log of the smallest positive float, rounded inwards.
LOG_MIN = -744.0
# The log of the largest float, rounded inwards.
LOG_MAX = 709.0
# A log y up to this size leaves some room within the floats.
LOG_RANGE = 700.0
# The other side of a probability.
COMPLEMENT = {SURVIVAL: CDF, CDF: SURVIVAL}

# The log functions left of the support.
_BELOW_SUPPORT = {DENSITY: -np.inf, SURVIVAL: 0.0, CDF: -np.inf}
# The log functions at infinity.
_AT_INFINITY = {DENSITY: -np.inf, SURVIVAL: -np.inf, CDF: 0.0}
# A table pays only with at least so many points for each unit of log y that it spans.
_POINTS_PER_LOG_UNIT = 16
# A power below this counts as 0, so that the density has a positive, finite limit.
_FLAT_POWER = 1e-7
# Above this, the log of a probability is more accurate through its complement.
_LOG_NEAR_ONE = -1e-3
# Two probabilities whose logs are closer than this leave too few digits in their difference.
_CANCELLING_GAP = 1e-10
# With a gap below this they lose some digits, so a narrow interval is better integrated.
_SMALL_GAP = 1e-3
# An interval is narrow if its width is below this share of its lower end.
_NARROW = 0.02
# The Gauss-Legendre nodes for such an interval, on which a density is nearly a polynomial.
_N_NODES = 6
# A logit of this size comes within 1e-13 of an interval's end.
_LOGIT_REACH = 30.0
# The steps in log y by which a bracket is widened. Together they span the floats.
_BRACKET_STEPS = 2.0 ** np.arange(1, 12)
# The points of the table from which Newton's method starts.
_GRID_SIZE = 33
# Beyond the log of any float: it stands for infinity where a table is interpolated.
_LOG_BEYOND_FLOATS = 800
# The hazard at infinity is read here.
_FARTHEST = 1e300
# Below this log survival, its difference from the log density has lost six digits.
_LOG_SURVIVAL_CANCELS = -1e6
# The relative step of a central difference: about the cube root of the rounding error.
_DIFFERENCE_STEP = 1e-5


class LogFunctions:
    """The private groundwork of `Distribution`, for a law that is one density.

    A subclass sets `_left_end` and its own attributes through `_set`, since a law is immutable.
    It supplies `_log_scale`, `_log_values`, `_draw`, and `_arguments`, which are those of its
    constructor. With a power tail it must also supply `tail_index`, which is otherwise inf. A
    law of several parts, or with points, is a `LawOfParts`.
    """

    _left_end: float
    #: From this many points on, a table of the function is cheaper than the points.
    _tabulate_from: float = np.inf
    #: This far below a typical log y, the density follows its limiting power of y.
    _log_depth_of_zero: float = 400.0
    #: The shares on single values, in ascending order.
    _points: tuple[Point, ...] = ()

    @property
    def _parts(self) -> tuple[Part, ...]:
        """The points and densities whose shares add up to this law."""
        return (self._density,)

    @property
    def _density(self) -> Density:
        """All that is not on a point, as one density with the same left end."""
        return Density(CERTAIN, self)

    @property
    def _log_scale(self) -> float:
        """The log of a typical y."""
        raise NotImplementedError

    @property
    def _jumps(self) -> list[float]:
        """The ascending y at which the density jumps."""
        return []

    @property
    def _top(self) -> float:
        """The y at which the support ends. For a density, a finite one is its last jump."""
        return math.inf

    def _log_values(self, y: Array, kind: int) -> Array:
        """The log function at positive, finite `y` (n,)."""
        raise NotImplementedError

    def _draw(self, size: int, rng: Generator) -> Array:
        """Random values of y."""
        raise NotImplementedError

    def _draw_by_inversion(self, size: int, rng: Generator) -> Array:
        return self._quantile(1 - rng.random(size), SURVIVAL)

    def _position(self, y: Array) -> Array:
        """The x of each `y`."""
        return self._left_end + y

    def _log_many(self, y: Array, kind: int) -> Array:
        """`_log_values`, from a table where that is cheaper."""
        if len(y) < self._tabulate_from:
            return self._log_values(y, kind)
        log_y = np.log(y)
        if len(y) < _POINTS_PER_LOG_UNIT * (log_y.max() - log_y.min()):
            return self._log_values(y, kind)
        return tabulated(lambda t: self._log_values(np.exp(t), kind), log_y)

    def _log_density_at_zero(self) -> float:
        """The limit, read off the power that the density follows near zero."""
        log_y = max(self._log_scale - self._log_depth_of_zero, -LOG_RANGE)
        near, far = self._log_values(np.exp([log_y, log_y + 1]), DENSITY)
        power = far - near
        if abs(power) < _FLAT_POWER:
            return float(near)
        return float(-np.inf * np.sign(power))

    def _log_function(self, y: Array, kind: int) -> Array:
        """`_log_values` for any `y`, of any shape."""
        inside = (y > 0) & (y < np.inf)
        with np.errstate(all="ignore"):
            if y.size and inside.all():
                logs = self._log_many(y.ravel(), kind).reshape(y.shape)
            else:
                limits = [_BELOW_SUPPORT[kind], _AT_INFINITY[kind]]
                logs = np.select([y <= 0, y > 0], limits, np.nan)
                if inside.any():
                    logs[inside] = self._log_many(y[inside], kind)
                if kind == DENSITY and (y == 0).any():
                    logs[y == 0] = self._log_density_at_zero()
            if kind != DENSITY:
                near_one = inside & (logs > _LOG_NEAR_ONE)
                if near_one.any():
                    complement = self._log_many(y[near_one], COMPLEMENT[kind])
                    logs[near_one] = log_one_minus(complement)
        return logs

    def _log_at(self, y: float, kind: int) -> float:
        """`_log_function` at one `y`."""
        return self._log_function(np.array([y]), kind).item()

    def _log_exact(self, y: Array) -> Array:
        """The log-likelihood of exact values: on a point its probability, else the density."""
        return self._log_function(y, DENSITY)

    def _log_between(self, lower: Array, width: Array) -> Array:
        """The log probabilities of ``(lower, lower + width]``, however narrow."""
        ends = np.stack([lower, lower + width])
        log_sf = self._log_function(ends, SURVIVAL)
        log_cdf = self._log_function(ends, CDF)
        difference = Difference.of(log_sf[0], log_sf[1], log_cdf[0], log_cdf[1])
        larger = difference.log_larger
        with np.errstate(invalid="ignore"):
            gap = np.where(larger > -np.inf, larger - difference.log_smaller, np.inf)
        logs = larger + log_one_minus(-gap)
        narrow = width < _NARROW * lower
        short = narrow & (gap < _SMALL_GAP)
        if short.any():
            logs[short] = self._log_integrated_density(lower[short], width[short])
        flat = ~narrow & (gap < _CANCELLING_GAP)
        if flat.any():
            logs[flat] = self._log_over_plateau(lower[flat], width[flat])
        return logs

    def _log_over_plateau(self, lower: Array, width: Array) -> Array:
        """`_log_between` for wide intervals that lie between two humps of the density.

        Their mass is mostly at their ends. A logistic map spreads the nodes there.
        """
        pairs, repeats = np.unique([lower, width], axis=1, return_inverse=True)
        starts = pairs[0, :, None]
        log_ratios = np.log1p(pairs[1, :, None] / starts)

        def log_integrand(logits: Array, rows: Array) -> Array:
            y = starts[rows] * np.exp(log_ratios[rows] * expit(logits))
            log_slope = log_expit(logits) + log_expit(-logits)
            return self._log_function(y, DENSITY) + np.log(y) + log_slope

        reach = np.full(len(starts), _LOGIT_REACH)
        logs = log_integrals(log_integrand, -reach, reach) + np.log(log_ratios[:, 0])
        return logs[repeats.ravel()]

    def _log_integrated_density(self, lower: Array, width: Array) -> Array:
        """`_log_between` by Gauss-Legendre quadrature in log y."""
        nodes, weights = np.polynomial.legendre.leggauss(_N_NODES)
        half_width = np.log1p(width / lower) / 2
        y = lower[:, None] * np.exp(half_width[:, None] * (nodes + 1))
        # The density may jump at `lower`, or have a pole there.
        y = np.maximum(y, np.nextafter(lower[:, None], np.inf))
        terms = self._log_function(y, DENSITY) + np.log(y) + np.log(weights)
        return np.logaddexp.reduce(terms, axis=1) + np.log(half_width)

    def _log_mass_between(self, low: float, high: float) -> float:
        """The log probability of a y above `low`, and at most `high`."""
        if high <= low:
            return -math.inf
        if low == 0:
            return self._log_at(high, CDF)
        return self._log_between(np.array([low]), np.array([high - low])).item()

    def _log_terms(self, ends: Ends) -> Array:
        """The log density or log probability of each pair of `ends`."""
        lower, upper = ends
        logs = np.zeros(len(lower))
        exact = ends.density
        if exact.any():
            logs[exact] = self._log_exact(lower[exact])
        open_above = ends.survival
        if open_above.any():
            logs[open_above] = self._log_function(lower[open_above], SURVIVAL)
        open_below = ends.cdf
        if open_below.any():
            logs[open_below] = self._log_function(upper[open_below], CDF)
        bounded = ends.interval
        if bounded.any():
            logs[bounded] = self._log_between(lower[bounded], (upper - lower)[bounded])
        return logs

    def _hazard(self, y: Array) -> Array:
        y = np.asarray(np.minimum(y, _FARTHEST))
        log_density = self._log_function(y, DENSITY)
        log_sf = self._log_function(y, SURVIVAL)
        with np.errstate(invalid="ignore", over="ignore"):
            rate = np.asarray(np.exp(log_density - log_sf))
            # Huge logs cancel, but then the slope of the log survival is accurate.
            far = log_sf < _LOG_SURVIVAL_CANCELS
            if far.any():
                before = self._log_function(y[far] * (1 - _DIFFERENCE_STEP), SURVIVAL)
                after = self._log_function(y[far] * (1 + _DIFFERENCE_STEP), SURVIVAL)
                slope = (before - after) / (2 * _DIFFERENCE_STEP * y[far])
                rate[far] = np.where(after == -np.inf, np.inf, slope)
        return rate

    def _log_with_density(self, y: Array, kind: int) -> tuple[Array, Array]:
        """`_log_function` of a `kind` that is at most about a half, and of the density."""
        return self._log_function(y, kind), self._log_function(y, DENSITY)

    def _bracket(self, log_p: Array, kind: int) -> tuple[float, float]:
        """A guess at the range of ``log y`` that `_solve` needs, which it then widens."""
        return self._log_scale, self._log_scale

    def _covering_grid(self, log_p: Array, kind: int) -> Array:
        """An even grid of log y that covers the solutions of `_solve`, as far as floats do."""
        targets = _straightened(log_p, kind)
        low, high = np.clip(self._bracket(log_p, kind), LOG_MIN, LOG_MAX).tolist()
        for step in _BRACKET_STEPS:
            ends = _straightened(self._log_function(np.exp([low, high]), kind), kind)
            starts_late = ends[0] >= targets.min()
            ends_early = ends[1] <= targets.max()
            if not (starts_late or ends_early):
                break
            if starts_late:
                low = max(low - step, LOG_MIN)
            if ends_early:
                high = min(high + step, LOG_MAX)
        return np.linspace(low, high, _GRID_SIZE)

    def _solve(self, log_p: Array, kind: int) -> Array:
        """The y at which the log survival or log cdf is `log_p`, at most log(1/2).

        A table brackets each solution, and Newton's method in log y then finds it.
        """
        targets = _straightened(log_p, kind)
        grid = self._covering_grid(log_p, kind)
        table = _straightened(self._log_function(np.exp(grid), kind), kind)
        table = np.maximum.accumulate(table)
        cells = table.searchsorted(targets)
        # A solution outside the table lies beyond the floats.
        log_y = np.where(cells == 0, -np.inf, np.inf)
        bracketed = np.flatnonzero((cells > 0) & (cells < len(grid)))
        left = grid[cells[bracketed] - 1]
        right = grid[cells[bracketed]]
        finite_table = np.clip(table, -_LOG_BEYOND_FLOATS, _LOG_BEYOND_FLOATS)
        guess = np.interp(targets[bracketed], finite_table, grid)

        def errors_and_slopes(at: Array, which: Array) -> tuple[Array, Array]:
            logs, log_density = self._log_with_density(np.exp(at), kind)
            errors = _straightened(logs, kind) - targets[bracketed[which]]
            return errors, np.exp(log_density + at - logs) / -logs

        log_y[bracketed] = bracketed_newton(errors_and_slopes, guess, left, right)
        return np.exp(log_y)

    def _quantile(self, q: Array, kind: int) -> Array:
        """The y at which the survival function or the cdf is `q`."""
        y = np.full(q.shape, np.nan)
        with np.errstate(all="ignore"):
            # Each is solved on the side where its probability is the smaller one.
            for side, p in ((kind, q), (COMPLEMENT[kind], 1 - q)):
                y[p == 0] = self._top if side == SURVIVAL else 0.0
                unsolved = (p > 0) & (p <= 0.5) & np.isnan(y)
                if unsolved.any():
                    y[unsolved] = self._solve(np.log(p[unsolved]), side)
        return y

    def _inverse_log_sf(self, log_sf: Array) -> Array:
        """The y at which the log survival function is `log_sf`, which is negative."""
        y = np.empty(len(log_sf))
        late = log_sf < -math.log(2)
        with np.errstate(all="ignore"):
            if late.any():
                y[late] = self._solve(log_sf[late], SURVIVAL)
            if not late.all():
                y[~late] = self._solve(log_one_minus(log_sf[~late]), CDF)
        return y


def _straightened(log_p: Array, kind: int) -> Array:
    """``log(-log p)``, with the sign that makes it rise with y.

    It is nearly linear in log y in a light tail, and mild elsewhere.
    """
    double_log = np.log(-log_p)
    return double_log if kind == SURVIVAL else -double_log
