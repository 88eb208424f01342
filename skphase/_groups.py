"""Fit one clone of an estimator to each group of rows."""

import copy
import hashlib
import warnings
from collections.abc import Hashable, Iterator, Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn import get_config
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed

from skphase._arguments import check_choice, check_jobs, make_generator
from skphase._data.reading import read
from skphase._data.rows import one_per_row
from skphase._estimators.base import PhaseTypeDensity
from skphase._estimators.wrappers import unwrap
from skphase._optional import require
from skphase._parallel import inner_jobs, streaming
from skphase._saving import Versioned
from skphase._typing import Array
from skphase._warnings import collecting

_COLUMNS = [
    ("group", object),
    ("size", int),
    ("log_likelihood", float),
    ("aic", float),
    ("tail_index", float),
    ("converged", bool),
]


class GroupFits(Versioned, Mapping[Hashable, Any]):
    """What `fit_groups` returns: a read-only mapping from group to fitted estimator.

    Attributes
    ----------
    errors : dict
        The exception of each group that could not be fitted. A row number in its
        message counts within the group.
    """

    def __init__(
        self,
        fits: dict[Hashable, Any],
        errors: dict[Hashable, Exception],
        records: list[tuple[Any, ...]],
    ) -> None:
        self._fits, self.errors, self._records = fits, errors, records

    def __getitem__(self, group: Hashable) -> Any:
        if group in self.errors:
            raise KeyError(f"group {group!r} was not fitted: {self.errors[group]}")
        return self._fits[group]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<GroupFits: {len(self)} fitted, {len(self.errors)} failed>"

    def summary(self, as_frame: bool | str = "auto") -> Any:
        """A table with one row for each fitted group.

        Its columns are ``group``, ``size`` (rows), ``log_likelihood``, ``aic``,
        ``tail_index`` and ``converged``. The AIC is NaN for the Bayesian and the tail
        estimator, which have none.

        Parameters
        ----------
        as_frame : bool or "auto", default="auto"
            Whether to return a pandas DataFrame, and not a structured array. "auto"
            does so if pandas is installed.
        """
        table = np.array(self._records, dtype=_COLUMNS)
        if check_choice(as_frame, "as_frame", ("auto", True, False)) == "auto":
            as_frame = find_spec("pandas") is not None
        if not as_frame:
            return table
        frame = require("pandas", "pandas", "as_frame=True").DataFrame(table)
        return frame.infer_objects()


def _label(item: Any, row: int) -> Hashable:
    """A group label as a plain Python value, the same whatever container it came in."""
    if isinstance(item, list | tuple | np.ndarray):
        return tuple(_label(part, row) for part in item)
    if item is None or type(item).__name__ == "NAType" or item != item:
        raise ValueError(
            f"groups has a missing label in row {row}. Give such rows a label of their "
            "own, or remove them."
        )
    plain = isinstance(item, np.generic) and item.dtype.kind not in "mM"
    return item.item() if plain else item


def _rows_by_group(groups: Any, n_rows: int) -> dict[Hashable, list[int]]:
    if hasattr(groups, "columns"):
        groups = np.asarray(groups, dtype=object)
    if isinstance(groups, np.ndarray) and groups.shape[1:] == (1,):
        groups = groups[:, 0]
    if (
        isinstance(groups, str)
        or not hasattr(groups, "__len__")
        or len(groups) != n_rows
    ):
        raise ValueError(
            f"groups must hold one label for each of the {n_rows} rows of X, as a column "
            "such as frame['region'] does."
        )
    rows: dict[Hashable, list[int]] = {}
    for row, item in enumerate(groups):
        rows.setdefault(_label(item, row), []).append(row)
    try:
        return {label: rows[label] for label in sorted(rows)}  # type: ignore[type-var]
    except TypeError:
        return {label: rows[label] for label in sorted(rows, key=repr)}


