"""What the NPH, CPH and IPH estimators add to the maximum-likelihood base.

Each combines a phase-type law with a parametric family, which is a random scaling or a
time change. The family shapes the tail, and `fixed` can hold its parameters.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._estimators.with_masses import WithMasses
from skphase._fitting.batch import Batch
from skphase._fitting.problem import Problem
from skphase._fitting.profile import profile_interval
from skphase._inspection.diagnosis import warn_if_rejected
from skphase._utils.arguments import check_real
from skphase._utils.progress import reporting_time
from skphase.families._base import Family, check_params


class WithFamily(WithMasses):
    """A maximum-likelihood estimator of a phase-type law and a parametric family."""

    fixed: Mapping[str, float] | None
    tail_index_: float

    def _fixed(self, family: Family) -> dict[str, float]:
        """The parameters of `family` that the user holds, checked."""
        given = {} if self.fixed is None else self.fixed
        return check_params(family, given, "fixed", complete=False)

    def _profile_start(self, problem: Problem) -> Batch:
        """The fit as a start, after a check that it has a tail index that can vary."""
        if not problem.model.family.power_tail:
            raise ValueError(
                "tail_index_interval needs a power tail, which this family lacks. Use "
                'NPH "pareto" or "zipf", CPH "gamma", or IPH "pareto" or "loglogistic".'
            )
        fitted = self._fitted_start(problem)
        with np.errstate(all="ignore"):
            _, gradient = problem.model.log_tail_index(fitted)
        if not (gradient.d_coordinates.any() or gradient.d_generator.any()):
            raise ValueError(
                f"fixed={self.fixed!r} holds the tail index, so it has no interval. Fit "
                "with that parameter free."
            )
        return fitted

    def tail_index_interval(
        self, X: Any, confidence: float = 0.95, sample_weight: ArrayLike | None = None
    ) -> tuple[float, float]:
        """Compute an interval for the index of a power tail, by profile likelihood.

        The model is fitted anew at each index, from many starts, so the interval
        covers rival optima. It is that of the plain likelihood, widened where needed to
        hold an estimate that a `tail_weight` moved.

        Parameters
        ----------
        X : array-like, Series, data frame or CensoredData
            The data that were fitted.
        confidence : float, default=0.95
            The level, between 0 and 1.
        sample_weight : array-like of shape (n,), optional
            The weights that were fitted, as counts of rows.

        Returns
        -------
        lower, upper : float
            The upper end is inf if the data allow a light tail. The lower end is 0 if
            they allow any tail, however heavy, on a phase of little weight.

        Raises
        ------
        ValueError
            If the family has no power tail, if `fixed` holds the index, or if the
            parameters have changed since the fit.

        Warns
        -----
        FitWarning
            If `skphase.diagnose` rejects the fit, on which the interval relies.

        See Also
        --------
        skphase.bootstrap : Intervals for any other quantity.
        """
        confidence = check_real(confidence, "confidence", 0.0, 1.0)
        problem = self._profile_problem(X, sample_weight)
        fitted = self._profile_start(problem)
        warn_if_rejected(self._diagnosis(X, None, sample_weight), "the interval")
        restart = self.init is None
        self._progress("profiling the likelihood of the tail index")
        with reporting_time(self._progress, self.verbose):
            lower, upper = profile_interval(problem, fitted, confidence, restart)
        if self.tail_weight:
            lower = min(lower, self.tail_index_)
            upper = max(upper, self.tail_index_)
        return lower, upper
