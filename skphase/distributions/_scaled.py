"""Scale mixtures of a phase-type law.

The phase-type part, the *base*, is multiplied by a random scale, whose log is called a *level*.
The NPH law of Bladt and Rojas-Nandayapa (2018) sums over discrete levels, and the CPH law of
Albrecher, Bladt, Bladt and Yslas (2021) integrates over continuous ones. Both need the base at
very many times u, so they read it from a table in log u.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from skphase._numerics.evaluation import log_values
from skphase._numerics.fractional_power import FractionalPower
from skphase._numerics.interpolation import tabulate
from skphase._numerics.kernel import CDF, DENSITY
from skphase._numerics.quadrature import log_integrals
from skphase._numerics.rings import log_sum
from skphase._utils.arguments import check_real
from skphase._utils.typing import Array
from skphase.distributions._docstrings import with_shared_text
from skphase.distributions._inhomogeneous import InhomogeneousPhaseType
from skphase.distributions._phase_type import PhaseType
from skphase.distributions._with_family import FamilyDistribution
from skphase.families._base import resolve
from skphase.families._continuous import CONTINUOUS_SCALINGS, ContinuousScaling, Stable
from skphase.families._discrete import DISCRETE_SCALINGS, STEP_LIMITS, DiscreteScaling

# The log of the relative error at which a series is cut.
_LOG_ERROR = math.log(1e-13)
# Minus the log survival at which the near table ends: well before an underflow.
_NEAR = 400.0
# The far table ends at this log u, in units of the slowest phase. There the log survival is
# proportional to u in nearly all digits.
_LOG_FAR = 33
# A table starts this far below the fastest phase, in logs, where a function is a power of u.
_LOG_EARLY = 45
# The most points at which the base is evaluated for a table.
_TABLE_BUDGET = 20_000
# A log y, in units of the fastest phase, that is beyond all ordinary data.
_LOG_REMOTE = 30.0

# Where levels are too dense to list, they are merged onto a grid with at most this spacing.
_WIDEST_SPACING = 0.2
# The terms of a series have a peak whose width falls as the root of the phases plus the tail
# index. The spacing is at most this share of that width.
_SPACING_IN_WIDTHS = 0.6
# A larger tail index than this no longer narrows the spacing.
_LARGEST_INDEX = 1e4
# The levels first reach this far beyond the largest value.
_FIRST_REACH = 20
# While the error is too large, the top level is multiplied by this.
_REACH_FACTOR = 1.5
# This is then added to it.
_REACH_STEP = 10
# No level is needed beyond the ratio of the largest float to the smallest.
_HIGHEST_LEVEL = 1500
# Terms of a series at a time, which bounds the memory.
_CHUNK = 2**19

# An integral over levels first looks so many spreads of the scaling to each side.
_SPREADS = 12
# A larger spread than this no longer widens that window.
_LARGEST_SPREAD = 20.0
# The window's margin on the left, where the integrand falls doubly exponentially.
_LEFT_MARGIN = 8
# Its margin on the right, where it falls only exponentially.
_RIGHT_MARGIN = 30
# The step of the quadrature for a fractional power of T.
_POWER_STEP = 0.25
# How far that quadrature reaches, in logs.
_POWER_REACH = 32.0


class _BaseTable:
    """A phase-type law's log functions at any ``log u``, for the many nodes of a mixture.

    Left of the table each is a whole power of u, and right of it the tail is exponential.
    Unless it reaches `far`, it ends before the underflow, and so is much cheaper to make.
    """

    def __init__(self, base: PhaseType, far: bool) -> None:
        self._alpha, self._rates = base._live
        self.log_fastest = math.log(self._rates.sum(axis=2).max())
        self.log_slowest = -math.log(base._green.sum(axis=1).max())
        self._first = -self.log_fastest - _LOG_EARLY
        if far:
            self._last = _LOG_FAR - self.log_slowest
        else:
            self._last = math.log(_NEAR / base._decay_rate)
        self._tables = tabulate(
            self._exact, self._first, self._last, budget=_TABLE_BUDGET
        )

    def _exact(self, log_u: Array) -> Array:
        """The log density, survival function and cdf (3, n), without the table."""
        return log_values(self._alpha, self._rates, np.exp(log_u))[0]

    def __call__(self, log_u: Array, kind: int) -> Array:
        inside = np.clip(log_u, self._first, self._last)
        logs = self._tables[kind](inside)
        missed = np.isnan(logs)  # where the table did not reach its accuracy
        if missed.any():
            logs[missed] = self._exact(inside[missed])[kind]
        at_first, one_further = self._first_values[kind]
        power = round(one_further - at_first)
        logs += power * np.minimum(log_u - self._first, 0.0)
        if kind == CDF:
            return logs
        # The density is at most the fastest rate. Only its distance below that grows with u.
        bound = self.log_fastest if kind == DENSITY else 0.0
        return logs + (logs - bound) * np.expm1(np.maximum(log_u - self._last, 0.0))

    def scaled(self, log_y: Array, log_scales: Array, kind: int) -> Array:
        """The log function of the law times each scale, (len(log_y), scales)."""
        logs = self(log_y[:, None] - log_scales, kind)
        return logs - log_scales if kind == DENSITY else logs

    @cached_property
    def _first_values(self) -> Array:
        """Each log function at the start of the table, and one unit further: (3, 2)."""
        return self._exact(self._first + np.arange(2.0))


class _Scaled(FamilyDistribution):
    """What the discrete and the continuous mixture share. Each supplies `_mix`."""

    _family: DiscreteScaling | ContinuousScaling
    # A point costs a sum over many levels, so a table soon pays.
    _tabulate_from = 200

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite; inf if all exist."""
        return float(self._family.tail_index(**self._params))

    @property
    def _heavy(self) -> bool:
        # A stable law of index 1 is a constant, which leaves the base's light tail.
        return not (isinstance(self._family, Stable) and self._params["index"] == 1)

    @cached_property
    def _table(self) -> _BaseTable:
        return _BaseTable(self._base, far=False)

    @cached_property
    def _far_table(self) -> _BaseTable:
        return _BaseTable(self._base, far=True)

    def _mix(self, table: _BaseTable, log_y: Array, kind: int) -> Array:
        """`_log_values`, from a `table` of the phase-type part."""
        raise NotImplementedError

    def _log_values(self, y: Array, kind: int) -> Array:
        log_y = np.log(y)
        logs = self._mix(self._table, log_y, kind)
        # So small a result may rest on what the near table only extrapolates.
        unitless = logs + log_y if kind == DENSITY else logs
        far = unitless < -_NEAR / 2
        if kind != CDF and far.any():
            logs[far] = self._mix(self._far_table, log_y[far], kind)
        return logs


