"""Find coefficients of the starting phase that grow without end.

If the features sort the rows among the phases without error, ever greater logits fit ever
better, as under separation in logistic regression. The shares of the phases then *saturate* at
0 or 1, and only rows whose share is in doubt say anything about a logit.
"""

import numpy as np
from scipy.special import softmax

from skphase._regression.design import Design
from skphase._utils.typing import Array

# With less information in some direction, a standardised logit would have an error of over 10
# even if each row's phase were known.
_MIN_INFORMATION = 0.01
# A phase whose share varies by less than this is one that the features do not act on.
_MIN_RANGE_OF_SHARE = 0.01

#: What a fit and its bootstrap say of such coefficients.
SATURATION_MESSAGE = (
    "The features choose the starting phase of some rows with certainty, so coefficients of "
    'effect="start" grow without end. Their values, errors and intervals are arbitrary, and '
    "predictions jump between neighbouring rows. Set a penalty, such as 0.01, or use another "
    "effect."
)


def saturates(design: Design, counts: Array, predictors: Array) -> bool:
    """Whether the logits `predictors` (K, n) leave some direction of `design` unchecked.

    `counts` (n,) are the rows' weights as given. One predictor is no logit, and a penalty
    keeps every logit finite.
    """
    if len(predictors) == 1 or design.ridge.any() or not design.rank:
        return False
    counts = np.maximum(counts, 1.0)  # weights that were scaled down still mark rows
    for shares in softmax(predictors, axis=0):
        if np.ptp(shares) < _MIN_RANGE_OF_SHARE:
            continue
        information = design.gram_with_intercept(counts * shares * (1 - shares))
        if np.linalg.eigvalsh(information)[0] < _MIN_INFORMATION:
            return True
    return False
