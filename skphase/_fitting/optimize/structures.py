"""The structures of (alpha, T): their zeros, their random starts and their local moves.

Rival optima mostly differ in how they share the phases among the scales of the data.
So a start draws such a sharing at random, and a local move takes one phase elsewhere.

CF1 is the first canonical form of Cumani (1982): phases in series with ascending rates, of
which any may start and only the last exits. In shapes, B counts the members of a batch and
p the phases. ``totals`` (B, p) are the total rates at which the phases are left.

The constants below shape the starts and the moves, and were chosen by experiment. They
affect which optimum is found, and never its likelihood.
"""

import numpy as np
from numpy.random import Generator

from skphase._fitting.batch import Batch
from skphase._fitting.optimize.canonical import (
    parallel_as_series,
    reverse_series,
    series_rates,
    sort_series,
)
from skphase._fitting.optimize.starts import (
    Scales,
    as_branches,
    branch_sizes,
    draw_branches,
    in_series,
    jitter,
    side_by_side,
)
from skphase._numerics.kernel import diagonal
from skphase._utils.typing import Array

# The concentration of the Dirichlet law of a start's alpha. Above 1, it avoids tiny entries.
_ALPHA_CONCENTRATION = 2.0
# The standard deviation of the noise on the log rates of a start, which breaks their ties.
_START_JITTER = 0.1
# The same after a move, which should leave the other phases nearly as they were.
_MOVE_JITTER = 0.03
# After a move, this much weight is spread over alpha, so that every phase is in use.
_ALPHA_REFILL = 0.05
# The probabilities that a moved CF1 phase joins another, settles between two, or goes
# anywhere in the data.
_MOVE_PROBABILITIES = np.array([0.5, 0.2, 0.3])

# The probability that a loop is made to leave from the last phase.
_LOOP_FROM_LAST = 0.6
# The probability that such a loop takes the place of the slower phase that it leads to.
_LOOP_TRADES = 0.5
# A loop takes at least this share of its phase's total rate,
_MIN_LOOP_SHARE = 0.02
# and up to this much more.
_LOOP_SHARE_RANGE = 0.38
# The share of each phase's rate that a general start spreads over all of its entries.
_START_BLUR = 0.1
# The same for a start with a loop, which should stay near its CF1 law.
_LOOP_BLUR = 0.01
# Beyond this many phases that share falls, so that its sum over the phases stays the same.
_LOOP_BLUR_PHASES = 5
# The concentration of the Dirichlet law of the spreading. Below 1, it favours a few entries.
_BLUR_CONCENTRATION = 0.5
# The least part of the spreading that any entry gets.
_MIN_BLUR = 1e-6
# The noise on alpha, relative to that on the rates.
_ALPHA_BLUR = 0.1

# The largest standard deviation of the log means of a hypoexponential start's phases.
_MAX_LOG_MEAN_SPREAD = 3
# Its overall mean lies between these positions in the data, on a scale from 0 to 1.
_MEAN_POSITIONS = (0.3, 0.8)

# The probability that a move between Erlang branches takes one phase, and not any number.
_SINGLE_PHASE_MOVE = 0.5
# What each branch's weight gains in such a move, so that a new branch is in use.
_BRANCH_REFILL = 0.02


