"""The methods of a payment's law, for many rows that each have their own loss and contract.

The `predictors` are those of the loss, and then three more: the deductible, the limit and the
share. A method that is missing here is asked of each row's own law, and so is a row whose
moment is NaN. Callers silence NumPy's warnings.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from skphase._utils.typing import Array

# Up to this order, the powers of a layer's width stay well within the floats.
_HIGHEST_ORDER = 4
# A variance below this share of the second moment has lost too many digits in the subtraction.
_LEAST_SHARE_OF_VARIANCE = 1e-2


class Contracts(NamedTuple):
    """The terms (n,) of each row, with the `predictors` of its loss."""

    predictors: Array
    deductible: Array
    limit: Array
    share: Array

    @classmethod
    def of(cls, predictors: Array) -> "Contracts":
        """From the `predictors` of payments. A contract with no share covers nothing."""
        deductible, limit, share = predictors[-3:]
        return cls(
            predictors[:-3],
            deductible,
            limit=np.where(share > 0, limit, 0.0),
            share=np.where(share > 0, share, 1.0),
        )

    @property
    def most(self) -> Array:
        """The payment when the cover is exhausted."""
        return self.share * self.limit

    def paid(self, losses: Array) -> Array:
        """The payment on each row's loss."""
        return self.share * np.clip(losses - self.deductible, 0.0, self.limit)


class PaymentMethods:
    """Some methods of `RowMethods`, from those of `losses` that have masses at `points`."""

    def __init__(self, losses: Any, points: Array) -> None:
        self._losses = losses
        self._points = points

    def _loss_at(self, contracts: Contracts, x: Array) -> Array:
        """The loss on which `x` is paid. One that is a point equals it exactly."""
        losses = contracts.deductible + x / contracts.share
        for point in self._points:
            losses[contracts.share * (point - contracts.deductible) == x] = point
        return losses

    def logsf(self, predictors: Array, x: Array) -> Array:
        """The log survival function."""
        contracts = Contracts.of(predictors)
        logs = self._losses.logsf(contracts.predictors, self._loss_at(contracts, x))
        is_exhausted = (x >= contracts.most) & (contracts.most < np.inf)
        return np.select([x < 0, is_exhausted], [0.0, -np.inf], logs)

    def logcdf(self, predictors: Array, x: Array) -> Array:
        """The log distribution function."""
        contracts = Contracts.of(predictors)
        logs = self._losses.logcdf(contracts.predictors, self._loss_at(contracts, x))
        is_exhausted = (x >= contracts.most) & (contracts.most < np.inf)
        return np.select([x < 0, is_exhausted], [-np.inf, 0.0], logs)

    def pmf(self, predictors: Array, x: Array) -> Array:
        """The probability of exactly `x`."""
        contracts = Contracts.of(predictors)
        arguments = contracts.predictors, self._loss_at(contracts, x)
        masses = self._losses.pmf(*arguments)
        masses = np.where(x == 0, np.exp(self._losses.logcdf(*arguments)), masses)
        is_exhausted = (x == contracts.most) & (x < np.inf)
        masses += np.where(is_exhausted, np.exp(self._losses.logsf(*arguments)), 0.0)
        return np.where((x < 0) | (x > contracts.most), 0.0, np.minimum(masses, 1.0))

    def ppf(self, predictors: Array, q: Array) -> Array:
        """The payment on the loss at that quantile."""
        contracts = Contracts.of(predictors)
        return contracts.paid(self._losses.ppf(contracts.predictors, q))

    def isf(self, predictors: Array, q: Array) -> Array:
        """The payment on the loss that is exceeded with that probability."""
        contracts = Contracts.of(predictors)
        return contracts.paid(self._losses.isf(contracts.predictors, q))

    def layer(self, predictors: Array, attachment: Array, limit: Array) -> Array:
        """A layer of the payment is a share of a layer of the loss."""
        contracts = Contracts.of(predictors)
        below_zero = np.minimum(np.maximum(-attachment, 0.0), limit)
        start = np.maximum(attachment, 0.0) / contracts.share
        width = np.fmin((limit - below_zero) / contracts.share, contracts.limit - start)
        of_loss = self._losses.layer(
            contracts.predictors, contracts.deductible + start, np.maximum(width, 0.0)
        )
        return below_zero + contracts.share * of_loss

    def stop_loss(self, predictors: Array, retention: Array) -> Array:
        """The mean of what lies above the `retention`."""
        return self.layer(predictors, retention, np.full(len(retention), np.inf))

    def mean(self, predictors: Array) -> Array:
        """The mean."""
        return self.stop_loss(predictors, np.zeros(predictors.shape[1]))

    def limited_mean(self, predictors: Array, limit: Array) -> Array:
        """The mean of the payment, capped at `limit`."""
        areas = self.layer(predictors, np.zeros(len(limit)), np.maximum(limit, 0.0))
        return np.where(limit > 0, areas, limit)

    def has_moment(self, order: float) -> bool:
        """Whether `moment` serves this `order`."""
        return 1 <= order <= _HIGHEST_ORDER

    def moment(self, predictors: Array, order: float) -> Array:
        """A raw moment."""
        contracts = Contracts.of(predictors)
        of_loss = self._losses.layer_moment(
            contracts.predictors, contracts.deductible, contracts.limit, order
        )
        return contracts.share**order * of_loss

    def std(self, predictors: Array) -> Array:
        """The standard deviation."""
        second = self.moment(predictors, 2.0)
        variance = second - self.mean(predictors) ** 2
        is_accurate = variance > _LEAST_SHARE_OF_VARIANCE * second
        is_accurate &= variance > np.finfo(float).tiny
        std = np.where(is_accurate, np.sqrt(variance), np.nan)
        return np.where(Contracts.of(predictors).limit == 0, 0.0, std)

    def draws(self, predictors: Array, rng: Generator) -> Array:
        """The payment on one drawn loss for each row."""
        contracts = Contracts.of(predictors)
        return contracts.paid(self._losses.draws(contracts.predictors, rng))
