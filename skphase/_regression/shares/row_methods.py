"""The methods of a law, for many rows that each have their own shares on the same points.

The `predictors` (K + M + 1, n) hold the effect's K predictors, then the log share of each of
the M points, and last the log share of the rest. Each method is that of the rest times its
share, plus a term for each point. Callers silence NumPy's warnings.
"""

import math

import numpy as np
from numpy.random import Generator

from skphase._numerics.kernel import CDF, SURVIVAL
from skphase._numerics.rings import log_one_minus, log_sum
from skphase._regression.row_methods import RowMethods
from skphase._utils.typing import Array
from skphase.distributions import CuredDistribution, Distribution, PointMassDistribution

# Above this, the log of a sum of shares is more accurate through its complement.
_LOG_NEAR_ONE = math.log1p(-math.exp(-1))
# A level that is a point's own may pass it by this share, through rounding.
_ROUNDING = 4 * np.finfo(float).eps
# The largest float below 1.
_LARGEST_FRACTION = 1 - 2**-53


def law_with_points(
    rest: Distribution, points: Array, log_shares: Array
) -> Distribution:
    """The law of one row, from the `log_shares` (M + 1,) of the `points` and of the `rest`."""
    is_finite = points < np.inf
    if not is_finite.all():
        log_cured, log_rest = log_shares[-2:]
        cured = math.exp(log_cured - np.logaddexp(log_cured, log_rest))
        rest = CuredDistribution(rest, min(cured, _LARGEST_FRACTION))
    if not is_finite.any():
        return rest
    shares = np.exp(log_shares[:-1][is_finite])
    masses = dict(zip(points[is_finite].tolist(), shares.tolist(), strict=True))
    return PointMassDistribution(rest, masses)


