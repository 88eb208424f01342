"""Warn of predicted means that do not add up to the values that were fitted.

A generalised linear model is forced to balance so, and a likelihood fit is not. Its mean can
lie far off, mostly through a tail beyond the largest value. Callers silence NumPy's warnings.
"""

import numpy as np

from skphase._data.rows import Rows
from skphase._inspection.exceedances import SIGNIFICANT
from skphase._regression.conditional import ConditionalLaws
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

# A smaller factor between the two means is not reported.
_MIN_RATIO = 1.2
# With fewer rows, their scatter is no guide to the error of their mean.
_MIN_ROWS = 100


def warn_if_unbalanced(laws: ConditionalLaws, predictors: Array, rows: Rows) -> None:
    """Warn if the means at `predictors` (K, n) are plainly off the `rows`, where all are exact.

    An infinite mean is left to the prediction, which warns of it.
    """
    is_complete = (rows.lower == rows.upper).all() and not rows.truncated
    copies = np.maximum(
        rows.counts, 1.0
    )  # a weight that was scaled down still marks a row
    if not is_complete or copies.sum() < _MIN_ROWS:
        return
    means = laws.means(predictors)
    if not np.isfinite(means).all():
        return
    shares = rows.counts / rows.counts.sum()
    observed = shares @ rows.lower
    gaps = (means - rows.lower) / observed
    excess = shares @ gaps
    error = np.sqrt((shares**2 / copies) @ (gaps - excess) ** 2)
    ratio = 1 + excess
    if max(ratio, 1 / ratio) > _MIN_RATIO and abs(excess) > SIGNIFICANT * error:
        left_end = laws.baseline._left_end
        message = (
            f"The predicted means average {left_end + ratio * observed:.4g} on the fitted "
            f"rows, but their values average {left_end + observed:.4g}, apart from any point "
            "masses. Either the baseline's tail is wrong, or it is so heavy that most samples "
            "fall short of their mean. Compare other baselines before you rely on predict or "
            "on an unlimited layer; if the values start at a threshold, pass it as loc."
        )
        warn(FitWarning(message))
