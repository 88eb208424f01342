"""Check a fit's point masses against some rows: their shares, and the ties that they miss."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

from skphase._data.masses import DEDUCTIBLES_REMEDY, MassRows
from skphase._data.observations import JUST_ABOVE_ZERO
from skphase._data.rows import Rows
from skphase._fitting.shares import distinct_rows, part_chances
from skphase._inspection.exceedances import SIGNIFICANT
from skphase._inspection.heaps import Heap, as_list
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn
from skphase.distributions import PointMassDistribution

# A share is wrong enough to matter if the odds of its mass are off by this factor. Where nine
# rows in ten are zero, that is nearly the error in the mean.
_MIN_ODDS_RATIO = 1.2
# A value within this share of a listed one differs by rounding, as a float32 does.
_NEAR_MISS = 1e-6
# The share of claims that have an entry is about the error that they may cause in the mean.
_MIN_SHARE_WITH_ENTRY = 0.01


class MassCounts(NamedTuple):
    """The rows `expected` and `observed` on each mass, of those that were `able` to show it.

    The masses are at `values`, and have the fitted `probabilities`.
    An ambiguous row is observed with its probability of lying on the mass.
    """

    values: Array
    probabilities: Array
    expected: Array
    observed: Array
    able: Array

    @classmethod
    def of(cls, split: MassRows, law: PointMassDistribution) -> "MassCounts":
        """Count the rows of `split` under `law`."""
        probabilities = np.array(list(law.masses.values()))
        if not split.window.any_mass.any():
            nothing = np.zeros(len(split.values))
            return cls(split.values, probabilities, nothing, nothing, nothing)
        distinct = distinct_rows(split)
        weights = distinct.rows.counts
        given_set, given_window = part_chances(distinct, law)
        return cls(
            values=split.values,
            probabilities=probabilities,
            expected=weights @ given_window[:, :-1],
            observed=weights @ given_set[:, :-1],
            able=weights @ distinct.window.mask(len(split.values))[:, :-1],
        )


def share_finding(counts: MassCounts) -> dict[str, str]:
    """The finding, if any, that a mass has far more or fewer rows than the fit expects."""
    values, _, expected, observed, able = counts
    others_expected = np.maximum(able - expected, 0.0)
    others_observed = np.maximum(able - observed, 0.0)
    deviances = 2 * (
        kl_div(observed, expected) + kl_div(others_observed, others_expected)
    )
    # These are the two odds, each times the other's denominator.
    of_data = observed * others_expected
    of_fit = expected * others_observed
    matters = np.maximum(of_data, of_fit) > _MIN_ODDS_RATIO * np.minimum(
        of_data, of_fit
    )
    deviances = np.where(matters, deviances, 0.0)
    worst = deviances.argmax()
    if not deviances[worst] > SIGNIFICANT**2:
        return {}
    sentence = (
        f"The point mass at {values[worst]:.15g} does not fit: the fit expects "
        f"{expected[worst]:.4g} rows there, and the data have {observed[worst]:.4g}. If "
        "these are new data, the share has changed: fit again."
    )
    return {"share": sentence}


def heap_finding(found: list[Heap], values: list[float], remedy: str) -> dict[str, str]:
    """The finding for the heaps that were `found` beside the fit's masses at `values`.

    In `remedy`, ``{masses}`` stands for the list of both.
    """
    if not found:
        return {}
    masses = as_list([*values, *(heap.value for heap in found)])
    advice = remedy.format(masses=masses)
    return {"tie": f"{found[0]}, which no density can describe. {advice}"}


def warn_if_nearly_on_mass(split: MassRows) -> None:
    """Warn of a listed value that no row has, although some differ only in the last digits."""
    rows = split.continuous
    for value in split.values[~split.possible]:
        exact = split.loc + rows.lower[rows.lower == rows.upper]
        near = exact[np.abs(exact - value) <= _NEAR_MISS * abs(value)]
        if len(near) > 0:
            message = (
                f"No row of X equals {float(value)!r} in point_masses, so its probability "
                f"is 0; but {len(near)} have nearly that value, such as {float(near[0])!r}. "
                "A row lies on a mass only if they are exactly equal. Round X, in float64, "
                "or list the value that it holds."
            )
            warn(FitWarning(message))


def warn_if_zeros_beside_entries(rows: Rows, values: Array) -> None:
    """Warn that `rows` with an entry do not count against a mass at 0, if `values` has one.

    That is right if their zeros went unrecorded, and the rows cannot show whether they did.
    """
    has_entry = rows.entry > JUST_ABOVE_ZERO
    if 0 not in values or not has_entry.any() or not rows.may_be_zero.any():
        return
    share = rows.counts[has_entry].sum() / rows.counts[~rows.may_be_zero].sum()
    if share >= _MIN_SHARE_WITH_ENTRY:
        message = (
            f"Zeros stand beside rows with an entry, which are {share:.0%} of the others. A "
            "row with an entry could not have been zero, so it does not count against the "
            "zeros. That is right only if its source lists no zeros; otherwise the chance of "
            f"a zero is too high, and the mean too low. {DEDUCTIBLES_REMEDY}"
        )
        warn(FitWarning(message))


def warn_if_only_censored(split: MassRows, masses: Mapping[float, float]) -> None:
    """Warn of a mass that has a probability, although only right-censored rows hold it."""
    if not split.ambiguous.any():
        return
    is_event = split.rows.upper < split.rows.cutoff
    is_event |= ~split.ambiguous
    events = split.seen.select(np.flatnonzero(is_event))
    for value in split.values[~events.held(len(split.values))].tolist():
        if masses[value] > 0:
            message = (
                f"The point mass at {value:.15g} has the probability {masses[value]:.2g}, "
                "but no row is known to lie on it: it only stands in for some of the rows "
                "that are censored below it. Unless you know that it is there, leave it out "
                "of point_masses."
            )
            warn(FitWarning(message))
