"""`grainfs grow` on real files and mounts. grow.c has the power cuts."""

import errno
import importlib
import itertools
import lzma
import os
import resource
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))
harness = importlib.import_module("harness")
GRAINFS, MIB, run, snapshot = harness.GRAINFS, harness.MIB, harness.run, harness.snapshot


def capacity(volume):
    usage = os.statvfs(volume.dir)
    return usage.f_blocks * usage.f_frsize


def allocated(path):
    return path.stat().st_blocks * 512


class Case(harness.VolumeCase):
    def grow(self, volume, *arguments):
        """Leaves it mounted, and returns how many bytes of capacity it gained."""
        before, files = capacity(volume), snapshot(volume.dir)
        volume.umount()
        self.assertIn("has grown", run(GRAINFS, "grow", volume.image, *arguments).stdout)
        volume.fsck()
        volume.mount(volume.options)
        self.assertEqual(snapshot(volume.dir), files)
        return capacity(volume) - before

    def tiered(self, *flags):
        self.slow = self.scratch / "slow"
        return self.formatted("8M", "--slow", self.slow, "--slow-size", "8M", *flags)

    def make_files(self, folder):
        """Returns how many fit."""
        folder.mkdir()
        with self.assert_errno(errno.ENOSPC):
            for count in itertools.count():
                (folder / f"{count:0200}").touch()
        return count


