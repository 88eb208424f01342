"""A claim's law as atoms and a continuous part.

The atoms of a discrete SciPy law are read from its masses. A law of skphase lists its
own. Those of any other law are found as the jumps of its survival function. A *lattice* is the
set of the multiples of one step.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rv_continuous, rv_discrete

from skphase._utils.typing import Array
from skphase.distributions import Distribution
from skphase.risk._atoms import NO_ATOMS, Atoms, find_jumps, lattice_step, tabulate
from skphase.risk._claims import Claims, as_claims, is_discrete

# The atoms of a discrete law that are listed. Those beyond are taken as continuous.
_MOST_LISTED = 2**20
# A share of a survival function that is no more than its rounding.
_NEGLIGIBLE = 1e-13
# Jumps are looked for within this many doublings on either side of the typical claim.
_OCTAVES = 60
# The range of the claims that are looked at, which is nearly that of the floats.
_SMALLEST = 1e-300
_LARGEST = 1e300


class Severity(NamedTuple):
    """A law of claims. What `atoms` and `continuous` lack of 1 is the mass at 0."""

    mean: float
    atoms: Atoms  # those that are positive and finite
    continuous: Claims  # all other positive claims, with the infinite ones
    continuous_mass: float
    infinite_mass: float
    typical: float  # within a factor of 2 above the median of positive, finite claims
    atom_step: float  # of a lattice that holds the atoms, or 0
    step: float  # of a lattice that holds every claim, or 0
    # If finite, all that is known of the continuous part is that it lies beyond this.
    unknown_from: float = math.inf

    @property
    def positive_mass(self) -> float:
        """The probability of a claim above 0."""
        return min(self.continuous_mass + float(self.atoms.masses.sum()), 1.0)

    def sf(self, x: Array) -> Array:
        """The survival function, at `x` of 0 or more."""
        return self.continuous.sf(x) + _step_function(self.atoms)(x)


def _step_function(atoms: Atoms) -> Callable[[Array], Array]:
    """The survival function of `atoms`."""
    beyond = np.append(np.cumsum(atoms.masses[::-1])[::-1], 0.0)
    return lambda x: beyond[np.searchsorted(atoms.points, x, side="right")]


def _value(sf: Callable[[Array], Array], x: float) -> float:
    """The survival function at one point."""
    return float(sf(np.array([x]))[0])


def typical_claim(
    sf: Callable[[Array], Array], x: float, infinite_mass: float
) -> float:
    """Double or halve `x` until it is just above the median of positive, finite claims."""
    level = (_value(sf, 0.0) + infinite_mass) / 2
    if level <= infinite_mass:
        return x
    while x < _LARGEST and _value(sf, x) > level:
        x *= 2
    while x > _SMALLEST and _value(sf, x / 2) <= level:
        x /= 2
    return x


def _has_density(law: Any) -> bool:
    """Whether the law is known to have no atom: a user's subclass might have one."""
    family = getattr(law, "dist", law)
    built_in = type(family).__module__.startswith("scipy.")
    return isinstance(law, Distribution) or (
        built_in and isinstance(family, rv_continuous)
    )


def _sums_its_masses(law: Any) -> bool:
    """Whether SciPy has no formula for the survival function, so that it is slow far out."""
    family = type(getattr(law, "dist", law))
    return all(
        getattr(family, method, None) is getattr(rv_discrete, method)
        for method in ("_sf", "_cdf")
    )


def _constant(value: float) -> Callable[[Array], Array]:
    """The survival function of a mass that lies beyond every point asked for."""
    return lambda x: np.full(x.shape, value)


def _joined_steps(claims: Claims, last: float) -> Callable[[Array], Array]:
    """The survival function of the atoms beyond `last`, made continuous.

    The atoms are one apart, and straight lines join the middles of the steps between them.
    """

    def sf(x: Array) -> Array:
        steps = np.maximum(x - last - 0.5, 0.0)
        middle = last + np.floor(steps) + 0.5
        share = steps % 1
        before = claims.sf(middle)
        after = claims.sf(middle + 1)
        return np.asarray((1 - share) * before + share * after)

    return sf


