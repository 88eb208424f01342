"""The prior of a chain, apart from its overall speed: a map from standard normal variables.

It covers the ratios of the phases' rates, and the probabilities of the starts and the jumps.
It has no units, and it is proper, since a few rows say next to nothing about these. In shapes,
N counts the chains, p the phases and d the normal variables.

The constants were chosen on the tuning cases of ``benchmarks/single_model_cases.py``.
"""

import math
from typing import Protocol

import numpy as np
from numpy.random import Generator
from scipy.linalg import helmert
from scipy.special import log_ndtr, softmax

from skphase._fitting.batch import Batch
from skphase._fitting.optimize.canonical import series_rates
from skphase._fitting.optimize.starts import branch_sizes, side_by_side
from skphase._fitting.optimize.structures import CF1, Structure
from skphase._utils.typing import Array

# The standard deviation of the logs of probabilities, before they are scaled to a sum of 1.
_LOG_PROBABILITY_SPREAD = 2.0
# The mean log ratio of the fastest rate to the slowest, for two phases. Its law is exponential,
# so that equal rates are as plausible as any.
_MEAN_LOG_RANGE = 2.6
# The standard deviation of the logs of the gaps into which more phases divide that range.
_LOG_GAP_SPREAD = 1.0
# The standard deviation of the log rates where phases cannot be sorted, and of the log means
# of Erlang branches.
_LOG_RATE_SPREAD = 1.2
# A unit of pull towards the Erlang law adds this to the log odds of the first phase's start,
_PULL_ON_START = 6.0
# and takes this from the log of the range of the log rates.
_PULL_ON_RATES = 1.5
# A phase begins a new Erlang branch if its normal variable is above this: about one in three.
_NEW_BRANCH = 0.45


class ChainPrior(Protocol):
    """A prior over chains of one structure, which takes `dimension` normal variables."""

    dimension: int

    def chains(self, normals: Array) -> Batch:
        """Give the chain for each row of `normals` (N, d), at an arbitrary speed."""

    def in_structure(self, batch: Batch, rng: Generator) -> Batch:
        """Give the same laws in the structure that was fitted."""


def _contrasts(normals: Array) -> Array:
    """Turn normal variables (N, m - 1) into m of them (N, m), less their mean."""
    return np.asarray(normals @ helmert(normals.shape[1] + 1))


def _probabilities(normals: Array, spread: float) -> Array:
    """Turn normal variables (N, m - 1) into m exchangeable probabilities (N, m)."""
    return np.asarray(softmax(spread * _contrasts(normals), axis=1))


def _ascending_log_rates(normals: Array) -> Array:
    """Turn normal variables (N, m - 1) into m ascending log rates (N, m), from 0."""
    size, n_gaps = normals.shape
    log_rates = np.zeros((size, n_gaps + 1))
    if n_gaps == 0:
        return log_rates
    # The range grows slowly with the phases, as that of a sample does with its size.
    mean_range = _MEAN_LOG_RANGE * math.sqrt(math.log2(n_gaps + 1))
    log_range = -mean_range * log_ndtr(-normals[:, :1])
    gaps = log_range * _probabilities(normals[:, 1:], _LOG_GAP_SPREAD)
    log_rates[:, 1:] = np.cumsum(gaps, axis=1)
    return log_rates


