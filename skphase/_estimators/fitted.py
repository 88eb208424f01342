"""What a fitted estimator of one variable does with data: it reads, scores and checks them.

With point masses the data are read as `MassRows`. A score then takes all rows, while a check or
a picture takes the `Rows` of the continuous part, with a count of the rows on each mass.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted

from skphase._data.masses import MassRows
from skphase._data.reading import Layout, check_companions, read, refuse_regrouped
from skphase._data.rows import Rows
from skphase._data.sample import Sample
from skphase._data.tail_rows import Copies
from skphase._data.terms import Resolution
from skphase._estimators.saving import VersionedEstimator
from skphase._estimators.shared_text import SHARED_TEXT
from skphase._fitting.shares import (
    continuous_rows,
    mass_scores,
)
from skphase._inspection.comparable import warn_if_scored_as_density
from skphase._inspection.diagnosis import Diagnosis
from skphase._inspection.examination import Remedies, examine
from skphase._inspection.heaps import SLIGHT, Prominence, heaps
from skphase._inspection.masses import (
    MassCounts,
    heap_finding,
    share_finding,
)
from skphase._inspection.protocol import Comparison, Inspectable, Scorable
from skphase._utils.arguments import check_integer
from skphase._utils.docstrings import fill_docstring
from skphase._utils.typing import Array, Seed
from skphase.distributions import Distribution, PointMassDistribution
from skphase.distributions._scoring import log_likelihood, row_scores


class FittedDensity(Inspectable, DensityMixin, VersionedEstimator):
    """The methods that need a fit, to which `PhaseTypeDensity` adds the fit itself.

    `_comparison`, `_scorable` and `_diagnosis` implement `Inspectable`, through which the
    displays, the scorers and `diagnose` see a fit.
    """

    n_phases: int
    column: int | str | None

    distribution_: Distribution
    resolution_: float
    n_features_in_: int
    _entry_resolution: float

    #: What a diagnosis advises.
    _remedies: ClassVar[Remedies] = Remedies()
    #: Whether `set_params` gave ``point_masses``, as a search over them does.
    _masses_may_be_searched = False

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

    def _count_parameters(self, fitted: Mapping[str, Any]) -> int:
        """The parameters of a fit's continuous part; 0 for an average or a posterior."""
        n_masses = len(fitted.get("point_masses_", {}))
        return int(fitted.get("n_parameters_", n_masses)) - n_masses

    @property
    def _resolution(self) -> Resolution:
        """The resolution of the training rows, with which new rows are scored too."""
        return Resolution(self.resolution_, self._entry_resolution)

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
