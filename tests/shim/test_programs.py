"""Real programs get the right bytes under the shim, and their reads are served."""

import hashlib
import re
import sys

from fixture import FilesCase, counts, harness, needs_plain_build, pattern, shimmed

PYTHON_PROGRAM = """
import concurrent.futures, hashlib, multiprocessing, os, subprocess

fd = os.open("mnt/a", os.O_RDONLY)

def rows(start):
    return b"".join(os.pread(fd, 128, 128 * row) for row in range(start, start + 1000))

# While one thread attaches, others would read through the mount.
os.pread(fd, 1, 0)
with multiprocessing.Pool(2) as pool:
    data = b"".join(pool.map(rows, [0, 1000]))
with concurrent.futures.ThreadPoolExecutor(2) as pool:
    data += b"".join(pool.map(rows, [2000, 3000]))
os.lseek(fd, len(data), os.SEEK_SET)
data += subprocess.check_output(["dd", "bs=128", "count=1000", "status=none"], stdin=fd)
with open(fd, "rb", buffering=0) as file:
    data += b"".join(file.read(128) for _ in range(1000))
print(hashlib.sha256(data).hexdigest())
"""


@needs_plain_build
class Programs(FilesCase):
    def test_python(self):
        done = shimmed(sys.executable, "-c", PYTHON_PROGRAM, cwd=self.scratch)
        self.assertEqual(done.stdout.strip(), hashlib.sha256(pattern("a", 6000 * 128)).hexdigest())
        self.assertEqual(counts(done), (6001, 0))

    @harness.needs("fio")
    def test_fio(self):
        job = ["fio", "--name=job", "--filename=mnt/fio", "--size=2M", "--bs=512",
               "--ioengine=psync", "--rw=randwrite", "--verify=crc32c"]
        harness.run(*job, "--do_verify=0", cwd=self.scratch)
        self.mount.remount()
        for flags in [], ["--thread"], ["--ioengine=pvsync"]:
            with self.subTest(flags):
                done = shimmed(*job, "--verify_only", *flags, cwd=self.scratch)
                self.assertEqual(counts(done), (4096, 0))

    @harness.needs("sqlite3")
    def test_sqlite3(self):
        database = self.mount.dir / "db"
        harness.run("sqlite3", database, "CREATE TABLE t AS SELECT value AS n, "
                    "printf('%0200d', value) AS text FROM generate_series(1, 20000)")
        self.mount.remount()
        done = shimmed("sqlite3", database, "PRAGMA cache_size = 10; PRAGMA journal_mode = WAL;"
                       "UPDATE t SET n = 0 WHERE n > 10000; PRAGMA wal_checkpoint(TRUNCATE);"
                       "SELECT sum(n), sum(CAST(text AS INT)) FROM t; PRAGMA integrity_check")
        self.assertEqual(done.stdout.split(), ["wal", "0|0|0", "50005000|200010000", "ok"])
        self.assertGreater(counts(done).served, 3000)

    @harness.needs("db_bench")
    def test_db_bench(self):
        command = ["db_bench", f"--db={self.mount.dir}/rocks", "--num=30000", "--value_size=200",
                   "--compression_type=none", "--cache_size=0", "--verify_checksum"]
        harness.run(*command, "--benchmarks=fillseq,flush")
        self.mount.remount()
        done = shimmed(*command, "--benchmarks=readrandom", "--use_existing_db", "--reads=3000",
                       "--threads=2")
        self.assertTrue(re.search(r"\(3000 of 3000 found\)", done.stdout), done.stdout)
        self.assertGreater(counts(done).served, 5900)
        self.assertLess(counts(done).mounted, 100)


if __name__ == "__main__":
    harness.main()
