"""Times, extended attributes and locks behave as on ext4."""

import errno
import fcntl
import mmap
import os
import struct
import time

from harness import FolderCase, MIB, main, noise

PAST = (1_000_000_000_123_456_789, 1_100_000_000_987_654_321)


def times(path):
    info = path.lstat()
    return info.st_atime_ns, info.st_mtime_ns


def let_the_clock_tick():
    time.sleep(0.02)


class Times(FolderCase):
    def test_nanoseconds_and_distant_years_are_kept(self):
        cases = {"recent": PAST, "before 1970": (-1, -86400 * 10**9 + 5),
                 "after 2038": (2**32 * 10**9 + 1, 13 * 10**18)}
        for name, pair in cases.items():
            (self.dir / name).touch()
            os.utime(self.dir / name, ns=pair)
        for _ in self.now_and_after_remount():
            self.assertEqual({name: times(self.dir / name) for name in cases}, cases)

    def test_the_most_distant_times_are_kept_or_clamped(self):
        self.file.touch()
        os.utime(self.file, (-2**63, 2**63 - 1))
        extremes = times(self.file)
        self.assertTrue(extremes[0] <= -2**31 * 10**9 and extremes[1] >= 2**33 * 10**9, extremes)
        self.remount()
        self.assertEqual(times(self.file), extremes)

    def test_a_late_flush_does_not_overwrite_times_set_by_hand(self):
        for mode in ("kernel", "fine"):
            os.setxattr(self.dir, "user.grainfs.cache", mode.encode())
            with self.opened(self.dir / mode) as fd:
                os.write(fd, noise(2 * MIB + 5))
                os.utime(fd, ns=PAST)
        for _ in self.now_and_after_remount():
            self.assertEqual([times(self.dir / "kernel"), times(self.dir / "fine")], [PAST, PAST])

    def test_a_late_flush_of_a_mapping_does_not_either(self):
        with self.opened(self.file) as fd:
            os.ftruncate(fd, 4096)
            with mmap.mmap(fd, 4096) as memory:
                memory[:5] = b"store"
                os.utime(fd, ns=PAST)
        for _ in self.now_and_after_remount():
            self.assertEqual(times(self.file)[1], PAST[1])

    def test_changing_data_moves_mtime(self):
        with self.opened(self.file) as fd:
            for change in (lambda: os.write(fd, b"data"), lambda: os.ftruncate(fd, 1),
                           lambda: os.posix_fallocate(fd, 0, 9999),
                           lambda: os.truncate(self.file, 5), lambda: self.file.write_bytes(b"")):
                os.utime(fd, ns=PAST)
                change()
                self.assertAlmostEqual(os.fstat(fd).st_mtime, time.time(), delta=60)

    def test_changing_attributes_moves_only_ctime(self):
        self.file.touch()
        os.utime(self.file, ns=PAST)
        for change in (lambda: self.file.chmod(0o600), lambda: os.link(self.file, self.dir / "l"),
                       lambda: (self.dir / "l").rename(self.dir / "m"), (self.dir / "m").unlink,
                       lambda: os.setxattr(self.file, "user.a", b"1"),
                       lambda: os.removexattr(self.file, "user.a")):
            before = self.file.stat().st_ctime_ns
            let_the_clock_tick()
            change()
            self.assertGreater(self.file.stat().st_ctime_ns, before)
            self.assertEqual(times(self.file), PAST)

    def test_changing_names_moves_the_directory_mtime(self):
        for change in (self.file.touch, lambda: self.file.rename(self.dir / "b"),
                       (self.dir / "b").unlink, self.file.mkdir, self.file.rmdir):
            os.utime(self.dir, ns=PAST)
            change()
            self.assertGreater(times(self.dir)[1], PAST[1])

    def test_reading_moves_a_stale_atime(self):
        if os.statvfs(self.dir).f_flag & os.ST_NOATIME:
            self.skipTest("mounted noatime")
        self.file.write_bytes(b"data")
        os.utime(self.file, ns=PAST)
        self.remount()
        self.file.read_bytes()
        for _ in self.now_and_after_remount():
            self.assertGreater(times(self.file)[0], PAST[1])


class Xattrs(FolderCase):
    def setUp(self):
        super().setUp()
        self.file.touch()

    def test_values_are_bytes_and_may_be_empty(self):
        values = {"user.empty": b"", "user.nul": b"\0", "user.binary": noise(2000),
                  "user." + "n" * 250: b"long name", "user.\udcff'\"": b"odd name"}
        for name, value in values.items():
            os.setxattr(self.file, name, value)
        for _ in self.now_and_after_remount():
            self.assertEqual({name: os.getxattr(self.file, name)
                              for name in os.listxattr(self.file)}, values)

    def test_a_value_of_64_kib(self):
        if not self._volume:
            self.skipTest("ext4 has one block for all of a file's attributes")
        os.setxattr(self.file, "user.a", noise(65536))
        for _ in self.now_and_after_remount():
            self.assert_bytes(os.getxattr(self.file, "user.a"), noise(65536))

    def test_create_and_replace_flags(self):
        with self.assert_errno(errno.ENODATA):
            os.setxattr(self.file, "user.a", b"1", os.XATTR_REPLACE)
        os.setxattr(self.file, "user.a", b"", os.XATTR_CREATE)
        with self.assert_errno(errno.EEXIST):
            os.setxattr(self.file, "user.a", b"2", os.XATTR_CREATE)
        os.setxattr(self.file, "user.a", b"3", os.XATTR_REPLACE)
        self.assertEqual(os.getxattr(self.file, "user.a"), b"3")

    def test_a_removed_attribute_is_gone(self):
        os.setxattr(self.file, "user.a", b"1")
        os.removexattr(self.file, "user.a")
        for call in (os.getxattr, os.removexattr):
            with self.assert_errno(errno.ENODATA):
                call(self.file, "user.a")
        self.assertEqual(os.listxattr(self.file), [])

    def test_an_unknown_namespace_is_refused(self):
        with self.assert_errno(errno.ENOTSUP):
            os.setxattr(self.file, "unknown.a", b"1")


class Locks(FolderCase):
    def setUp(self):
        super().setUp()
        self.other = self.enterContext(self.opened(self.file))

    def test_flock_excludes_until_close(self):
        with self.opened(self.file) as holder:
            fcntl.flock(holder, fcntl.LOCK_EX)
            with self.assert_errno(errno.EAGAIN):
                fcntl.flock(self.other, fcntl.LOCK_SH | fcntl.LOCK_NB)
        fcntl.flock(self.other, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def test_record_locks_exclude_by_range_across_hard_links(self):
        def try_lock(start):
            request = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, start, 10, 0)
            fcntl.fcntl(self.other, fcntl.F_OFD_SETLK, request)

        os.link(self.file, self.dir / "link")
        with self.opened(self.dir / "link") as holder:
            fcntl.lockf(holder, fcntl.LOCK_EX, 100)
            try_lock(100)
            with self.assert_errno(errno.EAGAIN):
                try_lock(50)
        try_lock(50)


if __name__ == "__main__":
    main()
