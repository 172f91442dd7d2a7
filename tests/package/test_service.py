"""What a service manager relies on: an umount(8) that waits for the flush, and syslog."""

import contextlib
import fcntl
import os
import pwd
import shutil
import signal
import socket
import subprocess
import syslog
from pathlib import Path

from system import SystemCase, write_fstab
from harness import GRAINFS, MIB, main, mounts, noise, run, wait_until

HELPER = Path("/sbin/umount.fuse.grainfs")
DATA = noise(2 * MIB)


class HelperCase(SystemCase):
    def setUp(self):
        super().setUp()
        self.make_private("/sbin", "/etc")
        # The build may lie where another user cannot go.
        self.grainfs = shutil.copy(GRAINFS, self.changes)
        for link in (HELPER, Path("/sbin/mount.grainfs")):
            link.unlink(missing_ok=True)
            link.symlink_to(self.grainfs)
        self.fs = self.volume("an image", "a folder")
        self.fs.mkfs("32M")

    def assert_no_notes(self):
        self.assertEqual(Path("/run/mount/utab").read_text(), "")

    def assert_closed(self):
        with open(self.fs.image) as image:
            fcntl.flock(image, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Waiting(HelperCase):
    """The daemon is held still from the moment that the helper starts to unmount."""

    def setUp(self):
        super().setUp()
        self.umount = shutil.copy("/bin/umount", self.changes)

    @contextlib.contextmanager
    def unmounting(self, *arguments):
        wrapper = self.changes / "wrapper"
        wrapper.write_text(f'#!/bin/sh\nkill -STOP {self.fs.pid}\nexec {self.umount} "$@"\n')
        wrapper.chmod(0o755)
        run("mount", "--bind", wrapper, "/bin/umount")
        try:
            with subprocess.Popen([self.umount, *arguments], cwd=self.scratch, text=True,
                                  stderr=subprocess.PIPE) as command:
                try:
                    wait_until(lambda: not self.fs.is_mounted(), "the unmount")
                    yield command
                finally:
                    command.kill()
        finally:
            run(self.umount, "--lazy", "/bin/umount")

    def assert_waits(self, *arguments, seconds=0.2):
        (self.fs.dir / "file").write_bytes(DATA)
        with self.unmounting(*arguments) as command:
            with self.assertRaises(subprocess.TimeoutExpired):
                command.wait(seconds)
            os.kill(self.fs.pid, signal.SIGCONT)
            self.assertEqual((command.wait(60), command.stderr.read()), (0, ""))
            self.assert_closed()
        self.assert_no_notes()
        self.fs.mount()
        self.assert_bytes((self.fs.dir / "file").read_bytes(), DATA)
        (self.fs.dir / "file").unlink()

    def test_however_the_mount_is_named(self):
        self.fs.mount()
        for name in (self.fs.dir, "a folder/", self.fs.image):
            self.assert_waits(name)

    def test_an_fstab_mount_as_systemd_ends_it(self):
        write_fstab(self.fs, "_netdev,nofail")
        run("mount", "-a")
        self.fs.find_daemon()
        self.assertIn("_netdev", run("findmnt", "--mtab", "-no", "OPTIONS", self.fs.dir).stdout)
        self.assert_waits(self.fs.dir, "-c")

    def test_the_wait_is_long_and_needs_no_lock_on_the_image(self):
        self.fs.mount()
        self.fs.image = self.fs.image.rename(self.scratch / "moved")
        self.assert_waits(self.fs.dir, seconds=2.5)

    def test_a_daemon_that_dies_meanwhile_is_reported(self):
        self.fs.mount()
        with self.unmounting(self.fs.dir) as command:
            self.fs.kill()
            self.assertEqual(command.wait(60), 1)
            self.assertIn("the daemon died before closing", command.stderr.read())


class AsWithoutAHelper(HelperCase):
    def test_a_busy_mount(self):
        self.fs.mount()
        with self.opened(self.fs.dir / "file"):
            done = run("umount", self.fs.dir, check=False)
        self.assertEqual(done.returncode, 32)
        self.assertIn("busy", done.stderr)
        self.assertTrue(self.fs.is_mounted())

    def test_a_dead_daemon(self):
        self.fs.mount()
        self.fs.kill()
        run("umount", self.fs.dir)
        self.assertFalse(self.fs.is_mounted())
        self.assert_no_notes()

    def test_a_stuck_daemon_does_not_hold_up_force_or_lazy(self):
        for flag in ("--force", "--lazy"):
            self.fs.mount()
            os.kill(self.fs.pid, signal.SIGSTOP)
            run("umount", "--no-canonicalize", flag, self.fs.dir, timeout=30)
            self.assertFalse(self.fs.is_mounted())
            self.fs.kill(signal.SIGCONT)

    def test_of_two_places_the_last_waits(self):
        self.fs.mount()
        twin = self.scratch / "twin"
        twin.mkdir()
        run("mount", "--bind", self.fs.dir, twin)
        self.assertEqual(run("umount", self.fs.dir).stderr, "")
        (twin / "file").write_bytes(DATA)
        run("umount", "-c", twin)
        self.assert_closed()

    def test_other_users(self):
        self.make_private_devices()
        nobody = pwd.getpwnam("nobody")
        user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": [], "cwd": "/"}
        write_fstab(self.fs, "users")
        for path in (self.fs.image, self.fs.dir):
            os.chown(path, nobody.pw_uid, nobody.pw_gid)
        for mounter, unmounter in ((user, user), (user, {}), ({}, user)):
            run(self.grainfs, "mount", self.fs.image, self.fs.dir, "-o",
                "allow_other" if mounter != user else "rw", **mounter)
            self.assertEqual(run("umount", "-c", self.fs.dir, **unmounter).stderr, "")
            self.assertEqual(mounts(self.fs.dir), [])
            self.assert_closed()

    def test_no_way_of_ending_leaves_a_note(self):
        def die_and_clear():
            self.fs.kill()
            run(GRAINFS, "umount", self.fs.dir)

        for end in (self.fs.umount, lambda: self.fs.kill(signal.SIGTERM), die_and_clear):
            self.fs.mount()
            self.assertIn("x-grainfs", Path("/run/mount/utab").read_text())
            end()
            self.assert_no_notes()


class MountHelper(HelperCase):
    def test_only_the_short_flag_fakes(self):
        command = ["/sbin/mount.grainfs", self.fs.image, self.fs.dir]
        run(*command, "-f")
        self.assertFalse(self.fs.is_mounted())
        with subprocess.Popen([*command, "--foreground"]) as daemon:
            try:
                wait_until(self.fs.is_mounted, "the mount")
                self.assertEqual(self.fs.stats()["daemon"]["pid"], daemon.pid)
            finally:
                daemon.terminate()


class Detached(SystemCase):
    def test_it_logs_to_syslog(self):
        self.make_private_devices()
        volume = self.volume("100%s")
        volume.mkfs("32M")
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as log:
            log.bind("/dev/log")
            log.settimeout(30)
            volume.mount()
            pid = volume.pid
            volume.umount()
            for text in (f"serving {volume.image} at {volume.dir}", f"closed {volume.image}"):
                line = log.recv(4096).decode()
                self.assertTrue(line.startswith(f"<{syslog.LOG_DAEMON | syslog.LOG_NOTICE}>"), line)
                self.assertTrue(line.endswith(f" grainfs[{pid}]: {text}"), line)

    def test_the_signals_of_an_ending_session_lose_nothing(self):
        volume = self.mounted()
        (volume.dir / "file").write_bytes(DATA)
        os.kill(volume.pid, signal.SIGSTOP)
        for number in (signal.SIGTERM, signal.SIGHUP):
            os.kill(volume.pid, number)
        volume.kill(signal.SIGCONT)
        self.assertFalse(volume.is_mounted())
        volume.mount()
        self.assert_bytes((volume.dir / "file").read_bytes(), DATA)


if __name__ == "__main__":
    main(private_mounts=True)
