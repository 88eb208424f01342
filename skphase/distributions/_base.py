"""The base of all distributions: moments and insurance functionals."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._arguments import check_real
from skphase._data.columns import as_floats
from skphase._numerics.kernel import CDF, DENSITY, SURVIVAL
from skphase._numerics.quadrature import log_integrals
from skphase._typing import Array
from skphase.distributions._law import Law, probabilities
from skphase.distributions._value import Value

_LOG_FAR = 700.0


class Distribution(Law, Value):
    """What every skphase distribution offers.

    Distributions are immutable, compare by their parameters, and are vectorised as
    SciPy's frozen distributions are. This class is for ``isinstance`` and type hints.
    """

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite; inf if all exist."""
        return math.inf

    @property
    def _heavy(self) -> bool:
        """Whether the tail is heavier than every exponential one."""
        return self.tail_index < math.inf

    # The hooks below integrate numerically. Subclasses override what they know.

    def _log_expectation(self, log_function: Any) -> float:
        """Log of the mean of a positive function, given in logs, of ``log y``."""
        middle = np.array([self._log_scale])
        return float(
            log_integrals(
                lambda t, _: log_function(t) + t + self._log(np.exp(t), DENSITY),
                middle - 60,
                middle + 40,
                _LOG_FAR,
            )[0]
        )

    def _moment(self, order: float) -> float:
        """The mean of ``y^order``, for a positive order below the tail index."""
        return float(np.exp(self._log_expectation(lambda t: order * t)))

    def _log_area(self, start: Array, width: Array, log_scale: float) -> Array:
        """Log of the integral of the survival function over each `width` from `start`.

        `log_scale` is the log of the distance over which that function first falls.
        """
        log_width = np.log(width)

        def integrand(z: Array, rows: Array) -> Array:
            t = log_width[rows, None] - np.logaddexp(0.0, -z)  # z: logit of the share
            survival = self._log(start[rows, None] + np.exp(t), SURVIVAL)
            return survival + t - np.logaddexp(0.0, z)

        low = np.minimum(log_scale - log_width, 0.0) - 36
        return log_integrals(integrand, low, np.array(30.0))

    def _limited_mean(self, y: Array) -> Array:
        """The integral of the survival function from 0 to each `y`."""
        return np.exp(self._log_area(np.zeros(len(y)), y, self._log_scale))

    def _log_stop_loss(self, y: Array) -> Array:
        """Log of the integral of the survival function from each `y` on."""
        mean = self._moment(1.0)
        rest = mean - self._limited_mean(y)
        # The difference serves slowly falling tails, which quadrature cannot finish.
        far = ~(rest > 1e-3 * mean)
        start = y[far]
        rest[~far] = np.log(rest[~far])
        rest[far] = log_integrals(
            lambda t, rows: self._log(start[rows, None] + np.exp(t), SURVIVAL) + t,
            np.log(start) - 45,
            np.minimum(np.log(start) + 20, _LOG_FAR),
            _LOG_FAR,
        )
        return rest

    def _laplace(self, s: Array) -> Array:
        """The mean of ``exp(-s y)`` at finite, non-zero `s`."""
        result = np.empty(len(s))
        for kind, sign in ((CDF, 1.0), (SURVIVAL, -1.0)):
            shift = -np.log(sign * s[sign * s > 0])

            def integrand(
                z: Array, rows: Array, k: int = kind, a: Array = shift
            ) -> Any:
                y = np.exp(z + a[rows, None])
                return self._log(y, k) + z + (-1 if k == CDF else 1) * np.exp(z)

            high = np.full(len(shift), 8.0 if kind == CDF else 100.0)
            integral = np.exp(log_integrals(integrand, np.array(-40.0), high))
            result[sign * s > 0] = integral + (kind == SURVIVAL)
        return result

    def _raw_moment(self, order: float) -> float:
        if order == 0:
            return 1.0
        with np.errstate(over="ignore"):
            return math.inf if order >= self.tail_index else self._moment(order)

    def moment(self, order: float) -> float:
        """``E[X^order]`` for any order of 0 or more; inf if it does not exist."""
        order = check_real(order, "order", 0.0, ends="[)")
        left = self._left
        if left == 0 or order == 0 or order >= self.tail_index:
            return self._raw_moment(order)
        if order.is_integer():
            n = int(order)
            return sum(
                math.comb(n, k) * left ** (n - k) * self._raw_moment(float(k))
                for k in range(n + 1)
            )
        if left < 0:
            raise ValueError(
                f"order={order} is fractional, but the law starts at {left} < 0. Use "
                "an integer order."
            )
        shift = math.log(left)
        return math.exp(self._log_expectation(lambda t: order * np.logaddexp(t, shift)))

    def mean(self) -> float:
        """Mean; inf if it does not exist."""
        return self._left + self._raw_moment(1.0)

    def var(self) -> float:
        """Variance; inf if it does not exist."""
        second = self._raw_moment(2.0)
        return second if second == math.inf else second - self._raw_moment(1.0) ** 2

    def std(self) -> float:
        """Standard deviation."""
        return math.sqrt(self.var())

    def laplace(self, s: ArrayLike) -> Any:
        """Laplace transform ``E[exp(-s X)]`` at real `s`; inf where it diverges."""
        at = as_floats(s, "s")
        values = np.select([at == 0, at > 0, at < 0], [1.0, 0.0, np.inf], np.nan)
        inside = np.isfinite(at) & (at != 0) & ((at > 0) | (not self._heavy))
        with np.errstate(all="ignore"):
            logs = np.log(self._laplace(at[inside])) - at[inside] * self._left
            values[inside] = np.exp(logs)
        return values[()]

    def limited_mean(self, limit: ArrayLike) -> Any:
        """Limited expected value, ``E[min(X, limit)]``."""
        y = self._offset(limit, "limit")
        values, inside = y.copy(), (y > 0) & (y < np.inf)
        if inside.any():
            values[inside] = self._limited_mean(y[inside])
        if (y == np.inf).any():
            values[y == np.inf] = self._raw_moment(1.0)
        return self._left + values

    def _log_layer(self, y: Array) -> Array:
        mean = self._raw_moment(1.0)
        if mean == math.inf:
            return np.where(np.isnan(y), np.nan, np.inf)
        logs = np.where(y == np.inf, -np.inf, np.log(mean - np.minimum(y, 0.0)))
        inside = (y > 0) & (y < np.inf)
        if inside.any():
            logs[inside] = self._log_stop_loss(y[inside])
        return logs

    def stop_loss(self, retention: ArrayLike) -> Any:
        """Stop-loss premium, ``E[max(X - retention, 0)]``."""
        return np.exp(self._log_layer(self._offset(retention, "retention")))

    def mean_excess(self, threshold: ArrayLike) -> Any:
        """Mean excess function, ``E[X - threshold | X > threshold]``."""
        y = self._offset(threshold, "threshold")
        survival = self._log(y, SURVIVAL)
        # So far out the logs cancel, and the excess is exponential.
        far = survival < -1e7
        layer = self._log_layer(np.where(far, 0.0, y))
        excess = np.asarray(np.exp(layer - np.where(far, 0.0, survival)))
        if far.any() and self.tail_index > 1:
            with np.errstate(divide="ignore"):
                excess[far] = 1 / self.hazard(y[far] + self._left)
        if self.tail_index < np.inf:
            excess[y == np.inf] = np.inf
        return excess[()]

    def expected_shortfall(self, q: ArrayLike) -> Any:
        """Mean of the values above the `q` quantile (tail value at risk)."""
        at = self._left + self._quantile(probabilities(q, "q"), CDF)
        return at + self.mean_excess(at)
