"""The code that needs only libc compiles for arm64, and the suite `portable` passes under qemu."""

import json
import os
import shutil
import sys
import tempfile
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

from harness import BUILD, SOURCE, run  # noqa: E402

COMPILER = "aarch64-linux-gnu-gcc"
LIBRARIES = ["base", "policy", "cache", "client"]


def introspect(what):
    return json.loads((BUILD / f"meson-info/intro-{what}.json").read_text())


TARGETS = {target["name"]: target["target_sources"][0] for target in introspect("targets")
           if target["type"] in ("executable", "static library")}


class Arm64(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        # Alone, because the headers beside it are the host's.
        shutil.copy("/usr/include/cmocka.h", cls.folder)
        cls.objects = cls.compile(*LIBRARIES)

    @classmethod
    def compile(cls, *targets):
        """With the host build's sources and definitions."""
        def compile_one(target, source):
            output = cls.folder / f"{target}{source.replace('/', '-')[-100:]}.o"
            flags = [flag for flag in TARGETS[target]["parameters"]
                     if flag.startswith(("-D", "-W", "-std"))]
            run(*cls.command(), *flags, "-c", source, "-o", output)
            return output

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            jobs = [pool.submit(compile_one, target, source)
                    for target in targets for source in TARGETS[target]["sources"]]
        return [job.result() for job in jobs]

    @classmethod
    def command(cls):
        folders = [cls.folder, *(SOURCE / name for name in ("include", "src", "tests"))]
        return [COMPILER, "-O2", "-Werror", *(f"-I{folder}" for folder in folders)]

    def emulate(self, *inputs, **options):
        program = self.folder / self.id()
        run(*self.command(), "-static", "-pthread", "-o", program, SOURCE / "tests/arm64/runner.c",
            *inputs, "-lm", **options)
        # With no more than ARMv8.0, which is also the quickest to emulate.
        return run("qemu-aarch64", "-cpu", "cortex-a53", program, check=False, timeout=250)

    def test_a_failure_is_noticed(self):
        done = self.emulate("-xc", "-", input="""
            #include "unit.h"
            static void wrong(void **state) { assert_int_equal(1, 2); }
            int main(void) {
                const struct CMUnitTest tests[] = {cmocka_unit_test(wrong)};
                return cmocka_run_group_tests(tests, NULL, NULL);
            }""")
        self.assertEqual(done.returncode, 1)
        self.assertIn("1 is not from 2 to 2", done.stdout)


def add_case(name):
    def case(self):
        done = self.emulate(*self.compile(f"test_{name}"), *self.objects)
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
        self.assertIn("\npassed ", done.stdout)

    setattr(Arm64, f"test_{name}", case)


for test in introspect("tests"):
    if "grainfs:portable" in test["suite"]:
        add_case(test["name"])

if __name__ == "__main__":
    unittest.main()
