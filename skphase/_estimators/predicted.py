"""The laws that a regressor predicts: a list, with the laws' methods for all rows at once.

This module checks and shapes the arguments, and cuts the work into blocks. The numbers come
from the methods of a `Source`, which need no single law. A list that the user has changed no
longer follows from the predictors, and so asks each of its laws in turn.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skphase._data.columns import as_floats, refuse_rows
from skphase._estimators.sources import Source
from skphase._utils.arguments import check_real, make_generator
from skphase._utils.docstrings import fill_docstring
from skphase._utils.lazy_list import LazyList
from skphase._utils.saving import Versioned, stamped, unstamped
from skphase._utils.typing import Array, Seed
from skphase._utils.warnings import warn
from skphase.distributions import Distribution
from skphase.distributions._probability import probabilities

# The results that are computed at a time, which bounds the memory.
_BLOCK = 2**16


def _described(name: str, meaning: str) -> str:
    """The entry of a docstring for an argument that may differ by row."""
    return f"""
        {name} : float or array-like of shape (n_rows,), (n_rows, m) or (1, m)
            {meaning}
        """


_PARAMETERS = {
    "x": _described("x", "Values in the units of y."),
    "q": _described("q", "Probabilities from 0 to 1."),
    "confidence": _described("confidence", "Probabilities from 0 to 1."),
    "s": _described("s", "Real arguments."),
    "attachment": _described("attachment", "Where the cover starts."),
    "limit": _described("limit", "The most that is paid. It may be inf."),
    "retention": _described("retention", "The amounts above which all is paid."),
    "threshold": _described("threshold", "The amounts or ages that are exceeded."),
    "shape": "ndarray of shape (n_rows,) or (n_rows, m)",
}


def _by_row(
    n_rows: int, arguments: dict[str, ArrayLike]
) -> tuple[list[Array], tuple[int, ...]]:
    """The `arguments` as views (n_rows, m), and the shape of the result."""
    tables = []
    widths = {}
    for name, values in arguments.items():
        array = as_floats(values, name)
        is_vector = array.shape == (n_rows,)
        is_table = array.ndim == 2 and len(array) in (1, n_rows)
        if not (array.ndim == 0 or is_vector or is_table):
            raise ValueError(
                f"{name} has shape {array.shape}, but its first axis must run over the "
                f"{n_rows} rows. Pass a number, one value for each row ({n_rows},), m "
                f"values for each row ({n_rows}, m), or the same m values for all rows "
                "(1, m), as in [[0.5, 0.9]]."
            )
        if is_table:
            widths[name] = array.shape[1]
        tables.append(array if is_table else array.reshape(-1, 1))
    if len(set(widths.values()) - {1}) > 1:
        raise ValueError(
            f"{' and '.join(widths)} have {' and '.join(map(str, widths.values()))} "
            "columns. Give them the same number, or give one a single column."
        )
    full = np.broadcast_shapes((n_rows, 1), *(table.shape for table in tables))
    views = [np.broadcast_to(table, full) for table in tables]
    return views, full if widths else (n_rows,)


def _one_for_each(n_rows: int, values: ArrayLike, name: str) -> Array:
    """The argument `name`, which may be no table, as a view (n_rows,)."""
    (table,), shape = _by_row(n_rows, {name: values})
    if len(shape) > 1:
        raise ValueError(
            f"{name} has shape {np.shape(values)}. Pass a number, or one value for each row."
        )
    return table[:, 0]


def _read_terms(
    n_rows: int, deductible: ArrayLike, limit: ArrayLike, share: ArrayLike
) -> Array:
    """The checked terms (3, n_rows) of each row's contract."""
    starts = _one_for_each(n_rows, deductible, "deductible")
    widths = _one_for_each(n_rows, math.inf if limit is None else limit, "limit")
    shares = _one_for_each(n_rows, share, "share")
    refuse_rows(
        ~np.isfinite(starts), starts, "deductible is NaN or inf", "Use 0 for none."
    )
    refuse_rows(~(widths >= 0), widths, "limit is negative or NaN", "Use inf for none.")
    is_share = (shares >= 0) & (shares <= 1)
    refuse_rows(~is_share, shares, "share is not from 0 to 1", "Use 0.8 for 80%.")
    return np.array([starts, widths, shares])


