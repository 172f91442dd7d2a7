"""The three kinds of test case, and the conditions under which a case is skipped."""

import contextlib
import errno
import os
import shutil
import tempfile
import unittest
from pathlib import Path

from .supervisor import has_private_mounts, report_progress
from .tools import HOST_FOLDER, run
from .volume import Volume, detach_all

needs_root = unittest.skipUnless(os.getuid() == 0, "needs root")


def needs(program):
    return unittest.skipUnless(shutil.which(program), f"{program} is not installed")


@contextlib.contextmanager
def as_user(uid, gid=None, groups=()):
    """Makes this process's calls those of an ordinary user."""
    own_groups = os.getgroups()
    os.setgroups(groups)
    os.setegid(uid if gid is None else gid)
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(0)
        os.setgroups(own_groups)


def _require_fuse():
    try:
        os.close(os.open("/dev/fuse", os.O_RDWR))
    except OSError as error:
        raise unittest.SkipTest(f"/dev/fuse: {error.strerror}")


def _make_scratch(add_cleanup, parent=None):
    folder = Path(tempfile.mkdtemp(dir=parent))
    folder.chmod(0o755)
    add_cleanup(shutil.rmtree, folder)
    add_cleanup(detach_all, folder)
    return folder


class ScratchCase(unittest.TestCase):
    """Has `scratch`, an empty folder on the host."""

    def setUp(self):
        report_progress()
        self.scratch = _make_scratch(self.addCleanup)

    @contextlib.contextmanager
    def opened(self, path, flags=os.O_RDWR | os.O_CREAT):
        fd = os.open(path, flags, 0o644)
        try:
            yield fd
        finally:
            os.close(fd)

    @contextlib.contextmanager
    def assert_errno(self, *codes):
        with self.assertRaises(OSError) as caught:
            yield
        self.assertIn(errno.errorcode[caught.exception.errno], [errno.errorcode[c] for c in codes])

    def assert_bytes(self, actual, expected):
        """As assertEqual, with a message that stays short for megabytes."""
        self.assertEqual(len(actual), len(expected), "the lengths differ")
        if actual != expected:
            at = next(i for i, (a, b) in enumerate(zip(actual, expected)) if a != b)
            self.fail(f"at byte {at}: {actual[at:at + 16]!r}, not {expected[at:at + 16]!r}")


class VolumeCase(ScratchCase):
    """For what is particular to grainfs: each case makes and mounts its own images."""

    def setUp(self):
        if HOST_FOLDER:
            self.skipTest("has no counterpart on the host")
        _require_fuse()
        super().setUp()

    def volume(self, image="image", folder="mnt"):
        """Not yet formatted. If it is left mounted, it is unmounted and checked at the end."""
        volume = Volume(self.scratch / image, self.scratch / folder)
        self.addCleanup(volume.close)
        return volume

    def formatted(self, size="256M", *flags):
        volume = self.volume()
        volume.mkfs(size, *flags)
        return volume

    def mounted(self, options="", size="256M"):
        volume = self.formatted(size)
        volume.mount(options)
        return volume

    def mount_privately(self, kind, folder, options="defaults", source=None):
        """Mounts a kernel filesystem that only this file's processes see, or skips the case."""
        if not has_private_mounts():
            self.skipTest("needs a mount namespace of its own")
        done = run("mount", "-t", kind, "-o", options, source or kind, folder, check=False)
        if done.returncode != 0:
            self.skipTest(f"cannot mount {kind}: {done.stderr.strip()}")
        self.addCleanup(run, "umount", "--lazy", folder)


class FolderCase(ScratchCase):
    """For what must be as on ext4. Has `dir`, an empty folder on a mount that the class shares.

    With GRAINFS_E2E_HOST set, `dir` lies under that folder instead, and nothing is mounted.
    """

    cache_mode = None
    _volume = None

    @classmethod
    def setUpClass(cls):
        if HOST_FOLDER:
            return
        _require_fuse()
        scratch = _make_scratch(cls.addClassCleanup)
        cls._volume = Volume(scratch / "image", scratch / "mnt")
        cls.addClassCleanup(cls._volume.close)
        cls._volume.mkfs("1G")
        cls._volume.mount("allow_other,suid,dev" if os.getuid() == 0 else "")

    def setUp(self):
        super().setUp()
        self.dir = _make_scratch(self.addCleanup, self._volume and self._volume.dir)
        self.file = self.dir / "file"
        if self.cache_mode:
            os.setxattr(self.dir, "user.grainfs.cache", self.cache_mode)

    def remount(self):
        """Drops every cache, so that what is read next comes from the image."""
        if self._volume:
            self._volume.remount()

    def now_and_after_remount(self):
        """To loop over: the body checks the caches first and the image second."""
        yield
        self.remount()
        yield


class KernelMode(FolderCase):
    """New files use the kernel's page cache."""

    cache_mode = b"kernel"


class FineMode(FolderCase):
    """New files use grainfs's caches."""

    cache_mode = b"fine"
