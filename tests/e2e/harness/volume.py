"""An image with its mount point, driven through the commands that a user has."""

import json
import os
import re
import signal
import subprocess
from collections import namedtuple
from pathlib import Path

from .tools import FSCK, GRAINFS, MKFS, run, wait_until

Mount = namedtuple("Mount", "source dir type options")


def mounts(under="/"):
    """The mounts at or below a folder, in the order they were made."""
    def unescape(field):
        return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda code: bytes([int(code[1], 8)]), field))

    found = []
    for line in Path("/proc/self/mounts").read_bytes().splitlines():
        source, folder, kind, options = map(unescape, line.split(b" ")[:4])
        if Path(folder).is_relative_to(under):
            found.append(Mount(source, Path(folder), kind, options.split(",")))
    return found


def detach_all(under, force=True):
    """Detaches mounts whether their daemons are serving, stuck or dead.

    `force` also cuts the connection, for every namespace, which frees whatever is stuck in it.
    """
    command = ["umount", "--lazy", "--no-canonicalize", *["--force"] * force]
    if os.getuid() != 0:
        command = ["fusermount3", "-u", "-z"]
    for mount in reversed(mounts(under)):
        run(*command, mount.dir, check=False)


def has_exited(pid):
    try:
        status = Path(f"/proc/{pid}/status").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return True
    return "State:\tZ" in status and "Threads:\t1\n" in status


class Volume:
    def __init__(self, image, folder):
        self.image, self.dir = image, folder
        self.options = ""
        self.pid = None
        folder.mkdir(exist_ok=True)

    def mkfs(self, size, *flags):
        run(MKFS, "--sparse", *flags, self.image, size)

    def _mount_command(self, options):
        self.options = options
        # A later option wins, so a test may choose another size, or a warm restart.
        return [GRAINFS, "mount", self.image, self.dir, "-o",
                ",".join(filter(None, ["cache_size=16M,nowarm", options]))]

    def mount(self, options=""):
        run(*self._mount_command(options))
        self.find_daemon()

    def mount_foreground(self, log, options="", wrapper=()):
        """Returns the daemon's process, which logs to the file `log`."""
        with open(log, "w") as output:
            daemon = subprocess.Popen([*wrapper, *self._mount_command(options), "-f"],
                                      stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        self.pid = daemon.pid
        wait_until(lambda: self.is_mounted() or daemon.poll() is not None, "the mount")
        if daemon.returncode is not None:
            raise AssertionError(f"the daemon gave {daemon.returncode}: {log.read_text()}")
        return daemon

    def find_daemon(self):
        self.pid = self.stats()["daemon"]["pid"]

    def is_mounted(self):
        return bool(mounts(self.dir))

    def stats(self):
        return json.loads(os.getxattr(self.dir, "user.grainfs.stats"))

    def umount(self):
        run(GRAINFS, "umount", self.dir)
        self.wait_for_exit()

    def remount(self, options=None):
        """Afterwards nothing is cached, in the kernel or in the daemon."""
        self.umount()
        self.mount(self.options if options is None else options)

    def kill(self, number=signal.SIGKILL):
        os.kill(self.pid, number)
        self.wait_for_exit()

    def wait_for_exit(self):
        wait_until(lambda: has_exited(self.pid), "the daemon to exit")
        self.pid = None

    def fsck(self):
        run(FSCK, "-n", self.image)

    def close(self):
        """Unmounts and checks the image. Leaves no mount and no daemon even if that fails."""
        try:
            if self.pid and self.is_mounted():
                self.umount()
                self.fsck()
        finally:
            self.abandon()

    def abandon(self):
        if self.pid and not has_exited(self.pid):
            os.kill(self.pid, signal.SIGKILL)
        detach_all(self.dir)
        if self.pid:
            self.wait_for_exit()
