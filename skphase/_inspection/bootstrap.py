"""Draw the laws that the data leave plausible, once, for intervals of any functional."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import FitFailedWarning
from sklearn.utils.validation import _num_samples

from skphase._data.clusters import read_clusters
from skphase._data.columns import as_floats
from skphase._data.reading import refuse_regrouped
from skphase._data.resampling import Plan
from skphase._data.tables import check_alignment, refuse_lazy
from skphase._inspection.bootstrap_checks import (
    diagnosis_for,
    warn_if_few_clusters,
    warn_if_other_data,
)
from skphase._inspection.diagnosis import warn_if_rejected
from skphase._inspection.wrappers import (
    RegressorInPipeline,
    fitted_steps,
    unwrap,
    with_row_inputs,
)
from skphase._utils.arguments import (
    check_integer,
    check_jobs,
    check_real,
    make_generator,
)
from skphase._utils.parallel import Runner
from skphase._utils.progress import reporting_time
from skphase._utils.saving import Versioned
from skphase._utils.typing import Array, Seed
from skphase._utils.warnings import FitWarning, warn
from skphase.distributions import Distribution, MixtureDistribution
from skphase.distributions._averaged import prepare_together

# Each draw keeps its law, and its weights, in memory.
_MAX_DRAWS = 100_000
# Keeps a rank that is a whole number from being rounded down.
_RANK_TOLERANCE = 1e-9


class Bootstrap(Versioned):
    """Draws that show the uncertainty of a fit, as `skphase.bootstrap` returns them.

    For a small sample they are draws from a posterior. As the events grow in number, those
    give way to refits of reweighted rows. So the laws may be of several classes, and not all
    need be phase-type; each has the methods of `skphase.distributions.Distribution`.

    Parameters
    ----------
    laws : list of Distribution
        The law of each draw. For a regressor, each is a fitted model instead, with
        ``coef_`` and the predictions. That of a pipeline takes the pipeline's features.
    n_failed : int
        The number of draws whose fit failed, and which `laws` lacks.

    See Also
    --------
    bootstrap : Make one. The parameters above are its attributes.
    Posterior : The draws of the Bayesian estimator, with the same two methods.
    """

    def __init__(self, laws: list[Any], n_failed: int) -> None:
        self.laws = laws
        self.n_failed = n_failed
        # The fitted law or regressor, which only `bootstrap` knows.
        self._estimate: Any = None

    def _later_attributes(self) -> dict[str, Any]:
        return {"_estimate": None}

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("predictive", None)  # it follows from the laws
        return state

    def __repr__(self) -> str:
        return f"<Bootstrap: {len(self.laws)} laws, {self.n_failed} failed>"

    @cached_property
    def predictive(self) -> MixtureDistribution:
        """The law of a new value, with the uncertainty of the fit in it.

        It is the equal mixture of `laws`. Use it for a level that a new value should pass
        with a given probability. Its tail is that of the heaviest draw, so its mean may be
        infinite where that of the fit is not. The draws of a regressor have no such law.
        """
        if not all(isinstance(law, Distribution) for law in self.laws):
            raise AttributeError(
                "The draws of a regressor have no predictive law, since each row has its "
                "own. For the probability that a new value passes a level, average the "
                "draws' predict_survival, which values(func) collects."
            )
        return MixtureDistribution(self.laws)

    def _result(self, func: Callable[[Any], ArrayLike], index: int) -> ArrayLike:
        """`func` of one draw. Any error of it says which draw that was."""
        law = self.laws[index]
        try:
            return func(law)
        except Exception as error:
            classes = ", ".join(sorted({type(law).__name__ for law in self.laws}))
            error.add_note(
                f"func failed for laws[{index}], of the class {type(law).__name__}. It "
                f"must work for every draw, and their classes are: {classes}."
            )
            raise

    def values(self, func: Callable[[Any], ArrayLike]) -> Array:
        """Evaluate a function of a law on each draw.

        Parameters
        ----------
        func : callable
            Maps a law to a number or an array, as ``lambda law: law.ppf(0.995)`` does.

        Returns
        -------
        ndarray of shape (len(laws), ...)
            The result for each law.

        Raises
        ------
        TypeError
            If `func` is not callable.
        ValueError
            If it returns NaN for some law.
        """
        if not callable(func):
            raise TypeError(
                f"func must be a function of a law, as in lambda law: law.mean(); got {func!r}."
            )
        results = []
        classes = set()
        for index, law in enumerate(self.laws):
            results.append(self._result(func, index))
            if isinstance(law, Distribution) and type(law) not in classes:
                # The first call on a class shows what its other laws will need.
                classes.add(type(law))
                prepare_together(self.laws)
        values = as_floats(results, "The result of func")
        if np.isnan(values).any():
            first = np.argwhere(np.isnan(values))[0, 0]
            raise ValueError(
                f"func is NaN for laws[{first}]. Make it return a number for every law."
            )
        return values

    def _at_estimate(
        self, func: Callable[[Any], ArrayLike], shape: tuple[int, ...]
    ) -> Array:
        """`func` of the fit, in the `shape` that the draws gave; NaN where there is none."""
        unknown = np.full(shape, np.nan)
        if self._estimate is None:
            return unknown
        # A function that works for all draws must give their interval, whatever else it does.
        try:
            value = as_floats(func(self._estimate), "The result of func")
        except Exception as error:
            _warn_of_no_estimate(f"raises {error!r}")
            return unknown
        if value.shape != shape:
            _warn_of_no_estimate(f"has the shape {value.shape}, and not {shape},")
            return unknown
        if np.isnan(value).any():
            _warn_of_no_estimate("is NaN")
        return value

    def interval(
        self, func: Callable[[Any], ArrayLike], confidence: float = 0.95
    ) -> tuple[Any, Any]:
        """Give the interval of a function of the law.

        It runs between two percentiles of the draws. Where the value for the fit itself
        lies outside those, the nearer end moves out to it, at any `confidence`.

        Parameters
        ----------
        func : callable
            Maps a law to a number or an array, as ``lambda law: law.ppf(0.995)`` does.
        confidence : float, default=0.95
            The level, between 0 and 1.

        Returns
        -------
        lower, upper : float or ndarray
            The ends, in the shape that `func` returns. For an array they are pointwise.

        Warns
        -----
        FitWarning
            If there are too few draws for that level, or `func` fails for the fit alone.
        """
        confidence_level = check_real(confidence, "confidence", 0.0, 1.0)
        tail_share = (1 - confidence_level) / 2
        ordered = np.sort(self.values(func), axis=0)
        # The k-th of n values has on average k / (n + 1) of the mass below it. The ends are
        # values themselves, since those may be infinite and cannot be interpolated.
        rank = int(tail_share * (len(ordered) + 1) + _RANK_TOLERANCE)
        if rank == 0:
            message = (
                f"{len(ordered)} replicates are too few for confidence={confidence}, so this "
                f"interval is too narrow. Raise n_draws to {2 / tail_share:.0f} or more."
            )
            warn(FitWarning(message))
            rank = 1
        estimate = self._at_estimate(func, ordered.shape[1:])
        return np.fmin(ordered[rank - 1], estimate), np.fmax(ordered[-rank], estimate)


def _warn_of_no_estimate(problem: str) -> None:
    message = (
        f"func {problem} for the fit itself, so the interval is that of the draws alone, and "
        "may not hold the estimate. Use only methods that every law has."
    )
    warn(FitWarning(message))


def _show(message: str) -> None:
    print(f"[bootstrap] {message}", flush=True)


def _cluster_codes(clusters: Any, X: Any, y: Any) -> Array | None:
    """The code of the cluster of each row of `X`; None if there are no `clusters`."""
    if clusters is None:
        return None
    refuse_lazy(X, "X")
    refuse_regrouped(X, "clusters")
    refuse_regrouped(y, "clusters")
    codes = read_clusters(clusters, _num_samples(X))
    check_alignment(X=X, clusters=clusters)
    return codes


def _as_predictors(regressors: list[Any], transformers: list[Any]) -> list[Any]:
    """The `regressors` behind any `transformers`, as copies that no later fit changes."""
    regressors = [copy.copy(regressor) for regressor in regressors]
    if not transformers:
        return regressors
    transformers = copy.deepcopy(transformers)
    return [RegressorInPipeline(transformers, regressor) for regressor in regressors]


def bootstrap(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    sample_weight: ArrayLike | None = None,
    clusters: Any = None,
    offset: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    n_draws: int = 200,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> Bootstrap:
    """Draw `n_draws` laws that show the uncertainty of a fit, for intervals of any figure.

    A small sample cannot show the values that it lacks, so its laws are drawn from a
    posterior. As the events grow in number, such draws give way to refits of the rows under
    random weights. In a refit, `AutoPHEstimator` weighs its candidates anew, and the tail
    estimator chooses its threshold anew. A search is not repeated: its winner is used. The
    intervals assume the model, so this warns if `skphase.diagnose` rejects it.

    The posterior of a single model or a regressor is over that model's parameters. That of
    `AutoPHEstimator` is over smooth laws of any shape, and gives some of the draws at every
    size. The tail estimator has refits alone, and warns if its tail has under 50 events.

    Parameters
    ----------
    estimator : estimator
        A fitted maximum-likelihood, tail or automatic estimator or regressor, or a search or
        pipeline that ends in one.
    X : array-like, Series, data frame or CensoredData
        The data that were fitted; for a regressor, the features.
    y : array-like, Series or data frame, optional
        The values that a regressor was fitted to. Other estimators ignore it.
    sample_weight : array-like of shape (n_samples,), optional
        The weights that were fitted, as counts of rows.
    clusters : array-like of shape (n_samples,), optional
        A label for each row, such as its policy or its event. Rows with the same label may
        depend on each other, and are reweighted together. By default rows are independent.
    offset, exposure : float or array-like of shape (n_samples,), optional
        Those that a regressor was fitted with.
    n_draws : int, default=200
        The number of draws.
    n_jobs : int, optional
        Workers. They never change the result.
    random_state : int, RandomState or Generator, optional
        Seeds the draws.
    verbose : int, default=0
        If positive, print each finished part of the work, and a line every ten seconds.

    Returns
    -------
    Bootstrap
        The law of each draw, with intervals and the law of a new value.

    Raises
    ------
    TypeError
        For a Bayesian estimator, which has intervals of its own.
    ValueError
        If fewer than two draws could be fitted, or `clusters` does not give each row a
        label, or has only one; and if a regressor gets no `y`, or plainly other data.

    Warns
    -----
    FitWarning
        If `skphase.diagnose` rejects the model, if the data are plainly not those that were
        fitted, or if there are too few events or fewer than 10 clusters.
    FitFailedWarning
        If some draws could not be fitted.

    See Also
    --------
    diagnose : Check the model that the intervals assume.
    BayesPHEstimator : Intervals from a posterior.

    References
    ----------
    - Rubin, D. B. (1981). The Bayesian bootstrap. *The Annals of Statistics* 9, 130-134.

    Examples
    --------
    >>> from skphase import CPHEstimator, bootstrap
    >>> from skphase.datasets import load_danish_fire
    >>> losses = load_danish_fire()
    >>> model = CPHEstimator(1, loc=1, random_state=0).fit(losses)
    >>> draws = bootstrap(model, losses, random_state=0)
    >>> low, high = draws.interval(lambda law: law.ppf(0.9))
    >>> round(low), round(high)
    (5, 6)

    One new loss in ten passes this level:

    >>> round(draws.predictive.ppf(0.9))
    6
    """
    transformers, _ = fitted_steps(estimator)
    estimator, X = unwrap(estimator, X)
    n_draws = check_integer(n_draws, "n_draws", 2, _MAX_DRAWS)
    runner = Runner(check_jobs(n_jobs), "bootstrap" if verbose else None)
    rng = make_generator(random_state)
    plan = Plan(n_draws, rng, runner, _cluster_codes(clusters, X, y))
    X = with_row_inputs(estimator, X, offset=offset, exposure=exposure)
    if verbose:
        _show(f"fitting {n_draws} replicates")
    with reporting_time(_show, verbose):
        laws = estimator._bootstrap(X, y, sample_weight, plan)
        warn_if_other_data(estimator, X, y, sample_weight)
        diagnosis = diagnosis_for(estimator, X, y, sample_weight, plan)
    warn_if_few_clusters(plan, sample_weight)
    warn_if_rejected(diagnosis, "the bootstrap")

    fitted = [law for law in laws if law is not None]
    n_failed = n_draws - len(fitted)
    if len(fitted) < 2:
        raise ValueError(
            f"{n_failed} of {n_draws} replicates could not be fitted. Pass the data that "
            "were fitted, or use a simpler model."
        )
    if n_failed > 0:
        message = (
            f"{n_failed} of {n_draws} replicates could not be fitted, and are left out, so "
            "intervals may be too narrow. Use fewer phases."
        )
        warn(FitFailedWarning(message))
    if estimator._has_features:
        estimate, *fitted = _as_predictors([estimator, *fitted], transformers)
    else:
        estimate = estimator.distribution_
    draws = Bootstrap(fitted, n_failed)
    draws._estimate = estimate
    return draws
