"""Priors for `skphase.BayesPHEstimator`, after Bladt, Gonzalez and Lauritzen (2001).

In both, alpha is Dirichlet, and the rates out of phase i are independent gamma
variables with a common rate parameter zeta_i. A prior acts like earlier data: `shape`
jumps of each kind, seen in a time zeta_i spent in the phase.
"""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from skphase._utils.docstrings import fill_docstring
from skphase._utils.saving import Versioned

__all__ = ["ConjugatePrior", "HierarchicalPrior"]

_SHARED_TEXT = {
    "concentration_and_shape": """
        concentration : float or array-like of shape (p,), optional
            The parameters of the Dirichlet law of alpha (the paper's beta). By default
            1/2, or ``32 / m**3`` where m > 4 phases can start.
        shape : float or array-like of shape (p, p + 1), optional
            The shape of each rate's gamma law (nu), with the exits last. By default
            2, 1, 1/2 and 1/2 where a phase has one to four ways out. With m > 4 ways it is
            3/2 for the step to the next phase and ``32 / m**3`` for the others, so that
            many phases do not blur a sharp law.
    """,
    "unit": """
        unit : float, optional
            The unit of time, in the data's own units. By default their median, so that
            the posterior follows a change of units.
    """,
    "paper": """
        Bladt, M., Gonzalez, A. and Lauritzen, S. L. (2001). The estimation of phase-type
        related functionals using Markov chain Monte Carlo methods. Research Report
        R-01-2027, Aalborg University.
    """,
}


@fill_docstring(_SHARED_TEXT)
@dataclass(frozen=True, kw_only=True)
class ConjugatePrior(Versioned):
    """The conjugate prior, in which each zeta_i is given.

    This is the prior of Section 3.2 of the paper, for a law of p phases.

    Parameters
    ----------
    {concentration_and_shape}
    exposure : float or array-like of shape (p,), optional
        Zeta, in multiples of `unit`. By default ``2 / p``, so that p phases in series
        take about one unit.
    {unit}

    See Also
    --------
    HierarchicalPrior : A prior under which the data set each zeta_i.
    skphase.BayesPHEstimator : The estimator that takes this as its ``prior``.

    References
    ----------
    {paper}

    Examples
    --------
    >>> from skphase import BayesPHEstimator
    >>> from skphase.priors import ConjugatePrior
    >>> prior = ConjugatePrior(shape=50, exposure=100, unit=1.0)  # 50 exits in 100 units
    >>> model = BayesPHEstimator(1, prior=prior, n_draws=100, random_state=0)
    >>> round(model.fit([0.5, 1.0, 2.0, 3.0, 3.5]).distribution_.mean())
    2
    """

    concentration: ArrayLike | None = None
    shape: ArrayLike | None = None
    exposure: ArrayLike | None = None
    unit: float | None = None


@fill_docstring(_SHARED_TEXT)
@dataclass(frozen=True, kw_only=True)
class HierarchicalPrior(ConjugatePrior):
    """The hyper-prior, which lets the data set each phase's time scale.

    This is the prior of Section 3.4 of the paper, for a law of p phases.
    Zeta_i is gamma with shape `exposure_shape` and rate theta_i, and theta_i is gamma
    with shape `hyper_shape` and rate `exposure`.

    Parameters
    ----------
    {concentration_and_shape}
    exposure : float or array-like of shape (p,), optional
        The paper's d, in multiples of `unit`; by default ``2 / p``. With equal shapes
        it is the median of zeta.
    {unit}
    exposure_shape : float or array-like of shape (p,), default=2.0
        The shape of the gamma law of zeta (the paper's r).
    hyper_shape : float or array-like of shape (p,), default=2.0
        The shape of the gamma law of theta (the paper's c).

    See Also
    --------
    ConjugatePrior : A prior in which each zeta_i is given.
    skphase.BayesPHEstimator : The estimator that takes this as its ``prior``.

    References
    ----------
    {paper}

    Examples
    --------
    >>> from skphase import BayesPHEstimator
    >>> from skphase.priors import HierarchicalPrior
    >>> model = BayesPHEstimator(prior=HierarchicalPrior(unit=1000.0))
    >>> model.prior.hyper_shape
    2.0
    """

    exposure_shape: ArrayLike = 2.0
    hyper_shape: ArrayLike = 2.0
