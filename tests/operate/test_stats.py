"""The three views of `grainfs stats`, against reads whose number and size are known."""

import importlib
import os
import pty
import re
import signal
import subprocess
import sys
import termios
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))
harness = importlib.import_module("harness")
GRAINFS, MIB, run = harness.GRAINFS, harness.MIB, harness.run

ROWS, ROW, PASSES = 200, 128, 4


def lines_of(frame):
    return {line[:13].strip(): line[13:] for line in frame.splitlines()}


class Case(harness.VolumeCase):
    def read_rows(self, volume):
        with self.opened(volume.dir / "table", os.O_RDONLY) as fd:
            for _ in range(PASSES):
                for row in range(ROWS):
                    os.pread(fd, ROW, row * 37 % ROWS * 8192)

    def used(self, **names):
        """Under LRU each row has missed once, and then hit."""
        volume = self.volume(**names)
        volume.mkfs("64M")
        volume.mount("policy=lru")
        (volume.dir / "table").write_bytes(harness.noise(2 * MIB))
        volume.remount()
        self.read_rows(volume)
        return volume


class Text(Case):
    def test_it_shows_what_happened(self):
        volume = self.used()
        text = run(GRAINFS, "stats", volume.dir).stdout
        lines, stats = lines_of(text), volume.stats()
        self.assertRegex(lines["reads"], r"^800, asking for 100(\.0)? KiB; hit ratio 75.0%$")
        self.assertRegex(lines["fine cache"], r"^600 hits, 200 misses \(75.0% hit\), holding 25")
        self.assertAlmostEqual(float(lines["traffic"].split()[0]),
                               stats["device"]["read_bytes"] / (ROWS * ROW * PASSES), delta=0.0051)
        self.assertEqual(lines["slow tier"], "none")
        self.assertRegex(lines["policy"], "^lru")
        self.assertRegex(text, r"slab class +128 B .* 200 items")
        self.assertRegex(text, r"miss, in the daemon( +[\d.]+ [num]?s){4}\n")
        self.assertRegex(text, r"in-process gather( +-){4}\n")
        self.assertEqual(stats["read"]["hit_ratio"], 0.75)

    def test_the_lines_of_the_first_release_keep_their_form(self):
        text = run(GRAINFS, "stats", self.mounted().dir).stdout
        size = r"[\d.]+ (B|.iB)"
        for line in (f"image        /.*, {size} of {size} used",
                     f"fine cache   0 hits, 0 misses, holding {size}",
                     f"page cache   0 hits, 0 misses, holding {size}",
                     rf"memory       {size} of {size}: fine {size}, pages {size} \({size} dirty\)",
                     rf"device       {size} in \d+ reads, {size} written; \w+, \w+, \d+-byte \w+",
                     "in-process   0 reads, 0 clients attached", "policy       adaptive.*"):
            self.assertRegex(text, f"(?m)^{line}$")
        self.assertNotRegex(text, r"\b(nan|inf)\b")

    def test_wrong_usage(self):
        for flags, cause in [("--json --watch", "only one of"), ("--count 2", "go with --watch"),
                             ("--watch --interval 0", "out of range"),
                             ("--watch --interval soon", "not a time"), ("--watch --count 0", "0")]:
            done = run(GRAINFS, "stats", self.scratch, *flags.split(), check=False)
            self.assertEqual((done.returncode, done.stdout, done.stderr.count("\n")), (2, "", 1))
            self.assertIn(cause, done.stderr)


class Prometheus(Case):
    ODD = os.fsdecode(b'a "b"\\c\n{d="e"} \xc3\xa9 \xff\xc3')

    def test_samples_agree_with_the_reads(self):
        volume = self.used()
        text = run(GRAINFS, "stats", volume.dir, "--prometheus").stdout
        samples = [sample for family in text_string_to_metric_families(text)
                   for sample in family.samples]

        def values(name, **labels):
            return [sample.value for sample in samples if sample.name == "grainfs_" + name
                    and labels.items() <= sample.labels.items()]

        self.assertEqual(values("cache_hits_total", cache="fine"), [600])
        self.assertEqual(values("cache_misses_total"), [200, 0])
        self.assertEqual(values("read_bytes_total"), [800 * ROW])
        self.assertEqual(values("slab_class_items", item_size="128"), [200])
        self.assertEqual(sum(values("memory_bytes")), *values("memory_used_bytes"))
        self.assertEqual(values("info", policy="lru", image=str(volume.image)), [1])
        buckets = values("read_latency_seconds_bucket", kind="daemon_miss")
        self.assertEqual(buckets, sorted(buckets))
        self.assertEqual(buckets[-1:], values("read_latency_seconds_count", kind="daemon_miss"))
        self.assertGreater(buckets[-1], 0)
        series = {(sample.name, *sorted(sample.labels.items())) for sample in samples}
        self.assertEqual(len(series), len(samples))

    def test_labels_are_escaped(self):
        volume = self.used(image=self.ODD + ".img", folder=self.ODD)
        text = run(GRAINFS, "stats", volume.dir, "--prometheus").stdout
        label = f'mountpoint="{self.scratch}/' + r'a \"b\"\\c\n{d=\"e\"} é \\xff\\xc3"'
        for line in text.splitlines():
            self.assertRegex(line, rf"^(# (HELP|TYPE) |grainfs_\w+\{{{re.escape(label)}[,}}])")
        self.assertEqual(run(GRAINFS, "stats", volume.dir).stdout.count("\n{d="), 0)

    @harness.needs("promtool")
    def test_promtool_finds_no_fault(self):
        volume = self.used(image=self.ODD + ".img", folder=self.ODD)
        run("promtool", "check", "metrics",
            input=run(GRAINFS, "stats", volume.dir, "--prometheus").stdout)

    def test_a_full_disk_is_an_error(self):
        with open("/dev/full", "w") as full:
            done = subprocess.run([GRAINFS, "stats", self.mounted().dir, "--prometheus"],
                                  stdout=full, stderr=subprocess.PIPE, text=True, timeout=100)
        self.assertEqual(done.returncode, 1)
        self.assertRegex(done.stderr, r"\A.*No space left.*\n\Z")


