"""grainfs trace, and what a mount keeps of its policy."""

import json
import os
import random
import signal
import subprocess
import sys

from harness import (GRAINFS, MIB, SANITIZED, VolumeCase, as_user, main, needs_root, noise, run,
                     wait_until)

READ_ROWS = """import os, sys
fd = os.open(sys.argv[1], os.O_RDONLY)
for row in sys.argv[2:]:
    os.pread(fd, 128, int(row) * 128)
"""


class Trace(VolumeCase):
    def setUp(self):
        super().setUp()
        self.mount = self.mounted("allow_other" if os.getuid() == 0 else "")
        self.table, self.out = self.mount.dir / "table", self.scratch / "trace.csv"
        self.table.write_bytes(noise(3 * MIB))
        self.mount.remount()

    def start(self, *options):
        process = subprocess.Popen([GRAINFS, "trace", self.mount.dir, "-o", self.out, *options])
        self.addCleanup(process.wait)
        self.addCleanup(process.kill)
        wait_until(lambda: self.out.exists() and self.out.stat().st_size, "the trace to start")
        return process

    def finish(self, process, number=signal.SIGINT):
        if number:
            process.send_signal(number)
        self.assertEqual(process.wait(60), 0)
        header, *lines = self.out.read_text().splitlines()
        self.assertEqual(header, "op,offset,size")
        return lines

    def test_it_records_each_request_and_lays_files_apart(self):
        other = self.mount.dir / "other"
        other.write_bytes(bytes(MIB))
        with self.opened(self.table) as first, self.opened(other) as second:
            process = self.start()
            os.pread(first, 128, 12800)
            os.pwrite(first, b"abc", 7)
            os.pread(second, 9000, 4096)
            os.pread(first, 500, 3 * MIB - 100)
            os.pread(first, 500, 3 * MIB)
            os.pwrite(first, b"grown", 4 * MIB)
        self.assertEqual(self.finish(process), [
            "r,12800,128", "w,7,3", f"r,{4 * MIB + 4096},9000", f"r,{3 * MIB - 100},100",
            f"w,{7 * MIB},5"])
        report = json.loads(run(GRAINFS, "sim", self.out, "--items", "9", "--json").stdout)
        self.assertEqual(report["accesses"], 5)

    def test_in_process_hits_are_recorded_and_are_in_process_again_afterwards(self):
        if SANITIZED:
            self.skipTest("the shim cannot be loaded into Python under a sanitizer")
        rows = [str(row) for row in random.Random(1).choices(range(0, 20000, 400), k=3000)]
        command = [GRAINFS, "run", "--", sys.executable, "-c", READ_ROWS, self.table, *rows]
        process = self.start("--count", "3000")
        run(*command)
        self.assertEqual(self.finish(process, None), [f"r,{int(row) * 128},128" for row in rows])
        self.assertEqual(self.mount.stats()["client"]["hits"], 0)
        run(*command)
        self.assertGreater(self.mount.stats()["client"]["hits"], 2900)

    def test_one_recorder_at_a_time_and_a_dead_one_is_forgotten(self):
        process = self.start()
        again = [GRAINFS, "trace", self.mount.dir, "--seconds", "0.01"]
        self.assertIn("another grainfs trace", run(*again, check=False).stderr)
        process.kill()
        wait_until(lambda: run(*again, check=False).returncode == 0, "the recording to lapse")

    def test_it_refuses_to_record_itself_and_harms_no_file(self):
        done = run(GRAINFS, "trace", self.mount.dir, "-o", self.table, check=False)
        self.assertEqual(done.returncode, 1)
        self.assertIn("another filesystem", done.stderr)
        self.assertEqual(self.table.stat().st_size, 3 * MIB)

    @needs_root
    def test_another_user_may_not_record(self):
        with self.opened(GRAINFS, os.O_RDONLY) as program, as_user(4321):
            done = subprocess.run([f"/proc/self/fd/{program}", "trace", self.mount.dir],
                                  pass_fds=[program], capture_output=True, text=True, timeout=60)
        self.assertEqual(done.returncode, 1)
        self.assertIn("only root and the mount's owner", done.stderr)

    def test_the_models_outlast_the_mount(self):
        chance = random.Random(2)
        with self.opened(self.table, os.O_RDONLY) as fd:
            def trained():
                for _ in range(2000):
                    os.pread(fd, 128, chance.randrange(20000) * 128)
                return self.mount.stats()["policy"]["models"]

            self.assertEqual(self.mount.stats()["policy"]["models"], 0)
            wait_until(trained, "a model")
        self.mount.remount("ro")
        policy = self.mount.stats()["policy"]
        self.assertEqual((policy["name"], policy["models"]), ("adaptive", 1))


if __name__ == "__main__":
    main()
