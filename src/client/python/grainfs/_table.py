"""A file of equal rows.

1. Only `Table._handle` and the library calls in progress refer to the handle. A local variable
   would outlive close() in a traceback, and keep the mount busy.
2. Nothing else changes after opening, so threads need no lock.
"""

from __future__ import annotations

import ctypes
import errno
import math
import operator
import os
import stat
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, Union

import numpy as np

from . import _bags, _library, _npy
from ._ids import INT64, Array, DType, IdTypeError, Integers, as_integers, flat_piece, out_of_range
from ._library import gather_rows

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, DTypeLike

AnyPath = Union[str, bytes, "os.PathLike[str]", "os.PathLike[bytes]"]
AnyTable = TypeVar("AnyTable", bound="Table")

ROW_LIMIT = 2**31 - 1
# A long read goes in pieces, which bounds its temporary arrays and lets Ctrl-C in.
PIECE_IDS = 1 << 16
PIECE_BYTES = 4 << 20

_view_of: Callable[[Any], object] = (ctypes.c_char * 0).from_buffer


class ShortFileError(OSError, ValueError):
    """A table's file ends before its rows do, when it is opened or later."""


def _pointer(array: Array) -> object:
    try:
        # A third of the cost of the usual way, below.
        return _view_of(array)
    except ValueError:  # Python's buffers cannot describe dates, for one.
        return ctypes.c_void_p(array.ctypes.data)


def _whole_number(name: str, value: int, least: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return number


def _file_size(path: str) -> int:
    info = os.stat(path)
    if stat.S_ISDIR(info.st_mode):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), path)
    if not stat.S_ISREG(info.st_mode):
        raise ValueError(f"{path} is not a regular file")
    return info.st_size


def _count_rows(path: str, offset: int, row_size: int, rows: int | None) -> int:
    size = _file_size(path)
    needed = offset + row_size * (1 if rows is None else rows)
    if size < needed:
        what = "one row" if rows in (None, 1) else f"{rows} rows"
        raise ShortFileError(f"{path} is too short: it has {size} bytes, and {what} of {row_size} "
                             f"bytes from offset {offset} would take {needed}")
    if rows is None:
        rows, left = divmod(size - offset, row_size)
        if left:
            raise ShortFileError(f"{path} is too short for its last row, which has {left} of "
                                 f"{row_size} bytes: check dim, dtype and offset, or pass rows")
    return rows


