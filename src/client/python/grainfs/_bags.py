"""Bags of rows, reduced as torch.nn.EmbeddingBag does."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np

from ._ids import INT64, Array, DType, Integers, as_integers, flat_piece

Mode = Literal["sum", "mean", "max"]
MODES = get_args(Mode)

# reduceat() starts a loop for each column of each bag. One pass for all the bags of each length is
# up to five times as quick, if a pass has this many values to pay for its calls.
VALUES_TO_A_PASS = 6000


def check_mode(mode: Mode, weighted: bool = False) -> None:
    if mode not in MODES:
        raise ValueError(f"mode must be 'sum', 'mean' or 'max', not {mode!r}")
    if weighted and mode != "sum":
        raise ValueError(f"per_sample_weights needs mode 'sum', not {mode!r}")


def check_weights(shape: tuple[int, ...], ids: Array) -> None:
    if shape != ids.shape:
        raise ValueError(f"per_sample_weights has shape {shape}, but ids has {ids.shape}")


def padding_id(padding_idx: int | None, rows: int) -> int | None:
    """Unlike an id, padding_idx may count from the end."""
    if padding_idx is None:
        return None
    index = operator.index(padding_idx)
    if not -rows <= index < rows:
        raise IndexError(f"padding_idx {index} is out of range for a table of {rows} rows")
    return index % rows


def bag_bounds(ids: Array, offsets: Integers | None, include_last_offset: bool) -> Array:
    """Bag i is ids.flat[bounds[i]:bounds[i + 1]]."""
    if ids.ndim == 2:
        if offsets is not None:
            raise ValueError("offsets must be None when ids is 2-D, since each row is a bag")
        return np.arange(len(ids) + 1, dtype=INT64) * int(ids.shape[1])
    if ids.ndim != 1:
        raise ValueError(f"ids must be 1-D or 2-D, not {ids.ndim}-D")
    if offsets is None:
        raise ValueError("1-D ids needs offsets, which say where each bag starts")
    starts = as_integers(offsets, "offsets")
    if starts.ndim != 1:
        raise ValueError(f"offsets must be 1-D, not {starts.ndim}-D")
    if len(starts) == 0:
        if include_last_offset:
            raise ValueError("offsets must not be empty with include_last_offset")
        return np.zeros(1, INT64)
    if starts[0] != 0:
        raise ValueError(f"offsets must start at 0, not {starts[0]}")
    falls = starts[1:] < starts[:-1]
    if np.count_nonzero(falls):
        at = int(falls.argmax())
        raise ValueError(f"offsets must not decrease, but {starts[at + 1]} follows {starts[at]}")
    if int(starts[-1]) > len(ids):
        raise ValueError(f"offset {starts[-1]} is past the end of the {len(ids)} ids")
    bounds = np.empty(len(starts) + (not include_last_offset), INT64)
    bounds[-1] = len(ids)
    bounds[:len(starts)] = starts
    return bounds


def drop_padding(ids: Array, bounds: Array, padding: int) -> tuple[Array, Array]:
    """The positions of the ids that are not padding, and the bags' bounds among those."""
    kept = np.flatnonzero(ids != padding)
    return kept, kept.searchsorted(bounds)


def _reduce(operation: Any, rows: Array, bounds: Array, counts: Array) -> Array:
    """One row for each bag, with zeros for an empty one."""
    length = int(counts[0])
    if length and not np.count_nonzero(counts != length):
        bags = rows.reshape(len(counts), length, *rows.shape[1:])
        result: Array = bags[:, 0] if length == 1 else operation.reduce(bags, axis=1)
        return result
    result = np.zeros((len(counts), *rows.shape[1:]), rows.dtype)
    filled = np.flatnonzero(counts)
    lengths = np.flatnonzero(np.bincount(counts[filled]))
    if rows.size < len(lengths) * VALUES_TO_A_PASS:
        result[filled] = operation.reduceat(rows, bounds[filled])
        return result
    for length in lengths.tolist():
        chosen = np.flatnonzero(counts == length)
        positions = bounds[chosen] + np.arange(length)[:, None]
        result[chosen] = operation.reduce(rows.take(positions, axis=0))
    return result


def reduce_bags(read: Callable[[Array], Array], step: int, ids: Array, bounds: Array, mode: Mode,
                weights: Array | None, padding: int | None, out: Array) -> None:
    """Fills `out`, which starts as zeros, reading at most `step` rows at a time."""
    working: DType = np.promote_types(out.dtype, np.float32)
    operation: Any = np.maximum if mode == "max" else np.add
    column = (-1,) + (1,) * (out.ndim - 1)
    total = int(bounds[-1])
    # What the pieces so far gave for the bag that goes on into the next, and of how many rows.
    carried, carried_count = None, 0

    for start in range(0, total, step):
        stop = min(start + step, total)
        first = int(bounds.searchsorted(start, "right")) - 1
        last = int(bounds.searchsorted(stop))
        local = bounds[first:last + 1] - start
        local[0], local[-1] = 0, stop - start
        piece = flat_piece(ids, start, stop)
        kept: Array | slice = slice(None)
        if padding is not None:
            kept, local = drop_padding(piece, local, padding)

        rows = read(piece[kept]).astype(working, copy=False)
        if weights is not None:
            rows *= flat_piece(weights, start, stop)[kept].reshape(column)
        counts = local[1:] - local[:-1]
        bags = _reduce(operation, rows, local, counts)

        if carried_count:
            bags[0] = operation(bags[0], carried) if counts[0] else carried
            counts[0] += carried_count
        whole = len(bags)
        carried_count = 0
        if bounds[last] > stop:
            whole -= 1
            carried, carried_count = bags[-1].copy(), int(counts[-1])
        if mode == "mean":
            bags /= np.maximum(counts, 1).astype(working).reshape(column)
        out[first:first + whole] = bags[:whole]
