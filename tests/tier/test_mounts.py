"""An image with a slow device, through the commands that a user has."""
import errno
import json
import os
import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "e2e"))
sys.path.insert(0, str(Path(__file__).parents[1] / "store"))
from harness import (FSCK, GRAINFS, KIB, MIB, MKFS, VolumeCase, digest, main,  # noqa: E402
                     noise, run, wait_until)
from reader import BLOCK, Image  # noqa: E402

DATA = noise(40 * MIB)


def tiers(path):
    return json.loads(os.getxattr(path, "user.grainfs.file"))["tier"]


class PairCase(VolumeCase):
    def pair(self, name="image", folder="mnt", slow_size="64M"):
        volume = self.volume(name, folder)
        volume.slow = self.scratch / f"{name}.slow"
        volume.file = volume.dir / "file"
        volume.mkfs("16M", "--slow", volume.slow, "--slow-size", slow_size)
        return volume

    def filled(self, data=DATA, slow_size="64M"):
        volume = self.pair(slow_size=slow_size)
        volume.mount("placement=off")
        volume.file.write_bytes(data)
        volume.umount()
        return volume

    def assert_refused(self, command, status, words):
        done = run(*command, check=False)
        self.assertEqual(done.returncode, status, done.stderr)
        self.assertIn(words, done.stderr)
        self.assertEqual(done.stderr.count("\n"), 1)


class Data(PairCase):
    def test_capacity_is_the_sum(self):
        volume = self.pair()
        volume.mount("epoch=20ms")
        usage = os.statvfs(volume.dir)
        room = usage.f_bavail * usage.f_frsize
        self.assertGreater(room, 74 * MIB)
        data = (DATA * 2)[:room]
        volume.file.write_bytes(data)
        with self.assert_errno(errno.ENOSPC):
            (volume.dir / "more").write_bytes(b"x")
        volume.remount()
        self.assert_bytes(volume.file.read_bytes(), data)
        stats = volume.stats()["tier"]
        self.assertEqual(stats["fast"]["used"] + stats["slow"]["used"], room)
        self.assertEqual(sum(tiers(volume.file).values()), room)
        self.assertGreater(stats["slow"]["read_bytes"], 50 * MIB)

    def test_data_in_use_comes_up(self):
        volume = self.filled()
        volume.mount("cache_size=1M,epoch=50ms,slow_delay=200us")
        hot = range(32 * MIB, 36 * MIB, 64 * KIB)
        with self.opened(volume.file, os.O_RDONLY) as fd:
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)

            def all_come_from_the_fast_tier():
                before = volume.stats()["tier"]
                for offset in reversed(hot):
                    self.assertEqual(os.pread(fd, 64 * KIB, offset), DATA[offset:offset + 64 * KIB])
                after = volume.stats()["tier"]
                return after["slow"]["reads"] == before["slow"]["reads"] and \
                    after["fast"]["reads"] > before["fast"]["reads"]
            wait_until(all_come_from_the_fast_tier, "the hot chunks to come up")
        self.assertGreaterEqual(volume.stats()["tier"]["promoted_bytes"], 3 * MIB)
        volume.remount()
        self.assert_bytes(volume.file.read_bytes(), DATA)

    def test_a_daemon_killed_among_moves_keeps_what_was_synced(self):
        volume, expected = self.filled(), bytearray(DATA)
        for turn in range(3):
            volume.mount("cache_size=1M,epoch=10ms,placement=history")
            with self.opened(volume.file) as fd:
                step = 0
                while volume.stats()["tier"]["promoted_bytes"] < 4 * MIB:
                    step += 1
                    offset = (step * 7 + turn * 50) % 159 * 256 * KIB + step
                    expected[offset:offset + 5000] = noise(5000, step)
                    os.pwrite(fd, noise(5000, step), offset)
                    os.fsync(fd)
            volume.abandon()
            volume.fsck()
        volume.mount()
        self.assert_bytes(volume.file.read_bytes(), expected)

    def test_a_read_only_mount_and_a_check_write_to_neither(self):
        volume = self.filled()
        before = digest(volume.image), digest(volume.slow)
        volume.mount("ro,epoch=10ms")
        self.assert_bytes(volume.file.read_bytes(), DATA)
        volume.umount()
        self.assertIn("used on the slow device", run(FSCK, volume.image).stdout)
        self.assertEqual((digest(volume.image), digest(volume.slow)), before)


class Damage(PairCase):
    def test_after_any_damaged_page_is_repaired_no_file_shows_other_bytes(self):
        data = DATA[:16 * MIB]
        volume = self.filled(data, "8M")
        sound = Image(volume.image, volume.slow)
        (places,), = sound.rows("SELECT places FROM chunk")
        whole = 0
        for block in sound.page_blocks[:sound.pages]:
            damaged = bytearray(sound.bytes)
            damaged[block * BLOCK + 2000] ^= 1
            volume.image.write_bytes(damaged)
            volume.slow.write_bytes(sound.slow)
            done = run(FSCK, "-y", volume.image, check=False)
            self.assertEqual(done.returncode, 1, done.stdout + done.stderr)
            volume.mount("ro")
            for path in filter(Path.is_file, volume.dir.rglob("*")):
                found = path.read_bytes()
                whole += found == data
                self.assertTrue(found == data or not any(found))
                if places[:2000] in sound.blocks(block, 1):
                    self.assertIn("without a slot of its own", done.stdout)
            volume.umount()
        self.assertGreaterEqual(whole, sound.pages - 3)


