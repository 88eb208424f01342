"""The laws that the estimators fit. They are values, apart from any fit."""

from skphase.distributions._averaged import AveragedDistribution
from skphase.distributions._base import Distribution
from skphase.distributions._cured import CuredDistribution
from skphase.distributions._inhomogeneous import InhomogeneousPhaseType, LogPhaseType
from skphase.distributions._json import from_json
from skphase.distributions._mixture_distribution import MixtureDistribution
from skphase.distributions._payment import PaymentDistribution
from skphase.distributions._phase_type import PhaseType
from skphase.distributions._point_masses import PointMassDistribution
from skphase.distributions._predictive import PosteriorPredictive
from skphase.distributions._scaled import (
    ContinuousScaledPhaseType,
    DiscreteScaledPhaseType,
)
from skphase.distributions._spliced import SplicedDistribution
from skphase.distributions._spline import SplineDistribution
from skphase.distributions._transformed import ExcessDistribution, ScaledDistribution

__all__ = [
    "AveragedDistribution",
    "ContinuousScaledPhaseType",
    "CuredDistribution",
    "DiscreteScaledPhaseType",
    "Distribution",
    "ExcessDistribution",
    "InhomogeneousPhaseType",
    "LogPhaseType",
    "MixtureDistribution",
    "PaymentDistribution",
    "PhaseType",
    "PointMassDistribution",
    "PosteriorPredictive",
    "ScaledDistribution",
    "SplicedDistribution",
    "SplineDistribution",
    "from_json",
]