class MethodsWithPoints:
    """Those of `RowMethods`, with shares on the `points` (M,) beside the `rest`."""

    def __init__(self, rest: RowMethods, points: Array) -> None:
        self._rest = rest
        self._points = points[:, None]
        self._finite_points = np.sort(points[points < np.inf])
        self._n_shares = len(points) + 1

    def _of_effect(self, predictors: Array) -> Array:
        return predictors[: -self._n_shares]

    def _log_shares(self, predictors: Array) -> Array:
        return predictors[-self._n_shares :]

    def _mixed(self, predictors: Array, on_points: Array, of_rest: Array) -> Array:
        """The mean (n,) of what is `on_points` (M, n or 1) there, and `of_rest` elsewhere."""
        shares = np.exp(self._log_shares(predictors))
        on_points = np.broadcast_to(on_points, shares[:-1].shape)
        values = np.vstack([on_points, of_rest])
        # What has no share adds nothing, even if it is infinite.
        return np.where(shares > 0, shares * values, 0.0).sum(axis=0)

    def _counted(self, x: Array, kind: int) -> Array:
        """Which points (M, n) count in the cdf, or in the survival function, at `x`."""
        passed = (self._points <= x) & (self._points < np.inf)
        return passed if kind == CDF else ~passed

    def _log_sum_of_parts(self, predictors: Array, x: Array, kind: int) -> Array:
        """The log cdf or survival function, of which a value near one is not yet accurate."""
        function = self._rest.logcdf if kind == CDF else self._rest.logsf
        log_shares = self._log_shares(predictors)
        of_rest = log_shares[-1] + function(self._of_effect(predictors), x)
        of_points = np.where(self._counted(x, kind), log_shares[:-1], -np.inf)
        return log_sum(np.vstack([of_points, of_rest]), axis=0)

    def _log_probability(self, predictors: Array, x: Array, kind: int) -> Array:
        logs = self._log_sum_of_parts(predictors, x, kind)
        near_one = logs > _LOG_NEAR_ONE
        if near_one.any():
            other = SURVIVAL if kind == CDF else CDF
            small = self._log_sum_of_parts(predictors[:, near_one], x[near_one], other)
            logs[near_one] = log_one_minus(small)
        return logs

    def logpdf(self, predictors: Array, x: Array) -> Array:
        """The log density, which is that of the rest."""
        return predictors[-1] + self._rest.logpdf(self._of_effect(predictors), x)

    def pmf(self, predictors: Array, x: Array) -> Array:
        """The probability of exactly `x`."""
        of_rest = self._rest.pmf(self._of_effect(predictors), x)
        return self._mixed(predictors, self._points == x, of_rest)

    def logsf(self, predictors: Array, x: Array) -> Array:
        """The log survival function."""
        return self._log_probability(predictors, x, SURVIVAL)

    def logcdf(self, predictors: Array, x: Array) -> Array:
        """The log distribution function."""
        return self._log_probability(predictors, x, CDF)

    def hazard(self, predictors: Array, x: Array) -> Array:
        """That of the rest, times the rest's share among those who pass `x`."""
        of_effect = self._of_effect(predictors)
        rates = self._rest.hazard(of_effect, x)
        log_of_rest = predictors[-1] + self._rest.logsf(of_effect, x)
        shares = np.exp(log_of_rest - self.logsf(predictors, x))
        thinned = np.where(shares == 0, 0.0, rates * shares)
        return np.where(self._counted(x, SURVIVAL).any(axis=0), thinned, rates)

    def _quantiles(self, predictors: Array, q: Array, kind: int) -> Array:
        """The rest's quantile, kept between the two points that the level lies between."""
        n_passed = np.zeros(len(q), dtype=int)
        for point in self._finite_points:
            at_point = np.full(len(q), point)
            level = np.exp(self._log_probability(predictors, at_point, kind))
            if kind == CDF:
                n_passed += q > level * (1 + _ROUNDING)
            else:
                n_passed += q < level * (1 - _ROUNDING)
        ends = np.concatenate([[-np.inf], self._finite_points, [np.inf]])
        lower = ends[n_passed]
        upper = ends[n_passed + 1]

        shares = np.exp(self._log_shares(predictors))
        on_points = (shares[:-1] * self._counted(lower, kind)).sum(axis=0)
        of_rest = np.maximum(shares[-1], np.finfo(float).tiny)
        levels = np.clip((q - on_points) / of_rest, 0.0, 1.0)
        # The ends stay the ends, however the shares were rounded.
        levels = np.where((q == 0) | (q == 1), q, levels)
        inverse = self._rest.ppf if kind == CDF else self._rest.isf
        return np.clip(inverse(self._of_effect(predictors), levels), lower, upper)

    def ppf(self, predictors: Array, q: Array) -> Array:
        """The inverse of the distribution function."""
        return self._quantiles(predictors, q, CDF)

    def isf(self, predictors: Array, q: Array) -> Array:
        """The inverse of the survival function."""
        return self._quantiles(predictors, q, SURVIVAL)

    def _has_cure(self, predictors: Array) -> Array:
        shares = np.exp(self._log_shares(predictors)[:-1])
        return ((shares > 0) & (self._points == np.inf)).any(axis=0)

    def tail_index(self, predictors: Array) -> Array:
        """The order from which moments are infinite."""
        of_rest = self._rest.tail_index(self._of_effect(predictors))
        return np.where(self._has_cure(predictors), 0.0, of_rest)

    def mean(self, predictors: Array) -> Array:
        """The mean."""
        of_rest = self._rest.mean(self._of_effect(predictors))
        return self._mixed(predictors, self._points, of_rest)

    def has_moment(self, order: float) -> bool:
        """Whether `moment` serves this `order`. A negative point has only whole powers."""
        has_powers = order.is_integer() or self._points.min() >= 0
        return has_powers and self._rest.has_moment(order)

    def moment(self, predictors: Array, order: float) -> Array:
        """A raw moment."""
        of_rest = self._rest.moment(self._of_effect(predictors), order)
        return self._mixed(predictors, self._points**order, of_rest)

    def _central_moment(self, predictors: Array, order: int, unit: Array) -> Array:
        """In multiples of each row's `unit`, which keeps it a float; inf if there is none."""
        of_effect = self._of_effect(predictors)
        mean = self.mean(predictors)
        gap = (self._rest.mean(of_effect) - mean) / unit
        spread = self._rest.std(of_effect) / unit
        of_rest = gap**order
        for k in range(2, order + 1):
            shape = 1.0 if k == 2 else self._rest.standardised_moment(of_effect, k)
            of_rest += math.comb(order, k) * shape * spread**k * gap ** (order - k)
        on_points = ((self._points - mean) / unit) ** order
        exists = self.tail_index(predictors) > order
        return np.where(exists, self._mixed(predictors, on_points, of_rest), np.inf)

    def std(self, predictors: Array) -> Array:
        """The standard deviation."""
        unit = self._rest.std(self._of_effect(predictors))
        return unit * np.sqrt(self._central_moment(predictors, 2, unit))

    def standardised_moment(self, predictors: Array, order: int) -> Array:
        """The central moment, over that power of the standard deviation."""
        return self._central_moment(predictors, order, self.std(predictors))

    def _paid_on_points(self, attachment: Array, limit: Array) -> Array:
        """What a layer pays (M, n) for each point. At infinity any layer is used up."""
        paid = np.clip(self._points - attachment, 0.0, limit)
        return np.where(self._points == np.inf, limit, paid)

    def layer(self, predictors: Array, attachment: Array, limit: Array) -> Array:
        """The mean payment of `limit` in excess of `attachment`."""
        of_rest = self._rest.layer(self._of_effect(predictors), attachment, limit)
        on_points = self._paid_on_points(attachment, limit)
        # Nothing passes an infinite attachment, but the excess over it has no mean.
        on_points[:, (attachment == np.inf) & (limit < np.inf)] = 0.0
        return self._mixed(predictors, on_points, of_rest)

    def layer_moment(
        self, predictors: Array, attachment: Array, limit: Array, order: float
    ) -> Array:
        """A moment of what `layer` is the mean of; NaN where it takes the single law."""
        of_effect = self._of_effect(predictors)
        of_rest = self._rest.layer_moment(of_effect, attachment, limit, order)
        on_points = self._paid_on_points(attachment, limit) ** order
        return self._mixed(predictors, on_points, of_rest)

    def stop_loss(self, predictors: Array, retention: Array) -> Array:
        """The mean of what lies above the `retention`."""
        return self.layer(predictors, retention, np.full(len(retention), np.inf))

    def limited_mean(self, predictors: Array, limit: Array) -> Array:
        """The mean of the value, capped at `limit`."""
        of_rest = self._rest.limited_mean(self._of_effect(predictors), limit)
        return self._mixed(predictors, np.minimum(self._points, limit), of_rest)

    def mean_excess(self, predictors: Array, threshold: Array) -> Array:
        """The mean of what lies above the `threshold`, given that something does."""
        excess = self._rest.mean_excess(self._of_effect(predictors), threshold)
        # Beyond the last point only the rest is left, which keeps its digits far out.
        near = self._counted(threshold, SURVIVAL).any(axis=0) & ~np.isnan(threshold)
        if near.any():
            premiums = self.stop_loss(predictors[:, near], threshold[near])
            log_sf = self.logsf(predictors[:, near], threshold[near])
            excess[near] = premiums / np.exp(log_sf)
        return excess

    def expected_shortfall(self, predictors: Array, q: Array) -> Array:
        """The mean of the largest ``1 - q`` of all values."""
        quantile = self.ppf(predictors, q)
        excess = self.mean_excess(predictors, quantile)
        # On a point, some of those values equal the quantile.
        tied = np.isin(quantile, self._finite_points) & (q < 1)
        if tied.any():
            premiums = self.stop_loss(predictors[:, tied], quantile[tied])
            excess[tied] = premiums / (1 - q[tied])
        return quantile + excess

    def draws(self, predictors: Array, rng: Generator) -> Array:
        """One draw for each row."""
        of_rest = self._rest.draws(self._of_effect(predictors), rng)
        ends = np.cumsum(np.exp(self._log_shares(predictors)[:-1]), axis=0)
        chosen = (rng.random(len(of_rest)) >= ends).sum(axis=0)
        on_point = np.append(self._points, np.nan)[chosen]
        return np.where(chosen < len(ends), on_point, of_rest)
