"""The JSON form of a total. A law of SciPy in it is stored by its name and its parameters."""

import json
from typing import Any

import numpy as np
from scipy import stats

from skphase.distributions import Distribution
from skphase.distributions._immutable import FORMAT, VERSION
from skphase.distributions._json import register
from skphase.risk._total_probabilities import TotalProbabilities


def _shipped_family(name: Any) -> Any:
    """SciPy's family of laws with this `name`, or None."""
    family = vars(stats).get(name) if isinstance(name, str) else None
    is_family = isinstance(family, stats.rv_continuous | stats.rv_discrete)
    return family if is_family else None


def scipy_law(name: str, parameters: list[float]) -> Any:
    """The frozen law of SciPy with these shapes, loc and, if it is continuous, scale."""
    family = _shipped_family(name)
    if family is None:
        raise ValueError(f"scipy.stats has no law named {name!r}")
    return family(*parameters)


register(scipy_law)


def _scipy_node(law: Any) -> dict[str, Any]:
    family = getattr(law, "dist", None)
    shipped = _shipped_family(getattr(family, "name", None))
    # A user's own family may bear the name of one that is shipped.
    if family is None or shipped is None or type(family) is not type(shipped):
        raise ValueError(
            f"JSON cannot hold {law!r}, which is neither a law of skphase nor a frozen law "
            "of scipy.stats. Save this total with pickle or joblib."
        )
    names = [*(shipped.shapes or "").replace(",", " ").split(), "loc"]
    if isinstance(shipped, stats.rv_continuous):
        names.append("scale")
    given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
    parameters = [np.asarray(given[name]).tolist() for name in names]
    arguments = {"name": shipped.name, "parameters": parameters}
    return {"type": scipy_law.__name__, "arguments": arguments}


def _node(value: Any) -> Any:
    """An argument of a total, as dictionaries and lists."""
    if value is None or isinstance(value, float | bool):
        return value
    if isinstance(value, Distribution):
        document = json.loads(value.to_json())
        return {key: document[key] for key in ("type", "arguments")}
    if isinstance(value, TotalProbabilities):
        arguments = {name: _node(item) for name, item in value._arguments().items()}
        return {"type": type(value).__name__, "arguments": arguments}
    return _scipy_node(value)


def json_of_total(total: TotalProbabilities) -> str:
    """The text, in the format of a distribution."""
    document = {"format": FORMAT, "version": VERSION, **_node(total)}
    return json.dumps(document, allow_nan=False)
