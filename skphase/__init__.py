"""Fit phase-type distributions and their heavy-tailed kin, the scikit-learn way."""

from skphase import datasets, distributions, families
from skphase._data.rows import observations
from skphase._estimators.cph import CPHEstimator
from skphase._estimators.iph import IPHEstimator
from skphase._estimators.nph import NPHEstimator
from skphase._estimators.ph import PHEstimator

__version__ = "0.1.0"

__all__ = [
    "CPHEstimator",
    "IPHEstimator",
    "NPHEstimator",
    "PHEstimator",
    "datasets",
    "distributions",
    "families",
    "observations",
]
