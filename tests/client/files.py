"""A mount with the files that the scenarios of the library and the shim read."""

import array
import importlib
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))
harness = importlib.import_module("harness")

FILE_BYTES = 2 * harness.MIB


def pattern(letter, size=FILE_BYTES):
    """Each 8-byte word holds its offset, with the letter in the top byte."""
    base = ord(letter) << 56
    return array.array("Q", range(base, base + size, 8)).tobytes()


class FilesCase(harness.VolumeCase):
    """Has `mount`, and in `scratch` the files that check.h describes."""

    options = ""

    def setUp(self):
        super().setUp()
        self.mount = self.mounted(size="128M")
        (self.scratch / "other").write_bytes(pattern("o", 256 * harness.KIB))
        (self.mount.dir / "small").write_bytes(pattern("s", 4096))
        for name in "a", "b", "written":
            (self.mount.dir / name).write_bytes(pattern(name[0]))
        self.mount.remount(self.options)

    def served(self):
        """By the daemon's count."""
        return self.mount.stats()["client"]["reads"]
