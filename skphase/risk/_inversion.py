"""The total's distribution function over one span, with an estimate of its error.

The total's law up to x depends on the claims' law up to x alone. So a grid need only reach
the point asked for, however heavy the tail, and damping keeps what lies beyond from
wrapping around. The total's atoms, and the kinks that a single continuous claim adds to
them, are summed exactly. Where the atoms are too many to list, those of one claim and of
two still are. What is left is smooth, and is found from its Laplace transform by a filtered
Fourier series, whose length doubles until the sum settles.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from skphase._utils.typing import Array
from skphase.risk._atom_sums import COINCIDENT, DAMPING, PADDING, REACH, atom_sums
from skphase.risk._atoms import NO_ATOMS, Atoms, pair_cdf
from skphase.risk._compound import Compound, Transform

# The number of cells doubles from the first of these to at most the second.
_FIRST_CELLS = 2**9
_MOST_CELLS = 2**18
# The filter is exp(-s**this), which leaves a smooth function as it is.
_FILTER_ORDER = 8
# The filter lets a ripple pass up to this many radians a cell.
_RESOLVED = 0.8
# Grids are compared at these distances in cells, since at one point they may agree by chance.
_NEIGHBOURS = np.linspace(-6, 6, 9)
# A grid overshoots its span by this share at either end, to have those neighbours.
_MARGIN = 1 / 16
# The limit on the kinks that are summed exactly. If there are more, each is faint, and
# they are left to the grid.
_MOST_KINKS = 2000
# The pairs of a point and a kink that are taken at a time, which bounds the memory.
_BLOCK = 2**18
# The sums of two atoms are taken exactly for a claim with at most this many atoms ...
_MAX_PAIRED_ATOMS = 2**15
# ... and unless none of those sums can have this much mass.
_NEGLIGIBLE_PAIR = 1e-12
# The rounding of a probability, for each span between 0 and the grid's end.
_ROUNDING = 1e-13
# The share with which the value one period later is added to each.
_WRAPPED = math.exp(-DAMPING * PADDING)
# The ratio of successive changes that is assumed at worst, and at best.
_SLOWEST = 0.95
_FASTEST = 0.1
# A point is read from a span of which it fills at least this share, if there is one.
_LEAST_POSITION = 0.25
# Stands for a change of 0, as a divisor.
_TINY = 1e-300
# A lattice's step that is a multiple of 1 over this has multiples without any rounding.
_EXACT_STEPS = 2**20
# A jump is read between the points that are relatively this far to either side of it.
_BESIDE = 2 * COINCIDENT
# A density alone raises the cdf by less than this between those points.
_LEAST_JUMP = 1e-9
# The relative step of a central difference: about the cube root of the rounding error.
_SLOPE_STEP = 1e-5


class _Grid(NamedTuple):
    """The result of one inversion, as functions of the position in the span, 0 to 1."""

    smooth: CubicSpline  # the cdf, less the part that is summed exactly
    integral: CubicSpline  # of the cdf less its atoms, in spans
    drift: float  # the error in the total's mean, in spans


def _weight_of_pairs(compound: Compound) -> float:
    """The weight with which the sums of two atoms are taken exactly, or 0 if they are not."""
    masses = compound.severity.atoms.masses
    if not 0 < len(masses) <= _MAX_PAIRED_ATOMS:
        return 0.0
    weight = compound.pair_weight()
    # By Cauchy's inequality, no sum of two atoms has more mass than this.
    largest_mass = weight * (masses @ masses)
    return weight if largest_mass > _NEGLIGIBLE_PAIR else 0.0


class Span:
    """The total's law from `origin` to ``origin + length``.

    Its cdf is the sum of the `atoms`, of a shifted copy of one part of the claim's law at
    each kink, and of a smooth rest. If the atoms can be listed, that part is the continuous
    one. Otherwise the only atom and the only kink are at 0, and the part is every positive
    claim. `step` is that of a lattice that holds all claims but is too fine to list, or 0.
    """

    def __init__(self, compound: Compound, origin: float, length: float) -> None:
        self.compound = compound
        self.origin = origin
        self.length = length
        self.rounding = _ROUNDING * (1 + origin / length)
        self._grids: dict[int, _Grid] = {}
        severity = compound.severity
        sums = atom_sums(compound, origin, length * (1 + 2 * _MARGIN))
        self._listed = sums is not None
        if sums:
            self._part_mass = severity.continuous_mass
            self._part_sf = severity.continuous.sf
            self.atoms = sums.alone
            self._kinks = sums.with_one
        else:  # only the mass at 0 is kept apart
            self._part_mass = severity.positive_mass
            self._part_sf = severity.sf
            none, one = compound.first_terms(
                np.zeros(1, dtype=complex), self._part_mass
            )
            self.atoms = Atoms(np.zeros(1), none.real)
            self._kinks = Atoms(np.zeros(1), one.real)
        if len(self._kinks.points) > _MOST_KINKS or origin > 0:
            self._kinks = NO_ATOMS
        self._pair_weight = 0.0
        if not sums and origin == 0:
            self._pair_weight = _weight_of_pairs(compound)
        # On a lattice too fine to list, the smooth cdf is right midway between its points.
        self.step = 0.0 if sums else severity.step
        # A point that is this little below an atom, relatively, counts as on it.
        exact = severity.atom_step > 0 and severity.atom_step * _EXACT_STEPS % 1 == 0
        self._slack = 0.0 if exact else COINCIDENT
        # The atoms' cdf after each atom, and its integral up to each.
        self._mass_below = np.append(0.0, np.cumsum(self.atoms.masses))
        areas = self._mass_below[1:-1] * np.diff(self.atoms.points)
        self._areas = np.append([0.0, 0.0], np.cumsum(areas))

    def _remainders(self, w: Transform, shift: Array | float) -> tuple[Array, Array]:
        """The total's transform less its atoms, and less its kinks as well."""
        claim = w.atoms + w.continuous
        part = w.continuous if self._listed else claim
        others = w.atoms if self._listed else np.zeros(1, dtype=complex)
        rest = self.compound.total_transform(claim, shift)
        if self.origin > 0 and not self._listed:
            return rest, rest
        none, one = self.compound.first_terms(others, self._part_mass, shift)
        rest = rest - none
        if not len(self._kinks.points):
            return rest, rest
        smooth = rest - one * (1 + part / self._part_mass)
        if self._pair_weight:
            atom_mass = self.compound.severity.atoms.masses.sum()
            smooth -= self._pair_weight * (atom_mass + w.atoms) ** 2
        return rest, smooth

    def _grid(self, n: int) -> _Grid:
        """The inversion on n cells, which is kept."""
        if n not in self._grids:
            step = self.length / n
            w = self.compound.claim_transform(
                step, int(REACH * n), PADDING * n, DAMPING / n
            )
            rest, smooth = self._remainders(w, w.s * (self.origin / step))
            integrator = np.exp(-(w.s**_FILTER_ORDER)) / w.s
            cells = np.arange(-int(n * _MARGIN), int(n * (1 + _MARGIN)))
            growth = np.exp(DAMPING * cells / n)

            def invert(transform: Array) -> CubicSpline:
                values = fft.irfft(transform * integrator, PADDING * n)[cells] * growth
                # What wraps around matters only in a far span, where it lies on a line.
                rise = PADDING * n * (values[-1] - values[-2])
                return CubicSpline(cells / n, values - _WRAPPED * (values + rise))

            drift = w.drift * self.compound.counts.mean / n
            self._grids[n] = _Grid(invert(smooth), invert(rest / (n * w.s)), drift)
        return self._grids[n]

    def _position(self, x: Array) -> Array:
        """Where on a grid the smooth part of the cdf is read."""
        if self.step:
            x = self.lattice_floor(x) + self.step / 2
        return (x - self.origin) / self.length

    def lattice_floor(self, x: Array) -> Array:
        """The last point of the unlisted lattice at or below `x`."""
        return np.floor(x * (1 + self._slack) / self.step) * self.step

    def _ripple(self, n: int) -> float:
        """The size of the ripple that n cells miss, over the density, in spans."""
        peaks = self.compound.resonances
        frequencies = peaks.s.imag
        missed = frequencies * self.length / n > _RESOLVED
        # On a lattice, frequencies beyond half a turn a step repeat the lower ones.
        missed &= frequencies * self.step < 1.01 * math.pi
        if not missed.any():
            return 0.0
        heights = np.abs(self._remainders(peaks, 0.0)[1])
        return 2 * float((heights / frequencies)[missed].sum()) / self.length

    def _change(self, x: Array, n: int, integrated: bool) -> tuple[Array, Array]:
        """How far the values near `x` move from half of n cells to n, and what both miss."""
        near = self._position(x)[:, None] + 2 * _NEIGHBOURS / n
        coarse = self._grid(n // 2)
        grid = self._grid(n)
        density = np.abs(grid.smooth(near, 1)).max(axis=1)
        if integrated:
            change = np.abs(grid.integral(near) - coarse.integral(near)).max(axis=1)
            missed = density * self._ripple(n) / (_RESOLVED * n) + grid.drift
            return change / _LEAST_POSITION, missed / _LEAST_POSITION
        change = np.abs(grid.smooth(near) - coarse.smooth(near)).max(axis=1)
        return change, density * (self._ripple(n) + grid.drift)

    def settle(
        self, x: Array, allowed: Array, integrated: bool = False
    ) -> tuple[int, Array]:
        """The fewest cells with the `allowed` errors at `x`, and the errors they leave.

        They are those of the cdf, or if `integrated`, those of its mean up to `x`.
        """
        severity = self.compound.severity
        counts = self.compound.counts
        # The error that no grid can reduce, from counts and claims that are not listed.
        fixed = np.full(x.shape, counts.missing)
        fixed[x > severity.unknown_from] += counts.any_of(severity.continuous_mass)
        if not self._part_mass:
            return 0, fixed
        n = _FIRST_CELLS
        previous = np.full(x.shape, np.inf)
        while True:
            n *= 2
            change, missed = self._change(x, n, integrated)
            # The changes to come are taken to fall as the last did. While a finer grid
            # is to be had, they are not trusted to fall by more than half.
            fastest = 0.5 if n < _MOST_CELLS else _FASTEST
            ratio = np.clip(change / np.maximum(previous, _TINY), fastest, _SLOWEST)
            ratio[change < 10 * self.rounding] = 0.5
            error = 2 * change * ratio / (1 - ratio) + missed
            if (error <= allowed).all() or n >= _MOST_CELLS:
                return n, error + fixed
            previous = change

    def cdf(self, x: Array, n: int = 0) -> Array:
        """The distribution function, from n cells or else from the coarsest grid."""
        nudged = x * (1 + self._slack)
        values = self._mass_below[
            np.searchsorted(self.atoms.points, nudged, side="right")
        ]
        if not self._part_mass:
            return values
        values = values + self._grid(n or _FIRST_CELLS).smooth(self._position(x))
        if self.step:
            nudged = self.lattice_floor(x) + self.step / 2
        elif self._listed or not len(self.compound.severity.atoms.points):
            nudged = x
        points, masses = self._kinks
        n_blocks = 1 + len(x) * len(points) // _BLOCK
        for block in np.array_split(np.arange(len(x)), n_blocks):
            gaps = np.maximum(nudged[block, None] - points, 0.0)
            if gaps.size:
                values[block] += (1 - self._part_sf(gaps) / self._part_mass) @ masses
        if self._pair_weight:
            values += self._pair_weight * pair_cdf(self.compound.severity.atoms, nudged)
        return values

    def pmf(self, x: Array, n: int) -> Array:
        """The jump of the distribution function at `x`, from n cells."""
        ends = np.multiply.outer([1 - _BESIDE, 1 + _BESIDE], x)
        if self._listed:
            before, after = self._mass_below[np.searchsorted(self.atoms.points, ends)]
            return np.asarray(after - before)
        jumps = self.cdf(ends[1], n) - self.cdf(ends[0], n)
        if self.step:
            return jumps
        return np.where((jumps > _LEAST_JUMP) & (self.origin == 0), jumps, 0.0)

    def _density_at_kinks(self, x: Array) -> Array:
        """What the periods with one continuous claim add to the density."""
        sf = self.compound.severity.continuous.sf
        density = np.zeros(len(x))
        for point, mass in zip(*self._kinks, strict=True):
            gaps = x[x > point] - point
            slope = sf(gaps * (1 - _SLOPE_STEP)) - sf(gaps * (1 + _SLOPE_STEP))
            density[x > point] += mass * slope / (2 * _SLOPE_STEP * gaps)
        return density / self._part_mass

    def settle_density(
        self, x: Array, n: int, relative: float, absolute: float
    ) -> tuple[Array, Array]:
        """The density from n cells or more, and its error where that is too large, or else 0.

        It may have a `relative` error, plus an `absolute` one for each span.
        """
        at_kinks = self._density_at_kinks(x)
        position = self._position(x)
        while True:
            near = position[:, None] + 2 * _NEIGHBOURS / n
            grid = self._grid(n)
            change = np.abs(grid.smooth(near, 1) - self._grid(n // 2).smooth(near, 1))
            density = at_kinks + grid.smooth(position, 1) / self.length
            error = change.max(axis=1) / self.length
            error[error <= relative * density + absolute / self.length] = 0.0
            if not error.any() or n >= _MOST_CELLS:
                return density, error
            n *= 2

    def integral(self, x: Array, n: int) -> Array:
        """The integral of the distribution function up to `x`, from n cells."""
        passed = np.searchsorted(self.atoms.points, x, side="right")
        last = np.append(0.0, self.atoms.points)[passed]
        values = self._areas[passed] + self._mass_below[passed] * (x - last)
        if not self._part_mass:
            return values
        curve = self._grid(n).integral
        return values + self.length * curve((x - self.origin) / self.length)
