"""The exact log-likelihood of data under a distribution."""

import numpy as np

from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._typing import Array
from skphase.distributions._base import Distribution

_CHUNK = 2**20


def log_likelihood(law: Distribution, sample: Sample) -> float:
    """The weighted total, for a `sample` measured from the law's left end."""
    terms = zip(
        sample.points, (DENSITY, SURVIVAL, CDF, SURVIVAL), (1, 1, 1, -1), strict=True
    )
    total = -sample.zeros * float(np.log(sample.resolution))
    for (x, weights), kind, sign in terms:
        for start in range(0, len(x), _CHUNK):
            part = slice(start, start + _CHUNK)
            total += sign * float(weights[part] @ law._log(x[part], kind))
    lower, width, weights = sample.intervals
    if len(lower):
        total += float(weights @ law._log_between(lower, width))
    return total


def row_scores(law: Distribution, rows: Rows, resolution: float) -> Array:
    """The term of each row, for `rows` measured from the law's left end."""
    lower, upper, entry, _ = rows
    exact, positive, unbounded = lower == upper, lower > 0, upper == np.inf
    scores = np.empty(len(lower))
    for kind, at, which in (
        (DENSITY, lower, exact & positive),
        (SURVIVAL, lower, unbounded),
        (CDF, upper, ~positive & ~exact & ~unbounded),
    ):
        scores[which] = law._log(at[which], kind)
    if (zero := exact & ~positive).any():
        scores[zero] = law._log(np.array([resolution]), CDF) - np.log(resolution)
    if (between := positive & ~exact & ~unbounded).any():
        scores[between] = law._log_between(lower[between], (upper - lower)[between])
    late = (entry > 0) & (scores > -np.inf)
    scores[late] -= law._log(entry[late], SURVIVAL)
    return scores
