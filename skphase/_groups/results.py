"""The result of `fit_groups`: the fitted estimators by group, and their summary."""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

from skphase._utils.saving import Versioned
from skphase._utils.tables import as_table
from skphase._utils.warnings import FitWarning


class SummaryLine(NamedTuple):
    """One group's line of `GroupFits.summary`, but for the last column."""

    group: Hashable
    size: int
    log_likelihood: float
    aic: float
    tail_index: float
    converged: bool
    n_events: float = math.nan  # which a pickle of an earlier version lacks


# The name and the NumPy type of each column of the summary.
_COLUMNS = [
    ("group", object),
    ("size", int),
    ("log_likelihood", float),
    ("aic", float),
    ("tail_index", float),
    ("converged", bool),
    ("n_events", float),
    ("doubtful", bool),
]


class GroupFits(Versioned, Mapping[Hashable, Any]):
    """A read-only mapping from each group to its fitted estimator.

    `fit_groups` builds it. Looking up a group that failed raises a `KeyError` that
    gives the cause.

    Parameters
    ----------
    fits : dict
        The fitted estimator of each group that has one.
    errors : dict
        The exception of each other group.
    records : list of tuple
        The lines of `summary`.
    warnings : dict, optional
        The warnings of each group that had any.

    Attributes
    ----------
    errors : dict
        The exception of each group that could not be fitted. A row number in its
        message counts within the group.
    warnings : dict
        For each group that had any, the list of its `skphase.FitWarning`.

    See Also
    --------
    fit_groups : Fit an estimator to each group of rows.

    Examples
    --------
    >>> from skphase import PHEstimator, fit_groups
    >>> fits = fit_groups(PHEstimator(1), range(1, 12), ["a"] * 5 + ["b"] * 6)
    >>> list(fits), fits.errors
    (['a', 'b'], {})
    >>> fits.summary(as_frame=False)["size"].tolist()
    [5, 6]
    """

    def __init__(
        self,
        fits: dict[Hashable, Any],
        errors: dict[Hashable, Exception],
        records: list[tuple[Any, ...]],
        warnings: dict[Hashable, list[FitWarning]] | None = None,
    ) -> None:
        self._fits = fits
        self.errors = errors
        self._records = records
        self.warnings = warnings or {}

    def _later_attributes(self) -> dict[str, Any]:
        return {"warnings": {}}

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
        """Tabulate the fits, with one row for each fitted group.

        Parameters
        ----------
        as_frame : bool or "auto", default="auto"
            Whether to return a pandas DataFrame, and not a structured array. "auto"
            does so if pandas is installed.

        Returns
        -------
        DataFrame or structured ndarray of shape (n_groups,)
            Its columns are ``group``, ``size`` (rows), ``log_likelihood``, ``aic``,
            ``tail_index``, ``converged``, ``n_events`` (the weight of the rows that are
            not right-censored) and ``doubtful``. The last is true for a group that is in
            ``warnings``, such as one with too few events. The AIC is NaN for the Bayesian
            and the tail estimator, which have none.
        """
        lines = [SummaryLine(*record) for record in self._records]
        records = [(*line, line.group in self.warnings) for line in lines]
        return as_table(records, _COLUMNS, as_frame)
