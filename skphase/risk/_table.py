"""A total's law as a table of cells, from which draws and the means of functions follow.

A *cell* is a range with its survival probability at both ends and in the middle. Cells are
halved until straight lines through those values are within the total's tolerance. The atoms
that can be listed lie on the edges of cells, and are kept apart.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skphase._utils.typing import Array
from skphase._utils.warnings import collecting, warn
from skphase.distributions._expectation import Estimate, at_point, pointwise
from skphase.risk._atoms import Atoms
from skphase.risk._spans import MIN_ERROR, Spans

# The first edges are this far apart in the log of their distance from the origin ...
_LOG_RATIO = math.log(2) / 4
# ... from this share of a typical claim on.
_FIRST_SHARE = 2.0**-6
# The table ends where this little is left, or at the largest value that a span holds.
_LAST_LEVEL = 1e-200
_LARGEST = 1e300
# The relative error of the straight lines, where the survival probability is small.
_RELATIVE_ERROR = 1e-4
# A cell with more mass than this is always halved, since a peak may hide in it.
_MOST_MASS = 1 / 64
# The limits on the atoms, and on the cells that are halved at a time.
_MOST_ATOMS = 2**16
_MOST_HALVED = 2**14
# So many halvings cross the range of the floats.
_MOST_HALVINGS = 1000
# A cell is not halved below this share of its upper end.
_NARROWEST = 1e-11
# The relative error that the mean of a function aims at, and the halvings that it may take.
_AIM = 1e-7
_MOST_ROUNDS = 40
# The rounding of a probability on a grid that starts at 0.
_ROUNDING = 1e-13
# The positions in a cell of the nodes of Gauss's rule, and of Simpson's, just inside the ends.
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
_SIMPSON = np.array([1e-9, 0.5, 1 - 1e-9])


class _Cells(NamedTuple):
    """The ends of each cell, and the probability of a finite total beyond three points."""

    low: Array
    high: Array
    at_low: Array
    at_middle: Array
    before_high: Array  # which includes an atom at the upper end

    def chosen(self, which: Array | slice) -> "_Cells":
        return _Cells(*(column[which] for column in self))

    def density(self, positions: Array) -> Array:
        """The linear density (cells, k) that fits each, at `positions` from 0 to 1 in it."""
        mass = self.at_low - self.before_high
        slope = 2 * mass - 4 * (self.at_low - self.at_middle)
        return np.asarray(mass[:, None] + np.outer(slope, 2 * positions - 1))


class Table:
    """The finite totals above `low`, which is 0 or more, and up to `high`."""

    def __init__(self, spans: Spans, low: float, high: float) -> None:
        self._spans = spans
        self._is_endless = high == math.inf
        with collecting() as self._warnings:
            edges = self._first_edges(low, high)
            self.atoms = Atoms(edges[1:], self._masses_at(edges[1:]))
            at_edges = self._sf(edges)
            before = at_edges[1:] + self.atoms.masses
            self._cells = self._refined(
                self._new_cells(edges[:-1], edges[1:], at_edges[:-1], before)
            )

    def warn_if_inaccurate(self) -> None:
        """Repeat the last warning that the building of the table gave."""
        if self._warnings:
            warn(self._warnings[-1])

    def _sf(self, x: Array) -> Array:
        """The probability of a finite total above each `x`."""
        spans = self._spans
        values = np.empty(len(x))
        is_far = x >= self._far
        values[~is_far] = spans.sf(x[~is_far]) - spans.at_infinity
        if is_far.any():
            values[is_far] = spans.far_sf(x[is_far])
        return values

    def _masses_at(self, x: Array) -> Array:
        masses = np.zeros(len(x))
        masses[x < self._far] = self._spans.pmf(x[x < self._far])
        return masses

    def _first_edges(self, low: float, high: float) -> Array:
        """The atoms, and geometric steps from the origin and again in the far tail."""
        spans = self._spans
        origin, min_length = spans.compound.window
        first = _FIRST_SHARE * max(spans.compound.severity.typical, min_length)
        distances = np.exp(np.arange(math.log(first), math.log(_LARGEST), _LOG_RATIO))
        reaches_far = high == math.inf or spans.is_far(np.array([high]))[0]
        self._far = spans.far if reaches_far else math.inf
        end = min(high, self._far, _LARGEST)
        near = np.append(origin, origin + distances)
        points, masses = spans.atoms(low, end)
        edges = [
            np.array([low, end]),
            near[near < end],
            points[np.argsort(-masses)[:_MOST_ATOMS]],
        ]
        if self._far < high:
            far = spans.far_shift + distances
            far = np.append(far[(far > self._far) & (far < high)], min(high, _LARGEST))
            n_needed = np.count_nonzero(spans.far_sf(far) > _LAST_LEVEL) + 1
            edges.append(far[:n_needed])
        found = np.unique(np.concatenate(edges))
        return found[found >= low]

    def _new_cells(
        self, low: Array, high: Array, at_low: Array, before_high: Array
    ) -> _Cells:
        return _Cells(low, high, at_low, self._sf(low / 2 + high / 2), before_high)

    def _halves(self, cells: _Cells) -> _Cells:
        middle = cells.low / 2 + cells.high / 2
        return self._new_cells(
            np.append(cells.low, middle),
            np.append(middle, cells.high),
            np.append(cells.at_low, cells.at_middle),
            np.append(cells.at_middle, cells.before_high),
        )

    def _refined(self, cells: _Cells) -> _Cells:
        """The `cells` in ascending order, halved until straight lines fit them."""
        tolerance = self._spans.tolerance
        kept = []
        for halvings in range(_MOST_HALVINGS + 1):
            # The line through the middle as well has a quarter of the error of the chord.
            error = np.abs(cells.at_low + cells.before_high - 2 * cells.at_middle) / 8
            allowed = np.clip(_RELATIVE_ERROR * cells.at_middle, MIN_ERROR, tolerance)
            rough = (error > allowed) | (cells.at_low - cells.before_high > _MOST_MASS)
            rough &= cells.high - cells.low > _NARROWEST * cells.high
            if rough.sum() > _MOST_HALVED or halvings == _MOST_HALVINGS:
                rough[:] = False
                if error.max() > tolerance:
                    message = (
                        f"The total's law is tabulated only to about {error.max():.2g}, "
                        "since it has too many steps. Raise tolerance."
                    )
                    warn(RuntimeWarning(message))
            kept.append(cells.chosen(~rough))
            if not rough.any():
                break
            cells = self._halves(cells.chosen(rough))
        cells = _Cells(*np.hstack(kept))
        return cells.chosen(np.argsort(cells.low))

    # The straight lines

    @cached_property
    def _corners(self) -> tuple[Array, Array]:
        """Their ascending x and falling survival. An atom is two corners with the same x."""
        low, high, at_low, at_middle, before_high = self._cells
        x = np.column_stack([low, low / 2 + high / 2, high]).ravel()
        survival = np.column_stack([at_low, at_middle, before_high]).ravel()
        end = high[-1] if len(high) else 0.0
        survival = np.minimum.accumulate(np.append(survival, 0.0).clip(0.0))
        return np.append(x, end), survival

    def sf(self, x: Array) -> Array:
        """The survival function, at `x` from `low` on."""
        return np.asarray(self._spans.at_infinity + np.interp(x, *self._corners))

    def isf(self, levels: Array) -> Array:
        """The least x from `low` on at which `sf` is at most each of the `levels`."""
        x, survival = self._corners
        finite_levels = levels - self._spans.at_infinity
        values = np.interp(-finite_levels, -survival, x, left=x[0])
        step = self._spans.compound.severity.step
        if step:
            values = step * np.rint(values / step)
        return np.where(finite_levels > 0, values, np.inf)

    # Means

    def _rules(
        self, function: Callable[[Array], Array], cells: _Cells
    ) -> tuple[Array, Array]:
        """The integral over each cell by Gauss's rule, and its distance from Simpson's."""
        positions = np.append(_GAUSS, _SIMPSON)
        x = cells.low[:, None] + np.outer(cells.high - cells.low, positions)
        terms = function(x.ravel()).reshape(x.shape) * cells.density(positions)
        gauss = terms[:, :2].mean(axis=1)
        return gauss, np.abs(gauss - terms[:, 2:] @ [1 / 6, 2 / 3, 1 / 6])

    def integral(self, func: Callable[[float], float]) -> Estimate:
        """The integral of `func` against this part of the law.

        Its outer error is what the rounding of the grids, and the end of the table, can add.
        """
        function = _checked(func)
        has_mass = self.atoms.masses > 0
        at_atoms = [at_point(func, x) for x in self.atoms.points[has_mass].tolist()]
        terms = [np.array(at_atoms) * self.atoms.masses[has_mass]]
        cells = self._cells.chosen(self._cells.at_low != self._cells.before_high)
        outer_error = self._outer_error(function, cells)
        error = 0.0
        allowed = None
        for rounds in range(_MOST_ROUNDS + 1):
            values, errors = self._rules(function, cells)
            if allowed is None:
                size = np.abs(values).sum() + np.abs(terms[0]).sum()
                allowed = _AIM * size / math.sqrt(1 + len(values))
            rough = errors > allowed
            if rough.sum() > _MOST_HALVED or rounds == _MOST_ROUNDS:
                rough[:] = False
            terms.append(values[~rough])
            error += errors[~rough].sum()
            if not rough.any():
                break
            with collecting():  # the table's own warning covers these points
                cells = self._halves(cells.chosen(rough))
        each = np.concatenate(terms)
        return Estimate(
            float(each.sum()), float(np.abs(each).sum()), error, outer_error
        )

    def _outer_error(self, function: Callable[[Array], Array], cells: _Cells) -> float:
        if not len(cells.low):
            return 0.0
        middles = cells.low / 2 + cells.high / 2
        near = middles[middles < self._far]
        error = _ROUNDING * np.abs(function(near[-1:])).sum()
        # Where a light tail ends on a grid, its last cells are only rounding.
        ends_far_out = self._far == math.inf or len(middles) - len(near) > 2
        if self._is_endless and ends_far_out and len(middles) > 2:
            # The last whole cells are continued as a geometric series.
            before, last = np.abs(self._rules(function, cells.chosen(slice(-3, -1)))[0])
            if last:
                error += last / (before / last - 1) if last < before else math.inf
        return float(error)


def _checked(func: Callable[[float], float]) -> Callable[[Array], Array]:
    """`func` for arrays of positive values. A NaN is refused."""
    function = pointwise(func, 0.0, 0.0, math.inf).values

    def checked(x: Array) -> Array:
        values = function(x)
        if np.isnan(values).any():
            raise ValueError(
                "func is NaN where the total has mass. Make it return a number there, or "
                "leave that part of the range out with lb and ub."
            )
        return values

    return checked
