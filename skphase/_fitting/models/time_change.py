"""The model of the inhomogeneous phase-type (IPH) laws of Albrecher and Bladt (2019).

The chain runs on a clock ``u = g(x)``, the time change. So the survival function is
``S(g(x))`` and the density is ``f(g(x)) g'(x)``, where S and f are those of the chain, and
``g'`` is called the intensity. The model centres the clock, by dividing it by
``g(median)``. The derivatives in the parameters of ``g`` are exact if it has a closed form,
as the built-in time changes do, and are central differences otherwise.

In shapes, B counts the members of a batch, M the nodes and k the free parameters of ``g``.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from skphase._data.sample import Sample
from skphase._fitting.batch import Batch, Statistics
from skphase._fitting.models.base import (
    Evaluation,
    Model,
    Nodes,
    central_differences,
    read_logs,
)
from skphase._fitting.models.spread import log_extremes, log_spread
from skphase._fitting.precision import Precision
from skphase._numerics import clocks
from skphase._numerics.chains import decay_rate, sub_generator
from skphase._numerics.clocks import ClockValues, ClosedForm, centred_clock
from skphase._numerics.dispatch import flow, weighted_logs
from skphase._numerics.kernel import CDF, DENSITY, Gradient
from skphase._numerics.rings import Ring
from skphase._utils.typing import Array
from skphase.families._time_change import TimeChange

# The largest size of a log time on the centred clock. A plateau in the data drives a clock
# this far, and the rate of its phase as low. The rest of the floats' range is kept for the
# change back to the data's units.
_MAX_LOG_TIME = 600.0
# The most by which log T may differ between the model's units and the data's.
_MAX_LOG_RATE_FACTOR = 600.0
# A bound that breaks that limit is lowered by this share of its range at a time,
_BOUND_SHRINKAGE = 0.05
# at most this many times, which leaves under 1% of the range.
_MAX_SHRINKAGES = 100

#: A sample is narrow if the standard deviation of its logs is below this. That of a Weibull law
#: is 1.28 over its shape.
NARROW_SPREAD = 0.12
# Some power of a narrow sample has this spread, and its clock may be steeper by that power,
_ORDINARY_SPREAD = 0.5
# up to this factor.
_MAX_STEEPENING = 25.0
# Such a clock keeps the log times of all rows within this size, which leaves a regression
# room to shift them.
_MAX_LOG_TIME_OF_ROWS = 500.0
# The steepest clock that floats can hold is the best of so many.
_N_TRIED_BOUNDS = 200

# The settings of the starts, which were chosen by experiment. A sharp start has a steep
# clock, which suits narrow data, several modes and hard edges.
# The share of the starts that are sharp.
_SHARP_SHARE = 0.6
# A sharp shape is drawn from this multiple of its range, so that a fifth lie at the bound.
_SHARP_OVERSHOOT = 1.25
# A sharp scale lies at a quantile of the data, whose level has this beta distribution.
_SCALE_LEVEL_BETA = (0.5, 0.7)
# By how much, in logs, an ordinary start's clock may outrun x^2 at the largest value.
_LOG_LEAD = 2
# The same for a sharp start.
_LOG_SHARP_LEAD = 10.0
# A clock that runs faster is drawn again, at most this many times.
_MAX_REDRAWS = 60
# The first so many of those draws are from the range of starts, and the rest from the bounds.
_NARROW_REDRAWS = 5
# The log times that a start must cover are clipped here, so that its rates stay finite.
_MAX_LOG_START_TIME = 200

# The estimate of a coordinate's information scales its steps, so it is kept in this range.
_INFORMATION_RANGE = (0.1, 1e3)
# The relative distance from the dominant eigenvalue at which the resolvent is taken.
_RESOLVENT_GAP = 1e-5


def _with_family_gradient(
    gradient: Gradient, clock: ClockValues, density_weights: Array
) -> Statistics:
    """Complete the kernel's `gradient` with that in the coordinates, by the chain rule.

    `density_weights` (1 or B, M) are also those of the log intensities.
    """
    d_coordinates = (clock.d_log_time * gradient.log_u).sum(axis=2)
    d_coordinates += (clock.d_log_intensity * density_weights).sum(axis=2)
    return Statistics(gradient.alpha, gradient.generator, d_coordinates.T)


def _log_decay_rate(rates: Array) -> tuple[Array, Array]:
    """Give the log of the decay rate (B,) of T, and its gradient in the generator.

    Just beside the dominant eigenvalue, the resolvent is a multiple of the product of
    its two eigenvectors. Where eigenvalues tie, it averages them.
    """
    decay = decay_rate(rates)
    scaled = sub_generator(rates) / decay[:, None, None]
    identity = np.eye(rates.shape[1])
    resolvent = np.linalg.inv(-scaled - (1 - _RESOLVENT_GAP) * identity)
    norm = decay * np.trace(resolvent, axis1=1, axis2=2)
    d_generator = np.zeros_like(rates)
    d_generator[:, :, :-1] = -resolvent.swapaxes(1, 2) / norm[:, None, None]
    return np.log(decay), d_generator


class TimeChangeModel(Model):
    """A chain that runs on the centred clock ``g(x) / g(median)``."""

    family: TimeChange
    #: What kept `make_room` from a steeper clock, if anything: "units" or "extremes".
    limited_by: str | None = None

    def __init__(
        self, unit: float, family: TimeChange, fixed: Mapping[str, float]
    ) -> None:
        super().__init__(unit, family, fixed)
        # A clock whose form depends on the unit is evaluated in the data's units.
        self._log_unit = 0.0 if family.unit_free else math.log(unit)
        # A parameter in the units of x is a scale. Any other can steepen the clock.
        steepens = [self._parameters[name].units != 1 for name in self.free]
        self.sharp = any(steepens)
        self._keep_representable()
        # The range of the sharp starts.
        self._sharp_range = self.bounds.copy()
        #: The position of the coordinate that steepens a built-in clock, if it is free.
        self.steep_coordinate: int | None = None
        if family._closed_form is not None:
            self.closed_form = self._in_coordinates(family._closed_form)
            self.steep_coordinate = steepens.index(True) if self.sharp else None

    def _in_coordinates(self, form: int) -> ClosedForm:
        """Give the `form`, with the map from the coordinates to its log scale and log shape."""

        def effect_of_log(name: str) -> Array:
            units = self._parameters[name].units
            return np.array([0.0, 1.0] if units == 0 else [units, 0.0])

        # A clock without a scale has one of 1 in the data's units.
        offset = np.array([-self._log_unit, 0.0])
        for name, value in self.fixed.items():
            offset += math.log(value) * effect_of_log(name)
        jacobian = np.array([effect_of_log(name) for name in self.free]).reshape(-1, 2)
        return ClosedForm(form, offset, jacobian)

    def _keep_representable(self) -> None:
        """Lower the upper bounds until T fits into floats, as extreme units require."""
        middle = self.start.mean(axis=1)
        for i in range(len(self.free)):
            for _ in range(_MAX_SHRINKAGES):
                low, high = self.bounds[i]
                at_bound = middle.copy()
                at_bound[i] = high
                log_factor = self.log_rate_factor(self.data_params(at_bound[None]))
                if abs(log_factor) < _MAX_LOG_RATE_FACTOR:
                    break
                self.bounds[i, 1] -= _BOUND_SHRINKAGE * (high - low)
        self.start = np.minimum(self.start, self.bounds[:, 1:])

    def make_room(self, sample: Sample, has_one_rate: bool) -> None:
        """Allow a steeper clock for a narrow `sample`, and for any Weibull law of one rate.

        With several rates, a clock that is far steeper than the data would put spikes on
        single values. With one it cannot.
        """
        position = self.steep_coordinate
        form = self.family._closed_form
        # A steeper power of a logarithm would overflow at the far ends of its scale.
        has_far_scale = form == clocks.POWER_OF_LOG and self.family.unit_free
        if position is None or has_far_scale:
            return
        usual = math.log(self._parameters[self.free[position]].bounds[1])
        spread = sample.shared(log_spread)
        if spread < NARROW_SPREAD:
            power = _ORDINARY_SPREAD / max(spread, _ORDINARY_SPREAD / _MAX_STEEPENING)
            # Any other coordinate is a log scale, which the power multiplies.
            is_scale = np.arange(len(self.free)) != position
            self.bounds[is_scale] /= power
            self.start[is_scale] /= power
            self._raise_bound(position, usual + math.log(power), sample)
            self.start[position] += math.log(power)
            self.start = np.minimum(self.start, self.bounds[:, 1:])
            self._sharp_range = self.bounds.copy()
        if has_one_rate and form == clocks.POWER:
            self._raise_bound(position, usual + math.log(_MAX_STEEPENING), sample)

    def limit_steepness(self, log_x: Array, max_log_time: float) -> None:
        """Lower a raised bound, until the log times at `log_x` are within `max_log_time`."""
        position = self.steep_coordinate
        if position is None:
            return
        usual = math.log(self._parameters[self.free[position]].bounds[1])
        if not self.bounds[position, 1] > usual:
            return
        tried = np.tile(self.start.mean(axis=1), (_N_TRIED_BOUNDS, 1))
        tried[:, position] = np.linspace(
            usual, self.bounds[position, 1], _N_TRIED_BOUNDS
        )
        with np.errstate(all="ignore"):
            log_times, _ = self.clock(log_x - math.log(self.unit), self.params(tried))
        in_range = np.abs(log_times).max(axis=1) < max_log_time
        if in_range.all():
            return
        self.bounds[position, 1] = tried[max(int(in_range.argmin()) - 1, 0), position]
        self.start = np.minimum(self.start, self.bounds[:, 1:])
        self._sharp_range = np.minimum(self._sharp_range, self.bounds[:, 1:])
        self.limited_by = "extremes"

    def _raise_bound(self, position: int, wanted: float, sample: Sample) -> None:
        """Raise a coordinate's upper bound towards `wanted`, as far as floats allow."""
        tried = np.tile(self.start.mean(axis=1), (_N_TRIED_BOUNDS, 1))
        present = self.bounds[position, 1]
        tried[:, position] = np.linspace(present, wanted, _N_TRIED_BOUNDS)
        params = self.params(tried)
        log_median = np.array([math.log(self.unit)])
        with np.errstate(all="ignore"):
            in_data_units = self._rescaled(params, self.unit)
            log_factors = self.family.log_time(log_median, **in_data_units)[:, 0]
            log_times, _ = self.clock(sample.shared(log_extremes) - log_median, params)
        suits_units = np.abs(log_factors) < _MAX_LOG_RATE_FACTOR
        suits_rows = np.abs(log_times).max(axis=1) < _MAX_LOG_TIME_OF_ROWS
        n_usable = int(np.logical_and.accumulate(suits_units & suits_rows).sum())
        self.bounds[position, 1] = tried[max(n_usable - 1, 0), position]
        if n_usable < _N_TRIED_BOUNDS:
            # New units do not change the exponential form's g(median), but for a factor.
            units_matter = self.family._closed_form != clocks.EXPONENTIAL
            blames_units = units_matter and not suits_units[n_usable]
            self.limited_by = "units" if blames_units else "extremes"

    def log_rate_factor(self, params: Mapping[str, float]) -> float:
        """Give the log of ``g(median)``."""
        log_median = np.array(math.log(self.unit))
        return float(self.family.log_time(log_median, **params))

    def clock(self, log_x: Array, params: dict[str, Any]) -> tuple[Array, Array]:
        """Give the logs (..., M) of the centred time and of its intensity at `log_x` (M,)."""
        if self._log_unit:
            params = self._rescaled(params, self.unit)
        # The median, which is at 0, is evaluated in the same call.
        points = np.append(log_x, 0.0) + self._log_unit
        log_time = self.family.log_time(points, **params)
        log_intensity = (
            self.family.log_intensity(points[:-1], **params) + self._log_unit
        )
        at_median = log_time[..., -1:]
        return log_time[..., :-1] - at_median, log_intensity - at_median

    def draw(self, size: int, log_x: Array, ranks: Array, rng: Generator) -> Array:
        """Draw ordinary and sharp starts, but no clock that makes the tail far heavier."""
        ordinary = super().draw(size, log_x, ranks, rng)
        is_sharp = rng.random((size, 1)) < _SHARP_SHARE
        sharp = self._draw_sharp(size, log_x, ranks, rng)
        drawn = self.clipped(np.where(is_sharp, sharp, ordinary))

        log_largest = log_x[-1]
        limit = 2 * log_largest + np.where(is_sharp, _LOG_SHARP_LEAD, _LOG_LEAD)
        for attempt in range(_MAX_REDRAWS):
            with np.errstate(all="ignore"):
                log_time, _ = self.clock(np.array([log_largest]), self.params(drawn))
            too_fast = ~(log_time < limit)  # or NaN
            if not too_fast.any():
                break
            ranges = self.start if attempt < _NARROW_REDRAWS else self._sharp_range
            redrawn = rng.uniform(ranges[:, 0], ranges[:, 1], drawn.shape)
            drawn = np.where(too_fast, redrawn, drawn)
        return drawn

    def _draw_sharp(
        self, size: int, log_x: Array, ranks: Array, rng: Generator
    ) -> Array:
        """Draw starts whose shapes reach their bounds, and whose scales lie in the data."""
        units = np.array([self._parameters[name].units for name in self.free])
        is_rate = units == -1
        is_scale = units == 1
        shape = (size, len(self.free))

        low = np.where(is_rate, 0.0, self.start[:, 1])
        shares = np.minimum(_SHARP_OVERSHOOT * rng.random(shape), 1)
        steep = low + (self._sharp_range[:, 1] - low) * shares

        a, b = _SCALE_LEVEL_BETA
        in_data = np.interp(rng.beta(a, b, shape), ranks, log_x)
        return np.where(is_scale, in_data, steep)

    def inner_scales(
        self, log_x: Array, ranks: Array, coordinates: Array, rng: Generator
    ) -> Array:
        """Give the data as log times on each member's clock."""
        with np.errstate(all="ignore"):
            log_u, _ = self.clock(log_x, self.params(coordinates))
        log_u = np.clip(log_u, -_MAX_LOG_START_TIME, _MAX_LOG_START_TIME)
        # A clock without parameters gives one row for all members.
        return log_u + np.zeros((len(coordinates), 1))

    def information(self, coordinates: Array, log_x: Array, weights: Array) -> Array:
        """Give the variance, over the data, of the derivative of the log time."""
        if not self.free:
            return np.ones(coordinates.shape)
        slopes = self.clock_values(log_x, coordinates).d_log_time
        variance = slopes**2 @ weights - (slopes @ weights) ** 2
        least, most = _INFORMATION_RANGE
        return np.fmin(np.fmax(variance.T, least), most)

    def clock_values(self, log_x: Array, coordinates: Array) -> ClockValues:
        """Give the centred clock at `log_x` (M,), with its derivatives in `coordinates`."""
        if self.closed_form is not None:
            return centred_clock(self.closed_form, log_x, coordinates)
        log_u, log_intensity = self.clock(log_x, self.perturbed(coordinates))
        # Broadcasting is slow, and is needed only where a formula ignores the parameters.
        shape = (2 * len(self.free) + 1, len(coordinates), len(log_x))
        if log_u.shape != shape:
            log_u = np.broadcast_to(log_u, shape)
        if log_intensity.shape != shape:
            log_intensity = np.broadcast_to(log_intensity, shape)
        return ClockValues(
            log_time=log_u[0],
            log_intensity=log_intensity[0],
            d_log_time=central_differences(log_u),
            d_log_intensity=central_differences(log_intensity),
        )

    def _shortcut(
        self, nodes: Nodes, precision: Precision, batch: Batch, weights: Array
    ) -> tuple[Array, Statistics] | None:
        clock = self.clock_values(np.log(nodes.x), batch.coordinates)
        if not np.abs(clock.log_time).max() < _MAX_LOG_TIME:
            return None
        u = np.exp(clock.log_time)
        found = weighted_logs(
            batch.alpha, batch.rates, u, weights, precision.accuracy, batch.allowed
        )
        if found is None:
            return None
        total, gradient = found
        density_weights = weights[:, DENSITY]
        intensity_terms = (clock.log_intensity * density_weights).sum(axis=1)
        statistics = _with_family_gradient(gradient, clock, density_weights)
        return total + intensity_terms, statistics

    def _evaluate(
        self, nodes: Nodes, precision: Precision, batch: Batch, ring: Ring
    ) -> Evaluation:
        clock = self.clock_values(np.log(nodes.x), batch.coordinates)
        log_u = clock.log_time
        u = np.exp(np.fmin(np.fmax(log_u, -_MAX_LOG_TIME), _MAX_LOG_TIME))
        run = flow(batch.alpha, batch.rates, u, ring, precision.accuracy, batch.allowed)
        logs, underflowed = read_logs(run, batch, nodes.watched)
        logs[:, DENSITY] += clock.log_intensity

        # Where only the cdf counts, as at a far cutoff, a time beyond the floats gives 1.
        only_cdf = ~nodes.used[:CDF].any(axis=0)
        harmless = (log_u > 0) & only_cdf
        in_range = np.abs(log_u) < _MAX_LOG_TIME
        overflowed = ~(in_range | harmless).all(axis=1)
        logs[overflowed] = np.nan

        def pullback(weights: Array) -> Statistics:
            gradient = run.pullback(weights)
            return _with_family_gradient(gradient, clock, weights[:, DENSITY])

        return logs, underflowed & ~overflowed, pullback

    def log_tail_index(self, batch: Batch) -> tuple[Array, Statistics]:
        """Give the log tail index, from the decay rate of T, and its gradient."""
        params = self.perturbed(batch.coordinates)
        if self._log_unit:
            params = self._rescaled(params, self.unit)
        at_median = self.family.log_time(np.array([self._log_unit]), **params)
        index_per_rate = self.family.tail_index(1.0, **params)
        log_multiple = (np.log(index_per_rate) - at_median)[..., 0]
        log_decay, d_generator = _log_decay_rate(batch.rates)
        d_coordinates = central_differences(log_multiple).T
        gradient = Statistics(np.zeros_like(batch.alpha), d_generator, d_coordinates)
        return log_decay + log_multiple[0], gradient
