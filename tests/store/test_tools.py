"""mkfs.grainfs and fsck.grainfs as a user runs them, on files."""
import fcntl
import os
import resource
import struct
import subprocess
import tempfile
import unittest
from pathlib import Path

TOOLS = Path(os.environ["GRAINFS_BUILD"]) / "mkfs"
MIB = 1 << 20
BLOCK = 4096


class Tools(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory(prefix="grainfs-")
        self.addCleanup(folder.cleanup)
        self.image = Path(folder.name) / "an, image"

    def tool(self, name, arguments, status, words, **options):
        done = subprocess.run([TOOLS / name, *map(str, arguments)], capture_output=True,
                              text=True, timeout=60, **options)
        self.assertEqual(done.returncode, status, done.stdout + done.stderr)
        self.assertIn(words, done.stdout + done.stderr)
        self.assertLessEqual(done.stderr.count("\n"), 1)

    def mkfs(self, *arguments, status=0, words="", **options):
        self.tool("mkfs.grainfs", arguments, status, words, **options)

    def fsck(self, *arguments, status=0, words=""):
        self.tool("fsck.grainfs", arguments, status, words)

    def poke(self, offset, data):
        with open(self.image, "r+b") as file:
            file.seek(offset)
            file.write(data)

    def sparse_file(self, size):
        self.image.write_bytes(b"")
        os.truncate(self.image, size)

    def test_help_and_version(self):
        for run in self.mkfs, self.fsck:
            run("--help", words="Example:")
            run("--version", words=".grainfs ")

    def test_a_new_file_is_allocated(self):
        self.mkfs("-L", "my label", self.image, "16MiB", words="label my label")
        self.assertEqual(self.image.stat().st_size, 16 * MIB)
        self.assertGreaterEqual(self.image.stat().st_blocks * 512, 16 * MIB)
        self.fsck(self.image, words="clean, 1 inode,")

    def test_a_sparse_terabyte_takes_no_room(self):
        self.mkfs("--sparse", self.image, "1T")
        self.assertLess(self.image.stat().st_blocks * 512, MIB)
        self.fsck("-n", self.image, words="clean")

    def test_a_file_of_zeros_gives_its_size(self):
        self.sparse_file(64 * MIB + 100)
        self.poke(MIB, bytes(3 * MIB))
        self.mkfs(self.image, words="64")
        self.assertEqual(self.image.stat().st_size, 64 * MIB + 100)
        self.fsck("-f", "-a", self.image)

    def test_data_anywhere_is_refused(self):
        size = 16 * MIB + 5
        for offset in 0, 9 * MIB + 1, size - 1:
            self.sparse_file(size)
            self.poke(offset, b"x")
            before = self.image.read_bytes()
            self.mkfs(self.image, status=1, words="use -f")
            self.mkfs(self.image, "4M", status=1, words="use -f")
            self.assertTrue(self.image.read_bytes() == before)

    def test_force_overwrites_and_resizes(self):
        self.image.write_bytes(b"notes")
        self.mkfs(self.image, "8M", status=1, words="holds data")
        for size in 8 * MIB + 1, 4 * MIB:
            self.mkfs("-f", self.image, size)
            self.assertEqual(self.image.stat().st_size, size)
            self.fsck(self.image)
        self.mkfs(self.image, status=1, words="holds a grainfs filesystem")

    def test_other_filesystems_signatures_go(self):
        self.image.write_bytes(b"signature" * MIB)
        self.mkfs("-f", self.image)
        self.assertNotIn(b"signature", self.image.read_bytes()[:32 * BLOCK])

    def test_bad_requests_change_nothing(self):
        requests = [
            (["1M"], 1, "too small"), (["200T"], 1, "too large"), (["0"], 2, "too small"),
            (["lots"], 2, "lots"), (["8M", "9M"], 2, "9M"), (["8M", "--fast"], 2, "--fast"),
            (["8M", "-L"], 2, "needs a value"), (["8M", "-L", "x" * 64], 1, "label"),
            (["8M", "--meta-size", "8M"], 1, "no room for data"),
            (["100T"], 1, "give a smaller size"), ([], 1, "size"),
        ]
        for arguments, status, words in requests:
            with self.subTest(arguments):
                self.mkfs("-f", self.image, *arguments, status=status, words=words)
                self.assertFalse(self.image.exists())
                self.image.write_bytes(b"precious")
                self.mkfs("-f", self.image, *arguments, status=status, words=words)
                self.assertEqual(self.image.read_bytes(), b"precious")
                self.image.unlink()
        self.mkfs(status=2, words="no image")
        self.mkfs(self.image.parent, "8M", status=1, words="directory")
        self.mkfs(self.image / "below", "8M", status=1, words="cannot create")

    def test_a_limit_on_file_size_leaves_no_file(self):
        self.mkfs(self.image, "8M", status=1, words="File too large",
                  preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (MIB, MIB)))
        self.assertFalse(self.image.exists())

    def test_an_image_in_use_is_refused(self):
        self.mkfs(self.image, "4M")
        with open(self.image, "rb") as held:
            before = held.read()
            fcntl.flock(held, fcntl.LOCK_SH)  # as a read-only mount holds it
            self.mkfs("-f", self.image, status=1, words="busy")
            self.fsck("-y", self.image, status=8, words="busy")
            self.fsck("-n", self.image, status=8, words="busy")
        self.assertTrue(self.image.read_bytes() == before)

    def test_fsck_statuses(self):
        self.fsck(status=16, words="no image")
        self.fsck("-n", "-y", self.image, status=16, words="only one")
        self.fsck("-z", self.image, status=16, words="-z")
        self.fsck(self.image, status=8, words="No such file")
        self.image.write_bytes(b"text\n" * 99999)
        self.fsck("-y", self.image, status=8, words="not a grainfs image")

        self.mkfs("-f", self.image, "4M")
        database, = struct.unpack_from("<Q", self.image.read_bytes(), 256)
        self.poke(0, bytes(BLOCK))
        self.fsck("-n", self.image, status=4, words="first superblock is damaged")
        self.fsck("-p", self.image, status=1, words="1 problem repaired")

        self.poke((database + 1) * BLOCK + 99, b"x")
        before = self.image.read_bytes()
        for mode in [], ["-n"], ["-p"]:
            self.fsck(*mode, self.image, status=4, words="page 2 has a wrong checksum")
        self.assertTrue(self.image.read_bytes() == before)
        self.fsck("-y", self.image, status=1, words="repaired")
        self.fsck("-y", self.image, words="clean")


if __name__ == "__main__":
    unittest.main()
