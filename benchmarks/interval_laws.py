"""The laws on which the automatic fit's intervals are tuned, and those held out from that."""

import numpy as np
from quantile_accuracy import TUNING as POINT_TUNING
from quantile_accuracy import Mixture
from scipy import stats


class Exponentiated:
    """The law of ``exp(Z)``, for a frozen SciPy law of Z."""

    def __init__(self, log_law):
        self.log_law = log_law

    def rvs(self, n, random_state):
        return np.exp(self.log_law.rvs(n, random_state=random_state))

    def sf(self, x):
        return self.log_law.sf(np.log(x))

    def isf(self, levels):
        return np.exp(self.log_law.isf(levels))


TUNING = POINT_TUNING | {
    "Pareto 1.3": stats.pareto(1.3),
    "inverse Gaussian 4": stats.invgauss(4),
    "log-Laplace 1.8": stats.loglaplace(1.8),
    "Weibull 3": stats.weibull_min(3),
    "exponential, plus 1": stats.expon(1),
    "uniform": stats.uniform(1, 2),
}
# Fixed before any tuning. Only the Gompertz and the Pareto law are in a candidate's family.
HELD_OUT = {
    # Light tails
    "Maxwell": stats.maxwell(),
    "Rice 2": stats.rice(2),
    "Gompertz 0.2": stats.gompertz(0.2),
    # Between light and heavy
    "Birnbaum-Saunders 1": stats.fatiguelife(1),
    "log-skew-normal": Exponentiated(stats.skewnorm(3, scale=1.5)),
    "exponentiated Weibull (3, 0.45)": stats.exponweib(3, 0.45),
    # Heavy tails
    "beta prime (2, 1.6)": stats.betaprime(2, 1.6),
    "Frechet 2": stats.invweibull(2),
    "exponential and Lomax": Mixture(0.85, stats.expon(), stats.lomax(2, scale=6)),
    "log-hyperbolic-secant": Exponentiated(stats.hypsecant(scale=0.4)),
    # Hard edges
    "Pareto 2.2": stats.pareto(2.2, scale=5),
    "log-gamma (2, 3)": Exponentiated(stats.gamma(2, scale=1 / 3)),
    "Weibull 0.8, plus 1": stats.weibull_min(0.8, loc=1),
    "beta (2, 4)": stats.beta(2, 4),
}
