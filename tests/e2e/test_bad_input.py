"""Bad input gets one line that names the cause and a non-zero status, and nothing changes."""

import ctypes
import os
import struct

from harness import FSCK, GRAINFS, MIB, MKFS, VolumeCase, digest, main, mounts, noise, run

FAILURE, USAGE = 1, 2
FSCK_COULD_NOT_RUN = 8


class BadInput(VolumeCase):
    def setUp(self):
        super().setUp()
        self.target = self.volume()
        self.image, self.dir = self.target.image, self.target.dir

    def state(self):
        return mounts(self.scratch), {path.name: path.is_file() and digest(path)
                                      for path in self.scratch.iterdir()}

    def assert_refused(self, command, status, cause):
        before = self.state()
        done = run(*command, check=False)
        self.assertEqual((done.returncode, done.stdout), (status, ""), done.stderr)
        self.assertRegex(done.stderr, r"\A[^\n]+\n\Z")
        self.assertRegex(done.stderr, cause)
        self.assertEqual(self.state(), before)
        return done.stderr

    def assert_image_refused(self, cause):
        message = self.assert_refused([GRAINFS, "mount", self.image, self.dir], FAILURE, cause)
        self.assertIn(str(self.image), message)

    def test_a_missing_image(self):
        self.assert_image_refused("(?i)no such file")

    def test_a_foreign_image(self):
        for content in (noise(32 * MIB), bytes(32 * MIB), b"text\n", b""):
            self.image.write_bytes(content)
            self.assert_image_refused("not a grainfs image")

    def test_a_folder_or_a_fifo_for_an_image(self):
        self.image.mkdir()
        self.assert_image_refused("(?i)directory|folder")
        self.image.rmdir()
        os.mkfifo(self.image)
        self.assert_image_refused("(?i)fifo|pipe")

    def test_a_truncated_image(self):
        self.target.mkfs("32M")
        for size in (32 * MIB - 4096, MIB):
            os.truncate(self.image, size)
            self.assert_image_refused("truncated")

    def test_an_image_of_a_newer_format(self):
        self.target.mkfs("32M")
        # As docs/format.md has it: the version is at byte 16, after a checksum of all that follows.
        xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
        xxh3.restype, xxh3.argtypes = ctypes.c_uint64, [ctypes.c_char_p, ctypes.c_size_t]
        with self.opened(self.image) as fd:
            covered = struct.pack("<I", 1000) + os.pread(fd, 4096 - 20, 20)
            os.pwrite(fd, struct.pack("<Q", xxh3(covered, len(covered))) + covered, 8)
        self.assert_image_refused("newer")

    def test_a_busy_image(self):
        self.target.mkfs("32M")
        self.target.mount()
        (self.dir / "file").write_bytes(b"kept")
        self.target.remount()
        other = self.scratch / "other"
        other.mkdir()
        self.assert_refused([GRAINFS, "mount", self.image, other], FAILURE, "in use")
        self.assert_refused([MKFS, "-f", self.image, "32M"], FAILURE, "in use")
        self.assert_refused([FSCK, "-y", self.image], FSCK_COULD_NOT_RUN, "in use")
        self.assertEqual((self.dir / "file").read_bytes(), b"kept")

    def test_a_bad_mount_point(self):
        self.target.mkfs("32M")
        (self.scratch / "plain").touch()
        for name in ("absent", "plain"):
            self.assert_refused([GRAINFS, "mount", self.image, self.scratch / name], FAILURE, name)

    def test_bad_options(self):
        self.target.mkfs("32M")
        for option in ("bogus", "cache_size=lots", "cache_size=", "cache_size=-1M", "cache_size=1",
                       "cache_size=99999999999T", "policy=best", "fine_max=1G", "ro=maybe",
                       "client_group=no-such-group"):
            with self.subTest(option):
                self.assert_refused([GRAINFS, "mount", self.image, self.dir, "-o", option], USAGE,
                                    option.split("=")[0])

    def test_no_fuse_device(self):
        self.target.mkfs("32M")
        self.mount_privately("tmpfs", "/dev")
        os.mknod("/dev/null", 0o20666, os.makedev(1, 3))
        self.assert_refused([GRAINFS, "mount", self.image, self.dir], FAILURE, "/dev/fuse")

    def test_a_folder_that_is_no_grainfs_mount(self):
        for command in ("umount", "stats"):
            for folder in (self.dir, self.scratch / "absent"):
                self.assert_refused([GRAINFS, command, folder], FAILURE, folder.name)

    def test_umount_leaves_other_filesystems_alone(self):
        self.mount_privately("tmpfs", self.dir)
        self.assert_refused([GRAINFS, "umount", self.dir], FAILURE, "grainfs mount")

    def test_wrong_usage(self):
        for command in ([GRAINFS], [GRAINFS, "bogus"], [GRAINFS, "mount", self.image],
                        [GRAINFS, "umount"], [GRAINFS, "stats", self.dir, "--bogus"], [MKFS]):
            done = run(*command, check=False)
            self.assertEqual((done.returncode, done.stdout), (USAGE, ""), command)
            self.assertNotEqual(done.stderr, "")

    def test_mkfs_with_a_bad_size(self):
        for size in ("lots", "1.2.3G", "", "99999999999T"):
            self.assert_refused([MKFS, self.image, size], USAGE, "size")

    def test_mkfs_overwrites_data_only_when_forced(self):
        self.image.write_bytes(b"precious")
        self.assert_refused([MKFS, self.image, "32M"], FAILURE, "-f")
        self.target.mkfs("32M", "-f")
        self.assert_refused([MKFS, self.image, "32M"], FAILURE, "-f")


if __name__ == "__main__":
    main(private_mounts=True)
