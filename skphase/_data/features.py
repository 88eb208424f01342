"""Read the columns of a regression's X, which is an array, a sparse matrix or any table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skphase._data.columns import as_array, as_floats, refuse_empty, refuse_rows
from skphase._data.levels import Levels
from skphase._data.tables import check_alignment, column_at, column_labels, refuse_lazy
from skphase._utils.typing import Array


@dataclass(frozen=True)
class RowInputs:
    """X as it was given, with the arguments that say more about each of its rows.

    It stands in for X wherever that is only passed along, as `skphase.diagnose` does.
    """

    X: Any
    offset: Any = None
    exposure: Any = None

    @classmethod
    def of(cls, X: Any) -> "RowInputs":
        """`X` itself if it is such an object, or else `X` with nothing more."""
        return X if isinstance(X, cls) else cls(X)

    def read_offset(self, n_rows: int) -> Array | None:
        """The checked offset (n,) of each row, if there is one."""
        if self.offset is None:
            return None
        check_alignment(X=self.X, offset=self.offset)
        offset = number_for_each_row(self.offset, "offset", n_rows)
        remedy = "If it is a logarithm, look for zeros, and remove their rows."
        refuse_rows(~np.isfinite(offset), offset, "offset has NaN or inf", remedy)
        return offset

    def read_exposure(self, n_rows: int) -> Array | None:
        """The checked exposure (n,) of each row, if there is one."""
        if self.exposure is None:
            return None
        check_alignment(X=self.X, exposure=self.exposure)
        exposure = number_for_each_row(self.exposure, "exposure", n_rows)
        refuse_rows(
            ~((exposure > 0) & (exposure < np.inf)),
            exposure,
            "exposure is not positive and finite",
            "Pass the time at risk itself, and not its log. Remove a row that has none.",
        )
        return exposure


class Features(NamedTuple):
    """The features of n rows."""

    #: The d numeric ones, (d, n), as an array or a CSR matrix.
    numbers: Any
    levels: Levels

    def take(self, rows: Array) -> "Features":
        """A copy of some of the rows."""
        return Features(self.numbers[:, rows], self.levels.take(rows))


def number_for_each_row(values: Any, name: str, n_rows: int) -> Array:
    """A new array (n,) from the argument `name`, which is a number or a column."""
    floats = as_floats(values, name)
    if floats.shape not in ((), (n_rows,), (n_rows, 1)):
        raise ValueError(
            f"{name} has shape {floats.shape}, but X has {n_rows} rows. Pass one number, or "
            "one for each row."
        )
    return np.array(np.broadcast_to(floats.ravel(), n_rows))


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"X must have two dimensions, a row for each value and a column for each "
            f"feature; got shape {shape}. Reshape your data, as in X.reshape(-1, 1)."
        )
    refuse_empty(shape, "Without features, use the estimator itself.")


def _finite_column(values: Any, label: Any) -> Array:
    """One column as finite floats. An error names the column by its `label`."""
    name = f"Column {label!r} of X"
    floats = as_floats(
        values, name, "Convert it, or list it in categorical_features."
    ).ravel()
    remedy = "Impute it, as SimpleImputer does, or remove the row."
    refuse_rows(~np.isfinite(floats), floats, f"{name} has NaN or inf", remedy)
    return floats


def _read_sparse(X: Any) -> Any:
    """A checked copy of the sparse matrix `X`, transposed."""
    matrix = sparse.csc_array(X, copy=True)
    matrix.data = as_floats(matrix.data, "X")
    matrix.sum_duplicates()
    finite = np.isfinite(matrix.data)
    if not finite.all():
        # Read the first faulty column as a dense one, which raises the usual error.
        column = int(matrix.indptr.searchsorted(finite.argmin(), "right")) - 1
        _finite_column(matrix[:, [column]].toarray(), column)
    return matrix.T


class Columns:
    """The columns of `X`, whose shape is checked. None is converted until it is asked for."""

    def __init__(self, X: Any) -> None:
        refuse_lazy(X, "X")
        labels = column_labels(X)
        #: Whether the columns have labels and types of their own.
        self.is_table = labels is not None
        self.is_sparse = sparse.issparse(X)
        if labels is not None:
            _check_shape((X.shape[0], len(labels)))
        else:
            X = X if self.is_sparse else as_array(X, "X")
            _check_shape(X.shape)
            labels = list(range(X.shape[1]))
        #: Those of a table, or else the positions.
        self.labels = labels
        self.n_rows = X.shape[0]
        self._X = X

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, position: int) -> Any:
        """One column, in its own type."""
        if self.is_sparse:
            return sparse.csc_array(self._X)[:, [position]].toarray()[:, 0]
        return column_at(self._X, position) if self.is_table else self._X[:, position]

    def numbers(self, positions: Sequence[int]) -> Any:
        """Some columns as a new array (d, n) of finite floats; in CSR form if X is sparse."""
        if self.is_sparse:
            matrix = _read_sparse(self._X)
            return matrix if len(positions) == len(self) else matrix[list(positions)]
        numbers = np.empty((len(positions), self.n_rows))
        for row, position in enumerate(positions):
            numbers[row] = _finite_column(self[position], self.labels[position])
        return numbers
