"""A law of counts, as the logarithm of its probability generating function.

The generating function is ``G(z) = E[z^N]``. It is taken at ``z = 1 + w`` for a complex `w`,
since z is often so near 1 that w has many more digits. Four families have a closed form;
any other law is tabulated, and its power series is summed.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy import special, stats

from skphase._utils.typing import Array
from skphase.risk._atoms import MOST_ATOMS, Atoms, tabulate
from skphase.risk._claims import is_discrete

# The probability that may lie beyond the table of a law that is accepted.
_MOST_MISSING = 1e-6
# The greatest distance between a table's first and last count, which bounds the memory.
_MAX_RANGE = 8 * MOST_ATOMS
# Two laws are compared at so many first counts ...
_FIRST_COUNTS = 64.0
# ... and at these distances from the mean, in standard deviations.
_BODY = np.linspace(-8, 24, 257)
# The relative difference of their masses that passes a quick first test.
_SAME_MASS = 1e-5
# A mass below this takes no part in the comparison.
_NEGLIGIBLE_MASS = 1e-15
# The absolute difference of their cdfs that passes the deciding test.
_SAME_CDF = 1e-12
# Stands for log(0), whose products with complex numbers are NaN.
_LOG_ZERO = -1e3
# Stands for a sum of 0 whose logarithm is taken.
_TINY = 1e-300
# A term of the series is dropped if its logarithm is this far below that of the first.
_LOG_NEGLIGIBLE = -45.0
# The elements in one matrix of powers, which bounds the memory.
_BLOCK = 2**20


class Counts(NamedTuple):
    """A law on 0, 1, 2, ..."""

    mean: float
    log_generating: Callable[[Array], Array]  # log G(1 + w), as a function of w
    pmf: Callable[[Array], Array]
    missing: float = 0.0  # the probability of counts too large to list
    is_light: bool = True  # whether the tail is known to fall at least geometrically

    def generating(self, z: float) -> float:
        """G at a real `z` of 1 or more, for a light tail; inf where its series diverges."""
        with np.errstate(all="ignore"):
            log = self.log_generating(np.array([z - 1 + 0j]))[0]
            # Beyond its pole, a closed form takes the log of a negative number.
            return (
                float(np.exp(log.real)) if z < math.inf and log.imag == 0 else math.inf
            )

    def none_of(self, share: float) -> float:
        """The probability of no claim of a kind that has this `share`, however small."""
        if share == 0:
            return 1.0
        if share == 1:
            return float(self.pmf(np.zeros(1))[0])
        return math.exp(self.log_generating(np.array([-share + 0j]))[0].real)

    def any_of(self, share: float) -> float:
        """The probability of at least one claim of a kind that has this `share`."""
        if share == 0:
            return 0.0
        return -math.expm1(self.log_generating(np.array([-share + 0j]))[0].real)


def _log1p(w: Array) -> Array:
    """The complex ``log(1 + w)``, kept finite at ``w = -1``."""
    logs = special.log1p(w)
    return np.where(logs.real > _LOG_ZERO, logs, _LOG_ZERO)


def _log_uniform(size: int, w: Array) -> Array:
    """``log G(1 + w)`` for equal masses on `size` counts from 0."""
    with np.errstate(all="ignore"):
        logs = _log1p(np.expm1(size * _log1p(w)) / (size * w) - 1)
    return np.where(w == 0, 0.0, logs)


def _same_law(law: Any, other: Any, first: float) -> bool:
    """Whether `law` is `other` moved up by `first`, near its start and over its body."""
    body = other.mean() + other.std() * _BODY
    k = np.union1d(np.arange(_FIRST_COUNTS), np.floor(body[body >= 0]))
    if not np.allclose(
        law.pmf(first + k), other.pmf(k), rtol=_SAME_MASS, atol=_NEGLIGIBLE_MASS
    ):
        return False
    if type(getattr(law, "dist", law)) is type(other.dist):
        return True  # the same family of SciPy, with the same moments
    k = k[other.pmf(k) > _NEGLIGIBLE_MASS][
        ::4
    ]  # a cdf can be slow, so take fewer counts
    # A mean that includes `first` has lost some digits.
    allowed = _SAME_CDF + np.spacing(first + other.mean()) / max(other.std(), 1.0)
    # SciPy's cdf of a wide negative binomial law is noisy, since it rounds 1 - p.
    allowed += np.spacing(other.std())
    return bool(np.abs(law.cdf(first + k) - other.cdf(k)).max(initial=0.0) <= allowed)


def _closed_form(law: Any, mean: float) -> Callable[[Array], Array] | None:
    """The closed form for a shifted Poisson, binomial, negative binomial or uniform law.

    The first two moments say which of them it could be, and its probabilities decide.
    """
    support = law.support()
    first = float(support[0])
    last = float(support[1])
    variance = float(law.var() if hasattr(law, "var") else law.variance())
    excess = mean - first
    if not 0 <= variance < math.inf:
        return None
    if last < math.inf:
        n = round(last - first)
        p = min(excess / max(n, 1), 1.0)
        if _same_law(law, stats.binom(n, p), first):
            return lambda w: first * _log1p(w) + n * _log1p(p * w)
        if _same_law(law, stats.randint(0, n + 1), first):
            return lambda w: first * _log1p(w) + _log_uniform(n + 1, w)
    elif _same_law(law, stats.poisson(variance), first):
        return lambda w: first * _log1p(w) + variance * w
    elif variance > excess > 0:
        odds = (variance - excess) / excess
        size = excess / odds
        if _same_law(law, stats.nbinom(size, excess / variance), first):
            return lambda w: first * _log1p(w) - size * _log1p(-odds * w)
    return None


def _power_series(coefficients: Array, log_z: Array) -> Array:
    """A long polynomial at ``exp(log_z)``, by the method of Paterson and Stockmeyer.

    The coefficients are laid out in a square. The power of the one in row i and column j
    is ``side * i + j``, so only ``2 * side`` powers and a matrix product are needed.
    """
    side = math.isqrt(len(coefficients) - 1) + 1
    square = np.pad(coefficients, (0, side**2 - len(coefficients))).reshape(side, side)
    square = square.astype(complex)
    values = []
    for part in np.array_split(log_z, 1 + len(log_z) * side // _BLOCK):
        low_powers = np.vander(np.exp(part), side, increasing=True)
        high_powers = np.vander(np.exp(side * part), side, increasing=True)
        values.append(((high_powers @ square) * low_powers).sum(axis=1))
    return np.concatenate(values)


def _from_table(table: Atoms) -> Callable[[Array], Array]:
    """``log G(1 + w)`` as a function of w, for the counts and masses in `table`."""
    first = table.points[0]
    offsets = (table.points - first).astype(np.int64)

    def log_generating(w: Array) -> Array:
        log_z = _log1p(w)
        total = np.full(w.shape, table.masses[0], dtype=complex)
        log_threshold = _LOG_NEGLIGIBLE + math.log(table.masses[0])
        # Later terms matter only where z is near 1. So they are added in runs of growing
        # length, each at only those z for which its first power is not negligible.
        start = 1
        while start < len(offsets):
            stop = int(np.searchsorted(offsets, 4 * offsets[start] + 32))
            run = slice(start, stop)
            needed = offsets[start] * log_z.real > log_threshold
            if not needed.any():
                break
            masses = np.bincount(offsets[run] - offsets[start], table.masses[run])
            leading = np.exp(offsets[start] * log_z[needed])
            total[needed] += leading * _power_series(masses, log_z[needed])
            start = stop
        return np.asarray(first * log_z + np.log(np.where(total == 0, _TINY, total)))

    return log_generating


def _refuse(name: str, reason: str) -> NoReturn:
    """Refuse the argument `name` as a law of counts."""
    raise ValueError(
        f"{name} must be one SciPy law of counts, as in scipy.stats.poisson(20), but "
        f"{reason}"
    ) from None


def _checked_mean(law: Any, name: str) -> float:
    """The mean of a law of counts. Anything else is refused, with the reason."""
    try:
        discrete = is_discrete(law)
        first = float(law.support()[0])
        mean = float(law.mean())
    except AttributeError:
        _refuse(name, f"it is not a distribution; got {law!r}.")
    except TypeError:
        _refuse(name, "it does not have one number for each of its parameters.")
    if math.isnan(first):
        _refuse(name, "its parameters are not valid. Check their ranges.")
    if not discrete:
        _refuse(name, "it is not one of SciPy's discrete laws.")
    if first < 0:
        _refuse(name, f"it can be negative: it starts at {first:g}. Check its loc.")
    if not first.is_integer():
        _refuse(name, f"it starts at {first!r}, not at a whole number. Check its loc.")
    if not mean < math.inf:
        _refuse(name, "it has no finite mean. Use a law with a lighter tail.")
    return mean


def as_counts(law: Any, name: str) -> Counts:
    """Read the argument `name`: a frozen SciPy law or a SciPy random variable on 0, 1, ..."""
    with np.errstate(all="ignore"):
        mean = _checked_mean(law, name)
        listed = hasattr(getattr(law, "dist", law), "xk")  # rv_discrete(values=...)
        closed_form = None if listed else _closed_form(law, mean)
        if closed_form:
            return Counts(mean, closed_form, law.pmf)
        table, missing = tabulate(law)
    if missing > _MOST_MISSING or np.ptp(table.points) > _MAX_RANGE:
        raise ValueError(
            f"{name} is spread over more than {MOST_ATOMS:,} counts, or its masses do not "
            "sum to 1. Use scipy.stats.poisson, nbinom or binom, which have no such limit."
        )
    if (table.points % 1).any():
        _refuse(name, "some of its values are not whole numbers.")
    if not missing:
        mean = float(table.points @ table.masses)
    is_bounded = bool(law.support()[1] < math.inf)
    return Counts(mean, _from_table(table), law.pmf, missing, is_bounded)
