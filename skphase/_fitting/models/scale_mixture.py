"""Scale mixtures of a phase-type law, as a convolution on one lattice in ``log x``.

The data are ``X = scale * Y``, for a phase-type Y and an independent random scale. The log
of a scale is called a level. This is the base of the NPH model of Bladt and Rojas-Nandayapa
(2018, section 2) and of the CPH model of Albrecher, Bladt, Bladt and Yslas (2021, section 3).

In logs, a random scale is a random shift. So the kernel runs once on a lattice of equally
spaced log times, the probabilities of the levels slide along it, and the logs of the result
are interpolated to the data. The cost depends on neither the number of data nor, much, the
number of levels.

In shapes, B counts the members of a batch, M the nodes, n the lattice's points under them
and J the levels. The kinds are the density, the survival function and the cdf.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import minimize

from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.models.base import (
    Bound,
    Evaluation,
    Model,
    Nodes,
    central_differences,
    find_underflows,
)
from skphase._fitting.pieces import OUTLIER_RATIO
from skphase._fitting.precision import Precision
from skphase._numerics.convolution import mix
from skphase._numerics.dispatch import flow
from skphase._numerics.interpolation import stencil_matrix
from skphase._numerics.kernel import DENSITY, SURVIVAL
from skphase._numerics.rings import PLAIN, Ring
from skphase._utils.typing import Array
from skphase.families._continuous import ContinuousScaling
from skphase.families._discrete import DiscreteScaling

# The widest spacing of the rough lattice.
_MAX_SPACING = 0.35
# It is also at most this share of the narrowest peak of p phases, which in logs is 1 / sqrt(p).
_SPACING_PER_PEAK = 0.8
# The highest level that the data may call for, which bounds the size of the lattice.
_MAX_LEVEL = 300.0
# The lattice's log times are clipped here, so that the times are finite and positive.
_MAX_LOG_TIME = 690
# Stands for the log of zero. Differences and weighted sums of it are still finite.
_LOG_ZERO = -1e290
# The same in an M-step, where it is multiplied by counts that should be zero but for rounding.
_M_STEP_LOG_ZERO = -1e10
# The M-step is solved nearly to rounding, so that EM's value cannot fall.
_M_STEP_OPTIONS = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 50}

# The next three were chosen by experiment.
# A start leaves a share of the data to the mixing, whose log10 is drawn from this range.
_LOG10_TAIL_SHARES = (-3.0, -0.5)
# Its chain covers this share of their distance in logs from the rest.
_TAIL_SQUEEZE = 0.1
# One row's information about a coordinate. The level is hidden, so it is small.
_INFORMATION = 0.2


class Grid(NamedTuple):
    """The lattice's spacing, the log of the sample's largest value, and the precision."""

    spacing: float
    log_largest: float
    precision: Precision


class Shifts(NamedTuple):
    """The `levels` (J,) of a mixture, and their places on the lattice.

    The j-th place is ``first + stride * j`` times the spacing. Levels that are off the
    lattice are shared out over the places by the matrix `projection` (J, places).
    """

    levels: Array
    first: int
    stride: int
    projection: Array | None = None

    @property
    def span(self) -> int:
        """The number of lattice steps from the lowest place to the highest."""
        n_places = len(self.levels)
        if self.projection is not None:
            n_places = self.projection.shape[1]
        return self.stride * (n_places - 1)


def _flat_product(array: Array, matrix: Array) -> Array:
    """Give ``array @ matrix`` as one product, where NumPy would make one for each member."""
    product = array.reshape(-1, len(matrix)) @ matrix
    return product.reshape(*array.shape[:-1], -1)


class _Lattice(NamedTuple):
    """The part of the lattice that lies under some nodes.

    Attributes
    ----------
    first : int
        Its first point, as a multiple of the spacing.
    stencils : ndarray of shape (n, M)
        The weights that interpolate from its points to the nodes.
    kinds : slice
        The kinds that are computed.
    used : ndarray of shape (kinds, n)
        Which values enter the likelihood.
    log_x : ndarray of shape (M,)
        The logs of the nodes.
    """

    first: int
    stencils: Array
    kinds: slice
    used: Array
    log_x: Array

    def from_nodes(self, weights: Array) -> Array:
        """Turn weights (B, 3, M) on the logs at the nodes into weights on the lattice."""
        return _flat_product(weights[:, self.kinds], self.stencils.T)


@lru_cache(maxsize=32)
def _lattice_times(spacing: float, first: int, count: int) -> tuple[Array, Array]:
    """Give the times u (1, count), and factors (3, count): u for the density, and else 1."""
    log_u = spacing * np.arange(first, first + count)
    u = np.exp(np.clip(log_u, -_MAX_LOG_TIME, _MAX_LOG_TIME))
    factors = np.ones((3, count))
    factors[DENSITY] = u
    return u[None], factors


class MixtureModel(Model):
    """The chain's law, shifted in ``log x`` by a random level.

    A subclass says which levels there are (`shifts`) and how likely (`log_masses`).
    """

    family: DiscreteScaling | ContinuousScaling
    far_from_plain = True

    def __init__(
        self,
        unit: float,
        family: DiscreteScaling | ContinuousScaling,
        fixed: Mapping[str, float],
        n_phases: int,
    ) -> None:
        super().__init__(unit, family, fixed)
        self._rough_spacing = min(_MAX_SPACING, _SPACING_PER_PEAK / math.sqrt(n_phases))
        # What a subclass has worked out about its levels.
        self._cache: dict[Any, Any] = {}

    def spacing(self, precision: Precision) -> float:
        """Give the lattice's spacing, fine enough for the sharpest law of this size."""
        return self._rough_spacing / precision.lattice_divisor

    def shifts(self, batch: Batch, top: float, grid: Grid) -> Shifts:
        """Give the levels that matter, up to the level `top`."""
        raise NotImplementedError

    def log_masses(self, levels: Array, params: dict[str, Any]) -> Array:
        """Give the log probabilities (..., J). The last level holds all that lies beyond."""
        raise NotImplementedError

    def inner_scales(
        self, log_x: Array, ranks: Array, coordinates: Array, rng: Generator
    ) -> Array:
        """Give the body of the data, up to a random quantile: the mixing makes the tail.

        A mixing law that fits the tail may never reach a far outlier. So every other pair
        of starts leaves the outliers to its chain.
        """
        low, high = _LOG10_TAIL_SHARES
        tail_share = 10 ** rng.uniform(low, high, (len(coordinates), 1))
        edge = np.interp(1 - tail_share, ranks, log_x)
        log_u = np.minimum(log_x, edge) + _TAIL_SQUEEZE * np.maximum(log_x - edge, 0.0)

        after_gap = np.diff(log_x, prepend=log_x[0]) > math.log(OUTLIER_RATIO)
        outliers = np.logical_or.accumulate(after_gap & (log_x > 0))
        # In pairs, since a search treats odd and even starts differently.
        reaching = np.arange(len(coordinates)) % 4 < 2
        return np.where(reaching[:, None] & outliers, log_x, log_u)

    def information(self, coordinates: Array, log_x: Array, weights: Array) -> Array:
        """Give the same small information for every coordinate."""
        return np.full(coordinates.shape, _INFORMATION)

    def log_tail_index(self, batch: Batch) -> tuple[Array, Statistics]:
        """Give the log tail index, which the mixing law alone sets, and its gradient."""
        index = self.family.tail_index(**self.perturbed(batch.coordinates))
        log_index = np.log(index)[..., 0]
        gradient = Statistics(
            d_alpha=np.zeros_like(batch.alpha),
            d_generator=np.zeros_like(batch.rates),
            d_coordinates=central_differences(log_index).T,
        )
        return log_index[0], gradient

    def _best_coordinates(
        self,
        log_probabilities: Callable[[dict[str, Any]], Array],
        counts: Array,
        start: Array,
    ) -> Array:
        """Solve an M-step for the family's coordinates (1, k), from `start`.

        It maximises the sum of the levels' expected `counts` (J,) times their
        ``log_probabilities(params)`` (..., J).
        """

        def loss(coordinates: Array) -> tuple[float, Array]:
            logs = log_probabilities(self.perturbed(coordinates[None]))
            expected = np.maximum(logs, _M_STEP_LOG_ZERO) @ counts
            losses = -expected[:, 0]
            return float(losses[0]), central_differences(losses)

        optimum = minimize(
            loss, start[0], jac=True, bounds=self.bounds, options=dict(_M_STEP_OPTIONS)
        )
        return optimum.x[None]

    def bind(self, nodes: Nodes, precision: Precision) -> Bound:
        """Lay a lattice under the nodes, with the stencils that lead back to them."""
        grid = Grid(self.spacing(precision), math.log(nodes.largest), precision)
        log_x = np.log(nodes.x)
        first, stencils = stencil_matrix(log_x / grid.spacing, precision.stencil)
        needed = np.flatnonzero(nodes.used.any(axis=1))
        # Where a cdf is needed, so is its complement.
        kinds = slice(min(needed[0], SURVIVAL), needed[-1] + 1)
        used = nodes.watched[kinds] @ (stencils != 0).T
        lattice = _Lattice(first, stencils, kinds, used, log_x)
        return Bound(
            evaluate=partial(self._at_nodes, grid, lattice),
            shortcut=partial(self._weighted_sum, grid, lattice),
        )

    def _shifts_for(self, batch: Batch, grid: Grid) -> Shifts:
        """Give the levels that the data call for, under the rates of `batch`."""
        # Beyond log(fastest rate * x), a level's share of the density falls at least
        # exponentially.
        fastest = batch.rates.sum(axis=2).max()
        reach = grid.log_largest + math.log(fastest)
        reach = min(max(reach, 0.0), _MAX_LEVEL)
        top = math.ceil(reach) + grid.precision.levels_beyond
        return self.shifts(batch, top, grid)

    def _convolve(
        self, grid: Grid, lattice: _Lattice, batch: Batch, ring: Ring
    ) -> Evaluation:
        """Evaluate the lattice's kinds at its points. The density is that of ``log x``."""
        shifts = self._shifts_for(batch, grid)
        log_masses = self.log_masses(shifts.levels, self.perturbed(batch.coordinates))
        log_masses = np.maximum(log_masses, _LOG_ZERO)
        if log_masses.ndim < 3:  # a family may ignore its parameters
            log_masses = log_masses + np.zeros((1, batch.size, 1))

        # The chain is needed at each point of the lattice less each shift.
        span = shifts.span
        first = lattice.first - (shifts.first + span)
        u, factors = _lattice_times(grid.spacing, first, len(lattice.stencils) + span)
        accuracy = grid.precision.accuracy
        run = flow(batch.alpha, batch.rates, u, ring, accuracy, batch.allowed)

        # A shift leaves the density of log u, which is u f(u), as it is.
        kinds = lattice.kinds
        unmixed = ring.mul(run.values[:, kinds], ring.lift(factors[kinds]))
        masses = ring.from_log(log_masses[0])
        mixed, reverse = mix(unmixed, masses, shifts.stride, shifts.projection, ring)

        def pullback(weights: Array) -> Statistics:
            unmixed_weights, level_counts = ring.pull(reverse, weights, mixed)
            chain_weights = np.zeros(run.values.shape)
            chain_weights[:, kinds] = unmixed_weights
            d_alpha, d_generator, _ = run.pullback(chain_weights)
            d_log_masses = central_differences(log_masses)
            d_coordinates = np.einsum("kbj,bj->bk", d_log_masses, level_counts)
            return Statistics(
                d_alpha, d_generator, d_coordinates, level_counts, shifts.levels
            )

        return ring.log(mixed), find_underflows(mixed, lattice.used, ring), pullback

    def _at_nodes(
        self, grid: Grid, lattice: _Lattice, batch: Batch, ring: Ring
    ) -> Evaluation:
        """Serve as the `Evaluator`, by interpolating from the lattice to the nodes."""
        lattice_logs, underflowed, lattice_pullback = self._convolve(
            grid, lattice, batch, ring
        )
        lattice_logs = np.maximum(lattice_logs, _LOG_ZERO)
        logs = np.zeros((batch.size, 3, len(lattice.log_x)))
        logs[:, lattice.kinds] = _flat_product(lattice_logs, lattice.stencils)
        logs[:, DENSITY] -= lattice.log_x  # from the density of log x to that of x

        def pullback(weights: Array) -> Statistics:
            return lattice_pullback(lattice.from_nodes(weights))

        return logs, underflowed, pullback

    def _weighted_sum(
        self, grid: Grid, lattice: _Lattice, batch: Batch, weights: Array
    ) -> tuple[Array, Statistics] | None:
        """Serve as the `Shortcut`, by moving the weights onto the lattice."""
        lattice_logs, underflowed, pullback = self._convolve(
            grid, lattice, batch, PLAIN
        )
        if underflowed.any():
            return None
        lattice_weights = lattice.from_nodes(weights)
        total = (lattice_weights * lattice_logs).sum(axis=(1, 2))
        log_jacobian = weights[:, DENSITY] @ lattice.log_x
        return total - log_jacobian, pullback(lattice_weights)