def _in_blocks(
    function: Callable[..., Array], predictors: Array, *tables: Array
) -> Array:
    """``function(predictors, *arguments)`` at each entry of the `tables`, as a flat array."""
    n_columns = tables[0].shape[1] if tables else 1
    results = np.empty(predictors.shape[1] * n_columns)
    with np.errstate(all="ignore"):
        for first in range(0, len(results), _BLOCK):
            entries = np.arange(first, min(first + _BLOCK, len(results)))
            rows, columns = np.divmod(entries, n_columns)
            arguments = [table[rows, columns] for table in tables]
            results[entries] = function(predictors.take(rows, axis=1), *arguments)
    return results


class PredictedDistributions(Versioned, LazyList):
    """A list of laws, one for each row, with their methods for all rows at once.

    `PHRegressor.predict_distribution` returns it. Each method gives what the single laws'
    would, to a relative error of 1e-6, with one result or one row of results for each law.

    **The first axis of every argument runs over the rows**, by position. A number holds for
    all rows, and a vector (n_rows,) has one value for each. A table (n_rows, m) has m values
    for each row, and a table (1, m) has the same m values for all. The result has the shape
    (n_rows, m) if any argument is a table, and (n_rows,) if not. Any other shape is refused.

    Parameters
    ----------
    laws : iterable of skphase.distributions.Distribution, default=()
        The laws of a list that you make yourself.

    See Also
    --------
    PHRegressor : Predicts such a list.
    skphase.distributions.Distribution : What each single law offers.

    Notes
    -----
    A predicted list builds a single law only when it is asked for, and so do its slices.
    Its methods build none, unless they say that they ask each law in turn. A list that you
    have made or changed yourself always asks each law in turn, which is far slower.

    A mask or an array of positions picks rows, as it does of a NumPy array.

    Examples
    --------
    >>> import numpy as np
    >>> from skphase import PHEstimator, PHRegressor
    >>> X = [[0], [1]] * 50
    >>> y = np.repeat(np.linspace(0.1, 1.9, 50), 2) * ([1, 10] * 50)
    >>> model = PHRegressor(PHEstimator(1), random_state=0).fit(X, y)
    >>> laws = model.predict_distribution([[0], [1]])
    >>> laws.sf([1, 20]).round(2)
    array([0.37, 0.14])
    >>> laws.ppf([[0.5, 0.9, 0.99]]).shape
    (2, 3)
    >>> round(laws[1].mean())
    10
    """

    # None if the list was made or changed by the user.
    _source: Source | None = None
    # The predictors (K, n) of the rows, if there is a source.
    _predictors: Array

    def __init__(self, laws: Iterable[Distribution] = ()) -> None:
        super().__init__(laws)

    @classmethod
    def _of_rows(
        cls, effect: str, baseline: Distribution, predictors: Array
    ) -> PredictedDistributions:
        """The laws that the named `effect` makes of `baseline`, at `predictors` (K, n)."""
        return cls._of_source(Source(effect, baseline), predictors)

    @classmethod
    def _of_source(cls, source: Source, predictors: Array) -> PredictedDistributions:
        laws = cls()
        laws._set_source(source, predictors)
        return laws

    def _set_source(self, source: Source, predictors: Array) -> None:
        self._source = source
        self._predictors = predictors
        self._n_pending = predictors.shape[1]

    def _forget_source(self) -> None:
        self._source = None

    def _item(self, index: int) -> Distribution:
        assert self._source is not None
        return self._source.law(self._predictors[:, index])

    def _slice(self, rows: slice | Array) -> PredictedDistributions:
        if self._source is None:
            return PredictedDistributions(self[i] for i in np.arange(len(self))[rows])
        return self._of_source(self._source, self._predictors[:, rows])

    def __copy__(self) -> PredictedDistributions:
        return self._slice(slice(None))

    def __reduce__(self) -> tuple[Any, ...]:
        # A list's own way would build and store every law.
        return type(self), (), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        if self._source is None:
            return stamped({"laws": list(self)})
        return stamped(self._source.state() | {"predictors": self._predictors})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = unstamped(self, state)
        if "laws" in state:
            self.extend(state["laws"])
        else:
            predictors = state.pop("predictors")
            self._set_source(Source(**state), predictors)

    def _ask_each(self, name: str, **arguments: ArrayLike) -> Array:
        """The method `name` of each single law, at that row's `arguments`."""
        tables, shape = _by_row(len(self), arguments)
        results = [
            getattr(law, name)(*own) for law, *own in zip(self, *tables, strict=True)
        ]
        return np.array(results, dtype=float).reshape(shape)

    def _quick(self, name: str) -> Any:
        """The source's method `name` for all rows at once; None if there is none."""
        return self._source and getattr(self._source.methods(), name, None)

    def _ask(self, name: str, **arguments: ArrayLike) -> Array:
        """The same as `_ask_each`, without the single laws if that is possible."""
        method = self._quick(name)
        if method is None:
            return self._ask_each(name, **arguments)
        tables, shape = _by_row(len(self), arguments)
        return _in_blocks(method, self._predictors, *tables).reshape(shape)

    def _map(self, function: Callable[[Any], float]) -> Array:
        """One number from each single law."""
        return np.array([function(law) for law in self], dtype=float)

    def _completed(self, values: Array, function: Callable[[Any], float]) -> Array:
        """`values`, with the number from the single law in place of each NaN."""
        for row in np.flatnonzero(np.isnan(values)).tolist():
            values[row] = function(self[row])
        return values

    @fill_docstring(_PARAMETERS)
    def logpdf(self, x: ArrayLike) -> Array:
        """Log of each row's density.

        Parameters
        ----------
        {x}

        Returns
        -------
        {shape}
            The log densities.
        """
        return self._ask("logpdf", x=x)

    @fill_docstring(_PARAMETERS)
    def logsf(self, x: ArrayLike) -> Array:
        """Log of each row's survival function, accurate far into the tail.

        Parameters
        ----------
        {x}

        Returns
        -------
        {shape}
            The logs of ``P(X > x)``.
        """
        return self._ask("logsf", x=x)

    @fill_docstring(_PARAMETERS)
    def logcdf(self, x: ArrayLike) -> Array:
        """Log of each row's distribution function.

        Parameters
        ----------
        {x}

        Returns
        -------
        {shape}
            The logs of ``P(X <= x)``.
        """
        return self._ask("logcdf", x=x)

    @fill_docstring(_PARAMETERS)
    def pdf(self, x: ArrayLike) -> Array:
        """Density of each row.

        Parameters
        ----------
        {x}

        Returns
        -------
        {shape}
            The densities.
        """
        return np.exp(self.logpdf(x))

    @fill_docstring(_PARAMETERS)
    def pmf(self, x: ArrayLike) -> Array:
        """Probability of single values for each row, such as that of no claim.

        Parameters
        ----------
        {x}

        Returns
        -------
        {shape}
            The probabilities ``P(X = x)``: 0 where a law has no mass, and at inf the share
            that is cured.
        """
        return self._ask("pmf", x=x)

    @fill_docstring(_PARAMETERS)
    def sf(self, x: ArrayLike) -> Array:
        """Survival function of each row.

        Parameters
        ----------
        {x}

        Returns
        -------
        {shape}
            The probabilities ``P(X > x)``.
        """
        return np.exp(self.logsf(x))

    @fill_docstring(_PARAMETERS)
    def cdf(self, x: ArrayLike) -> Array:
        """Distribution function of each row.

        Parameters
        ----------
        {x}

        Returns
        -------
        {shape}
            The probabilities ``P(X <= x)``.
        """
        return np.exp(self.logcdf(x))

    @fill_docstring(_PARAMETERS)
    def hazard(self, x: ArrayLike) -> Array:
        """Hazard rate of each row, ``pdf / sf``.

        Parameters
        ----------
        {x}

        Returns
        -------
        {shape}
            The rates of the event among those who have not had it.
        """
        return self._ask("hazard", x=x)

    @fill_docstring(_PARAMETERS)
    def cumulative_hazard(self, x: ArrayLike) -> Array:
        """Integrated hazard rate of each row, ``-logsf``.

        Parameters
        ----------
        {x}

        Returns
        -------
        {shape}
            The integrals of the hazard rate up to `x`.
        """
        return 0.0 - self.logsf(x)

    @fill_docstring(_PARAMETERS)
    def ppf(self, q: ArrayLike) -> Array:
        """Quantile function of each row (value at risk), the inverse of `cdf`.

        Parameters
        ----------
        {q}

        Returns
        -------
        {shape}
            The quantiles. One that falls in a cured share is inf.
        """
        return self._ask("ppf", q=probabilities(q, "q"))

    @fill_docstring(_PARAMETERS)
    def isf(self, q: ArrayLike) -> Array:
        """Inverse of each row's `sf`, accurate for tiny `q`.

        Parameters
        ----------
        {q}

        Returns
        -------
        {shape}
            The values that are exceeded with probability `q`.
        """
        return self._ask("isf", q=probabilities(q, "q"))

    def median(self) -> Array:
        """Median of each row.

        Returns
        -------
        ndarray of shape (n_rows,)
            The values ``ppf(0.5)``.
        """
        return self.ppf(0.5)

    @fill_docstring(_PARAMETERS)
    def interval(self, confidence: ArrayLike) -> tuple[Array, Array]:
        """The central interval of each row that holds the probability `confidence`.

        Parameters
        ----------
        {confidence}

        Returns
        -------
        lower, upper : ndarray of shape (n_rows,) or (n_rows, m)
            The ends. Equal probabilities lie beyond them.
        """
        outside = (1 - probabilities(confidence, "confidence")) / 2
        return self._ask("ppf", confidence=outside), self.isf(outside)

    def support(self) -> tuple[Array, Array]:
        """The ends of each row's support.

        Returns
        -------
        lower, upper : ndarray of shape (n_rows,)
            Where each law starts, and where it ends: at inf, unless a limit caps it.
        """
        return self.ppf(0.0), self.isf(0.0)

    @property
    def tail_index(self) -> Array:
        """For each row, the order from which moments are infinite; inf if all exist."""
        if self._quick("tail_index") is None:
            return self._map(lambda law: law.tail_index)
        return self._ask("tail_index")

    def mean(self) -> Array:
        """Mean of each row.

        Returns
        -------
        ndarray of shape (n_rows,)
            The means, with inf where a law has none.
        """
        return self._ask("mean")

    def std(self) -> Array:
        """Standard deviation of each row.

        Returns
        -------
        ndarray of shape (n_rows,)
            The standard deviations, with inf where a law has no variance.
        """
        return self._completed(self._ask("std"), methodcaller("std"))

    def var(self) -> Array:
        """Variance of each row.

        Returns
        -------
        ndarray of shape (n_rows,)
            The variances, with inf where a law has none.

        Warns
        -----
        RuntimeWarning
            If a variance exists, but is too large or too small for a float.
        """
        std = self.std()
        with np.errstate(over="ignore", under="ignore"):
            variance = std**2
        lost = np.isin(variance, [0.0, np.inf]) & (variance != std)
        if lost.any():
            message = (
                f"The variance of {lost.sum()} of {len(self)} rows is beyond the range of "
                "floats, and is given as 0 or inf. Use std, or other units."
            )
            warn(RuntimeWarning(message))
        return variance

    def moment(self, order: float) -> Array:
        """Raw moment of each row, ``E[X**order]``.

        Parameters
        ----------
        order : float
            One order of 0 or more, for all rows. If it is fractional and the laws do not
            start at 0, each law is asked in turn.

        Returns
        -------
        ndarray of shape (n_rows,)
            The moments, with inf where one does not exist.

        Raises
        ------
        ValueError
            If the order is negative, or is fractional while the laws start below 0.
        """
        order = check_real(order, "order", 0.0, ends="[)")
        methods = self._source and self._source.methods()
        if methods and methods.has_moment(order):
            moments = _in_blocks(partial(methods.moment, order=order), self._predictors)
            return self._completed(moments, methodcaller("moment", order))
        return self._map(methodcaller("moment", order))

    def _shape_statistic(self, letter: str) -> Array:
        """The skewness for "s", and the excess kurtosis for "k"."""
        standardised = self._quick("standardised_moment")
        if standardised is None:
            return self._map(methodcaller("stats", letter))
        if letter == "s":
            return _in_blocks(partial(standardised, order=3), self._predictors)
        return _in_blocks(partial(standardised, order=4), self._predictors) - 3

    def stats(self, moments: str = "mv") -> Any:
        """Mean, variance, skewness and excess kurtosis of each row, as asked.

        Parameters
        ----------
        moments : str, default="mv"
            Any of the letters "m" (mean), "v" (variance), "s" (skewness) and "k" (kurtosis).

        Returns
        -------
        ndarray of shape (n_rows,), or a tuple of them
            One for each letter, always in the order "mvsk". What does not exist is inf.
        """
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise ValueError(f'moments must be letters of "mvsk"; got {moments!r}.')
        values = []
        if "m" in moments:
            values.append(self.mean())
        if "v" in moments:
            values.append(self.var())
        values += [
            self._shape_statistic(letter) for letter in "sk" if letter in moments
        ]
        return tuple(values) if len(values) > 1 else values[0]

    @fill_docstring(_PARAMETERS)
    def limited_mean(self, limit: ArrayLike) -> Array:
        """Limited expected value of each row, ``E[min(X, limit)]``.

        Parameters
        ----------
        {limit}

        Returns
        -------
        {shape}
            The mean payments.
        """
        return self._ask("limited_mean", limit=limit)

    @fill_docstring(_PARAMETERS)
    def layer(self, attachment: ArrayLike, limit: ArrayLike) -> Array:
        """Each row's expected payment of `limit` in excess of `attachment`.

        That is ``E[min(max(X - attachment, 0), limit)]``.

        Parameters
        ----------
        {attachment}
        {limit}

        Returns
        -------
        {shape}
            The mean payments.

        Raises
        ------
        ValueError
            If a limit is negative.
        """
        width = as_floats(limit, "limit")
        refuse_rows(
            width < 0, width, "limit is negative", "Give the width of the layer."
        )
        return self._ask("layer", attachment=attachment, limit=width)

    @fill_docstring(_PARAMETERS)
    def stop_loss(self, retention: ArrayLike) -> Array:
        """Stop-loss premium of each row, ``E[max(X - retention, 0)]``.

        Parameters
        ----------
        {retention}

        Returns
        -------
        {shape}
            The premiums, with inf where a law has no mean.
        """
        return self._ask("stop_loss", retention=retention)

    @fill_docstring(_PARAMETERS)
    def mean_excess(self, threshold: ArrayLike) -> Array:
        """Mean excess or remaining life of each row, ``E[X - threshold | X > threshold]``.

        Parameters
        ----------
        {threshold}

        Returns
        -------
        {shape}
            The mean excesses, with inf where a law has no mean.
        """
        return self._ask("mean_excess", threshold=threshold)

    @fill_docstring(_PARAMETERS)
    def expected_shortfall(self, q: ArrayLike) -> Array:
        """Mean of each row's values above its `q` quantile (tail value at risk).

        Parameters
        ----------
        {q}

        Returns
        -------
        {shape}
            The means of the largest ``1 - q`` of all values, with inf where a law has no mean.
        """
        return self._ask("expected_shortfall", q=probabilities(q, "q"))

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: Seed = None
    ) -> Array:
        """Draw random values from each row's law.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result, whose first axis runs over the rows: ``(n_rows, m)``
            gives m draws for each. By default, each row has one.
        random_state : int, Generator or RandomState, optional
            The source of randomness. An integer gives the same draws at every call.

        Returns
        -------
        ndarray of shape (n_rows,) or `size`
            Independent draws. A cured one is inf.
        """
        n_rows = len(self)
        shape = np.atleast_1d(n_rows if size is None else size)
        is_shape = shape.ndim == 1 and shape.dtype.kind in "iu" and (shape >= 0).all()
        if not is_shape or shape[0] != n_rows:
            raise ValueError(
                f"size is {size!r}, but its first axis must run over the {n_rows} rows. "
                f"For m draws from each row, pass ({n_rows}, m)."
            )
        n_each = math.prod(shape[1:].tolist())
        rng = make_generator(random_state)
        if self._source is None:
            return np.array([law.rvs(n_each, rng) for law in self]).reshape(shape)
        draw = self._source.methods().draws
        # This table only tells how many results each row has.
        slots = np.broadcast_to(0.0, (n_rows, n_each))
        draws = _in_blocks(lambda own, _: draw(own, rng), self._predictors, slots)
        return draws.reshape(shape)

    @fill_docstring(_PARAMETERS)
    def laplace(self, s: ArrayLike) -> Array:
        """Laplace transform of each row, ``E[exp(-s X)]``, by asking each law in turn.

        Parameters
        ----------
        {s}

        Returns
        -------
        {shape}
            The transforms, with inf where one diverges.
        """
        return self._ask_each("laplace", s=s)

    def entropy(self) -> Array:
        """Differential entropy of each row, by asking each law in turn.

        Returns
        -------
        ndarray of shape (n_rows,)
            The entropies in nats. A law with a cured share has none, and raises an error.
        """
        return self._ask_each("entropy")

    @fill_docstring(_PARAMETERS)
    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        conditional: bool = False,
    ) -> Array:
        """The integral of `func` times each row's density, by asking each law in turn.

        Parameters
        ----------
        func : callable, optional
            Maps one float to a number. By default, it is x itself.
        lb, ub : float or array-like of shape (n_rows,), (n_rows, m) or (1, m), optional
            The ends of the range ``lb < x <= ub``. By default, it is the whole support.
        conditional : bool, default=False
            Whether to divide by the probability of the range.

        Returns
        -------
        {shape}
            The integrals, as `skphase.distributions.Distribution.expect` gives them.
        """
        ends = {"lb": -np.inf if lb is None else lb, "ub": np.inf if ub is None else ub}
        (lowers, uppers), shape = _by_row(len(self), ends)
        integrals = np.empty(lowers.shape)
        for entry in np.ndindex(lowers.shape):
            law = self[entry[0]]
            integrals[entry] = law.expect(
                func, lowers[entry], uppers[entry], conditional
            )
        return integrals.reshape(shape)

    def excess(self, d: ArrayLike) -> PredictedDistributions:
        """The law of ``X - d`` given ``X > d`` for each row, by asking each law in turn.

        Parameters
        ----------
        d : float or array-like of shape (n_rows,)
            The deductibles, or the ages that have been reached.

        Returns
        -------
        PredictedDistributions
            The laws of the payments or remaining lives. Their means come far sooner from
            `mean_excess`.
        """
        pairs = zip(self, _one_for_each(len(self), d, "d"), strict=True)
        return PredictedDistributions(law.excess(own) for law, own in pairs)

    def payment(
        self,
        deductible: ArrayLike = 0.0,
        limit: ArrayLike = math.inf,
        share: ArrayLike = 1.0,
    ) -> PredictedDistributions:
        """The law of ``share * min(max(X - deductible, 0), limit)`` for each row.

        Parameters
        ----------
        deductible : float or array-like of shape (n_rows,), default=0.0
            Where each cover starts.
        limit : float or array-like of shape (n_rows,), default=inf
            Its width, as in `layer`.
        share : float or array-like of shape (n_rows,), default=1.0
            The share of it that is paid, from 0 to 1.

        Returns
        -------
        PredictedDistributions
            The laws of the payments. Their probabilities, quantiles, means, layers, draws,
            `std`, `var` and moments of orders 1 to 4 come for all rows at once. The other
            methods ask each law in turn.

        Raises
        ------
        ValueError
            If a deductible is not finite, a limit is negative, or a share is not from 0 to 1.
        """
        terms = _read_terms(len(self), deductible, limit, share)
        if self._source is None or self._source.paid:
            pairs = zip(self, terms.T.tolist(), strict=True)
            return PredictedDistributions(law.payment(*own) for law, own in pairs)
        predictors = np.vstack([self._predictors, terms])
        return self._of_source(self._source.of_payments(), predictors)
