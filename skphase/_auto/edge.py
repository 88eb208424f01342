"""Recognise data that begin abruptly, at an edge above the left end.

Claims above a reporting threshold do. A law that starts at the edge fits them with far fewer
phases than one that must stay near zero until then.
"""

from collections.abc import Callable

import numpy as np

from skphase._auto.candidates import candidate
from skphase._data.rows import Rows
from skphase._estimators.maximum_likelihood import MaximumLikelihood

#: An edge must gain this much log-likelihood. Data that start smoothly gain 1 to 3 by chance.
MIN_GAIN = 6.0
# The spacing of this many of the smallest values says how far below them the edge is.
_N_SMALLEST = 5


def left_edge(
    rows: Rows, log_likelihood: Callable[[MaximumLikelihood, float], float]
) -> float:
    """Where `rows` begin, if that is at an edge above 0; else 0.

    The edge is the least entry, or a reporting threshold that nobody mentioned.
    ``log_likelihood(estimator, start)`` fits an estimator whose law begins at ``start``.
    """
    if rows.entry.any():
        return float(rows.entry.min())
    smallest_values = np.unique(rows.lower)[:_N_SMALLEST]
    smallest = float(smallest_values[0])
    if smallest == 0 or len(smallest_values) < 2:
        return 0.0

    edge = smallest
    # The edge lies a little below an exact value. An interval's lower end is below already.
    if (rows.upper == smallest).any():
        edge -= float(np.diff(smallest_values).mean()) / 2
    if edge <= 0:
        return 0.0

    from_zero = log_likelihood(candidate("loglogistic", 2), 0.0)
    from_edge = log_likelihood(candidate("loglogistic", 2), edge)
    return edge if from_edge > from_zero + MIN_GAIN else 0.0