def _from_table(law: Any, claims: Claims) -> Severity:
    """For a discrete SciPy law. What does not fit in the table is the continuous part."""
    table, missing = tabulate(law, _MOST_LISTED)
    if missing > _NEGLIGIBLE and not _sums_its_masses(law):
        # Masses so many are so small that a density describes them. The table is kept
        # only if it holds the law's first atoms.
        kept = table.points < claims.start + _MOST_LISTED
        if len(table.points) and table.points[0] >= claims.start + 1:
            kept[:] = False
        table = Atoms(table.points[kept], table.masses[kept])
    positive = table.points > 0
    atoms = Atoms(table.points[positive], table.masses[positive])
    last = float(table.points[-1]) if len(table.points) else claims.start - 1
    if len(atoms.points):
        step = lattice_step(atoms.points)
    else:  # two neighbouring points of the support that are certain to be positive
        step = lattice_step(last + np.array([2.0, 3.0]))

    unknown_from = math.inf
    if missing <= _NEGLIGIBLE:
        missing = 0.0
        sf = _constant(missing)
    elif _sums_its_masses(law):
        sf = _constant(missing)
        unknown_from = last
    else:
        sf = _joined_steps(claims, last)
        missing = _value(sf, 0.0)
    severity = Severity(
        mean=claims.mean if missing else float(atoms.points @ atoms.masses),
        atoms=atoms,
        continuous=Claims(sf, math.nan, max(last + 0.5, 0.0), claims.scale),
        continuous_mass=missing,
        infinite_mass=0.0,
        typical=math.nan,  # found below, from this law's survival function
        atom_step=step,
        step=step,
        unknown_from=unknown_from,
    )
    return severity._replace(typical=typical_claim(severity.sf, claims.scale, 0.0))


def _from_survival_function(law: Any, claims: Claims) -> Severity:
    """For any other law. The continuous part is what is left once the jumps are taken out."""
    infinite_mass = 0.0
    if claims.mean == math.inf:
        infinite_mass = float(np.nan_to_num(_value(claims.sf, math.inf)))
    typical = typical_claim(claims.sf, claims.scale, infinite_mass)
    atoms = NO_ATOMS
    if not _has_density(law):
        edges = typical * 2.0 ** np.arange(-_OCTAVES, _OCTAVES)
        atoms = find_jumps(claims.sf, edges[edges < _LARGEST])
    in_atoms = _step_function(atoms)
    positive_mass = _value(claims.sf, 0.0)
    mass = positive_mass - float(atoms.masses.sum())
    atom_step = lattice_step(atoms.points)
    step = 0.0
    if mass <= _NEGLIGIBLE * positive_mass:
        mass = 0.0
        step = atom_step

    def sf(x: Array) -> Array:
        return np.clip(claims.sf(x) - in_atoms(x), 0.0, mass)

    continuous = Claims(sf, math.nan, claims.start, min(claims.scale, typical))
    return Severity(
        mean=claims.mean,
        atoms=atoms,
        continuous=continuous,
        continuous_mass=mass,
        infinite_mass=infinite_mass,
        typical=typical,
        atom_step=atom_step,
        step=step,
    )


def _from_parts(law: Distribution, claims: Claims) -> Severity:
    """For a law of skphase with point masses. It gives its density apart from them."""
    points = np.unique([point.x for point in law._points if 0 < point.x < math.inf])
    atoms = Atoms(points, law.pmf(points))
    infinite_mass = float(law.pmf(math.inf))
    share, density, _ = law._density
    mass = share.probability + infinite_mass

    def sf(x: Array) -> Array:
        return np.asarray(share.probability * density.sf(x) + infinite_mass)

    typical = typical_claim(claims.sf, claims.scale, infinite_mass)
    atom_step = lattice_step(points)
    return Severity(
        mean=claims.mean,
        atoms=atoms,
        continuous=Claims(sf, math.nan, claims.start, typical),
        continuous_mass=mass,
        infinite_mass=infinite_mass,
        typical=typical,
        atom_step=atom_step,
        step=0.0 if mass else atom_step,
    )


def as_severity(law: Any, name: str) -> Severity:
    """Check the law that the user passed as the argument `name`, and split it."""
    claims = as_claims(law, name)
    with np.errstate(all="ignore"):
        if is_discrete(law):
            return _from_table(law, claims)
        if isinstance(law, Distribution) and any(p.x < math.inf for p in law._points):
            return _from_parts(law, claims)
        return _from_survival_function(law, claims)
