"""Whole programs: importing the package from where it is put, the example and the benchmark."""

import importlib
import json
import os
import re
import shutil
import sys
import venv
from pathlib import Path

from support import PACKAGE_FOLDER, OnHost, OnOwnMount, grainfs, harness, np, unsanitized

EXAMPLE = harness.SOURCE / "examples/dlrm.py"
LIBRARY = harness.BUILD / "src/client/libgrainfs.so.1"
LOADED = ("import grainfs; "
          "print(*{line.split(None, 5)[5] for line in open('/proc/self/maps') "
          "if 'libgrainfs' in line}, end='')")


def python(*arguments, check=True, **variables):
    return harness.run(sys.executable, *arguments, check=check, env={**os.environ, **variables})


@unsanitized
class Importing(OnHost):
    def test_torch_is_not_imported(self):
        python("-c", "import grainfs, sys; assert 'torch' not in sys.modules")

    def test_a_missing_library_says_what_to_do(self):
        done = python("-c", "import grainfs", check=False, GRAINFS_LIBRARY=str(self.dir / "absent"))
        self.assertRegex(done.stderr, "ImportError: cannot use libgrainfs.*absent.*GRAINFS_LIBRARY")

    def test_an_installed_package_is_whole_and_finds_its_own_library(self):
        installed = json.loads((harness.BUILD / "meson-info/intro-installed.json").read_text())
        staged = {Path(source).name: self.dir / "moved here" / target.lstrip("/")
                  for source, target in installed.items()}
        for source in installed:
            if "/src/client/python/" in source:
                staged[Path(source).name].parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(source, staged[Path(source).name])
        library = staged[LIBRARY.resolve().name].with_name(LIBRARY.name)
        library.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(LIBRARY, library)

        package = staged["py.typed"].parent
        self.assertEqual(sorted(path.name for path in package.glob("*.py")),
                         sorted(path.name for path in PACKAGE_FOLDER.glob("grainfs/*.py")))
        # A link is how a virtualenv borrows an installed package.
        (self.dir / "grainfs").symlink_to(package)
        for folder in package.parent, self.dir:
            self.assertEqual(python("-c", LOADED, PYTHONPATH=str(folder)).stdout, f"{library}\n")

    def test_pip_is_told_the_projects_version(self):
        version = harness.run(harness.GRAINFS, "--version").stdout.split()[-1]
        self.assertIn(f'\nversion = "{version}"\n', (PACKAGE_FOLDER / "pyproject.toml").read_text())

    def test_the_folder_for_each_prefix(self):
        def folder(prefix):
            return python(PACKAGE_FOLDER / "site_folder.py", prefix).stdout.rstrip("\n")

        def searched(interpreter):
            return harness.run(interpreter, "-c", "import site; print(*site.getsitepackages())")

        self.assertEqual(folder(self.dir), f"{self.dir}/lib/python3/dist-packages")
        venv.create(self.dir, symlinks=True)
        self.assertIn(folder(self.dir), searched(self.dir / "bin/python3").stdout.split())
        if os.path.exists("/etc/debian_version"):
            self.assertEqual(folder("/usr"), "/usr/lib/python3/dist-packages")
            self.assertRegex(folder("/usr/local"), "^/usr/local/lib/")
            self.assertIn(folder("/usr/local"), searched("/usr/bin/python3").stdout.split())


class InMemory:
    def __init__(self, rows):
        self.rows = rows

    def bag(self, ids, offsets, mode):
        return np.array([getattr(self.rows[bag], mode)(axis=0)
                         for bag in np.split(ids, offsets[1:])])


class Example(OnOwnMount):
    @unsanitized
    def test_it_serves_from_a_table_larger_than_the_cache(self):
        self.mount.remount("cache_size=2M")
        output = python(EXAMPLE, self.dir, "--batches", "20").stdout
        self.assertIn("16 MiB; cache: 2 MiB", output)
        cold, warm = map(float, re.findall(r"([\d.]+)% hits", output))
        self.assertTrue(0 < cold < warm < 100, output)
        self.assertGreater(self.served(), 20000)
        self.assertEqual(list(self.dir.glob("dlrm*")), [])

    def test_its_predictions_are_those_of_a_table_in_memory(self):
        sys.path.insert(0, str(EXAMPLE.parent))
        dlrm = importlib.import_module("dlrm")
        path = self.dir / "embeddings"
        dlrm.write_embeddings(path, 1000 * dlrm.SPARSE_FEATURES)
        batch = dlrm.draw_batch(np.random.default_rng(0), 1000)
        rows = np.frombuffer(path.read_bytes(), "f4").reshape(-1, dlrm.DIM)
        with grainfs.Table(path, dlrm.DIM) as table:
            served = dlrm.Model(table).predict(batch)
        np.testing.assert_allclose(served, dlrm.Model(InMemory(rows)).predict(batch), rtol=1e-5)
        self.assertFalse(np.allclose(served, dlrm.Model(InMemory(-rows)).predict(batch)))

    @unsanitized
    def test_a_folder_elsewhere_is_refused(self):
        done = python(EXAMPLE, self.scratch, check=False)
        self.assertEqual((done.returncode, done.stderr),
                         (1, f"dlrm.py: {self.scratch} is not on a grainfs mount\n"))


@unsanitized
class Benchmark(harness.VolumeCase):
    def test_a_small_run(self):
        results = json.loads(python(harness.SOURCE / "scripts/bench-python", "--dir", self.scratch,
                                    "--scale", "0.005", "--rounds", "2", "--json").stdout)
        self.assertLess(results["Recommendation"]["hit_ratio"], results["All cached"]["hit_ratio"])
        self.assertEqual([len(result["readers"]) for result in results.values()], [5, 5])
        self.assertEqual(os.listdir(self.scratch), [])


if __name__ == "__main__":
    harness.main()
