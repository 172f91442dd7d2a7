"""Turns the results of scripts/bench into Markdown tables. A case without a result is left out."""

import statistics
from collections.abc import Sequence

from bench_chart import Ratio, format_ratio
from bench_mounts import MIB, Json

Results = dict[str, Json]

# For each case: its title, and (way in, baseline, target). Those without a target show the losses.
COMPARISONS: dict[str, tuple[str, list[tuple[str, str, float | None]]]] = {
    "cached": ("Cached 128 B rows", [
        ("gather", "host", 12), ("shim", "host", 2), ("pread", "host", 1.5),
        ("mount", "peer", 1.3), ("mount", "host", None), ("shim", "host-mmap", None)]),
    "synthetic-a": ("Synthetic A", [("shim", "page-lru", 0.85)]),
    "synthetic-b": ("Synthetic B", [("shim", "page-lru", 0.85)]),
    "synthetic-c": ("Synthetic C", [("shim", "page-lru", 0.85)]),
    "synthetic-d": ("Synthetic D", [("shim", "page-lru", 0.85)]),
    "synthetic-e": ("Synthetic E, uniform", [("shim", "page-lru", 50), ("mount", "page-lru", 2)]),
    "synthetic-e-zipf": ("Synthetic E, Zipf", [("shim", "page-lru", 10)]),
    "recsys": ("Recommendation", [
        ("gather", "page-lru", 4), ("gather", "page-lru-batched", 1.3),
        ("shim", "page-lru", 1.35), ("mount", "page-lru", None)]),
    "linkbench": ("LinkBench", [("shim", "page-lru", 1.35), ("mount", "page-lru", None)]),
    "sequential": ("Sequential 1 MiB", [
        ("mount-read", "direct-read", 0.6), ("mount-write", "direct-write", 0.6)]),
}
BYTES_SAVED = {"recsys": 0.9, "linkbench": 0.7}
NAMES = {"peer": "bindfs", "direct-read": "O_DIRECT", "direct-write": "O_DIRECT"}


