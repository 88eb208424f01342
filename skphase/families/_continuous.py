"""Continuous scaling laws, for ``X = Y / Theta`` with a phase-type ``Y``.

These are the continuous scaled phase-type (CPH) laws of Albrecher, Bladt, Bladt and Yslas
(2021), "Continuous scaled phase-type distributions". The model is their equation (3.1),
and Proposition 3.1 gives its density and survival function.

A *level* is the logarithm of the random scale, ``-log(Theta)``. The *centred level* is
``log_center - log(Theta)``, whose law lies around 0 whatever the parameters are.
"""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from skphase._numerics.quadrature import log_integrals
from skphase._utils.docstrings import fill_docstring
from skphase._utils.typing import Array
from skphase.families._base import LOG_ZERO, PARAMETER_DOCS, Family, Parameter, built_in

_LOG_2PI = float(np.log(2 * np.pi))
# The integral for a moment starts on the centred levels within this distance of 0 ...
_MOMENT_MARGIN = 40
# ... plus this many times the family's `spread`. Both are generous, not critical.
_MOMENT_SPREADS = 12
# The integral is widened up to this level at most, whose exponential is still a float.
_MOMENT_LIMIT = 600.0
# The number of points in the table of the cdf that random draws invert.
_TABLE_SIZE = 2**17
# That table reaches this far on either side, which is beyond the range of the floats.
_TABLE_REACH = 750
# At this centred level a gamma density is 0, while its logarithm is still a float.
_LOWEST_GAMMA_LEVEL = -600.0
# Above this shape, the gamma density's constant cancels, and Stirling's series is used.
_STIRLING_SHAPE = 200


class ContinuousScaling(Family):
    """Base class of the law of the random factor Theta that multiplies all rates.

    A subclass sets `parameters` and defines `log_density`. With a power tail it also
    sets ``power_tail = True`` and defines `tail_index`. If Theta can be far from 1, or
    concentrated, it should define `log_center` or `spread`.

    See Also
    --------
    skphase.CPHEstimator : Fits a phase-type law with a continuous scaling.
    DiscreteScaling : A scaling law on a countable set.
    Parameter : Describes one parameter of the family.

    References
    ----------
    Albrecher, H., Bladt, M., Bladt, M. and Yslas, J. (2021). Continuous scaled
    phase-type distributions. Preprint.

    Examples
    --------
    A log-logistic Theta:

    >>> import numpy as np
    >>> from skphase.distributions import ContinuousScaledPhaseType
    >>> from skphase.families import ContinuousScaling, Parameter
    >>> class LogLogistic(ContinuousScaling):
    ...     parameters = {"shape": Parameter(bounds=(0.2, 100), start=(1, 5))}
    ...     power_tail = True
    ...     def log_density(self, log_theta, shape):
    ...         z = shape * log_theta
    ...         return np.log(shape) + z - 2 * np.logaddexp(0, z)
    ...     def tail_index(self, shape):
    ...         return shape
    >>> law = ContinuousScaledPhaseType([1], [[-1]], LogLogistic(), shape=2)
    >>> round(float(law.mean()), 4)  # pi / 2
    1.5708
    """

    @fill_docstring(PARAMETER_DOCS)
    def log_density(self, log_theta: Array, *args: Any, **params: Any) -> Array:
        """Compute the logarithm of the density of ``log(Theta)``.

        Parameters
        ----------
        log_theta : ndarray
            The values of ``log(Theta)``, of any shape.
        {params}

        Returns
        -------
        ndarray
            The log density, in the broadcast shape of the arguments.
        """
        raise NotImplementedError

    @fill_docstring(PARAMETER_DOCS)
    def log_center(self, *args: Any, **params: Any) -> Any:
        """Give the mode or the mean of ``log(Theta)``, around which integrals are taken.

        Parameters
        ----------
        {params}

        Returns
        -------
        float or ndarray
            The centre, which is 0 by default.
        """
        return 0.0

    @fill_docstring(PARAMETER_DOCS)
    def spread(self, *args: Any, **params: Any) -> Any:
        """Give roughly the standard deviation of ``log(Theta)`` around its mode.

        Parameters
        ----------
        {params}

        Returns
        -------
        float or ndarray
            The spread, which is 1 by default.
        """
        return 1.0

    @fill_docstring(PARAMETER_DOCS)
    def tail_index(self, *args: Any, **params: Any) -> Any:
        """Give the order from which the moments of ``1 / Theta`` are infinite.

        Parameters
        ----------
        {params}

        Returns
        -------
        float or ndarray
            The tail index. The default, inf, says that all moments are finite.
        """
        return np.inf

    def _log_level_density(self, levels: Array, params: dict[str, Any]) -> Array:
        """The log density of the centred level, ``log_center - log(Theta)``."""
        with np.errstate(over="ignore"):
            log_theta = self.log_center(**params) - levels
            log_density = self.log_density(log_theta, **params)
        return np.maximum(log_density, LOG_ZERO)

    def _log_moment(self, order: float, params: dict[str, Any]) -> float:
        """The logarithm of the mean of ``Theta^-order``, by quadrature."""

        def log_integrand(levels: Array, _: Array) -> Array:
            return self._log_level_density(levels, params) + order * levels

        reach = np.array([_MOMENT_MARGIN + _MOMENT_SPREADS * self.spread(**params)])
        centred = log_integrals(log_integrand, -reach, reach, limit=_MOMENT_LIMIT)
        return float(centred[0] - order * self.log_center(**params))

    def _draw_levels(self, size: int, rng: Generator, params: dict[str, Any]) -> Array:
        """Draws of ``-log(Theta)``, by inverting a fine table of the cdf."""
        # The table's levels are width * sinh(z) for even z: dense near 0, sparse far out.
        width = min(float(self.spread(**params)), 1.0)
        z = np.linspace(-1, 1, _TABLE_SIZE) * np.arcsinh(_TABLE_REACH / width)
        levels = width * np.sinh(z)
        masses = np.exp(self._log_level_density(levels, params)) * np.cosh(z)
        cdf = np.cumsum(masses) - masses / 2
        centred = np.interp(rng.random(size) * cdf[-1], cdf, levels)
        return centred - self.log_center(**params)