class Structure:
    """The base of the named structures."""

    #: Whether it holds every CF1 law, so that a search may begin among those.
    holds_cf1 = False
    #: Whether it has so many rival optima that `vary` is worth calling.
    has_rivals = False
    #: Whether it allows jumps backwards.
    has_loops = False

    def mask(self, p: int) -> Array | None:
        """Mark what may be positive, laid out as `Batch.allowed`; None if that varies."""
        return None

    def count(self, batch: Batch) -> int:
        """Count the first member's free parameters, up to the 2p - 1 that a law can have."""
        p = batch.alpha.shape[1]
        n_entries = int(batch.allowed[0].sum())
        n_tied = int(np.count_nonzero(batch.leader[0] != np.arange(p)))
        # One more is lost because alpha sums to 1.
        return min(n_entries - n_tied - 1, 2 * p - 1)

    def draw(self, p: int, scales: Scales, rng: Generator) -> Batch:
        """Draw random starts, one for each row of `scales`."""
        raise NotImplementedError

    def vary(self, parents: Batch, scales: Scales, rng: Generator) -> Batch:
        """Draw a random neighbour of each parent."""
        raise NotImplementedError

    def from_cf1(self, batch: Batch, rng: Generator) -> Batch:
        """Give starts in this structure, at or near the given CF1 laws."""
        raise NotImplementedError

    def add_loop(self, batch: Batch, rng: Generator) -> Batch:
        """Give each member, whose phases are roughly in series, one more jump backwards."""
        raise NotImplementedError

    def from_parallel(
        self, alpha: Array, totals: Array, rng: Generator
    ) -> Batch | None:
        """Give hyperexponential laws, whose `totals` ascend, in this structure.

        The result is None if the structure does not hold them.
        """
        series = in_series(parallel_as_series(alpha, totals), totals)
        if self.has_loops or self is CF1:
            return self.with_full_mask(series)
        if self.holds_cf1:
            return self.from_cf1(series, rng)
        size, p = alpha.shape
        leader = np.tile(np.arange(p), (size, 1))
        return self.adopt(side_by_side(leader, totals, alpha))

    def adopt(self, batch: Batch) -> Batch | None:
        """Give a user's start this structure's ties; None if it does not conform."""
        mask = self.mask(batch.alpha.shape[1])
        if mask is not None and (batch.allowed & ~mask).any():
            return None
        return batch

    def canonical(self, batch: Batch) -> Batch:
        """Give the same laws in the structure's preferred representation."""
        return batch

    def with_full_mask(self, batch: Batch) -> Batch:
        """Mark in `batch` all that this structure allows as allowed."""
        mask = self.mask(batch.alpha.shape[1])
        if mask is None:
            return batch
        return batch._replace(allowed=mask[None].repeat(batch.size, axis=0))


def _series_mask(p: int, any_start: bool, any_exit: bool) -> Array:
    """Give the mask of phases in series, in which the first starts and the last exits."""
    mask = np.eye(p + 1, k=1, dtype=bool)
    mask[p, 0] = True
    if any_start:
        mask[p, :p] = True
    if any_exit:
        mask[:p, p] = True
    return mask


def _draw_alpha(size: int, p: int, rng: Generator) -> Array:
    return rng.dirichlet(np.full(p, _ALPHA_CONCENTRATION), size)


class _CF1(Structure):
    """Phases in series with ascending rates. Any may start, and the last exits."""

    has_rivals = True

    def mask(self, p: int) -> Array:
        return _series_mask(p, any_start=True, any_exit=False)

    def draw(self, p: int, scales: Scales, rng: Generator) -> Batch:
        _, totals = draw_branches(p, scales, rng)
        alpha = _draw_alpha(scales.size, p, rng)
        totals = jitter(totals, rng, _START_JITTER)
        return in_series(alpha, np.sort(totals, axis=1))

    def vary(self, parents: Batch, scales: Scales, rng: Generator) -> Batch:
        """Give one phase of each parent a new rate."""
        size, p = parents.alpha.shape
        members = np.arange(size)
        alpha = parents.alpha.copy()
        totals = parents.rates.sum(axis=2)

        # The phase that moves leaves its starting probability to a neighbour.
        moved = rng.integers(p, size=size)
        heir = np.where(moved == p - 1, moved - 1, moved + 1)
        alpha[members, heir] += alpha[members, moved]

        # It joins another phase, the host, or settles beside it, or anywhere in the data.
        host = (moved + rng.integers(1, p, size=size)) % p
        side = 2 * rng.integers(2, size=size) - 1
        beside_host = np.minimum(np.maximum(host + side, 0), p - 1)
        at_host = totals[members, host]
        between = np.sqrt(at_host * totals[members, beside_host])
        anywhere = 1 / scales.anywhere(rng)
        kind = _MOVE_PROBABILITIES.cumsum().searchsorted(rng.random(size))
        totals[members, moved] = np.array([at_host, between, anywhere])[kind, members]
        alpha[members, moved] = alpha[members, host] / 2

        totals = scales.covered(jitter(totals, rng, _MOVE_JITTER))
        ascending = (members[:, None], totals.argsort(axis=1))
        return in_series(alpha[ascending] + _ALPHA_REFILL / p, totals[ascending])

    def canonical(self, batch: Batch) -> Batch:
        """Sort the rates, unless that would fill in zeros of alpha that the user gave."""
        if not batch.allowed[:, -1, :-1].all():
            return batch
        alpha, totals = sort_series(batch.alpha, batch.rates.sum(axis=2))
        return batch._replace(alpha=alpha, rates=series_rates(totals))


CF1 = _CF1()


