"""The law of a random sum of claims at any point, with the warning about its error.

The law is computed piece by piece. A `Span` holds it from a common origin up to some length,
on a grid whose number of cells grows until the values settle. The lengths are the powers of 4,
each point is read from the shortest span that holds it, and spans are kept for later calls.

A grid resolves probabilities down to about 1e-9. Beyond that level lies the *far tail*, where
integrals take the total to be its largest claim plus the mean of the others.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from skphase._numerics.quadrature import log_integrals
from skphase._utils.typing import Array
from skphase._utils.warnings import collecting, warn
from skphase.risk._atom_sums import COINCIDENT
from skphase.risk._atoms import Atoms
from skphase.risk._compound import Compound
from skphase.risk._inversion import Span

# The ratio of the lengths of successive spans.
_RATIO = 4.0
# The relative error that a small survival probability may have.
_RELATIVE_ERROR = 1e-3
# The least absolute error that is asked for, since rounding is not far below it.
MIN_ERROR = 1e-10
# A level closer than this to 0 or 1 is refused: it would be mostly error.
_MIN_LEVEL = 10 * MIN_ERROR
# The shortest and the longest span, which keep a grid within the range of the floats.
_SMALLEST = 1e-290
_LARGEST = 1e300
# A level this little above the cdf at an atom is taken to be reached there.
_TIE = 1e-12
# The rounding of a probability near 1.
_LEVEL_ROUNDING = 1e-16
# A quantile is found to this share of its span's upper end ...
_QUANTILE_PRECISION = 1e-14
# ... in at most this many steps, which leaves room for bisecting towards a jump.
_MAX_ROOT_STEPS = 500
# A root within this many times that precision of an atom is that atom.
_ATOM_DISTANCE = 32
# An area in the far tail is first looked for within this distance in logs of its start.
_FAR_WINDOW = 40.0
# A layer is thin if its width is below this share of its start.
_THIN = 1e-3
# The density at 0 is read at this share of a typical claim.
_NEAR_ZERO = 1e-6


class Spans:
    """The law of the total of a `compound`, to an absolute `tolerance`. Nothing is checked."""

    def __init__(self, compound: Compound, tolerance: float) -> None:
        self.compound = compound
        self.tolerance = tolerance
        counts = compound.counts
        self.above_zero = counts.any_of(compound.severity.positive_mass)
        self.at_infinity = counts.any_of(compound.severity.infinite_mass)
        self.mean = counts.mean * compound.severity.mean if counts.mean else 0.0
        self._spans: dict[int, Span] = {}

    def _exponents(self, x: Array) -> Array:
        """For each point, the power of the ratio that is the length of its span."""
        origin, min_length = self.compound.window
        lengths = np.clip(x - origin, max(min_length, _SMALLEST), _LARGEST)
        return np.ceil(np.log2(lengths) / math.log2(_RATIO)).astype(int)

    def _span(self, exponent: int) -> Span:
        """The span whose length is this power of the ratio."""
        if exponent not in self._spans:
            origin = self.compound.window.origin
            self._spans[exponent] = Span(self.compound, origin, _RATIO**exponent)
        return self._spans[exponent]

    def _settle(self, span: Span, x: Array, integrated: bool = False) -> int:
        """The number of cells that is accurate at `x`; it warns if there is none.

        An `integrated` cdf is smoother, and can do with fewer.
        """
        cells, error = span.settle(x, np.full(x.shape, self.tolerance), integrated)
        survival = 1 - span.cdf(x, cells)
        floor = max(MIN_ERROR, 10 * span.rounding)
        allowed = np.minimum(
            np.maximum(_RELATIVE_ERROR * survival, floor), self.tolerance
        )
        if (error > allowed).any():
            cells, error = span.settle(x, allowed, integrated)
        error = np.maximum(error, span.rounding)
        inaccurate = ~(error <= allowed)  # which includes NaN
        if inaccurate.any():
            worst = np.argmax(np.where(inaccurate, error, 0.0))
            message = (
                f"The total's law near {x[worst]:g} is accurate only to about "
                f"{min(error[worst], 1.0):.2g}: its steps or peaks are too fine for the "
                "grid, or its laws too wide to list. Raise tolerance, or round the claims "
                "to a coarser unit."
            )
            warn(RuntimeWarning(message))
        return cells

    def _read(
        self,
        method: Callable[[Span, Array, int], Array],
        x: Array,
        integrated: bool = False,
    ) -> Array:
        """What a `method` of the spans gives at finite points. It is 0 up to the origin."""
        values = np.zeros(x.shape)
        inside = (x > self.compound.window.origin) & (x < np.inf)
        at = np.clip(x[inside], _SMALLEST, _LARGEST)
        exponents = self._exponents(at)
        found = np.empty(at.shape)
        for exponent in np.unique(exponents).tolist():
            here = exponents == exponent
            span = self._span(exponent)
            found[here] = method(
                span, at[here], self._settle(span, at[here], integrated)
            )
        values[inside] = found
        return values

    # Probabilities

    def sf(self, x: Array) -> Array:
        """The survival function, at any `x`."""
        survival = np.clip(
            1 - self._read(Span.cdf, x), self.at_infinity, self.above_zero
        )
        cases = [np.isnan(x), x < 0, x == 0, x == np.inf]
        return np.select(
            cases, [np.nan, 1.0, self.above_zero, self.at_infinity], survival
        )

    def pmf(self, x: Array) -> Array:
        """The mass at any `x`."""
        masses = np.zeros(x.shape)
        if len(self.compound.severity.atoms.points):
            masses = np.maximum(self._read(Span.pmf, x), 0.0)
        at_zero = self.compound.counts.none_of(self.compound.severity.positive_mass)
        cases = [np.isnan(x), x == 0, x == np.inf]
        return np.select(cases, [np.nan, at_zero, self.at_infinity], masses)

    def pdf(self, x: Array) -> Array:
        """The density of what is not on atoms, at any `x`."""
        severity = self.compound.severity
        density = np.zeros(x.shape)
        if severity.continuous_mass and not severity.step:
            at = np.where(x == 0, _NEAR_ZERO * severity.typical, x)
            density = np.maximum(self._read(self._settled_density, at), 0.0)
        return np.where(np.isnan(x), np.nan, density)

    def _settled_density(self, span: Span, x: Array, cells: int) -> Array:
        """The density, from at least so many `cells`; it warns if no grid is fine enough."""
        density, error = span.settle_density(x, cells, _RELATIVE_ERROR, self.tolerance)
        if error.any():
            worst = error.argmax()
            message = (
                f"The total's density near {x[worst]:g} is accurate only to about "
                f"{error[worst]:.2g}: it bends or peaks too sharply for the grid. Use "
                "differences of cdf."
            )
            warn(RuntimeWarning(message))
        return density

    def atoms(self, low: float, high: float) -> Atoms:
        """Those atoms from `low` to a finite `high` that can be listed."""
        points = [self.compound.severity.atoms.points]
        if len(points[0]):
            first, last = self._exponents(np.array([max(low, points[0][0]), high]))
            for exponent in range(first, last + 1):
                listed = self._span(exponent).atoms
                points.append(listed.points[listed.masses > MIN_ERROR / 100])
        found = np.unique(np.concatenate(points))
        # Each span rounds the same sum in its own way.
        distinct = np.diff(found, prepend=-1.0) > COINCIDENT * found
        found = found[distinct & (found > low) & (found < high)]
        return Atoms(found, self.pmf(found))

    # Quantiles

    def _reaches(self, exponent: int, q: float) -> bool:
        """Whether the cdf reaches `q` within a span, which seldom needs a fine grid."""
        span = self._span(exponent)
        end = np.array([span.origin + span.length])
        distance = np.abs(span.cdf(end) - q)
        cells, _ = span.settle(end, np.maximum(distance / 4, MIN_ERROR))
        return bool(span.cdf(end, cells)[0] >= q)

    def _span_of_level(self, q: float) -> Span | None:
        """The shortest span in which the cdf reaches `q`, if the floats have one."""
        origin, min_length = self.compound.window
        # The guess only sets where the search for the span begins.
        if origin > 0:
            guess = origin + 8 * min_length
        else:
            n_claims = max(self.compound.counts.mean, 1.0)
            guess = self.compound.severity.typical * n_claims
        exponents = self._exponents(np.array([0, guess, np.inf]))
        lowest, exponent, highest = exponents.tolist()
        while not self._reaches(exponent, q):
            exponent += 1
            if exponent > highest:
                return None
        while exponent > lowest and self._reaches(exponent - 1, q):
            exponent -= 1
        return self._span(exponent)

    def quantile(self, q: float) -> float:
        """The quantile at one level."""
        if math.isnan(q):
            return math.nan
        if q <= 1 - self.above_zero:
            return 0.0
        if 1 - q <= self.at_infinity + _LEVEL_ROUNDING:
            return math.inf
        if min(q, 1 - q) < _MIN_LEVEL:
            raise ValueError(
                f"q={q!r} is within {_MIN_LEVEL:g} of 0 or 1, which the transform cannot "
                "resolve. So far out, the total is about its largest claim."
            )
        if len(self.compound.severity.atoms.points):
            q -= _TIE
            if q <= 1 - self.above_zero:
                return 0.0
        span = self._span_of_level(q)
        if span is None:
            return math.inf
        # Find it roughly, settle the grid there, and find it again until it stays.
        x = _crossing(span, q, cells=0)
        cells = 0
        while True:
            allowed = np.clip(_RELATIVE_ERROR * (1 - q), MIN_ERROR, self.tolerance)
            needed, _ = span.settle(np.array([x]), np.array([allowed]))
            if needed <= cells:
                break
            cells = needed
            x = _crossing(span, q, cells)
        self._settle(span, np.array([x]))  # for its warning
        return x

    # The far tail

    @cached_property
    def far(self) -> float:
        """Where the far tail starts; inf if that is beyond the floats."""
        if self.above_zero - self.at_infinity <= _MIN_LEVEL:
            return 0.0
        span = self._span_of_level(1 - self.at_infinity - _MIN_LEVEL)
        return math.inf if span is None else span.origin + span.length

    @property
    def far_shift(self) -> float:
        """What the other claims add to the largest one, in the far tail."""
        return self.mean if self.mean < self.far else 0.0

    def far_sf(self, x: Array) -> Array:
        """The probability of a finite total above each `x` of the far tail."""
        severity = self.compound.severity
        with np.errstate(all="ignore"):
            beyond = severity.sf(x - self.far_shift) - severity.infinite_mass
        expected = (1 - self.at_infinity) * self.compound.counts.mean * beyond
        return np.clip(np.nan_to_num(expected), 0.0, _MIN_LEVEL)

    def _far_area(self, start: Array, width: Array) -> Array:
        """The integral of `far_sf` over each positive `width` from `start`."""
        log_width = np.log(width)

        def integrand(z: Array, rows: Array) -> Array:
            # z is the log distance from the start, bent into a logit by a finite width.
            bend = np.logaddexp(0.0, z - log_width[rows, None])
            x = start[rows, None] + np.exp(z - bend)
            return np.log(self.far_sf(x)) + z - 2 * bend

        log_start = np.log(np.maximum(start, self.compound.severity.typical))
        first = np.minimum(log_start, log_width) - _FAR_WINDOW
        last = np.where(width < np.inf, log_width, log_start) + _FAR_WINDOW
        return np.exp(log_integrals(integrand, first, last))

    # Areas under the survival function

    def _near_area(self, start: Array, width: Array) -> Array:
        """`area` for finite widths, from the grids alone."""
        ends = np.stack([start, start + width])
        before, after = self._read(Span.integral, ends, integrated=True)
        bounds = np.outer([self.above_zero, self.at_infinity], width)
        # These bounds give a thin layer the digits that the difference loses.
        thin = width < _THIN * start
        bounds[:, thin] = width[thin] * self.sf(ends[:, thin])
        most, least = bounds
        return np.clip(width - (after - before), least, most)

    def is_far(self, x: Array) -> Array:
        """Whether each finite `x` is in the far tail, which is looked for only if need be."""
        with collecting():  # a rough value will do
            survival = 1 - self._read(Span.cdf, x, integrated=True)
        if (
            np.minimum(survival, self.above_zero) - self.at_infinity > _MIN_LEVEL
        ).all():
            return np.zeros(x.shape, dtype=bool)
        return x >= self.far

    def area(self, start: Array, width: Array) -> Array:
        """The area over each finite `width` from each finite `start` of 0 or more, (n,)."""
        is_far = self.is_far(start + width) & (width > 0)
        if not is_far.any():
            return self._near_area(start, width)
        near_width = np.where(is_far, np.clip(self.far - start, 0.0, width), width)
        areas = self.at_infinity * (width - near_width)
        near = near_width > 0
        areas[near] += self._near_area(start[near], near_width[near])
        far = near_width < width
        areas[far] += self._far_area(
            (start + near_width)[far], (width - near_width)[far]
        )
        return areas

    def stop_loss(self, retention: Array) -> Array:
        """The area beyond each finite `retention` of 0 or more, (n,)."""
        if self.mean == math.inf:
            return np.full(len(retention), np.inf)
        premiums = np.empty(len(retention))
        is_far = self.is_far(retention) & (retention > 0)
        near = retention[~is_far]
        premiums[~is_far] = (
            self.mean - near + self._read(Span.integral, near, integrated=True)
        )
        if is_far.any():
            far = retention[is_far]
            premiums[is_far] = self._far_area(far, np.full(len(far), np.inf))
        return np.clip(premiums, 0.0, self.mean)


def _crossing(span: Span, q: float, cells: int) -> float:
    """The least point of `span` at which its cdf reaches `q`.

    The cdf is read from a grid of so many `cells`, or from the coarsest if that is 0.
    """

    def surplus(x: float) -> float:
        return float(span.cdf(np.array([x]), cells)[0]) - q

    low = span.origin
    high = span.origin + span.length
    if surplus(high) < 0:
        return high
    if surplus(low) >= 0:
        return low
    precision = _QUANTILE_PRECISION * high
    x = float(brentq(surplus, low, high, xtol=precision, maxiter=_MAX_ROOT_STEPS))
    # The search ends beside a jump; the quantile is the atom itself.
    near = _ATOM_DISTANCE * precision
    if span.step:
        return float(span.lattice_floor(np.array(x + near)))
    for points in (span.atoms.points, span.compound.severity.atoms.points):
        close = points[np.abs(points - x) <= near]
        if len(close):
            return float(close[0])
    return x
