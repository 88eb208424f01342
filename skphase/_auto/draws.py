"""The draws behind the intervals of the automatic fit.

A bootstrap cannot see values that the sample lacks, so it fails on small samples and on far
tails. A posterior can. So the draws are spline laws from `skphase._auto.spline_posterior`, and
as the events grow in number, more and more give way to bootstrap *replicates* of the
fit. The two kinds err in different ways, and their pool holds better than either.

Where one smooth spline cannot follow the rows, as with two modes or a spike, it would bend its
tail to suit them. Each draw then has the body of a replicate, and above a threshold a spline
that saw only the rows there.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skphase._auto.spline_posterior import SplinePosterior
from skphase._data.clusters import design_effect
from skphase._data.resampling import Plan
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.tail_rows import censored_below, event_quantile
from skphase._data.terms import merge_ties
from skphase._inspection.information import count_events
from skphase.distributions import (
    CuredDistribution,
    Distribution,
    MixtureDistribution,
    SplicedDistribution,
)
from skphase.distributions._averaged import prepare_together
from skphase.distributions._scoring import log_likelihood

# The share of replicates rises with the log of the events, from none at the first of these
# numbers to its most at the second.
_EVENTS_FOR_REPLICATES = (100.0, 1000.0)
_MOST_REPLICATES = 0.6

# A posterior does not suit the rows if its log-likelihood is this far below the fit's, or if
# its shapes are this surprising under the prior. Smooth laws give up to about half of each.
_MOST_DEFICIT = 14.0
_MOST_SURPRISE = 14.0
# The first threshold leaves half of the events above it, and at most this many.
_MOST_TAIL_EVENTS = 2000.0
# Each further one leaves this share of those, down to the least number.
_NEXT_TAIL_SHARE = 0.25
_LEAST_TAIL_EVENTS = 8.0

# The spacing of this many of the least entries says how far below them the entries may start.
_N_LEAST_ENTRIES = 5
# They start within this many spacings, with a probability of 99%.
_ENTRY_SPACINGS = 5.0

#: Gives the laws of a plan's replicates; None where a fit failed.
Replicates = Callable[[Plan], list[Distribution | None]]


class Fitted(NamedTuple):
    """The fitted `law`, its `rows` measured from its left end, and its `replicates`.

    `chance_of_cure` is the prior probability that some rows never have the event.
    """

    law: Distribution
    rows: Rows
    replicates: Replicates
    chance_of_cure: float


def _start_of_entries(rows: Rows) -> float:
    """Where the laws start: at a least entry that rows share, or somewhat below a lone one.

    Rows say nothing of the law below a common deductible, so that is where it starts. But the
    least of scattered entries is an accident of the sample, and the mass below it is uncertain.
    """
    least = float(rows.entry.min())
    if least == 0:
        return 0.0
    entries, weights = merge_ties(rows.entry, rows.counts)
    if len(entries) == 1 or weights[0] >= 2:
        return least
    spacing = float(np.diff(entries[:_N_LEAST_ENTRIES]).mean())
    return max(least - _ENTRY_SPACINGS * spacing, 0.0)


def _thresholds(sample: Sample, n_events: float) -> Iterator[float]:
    """Ever higher thresholds for a tail."""
    n_above = min(n_events / 2, _MOST_TAIL_EVENTS)
    while n_above >= _LEAST_TAIL_EVENTS:
        yield event_quantile(sample, 1 - n_above / n_events)
        n_above *= _NEXT_TAIL_SHARE


def _rows_above(rows: Rows, sample: Sample, threshold: float) -> Rows:
    """What `rows` say of the law given a value above `threshold`."""
    copies = censored_below(rows, sample, threshold).rows
    above = copies.select(np.flatnonzero(copies.upper > threshold))
    return above._replace(entry=np.maximum(above.entry, threshold))


def _with_tail(replicate: Distribution, tail: Distribution) -> Distribution:
    """`replicate` up to the left end of `tail`, and beyond it `tail`, with any cured share."""
    surviving = float(replicate.sf(tail._left_end))
    cured = surviving * tail._mass_at_infinity
    in_tail = (surviving - cured) / (1 - cured)
    if not 0 < in_tail < 1:
        return replicate
    average = replicate._continuous_part
    body = MixtureDistribution(average.laws, average.body_weights)
    law = SplicedDistribution(body, tail._continuous_part, in_tail)
    return CuredDistribution(law, cured) if cured else law


class _Drawing:
    """The steps of `draws`, with what they share."""

    def __init__(self, fitted: Fitted, plan: Plan) -> None:
        self._fitted = fitted
        self._plan = plan
        self._design_effect = design_effect(fitted.rows, plan.clusters)
        self._n_events = count_events(fitted.rows)

        low, high = np.log(_EVENTS_FOR_REPLICATES)
        log_events = math.log(self._n_events / self._design_effect)
        share = np.interp(log_events, (low, high), (0.0, _MOST_REPLICATES))
        self._n_replicates = round(share * plan.n_draws)

    def _replicates(self, count: int) -> list[Distribution | None]:
        if count == 0:
            return []
        return self._fitted.replicates(self._plan._replace(n_draws=count))

    def _posterior(
        self, rows: Rows, start: float, rng: Generator
    ) -> tuple[list[Distribution], bool]:
        """Draws of the law beyond `start`, from `rows`; and whether they suit those."""
        law = self._fitted.law
        excesses, _ = rows.shifted(start)
        posterior = SplinePosterior(
            Sample.from_rows(excesses),
            count_events(excesses) / self._design_effect,
            self._design_effect,
            self._fitted.chance_of_cure,
        )
        loc = law._left_end + start
        drawn = posterior.draw(self._plan.n_draws - self._n_replicates, loc, rng)

        fitted_excess = law.excess(loc) if start else law
        deficit = log_likelihood(fitted_excess, posterior.nodes) - drawn.log_likelihood
        fits_badly = deficit / self._design_effect > _MOST_DEFICIT
        return drawn.laws, not (fits_badly or drawn.surprise > _MOST_SURPRISE)

    def _tails(self, start: float, rng: Generator) -> list[Distribution]:
        """Draws above the lowest threshold at which they suit the rows; or else none."""
        rows = self._fitted.rows
        sample = Sample.from_rows(rows)
        for threshold in _thresholds(sample, self._n_events):
            above = _rows_above(rows, sample, threshold)
            if threshold <= start or count_events(above) == 0:
                continue
            tails, suit = self._posterior(above, threshold, rng)
            if suit:
                return tails
        return []

    def laws(self) -> list[Distribution | None]:
        """The law of each draw; None for a replicate that failed."""
        rng = self._plan.rng
        start = _start_of_entries(self._fitted.rows)
        whole, suit = self._posterior(self._fitted.rows, start, rng)
        has_no_tail = self._n_events / 2 < _LEAST_TAIL_EVENTS
        if suit or has_no_tail:
            return [*whole, *self._replicates(self._n_replicates)]

        laws = self._replicates(self._plan.n_draws)
        prepare_together([law for law in laws if law is not None])
        for index, tail in enumerate(self._tails(start, rng)):
            replicate = laws[index]
            if replicate is not None:
                laws[index] = _with_tail(replicate, tail)
        return laws


def draws(fitted: Fitted, plan: Plan) -> list[Distribution | None]:
    """The laws that `plan` asks for, in random order; None for a replicate that failed.

    Where the fit has a cured share, each is a `CuredDistribution`, perhaps with a share of 0.
    """
    laws = _Drawing(fitted, plan).laws()
    if isinstance(fitted.law, CuredDistribution):
        for index, law in enumerate(laws):
            if law is not None and not isinstance(law, CuredDistribution):
                laws[index] = CuredDistribution(law, 0.0)
    return [laws[index] for index in plan.rng.permutation(len(laws))]
