"""Names, links and renames behave as on ext4."""

import errno
import os
import socket
import stat

from harness import FolderCase, MIB, main, needs_root, noise
from harness.syscalls import RENAME_EXCHANGE, RENAME_NOREPLACE, RENAME_WHITEOUT, renameat2


class Names(FolderCase):
    def test_a_name_may_hold_any_bytes(self):
        every_byte = bytes(b for b in range(1, 256) if b != ord("/"))
        names = [every_byte, b"x" * 255, b"\xff\xfe", b"a\nb", b" ", b"...", b"a", b"A", b"1",
                 b"01", b"1.0", b"%", b"'); DROP TABLE entry; --", "\u00e9".encode(),
                 "e\u0301".encode()]
        folder = bytes(self.dir)
        for name in names:
            with open(folder + b"/" + name, "xb") as file:
                file.write(name)
        for _ in self.now_and_after_remount():
            self.assertCountEqual(os.listdir(folder), names)
            for name in names:
                self.assertEqual((self.dir / os.fsdecode(name)).read_bytes(), name)

    def test_a_name_of_256_bytes_is_too_long(self):
        self.file.touch()
        long = self.dir / ("x" * 256)
        for call in (long.touch, long.mkdir, long.lstat, long.unlink,
                     lambda: self.file.rename(long), lambda: os.link(self.file, long)):
            with self.assert_errno(errno.ENAMETOOLONG):
                call()
        self.assertEqual(os.statvfs(self.dir).f_namemax, 255)

    def test_hard_links_share_one_inode(self):
        other = self.dir / "other"
        self.file.write_bytes(b"one")
        os.link(self.file, other)
        other.write_bytes(b"two")
        for _ in self.now_and_after_remount():
            self.assertTrue(self.file.samefile(other))
            self.assertEqual((self.file.stat().st_nlink, self.file.read_bytes()), (2, b"two"))
        self.file.unlink()
        self.assertEqual((other.stat().st_nlink, other.read_bytes()), (1, b"two"))

    def test_symlinks_keep_their_target(self):
        targets = {"short": b"a", "bytes": b"../\xff\n//x", "long": b"y/" * 2047 + b"z"}
        for name, target in targets.items():
            os.symlink(target, self.dir / name)
        for _ in self.now_and_after_remount():
            for name, target in targets.items():
                self.assertEqual(os.readlink(bytes(self.dir / name)), target)
                self.assertEqual((self.dir / name).lstat().st_size, len(target))

    def test_fifos_and_sockets_carry_data(self):
        os.mkfifo(self.file)
        with self.opened(self.file, os.O_RDWR) as fd:
            os.write(fd, b"fifo")
            self.assertEqual(os.read(fd, 9), b"fifo")
        with self.opened(self.dir, os.O_RDONLY) as folder, \
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as server:
            # A socket's path is limited to 107 bytes.
            address = f"/proc/self/fd/{folder}/socket"
            server.bind(address)
            server.sendto(b"socket", address)
            self.assertEqual(server.recv(9), b"socket")

    @needs_root
    def test_device_nodes_keep_their_numbers(self):
        number = os.makedev(300, 70000)
        os.mknod(self.file, stat.S_IFBLK | 0o600, number)
        for _ in self.now_and_after_remount():
            info = self.file.stat()
            self.assertEqual((info.st_mode, info.st_rdev), (stat.S_IFBLK | 0o600, number))


