"""Fit one clone of an estimator to each group of rows.

Workers do not warn or raise. Each returns its warnings or its exception, and the caller
reports those of all groups together, so that one bad group costs no other its fit.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn import get_config
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.pipeline import Pipeline
from sklearn.utils.parallel import Parallel, delayed

from skphase._data.reading import read
from skphase._data.rows import one_per_row
from skphase._data.tables import check_alignment, refuse_lazy
from skphase._data.tail_rows import Copies
from skphase._estimators.criteria import akaike
from skphase._groups.results import GroupFits, SummaryLine
from skphase._groups.seeding import reorder_for_folds, set_seeds
from skphase._groups.splitting import rows_by_group, take_rows
from skphase._inspection.comparable import (
    refuse_search_over_masses,
    warn_if_scored_as_density,
)
from skphase._inspection.heaps import heaps
from skphase._inspection.information import count_events, is_about_information
from skphase._inspection.protocol import Inspectable
from skphase._inspection.wrappers import last_step, unwrap
from skphase._utils.arguments import check_jobs
from skphase._utils.parallel import inner_jobs, streaming
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, collecting

# A warning names at most this many groups.
_MAX_NAMED = 5


class _GroupFit(NamedTuple):
    """One group's fitted estimator, its line of the summary, and its distinct warnings."""

    estimator: Any
    line: SummaryLine
    fit_warnings: list[FitWarning]


def _weight_keyword(estimator: Any) -> str:
    """The name under which ``fit`` hands weights on to the last step."""
    if not get_config()["enable_metadata_routing"]:
        if isinstance(estimator, Pipeline):
            name, last = estimator.steps[-1]
            return f"{name}__{_weight_keyword(last)}"
        if hasattr(estimator, "estimator"):
            return _weight_keyword(estimator.estimator)
    return "sample_weight"


def _total_log_likelihood(last: Any, X: Any, weights: Array | None) -> float:
    """The log-likelihood of the training rows under the fitted last step."""
    total = getattr(last, "log_likelihood_", None)
    if total is None:
        scorable = last._scorable(X, None, weights)
        total = scorable.total(Copies.unchanged(scorable.rows))
    return float(total)


def _fit_group(
    estimator: Any, group: Hashable, X: Any, weights: Array | None
) -> _GroupFit | Exception:
    """Fit a seeded clone to the rows of one group. A failure is returned, not raised."""
    estimator = clone(estimator)
    set_seeds(estimator, group)
    X, weights = reorder_for_folds(estimator, group, X, weights)
    fit_params = {}
    if weights is not None:
        fit_params[_weight_keyword(estimator)] = weights
    try:
        with collecting() as caught:
            estimator.fit(X, **fit_params)
            last, transformed = unwrap(estimator, X)
            total = _total_log_likelihood(last, transformed, weights)
        with collecting():  # reading the rows again repeats what the fit said of them
            law, rows, _, masses, _ = last._comparison(transformed, None, weights)
    except Exception as error:
        # The traceback would keep the group's data alive.
        return error.with_traceback(None)

    aic = np.nan
    if hasattr(last, "n_parameters_"):
        aic = akaike(total, last.n_parameters_)
        with collecting() as of_aic:
            warn_if_scored_as_density(heaps(rows, law._left_end), "aic")
        caught += of_aic
    n_events = count_events(rows)
    if masses is not None:
        n_events += float(masses.observed.sum())
    warned = any(isinstance(warning, ConvergenceWarning) for warning in caught)
    line = SummaryLine(
        group=group,
        size=len(X),
        log_likelihood=total,
        aic=aic,
        tail_index=last.tail_index_,
        converged=getattr(last, "converged_", not warned),
        n_events=n_events,
    )
    if last._has_enough_information(rows):
        # In a search, a fold or a model that lost may have had too little.
        caught = [warning for warning in caught if not is_about_information(warning)]
    # A search repeats the same warning for each of its fits.
    by_message = {
        str(warning): warning for warning in caught if isinstance(warning, FitWarning)
    }
    return _GroupFit(estimator, line, list(by_message.values()))


def _check_input(estimator: Any, X: Any, groups: Any, sample_weight: Any) -> None:
    """Refuse at once what would fail in every group, or cannot be split into groups."""
    innermost = last_step(estimator)
    if isinstance(innermost, Inspectable) and innermost._has_features:
        raise TypeError(
            "estimator is a PHRegressor, but fit_groups fits one variable and takes no y. "
            "Pass the group to the regressor as a feature, or fit a clone of it to the "
            "rows of each group in a loop."
        )
    if isinstance(estimator, Inspectable):
        estimator._check_params()
    refuse_search_over_masses(estimator)
    if isinstance(X, stats.CensoredData):
        raise TypeError(
            "X is a CensoredData, which does not keep the order of its rows, so groups "
            "cannot be matched to them. Use skphase.observations."
        )
    refuse_lazy(X, "X")
    check_alignment(X=X, groups=groups, sample_weight=sample_weight)
    if not hasattr(X, "__len__") or len(X) == 0:
        read(X)  # raises the error that `fit` gives for such input