class _Coxian(Structure):
    """Phases in series. The first starts, and any may exit."""

    holds_cf1 = True

    def mask(self, p: int) -> Array:
        return _series_mask(p, any_start=False, any_exit=True)

    def draw(self, p: int, scales: Scales, rng: Generator) -> Batch:
        return self.from_cf1(CF1.draw(p, scales, rng), rng)

    def from_cf1(self, batch: Batch, rng: Generator) -> Batch:
        alpha, rates = reverse_series(batch.alpha, batch.rates.sum(axis=2))
        return self.with_full_mask(batch._replace(alpha=alpha, rates=rates))


class _GeneralizedCoxian(_Coxian):
    """Phases in series. Any may start, and any may exit."""

    def mask(self, p: int) -> Array:
        return _series_mask(p, any_start=True, any_exit=True)

    def draw(self, p: int, scales: Scales, rng: Generator) -> Batch:
        batch = super().draw(p, scales, rng)
        return batch._replace(alpha=_draw_alpha(batch.size, p, rng))


def _join_next_phase(batch: Batch, members: Array, phases: Array) -> Batch:
    """Give one phase of each of the `members` the total rate and the starts of the next.

    Repeated rounds of a loop through fast phases can stand in for a slower phase. That one
    is then free to become one more of the fast ones, which sharpens the body of the law.
    """
    totals = batch.rates.sum(axis=2)
    speed_up = totals[members, phases + 1] / totals[members, phases]
    rates = batch.rates.copy()
    rates[members, phases] *= speed_up[:, None]
    alpha = batch.alpha.copy()
    alpha[members, phases] += alpha[members, phases + 1]
    alpha[members, phases + 1] = 0.0
    return batch._replace(alpha=alpha, rates=rates)


class _General(Structure):
    """Any start, jump and exit."""

    holds_cf1 = True
    has_loops = True

    def mask(self, p: int) -> Array:
        return ~np.eye(p + 1, dtype=bool)

    def draw(self, p: int, scales: Scales, rng: Generator) -> Batch:
        return self._blur(CF1.draw(p, scales, rng), rng, _START_BLUR)

    def from_cf1(self, batch: Batch, rng: Generator) -> Batch:
        if batch.alpha.shape[1] == 1:
            return self.with_full_mask(batch)
        return self.add_loop(batch, rng)

    def add_loop(self, batch: Batch, rng: Generator) -> Batch:
        """Add one jump backwards: a loop is what a CF1 law cannot imitate."""
        size, p = batch.alpha.shape
        target = rng.integers(p - 1, size=size)
        from_last = rng.random(size) < _LOOP_FROM_LAST
        any_later = rng.integers(target + 1, p)
        source = np.where(from_last, p - 1, any_later)
        trading = np.flatnonzero(from_last & (rng.random(size) < _LOOP_TRADES))
        batch = _join_next_phase(batch, trading, target[trading])
        share = _MIN_LOOP_SHARE + _LOOP_SHARE_RANGE * rng.random(len(source))

        # The source keeps its total rate.
        members = np.arange(size)
        rates = batch.rates.copy()
        loop_rate = share * rates[members, source].sum(axis=1)
        rates[members, source] *= (1 - share)[:, None]
        rates[members, source, target] += loop_rate
        amount = _LOOP_BLUR * min(1, _LOOP_BLUR_PHASES / p)
        return self._blur(batch._replace(rates=rates), rng, amount)

    def _blur(self, batch: Batch, rng: Generator, amount: float) -> Batch:
        """Make every entry positive, by spreading the share `amount` of each phase's rate."""
        size, p = batch.alpha.shape
        noise = rng.dirichlet(np.full(p + 1, _BLUR_CONCENTRATION), (size, p))
        noise += _MIN_BLUR
        diagonal(noise)[:] = 0.0
        totals = batch.rates.sum(axis=2, keepdims=True)
        rates = (1 - amount) * batch.rates + amount * totals * noise

        alpha = batch.alpha + _ALPHA_BLUR * amount * rng.random((size, p)) / p
        alpha = alpha / alpha.sum(axis=1, keepdims=True)
        return self.with_full_mask(batch._replace(alpha=alpha, rates=rates))


