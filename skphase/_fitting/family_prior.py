"""The prior of a law's scale and of its family's parameters, given the pattern of its chain.

It is flat in the log of the scale, and in the log of a shape that is a power of x. Those are
a location and a spread of ``log x``, under which prior the posterior's intervals are exact at
any size. All else has a proper prior that has no units.

The *scale* of a law is the value at which its clock reaches the mean time to absorption from
the slowest phase. Densities are in the model's coordinates and the log of the chain's speed.
In shapes, N counts the laws and k the family's coordinates.

The constants were chosen on the tuning cases of ``benchmarks/single_model_cases.py``.
"""

import math

import numpy as np

from skphase._data.sample import Sample
from skphase._fitting.batch import Batch
from skphase._fitting.models.base import Model
from skphase._fitting.models.scale_mixture import MixtureModel
from skphase._fitting.models.time_change import TimeChangeModel
from skphase._numerics import clocks
from skphase._utils.typing import Array

# One over a tail index has a Lomax prior. Its density is greatest at 0, so that a light tail is
# as plausible as any. This is its scale, which puts the median of the index at 2.4.
_INVERSE_INDEX_SCALE = 2.2
# The same for ``log(1 + rate * scale)``, where a clock has a rate. For human lives that is 2.
_AGEING_SCALE = 4.4
# The shape of those Lomax laws. Their tails are heavy enough for the rows to overrule them.
_LOMAX_SHAPE = 4.0
# Any other coordinate is logistic around the range of its starts, with this share of that
# range as its scale. The range then holds three quarters of the prior.
_LOGISTIC_SHARE = 0.25
# Truncated rows cannot tell apart the scales far beyond their greatest cutoff, nor, under a
# family, those far below their least entry. So the prior is flat only between this share of
# the one and of the other. Beyond, it falls in proportion, as the rows' information does.
_SHARE_OF_WINDOW = 0.5
# The sampler starts with this standard deviation in the log of a shape that has a flat prior,
_SHAPE_SPREAD = 1.2
# and with this in any other coordinate.
_OTHER_SPREAD = 2.0
# The least width of a range of starts, which a family may give as one point.
_LEAST_START_WIDTH = 1.0


def _log_lomax(values: Array, scale: float) -> Array:
    """The log density of the Lomax prior, up to a constant."""
    return np.asarray(-(_LOMAX_SHAPE + 1) * np.log1p(values / scale))


def _log_lomax_of_log1p(log_ratio: Array, scale: float) -> Array:
    """The log density of `log_ratio`, if ``log(1 + ratio)`` has the Lomax prior."""
    values = np.logaddexp(0.0, log_ratio)
    return np.asarray(log_ratio - values + _log_lomax(values, scale))


def _value_at(
    model: TimeChangeModel, log_time: Array, coordinates: Array
) -> tuple[Array, Array]:
    """The log x (N,) at which each centred clock shows `log_time`, and the log of its slope."""
    family = model.family
    log_unit = math.log(model.unit)
    params = {
        name: value * model.unit ** family.parameters[name].units
        for name, value in model.params(coordinates).items()
    }
    log_u = log_time[:, None] + family.log_time(np.array([log_unit]), **params)
    log_x = family.log_inverse(log_u, **params)
    log_slope = log_u - family.log_intensity(log_x, **params) - log_x
    return log_x[:, 0] - log_unit, log_slope[:, 0]


def _greatest_cutoff(sample: Sample) -> float:
    """The value beyond which no row could be seen; inf if there is none."""
    windows, weights = sample.window.ends()
    # A row with neither an entry nor a cutoff has no window to be listed.
    if len(weights) == 0 or not math.isclose(weights.sum(), sample.total):
        return math.inf
    return float(windows.upper.max())


def _has_only_an_index(model: Model) -> bool:
    """Whether `model` is a scale mixture whose one free parameter sets its tail index."""
    if not isinstance(model, MixtureModel) or len(model.free) != 1:
        return False
    at_bounds = model.family.tail_index(**model.params(model.bounds.T))
    return bool(np.min(at_bounds) < np.max(at_bounds) < np.inf)


