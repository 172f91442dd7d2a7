"""Finds libgrainfs and declares its calls. ctypes releases the GIL during each of them."""

from __future__ import annotations

import ctypes
import os
from pathlib import Path

SONAME = "libgrainfs.so.1"
FINE = 1


class Layout(ctypes.Structure):
    """struct grainfs_table."""

    _fields_ = [("offset", ctypes.c_uint64), ("rows", ctypes.c_uint64),
                ("row_size", ctypes.c_uint64)]


def _locate() -> str:
    """The library that was installed or built with this package, or else the loader's."""
    if chosen := os.environ.get("GRAINFS_LIBRARY"):
        return chosen
    package = Path(__file__).resolve().parent
    if (package / "libdir.txt").exists():
        folder = package / os.fsdecode((package / "libdir.txt").read_bytes().rstrip(b"\n"))
    elif package.match("src/client/python/grainfs"):
        build = os.environ.get("GRAINFS_BUILD") or package.parents[3] / "build"
        folder = Path(build, "src/client")
    else:
        return SONAME
    return str(folder / SONAME) if os.path.exists(folder / SONAME) else SONAME


try:
    _library = ctypes.CDLL(_locate())
    _open, _close = _library.grainfs_open, _library.grainfs_close
    pread, gather_rows = _library.grainfs_pread, _library.grainfs_gather_rows
except (OSError, AttributeError) as error:
    raise ImportError(f"cannot use libgrainfs ({error}): install a current one, or set "
                      f"GRAINFS_LIBRARY to the path of {SONAME}") from None

_open.argtypes = [ctypes.c_char_p, ctypes.c_int, ctypes.c_void_p]
_close.argtypes = [ctypes.c_void_p]
_close.restype = None
pread.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_uint64]
pread.restype = ctypes.c_ssize_t
# gather_rows has no argtypes, whose checks take as long as ten cached rows. Give it only ctypes
# objects, bytes and None.


class Handle(ctypes.c_void_p):
    """A grainfs_file, closed when its last reference goes.

    A call holds a reference to its arguments. So the file outlives every read that is using it,
    with no lock for a thread to wait on or for fork() to copy while it is held.
    """

    # The module's globals may be gone when the interpreter exits.
    _release = _close

    def __del__(self) -> None:
        self._release(self)


def open_file(path: str) -> Handle:
    handle = Handle()
    # A small table would otherwise be left to the kernel's cache, at a system call for each row.
    if result := _open(os.fsencode(path), FINE, ctypes.byref(handle)):
        raise OSError(-result, os.strerror(-result), path)
    return handle