def _seed(estimator: Any, group: Hashable) -> None:
    """Set seeds that depend on the estimator's own and on the label, and nothing else."""
    for name, value in estimator.get_params().items():
        if name.rpartition("__")[2] == "random_state":
            base = make_generator(0 if value is None else copy.deepcopy(value))
            digest = hashlib.sha256(f"{base.integers(2**62)} {group!r}".encode())
            estimator.set_params(**{name: int(digest.hexdigest()[:8], 16)})
        elif name in ("param_grid", "param_distributions"):
            for grid in value if isinstance(value, list) else [value]:
                for options in grid.values():
                    for option in options if isinstance(options, list | tuple) else ():
                        if isinstance(option, PhaseTypeDensity):
                            _seed(option, group)


def _weight_keyword(estimator: Any) -> str:
    """The name under which ``fit`` hands weights on to the last step."""
    if not get_config()["enable_metadata_routing"]:
        if isinstance(estimator, Pipeline):
            name, last = estimator.steps[-1]
            return f"{name}__{_weight_keyword(last)}"
        if hasattr(estimator, "estimator"):
            return _weight_keyword(estimator.estimator)
    return "sample_weight"


def _fit_one(estimator: Any, group: Hashable, X: Any, weights: Array | None) -> Any:
    """A fitted clone and its line of the summary, or else the exception."""
    estimator = clone(estimator)
    _seed(estimator, group)
    keyword = _weight_keyword(estimator)
    try:
        with collecting() as troubles:
            estimator.fit(X, **({} if weights is None else {keyword: weights}))
        core, seen = unwrap(estimator, X)
        total = getattr(core, "log_likelihood_", None) or core._total(seen, weights)[0]
    except Exception as error:
        return error.with_traceback(None)
    aic = 2 * getattr(core, "n_parameters_", np.nan) - 2 * total
    converged = getattr(core, "converged_", not troubles)
    return estimator, (len(X), total, aic, core.tail_index_, converged)


def _some(labels: list[Hashable], total: int) -> str:
    shown = ", ".join(map(repr, labels[:5])) + (", ..." if len(labels) > 5 else "")
    return f"{len(labels)} of {total} groups ({shown})"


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
    other groups, nor on `n_jobs`.

    A group that fails is put into ``errors``, and the other fits are kept. One
    ``FitFailedWarning`` names the failures, and one ``ConvergenceWarning`` the groups
    that did not converge.

    Parameters
    ----------
    estimator : estimator
        An skphase estimator, or a search or pipeline that ends in one.
    X : array-like, Series or data frame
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

    Examples
    --------
    >>> from skphase import PHEstimator, fit_groups
    >>> fits = fit_groups(PHEstimator(1), [1, 3, 10, 30], ["a", "a", "b", "b"])
    >>> {group: round(fit.distribution_.mean(), 3) for group, fit in fits.items()}
    {'a': 2.0, 'b': 20.0}
    """
    if isinstance(estimator, PhaseTypeDensity):
        estimator._check_params()
    if isinstance(X, stats.CensoredData):
        raise TypeError(
            "X is a CensoredData, which does not keep the order of its rows, so groups "
            "cannot be matched to them. Use skphase.observations."
        )
    if not hasattr(X, "__len__") or not len(X):
        read(X)  # raises the error that fits
    members = _rows_by_group(groups, len(X))
    weights = None if sample_weight is None else one_per_row(sample_weight, len(X))

    results = Parallel(n_jobs=inner_jobs(check_jobs(n_jobs)), return_as=streaming())(
        delayed(_fit_one)(
            estimator,
            group,
            _safe_indexing(X, rows),
            None if weights is None else weights[rows],
        )
        for group, rows in members.items()
    )
    fits, errors, records = {}, {}, []
    for number, (group, result) in enumerate(zip(members, results, strict=True), 1):
        if isinstance(result, Exception):
            errors[group] = result
        else:
            fits[group] = result[0]
            records.append((group, *result[1]))
        if verbose:
            outcome = "failed" if group in errors else "fitted"
            print(
                f"[fit_groups] {number}/{len(members)} {group!r} {outcome}", flush=True
            )

    if errors:
        message = (
            f"{_some(list(errors), len(members))} could not be fitted; see errors. The "
            f"first error: {next(iter(errors.values()))}"
        )
        warnings.warn(message, FitFailedWarning, stacklevel=2)
    if unfinished := [record[0] for record in records if not record[-1]]:
        message = f"{_some(unfinished, len(members))} did not converge; see summary()."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return GroupFits(fits, errors, records)
