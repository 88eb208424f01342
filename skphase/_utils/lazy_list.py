"""A list whose items are built only when they are asked for."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from skphase._utils.typing import Array

# A longer list is abbreviated when it is shown, since that would build every item.
_MOST_SHOWN = 1000

_DOCSTRING = """Do what ``list.{name}`` does, once all items are built.

Parameters
----------
*arguments : tuple
    The positional arguments of ``list.{name}``.
**options : dict
    Its keyword arguments.

Returns
-------
object
    What ``list.{name}`` returns.
"""


def _fill_all(*operands: Any) -> None:
    for operand in operands:
        if isinstance(operand, LazyList):
            operand._fill()


def _after_filling(name: str) -> Callable[..., Any]:
    """The list's method `name`, which needs all items, also those of another lazy list."""

    def method(self: "LazyList", *arguments: Any, **options: Any) -> Any:
        _fill_all(self, *arguments)
        return getattr(list, name)(self, *arguments, **options)

    method.__doc__ = _DOCSTRING.format(name=name)
    return method


def _changing(name: str) -> Callable[..., Any]:
    """The list's method `name`, which changes it."""

    def method(self: "LazyList", *arguments: Any, **options: Any) -> Any:
        _fill_all(self, *arguments)
        self._forget_source()
        return getattr(list, name)(self, *arguments, **options)

    method.__doc__ = _DOCSTRING.format(name=name)
    return method


class LazyList(list[Any]):
    """Behaves as a list does, and is one.

    While it is *pending*, the list's own storage is empty, and its length, items and slices
    come from the subclass. Any other use first fills the storage.
    """

    #: The number of items while they are pending, and None once they are stored.
    _n_pending: int | None = None

    def _item(self, index: int) -> Any:
        """One item, which must be the same object at every call."""
        raise NotImplementedError

    def _slice(self, rows: slice | Array) -> Any:
        """A list of the items in `rows`, which is a slice or holds their positions."""
        raise NotImplementedError

    def _forget_source(self) -> None:
        """Called before a change, after which only the storage tells what the items are."""
        raise NotImplementedError

    def _fill(self) -> None:
        if self._n_pending is not None:
            items = [self._item(index) for index in range(self._n_pending)]
            list.__init__(self, items)
            self._n_pending = None

    def __len__(self) -> int:
        return list.__len__(self) if self._n_pending is None else self._n_pending

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return self._slice(index)
        if isinstance(index, list) or getattr(index, "ndim", 0) == 1:
            return self._slice(np.arange(len(self))[index])  # a mask, or positions
        if self._n_pending is None:
            return list.__getitem__(self, index)
        try:
            position = range(self._n_pending)[index]
        except IndexError:
            raise IndexError("list index out of range") from None
        except TypeError:
            kind = type(index).__name__
            raise TypeError(
                f"list indices must be integers or slices, not {kind}"
            ) from None
        return self._item(position)

    def __iter__(self) -> Iterator[Any]:
        index = 0
        while index < len(self):  # the length may change on the way, as a list's may
            yield self[index]
            index += 1

    def __repr__(self) -> str:
        if len(self) <= _MOST_SHOWN:
            return repr(list(self))
        return f"[{self[0]!r}, ... {len(self) - 2} more ..., {self[-1]!r}]"

    def __radd__(self, other: Any) -> Any:
        # A plain list on the left reads the storage, in ``+`` and in ``+=``. Python asks
        # here first, and then goes on to that list's own method.
        self._fill()
        return NotImplemented


for _name in (
    *("__add__", "__mul__", "__rmul__", "__contains__", "__reversed__"),
    *("__eq__", "__ne__", "__lt__", "__le__", "__gt__", "__ge__"),
    *("copy", "count", "index"),
):
    setattr(LazyList, _name, _after_filling(_name))

for _name in (
    *("__setitem__", "__delitem__", "__iadd__", "__imul__"),
    *("append", "clear", "extend", "insert", "pop", "remove", "reverse", "sort"),
):
    setattr(LazyList, _name, _changing(_name))
