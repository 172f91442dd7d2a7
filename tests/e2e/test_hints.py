"""Hints by the command, the library and the attribute, and the warm restart."""

import ctypes
import errno
import fcntl
import json
import mmap
import os
import random
import stat
import struct
import sys
import unittest
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harness import (BUILD, GRAINFS, KIB, MIB, SANITIZED, Volume, VolumeCase, as_user, digest, main,
                     needs_root, noise, run, wait_until)

XATTR = "user.grainfs.hint"
VERBS = ["will-read", "will-write", "will-use", "archive", "retire"]
FINE = 1
IOCTL_HINT = 0x4018bfe8
NOBODY = 65534
DATA = noise(4 * MIB)

needs_library = unittest.skipIf(SANITIZED, "Python cannot load a sanitized library")


class Handle:
    """An open file of libgrainfs."""

    def __init__(self, path: Path) -> None:
        self.library = ctypes.CDLL(str(BUILD / "src/client/libgrainfs.so"))
        self.file = ctypes.c_void_p()
        assert self.library.grainfs_open(bytes(path), FINE, ctypes.byref(self.file)) == 0

    def hint(self, verb: int, offset: int = 0, length: int = 0) -> int:
        return int(self.library.grainfs_hint(self.file, verb, ctypes.c_uint64(offset),
                                             ctypes.c_uint64(length)))

    def read(self, size: int, offset: int) -> bytes:
        buffer = ctypes.create_string_buffer(size)
        got = self.library.grainfs_pread(self.file, buffer, ctypes.c_size_t(size),
                                         ctypes.c_uint64(offset))
        return buffer.raw[:got]


@contextmanager
def handle(path: Path) -> Iterator[Handle]:
    opened = Handle(path)
    try:
        yield opened
    finally:
        opened.library.grainfs_close(opened.file)


def by_command(path: Path, verb: str, offset: int, length: int) -> None:
    run(GRAINFS, "hint", verb, path, offset, length)


def by_attribute(path: Path, verb: str, offset: int, length: int) -> None:
    os.setxattr(path, XATTR, f"{verb} {offset} {length}\n".encode())


def by_library(path: Path, verb: str, offset: int, length: int) -> None:
    with handle(path) as file:
        result = file.hint(VERBS.index(verb), offset, length)
    if result != 0:
        raise OSError(-result, verb)


WAYS: list[Callable[[Path, str, int, int], None]] = [by_command, by_attribute]
WAYS += [] if SANITIZED else [by_library]


def zeroed(data: bytes, offset: int, length: int) -> bytes:
    return data[:offset] + bytes(length) + data[offset + length:]


def report(path: Path) -> Any:
    return json.loads(os.getxattr(path, "user.grainfs.file"))


class DataCase(VolumeCase):
    def cold(self, options: str = "") -> Volume:
        """A mount with nothing cached, on which `self.file` holds DATA."""
        volume = self.mounted()
        self.file = volume.dir / "file"
        self.file.write_bytes(DATA)
        volume.remount(options)
        return volume

    def tiered(self) -> Volume:
        """As cold(), with the file on the slow tier."""
        volume = self.formatted("32M", "--slow", self.scratch / "slow", "--slow-size", "64M")
        volume.mount("placement=off")
        self.file = volume.dir / "file"
        filler = volume.dir / "filler"
        with self.opened(filler) as fd:
            os.write(fd, bytes(32 * MIB))
            os.fsync(fd)
        self.file.write_bytes(DATA)
        volume.remount()
        filler.unlink()
        self.assertEqual(report(self.file)["tier"]["slow"], len(DATA))
        return volume


