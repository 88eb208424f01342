"""The base of every estimator of one variable: its parameters, its fit and its bootstrap.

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
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from skphase._data.masses import MassRows, check_point_masses
from skphase._data.observations import packed
from skphase._data.reading import Layout, check_companions, read
from skphase._data.resampling import Plan
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.terms import Resolution
from skphase._estimators.fitted import FittedDensity
from skphase._estimators.shared_text import SHARED_TEXT
from skphase._fitting.shares import (
    continuous_rows,
    draw_shares,
    fit_shares,
    log_likelihood_of_counts,
    mass_scores,
)
from skphase._inspection.dates import warn_if_differences_of_dates
from skphase._inspection.information import (
    information_finding,
    warn_if_too_little_information,
)
from skphase._inspection.masses import (
    warn_if_nearly_on_mass,
    warn_if_only_censored,
    warn_if_zeros_beside_entries,
)
from skphase._inspection.ties import warn_if_many_zeros, warn_if_tied
from skphase._numerics.core_status import warn_if_slow
from skphase._utils.arguments import check_integer, check_jobs, check_real
from skphase._utils.docstrings import fill_docstring
from skphase._utils.progress import reporting_time
from skphase._utils.typing import Array, Seed
from skphase._utils.warnings import FitWarning, collecting, warn
from skphase.distributions import Distribution, PointMassDistribution
from skphase.distributions._moments import MAX_PHASES


class PhaseTypeDensity(FittedDensity):
    """The base estimator, to which a subclass adds `_fit`, and perhaps `_replicates`."""

    n_jobs: int | None
    random_state: Seed
    verbose: int

    #: Whether the fit changes when all weights are multiplied by one number.
    _scale_of_weights_matters: ClassVar[bool] = True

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
            warn_if_zeros_beside_entries(rows.weighted(sample_weight), values)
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
        if len(values) > 0:
            warn_if_only_censored(split, law.masses)
            law = law.continuous
        # A fit that allows for rounding reads ties as intervals, and needs no spikes.
        warn_if_tied(
            law,
            rows,
            sample,
            self._loc,
            spikes=not fitted.get("rounding_"),
        )
        warn_if_slow(started)
        return self._replace_fit(fitted, layout)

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

    def _weigh(self, rows: Rows, sample_weight: ArrayLike | None) -> Rows:
        """The rows with their weights. A subclass may refuse rows that it cannot fit."""
        return rows.weighted(sample_weight)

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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = True
        return tags

    def _later_attributes(self) -> dict[str, Any]:
        """The fitted attributes that a pickle of an earlier version lacks."""
        # Version 1 took an event at its entry as a density.
        return {"_entry_resolution": 0.0}
