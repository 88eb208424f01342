"""Read the JSON form of a distribution. It names one of a fixed set of classes."""

import json
from collections.abc import Callable
from typing import Any, cast

from skphase.distributions._averaged import AveragedDistribution
from skphase.distributions._base import Distribution
from skphase.distributions._cured import CuredDistribution
from skphase.distributions._immutable import FORMAT, VERSION
from skphase.distributions._inhomogeneous import InhomogeneousPhaseType, LogPhaseType
from skphase.distributions._mixture_distribution import MixtureDistribution
from skphase.distributions._payment import PaymentDistribution
from skphase.distributions._phase_type import PhaseType
from skphase.distributions._point_masses import PointMassDistribution
from skphase.distributions._predictive import PosteriorPredictive
from skphase.distributions._scaled import (
    ContinuousScaledPhaseType,
    DiscreteScaledPhaseType,
)
from skphase.distributions._spliced import SplicedDistribution
from skphase.distributions._spline import SplineDistribution
from skphase.distributions._transformed import ExcessDistribution, ScaledDistribution

_TYPES: dict[str, Callable[..., Any]] = {
    cls.__name__: cls
    for cls in (
        PhaseType,
        DiscreteScaledPhaseType,
        ContinuousScaledPhaseType,
        InhomogeneousPhaseType,
        LogPhaseType,
        SplicedDistribution,
        SplineDistribution,
        PosteriorPredictive,
        CuredDistribution,
        PointMassDistribution,
        MixtureDistribution,
        ScaledDistribution,
        ExcessDistribution,
        PaymentDistribution,
        AveragedDistribution,
    )
}


def register(*builders: Callable[..., Any]) -> None:
    """Let the text name these too: totals, and what they are made of."""
    _TYPES.update({builder.__name__: builder for builder in builders})


def _argument(value: Any) -> Any:
    """An argument of a constructor: a law, a list of laws, or a plain value."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return list(map(_argument, value))
    return _build(value) if isinstance(value, dict) else value


def _build(node: dict[str, Any]) -> Any:
    """The law that `node` describes. An error's text is a clause for `from_json`."""
    name = node.get("type")
    arguments = node.get("arguments")
    if not isinstance(name, str) or name not in _TYPES:
        known = ", ".join(_TYPES)
        raise ValueError(
            f"its type {name!r} is not one of {known}; a newer skphase may know it"
        )
    if not isinstance(arguments, dict):
        raise ValueError("it has no 'arguments' object")
    built = {name: _argument(value) for name, value in arguments.items()}
    law = _TYPES[name](**built)
    if not isinstance(_TYPES[name], type):  # a function, which has no defaults
        return law
    # A default must not stand in for an argument that was lost.
    missing = law._arguments().keys() - arguments.keys()
    if missing:
        raise ValueError(f"it lacks {', '.join(sorted(missing))}")
    return law


def from_json(text: str | bytes) -> Distribution:
    """Rebuild a distribution from the text that its ``to_json`` gave.

    Reading never runs code.

    Parameters
    ----------
    text : str or bytes
        The whole result of `Distribution.to_json`.

    Returns
    -------
    Distribution
        A law equal to the one that was written. The text of a total gives that total.

    Raises
    ------
    ValueError
        If the text is damaged, or in a newer format.

    See Also
    --------
    Distribution.to_json : Write the text.

    Examples
    --------
    >>> from skphase.distributions import PhaseType, from_json
    >>> from_json(PhaseType([1], [[-2]]).to_json())
    PhaseType(alpha=[1.0], T=[[-2.0]], loc=0.0)
    """
    if not isinstance(text, str | bytes | bytearray):
        raise TypeError(
            f"text must be JSON as str or bytes; got {type(text).__name__}. For a "
            "file, pass Path(name).read_bytes()."
        )
    remedy = "Pass the whole, unedited result of to_json()."
    try:
        document = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"text is not valid JSON ({error}). {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"text does not have the format {FORMAT!r}. {remedy}")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"text has no valid format version: {version!r}. {remedy}")
    if version > VERSION:
        raise ValueError(
            f"text has the newer format version {version}, and this skphase reads up "
            f"to version {VERSION}. Upgrade skphase."
        )
    try:
        return cast(Distribution, _build(document))
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        cause = str(error).rstrip(".")
        raise ValueError(f"text is a damaged distribution: {cause}. {remedy}") from None