class BringingUp(DataCase):
    def test_every_way_and_verb_fills_the_cache(self) -> None:
        volume = self.cold()
        hints = [(way, verb) for way in WAYS for verb in VERBS[:3]]
        for number, (way, verb) in enumerate(hints):
            way(self.file, verb, number * 256 * KIB, 256 * KIB)
        size = len(hints) * 256 * KIB
        wait_until(lambda: report(self.file)["cache"]["page"] == size, "the prefetch")
        with self.opened(self.file) as fd:
            self.assert_bytes(os.pread(fd, size, 0), DATA[:size])
        self.assertEqual(volume.stats()["page"]["misses"], 0)
        self.assertNotIn(XATTR, os.listxattr(self.file))

    def test_wait_returns_with_the_file_cached_even_on_a_read_only_mount(self) -> None:
        self.cold("ro")
        done = run(GRAINFS, "hint", "--wait", "will-read", self.file)
        self.assertEqual(report(self.file)["cache"]["page"], len(DATA))
        self.assertIn("100%, 4 MiB", done.stderr)
        self.assertEqual(run(GRAINFS, "hint", "-wq", "will-read", self.file).stderr, "")
        done = run(GRAINFS, "hint", "retire", self.file, check=False)
        self.assertEqual((done.returncode, "Read-only" in done.stderr), (1, True))

    def test_wait_says_when_the_cache_is_too_small(self) -> None:
        self.cold("cache_size=2M")
        self.assertIn("only the first", run(GRAINFS, "hint", "-w", "will-use", self.file).stderr)

    def test_wait_returns_with_the_file_on_the_fast_tier(self) -> None:
        self.tiered()
        run(GRAINFS, "hint", "--wait", "will-read", self.file)
        self.assertEqual(report(self.file)["tier"]["slow"], 0)
        self.assert_bytes(self.file.read_bytes(), DATA)

    def test_mistakes_are_named_and_change_nothing(self) -> None:
        volume = self.cold()
        other = self.scratch / "other"
        other.write_bytes(DATA)
        for words, status, text in [
                (["retire"], 2, "give a verb and a file"),
                (["retire", self.file, "4K"], 2, "an offset and a length"),
                (["retire", self.file, "4K", "0"], 2, "a length above 0"),
                (["forget", self.file], 2, "unknown hint 'forget'"),
                (["retire", self.file, "0", "lots"], 2, "'lots' is not a size"),
                (["retire", volume.dir / "missing"], 1, "No such file"),
                (["retire", volume.dir], 1, "Is a directory"),
                (["retire", other], 1, "not a regular file on a grainfs mount")]:
            done = run(GRAINFS, "hint", *words, check=False)
            self.assertEqual((done.returncode, done.stderr.count("\n")), (status, 1))
            self.assertIn(text, done.stderr)
        for value in (b"", b"retire 5", b"retire -1 1", b"retire 0 0", b"x" * 5000):
            with self.assert_errno(errno.EINVAL):
                os.setxattr(self.file, XATTR, value)
        for verb in VERBS:
            with self.assert_errno(errno.EISDIR):
                os.setxattr(volume.dir, XATTR, verb.encode())
        self.assert_bytes(self.file.read_bytes() + other.read_bytes(), DATA + DATA)


class Retiring(DataCase):
    def test_every_reader_sees_zeros(self) -> None:
        volume = self.mounted()
        expected = {}
        for way in WAYS:
            for size in (200 * KIB, 2 * MIB):
                path = volume.dir / f"{way.__name__}{size}"
                path.write_bytes(DATA[:size])
                expected[path] = zeroed(DATA[:size], 5000, 100_000)
                with self.opened(path, os.O_RDONLY) as fd, \
                        mmap.mmap(fd, size, prot=mmap.PROT_READ) as mapped:
                    self.assert_bytes(mapped[:] + os.pread(fd, 128, 4990),
                                      DATA[:size] + DATA[4990:5118])
                    way(path, "retire", 5000, 100_000)
                    self.assert_bytes(os.pread(fd, 128, 4990), expected[path][4990:5118])
                    self.assert_bytes(mapped[:], expected[path])
                    self.assert_bytes(os.pread(fd, size + 1, 0), expected[path])
        volume.remount()
        for path, data in expected.items():
            self.assert_bytes(path.read_bytes(), data)

    def test_stores_through_a_mapping_do_not_come_back(self) -> None:
        volume = self.cold()
        for number, way in enumerate(WAYS):
            start = number * MIB
            with self.opened(self.file) as fd, mmap.mmap(fd, 0) as mapped:
                mapped[start:start + 9000] = b"m" * 9000
                way(self.file, "retire", start + 10, 8900)
                self.assert_bytes(mapped[start:start + 9000], zeroed(b"m" * 9000, 10, 8900))
        volume.remount()
        for number in range(len(WAYS)):
            self.assert_bytes(self.file.read_bytes()[number * MIB:][:9000],
                              zeroed(b"m" * 9000, 10, 8900))

    @needs_library
    def test_an_in_process_reader_sees_zeros(self) -> None:
        volume = self.cold()
        with handle(self.file) as file:
            for number, way in enumerate(WAYS):
                at = number * MIB
                self.assertEqual([file.read(128, at), file.read(128, at)], [DATA[at:at + 128]] * 2)
                way(self.file, "retire", at, 64 * KIB)
                self.assertEqual(file.read(128, at), bytes(128))
        self.assertGreaterEqual(volume.stats()["client"]["hits"], len(WAYS))

    def test_with_no_range_it_is_the_whole_file(self) -> None:
        self.cold()
        run(GRAINFS, "hint", "retire", self.file)
        self.assert_bytes(self.file.read_bytes(), bytes(len(DATA)))
        self.file.write_bytes(DATA[:5000])
        os.setxattr(self.file, XATTR, b"retire")
        self.assert_bytes(self.file.read_bytes(), bytes(5000))
        self.assertEqual(self.file.stat().st_blocks, 0)

    @needs_library
    def test_no_advice_or_ioctl_retires(self) -> None:
        volume = self.cold()
        run(GRAINFS, "hint", "--wait", "will-read", self.file)
        self.assertEqual(volume.stats()["hint"]["wanted_bytes"], len(DATA))
        for advice in ("[os.POSIX_FADV_NOREUSE]", "range(6)"):
            run(GRAINFS, "run", "--", sys.executable, "-c",
                "import os, sys\nfd = os.open(sys.argv[1], os.O_RDWR)\n"
                f"for advice in {advice}: os.posix_fadvise(fd, 0, 0, advice)", self.file)
            if "NOREUSE" in advice:
                self.assertEqual(volume.stats()["hint"]["wanted_bytes"], 0)
                self.assertEqual(report(self.file)["cache"]["page"], len(DATA))
        with self.opened(self.file, os.O_RDONLY) as fd, self.assert_errno(errno.EINVAL):
            fcntl.ioctl(fd, IOCTL_HINT, struct.pack("QQII", 0, MIB, VERBS.index("retire"), 0))
        self.assert_bytes(self.file.read_bytes(), DATA)

    @needs_root
    def test_it_needs_write_permission_and_clears_setuid(self) -> None:
        self.cold("allow_other,suid")
        self.file.chmod(0o644)
        done = run(GRAINFS, "hint", "retire", self.file, check=False, user=NOBODY)
        self.assertEqual((done.returncode, "permission" in done.stderr), (1, True))
        run(GRAINFS, "hint", "will-read", self.file, user=NOBODY)
        for way in WAYS[1:]:
            self.file.chmod(0o644)
            with as_user(NOBODY), self.assert_errno(errno.EACCES):
                way(self.file, "retire", MIB, MIB)
            self.file.chmod(0o6777)
            with as_user(NOBODY):
                way(self.file, "retire", 0, 1)
            self.assertEqual(stat.S_IMODE(self.file.stat().st_mode), 0o777)
        self.assert_bytes(self.file.read_bytes(), zeroed(DATA, 0, 1))

    @needs_library
    def test_the_library_does_the_same_on_another_filesystem(self) -> None:
        path = self.scratch / "plain"
        path.write_bytes(DATA)
        with handle(path) as file:
            self.assertEqual([file.hint(verb) for verb in range(4)], [0] * 4)
            self.assertEqual([file.hint(5), file.hint(-1), file.hint(0, 1 << 63), file.hint(4)],
                             [-errno.EINVAL] * 4)
            self.assertEqual([file.hint(4, 7, 5000), file.hint(4, MIB, 2**64 - 1)], [0, 0])
        self.assert_bytes(path.read_bytes(), zeroed(DATA[:MIB], 7, 5000) + bytes(3 * MIB))


