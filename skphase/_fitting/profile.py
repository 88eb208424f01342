"""The profile likelihood of a tail index, and its confidence interval.

The profile at an index is the highest likelihood of any law with that index. A quadratic
penalty holds each member of a batch near its own target for the log index. A maximiser of
the penalised likelihood lies exactly on the profile, at whatever index it ends with. So the
same device serves an index that is a parameter and one that is an eigenvalue.

The interval holds the indices whose profile is within a drop of its maximum, which the
chi-squared law of the likelihood ratio sets. Values and drops are mean log-likelihoods.
The counts below were chosen by experiment.
"""

import numpy as np
from scipy.stats import chi2

from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.likelihood import Objective, Truncation
from skphase._fitting.precision import FINE
from skphase._fitting.problem import Problem
from skphase._utils.typing import Array

# The weight of the penalty. It is above one row's information, so that it holds.
_STIFFNESS = 3.0
# An interval that reaches down to this index is reported as reaching 0.
_MIN_INDEX = 0.03
# One that reaches up to this index is reported as unbounded.
_MAX_INDEX = 1e3
# A point within this distance in the log index has reached such a limit.
_AT_LIMIT = 0.05

# The first targets lie at these log distances on either side of the fit,
_NEAR_OFFSETS = np.array([0.05, 0.15, 0.3, 0.5, 0.75])
# and at these indices, to find far rivals.
_FAR_INDICES = np.array([_MIN_INDEX, 0.2, 0.5, 1, 1.5, 2, 3, 5, 10, 30, _MAX_INDEX])
# The random starts at each target.
_STARTS_PER_TARGET = 10
# The rounds in which each target tries the optima of its neighbours.
_N_EXCHANGES = 2

# The EM steps from the first starts. Later runs have BFGS steps alone.
_FIRST_EM_STEPS = 4
# The BFGS steps from the first starts.
_FIRST_STEPS = 50
# Those from a neighbouring target's optimum.
_NEIGHBOUR_STEPS = 40
# Those from a close point on the profile.
_CLOSE_STEPS = 50
# Those that take an optimum from the rough objective to the fine one.
_FINAL_STEPS = 60

# The bracket of an end of the interval is narrowed up to this many times,
_MAX_REFINEMENTS = 7
# by this many new points each time,
_NEW_POINTS = 5
# until it spans this share of the root of the drop. A straight line is then close enough.
_BRACKET_SHARE = 0.1


class _Penalised:
    """A log-likelihood, less a penalty on missing the log index ``log_targets[label]``."""

    def __init__(self, likelihood: Objective, log_targets: Array) -> None:
        self.likelihood = likelihood
        self.log_targets = log_targets
        self.model = likelihood.model
        self.truncated = likelihood.truncated
        self.spread = likelihood.spread

    def term_table(self, truncation: Truncation) -> None:
        """Give no table of terms, since the penalty is not one."""

    def __call__(
        self,
        batch: Batch,
        to_beat: Array | float | None = -np.inf,
        truncation: Truncation = "gradient",
    ) -> tuple[Array, Statistics]:
        """Give values and statistics. Those for EM and for scaling are not penalised."""
        value, statistics = self.likelihood(batch, to_beat, truncation)
        if truncation != "gradient":
            return value, statistics
        log_index, slope = self.model.log_tail_index(batch)
        miss = log_index - self.log_targets[batch.label]
        penalised = np.fmax(value - _STIFFNESS * miss**2, -np.inf)  # NaN becomes -inf

        d_penalty = 2 * _STIFFNESS * miss
        d_generator = (
            statistics.d_generator - d_penalty[:, None, None] * slope.d_generator
        )
        d_coordinates = (
            statistics.d_coordinates - d_penalty[:, None] * slope.d_coordinates
        )
        return penalised, Statistics(
            statistics.d_alpha, np.nan_to_num(d_generator), np.nan_to_num(d_coordinates)
        )


def _copies(batch: Batch, sources: Array, labels: Array) -> Batch:
    """Give the members at the indices `sources`, with new `labels`."""
    return batch.take(sources)._replace(label=labels)


def _first_targets(fitted_log_index: float) -> Array:
    """Give ascending log indices, both near the fitted one and everywhere."""
    low = np.log(_MIN_INDEX)
    high = np.log(_MAX_INDEX)
    center = np.clip(fitted_log_index, low, high)
    near = np.concatenate([center - _NEAR_OFFSETS, center + _NEAR_OFFSETS])
    return np.sort(np.append(np.clip(near, low, high), np.log(_FAR_INDICES)))


