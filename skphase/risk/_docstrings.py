"""The text that the docstrings of totals have in common."""

from skphase._utils.docstrings import fill_docstring
from skphase.distributions._docstrings import TERMS

with_shared_text = fill_docstring(
    {
        "x": """
            x : float or array-like
                The amounts.
            """,
        "q": """
            q : float or array-like
                The levels, from 0 to 1. Those within 1e-9 of either end are refused.
            """,
        "terms": TERMS,
        "laws": """
            severity : distribution
                The law of a claim, on the positive half-line: any of skphase or of SciPy,
                another total, or an object with the methods ``sf`` (for arrays), ``mean``
                and ``support``. It may have atoms, as a `payment` does.
            frequency : distribution
                A SciPy law of counts, such as ``scipy.stats.poisson(200)``. A law that is
                not Poisson, binomial, negative binomial or uniform may spread over four
                million counts.
            """,
        "tolerance": """
            tolerance : float, default=1e-6
                The absolute error of ``cdf`` and ``sf``. A survival probability is also held
                to 0.1% of itself, down to 1e-7. A stop-loss premium has these errors times
                its retention. Where the grid cannot reach them, a `RuntimeWarning` gives the
                error that it did reach.
            """,
        "refuses_levels": """
            Raises
            ------
            ValueError
                If a level is within 1e-9 of 0 or 1, where the quantile cannot be resolved.
            """,
        "warns": """
            Warns
            -----
            RuntimeWarning
                With the error reached, where that is more than `tolerance` allows.
            """,
        "warns_if_small": """
            Warns
            -----
            RuntimeWarning
                As `sf` does, and where the probability is too small to be resolved.
            """,
    }
)
