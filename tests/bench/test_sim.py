"""grainfs sim, against plain models of the policies and published miss ratios."""

import csv
import json
import math
import os
import random
import subprocess
import tempfile
import unittest
from collections import OrderedDict
from pathlib import Path
from xml.etree import ElementTree

GRAINFS = Path(os.environ["GRAINFS_BUILD"]) / "src/cli/grainfs"
TRACES = Path(os.environ.get("GRAINFS_TRACES",
                             Path(os.environ["GRAINFS_SOURCE"]).parent / "shared/traces"))
SANITIZED = os.environ["GRAINFS_SANITIZE"] != "none"
POLICIES = ["lru", "s3fifo", "reuse", "gmm-admit", "gmm-evict", "gmm", "adaptive", "belady"]
CLASSICS = ["lru", "s3fifo", "arc", "lirs", "wtinylfu", "sieve", "lhd"]


def sim(trace, *options, status=0):
    """`trace` is a path, or a list of requests."""
    piped = isinstance(trace, list)
    done = subprocess.run(
        [GRAINFS, "sim", "-" if piped else trace, *map(str, options)], capture_output=True,
        input="".join("%s,%d,%d\n" % line for line in trace) if piped else None, text=True,
        errors="replace", timeout=280)
    assert done.returncode == status, done.stderr
    return done.stderr if status else done.stdout


def results(trace, *options):
    return json.loads(sim(trace, "--json", *options))["results"]


def skewed(count, seed=1):
    chance = random.Random(seed)
    return [(chance.choice("rrrw"), chance.choice([0, 2**43 - 8192, 2**62]) +
             int(2000 ** chance.random()) * 1536, chance.choice([1, 128, 4096, 9000]))
            for _ in range(count)]


