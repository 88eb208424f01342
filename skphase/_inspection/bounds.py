"""Warn where a bound of a family's parameter, and not the data, sets the width of a law.

Most bounds do no harm. At some the family is a plain phase-type law, and at others a steep
clock only draws an edge of a law that is wide otherwise. A bound matters in two cases: the law
is about as narrow as the bound allows, or the data are extremely wide.
"""

import math
from collections.abc import Sequence

import numpy as np

from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._fitting.models.base import Model
from skphase._fitting.models.cure import CureModel
from skphase._fitting.models.spread import log_spread
from skphase._fitting.models.time_change import TimeChangeModel
from skphase._inspection.information import count_events
from skphase._numerics.kernel import CDF
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn
from skphase.distributions import Distribution

# A fit is at a bound if its coordinate is within this distance of it.
_AT_BOUND = 0.01
# Draws press on a bound if this share of them, which is one tail of a 95% interval,
_PRESSING_SHARE = 0.025
# lie within this distance of it.
_NEAR_BOUND = 0.1
# The clock sets a law's width if its steepness times the distance between the log quartiles
# is below this. For a Weibull law that product is 1.6, and for a log-logistic law 2.2.
_NARROW_PRODUCT = 3.0
# Data are extremely wide if the standard deviation of their logs is above this.
_WIDE_SPREAD = 4.0
# With fewer events for each coefficient and the intercept, an edge rests on the very rows that
# the coefficients have put on it.
_EVENTS_FOR_EDGE = 20


def _without_cure(model: Model) -> Model:
    return model.inner if isinstance(model, CureModel) else model


def _coordinates(model: Model, law: Distribution) -> Array:
    """Those (k,) of the family of `law`."""
    return model.coordinates(getattr(law._continuous_part, "params", {}))[0]


def _steep_coordinate(model: Model) -> int | None:
    """The position of the coordinate that steepens the clock of `model`, if there is one."""
    return model.steep_coordinate if isinstance(model, TimeChangeModel) else None


def _steepness_at_bound(model: TimeChangeModel, position: int) -> float:
    """The greatest slope of the log time in ``log x`` that the bound allows at the median."""
    if any(parameter.units == 1 for parameter in model.family.parameters.values()):
        return math.exp(
            model.bounds[position, 1]
        )  # a shape, whose scale is free to move
    _, log_slope = model.clock(np.zeros(1), model.params(model.bounds[:, 1]))
    return math.exp(log_slope.item())


def _remedy_for_narrow_law(model: TimeChangeModel) -> str:
    if model.limited_by == "units":
        power_of_ten = 10.0 ** round(math.log10(model.unit))
        return (
            "In these units T would overflow beyond that bound. Divide the values by "
            f"{power_of_ten:g}, and fit again."
        )
    if model.limited_by == "extremes":
        return (
            "Beyond that bound the clock would overflow at the farthest row. Look for "
            "outliers; and leave out entries, and right-censored rows, that come long before "
            "the first event."
        )
    return (
        "Set loc to a value that the data cannot fall below. Of all families, "
        'IPHEstimator(1, time_change="weibull") can be the narrowest.'
    )


def _warn_if_too_narrow(
    model: TimeChangeModel, law: Distribution, subject: str, consequence: str
) -> bool:
    """Warn if the upper bound of the clock's steepness sets the width of `law`."""
    position = model.steep_coordinate
    assert position is not None
    with np.errstate(all="ignore"):
        first, third = law._continuous_part._quantile(np.array([0.25, 0.75]), CDF)
        product = np.log(third / first) * _steepness_at_bound(model, position)
    if not product < _NARROW_PRODUCT:
        return False
    name = model.free[position]
    bound = model.data_params(model.bounds[None, :, 1])[name]
    message = (
        f"{subject} the upper bound of {name}, {bound:.3g}, so the law may be narrower than "
        f"the bound allows. {consequence} {_remedy_for_narrow_law(model)}"
    )
    warn(FitWarning(message))
    return True


