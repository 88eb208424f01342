"""When a regression's shares cannot be trusted, or do not fit.

Callers silence NumPy's warnings.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.special import kl_div

from skphase._data.features import Features
from skphase._inspection.exceedances import SIGNIFICANT
from skphase._inspection.information import MIN_EVENTS
from skphase._regression.design import UNIDENTIFIED_SHARE, Design
from skphase._regression.shares.apart import PointFit
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

#: The key of the finding in ``Diagnosis.causes``.
SHARE = "share"

# A row whose log-likelihood has a smaller slope than this is as likely as it can get.
_SETTLED_SLOPE = 1e-3
# Rows do not vary in a direction that has less than this share of the largest variance.
_FLAT_SHARE = 1e-10
# A warning names at most so many features.
_MAX_NAMED = 3
# A numeric feature is cut into so many bands of about as many rows.
_N_BANDS = 5
# A share is wrong enough to matter if its odds are off by this factor. Where nine rows in ten
# are zero, that is nearly the error in the premium.
_MIN_ODDS_RATIO = 1.2
# So is the same factor between the values at a short and a long exposure, which are these
# quantiles.
_MIN_SIZE_RATIO = 1.2
_SHORT_AND_LONG = (0.1, 0.9)


def exposure_finding(
    residuals: Array, exposure: Array, weights: Array
) -> dict[str, str]:
    """The finding, if any, that the rest's positive `residuals` depend on the `exposure`."""
    if len(residuals) < MIN_EVENTS or not np.ptp(exposure):
        return {}
    shares = weights / weights.sum()
    log_exposure = np.log(exposure) - shares @ np.log(exposure)
    log_size = np.log(residuals) - shares @ np.log(residuals)
    products = log_exposure * log_size
    score = weights @ products / np.sqrt(weights @ products**2)
    power = shares @ products / (shares @ log_exposure**2)
    short, long = np.quantile(log_exposure, _SHORT_AND_LONG)
    ratio = np.exp(power * (long - short))
    if not (abs(score) > SIGNIFICANT and max(ratio, 1 / ratio) > _MIN_SIZE_RATIO):
        return {}
    sentence = (
        "The fit lets exposure change only the chance of a zero, but the other values are "
        f"{ratio:.2g} times as large at a long exposure as at a short one. They grow if a row "
        "can hold several claims. Pass the log of the exposure as a feature too, and predict "
        "only within its range; or fit single claims, and add them up with aggregate_loss."
    )
    return {"exposure": sentence}


def _chance_of(point: float) -> str:
    return "chance of cure" if point == np.inf else f"chance of the value {point:.15g}"


def undetermined_coefficients(design: Design, slopes: Array) -> Array | None:
    """Which coefficients (d,) can grow without end; None if not even the intercept can.

    They do if they move only rows whose chance has become 0 or 1, which their `slopes` (n,)
    show. As in logistic regression, this is called *separation*.
    """
    is_open = np.abs(slopes) > _SETTLED_SLOPE
    if is_open.all() or (design.penalty and is_open.any()):
        return None
    variances, axes = np.linalg.eigh(design.gram_with_intercept(is_open / len(slopes)))
    flat = axes[:, variances <= _FLAT_SHARE * variances[-1]]
    if not flat.size:
        return None
    return ((design.basis @ flat[1:]) ** 2).sum(axis=1) > UNIDENTIFIED_SHARE


def warn_of_separation(point: float, undetermined: Array, names: list[str]) -> None:
    """Warn that the chance of `point` went to 0 or 1, by the `undetermined` features."""
    chief = [repr(names[i]) for i in np.flatnonzero(undetermined)]
    if not chief:
        message = (
            f"The {_chance_of(point)} is fitted as 0 or 1, so the data do not show that "
            "share, and its intervals mean nothing. Leave it out of the estimator."
        )
        warn(FitWarning(message))
        return
    named = ", ".join(chief[:_MAX_NAMED])
    if len(chief) > _MAX_NAMED:
        named += f" and {len(chief) - _MAX_NAMED} more"
    message = (
        f"The features {named} set apart rows whose {_chance_of(point)} is fitted as 0 or 1, "
        "as a level with no claims does. The likelihood then has no maximum, and those entries "
        "of share_coef_ are arbitrary. Pool or merge such levels, or set a penalty."
    )
    warn(FitWarning(message))


def warn_of_few_rows(point: float, fit: PointFit) -> None:
    """Warn if the rows on the rarer side of `point` are too few for its free coefficients."""
    n_coefficients = fit.design.rank
    if fit.design.penalty or not n_coefficients:
        return
    copies = np.maximum(
        fit.counts, 1.0
    )  # a weight that was scaled down still marks a row
    n_rarer = min(copies @ fit.favours, copies @ ~fit.favours)
    if n_rarer < MIN_EVENTS * n_coefficients:
        message = (
            f"The {_chance_of(point)} has {n_coefficients} free coefficients, but only "
            f"{n_rarer:g} rows on its rarer side, and each needs {MIN_EVENTS}. They follow the "
            "noise, and their errors are rough. Set a penalty, or use fewer features."
        )
        warn(FitWarning(message))


