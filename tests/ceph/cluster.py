"""The scratch cluster that scripts/ceph-cluster has started, and images in it."""

import contextlib
import itertools
import json
import os
import signal
import sys
from pathlib import Path

sys.path[:0] = [str(Path(__file__).resolve().parents[1] / name) for name in ("e2e", "package")]

from harness import MIB, Volume, VolumeCase, main, noise, run  # noqa: E402, F401

# Without this, Ceph's tools would look for the machine's own cluster.
if "GRAINFS_CEPH_OSD" not in os.environ:
    sys.exit("run this with ./run test ceph")

OSD = int(os.environ["GRAINFS_CEPH_OSD"])
ROW = 128
TABLE = noise(8 * MIB)
_numbers = itertools.count()


def new_name():
    return f"rbd:rbd/image{next(_numbers)}"


def spec(name):
    return name.removeprefix("rbd:")


def ask(*command):
    return json.loads(run(*command, "--format", "json").stdout)


def osd_count(*kinds):
    counters = ask("ceph", "daemon", "osd.0", "perf", "dump", "osd")["osd"]
    return sum(counters[kind] for kind in kinds)


def osd_writes():
    return osd_count("op_w", "op_rw")


@contextlib.contextmanager
def paused_osd():
    os.kill(OSD, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(OSD, signal.SIGCONT)


def row(number, table=TABLE):
    return table[number * ROW:(number + 1) * ROW]


class CephCase(VolumeCase):
    def on(self, name):
        """A volume that is not yet formatted or mounted."""
        volume = Volume(name, self.scratch / f"mnt{next(_numbers)}")
        self.addCleanup(volume.close)
        return volume

    def with_table(self, table=TABLE):
        """An RBD image that holds the file `table`, and is not mounted."""
        volume = self.on(new_name())
        volume.mkfs("64M")
        volume.mount()
        (volume.dir / "table").write_bytes(table)
        volume.umount()
        return volume

    def snapshot_of(self, volume):
        run("rbd", "snap", "create", f"{spec(volume.image)}@v1")
        return f"{volume.image}@v1"

    def assert_refused(self, words, *command, **options):
        done = run(*command, check=False, **options)
        self.assertNotEqual(done.returncode, 0)
        self.assertIn(words, done.stderr)
        self.assertEqual(done.stderr.count("\n"), 1, done.stderr)
