"""Ordinary programs give on a mount what they give on ext4."""

import importlib.util
import os
import shutil
import sqlite3
import unittest
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from harness import FolderCase, SOURCE, main, needs, run, snapshot
from harness.sample_tree import make_sample_tree


class Copies(FolderCase):
    def setUp(self):
        super().setUp()
        self.tree = make_sample_tree(self.scratch / "tree")

    def assert_copies_faithfully(self, copy):
        """Onto the mount, and from there back to the host."""
        expected = snapshot(self.tree)
        copy(self.tree, self.dir / "copy")
        for _ in self.now_and_after_remount():
            self.assertEqual(snapshot(self.dir / "copy"), expected)
        copy(self.dir / "copy", self.scratch / "back")
        self.assertEqual(snapshot(self.scratch / "back"), expected)

    def test_cp(self):
        self.assert_copies_faithfully(lambda source, target: run("cp", "-a", source, target))
        self.assertEqual((self.dir / "copy/sparse").stat().st_blocks, 8)

    def test_tar(self):
        def copy(source, target):
            target.mkdir()
            tar = ["tar", "--xattrs", "--acls", "--sparse", "--format=posix", "-f", self.file]
            run(*tar, "-c", "-C", source, ".")
            run(*tar, "-xp", "-C", target)

        self.assert_copies_faithfully(copy)

    @needs("rsync")
    def test_rsync(self):
        def copy(source, target):
            return run("rsync", "-aHAX", "--itemize-changes", f"{source}/", target).stdout

        self.assert_copies_faithfully(copy)
        self.assertEqual(copy(self.tree, self.dir / "copy"), "")


class Programs(FolderCase):
    @needs("git")
    def test_git_clone_and_fsck(self):
        def git(folder, *arguments):
            environment = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
            return run("git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@invalid",
                       *arguments, env=environment).stdout

        origin, clone = self.scratch / "origin", self.dir / "clone"
        shutil.copytree(SOURCE / "src", origin)
        git(origin, "init")
        git(origin, "add", ".")
        git(origin, "commit", "-m", "first")
        git(self.dir, "clone", "--no-local", origin, clone)
        git(clone, "mv", "base", "moved")
        git(clone, "commit", "-m", "second")
        git(clone, "gc")
        for _ in self.now_and_after_remount():
            git(clone, "fsck", "--full", "--strict")
            self.assertEqual(git(clone, "status", "--porcelain"), "")
            self.assertEqual(git(clone, "rev-parse", "HEAD^"), git(origin, "rev-parse", "HEAD"))

    @needs("make")
    def test_a_c_build_and_its_binary(self):
        (self.dir / "main.c").write_text("int answer(void); int main(void) { return answer(); }\n")
        # The table takes the binary past the size at which files change cache mode.
        (self.dir / "answer.c").write_text(
            "char table[2 << 20] = {[1500000] = 42}; int answer(void) { return table[1500000]; }\n")
        (self.dir / "Makefile").write_text("main: main.o answer.o\n")
        run("make", "-j2", "-C", self.dir)
        for _ in self.now_and_after_remount():
            self.assertEqual(run(self.dir / "main", check=False).returncode, 42)
            run("make", "--question", "-C", self.dir)

    def test_sqlite_in_wal_mode_with_concurrent_writers(self):
        def connect():
            return closing(sqlite3.connect(self.file, timeout=60))

        def insert(writer):
            with connect() as database:
                for _ in range(15):
                    with database:
                        database.executemany("INSERT INTO t VALUES (?, randomblob(3000))",
                                             [(writer,)] * 20)

        with connect() as database:
            self.assertEqual(database.execute("PRAGMA journal_mode=WAL").fetchone(), ("wal",))
            database.execute("CREATE TABLE t (writer, payload)")
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(insert, [1, 2, 3]))
        for _ in self.now_and_after_remount():
            with connect() as database:
                self.assertEqual(database.execute("PRAGMA integrity_check").fetchone(), ("ok",))
                self.assertEqual(database.execute("SELECT count(*), sum(writer) FROM t").fetchone(),
                                 (900, 1800))

    @unittest.skipUnless(importlib.util.find_spec("numpy"), "NumPy is not installed")
    def test_numpy_memmap(self):
        import numpy

        expected = numpy.arange(32 * 20000, dtype="float32").reshape(-1, 32)
        expected.tofile(self.file)
        table = numpy.memmap(self.file, "float32", "r+", shape=expected.shape)
        table[::7] *= 2
        expected[::7] *= 2
        del table
        for _ in self.now_and_after_remount():
            self.assertTrue((numpy.memmap(self.file, "float32", "r") == expected.ravel()).all())


@needs("fio")
class Fio(FolderCase):
    def verify(self, *options):
        """More data than the cache holds, checked at once and again from the image."""
        job = ["fio", "--name=job", "--filename=file", "--size=20M", "--rw=randwrite",
               "--verify=crc32c", "--verify_fatal=1", "--verify_state_save=0", *options]
        run(*job, cwd=self.dir)
        self.remount()
        run(*job, "--verify_only", cwd=self.dir)

    def test_psync(self):
        self.verify("--ioengine=psync", "--bs=1536", "--size=18M")

    def test_libaio(self):
        self.verify("--ioengine=libaio", "--iodepth=16", "--direct=1", "--bs=16k")

    def test_mmap(self):
        self.verify("--ioengine=mmap", "--bs=16k")

    def test_deep_asynchronous_writes_beside_readers_of_a_mapping(self):
        self.file.write_bytes(bytes(16 << 20))
        self.remount()
        run("fio", "--filename=file", "--time_based", "--runtime=2", "--invalidate=0",
            "--name=writers", "--ioengine=libaio", "--iodepth=512", "--iodepth_batch_submit=64",
            "--direct=1", "--rw=randwrite", "--bs=64k", "--numjobs=2", "--verify=pattern",
            "--verify_pattern=0x5a", "--do_verify=0", "--verify_state_save=0",
            "--name=readers", "--ioengine=mmap", "--rw=randread", "--numjobs=3", "--fadvise_hint=0",
            cwd=self.dir, timeout=40)
        self.assertEqual(set(self.file.read_bytes()) | {0}, {0, 0x5a})

    def test_direct(self):
        self.verify("--ioengine=psync", "--direct=1", "--bs=64k", "--fallocate=none")


@needs("stress-ng")
class StressNg(FolderCase):
    def test_filesystem_stressors(self):
        operations = {"chmod": 20, "dentry": 500, "dir": 500, "fallocate": 5, "filename": 200,
                      "fpunch": 20, "hdd": 100, "inotify": 2, "lease": 100, "lockf": 500,
                      "rename": 500, "utime": 200, "xattr": 1}
        stressors = [word for name, count in operations.items()
                     for word in (f"--{name}", 1, f"--{name}-ops", count)]
        run("stress-ng", "--verify", "--timeout", 5, "--temp-path", self.dir, "--hdd-bytes", "8M",
            "--fallocate-bytes", "8M", *stressors)
        self.assertEqual(os.listdir(self.dir), [])


if __name__ == "__main__":
    main()
