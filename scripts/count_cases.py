"""Counts the test cases in meson's logs and prints `N passed, N failed[, N skipped]`.

Meson knows only programs. The cases are read from what cmocka and unittest print; any other
program is one case. A program that fails, crashes or times out always counts as a failure,
whatever it printed. The exit status is 1 if anything failed or nothing ran.
"""

import argparse
import json
import re
import sys
from collections import Counter
from pathlib import Path


def cmocka_cases(output: str) -> Counter[str]:
    started = output.count("[ RUN      ] ")
    passed = output.count("[       OK ] ")
    skipped = sum(map(int, re.findall(r"\[  SKIPPED \] (?:\S+: )?(\d+) test\(s\)", output)))
    return Counter(passed=passed, skipped=skipped, failed=max(started - passed - skipped, 0))


def unittest_cases(output: str) -> Counter[str]:
    cases: Counter[str] = Counter()
    for ran, verdict in re.findall(r"^Ran (\d+) tests? in .*\n\n(.*)", output, re.MULTILINE):
        counts = Counter({key: int(n) for key, n in re.findall(r"(\w[\w ]*)=(\d+)", verdict)})
        failed = counts["failures"] + counts["errors"] + counts["unexpected successes"]
        skipped = counts["skipped"] + counts["expected failures"]
        cases.update(passed=max(int(ran) - failed - skipped, 0), failed=failed, skipped=skipped)
    return cases


def program_cases(result: str, output: str) -> Counter[str]:
    cases = cmocka_cases(output) + unittest_cases(output)
    if result not in ("OK", "SKIP"):
        cases["failed"] = max(cases["failed"], 1)
    elif not cases:
        cases["passed" if result == "OK" else "skipped"] = 1
    return cases


def log_cases(log: Path) -> Counter[str]:
    if not log.exists():
        print(f"{log} is missing: the tests did not run", file=sys.stderr)
        return Counter(failed=1)
    cases: Counter[str] = Counter()
    with log.open(encoding="utf-8", errors="replace") as lines:
        for line in lines:
            program = json.loads(line)
            output = f"{program.get('stdout') or ''}\n{program.get('stderr') or ''}"
            cases += program_cases(program["result"], output)
    return cases


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="*", type=Path, metavar="testlog.json")
    parser.add_argument("--left-out", type=int, default=0, help="programs to count as skipped")
    parser.add_argument("--passed", type=int, default=0, help="other checks that passed")
    parser.add_argument("--failed", type=int, default=0, help="other checks that failed")
    args = parser.parse_args()

    total = Counter(passed=args.passed, failed=args.failed, skipped=args.left_out)
    for log in args.logs:
        total += log_cases(log)
    skipped = f", {total['skipped']} skipped" if total["skipped"] else ""
    print(f"{total['passed']} passed, {total['failed']} failed{skipped}")
    return 1 if total["failed"] or not total else 0


if __name__ == "__main__":
    sys.exit(main())