class FamilyPrior:
    """The prior for a `model` without a cured share, of which `sample` gives the windows.

    Attributes
    ----------
    center, spread : ndarray of shape (k,)
        A normal law of the coordinates that covers their prior.
    """

    def __init__(self, model: Model, sample: Sample) -> None:
        self._model = model
        family = model.family
        self._units = np.array([family.parameters[name].units for name in model.free])
        is_unit_free = isinstance(model, TimeChangeModel) and model.family.unit_free
        # Whether the clock has a free parameter with units, which moves with the scale.
        self._clock_scales = is_unit_free and bool(self._units.any())
        form = None if model.closed_form is None else model.closed_form.form
        # Whether the clock's shape is a power of x, and whether that is all that it has.
        self._has_power = form in (clocks.POWER, clocks.LOG_OF_POWER)
        self._is_power = form == clocks.POWER
        self._is_index = _has_only_an_index(model)

        self._log_highest = math.log(
            _SHARE_OF_WINDOW * _greatest_cutoff(sample) / model.unit
        )
        self._log_lowest = -math.inf
        if model.free and sample.origin > 0:
            self._log_lowest = math.log(_SHARE_OF_WINDOW * sample.origin / model.unit)

        has_units = self._clock_scales & (self._units != 0)
        is_flat = self._has_power & (self._units == 0)
        center = np.where(has_units, 0.0, model.start.mean(axis=1))
        self.center = model.clipped(center)
        self.spread = np.where(is_flat, _SHAPE_SPREAD, _OTHER_SPREAD)

    def _log_scales(self, coordinates: Array, log_time: Array) -> tuple[Array, Array]:
        """Give the log scales (N,), and the logs of their slopes in the chain's `log_time`."""
        model = self._model
        if not isinstance(model, TimeChangeModel):
            return log_time, np.zeros(len(log_time))
        log_scale, log_slope = _value_at(model, log_time, coordinates)
        if self._clock_scales or self._is_power:
            return log_scale, log_slope
        # On a given clock, the chain's own time is what has a scale.
        return log_scale, np.zeros(len(log_time))

    def _log_of_index(self, batch: Batch) -> Array:
        """The log density (N,) of the one coordinate of a scaling with a power tail."""
        log_index, gradient = self._model.log_tail_index(batch)
        log_slope = np.log(np.abs(gradient.d_coordinates[:, 0]))
        log_density = _log_lomax(np.exp(-log_index), _INVERSE_INDEX_SCALE)
        return np.asarray(log_density - log_index + log_slope)

    def _log_of_coordinate(self, i: int, coordinates: Array, log_scale: Array) -> Array:
        """The log density (N,) of the i-th coordinate, given the scale and the others."""
        own = coordinates[:, i]
        units = self._units[i] if self._clock_scales else 0
        if units < 0:
            return _log_lomax_of_log1p(own - units * log_scale, _AGEING_SCALE)
        if units > 0:
            # Under a logarithmic clock, the index over the shape has the prior of an index.
            shape = np.ones(len(own))
            if self._has_power:
                shape = np.ravel(self._model.params(coordinates).get("shape", shape))
            log_ratio = shape * (units * log_scale - own)
            return np.log(shape) + _log_lomax_of_log1p(log_ratio, _INVERSE_INDEX_SCALE)
        if self._has_power:
            return np.zeros(len(own))
        low, high = self._model.start[i]
        width = high - low or _LEAST_START_WIDTH
        z = (own - (low + high) / 2) / (_LOGISTIC_SHARE * width)
        return np.asarray(z - 2 * np.logaddexp(0.0, z))

    def log_density(self, batch: Batch, log_time: Array) -> Array:
        """Give the log density (N,), up to a constant; -inf beyond the family's bounds.

        `log_time` (N,) is the log of each chain's mean time from its slowest phase.
        """
        coordinates = self._model.clipped(batch.coordinates)
        inside = (coordinates == batch.coordinates).all(axis=1)
        log_scale, log_density = self._log_scales(coordinates, log_time)
        # Where truncation leaves the likelihood level, a flat prior would have no end.
        log_density = log_density - np.maximum(log_scale - self._log_highest, 0.0)
        log_density -= np.maximum(self._log_lowest - log_scale, 0.0)
        if self._is_index:
            log_density += self._log_of_index(batch._replace(coordinates=coordinates))
        else:
            for i in range(coordinates.shape[1]):
                log_density += self._log_of_coordinate(i, coordinates, log_scale)
        return np.where(inside, log_density, -np.inf)
