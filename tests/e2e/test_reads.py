"""Reads take the path that their size and the file's mode call for, and the statistics show it."""

import errno
import json
import mmap
import os
import random

from harness import GRAINFS, KIB, MIB, VolumeCase, main, noise, run, wait_until

DATA = noise(16 * MIB)


def file_report(file):
    return json.loads(os.getxattr(file, "user.grainfs.file"))


class ColdFile(VolumeCase):
    def start(self, options=""):
        """Opens a large file of which nothing is cached. Without atime, only reads do I/O."""
        self.fs = self.mounted()
        (self.fs.dir / "table").write_bytes(DATA)
        self.fs.remount(",".join(filter(None, ["noatime", options])))
        self.fd = self.enterContext(self.opened(self.fs.dir / "table", os.O_RDONLY))

    def read(self, offsets, size=128):
        """Checks the bytes, and returns how far each counter moved."""
        before = self.fs.stats()
        for offset in offsets:
            self.assert_bytes(os.pread(self.fd, size, offset), DATA[offset:offset + size])
        after = self.fs.stats()
        return {f"{group}.{name}": value - before[group][name]
                for group in ("fine", "page", "device") for name, value in after[group].items()
                if isinstance(value, int)}

    def rows(self, count, seed=0):
        """Offsets of rows in no order, each in a page of its own."""
        return [page * 8 * KIB + 640 for page in random.Random(seed).sample(range(2048), count)]


