"""The weight of each candidate in the body and in the tail of the averaged law.

In the body the weights are Akaike's (Burnham and Anderson, 2002). In the tail, a log weight
is the sum of three parts: the penalised likelihood of the rows, the likelihood of the rows
censored in the body, and a penalty on how the candidate extrapolates.

The constants were chosen on simulated samples. The manual lists the laws that were used, and
gives results on others. Some of them move with the number of events; see `Tuning`. All arrays
here have one entry for each candidate.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from skphase._numerics.kernel import SURVIVAL
from skphase._utils.typing import Array
from skphase.distributions._stacks import ManyLaws

# What a parameter costs in the first part of a tail weight. Akaike's cost is 1.
_PENALTY = 1.3
# The first part is at most about this far behind the best candidate's, since a spike or an
# edge in the body says nothing about the tail.
_MAX_DEFICIT = 4.5
# The censored log-likelihood is multiplied by this. Few values lie in the tail, and at full
# strength the weights would follow their noise.
_TEMPERING = 0.25
# A candidate whose log-likelihood is this far behind the best does not fit the whole rows.
_MISFIT_DEFICIT = 20.0

# The third part compares quantiles at these cumulative hazards beyond the threshold. The
# first two are usually within the data, and the last two beyond them.
_HAZARDS = np.array([2.0, 4.0, 5.5, 7.5])
# No quantile is asked for below this log survival, which is near that of the least float.
_MIN_LOG_SURVIVAL = -700
# An excess is clipped to these bounds, so that its log is finite.
_MIN_EXCESS = 1e-300
_MAX_EXCESS = 1e300

#: A smaller weight is dropped: it costs time, and changes nothing.
MIN_WEIGHT = 0.02

# The numbers of events of a small, a medium and a large sample. Each constant below has a
# value for each. It is linear in the log of the number between them, and level outside.
_SIZES = (30, 1000, 10_000)
# Where the follow-up ends early, even moderate quantiles are extrapolated, and err upwards.
# So as the survival at the threshold rises over this range, from the tenth or so of a complete
# sample, a smaller sample moves to the values of a medium one.
_CENSORED_SURVIVAL = (0.2, 0.5)
# What a parameter costs in the second part. The censored likelihood of a large sample counts
# its largest values four times, and a flexible candidate would win by following their noise.
_TAIL_PENALTY = (0.5, 0.5, 2.0)
# A candidate whose censored log-likelihood is this far behind the best is rejected by the
# data. It gets no weight in the tail, however modest its far quantiles are. The limit rises
# fourfold for the same reason.
_REJECTED_DEFICIT = (20.0, 20.0, 80.0)
# So is a candidate that does not fit the whole rows, unless its misfit lies in the body
# alone. Its censored log-likelihood is then within this of the best.
_EXCUSED_DEFICIT = (3.0, 3.0, 12.0)
# The penalty on the log of the farthest quantile: errors of extrapolation are skewed upwards.
# A small sample mostly lacks its large values, so that its fits are too light already.
_LEVEL_PENALTY = (0.15, 1.0, 1.0)
# The penalty on a slope beyond the data that departs from the candidates' slope within them.
# More events fix that slope better.
_SLOPE_PENALTY = (3.0, 6.0, 9.0)


class Tuning(NamedTuple):
    """The constants that depend on the size of the sample, at one size."""

    tail_penalty: float
    rejected_deficit: float
    excused_deficit: float
    level_penalty: float
    slope_penalty: float

    @classmethod
    def of(cls, n_events: float, survival: float) -> "Tuning":
        """Those for a sample with `n_events` rows that are not right-censored.

        `survival` is that of its empirical curve, at the threshold.
        """
        small, medium, _ = _SIZES
        least_log_size = np.interp(
            survival, _CENSORED_SURVIVAL, np.log([small, medium])
        )
        log_size = max(math.log(max(n_events, small)), least_log_size)

        def at_size(values: tuple[float, ...]) -> float:
            return float(np.interp(log_size, np.log(_SIZES), values))

        return cls(
            tail_penalty=at_size(_TAIL_PENALTY),
            rejected_deficit=at_size(_REJECTED_DEFICIT),
            excused_deficit=at_size(_EXCUSED_DEFICIT),
            level_penalty=at_size(_LEVEL_PENALTY),
            slope_penalty=at_size(_SLOPE_PENALTY),
        )


class Scores(NamedTuple):
    """Total log-likelihoods: of the rows as they are, and of them censored in the body."""

    whole: Array
    tail: Array


class LogWeights(NamedTuple):
    """Log weights up to a constant. Those of the tail lack the `extrapolation_penalty`."""

    body: Array
    tail: Array


def log_weights(scores: Scores, n_parameters: Array, tuning: Tuning) -> LogWeights:
    """The parts of the weights that the likelihoods decide."""
    penalised = scores.whole - _PENALTY * n_parameters
    bounded = np.logaddexp(penalised - penalised.max(), -_MAX_DEFICIT)
    tail = bounded + _TEMPERING * scores.tail - tuning.tail_penalty * n_parameters
    tail_deficit = scores.tail.max() - scores.tail
    misfits = scores.whole < scores.whole.max() - _MISFIT_DEFICIT
    limits = np.where(misfits, tuning.excused_deficit, tuning.rejected_deficit)
    rejected = tail_deficit > limits
    return LogWeights(
        body=scores.whole - n_parameters, tail=np.where(rejected, -np.inf, tail)
    )


def normalised(log_weights: Array) -> Array:
    """Weights that sum to one, with those below `MIN_WEIGHT` set to zero."""
    weights = softmax(log_weights)
    weights[weights < min(MIN_WEIGHT, weights.max())] = 0.0
    return weights / weights.sum()


def extrapolation_curves(laws: ManyLaws, threshold: float) -> Array:
    """The log of each law's excess over `threshold`, at some cumulative hazards from there."""
    log_survival = laws.log_function(threshold - laws.left_ends, SURVIVAL)
    levels = np.maximum(log_survival - _HAZARDS, _MIN_LOG_SURVIVAL)
    quantiles = laws.inverse_log_sf(levels) + laws.left_ends
    return np.log(np.clip(quantiles - threshold, _MIN_EXCESS, _MAX_EXCESS))


def extrapolation_penalty(curves: Array, weights: Array, tuning: Tuning) -> Array:
    """What each law loses in log weight for how it goes on beyond the data.

    `weights` average the slopes of the laws' `extrapolation_curves` within the data.
    """
    slopes = np.diff(curves) / np.diff(_HAZARDS)
    slope_within_data = weights @ slopes[:, 0]
    departure = np.abs(slopes[:, -1] - slope_within_data)
    return tuning.level_penalty * curves[:, -1] + tuning.slope_penalty * departure
