"""The normal linear model behind one step of a pooled fit, with the levels kept sparse.

Its P parameters are an intercept, the r slopes in a design's coordinates, and the L levels. The
first 1 + r are the *fixed* ones. No row has two levels of one category, so the information of a
category is diagonal. That of the largest is eliminated by hand. Only the R other parameters
need a dense matrix, which is their Schur complement.

In shapes, n counts the rows.
"""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import linalg, sparse

from skphase._data.levels import Levels
from skphase._regression.design import Design
from skphase._utils.typing import Array

# So many levels may lie outside the largest category. Their dense matrix is inverted some fifty
# times, and takes about a second each time.
_MAX_DENSE_LEVELS = 3000
# A matrix of up to so many elements is held dense, which is quicker. It also bounds
# temporaries.
_DENSE_ELEMENTS = 2**20
# This share of the intercept's information is added to each fixed parameter's, so that a
# direction in which no row tells anything can be solved for too.
_LEAST_INFORMATION = 1e-12


def refuse_too_many_levels(levels: Levels) -> None:
    """Raise a ValueError if the dense matrix of these `levels` would be too large."""
    n_dense = levels.total - max(levels.sizes, default=0)
    if n_dense > _MAX_DENSE_LEVELS:
        raise ValueError(
            f"The categories of X have {n_dense} levels besides those of the largest, and the "
            f"limit is {_MAX_DENSE_LEVELS}. Merge the rare levels of the second largest, or "
            "drop it if it is an identifier."
        )


class Layout:
    """The map from the P parameters to the predictor of each row, and back."""

    def __init__(self, design: Design, levels: Levels) -> None:
        self.design = design
        self.levels = levels
        self.indicators = levels.indicators()
        self.n_fixed = 1 + design.rank
        self.size = self.n_fixed + levels.total
        #: The positions of each category's levels among the parameters.
        self.categories = [
            self.n_fixed + np.arange(part.start, part.stop) for part in levels.parts
        ]
        #: Those of the largest category, and of all other parameters.
        self.largest = max(self.categories, key=len, default=np.zeros(0, dtype=int))
        self.others = np.setdiff1d(np.arange(self.size), self.largest)

    def predictor(self, parameters: Array) -> Array:
        """That (n,) of each row."""
        intercept, slopes, of_levels = np.split(parameters, [1, self.n_fixed])
        of_slopes = self.design.predictors(slopes[None])[0]
        return intercept + of_slopes + of_levels @ self.indicators

    def gradient(self, d_predictor: Array) -> Array:
        """A gradient in the parameters (P,), from that in the predictor (n,)."""
        d_slopes = self.design.gradient(d_predictor[None])[0]
        return np.hstack([d_predictor.sum(), d_slopes, self.indicators @ d_predictor])


class Information:
    """The information about the parameters, of rows that each have `curvatures` (n,)."""

    def __init__(self, layout: Layout, curvatures: Array) -> None:
        self.layout = layout
        design = layout.design
        #: The block of the fixed parameters.
        self.of_fixed = design.gram_with_intercept(curvatures)
        self.of_fixed += _LEAST_INFORMATION * curvatures.sum() * np.eye(layout.n_fixed)
        weighted = sparse.csr_array(layout.indicators * curvatures)
        #: The block (L, 1 + r) between the levels and the fixed parameters.
        self.mixed = design.sums_with_intercept(weighted)
        #: The diagonal (L,) of the levels' block.
        self.of_levels = self.mixed[:, 0]

        largest = layout.largest - layout.n_fixed
        smaller = layout.others[layout.n_fixed :] - layout.n_fixed
        with_smaller = weighted @ layout.indicators[smaller].T
        #: The diagonal of the largest category's block.
        self.of_largest = self.of_levels[largest]
        #: The block (R, R) of the other parameters.
        self.of_others = np.block(
            [
                [self.of_fixed, self.mixed[smaller].T],
                [self.mixed[smaller], with_smaller[smaller].toarray()],
            ]
        )
        blocks = [sparse.csr_array(self.mixed[largest]), with_smaller[largest]]
        #: The block between the two, which is sparse if it is large.
        self.between: Any = sparse.hstack(blocks, format="csr")
        if np.prod(self.between.shape) <= _DENSE_ELEMENTS:
            self.between = self.between.toarray()