class _Profile:
    """Points on the profile: the members of `batch`, at ascending `log_index`, with `values`.

    With `restart`, they are sought from random starts as well as from the `fitted` law.
    """

    def __init__(self, problem: Problem, fitted: Batch, restart: bool) -> None:
        self.problem = problem
        self.search = problem.search
        self.likelihood = problem.likelihood(FINE)
        self.batch = fitted.take(slice(0))  # no points yet

        self._climb_and_add(fitted, _CLOSE_STEPS, self.likelihood)
        targets = _first_targets(self.log_index[0])
        optima = self._rough_optima(targets, restart)
        self._climb_and_add(optima, _FINAL_STEPS, _Penalised(self.likelihood, targets))
        # The maximum may lie near another point than the fit.
        best = self.batch.take([self.values.argmax()])
        self._climb_and_add(best, _FINAL_STEPS, self.likelihood)

    def _add(self, points: Batch) -> None:
        batch = Batch.join([self.batch, points])
        log_index, _ = self.likelihood.model.log_tail_index(batch)
        order = np.argsort(log_index)
        self.batch = batch.take(order)
        self.log_index = log_index[order]
        self.values, _ = self.likelihood(self.batch)

    def _climb_and_add(self, starts: Batch, n_steps: int, objective: Objective) -> None:
        points, _ = self.search.run(starts, 0, n_steps, objective)
        self._add(points)

    def _best_for_each_target(
        self, starts: Batch, objective: Objective, n_steps: int, n_em: int = 0
    ) -> Batch:
        """Climb from `starts`, and give the best result for each label, in their order."""
        batch, values = self.search.run(starts, n_em, n_steps, objective)
        order = np.lexsort((-values, batch.label))
        _, firsts = np.unique(batch.label[order], return_index=True)
        return batch.take(order[firsts])

    def _rough_optima(self, targets: Array, restart: bool) -> Batch:
        """Give an optimum of the rough objective for each of the log indices `targets`."""
        labels = np.arange(len(targets))
        starts = _copies(self.batch, np.zeros_like(labels), labels)
        if restart:  # rival optima can lie at any index
            fresh_labels = labels.repeat(_STARTS_PER_TARGET)
            fresh = self.search.draw(self.problem.settings.structure, len(fresh_labels))
            starts = Batch.join([starts, fresh._replace(label=fresh_labels)])
        rough = _Penalised(self.search.likelihood, targets)
        optima = self._best_for_each_target(
            starts, rough, _FIRST_STEPS, _FIRST_EM_STEPS
        )

        neighbours = np.clip(labels[:, None] + [-1, 0, 1], 0, labels[-1])
        for _ in range(_N_EXCHANGES):
            starts = _copies(optima, neighbours.ravel(), labels.repeat(3))
            optima = self._best_for_each_target(starts, rough, _NEIGHBOUR_STEPS)
        return optima

    def _subdivide(self, inner: int, outer: int) -> None:
        """Add points between two neighbouring ones, each started from both of them."""
        # The outer point is among the targets, so that it is tried from the inner's optimum.
        near = self.log_index[inner]
        far = self.log_index[outer]
        targets = np.linspace(near, far, _NEW_POINTS + 1)[1:]
        sources = np.tile([inner, outer], _NEW_POINTS)
        starts = _copies(self.batch, sources, np.arange(_NEW_POINTS).repeat(2))
        objective = _Penalised(self.likelihood, targets)
        self._add(self._best_for_each_target(starts, objective, _CLOSE_STEPS))

    def end(self, drop: float, side: int) -> float:
        """Give the outermost index within `drop` of the maximum, on the `side` -1 or 1."""
        if side < 0:
            outermost = 0
            log_limit = np.log(_MIN_INDEX)
            open_end = 0.0
        else:
            outermost = -1
            log_limit = np.log(_MAX_INDEX)
            open_end = np.inf

        root_drop = drop**0.5
        for refinement in range(_MAX_REFINEMENTS + 1):
            # The root of a point's drop is close to linear in the log index.
            roots = np.sqrt(self.values.max() - self.values)
            inner = np.flatnonzero(roots**2 <= drop)[outermost]
            outer = inner + side
            at_limit = side * (self.log_index[inner] - log_limit) > -_AT_LIMIT
            if at_limit or not 0 <= outer < len(roots):
                return open_end
            bracket = roots[outer] - roots[inner]
            if bracket < _BRACKET_SHARE * root_drop or refinement == _MAX_REFINEMENTS:
                break
            self._subdivide(inner, outer)

        near = self.log_index[inner]
        far = self.log_index[outer]
        share = (root_drop - roots[inner]) / bracket
        return float(np.exp(near + share * (far - near)))


def profile_interval(
    problem: Problem, fitted: Batch, confidence: float, restart: bool
) -> tuple[float, float]:
    """Give the hull of all tail indices that a likelihood-ratio test would not reject.

    `fitted` is the optimum of `problem`. With `restart`, random starts are tried as well.
    """
    drop = chi2.ppf(confidence, 1) / 2 / problem.sample.total
    with np.errstate(all="ignore"):
        profile = _Profile(problem, fitted, restart)
        lower = profile.end(drop, side=-1)
        upper = profile.end(drop, side=1)
    return lower, upper
