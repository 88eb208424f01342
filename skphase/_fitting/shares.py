"""The shares of point masses beside a given continuous part, and what follows from them.

`skphase._data.masses` explains the rows, and `skphase._data.mass_terms` the odds. The
continuous part may be any law that starts at the rows' ``loc``, and may have a cured share. In
shapes, J counts the masses and n the rows.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from skphase._data.clusters import design_effect_of
from skphase._data.compression import run_starts
from skphase._data.masses import JEFFREYS_WEIGHT, Holdings, MassRows
from skphase._data.resampling import Plan
from skphase._data.rows import Rows
from skphase._data.terms import Ends, Resolution, RowTerms
from skphase._utils.typing import Array
from skphase.distributions import Distribution, PointMassDistribution

#: The range of the log odds of a mass. Above it, the continuous part's share would be lost in
#: the rounding of their sum. Within it, a probability that underflows is nothing beside them.
LOG_ODDS_BOUNDS = (-200.0, 25.0)

# The tolerances of the search for the odds are near rounding, so that a rare mass counts too.
_TOLERANCES = {"ftol": 1e-15, "gtol": 1e-12}
# An ambiguous row keeps this share of its weight at least, so that it is still a row.
_LEAST_CHANCE = 1e-12


def with_log_odds(
    continuous: Distribution, values: Array, log_odds: Array
) -> PointMassDistribution:
    """The law whose masses at `values` have these `log_odds` against `continuous`."""
    _, most = LOG_ODDS_BOUNDS
    shares = softmax(np.append(np.minimum(log_odds, most), 0.0))
    masses = dict(zip(values.tolist(), shares[:-1].tolist(), strict=True))
    return PointMassDistribution(continuous, masses)


def _log_spread(continuous: Distribution, holdings: Holdings, ends: Ends) -> Array:
    """The log density or probability (n,) of each of `ends` under the `continuous` part."""
    logs = np.full(len(ends.lower), -np.inf)
    spread = holdings.spread
    logs[spread] = continuous._log_terms(Ends(ends.lower[spread], ends.upper[spread]))
    return logs


def _held_sums(holdings: Holdings, amounts: Array) -> Array:
    """The sum (n,) of the `amounts` (J,) of the masses that each holds."""
    # Row a of this table sums from mass a on. Differences of one running sum would cancel.
    table = np.triu(np.broadcast_to(amounts, (len(amounts) + 1, len(amounts))))
    sums = np.pad(np.cumsum(table, axis=1), ((0, 0), (1, 0)))
    return sums[holdings.first, holdings.last]


def _log_parts(
    law: PointMassDistribution, holdings: Holdings, ends: Ends
) -> tuple[Array, Array]:
    """The logs (n,) of what the continuous part of `law` gives each, and its whole."""
    shares = np.array(list(law.masses.values()))
    with np.errstate(divide="ignore"):
        spread = np.log1p(-shares.sum()) + _log_spread(law.continuous, holdings, ends)
        return spread, np.logaddexp(spread, np.log(_held_sums(holdings, shares)))


def mass_scores(
    split: MassRows, law: PointMassDistribution, resolution: Resolution
) -> Array:
    """The log-likelihood (n,) of each row."""
    terms = RowTerms.of(split.rows, resolution)
    _, scores = _log_parts(law, split.seen, terms.seen)
    if split.rows.truncated or not split.window.mask(len(split.values)).all():
        _, log_windows = _log_parts(law, split.window, terms.window)
        # An impossible row stays impossible, whatever its window.
        np.subtract(scores, log_windows, out=scores, where=scores > -np.inf)
    is_spread = split.seen.spread[terms.divided]
    scores[terms.divided[is_spread]] -= np.log(terms.divisors[is_spread])
    return scores


def _sets(rows: Rows) -> Ends:
    """The sets of `rows` that are not events at the start of their windows."""
    return Ends(rows.lower, np.minimum(rows.upper, rows.cutoff))


def _windows(rows: Rows) -> Ends:
    return Ends(rows.entry, rows.cutoff)


def _chances(law: PointMassDistribution, holdings: Holdings, ends: Ends) -> Array:
    """The probability (n, J + 1) of each part of `law`, given a value within each of `ends`."""
    log_spread, log_whole = _log_parts(law, holdings, ends)
    held = holdings.mask(len(law.masses))
    with np.errstate(all="ignore"):
        log_shares = np.log(list(law.masses.values()))
        logs = np.column_stack([np.tile(log_shares, (len(held), 1)), log_spread])
        chances = np.exp(np.where(held, logs, -np.inf) - log_whole[:, None])
    # What the law rules out altogether is shared evenly.
    even = held / held.sum(axis=1, keepdims=True)
    return np.where(log_whole[:, None] > -np.inf, chances, even)


def continuous_rows(split: MassRows, law: PointMassDistribution) -> Rows:
    """The rows of the continuous part of `law`: the E-step of EM.

    An ambiguous row is weighted by its chance of not lying on a mass.
    """
    ambiguous = np.flatnonzero(split.ambiguous)
    if len(ambiguous) == 0:
        return split.continuous
    own = split.select(ambiguous)
    chances = _chances(law, own.seen, _sets(own.rows))[:, -1]
    weights = split.rows.counts.copy()
    weights[ambiguous] *= np.maximum(chances, _LEAST_CHANCE)
    return split.continuous._replace(weights=weights[split.seen.spread])


def distinct_rows(split: MassRows) -> MassRows:
    """One row for all that say the same of the masses, with their total weight.

    Rows that could see no mass are left out. A set that holds no mass becomes its window.
    """
    split = split.select(np.flatnonzero(split.window.any_mass))
    rows = split.rows
    lower = np.where(split.ambiguous, rows.lower, rows.entry)
    upper = np.where(split.ambiguous, rows.upper, rows.cutoff)
    n_masses = len(split.values)
    keys = [split.seen.labels(n_masses), split.window.labels(n_masses)]
    keys += [lower, upper, rows.entry, rows.cutoff]
    varied = [key for key in keys if key.min() < key.max()] or keys[:1]
    order = np.lexsort(varied)
    starts = run_starts(*(key[order] for key in varied))
    split = replace(split, rows=rows._replace(lower=lower, upper=upper))
    return split.select(order[starts]).weighted(
        np.add.reduceat(rows.counts[order], starts)
    )


def part_chances(split: MassRows, law: PointMassDistribution) -> tuple[Array, Array]:
    """Each row's chance (n, J + 1) of each part of `law`: given its set, and given its window.

    The rows are those of `distinct_rows`.
    """
    given_set = _chances(law, split.seen, _sets(split.rows))
    return given_set, _chances(law, split.window, _windows(split.rows))


class OddsLikelihood:
    """The log-likelihood of the odds, beside a fixed `continuous` part.

    `split` comes from `distinct_rows`. Each method takes the weights of its rows.
    """

    def __init__(self, split: MassRows, continuous: Distribution) -> None:
        self._n_masses = len(split.values)
        self._holdings = split.seen.joined(split.window)
        self._held = self._holdings.mask(self._n_masses)[:, :-1].astype(float)
        of_sets = _log_spread(continuous, split.seen, _sets(split.rows))
        # A set without a mass is only a constant here.
        of_sets[~split.seen.any_mass] = 0.0
        of_windows = _log_spread(continuous, split.window, _windows(split.rows))
        self._spread = np.exp(np.append(of_sets, of_windows))

    def _loss(self, log_odds: Array, signed_weights: Array) -> tuple[float, Array]:
        odds = np.exp(log_odds)
        wholes = self._spread + self._held @ odds
        gradient = odds * ((signed_weights / wholes) @ self._held)
        return -float(signed_weights @ np.log(wholes)), -gradient

    def maximum(self, weights: Array) -> Array:
        """The log odds (J,) of the highest likelihood."""
        signed_weights = np.append(weights, -weights) / weights.sum()
        # The start gives the masses together as much as a typical window has of the rest.
        typical = np.average(self._spread[len(weights) :], weights=weights)
        with np.errstate(divide="ignore"):
            start = np.clip(np.log(typical / self._n_masses), *LOG_ODDS_BOUNDS)
        result = minimize(
            self._loss,
            np.full(self._n_masses, start),
            args=(signed_weights,),
            jac=True,
            method="L-BFGS-B",
            bounds=[LOG_ODDS_BOUNDS] * self._n_masses,
            options=_TOLERANCES,
        )
        return np.asarray(result.x)

    def information(self, log_odds: Array, weights: Array) -> Array:
        """That about each of the `log_odds` (J,), if no row were ambiguous."""
        odds = np.exp(log_odds)
        held = self._held[len(weights) :]
        wholes = self._spread[len(weights) :] + held @ odds
        chances = held * odds / wholes[:, None]
        return np.asarray(weights @ (chances * (1 - chances)))


def _common_window(split: MassRows) -> Ends:
    """The one window that holds masses, of rows that separate."""
    rows = split.rows.select(split.window.any_mass.argmax(axis=0, keepdims=True))
    return _windows(rows)


def _from_counts(
    values: Array, counts: Array, window: Ends, continuous: Distribution
) -> PointMassDistribution:
    """The law under which the parts have the proportions of `counts` within the `window`."""
    log_window = continuous._log_terms(window).item()
    if log_window == 0:  # then the shares keep every digit of the proportions
        shares = counts[:-1] / counts.sum()
        if shares.sum() < 1:
            masses = dict(zip(values.tolist(), shares.tolist(), strict=True))
            return PointMassDistribution(continuous, masses)
    with np.errstate(divide="ignore"):
        log_odds = np.log(counts[:-1] / counts[-1]) + log_window
    return with_log_odds(continuous, values, log_odds)


def with_all_masses(law: PointMassDistribution, values: Array) -> PointMassDistribution:
    """`law`, with a probability of 0 for those of `values` that it lacks."""
    masses = dict.fromkeys(values.tolist(), 0.0) | law.masses
    return PointMassDistribution(law.continuous, masses)


def fit_shares(split: MassRows, continuous: Distribution) -> PointMassDistribution:
    """The law with this `continuous` part whose shares have the highest likelihood."""
    possible = split.without_impossible()
    if len(possible.values) == 0:
        law = PointMassDistribution(continuous, {})
    elif possible.separates:
        window = _common_window(possible)
        law = _from_counts(possible.values, possible.counts, window, continuous)
    else:
        distinct = distinct_rows(possible)
        log_odds = OddsLikelihood(distinct, continuous).maximum(distinct.rows.counts)
        law = with_log_odds(continuous, possible.values, log_odds)
    return with_all_masses(law, split.values)


def log_likelihood_of_counts(split: MassRows) -> float:
    """What the best shares add to the continuous rows' log-likelihood, if they separate."""
    counts = split.counts[split.counts > 0]
    return float(counts @ np.log(counts / counts.sum()))


