"""The registry of laws: those that are built by hand, and those that fits give."""

from copy import deepcopy
from functools import cache

import numpy as np
from scipy import stats

from skphase import AutoPHEstimator, LogPHTailEstimator, observations
from skphase.distributions import (
    AveragedDistribution,
    ContinuousScaledPhaseType,
    CuredDistribution,
    DiscreteScaledPhaseType,
    ExcessDistribution,
    InhomogeneousPhaseType,
    LogPhaseType,
    MixtureDistribution,
    PhaseType,
    PointMassDistribution,
    PosteriorPredictive,
    ScaledDistribution,
    SplicedDistribution,
    SplineDistribution,
)
from tests.support.laws import ALPHA, CYCLIC, family_laws, series

FAST = 5 * np.array(CYCLIC)
EXPONENTIAL = PhaseType([1], [[-1]])
PLAIN = PhaseType(ALPHA, CYCLIC, loc=0.5)
FAMILIES = family_laws(T=FAST, loc=0.5)


def one_phase(time_change, exit_rate, **params):
    return InhomogeneousPhaseType([1], [[-exit_rate]], time_change, **params)


def lomax(index, loc=0.0, scale=1.0):
    return one_phase("pareto", index, scale=scale, loc=loc)


def average(first, second, threshold, tail_probability=0.1):
    """Both laws have half of the body and half of the tail."""
    halves = [0.5, 0.5]
    return AveragedDistribution(
        [first, second], halves, halves, threshold, tail_probability
    )


SPLICED = SplicedDistribution(PLAIN, LogPhaseType(ALPHA, FAST, scale=2.0), 0.2)
AVERAGED = AveragedDistribution([PLAIN, lomax(3)], [0.3, 0.7], [0.5, 0.5], 2.0, 0.1)
PREDICTIVE = PosteriorPredictive([ALPHA, ALPHA[::-1]], [FAST, CYCLIC], loc=0.5)
CURED = CuredDistribution(PLAIN, 0.25)
# A mixture tabulates its averages in one batch, which moves their last digits. So it gets a
# copy, and the other laws that hold this average still equal their twins bit for bit.
MIXTURE = MixtureDistribution([deepcopy(AVERAGED), average(PLAIN, lomax(5), 2), PLAIN])
GOMPERTZ = one_phase("gompertz", 0.004, rate=0.06, loc=24.0)

# A bootstrap replicate of ages at death with late entry. The candidate that holds its tail
# has a log survival of -2e14 at the threshold.
REPLICATE = AveragedDistribution(
    [GOMPERTZ, one_phase("loglogistic", 7.924e11, scale=3.7e-6, shape=16.02, loc=24.0)],
    [1, 0],
    [0, 1],
    91.04,
    2.4e-4,
)

CLASSES = {
    "ph": PhaseType(ALPHA, FAST, loc=0.5),
    "logph": LogPhaseType(ALPHA, FAST, scale=0.25, loc=0.25),
    "predictive": PREDICTIVE,
    "spliced": SPLICED,
    "averaged": AVERAGED,
    "spline": SplineDistribution([-6, -1, 0.5, 2], [-3, -0.8, -1, 0.4], -1.0, loc=0.5),
    "cured": CURED,
    "mixture": MIXTURE,
    "masses-none": PointMassDistribution(PLAIN, {}),
    "payment-in-full": PLAIN.payment(0.25, share=0.8),
    "scaled": 3 * FAMILIES["iph-weibull"],
    "excess": FAMILIES["iph-loglogistic"].excess(1.5),
}

SHAPES = {
    "ph-exponential": EXPONENTIAL,
    "ph-erlang": PhaseType(*series(np.ones(12))),
    "ph-stiff": PhaseType([0.9, 0.1], np.diag([-1e4, -1e-3])),
    "weibull-flat": one_phase("weibull", 1, shape=0.15),
    "weibull-narrow": one_phase("weibull", 1, shape=20),
    "lomax-no-mean": lomax(0.6),
    "lomax-nearly-exponential": lomax(2e6, scale=3e7),
    "spline-nearly-bounded": SplineDistribution([-9, 0, 1, 2.8], [0, -1, -3, -14], -8),
    "spline-no-mean": SplineDistribution([-14, 0, 2.8], [1, 1.5, 4.3], -50),
    "no-moments": one_phase("lognormal", 2, shape=0.8),
}

