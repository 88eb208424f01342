"""The parts that random starts are built from: the data's scales, series and branches.

A branch is a run of phases in series that share one rate, so that its time is Erlang. Its
first phase is its head. In shapes, B counts the starts and p the phases. ``leader`` (B, p)
gives the head of each phase's branch, and ``totals`` (B, p) the total rate at which each
phase is left.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skphase._fitting.batch import Batch
from skphase._fitting.optimize.canonical import series_rates
from skphase._utils.typing import Array

# A floor on the range of the log times, which is zero if all data are equal.
_MIN_LOG_RANGE = 1e-9
# The largest time is at most this many means of the slowest phase, so that its density
# does not underflow.
_MAX_MEANS_TO_LARGEST = 30
# The probability that a phase begins a new branch is drawn from this range, by experiment.
_SPLIT_RANGE = (0.05, 0.9)
# Beyond this many phases that probability falls, so that branches get longer and not more.
_SPLIT_PHASES = 8
# Rates that agree to this relative tolerance count as tied.
_TIE_TOLERANCE = 1e-9


class Scales(NamedTuple):
    """The times that the chain of each of B starts has to cover.

    `log_u` (B, Q) are ascending log times, and `ranks` (Q,) the share of the data below each.
    """

    log_u: Array
    ranks: Array

    @property
    def size(self) -> int:
        """The number of starts."""
        return len(self.log_u)

    def at(self, positions: Array, rng: Generator) -> Array:
        """Give the times (B, k) at `positions` (B, k) in [0, 1].

        For each start, a position means a random blend of two things: the rank, which
        favours the body of the data, and the share of the log range, which favours the tails.
        """
        low = self.log_u[:, :1]
        high = self.log_u[:, -1:]
        range_shares = (self.log_u - low) / np.maximum(high - low, _MIN_LOG_RANGE)
        blend = rng.random((len(positions), 1))
        axes = blend * self.ranks + (1 - blend) * range_shares
        inside = np.minimum(np.maximum(positions, axes[:, :1]), axes[:, -1:])
        # The axes are laid end to end, so that one interpolation serves all starts.
        offsets = 2.0 * np.arange(len(positions))[:, None]
        one_axis = (axes + offsets).ravel()
        log_times = np.interp(inside + offsets, one_axis, self.log_u.ravel())
        return np.exp(log_times)

    def anywhere(self, rng: Generator) -> Array:
        """Draw one time (B,) for each start, at a uniform position."""
        return self.at(rng.random((self.size, 1)), rng)[:, 0]

    def carry(self, times: Array, other: "Scales") -> Array:
        """Give the times (B, k) that lie among `other` where `times` lie among these.

        A time beyond the data keeps its ratio to their end.
        """
        shifts = other.log_u - self.log_u
        log_factors = [
            np.interp(log_times, log_u, shift)
            for log_times, log_u, shift in zip(
                np.log(times), self.log_u, shifts, strict=True
            )
        ]
        return times * np.exp(log_factors)

    def covered(self, totals: Array) -> Array:
        """Give `totals` with the slowest phase slow enough to reach the largest time."""
        slowest = totals == totals.min(axis=1, keepdims=True)
        limit = _MAX_MEANS_TO_LARGEST * np.exp(-self.log_u[:, -1:])
        return np.where(slowest, np.minimum(totals, limit), totals)


def branch_sizes(leader: Array) -> Array:
    """Give, for each phase, the number of phases in its branch."""
    return (leader[:, :, None] == leader[:, None, :]).sum(axis=2)


def _leaders(is_head: Array) -> Array:
    """Give, for each phase, the last head at or before it."""
    heads = np.where(is_head, np.arange(is_head.shape[1]), 0)
    return np.maximum.accumulate(heads, axis=1)


def draw_branches(
    p: int, scales: Scales, rng: Generator, split: float | None = None
) -> tuple[Array, Array]:
    """Draw Erlang branches that are spread over the data, and give `leader` and `totals`.

    `split` is the probability that a phase begins a new branch. By default it is random.
    """
    size = scales.size
    probability: Array | float
    if split is None:
        low, high = _SPLIT_RANGE
        probability = min(1.0, _SPLIT_PHASES / p) * rng.uniform(low, high, (size, 1))
    else:
        probability = split
    is_head = rng.random((size, p)) < probability
    is_head[:, 0] = True
    leader = _leaders(is_head)

    # Of n branches, the i-th has its mean at a random place in the i-th n-th of the data.
    branch_number = np.cumsum(is_head, axis=1)
    n_branches = branch_number[:, -1:]
    offsets = np.take_along_axis(rng.random((size, p)), leader, axis=1)
    means = scales.at((branch_number - offsets) / n_branches, rng)
    return leader, scales.covered(branch_sizes(leader) / means)


def side_by_side(leader: Array, totals: Array, weights: Array) -> Batch:
    """Build mixtures of Erlang branches. Each starts with the `weights` (B, p) of its head."""
    is_head = leader == np.arange(leader.shape[1])
    is_last = np.roll(is_head, -1, axis=1)
    rates = series_rates(totals, exit_shares=is_last.astype(float))
    return Batch.of(np.where(is_head, weights, 0.0), rates, leader)


def as_branches(batch: Batch) -> Batch | None:
    """Tie the phases of each Erlang branch of `batch`; None if it is not made of such."""
    exits = batch.rates[:, :, -1] > 0
    leader = _leaders(np.roll(exits, 1, axis=1))
    totals = np.take_along_axis(batch.rates.sum(axis=2), leader, axis=1)
    tied = side_by_side(leader, totals, batch.alpha)
    if not np.allclose(tied.rates, batch.rates, rtol=_TIE_TOLERANCE, atol=0):
        return None
    if not np.allclose(tied.alpha, batch.alpha):
        return None
    return tied._replace(coordinates=batch.coordinates)


def in_series(alpha: Array, totals: Array) -> Batch:
    """Build phases in series, any of which may start."""
    batch = Batch.of(alpha, series_rates(totals))
    batch.allowed[:, -1, :-1] = True
    return batch


def jitter(values: Array, rng: Generator, spread: float) -> Array:
    """Multiply `values` by lognormal noise, whose log has the standard deviation `spread`."""
    return values * np.exp(spread * rng.standard_normal(values.shape))
