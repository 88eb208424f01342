"""The base of every estimator of one variable: input, fitting, scoring and sampling.

The data take two forms. `Rows` holds each row as it was given, with its censoring, its
truncation and its weight. A `Sample` holds the same rows merged into the terms of the
likelihood. Both are measured from the left end of the support, so ``loc`` is already
subtracted.

A value at the left end, or at its own entry, could make the likelihood unbounded. It
is scored as a short interval, and a `Resolution` holds the widths of those intervals.

With point masses the data are `MassRows`, and the `Rows` that the hooks get are those of
the continuous part.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skphase._data.masses import MassRows, check_point_masses
from skphase._data.observations import packed
from skphase._data.reading import Layout, check_companions, read, refuse_regrouped
from skphase._data.resampling import Plan
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.tail_rows import Copies
from skphase._data.terms import Resolution
from skphase._estimators.saving import VersionedEstimator
from skphase._estimators.shared_text import SHARED_TEXT
from skphase._fitting.shares import (
    continuous_rows,
    draw_shares,
    fit_shares,
    log_likelihood_of_counts,
    mass_scores,
)
from skphase._inspection.comparable import warn_if_scored_as_density
from skphase._inspection.dates import warn_if_differences_of_dates
from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.examination import Remedies, examine
from skphase._inspection.heaps import SLIGHT, Prominence, heaps
from skphase._inspection.information import (
    information_finding,
    warn_if_too_little_information,
)
from skphase._inspection.masses import (
    MassCounts,
    heap_finding,
    share_finding,
    warn_if_nearly_on_mass,
)
from skphase._inspection.protocol import Comparison, Inspectable, Scorable
from skphase._inspection.ties import warn_if_many_zeros, warn_if_tied
from skphase._numerics.core_status import warn_if_slow
from skphase._utils.arguments import check_integer, check_jobs, check_real
from skphase._utils.docstrings import fill_docstring
from skphase._utils.progress import reporting_time
from skphase._utils.typing import Array, Seed
from skphase._utils.warnings import FitWarning, collecting, warn
from skphase.distributions import Distribution, PointMassDistribution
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
    #: Whether `set_params` gave ``point_masses``, as a search over them does.
    _masses_may_be_searched = False

    def _fit(self, rows: Rows, sample: Sample) -> dict[str, Any]:
        """The fitted attributes, for informative rows measured from the left end."""
        raise NotImplementedError

    def _mass_values(self, rows: Rows, sample_weight: ArrayLike | None) -> Array:
        """The ascending values that get a mass, for `rows` in the user's coordinates."""
        return check_point_masses(getattr(self, "point_masses", None))

    def _fit_with_masses(self, split: MassRows, sample: Sample) -> dict[str, Any]:
        """The fitted attributes, where `sample` is that of the continuous rows.

        This fits those rows and then the shares, which is right if the rows separate.
        """
        fitted = self._fit(split.continuous, sample)
        return self._with_masses(
            fitted, split, fit_shares(split, fitted["distribution_"])
        )

    def _with_masses(
        self, fitted: dict[str, Any], split: MassRows, law: PointMassDistribution
    ) -> dict[str, Any]:
        """The attributes `fitted` to the continuous rows, as those of `law` on all rows."""
        possible = split.without_impossible()
        if possible.separates:
            gain = log_likelihood_of_counts(possible)
        else:
            scores = mass_scores(split, law, Resolution.of(split.continuous))
            gain = float(split.rows.counts @ scores) - fitted["log_likelihood_"]
        totals = {
            name: fitted[name] + gain
            for name in ("log_likelihood_", "history_")
            if name in fitted
        }
        return fitted | totals | self._mass_attributes(fitted, law)

    @staticmethod
    def _mass_attributes(
        fitted: dict[str, Any], law: PointMassDistribution
    ) -> dict[str, Any]:
        """What the masses of `law` change in the attributes `fitted` to its continuous part."""
        changed: dict[str, Any] = {"distribution_": law, "point_masses_": law.masses}
        if "n_parameters_" in fitted:
            changed["n_parameters_"] = fitted["n_parameters_"] + len(law.masses)
        if "cure_fraction_" in fitted:
            changed["cure_fraction_"] = law._mass_at_infinity
        return changed

    @property
    def _masses(self) -> dict[float, float]:
        """The fitted probability of each point mass; empty for an estimator that has none."""
        return getattr(self, "point_masses_", {})

    @property
    def _mass_law(self) -> PointMassDistribution:
        """The fitted law, where it has point masses."""
        assert isinstance(self.distribution_, PointMassDistribution)
        return self.distribution_

    @property
    def _continuous_law(self) -> Distribution:
        """The fitted law without its point masses. It keeps any cured share."""
        return self._mass_law.continuous if self._masses else self.distribution_

    def set_params(self, **params: Any) -> Self:
        """Set the parameters of this estimator.

        Parameters
        ----------
        **params : dict
            The new value of each parameter, by name.

        Returns
        -------
        self : object
            The estimator.
        """
        super().set_params(**params)
        if "point_masses" in params:
            self._masses_may_be_searched = True
        return self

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
        values = self._mass_values(rows, sample_weight)
        if len(values) > 0:
            split = MassRows.of(rows, values, self._loc).weighted(sample_weight)
            split.check_informative()
            warn_if_nearly_on_mass(split)
            rows = split.continuous
            fit_sample = partial(self._fit_with_masses, split)
        else:
            rows = self._weigh(rows.measured_from(self._loc), sample_weight)
            rows.check_informative()
            fit_sample = partial(self._fit, rows)
        resolution = Resolution.of(rows)
        sample = Sample.from_rows(rows, resolution)
        with reporting_time(self._progress, self.verbose):
            fitted = self._resolutions(resolution) | fit_sample(sample)
        warn_if_too_little_information(
            rows, self._count_parameters(fitted), self._scale_of_weights_matters
        )
        warn_if_differences_of_dates(rows)
        warn_if_many_zeros(rows, self._loc)
        law = fitted["distribution_"]
        # A fit that allows for rounding reads ties as intervals, and needs no spikes.
        warn_if_tied(
            law.continuous if len(values) > 0 else law,
            rows,
            sample,
            self._loc,
            spikes=not fitted.get("rounding_"),
        )
        warn_if_slow(started)
        return self._replace_fit(fitted, layout)

    def _count_parameters(self, fitted: Mapping[str, Any]) -> int:
        """The parameters of a fit's continuous part; 0 for an average or a posterior."""
        n_masses = len(fitted.get("point_masses_", {}))
        return int(fitted.get("n_parameters_", n_masses)) - n_masses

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

    def _read_new(self, X: Any, sample_weight: ArrayLike | None, y: Any) -> Rows:
        """The checked rows of data for a fitted estimator, in the user's coordinates."""
        check_is_fitted(self)
        rows, _ = read(X, self.column, self._check_layout)
        check_companions(X, rows, y, sample_weight)
        return rows

    def _read_split(
        self,
        X: Any,
        sample_weight: ArrayLike | None = None,
        loc: float | None = None,
        y: Any = None,
    ) -> MassRows:
        """The rows of new data under the fitted masses, measured as by `_read_fitted`."""
        rows = self._read_new(X, sample_weight, y)
        if loc is None:
            loc = self._continuous_law._left_end
        values = np.array(list(self._masses))
        return MassRows.of(rows, values, loc).weighted(sample_weight)

    def _read_fitted(
        self,
        X: Any,
        sample_weight: ArrayLike | None = None,
        loc: float | None = None,
        y: Any = None,
    ) -> Rows:
        """The continuous rows of new data, measured from `loc` or that part's left end."""
        if self._masses:
            split = self._read_split(X, sample_weight, loc, y)
            return continuous_rows(split, self._mass_law)
        rows = self._read_new(X, sample_weight, y)
        if loc is None:
            loc = self.distribution_._left_end
        return rows.measured_from(loc).weighted(sample_weight)

    def _scores(
        self, X: Any, sample_weight: ArrayLike | None = None, y: Any = None
    ) -> tuple[Array, Array]:
        """The log-likelihood and the weight of each row whose weight is positive."""
        if self._masses:
            split = self._read_split(X, sample_weight, y=y)
            return mass_scores(
                split, self._mass_law, self._resolution
            ), split.rows.counts
        rows = self._read_fitted(X, sample_weight, y=y)
        return row_scores(self.distribution_, rows, self._resolution), rows.counts

    def _total_score(
        self, X: Any, sample_weight: ArrayLike | None, y: Any = None
    ) -> tuple[float, float]:
        """The weighted sum of the rows' scores, and the sum of their weights."""
        scores, weights = self._scores(X, sample_weight, y)
        return float(weights @ scores), float(weights.sum())

    def _warn_of_heaps(
        self, X: Any, sample_weight: ArrayLike | None, least: Prominence, method: str
    ) -> None:
        """Warn if the result of `method` for `X` takes ties of this prominence as densities."""
        rows = self._read_fitted(X, sample_weight)
        found = heaps(rows, self._continuous_law._left_end, least)
        warn_if_scored_as_density(found, method)

    def _warn_if_masses_are_searched(
        self, X: Any, sample_weight: ArrayLike | None
    ) -> None:
        """Warn if a search seems to compare the score of `X` with that under other masses."""
        if self._masses_may_be_searched:
            self._warn_of_heaps(X, sample_weight, SLIGHT, "score")

    def _comparison(
        self, X: Any, y: Any, sample_weight: ArrayLike | None
    ) -> Comparison:
        """The fitted law beside the given rows, for a display."""
        if not self._masses:
            rows = self._read_fitted(X, sample_weight, y=y)
            return Comparison(self.distribution_, rows, self._resolution)
        split = self._read_split(X, sample_weight, y=y)
        if not split.seen.spread.any():
            raise ValueError(
                "Every row of X lies on a point mass, so there is nothing to compare the "
                "continuous part with. Pass more rows, or count them against point_masses_."
            )
        law = self._mass_law
        return Comparison(
            law=law.continuous,
            rows=continuous_rows(split, law),
            resolution=self._resolution,
            masses=MassCounts.of(split, law),
            kept=split.seen.spread,
        )

    def _scorable(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Scorable:
        """The given rows, and a function that scores weighted copies of them."""
        self._warn_if_masses_are_searched(X, sample_weight)
        if self._masses:
            return self._scorable_with_masses(self._read_split(X, sample_weight, y=y))

        def total(copies: Copies) -> float:
            sample = Sample.from_rows(copies.rows, self._resolution)
            return log_likelihood(self.distribution_, sample)

        rows = self._read_fitted(X, sample_weight, y=y)
        return Scorable(rows, self._resolution, total)

    def _scorable_with_masses(self, split: MassRows) -> Scorable:
        def total(copies: Copies) -> float:
            scores = mass_scores(
                split.censored(copies), self._mass_law, self._resolution
            )
            return float(copies.rows.counts @ scores)

        return Scorable(split.rows, self._resolution, total)

    def _diagnosis(self, X: Any, y: Any, sample_weight: ArrayLike | None) -> Diagnosis:
        """How well the fitted law describes the given rows."""
        law, rows, _, counts, _ = self._comparison(X, y, sample_weight)
        diagnosis = self._diagnose(rows)
        # A tie comes first, since it is often the cause of the other findings.
        found = heaps(rows, law._left_end)
        causes = heap_finding(found, list(self._masses), self._remedies.heap)
        if counts is not None:
            causes |= share_finding(counts)
        return replace(diagnosis, causes=causes | diagnosis.causes)

    def _bootstrap(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, plan: Plan
    ) -> list[Distribution | None]:
        """The laws of the replicates of `plan`; None for each that failed."""
        if self._masses:
            split = self._read_split(X, sample_weight, self._loc)
            split.check_informative()
            return self._replicates_with_masses(
                split, plan.for_counted_rows(sample_weight)
            )
        rows = self._weigh(self._read_fitted(X, loc=self._loc), sample_weight)
        rows.check_informative()
        return self._replicates(rows, plan.for_counted_rows(sample_weight))

    def _replicates_with_masses(
        self, split: MassRows, plan: Plan
    ) -> list[Distribution | None]:
        """Replicates of the continuous part, each with shares that are drawn given it."""
        rows = continuous_rows(split, self._mass_law)
        laws = self._replicates(rows, plan.for_rows(split.seen.spread))
        return draw_shares(split, laws, plan)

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
        """Examine the fit on rows of its continuous part, measured from its left end."""
        return examine(
            self._continuous_law,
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
        in the same way, with d the least positive excess over an entry. A value on a
        point mass scores the log of its probability.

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
        scores, _ = self._scores(X)
        return scores

    @fill_docstring(SHARED_TEXT)
    def score(
        self, X: Any, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Compute the mean log-likelihood.

        It is comparable across all estimators that have the same point masses.

        Parameters
        ----------
        {X}
        {y}
        {sample_weight}

        Returns
        -------
        float
            The weighted mean of `score_samples`. Higher is better.

        Warns
        -----
        FitWarning
            In a search over ``point_masses``, if rows tie at a value that has no mass.

        See Also
        --------
        score_samples : The log-likelihood of each row.
        """
        total, weight = self._total_score(X, sample_weight, y)
        self._warn_if_masses_are_searched(X, sample_weight)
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
