"""What is copied in comes out equal, wherever the image lives."""

import os
import sys

from harness import (GRAINFS, MIB, MKFS, SOURCE, VolumeCase, digest, main, needs_root, noise, run,
                     snapshot)
from harness.sample_tree import make_sample_tree

LARGE_MIB = int(os.environ.get("GRAINFS_E2E_LARGE_MIB", 96))


class RoundTrip(VolumeCase):
    def test_a_copy_of_the_image_holds_the_tree_and_a_large_file(self):
        tree = make_sample_tree(self.scratch / "tree")
        with open(tree / "larger than the cache", "wb") as large:
            for seed in range(LARGE_MIB):
                large.write(noise(MIB, seed))
        original = self.mounted(size=f"{LARGE_MIB * 3 // 2 + 128}M")
        run("cp", "-a", tree, original.dir)
        original.umount()

        copy = self.volume("copy", "elsewhere")
        run("cp", original.image, copy.image)
        original.image.unlink()
        copy.mount()
        self.assertEqual(snapshot(copy.dir / "tree"), snapshot(tree))

    def test_the_image_is_the_only_file(self):
        volume = self.mounted()
        (volume.dir / "file").write_bytes(b"data")
        self.assertCountEqual(self.scratch.iterdir(), [volume.image, volume.dir])
        size = volume.image.stat().st_size
        volume.umount()
        self.assertEqual((size, volume.image.stat().st_size), (256 * MIB, 256 * MIB))


class Devices(VolumeCase):
    """Other homes for an image, and the fallbacks that some need."""

    def exercise(self, volume):
        """Writes more than the cache holds and reads it back. Returns the device's statistics."""
        data = noise(24 * MIB)
        (volume.dir / "file").write_bytes(data)
        with self.opened(volume.dir / "file") as fd:
            os.fsync(fd)
            for offset in range(77, len(data), 100003):
                self.assert_bytes(os.pread(fd, 128, offset), data[offset:offset + 128])
        self.assert_bytes((volume.dir / "file").read_bytes(), data)
        device = volume.stats()["device"]
        self.assertGreater(device["reads"], 0)
        return device

    def loop_device(self, sector):
        backing = self.scratch / "backing"
        backing.touch()
        os.truncate(backing, 128 * MIB)
        attached = run("losetup", "--find", "--show", "--sector-size", sector, backing, check=False)
        if attached.returncode != 0:
            self.skipTest(f"no loop device: {attached.stderr.strip()}")
        device = attached.stdout.strip()
        # Detached while open, the device goes away with its last user, however this process ends.
        self.enterContext(self.opened(device, os.O_RDONLY))
        run("losetup", "--detach", device)
        return device

    def check_block_device(self, sector):
        volume = self.volume(self.loop_device(sector))
        run(MKFS, volume.image)
        volume.mount()
        self.assertEqual(self.exercise(volume)["sector"], sector)
        expected = digest(volume.dir / "file")
        self.assertEqual(run(MKFS, "-f", volume.image, check=False).returncode, 1)
        volume.remount()
        self.assertEqual(digest(volume.dir / "file"), expected)

    @needs_root
    def test_a_block_device(self):
        self.check_block_device(512)

    @needs_root
    def test_a_block_device_with_4_kib_sectors(self):
        self.check_block_device(4096)

    def check_fallback(self, volume, wrapper, statistic, word):
        log = self.scratch / "log"
        volume.mkfs("128M")
        daemon = volume.mount_foreground(log, wrapper=wrapper)
        self.assertIn(statistic, self.exercise(volume).items())
        run(GRAINFS, "umount", volume.dir)
        self.assertEqual(daemon.wait(30), 0)
        self.assertIn(word, log.read_text())
        volume.fsck()

    @needs_root
    def test_without_io_uring(self):
        wrapper = [sys.executable, SOURCE / "tests/e2e/harness/without_io_uring.py"]
        self.check_fallback(self.volume(), wrapper, ("engine", "pread"), "io_uring")

    def test_without_o_direct(self):
        (self.scratch / "ramfs").mkdir()
        self.mount_privately("ramfs", self.scratch / "ramfs")
        self.check_fallback(self.volume("ramfs/image"), [], ("direct", False), "O_DIRECT")


if __name__ == "__main__":
    main(private_mounts=True)