def accesses(trace, flag):
    for op, offset, size in trace:
        pages = range(offset // 4096, (offset + size - 1) // 4096 + 1)
        yield from ((key, op == "w") for key in (pages if flag == "--pages" else [offset]))


def model_lru(stream, slots):
    cache, misses, write_backs = OrderedDict(), 0, 0
    for key, write in stream:
        misses += key not in cache
        cache[key] = cache.pop(key, False) or write
        if len(cache) > slots:
            write_backs += cache.popitem(last=False)[1]
    return misses, write_backs


def model_belady(keys, slots):
    cache, misses = set(), 0
    for at, key in enumerate(keys):
        misses += key not in cache
        cache.add(key)
        if len(cache) > slots:
            future = keys[at + 1:] + list(cache)
            cache.remove(max(cache, key=future.index))
    return misses


class Models(unittest.TestCase):
    def test_lru_equals_a_plain_model_with_its_latency(self):
        trace = skewed(20000)
        for flag in ("--pages", "--items"):
            stream = list(accesses(trace, flag))
            rows = results(trace, "--policy", "lru", flag, "1,64,127,1725", "--read-us", "50")
            for slots, row in zip((1, 64, 127, 1725), rows, strict=True):
                misses, write_backs = model_lru(stream, slots)
                self.assertEqual((row["accesses"], row["misses"], row["write_backs"]),
                                 (len(stream), misses, write_backs))
                total = len(stream) - misses + 50 * misses + 900 * write_backs
                self.assertAlmostEqual(row["mean_latency_us"], total / len(stream), places=4)

    def test_belady_is_exact_and_bounds_every_policy(self):
        trace = skewed(600)
        keys = [key for key, _ in accesses(trace, "--pages")]
        for slots in (1, 7, 40):
            rows = results(trace, "--policy", "all", "--pages", slots)
            self.assertEqual([row["policy"] for row in rows], POLICIES)
            self.assertEqual(rows[-1]["misses"], model_belady(keys, slots))
            self.assertEqual(rows[-1]["misses"], min(row["misses"] for row in rows))

    def test_a_case_comes_out_the_same_alone_and_among_others(self):
        trace = skewed(30000)
        for size in (["--items", "200"], ["--cache-size", "1M"]):
            together = results(trace, "--policy", "all", *size)
            alone = json.loads(sim(trace, "--json", *size))
            self.assertEqual(alone.pop("results"), [alone])
            self.assertEqual(together[POLICIES.index("adaptive")], alone)

    def test_as_mounted_a_small_miss_moves_sectors_and_a_write_is_read_back_free(self):
        row, = results([("r", 1000, 128), ("r", 1000, 128), ("r", 1100, 500), ("r", 2**20, 8192),
                        ("r", 2**20 + 5000, 100), ("w", 2**30, 100), ("r", 2**30 + 10, 50)],
                       "--cache-size", "4M")
        self.assertEqual((row["accesses"], row["misses"], row["device_read_bytes"]),
                         (6, 3, 1024 + 1024 + 8192))

    @unittest.skipIf(SANITIZED, "a sanitizer's memory is its own")
    def test_memory_follows_neither_the_trace_nor_an_unused_size(self):
        def peak_kib(requests, *options):
            with subprocess.Popen([GRAINFS, "sim", "-", *options], stdin=subprocess.PIPE,
                                  stdout=subprocess.DEVNULL, text=True) as process:
                process.stdin.writelines(f"w,{i * 8192},64\n" for i in range(requests))
                process.stdin.flush()
                status = Path(f"/proc/{process.pid}/status").read_text()
            return int(status.split("VmHWM:")[1].split()[0])

        options = ("--policy", "lru,adaptive", "--items", "1000")
        self.assertLess(peak_kib(1000000, *options), peak_kib(150000, *options) + 512)
        self.assertLess(peak_kib(100000, "--items", "500000000", "--policy", "lru"), 500000)


class Command(unittest.TestCase):
    def test_the_plot_has_a_curve_for_each_policy_and_any_name_stays_text(self):
        with tempfile.TemporaryDirectory() as folder:
            trace = Path(folder) / os.fsdecode(b"<a&b>\x01\xff\xc3\xa9")
            plot = Path(folder) / "plot.svg"
            trace.write_text("".join("%s,%d,%d\n" % line for line in skewed(2000)))
            table = sim(trace, "--policy", "lru,belady", "--pages", "100,10,1000", "--plot", plot)
            root = ElementTree.parse(plot).getroot()
            self.assertIn("is the trace itself",
                          sim(trace, "--pages", 1, "--plot", trace, status=2))
            self.assertIn("cannot write the plot",
                          sim(trace, "--pages", 1, "--plot", folder, status=1))
        self.assertEqual([line.split()[:2] for line in table.splitlines()[1:]],
                         [[name, size] for name in ("lru", "belady")
                          for size in ("10", "100", "1000")])
        self.assertIn("Miss ratio: <a&b>??é", root.itertext())
        lru, belady = ([float(point.split(",")[1]) for point in curve.get("points").split()]
                       for curve in root.findall(".//{*}polyline"))
        self.assertTrue(lru[0] < lru[1] < lru[2] and lru[1] < belady[1], (lru, belady))

    def test_a_mistake_gets_one_line(self):
        for options, status, cause in [
            ([], 2, "give a size"),
            (["--pages", 0], 2, "--pages: '0'"),
            (["--pages", 10**12], 2, "--pages: '1000000000000'"),
            (["--cache-size", "4K"], 2, "give from 1 MiB"),
            (["--pages", 1, "--items", 1], 2, "only one of"),
            (["--pages", 1, "--policy", "lru,arc"], 2, "unknown policy 'arc'"),
            (["--cache-size", "1M", "--policy", "belady"], 2, "use --pages or --items"),
            (["--pages", 1, "--coalesce", "never"], 2, "needs --cache-size"),
            (["--pages", 1, "--hit-us", "nan"], 2, "not a number of microseconds"),
            (["--pages", 1], 1, "line 2"),
        ]:
            with self.subTest(cause):
                text = sim([("r", 0, 1), ("x", 0, 1)], *options, status=status)
                self.assertIn(cause, text)
                self.assertEqual(text.count("\n"), 1)


@unittest.skipUnless((TRACES / "reference.tsv").exists(), f"there are no traces in {TRACES}")
@unittest.skipIf(SANITIZED, "too slow under a sanitizer")
class RealTraces(unittest.TestCase):
    def test_the_classics_match_libcachesim_and_adaptive_beats_them(self):
        with open(TRACES / "reference.tsv") as table:
            cases = list(csv.DictReader(table, delimiter="\t"))
        over_lru, over_best = [], []
        for case in cases:
            lru, s3fifo, adaptive = (row["miss_ratio"] for row in results(
                TRACES / f"{case['trace']}.csv.zst", "--policy", "lru,s3fifo,adaptive",
                case["flag"], case["slots"]))
            self.assertEqual(f"{lru:.4f}", case["lru"], case)
            self.assertAlmostEqual(s3fifo / float(case["s3fifo"]), 1, delta=0.02, msg=case)
            over_lru.append(adaptive / lru)
            over_best.append(adaptive / min(float(case[name]) for name in CLASSICS))
        self.assertLess(max(over_lru), 1.01)
        self.assertLess(math.prod(over_lru) ** (1 / len(cases)), 0.88)
        self.assertLess(math.prod(over_best) ** (1 / len(cases)), 0.98)


if __name__ == "__main__":
    unittest.main()
