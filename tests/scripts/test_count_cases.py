"""The last line of `./run test` counts cases, and no kind of failure is lost from it."""

import json
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[2] / "scripts/count_cases.py"
PASS = "[ RUN      ] a\n[       OK ] a\n"
FAIL = "[ RUN      ] b\n[  FAILED  ] b\n[  FAILED  ] 1 test(s), listed below:\n[  FAILED  ] b\n"
SKIP = "[ RUN      ] c\n[  SKIPPED ] c\n[  SKIPPED ] 1 test(s), listed below:\n[  SKIPPED ] c\n"


def count(*programs):
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "testlog.json")
        if programs:
            log.write_text("".join(json.dumps({"result": result, "stdout": output}) + "\n"
                                   for result, output in programs))
        done = subprocess.run([sys.executable, SCRIPT, log], capture_output=True, text=True)
    return done.stdout.strip(), done.returncode


class Count(unittest.TestCase):
    def test_cases_add_up_over_programs(self):
        self.assertEqual(count(("OK", PASS * 2), ("OK", "Ran 3 tests in 0.1s\n\nOK\n")),
                         ("5 passed, 0 failed", 0))

    def test_cmocka_failures_and_skips_count_once(self):
        self.assertEqual(count(("FAIL", PASS + FAIL + SKIP)), ("1 passed, 1 failed, 1 skipped", 1))

    def test_unittest_failures_and_skips(self):
        output = "Ran 9 tests in 1.0s\n\nFAILED (failures=1, errors=2, skipped=4)\n"
        self.assertEqual(count(("FAIL", output)), ("2 passed, 3 failed, 4 skipped", 1))

    def test_a_crash_after_the_last_case_is_a_failure(self):
        self.assertEqual(count(("FAIL", PASS)), ("1 passed, 1 failed", 1))

    def test_a_silent_timeout_is_a_failure(self):
        self.assertEqual(count(("TIMEOUT", "")), ("0 passed, 1 failed", 1))

    def test_another_kind_of_program_is_one_case(self):
        self.assertEqual(count(("OK", "fine"), ("SKIP", "")), ("1 passed, 0 failed, 1 skipped", 0))

    def test_a_missing_log_is_a_failure(self):
        self.assertEqual(count(), ("0 passed, 1 failed", 1))


if __name__ == "__main__":
    unittest.main()