class WarmRestart(DataCase):
    def misses(self, volume: Volume) -> int:
        """Of the same 500 rows each time."""
        before = volume.stats()["fine"]["misses"]
        with self.opened(self.file, os.O_RDONLY) as fd:
            for row in random.Random(1).sample(range(len(DATA) // 128), 500):
                self.assertEqual(os.pread(fd, 128, row * 128), DATA[row * 128:][:128])
        return int(volume.stats()["fine"]["misses"] - before)

    def remount(self, volume: Volume, options: str) -> None:
        volume.remount(options)
        wait_until(lambda: not volume.stats()["warm"]["running"], "the warm restart")

    def test_it_is_the_default_and_shows_its_progress(self) -> None:
        volume = self.cold()
        volume.umount()
        for expected in (500, 0):
            run(GRAINFS, "mount", volume.image, volume.dir, "-o", "cache_size=16M")
            volume.find_daemon()
            wait_until(lambda: not volume.stats()["warm"]["running"], "the warm restart")
            self.assertEqual(self.misses(volume), expected)
            shown = run(GRAINFS, "stats", volume.dir).stdout
            self.assertEqual("warm restart 100.0% of 62.5 KiB" in shown, not expected)
            volume.umount()

    def test_nowarm_and_read_only_mounts_leave_the_list_alone(self) -> None:
        volume = self.cold("warm")
        self.misses(volume)
        self.remount(volume, "nowarm")
        self.assertEqual(self.misses(volume), 500)
        volume.umount()
        before = digest(volume.image)
        volume.mount("ro,warm")
        wait_until(lambda: not volume.stats()["warm"]["running"], "the warm restart")
        self.assertEqual(self.misses(volume), 0)
        volume.umount()
        self.assertEqual(digest(volume.image), before)

    def test_it_works_with_a_slow_tier(self) -> None:
        volume = self.tiered()
        self.remount(volume, "warm")
        self.assertEqual(self.misses(volume), 500)
        for _ in range(2):
            self.remount(volume, "warm")
            self.assertEqual(self.misses(volume), 0)


class Training(VolumeCase):
    def test_hints_save_over_half_of_the_writes(self) -> None:
        volume = self.mounted("cache_size=8M")
        done = run(GRAINFS, "bench", "train", volume.dir, "--rounds=1", "--compute=1T", "--json")
        written = {row["name"]: row["device_write_bytes_per_op"]
                   for row in json.loads(done.stdout)["readers"]}
        self.assertEqual(list(written), ["none", "local", "retire", "prefetch"])
        self.assertGreaterEqual(written["none"], 6 * 8 * MIB)
        self.assertLess(written["prefetch"], 0.5 * written["none"])
        self.assertEqual(os.listdir(volume.dir), [])


if __name__ == "__main__":
    main()