@with_shared_text
class DiscreteScaledPhaseType(_Scaled):
    """The NPH law of ``loc + N * Y`` (Bladt and Rojas-Nandayapa, 2018).

    Y is phase-type, and N is independent of it and discrete. The series over N is cut
    at a relative error of 1e-13 at every x, so the tail stays heavy however far out.

    Parameters
    ----------
    {alpha_and_T}
    scaling : str or skphase.families.DiscreteScaling
        The law of N and the names of its parameters, with ``c = step``:

        - ``"pareto"``: survival function ``s**-theta``, rounded down to 1, e^c, ...
        - ``"weibull"``: ``exp(-(rate * s)**shape)``, rounded up to 1, e^c, ...
        - ``"lognormal"``: ``log N`` normal (``mu``, ``sigma``), rounded up to 0, c, ...
        - ``"zipf"``: probabilities proportional to ``i**-theta`` on 1, 2, ...
    step : float, default=1.0
        The log ratio of neighbouring scales, from 0.01 to 10. Zipf ignores it.
    {loc}
    **params : float
        The parameters of the scaling law.

    See Also
    --------
    skphase.NPHEstimator : Fits such a law to data.
    PhaseType : The law of Y, which `alpha` and `T` describe.
    ContinuousScaledPhaseType : The same with a continuous scale.

    Examples
    --------
    >>> from skphase.distributions import DiscreteScaledPhaseType
    >>> law = DiscreteScaledPhaseType([1], [[-1]], "zipf", theta=3.0)
    >>> law.tail_index, round(law.mean(), 4), law.var()
    (2.0, 1.3684, inf)
    """

    scaling: str | DiscreteScaling
    step: float
    _family: DiscreteScaling

    def __init__(
        self,
        alpha: ArrayLike,
        T: ArrayLike,
        scaling: str | DiscreteScaling,
        step: float = 1.0,
        *,
        loc: float = 0.0,
        **params: float,
    ) -> None:
        family = resolve(scaling, "scaling", DISCRETE_SCALINGS, DiscreteScaling)
        self._build(alpha, T, loc, family, params)
        self._set(scaling=scaling, step=check_real(step, "step", *STEP_LIMITS, "[]"))

    def _arguments(self) -> dict[str, Any]:
        return self._described(scaling=self.scaling, step=self.step)

    @property
    def _log_scale(self) -> float:
        return self._base._log_scale

    def _mix(self, table: _BaseTable, log_y: Array, kind: int) -> Array:
        # The series must reach the largest value, so remote ones are summed apart.
        remote = log_y + table.log_fastest > _LOG_REMOTE
        logs = np.empty(len(log_y))
        for rows in (remote, ~remote):
            if rows.any():
                logs[rows] = self._sum_series(table, log_y[rows], kind)
        return logs

    def _sum_series(self, table: _BaseTable, log_y: Array, kind: int) -> Array:
        """Sum over the levels, and add higher ones where the rest is not yet negligible."""
        sharpness = math.sqrt(self.n_phases + min(self.tail_index, _LARGEST_INDEX))
        spacing = min(_WIDEST_SPACING, _SPACING_IN_WIDTHS / sharpness)
        top = max(float(log_y.max()) + table.log_fastest, 0.0) + _FIRST_REACH
        logs = np.empty(len(log_y))
        unfinished = np.arange(len(log_y))
        while len(unfinished):
            levels = self._family._levels(top, self.step, spacing)
            log_masses = self._family._log_masses(levels, self.step, self._params)
            n_chunks = len(unfinished) * len(levels) // _CHUNK + 1
            for rows in np.array_split(unfinished, n_chunks):
                given_level = table.scaled(log_y[rows], levels, kind)
                logs[rows] = log_sum(given_level + log_masses, axis=1)
            if top >= _HIGHEST_LEVEL:
                break
            # The last level stands for all beyond it. There the density is below the
            # fastest rate, and the cdf below y times that.
            log_error = log_masses[-1] + table.log_fastest - levels[-1]
            if kind != DENSITY:
                log_error = log_error + log_y[unfinished]
            unfinished = unfinished[log_error > logs[unfinished] + _LOG_ERROR]
            top = _REACH_FACTOR * top + _REACH_STEP
        return logs

    def _moment(self, order: float) -> float:
        log_factor = self._family._log_moment(order, self.step, self._params)
        return self._base._moment(order) * float(np.exp(log_factor))

    def _log_moment(self, order: float) -> float:
        log_factor = self._family._log_moment(order, self.step, self._params)
        return self._base._log_moment(order) + float(log_factor)

    def _draw(self, size: int, rng: Generator) -> Array:
        log_scales = self._family._draw_levels(size, rng, self.step, self._params)
        return self._base._draw(size, rng) * np.exp(log_scales)


