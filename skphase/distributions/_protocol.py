"""What the rest of skphase may ask of a law, beyond its public methods.

A plain method would be public for good, so these begin with an underscore. They are the only
underscored members of a law that another package may use, and a test holds it to that.

Values are `y`, measured from the law's left end, so that no digits are lost in adding that
end. They are not checked. A `kind` is the density, the survival function or the cdf.
"""

from typing import Any, Protocol

from numpy.random import Generator

from skphase._data.terms import Ends
from skphase._utils.typing import Array
from skphase.distributions._shares import Density, Part, Point


class Law(Protocol):
    """Every `Distribution`."""

    @property
    def _left_end(self) -> float:
        """Where the support starts."""

    @property
    def _log_scale(self) -> float:
        """The log of a typical y."""

    @property
    def _parts(self) -> tuple[Part, ...]:
        """The points and densities whose shares add up to the law."""

    @property
    def _points(self) -> tuple[Point, ...]:
        """Those that are points, in ascending order, however deeply they are wrapped."""

    @property
    def _density(self) -> Density:
        """All that is not on a point, as one density with the same left end."""

    @property
    def _continuous_part(self) -> Any:
        """The law inside its point masses and its cured share; else the law itself."""

    @property
    def _mass_at_infinity(self) -> float:
        """The share that is cured."""

    def _with_continuous_part(self, law: Any) -> Any:
        """The same point masses, around another `law`."""

    def _arguments(self) -> dict[str, Any]:
        """Those of the constructor, from which the law can be built again."""

    def _log_function(self, y: Array, kind: int) -> Array:
        """The log density, survival or cdf, at any `y` of any shape."""

    def _log_terms(self, ends: Ends) -> Array:
        """The log density or log probability of each pair of `ends`."""

    def _layer(self, y: Array, width: Array) -> Array:
        """The integral of the survival function over each finite `width` from `y`."""

    def _log_stop_losses(self, y: Array) -> Array:
        """The log of the integral of the survival function from each `y` on."""

    def _raw_moment(self, order: float) -> float:
        """The mean of ``y ** order``; inf if it does not exist."""

    def _quantile(self, q: Array, kind: int) -> Array:
        """The y at which the survival function or the cdf is `q`."""

    def _inverse_log_sf(self, log_sf: Array) -> Array:
        """The y at which the log survival function is `log_sf`, which is negative."""

    def _position(self, y: Array) -> Array:
        """The x of each `y`. One that is on a point equals it exactly."""

    def _draw(self, size: int, rng: Generator) -> Array:
        """Random values of y."""


class Chain(Law, Protocol):
    """A `PhaseType`."""

    @classmethod
    def _from_rates(cls, alpha: Array, rates: Array) -> Any:
        """Build one from `rates` that are known to be valid, with no checks or rounding."""

    @property
    def _rates(self) -> Array:
        """The jump rates (p, p + 1), with a zero diagonal and the exits in the last column."""

    @property
    def _reachable_part(self) -> Any:
        """The same law, without the phases that cannot be reached."""

    @property
    def _occupation(self) -> Array:
        """The mean time in each phase that can be reached."""

    @property
    def _mean(self) -> float:
        """The sum of those times."""

    @property
    def _decay_rate(self) -> float:
        """The rate at which the tail falls."""


class ChainWithFamily(Law, Protocol):
    """A scaled or time-changed phase-type law."""

    @property
    def _base(self) -> Chain:
        """The phase-type part."""

    @property
    def _family(self) -> Any:
        """The scaling or the time change."""


class TimeChanged(ChainWithFamily, Protocol):
    """An `InhomogeneousPhaseType`."""

    def _log_inverse(self, log_u: Array) -> Array:
        """The log y at which the chain's clock shows ``exp(log_u)``."""

    def _inverse_time(self, u: Array) -> Array:
        """The y at which the chain's clock shows `u`; 0 and inf stay."""


class Draws(Law, Protocol):
    """A `PosteriorPredictive`."""

    @property
    def _occupation(self) -> Array:
        """The mean time in each phase of each draw."""

    def _component(self, draw: int) -> Any:
        """The law of one draw."""