class Renames(FolderCase):
    def setUp(self):
        super().setUp()
        self.a, self.b = self.dir / "a", self.dir / "b"

    def test_a_reader_keeps_the_replaced_file(self):
        self.a.write_bytes(b"new")
        self.b.write_bytes(b"old")
        with open(self.b, "rb") as replaced:
            self.a.rename(self.b)
            self.assertEqual((replaced.read(), os.fstat(replaced.fileno()).st_nlink), (b"old", 0))
        for _ in self.now_and_after_remount():
            self.assertEqual((os.listdir(self.dir), self.b.read_bytes()), (["b"], b"new"))

    def test_noreplace(self):
        self.a.write_bytes(b"a")
        self.b.write_bytes(b"b")
        with self.assert_errno(errno.EEXIST):
            renameat2(self.a, self.b, RENAME_NOREPLACE)
        renameat2(self.a, self.file, RENAME_NOREPLACE)
        self.assertEqual((self.file.read_bytes(), self.b.read_bytes()), (b"a", b"b"))

    def test_exchange_of_a_file_and_a_directory_across_parents(self):
        (self.a / "x/inner").mkdir(parents=True)
        self.b.mkdir()
        (self.b / "y").write_bytes(b"y")
        renameat2(self.a / "x", self.b / "y", RENAME_EXCHANGE)
        for _ in self.now_and_after_remount():
            self.assertEqual((self.a / "x").read_bytes(), b"y")
            self.assertEqual(os.listdir(self.b / "y"), ["inner"])
            self.assertEqual((self.a.stat().st_nlink, self.b.stat().st_nlink), (2, 3))

    def test_exchange_needs_both_names(self):
        self.a.touch()
        with self.assert_errno(errno.ENOENT):
            renameat2(self.a, self.b, RENAME_EXCHANGE)

    def test_whiteout(self):
        self.a.write_bytes(b"a")
        self.file.mkdir()
        renameat2(self.a, self.b, RENAME_WHITEOUT | RENAME_NOREPLACE)
        renameat2(self.b, self.a, RENAME_WHITEOUT)
        renameat2(self.file, self.dir / "moved", RENAME_WHITEOUT)
        for _ in self.now_and_after_remount():
            self.assertEqual((self.a.read_bytes(), self.dir.stat().st_nlink), (b"a", 3))
            for info in (self.b.lstat(), self.file.lstat()):
                self.assertEqual((info.st_mode, info.st_rdev, info.st_nlink), (stat.S_IFCHR, 0, 1))

    def test_a_directory_replaces_only_an_empty_one(self):
        (self.a / "kept").mkdir(parents=True)
        (self.b / "in the way").mkdir(parents=True)
        with self.assert_errno(errno.ENOTEMPTY):
            self.a.rename(self.b)
        (self.b / "in the way").rmdir()
        self.a.rename(self.b)
        for _ in self.now_and_after_remount():
            self.assertEqual((os.listdir(self.b), self.dir.stat().st_nlink), (["kept"], 3))

    def test_renaming_one_link_onto_another_changes_nothing(self):
        self.a.touch()
        os.link(self.a, self.b)
        self.a.rename(self.b)
        self.assertCountEqual(os.listdir(self.dir), ["a", "b"])


class Unlinked(FolderCase):
    def test_an_open_file_outlives_its_name(self):
        data = noise(2 * MIB)
        self.file.write_bytes(data)
        with self.opened(self.file) as fd:
            self.file.unlink()
            self.assertEqual(os.listdir(self.dir), [])
            self.file.write_bytes(noise(2 * MIB, seed=1))
            os.pwrite(fd, b"tail", len(data))
            os.fchmod(fd, 0o600)
            os.fsync(fd)
            self.assert_bytes(os.pread(fd, 3 * MIB, 0), data + b"tail")
            info = os.fstat(fd)
            self.assertEqual((info.st_nlink, stat.S_IMODE(info.st_mode)), (0, 0o600))

    def test_an_unlinked_file_can_be_opened_again_through_proc(self):
        self.file.write_bytes(b"still here")
        with self.opened(self.file, os.O_PATH) as fd:
            self.file.unlink()
            with open(f"/proc/self/fd/{fd}", "rb") as again:
                self.assertEqual(again.read(), b"still here")

    def test_a_removed_directory_takes_no_new_names(self):
        self.file.mkdir()
        with self.opened(self.file, os.O_RDONLY) as fd:
            self.file.rmdir()
            self.assertEqual((os.fstat(fd).st_nlink, os.listdir(fd)), (0, []))
            with self.assert_errno(errno.ENOENT):
                os.mkdir("new", dir_fd=fd)

    def test_a_temporary_file_has_no_name_until_it_is_linked(self):
        with self.opened(self.dir, os.O_RDWR | os.O_TMPFILE) as fd, \
                self.opened("/proc/self/fd", os.O_RDONLY) as descriptors:
            os.write(fd, b"data")
            self.assertEqual((os.fstat(fd).st_nlink, os.listdir(self.dir)), (0, []))
            os.link(str(fd), self.file, src_dir_fd=descriptors)
        for _ in self.now_and_after_remount():
            self.assertEqual((self.file.read_bytes(), self.file.stat().st_nlink), (b"data", 1))


if __name__ == "__main__":
    main()
