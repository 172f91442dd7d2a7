"""System calls that Python's os module lacks. They raise OSError as it does."""

import ctypes
import os

RENAME_NOREPLACE, RENAME_EXCHANGE, RENAME_WHITEOUT = 1, 2, 4
KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE = 0x01, 0x02, 0x10
_AT_FDCWD = -100
_CLONE_NEWNS = 0x20000
_PR_SET_CHILD_SUBREAPER = 36

_libc = ctypes.CDLL(None, use_errno=True)


def _check(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def renameat2(old, new, flags):
    _check(_libc.renameat2(_AT_FDCWD, os.fsencode(old), _AT_FDCWD, os.fsencode(new), flags))


def fallocate(fd, mode, offset, length):
    _check(_libc.fallocate64(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length)))


def getdents(fd):
    """The next few entries of a directory as (name, type, offset of the next); none at its end."""
    buffer = ctypes.create_string_buffer(1024)
    raw = buffer[:_check(_libc.getdents64(fd, buffer, len(buffer)))]
    entries = []
    while raw:
        offset = ctypes.c_int64.from_buffer_copy(raw, 8).value
        length = ctypes.c_uint16.from_buffer_copy(raw, 16).value
        entries.append((os.fsdecode(raw[19:length].split(b"\0")[0]), raw[18], offset))
        raw = raw[length:]
    return entries


def unshare_mounts():
    _check(_libc.unshare(_CLONE_NEWNS))


def adopt_orphans():
    _check(_libc.prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1), 0, 0, 0))