class _Masked:
    """Chains with the zeros and the ties of `template`, a batch of one.

    With `ascending`, the order of the phases does not limit the laws, and so the rates are
    sorted. That spares the sampler a mode for each order.
    """

    def __init__(self, template: Batch, ascending: bool) -> None:
        self._template = template
        self._ascending = ascending
        leaders, self._rate_of_phase = np.unique(
            template.leader[0], return_inverse=True
        )
        self._n_ratios = len(leaders) - 1
        # The rows are those of the jumps from each phase, and lastly that of the starts.
        self._entries = [np.flatnonzero(row) for row in template.allowed[0]]
        self.dimension = self._n_ratios + sum(len(row) - 1 for row in self._entries)

    def chains(self, normals: Array) -> Batch:
        ratios = normals[:, : self._n_ratios]
        if self._ascending:
            log_rates = _ascending_log_rates(ratios)
        else:
            log_rates = _LOG_RATE_SPREAD * _contrasts(ratios)
        totals = np.exp(log_rates[:, self._rate_of_phase])

        copies = self._template.take(np.zeros(len(normals), dtype=int))
        table = np.zeros(copies.allowed.shape)
        first = self._n_ratios
        for row, entries in enumerate(self._entries):
            if len(entries) == 1:
                table[:, row, entries] = 1.0
                continue
            own = normals[:, first : first + len(entries) - 1]
            table[:, row, entries] = _probabilities(own, _LOG_PROBABILITY_SPREAD)
            first += own.shape[1]
        rates = table[:, :-1] * totals[:, :, None]
        return copies._replace(alpha=table[:, -1, :-1], rates=rates)

    def in_structure(self, batch: Batch, rng: Generator) -> Batch:
        return batch


class _AsCF1:
    """The CF1 laws, for a `structure` that holds them all.

    They are all laws without loops, in the fewest parameters. A prior on each entry of a full
    matrix would average the phases out, and favour laws that are nearly exponential.

    The Erlang law lies in a corner of them, which an interval would seldom reach. So one more
    variable, where it is positive, pulls the chain towards that corner.
    """

    def __init__(self, fitted: Batch, structure: Structure) -> None:
        self._series = _Masked(CF1.with_full_mask(fitted), ascending=True)
        self._structure = structure
        self.dimension = self._series.dimension + 1

    def chains(self, normals: Array) -> Batch:
        batch = self._series.chains(normals[:, 1:])
        pull = np.maximum(normals[:, :1], 0.0)
        alpha = batch.alpha.copy()
        alpha[:, :1] *= np.exp(_PULL_ON_START * pull)
        alpha /= alpha.sum(axis=1, keepdims=True)
        totals = batch.rates.sum(axis=2) ** np.exp(-_PULL_ON_RATES * pull)
        return batch._replace(alpha=alpha, rates=series_rates(totals))

    def in_structure(self, batch: Batch, rng: Generator) -> Batch:
        if self._structure is CF1 or self._structure.has_loops:
            return batch
        return self._structure.from_cf1(batch, rng)


class _Branches:
    """Erlang branches side by side, whose number and sizes are drawn too.

    Each phase has variables for whether it begins a branch, and for that branch's mean and
    weight. To keep the sizes that the fit chose would hide most of a small sample's error.
    """

    def __init__(self, n_phases: int) -> None:
        self.dimension = 3 * (n_phases - 1)

    def chains(self, normals: Array) -> Batch:
        of_heads, of_means, of_weights = np.split(normals, 3, axis=1)
        later_phases = np.arange(1, of_heads.shape[1] + 1)
        heads = np.where(of_heads > _NEW_BRANCH, later_phases, 0)
        leader = np.maximum.accumulate(np.pad(heads, ((0, 0), (1, 0))), axis=1)
        means = np.exp(_LOG_RATE_SPREAD * _contrasts(of_means))
        totals = branch_sizes(leader) / np.take_along_axis(means, leader, axis=1)
        weights = _probabilities(of_weights, _LOG_PROBABILITY_SPREAD)
        return side_by_side(leader, totals, weights)

    def in_structure(self, batch: Batch, rng: Generator) -> Batch:
        return batch


def chain_prior(fitted: Batch, structure: Structure, searched: bool) -> ChainPrior:
    """Give the prior over all chains that the fit, a batch of one, could have been.

    `searched` says that the search chose the chain's pattern, and not the user's start.
    """
    n_phases = fitted.alpha.shape[1]
    mask = structure.mask(n_phases)
    if mask is None:
        return _Branches(n_phases) if searched else _Masked(fitted, ascending=False)
    if not np.array_equal(fitted.allowed[0], mask):
        return _Masked(fitted, ascending=False)
    if n_phases > 1 and (structure is CF1 or structure.holds_cf1):
        return _AsCF1(fitted, structure)
    return _Masked(fitted, ascending=True)
