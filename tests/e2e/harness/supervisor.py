"""Runs a file's cases in a child process, and cleans up after it whatever happens.

1. A call into a stuck mount cannot be interrupted from inside, so the time limit is kept outside.
2. The supervisor adopts the daemons that the cases detach. It kills only its own children.
3. All files and mounts lie in one scratch folder, which is gone when the supervisor exits.
"""

import contextlib
import faulthandler
import os
import select
import shutil
import signal
import sys
import tempfile
import time
import unittest
from pathlib import Path

from . import syscalls
from .tools import BUILD, HOST_FOLDER, SOURCE, run
from .volume import detach_all, mounts

CASE_SECONDS = 180
_pulse = None
_private_mounts = False


def report_progress():
    """Starts the time limit again. A case that runs long on purpose calls this as it goes."""
    if _pulse is not None:
        os.write(_pulse, b".")


def has_private_mounts():
    return _private_mounts


def _enter_mount_namespace():
    global _private_mounts
    try:
        syscalls.unshare_mounts()
    except PermissionError:
        return
    run("mount", "--make-rprivate", "/")
    # This namespace's copy of another test's mount would keep that daemon from ever finishing.
    needed = [SOURCE, BUILD, Path(tempfile.gettempdir())]
    for mount in reversed(mounts()):
        if mount.type.startswith("fuse") and not any(p.is_relative_to(mount.dir) for p in needed):
            detach_all(mount.dir, force=False)
    _private_mounts = True


def _children():
    found = []
    for status in Path("/proc").glob("[0-9]*/status"):
        with contextlib.suppress(OSError):
            if f"\nPPid:\t{os.getpid()}\n" in status.read_text(errors="replace"):
                found.append(int(status.parent.name))
    return found


def _kill_children(spare=None):
    for pid in _children():
        if pid != spare:
            os.kill(pid, signal.SIGKILL)


def _reap():
    """The exit codes, by pid, of the children that have ended."""
    codes = {}
    with contextlib.suppress(ChildProcessError):
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            codes[ended[0]] = os.waitstatus_to_exitcode(ended[1])
    return codes


def _watch(runner, pulse, scratch):
    deadline = time.monotonic() + CASE_SECONDS
    timed_out = False
    while runner not in (codes := _reap()):
        if select.select([pulse], [], [], 0.05)[0]:
            os.read(pulse, 4096)
            deadline = time.monotonic() + CASE_SECONDS
        elif time.monotonic() > deadline:
            print(f"\nno progress for {CASE_SECONDS} s", file=sys.stderr)
            if timed_out:
                return 1
            # Without its daemon the stuck call fails, and the other cases can still run.
            os.kill(runner, signal.SIGUSR1)
            _kill_children(spare=runner)
            detach_all(scratch)
            timed_out = True
            deadline = time.monotonic() + 10
    return 1 if timed_out or codes[runner] else 0


def _clean_up(scratch):
    # Each round orphans the next generation, which then becomes ours.
    detach_all(scratch)
    deadline = time.monotonic() + 10
    while _children() and time.monotonic() < deadline:
        _kill_children()
        time.sleep(0.01)
        _reap()
    detach_all(scratch)
    shutil.rmtree(scratch)


def main(private_mounts=False):
    """With `private_mounts`, the cases get a mount namespace of their own if that is allowed."""
    global _pulse
    if private_mounts:
        _enter_mount_namespace()
    syscalls.adopt_orphans()
    os.umask(0o022)
    # /tmp is often a tmpfs, where O_DIRECT means nothing.
    parent = HOST_FOLDER or os.environ.get("TMPDIR", "/var/tmp")
    scratch = Path(tempfile.mkdtemp(prefix="grainfs-e2e.", dir=parent)).resolve()
    scratch.chmod(0o755)
    pulse, _pulse = os.pipe()

    runner = os.fork()
    if runner == 0:
        tempfile.tempdir = str(scratch)
        faulthandler.enable()
        faulthandler.register(signal.SIGUSR1)
        unittest.main(module="__main__")

    stop_signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    for number in stop_signals:
        signal.signal(number, lambda *_: sys.exit(1))
    try:
        sys.exit(_watch(runner, pulse, scratch))
    finally:
        for number in stop_signals:
            signal.signal(number, signal.SIG_IGN)
        _clean_up(scratch)
