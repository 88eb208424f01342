"""The bootstrap of the automatic fit: refit the candidates, and weigh them anew.

A replicate multiplies each row's weight by a random factor. The candidates that carry weight
climb from their fitted optima to those of the reweighted rows, many replicates at a time.
Each replicate is then averaged as the fit was, at the same threshold.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from skphase._auto.averaging import Averaging, Contenders, ScoredRows
from skphase._auto.weights import MIN_WEIGHT, LogWeights, Scores, normalised
from skphase._data.resampling import Plan, Resampling
from skphase._data.tail_rows import Copies, with_tail_weight
from skphase._estimators.maximum_likelihood import MaximumLikelihood
from skphase._fitting.batch import Batch
from skphase._fitting.replicates import Refits
from skphase._fitting.reweighted import ORIGINAL, ReweightedRows
from skphase._utils.typing import Array
from skphase.distributions import Distribution

# A candidate of less weight in the fit is not refitted: it would rarely matter in a replicate.
_MIN_WEIGHT_TO_REFIT = 4e-3
# The variance of a row's factor. It is somewhat above the usual 1, since no resampling shows
# the error of leaning on the wrong family.
_FACTOR_VARIANCE = 1.2
# With so few cells, the work on a batch is mostly its preparation. The candidates already
# make many parts of the work, so their batches are then of this larger size.
_FEW_CELLS = 5000
_LARGE_BATCH = 208


class _Refitted(NamedTuple):
    """One candidate's parameters in R replicates, and its `gains` of shape (2, R).

    A gain is by how much a replicate's score exceeds the fit's; -inf where the climb failed.
    The two rows are those of `Scores`.
    """

    batch: Batch
    gains: Array


class _Candidate(NamedTuple):
    """How a candidate is refitted, to which rows, and on which rows it is scored."""

    refits: Refits
    fitted_to: ReweightedRows
    scored_on: list[ReweightedRows]

    def refit(self, factors: Array) -> _Refitted:
        """Its replicates under a batch of `factors`."""
        original = self.refits.fitted(np.array([ORIGINAL]))
        gains = []
        with np.errstate(all="ignore"):
            batch, succeeded = self.refits.climb(self.fitted_to, factors)
            for rows in self.scored_on:
                likelihood = self.refits.likelihood(rows, factors)
                gains.append(likelihood.totals(batch) - likelihood.totals(original))
        return _Refitted(batch, np.where(succeeded, gains, -np.inf))


def _candidates_to_refit(
    averaging: Averaging, resampling: Resampling, rng: Generator
) -> dict[int, _Candidate]:
    """By their places among the estimators, those that may carry weight in a replicate."""
    means, cell = resampling.means

    def reweighted(estimator: MaximumLikelihood, copies: Copies) -> ReweightedRows:
        rows, source = averaging.as_seen_by(estimator, copies)
        return ReweightedRows(Copies(rows, cell[source]), resampling.n_cells)

    scored_copies = ScoredRows.of(means, averaging.sample)
    # Candidates share their rows, and so the compressions of them, as far as they can.
    scored_on: dict[float, list[ReweightedRows]] = {}
    fitted_to: dict[tuple[float, float], ReweightedRows] = {}
    candidates = {}
    weights = averaging.largest_weights()
    for index in np.flatnonzero(weights > _MIN_WEIGHT_TO_REFIT).tolist():
        estimator = averaging.estimators[index]
        loc = estimator.loc
        if loc not in scored_on:
            scored_on[loc] = [reweighted(estimator, part) for part in scored_copies]
            fitted_to[loc, 0.0] = scored_on[loc][0]
        key = loc, estimator.tail_weight
        if key not in fitted_to:
            weighted = with_tail_weight(means, averaging.sample, estimator.tail_weight)
            fitted_to[key] = reweighted(estimator, weighted)
        refits = estimator._refits(fitted_to[loc, 0.0].rows, rng, rivals=False)
        candidates[index] = _Candidate(refits, fitted_to[key], scored_on[loc])
    return candidates


def _replicate_scores(
    averaging: Averaging, refitted: dict[int, _Refitted], replicate: int
) -> Scores:
    """Those of all candidates in one replicate; -inf for one that has no fit there."""
    whole = np.full(len(averaging.estimators), -np.inf)
    tail = whole.copy()
    for index, result in refitted.items():
        whole[index] = averaging.scores.whole[index] + result.gains[0, replicate]
        tail[index] = averaging.scores.tail[index] + result.gains[1, replicate]
    failed = ~(np.isfinite(whole) & np.isfinite(tail))
    whole[failed] = -np.inf
    tail[failed] = -np.inf
    return Scores(whole, tail)


def _may_keep_weight(log_weights: LogWeights) -> Array:
    """The mask of the candidates whose laws are worth building."""
    in_body = normalised(log_weights.body) > 0
    # The extrapolation penalty is still to come, and may raise a weight in the tail.
    in_tail = softmax(log_weights.tail) > MIN_WEIGHT / 2
    return in_body | in_tail


def _averaged_laws(
    averaging: Averaging,
    candidates: dict[int, _Candidate],
    refitted: dict[int, _Refitted],
    count: int,
) -> list[Distribution | None]:
    """The law of each of the `count` replicates of a batch; None if it has no fit."""
    log_weights = {}
    wanted = np.zeros((count, len(averaging.estimators)), dtype=bool)
    for replicate in range(count):
        scores = _replicate_scores(averaging, refitted, replicate)
        if not np.isneginf(scores.whole).all():
            log_weights[replicate] = averaging.log_weights(scores)
            wanted[replicate] = _may_keep_weight(log_weights[replicate])

    # For each replicate, the laws by their places among the estimators.
    laws: dict[int, dict[int, Distribution]] = defaultdict(dict)
    for index, candidate in candidates.items():
        replicates = np.flatnonzero(wanted[:, index])
        built = candidate.refits.to_laws(refitted[index].batch.take(replicates))
        for replicate, law in zip(replicates.tolist(), built, strict=True):
            if law is not None:
                laws[replicate][index] = law

    groups = []
    for replicate, by_index in laws.items():
        body, tail = log_weights[replicate]
        kept = LogWeights(body[list(by_index)], tail[list(by_index)])
        groups.append(Contenders(list(by_index.values()), kept))
    averages = dict(zip(laws, averaging.averages(groups), strict=True))
    return [averages.get(replicate) for replicate in range(count)]


def replicate_laws(averaging: Averaging, plan: Plan) -> list[Distribution | None]:
    """The averaged law of each replicate of `plan`; None where its fit failed."""
    resampling = Resampling.draw(averaging.rows, plan, _FACTOR_VARIANCE)
    candidates = _candidates_to_refit(averaging, resampling, plan.rng)
    is_small = resampling.n_cells <= _FEW_CELLS
    batches = resampling.batches(_LARGE_BATCH) if is_small else resampling.batches()
    tasks = [
        (candidate, factors) for factors in batches for candidate in candidates.values()
    ]
    results = plan.run(_Candidate.refit, tasks)
    laws = []
    for start in range(0, len(results), len(candidates)):
        of_batch = results[start : start + len(candidates)]
        refitted = dict(zip(candidates, of_batch, strict=True))
        laws += _averaged_laws(averaging, candidates, refitted, of_batch[0].batch.size)
    return laws
