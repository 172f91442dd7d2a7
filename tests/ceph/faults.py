"""What a mount does while its OSD is paused, and once its lock or its snapshot is gone."""

import errno
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor, wait

from cluster import ROW, TABLE, CephCase, ask, new_name, paused_osd, row, spec
from harness import GRAINFS, MIB, noise, run, wait_until

HOT = range(0, 3200, 32)
PATIENCE = 20


class PausedOsd(CephCase):
    def read_rows(self, fd, numbers):
        for number in numbers:
            self.assertEqual(os.pread(fd, ROW, number * ROW), row(number))

    def write_until(self, stop, path, written):
        with self.opened(path) as fd:
            while not stop.wait(0.01):
                os.write(fd, noise(20000, seed=len(written)))
                os.fsync(fd)
                written.append(noise(20000, seed=len(written)))

    def pause_under_load(self, volume, writes):
        """The volume is mounted, and its file `table` is on RBD and not cached."""
        stop, written = threading.Event(), []
        cold = random.Random(1).sample(range(len(TABLE) // ROW // 2, len(TABLE) // ROW), 24)
        with self.opened(volume.dir / "table", os.O_RDONLY) as fd, ThreadPoolExecutor(32) as pool:
            try:
                writer = writes and pool.submit(self.write_until, stop, volume.dir / "log", written)
                wait_until(lambda: len(written) >= 3 * writes, "writes")
                self.read_rows(fd, list(HOT) * 4)
                with paused_osd():
                    misses = [pool.submit(self.read_rows, fd, [number]) for number in cold]
                    for _ in range(10):
                        pool.submit(self.read_rows, fd, HOT).result(PATIENCE)
                        pool.submit(volume.stats).result(PATIENCE)
                        self.assertEqual(wait(misses, 0.2).done, set())
                for miss in misses:
                    miss.result(PATIENCE)
                count = len(written)
                wait_until(lambda: len(written) >= count + 3 * writes, "more writes")
            finally:
                stop.set()
        if writes:
            writer.result()
            volume.remount()
            self.assert_bytes((volume.dir / "log").read_bytes(), b"".join(written))
        self.assert_bytes((volume.dir / "table").read_bytes(), TABLE)

    def test_a_snapshots_reader(self):
        reader = self.on(self.snapshot_of(self.with_table()))
        reader.mount("ro")
        self.pause_under_load(reader, writes=False)

    def test_a_writer(self):
        volume = self.with_table()
        volume.mount()
        self.pause_under_load(volume, writes=True)

    def test_a_slow_tier(self):
        volume = self.formatted("16M", "--slow", new_name(), "--slow-size", "128M")
        volume.mount("placement=off")
        (volume.dir / "filler").write_bytes(bytes(16 * MIB))
        volume.remount()
        (volume.dir / "table").write_bytes(TABLE)
        volume.remount()
        self.pause_under_load(volume, writes=True)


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
