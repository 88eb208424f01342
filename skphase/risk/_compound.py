"""Laplace transforms of a claim and of the total, and what they tell before inversion.

If a claim has the Laplace transform ``1 + w``, the total has ``G(1 + w)``, where G is the
generating function of the counts. Only w is computed, since it keeps its digits
where it is small.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline, make_interp_spline

from skphase._utils.typing import Array
from skphase.risk._cells import atom_moments, cell_moments
from skphase.risk._counts import Counts
from skphase.risk._severity import Severity

# The terms of the Taylor series of exp(-s x) within a cell.
_TERMS = 12
# From this many expected claims on, a grid need not start at 0.
_LARGE_BOOK = 500
# The log probability that a total may have of lying below the grid's start.
_LOG_BELOW = math.log(1e-15)
# The search for Chernoff's bound ends at this rate, near the end of the floats.
_MIN_RATE = 1e-290
# A transform at one rate is taken over this many cells, each this many times 1 / rate wide.
# Beyond 40 / rate a claim adds nothing to it.
_BOUND_CELLS = 80
_BOUND_STEP = 0.5
# The share of a part's mass that is the increment of a difference quotient in G.
_SHARE = 1e-3
# The cells of the transform that is searched for ripples. Several atoms can lie near a lattice
# that is far finer than a claim, which one atom cannot.
_RIPPLE_CELLS_WITH_ATOMS = 2**14
_RIPPLE_CELLS = 2**9
# Its period in grids, so that a spline through it has eight digits.
_RIPPLE_PADDING = 32
# It leaves out the largest claims, if fewer than this many are expected in a period.
_RARE_CLAIMS = 0.01
# A peak is narrowed down by trying these offsets, times each of these widths in turn.
_PEAK_OFFSETS = np.linspace(-1, 1, 9)
_PEAK_WIDTHS = 4.0 ** -np.arange(-1, 9)
# No peak may move below this index, towards the one that every transform has at 0.
_LOWEST_PEAK = 8


class Window(NamedTuple):
    """Where the grids of a total start, and how long they must be at least."""

    origin: float
    min_length: float


class Transform(NamedTuple):
    """``E[exp(-s X) - 1]`` over each part of a claim, with s in units of the step."""

    s: Array
    atoms: Array
    continuous: Array
    drift: float  # the error in the mean claim, in units of the step


class Compound:
    """A law of claims with a law of counts."""

    def __init__(self, severity: Severity, counts: Counts) -> None:
        self.severity = severity
        self.counts = counts

    def claim_transform(
        self, step: float, n: int, period: int, damping: float
    ) -> Transform:
        """The transform of claims capped at n cells of width `step`.

        It is taken at ``s = damping + 2 pi i k / period``, up to a quarter turn a cell.
        It is ``-s`` times the transform of the survival function. A Taylor series in each
        cell makes that exact to rounding, even where a claim is far less than a cell.
        """
        s = damping + 2j * math.pi * np.arange(period // 4 + 1) / period
        decay = np.exp(-damping * np.arange(n))

        def transform(moments: Array) -> Array:
            total = np.zeros_like(s)
            for j in reversed(range(_TERMS)):
                term = fft.rfft(moments[j] * decay, period)[: len(s)]
                total = term - total * s / (j + 1)
            return -s * total

        atoms = np.zeros_like(s)
        continuous = np.zeros_like(s)
        drift = 0.0
        if len(self.severity.atoms.points):
            points, masses = self.severity.atoms
            atoms = transform(atom_moments(points, masses, step, n, _TERMS))
        if self.severity.continuous_mass:
            # An error in the mean claim grows by the total's mean over its spread.
            magnified = math.sqrt(1 + self.counts.mean)
            moments, drift = cell_moments(
                self.severity.continuous, step, n, _TERMS, magnified
            )
            continuous = transform(moments)
        return Transform(s, atoms, continuous, drift)

    def total_transform(self, w: Array, shift: Array | float = 0.0) -> Array:
        """The total's transform times ``exp(shift)``, where a claim's is ``1 + w``."""
        with np.errstate(under="ignore"):
            return np.exp(self.counts.log_generating(w) + shift)

    def first_terms(
        self, w: Array, mass: float, shift: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """The transforms of the other claims' total, with none and with one of a part.

        The part has this `mass`, and the others have the transform ``1 + w - mass``. The
        second result is a difference quotient: it need only be near the true term, as it
        is taken out of the total's transform and put back exactly.
        """
        none = self.total_transform(w - mass, shift)
        if not mass:
            return none, np.zeros_like(none)
        few = self.total_transform(w - mass * (1 - _SHARE), shift)
        return none, (few - none) / _SHARE

    def pair_weight(self) -> float:
        """The factor of the square of the positive claims' transform, in the total's.

        It is half the second derivative of the counts' generating function, at the
        probability that a claim is 0. As in `first_terms`, a difference quotient serves.
        """
        mass = self.severity.positive_mass
        increment = _SHARE * mass
        w = increment * np.arange(3.0) - mass + 0j
        second_difference = np.diff(self.total_transform(w).real, 2).item()
        return second_difference / (2 * increment**2)

    def single_claim_weights(self, count_pmf: Array) -> Array:
        """The difference quotient of `first_terms`, as a series in the atoms' transform.

        `count_pmf` holds the probabilities of 0, 1, 2, ... claims.
        """
        increment = _SHARE * self.severity.continuous_mass
        counts = np.arange(len(count_pmf))
        weights = np.zeros(len(count_pmf))
        derivative = count_pmf
        for order in range(1, _TERMS):
            derivative = np.append((counts * derivative)[1:], 0.0) * increment / order
            weights += derivative / _SHARE
        return weights

    def log_laplace(self, rate: float) -> float:
        """The log of the total's Laplace transform, at a positive `rate`."""
        w = self.claim_transform(
            _BOUND_STEP / rate, _BOUND_CELLS, period=_BOUND_CELLS, damping=_BOUND_STEP
        )
        at_rate = (w.atoms + w.continuous)[:1].real.clip(-1.0) + 0j
        return float(self.counts.log_generating(at_rate)[0].real)

    @cached_property
    def window(self) -> Window:
        """A point below which the total has no mass, and the least span of a grid from it.

        The point is Chernoff's bound. The span keeps the little that lies below it from
        being magnified by a grid's damping, and leaves room for a typical claim.
        """
        typical = self.severity.typical
        if self.counts.mean < _LARGE_BOOK:
            return Window(0.0, 0.0)
        origin = 0.0
        span = 0.0
        rate = 4 / typical
        while rate > _MIN_RATE:
            log_transform = self.log_laplace(rate)
            bound = (_LOG_BELOW - log_transform) / rate
            if bound <= origin:
                break
            origin = bound
            span = max(6 / rate, 4 * typical)
            if log_transform > 2 * _LOG_BELOW or self.severity.infinite_mass:
                break
            # The best rate has a transform of about twice the log of the level, or less.
            rate /= max(2.0, (log_transform / _LOG_BELOW) ** 0.25)
        return Window(origin, span)

    @cached_property
    def resonances(self) -> Transform:
        """The high frequencies at which the total's transform peaks, with s in 1 / money.

        Claims near the multiples of one size give the total a ripple. Grids that are too
        coarse for it agree with each other all the same, so it is looked for here.
        """
        has_several_atoms = len(self.severity.atoms.points) > 1
        n = _RIPPLE_CELLS_WITH_ATOMS if has_several_atoms else _RIPPLE_CELLS
        reach = self._reach_of_common_claims()
        s, atoms, continuous, _ = self._transform_within(reach, n)
        # The counts' G can be slow to evaluate, so the candidates are the places where
        # the claim's own transform is large, or is near 1.
        size = np.abs(1 + atoms + continuous)
        closeness = -np.abs(atoms + continuous)
        peaks = np.union1d(_highest_peaks(size), _highest_peaks(closeness))
        if not len(peaks):
            return Transform(s[:0], s[:0], s[:0], 0.0)
        both = np.column_stack([atoms, continuous])
        curve = make_interp_spline(np.arange(len(s)), both, k=5)
        at = self._refine_peaks(curve, peaks, last_index=len(s) - 1)
        atoms, continuous = curve(at).T
        # Interpolation may take a transform's modulus above 1, which G would magnify.
        excess = np.maximum(np.abs(1 + atoms + continuous), 1.0)
        atoms = (1 + atoms) / excess - 1
        return Transform(s[1] * at * n / reach, atoms, continuous / excess, 0.0)

    def _reach_of_common_claims(self) -> float:
        """The least of 2, 4, ..., 64 typical claims that is seldom passed, or the last."""
        # The factor keeps the reach off the multiples of a typical claim, where atoms lie.
        reaches = 1.01 * self.severity.typical * 2.0 ** np.arange(1, 7)
        rare = self.severity.sf(reaches) * self.counts.mean < _RARE_CLAIMS
        return float(reaches[rare.argmax()] if rare.any() else reaches[-1])

    def _transform_within(self, reach: float, n: int) -> Transform:
        """The undamped transform over n cells, without the claims beyond `reach`.

        They are dropped and not capped, since the cap would be a false atom.
        """
        capped = self.claim_transform(reach / n, n, _RIPPLE_PADDING * n, damping=0.0)
        at_cap = np.exp(-capped.s * n)
        points, masses = self.severity.atoms
        atoms = capped.atoms - at_cap * masses[points > reach].sum()
        continuous_beyond = self.severity.continuous.sf(np.array([reach]))
        continuous = capped.continuous - at_cap * continuous_beyond
        return Transform(capped.s, atoms, continuous, capped.drift)

    def _refine_peaks(self, curve: BSpline, peaks: Array, last_index: int) -> Array:
        """The real indices near `peaks` at which the total's transform is largest.

        `curve` gives the two parts of the claim's transform at a real index.
        """
        at = peaks.astype(float)
        for width in _PEAK_WIDTHS:
            trials = at[:, None] + width * _PEAK_OFFSETS
            trials = np.clip(trials, _LOWEST_PEAK, last_index)
            w = curve(trials.ravel()).sum(axis=1)
            w = (1 + w) / np.maximum(np.abs(1 + w), 1.0) - 1
            heights = self.counts.log_generating(w).real.reshape(trials.shape)
            at = trials[np.arange(len(at)), heights.argmax(axis=1)]
        return at


def _highest_peaks(values: Array) -> Array:
    """The places of the highest local maximum in each half octave."""
    inner = values[1:-1]
    peaks = 1 + np.flatnonzero((inner > values[:-2]) & (inner >= values[2:]))
    peaks = peaks[np.argsort(-values[peaks], kind="stable")]
    _, highest = np.unique(np.floor(2 * np.log2(peaks)), return_index=True)
    return peaks[highest]
