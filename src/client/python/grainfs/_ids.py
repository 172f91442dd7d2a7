"""Turns whatever a caller has for ids into arrays of integers, and says what is wrong with them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol, Union

import numpy as np

# Older NumPy cannot subscript these at run time.
Array = Union["np.ndarray[Any, np.dtype[Any]]"]
DType = Union["np.dtype[Any]"]

INT64 = np.dtype(np.int64)


class SupportsArray(Protocol):
    """A NumPy array or scalar, or a PyTorch tensor."""

    def __array__(self) -> Any: ...


Integers = Union[int, Sequence[Any], SupportsArray]


class IdTypeError(IndexError, TypeError):
    """Ids or offsets are not integers: an IndexError as in NumPy, a TypeError as in a list."""


def as_integers(values: Integers, name: str = "ids") -> Array:
    """An array of any integer type and layout. An array or a tensor is not copied."""
    array = np.asarray(values)
    if array.dtype.kind in "iu":
        return array
    if array.size == 0:
        return np.empty(array.shape, INT64)
    if array.dtype.kind == "b":
        raise IdTypeError(f"{name} must be integers, not booleans: numpy.flatnonzero(mask) gives "
                          "a mask's positions")
    # NumPy makes floats or objects of integers that no one of its types holds.
    exact = array if hasattr(values, "dtype") else np.asarray(values, object)
    if exact.dtype.kind != "O":
        raise IdTypeError(f"{name} must be integers, not {array.dtype}")
    for value in exact.flat:
        if not isinstance(value, (int, np.integer)):
            raise IdTypeError(f"{name} must be integers, not {type(value).__name__}")
        if not -2**63 <= int(value) < 2**63:
            raise IndexError(f"{value} is out of range for {name}")
    return exact.astype(INT64)


def flat_piece(array: Array, start: int, stop: int) -> Array:
    """As array.reshape(-1)[start:stop], which may copy the whole array."""
    if array.ndim == 1 or array.flags.c_contiguous:
        return array.reshape(-1)[start:stop]
    return array.flat[start:stop]


def out_of_range(ids: Array, rows: int) -> IndexError:
    """Names the first bad id."""
    # As the library sees them: a negative id is a huge one.
    bad = ids.flat[int(np.argmax(ids.astype(np.uint64) >= np.uint64(rows)))]
    advice = " (ids do not count from the end)" if bad < 0 else ""
    return IndexError(f"id {bad} is out of range for a table of {rows} rows{advice}")
