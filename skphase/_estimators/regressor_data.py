"""How a regressor reads its training data."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import validate_data

from skphase._data.clusters import kept_clusters, read_clusters
from skphase._data.columns import refuse_rows
from skphase._data.encoding import Encoding
from skphase._data.features import Columns, Features, RowInputs
from skphase._data.levels import Levels
from skphase._data.rows import Rows, check_weights
from skphase._data.tables import check_alignment
from skphase._data.terms import Resolution, RowTerms
from skphase._estimators.maximum_likelihood import MaximumLikelihood
from skphase._estimators.predictions import Predictions
from skphase._inspection.protocol import BaselineChooser
from skphase._regression.cases import Cases
from skphase._regression.design import Design
from skphase._regression.pooling.linear import refuse_too_many_levels
from skphase._regression.response import messages_about_y, read_values
from skphase._utils.typing import Array

# An offset this far from its mean is a factor of 1e13, and so an amount that was not logged.
_MAX_OFFSET = 30.0


class Given(NamedTuple):
    """The checked arguments of a fit, for all rows."""

    inputs: RowInputs
    features: Features
    #: In the user's coordinates, and without weights.
    rows: Rows
    #: None if there are none.
    weights: Array | None
    #: The code of each row's cluster, if there are clusters.
    clusters: Array | None
    #: The one that was given, or those to choose from.
    baselines: list[MaximumLikelihood]


class TrainingData(NamedTuple):
    """The rows that the effect is fitted to, in the forms that the steps of a fit need."""

    #: Measured from ``loc``, and with their weights.
    rows: Rows
    #: Their positions in X.
    row_numbers: Array
    #: The widths that are given to events at the start of a window.
    resolution: Resolution
    #: Their terms of the likelihood, in which values that were found rounded are intervals.
    terms: RowTerms
    #: Those terms with the features, and with weights that sum to one.
    cases: Cases
    total_weight: float
    #: The code of each row's cluster, if there are clusters.
    clusters: Array | None
    #: The levels that are pooled, which the `cases` do not hold.
    levels: Levels
    #: The mean of each feature and of each level's indicator.
    center: Array


class TrainingReader(Predictions):
    """The part of `skphase.PHRegressor` that reads the arguments of ``fit``."""

    estimator: Any
    effect: str
    penalty: float
    covariance: str
    categorical_features: Any
    pooling: bool

    def _checked_baselines(self, n_features: int) -> list[MaximumLikelihood]:
        raise NotImplementedError

    def _read_given(
        self, inputs: RowInputs, y: Any, sample_weight: ArrayLike | None, clusters: Any
    ) -> Given:
        """Check all arguments. This records the features and their levels."""
        table = inputs.X
        columns = Columns(table)
        n_rows = columns.n_rows
        check_alignment(X=table, sample_weight=sample_weight, clusters=clusters)
        counts = check_weights(1.0 if sample_weight is None else sample_weight, n_rows)
        chosen = self.categorical_features
        self._encoding = Encoding.of(columns, chosen, bool(self.pooling), counts)
        features = self._encoding.read(columns)
        numbers, levels = self._encoding.for_fit(features)
        refuse_too_many_levels(levels)

        baselines = self._checked_baselines(numbers.shape[0])
        rows = read_values(table, y, n_rows, baselines[0].column)
        validate_data(self, table, skip_check_array=True)
        codes = self._read_clusters(clusters, n_rows)
        weights = None if sample_weight is None else counts
        return Given(inputs, features, rows, weights, codes, baselines)

    def _training_data(
        self, given: Given, rows: Rows, weights: Array | None
    ) -> TrainingData:
        """From all `rows`, measured from ``loc``. This records any rounding.

        The features of `given` are overwritten unless there are `weights`.
        """
        counts = np.ones(len(rows.lower)) if weights is None else weights
        row_numbers = np.flatnonzero(counts)
        features = given.features
        clusters = given.clusters
        if weights is not None:
            features = features.take(row_numbers)
            rows = rows.weighted(weights)
            if clusters is not None:
                clusters = kept_clusters(clusters, row_numbers)
        numbers, levels = self._encoding.for_fit(features)
        offset = self._read_training_offset(given.inputs, counts)

        self._rounding = 0.0
        if isinstance(self.estimator, BaselineChooser):
            self._rounding = self.estimator._rounding_of(rows)
        resolution = Resolution.of(rows)
        terms = RowTerms.of(self._as_fitted(rows), resolution)
        total_weight = float(rows.counts.sum())
        shares = rows.counts / total_weight
        with messages_about_y(), np.errstate(all="ignore"):
            rows.check_informative()
            design = Design.of(numbers, shares, float(self.penalty), offset)
        return TrainingData(
            rows=rows,
            row_numbers=row_numbers,
            resolution=resolution,
            terms=terms,
            cases=Cases(terms.seen, terms.window, shares, design),
            total_weight=total_weight,
            clusters=clusters,
            levels=levels,
            center=self._encoding.center(design.center, features.levels, shares),
        )

    def _read_training_offset(self, X: Any, counts: Array) -> Array | None:
        """What the offset adds to the predictors of the rows that have `counts`, if any.

        This records its mean, and the effect on which it acts.
        """
        self._effect = self.effect
        self._mean_offset = None
        given = RowInputs.of(X).read_offset(len(counts))
        if given is None:
            return None
        self._mean_offset = float(np.average(given, weights=counts))
        offset = self._read_offset(RowInputs(None, given), len(counts))
        assert offset is not None
        too_far = (np.abs(offset) > _MAX_OFFSET) & (counts > 0)
        cause = f"offset lies more than {_MAX_OFFSET:g} from its mean"
        remedy = "It is added to a logarithm, so pass the log of an amount."
        refuse_rows(too_far, given, cause, remedy)
        return offset[counts > 0]

    def _read_clusters(self, clusters: Any, n_rows: int) -> Array | None:
        if clusters is None:
            return None
        if self.covariance == "model":
            raise ValueError(
                'clusters was given, but covariance="model" takes the rows as independent. '
                'Set covariance="robust", or leave clusters out.'
            )
        return read_clusters(clusters, n_rows)
