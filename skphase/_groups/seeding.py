"""Make each group's fit depend on its own rows and its label alone.

Two things could tie a fit to the rest of the data. Random draws could, so each clone
gets seeds from its label. The order of the rows could, through the folds of a search, so
the rows are put into an order of their own.
"""

import copy
import hashlib
from collections.abc import Hashable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn import model_selection
from sklearn.base import BaseEstimator

from skphase._data.labels import row_items
from skphase._groups.splitting import take_rows
from skphase._utils.arguments import make_generator
from skphase._utils.typing import Array

# The values of ``cv`` to which the order of the rows means nothing.
_UNORDERED_CV = (
    Integral,
    type(None),
    model_selection.KFold,
    model_selection.RepeatedKFold,
    model_selection.ShuffleSplit,
)

# scikit-learn takes seeds of at most 32 bits.
_SEED_BYTES = 4


def _seed_for(random_state: Any, group: Hashable) -> int:
    """A seed that depends on `random_state` (0 if None) and on the label alone."""
    if random_state is None:
        random_state = 0
    # Drawing from a copy leaves a generator as it was, for the next group.
    rng = make_generator(copy.deepcopy(random_state))
    # Python's own hash of a string differs from process to process.
    digest = hashlib.sha256(f"{rng.integers(2**62)} {group!r}".encode()).digest()
    return int.from_bytes(digest[:_SEED_BYTES], "big")


def _parameter_name(path: str) -> str:
    """The last part of a nested name such as ``search__cv``."""
    return path.split("__")[-1]


def _estimators_in(grids: Any) -> Iterator[BaseEstimator]:
    """The estimators among the options of a search's grid, or of its list of grids."""
    if not isinstance(grids, list):
        grids = [grids]
    for grid in grids:
        for options in grid.values():
            if isinstance(options, list | tuple):  # and not a distribution
                for option in options:
                    if isinstance(option, BaseEstimator):
                        yield option


def _shuffles_without_seed(splitter: Any) -> bool:
    """Whether a value of ``cv`` would give other folds each time."""
    unseeded = hasattr(splitter, "random_state") and splitter.random_state is None
    # A splitter that has a seed but no ``shuffle`` always shuffles.
    return unseeded and bool(getattr(splitter, "shuffle", True))


def set_seeds(estimator: Any, group: Hashable) -> None:
    """Seed `estimator` in place, with its steps, its splitters and its candidates."""
    for path, value in estimator.get_params().items():
        name = _parameter_name(path)
        if name == "random_state":
            estimator.set_params(**{path: _seed_for(value, group)})
        elif name == "cv" and _shuffles_without_seed(value):
            value.random_state = _seed_for(None, group)
        elif name in ("param_grid", "param_distributions"):
            for candidate in _estimators_in(value):
                set_seeds(candidate, group)


def _row_text(item: Any) -> str:
    """A row as text, by which rows of any type can be sorted."""
    if isinstance(item, np.ndarray | np.generic):
        return repr(item.tolist())
    return repr(item)


def reorder_for_folds(
    estimator: Any, group: Hashable, X: Any, weights: Array | None
) -> tuple[Any, Array | None]:
    """`X` and `weights`, in an order that does not depend on the one given.

    Only folds notice the order. Rows are sorted, and then shuffled so that plain folds
    are alike. A splitter that relies on the order, as one for time series does, keeps it.
    """
    splitters = [
        value
        for path, value in estimator.get_params().items()
        if _parameter_name(path) == "cv"
    ]
    if not splitters or not all(isinstance(cv, _UNORDERED_CV) for cv in splitters):
        return X, weights
    texts = np.array([_row_text(item) for item in row_items(X)])
    tie_breakers = np.ones(len(X)) if weights is None else weights
    sorted_rows = np.lexsort((tie_breakers, texts))
    order = np.random.default_rng(_seed_for(None, group)).permutation(sorted_rows)
    if weights is not None:
        weights = weights[order]
    return take_rows(X, order), weights