def _warn_if_too_wide(model: Model, law: Distribution) -> None:
    """Warn of a parameter at a bound that is neither a steep clock nor the plain limit."""
    coordinates = _coordinates(model, law)
    plain_limit = model.family._plain_limit or {}
    for position, name in enumerate(model.free):
        parameter = model.family.parameters[name]
        sides = [0] if position == _steep_coordinate(model) else [0, 1]
        for side in sides:
            bound = parameter.bounds[side]
            distance = abs(coordinates[position] - model.bounds[position, side])
            is_harmless = parameter.units != 0 or plain_limit.get(name) == bound
            if distance < _AT_BOUND and not is_harmless:
                message = (
                    f"The fit ended at a bound of {name}, {bound:.3g}, so the data may be "
                    "wider than the bound allows, and quantiles may be far off. Look for "
                    "placeholder values, use more phases or another family, or hold "
                    f"{name} beyond the bound with fixed."
                )
                warn(FitWarning(message))
                return


def is_at_steepest(model: Model, law: Distribution) -> bool:
    """Whether the clock of `law` is as steep as the bounds of `model` allow."""
    model = _without_cure(model)
    position = _steep_coordinate(model)
    if position is None:
        return False
    gap = model.bounds[position, 1] - _coordinates(model, law)[position]
    return bool(gap < _AT_BOUND)


def warn_if_fit_at_bound(model: Model, law: Distribution, sample: Sample) -> bool:
    """Warn if a bound of `model` holds back `law`, its fit to `sample`.

    The result says whether the law was found to be too narrow for the bound.
    """
    model = _without_cure(model)
    if not model.free:
        return False
    spread = sample.shared(log_spread)
    if _WIDE_SPREAD < spread < math.inf:
        _warn_if_too_wide(model, law)
    if not (isinstance(model, TimeChangeModel) and is_at_steepest(model, law)):
        return False
    if spread == math.inf and model.limited_by is None:
        return False  # on so few distinct values, the bound rightly holds back a spike
    consequence = "Quantiles, and any coefficients and errors, may then be far off."
    return _warn_if_too_narrow(model, law, "The fit ended at", consequence)


def warn_if_baseline_at_bound(
    model: Model, baseline: Distribution, residuals: Rows, n_coefficients: int
) -> None:
    """As `warn_if_fit_at_bound`, for a regression, whose errors an edge can spoil too."""
    if not _without_cure(model).free:
        return
    if warn_if_fit_at_bound(model, baseline, Sample.from_rows(residuals)):
        return
    has_few_events = count_events(residuals) < _EVENTS_FOR_EDGE * (1 + n_coefficients)
    if n_coefficients and has_few_events and is_at_steepest(model, baseline):
        message = (
            "The baseline's time change ended at its steepest, where the law has an edge. "
            "With so few events, the coefficients can line rows up along it, and the standard "
            "errors and p-values may be far too small. Use a baseline with fewer parameters, "
            'such as IPHEstimator(1, time_change="weibull").'
        )
        warn(FitWarning(message))


def warn_if_draws_at_bound(
    model: Model, law: Distribution, draws: Sequence[Distribution | None]
) -> None:
    """Warn if a bound of `model` cuts off the `draws` of a bootstrap of the fitted `law`."""
    model = _without_cure(model)
    if not isinstance(model, TimeChangeModel) or model.steep_coordinate is None:
        return
    name = model.free[model.steep_coordinate]
    bound = model.data_params(model.bounds[None, :, 1])[name]
    values = [draw._continuous_part.params[name] for draw in draws if draw is not None]
    n_near = sum(value > bound * math.exp(-_NEAR_BOUND) for value in values)
    if n_near > _PRESSING_SHARE * len(values):
        consequence = "The intervals may then miss the truth."
        _warn_if_too_narrow(model, law, "The bootstrap's draws press on", consequence)
