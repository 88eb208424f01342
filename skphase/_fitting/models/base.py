"""The plain phase-type model, which is the base class of all models.

A model turns a `Batch` of parameters into the logs of the density, the survival function
and the cdf at some nodes, and turns weights on those logs into a gradient. The function
that does the second is called a pullback, as in reverse-mode differentiation.

A model sees the data divided by their median, its `unit`. It keeps its rates centred, so
that they barely move when a parameter of the family does. The optimisers see each free
parameter of the family as a coordinate: its logarithm if it must be positive, and the
parameter itself otherwise.

In shapes, B counts the members of a batch, M the nodes and k the coordinates. An axis of
length 3 runs over the density, the survival function and the cdf. A `Ring` is the
arithmetic of an evaluation: plain floats, or the slower logarithms that cannot underflow.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.precision import Precision
from skphase._numerics.chains import green_matrix
from skphase._numerics.clocks import ClosedForm
from skphase._numerics.dispatch import CompiledFlow, flow, weighted_logs
from skphase._numerics.kernel import CDF, Flow
from skphase._numerics.rings import PLAIN, TINY, Ring
from skphase._utils.typing import Array
from skphase.families._base import Family

# The step of a central difference in a coordinate. It is near the cube root of the machine
# epsilon, which balances truncation against rounding.
_DIFFERENCE_STEP = 1e-5
# Added to a bound on the log survival function, so that it also bounds the log density.
_LOG_BOUND_MARGIN = 100

#: Takes weights (B, 3, M) on the logs, and gives the gradient of their weighted sum.
Pullback = Callable[[Array], Statistics]
#: The logs (B, 3, M), which members underflowed (B,), and the pullback.
Evaluation = tuple[Array, Array, Pullback]
Evaluator = Callable[[Batch, Ring], Evaluation]
#: Takes weights (1 or B, 3, M) that are known beforehand, as they are without intervals, and
#: gives the weighted sum of the logs (B,) and its gradient. It costs less than an `Evaluator`,
#: and gives None where the evaluator must be used after all.
Shortcut = Callable[[Batch, Array], tuple[Array, Statistics] | None]


class Bound(NamedTuple):
    """A model that is bound to some nodes: the functions that evaluate it there."""

    evaluate: Evaluator
    shortcut: Shortcut | None = None


class Nodes(NamedTuple):
    """The values at which a model is evaluated.

    `x` (M,) ascends. `used` (3, M) marks the logs that enter the likelihood. `largest` is
    the largest value of the whole sample, of which these nodes may be only a part.
    `harmless` (3, M) marks any used logs whose underflow would not show in the likelihood.
    """

    x: Array
    used: Array
    largest: float
    harmless: Array | None = None

    @property
    def watched(self) -> Array:
        """Mark the logs (3, M) that must not underflow."""
        return self.used if self.harmless is None else self.used & ~self.harmless


def find_underflows(values: Array, used: Array, ring: Ring) -> Array:
    """Mark the members (B,) that have a `used` value too small to be trusted."""
    if ring is not PLAIN or values.min() > TINY:
        return np.zeros(len(values), dtype=bool)
    too_small = (values <= TINY) & used
    underflowed: Array = too_small.reshape(len(values), -1).sum(axis=1) > 0
    return underflowed


def read_logs(
    run: Flow | CompiledFlow, batch: Batch, used: Array
) -> tuple[Array, Array]:
    """Give the logs (B, 3, M) of a run of the kernel, and which members underflowed.

    The logs of a member that underflowed are upper bounds.
    """
    logs = np.array(run.ring.log(run.values))
    underflowed = find_underflows(run.values, used, run.ring)
    if underflowed.any():
        # By Markov's inequality, survival falls by e in e times the longest mean.
        means = green_matrix(batch.rates).sum(axis=2)
        longest_mean = means.max(axis=1, keepdims=True)
        bound = _LOG_BOUND_MARGIN - run.u / (math.e * longest_mean)
        bound = np.fmin(bound, np.inf)  # NaN gives no bound
        logs[:, :CDF] = np.minimum(logs[:, :CDF], bound[:, None])
    return logs, underflowed


@lru_cache
def _difference_steps(k: int) -> Array:
    """Give steps (2k + 1, 1, k): none, then up and down in each coordinate in turn."""
    steps = np.zeros((2 * k + 1, 1, k))
    steps[1::2, 0] = _DIFFERENCE_STEP * np.eye(k)
    steps[2::2, 0] = -_DIFFERENCE_STEP * np.eye(k)
    return steps


def central_differences(perturbed: Array) -> Array:
    """Give derivatives (k, B, ...) from the values at `Model.perturbed` parameters."""
    return (perturbed[1::2] - perturbed[2::2]) / (2 * _DIFFERENCE_STEP)


class Model:
    """A plain phase-type law, and the bookkeeping of a family's parameters.

    Parameters
    ----------
    unit : float
        What the data have been divided by.
    family : Family, optional
        The time change or scaling of a subclass. The default has no parameters.
    fixed : mapping, optional
        The family's parameters that are not fitted, in the data's units.

    Attributes
    ----------
    free : list of str
        The names of the k fitted parameters.
    bounds, start : ndarray of shape (k, 2)
        The range of each coordinate, and the range that its starts are drawn from.
    """

    #: Whether a free shape can make the law sharper than its phases alone would.
    sharp = False
    #: Whether its starts seldom lead to its `plain_limit`, which then gets a search of its own.
    far_from_plain = False
    #: The time change, if the model is a chain under one of the built-in forms.
    closed_form: ClosedForm | None = None

    def __init__(
        self,
        unit: float,
        family: Family | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self.unit = unit
        self.family = family or Family()
        self._parameters = self.family.parameters
        self._fixed_in_data_units = dict(fixed or {})
        self.fixed = self._rescaled(self._fixed_in_data_units, 1 / unit)
        self.free = [name for name in self._parameters if name not in self.fixed]

        specs = [self._parameters[name] for name in self.free]
        self._positive = np.array([spec.bounds[0] > 0 for spec in specs], dtype=bool)
        ends = [[*spec.bounds, *(spec.start or spec.bounds)] for spec in specs]
        ranges = np.array(ends, dtype=float).reshape(-1, 4)
        ranges = self._to_coordinates(ranges.T).T
        self.bounds = ranges[:, :2]
        self.start = ranges[:, 2:]

    def _rescaled(self, params: Mapping[str, Any], factor: float) -> dict[str, Any]:
        """Give the parameters that `params` become if the data are multiplied by `factor`."""
        return {
            name: value * factor ** self._parameters[name].units
            for name, value in params.items()
        }

    def _to_coordinates(self, values: Array) -> Array:
        """Turn values (..., k) of the free parameters into coordinates."""
        return np.log(values, out=values.copy(), where=self._positive)

    def clipped(self, coordinates: Array) -> Array:
        """Move `coordinates` (..., k) into their bounds."""
        return np.clip(coordinates, self.bounds[:, 0], self.bounds[:, 1])

    def coordinates(self, params: Mapping[str, float]) -> Array:
        """Turn parameters in the data's units into coordinates (1, k) within bounds.

        A parameter that is not given takes the middle of the range of its starts.
        """
        scaled = self._rescaled(params, 1 / self.unit)
        values = np.array([scaled.get(name, np.nan) for name in self.free])
        given = self._to_coordinates(values)
        completed = np.where(np.isnan(given), self.start.mean(axis=1), given)
        return self.clipped(completed)[None]

    def params(self, coordinates: Array) -> dict[str, Any]:
        """Turn coordinates (..., k) into all parameters by name, each (..., 1)."""
        values = np.exp(coordinates, out=coordinates.copy(), where=self._positive)
        shape = (*coordinates.shape[:-1], 1)
        params = {name: np.full(shape, value) for name, value in self.fixed.items()}
        for i, name in enumerate(self.free):
            params[name] = values[..., i, None]
        return params

    def perturbed(self, coordinates: Array) -> dict[str, Any]:
        """Give parameters (2k + 1, B, 1) for `central_differences`.

        The first are those at `coordinates`. Then each coordinate goes a little up and down.
        """
        return self.params(coordinates + _difference_steps(coordinates.shape[1]))

    def data_params(self, coordinates: Array) -> dict[str, float]:
        """Turn coordinates (1, k) into all parameters, in the data's units."""
        scaled = self._rescaled(self.params(coordinates), self.unit)
        params = {}
        for name, spec in self._parameters.items():
            if name in self._fixed_in_data_units:
                params[name] = self._fixed_in_data_units[name]
            else:
                # Rounding must not carry a parameter out of its domain.
                params[name] = min(scaled[name].item(), spec.domain[1])
        return params

    def log_rate_factor(self, params: Mapping[str, float]) -> float:
        """Give the log of the model's rates over those of the law with these `data_params`."""
        return math.log(self.unit)

    def limit_steepness(self, log_x: Array, max_log_time: float) -> None:
        """Take back so much of a clock's raised bound that it stays in range at `log_x`."""
        return None

    def plain_limit(self) -> Array | None:
        """Give the coordinates (1, k) at which the law is a plain phase-type law.

        The result is None if there are none, or if some parameter is fixed.
        """
        limit = self.family._plain_limit if self._parameters else {}
        if limit is None or self.fixed:
            return None
        values = np.array([limit[name] for name in self.free], dtype=float)
        return self._to_coordinates(values)[None]

    def draw(self, size: int, log_x: Array, ranks: Array, rng: Generator) -> Array:
        """Draw starting coordinates (size, k), as a Latin hypercube over `start`.

        `ranks` are the shares of the data below the ascending `log_x`.
        """
        low, high = self.start.T
        strata = rng.random((size, len(low))).argsort(axis=0)
        return low + (high - low) * (strata + rng.random(strata.shape)) / size

    def inner_scales(
        self, log_x: Array, ranks: Array, coordinates: Array, rng: Generator
    ) -> Array:
        """Give the log times (B, len(log_x)) that each chain must cover to explain the data."""
        return log_x[None].repeat(len(coordinates), axis=0)

    def information(self, coordinates: Array, log_x: Array, weights: Array) -> Array:
        """Estimate one row's information (B, k) about each coordinate, to scale steps by."""
        return np.ones(coordinates.shape)

    def family_step(
        self, old: Batch, new: Batch, statistics: Statistics
    ) -> Batch | None:
        """Give `new` after EM's M-step for the family; None if that needs an ascent.

        `statistics` are those of `old`, and `new` has had the M-step for alpha and T.
        """
        return None

    def log_tail_index(self, batch: Batch) -> tuple[Array, Statistics]:
        """Give the log of the index (B,) of a power tail, and its gradient."""
        raise NotImplementedError

    def bind(self, nodes: Nodes, precision: Precision) -> Bound:
        """Prepare to evaluate the model at `nodes`."""
        return Bound(
            evaluate=partial(self._evaluate, nodes, precision),
            shortcut=partial(self._shortcut, nodes, precision),
        )

    def _shortcut(
        self, nodes: Nodes, precision: Precision, batch: Batch, weights: Array
    ) -> tuple[Array, Statistics] | None:
        """Serve as the `Shortcut` at `nodes`."""
        u = nodes.x[None]
        found = weighted_logs(
            batch.alpha, batch.rates, u, weights, precision.accuracy, batch.allowed
        )
        if found is None:
            return None
        total, (d_alpha, d_generator, _) = found
        return total, Statistics(d_alpha, d_generator, np.empty((batch.size, 0)))

    def _evaluate(
        self, nodes: Nodes, precision: Precision, batch: Batch, ring: Ring
    ) -> Evaluation:
        """Serve as the `Evaluator` at `nodes`."""
        u = nodes.x[None]
        run = flow(batch.alpha, batch.rates, u, ring, precision.accuracy, batch.allowed)
        logs, underflowed = read_logs(run, batch, nodes.watched)

        def pullback(weights: Array) -> Statistics:
            d_alpha, d_generator, _ = run.pullback(weights)
            return Statistics(d_alpha, d_generator, np.empty((batch.size, 0)))

        return logs, underflowed, pullback
