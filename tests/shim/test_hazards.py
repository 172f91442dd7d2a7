"""Runs shim-scenario's cases on a mount, and checks what takes a view from outside."""

import os
import signal
import subprocess
import sys
import unittest

from fixture import (FILE_BYTES, SCENARIO, FilesCase, counts, harness, needs_plain_build, pattern,
                     shimmed)


class Scenarios(FilesCase):
    def check(self, **at_least):
        """Runs each scenario with and without --report, wanting so many reads served."""
        for name, least in at_least.items():
            for report in True, False:
                with self.subTest(name, report=report):
                    harness.report_progress()
                    before = self.served()
                    done = shimmed(SCENARIO, name, report=report, cwd=self.scratch)
                    if report:
                        self.assertGreaterEqual(counts(done).served, least)
                    else:
                        self.assertEqual(done.stderr, "")
                    harness.wait_until(lambda: self.served() - before >= least,
                                       f"the daemon to count {least} reads", timeout=5)
                    for leftover in self.scratch.glob("with-mode"):
                        leftover.unlink()

    def test_calls(self):
        self.check(every_form=55, end_of_file=40, doubtful_arguments=41, doubtful_descriptors=40,
                   fortified_overflow=40, advice_errors=46, hits_make_no_system_call=140)

    @unittest.skipIf(harness.SANITIZED, "ASan leaves the stack of a cancelled thread poisoned")
    def test_cancellation(self):
        self.check(cancellation=40)

    def test_when_descriptors_are_looked_at(self):
        self.check(among_other_files=830, one_read_each=200)

    def test_descriptor_reuse(self):
        self.check(closers=200, file_makers=500, other_makers=300, other_to_grainfs=50,
                   high_numbers=50)

    def test_children(self):
        self.check(forks=48, forks_beside_thread=60, exec_chain=200, vforks=42,
                   vforks_beside_thread=41, descriptors_without_memory=40,
                   memory_without_descriptors=40, detaching=50)

    def test_races(self):
        self.check(threads=60000, shared_offset=160000, reuse_race=1000, signal_handlers=1000)

    def test_own_writes_are_seen(self):
        done = shimmed(SCENARIO, "own_writes", cwd=self.scratch)
        self.assertGreaterEqual(counts(done).served, 74)

    def test_inherited_descriptor_shares_its_offset(self):
        with self.opened(self.mount.dir / "a", os.O_RDONLY) as fd:
            os.lseek(fd, 4096, os.SEEK_SET)
            done = subprocess.run([harness.GRAINFS, "run", "--report", SCENARIO, "standard_input"],
                                  stdin=fd, capture_output=True, text=True, timeout=60)
            self.assertEqual((done.returncode, counts(done)), (0, (100, 0)))
            self.assertEqual(os.lseek(fd, 0, os.SEEK_CUR), 4096 + 100 * 128)

    def test_report_outlives_exec_and_kill(self):
        self.assertEqual(counts(shimmed(SCENARIO, "exec_chain", cwd=self.scratch)), (200, 0))
        done = shimmed(SCENARIO, "killed", cwd=self.scratch, check=False)
        self.assertEqual((done.returncode, counts(done)), (-signal.SIGKILL, (70, 0)))


@needs_plain_build
class FromOutside(FilesCase):
    def python(self, code):
        return shimmed(sys.executable, "-c", f"import os\n{code}", cwd=self.scratch)

    def cached_bytes(self):
        stats = self.mount.stats()
        return stats["page"]["bytes"] + stats["fine"]["bytes"]

    def test_will_need_fills_and_dont_need_empties_the_cache(self):
        calls = ["os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_WILLNEED)",
                 f"import ctypes; assert ctypes.CDLL(None).readahead(fd, 0, {FILE_BYTES}) == 0"]
        opened = "fd = os.open('mnt/a', os.O_RDONLY)\n"
        for call in calls:
            with self.subTest(call), self.opened(self.mount.dir / "a", os.O_RDONLY) as fd:
                self.python(opened + call)
                harness.wait_until(lambda: self.cached_bytes() >= FILE_BYTES, "the prefetch")
                before = self.mount.stats()["device"]["read_bytes"]
                self.assert_bytes(os.pread(fd, FILE_BYTES, 0), pattern("a"))
                self.assertEqual(self.mount.stats()["device"]["read_bytes"], before)

                self.python(opened + "os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)")
                self.assert_bytes(os.pread(fd, 4096, 0), pattern("a", 4096))
                self.assertGreater(self.mount.stats()["device"]["read_bytes"], before)

    def test_random_turns_read_ahead_off(self):
        def read_ahead(name, advice):
            self.python(f"fd = os.open('mnt/{name}', os.O_RDONLY)\n"
                        f"os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_{advice})\n"
                        "for page in range(32): os.pread(fd, 4096, 4096 * page)")
            return self.mount.stats()["page"]["read_ahead_bytes"]

        self.assertEqual(read_ahead("a", "RANDOM"), 0)
        self.assertGreater(read_ahead("b", "SEQUENTIAL"), 0)

    def test_reads_fail_as_on_the_mount_once_the_daemon_is_dead(self):
        done = self.python(f"""
import errno, select
fd = os.open('mnt/a', os.O_RDONLY)
for _ in range(100):
    os.pread(fd, 128, 0)
daemon = os.pidfd_open({self.mount.pid})
os.kill({self.mount.pid}, 9)
select.select([daemon], [], [])
for read in lambda: os.pread(fd, 128, 0), lambda: os.read(fd, 128):
    try:
        read()
    except OSError as error:
        print(errno.errorcode[error.errno])
""")
        self.mount.abandon()
        self.assertEqual(done.stdout.split(), ["ENOTCONN"] * 2)
        self.assertEqual(counts(done).served, 100)


if __name__ == "__main__":
    harness.main()