class Pairing(PairCase):
    def assert_both_refuse(self, volume, words, slow=None):
        self.assert_refused([GRAINFS, "mount", volume.image, volume.dir,
                             *(["-o", f"slow={slow}"] if slow else [])], 1, words)
        self.assert_refused([FSCK, "-y", volume.image, *(["--slow", slow] if slow else [])], 8,
                            words)

    def test_one_that_has_moved_is_named_once(self):
        volume = self.filled()
        moved = volume.slow.rename(self.scratch / "new, 'odd' name")
        self.assert_both_refuse(volume, f"its slow device {volume.slow} is missing")
        run(FSCK, "--slow", moved, volume.image)
        volume.mount(f'slow="{moved}"')
        volume.remount("")
        self.assertEqual(volume.stats()["tier"]["slow"]["path"], str(moved))
        self.assert_bytes(volume.file.read_bytes(), DATA)

    def test_a_wrong_one_is_refused_and_left_alone(self):
        volume, other = self.filled(), self.pair("other")
        junk, short = self.scratch / "junk", self.scratch / "short"
        junk.write_bytes(DATA[:MIB])
        short.write_bytes(volume.slow.read_bytes()[:MIB])
        for path, words in (other.slow, "another UUID"), (junk, "not a grainfs slow device"), \
                (other.image, "not a grainfs slow device"), (short, "is truncated"), \
                (volume.image, "is the image itself"):
            before = digest(path)
            self.assert_both_refuse(volume, words, path)
            self.assertEqual(digest(path), before)
        self.assert_refused([GRAINFS, "mount", volume.slow, volume.dir], 1, "give the image")

    def test_an_old_copy_of_either_is_refused(self):
        volume, old = self.filled(), self.volume("old")
        shutil.copy(volume.image, old.image)
        old_slow = shutil.copy(volume.slow, self.scratch / "old.slow")
        volume.mount()
        volume.umount()
        for image, slow in (volume.image, old_slow), (old.image, volume.slow):
            self.assert_refused([GRAINFS, "mount", image, volume.dir, "-o", f"slow={slow}"], 1,
                                "one of them is an old copy")
            self.assertEqual(run(FSCK, "-p", "--slow", slow, image, check=False).returncode, 4)
        old.mount(f"slow={old_slow}")
        self.assert_bytes((old.dir / "file").read_bytes(), DATA)

    def test_a_pair_copied_to_another_folder_uses_its_own_half(self):
        volume = self.filled()
        (self.scratch / "backup").mkdir()
        for path in volume.image, volume.slow:
            shutil.copy(path, self.scratch / "backup")
        before = digest(volume.slow)
        copy = self.volume("backup/image")
        copy.mount()
        (copy.dir / "file").write_bytes(DATA[::-1])
        copy.umount()
        self.assertEqual(digest(volume.slow), before)

    def test_an_image_without_one_takes_none(self):
        volume = self.formatted("8M")
        self.assert_both_refuse(volume, "has no slow tier", self.scratch / "anything")
        volume.mount("placement=lstm")
        self.assertEqual(volume.stats()["tier"]["slow"]["used"], 0)

    def test_mkfs_refuses_before_it_changes_anything(self):
        image, slow, taken = self.scratch / "image", self.scratch / "slow", self.scratch / "taken"
        taken.write_bytes(DATA[:MIB])
        for flags, status, words in (
                (["--slow-size", "8M"], 2, "needs --slow"),
                (["--slow", slow], 1, "give --slow-size"),
                (["--slow", slow, "--slow-size", "4K"], 1, "too small"),
                (["--slow", slow, "--slow-size", "200T"], 1, "too large"),
                (["--slow", slow, "--slow-size", "8M", "--chunk-size", "100K"], 1, "power of two"),
                (["--slow", slow, "--slow-size", "8M", "--chunk-size", "8M"], 1, "two chunks"),
                (["--slow", image, "--slow-size", "8M"], 1, "is the image itself"),
                (["--slow", taken, "--slow-size", "8M"], 1, "already holds data")):
            self.assert_refused([MKFS, *flags, image, "8M"], status, words)
            self.assertEqual(list(self.scratch.iterdir()), [taken])
            self.assertEqual(taken.read_bytes(), DATA[:MIB])

    def test_the_slow_device_of_a_mount_is_busy(self):
        volume = self.pair()
        volume.mount()
        self.assert_refused([MKFS, "-f", volume.slow], 1, "is busy")


if __name__ == "__main__":
    main()
