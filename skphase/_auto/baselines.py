"""The automatic estimator as the baseline of a regression.

The default baselines are fewer than the candidates of the automatic fit. One is chosen where
those are averaged, so near copies add nothing, and a tail weight has no meaning here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import softmax

from skphase._auto.cure import shows_cure
from skphase._auto.edge import MIN_GAIN
from skphase._auto.shared_fits import fit_candidate
from skphase._auto.weights import (
    Scores,
    Tuning,
    extrapolation_curves,
    extrapolation_penalty,
    log_weights,
    normalised,
)
from skphase._data.masses import MassRows
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.tail_rows import TAIL_QUANTILE, event_quantile
from skphase._data.training import TrainingData
from skphase._estimators.iph import IPHEstimator
from skphase._estimators.maximum_likelihood import MaximumLikelihood
from skphase._estimators.ph import PHEstimator
from skphase._fitting.result import Result
from skphase._regression.choice import Baseline, BaselineChoice, Regression
from skphase._utils.typing import Array
from skphase.distributions._scoring import log_likelihood
from skphase.distributions._stacks import ManyLaws

# The search is shorter than by default, since the laws are small.
_N_INIT = 16

# The numbers of free phases by time change; None is the plain phase-type law.
_FREE_PHASES = {
    None: (1, 2, 3),
    "weibull": (1, 2, 3),
    "loglogistic": (1, 2, 3, 5),
    "pareto": (1, 2),
    "log_power": (1, 2),
    "gompertz": (1,),
}
# Phases that share one rate give other shapes for no more parameters. Under the Weibull
# clock these are generalised gamma laws, which approach the lognormal law.
_ERLANG_PHASES = {
    None: (2,),
    "weibull": (2, 6),
    "loglogistic": (3,),
    "log_power": (3,),
}


def _baseline(
    time_change: str | None, n_phases: int, structure: str
) -> MaximumLikelihood:
    options: dict[str, Any] = {"structure": structure, "n_init": _N_INIT}
    if time_change is None:
        return PHEstimator(n_phases, **options)
    return IPHEstimator(n_phases, time_change=time_change, **options)


def default_baselines() -> list[MaximumLikelihood]:
    """New, unfitted instances of all default baselines."""
    baselines = []
    for structure, table in (("cf1", _FREE_PHASES), ("erlang", _ERLANG_PHASES)):
        for time_change, phases in table.items():
            baselines += [_baseline(time_change, p, structure) for p in phases]
    return baselines


def baseline_loc(split: MassRows) -> float:
    """Where the baselines start: at a mass below all other rows, if they begin right there.

    They do above a least payment. A law from further down would spend its phases on that edge.
    """
    rows = split.continuous
    below = split.values[split.values - split.loc <= rows.lower.min()]
    edge = float(below.max(initial=split.loc)) - split.loc
    if edge == 0 or rows.entry.any():
        return split.loc

    def from_start(start: float) -> float:
        law = _baseline("loglogistic", 2, "cf1").set_params(random_state=0)
        result = fit_candidate(law, TrainingData.of(rows.shifted(start)[0]))
        return -np.inf if isinstance(result, ValueError) else result.log_likelihood_

    if from_start(edge) > from_start(0.0) + MIN_GAIN:
        return float(below.max())
    return split.loc


def _as_candidate(estimator: MaximumLikelihood) -> Baseline:
    return Baseline(estimator._label, estimator._problem, estimator._given_start)


def _residuals_show_cure(choice: BaselineChoice, seed: int) -> bool:
    """Whether the automatic fit would give the guide's residuals a cured share."""
    data = TrainingData.of(choice.residuals())

    def fit(model: MaximumLikelihood) -> MaximumLikelihood | None:
        result = fit_candidate(model.set_params(random_state=seed), data)
        return None if isinstance(result, ValueError) else result

    return shows_cure(data.sample, 0.0, fit)


def _have_tail_weight(fits: list[Result], rows: Rows) -> Array:
    """Which `fits` to the complete `rows` the automatic fit would give weight in its tail."""
    data = TrainingData.of(rows)
    tail = Sample.from_rows(data.tail_rows)
    scores = Scores(
        whole=np.array([log_likelihood(fit.law, data.sample) for fit in fits]),
        tail=np.array([log_likelihood(fit.law, tail) for fit in fits]),
    )
    tuning = Tuning.of(data.sample.total, 1 - TAIL_QUANTILE)
    n_parameters = np.array([fit.n_parameters for fit in fits])
    logs = log_weights(scores, n_parameters, tuning).tail
    laws = ManyLaws([fit.law._continuous_part for fit in fits])
    curves = extrapolation_curves(laws, event_quantile(data.sample, TAIL_QUANTILE))
    return normalised(logs - extrapolation_penalty(curves, softmax(logs), tuning)) > 0


def choose_baseline(
    baselines: list[MaximumLikelihood],
    regression: Regression,
    cure: bool | str,
    seed: int,
    report: Callable[[str], None],
) -> MaximumLikelihood:
    """The best of `baselines`, all of which get a cured share if `cure` says so."""
    if cure == "auto" and not (regression.cases.seen.upper == np.inf).any():
        cure = False
    # Burr's law has a power at each end, so that no outlier can bend the coefficients.
    guide = _baseline("loglogistic", 1, "cf1")
    guide.set_params(cure=bool(cure), random_state=seed)
    choice = BaselineChoice(regression, _as_candidate(guide))
    if cure == "auto":
        cure = _residuals_show_cure(choice, seed)
    for baseline in baselines:
        baseline.set_params(cure=bool(cure))
    candidates = [_as_candidate(baseline) for baseline in baselines]
    return baselines[choice.best(candidates, _have_tail_weight, report)]