NEGATIVE_LOC = {
    "ph-negative": PhaseType(ALPHA, CYCLIC, loc=-2),
    "logph-negative": LogPhaseType([1], [[-3]], 0.7, loc=-5),
    "cph-negative": ContinuousScaledPhaseType([1], [[-1]], "gamma", shape=6, loc=-0.1),
    "averaged-negative": average(PLAIN + -3, lomax(5, loc=-2), -1.0),
}

UNITS = {
    "ph-tiny": 1e-70 * PLAIN,
    "ph-huge": 1e70 * PLAIN,
    "iph-tiny": lomax(6, scale=1e-70),
    "iph-huge": one_phase("gompertz", 1e-70, rate=1e-70),
    "nph-huge": DiscreteScaledPhaseType([1], [[-1e-70]], "pareto", theta=5),
    "cph-tiny": ContinuousScaledPhaseType([1], [[-1e70]], "gamma", shape=5),
    "spliced-tiny": 1e-70 * SPLICED,
    "averaged-huge": average(1e70 * PLAIN, lomax(3, scale=1e70), 2e70),
}

NESTED = {
    "scaled-averaged": 1.07 * AVERAGED,
    "scaled-excess": 0.3 * SPLICED.excess(1),
    "scaled-cured": ScaledDistribution(CURED, 2),
    "excess-below-support": FAMILIES["iph-weibull"].excess(-1),
    "excess-far": GOMPERTZ.excess(170),
    "excess-averaged": AVERAGED.excess(1),
    "excess-predictive": PREDICTIVE.excess(3),
    "excess-cured": ExcessDistribution(CURED, 1),
    "cured-by-none": CuredDistribution(SPLICED, 0),
    "cured-averaged": CuredDistribution(AVERAGED, 0.6),
    "cured-cured": CuredDistribution(CURED, 0.1),
    "spliced-light-tail": SplicedDistribution(lomax(0.5), PLAIN + 3, 0.3),
    "spliced-spliced": SplicedDistribution(SPLICED, 10 * SPLICED, 0.05),
    "spliced-predictive": SplicedDistribution(PREDICTIVE, SPLICED.tail, 0.2),
    "spliced-cph": SplicedDistribution(FAMILIES["cph-gamma"], SPLICED.tail, 0.2),
    "spliced-scaled": SplicedDistribution(CLASSES["scaled"], SPLICED.tail, 0.2),
    "spliced-cured-body": SplicedDistribution(CURED, SPLICED.tail, 0.2),
    "spliced-cured-tail": SplicedDistribution(EXPONENTIAL, CURED, 0.4),
    "averaged-wrappers": average(2 * SPLICED, AVERAGED.excess(1), 3.0),
}

AVERAGES = {
    "averaged-replicate": REPLICATE,
    "averaged-edge": AveragedDistribution(
        [one_phase("weibull", 1, shape=0.7, loc=2.0), EXPONENTIAL],
        [0.99, 0.01],
        [1, 0],
        5.0,
        0.1,
    ),
    "averaged-gompertz": average(GOMPERTZ, one_phase("weibull", 6e-7, shape=3.3), 91.5),
    "averaged-no-mass-beyond": average(
        one_phase("gompertz", 1, rate=10), EXPONENTIAL, 3.5
    ),
    "averaged-underflow": AveragedDistribution(
        [one_phase("gompertz", 1, rate=50), lomax(3)], [0, 1], [0.5, 0.5], 20.0, 0.1
    ),
    "averaged-very-heavy": average(lomax(0.05), EXPONENTIAL, 2.0),
    "averaged-heavy-and-rare": AveragedDistribution(
        [EXPONENTIAL, lomax(0.5)], [0.9, 0.1], [0.9, 0.1], 2.0, 0.1
    ),
    "averaged-no-moments": average(SHAPES["no-moments"], EXPONENTIAL, 2.0),
    "averaged-far-threshold": average(EXPONENTIAL, PLAIN, 1e13, 1e-300),
    "averaged-early-threshold": average(SHAPES["ph-erlang"], EXPONENTIAL, 0.01, 0.99),
    "scaled-replicate": 12 * REPLICATE,
    "excess-replicate": REPLICATE.excess(65),
}

