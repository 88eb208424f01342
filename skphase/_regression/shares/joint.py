"""Climb in all parameters at once, where the likelihood is no sum of parts.

That is so if a row may be on a point or in the rest, as a censored row may be cured; or if a
window holds a point but not everything. The ascent starts from the parts' own fits.

A row depends on the parameters through Q *directions*: the baseline's b coordinates, and its
own Q - b linear predictors, of the effect and of the points. The derivatives in those are
central differences of the exact log-likelihood, and the features carry them on to the
coefficients. A *step* (P,) from the start holds the baseline's coordinates, and then each
predictor's coefficients. Callers silence NumPy's warnings.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from skphase._regression.design import UNIDENTIFIED_SHARE
from skphase._regression.information import whitening
from skphase._utils.typing import Array

# The step of central differences, in a direction about which a row's information is near 1.
_DIFFERENCE = 1e-3
# The ascent finds its curvature anew at most so many times,
_MAX_ROUNDS = 20
# each after at most so many quasi-Newton steps.
_STEPS_PER_ROUND = 30
# It has converged when a round gains less than this in the mean log-likelihood.
_TOLERANCE = 1e-8
# In the ascent no direction of the baseline counts as flatter than this, or steps would leap.
_FLATTEST_STEP = 1e-3
# Coefficients are not identified along a direction with less than this share of their own
# information.
_MIN_INFORMATION = 1e-7


class Predictor(NamedTuple):
    """One linear predictor, which a step changes by ``coefficients @ (columns - center)``."""

    #: Of shape (d, n), and perhaps sparse.
    columns: Any
    center: Array
    #: The coefficients (d,) at the start.
    start: Array
    #: The precision (d,) of each one's normal prior around 0, for the mean log-likelihood.
    ridge: Array
    #: A change in the predictor about which a row's information is near 1.
    unit: float

    @classmethod
    def intercept(cls, n_rows: int) -> "Predictor":
        """One that is the same for all rows."""
        zero = np.zeros(1)
        return cls(np.ones((1, n_rows)), zero, zero, zero, 1.0)

    def starting_at(self, coefficients: Array) -> "Predictor":
        """The same with another start."""
        return self._replace(start=coefficients)

    def with_intercept(self) -> "Predictor":
        """The same with a free intercept before its coefficients."""
        ones = np.ones((1, self.columns.shape[1]))
        if sparse.issparse(self.columns):
            columns = sparse.vstack([sparse.csr_array(ones), self.columns], "csr")
        else:
            columns = np.vstack([ones, self.columns])
        center, start, ridge = np.pad(
            [self.center, self.start, self.ridge], ((0, 0), (1, 0))
        )
        return Predictor(columns, center, start, ridge, self.unit)

    def change(self, coefficients: Array) -> Array:
        """The change (n,) for that in the `coefficients` (d,)."""
        return np.asarray(coefficients @ self.columns - coefficients @ self.center)

    def totals(self, values: Any) -> Array:
        """The centred columns, times `values` (n, m) that may be sparse: (d, m)."""
        products = self.columns @ values
        if sparse.issparse(products):
            products = products.toarray()
        return products - np.outer(self.center, values.sum(axis=0))

    def gram(self, other: "Predictor", weights: Array) -> Array:
        """The weighted sums of products of these centred columns and the `other` ones."""
        products = self.totals((other.columns * weights).T)
        return products - np.outer(self.totals(weights[:, None]), other.center)


#: Takes a step (b,) of the baseline and the changes (m, n) in the effect's predictors, and
#: raises a ValueError if they give no law. Its result, which is far cheaper to call, takes the
#: changes in the points' predictors and gives each row's log-likelihood (n,).
RowScores = Callable[[Array, Array], Callable[[Array], Array]]


class Maximum(NamedTuple):
    """Where the ascent ended."""

    step: Array
    n_iter: int
    converged: bool
    #: Minus the second derivative (P, P) of the penalised mean log-likelihood.
    information: Array
    #: The derivatives (Q, n) of each row's log-likelihood.
    gradients: Array


class JointLikelihood:
    """The penalised sum of the `scores`, under `weights` (n,) that make it a kind of mean."""

    def __init__(
        self,
        scores: RowScores,
        weights: Array,
        n_baseline: int,
        of_effect: list[Predictor],
        of_points: list[Predictor],
    ) -> None:
        self._scores = scores
        self._weights = weights
        self.n_baseline = n_baseline
        self._n_of_effect = len(of_effect)
        self._predictors = of_effect + of_points
        # Each coordinate of the baseline is a predictor that has only an intercept.
        intercept = Predictor.intercept(len(weights))
        self._directions = [intercept] * n_baseline + self._predictors
        self._differences = _DIFFERENCE * np.array([d.unit for d in self._directions])
        self._start = np.concatenate([d.start for d in self._directions])
        self._ridge = np.concatenate([d.ridge for d in self._directions])
        self._ends = np.cumsum([len(d.start) for d in self._directions])

    def split(self, step: Array) -> tuple[Array, list[Array]]:
        """The baseline's part of a `step`, and that of each predictor."""
        parts = np.split(step, self._ends[:-1])
        return step[: self.n_baseline], parts[self.n_baseline :]

    def _around(self, step: Array) -> Callable[[Array], Array]:
        """The rows' scores as a function of a further move (Q,), in differences."""
        of_baseline, coefficients = self.split(step)
        pairs = zip(self._predictors, coefficients, strict=True)
        changes = np.array([predictor.change(own) for predictor, own in pairs])

        of_effect, of_points = np.split(changes, [self._n_of_effect])
        with_same_rest = self._scores(of_baseline, of_effect)
        ends = [self.n_baseline, self.n_baseline + self._n_of_effect]

        def scores(move: Array) -> Array:
            in_baseline, in_effect, in_points = np.split(move * self._differences, ends)
            given_rest = with_same_rest
            if in_baseline.any() or in_effect.any():
                given_rest = self._scores(
                    of_baseline + in_baseline, of_effect + in_effect[:, None]
                )
            return given_rest(of_points + in_points[:, None])

        return scores

    def _totals(self, values: Array, units: Any) -> Array:
        """The rows' derivatives `values` (Q, n), summed over `units` (n, m): (P, m)."""
        pairs = zip(self._directions, values, strict=True)
        return np.vstack([d.totals(units * own[:, None]) for d, own in pairs])

    def _grams(self, entry: Callable[[int, int], Array]) -> Array:
        """The weighted sum (P, P) of the rows' symmetric matrices over the directions."""
        blocks = list(map(slice, [0, *self._ends], self._ends))
        matrix = np.empty((len(self._start), len(self._start)))
        for i, first in enumerate(self._directions):
            for j, second in enumerate(self._directions[: i + 1]):
                block = first.gram(second, self._weights * entry(i, j))
                matrix[blocks[i], blocks[j]] = block
                matrix[blocks[j], blocks[i]] = block.T
        return matrix

    def _value_and_gradient(self, step: Array) -> tuple[float, Array]:
        """The objective and its gradient (P,); -inf where a step has gone too far."""
        moves = np.eye(len(self._directions))
        try:
            scores = self._around(step)
            mean = float(self._weights @ scores(0 * moves[0]))
            gradients = np.array([scores(move) - scores(-move) for move in moves])
        except ValueError:
            return -np.inf, np.zeros(len(step))
        gradients /= 2 * self._differences[:, None]
        if not (np.isfinite(mean) and np.isfinite(gradients).all()):
            return -np.inf, np.zeros(len(step))
        coefficients = self._start + step
        gradient = self._totals(gradients, self._weights[:, None])[:, 0]
        penalty = float(self._ridge @ coefficients**2) / 2
        return mean - penalty, gradient - self._ridge * coefficients

    def _curvature(self, step: Array) -> tuple[Array, Array]:
        """The `information` and the `gradients` of a `Maximum` at `step`."""
        scores = self._around(step)
        moves = np.eye(len(self._directions))
        here = scores(0 * moves[0])
        above = np.array([scores(move) for move in moves])
        below = np.array([scores(-move) for move in moves])
        bends = above + below - 2 * here

        def row_information(i: int, j: int) -> Array:
            bend = bends[i]
            if i != j:
                move = moves[i] + moves[j]
                along_both = scores(move) + scores(-move) - 2 * here
                bend = (along_both - bends[i] - bends[j]) / 2
            return -bend / (self._differences[i] * self._differences[j])

        information = self._grams(row_information) + np.diag(self._ridge)
        return information, (above - below) / (2 * self._differences[:, None])

    def axes(self, information: Array, flattest: float) -> tuple[Array, Array]:
        """Axes (m, P) along which the `information` is the identity; and what they identify.

        Many baselines give one law, so that block has the floor `flattest`. A direction of the
        coefficients that has no information gets no axis.
        """
        b = self.n_baseline
        of_baseline = whitening(information[:b, :b], flattest)
        mixed = of_baseline @ information[:b, b:]
        sizes = np.sqrt(np.abs(np.diag(information)[b:]))
        sizes[sizes == 0] = 1.0
        profiled = (information[b:, b:] - mixed.T @ mixed) / np.outer(sizes, sizes)
        eigenvalues, directions = np.linalg.eigh(profiled)
        informed = np.abs(eigenvalues) > _MIN_INFORMATION
        of_coefficients = directions[:, informed].T / sizes
        of_coefficients /= np.sqrt(np.abs(eigenvalues[informed]))[:, None]
        axes = np.block(
            [
                [of_baseline, np.zeros(mixed.shape)],
                [-of_coefficients @ mixed.T @ of_baseline, of_coefficients],
            ]
        )
        identified = (directions[:, ~informed] ** 2).sum(axis=1) < UNIDENTIFIED_SHARE
        return axes, np.append(np.zeros(b, dtype=bool), identified)

    def _climb(self, step: Array, axes: Array) -> tuple[Array, float, int]:
        """One round from `step`, along `axes`: its end, its gain and its number of steps."""
        first, _ = self._value_and_gradient(step)

        def loss(position: Array) -> tuple[float, Array]:
            value, gradient = self._value_and_gradient(step + position @ axes)
            # The line search backs away from a finite loss, but stops at an infinite one.
            return min(first - value, 1.0), -axes @ gradient

        options = {"maxiter": _STEPS_PER_ROUND, "ftol": _TOLERANCE / 100, "gtol": 0.0}
        found = optimize.minimize(
            loss, np.zeros(len(axes)), jac=True, method="L-BFGS-B", options=options
        )
        return step + found.x @ axes, -float(found.fun), int(found.nit)

    def maximise(self, report: Callable[[str], None]) -> Maximum:
        """Climb from the start. `report` takes lines of progress."""
        step = np.zeros(len(self._start))
        information, gradients = self._curvature(step)
        n_iter = 0
        gain = np.inf
        for _ in range(_MAX_ROUNDS):
            axes, _ = self.axes(information, _FLATTEST_STEP)
            step, gain, n_steps = self._climb(step, axes)
            n_iter += n_steps
            report(f"shares and effect together, step {n_iter}")
            if gain < _TOLERANCE:
                break
            information, gradients = self._curvature(step)
        return Maximum(step, n_iter, gain < _TOLERANCE, information, gradients)

    def scatter(
        self, maximum: Maximum, total_weight: float, clusters: Array | None
    ) -> Array:
        """The variance (P, P) of the total score, over the `total_weight`.

        Without `clusters`, a row counts as many independent ones as its weight.
        """
        gradients = maximum.gradients
        if clusters is None:
            scatter = self._grams(lambda i, j: gradients[i] * gradients[j])
        else:
            rows = np.arange(len(clusters))
            members = sparse.csr_array((self._weights, (rows, clusters)))
            totals = self._totals(gradients, members)
            totals -= totals.mean(axis=1, keepdims=True)
            scatter = total_weight * totals @ totals.T
            scatter *= totals.shape[1] / (totals.shape[1] - 1)
        # The penalty counts as a prior, whose centre is as uncertain as it says.
        return scatter + np.diag(self._ridge)
