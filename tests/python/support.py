"""Imports the checkout's package, and gives its tests a folder on the host or on a mount."""

import importlib
import os
import sys
import tracemalloc
import unittest
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))
harness = importlib.import_module("harness")
PACKAGE_FOLDER = harness.SOURCE / "src/client/python"


def _load_sanitizer_first():
    """A sanitized library needs its runtime in the process from the start."""
    if "GRAINFS_ASAN_OPTIONS" in os.environ:
        # The daemons that the cases start are still checked for leaks.
        os.environ["ASAN_OPTIONS"] = os.environ.pop("GRAINFS_ASAN_OPTIONS")
        del os.environ["LD_PRELOAD"]
        return
    needed = harness.run("ldd", harness.BUILD / "src/client/libgrainfs.so.1").stdout.split()
    runtimes = [word for word in needed if "/libasan.so" in word]
    if not runtimes:
        print("skipped: of the sanitizers, only GCC's ASan is preloaded into the interpreter")
        sys.exit(77)
    options = os.environ.get("ASAN_OPTIONS", "")
    os.execve(sys.executable, [sys.executable, *sys.argv],
              {**os.environ, "LD_PRELOAD": runtimes[0], "GRAINFS_ASAN_OPTIONS": options,
               "ASAN_OPTIONS": options + ":detect_leaks=0"})


if harness.SANITIZED:
    _load_sanitizer_first()
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ["PYTHONPATH"] = str(PACKAGE_FOLDER)
sys.path.insert(0, str(PACKAGE_FOLDER))
grainfs = importlib.import_module("grainfs")
np = importlib.import_module("numpy")

unsanitized = unittest.skipIf(harness.SANITIZED, "starts an interpreter without the sanitizer")


def values(rows=1000, dim=8, dtype="float32"):
    return (np.random.default_rng(rows).normal(size=(rows, dim)) * 20).astype(dtype)


def spare_memory(call):
    """The most that a call allocates beyond the array that it returns."""
    tracemalloc.start()
    try:
        result = call()
        return tracemalloc.get_traced_memory()[1] - result.nbytes
    finally:
        tracemalloc.stop()


class Tables:
    """For a case that has `dir`."""

    def closing(self, table):
        self.addCleanup(table.close)
        return table

    def table_of(self, array, name="table"):
        (self.dir / name).write_bytes(array.tobytes())
        return self.closing(grainfs.Table(self.dir / name, array.shape[1], array.dtype))

    def assert_same(self, actual, expected):
        self.assertEqual((actual.shape, actual.dtype), (expected.shape, expected.dtype))
        self.assert_bytes(actual.tobytes(), expected.tobytes())


class OnHost(Tables, harness.ScratchCase):
    def setUp(self):
        super().setUp()
        self.dir = self.scratch


class OnMount(Tables, harness.FolderCase):
    pass


class OnOwnMount(Tables, harness.VolumeCase):
    """Has `mount`, for a case that counts its reads or ends it."""

    def setUp(self):
        super().setUp()
        self.mount = self.mounted()
        self.dir = self.mount.dir

    def served(self):
        return self.mount.stats()["client"]["reads"]
