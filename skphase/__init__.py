"""Fit phase-type distributions and their heavy-tailed kin, the scikit-learn way."""

from skphase import (
    _moved,
    datasets,
    distributions,
    families,
    metrics,
    plotting,
    priors,
    risk,
    tail,
)
from skphase._auto.estimator import AutoPHEstimator
from skphase._data.observations import observations
from skphase._estimators.bayes import BayesPHEstimator, joint_posterior
from skphase._estimators.cph import CPHEstimator
from skphase._estimators.iph import IPHEstimator
from skphase._estimators.log_ph_tail import LogPHTailEstimator
from skphase._estimators.nph import NPHEstimator
from skphase._estimators.ph import PHEstimator
from skphase._estimators.predicted import PredictedDistributions
from skphase._estimators.regressor import PHRegressor
from skphase._groups import GroupFits, fit_groups
from skphase._inspection.bootstrap import Bootstrap, bootstrap
from skphase._inspection.diagnose import diagnose
from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.versions import show_versions
from skphase._mcmc.posterior import Posterior
from skphase._utils.warnings import FitWarning

_moved.register_former_names()

__version__ = "0.4.0"

__all__ = [
    "AutoPHEstimator",
    "BayesPHEstimator",
    "Bootstrap",
    "CPHEstimator",
    "Diagnosis",
    "FitWarning",
    "GroupFits",
    "IPHEstimator",
    "LogPHTailEstimator",
    "NPHEstimator",
    "PHEstimator",
    "PHRegressor",
    "Posterior",
    "PredictedDistributions",
    "bootstrap",
    "datasets",
    "diagnose",
    "distributions",
    "families",
    "fit_groups",
    "joint_posterior",
    "metrics",
    "observations",
    "plotting",
    "priors",
    "risk",
    "show_versions",
    "tail",
]
