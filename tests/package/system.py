"""A machine that a test may change: its own view of the system's folders, gone when it ends."""

import os
import stat
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

from harness import VolumeCase, needs_root  # noqa: E402


def write_fstab(volume, options):
    """Call it only once /etc is private."""
    fields = [str(path).replace(" ", "\\040") for path in (volume.image, volume.dir)]
    Path("/etc/fstab").write_text(" ".join([*fields, "grainfs", options, "0 2\n"]))


@needs_root
class SystemCase(VolumeCase):
    """Has a /run of its own, and so its own table of libmount's."""

    def setUp(self):
        super().setUp()
        self.changes = self.scratch / "changes"
        self.changes.mkdir()
        self.mount_privately("tmpfs", self.changes)
        self.mount_privately("tmpfs", "/run", "mode=755")

    def make_private(self, *folders):
        for folder in map(os.path.realpath, folders):
            upper, work = (self.changes / kind / folder[1:] for kind in ("upper", "work"))
            upper.mkdir(parents=True)
            work.mkdir(parents=True)
            self.mount_privately("overlay", folder,
                                 f"lowerdir={folder},upperdir={upper},workdir={work}")

    def make_private_devices(self):
        """A /dev with no /dev/log, and a /dev/fuse that is open to all, as Debian's is."""
        nodes = self.changes / "dev"
        nodes.mkdir()
        for name in ("fuse", "null", "urandom"):
            os.mknod(nodes / name, stat.S_IFCHR, os.stat(f"/dev/{name}").st_rdev)
            (nodes / name).chmod(0o666)
        self.mount_privately("none", "/dev", "bind", source=nodes)
