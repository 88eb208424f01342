"""The variance of the coefficients that holds whether or not the baseline is right.

A *unit* is a cluster, or else one row. Its *influence* is the change that it makes in the
coefficients: its score, times the inverse information. The sandwich variance is the sum of
the squared influences. In a small sample that is too small and too noisy, for two reasons.

- A unit pulls the fit towards itself, by its *leverage*, and so shrinks its own score. Each
  score is multiplied by a power of ``1 / (1 - leverage)``. The power 1/2 would undo that in
  least squares. A row bends the baseline's shape as well, and takes the power 1. These are
  HC2 and HC3 (MacKinnon and White, 1985), and clusters tend to the first as they grow. Their
  leverage is a matrix, whose series is exact in its linear term and taken as geometric beyond.
- A coefficient may rest on few units, even among many. Their *effective number* gives the
  degrees of freedom of a Student law, as in Satterthwaite's approximation.

Both come from a *working model* with an intercept and slopes, in which each row has its
observed curvature. Rows are read in blocks, so the memory does not grow with their number.

In shapes, K counts the linear predictors, d the features, r the design's coordinates, n the
rows, m those of a block, and G the units of a block.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skphase._regression.design import Design
from skphase._regression.information import whitening
from skphase._utils.typing import Array

# A block's arrays have about so many elements, so that they stay in the cache.
_BLOCK_ELEMENTS = 2**16
# But it has at least so many rows, so that the matrix products stay efficient.
_MIN_BLOCK_ROWS = 256
# The bound of Fay and Graubard (2001). Nearer to 1, one Newton step overshoots the refit.
_MAX_LEVERAGE = 0.75
# A floor on the working model's eigenvalues, as a share of its intercept's information.
_MIN_INFORMATION = 1e-9
# A normal variable's fourth moment, over its squared variance.
_NORMAL_KURTOSIS = 3.0
# The power for large clusters. It is twice this for single rows.
_LEAST_POWER = 0.5


class Influences(NamedTuple):
    """What each row adds to the coefficients (K d,) of the standardised features.

    The rows' weights are in the `gradients`, `curvatures` and `baseline_scores`.
    """

    design: Design
    #: Of the rows (n,). They sum to one.
    weights: Array
    #: Of the log-likelihood in each predictor, (K, n).
    gradients: Array
    #: Minus its second derivative in a typical predictor, (n,).
    curvatures: Array
    #: The change in the coefficients for a change in the slopes' gradient, (K d, K r).
    sensitivity: Array
    #: Its gradients along b directions of the baseline, (b, n).
    baseline_scores: Array
    #: The change in the coefficients for a change in those, (K d, b).
    baseline_sensitivity: Array


class Variances(NamedTuple):
    """Arrays (K d,): the sandwich `variances`, and how well each is determined."""

    variances: Array
    #: The effective number of units behind it.
    n_effective: Array
    degrees_of_freedom: Array


class _Block(NamedTuple):
    """Some rows, in the order of their units."""

    rows: Array | slice
    #: The unit (m,) of each, from 0; None if every row is a unit.
    units: Array | None

    def per_unit(self, values: Array) -> Array:
        """The sums (..., G) of `values` (..., m)."""
        if self.units is None:
            return values
        starts = np.flatnonzero(np.diff(self.units, prepend=-1))
        return np.add.reduceat(values, starts, axis=-1)

    def per_row(self, values: Array) -> Array:
        """The entry (..., m) of `values` (..., G) that belongs to each row."""
        return values if self.units is None else values[..., self.units]


def _batches(n_rows: int, clusters: Array | None, size: int) -> Iterator[list[_Block]]:
    """Lists of blocks of up to `size` rows. Each list holds whole units.

    It is either one block, or all the blocks of one large cluster.
    """
    if clusters is None:
        for start in range(0, n_rows, size):
            yield [_Block(slice(start, start + size), None)]
        return

    order = np.argsort(clusters, kind="stable")
    ends = np.cumsum(np.bincount(clusters))
    start = 0
    first = 0
    while start < n_rows:
        last = max(int(ends.searchsorted(start + size, "right")) - 1, first)
        rows = order[start : ends[last]]
        parts = np.split(rows, range(size, len(rows), size))
        yield [_Block(part, clusters[part] - first) for part in parts]
        start = ends[last]
        first = last + 1


class _Loadings(NamedTuple):
    """The features of a block's rows, measured from the working model's centre."""

    #: With a row of ones, in coordinates where that model's information is 1: (1 + r, m).
    whitened: Array
    #: The change in the coefficients for a change in each row's gradients, (K, K d, m).
    on_coefficients: Array


class _Sandwich:
    """Sums over the units, for rows that each stand for `copies` (n,) independent ones.

    `power` is that of the correction for leverage.
    """

    def __init__(self, influences: Influences, copies: Array, power: float) -> None:
        self.power = power
        self.influences = influences
        self.copies = copies
        design = influences.design
        self.columns = design.columns
        if sparse.issparse(self.columns):
            self.columns = self.columns.tocsc()  # from which rows are quick to pick

        self.curvatures = influences.curvatures
        if not self.curvatures.sum() > 0:  # the fit is no maximum in the intercept
            self.curvatures = np.abs(self.curvatures) + influences.weights
        self.intercept_information = float(self.curvatures.sum())
        self.centre = self.columns @ self.curvatures / self.intercept_information

        # The sensitivity to the features, (K, K d, d), for each predictor.
        by_predictor = np.split(
            influences.sensitivity, len(influences.gradients), axis=1
        )
        self.sensitivities = np.array(by_predictor) @ design.basis.T

    @cached_property
    def _whitening(self) -> Array:
        """The map (r, d) from centred features to the working model's coordinates."""
        design = self.influences.design
        offset = (self.centre - design.means) @ design.basis
        information = design.gram(self.curvatures) + np.diag(design.ridge)
        information -= self.intercept_information * np.outer(offset, offset)
        floor = _MIN_INFORMATION * self.intercept_information
        return whitening(information, floor) @ design.basis.T

    @cached_property
    def _of_centre(self) -> Array:
        """The `on_coefficients` (K d, K) of the working model's centre itself."""
        return (self.sensitivities @ (self.centre - self.influences.design.means)).T

    @cached_property
    def _total_influence(self) -> Array:
        """The sum (K d,) over all rows. It is not 0 under a penalty, which it balances."""
        influences = self.influences
        of_slopes = influences.design.gradient(influences.gradients).ravel()
        return influences.sensitivity @ of_slopes

    def _loadings(self, block: _Block) -> _Loadings:
        columns = self.columns[:, block.rows]

        def times_centred(matrix: Array) -> Array:
            return matrix @ columns - (matrix @ self.centre)[:, None]

        ones = np.full(columns.shape[1], self.intercept_information**-0.5)
        whitened = np.vstack([ones, times_centred(self._whitening)])
        on_coefficients = np.array([times_centred(part) for part in self.sensitivities])
        return _Loadings(whitened, on_coefficients)

    def _plain_influences(self, block: _Block, loadings: _Loadings) -> Array:
        """The rows' influences (K d, m) before any correction, less their mean."""
        influences = self.influences
        gradients = influences.gradients[:, block.rows]
        others = [
            gradients,
            influences.baseline_scores[:, block.rows],
            influences.weights[block.rows],
        ]
        sensitivities = [
            self._of_centre,
            influences.baseline_sensitivity,
            -self._total_influence,
        ]
        result = np.column_stack(sensitivities) @ np.vstack(others)
        result += np.einsum("kjm,km->jm", loadings.on_coefficients, gradients)
        return result

    def of_units(self, blocks: list[_Block]) -> tuple[Array, Array]:
        """The corrected influences of the units, and their parts of the information.

        Both have the shape (K d, G).
        """
        plain: Array | float = 0.0
        parts: Array | float = 0.0
        steps: Array | float = 0.0  # by which each unit moves the working model
        for block in blocks:
            loadings = self._loadings(block)
            gradients = self.influences.gradients[:, block.rows]
            squares = np.einsum("kjm,kjm->jm", *[loadings.on_coefficients] * 2)
            plain += block.per_unit(self._plain_influences(block, loadings))
            parts += block.per_unit(squares * self.curvatures[block.rows])
            steps += block.per_unit(loadings.whitened * gradients[:, None])

        # Without its own pull, each row of a unit would have a larger gradient.
        pulls: Array | float = 0.0
        curvature: Array | float = 0.0
        for block in blocks:
            if len(blocks) > 1:
                loadings = self._loadings(block)
            own_steps = block.per_row(np.asarray(steps))
            moves = np.einsum("jm,kjm->km", loadings.whitened, own_steps)
            lost = moves * self.curvatures[block.rows] / self.copies[block.rows]
            pull = np.einsum("kjm,km->jm", loadings.on_coefficients, lost)
            pulls += block.per_unit(pull)
            curvature += block.per_unit((lost * moves).sum(axis=0))

        squared_lengths = np.einsum("kjg,kjg->g", steps, steps)
        leverages = np.nan_to_num(curvature / squared_lengths)
        leverages = np.minimum(leverages, _MAX_LEVERAGE)
        # The pulls are the plain influences times the leverage, where that is a number.
        factors = np.expm1(-self.power * np.log1p(-leverages)) / leverages
        factors[leverages == 0] = self.power
        return plain + factors * pulls, np.asarray(parts)


