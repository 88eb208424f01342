"""Features of any units and rank, seen through uncorrelated coordinates.

The d features of n rows are held transposed, as (d, n), and may be sparse. They are first
standardised, and then rotated and scaled into r <= d *coordinates* of unit curvature. So the
optimiser never sees their units or their collinearity. A direction in which no row varies has
no coordinate, and its coefficient stays 0.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from skphase._utils.typing import Array

# A feature whose spread is under this share of its size varies only by rounding.
_CONSTANT_SPREAD = 1e-14
# A direction of the standardised features counts as absent under this relative variance.
_SINGULAR_VARIANCE = 1e-11
#: A coefficient is not identified if this share of its square lies in absent directions.
UNIDENTIFIED_SHARE = 1e-8
# A sparse feature is centred, and so made dense, if more than this share of it is stored.
_DENSE_SHARE = 0.5
# A temporary of the Gram matrix has about so many elements, which bounds the memory.
_BLOCK_ELEMENTS = 2**21
# But it has at least so many rows, so that the matrix products stay efficient.
_MIN_BLOCK_ROWS = 1024
# Features that agree to so many decimals of their standard deviation are the same.
_FINGERPRINT_DECIMALS = 9


def _standardise(column: Array, weights: Array) -> tuple[float, float]:
    """Standardise one feature in place, and return its mean and standard deviation.

    A constant feature becomes 0, and has the standard deviation inf.
    """
    size = float(np.abs(column).max())
    if size == 0:
        size = 1.0
    column /= size  # so that squares cannot overflow
    mean = float(weights @ column)
    column -= mean
    rounding_error = float(weights @ column)
    column -= rounding_error
    spread = float(np.sqrt(weights @ column**2))
    if not spread > _CONSTANT_SPREAD:
        spread = np.inf
    column /= spread
    return (mean + rounding_error) * size, spread * size


def _standardise_dense(
    features: Array, weights: Array
) -> tuple[Array, Array, Array, Array]:
    """The `columns`, `means`, `center` and `spread` of a `Design`; in place."""
    center = np.empty(len(features))
    spread = np.empty(len(features))
    for i, column in enumerate(features):
        center[i], spread[i] = _standardise(column, weights)
    return features, np.zeros(len(features)), center, spread


def _standardise_sparse(
    features: Any, weights: Array
) -> tuple[Any, Array, Array, Array]:
    """The `columns`, `means`, `center` and `spread` of a `Design`, from a CSR matrix.

    A feature that is mostly zeros is left uncentred: its mean is too small to cancel.
    """
    n_features = features.shape[0]
    means = np.zeros(n_features)
    center = np.empty(n_features)
    spread = np.empty(n_features)
    values = []
    indices = []
    for i in range(n_features):
        stored = slice(features.indptr[i], features.indptr[i + 1])
        rows = features.indices[stored]
        stored_share = weights[rows].sum()
        if stored_share > _DENSE_SHARE:
            rows = np.arange(len(weights))
            column = features[[i]].toarray()[0]
            center[i], spread[i] = _standardise(column, weights)
        else:
            # One more entry stands for all the zeros, which are then shifted back to 0.
            entries = np.append(features.data[stored], 0.0)
            entry_weights = np.append(weights[rows], 1 - stored_share)
            center[i], spread[i] = _standardise(entries, entry_weights)
            means[i] = -entries[-1]
            column = entries[:-1] - entries[-1]
        values.append(column)
        indices.append(rows)
    indptr = np.cumsum([0] + [len(rows) for rows in indices])
    parts = (np.concatenate(values), np.concatenate(indices), indptr)
    return sparse.csr_array(parts, features.shape), means, center, spread


def standardised(features: Any, weights: Array) -> tuple[Any, Array, Array, Array]:
    """The `columns`, `means`, `center` and `spread` of a `Design`; in place if dense."""
    if not features.shape[0]:
        features = np.empty(features.shape)
    if sparse.issparse(features):
        return _standardise_sparse(features, weights)
    return _standardise_dense(features, weights)


def _gram(columns: Any, means: Array, weights: Array) -> Array:
    """The weighted sums (d, d) of products of ``columns - means``, without forming that."""
    if sparse.issparse(columns):
        products = (columns.multiply(weights) @ columns.T).toarray()
    else:
        step = max(_BLOCK_ELEMENTS // max(len(columns), 1), _MIN_BLOCK_ROWS)
        products = np.zeros((len(columns), len(columns)))
        for start in range(0, len(weights), step):
            rows = slice(start, start + step)
            products += (columns[:, rows] * weights[rows]) @ columns[:, rows].T
    # This and its transpose are the three other terms of the expanded product.
    cross = np.outer(columns @ weights - weights.sum() * means / 2, means)
    return products - cross - cross.T


def _axes(gram: Array, penalty: float) -> tuple[Array, Array, Array]:
    """The `basis`, `ridge` and `identified` of a `Design`, from its features' `gram`."""
    variances, axes = np.linalg.eigh(gram)
    present = variances > _SINGULAR_VARIANCE * variances.max(initial=1.0)
    identified = (axes[:, ~present] ** 2).sum(axis=1) < UNIDENTIFIED_SHARE
    curvatures = variances[present] + penalty
    return axes[:, present] / np.sqrt(curvatures), penalty / curvatures, identified