class Growing(Case):
    def test_a_full_image_takes_more_data(self):
        volume = self.mounted(size="8M")
        with self.assert_errno(errno.ENOSPC):
            (volume.dir / "first").write_bytes(harness.noise(8 * MIB))
        files = os.statvfs(volume.dir).f_files
        self.assertGreater(self.grow(volume, "32MiB"), 22 * MIB)
        self.assertEqual(volume.image.stat().st_size, 32 * MIB)
        self.assertGreater(os.statvfs(volume.dir).f_files - files, 24 * MIB // (16 * 1024))
        (volume.dir / "second").write_bytes(harness.noise(22 * MIB, 1))
        volume.remount()
        self.assert_bytes((volume.dir / "second").read_bytes(), harness.noise(22 * MIB, 1))

    def test_full_metadata_gets_room_out_of_the_free_space(self):
        volume = self.mounted(size="8M")
        first = self.make_files(volume.dir / "first")
        self.assertLess(self.grow(volume, "--meta-size", "1.5M"), 0)
        self.assertEqual(volume.image.stat().st_size, 8 * MIB)
        self.assertGreater(self.make_files(volume.dir / "second"), first)

    def test_an_image_of_the_first_release(self):
        frozen = harness.SOURCE / "tests/store/format1.img.xz"
        volume = self.volume()
        volume.image.write_bytes(lzma.decompress(frozen.read_bytes()))
        volume.mount()
        self.assertIn("folder/text", snapshot(volume.dir))
        self.assertGreater(self.grow(volume, "1T", "--sparse"), 0.97 * 2**40)
        # Neither the version nor the feature flags have changed, so the first release opens it.
        with open(volume.image, "rb") as image:
            self.assertEqual(image.read(48)[16:], lzma.decompress(frozen.read_bytes())[16:48])

    def test_fsck_rebuilds_a_database_that_spans_the_added_room(self):
        volume = self.mounted(size="8M")
        self.grow(volume, "24M")
        count = self.make_files(volume.dir / "names")
        volume.umount()
        image = bytearray(volume.image.read_bytes())
        # The last copy of a name is on a page of the added region, and its index has another.
        image[image.rindex(b"0" * 190)] ^= 1
        volume.image.write_bytes(image)
        self.assertEqual(run(harness.FSCK, "-y", volume.image, check=False).returncode, 1)
        volume.mount()
        self.assertEqual(len(os.listdir(volume.dir / "names")), count)
        self.assertGreater(self.grow(volume, "32M"), 7 * MIB)

    def test_each_tier(self):
        volume = self.tiered()
        volume.mount()
        (volume.dir / "first").write_bytes(harness.noise(12 * MIB))
        self.assertGreaterEqual(self.grow(volume, "--slow-size", "24M"), 15 * MIB)
        self.assertGreaterEqual(self.grow(volume, "16M"), 6 * MIB)
        self.assertEqual((volume.image.stat().st_size, self.slow.stat().st_size),
                         (16 * MIB, 24 * MIB))
        (volume.dir / "second").write_bytes(harness.noise(22 * MIB, 1))
        volume.remount()
        self.assert_bytes((volume.dir / "second").read_bytes(), harness.noise(22 * MIB, 1))
        self.assert_bytes((volume.dir / "first").read_bytes(), harness.noise(12 * MIB))

    def test_a_slow_device_that_has_moved(self):
        volume = self.tiered()
        moved = self.slow.rename(self.scratch / "moved")
        run(GRAINFS, "grow", volume.image, "--slow", moved, "--slow-size", "16M")
        volume.mount(f"slow={moved}")
        self.assertGreater(capacity(volume), 20 * MIB)

    def test_without_a_size_it_fills_both_devices(self):
        volume = self.tiered()
        volume.mount()
        os.truncate(volume.image, 24 * MIB + 100)
        os.truncate(self.slow, 24 * MIB)
        self.assertGreater(self.grow(volume), 29 * MIB)

    def test_a_file_stays_allocated_or_sparse(self):
        image = self.scratch / "image"
        run(harness.MKFS, image, "8M")
        if allocated(image) < 8 * MIB:
            self.skipTest("the host does not allocate ahead")
        run(GRAINFS, "grow", image, "16M")
        self.assertGreaterEqual(allocated(image), 16 * MIB)
        run(GRAINFS, "grow", image, "32M", "--sparse")
        run(GRAINFS, "grow", image, "64M")
        self.assertLess(allocated(image), 20 * MIB)


class Refusals(Case):
    def refused(self, volume, arguments, status, cause, **options):
        def contents():
            return [harness.digest(path) for path in self.scratch.iterdir() if path.is_file()]

        before = contents()
        done = run(GRAINFS, "grow", volume.image, *arguments.split(), check=False, **options)
        self.assertEqual((done.returncode, done.stdout, done.stderr.count("\n")), (status, "", 1))
        self.assertIn(cause, done.stderr)
        self.assertEqual(contents(), before)

    def test_bad_sizes(self):
        volume = self.formatted("8M")
        for arguments, status, cause in [
                ("4M", 1, "cannot shrink"), ("200T", 1, "the limit is 128 TiB"),
                ("--meta-size 512K", 1, "cannot shrink"), ("--meta-size 4T", 1, "limit is 3 TiB"),
                ("9M --meta-size 20M", 1, "give a size of at least"),
                ("--slow-size 1G", 1, "no slow tier"), ("16M --slow x", 1, "no slow tier"),
                ("", 2, "give a size"), ("0", 2, "too small"), ("+8M", 2, "not a size"),
                ("big", 2, "not a size"), ("16M 32M", 2, "give an image"),
                ("16M --meta-size", 2, "needs a value")]:
            with self.subTest(arguments):
                self.refused(volume, arguments, status, cause)

    def test_the_same_size_is_no_error(self):
        volume = self.formatted("8M")
        before = harness.digest(volume.image)
        self.assertIn("already", run(GRAINFS, "grow", volume.image, "8M").stdout)
        self.assertEqual(harness.digest(volume.image), before)

    def test_a_mounted_image(self):
        self.refused(self.mounted("ro", "8M"), "16M", 1, "in use")

    def test_a_damaged_image_and_a_foreign_one(self):
        volume = self.formatted("8M")
        image = bytearray(volume.image.read_bytes())
        image[image.index(b"SQLite format 3") + 4096 * 7 + 100] ^= 1
        volume.image.write_bytes(image)
        self.refused(volume, "16M", 1, "run fsck.grainfs first")
        volume.image.write_bytes(harness.noise(MIB))
        self.refused(volume, "16M", 1, "not a grainfs image")

    def test_a_host_that_refuses_the_second_device(self):
        def limit():
            resource.setrlimit(resource.RLIMIT_FSIZE, (20 * MIB, 20 * MIB))

        self.refused(self.tiered(), "16M --slow-size 32M", 1, "File too large", preexec_fn=limit)

    def test_the_limits_of_a_slow_tier(self):
        volume = self.tiered("--chunk-size", "64K")
        self.refused(volume, "--slow-size 2T", 1, "at most 1 TiB together")
        self.refused(volume, "--slow-size 100G", 1, "the added chunks need")
        self.refused(volume, "--slow-size 4M", 1, "cannot shrink")
        self.refused(volume, "--meta-size 1M", 1, "give a size of at least")
        self.slow.unlink()
        self.refused(volume, "16M", 1, "is missing")


if __name__ == "__main__":
    harness.main()
