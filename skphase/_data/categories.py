"""Which columns of X are categories, and the warnings about labels that look like mistakes."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from skphase._data.features import Columns
from skphase._data.tables import items_of
from skphase._utils.typing import Array
from skphase._utils.warnings import FitWarning, warn

# The types of pandas, polars and Arrow that hold labels begin so, in lower case.
_LABEL_TYPES = ("categor", "enum", "dictionary", "str", "large_string", "utf8")
# A category is taken for an identifier if more than this share of the rows are alone in it,
_MAX_SHARE_ALONE = 0.9
# and they are at least so many.
_MIN_ROWS_ALONE = 10


def _holds_labels(column: Any) -> bool:
    """Whether a table's `column` has a categorical type, or holds text and no numbers."""
    dtype = column.dtype if hasattr(column, "dtype") else column.type
    type_name = str(dtype).lower()
    if type_name.startswith(_LABEL_TYPES) or getattr(dtype, "kind", "") in ("U", "S"):
        return True
    if type_name != "object":
        return False
    items = items_of(column)
    has_text = any(isinstance(item, str) for item in items)
    # Numbers beside text, as in [1.5, "n/a"], are a numeric column that was read badly.
    has_numbers = any(isinstance(item, int | float) and item == item for item in items)
    return has_text and not has_numbers


def check_categorical_features(chosen: Any) -> None:
    """Refuse a `categorical_features` that no X could satisfy."""
    if chosen is None or (isinstance(chosen, str) and chosen == "from_dtype"):
        return
    is_list = np.ndim(chosen) == 1 and not isinstance(chosen, str)
    if not (
        is_list and all(isinstance(one, str | Integral | np.bool_) for one in chosen)
    ):
        raise ValueError(
            'categorical_features must be "from_dtype", None, or a list of column names, of '
            f"positions or of one bool for each column; got {chosen!r}."
        )


def _position_of(wanted: str | int, columns: Columns) -> int:
    if isinstance(wanted, str):
        if wanted in columns.labels:
            return columns.labels.index(wanted)
        remedy = f"Its columns are {columns.labels}."
        if not columns.is_table:
            remedy = "Pass a data frame, or list positions."
    elif -len(columns) <= wanted < len(columns):
        return int(wanted) % len(columns)
    else:
        remedy = f"Its positions run from 0 to {len(columns) - 1}."
    raise ValueError(f"categorical_features lists {wanted!r}, which X lacks. {remedy}")


def categorical_positions(chosen: Any, columns: Columns) -> list[int]:
    """The ascending positions of the columns that `categorical_features` has `chosen`."""
    check_categorical_features(chosen)
    if chosen is None:
        return []
    if isinstance(chosen, str):
        typed = range(len(columns) if columns.is_table else 0)
        return [position for position in typed if _holds_labels(columns[position])]
    is_mask = len(chosen) and all(isinstance(one, bool | np.bool_) for one in chosen)
    if not is_mask:
        return sorted({_position_of(wanted, columns) for wanted in chosen})
    if len(chosen) != len(columns):
        raise ValueError(
            f"categorical_features has {len(chosen)} bools, but X has {len(columns)} "
            "columns. Give one for each column."
        )
    return np.flatnonzero(np.asarray(chosen)).tolist()


def is_identifier(counts: Array) -> bool:
    """Whether nearly every row is alone in its level, given each level's row `counts`."""
    n_alone = int((counts == 1).sum())
    return n_alone >= _MIN_ROWS_ALONE and n_alone > _MAX_SHARE_ALONE * counts.sum()


def _is_decimal_text(label: Hashable) -> bool:
    if not isinstance(label, str):
        return False
    digits = label.strip().lstrip("+-").replace(",", "").replace(".", "")
    return digits.isdecimal() and ("." in label or "," in label)


def warn_of_unlikely_category(
    name: str, levels: Sequence[Hashable], counts: Array
) -> None:
    """Warn if the `levels` of the column `name`, with so many rows each, are no categories."""
    decimals = [level for level in levels if _is_decimal_text(level)]
    if 2 * len(decimals) > len(levels):
        message = (
            f"{name} holds text that looks like numbers, such as {decimals[0]!r}, and each "
            "was taken as a level. Convert it to numbers, or list it in categorical_features."
        )
    elif is_identifier(counts):
        message = (
            f"{name} has {len(levels)} levels in {counts.sum()} rows, so it looks like an "
            "identifier, from which nothing can be learnt for other rows. Drop it, or convert "
            "it to numbers if it holds amounts or dates."
        )
    else:
        return
    warn(FitWarning(message))


def _spelling(label: Hashable) -> str:
    """What is left of `label` without its type, its case and the blanks around it."""
    if isinstance(label, float) and not label.is_integer():
        return f"{label:.6g}"  # the digits that survive single precision
    return str(label).strip().casefold().removesuffix(".0")


def warn_of_respelt_levels(
    name: str, new_labels: Sequence[Hashable], levels: Sequence[Hashable]
) -> None:
    """Warn if one of the `new_labels` of the column `name` is one of `levels` in disguise."""
    by_spelling = {_spelling(level): level for level in levels}
    for label in new_labels:
        if _spelling(label) in by_spelling:
            message = (
                f"{name} has {label!r}, which the fit did not see, so it gets the common "
                f"value. The fit saw {by_spelling[_spelling(label)]!r}. If that is meant, "
                "give it in the same type and spelling."
            )
            warn(FitWarning(message))
            return
