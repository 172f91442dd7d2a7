"""`./run demo` shows its table and leaves nothing behind, however it ends."""

import os
import random
import signal
import subprocess
import unittest

from harness import BUILD, SANITIZED, SOURCE, VolumeCase, main, mounts, run, wait_until

DEMO = [SOURCE / "run", "demo"]


@unittest.skipIf(SANITIZED, "tests a script")
class Demo(VolumeCase):
    def setUp(self):
        super().setUp()
        self.temporary = self.scratch / "a temporary folder"
        self.temporary.mkdir()
        self.options = {"cwd": self.scratch, "env": {**os.environ, "TMPDIR": str(self.temporary),
                                                     "GRAINFS_BUILD": str(BUILD)}}

    def tearDown(self):
        self.assertEqual((mounts(self.temporary), os.listdir(self.temporary)), ([], []))

    def test_a_trace_by_a_relative_path(self):
        choose = random.Random(0)
        lines = [f"r,{choose.randrange(20000) * 128},128\n" for _ in range(3000)]
        (self.scratch / "a trace.csv").write_text("".join(["op,offset,size\n", *lines]))
        table = run(*DEMO, "a trace.csv", **self.options).stdout
        for reader in ("page-lru", "mount", "pread", "gather"):
            self.assertRegex(table, rf"(?m)^\s*{reader}\s+\d")

    def test_a_missing_or_bad_trace(self):
        (self.scratch / "bad.csv").write_text("op,offset,size\nr,here,there\n")
        for name in ("absent.csv", "bad.csv"):
            done = run(*DEMO, name, check=False, **self.options)
            self.assertEqual(done.returncode, 1)
            self.assertIn(name, done.stderr.splitlines()[-1])

    def test_ctrl_c(self):
        def benchmark_has_begun():
            return any(os.listdir(mount.dir) for mount in mounts(self.temporary))

        with subprocess.Popen(DEMO, start_new_session=True, stderr=subprocess.DEVNULL,
                              **self.options) as demo:
            wait_until(benchmark_has_begun, "the benchmark's files")
            os.killpg(demo.pid, signal.SIGINT)
            self.assertEqual(demo.wait(60), 130)


if __name__ == "__main__":
    main()
