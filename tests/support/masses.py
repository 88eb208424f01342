"""The likelihood of a law with point masses, written from its definition alone."""

import numpy as np


def scores_by_hand(rows, masses, pdf, sf, cured=0.0):
    """Each row's log-likelihood. `masses` and `cured` are shares of the whole law.

    `pdf` and `sf` are those of the rest.
    """
    lower, upper, entry = rows["lower"], rows["upper"], rows["entry"]
    cutoff = (
        rows["cutoff"] if "cutoff" in rows.dtype.names else np.full(len(rows), np.inf)
    )
    rest = 1 - sum(masses.values()) - cured

    def between(start, end):
        is_open = end == np.inf
        spread = sf(start) - np.where(is_open, 0.0, sf(np.where(is_open, start, end)))
        on_masses = sum(p * ((start < x) & (x <= end)) for x, p in masses.items())
        return rest * spread + on_masses + cured * is_open

    # Far enough down to hold every mass of these tests.
    bottom = -1e3
    start = np.where((lower == 0) & (upper < np.inf), bottom, lower)
    seen = between(start, np.minimum(upper, cutoff))
    exact = rest * pdf(np.where(lower > 0, lower, 1.0))  # a zero is on a mass here
    for x, p in masses.items():
        exact = np.where(lower == x, p, exact)
    window = between(np.where(entry == 0, bottom, entry), cutoff)
    with np.errstate(divide="ignore"):
        return np.log(np.where(lower == upper, exact, seen) / window)
