"""Join fitted candidates into one law.

Up to a threshold the law has the shape of the candidates' mixture, and beyond it the
geometric mean of their quantiles; see `skphase.distributions.AveragedDistribution`. The
weights come from `skphase._auto.weights`. The fit and each bootstrap replicate are averaged
here in the same way, with other scores and laws.

Where the candidates have cured shares, their susceptible laws are averaged, and one cured
share is put around the result.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from skphase._auto.cutoffs import beyond_cutoffs
from skphase._auto.weights import (
    MIN_WEIGHT,
    LogWeights,
    Scores,
    Tuning,
    extrapolation_curves,
    extrapolation_penalty,
    log_weights,
    normalised,
)
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.tail_rows import (
    TAIL_QUANTILE,
    Copies,
    event_quantile,
    events_of,
    quick_curve,
    tail_copies,
)
from skphase._data.training import TrainingData
from skphase._estimators.maximum_likelihood import MaximumLikelihood
from skphase._numerics.kernel import CDF, SURVIVAL
from skphase._utils.typing import Array
from skphase.distributions import AveragedDistribution, CuredDistribution, Distribution
from skphase.distributions._scoring import smooth_log_likelihood
from skphase.distributions._stacks import ManyLaws

# The threshold is at least this multiple of the latest left end, so that it is above them all.
_JUST_ABOVE = 1 + 1e-9
# The mass below an edge is that of one more row, in a sample of at least this many.
_MIN_ROWS = 10
# A splice needs a tail probability strictly between 0 and 1.
_MIN_TAIL_PROBABILITY = 1e-300
_MAX_TAIL_PROBABILITY = 1 - 1e-12


class ScoredRows(NamedTuple):
    """The rows behind each of the `Scores`, as copies of the rows that were given."""

    whole: Copies
    tail: Copies

    @classmethod
    def of(cls, rows: Rows, sample: Sample) -> "ScoredRows":
        """`rows`, and their copies censored at the high quantiles of `sample`."""
        whole = Copies.unchanged(rows)
        tail = tail_copies(rows, sample, 1.0)
        if len(tail.source) == 0:  # no window reaches past the threshold
            return cls(whole, whole)
        return cls(whole, tail)


class Contenders(NamedTuple):
    """The `laws` that may enter one average, with one of `log_weights` each."""

    laws: list[Distribution]
    log_weights: LogWeights


class _Readings(NamedTuple):
    """What an average needs to know of its laws, with a row for each.

    Those are their `extrapolation_curves`, and their log functions at the threshold. All
    are of the susceptible.
    """

    curves: Array
    log_survival: Array
    log_cdf: Array


def _geometric_mean(logs: Array, weights: Array) -> float:
    used = weights > 0
    return math.exp(weights[used] @ logs[used])


def _tuning_for(sample: Sample, threshold: float) -> Tuning:
    """The constants of the weights, for a `sample` whose tail starts at `threshold`."""
    n_events = float(events_of(sample).weights.sum())
    if len(sample.seen.survival.x) == 0:  # which spares a large sample its curve
        return Tuning.of(n_events, 1 - TAIL_QUANTILE)
    curve = quick_curve(sample)
    survival = float(np.prod(1 - curve.hazard[curve.x <= threshold]))
    return Tuning.of(n_events, survival)


class Averaging:
    """Fitted candidates, with all that is needed to average them or their replicates.

    Parameters
    ----------
    data : TrainingData
        The rows that were fitted, measured from `loc`.
    loc : float
        The left end of the averaged law.
    estimators : list of estimators
        The fitted candidates. Their own left ends may be higher. Either all have a cured
        share, or none has.
    below_edge : Distribution or None
        A law that keeps one row's mass below the candidates' left end.

    Attributes
    ----------
    rows : Rows
        Those of `data`.
    sample : Sample
        Their likelihood terms.
    scores : Scores
        Those of the fitted candidates.
    threshold : float
        Where the tail starts, in the units of the data.
    """

    def __init__(
        self,
        data: TrainingData,
        loc: float,
        estimators: list[MaximumLikelihood],
        below_edge: Distribution | None,
    ) -> None:
        self.rows = data.rows
        self.loc = loc
        self.estimators = estimators
        self.below_edge = below_edge
        self.sample = data.sample
        self._n_parameters = np.array([e.n_parameters_ for e in estimators])
        self._has_cure = estimators[0].cure
        self.scores = self._score_candidates(data)

        latest_start = max(estimator.loc for estimator in estimators) - loc
        high_quantile = event_quantile(self.sample, TAIL_QUANTILE)
        self._tuning = _tuning_for(self.sample, high_quantile)
        self._high_quantile = loc + max(high_quantile, latest_start * _JUST_ABOVE)
        self.threshold = beyond_cutoffs(
            self._high_quantile, self._plausible_laws(), self.sample, loc
        )

        self._has_cutoffs = (
            len(self.sample.without_far_ends().window.bounded().lower) > 0
        )
        self._truncated = self._has_cutoffs or self.rows.entry.max() > latest_start

    def as_seen_by(self, estimator: MaximumLikelihood, copies: Copies) -> Copies:
        """`copies`, measured from the left end of `estimator` and not from `loc`."""
        rows, _ = copies.rows.shifted(estimator.loc - self.loc)
        return Copies(rows, copies.source)

    def _score_candidates(self, data: TrainingData) -> Scores:
        censored = data.tail_rows
        if len(censored.lower) == 0:  # no window reaches past the threshold
            censored = data.rows
        # Most candidates share their left end, and so their sample.
        sample_by_loc: dict[float, Sample] = {}
        tail_scores = []
        for estimator in self.estimators:
            if estimator.loc not in sample_by_loc:
                rows, _ = censored.shifted(estimator.loc - self.loc)
                sample = Sample.from_rows(rows, estimator._resolution)
                sample_by_loc[estimator.loc] = sample
            sample = sample_by_loc[estimator.loc]
            tail_scores.append(smooth_log_likelihood(estimator.distribution_, sample))
        whole_scores = [estimator.log_likelihood_ for estimator in self.estimators]
        return Scores(np.array(whole_scores), np.array(tail_scores))

    def log_weights(self, scores: Scores) -> LogWeights:
        """Those of all candidates, given their `scores`."""
        return log_weights(scores, self._n_parameters, self._tuning)

    def largest_weights(self) -> Array:
        """Each fitted candidate's weight in the body or in the tail, whichever is larger."""
        log_weights = self.log_weights(self.scores)
        return np.maximum(softmax(log_weights.body), softmax(log_weights.tail))

    def _plausible_laws(self) -> list[Distribution]:
        weights = self.largest_weights()
        plausible = np.flatnonzero(weights >= min(MIN_WEIGHT, weights.max()))
        laws = [self.estimators[index].distribution_ for index in plausible]
        return [law._continuous_part for law in laws]

    def fitted_law(self) -> Distribution:
        """The average of the fitted candidates. It lists each, whatever its weight."""
        laws = [estimator.distribution_ for estimator in self.estimators]
        (law,) = self.averages([Contenders(laws, self.log_weights(self.scores))])
        return law

    def averages(self, groups: list[Contenders]) -> list[Distribution]:
        """The average of each of `groups`. The laws of all are evaluated together."""
        laws = ManyLaws(
            [law._continuous_part for group in groups for law in group.laws]
        )
        curves = extrapolation_curves(laws, self._high_quantile)
        at_threshold = self.threshold - laws.left_ends
        log_survival = laws.log_function(at_threshold, SURVIVAL).ravel()
        log_cdf = laws.log_function(at_threshold, CDF).ravel()
        averages = []
        start = 0
        for group in groups:
            own = slice(start, start + len(group.laws))
            readings = _Readings(curves[own], log_survival[own], log_cdf[own])
            averages.append(self._average(group, readings))
            start = own.stop
        return averages

    def _average(self, group: Contenders, readings: _Readings) -> Distribution:
        laws = [law._continuous_part for law in group.laws]
        cured = np.array([law._mass_at_infinity for law in group.laws])
        log_weights = group.log_weights
        penalty = extrapolation_penalty(
            readings.curves, softmax(log_weights.tail), self._tuning
        )
        tail_weights = normalised(log_weights.tail - penalty)
        body_weights = normalised(log_weights.body)
        log_survival = readings.log_survival

        if self.below_edge is not None:
            share = self._share_below_edge(readings.log_cdf, body_weights)
            laws = [*laws, self.below_edge]
            body_weights = np.append((1 - share) * body_weights, share)
            tail_weights = np.append(tail_weights, 0.0)
            log_survival = np.append(log_survival, self._log_survival_below_edge)
            cured = np.append(cured, 0.0)

        if not self._has_cure:
            in_tail = self._tail_probability(log_survival, body_weights, tail_weights)
            return self._joined(laws, body_weights, tail_weights, in_tail)

        # The data fix the probability of an event up to the threshold, and the mixture
        # keeps it. They say less of how the survivors divide into late events and cures.
        # That must suit the shape of the tail, so it comes from the laws that give the shape.
        log_late = np.log1p(-cured) + log_survival
        with np.errstate(divide="ignore"):
            log_surviving = np.logaddexp(log_late, np.log(cured))
        surviving = float(body_weights @ np.exp(log_surviving))
        late_share = _geometric_mean(log_late - log_surviving, tail_weights)
        late = surviving * late_share

        susceptible_weights = body_weights * (1 - cured)
        early = float(susceptible_weights @ -np.expm1(log_survival))
        susceptible_weights /= susceptible_weights.sum()
        in_tail = late / (early + late)
        law = self._joined(laws, susceptible_weights, tail_weights, in_tail)
        return CuredDistribution(law, surviving - late)

    def _joined(
        self,
        laws: list[Distribution],
        body_weights: Array,
        tail_weights: Array,
        in_tail: float,
    ) -> AveragedDistribution:
        """The average of `laws` that exceeds the threshold with probability `in_tail`."""
        in_tail = min(max(in_tail, _MIN_TAIL_PROBABILITY), _MAX_TAIL_PROBABILITY)
        return AveragedDistribution(
            laws, body_weights, tail_weights, self.threshold, in_tail
        )

    @cached_property
    def _log_survival_below_edge(self) -> float:
        """The log probability that the law `below_edge` exceeds the threshold."""
        assert self.below_edge is not None
        return float(self.below_edge.logsf(self.threshold))

    def _share_below_edge(self, log_cdf: Array, body_weights: Array) -> float:
        """The weight of one more row, beside laws with this `log_cdf` at the threshold."""
        share = 1 / (max(self.sample.total, _MIN_ROWS) + 1)
        if not self._has_cutoffs:
            return share
        # The rows stand only for the mass that the cutoffs let be seen, which may be tiny.
        return share * float(body_weights @ np.exp(log_cdf))

    def _tail_probability(
        self, log_survival: Array, body_weights: Array, tail_weights: Array
    ) -> float:
        """The probability that the average exceeds the threshold, from those of its laws."""
        if self._truncated:
            # The data fix only ratios of probabilities within each row's window. These stay
            # right if the shape of the body and its mass come from the same mixture.
            return float(body_weights @ np.exp(log_survival))
        return _geometric_mean(log_survival, tail_weights)
