"""Pickles that carry a format version, and open in every later release."""

import inspect
from typing import Any

# In version 1 only estimators carry a version. In version 2 every public class does, and
# estimators may have parameters and attributes that version 1 lacks. In version 3 some
# classes are in other modules; `skphase._moved` keeps the former ones importable. In version 4
# the automatic fit, the regressor and the results have more attributes.
PICKLE_VERSION = 4
# The key under which a pickle's state holds its version.
_STAMP = "_skphase_format"


def stamped(state: dict[str, Any] | None) -> dict[str, Any]:
    """A copy of `state` with the format version."""
    if state is None:
        state = {}
    return state | {_STAMP: PICKLE_VERSION}


def unstamped(owner: object, state: dict[str, Any]) -> dict[str, Any]:
    """A copy of the `state` of `owner` without its version. Too new a one is refused."""
    state = dict(state)
    version = state.pop(_STAMP, 1)
    if version > PICKLE_VERSION:
        raise ValueError(
            f"This {type(owner).__name__} was saved in the newer format version "
            f"{version}, and this skphase reads up to version {PICKLE_VERSION}. "
            "Upgrade skphase."
        )
    return state


def default_parameters(cls: type) -> dict[str, Any]:
    """The defaults of the constructor of `cls`, for parameters that an old pickle lacks.

    That is safe because a new parameter's default is what the releases before it did.
    """
    return {
        name: parameter.default
        for name, parameter in inspect.signature(cls).parameters.items()
        if parameter.default is not parameter.empty
    }


class Versioned:
    """Stamps the pickles of a class that stores its attributes."""

    def _later_attributes(self) -> dict[str, Any]:
        """Values for the attributes that a pickle of an earlier version lacks."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(self._later_attributes() | unstamped(self, state))
