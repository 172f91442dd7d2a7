"""File contents, holes and sizes behave as on ext4, in either cache mode."""

import errno
import mmap
import os
import random
from concurrent.futures import ThreadPoolExecutor

from harness import FineMode, GIB, KIB, KernelMode, MIB, main, noise
from harness.syscalls import KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE, fallocate


class Data:
    def assert_content(self, expected):
        for _ in self.now_and_after_remount():
            self.assert_bytes(self.file.read_bytes(), expected)

    def allocated(self):
        return self.file.stat().st_blocks * 512

    def test_random_writes_and_truncations_match_a_model(self):
        choose, model = random.Random(1), bytearray()
        with self.opened(self.file) as fd:
            for step in range(1500):
                at, size = choose.randrange(300 * KIB), choose.choice([1, 128, 700, 4096, 20000])
                if step % 50 == 49:
                    os.ftruncate(fd, at)
                    model = model[:at].ljust(at, b"\0")
                elif step % 2:
                    model = model.ljust(at, b"\0")
                    model[at:at + size] = noise(size, step)
                    os.pwrite(fd, model[at:at + size], at)
                else:
                    self.assert_bytes(os.pread(fd, size, at), model[at:at + size])
        self.assert_content(model)

    def test_blocks_count_data_at_once_and_holes_never(self):
        with self.opened(self.file) as fd:
            os.ftruncate(fd, GIB)
            self.assertEqual(self.allocated(), 0)
            os.pwrite(fd, noise(64 * KIB), MIB)
            os.pwrite(fd, b"x", 100 * MIB + 5)
        for _ in self.now_and_after_remount():
            self.assertEqual(self.allocated(), 68 * KIB)
        os.truncate(self.file, 0)
        self.assertEqual(self.allocated(), 0)

    def test_seek_finds_holes_and_data(self):
        with self.opened(self.file) as fd:
            os.pwrite(fd, noise(8 * KIB), MIB)
            os.pwrite(fd, noise(4 * KIB), 3 * MIB)
            os.ftruncate(fd, 4 * MIB)
        for _ in self.now_and_after_remount():
            with self.opened(self.file) as fd:
                self.assertEqual(os.lseek(fd, 5, os.SEEK_HOLE), 5)
                self.assertEqual(os.lseek(fd, 0, os.SEEK_DATA), MIB)
                self.assertEqual(os.lseek(fd, MIB + 1, os.SEEK_DATA), MIB + 1)
                self.assertEqual(os.lseek(fd, MIB, os.SEEK_HOLE), MIB + 8 * KIB)
                self.assertEqual(os.lseek(fd, 2 * MIB, os.SEEK_DATA), 3 * MIB)
                with self.assert_errno(errno.ENXIO):
                    os.lseek(fd, 3 * MIB + 4 * KIB, os.SEEK_DATA)
                with self.assert_errno(errno.ENXIO):
                    os.lseek(fd, 4 * MIB, os.SEEK_HOLE)

    def test_the_end_of_a_file_is_a_hole(self):
        with self.opened(self.file) as fd:
            os.write(fd, noise(5000))
            self.assertEqual(os.lseek(fd, 0, os.SEEK_HOLE), 5000)

    def test_fallocate_gives_zeros_and_keeps_data(self):
        with self.opened(self.file) as fd:
            os.write(fd, b"head")
            fallocate(fd, 0, 0, MIB)
            os.pwrite(fd, b"middle", 500000)
        self.assert_content((b"head".ljust(500000, b"\0") + b"middle").ljust(MIB, b"\0"))
        self.assertEqual(self.allocated(), MIB)

    def test_fallocate_can_keep_the_size(self):
        with self.opened(self.file) as fd:
            fallocate(fd, KEEP_SIZE, 0, MIB)
        for _ in self.now_and_after_remount():
            self.assertEqual((self.file.stat().st_size, self.allocated()), (0, MIB))

    def test_a_punched_hole_reads_as_zeros_and_frees_its_whole_blocks(self):
        data = noise(256 * KIB)
        with self.opened(self.file) as fd:
            os.write(fd, data)
            os.fsync(fd)
            fallocate(fd, PUNCH_HOLE | KEEP_SIZE, 1000, 64 * KIB)
            self.assertEqual(os.lseek(fd, 0, os.SEEK_HOLE), 4 * KIB)
        self.assert_content(data[:1000] + bytes(64 * KIB) + data[1000 + 64 * KIB:])
        self.assertEqual(self.allocated(), 196 * KIB)

    def test_zero_range_may_extend_the_file(self):
        with self.opened(self.file) as fd:
            os.write(fd, noise(20000))
            fallocate(fd, ZERO_RANGE, 5000, 30000)
        self.assert_content(noise(20000)[:5000] + bytes(30000))

    def test_offsets_past_4_gib_do_not_wrap(self):
        places = {0: b"low", 4 * GIB - 2: b"across", 8 * GIB: b"high", 1024 * GIB: b"far"}
        with self.opened(self.file) as fd:
            for offset, data in places.items():
                os.pwrite(fd, data, offset)
        for _ in self.now_and_after_remount():
            with self.opened(self.file) as fd:
                self.assertEqual({at: os.pread(fd, len(d), at) for at, d in places.items()}, places)
                self.assertEqual(os.pread(fd, 4, 12 * GIB), bytes(4))
                self.assertEqual(os.fstat(fd).st_size, 1024 * GIB + 3)

    def test_a_file_ends_below_16_tib(self):
        with self.opened(self.file) as fd:
            for call in (lambda: os.pwrite(fd, b"x", 1 << 44), lambda: os.ftruncate(fd, 1 << 44),
                         lambda: fallocate(fd, 0, 1 << 44, 1)):
                with self.assert_errno(errno.EFBIG):
                    call()

    def test_copy_file_range_past_4_gib(self):
        data = noise(MIB + 77)
        with self.opened(self.dir / "source") as source, self.opened(self.file) as target:
            os.pwrite(source, data, 5 * GIB + 1)
            done = 0
            while step := os.copy_file_range(source, target, 2 * MIB, 5 * GIB + 1 + done,
                                             6 * GIB + 3 + done):
                done += step
            self.assert_bytes(os.pread(target, 2 * MIB, 6 * GIB), bytes(3) + data)

    def test_sendfile_sees_the_latest_write(self):
        with self.opened(self.file) as source, self.opened(self.scratch / "copy") as copy:
            for seed in range(3):
                os.pwrite(source, noise(10000, seed), 0)
                self.assertEqual(os.sendfile(copy, source, 0, 10000), 10000)
                self.assert_bytes(os.pread(copy, 10000, seed * 10000), noise(10000, seed))

    def test_truncation_leaves_no_old_bytes(self):
        with self.opened(self.file) as fd:
            os.write(fd, b"\xff" * (64 * KIB))
            os.fsync(fd)
        self.remount()
        with self.opened(self.file) as fd:
            for _ in range(4):
                self.assertEqual(os.pread(fd, 128, 5100), b"\xff" * 128)
            os.ftruncate(fd, 5000)
            os.pwrite(fd, b"end", 30000)
            self.assertEqual(os.pread(fd, 128, 5100), bytes(128))
        self.assert_content(b"\xff" * 5000 + bytes(25000) + b"end")

    def test_opening_with_o_trunc_empties_the_file(self):
        self.file.write_bytes(noise(2 * MIB))
        with self.opened(self.file, os.O_WRONLY | os.O_TRUNC) as fd:
            os.pwrite(fd, b"x", 100)
        self.assert_content(bytes(100) + b"x")

    def test_a_new_file_shows_nothing_of_a_deleted_one(self):
        with self.opened(self.file) as fd:
            os.write(fd, b"\xff" * (2 * MIB))
            os.fsync(fd)
        self.file.unlink()
        self.remount()
        with self.opened(self.file) as fd:
            fallocate(fd, 0, 0, MIB)
            for offset in range(9999, 2 * MIB, 10000):
                os.pwrite(fd, b"x", offset)
        self.assert_content((bytes(9999) + b"x") * (2 * MIB // 10000))

    def test_concurrent_appends_lose_and_mix_nothing(self):
        def records(writer):
            return [f"{writer} {i} {'x' * (i % 90)}\n".encode() for i in range(300)]

        def append(writer):
            with self.opened(self.file, os.O_WRONLY | os.O_CREAT | os.O_APPEND) as fd:
                for record in records(writer):
                    os.write(fd, record)

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(append, range(4)))
        self.assertCountEqual(self.file.read_bytes().splitlines(keepends=True),
                              [record for writer in range(4) for record in records(writer)])

    def test_o_direct_and_buffered_descriptors_agree(self):
        with self.opened(self.file) as buffered, mmap.mmap(-1, 8 * KIB) as aligned, \
                self.opened(self.file, os.O_RDWR | os.O_DIRECT) as direct:
            os.write(buffered, noise(8 * KIB, 1))
            os.preadv(direct, [aligned], 0)
            self.assert_bytes(aligned[:], noise(8 * KIB, 1))
            aligned[:] = noise(8 * KIB, 2)
            os.pwrite(direct, aligned, 0)
            self.assert_bytes(os.pread(buffered, MIB, 0), noise(8 * KIB, 2))


class KernelData(Data, KernelMode):
    pass


class FineData(Data, FineMode):
    pass


if __name__ == "__main__":
    main()
