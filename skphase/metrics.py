"""Scores for ``scoring=`` in scikit-learn's searches."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest

from skphase._data.sample import Sample
from skphase._data.tail_rows import (
    Copies,
    censored_below,
    event_quantile,
    events_of,
    followed_up_to,
)
from skphase._inspection.wrappers import unwrap, with_row_inputs
from skphase._utils.arguments import check_real
from skphase._utils.saving import Versioned

__all__ = ["tail_scorer"]


class _TailScorer(Versioned):
    """What `tail_scorer` returns. It is a class so that a search can be pickled."""

    def __init__(self, quantile: float) -> None:
        self.quantile = quantile

    def __repr__(self) -> str:
        return f"tail_scorer(quantile={self.quantile!r})"

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        estimator, X = unwrap(estimator, X)
        X = with_row_inputs(estimator, X, offset=offset, exposure=exposure)
        rows, resolution, total = estimator._scorable(X, y, sample_weight)
        sample = Sample.from_rows(rows, resolution)
        if len(events_of(sample).x) == 0:
            # Every row is right-censored, so there is no detail in the body to hide.
            return total(Copies.unchanged(rows)) / sample.total
        threshold = event_quantile(sample, self.quantile)
        if estimator._has_features:
            kept = followed_up_to(rows, threshold)
        else:
            kept = Copies.unchanged(rows)
        censored = censored_below(kept.rows, sample, threshold)
        if len(censored.source) == 0:  # no window reaches past the threshold
            return 0.0
        # Each copy is scored under the law of the row that it first came from.
        copies = Copies(censored.rows, kept.source[censored.source])
        return total(copies) / sample.total

    def _accept_sample_weight(self) -> bool:
        """A search asks this before it passes weights to its scorer."""
        return True

    def get_metadata_routing(self) -> MetadataRequest:
        """Ask for the weights, the offset and the exposure, under metadata routing."""
        request = MetadataRequest(owner=repr(self))
        for name in ("sample_weight", "offset", "exposure"):
            request.score.add_request(param=name, alias=True)
        return request


def tail_scorer(quantile: float = 0.9) -> Callable[..., float]:
    """Make a score that looks at the tail alone; higher is better.

    It is the mean log-likelihood of the test rows, left-censored at the `quantile` of
    their own events. That is a proper score, for censored and truncated rows too, and the
    threshold is the same for every candidate. For a `skphase.PHRegressor` the threshold is
    one value of y, and each row is scored under its own law.

    Parameters
    ----------
    quantile : float, default=0.9
        Where the tail starts, between 0 and 1.

    Returns
    -------
    callable
        ``scorer(estimator, X, y=None, sample_weight=None, *, offset=None, exposure=None)``.

    See Also
    --------
    skphase.diagnose : Test the tail of one fit against the data.

    References
    ----------
    - Diks, C., Panchenko, V. and van Dijk, D. (2011). Likelihood-based scoring rules for
      comparing density forecasts in tails. *Journal of Econometrics* 163, 215-230.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skphase import PHEstimator
    >>> from skphase.datasets import load_danish_fire
    >>> from skphase.metrics import tail_scorer
    >>> grid = {"n_phases": [1, 3]}
    >>> search = GridSearchCV(PHEstimator(loc=1, random_state=0), grid, scoring=tail_scorer())
    >>> search.fit(load_danish_fire()).best_params_
    {'n_phases': 3}
    """
    return _TailScorer(check_real(quantile, "quantile", 0.0, 1.0))
