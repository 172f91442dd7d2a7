"""grainfs sim --placement and grainfs phases, against plain models."""

import json
import math
import subprocess
import unittest
from collections import Counter

from test_sim import GRAINFS, SANITIZED, TRACES, results, sim, skewed

CHUNK = 256 * 1024


def phases(*options, status=0):
    done = subprocess.run([GRAINFS, "phases", *map(str, options)], capture_output=True, text=True,
                          timeout=60)
    assert done.returncode == status, done.stderr
    rows = (line.split(",") for line in done.stdout.splitlines()[1:])
    return done.stderr if status else [(op, int(offset), int(size)) for op, offset, size in rows]


def hit_ratios(trace, kinds, *options):
    return [row["fast_hit_ratio"]
            for row in results(trace, "--placement", kinds, "--fast-size", "10%", *options)]


def page_counts(trace, epoch, chunk):
    return [Counter(page * 4096 // chunk for _, offset, size in trace[first:first + epoch]
                    for page in range(offset // 4096, (offset + size - 1) // 4096 + 1))
            for first in range(0, len(trace), epoch)]


class Counting(unittest.TestCase):
    def test_a_case_worked_by_hand(self):
        # History has nothing up, then chunk 0 twice, then chunk 1. Chunk 0 leaves dirty.
        trace = [("r", 0, 8192), ("w", 0, 1), ("r", CHUNK - 1, 4098), ("r", CHUNK, 4096)]
        row = json.loads(sim(trace, "--placement", "history", "--fast-size", "256K", "--json"))
        self.assertEqual(row.pop("results"), [row])
        expected = {"placement": "history", "chunks": 2, "epoch": 1, "epochs": 4, "accesses": 7,
                    "fast_hit_ratio": 1, "overall_hit_ratio": 3 / 7, "rmse": 1,
                    "promoted_bytes": 2 * CHUNK, "demoted_bytes": CHUNK, "bytes_moved": 3 * CHUNK}
        for key, value in expected.items():
            self.assertAlmostEqual(row[key], value, msg=key)
        moves = 2 * 64 * (6.4 + 3.2) + 64 * (3.2 + 32)
        idle = (3 * 50 + 4 * 100) * (1 + 2 * 0.1) * CHUNK / 2**30
        self.assertAlmostEqual(row["energy_joules"] * 1e9, 3 * 3.2 + 4 * 6.4 + moves + idle, 3)

    def test_the_oracle_is_the_bound_and_rmse_is_of_page_counts(self):
        trace, fast = skewed(4000), 9
        epochs = page_counts(trace, 100, 8192)
        chunks = set().union(*epochs)
        rows = results(trace, "--placement", "all", "--fast-size", fast * 8192, "--chunk-size",
                       "8K", "--epoch", 100, "--lstm-width", 4)
        by_name = {row["placement"]: row for row in rows}
        self.assertEqual(list(by_name), ["history", "decay", "kleio", "lstm", "adaptive", "oracle"])
        best = (sum(count for epoch in epochs[30:] for _, count in epoch.most_common(fast)) /
                sum(sum(epoch.values()) for epoch in epochs[30:]))
        self.assertAlmostEqual(by_name["oracle"]["fast_hit_ratio"], best)
        self.assertEqual(by_name["oracle"]["rmse"], 0)
        squares = sum((now[chunk] - before[chunk]) ** 2
                      for before, now in zip(epochs[29:], epochs[30:]) for chunk in chunks)
        self.assertAlmostEqual(by_name["history"]["rmse"], math.sqrt(squares / 10 / len(chunks)))
        for row in rows[:-1]:
            self.assertEqual(row["chunks"], len(chunks))
            self.assertTrue(0 < row["fast_hit_ratio"] < best, row)

    def test_only_the_oracle_looks_ahead(self):
        once = [("r", chunk * CHUNK, 65536) for chunk in range(100)]
        self.assertEqual(hit_ratios(once, "all", "--epoch", 5), [0, 0, 0, 0, 0, 1])

    def test_the_table_and_the_papers_network(self):
        text = sim(skewed(8), "--fast-size", "1M,100%", "--epoch", 4, "--lstm-layers", 2,
                   "--lstm-width", 256, "--lstm-memory", "32M")
        self.assertEqual([line.split()[:2] for line in text.splitlines()[:2]],
                         [["placement", "fast"], ["adaptive", "1"]])

    def test_a_mistake_gets_one_line(self):
        size = ["--fast-size", "1M"]
        for options, status, cause in [
            (["--placement", "lstm"], 2, "give the fast tier's size"),
            ([*size, "--placement", "lru"], 2, "'lru' is none of"),
            (["--fast-size", "4K"], 2, "less than one chunk of 256 KiB"),
            (["--fast-size", "101%"], 2, "not a percentage"),
            ([*size, "--chunk-size", 5000], 2, "multiple of 4 KiB"),
            ([*size, "--epoch", 0], 2, "--epoch: '0'"),
            ([*size, "--pages", 1], 2, "--fast-size is for tiers and --pages for caches"),
            ([*size, "--lstm-layers", 2, "--lstm-width", 256], 2, "capped at 16 MiB"),
            (size, 1, "line 2"),
        ]:
            with self.subTest(cause):
                text = sim([("r", 0, 1), ("x", 0, 1)], *options, status=status)
                self.assertIn(cause, text)
                self.assertEqual(text.count("\n"), 1)


class Phases(unittest.TestCase):
    def test_groups_turn_hot_in_a_cycle_of_3_to_8(self):
        cycles = set()
        for seed in range(30):
            trace = phases("--seed", seed, "--epoch", 100, "--epochs", 16)
            epochs = page_counts(trace, 100, 100 * CHUNK)
            hot = [epoch.most_common(1)[0][0] for epoch in epochs]
            cycle = len(set(hot))
            cycles.add(cycle)
            self.assertEqual(hot[cycle:], hot[:-cycle])
            self.assertEqual(set().union(*epochs), set(range(10)))
            self.assertAlmostEqual(sum(map(Counter.get, epochs, hot)) / 1600, 0.82, delta=0.04)
            self.assertAlmostEqual(sum(op == "w" for op, _, _ in trace) / 1600, 0.2, delta=0.04)
        self.assertEqual(cycles, set(range(3, 9)))

    def test_options(self):
        trace = phases("--cycle", 2, "--stay", 3, "--group", 1, "--epoch", 2, "--epochs", 9,
                       "--noise", 0, "--writes", 1)
        seen = [(op, offset // CHUNK) for op, offset, _ in trace]
        self.assertEqual(seen, [("w", seen[0][1])] * 6 + [seen[6]] * 6 + [seen[0]] * 6)
        self.assertNotEqual(seen[0], seen[6])
        self.assertIn("--noise: '2' is not a number from 0 to 1", phases("--noise", 2, status=2))
        with open("/dev/full", "w") as full:
            done = subprocess.run([GRAINFS, "phases"], stdout=full, stderr=subprocess.PIPE)
        self.assertEqual((done.returncode, done.stderr.count(b"No space left")), (1, 1))

    def test_the_lstm_learns_what_history_cannot(self):
        trace = phases("--cycle", 7, "--group", 20, "--epoch", 400, "--epochs", 40)
        history, lstm, oracle = hit_ratios(trace, "history,lstm,oracle", "--epoch", 400)
        self.assertGreater(lstm, 1.65 * history)
        self.assertGreater(lstm, 0.95 * oracle)


@unittest.skipUnless((TRACES / "blk-arc-p6.csv.zst").exists(), f"there are no traces in {TRACES}")
@unittest.skipIf(SANITIZED, "too slow under a sanitizer")
class RealTraces(unittest.TestCase):
    def test_adaptive_keeps_up_with_the_counts(self):
        *counts, adaptive = hit_ratios(TRACES / "mem-sjeng.csv.zst", "history,decay,adaptive")
        self.assertGreater(adaptive, max(counts) - 0.02)

    def test_the_counts_match_an_independent_estimate(self):
        ratios = hit_ratios(TRACES / "blk-arc-p6.csv.zst", "history,decay,oracle")
        for ratio, estimate in zip(ratios, [0.56, 0.76, 0.96]):
            self.assertAlmostEqual(ratio, estimate, delta=0.02)


if __name__ == "__main__":
    unittest.main()