def _name_groups(labels: list[Hashable], n_groups: int) -> str:
    """Words such as "2 of 9 groups ('a', 'b')"."""
    names = ", ".join(repr(label) for label in labels[:_MAX_NAMED])
    if len(labels) > _MAX_NAMED:
        names += ", ..."
    return f"{len(labels)} of {n_groups} groups ({names})"


def _warn_of_troubles(fits: GroupFits, lines: list[SummaryLine]) -> None:
    """Give one warning for each kind of trouble, at the line that called `fit_groups`."""
    n_groups = len(fits) + len(fits.errors)
    if fits.errors:
        first_error = next(iter(fits.errors.values()))
        message = (
            f"{_name_groups(list(fits.errors), n_groups)} could not be fitted; see "
            f"errors. The first error: {first_error}"
        )
        warnings.warn(message, FitFailedWarning, stacklevel=3)
    unconverged = [line.group for line in lines if not line.converged]
    if unconverged:
        message = (
            f"{_name_groups(unconverged, n_groups)} did not converge; see summary()."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    if fits.warnings:
        of_first_group = next(iter(fits.warnings.values()))
        message = (
            f"{_name_groups(list(fits.warnings), n_groups)} have doubtful fits; see "
            f"warnings. The first: {of_first_group[0]}"
        )
        warnings.warn(message, FitWarning, stacklevel=3)


def fit_groups(
    estimator: Any,
    X: Any,
    groups: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> GroupFits:
    """Fit a clone of `estimator` to each group, through joblib.

    Each clone's seed comes from the estimator's ``random_state`` (0 if None) and the
    group's label. So a group's fit depends neither on the order of the rows, nor on the
    other groups, nor on `n_jobs`. For a search, each group's rows are shuffled and
    its splitter is seeded, unless the splitter relies on the order of the rows.

    A group that fails is put into ``errors``, and the other fits are kept.

    Parameters
    ----------
    estimator : estimator
        An skphase estimator, or a search or pipeline that ends in one.
    X : array-like of shape (n,) or (n, n_features), or data frame
        The data, as for ``fit``.
    groups : array-like of shape (n,) or (n, k)
        The label of each row. Several columns give tuples.
    sample_weight : array-like of shape (n,), optional
        The weight of each row.
    n_jobs : int, optional
        The number of workers; -1 for all cores.
    verbose : int, default=0
        If positive, print a line as each group ends.

    Returns
    -------
    GroupFits
        A mapping from label to fitted clone, in the order of the labels.

    Raises
    ------
    TypeError
        If `estimator` is a regressor, or `X` is a ``CensoredData``.
    ValueError
        If `groups` does not hold one label for each row, or a label is missing; or if
        `estimator` is a search whose candidates differ in their ``point_masses``.

    Warns
    -----
    FitFailedWarning
        Once, naming the groups that could not be fitted.
    ConvergenceWarning
        Once, naming the groups that did not converge.
    FitWarning
        Once, naming the groups whose fit is doubtful, such as those with under five events.

    See Also
    --------
    GroupFits : The result, with its errors, warnings and summary.
    PHRegressor : One model for all rows, in which the group can be a feature.

    Examples
    --------
    >>> from skphase import PHEstimator, fit_groups
    >>> fits = fit_groups(PHEstimator(1), range(1, 11), ["a"] * 5 + ["b"] * 5)
    >>> {group: round(fit.distribution_.mean(), 3) for group, fit in fits.items()}
    {'a': 3.0, 'b': 8.0}
    """
    _check_input(estimator, X, groups, sample_weight)
    members = rows_by_group(groups, len(X))
    weights = None if sample_weight is None else one_per_row(sample_weight, len(X))

    results = Parallel(n_jobs=inner_jobs(check_jobs(n_jobs)), return_as=streaming())(
        delayed(_fit_group)(
            estimator,
            group,
            take_rows(X, rows),
            None if weights is None else weights[rows],
        )
        for group, rows in members.items()
    )
    estimators = {}
    errors = {}
    lines = []
    fit_warnings = {}
    for group, result in zip(members, results, strict=True):
        if isinstance(result, Exception):
            errors[group] = result
        else:
            estimators[group] = result.estimator
            lines.append(result.line)
            if result.fit_warnings:
                fit_warnings[group] = result.fit_warnings
        if verbose:
            n_done = len(estimators) + len(errors)
            outcome = "failed" if group in errors else "fitted"
            print(
                f"[fit_groups] {n_done}/{len(members)} {group!r} {outcome}", flush=True
            )

    # Plain tuples keep the private class out of stored files.
    records = [tuple(line) for line in lines]
    fits = GroupFits(estimators, errors, records, fit_warnings)
    _warn_of_troubles(fits, lines)
    return fits