def table(title: str, header: Sequence[str], labels: int, rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    rule = ["---"] * labels + ["--:"] * (len(header) - labels)
    lines = ["| " + " | ".join(row) + " |" for row in [header, rule, *rows]]
    return "\n".join([f"## {title}", "", *lines, "", ""])


def duration(ns: float | None) -> str:
    if ns is None:
        return "–"
    for unit in ("ns", "µs", "ms"):
        if ns < 999.5:
            return f"{ns:.3g} {unit}"
        ns /= 1000
    return f"{ns:.3g} s"


def optional(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)


def verdict(met: bool) -> str:
    return "yes" if met else "**no**"


def reader(result: Json, name: str) -> Json:
    rows: list[Json] = result["readers"]
    return next(row for row in rows if row["name"] == name)


def ratios(results: Results) -> list[Ratio]:
    return [
        Ratio(title, way, NAMES.get(against, against),
              reader(results[case], against)["ns_per_op"] / reader(results[case], way)["ns_per_op"],
              target)
        for case, (title, pairs) in COMPARISONS.items() if case in results
        for way, against, target in pairs
    ]


def speed_table(results: Results) -> str:
    rows = [[r.workload, r.way, r.against, format_ratio(r.value),
             format_ratio(r.target) if r.target else "",
             verdict(r.value >= r.target) if r.target else ""] for r in ratios(results)]
    return table("Speed", ["Workload", "Way in", "Against", "Speed", "Target", "Met"], 3, rows)


def traffic_table(results: Results) -> str:
    rows = []
    for case, target in BYTES_SAVED.items():
        if case in results:
            ours, theirs = (reader(results[case], name)["device_read_bytes_per_op"]
                            for name in ("shim", "page-lru"))
            saved = 1 - ours / theirs if theirs else 0
            rows.append([COMPARISONS[case][0], f"{theirs:.0f} B", f"{ours:.0f} B", f"{saved:.1%}",
                         f"{target:.0%}", verdict(saved >= target)])
    header = ["Workload", "page-lru", "shim", "Fewer", "Target", "Met"]
    return table("Device bytes read for one operation", header, 1, rows)


def threads_table(results: Results) -> str:
    rows = []
    for one in results.get("threads", {}).get("one", {}).get("readers", []):
        two = reader(results["threads"]["two"], one["name"])
        gain = two["ops_per_second"] / one["ops_per_second"]
        has_target = one["name"] != "host"
        rows.append([one["name"], f"{one['ops_per_second'] / 1e6:.3g} M/s",
                     f"{two['ops_per_second'] / 1e6:.3g} M/s", format_ratio(gain),
                     "1.7×" if has_target else "", verdict(gain >= 1.7) if has_target else ""])
    header = ["Reader", "One thread", "Two threads", "Gain", "Target", "Met"]
    return table("Cached rows from two threads", header, 1, rows)


def scale_table(results: Results) -> str:
    rows = []
    for line in results.get("scale", {}).get("results", []):
        size = line["size"]
        rows.append([line["case"], line["operation"],
                     f"{size / (1 << 30):g} GiB" if line["unit"] == "bytes" else
                     f"{size:,} {line['unit']}",
                     duration(line["small_ns_per_op"]), duration(line["ns_per_op"]),
                     format_ratio(line["growth"]), verdict(line["growth"] <= 2)])
    header = ["Case", "Operation", "Size", "At a tenth", "At that size", "Growth", "At most 2×"]
    return table("Scale", header, 2, rows)


def limits_table(results: Results) -> str:
    rows = []
    if "unpack" in results:
        ours, theirs = (sum(line["ns_per_op"] * line["size"]
                            for line in results["unpack"][name]["results"])
                        for name in ("grainfs", "fuse2fs"))
        count = results["unpack"]["grainfs"]["results"][0]["size"]
        rows.append([f"Unpacking and deleting {count:,} small files", duration(ours),
                     f"fuse2fs: {duration(theirs)}", verdict(ours <= theirs)])
    if "mount-time" in results:
        seconds = statistics.median(results["mount-time"]["seconds"])
        rows.append([f"Mounting an image of {results['mount-time']['files']:,} files",
                     duration(seconds * 1e9), "1 s", verdict(seconds < 1)])
    if "upkeep" in results:
        peak, cache = (results["upkeep"][key] / MIB for key in ("peak_bytes", "cache_size"))
        rows.append([f"The daemon's peak resident memory with a {cache:.3g} MiB cache",
                     f"{peak:.1f} MiB", f"{cache + 48:.1f} MiB", verdict(peak <= cache + 48)])
        for key, what, most in (("training", "Training, of a busy daemon's CPU time", 0.05),
                                ("idle", "An idle daemon, of one CPU", 0.005)):
            share = results["upkeep"][key]
            rows.append([what, f"{share:.2%}", f"{most:.1%}", verdict(share < most)])
    if "gmm" in results:
        score, portable, read = (results["gmm"][key] for key in
                                 ("score_ns", "portable_score_ns", "device_read_ns"))
        rows.append([f"A score of 256 Gaussians, by the {results['gmm']['kernel']} kernel",
                     duration(score), f"2% of a device read: {duration(read / 50)}; a quarter of "
                     f"the portable kernel's time: {duration(portable / 4)}",
                     verdict(score <= min(read / 50, portable / 4))])
    return table("Limits", ["What", "Measured", "At most", "Met"], 1, rows)


def detail_table(title: str, result: Json) -> str:
    rows = [[NAMES["peer"] if row["name"] == "peer" else row["name"],
             *(duration(row[key]) for key in ("ns_per_op", "p50_ns", "p99_ns", "p999_ns")),
             optional(row["hit_ratio"], ".2%"),
             optional(row["device_read_bytes_per_op"], ",.0f"),
             optional(row["device_write_bytes_per_op"], ",.0f"),
             duration(row["cpu_ns_per_op"]), duration(row["daemon_cpu_ns_per_op"])]
            for row in result["readers"]]
    header = ["Reader", "Time", "p50", "p99", "p99.9", "Hits", "Bytes read", "Bytes written", "CPU",
              "Daemon's CPU"]
    notes = " ".join(result["notes"])
    return table(title, header, 1, rows) + (notes + "\n\n" if notes else "")


def markdown(results: Results) -> str:
    parts = [speed_table(results), traffic_table(results), threads_table(results),
             scale_table(results), limits_table(results)]
    parts += [detail_table(title, results[case])
              for case, (title, _) in COMPARISONS.items() if case in results]
    return "".join(parts).rstrip("\n")