BUILT = CLASSES | FAMILIES | SHAPES | NEGATIVE_LOC | UNITS | NESTED | AVERAGES


MASSES = PointMassDistribution(PLAIN, {0: 0.3, 0.5: 0.1, 2: 0.2})
PAID = PLAIN.payment(0.75, 2)

# Laws with masses on finite values. `test_laws_with_masses` has their checks.
WITH_MASSES = {
    "masses": MASSES,
    "masses-mostly-zero": PointMassDistribution(lomax(4.5), {0: 0.97}),
    "masses-cured": PointMassDistribution(CURED, {0: 0.2, 1: 0.1}),
    "masses-averaged": PointMassDistribution(AVERAGED, {0: 0.5, 2: 0.1}),
    "masses-negative": PointMassDistribution(PLAIN, {-3: 0.2, 0: 0.1}),
    "masses-only": PointMassDistribution(PLAIN, {1: 0.25, 2.5: 0.75}),
    "masses-beyond-limit": PointMassDistribution(PAID, {5: 0.1, 7: 0.05}),
    "masses-scaled": ScaledDistribution(MASSES, 1.07),
    "masses-excess": MASSES.excess(0.2),
    "masses-mixture": MixtureDistribution([MASSES, CURED, 2 * MASSES]),
    "masses-spliced": SplicedDistribution(MASSES, LogPhaseType([1], [[-6]], 3.0), 0.1),
    "payment": PAID,
    "payment-share": FAMILIES["iph-weibull"].payment(0.6, 0.7, 0.3),
    "payment-unlimited": lomax(5).payment(0.2),
    "payment-no-mean": lomax(0.6).payment(3, 1e4),
    "payment-pole": one_phase("weibull", 1, shape=0.6).payment(limit=2),
    "payment-thin": lomax(2).payment(1, 1e-5),
    "payment-far-limit": EXPONENTIAL.payment(1, 1e12),
    "payment-from-above": PLAIN.payment(0.1, 1.3, 0.7),
    "payment-negative": NEGATIVE_LOC["ph-negative"].payment(limit=1),
    "payment-cured": CURED.payment(1, 3),
    "payment-cured-unlimited": CURED.payment(1),
    "payment-masses": MASSES.payment(0.3, 2.5, 0.9),
    "payment-spliced": SPLICED.payment(1, 4),
    "payment-averaged": AVERAGED.payment(1, 4),
    "payment-spline": CLASSES["spline"].payment(0.6, 5),
    "payment-mixture": MIXTURE.payment(1, 4),
    "payment-predictive": PREDICTIVE.payment(0.7, 1),
    "payment-payment": PAID.payment(0.3, 1.1, 0.9),
    "payment-wider-payment": PAID.payment(0.3, 10),
    "payment-excess": PLAIN.payment(0.75, 2, 0.3).excess(0.1),
    "payment-huge": 1e70 * PAID,
    "payments-mixture": MixtureDistribution([PAID, lomax(1).payment(0, 3), 0.3 * PAID]),
    "payments-spliced": SplicedDistribution(PAID, (PLAIN + 3).payment(limit=5), 0.2),
}


def _fit_ages():
    ages = GOMPERTZ.rvs(300, random_state=0)
    entry = np.random.default_rng(1).uniform(30, 70, 300)
    rows = observations(ages[ages > entry], entry=entry[ages > entry])
    return AutoPHEstimator(random_state=0).fit(rows).distribution_


def _losses():
    return stats.pareto(1.5, scale=1e6).rvs(300, random_state=0)


FITS = {
    "fit-ages": _fit_ages,
    "fit-losses": lambda: AutoPHEstimator(random_state=0).fit(_losses()).distribution_,
    "fit-tail": lambda: LogPHTailEstimator(random_state=0).fit(_losses()).distribution_,
}


@cache
def law_named(name):
    return BUILT[name] if name in BUILT else FITS[name]()