class _Hyperexponential(Structure):
    """Phases side by side: a mixture of exponential laws."""

    has_rivals = True

    def mask(self, p: int) -> Array:
        mask = np.zeros((p + 1, p + 1), dtype=bool)
        mask[p, :p] = True
        mask[:p, p] = True
        return mask

    def draw(self, p: int, scales: Scales, rng: Generator) -> Batch:
        leader, totals = draw_branches(p, scales, rng, split=1.0)
        totals = jitter(totals, rng, _START_JITTER)
        return side_by_side(leader, totals, np.ones(leader.shape))

    def vary(self, parents: Batch, scales: Scales, rng: Generator) -> Batch:
        """Move one phase of each parent anywhere in the data."""
        size, p = parents.alpha.shape
        totals = parents.rates.sum(axis=2)
        moved = rng.integers(p, size=size)
        totals[np.arange(size), moved] = 1 / scales.anywhere(rng)
        weights = parents.alpha + _ALPHA_REFILL / p
        return side_by_side(parents.leader, scales.covered(totals), weights)


class _Hypoexponential(Structure):
    """Phases in series, all of which are passed: a sum of exponential variables."""

    def mask(self, p: int) -> Array:
        return _series_mask(p, any_start=False, any_exit=False)

    def draw(self, p: int, scales: Scales, rng: Generator) -> Batch:
        """Share a mean from the middle of the data among the phases, more or less evenly."""
        size = scales.size
        lognormal = jitter(np.ones((size, p)), rng, 1.0)
        log_spread = _MAX_LOG_MEAN_SPREAD * rng.random((size, 1))
        weights = lognormal**log_spread
        shares = weights / weights.sum(axis=1, keepdims=True)

        low, high = _MEAN_POSITIONS
        mean = scales.at(rng.uniform(low, high, (size, 1)), rng)
        totals = scales.covered(1 / (shares * mean))
        alpha = np.tile(np.eye(1, p), (size, 1))
        return Batch.of(alpha, series_rates(totals))


class _Erlang(_Hypoexponential):
    """Phases in series that share one rate."""

    def draw(self, p: int, scales: Scales, rng: Generator) -> Batch:
        leader, totals = draw_branches(p, scales, rng, split=0.0)
        return side_by_side(leader, totals, np.ones(leader.shape))

    def adopt(self, batch: Batch) -> Batch | None:
        if super().adopt(batch) is None:
            return None
        return as_branches(batch)


def _move_between_branches(sizes: Array, rng: Generator) -> Array:
    """Give the `sizes` of some branches and of one new one, after some phases have moved."""
    n_branches = len(sizes)
    sizes = np.append(sizes, 0)
    giver = rng.integers(n_branches)
    taker = (giver + rng.integers(1, len(sizes))) % len(sizes)
    n_moved = 1
    if rng.random() >= _SINGLE_PHASE_MOVE:
        n_moved = rng.integers(1, sizes[giver] + 1)
    sizes[giver] -= n_moved
    sizes[taker] += n_moved
    return sizes


class _HyperErlang(Structure):
    """Erlang branches side by side. The search chooses their number and sizes."""

    has_rivals = True

    def draw(self, p: int, scales: Scales, rng: Generator) -> Batch:
        leader, totals = draw_branches(p, scales, rng)
        return side_by_side(leader, totals, np.ones(leader.shape))

    def adopt(self, batch: Batch) -> Batch | None:
        return as_branches(batch)

    def vary(self, parents: Batch, scales: Scales, rng: Generator) -> Batch:
        """Move some phases of one branch to another, or to a new one. Each keeps its mean."""
        size, p = parents.alpha.shape
        old_sizes = branch_sizes(parents.leader)
        old_means = old_sizes / parents.rates.sum(axis=2)
        new_means = scales.anywhere(rng)

        leader = np.empty((size, p), dtype=int)
        totals = np.empty((size, p))
        weights = np.empty((size, p))
        for member in range(size):
            heads = parents.leader[member] == np.arange(p)
            sizes = _move_between_branches(old_sizes[member, heads], rng)
            means = np.append(old_means[member, heads], new_means[member])
            branch_weights = np.append(parents.alpha[member, heads], 0) + _BRANCH_REFILL
            first_phases = np.cumsum(sizes) - sizes
            leader[member] = np.repeat(first_phases, sizes)
            totals[member] = np.repeat(sizes / means, sizes)
            weights[member] = np.repeat(branch_weights, sizes)
        return side_by_side(leader, scales.covered(totals), weights)


STRUCTURES: dict[str, Structure] = {
    "general": _General(),
    "cf1": CF1,
    "coxian": _Coxian(),
    "generalized_coxian": _GeneralizedCoxian(),
    "hyperexponential": _Hyperexponential(),
    "hypoexponential": _Hypoexponential(),
    "erlang": _Erlang(),
    "hyper_erlang": _HyperErlang(),
}
