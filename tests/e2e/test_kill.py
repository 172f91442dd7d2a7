"""kill -9 under load loses nothing acknowledged, and no file shows another's bytes.

Each writer keeps a ledger of what fsync has acknowledged. It strikes an entry out before it
disturbs that file, and enters it again only after the next fsync. GRAINFS_E2E_KILLS sets the number
of kills, all on one image.
"""

import errno
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from harness import KIB, MIB, VolumeCase, main, noise, report_progress, wait_until

KILLS = int(os.environ.get("GRAINFS_E2E_KILLS", 5))
SIZES = [100, 5000, 70 * KIB, MIB + 7]
FILES_EACH = 20
MAPPED_LOAD = """
import mmap, os, sys
fd = os.open(sys.argv[1], os.O_RDWR)
memory = mmap.mmap(fd, 0, mmap.MAP_PRIVATE)
data = memory[:1 << 20]
while True:
    os.pwrite(fd, data, 0) if sys.argv[2] == "write" else memory[:1 << 20:4096]
"""


def own_bytes(name, size):
    """A file's content follows from its name, up to the first dot."""
    unit = noise(4099, name.split(".")[0])
    return (unit * (size // len(unit) + 1))[:size]


class Writer:
    def __init__(self, folder, seed):
        self.folder, self.choose = folder, random.Random(seed)
        self.sizes = {}  # name -> acknowledged bytes; a file may have more
        self.deleted = set()
        self.acknowledgements = self.serial = 0

    def sync_folder(self):
        fd = os.open(self.folder, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)
        self.acknowledgements += 1

    def write(self, name, start, end, sync):
        with open(os.open(self.folder / name, os.O_WRONLY | os.O_CREAT), "wb") as file:
            file.seek(start)
            file.write(own_bytes(name, end)[start:])
            file.flush()
            if sync:
                os.fdatasync(file.fileno())

    def new_name(self):
        self.serial += 1
        return f"{self.folder.name}-{self.serial}"

    def create(self):
        name, size = self.new_name(), self.choose.choice(SIZES)
        self.write(f"{name}.new", 0, size, sync=True)
        (self.folder / f"{name}.new").rename(self.folder / name)
        self.sync_folder()
        self.sizes[name] = size

    def create_without_sync(self):
        self.write(self.new_name(), 0, self.choose.choice(SIZES), sync=False)

    def append(self, name):
        end = self.sizes[name] + self.choose.randrange(1, 9000)
        self.write(name, self.sizes[name], end, sync=True)
        self.sizes[name] = end

    def shorten(self, name):
        self.sizes[name] //= 2
        os.truncate(self.folder / name, self.sizes[name])

    def delete(self, name):
        self.sizes.pop(name, None)
        (self.folder / name).unlink()
        self.sync_folder()
        self.deleted.add(name)

    def step(self):
        present = sorted(os.listdir(self.folder))
        if len(present) > FILES_EACH:
            self.delete(self.choose.choice(present))
        elif self.sizes and self.choose.random() < 0.5:
            change = self.choose.choice([self.append, self.append, self.shorten])
            change(self.choose.choice(sorted(self.sizes)))
        else:
            self.choose.choice([self.create, self.create_without_sync])()

    def work_until_the_daemon_dies(self, killing):
        try:
            while True:
                self.step()
        except OSError as error:
            # The kernel ends with EIO a request that it was copying to the daemon as that died.
            deaths = (errno.ENOTCONN, errno.ECONNABORTED, errno.EIO)
            if not killing.is_set() or error.errno not in deaths:
                raise


class Kill(VolumeCase):
    def verify(self, writer):
        present = {path.name: path.read_bytes() for path in writer.folder.iterdir()}
        self.assertEqual(set(writer.sizes) - set(present), set(), "acknowledged files are gone")
        self.assertEqual(writer.deleted & set(present), set(), "deleted files are back")
        for name, content in present.items():
            expected = own_bytes(name, max(len(content), writer.sizes.get(name, 0)))
            acknowledged = writer.sizes.get(name, 0)
            self.assert_bytes(content[:acknowledged], expected[:acknowledged])
            # The rest may be zeros in places, but has no bit that its own bytes lack.
            foreign = int.from_bytes(content) & ~int.from_bytes(expected)
            self.assertFalse(bool(foreign), f"{name} shows bytes that were never written to it")

    def test_kill_under_load(self):
        # Small, so that freed blocks are soon used again and write-back never rests.
        volume = self.mounted("cache_size=4M", size="128M")
        writers = [Writer(volume.dir / mode, seed)
                   for seed, mode in enumerate(["auto", "kernel", "fine"])]
        for writer in writers:
            writer.folder.mkdir()
            os.setxattr(writer.folder, "user.grainfs.cache", writer.folder.name.encode())
            writer.sync_folder()

        def acknowledgements():
            return sum(writer.acknowledgements for writer in writers)

        choose = random.Random(0)
        for _ in range(KILLS):
            report_progress()
            goal, killing = acknowledgements() + 10, threading.Event()
            with ThreadPoolExecutor(len(writers)) as pool:
                work = [pool.submit(writer.work_until_the_daemon_dies, killing)
                        for writer in writers]
                try:
                    wait_until(lambda: acknowledgements() >= goal, "the load to build up")
                    time.sleep(choose.uniform(0, 0.4))
                finally:
                    killing.set()
                    volume.kill()
            for finished in work:
                finished.result()
            volume.fsck()
            volume.mount(volume.options)
            for writer in writers:
                self.verify(writer)
        print(f"{KILLS} kills, {acknowledgements()} acknowledged changes of names")

    def test_kill_while_a_mapped_file_is_written(self):
        """The daemon is then often waiting for the kernel, which is waiting for the daemon."""
        volume = self.mounted(size="64M")
        file, data = volume.dir / "file", noise(2 * MIB)
        with self.opened(file) as fd:
            os.write(fd, data)
            os.fsync(fd)
        for _ in range(KILLS):
            report_progress()
            volume.remount()
            load = [subprocess.Popen([sys.executable, "-c", MAPPED_LOAD, file, role],
                                     stderr=subprocess.DEVNULL) for role in ("load", "write")]
            wait_until(lambda: volume.stats()["device"]["write_bytes"] > MIB and
                       volume.stats()["page"]["hits"] > 100, "the load to build up")
            os.kill(volume.pid, signal.SIGKILL)
            for process in load:
                process.kill()
            volume.mount()
            for process in load:
                process.wait(30)
            self.assert_bytes(file.read_bytes(), data)


if __name__ == "__main__":
    main()