class Covariance:
    """The inverse of `information`, once the prior's `precisions` (P,) are on its diagonal."""

    def __init__(self, information: Information, precisions: Array) -> None:
        self._largest = information.layout.largest
        self._others = information.layout.others
        self._diagonal = information.of_largest + precisions[self._largest]
        # Given the other parameters, the largest category's mean moves by minus this times
        # them.
        self._regression = information.between * (1 / self._diagonal)[:, None]
        if sparse.issparse(self._regression):
            self._regression = sparse.csr_array(self._regression)
        complement = information.of_others + np.diag(precisions[self._others])
        complement = complement - information.between.T @ self._regression
        self._factor = linalg.cholesky(complement, lower=True, check_finite=False)

    def times(self, vectors: Array) -> Array:
        """The products (m, P) with `vectors` (m, P)."""
        of_largest = vectors[:, self._largest]
        reduced = vectors[:, self._others] - of_largest @ self._regression
        solved = linalg.cho_solve((self._factor, True), reduced.T, check_finite=False)
        return self._joined(of_largest / self._diagonal, solved)

    def draw(self, n_draws: int, rng: Generator) -> Array:
        """Normal vectors (`n_draws`, P) with this covariance."""
        own_noise = rng.normal(size=(n_draws, len(self._largest)))
        noise = rng.normal(size=(len(self._others), n_draws))
        of_others = linalg.solve_triangular(self._factor, noise, lower=True, trans="T")
        return self._joined(own_noise / np.sqrt(self._diagonal), of_others)

    def _joined(self, of_largest_alone: Array, of_others: Array) -> Array:
        """Vectors (m, P), from the largest category's part at 0 and the others' (R, m)."""
        size = len(self._largest) + len(self._others)
        joined = np.empty((len(of_largest_alone), size))
        joined[:, self._largest] = of_largest_alone - (self._regression @ of_others).T
        joined[:, self._others] = of_others.T
        return joined

    def diagonal(self) -> Array:
        """The variance (P,) of each parameter."""
        whitening, _ = linalg.lapack.dtrtri(self._factor, lower=True)
        axes = np.ascontiguousarray(whitening.T)
        of_largest = 1 / self._diagonal
        step = max(_DENSE_ELEMENTS // len(axes), 1)
        for start in range(0, len(of_largest), step):
            block = slice(start, start + step)
            of_largest[block] += ((self._regression[block] @ axes) ** 2).sum(axis=1)
        variances = np.empty(len(self._largest) + len(self._others))
        variances[self._largest] = of_largest
        variances[self._others] = (axes**2).sum(axis=1)
        return variances


class LinearModel:
    """A log-likelihood that is quadratic around the rows' `predictor` (n,).

    It has these `gradients` and `curvatures` (n,) there. `ridge` (r,) is the slopes' penalty.
    `prior_variance` is the squared scale of the prior on each category's standard deviation.
    """

    def __init__(
        self,
        layout: Layout,
        predictor: Array,
        gradients: Array,
        curvatures: Array,
        ridge: Array,
        prior_variance: float = 1.0,
    ) -> None:
        self.layout = layout
        self.information = Information(layout, curvatures)
        self._gradient_at_zero = layout.gradient(gradients + curvatures * predictor)
        self._ridge = ridge
        self.prior_variance = prior_variance

    def precisions(self, variances: Array) -> Array:
        """The prior's precision (P,) of each parameter, if the categories have `variances`."""
        of_levels = np.repeat(1 / variances, self.layout.levels.sizes)
        return np.hstack([0.0, self._ridge, of_levels])

    def posterior(self, variances: Array) -> tuple[Array, Covariance]:
        """The mean (P,) and the covariance of the parameters, given these `variances`."""
        covariance = Covariance(self.information, self.precisions(variances))
        return covariance.times(self._gradient_at_zero[None])[0], covariance