class Table:
    """A read-only table of `dim` values to a row, starting `offset` bytes into a file.

    The rows fill the rest of the file, unless `rows` says how many there are. On a grainfs mount
    they come from the daemon's cache, and on any other filesystem through pread(). Threads may
    share a table, and it survives fork() and pickling.
    """

    def __init__(self, path: AnyPath, dim: int, dtype: DTypeLike = "float32", offset: int = 0, *,
                 rows: int | None = None) -> None:
        name = os.fsdecode(path)
        offset = _whole_number("offset", offset, 0)
        if offset == 0 and name.endswith(".npy") and _file_size(name):
            # The usual header is 128 bytes, which could pass for a row and shift every id by one.
            with open(name, "rb") as file:
                if file.read(len(_npy.MAGIC)) == _npy.MAGIC:
                    raise ValueError(f"{name} starts with a .npy header: use Table.from_npy")
        self._open(name, None if rows is None else _whole_number("rows", rows, 0),
                   (_whole_number("dim", dim, 1),), np.dtype(dtype), offset)

    @classmethod
    def from_npy(cls: type[AnyTable], path: AnyPath) -> AnyTable:
        """Opens what numpy.save wrote. table[ids] is then numpy.load(path)[ids]."""
        name = os.fsdecode(path)
        _file_size(name)  # Opening a FIFO would hang.
        with open(name, "rb") as file:
            try:
                shape, dtype, offset = _npy.read_header(file)
            except EOFError:
                raise ShortFileError(f"{name} is too short to hold its .npy header") from None
            except ValueError as error:
                raise ValueError(f"{name} {error}") from None
        table = cls.__new__(cls)
        table._open(name, shape[0], shape[1:], dtype, offset)
        return table

    def _open(self, path: str, rows: int | None, row_shape: tuple[int, ...], dtype: DType,
              offset: int) -> None:
        if dtype.hasobject or dtype.shape:
            what = "Python objects" if dtype.hasobject else "arrays"
            raise ValueError(f"{path} cannot be a table of dtype {dtype}, whose values are {what}")
        row_size = math.prod(row_shape) * dtype.itemsize
        if not 0 < row_size <= ROW_LIMIT:
            raise ValueError(f"a row of {path} would have {row_size} bytes, not 1 to {ROW_LIMIT}")
        self._rows = _count_rows(path, offset, row_size, rows)
        self._row_shape, self._row_size = row_shape, row_size
        self._dtype, self._offset = dtype, offset
        self._layout = ctypes.byref(_library.Layout(offset, self._rows, row_size))
        self._path = os.path.realpath(path)
        self._handle: _library.Handle | None = _library.open_file(path)

    @property
    def path(self) -> str:
        """The file's absolute path as of opening, with symbolic links resolved."""
        return self._path

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._rows, *self._row_shape)

    @property
    def dim(self) -> int:
        """The number of values in a row."""
        return math.prod(self._row_shape)

    @property
    def dtype(self) -> DType:
        return self._dtype

    @property
    def offset(self) -> int:
        return self._offset

    @property
    def closed(self) -> bool:
        return self._handle is None

    def __len__(self) -> int:
        return self._rows

    def __repr__(self) -> str:
        state = "closed " if self.closed else ""
        return f"<{state}grainfs.Table {self._path!r} shape={self.shape} dtype={self._dtype}>"

    def close(self) -> None:
        """Lets go of the file. A read that another thread has begun ends or raises ValueError."""
        self._handle = None

    def __enter__(self: AnyTable) -> AnyTable:
        self._check_open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        self._check_open()
        return {name: value for name, value in vars(self).items()
                if name not in ("_handle", "_layout")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open(self._path, self._rows, self._row_shape, self._dtype, self._offset)

    def __getitem__(self, ids: Integers | slice) -> Array:
        """A new array of the rows, of shape ids.shape + (dim,). Ids run from 0 to len - 1."""
        if type(ids) is not np.ndarray or ids.dtype is not INT64:
            if isinstance(ids, slice):
                return self._read_range(range(self._rows)[ids])
            if isinstance(ids, tuple):
                raise IdTypeError("a table takes one index: pass ids as a list or an array, and "
                                  "pick columns with table[ids][..., columns]")
            ids = as_integers(ids)
        out = np.empty(ids.shape + self._row_shape, self._dtype)
        if ids.size <= PIECE_IDS:
            self._gather(ids, out)
        else:
            rows = out.reshape(-1, *self._row_shape)
            for start in range(0, ids.size, PIECE_IDS):
                stop = start + PIECE_IDS
                self._gather(flat_piece(ids, start, stop), rows[start:stop])
        return out

    def bag(self, ids: Integers, offsets: Integers | None = None, mode: _bags.Mode = "mean", *,
            per_sample_weights: ArrayLike | None = None, include_last_offset: bool = False,
            padding_idx: int | None = None) -> Array:
        """The sum, mean or maximum of each bag of rows, as torch.nn.EmbeddingBag gives it.

        Bag i is ids[offsets[i]:offsets[i + 1]], or ids[i] if ids is 2-D. An empty bag gives zeros.
        """
        self._check_open()
        _bags.check_mode(mode, per_sample_weights is not None)
        if self._dtype.kind not in "fiu":
            raise TypeError(f"cannot make bags of {self._path}, whose values are {self._dtype}")
        ids = as_integers(ids)
        bounds = _bags.bag_bounds(ids, offsets, include_last_offset)
        weights = None
        if per_sample_weights is not None:
            weights = np.asarray(per_sample_weights)
            _bags.check_weights(weights.shape, ids)
        least = np.float16 if self._dtype.kind == "f" else np.float32
        out = np.zeros((len(bounds) - 1, *self._row_shape), np.promote_types(self._dtype, least))
        step = min(PIECE_IDS, max(PIECE_BYTES // self._row_size, 1))
        _bags.reduce_bags(self.__getitem__, step, ids, bounds, mode, weights,
                          _bags.padding_id(padding_idx, self._rows), out)
        return out

    def _gather(self, ids: Array, out: Array) -> None:
        # A negative id reaches the library as a huge one, and a huge unsigned one as itself.
        packed = (ids if ids.dtype is INT64 else ids.astype(INT64)).tobytes()
        code = -gather_rows(self._handle, self._layout, packed, ctypes.c_size_t(ids.size),
                            _pointer(out))
        if code:
            raise out_of_range(ids, self._rows) if code == errno.ERANGE else self._failure(code)

    def _read_range(self, ids: range) -> Array:
        self._check_open()
        out = np.empty((len(ids), *self._row_shape), self._dtype)
        step = max(PIECE_BYTES // self._row_size, 1) if ids.step == 1 else PIECE_IDS
        for start in range(0, len(ids), step):
            piece, rows = ids[start:start + step], out[start:start + step]
            if ids.step != 1 and len(piece) > 1:
                self._gather(np.arange(len(piece), dtype=INT64) * piece.step + piece.start, rows)
                continue
            # One read for neighbours, so that a scan does not fill the cache with single rows.
            size = _library.pread(self._handle, _pointer(rows), rows.nbytes,
                                  self._offset + piece.start * self._row_size)
            if size != rows.nbytes:
                raise self._failure(-size if size < 0 else errno.ENODATA)
        return out

    def _check_open(self) -> None:
        if self._handle is None:
            raise ValueError(f"the table of {self._path} is closed")

    def _failure(self, code: int) -> OSError:
        self._check_open()
        if code == errno.ENODATA:
            return ShortFileError(f"{self._path} is too short: it was truncated after it was "
                                  f"opened with {self._rows} rows")
        if code in (errno.ENOTCONN, errno.ECONNABORTED):
            return OSError(code, "The mount's daemon has gone; mount it and open the table again",
                           self._path)
        return OSError(code, os.strerror(code), self._path)
