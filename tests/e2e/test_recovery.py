"""However the daemon ends, what it acknowledged is there at the next mount."""

import errno
import mmap
import os
import signal
import time

from harness import GRAINFS, MIB, VolumeCase, main, noise, run, wait_until
from harness.syscalls import KEEP_SIZE, PUNCH_HOLE, fallocate

DATA = noise(2 * MIB + 3)


class Recovery(VolumeCase):
    def setUp(self):
        super().setUp()
        self.fs = self.mounted()
        self.file = self.fs.dir / "file"

    def assert_survived(self):
        self.fs.mount()
        self.assert_bytes(self.file.read_bytes(), DATA)

    def write_and_kill(self, flags, write):
        """The daemon dies before close() can flush anything."""
        fd = os.open(self.file, os.O_RDWR | os.O_CREAT | flags)
        write(fd)
        self.fs.kill()
        # Frees the descriptor whatever the dead mount answers.
        os.closerange(fd, fd + 1)

    def test_mount_clears_a_dead_mount(self):
        self.write_and_kill(0, lambda fd: (os.write(fd, DATA), os.fsync(fd)))
        with self.assert_errno(errno.ENOTCONN):
            os.statvfs(self.fs.dir)
        self.assert_survived()
        self.fs.umount()
        self.assertFalse(self.fs.is_mounted())

    def test_mount_clears_a_dead_mount_that_is_still_in_use(self):
        with self.opened(self.fs.dir, os.O_RDONLY):
            self.write_and_kill(0, lambda fd: (os.write(fd, DATA), os.fdatasync(fd)))
            self.assert_survived()

    def test_umount_clears_a_dead_mount(self):
        self.fs.kill()
        run(GRAINFS, "umount", self.fs.dir, check=False)
        self.assertFalse(self.fs.is_mounted())

    def check_synchronous_writes(self, flag):
        for mode in (b"kernel", b"fine"):
            os.setxattr(self.fs.dir, "user.grainfs.cache", mode)
            self.write_and_kill(flag, lambda fd: os.write(fd, DATA))
            self.assert_survived()
            self.file.unlink()

    def test_o_sync(self):
        self.check_synchronous_writes(os.O_SYNC)

    def test_o_dsync(self):
        self.check_synchronous_writes(os.O_DSYNC)

    def test_o_sync_covers_copying_and_punching(self):
        def copy(fd):
            with self.opened(self.fs.dir / "source") as source:
                os.write(source, DATA)
                while os.copy_file_range(source, fd, len(DATA), os.lseek(fd, 0, os.SEEK_CUR)):
                    pass

        self.write_and_kill(os.O_SYNC, copy)
        self.assert_survived()
        self.write_and_kill(os.O_SYNC, lambda fd: fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 5, 9000))
        self.fs.mount()
        self.assert_bytes(self.file.read_bytes(), DATA[:5] + bytes(9000) + DATA[9005:])

    def test_the_sync_option_covers_every_change(self):
        def state():
            info = self.file.stat()
            return info.st_mode, os.listxattr(self.file), self.file.read_bytes()

        self.fs.remount("sync")
        for change in (lambda fd: os.write(fd, DATA), lambda fd: os.pwrite(fd, b"direct", 7),
                       lambda fd: os.ftruncate(fd, 9), lambda fd: os.fchmod(fd, 0o600),
                       lambda fd: os.setxattr(fd, "user.a", b""),
                       lambda fd: os.removexattr(fd, "user.a")):
            with self.opened(self.file) as fd:
                change(fd)
            expected = state()
            self.fs.kill()
            self.fs.mount("sync")
            self.assertTrue(state() == expected, change)

    def test_msync(self):
        def store(fd):
            os.ftruncate(fd, len(DATA))
            with mmap.mmap(fd, len(DATA)) as memory:
                memory[:] = DATA
                memory.flush()

        self.write_and_kill(0, store)
        self.assert_survived()

    def test_unsynced_data_is_safe_after_about_five_seconds(self):
        self.write_and_kill(0, lambda fd: (os.write(fd, DATA), time.sleep(7)))
        self.assert_survived()

    def test_a_file_that_was_open_but_unlinked_is_reclaimed(self):
        self.file.touch()
        free = os.statvfs(self.fs.dir).f_bfree
        self.write_and_kill(0, lambda fd: (os.write(fd, DATA), self.file.unlink(), os.fsync(fd)))
        self.fs.mount()
        self.assertEqual((os.listdir(self.fs.dir), os.statvfs(self.fs.dir).f_bfree), ([], free))

    def test_sigterm_flushes_and_unmounts(self):
        self.file.write_bytes(DATA)
        self.fs.kill(signal.SIGTERM)
        self.assertFalse(self.fs.is_mounted())
        self.assert_survived()

    def test_sigterm_collects_the_stores_of_a_mapping(self):
        fd = os.open(self.file, os.O_RDWR | os.O_CREAT)
        self.addCleanup(os.closerange, fd, fd + 1)
        os.ftruncate(fd, len(DATA))
        with mmap.mmap(fd, len(DATA)) as memory, self.opened(self.fs.dir, os.O_RDONLY):
            memory[:] = DATA
            self.fs.kill(signal.SIGTERM)
        self.assert_survived()

    def test_sigterm_leaves_a_later_mount_at_the_same_place_alone(self):
        later = self.volume("later")
        later.mkfs("32M")
        self.file.write_bytes(DATA)
        with self.opened(self.fs.dir, os.O_RDONLY):
            run("fusermount3", "-u", "-z", self.fs.dir)
            later.mount()
            self.fs.kill(signal.SIGTERM)
        self.assertTrue(later.is_mounted())
        later.umount()
        self.assert_survived()

    def test_sigint_ends_a_busy_foreground_daemon_cleanly(self):
        self.fs.umount()
        daemon = self.fs.mount_foreground(self.scratch / "log")
        fd = os.open(self.file, os.O_WRONLY | os.O_CREAT)
        self.addCleanup(os.closerange, fd, fd + 1)
        os.write(fd, DATA)
        daemon.send_signal(signal.SIGINT)
        self.assertEqual(daemon.wait(30), 0)
        self.assertFalse(self.fs.is_mounted())
        self.assert_survived()

    def test_mounting_straight_after_a_plain_umount(self):
        umount = ["umount"] if os.getuid() == 0 else ["fusermount3", "-u"]
        for seed in range(5):
            data = noise(10 * MIB, seed)
            self.file.write_bytes(data)
            run(*umount, self.fs.dir)
            self.fs.mount()
            self.assert_bytes(self.file.read_bytes(), data)

    def test_umount_refuses_a_busy_mount(self):
        with self.opened(self.file) as fd:
            done = run(GRAINFS, "umount", self.fs.dir, check=False)
            self.assertEqual(done.returncode, 1)
            self.assertRegex(done.stderr, "busy|in use")
            os.write(fd, DATA)
        self.fs.umount()
        self.assert_survived()

    def test_a_lazy_umount_ends_the_daemon_at_the_last_close(self):
        with self.opened(self.file) as fd:
            run("fusermount3", "-u", "-z", self.fs.dir)
            wait_until(lambda: not self.fs.is_mounted(), "the mount to go")
            os.write(fd, DATA)
        self.fs.wait_for_exit()
        self.assert_survived()


if __name__ == "__main__":
    main()
