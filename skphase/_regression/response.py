"""Read a regression's ``y``, which may be whatever the other estimators take as ``X``.

The shared reader and the shared fit call the values X in their messages. In a regression X
is the features, so those messages are reworded on their way out.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from skphase._data.reading import read, refuse_regrouped
from skphase._data.rows import Rows
from skphase._data.tables import check_alignment
from skphase._utils.warnings import collecting, warn


def _rename_x_to_y(problem: Exception) -> None:
    """Reword the message of an error or a warning, in place."""
    problem.args = tuple(
        re.sub(r"\bX\b", "y", text) if isinstance(text, str) else text
        for text in problem.args
    )


@contextmanager
def messages_about_y() -> Iterator[None]:
    """Within this context, errors and warnings that speak of X come out speaking of y."""
    try:
        with collecting() as caught:
            yield
    except (TypeError, ValueError) as error:
        _rename_x_to_y(error)
        raise
    for warning in caught:
        _rename_x_to_y(warning)
        warn(warning)


def measured_from(rows: Rows, loc: float) -> Rows:
    """The `rows` of y, less `loc`. An error about negative values names their likely cause."""
    try:
        with messages_about_y():
            return rows.measured_from(loc)
    except ValueError as error:
        looks_transformed = rows.upper.min() < 0 <= loc
        if not looks_transformed:
            raise
        raise ValueError(
            f"{error} If y was centred or logged, as by TransformedTargetRegressor, pass "
            'the values themselves: effect="scale" is linear in their logarithm.'
        ) from None


def read_values(X: Any, y: Any, n_rows: int, column: int | str | None) -> Rows:
    """The `n_rows` of `y` that go with the features `X`, in the user's coordinates.

    `column` says which column holds the values, if `y` is a table.
    """
    if y is None:
        raise ValueError(
            "PHRegressor requires y to be passed, but the target y is None. Pass the "
            "features as X, and the values or skphase.observations(...) as y."
        )
    check_alignment(X=X, y=y)
    is_column_vector = isinstance(y, np.ndarray) and y.shape[1:] == (1,)
    if is_column_vector and column is None:
        message = (
            "A column-vector y was passed when a 1d array was expected. Please change the "
            "shape of y to (n_samples,), for example using ravel()."
        )
        warn(DataConversionWarning(message))
    with messages_about_y():
        refuse_regrouped(y, "the features")
        rows, _ = read(y, column)
    if len(rows.lower) != n_rows:
        raise ValueError(
            f"X has {n_rows} rows and y has {len(rows.lower)}: inconsistent numbers of "
            "samples. Pass one value for each row of features."
        )
    return rows
