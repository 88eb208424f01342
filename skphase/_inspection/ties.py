"""Warnings at the end of a fit about tied values, which a continuous law does not expect."""

import math

import numpy as np

from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.terms import Points
from skphase._numerics.kernel import DENSITY
from skphase._numerics.rings import log_sum
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn
from skphase.distributions import Distribution

# Fewer equal values than this can be chance.
_MIN_TIES = 5

#: From this share on, zeros are more than the few values that a resolution hides.
MANY_ZEROS = 0.25

# The maximum looks like a cap if it is this many times as common as any of the next values.
_CAP_RATIO = 4
# So many of the next values are compared with it.
_N_NEIGHBOURS = 5

# A tied value's cell is the stretch that would be rounded to it. The density has a spike if
# it is this much above its mean over the cell. A normal peak does so where its standard
# deviation is 0.3 of the cell, and all finer detail is made up.
_SPIKE_RATIO = 1.5
# The mean over a cell is taken at these shares of its width.
_CELL_NODES = (np.arange(8) + 0.5) / 8
# It is enough to look at this many of the most common values.
_MAX_CELLS = 50
# No family makes a peak narrower than this share of its distance from the start.
_SHARPEST_PEAK = 0.002


def _exact_values(rows: Rows, sample: Sample) -> Points:
    """The distinct exact values, and how many rows have each. Only whole weights count rows."""
    if rows.weights is None or (rows.weights == np.round(rows.weights)).all():
        return sample.seen.density
    return Sample.from_rows(rows._replace(weights=None)).seen.density


def _looks_capped(values: Points, sample: Sample) -> bool:
    """Whether many rows tie at the largest value, and no row is known to be larger."""
    x, counts = values
    if len(x) <= _N_NEIGHBOURS:
        return False
    lower_ends = np.append(sample.seen.survival.x, sample.seen.interval.lower)
    if lower_ends.max(initial=0.0) >= x[-1]:
        return False
    usual_count = counts[-1 - _N_NEIGHBOURS : -1].max()
    return bool(counts[-1] >= max(_MIN_TIES, _CAP_RATIO * usual_count))


def _log_peak_ratios(law: Distribution, y: Array, step: float, start: float) -> Array:
    """The log of the density at each `y` over its mean on the cell, which is cut at `start`.

    `y` and `start` are measured from the law's left end.
    """
    lower = np.maximum(y - step / 2, start)
    widths = y + step / 2 - lower
    nodes = lower[:, None] + widths[:, None] * _CELL_NODES
    log_density = law._log_function(np.column_stack([y, nodes]), DENSITY)
    log_total = log_sum(log_density[:, 1:], axis=1)
    return log_density[:, 0] - log_total + math.log(len(_CELL_NODES))


def _warn_if_spiked(
    law: Distribution, values: Points, origin: float, left_end: float
) -> None:
    x, counts = values
    tied = np.flatnonzero(counts >= _MIN_TIES)
    tied = tied[np.argsort(-counts[tied], kind="stable")[:_MAX_CELLS]]

    # The step of the grid is taken as the usual gap from a tied value to its nearest neighbour.
    gaps = np.diff(x, prepend=-np.inf, append=np.inf)
    nearest_gaps = np.minimum(gaps[tied], gaps[tied + 1])
    step = float(np.quantile(nearest_gaps, 0.5, method="lower"))

    law_start = law.support()[0] - left_end
    can_spike = (x[tied] > law_start) & (step > _SHARPEST_PEAK * (x[tied] - origin))
    tied = tied[can_spike]
    first_seen = max(origin - law_start, 0.0)
    log_ratios = _log_peak_ratios(law, x[tied] - law_start, step, first_seen)
    if log_ratios.max(initial=0.0) > math.log(_SPIKE_RATIO):
        worst = tied[log_ratios.argmax()]
        message = (
            f"The fitted density has a spike on the {counts[worst]:g} rows that tie at "
            f"{left_end + x[worst]:g}, which inflates the likelihood. If values were "
            f"rounded, say so with observations(X, rounding={step:g}); if they are times of "
            "inspection, pass the intervals between those as lower and upper; and if that "
            "value has a probability of its own, list it in point_masses."
        )
        warn(FitWarning(message))


def warn_if_many_zeros(rows: Rows, loc: float = 0.0, remedy: str | None = None) -> None:
    """Warn if so many `rows` lie on the left end `loc` that it matters how they are read.

    A `remedy` is the sentence that says what to do if they truly lie there.
    """
    is_zero = rows.upper == 0
    if np.count_nonzero(is_zero) < _MIN_TIES and rows.weights is None:
        return
    n_zeros = float(rows.counts[is_zero].sum())
    share = n_zeros / rows.counts.sum()
    if n_zeros < _MIN_TIES or share < MANY_ZEROS:
        return
    if remedy is None:
        remedy = (
            f"Then give them a probability of their own, with point_masses=[{loc:.15g}] "
            "on a maximum-likelihood estimator."
        )
    message = (
        f"{share:.0%} of the rows are zero (equal to loc). The fit reads them as values "
        f"between 0 and {rows.smallest_positive():g}, which makes its mean too high "
        f"if they are truly zero, as nil claims are. {remedy} If values were rounded, "
        "pass rounding= to observations."
    )
    warn(FitWarning(message))


def warn_if_tied(
    law: Distribution, rows: Rows, sample: Sample, left: float, spikes: bool
) -> None:
    """Warn of values that look capped; or else, if `spikes`, of a density peaked on ties.

    `rows` are measured from `left`, and `sample` holds their terms.
    """
    values = _exact_values(rows, sample)
    if len(values.x) < 2 or values.weights.max() < _MIN_TIES:
        return
    if _looks_capped(values, sample):
        cap = left + values.x[-1]
        message = (
            f"{values.weights[-1]:g} rows tie at the maximum, {cap:g}, which looks like a "
            "limit that larger values were capped at. The fit takes them as exact, so its "
            f"tail is too light. Pass them as censored: observations(X, event=X < {cap:g})."
        )
        warn(FitWarning(message))
    elif spikes:
        _warn_if_spiked(law, values, sample.origin, left)