@with_shared_text
class ContinuousScaledPhaseType(_Scaled):
    """The CPH law of ``loc + Y / Theta`` (Albrecher, Bladt, Bladt and Yslas, 2021).

    Y is phase-type, and Theta is independent of it and continuous.

    Parameters
    ----------
    {alpha_and_T}
    scaling : str or skphase.families.ContinuousScaling
        The law of Theta and the name of its parameter:

        - ``"gamma"``: ``shape``, with scale 1; the matrix-Pareto law of type II
        - ``"stable"``: Laplace transform ``exp(-s**index)``, with ``0 < index <= 1``
        - ``"inverse_gaussian"``: ``shape``, with mean 1
        - ``"lognormal"``: ``sigma``, with median 1
    {loc}
    **params : float
        The parameters of the mixing law.

    See Also
    --------
    skphase.CPHEstimator : Fits such a law to data.
    PhaseType : The law of Y, which `alpha` and `T` describe.
    DiscreteScaledPhaseType : The same with a discrete scale.

    Examples
    --------
    >>> from skphase.distributions import ContinuousScaledPhaseType
    >>> lomax = ContinuousScaledPhaseType([1], [[-1]], "gamma", shape=2.0)
    >>> lomax.tail_index, round(float(lomax.sf(9.0)), 6)
    (2.0, 0.01)
    """

    scaling: str | ContinuousScaling
    _family: ContinuousScaling

    def __init__(
        self,
        alpha: ArrayLike,
        T: ArrayLike,
        scaling: str | ContinuousScaling,
        *,
        loc: float = 0.0,
        **params: float,
    ) -> None:
        family = resolve(scaling, "scaling", CONTINUOUS_SCALINGS, ContinuousScaling)
        self._build(alpha, T, loc, family, params)
        self._set(scaling=scaling)

    def _arguments(self) -> dict[str, Any]:
        return self._described(scaling=self.scaling)

    @cached_property
    def _matrix_weibull(self) -> InhomogeneousPhaseType | None:
        """Under stable mixing, the matrix-Weibull law that equals this one."""
        if not isinstance(self._family, Stable):
            return None
        alpha, rates = self._base._live
        index = self._params["index"]
        if index < 1:
            power = FractionalPower(
                rates, np.array([[index]]), _POWER_STEP, _POWER_REACH
            )
            rates = np.maximum(power.rates, 0.0)
        # The base is put in afterwards, so that its rates are not rounded by the checks.
        twin = InhomogeneousPhaseType([1], [[-1]], "weibull", shape=index)
        twin._set(_base=PhaseType._from_rates(alpha[0], rates[0]))
        return twin

    @property
    def _log_scale(self) -> float:
        return self._base._log_scale - float(self._family.log_center(**self._params))

    def _log_values(self, y: Array, kind: int) -> Array:
        if self._matrix_weibull:
            return self._matrix_weibull._log_values(y, kind)
        return super()._log_values(y, kind)

    def _mix(self, table: _BaseTable, log_y: Array, kind: int) -> Array:
        family = self._family
        params = self._params
        center = float(family.log_center(**params))
        reach = _SPREADS * float(min(family.spread(**params), _LARGEST_SPREAD))

        def integrand(levels: Array, rows: Array) -> Array:
            given = table.scaled(log_y[rows], levels - center, kind)
            return given + family._log_level_density(levels, params)

        low = np.minimum(log_y + center + table.log_slowest, 0.0) - _LEFT_MARGIN - reach
        high = (
            np.maximum(log_y + center + table.log_fastest, 0.0) + _RIGHT_MARGIN + reach
        )
        return log_integrals(integrand, low, high)

    def _moment(self, order: float) -> float:
        if self._matrix_weibull:
            return self._matrix_weibull._moment(order)
        log_factor = self._family._log_moment(order, self._params)
        return self._base._moment(order) * float(np.exp(log_factor))

    def _log_moment(self, order: float) -> float:
        if self._matrix_weibull:
            return self._matrix_weibull._log_moment(order)
        log_factor = self._family._log_moment(order, self._params)
        return self._base._log_moment(order) + float(log_factor)

    def _draw(self, size: int, rng: Generator) -> Array:
        if self._matrix_weibull:
            return self._matrix_weibull._draw(size, rng)
        log_scales = self._family._draw_levels(size, rng, self._params)
        return self._base._draw(size, rng) * np.exp(log_scales)
