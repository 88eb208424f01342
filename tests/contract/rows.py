"""The registry of kinds of row: each is a way to observe the draws of one true law.

A kind takes draws, most of them under 6, and gives the arguments of `observations` for those
that would be seen, and which those are. How a row is observed never depends on its value, so
a right model is consistent under each.
"""

from typing import NamedTuple

import numpy as np

from skphase import observations


class Seen(NamedTuple):
    """The columns of `observations`, for every draw; and the draws that are seen."""

    columns: dict
    mask: np.ndarray | slice = slice(None)


# The point masses that `with_masses` puts among the draws: nil, and a standard amount.
MASSES = {0.0: 0.25, 2.0: 0.15}


def with_masses(x, rng):
    """The draws `x`, with some of them moved onto `MASSES`. Every kind can observe those."""
    shares = [*MASSES.values(), 1 - sum(MASSES.values())]
    part = rng.choice(len(shares), len(x), p=shares)
    return np.choose(part, [*MASSES, x])


def passes(x, entry):
    """An entry of 0 is none, and so shows a zero too."""
    return (x > entry) | (entry == 0)


def exact(x, rng):
    return Seen({"values": x})


def right_censored(x, rng):
    follow_up = rng.exponential(6, len(x))
    return Seen({"values": np.minimum(x, follow_up), "event": x < follow_up})


def left_censored(x, rng):
    limit = rng.uniform(0, 1.5, len(x))
    return Seen({"lower": np.where(x < limit, 0, x), "upper": np.maximum(x, limit)})


def intervals(x, rng):
    """Each unit is inspected at its own pace, from its own first time."""
    pace = rng.uniform(0.2, 0.8, len(x))
    upper = x + (pace * rng.random(len(x)) - x) % pace
    return Seen({"lower": np.maximum(upper - pace, 0), "upper": upper})


def rounded(x, rng):
    return Seen({"values": np.round(x * 4) / 4, "rounding": np.full(len(x), 0.25)})


def zeros(x, rng):
    """What lies below the resolution of the record reads as zero."""
    return Seen({"values": np.where(x < np.quantile(x, 0.02), 0.0, x)})


def common_entry(x, rng):
    return Seen({"values": x, "entry": np.full(len(x), 0.8)}, x > 0.8)


def varied_entry(x, rng):
    """Late entry and censoring, as in a follow-up with age as the clock."""
    entry = rng.uniform(0, 2.5, len(x)) * (rng.random(len(x)) < 0.8)
    end = entry + rng.exponential(6, len(x))
    columns = {"values": np.minimum(x, end), "event": x < end, "entry": entry}
    return Seen(columns, passes(x, entry))


def cutoffs(x, rng):
    cutoff = rng.uniform(1, 15, len(x))
    return Seen({"values": x, "cutoff": cutoff}, x < cutoff)


def cured(x, rng):
    """Three in ten never have the event."""
    x = np.where(rng.random(len(x)) < 0.3, np.inf, x)
    follow_up = rng.uniform(0, 25, len(x))
    return Seen({"values": np.minimum(x, follow_up), "event": x < follow_up})


def mixed(x, rng):
    """Exact, censored and inspected rows, with and without an entry."""
    columns = intervals(x, rng).columns
    entry = rng.uniform(0, 1.5, len(x)) * (rng.random(len(x)) < 0.5)
    end = entry + rng.exponential(6, len(x))
    inspected = rng.random(len(x)) < 0.4
    lower = np.where(inspected, np.maximum(columns["lower"], entry), np.minimum(x, end))
    upper = np.where(inspected, columns["upper"], np.where(x < end, x, np.inf))
    return Seen({"lower": lower, "upper": upper, "entry": entry}, passes(x, entry))


def mixed_with_cutoffs(x, rng):
    columns, mask = mixed(x, rng)
    cutoff = np.where(rng.random(len(x)) < 0.5, rng.uniform(2, 12, len(x)), np.inf)
    return Seen(columns | {"cutoff": cutoff}, mask & (x < cutoff))


KINDS = {
    kind.__name__: kind
    for kind in (
        exact,
        right_censored,
        left_censored,
        intervals,
        rounded,
        zeros,
        common_entry,
        varied_entry,
        cutoffs,
        cured,
        mixed,
        mixed_with_cutoffs,
    )
}


def observe(kind, x, rng):
    """The rows that this kind sees of the draws `x`, and which draws those are."""
    columns, mask = KINDS[kind](x, rng)
    rows = observations(**{name: column[mask] for name, column in columns.items()})
    return rows, np.arange(len(x))[mask]
