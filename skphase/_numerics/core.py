"""The one door to the compiled core.

No other module imports `skphase._core`. Each routine here has a twin in NumPy, which is the
reference, and which callers take where `available` is false.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skphase import _core
from skphase._utils.typing import Array

# From so many values on, the core sorts sooner than NumPy may.
_MANY_VALUES = 5000


class Options(NamedTuple):
    """What the core needs to know of a pass of the kernel, beside its arrays."""

    n_terms: int
    accuracy: int
    series: bool
    instruction_set: int


def available() -> bool:
    """Whether the core was built, and is chosen."""
    return _core.active is not None


def import_error() -> ImportError | None:
    """What kept the core away, unless it is there or NumPy was chosen."""
    return _core.import_error


def _active() -> _core.Core:
    assert _core.active is not None
    return _core.active


def instruction_set_name() -> str:
    """That of the instruction set which the core uses."""
    return _core.INSTRUCTION_SETS[_active().instruction_set]


def options(n_terms: int, accuracy: int, series: bool) -> Options:
    """For a series of `n_terms`, and chains whose phases are in `series` or are not."""
    return Options(n_terms, accuracy, series, _active().instruction_set)


def sort(values: Array) -> Array:
    """The positive `values` in ascending order, with or without the core."""
    if available() and len(values) > _MANY_VALUES:
        return _active().module.sort(values)
    return np.sort(values)


def values(alpha: Array, rates: Array, u: Array, options: Options) -> Array:
    """The density, survival and cdf (B, 3, M), as in `kernel.Flow`."""
    return _active().module.values(alpha, rates, u, options)


def pullback(
    alpha: Array,
    rates: Array,
    u: Array,
    weights: Array,
    options: Options,
    sums: Array | None = None,
) -> tuple[Array, Array, Array]:
    """The gradient of ``sum(weights * log(values))``, as in `kernel.Flow.pullback`.

    If given, `sums` (2, B) receives that sum, and the least value that has a weight.
    """
    return _active().module.pullback(alpha, rates, u, weights, options, sums)


def clock_rows(clock: Any, log_x: Array, coordinates: Array) -> Array:
    """The rows (6, B, M) of a centred clock, as in `clocks.centred_clock`."""
    module, instruction_set = _active()
    coordinates = np.ascontiguousarray(coordinates)
    rows: Array = module.clock_rows(clock, log_x, coordinates, instruction_set)
    return rows.swapaxes(0, 1)[1:]  # the first row is the time itself


def log_matmul(a: Array, b: Array) -> Array:
    """The product of two batches of matrices that are given in logs."""
    return _active().module.log_matmul(a, b)


def slide(inner: Array, shares: Array, stride: int) -> Array:
    """The convolution of `convolution.mix`."""
    return _active().module.slide(inner, shares, stride)


def slide_back(
    inner: Array, shares: Array, stride: int, d_mixed: Array
) -> tuple[Array, Array]:
    """The derivatives of `slide` in `inner` and in `shares`."""
    return _active().module.slide_back(inner, shares, stride, d_mixed)


def draw_paths(
    alpha: Array,
    rates: Array,
    member: Array,
    x: Array,
    target: Array,
    seed: int,
    most_jumps: int,
) -> tuple[int, Array, Array, Array]:
    """An outcome, and the totals of `paths.draw_paths`: starts, jumps and times."""
    return _active().module.draw_paths(
        alpha, rates, member, x, target, seed, most_jumps
    )


def sort_series(alpha: Array, totals: Array) -> None:
    """`canonical.sort_series`, in place."""
    _active().module.sort_series(alpha, totals)


def square_roots(
    batch: Any, leaders: Array, seen: Any, gradient: Any, truncated: bool, tied: bool
) -> tuple[Array, Array, Array, Array]:
    """The columns, scale, ceiling and roots of `quasi_newton.Chart`.

    `seen` and `gradient` each hold the derivatives in alpha and in the generator.
    """
    module = _active().module
    return module.SquareRoots(batch, leaders, seen, gradient, truncated, tied).results()


def objective(
    alpha: Array,
    rates: Array,
    coordinates: Array,
    callback: Callable[..., tuple[Array, ...]],
    terms: Any,
    options: Options | None,
    rivals: bool,
) -> Any:
    """A log-likelihood for the next three: a table of `terms`, or else a `callback`."""
    return _active().module.Objective(
        alpha, rates, coordinates, callback, terms, options, rivals
    )


def expectation_maximisation(
    objective: Any, leaders: Array, n_steps: int
) -> tuple[Array, Array]:
    """Alpha and the rates after some EM steps."""
    return _active().module.expectation_maximisation(objective, leaders, n_steps)


def maximize(
    objective: Any, chart: Any, leaders: Array, n_steps: int, tol: float, patience: int
) -> tuple[Array, Array]:
    """The trace and who converged, as in `bfgs.maximize`, from the origin of `chart`.

    The final points are then ``objective.parameters()``.
    """
    module, instruction_set = _active()
    arrays = module.Chart(chart, leaders)
    return module.maximize(
        objective, arrays, chart.origin, n_steps, tol, patience, instruction_set
    )


def leapfrog(
    objective: Any, forces: Any, position: Array, momentum: Array, n_steps: int
) -> None:
    """The trajectory of `leapfrog.leapfrog`, in place."""
    _active().module.Trajectory(objective, forces, position, momentum).run(n_steps)
