"""Find the rows whose predictions lie absurdly far beyond all the data.

A few rows at the edge of the features can get a tail index near 0, or a huge scale. Their
likelihood hardly suffers, so no test of fit sees them, but they swamp any total of the
predictions. A wide baseline alone is no such case, since all rows share it and check it. So a
row is named only if its features stretch its law far beyond the baseline's as well.

Callers silence NumPy's warnings.
"""

import numpy as np

from skphase._data.terms import Ends, far_end
from skphase._numerics.kernel import CDF
from skphase._regression.conditional import ConditionalLaws
from skphase._utils.typing import Array

#: The key of the finding in ``Diagnosis.causes``.
PREDICTIONS = "predictions"

# The quantile that is judged, among those who have the event.
_LEVEL = 0.99
# It is absurd only at more than this multiple of the largest value in the data.
_BEYOND_DATA = 100.0
# A row's tail is stretched if that quantile, in medians, is this multiple of the baseline's.
_STRETCHED_TAIL = 10.0
# The finding names at most so many rows.
_MAX_NAMED = 5


def _largest_value(seen: Ends) -> float:
    """The largest end of any row, except for stand-ins for infinity."""
    is_finite = seen.upper <= min(far_end(seen), np.finfo(float).max)
    return float(np.where(is_finite, seen.upper, seen.lower).max())


def far_predictions_finding(
    laws: ConditionalLaws, predictors: Array, seen: Ends, weights: Array
) -> dict[str, str]:
    """The finding, if any, for the rows with `predictors` (K, n) and positive `weights`."""
    numbers = np.flatnonzero(weights > 0)
    largest = _largest_value(Ends(seen.lower[numbers], seen.upper[numbers]))
    levels = np.full(len(numbers), _LEVEL)
    high = laws.continuous_quantiles(levels, CDF, predictors[:, numbers])
    is_beyond = high > _BEYOND_DATA * largest
    if not is_beyond.any():
        return {}

    numbers = numbers[is_beyond]
    high = high[is_beyond]
    halves = np.full(len(numbers), 0.5)
    medians = laws.continuous_quantiles(halves, CDF, predictors[:, numbers])
    usual_median, usual_high = laws.continuous._quantile(np.array([0.5, _LEVEL]), CDF)
    has_far_tail = high / medians > _STRETCHED_TAIL * usual_high / usual_median
    has_far_median = medians > _BEYOND_DATA * max(largest, usual_median)
    is_absurd = has_far_tail | has_far_median
    if not is_absurd.any():
        return {}

    worst_first = numbers[is_absurd][np.argsort(-high[is_absurd], kind="stable")]
    named = ", ".join(str(number) for number in worst_first[:_MAX_NAMED])
    rows = f"row {named}"
    if len(worst_first) > 1:
        rows = f"{len(worst_first)} rows, worst first {named}"
    left_end = laws.baseline._left_end
    sentence = (
        f"The predictions are absurd for {rows} (by position, from 0): the {_LEVEL:.0%} "
        f"quantile reaches {left_end + high[is_absurd].max():.2g}, and the largest value "
        f"in the data is {left_end + largest:.2g}. The effect is extrapolated to their "
        'features. Clip or transform those, set a penalty, or use effect="scale", under '
        "which all rows share one tail."
    )
    return {PREDICTIONS: sentence}
