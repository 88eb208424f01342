"""Right models for the intervals of the single estimators: a law, its estimator and its rows.

The prior's constants were chosen on `TUNING`. `HELD_OUT` was fixed beforehand, and only
reports. A way to observe takes the law, a number of events and a generator, and gives rows
that have that many events; on average, where it censors at random.
"""

from typing import NamedTuple

import numpy as np

from skphase import CPHEstimator, IPHEstimator, NPHEstimator, PHEstimator, observations
from skphase.distributions import (
    ContinuousScaledPhaseType,
    DiscreteScaledPhaseType,
    InhomogeneousPhaseType,
    PhaseType,
)

CURED_SHARE = 0.4


def complete(law, n, rng):
    return observations(law.rvs(n, rng))


def censored(law, n, rng):
    """Each follow-up is the least of two lives, so that two rows in three are censored."""
    x = law.rvs(3 * n, rng)
    end = law.rvs((2, 3 * n), rng).min(axis=0)
    return observations(np.minimum(x, end), event=x < end)


def few_failures(law, n, rng):
    """A test of 5,000 units that ends at the n-th failure."""
    failures = law.ppf(np.sort(rng.random(5000))[:n])
    x = np.append(failures, np.full(5000 - n, failures[-1]))
    return observations(x, event=np.arange(5000) < n)


def deductibles(law, n, rng):
    """Each row has one of three deductibles, which hide 10%, 30% and 50% of the law."""
    hidden = rng.choice([0.1, 0.3, 0.5], n)
    return observations(law.ppf(rng.uniform(hidden, 1)), entry=law.ppf(hidden))


def cutoffs(law, n, rng):
    shown = rng.uniform(0.6, 0.99, n)
    return observations(law.ppf(rng.uniform(0, shown)), cutoff=law.ppf(shown))


def inspected(law, n, rng):
    """Each unit is inspected at intervals of half the median, from a time of its own."""
    x = law.rvs(n, rng)
    pace = law.median() / 2
    upper = x + (pace * rng.random(n) - x) % pace
    return observations(lower=np.maximum(upper - pace, 0), upper=upper)


def cured(law, n, rng):
    """A follow-up ends before twice the 95% quantile of those who are not cured."""
    size = round(n / (1 - CURED_SHARE) / 0.75)
    x = np.where(rng.random(size) < CURED_SHARE, np.inf, law.rvs(size, rng))
    end = rng.uniform(0, 2 * law.ppf(0.95), size)
    return observations(np.minimum(x, end), event=x < end)


class Case(NamedTuple):
    law: object
    estimator: object
    observe: object = complete


def series(alpha, rates):
    return alpha, np.diag(rates[:-1], 1) - np.diag(rates)


def parallel(alpha, rates):
    return alpha, -np.diag(rates)


def one(rate):
    return [1.0], [[-rate]]


def clocked(chain, clock, observe=complete, options=None, **params):
    law = InhomogeneousPhaseType(*chain, clock, **params)
    return Case(
        law, IPHEstimator(law.n_phases, time_change=clock, **options or {}), observe
    )


def plain(chain, observe=complete, **options):
    law = PhaseType(*chain)
    return Case(law, PHEstimator(**{"n_phases": law.n_phases} | options), observe)


def scaled(chain, scaling, observe=complete, **params):
    law = ContinuousScaledPhaseType(*chain, scaling, **params)
    return Case(law, CPHEstimator(law.n_phases, scaling=scaling), observe)


def stepped(chain, scaling, observe=complete, **params):
    law = DiscreteScaledPhaseType(*chain, scaling, 1.0, **params)
    return Case(law, NPHEstimator(law.n_phases, scaling=scaling, step=1.0), observe)


TUNING = {
    "Erlang 2": plain(series([1, 0], [1.0, 1.0])),
    "two exponentials, 1 to 10": plain(parallel([0.3, 0.7], [1.0, 10.0])),
    "exponential, as 3 phases": plain(one(1.0), n_phases=3),
    "Erlang 3, censored": plain(series([1, 0, 0], [1.0, 1.0, 1.0]), censored),
    "three exponentials": plain(parallel([0.1, 0.4, 0.5], [1.0, 6.0, 40.0])),
    "Erlang 6, as 8 phases": plain(series(np.eye(6)[0], np.ones(6)), n_phases=8),
    "two branches, hyper-Erlang 6": plain(
        (
            [0.6, 0, 0, 0, 0.4, 0],
            np.diag([4.0, 4, 4, 0, 0.7], 1) - np.diag([4, 4, 4, 4, 0.7, 0.7]),
        ),
        structure="hyper_erlang",
    ),
    "Lomax 1.2": clocked(one(1.2), "pareto", scale=1.0),
    "Lomax 6": clocked(one(6.0), "pareto", scale=1.0),
    "Lomax 2, deductibles": clocked(one(2.0), "pareto", deductibles, scale=1.0),
    "matrix-Pareto 2": clocked(series([1, 0], [2.5, 4.0]), "pareto", scale=1.0),
    "log-logistic 3": clocked(one(1.0), "loglogistic", scale=1.0, shape=3.0),
    "Gompertz, steep": clocked(one(1e-3), "gompertz", rate=1.0),
    "Weibull 0.8, deductibles": clocked(one(1.0), "weibull", deductibles, shape=0.8),
    "Weibull 2, cutoffs": clocked(one(1.0), "weibull", cutoffs, shape=2.0),
    "Weibull 1.5, cure": clocked(one(1.0), "weibull", cured, {"cure": True}, shape=1.5),
    "gamma scaling 2.5": scaled(one(1.0), "gamma", shape=2.5),
}

HELD_OUT = {
    "exponential": plain(one(2.0)),
    "Weibull 0.6": clocked(one(1.0), "weibull", shape=0.6),
    "Weibull 2.5, of 5,000 units": clocked(
        one(1.0), "weibull", few_failures, shape=2.5
    ),
    "Weibull 1.3, deductibles": clocked(one(1.0), "weibull", deductibles, shape=1.3),
    "Weibull 1.2, tail weight": clocked(
        one(1.0), "weibull", complete, {"tail_weight": 3}, shape=1.2
    ),
    "Weibull 2, cure": clocked(one(1.0), "weibull", cured, {"cure": True}, shape=2.0),
    "exponential, cutoffs": plain(one(1.0), cutoffs),
    "Gompertz": clocked(one(0.1), "gompertz", censored, rate=1.0),
    "Lomax 1.8": clocked(one(1.8), "pareto", scale=1.0),
    "Burr XII": clocked(one(2.0), "loglogistic", scale=1.0, shape=1.5),
    "two phases in series, inspected": plain(series([1, 0], [1.0, 3.0]), inspected),
    "two exponentials, 1 to 5": plain(
        parallel([0.2, 0.8], [1.0, 5.0]), structure="hyperexponential"
    ),
    "three phases": plain(series([0.4, 0.1, 0.5], [1.0, 2.0, 6.0])),
    "five phases": plain(series([0.7, 0, 0, 0.3, 0], [2.0, 2.0, 3.0, 3.0, 5.0])),
    "matrix-Weibull 2": clocked(parallel([0.5, 0.5], [1.0, 4.0]), "weibull", shape=1.5),
    "CPH gamma 3, two phases": scaled(series([1, 0], [1.0, 2.0]), "gamma", shape=3.0),
    "NPH Pareto 1.5": stepped(one(1.0), "pareto", theta=1.5),
}