class Tiers(Case):
    def test_both_views_show_them(self):
        volume = self.formatted("8M", "--slow", self.scratch / "slow", "--slow-size", "16M")
        volume.mount("placement=off")
        (volume.dir / "table").write_bytes(harness.noise(10 * MIB))
        volume.remount()
        lines = lines_of(run(GRAINFS, "stats", volume.dir).stdout)
        self.assertRegex(lines["image"], r", 10 MiB of 2\d(\.\d)? MiB used$")
        self.assertRegex(lines["slow tier"], r"^[\d.]+ MiB of 15.8 MiB used, ")
        self.assertRegex(lines["placement"], r"^off; epoch \d+, chunks of 256 KiB$")
        self.assertEqual(lines["migration"], "0 B up, 0 B down; 0 B on both tiers")

        text = run(GRAINFS, "stats", volume.dir, "--prometheus").stdout
        tiers = volume.stats()["tier"]
        self.assertEqual(re.findall(r'tier_used_bytes.*tier="(\w+)"} (\d+)', text),
                         [(name, str(tiers[name]["used"])) for name in ("fast", "slow")])
        self.assertEqual(len(re.findall(r"(?m)^# TYPE grainfs_tier_", text)), 13)


class Watch(Case):
    def watch(self, volume, *flags, stdout=subprocess.PIPE):
        process = subprocess.Popen([GRAINFS, "stats", volume.dir, "--watch", *flags], text=True,
                                   stdout=stdout, stderr=subprocess.PIPE,
                                   env={**os.environ, "TERM": "xterm"})
        self.addCleanup(process.__exit__, None, None, None)
        self.addCleanup(process.kill)
        return process

    def test_totals_and_then_rates(self):
        text = run(GRAINFS, "stats", self.used().dir, "--watch", "--interval", "10ms", "--count",
                   "3").stdout
        self.assertEqual(re.findall(r"(?m)^reads +([^,]*)", text), ["800", "0/s", "0/s"])
        self.assertEqual(len(re.findall(r"miss, in the daemon( +-){4}\n", text)), 2)
        self.assertNotIn("\033", text)

    def test_a_frame_has_the_reads_of_its_interval(self):
        volume = self.used()
        process = self.watch(volume, "--interval", "20ms")
        process.stdout.readline()
        self.read_rows(volume)
        busy = next(line for line in process.stdout if re.match(r"reads +[1-9][\d.]*/s", line))
        self.assertIn("hit ratio 100.0%", busy)

    def test_it_ends_well(self):
        volume = self.mounted()
        for end in (lambda: process.send_signal(signal.SIGINT), lambda: process.stdout.close(),
                    volume.umount):
            process = self.watch(volume, "--interval", "100ms")
            process.stdout.readline()
            end()
            self.assertEqual(process.wait(30), 0)
        self.assertIn("was unmounted", process.stderr.read())

    def test_a_dead_daemon_is_an_error(self):
        volume = self.mounted()
        process = self.watch(volume, "--interval", "20ms")
        process.stdout.readline()
        volume.kill()
        self.assertEqual(process.wait(30), 1)
        self.assertIn("the daemon has died", process.stderr.read())

    def test_a_terminal_is_redrawn_within_its_height(self):
        master, terminal = pty.openpty()
        self.addCleanup(os.close, master)
        self.addCleanup(os.close, terminal)
        termios.tcsetwinsize(terminal, (6, 500))
        process = self.watch(self.mounted(), "--interval", "10ms", "--count", "2", stdout=terminal)
        self.assertEqual(process.wait(30), 0)
        os.write(terminal, b"END")
        shown = b""
        while not shown.endswith(b"END"):
            shown += os.read(master, 65536)
        self.assertEqual([frame.count(b"\n") for frame in shown.split(b"\033[H\033[J")], [0, 5, 5])


if __name__ == "__main__":
    harness.main()
