"""What a mount does while its OSD is paused, and once its lock or its snapshot is gone."""

import errno
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

from cluster import ROW, TABLE, CephCase, ask, new_name, paused_osd, row, spec
from harness import GRAINFS, MIB, noise, run, wait_until

HOT = range(0, 3200, 32)
COLD = random.Random(1).sample(range(len(TABLE) // ROW // 2, len(TABLE) // ROW), 24)
PATIENCE = 20
# Longer than the module waits while it opens an image, and than the OSD keeps a silent watch.
PAUSE = 11


def block(number):
    return noise(20000, seed=number)


class PausedOsd(CephCase):
    def read_rows(self, fd, numbers):
        for number in numbers:
            self.assertEqual(os.pread(fd, ROW, number * ROW), row(number))

    def write_until(self, stop, volume, counts):
        with self.opened(volume.dir / "log") as fd:
            while not stop.wait(0.01):
                os.write(fd, block(counts[volume]))
                os.fsync(fd)
                counts[volume] += 1

    def await_writes(self, counts):
        before = dict(counts)
        wait_until(lambda: all(counts[each] >= before[each] + 3 for each in counts), "writes")

    def with_table_on_a_slow_tier(self):
        volume = self.formatted("16M", "--slow", new_name(), "--slow-size", "128M")
        for name, data in (("filler", bytes(16 * MIB)), ("table", TABLE)):
            volume.mount("placement=off")
            (volume.dir / name).write_bytes(data)
            volume.umount()
        return volume

    def test_hits_go_on_misses_wait_and_nothing_is_lost(self):
        whole, tiered = self.with_table(), self.with_table_on_a_slow_tier()
        reader = self.on(self.snapshot_of(whole))
        volumes = {whole: "", tiered: "placement=off", reader: "ro"}
        stop, counts = threading.Event(), {whole: 0, tiered: 0}
        with ExitStack() as stack:
            files = []
            for volume, options in volumes.items():
                volume.mount(options)
                files.append(stack.enter_context(self.opened(volume.dir / "table", os.O_RDONLY)))
                self.read_rows(files[-1], list(HOT) * 4)
            pool = stack.enter_context(ThreadPoolExecutor(100))
            stack.callback(stop.set)
            writers = [pool.submit(self.write_until, stop, volume, counts) for volume in counts]
            self.await_writes(counts)
            with paused_osd():
                misses = [pool.submit(self.read_rows, fd, [n]) for fd in files for n in COLD]
                end = time.monotonic() + PAUSE
                while time.monotonic() < end:
                    for volume, fd in zip(volumes, files):
                        pool.submit(self.read_rows, fd, HOT).result(PATIENCE)
                        pool.submit(volume.stats).result(PATIENCE)
                    self.assertEqual(wait(misses + writers, 0.3).done, set())
            for miss in misses:
                miss.result(PATIENCE)
            self.await_writes(counts)
        for writer, (volume, count) in zip(writers, counts.items()):
            writer.result()
            volume.remount()
            self.assert_bytes((volume.dir / "log").read_bytes(), b"".join(map(block, range(count))))
        for volume in volumes:
            self.assert_bytes((volume.dir / "table").read_bytes(), TABLE)

    def test_a_reader_may_choose_a_time_limit(self):
        reader = self.on(self.snapshot_of(self.with_table()))
        run(GRAINFS, "mount", reader.image, reader.dir, "-o", "ro",
            env={**os.environ, "CEPH_ARGS": "--rados-osd-op-timeout 1"})
        reader.find_daemon()
        with self.opened(reader.dir / "table", os.O_RDONLY) as fd:
            with paused_osd(), self.assert_errno(errno.EIO):
                self.read_rows(fd, COLD[:1])
            self.read_rows(fd, COLD)


class LostAccess(CephCase):
    def mount_logged(self, volume, options=""):
        self.log = self.scratch / "log"
        daemon = volume.mount_foreground(self.log, options)
        self.addCleanup(daemon.wait, PATIENCE)
        self.addCleanup(volume.abandon)

    def lose_lock(self, take):
        volume = self.with_table()
        self.mount_logged(volume)
        [lock] = ask("rbd", "lock", "ls", spec(volume.image))
        with self.opened(volume.dir / "table") as fd:
            take(spec(volume.image), lock)
            os.write(fd, bytes(MIB))
            with self.assert_errno(errno.EIO):
                os.fsync(fd)
        self.assertIn("the exclusive lock has been lost", self.log.read_text())
        self.assertIn("not all data", run(GRAINFS, "umount", volume.dir, check=False).stderr)
        successor = self.on(volume.image)
        successor.mount()
        return (successor.dir / "table").read_bytes()

    def test_a_blocklisted_writer_changes_nothing_more(self):
        def remove(image, lock):
            run("rbd", "lock", "rm", image, lock["id"], lock["locker"])
            # The OSD must have heard of it, and a command that needs the newest map sees to that.
            run("rbd", "status", image)

        self.assert_bytes(self.lose_lock(remove), TABLE)

    def test_a_lock_that_is_broken_silently_is_missed_at_the_next_flush(self):
        def break_lock(image, lock):
            header = "rbd_header." + ask("rbd", "info", image)["id"]
            run("rados", "-p", "rbd", "lock", "break", header, "rbd_lock", lock["locker"],
                "--lock-cookie", lock["id"])

        self.assert_bytes(self.lose_lock(break_lock)[MIB:], TABLE[MIB:])

    def test_a_removed_snapshot_gives_errors_and_never_other_bytes(self):
        writer = self.with_table()
        reader = self.on(self.snapshot_of(writer))
        self.mount_logged(reader, "ro")
        writer.mount()
        (writer.dir / "table").write_bytes(noise(len(TABLE), seed=1))
        writer.umount()
        numbers = iter(random.Random(1).sample(range(len(TABLE) // ROW), 5000))
        with self.opened(reader.dir / "table", os.O_RDONLY) as fd:
            run("rbd", "snap", "rm", spec(reader.image))

            def read_another():
                number = next(numbers)
                self.assertEqual(os.pread(fd, ROW, number * ROW), row(number))

            with self.assert_errno(errno.EIO):
                wait_until(read_another, "an error")
        self.assertIn("the snapshot has been removed", self.log.read_text())
