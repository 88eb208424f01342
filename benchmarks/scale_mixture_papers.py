"""The examples of the NPH and CPH papers, with our fits beside theirs.

The printed parameters are from Bladt and Rojas-Nandayapa (2018), section 6, and from
Albrecher, Bladt, Bladt and Yslas (2021), section 4.
"""

import numpy as np
from common import danish, table
from scipy import stats

from skphase import CPHEstimator, NPHEstimator
from skphase.distributions import (
    ContinuousScaledPhaseType,
    DiscreteScaledPhaseType,
    InhomogeneousPhaseType,
    LogPhaseType,
)


def printed(alpha, T):
    """Parameters rounded to four digits, made valid again."""
    alpha, T = np.array(alpha), np.array(T)
    return alpha / alpha.sum(), T - np.diag(np.maximum(T.sum(axis=1), 0))


def divergence(target, law):
    """Kullback-Leibler, by the trapezoid rule in log x, apart from the fit's own."""
    t, step = np.linspace(-45, 22, 4000, retstep=True)
    x = np.exp(t)
    own = target.logpdf(x)
    return step * (np.exp(own) * x) @ (own - law.logpdf(x))


def describe(params):
    return ", ".join(f"{name} {value:.4g}" for name, value in params.items())


ZIPF = {
    2.0: [(1.04, 1.88), (0.95, 2.09), (1.14, 1.93), (0.99, 2.00), (1.01, 2.01)],
    2.5: [(0.85, 2.67), (0.90, 2.52), (1.01, 2.63), (0.94, 2.64), (1.00, 2.52)],
    5.0: [(0.92, 7.1), (1.09, 7.26), (1.05, 4.65), (1.00, 4.85), (1.01, 5.03)],
}
SIZES = 100, 500, 1000, 5000, 10000
print(
    "Zipf scaling of an exponential of rate 1: (rate, theta), each on its own sample."
)
row = table("theta", "by", *SIZES)
rng = np.random.default_rng(0)
for theta, theirs in ZIPF.items():
    samples = (rng.zipf(theta, n) * rng.exponential(size=n) for n in SIZES)
    fits = (NPHEstimator(1, scaling="zipf", random_state=0).fit(x) for x in samples)
    row(theta, "paper", *(f"{rate:.2f}, {value:.2f}" for rate, value in theirs))
    row(theta, "ours", *(f"{-m.T_[0, 0]:.2f}, {m.tail_index_ + 1:.2f}" for m in fits))

FIXED = printed(
    [0.1114, 0.0080, 0.3366, 0.3600, 0.1840],
    [
        [-3.0292, 0.8810, 0.0655, 0.1600, 0.1538],
        [0.1204, -0.6765, 0.3295, 0.0829, 0.0827],
        [1.4308, 0.2854, -4.2611, 1.1133, 1.4316],
        [0.4463, 0.2717, 0.3082, -3.6472, 1.3508],
        [0.0958, 0.0739, 0.0230, 0.0265, -3.2740],
    ],
)
print("\nDanish losses with theta fixed at 1.45. The paper does not give its step.")
row = table("step", "paper's log-likelihood", "ours")
for step in (1.0, 0.5, 0.25):
    theirs = DiscreteScaledPhaseType(*FIXED, "pareto", step, theta=1.45)
    model = NPHEstimator(5, step=step, fixed={"theta": 1.45}, random_state=0)
    ours = model.fit(danish()).log_likelihood_
    row(step, f"{theirs.logpdf(danish()).sum():.2f}", f"{ours:.2f}")

LOGGAMMA = printed(
    [0.5717, 0.0330, 0.0000, 0.3954, 0.0000],
    [
        [-1.9634, 0.0609, 0.5025, 0.1249, 1.2751],
        [0.0616, -0.3372, 0.0775, 0.0382, 0.1428],
        [0.7529, 0.1178, -2.2723, 0.4797, 0.0068],
        [0.7278, 0.3060, 1.1458, -4.8966, 2.7170],
        [0.8923, 0.0317, 0.0482, 0.2021, -3.4321],
    ],
)
WEIBULL = printed(
    [0.2370, 0.3349, 0.0901, 0.3380, 0],
    [
        [-3.0858, 0.6964, 0.2188, 0.3355, 0.5572],
        [51.0253, -207.2799, 18.3961, 18.5851, 46.0724],
        [0.4369, 0.2511, -0.9839, 0.0122, 0.0487],
        [1.1297, 0.2448, 0.9388, -11.0548, 0.7637],
        [0.7583, 1.0994, 0.9844, 0.4882, -3.3303],
    ],
)
STABLE = printed(
    [0.2326, 0.4098, 0.3576],
    [[-1.3436, 1.2722, 0], [0, -11.2165, 7.2335], [0, 0, -0.8981]],
)
S = [[-1, 1, 0], [0, -2, 1], [0, 0, -5]]
TARGETS = {
    "loggamma(2, 2)": (
        LogPhaseType([1, 0], [[-2, 2], [0, -2]], loc=-1),
        NPHEstimator(5),
        DiscreteScaledPhaseType(*LOGGAMMA, "pareto", theta=1.6031),
    ),
    "Weibull(1, 0.5)": (
        stats.weibull_min(0.5),
        NPHEstimator(5, scaling="weibull"),
        DiscreteScaledPhaseType(*WEIBULL, "weibull", rate=0.6181, shape=1.1673),
    ),
    "lognormal(0, 1)": (
        stats.lognorm(1),
        NPHEstimator(8, scaling="lognormal"),
        "sigma 0.5979",
    ),
    "the same, scaling fixed": (
        stats.lognorm(1),
        NPHEstimator(8, scaling="lognormal", fixed={"mu": 0, "sigma": 1}),
        "mu 0, sigma 1",
    ),
    "matrix-Weibull": (
        InhomogeneousPhaseType([0.5, 0.3, 0.2], S, "weibull", shape=0.75),
        CPHEstimator(3, scaling="stable", structure="generalized_coxian"),
        ContinuousScaledPhaseType(*STABLE, "stable", index=0.7932),
    ),
}
row = table("target", "paper", "its divergence", "ours", "our divergence")
for name, (target, estimator, theirs) in TARGETS.items():
    model = estimator.set_params(random_state=0).fit_distribution(target)
    paper = theirs, "not printed"
    if not isinstance(theirs, str):
        paper = describe(theirs.params), f"{divergence(target, theirs):.1e}"
    ours = abs(divergence(target, model.distribution_))
    row(name, *paper, describe(model.family_params_), f"{ours:.1e}")