@dataclass(frozen=True)
class Design:
    """The standardised features, and the coordinates in which they are fitted."""

    #: ``columns - means`` (d, n) is the features less `center`, divided by `spread`.
    columns: Any
    #: Zero (d,), except for the sparse features that were left uncentred.
    means: Array
    #: The weighted mean (d,) of each feature.
    center: Array
    #: Its standard deviation (d,), or inf if it is constant.
    spread: Array
    #: The map (d, r) from coordinates to the standardised features' coefficients. In the
    #: coordinates, the variance of the predictor and the penalty add up to the identity.
    basis: Array
    #: The penalty's share (r,) of that.
    ridge: Array
    #: Which coefficients (d,) the rows can tell from all others.
    identified: Array
    penalty: float
    #: What is added to each row's predictors (n,) whatever the coefficients, if anything is.
    offset: Array | None = None

    @classmethod
    def of(
        cls, features: Any, weights: Array, penalty: float, offset: Array | None = None
    ) -> Self:
        """From `features` (d, n), which are overwritten, and `weights` that sum to one."""
        columns, means, center, spread = standardised(features, weights)
        axes = _axes(_gram(columns, means, weights), penalty)
        return cls(columns, means, center, spread, *axes, penalty, offset)

    def with_feature(self, feature: Array, weights: Array) -> Self:
        """These features and one more (n,), which is overwritten, for these `weights`."""
        center, spread = _standardise(feature, weights)
        if sparse.issparse(self.columns):
            columns = sparse.vstack(
                [self.columns, sparse.csr_array(feature[None])], "csr"
            )
        else:
            columns = np.vstack([self.columns, feature])
        means = np.append(self.means, 0.0)
        basis, ridge, identified = _axes(_gram(columns, means, weights), self.penalty)
        return replace(
            self,
            columns=columns,
            means=means,
            center=np.append(self.center, center),
            spread=np.append(self.spread, spread),
            basis=basis,
            ridge=ridge,
            identified=identified,
        )

    @property
    def rank(self) -> int:
        """The number of coordinates, r."""
        return self.basis.shape[1]

    def take(self, rows: Array) -> Self:
        """Some of the rows, in the same coordinates."""
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, columns=self.columns[:, rows], offset=offset)

    def predictors(self, coordinates: Array) -> Array:
        """The linear predictors (m, n) of m sets of `coordinates` (m, r)."""
        coefficients = coordinates @ self.basis.T
        predictors: Array = coefficients @ self.columns
        if self.means.any():
            predictors -= (coefficients @ self.means)[:, None]
        return predictors

    def shifts(self, coordinates: Array) -> Array:
        """The `predictors` (m, n) with the offset."""
        shifts = self.predictors(coordinates)
        if self.offset is not None:
            shifts += self.offset
        return shifts

    def gradient(self, d_predictors: Array) -> Array:
        """A gradient in the coordinates (m, r), from that in the predictors (m, n)."""
        d_coefficients = (self.columns @ d_predictors.T).T
        if self.means.any():
            d_coefficients -= np.outer(d_predictors.sum(axis=1), self.means)
        return d_coefficients @ self.basis

    def gram(self, weights: Array) -> Array:
        """The second derivative (r, r) of half the weighted sum of squared predictors."""
        return self.basis.T @ _gram(self.columns, self.means, weights) @ self.basis

    def gram_with_intercept(self, weights: Array) -> Array:
        """The same (1 + r, 1 + r), with an intercept before the coordinates."""
        sums = self.gradient(weights[None])
        return np.block([[weights.sum(), sums], [sums.T, self.gram(weights)]])

    def sums_with_intercept(self, weights: Any) -> Array:
        """The sums (m, 1 + r) of a 1 and the coordinates, under sparse `weights` (m, n)."""
        totals = weights.sum(axis=1)
        of_columns = weights @ self.columns.T - np.outer(totals, self.means)
        return np.column_stack([totals, of_columns @ self.basis])

    def coefficients(self, coordinates: Array) -> Array:
        """The coefficients (m, d) in the features' own units, from `coordinates` (m, r)."""
        return coordinates @ self.basis.T / self.spread

    def coordinates(self, coefficients: Array) -> Array:
        """The inverse of `coefficients`."""
        # A constant feature has an infinite spread, and the coefficient 0.
        spread = np.where(self.spread < np.inf, self.spread, 0.0)
        # The columns of the basis are orthogonal, so the solution is a plain projection.
        return (coefficients * spread) @ self.basis / (self.basis**2).sum(axis=0)

    def variances(self, covariance: Array) -> Array:
        """Those (d,) of the coefficients, from the `covariance` (r, r) of the coordinates."""
        return ((self.basis @ covariance) * self.basis).sum(axis=1) / self.spread**2

    def fingerprints(self) -> Array:
        """One number for each row, which is the same where the features are."""
        direction = np.sin(1.0 + np.arange(self.rank))  # no rational relation holds
        return np.round(self.shifts(direction[None])[0], _FINGERPRINT_DECIMALS)
