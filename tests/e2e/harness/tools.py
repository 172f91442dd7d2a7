"""Where the programs are, how to run them, and how to make and compare data."""

import hashlib
import os
import random
import stat
import subprocess
import time
from pathlib import Path

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30

SOURCE = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("GRAINFS_BUILD", SOURCE / "build")).resolve()
GRAINFS = BUILD / "src/cli/grainfs"
MKFS = BUILD / "mkfs/mkfs.grainfs"
FSCK = BUILD / "mkfs/fsck.grainfs"
SANITIZED = os.environ.get("GRAINFS_SANITIZE", "none") != "none"
HOST_FOLDER = os.environ.get("GRAINFS_E2E_HOST")


def run(*command, check=True, timeout=100, **options):
    """Runs a command and captures its output. With `check`, a failure fails the test."""
    if "input" not in options:
        options["stdin"] = subprocess.DEVNULL
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                          errors="surrogateescape", timeout=timeout, **options)
    if check and done.returncode != 0:
        raise AssertionError(f"{done.args} gave {done.returncode}:\n{done.stdout}{done.stderr}")
    return done


def wait_until(condition, what, timeout=30):
    deadline = time.monotonic() + timeout
    while not condition():
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s in vain for {what}")
        time.sleep(0.01)


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def digest(path):
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _describe(path):
    info = path.lstat()
    facts = {"mode": info.st_mode, "owner": (info.st_uid, info.st_gid), "mtime": info.st_mtime_ns}
    if stat.S_ISLNK(info.st_mode):
        return {**facts, "target": os.readlink(path)}
    facts["xattrs"] = {name: os.getxattr(path, name) for name in os.listxattr(path)}
    if stat.S_ISREG(info.st_mode):
        facts.update(size=info.st_size, links=info.st_nlink, content=digest(path))
    return facts


def snapshot(folder):
    """Everything about a tree that a faithful copy keeps."""
    return {str(path.relative_to(folder)): _describe(path) for path in folder.rglob("*")}
