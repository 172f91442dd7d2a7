"""Mount options, awkward paths, and mounting through mount(8) and fstab."""

import errno
import json
import os
import pwd
import shutil
import signal
import stat

from harness import (GRAINFS, MIB, MKFS, VolumeCase, as_user, digest, main, mounts, needs_root,
                     noise, run)

USER = 60001


class Paths(VolumeCase):
    def test_commas_spaces_and_quotes(self):
        volume = self.volume("an image,ro,\\ \"'\u00e9\udcff", "a mount, too\\040\t")
        volume.mkfs("32M")
        volume.mount()
        (volume.dir / "file").write_bytes(b"data")
        [mount] = mounts(volume.dir)
        self.assertEqual((mount.source, mount.type), (str(volume.image), "fuse.grainfs"))
        run(GRAINFS, "stats", volume.dir)
        volume.kill(signal.SIGTERM)
        volume.mount()
        self.assertEqual((volume.dir / "file").read_bytes(), b"data")

    def test_relative_paths_symlinks_and_trailing_slashes(self):
        volume = self.formatted()
        (self.scratch / "link").symlink_to("mnt")
        for name in ("mnt/", "./link", "link/"):
            for dead in (True, False):
                run(GRAINFS, "mount", "image", name, cwd=self.scratch)
                volume.find_daemon()
                self.assertEqual(volume.stats()["image"], str(volume.image))
                if dead:
                    volume.kill()
            run(GRAINFS, "umount", name, cwd=self.scratch)
            self.assertFalse(volume.is_mounted())

    def test_a_mount_may_cover_its_own_image(self):
        volume = self.volume("mnt/image")
        volume.mkfs("32M")
        volume.mount()
        (volume.dir / "file").write_bytes(b"data")
        volume.remount()
        self.assertEqual(os.listdir(volume.dir), ["file"])

    def test_the_daemon_keeps_none_of_its_callers_descriptors(self):
        volume = self.formatted()
        reading, writing = os.pipe2(os.O_NONBLOCK)
        with open(reading, "rb", buffering=0) as pipe:
            with open(writing, "wb"), self.opened(volume.image) as image:
                run(GRAINFS, "mount", f"/dev/fd/{image}", volume.dir, pass_fds=[writing, image])
            volume.find_daemon()
            self.assertEqual(pipe.read(), b"", "the pipe still has a writer")


class Options(VolumeCase):
    def test_sizes_as_people_type_them(self):
        volume = self.formatted()
        for text, size in (("8m", 8 * MIB), ("8MB", 8 * MIB), ("8MiB", 8 * MIB),
                           ("0.5G", 512 * MIB)):
            volume.mount(f"cache_size={text}")
            self.assertEqual(volume.stats()["memory"]["budget"], size)
            volume.umount()

    def test_read_only_changes_no_byte_even_after_a_crash(self):
        volume = self.mounted(size="32M")
        file, data = volume.dir / "file", noise(2 * MIB)
        with self.opened(file) as fd:
            os.write(fd, data)
            os.fsync(fd)
        volume.kill()
        before = digest(volume.image)
        volume.mount("ro")
        self.assert_bytes(file.read_bytes(), data)
        for change in (file.unlink, file.touch, (volume.dir / "new").mkdir,
                       lambda: os.setxattr(file, "user.a", b"")):
            with self.assert_errno(errno.EROFS):
                change()
        self.assertTrue(volume.stats()["read_only"])
        volume.umount()
        self.assertEqual(digest(volume.image), before)

    def test_noatime(self):
        volume = self.mounted("noatime")
        file = volume.dir / "file"
        file.write_bytes(noise(MIB))
        os.utime(file, (1000, 2000))
        volume.remount()
        file.read_bytes()
        volume.remount()
        self.assertEqual(file.stat().st_atime, 1000)

    @needs_root
    def test_other_users_need_allow_other(self):
        volume = self.mounted()
        with as_user(USER), self.assert_errno(errno.EACCES):
            os.listdir(volume.dir)
        volume.remount("allow_other")
        with as_user(USER):
            self.assertEqual(os.listdir(volume.dir), [])
            with self.assert_errno(errno.EACCES):
                (volume.dir / "file").touch()