def sandwich_variances(
    influences: Influences, total_weight: float, clusters: Array | None
) -> Variances:
    """The variances, for rows whose weights as given sum to `total_weight`.

    `clusters` (n,) holds codes from 0, with no gaps. Without clusters a row counts as many
    units as its weight. The caller silences NumPy's warnings.
    """
    n_rows = len(influences.weights)
    counts = influences.weights * total_weight
    copies = np.maximum(counts, 1.0)  # a weight that was scaled down still marks a row
    n_copies = float(copies.sum())
    n_units = n_copies
    if clusters is not None:
        n_units = float(clusters.max() + 1)
        counts = np.ones(n_rows)
        copies = np.ones(n_rows)
    power = _LEAST_POWER * (1 + n_units / n_copies)
    sandwich = _Sandwich(influences, copies, power)
    row_size = len(influences.sensitivity) * len(influences.gradients)
    block_size = max(_BLOCK_ELEMENTS // row_size, _MIN_BLOCK_ROWS)

    variances = np.zeros(len(influences.sensitivity))
    squared_variances = np.zeros_like(variances)
    information = np.zeros_like(variances)
    squared_information = np.zeros_like(variances)
    for blocks in _batches(n_rows, clusters, block_size):
        of_units, parts = sandwich.of_units(blocks)
        # Clusters count once each, so any of their rows give the right counts.
        unit_counts = counts[blocks[0].rows][: parts.shape[1]]
        shares = 1 / np.maximum(unit_counts, 1.0)
        # The factor keeps the powers of these within the floats, whatever the weights.
        squares = of_units**2 * (total_weight / unit_counts)
        variances += squares.sum(axis=1)
        squared_variances += squares**2 @ shares
        information += parts.sum(axis=1)
        squared_information += parts**2 @ shares

    # The first count sees a rare level or a sharp edge, and the second sees rare events.
    by_curvature = information**2 / squared_information
    by_influence = _NORMAL_KURTOSIS * variances**2 / squared_variances
    n_effective = np.nan_to_num(np.fmin(by_curvature, by_influence), nan=1.0)
    # A higher power errs on the large side. In simulations, so many more degrees offset that.
    degrees = np.fmin(power / _LEAST_POWER * (by_curvature - 1), by_influence - 1)
    degrees = np.minimum(np.nan_to_num(degrees), n_units - 1)
    return Variances(variances / total_weight, n_effective, degrees)
