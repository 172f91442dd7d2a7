"""A full image refuses at the call that asked, and a failing device is reported."""

import errno
import itertools
import mmap
import os

from harness import KIB, MIB, VolumeCase, main, noise, wait_until

CHUNK = noise(256 * KIB)


class Full(VolumeCase):
    def fill_with_data(self, path):
        """Returns the bytes that write() accepted. They must all reach the image."""
        accepted = 0
        with self.opened(path) as fd:
            with self.assert_errno(errno.ENOSPC):
                while accepted < 1024 * MIB:
                    accepted += os.write(fd, CHUNK[accepted % len(CHUNK):])
            os.fsync(fd)
        return accepted

    def fill_with_names(self, folder):
        """Returns how many files there was room for."""
        with self.assert_errno(errno.ENOSPC):
            for count in itertools.count():
                os.mknod(folder / f"{count:0200}")
        return count

    def test_full_data_space(self):
        volume = self.mounted(size="64M")
        file = volume.dir / "file"
        usage = os.statvfs(volume.dir)
        accepted = self.fill_with_data(file)
        self.assertAlmostEqual(accepted, usage.f_bavail * usage.f_frsize, delta=MIB)
        self.assertLess(os.statvfs(volume.dir).f_bavail * usage.f_frsize, MIB)
        with self.opened(file) as fd:
            os.pwrite(fd, CHUNK, 0)
            os.fsync(fd)
            with self.assert_errno(errno.ENOSPC):
                os.posix_fallocate(fd, 0, 2 * accepted)
            os.ftruncate(fd, accepted)
        volume.remount()
        self.assert_bytes(file.read_bytes(), (CHUNK * 256)[:accepted])

    def test_freed_space_can_be_used_at_once(self):
        volume = self.mounted(size="32M")
        file = volume.dir / "file"
        accepted = self.fill_with_data(file)
        for free in (file.unlink, lambda: os.truncate(file, 0), file.unlink):
            free()
            self.assertAlmostEqual(self.fill_with_data(file), accepted, delta=len(CHUNK))

    def test_preallocated_space_stays_writable_on_a_full_image(self):
        volume = self.mounted(size="32M")
        with self.opened(volume.dir / "reserved") as fd:
            os.posix_fallocate(fd, 0, 4 * MIB)
            self.fill_with_data(volume.dir / "rest")
            for offset in range(0, 4 * MIB, 64 * KIB):
                os.pwrite(fd, b"x", offset)
            os.fsync(fd)

    def test_a_store_into_a_hole_of_a_full_image_fails_at_msync(self):
        volume = self.mounted(size="32M")
        with self.opened(volume.dir / "sparse") as fd:
            os.ftruncate(fd, 2 * MIB)
            self.fill_with_data(volume.dir / "rest")
            with mmap.mmap(fd, 2 * MIB) as memory, self.assert_errno(errno.ENOSPC):
                memory[:] = CHUNK * 8
                memory.flush()

    def test_an_unlinked_file_holds_its_space_until_closed(self):
        volume = self.mounted(size="32M")
        file = volume.dir / "file"
        file.touch()
        free = os.statvfs(volume.dir).f_bfree
        with self.opened(file) as fd:
            os.write(fd, CHUNK * 4)
            file.unlink()
            self.assertEqual(os.statvfs(volume.dir).f_bfree, free - 256)
        wait_until(lambda: os.statvfs(volume.dir).f_bfree == free, "the space to come back")

    def test_full_metadata(self):
        volume = self.mounted(size="32M")
        with self.opened(volume.dir / "written before") as fd:
            for offset in range(0, 100 * 8 * KIB, 8 * KIB):
                os.pwrite(fd, b"x", offset)
            count = self.fill_with_names(volume.dir)
            os.fsync(fd)
        with self.assert_errno(errno.ENOSPC):
            os.setxattr(volume.dir, "user.large", bytes(60000))
        volume.remount()
        self.assertEqual(len(os.listdir(volume.dir)), count + 1)
        for path in volume.dir.iterdir():
            path.unlink()
        self.assertGreater(self.fill_with_names(volume.dir), count * 0.9)
        self.assertFalse(volume.stats()["read_only"])

    def test_the_default_leaves_room_for_a_file_in_16_kib(self):
        volume = self.mounted(size="32M")
        for index in range(32 * MIB // (16 * KIB)):
            (volume.dir / f"a-typical-name-{index}.txt").write_bytes(b"content")
        volume.remount()
        self.assertEqual(len(os.listdir(volume.dir)), 2048)


class FailingDevice(VolumeCase):
    def on_full_host(self):
        """A sparse image whose host has no room left, so that writes to new blocks fail."""
        host = self.scratch / "host"
        host.mkdir()
        self.mount_privately("tmpfs", host, "size=32M")
        volume = self.volume("host/image")
        volume.mkfs("256M")
        volume.mount()
        self.addCleanup(volume.abandon)
        with self.opened(volume.dir / "kept") as fd:
            os.write(fd, CHUNK)
            os.fsync(fd)
        with self.assert_errno(errno.ENOSPC):
            (host / "filler").write_bytes(bytes(32 * MIB))
        return volume

    def assert_recovers(self, volume):
        volume.abandon()
        (self.scratch / "host/filler").unlink()
        volume.mount()
        self.assert_bytes((volume.dir / "kept").read_bytes(), CHUNK)
        volume.close()

    def test_a_failed_read_gives_eio(self):
        volume = self.mounted()
        (volume.dir / "file").write_bytes(CHUNK * 8)
        volume.remount()
        self.addCleanup(volume.abandon)
        with self.opened(volume.dir / "file") as fd:
            os.truncate(volume.image, 0)
            for size in (128, 64 * KIB):
                with self.assert_errno(errno.EIO):
                    os.pread(fd, size, MIB)

    def test_a_failed_write_back_reaches_fsync(self):
        volume = self.on_full_host()
        with self.opened(volume.dir / "lost") as fd:
            os.write(fd, CHUNK)
            with self.assert_errno(errno.EIO, errno.ENOSPC):
                os.fsync(fd)
        self.assert_recovers(volume)

    def test_a_failed_commit_turns_the_mount_read_only(self):
        volume = self.on_full_host()
        with self.opened(volume.dir, os.O_RDONLY) as fd, self.assert_errno(errno.EIO):
            for index in range(10000):
                os.mkdir(str(index), dir_fd=fd)
                os.fsync(fd)
        with self.assert_errno(errno.EROFS):
            (volume.dir / "more").mkdir()
        self.assertTrue(volume.stats()["read_only"])
        self.assert_bytes((volume.dir / "kept").read_bytes(), CHUNK)
        self.assert_recovers(volume)


if __name__ == "__main__":
    main(private_mounts=True)
