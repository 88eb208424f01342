"""The eigenvalue plot of Kim and Kim (2015), as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._arguments import check_integer
from skphase._data.reading import check_companions, read
from skphase._data.sample import Sample
from skphase._saving import Versioned
from skphase._typing import Array
from skphase.tail._exceedances import Exceedances
from skphase.tail._two_phase import TwoPhaseFits

_SUBSET = 300


@dataclass(frozen=True)
class EigenvaluePath(Versioned):
    """The two-phase fit at each threshold, by ascending number of exceedances.

    Attributes
    ----------
    n_exceedances : ndarray
        The number of values strictly above the threshold (their weight, if weighted).
    threshold : ndarray
        The threshold, which is a value of the sample.
    tail_index : ndarray
        The slowest rate of the best two-phase fit to the log excesses.
    hill : ndarray
        Hill's estimate of the tail index, which is the one-phase fit.
    ks : ndarray
        The Kolmogorov-Smirnov distance of the two-phase fit, times the square root of
        `n_exceedances`.
    log_likelihood : ndarray
        The fit's total log-likelihood, on the log excesses.
    """

    n_exceedances: Array
    threshold: Array
    tail_index: Array
    hill: Array
    ks: Array
    log_likelihood: Array


def eigenvalue_path(
    X: Any,
    *,
    sample_weight: ArrayLike | None = None,
    column: int | str | None = None,
    max_thresholds: int = 4000,
    shift: float | str = 0.0,
) -> EigenvaluePath:
    """Fit two phases to the log excesses over every threshold.

    Each fit is searched from many starts, since the likelihood has rival optima.

    Parameters
    ----------
    X : array-like, Series, data frame or CensoredData
        Non-negative data, in any form that the estimators take.
    sample_weight : array-like of shape (n,), optional
        Weights, which count as repeated rows.
    column : int or str, optional
        The column to use, where X is a table with several.
    max_thresholds : int, default=4000
        With more distinct thresholds than this, a subset of at most 300 is used, with
        log-spaced numbers of exceedances.
    shift : float or "min", default=0.0
        As in `skphase.LogPHTailEstimator`. The thresholds returned include it.

    Returns
    -------
    EigenvaluePath

    Examples
    --------
    >>> from skphase.datasets import load_danish_fire
    >>> from skphase.tail import eigenvalue_path
    >>> path = eigenvalue_path(load_danish_fire(), max_thresholds=20)
    >>> int(path.n_exceedances[-1]), round(float(1 / path.tail_index[-1]), 2)
    (2156, 0.7)
    """
    max_thresholds = check_integer(max_thresholds, "max_thresholds", 2)
    rows = read(X, column)[0].measured_from(0.0)
    check_companions(X, rows, None, sample_weight)
    rows.refuse_cutoffs("eigenvalue_path")
    rows, shift = rows.weighted(sample_weight).beyond(shift)
    rows.check_informative()
    tail = Exceedances(Sample.from_rows(rows))
    tail.require(tail.events[0], 3, "Pass more data.")
    places = np.flatnonzero(tail.events >= 3 * (1 - 1e-12))
    if len(places) > max_thresholds:
        size = min(max_thresholds, _SUBSET)
        wanted = np.geomspace(tail.counts[places[-1]], tail.counts[0], size)
        places = np.unique(tail.position(wanted))
    thresholds, counts = tail.thresholds[places[::-1]], tail.counts[places[::-1]]

    fits = TwoPhaseFits(map(tail.log_excesses, thresholds))
    y, values = fits.global_optima()
    ks = [
        tail.ks_statistic(threshold, counts[i], fits.survival(y, i))
        for i, threshold in enumerate(thresholds)
    ]
    totals = values * counts - fits.densities * np.log(fits.means)
    if rows.weights is None:
        counts = counts.astype(int)
    index, hill = fits.indices(y), 1 / fits.means
    return EigenvaluePath(counts, thresholds + shift, index, hill, np.array(ks), totals)