#: The built-in continuous scalings by name. Each class below enters itself.
CONTINUOUS_SCALINGS: dict[str, ContinuousScaling] = {}


@built_in(CONTINUOUS_SCALINGS, "gamma")
class _Gamma(ContinuousScaling):
    """Theta is Gamma(shape, 1), which gives the matrix-Pareto law of type II.

    This is the paper's Example 3.1, with the survival function (3.3).
    """

    parameters = {"shape": Parameter(bounds=(0.02, 1e7), start=(0.7, 8.0))}
    power_tail = True
    _plain_limit = {"shape": 1e7}

    def log_density(self, log_theta: Array, shape: Any) -> Array:
        return self._log_level_density(np.log(shape) - log_theta, {"shape": shape})

    def _log_level_density(self, levels: Array, params: dict[str, Any]) -> Array:
        shape = params["shape"]
        log_shape = np.log(shape)
        exact = shape * (log_shape - 1) - gammaln(shape)
        stirling = (log_shape - _LOG_2PI) / 2 - 1 / (12 * shape) + 1 / (360 * shape**3)
        at_mode = np.where(shape > _STIRLING_SHAPE, stirling, exact)
        # This factor is free of the shape, so a batch of shapes computes it once.
        levels = np.maximum(levels, _LOWEST_GAMMA_LEVEL)
        fall_from_mode = levels + np.expm1(-levels)
        return at_mode - shape * fall_from_mode

    def log_center(self, shape: Any) -> Any:
        return np.log(shape)

    def spread(self, shape: Any) -> Any:
        return shape**-0.5

    def tail_index(self, shape: Any) -> Any:
        return shape

    def _draw_levels(self, size: int, rng: Generator, params: dict[str, Any]) -> Array:
        # A direct draw underflows at a small shape. So use, in logarithms, that
        # Gamma(shape) is Gamma(shape + 1) times a uniform variable to the power 1 / shape.
        shape = params["shape"]
        log_gamma = np.log(rng.standard_gamma(shape + 1, size))
        return rng.standard_exponential(size) / shape - log_gamma


@built_in(CONTINUOUS_SCALINGS, "stable")
class Stable(ContinuousScaling):
    """Theta is positive stable, with the Laplace transform ``exp(-s^index)``.

    This is the paper's Example 3.2.

    It has no density in closed form, and needs none: the mixture is
    ``PH(alpha, -(-T)^index)`` at ``x^index``, which the laws and the fits use directly.
    """

    parameters = {
        "index": Parameter(bounds=(0.05, 1.0), start=(0.4, 1.0), domain=(0.0, 1.0))
    }
    _plain_limit = {"index": 1.0}


@built_in(CONTINUOUS_SCALINGS, "inverse_gaussian")
class _InverseGaussian(ContinuousScaling):
    """Theta is inverse Gaussian, with mean 1 and variance ``1 / shape``."""

    parameters = {"shape": Parameter(bounds=(1e-6, 1e7), start=(0.02, 5.0))}
    _plain_limit = {"shape": 1e7}

    def log_density(self, log_theta: Array, shape: Any) -> Array:
        # This is shape (theta - 1)^2 / (2 theta), in a form that does not cancel.
        exponent = 2 * shape * np.sinh(log_theta / 2) ** 2
        return (np.log(shape) - _LOG_2PI - log_theta) / 2 - exponent

    def log_center(self, shape: Any) -> Any:
        return -np.arcsinh(0.5 / shape)

    def spread(self, shape: Any) -> Any:
        # One over the square root of the log density's curvature at its mode.
        return (shape**2 + 0.25) ** -0.25


@built_in(CONTINUOUS_SCALINGS, "lognormal")
class _Lognormal(ContinuousScaling):
    """``log(Theta)`` is normal, with mean 0 and standard deviation `sigma`."""

    parameters = {
        "sigma": Parameter(bounds=(3e-4, 6.0), start=(0.3, 2.0), domain=(0.0, 20.0))
    }
    _plain_limit = {"sigma": 3e-4}

    def log_density(self, log_theta: Array, sigma: Any) -> Array:
        return -((log_theta / sigma) ** 2 + _LOG_2PI) / 2 - np.log(sigma)

    def spread(self, sigma: Any) -> Any:
        return sigma

    def _log_moment(self, order: float, params: dict[str, Any]) -> float:
        # For a large sigma, the levels that carry a moment are beyond the quadrature.
        return float(order * params["sigma"]) ** 2 / 2