@needs_root
class OrdinaryUser(VolumeCase):
    """Mounts through fusermount3, as the user `nobody`."""

    def setUp(self):
        super().setUp()
        self.user = pwd.getpwnam("nobody")
        # Many containers keep the device to root. This namespace gets Debian's usual one.
        nodes = self.scratch / "dev"
        nodes.mkdir()
        self.mount_privately("tmpfs", nodes)
        self.node = nodes / "fuse"
        os.mknod(self.node, stat.S_IFCHR, os.stat("/dev/fuse").st_rdev)
        self.node.chmod(0o666)
        self.mount_privately("none", "/dev/fuse", "bind", source=self.node)

        # The build may lie where this user cannot go.
        self.grainfs = shutil.copy(GRAINFS, self.scratch)
        self.fs = self.volume("an image,1", "a folder,1")
        for path in (self.scratch, self.fs.dir):
            os.chown(path, self.user.pw_uid, self.user.pw_gid)
        self.as_user(shutil.copy(MKFS, self.scratch), "--sparse", self.fs.image, "32M")

    def as_user(self, *command, **options):
        return run(*command, user=self.user.pw_uid, group=self.user.pw_gid, extra_groups=[],
                   cwd=self.scratch, **options)

    def mount(self):
        self.as_user(self.grainfs, "mount", self.fs.image, self.fs.dir, "-o", "cache_size=4M")
        stats = json.loads(self.as_user(self.grainfs, "stats", "--json", self.fs.dir).stdout)
        self.fs.pid = stats["daemon"]["pid"]

    def assert_refused(self, cause, *arguments):
        done = self.as_user(self.grainfs, *arguments, check=False)
        self.assertEqual(done.returncode, 1)
        self.assertRegex(done.stderr, rf"\A[^\n]*{cause}[^\n]*\n\Z")

    def test_every_way_of_ending_keeps_the_data(self):
        def umount():
            self.as_user(self.grainfs, "umount", self.fs.dir)
            self.fs.wait_for_exit()

        source, file = self.scratch / "source", self.fs.dir / "file"
        self.mount()
        self.assertLessEqual({"nosuid", "nodev"}, set(mounts(self.fs.dir)[0].options))
        for seed, end in enumerate((umount, lambda: self.fs.kill(signal.SIGTERM), self.fs.kill)):
            source.write_bytes(noise(2 * MIB, seed))
            self.as_user("dd", f"if={source}", f"of={file}", "bs=1M", "conv=fsync")
            end()
            self.assertEqual(self.fs.is_mounted(), end == self.fs.kill)
            self.mount()
            self.as_user("cmp", source, file)
        umount()
        self.fs.fsck()

    def test_a_busy_mount(self):
        self.mount()
        with as_user(self.user.pw_uid, self.user.pw_gid):
            fd = os.open(self.fs.dir, os.O_PATH)
        try:
            self.assert_refused("busy", "umount", self.fs.dir)
        finally:
            os.close(fd)
        self.as_user(self.grainfs, "umount", self.fs.dir)

    def test_what_the_user_may_not_use(self):
        for path in (self.fs.dir, self.fs.image, self.node):
            before = path.stat().st_mode
            path.chmod(0o500)
            self.assert_refused(f"{path.name}.*Permission denied", "mount", self.fs.image,
                                self.fs.dir)
            path.chmod(before)
        self.assertFalse(self.fs.is_mounted())

    def test_what_fusermount_refuses(self):
        (self.scratch / "fuse.conf").touch()
        self.mount_privately("none", "/etc/fuse.conf", "bind", source=self.scratch / "fuse.conf")
        self.assert_refused("user_allow_other", "mount", self.fs.image, self.fs.dir, "-o",
                            "allow_other")


@needs_root
class Fstab(VolumeCase):
    def setUp(self):
        super().setUp()
        # mount(8) looks only in /sbin, so this namespace gets a view of it with the helper added.
        added, sbin = self.scratch / "sbin", os.path.realpath("/sbin")
        added.mkdir()
        (added / "mount.grainfs").symlink_to(GRAINFS)
        self.mount_privately("overlay", sbin, f"lowerdir={added}:{sbin}")
        self.helper = added / "mount.grainfs"
        self.environment = {**os.environ, "LIBMOUNT_UTAB": str(self.scratch / "utab")}
        self.fs = self.volume("an image", "a folder")
        self.fs.mkfs("32M")

    def mount(self, *arguments):
        run("mount", *arguments, env=self.environment)

    def write_fstab(self, options):
        fields = [str(path).replace(" ", "\\040") for path in (self.fs.image, self.fs.dir)]
        (self.scratch / "fstab").write_text(" ".join([*fields, "grainfs", options, "0 0\n"]))
        return ["--fstab", self.scratch / "fstab"]

    def test_mount_t(self):
        self.mount("-t", "grainfs", "-o", "policy=lru", self.fs.image, self.fs.dir)
        self.fs.find_daemon()
        self.assertEqual(self.fs.stats()["policy"]["name"], "lru")

    def test_the_options_of_an_fstab_line(self):
        self.mount(*self.write_fstab("defaults,nofail,_netdev,noauto,noatime,nodiratime,lazytime,"
                                     "noexec,nosuid,nodev,x-systemd.automount,comment=x,"
                                     "cache_size=8M,allow_other"), self.fs.dir)
        self.fs.find_daemon()
        self.assertLessEqual({"rw", "noatime", "noexec", "nosuid", "nodev", "allow_other"},
                             set(mounts(self.fs.dir)[0].options))
        self.assertEqual(self.fs.stats()["memory"]["budget"], 8 * MIB)

    def test_mount_a_twice_mounts_once(self):
        fstab = self.write_fstab("ro,relatime,user")
        for _ in range(2):
            self.mount(*fstab, "-a")
            self.fs.find_daemon()
        [mount] = mounts(self.fs.dir)
        self.assertIn("ro", mount.options)

    def test_the_helpers_flags(self):
        run(self.helper, self.fs.image, self.fs.dir, "-f", "-o", "rw", timeout=20)
        self.assertFalse(self.fs.is_mounted(), "for a mount helper, -f means fake")
        run(self.helper, self.fs.image, self.fs.dir, "-s", "-n", "-v", "-o", "rw,unheard_of")
        self.fs.find_daemon()


if __name__ == "__main__":
    main(private_mounts=True)
