"""What the shim's tests share, on top of what the library's do."""

import importlib
import os
import re
import sys
import unittest
from collections import namedtuple
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "client"))
files = importlib.import_module("files")
harness, FilesCase, pattern = files.harness, files.FilesCase, files.pattern

MODULE = harness.BUILD / "src/client/shim/libgrainfs-preload.so"
SCENARIO = harness.BUILD / "tests/shim/shim-scenario"
FILE_BYTES = files.FILE_BYTES

Counts = namedtuple("Counts", "served mounted")

# A sanitizer's runtime insists on being the first library.
os.environ["ASAN_OPTIONS"] = os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"

needs_plain_build = unittest.skipIf(
    harness.SANITIZED, "a sanitized shim cannot be loaded into the system's programs")


def shimmed(*command, report=True, **options):
    flags = ["--report"] if report else []
    return harness.run(harness.GRAINFS, "run", *flags, "--", *command, **options)


def counts(done):
    found = re.search(r"^grainfs: (\d+) reads served in-process, (\d+) through the mount\n\Z",
                      done.stderr, re.MULTILINE)
    if not found:
        raise AssertionError(f"no report in {done.stderr!r}")
    return Counts(*map(int, found.groups()))
