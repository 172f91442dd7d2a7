"""Mappings stay coherent with read and write, in either cache mode."""

import errno
import mmap
import os
import random

from harness import FineMode, KIB, KernelMode, MIB, main, noise

SIZE = 2 * MIB


class Mappings:
    def setUp(self):
        super().setUp()
        self.model = bytearray(noise(SIZE))
        self.file.write_bytes(self.model)

    def shared(self, fd, size=SIZE):
        try:
            return mmap.mmap(fd, size)
        except OSError as error:
            release = tuple(int(part) for part in os.uname().release.split(".")[:2])
            if error.errno == errno.ENODEV and self.cache_mode == b"fine" and release < (6, 6):
                self.skipTest("before Linux 6.6 a direct_io file cannot be mapped shared")
            raise

    def assert_file_is_model(self):
        for _ in self.now_and_after_remount():
            self.assert_bytes(self.file.read_bytes(), self.model)

    def test_stores_loads_reads_and_writes_mix(self):
        choose = random.Random(2)
        with self.opened(self.file) as fd, self.shared(fd) as memory:
            for step in range(600):
                size = choose.choice([8, 128, 5000])
                at = choose.randrange(64 * KIB)
                span = slice(at, at + size)
                action = choose.choice(["store", "load", "write", "read"])
                if action == "store":
                    memory[span] = self.model[span] = noise(size, step)
                elif action == "write":
                    self.model[span] = noise(size, step)
                    os.pwrite(fd, self.model[span], at)
                else:
                    seen = memory[span] if action == "load" else os.pread(fd, size, at)
                    self.assert_bytes(seen, self.model[span])
        self.assert_file_is_model()

    def test_a_store_replaces_a_row_that_another_descriptor_had_cached(self):
        with self.opened(self.file, os.O_RDONLY) as reader:
            for _ in range(5):
                os.pread(reader, 128, MIB)
            with self.opened(self.file) as fd, self.shared(fd) as memory:
                memory[MIB:MIB + 128] = b"n" * 128
                self.assertEqual(os.pread(reader, 128, MIB), b"n" * 128)

    def test_a_mapping_outlives_its_descriptor(self):
        with self.opened(self.file) as fd:
            memory = self.shared(fd)
        with memory:
            memory[5000:5004] = self.model[5000:5004] = b"late"
        self.assert_file_is_model()

    def test_a_store_into_a_hole_is_kept(self):
        self.model += bytes(SIZE)
        with self.opened(self.file) as fd:
            os.ftruncate(fd, 2 * SIZE)
            with self.shared(fd, 2 * SIZE) as memory:
                memory[-4:] = self.model[-4:] = b"hole"
                memory.flush()
        self.assert_file_is_model()

    def test_truncation_clears_a_mapping(self):
        with self.opened(self.file) as fd, self.shared(fd) as memory:
            memory[6000:6004] = b"gone"
            os.ftruncate(fd, 5000)
            os.ftruncate(fd, SIZE)
            self.model[5000:] = bytes(SIZE - 5000)
            self.assert_bytes(memory[:], self.model)
        self.assert_file_is_model()

    def test_a_private_mapping_changes_nothing(self):
        with self.opened(self.file) as fd, mmap.mmap(fd, SIZE, mmap.MAP_PRIVATE) as memory:
            self.assert_bytes(memory[:], self.model)
            memory[:7] = b"private"
        self.assert_file_is_model()

    def test_a_store_moves_the_modification_time(self):
        os.utime(self.file, (1000, 1000))
        with self.opened(self.file) as fd, self.shared(fd) as memory:
            memory[:5] = b"store"
            memory.flush()
        for _ in self.now_and_after_remount():
            self.assertGreater(self.file.stat().st_mtime, 1000)


class KernelMappings(Mappings, KernelMode):
    pass


class FineMappings(Mappings, FineMode):
    pass


if __name__ == "__main__":
    main()
