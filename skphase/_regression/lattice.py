"""A model's log functions on a lattice in ``log x``, and the terms that are read from them.

A row needs the log density, survival function or cdf at one or two values. Evaluating the
chain at every row would be slow. So each pass evaluates it at evenly spaced nodes, and the
rows read cubic splines through those, which are held as their *control points*.

A *pullback* is the chain rule in reverse: it takes the derivative of the log-likelihood in a
step's results, and returns that in the step's inputs. B counts the members of a batch.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.models.base import Evaluator, Model, Nodes
from skphase._fitting.precision import Precision
from skphase._numerics.intervals import Difference
from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._numerics.rings import Ring
from skphase._numerics.splines import MARGIN, control_points, table_weights
from skphase._regression.cases import INTERVAL
from skphase._utils.typing import Array

# A lattice grows by blocks of so many nodes, so that few different ones are made.
_BLOCK = 8
# The evaluators of at most so many lattices are kept, which bounds the memory.
_MAX_CACHED = 16
# This stands in for the log of 0, since a spline through -inf would be NaN.
_LOG_FLOOR = -1e290
# The log functions that every model gives.
_FUNCTIONS = (DENSITY, SURVIVAL, CDF)
# The positions of an interval's ends in a group's `log_ends`. Other terms have only the first.
_LOWER = 0
_UPPER = 1


class Span(NamedTuple):
    """The nodes ``spacing * k``, for k from `first` to `last`."""

    spacing: float
    first: int
    last: int

    @classmethod
    def around(cls, low: float, high: float, spacing: float) -> "Span":
        """Enough nodes for a spline from `low` to `high`, in whole blocks."""
        first_block = (math.floor(low / spacing) - MARGIN) // _BLOCK
        last_block = (math.floor(high / spacing) + MARGIN + 1) // _BLOCK + 1
        return cls(spacing, _BLOCK * first_block, _BLOCK * last_block)

    @property
    def nodes(self) -> Array:
        """The log x of every node."""
        return self.spacing * np.arange(self.first, self.last + 1)

    @property
    def n_controls(self) -> int:
        """The number of control points of a spline through the nodes."""
        n_nodes = self.last - self.first + 1
        return n_nodes - 2 * (MARGIN - 1)

    def places(self, log_x: Array) -> Array:
        """Where `log_x` lies on such a spline, in nodes from its beginning."""
        return log_x / self.spacing - (self.first + MARGIN)


class Table(NamedTuple):
    """The splines of a batch's log functions."""

    #: Of shape (B, functions, control points).
    controls: Array
    #: The members (B,) with a value at some node that is too small to trust.
    underflowed: Array
    #: From a derivative in `controls` to the gradient in the model's parameters.
    pullback: Callable[[Array], Statistics]

    @property
    def n_functions(self) -> int:
        """Three; or four, if the model has a mass at infinity."""
        return self.controls.shape[1]


class Tabulator:
    """Makes tables of `model`, for terms of the given `kinds`."""

    def __init__(
        self, model: Model, kinds: Iterable[int], precision: Precision
    ) -> None:
        self._model = model
        self._precision = precision
        self._evaluators: dict[Span, Evaluator] = {}
        self._used = np.zeros((len(_FUNCTIONS), 1), dtype=bool)
        for kind in kinds:
            if kind == INTERVAL:
                self._used[[SURVIVAL, CDF]] = True
            else:
                self._used[kind] = True

    def _evaluator(self, span: Span) -> Evaluator:
        """The model at the nodes of `span`. It is cached, since setting it up is costly."""
        if span not in self._evaluators:
            if len(self._evaluators) >= _MAX_CACHED:
                self._evaluators.clear()
            x = np.exp(span.nodes)
            nodes = Nodes(x, np.repeat(self._used, len(x), axis=1), x[-1])
            self._evaluators[span] = self._model.bind(nodes, self._precision).evaluate
        return self._evaluators[span]

    def __call__(self, batch: Batch, span: Span, ring: Ring) -> Table:
        """The table of `batch` on `span`, computed in plain numbers or logs by `ring`."""
        logs, underflowed, model_pullback = self._evaluator(span)(batch, ring)
        controls = control_points(np.maximum(logs, _LOG_FLOOR))

        def pullback(d_controls: Array) -> Statistics:
            return model_pullback(table_weights(d_controls))

        return Table(controls, underflowed, pullback)


def readings(kind: int, n_functions: int) -> list[tuple[int, int]]:
    """The log functions that a `kind` of term needs, each with the end it is read at."""
    if kind != INTERVAL:
        return [(kind, _LOWER)]
    # With a mass at infinity, a last function is the survival function less that mass.
    # Differences of it do not cancel on the plateau.
    survival = SURVIVAL if n_functions == len(_FUNCTIONS) else n_functions - 1
    return [(survival, _LOWER), (survival, _UPPER), (CDF, _UPPER), (CDF, _LOWER)]


def combine(
    logs: list[Array], is_window: bool
) -> tuple[Array, Callable[[Array], list[Array]]]:
    """The log terms from the `logs` that `readings` asks for, and the pullback to those.

    An interval is a difference of survival values or of cdf values, whichever are smaller.
    """
    if len(logs) == 1:
        return logs[0], lambda weights: [np.broadcast_to(weights, logs[0].shape)]
    sf_lower, sf_upper, cdf_upper, cdf_lower = logs
    difference = Difference.of(sf_lower, sf_upper, cdf_lower, cdf_upper)
    by_survival = difference.by_survival
    terms, by_larger = difference.log_probability(is_window)

    def pullback(weights: Array) -> list[Array]:
        d_larger = weights * by_larger
        d_smaller = weights - d_larger
        return [
            np.where(by_survival, d_larger, 0.0),
            np.where(by_survival, d_smaller, 0.0),
            np.where(by_survival, 0.0, d_larger),
            np.where(by_survival, 0.0, d_smaller),
        ]

    return terms, pullback
