"""Small runs of every workload and reader on a real mount, and of scripts/bench."""

import json
import os
import pty
import random
import signal
import subprocess
import sys
import tempfile
import time
import unittest
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

BUILD = Path(os.environ["GRAINFS_BUILD"])
SCRIPTS = Path(os.environ["GRAINFS_SOURCE"]) / "scripts"
sys.path.insert(0, str(SCRIPTS))

from bench_mounts import MIB, Machine  # noqa: E402

READERS = ["page-lru", "page-lru-batched", "host", "host-mmap", "mount", "shim", "pread", "gather"]
QUICK = ["--reads", "2000", "--rounds", "2", "--warm", "0.2", "--seconds", "60"]


class Bench(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        stack = ExitStack()
        cls.addClassCleanup(stack.close)
        cls.top = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="grainfs bench,")))
        cls.machine = Machine(BUILD, cls.top)
        cls.image = stack.enter_context(cls.machine.image(400 * MIB, sparse=True))
        cls.dir = stack.enter_context(cls.machine.mount(cls.image, 4 * MIB)) / "below the root"
        cls.dir.mkdir()

    def tearDown(self):
        self.assertEqual(list(self.top.rglob("grainfs-bench.*")), [])

    def command(self, workload, *options):
        return [self.machine.grainfs, "bench", workload, self.dir, *options]

    def text(self, command, status=0, **more):
        done = subprocess.run(command, capture_output=True, text=True, timeout=200, **more)
        self.assertEqual(done.returncode, status, done.stderr)
        if status:
            self.assertEqual((done.stdout, done.stderr.count("\n")), ("", 1), done.stderr)
        return done.stderr if status else done.stdout

    def rows(self, workload, *options, **more):
        result = json.loads(self.text(self.command(workload, "--json", *options), **more))
        self.notes = " ".join(result["notes"])
        self.assertNotIn("nothing in-process", self.notes)
        return {row["name"]: row for row in result["readers"]}

    def assert_all_ran(self, rows, ops):
        self.assertEqual({name: row["ops"] for name, row in rows.items()},
                         dict.fromkeys(READERS, ops))

    def test_cached_rows_hit_the_fine_cache_and_miss_the_baseline(self):
        rows = self.rows("cached", "--reads", "2000", "--rounds", "2", "--seconds", "60")
        self.assert_all_ran(rows, 4000)
        for name in ("mount", "shim", "pread", "gather"):
            self.assertGreater(rows[name]["fine_hit_ratio"], 0.95, name)
        baseline = rows["page-lru"]
        self.assertAlmostEqual(baseline["hit_ratio"], 0.25, delta=0.05)
        self.assertAlmostEqual(baseline["device_read_bytes_per_op"],
                               4096 * (1 - baseline["hit_ratio"]), delta=1)

    def test_no_reader_gains_from_the_requests_of_another(self):
        rows = self.rows("synthetic", "--mix", "a", "--scale", "0.02", "--reads", "300",
                         "--warm", "0.2", "--readers", "mount,shim,pread,gather")
        for name, row in rows.items():
            self.assertLess(row["hit_ratio"], 0.2, name)

    def test_recsys_on_two_threads_notes_the_cache_size(self):
        self.assert_all_ran(self.rows("recsys", "--scale", "0.005", "--threads", "2", *QUICK), 4000)
        self.assertIn("this mount has 4 MiB", self.notes)

    def test_linkbench_reads_back_what_its_threads_wrote(self):
        rows = self.rows("linkbench", "--scale", "0.001", "--threads", "3", *QUICK)
        self.assert_all_ran(rows, 4000)
        for name in ("page-lru", "mount", "gather"):
            self.assertGreater(rows[name]["device_write_bytes_per_op"], 0, name)

    def test_each_reader_replays_a_whole_sparse_trace_with_writes(self):
        chance = random.Random(1)
        trace = "".join(f"{chance.choice('rrw')},{chance.randrange(9) * 2**32 + offset},"
                        f"{chance.choice([1, 128, 5000, 70000])}\n"
                        for offset in chance.choices(range(500000), k=500))
        self.assert_all_ran(self.rows("replay", "-", "--seconds", "60", input=trace), 500)
        self.assert_all_ran(self.rows("replay", "-", input="r,5,1\n"), 1)
        self.assertIn("without --threads",
                      self.text(self.command("replay", "-", "--threads", "2"), 1, input=trace))

    def test_the_table_fits_and_has_a_row_for_the_peer(self):
        lines = self.text(self.command("synthetic", "--mix", "C", "--distribution", "zipf",
                                       "--scale", "0.004", "--peer-dir", self.top, *QUICK))
        lines = lines.splitlines()
        self.assertLessEqual(max(map(len, lines)), 100)
        table = lines[lines.index("") + 1:][:10]
        self.assertEqual([line.split()[0] for line in table],
                         ["reader", *READERS[:4], "peer", *READERS[4:]])
        self.assertEqual({(len(line), len(line.split())) for line in table}, {(len(table[0]), 13)})

    def test_sequential_writes_reach_the_device(self):
        rows = self.rows("sequential", "--scale", "0.02", "--rounds", "1")
        self.assertGreaterEqual(rows["mount-write"]["device_write_bytes_per_op"], MIB)
        self.assertEqual(rows["mount-read"]["baseline"], "direct-read")

    def test_metadata_runs_on_any_filesystem(self):
        for folder in (self.dir, self.top):
            results = self.machine.bench("metadata", folder, "--scale", "0.002", "--reads", "256")
            sizes = {line["case"]: (line["small_size"], line["size"])
                     for line in results["results"]}
            self.assertEqual(len(results["results"]), 14)
            self.assertEqual((sizes["spread"], sizes["unpack"]), ((200, 2000), (None, 40)))

    def test_gmm_times_both_kernels_and_the_device(self):
        result = self.machine.bench("gmm", self.top, "--rounds", "1")
        self.assertEqual(result["components"], 256)
        for key in ("score_ns", "portable_score_ns", "device_read_ns"):
            self.assertGreater(result[key], 0)

    def test_a_mistake_gets_one_line(self):
        grainfs = self.machine.grainfs
        for command, status, cause in [
            ([grainfs, "bench", "cached", self.top], 1, "not on a grainfs mount"),
            ([grainfs, "bench", "cached", self.top / "absent"], 1, "No such file"),
            ([grainfs, "bench", "fast", self.dir], 2, "unknown workload"),
            (self.command("recsys"), 1, "the benchmark needs 4.0 GiB"),
            (self.command("metadata"), 1, "the benchmark needs"),
            (self.command("cached", "--host-dir", self.dir), 1, "is on grainfs"),
            (self.command("replay", self.top / "absent"), 1, "cannot open the trace"),
            (self.command("replay"), 2, "a directory and a trace"),
            (self.command("cached", "--readers", "host,disk"), 2, "'disk' is none of page-lru"),
            (self.command("cached", "--readers", "peer"), 2, "needs --peer-dir"),
            (self.command("cached", "--scale", "nan"), 2, "--scale: 'nan'"),
            (self.command("cached", "--mix", "A"), 2, "does not apply to cached"),
            (self.command("cached", "--threads"), 2, "a value must follow"),
        ]:
            with self.subTest(cause):
                self.assertIn(cause, self.text(command, status))

    def test_a_signal_removes_the_files_and_the_bar(self):
        for number in (signal.SIGINT, signal.SIGTERM):
            screen, terminal = pty.openpty()
            self.addCleanup(os.close, screen)
            process = subprocess.Popen(
                self.command("cached", "--rounds", "99"), stderr=terminal,
                env={**os.environ, "TERM": "xterm"}, start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
            self.addCleanup(process.kill)
            self.addCleanup(os.close, terminal)
            deadline = time.monotonic() + 60
            while not list(self.dir.glob("*/rows")) and time.monotonic() < deadline:
                time.sleep(0.01)
            os.killpg(process.pid, number)
            self.assertEqual(process.wait(60), -number)
            shown = os.read(screen, 1 << 16)
            self.assertIn(b"% writing the files", shown)
            self.assertTrue(shown.endswith(b"\r\033[K"), shown)
            self.tearDown()

    def test_the_script_prints_tables_and_draws_the_chart(self):
        build = self.top / "build"
        build.mkdir()
        for folder in ("src", "mkfs"):
            (build / folder).symlink_to(BUILD / folder)
        output = self.text([sys.executable, SCRIPTS / "bench", "--scale", "0.002", "sequential",
                            "mount-time"], env={**os.environ, "GRAINFS_BUILD": str(build)})
        self.assertIn("| Sequential 1 MiB | mount-write | O_DIRECT |", output)
        self.assertIn("| Mounting an image of 2,000 files |", output)
        kept = build / "bench-0.002"
        self.assertEqual(sorted(path.name for path in kept.iterdir()),
                         ["mount-time.json", "performance.svg", "sequential.json"])
        self.assertIn("mount-read against O_DIRECT",
                      ElementTree.parse(kept / "performance.svg").getroot().itertext())


if __name__ == "__main__":
    unittest.main()
