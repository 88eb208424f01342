"""The text that the docstrings of several laws and methods have in common."""

from skphase._utils.docstrings import fill_docstring

#: The parameters of a payment, which a total has as well.
TERMS = """
    deductible : float, default=0.0
        Where the cover starts.
    limit : float, default=inf
        The width of the cover, as in `layer`.
    share : float, default=1.0
        The share of the cover that is paid, from 0 to 1.
    """

with_shared_text = fill_docstring(
    {
        "x": """
            x : float or array-like
                The values at which to evaluate, of any shape.
            """,
        "q": """
            q : float or array-like
                Probabilities, of any shape. One outside [0, 1] gives NaN and a
                `RuntimeWarning`.
            """,
        "d": """
            d : float
                A deductible, or an age that has been reached.
            """,
        "terms": TERMS,
        "other": """
            other : PhaseType
                The second law. It must have the same `loc`.
            """,
        "alpha_and_T": """
            alpha : array-like of shape (p,)
                The probabilities of starting in each phase. They sum to one.
            T : array-like of shape (p, p)
                The sub-intensity matrix: the rates of jumps between phases, and on the
                diagonal minus the total rate of leaving each phase.
            """,
        "loc": """
            loc : float, default=0.0
                The left end of the support.
            """,
    }
)
