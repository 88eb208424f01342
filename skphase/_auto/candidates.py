"""The estimators that the automatic fit tries, unless it is given others."""

from typing import Any, NamedTuple

from skphase._estimators.iph import IPHEstimator
from skphase._estimators.maximum_likelihood import MaximumLikelihood
from skphase._estimators.ph import PHEstimator

# The searches are shorter than by default, since an average forgives a rare miss.
_N_INIT = 16
# A law with one rate has few local optima.
_N_INIT_ONE_RATE = 8
# The tolerance of an ascent, on the mean log-likelihood of a row.
_TOL = 1e-6
# What still creeps after this many steps adds nothing to an average.
_MAX_ITER = 400
# With this tail weight, the body matters only as far as the tail leaves it room.
_TAIL_WEIGHT = 40.0
# The usual bounds serve down to this standard deviation of the log values, which is that of a
# Weibull shape of 43: the Gompertz clock is that steep. Wider data, such as the few events just
# behind a hard edge, would only mislead steeper clocks.
_SPREAD_FOR_ROOM = 0.03


class _Phases(NamedTuple):
    """The numbers of phases that are tried under one time change.

    The phases of an Erlang law share one rate, and so give a shape for no more parameters.
    """

    free: tuple[int, ...]
    tail_weighted: tuple[int, ...] = ()
    erlang: tuple[int, ...] = ()


# By time change; None is the plain phase-type law. All are quick to fit and to evaluate.
_DEFAULT_PHASES = {
    None: _Phases(free=(1, 2, 3, 5)),
    "pareto": _Phases(free=(1, 2, 3), erlang=(2, 5)),
    "weibull": _Phases(free=(1, 2, 3), erlang=(2, 6)),
    "loglogistic": _Phases(free=(1, 2, 3, 5), tail_weighted=(1, 2, 3), erlang=(3,)),
    "log_power": _Phases(free=(1, 2, 3), tail_weighted=(1, 2), erlang=(3,)),
    "gompertz": _Phases(free=(1, 2)),
}


def candidate(
    time_change: str | None,
    n_phases: int,
    tail_weight: float = 0.0,
    structure: str = "cf1",
) -> MaximumLikelihood:
    """An unfitted estimator with a short search."""
    has_one_rate = n_phases == 1 or structure == "erlang"
    options: dict[str, Any] = {
        "structure": structure,
        "tail_weight": tail_weight,
        "n_init": _N_INIT_ONE_RATE if has_one_rate else _N_INIT,
        # A tail weight adds to the total weight, by which the objective is divided.
        "tol": _TOL / (1 + tail_weight),
        "max_iter": _MAX_ITER,
    }
    if time_change is None:
        return PHEstimator(n_phases, **options)
    estimator = IPHEstimator(n_phases, time_change=time_change, **options)
    estimator._spread_for_room = _SPREAD_FOR_ROOM
    return estimator


def default_candidates() -> list[MaximumLikelihood]:
    """New, unfitted instances of all default candidates."""
    candidates = []
    for time_change, phases in _DEFAULT_PHASES.items():
        for n_phases in phases.free:
            candidates.append(candidate(time_change, n_phases))
        for n_phases in phases.tail_weighted:
            candidates.append(candidate(time_change, n_phases, _TAIL_WEIGHT))
        for n_phases in phases.erlang:
            candidates.append(candidate(time_change, n_phases, structure="erlang"))
    return candidates