def design_effect_of_shares(split: MassRows, clusters: Array | None) -> float:
    """How many rows are worth one independent row for the shares: 1 or more."""
    if clusters is None:
        return 1.0
    held = split.seen.mask(len(split.values))
    scores = held / held.sum(axis=1, keepdims=True)
    weights = split.rows.counts
    return max(1.0, *(design_effect_of(score, weights, clusters) for score in scores.T))


def draw_shares(
    split: MassRows, laws: Sequence[Distribution | None], plan: Plan
) -> list[Distribution | None]:
    """Put each of the continuous `laws` beside shares that are drawn given that law.

    The rows, and those of Jeffreys' prior, get gamma weights. If they separate, the best shares
    under such weights are exactly draws from the posterior, which is Dirichlet's law.
    """
    effect = design_effect_of_shares(split, plan.clusters)
    distinct = distinct_rows(split.with_prior(JEFFREYS_WEIGHT * effect))
    shapes = distinct.rows.counts / effect
    drawn: list[Distribution | None] = []
    for law in laws:
        weights = np.maximum(plan.rng.standard_gamma(shapes), np.finfo(float).tiny)
        if law is None:
            drawn.append(None)
        elif split.separates:
            counts = distinct.weighted(weights).counts
            drawn.append(
                _from_counts(split.values, counts, _common_window(distinct), law)
            )
        else:
            log_odds = OddsLikelihood(distinct, law).maximum(weights)
            drawn.append(with_log_odds(law, split.values, log_odds))
    return drawn
