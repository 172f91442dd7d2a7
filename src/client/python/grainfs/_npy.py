"""Reads the header of a .npy file. NumPy has no public reader for that of version 3."""

from __future__ import annotations

import ast
import re
from typing import BinaryIO, NamedTuple

import numpy as np

from ._ids import DType

MAGIC = b"\x93NUMPY"
HEADER_LIMIT = 1 << 20
# For each version: how many bytes give the header's length, and the header's encoding.
VERSIONS = {(1, 0): (2, "latin-1"), (2, 0): (4, "latin-1"), (3, 0): (4, "utf-8")}


class Header(NamedTuple):
    shape: tuple[int, ...]
    dtype: DType
    offset: int


def _read(file: BinaryIO, size: int) -> bytes:
    data = file.read(size)
    if len(data) < size:
        raise EOFError
    return data


def _parse(text: str) -> tuple[tuple[int, ...], DType, bool]:
    # Python 2 wrote sizes as 10L.
    fields = ast.literal_eval(re.sub(r"(?<=\d)L(?=\s*[,)])", "", text).strip())
    shape, fortran_order = fields["shape"], fields["fortran_order"]
    if type(shape) is not tuple or any(type(size) is not int or size < 0 for size in shape):
        raise ValueError
    if type(fortran_order) is not bool:
        raise ValueError
    return shape, getattr(np.lib.format, "descr_to_dtype")(fields["descr"]), fortran_order


def read_header(file: BinaryIO) -> Header:
    """Raises EOFError if the header is cut short, and ValueError if the array cannot be a table."""
    magic = file.read(len(MAGIC))
    if magic.startswith(b"PK"):
        raise ValueError("is a zip archive, such as .npz or .pt: save the array with numpy.save")
    if not MAGIC.startswith(magic):
        raise ValueError("is not a .npy file: open raw rows with Table(path, dim, dtype)")
    major, minor = _read(file, 2)
    if (major, minor) not in VERSIONS:
        raise ValueError(f"has .npy version {major}.{minor}; only 1.0, 2.0 and 3.0 are known")
    length_bytes, encoding = VERSIONS[major, minor]
    length = int.from_bytes(_read(file, length_bytes), "little")
    if length > HEADER_LIMIT:
        raise ValueError(f"has a header of {length} bytes; the limit is {HEADER_LIMIT}")
    try:
        shape, dtype, fortran_order = _parse(_read(file, length).decode(encoding))
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, MemoryError):
        raise ValueError("has a damaged .npy header") from None
    if not shape:
        raise ValueError("holds one value, not rows")
    if fortran_order and sum(size > 1 for size in shape) > 1:
        raise ValueError("is in Fortran order, which scatters each row over the file: "
                         "save numpy.ascontiguousarray(array)")
    return Header(shape, dtype, file.tell())
