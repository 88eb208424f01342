"""The part of a claim that lies in a layer.

Unlike ``payment``, this serves the laws of SciPy too. It keeps only absolute accuracy, which is
all that a total needs, and so it is quicker.
"""

import math

import numpy as np

from skphase._numerics.quadrature import adaptive_integrals
from skphase._utils.typing import Array
from skphase.risk._atoms import Atoms, lattice_step
from skphase.risk._claims import Claims
from skphase.risk._severity import Severity, typical_claim

# An area is integrated from this far below the size of its claims, in logs ...
_LOG_BELOW = 40.0
# ... to this relative error.
_ACCURACY = 1e-10
# With no limit, it ends this far above that size.
_LOG_ABOVE = 60.0
# A difference below this share of the mean has too few digits.
_LEAST_DIFFERENCE = 1e-4


def _area(claims: Claims, end: float) -> float:
    """The integral of the survival function from 0 to a positive, finite `end`."""
    last = math.log(end)
    first = min(math.log(claims.scale), last) - _LOG_BELOW
    edges = np.append(np.arange(first, last), last)
    (area,), _, _ = adaptive_integrals(
        lambda t: np.exp(t) * claims.sf(np.exp(t)), edges, _ACCURACY
    )
    return float(area)


def _unlimited_mean(severity: Severity, attachment: float, layer: Severity) -> float:
    """The mean of the `layer` that has all of a claim above the `attachment`."""
    if severity.mean == math.inf or not attachment:
        return severity.mean
    points, masses = severity.atoms
    kept = (
        _area(severity.continuous, attachment) + np.minimum(points, attachment) @ masses
    )
    difference = float(severity.mean - kept)
    # The difference serves slowly falling tails, which quadrature cannot finish.
    if difference > _LEAST_DIFFERENCE * severity.mean:
        return difference
    return _limited_mean(layer, layer.continuous.scale * math.exp(_LOG_ABOVE))


def _limited_mean(layer: Severity, limit: float) -> float:
    """The mean of a `layer` that ends at `limit`."""
    points, masses = layer.atoms
    return _area(layer.continuous, limit) + float(points @ masses)


def in_layer(severity: Severity, attachment: float, limit: float) -> Severity:
    """``min(max(claim - attachment, 0), limit)``, for a positive `limit`."""
    points, masses = severity.atoms
    paid = points - attachment
    inside = (paid > 0) & (paid < limit)
    atoms = Atoms(paid[inside], masses[inside])
    is_limited = limit < math.inf
    with np.errstate(all="ignore"):
        entering = severity.continuous.sf(np.array([attachment])).item()
        leaving = 0.0
        if is_limited:
            leaving = severity.continuous.sf(np.array([attachment + limit])).item()
        at_limit = leaving + float(masses[paid >= limit].sum())
        if at_limit:
            atoms = Atoms(
                np.append(atoms.points, limit), np.append(atoms.masses, at_limit)
            )
        mass = max(entering - leaving, 0.0)

        def sf(x: Array) -> Array:
            within = severity.continuous.sf(attachment + np.minimum(x, limit)) - leaving
            return np.clip(within, 0.0, mass)

        infinite_mass = 0.0 if is_limited else severity.infinite_mass
        scale = typical_claim(sf, severity.typical, infinite_mass)
        start = max(severity.continuous.start - attachment, 0.0)
        atom_step = lattice_step(atoms.points)
        layer = Severity(
            mean=math.nan,  # this and the typical claim are found below, from the rest
            atoms=atoms,
            continuous=Claims(sf, math.nan, start, scale),
            continuous_mass=mass,
            infinite_mass=infinite_mass,
            typical=math.nan,
            atom_step=atom_step,
            step=0.0 if mass else atom_step,
            unknown_from=severity.unknown_from - attachment,
        )
        if is_limited:
            mean = _limited_mean(layer, limit)
        else:
            mean = _unlimited_mean(severity, attachment, layer)
        typical = typical_claim(layer.sf, scale, infinite_mass)
    return layer._replace(mean=mean, typical=typical)