class Dispatch(ColdFile):
    def test_a_missed_row_moves_one_sector(self):
        self.start()
        moved = self.read(self.rows(200))
        self.assertEqual((moved["fine.misses"], moved["device.reads"]), (200, 200))
        self.assertEqual(moved["device.read_bytes"], 200 * self.fs.stats()["device"]["sector"])
        self.assertEqual(moved["page.bytes"], 0)

    def test_a_large_read_uses_the_page_cache_which_then_serves_small_ones(self):
        self.start()
        moved = self.read([MIB], 4 * KIB)
        self.assertEqual((moved["page.misses"], moved["fine.misses"]), (1, 0))
        wait_until(lambda: self.fs.stats()["page"]["bytes"], "the page, admitted after the answer")
        moved = self.read([MIB + 300])
        self.assertEqual((moved["page.hits"], moved["device.reads"]), (1, 0))

    def test_fine_max_moves_the_boundary(self):
        self.start("fine_max=256")
        self.assertEqual(self.read([MIB], 255)["fine.misses"], 1)
        self.assertEqual(self.read([3 * MIB], 256)["page.misses"], 1)

    def test_sequential_readers_get_read_ahead(self):
        self.start()
        for start, size in ((0, 128), (4 * MIB, 4 * KIB)):
            moved = self.read(range(start, start + 2000 * size, size), size)
            self.assertLess(moved["device.reads"], 2000 // 10)

    def test_a_scan_longer_than_the_cache_reads_each_byte_once(self):
        self.start("cache_size=2M")
        for size in (MIB, 100_000):
            moved = self.read(range(0, len(DATA), size), size)
            self.assertLess(moved["device.read_bytes"], 1.05 * len(DATA))
            self.assertLess(moved["device.reads"], 60)

    def test_a_long_scan_sees_changes_just_ahead_of_it(self):
        self.start("cache_size=2M")
        shadow, step, chance = bytearray(DATA), 256 * KIB, random.Random(4)
        with self.opened(self.fs.dir / "table", os.O_WRONLY) as writer:
            for offset in range(0, len(DATA) - 2 * MIB, step):
                self.assert_bytes(os.pread(self.fd, step, offset), shadow[offset:offset + step])
                at = offset + step + chance.randrange(MIB)
                if offset == 9 * MIB:
                    os.ftruncate(writer, at)
                    os.ftruncate(writer, len(DATA))
                    shadow[at:] = bytes(len(DATA) - at)
                    at += 10000
                shadow[at:at + 5000] = noise(5000, at)
                os.pwrite(writer, shadow[at:at + 5000], at)
                os.fsync(writer)

    def test_a_scan_leaves_hot_rows_cached(self):
        self.start("cache_size=4M")
        hot = self.rows(100)
        for _ in range(6):
            self.read(hot)
        self.read(range(0, len(DATA), 64 * KIB), 64 * KIB)
        self.assertEqual(self.read(hot)["fine.misses"], 0)

    def test_a_write_replaces_a_cached_row(self):
        self.start("policy=lru")
        self.assertEqual(self.read([MIB, MIB])["fine.hits"], 1)
        with self.opened(self.fs.dir / "table") as writer:
            os.pwrite(writer, b"new", MIB + 126)
        self.assertEqual(os.pread(self.fd, 128, MIB), DATA[MIB:MIB + 126] + b"ne")


class Policies(ColdFile):
    def check_policy(self, name):
        """Hot rows end up cached, amid more cold reads than the cache can hold."""
        self.start(f"policy={name},cache_size=1M")
        hot, choose = self.rows(100), random.Random(3)
        for _ in range(10):
            self.read([choose.randrange(len(DATA)) for _ in range(200)], 1000)
            moved = self.read(hot)
        self.assertGreater(moved["fine.hits"], 80)
        stats = self.fs.stats()
        self.assertEqual((stats["policy"]["name"], stats["memory"]["budget"]), (name, MIB))
        self.assertLessEqual(stats["memory"]["used"], MIB)

    def test_lru(self):
        self.check_policy("lru")

    def test_reuse(self):
        self.check_policy("reuse")

    def test_adaptive(self):
        self.check_policy("adaptive")

    def test_gmm(self):
        self.check_policy("gmm")


class Statistics(ColdFile):
    def test_the_command_and_the_attribute_agree(self):
        self.start("policy=lru")
        self.read(self.rows(50) * 3)
        (self.fs.dir / "below").mkdir()
        for stats in (self.fs.stats(),
                      json.loads(run(GRAINFS, "stats", self.fs.dir, "--json").stdout),
                      json.loads(run(GRAINFS, "stats", "--json", self.fs.dir / "below").stdout)):
            self.assertEqual((stats["fine"]["hits"], stats["fine"]["misses"]), (100, 50))
            self.assertGreaterEqual(stats["fine"]["bytes"], 50 * 128)
            self.assertEqual(stats["image"], str(self.fs.image))
        self.assertRegex(run(GRAINFS, "stats", self.fs.dir).stdout, r"(?i)fine.*\b100\b")

    def test_every_promised_counter_is_there(self):
        self.start()
        stats = self.fs.stats()
        for path in ("fine.hits fine.misses fine.bytes page.hits page.misses page.bytes "
                     "device.reads device.read_bytes device.write_bytes memory.budget memory.used "
                     "client.reads tier.fast.used tier.fast.read_bytes tier.slow.used "
                     "tier.slow.read_bytes").split():
            value = stats
            for key in path.split("."):
                value = value[key]
            self.assertIsInstance(value, int, path)
        self.assertGreaterEqual(stats["tier"]["fast"]["used"], len(DATA))

    def test_a_file_reports_its_bytes_in_each_cache_and_tier(self):
        self.start("policy=lru")
        self.assertEqual(file_report(self.fd), {"mode": "fine",
                                                "cache": {"fine": 0, "page": 0, "dirty": 0},
                                                "tier": {"fast": len(DATA), "slow": 0}})
        self.read(self.rows(10))
        self.read([MIB], 4 * KIB)
        self.assertEqual(file_report(self.fd)["cache"], {"fine": 1280, "page": 4096, "dirty": 0})

    def test_reports_are_neither_listed_nor_writable(self):
        self.start()
        for path, name in ((self.fs.dir, "user.grainfs.stats"), (self.fd, "user.grainfs.file")):
            self.assertEqual(os.listxattr(path), [])
            with self.assertRaises(OSError):
                os.setxattr(path, name, b"{}")


class Modes(VolumeCase):
    def setUp(self):
        super().setUp()
        self.fs = self.mounted()
        self.small, self.large = self.fs.dir / "small", self.fs.dir / "large"
        self.small.write_bytes(DATA[:MIB - 1])
        self.large.write_bytes(DATA[:MIB])
        self.fs.remount()

    def observed_mode(self, path):
        """Checks the reported mode against whether a repeated read reaches the daemon."""
        def requests():
            stats = self.fs.stats()
            return sum(stats[cache][n] for cache in ("fine", "page") for n in ("hits", "misses"))

        with self.opened(path, os.O_RDONLY) as fd:
            os.pread(fd, 100, 0)
            before = requests()
            os.pread(fd, 100, 0)
            mode = "fine" if requests() > before else "kernel"
            self.assertEqual(file_report(fd)["mode"], mode)
        return mode

    def test_size_chooses_the_mode(self):
        self.assertEqual([self.observed_mode(self.small), self.observed_mode(self.large)],
                         ["kernel", "fine"])

    def test_the_attribute_overrides_the_size_and_is_stored(self):
        os.setxattr(self.small, "user.grainfs.cache", b"fine")
        os.setxattr(self.large, "user.grainfs.cache", b"kernel")
        for _ in range(2):
            self.assertEqual([self.observed_mode(self.small), self.observed_mode(self.large)],
                             ["fine", "kernel"])
            self.assertEqual(os.listxattr(self.small), ["user.grainfs.cache"])
            self.fs.remount()

    def test_auto_or_removal_gives_the_choice_back(self):
        for path in (self.small, self.large):
            os.setxattr(path, "user.grainfs.cache", b"fine" if path == self.small else b"kernel")
        os.setxattr(self.small, "user.grainfs.cache", b"auto")
        os.removexattr(self.large, "user.grainfs.cache")
        self.assertEqual([self.observed_mode(self.small), self.observed_mode(self.large)],
                         ["kernel", "fine"])

    def test_a_directory_sets_the_mode_of_new_files_below_it(self):
        os.setxattr(self.fs.dir, "user.grainfs.cache", b"fine")
        new = self.fs.dir / "sub/new"
        new.parent.mkdir()
        new.write_bytes(b"tiny")
        self.assertEqual([self.observed_mode(new), self.observed_mode(self.small)],
                         ["fine", "kernel"])

    def test_an_open_file_keeps_its_mode(self):
        with self.opened(self.small) as fd:
            os.ftruncate(fd, 2 * MIB)
            self.assertEqual(self.observed_mode(self.small), "kernel")

    def test_a_file_written_large_is_fine_when_opened_straight_after(self):
        for index in range(20):
            path = self.fs.dir / str(index)
            path.write_bytes(DATA[:MIB])
            self.assertEqual(self.observed_mode(path), "fine")

    def test_a_new_file_can_be_followed_and_mapped_while_it_is_written(self):
        file, shadow = self.fs.dir / "log", bytearray()
        with self.opened(file, os.O_WRONLY | os.O_CREAT) as writer:
            with self.opened(file, os.O_RDWR) as other:
                for turn in range(200):
                    at = len(shadow) if turn % 3 else len(shadow) // 2
                    shadow[at:at + 700] = noise(700, turn)
                    os.pwrite(other if turn % 7 == 0 else writer, noise(700, turn), at)
                    self.assert_bytes(os.pread(other, MIB, 0), shadow)
                with mmap.mmap(other, 0) as view:
                    self.assertEqual(view[:4], shadow[:4])
                    os.pwrite(writer, b"late", 0)
                    self.assertEqual(view[:4], b"late")
            os.pwrite(writer, b"end", MIB)
            self.assertEqual(file_report(file)["mode"], "fine")

    def test_an_unknown_mode_is_refused(self):
        with self.assert_errno(errno.EINVAL):
            os.setxattr(self.small, "user.grainfs.cache", b"fastest")
        self.assertEqual(os.listxattr(self.small), [])


if __name__ == "__main__":
    main()
