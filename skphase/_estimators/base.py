"""The base of every estimator of one variable: input, fitting, scoring and sampling.

The data take two forms. `Rows` holds each row as it was given, with its censoring, its
truncation and its weight. A `Sample` holds the same rows merged into the terms of the
likelihood. Both are measured from the left end of the support, so ``loc`` is already
subtracted.

A value at the left end, or at its own entry, could make the likelihood unbounded. It
is scored as a short interval, and a `Resolution` holds the widths of those intervals.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skphase._data.observations import packed
from skphase._data.reading import Layout, check_companions, read, refuse_regrouped
from skphase._data.resampling import Plan
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.tail_rows import Copies
from skphase._data.terms import Resolution
from skphase._estimators.saving import VersionedEstimator
from skphase._estimators.shared_text import SHARED_TEXT
from skphase._inspection.dates import warn_if_differences_of_dates
from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.examination import Remedies, examine
from skphase._inspection.information import (
    information_finding,
    warn_if_too_little_information,
)
from skphase._inspection.protocol import Comparison, Inspectable, Scorable
from skphase._inspection.ties import warn_if_many_zeros, warn_if_tied
from skphase._numerics.core_status import warn_if_slow
from skphase._utils.arguments import check_integer, check_jobs, check_real
from skphase._utils.docstrings import fill_docstring
from skphase._utils.progress import reporting_time
from skphase._utils.typing import Array, Seed
from skphase._utils.warnings import FitWarning, collecting, warn
from skphase.distributions import Distribution
from skphase.distributions._moments import MAX_PHASES
from skphase.distributions._scoring import log_likelihood, row_scores


class PhaseTypeDensity(Inspectable, DensityMixin, VersionedEstimator):
    """The base estimator, to which a subclass adds `_fit`.

    `_comparison`, `_scorable`, `_diagnosis` and `_bootstrap` implement `Inspectable`,
    through which the displays, the scorers, `diagnose` and `bootstrap` see a fit.
    """

    n_phases: int
    column: int | str | None
    n_jobs: int | None
    random_state: Seed
    verbose: int

    distribution_: Distribution
    resolution_: float
    n_features_in_: int
    _entry_resolution: float

    #: Whether the fit changes when all weights are multiplied by one number.
    _scale_of_weights_matters: ClassVar[bool] = True
    #: What a diagnosis advises.
    _remedies: ClassVar[Remedies] = Remedies()

    def _fit(self, rows: Rows, sample: Sample) -> dict[str, Any]:
        """The fitted attributes, for informative rows measured from the left end."""
        raise NotImplementedError

    def _check_params(self) -> None:
        """Raise a `ValueError` for an invalid parameter, before the data are read."""
        check_integer(getattr(self, "n_phases", 1), "n_phases", 1, MAX_PHASES)
        if not isinstance(self.verbose, bool):
            check_integer(self.verbose, "verbose", 0)
        check_jobs(self.n_jobs)
        if not isinstance(self.column, Integral | str | None):
            raise ValueError(
                f"column must be None, a position or a name; got {self.column!r}."
            )

    @property
    def _loc(self) -> float:
        """The left end of the support; zero for an estimator that has no ``loc``."""
        return check_real(getattr(self, "loc", 0.0), "loc")

    @property
    def _name(self) -> str:
        """A short label for tables and legends, such as "NPH pareto coxian"."""
        words = [
            type(self).__name__.removesuffix("Estimator"),
            getattr(self, "scaling", ""),
            getattr(self, "time_change", ""),
        ]
        structure = getattr(self, "structure", "general")
        if structure not in ("general", "cf1"):
            words.append(structure)
        return " ".join(str(word) for word in words if word)

    @property
    def _n_phases(self) -> int | None:
        """The parameter ``n_phases``; None for an estimator that has none."""
        return getattr(self, "n_phases", None)

    @property
    def _progress(self) -> Callable[[str], None]:
        """A function that prints a message if the estimator is verbose."""

        def show(message: str) -> None:
            if self.verbose:
                print(f"[{type(self).__name__}] {message}", flush=True)

        return show

    def _replace_fit(self, fitted: dict[str, Any], layout: Layout) -> Self:
        """Drop the attributes of any earlier fit, and set those in `fitted`.

        Nothing is set before this last step, so a fit that fails changes nothing.
        """
        outdated = [name for name in vars(self) if name.endswith("_")]
        for name in outdated:
            delattr(self, name)
        self.__dict__.update(fitted)
        self.n_features_in_ = layout.n_features
        if layout.names is not None:
            self.feature_names_in_ = np.array(layout.names, dtype=object)
        return self

    @fill_docstring(SHARED_TEXT)
    def fit(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the model. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        {X}
        {y}
        {sample_weight}

        Returns
        -------
        self : object
            The fitted estimator.

        Raises
        ------
        ValueError
            If a parameter or a row is invalid, or the rows say nothing about the law.

        Warns
        -----
        ConvergenceWarning
            If the fit did not converge.
        FitWarning
            If the fit is doubtful, for example because there are under five events, or
            fewer events than parameters, or because many values are tied.
        """
        started = time.monotonic()
        self._check_params()
        rows, layout = read(X, self.column)
        check_companions(X, rows, y, sample_weight)
        rows = self._weigh(rows.measured_from(self._loc), sample_weight)
        rows.check_informative()
        resolution = Resolution.of(rows)
        sample = Sample.from_rows(rows, resolution)
        with reporting_time(self._progress, self.verbose):
            fitted = self._resolutions(resolution) | self._fit(rows, sample)
        warn_if_too_little_information(
            rows, self._count_parameters(fitted), self._scale_of_weights_matters
        )
        warn_if_differences_of_dates(rows)
        warn_if_many_zeros(rows)
        # A fit that allows for rounding reads ties as intervals, and needs no spikes.
        warn_if_tied(
            fitted["distribution_"],
            rows,
            sample,
            self._loc,
            spikes=not fitted.get("rounding_"),
        )
        warn_if_slow(started)
        return self._replace_fit(fitted, layout)

    def _count_parameters(self, fitted: Mapping[str, Any]) -> int:
        """The parameters of a fit with these attributes; 0 for an average or a posterior."""
        return int(fitted.get("n_parameters_", 0))

    def _has_enough_information(self, rows: Rows) -> bool:
        """Whether `fit` finds enough information in `rows` for the fitted model."""
        n_parameters = self._count_parameters(vars(self))
        return not information_finding(
            rows, n_parameters, self._scale_of_weights_matters
        )

    @staticmethod
    def _resolutions(resolution: Resolution) -> dict[str, Any]:
        """The fitted attributes that record the `resolution` of the training rows."""
        return {"resolution_": resolution.zero, "_entry_resolution": resolution.entry}

    @property
    def _resolution(self) -> Resolution:
        """The resolution of the training rows, with which new rows are scored too."""
        return Resolution(self.resolution_, self._entry_resolution)

    def _weigh(self, rows: Rows, sample_weight: ArrayLike | None) -> Rows:
        """The rows with their weights. A subclass may refuse rows that it cannot fit."""
        return rows.weighted(sample_weight)

    def _check_layout(self, layout: Layout) -> None:
        """Refuse a table whose columns are not those of the table that was fitted."""
        name = type(self).__name__
        expected = self.n_features_in_
        if layout.n_features != expected:
            raise ValueError(
                f"X has {layout.n_features} features, but {name} is expecting "
                f"{expected} features as input. Reshape your data to the table that "
                f"was fitted, from which column={self.column!r} is read."
            )
        fitted = list(getattr(self, "feature_names_in_", []))
        if fitted and layout.names and layout.names != fitted:
            raise ValueError(
                "The feature names should match those that were passed during fit. X "
                f"has the columns {layout.names}, and the fit had {fitted}."
            )

    def _read_fitted(
        self,
        X: Any,
        sample_weight: ArrayLike | None = None,
        loc: float | None = None,
        y: Any = None,
    ) -> Rows:
        """The rows of new data, measured from `loc` or the fitted law's left end."""
        check_is_fitted(self)
        rows, _ = read(X, self.column, self._check_layout)
        check_companions(X, rows, y, sample_weight)
        if loc is None:
            loc = self.distribution_._left_end
        return rows.measured_from(loc).weighted(sample_weight)

    def _total_score(
        self, X: Any, sample_weight: ArrayLike | None, y: Any = None
    ) -> tuple[float, float]:
        """The weighted sum of the rows' scores, and the sum of their weights."""
        rows = self._read_fitted(X, sample_weight, y=y)
        weights = rows.counts
        scores = row_scores(self.distribution_, rows, self._resolution)
        return float(weights @ scores), float(weights.sum())

    def _comparison(
        self, X: Any, y: Any, sample_weight: ArrayLike | None
    ) -> Comparison:
        """The fitted law beside the given rows, for a display."""
        rows = self._read_fitted(X, sample_weight, y=y)
        return Comparison(self.distribution_, rows, self._resolution)

    def _scorable(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Scorable:
        """The given rows, and a function that scores weighted copies of them."""

        def total(copies: Copies) -> float:
            sample = Sample.from_rows(copies.rows, self._resolution)
            return log_likelihood(self.distribution_, sample)

        rows = self._read_fitted(X, sample_weight, y=y)
        return Scorable(rows, self._resolution, total)

    def _diagnosis(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Diagnosis:
        """How well the fitted law describes the given rows."""
        return self._diagnose(self._read_fitted(X, sample_weight, y=y))

    def _bootstrap(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, plan: Plan
    ) -> list[Distribution | None]:
        """The laws of the replicates of `plan`; None for each that failed."""
        rows = self._weigh(self._read_fitted(X, loc=self._loc), sample_weight)
        rows.check_informative()
        return self._replicates(rows, plan.for_counted_rows(sample_weight))

    def _replicates(self, rows: Rows, plan: Plan) -> list[Distribution | None]:
        """The law of each bootstrap replicate; None where its fit failed."""
        raise TypeError(
            f"{type(self).__name__} has no bootstrap. Use its posterior(func).interval()."
        )

    def _fit_rows(self, rows: Rows, loc: float = 0.0) -> Self:
        """Fit, as a part of another fit, to `rows` that are measured from `loc`.

        Any `FitWarning` is dropped. It would be about how the other fit cut the rows,
        and that fit gives its own warnings.
        """
        with collecting() as caught:
            self.fit(packed(rows, loc), sample_weight=rows.weights)
        for warning in caught:
            if not isinstance(warning, FitWarning):
                warn(warning)
        return self

    def _diagnose(self, rows: Rows) -> Diagnosis:
        """Examine the fit on rows that are measured from the fitted law's left end."""
        return examine(
            self.distribution_,
            rows,
            self._resolution,
            self._erlang_phases,
            self._remedies,
            self._count_parameters(vars(self)),
        )

    @property
    def _erlang_phases(self) -> int | None:
        """The order of the Erlang law that is the narrowest law this estimator can give.

        It is None for an estimator whose laws can be arbitrarily narrow.
        """
        return self.n_phases

    @fill_docstring(SHARED_TEXT)
    def score_samples(self, X: Any) -> Array:
        """Compute the log-likelihood of each row, in the data's own units.

        That is the log density, or the log probability of a censored row, given that
        the row lies between its entry and its cutoff. A value equal to ``loc`` scores
        ``log(F(d) / d)``, where d is ``resolution_``. A value equal to its entry scores
        in the same way, with d the least positive excess over an entry.

        Parameters
        ----------
        {X}

        Returns
        -------
        ndarray of shape (n,)
            The log-likelihood of each row.

        See Also
        --------
        score : The weighted mean of these values.
        """
        refuse_regrouped(X, "the scores")
        rows = self._read_fitted(X)
        return row_scores(self.distribution_, rows, self._resolution)

    @fill_docstring(SHARED_TEXT)
    def score(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Compute the mean log-likelihood, which is comparable across all estimators.

        Parameters
        ----------
        {X}
        {y}
        {sample_weight}

        Returns
        -------
        float
            The weighted mean of `score_samples`. Higher is better.

        See Also
        --------
        score_samples : The log-likelihood of each row.
        """
        total, weight = self._total_score(X, sample_weight, y)
        return total / weight

    def sample(self, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw from the fitted law.

        Parameters
        ----------
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState or Generator, optional
            Makes the draws reproducible.

        Returns
        -------
        ndarray of shape (n_samples, 1)
            The draws, in one column.
        """
        check_is_fitted(self)
        n_samples = check_integer(n_samples, "n_samples", 0)
        return self.distribution_.rvs((n_samples, 1), random_state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    def _later_attributes(self) -> dict[str, Any]:
        """The fitted attributes that a pickle of an earlier version lacks."""
        # Version 1 took an event at its entry as a density.
        return {"_entry_resolution": 0.0}