def warn_of_rough_shares(points: Array, counts: Array, are_arbitrary: bool) -> None:
    """Warn if normal draws cannot show how uncertain the shares are.

    `counts` (M + 1,) are the rows on each of the `points`, and in the rest.
    """
    later = np.cumsum(counts[::-1])[::-1][1:]
    rarer = np.minimum(counts[:-1], later)
    if are_arbitrary:
        message = (
            "The fit takes a share to 0 or 1 for some rows, as for a level with no claims. The "
            "intervals of their predictions are then arbitrary. Pool or merge such levels, or "
            "set a penalty."
        )
        warn(FitWarning(message))
    elif rarer.min() < MIN_EVENTS:
        message = (
            f"The {_chance_of(points[rarer.argmin()])} rests on only {rarer.min():.3g} rows, "
            f"and its intervals need {MIN_EVENTS}, so they are rough. Weights count as rows."
        )
        warn(FitWarning(message))


class Grouping(NamedTuple):
    """A group for each row, by its `codes` (n,), and the `names` of the groups' rows."""

    codes: Array
    names: list[str]


def _bands(values: Array, name: str) -> Grouping:
    """Those of a numeric feature. Rows with equal `values` share a band."""
    levels = np.arange(1, _N_BANDS) / _N_BANDS
    cuts = np.unique(np.quantile(values, levels, method="lower"))
    cuts = cuts[cuts < values.max()]
    if not len(cuts):  # nearly all rows have the largest value
        cuts = np.array([values.max(where=values < values.max(), initial=-np.inf)])
    names = [f"the rows with {name} up to {cuts[0]:.4g}"]
    for low, high in zip(cuts, [*cuts[1:], values.max()], strict=True):
        names.append(f"the rows with {name} above {low:.4g} and up to {high:.4g}")
    return Grouping(cuts.searchsorted(values), names)


def groupings(
    features: Features, exposure: Array, of_numbers: list[str], of_levels: list[str]
) -> Iterator[Grouping]:
    """All rows together; and by each feature and the `exposure`, which have these names."""
    numbers, levels = features
    yield Grouping(np.zeros(len(exposure), dtype=int), ["all rows"])
    if np.ptp(exposure):
        yield _bands(exposure, "exposure")
    for position, name in enumerate(of_numbers):
        values = numbers[[position]]
        values = values.toarray()[0] if sparse.issparse(values) else values[0]
        if np.ptp(values):
            yield _bands(values, repr(name))
    for codes, part in zip(levels.codes, levels.parts, strict=True):
        names = [f"the rows with {name}" for name in of_levels[part]]
        yield Grouping(codes + 1, ["the rows with a new level", *names])


class _Gap(NamedTuple):
    """The rows `expected` and `observed` on a `point` in a `group`. Gaps compare by size."""

    deviance: float
    point: float
    group: str
    expected: float
    observed: float


def _largest_gap(point: float, grouping: Grouping, counts: Array) -> _Gap:
    """From each row's `counts` (4, n): expected on the point and later, and observed so."""
    totals = np.array([np.bincount(grouping.codes, own) for own in counts])
    expected, observed = np.split(totals, 2)
    # Only the split between the point and the later parts is judged, not their sum.
    expected = np.nan_to_num(expected * observed.sum(axis=0) / expected.sum(axis=0))
    deviances = 2 * kl_div(observed, expected).sum(axis=0)
    log_odds_ratios = np.diff(np.log(observed / expected), axis=0)[0]
    deviances[~(np.abs(log_odds_ratios) > np.log(_MIN_ODDS_RATIO))] = 0.0
    worst = int(deviances.argmax())
    group = grouping.names[worst]
    return _Gap(deviances[worst], point, group, expected[0, worst], observed[0, worst])


def share_finding(
    points: Array,
    chances: tuple[Array, Array],
    weights: Array,
    groups: Iterator[Grouping],
    share_effect: bool,
) -> dict[str, str]:
    """The finding, if any, that a point has far too many or too few rows in some group.

    `chances` are those (M + 1, n) of each part, given the rows' windows and given their sets.
    """
    tables = [np.nan_to_num(table) * weights for table in chances]
    counts = [
        np.array([own for t in tables for own in (t[turn], t[turn + 1 :].sum(axis=0))])
        for turn in range(len(points))
    ]
    gaps = []
    n_tests = 0
    for grouping in groups:
        n_tests += len(points) * len(grouping.names)
        for point, own in zip(points, counts, strict=True):
            gaps.append(_largest_gap(point, grouping, own))
    worst = max(gaps)
    # All the tests together are as strict as a single one of a diagnosis.
    if not worst.deviance > stats.norm.isf(stats.norm.sf(SIGNIFICANT) / n_tests) ** 2:
        return {}
    remedy = "Add splines or interactions to the features; on new data, fit again."
    if not share_effect:
        remedy = "Let the features move it, with share_effect=True."
    sentence = (
        f"The {_chance_of(worst.point)} does not fit: among {worst.group}, the fit expects "
        f"{worst.expected:.0f} such rows, and the data have {worst.observed:.0f}. {remedy}"
    )
    return {SHARE: sentence}
