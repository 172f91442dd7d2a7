"""A user's two ways to install, each on a private view of the system and with the sources gone."""

import json
import re
import shlex
import shutil
import tempfile
import unittest
from pathlib import Path

from system import SystemCase, write_fstab
from harness import MIB, SANITIZED, SOURCE, main, noise, report_progress, run

PACKAGES = ["grainfs", "grainfs-ceph", "libgrainfs-dev", "libgrainfs1", "python3-grainfs"]
USER = {"PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
        "PYTHONDONTWRITEBYTECODE": "1"}
PROGRAM = (SOURCE / "tests/e2e/harness/pread_row.c").read_text()
FUNCTIONS = re.findall(r"^\w.*\b(grainfs_\w+)\(", (SOURCE / "include/grainfs.h").read_text(), re.M)


def user(*command, **options):
    return run(*command, **{"env": USER, "cwd": "/", **options})


def clone(folder):
    """Clones the tracked files as they are now, committed or not."""
    origin = folder / "origin.git"
    run("git", "init", "--quiet", "--bare", origin)
    tracked = run("git", "ls-files", "-z", cwd=SOURCE, check=False).stdout.split("\0")
    names = [name for name in tracked if name and (SOURCE / name).exists()] or ["."]
    git = ["git", f"--git-dir={origin}", f"--work-tree={SOURCE}", "-c", "user.name=test",
           "-c", "user.email=test@grainfs.invalid"]
    user(*git, "add", "--", *names, cwd=SOURCE)
    user(*git, "commit", "--quiet", "--message", "Test", cwd=SOURCE)
    user("git", "clone", "--quiet", origin.as_uri(), folder / "checkout")
    shutil.rmtree(origin)
    return folder / "checkout"


def build_packages(folder):
    checkout = clone(folder)
    run(checkout / "run", "package", env={**USER, "TMPDIR": str(folder)}, timeout=None)
    dist = (checkout / "dist").rename(folder / "dist")
    shutil.rmtree(checkout)
    return {path.name.split("_")[0]: path for path in dist.iterdir()}


@unittest.skipIf(SANITIZED, "an installation is never sanitized")
class InstalledCase(SystemCase):
    def setUp(self):
        super().setUp()
        self.make_private("/usr", "/etc", "/var/lib", "/var/cache", "/var/log")
        # Whatever the machine itself has installed must not stand in for what is tested.
        user("dpkg", "--purge", *PACKAGES)
        for pattern in ("*grainfs*", "python3*/*/grainfs"):
            for folder in ("/usr/local/bin", "/usr/local/sbin", "/usr/local/lib", "/usr/sbin"):
                for path in list(Path(folder).glob(pattern)):
                    run("rm", "-r", path)

    def hide_sources(self):
        self.mount_privately("tmpfs", SOURCE)

    def check_tools(self):
        """Returns the mounted volume."""
        volume = self.volume("an image", "a folder")
        user("mkfs", "-t", "grainfs", "-L", "tables", volume.image, "128M")
        user("mount", "-t", "grainfs", "-o", "cache_size=16M", volume.image, volume.dir)
        volume.find_daemon()
        data = noise(2 * MIB) + b"the last row"
        (volume.dir / "table").write_bytes(data)
        user("umount", volume.dir)
        self.assertIn("clean", user("fsck", "-t", "grainfs", "-n", volume.image).stdout)

        write_fstab(volume, "cache_size=16M,noatime")
        self.assertIn("clean", user("fsck", "-A", "-p").stdout)
        user("mount", "-a")
        volume.find_daemon()
        self.addCleanup(self.unmount, volume)
        self.assertEqual(volume.stats()["memory"]["budget"], 16 * MIB)
        self.assert_bytes((volume.dir / "table").read_bytes(), data)

        report = user("grainfs", "bench", "cached", volume.dir, "--readers", "shim,gather",
                      "--scale", "0.05", "--rounds", "1", "--reads", "2000", "--json").stdout
        self.assertIn("gather", json.dumps(json.loads(report)))
        self.assertGreater(volume.stats()["client"]["reads"], 4000)
        return volume

    def unmount(self, volume):
        user("grainfs", "umount", volume.dir)
        user("fsck.grainfs", "-n", volume.image)

    def check_library(self, volume):
        folder = user("pkg-config", "--variable=libdir", "grainfs").stdout.strip()
        library = Path(folder) / "libgrainfs.so"
        self.assertIn("[libgrainfs.so.1]", run("readelf", "-d", library).stdout)
        exports = re.findall(r" [^A] (\w+)(@*)", run("nm", "-D", "--defined-only", library).stdout)
        self.assertEqual(set(exports), {(name, "@@") for name in FUNCTIONS})

        program, table = self.scratch / "program", volume.dir / "table"
        flags = shlex.split(user("pkg-config", "--cflags", "--libs", "grainfs").stdout)
        user("cc", "-xc", "-", "-o", program, *flags, input=PROGRAM)
        before = volume.stats()["client"]["reads"]
        self.assertEqual(user(program, table, 2 * MIB).stdout, "the last row")
        script = (f"import grainfs; table = grainfs.Table({str(table)!r}, 12, 'u1', {2 * MIB})\n"
                  "print(table[[0]].tobytes())")
        self.assertEqual(user("/usr/bin/python3", "-c", script).stdout, "b'the last row'\n")
        self.assertEqual(volume.stats()["client"]["reads"], before + 2)

    def check_documents(self, prefix):
        for name in ("grainfs", "grainfs-mount", "mkfs.grainfs", "grainfs_open"):
            found = Path(user("man", "-w", name).stdout.strip()).resolve()
            self.assertTrue(found.is_relative_to(f"{prefix}/share/man"), found)
        for name in ("bash-completion/completions/mkfs.grainfs", "doc/grainfs/docs/reference.md"):
            self.assertTrue(Path(prefix, "share", name).is_file(), name)

    def ceph_complaint(self):
        """The module gets as far as this configuration, which does not exist."""
        name = f"rbd:pool/image:conf={self.scratch}/absent.conf"
        return user("fsck.grainfs", name, check=False).stderr


class FromAClone(InstalledCase):
    def test_run_install(self):
        checkout = clone(self.scratch)
        run(checkout / "run", "install", env={**USER, "CFLAGS": "-O0 -g0"}, timeout=None)
        shutil.rmtree(checkout)
        self.hide_sources()
        self.check_library(self.check_tools())
        self.check_documents("/usr/local")
        self.assertIn("absent.conf: No such file", self.ceph_complaint())


class FromPackages(InstalledCase):
    @classmethod
    def setUpClass(cls):
        report_progress()
        cls.packages = build_packages(Path(tempfile.mkdtemp()))

    def install(self, *names):
        user("dpkg", "--install", *(self.packages[name] for name in names))

    def test_they_install_and_work(self):
        self.assertEqual(sorted(self.packages), PACKAGES)
        # Indexing every page of the system would take longer than all the rest.
        Path("/var/lib/man-db/auto-update").unlink(missing_ok=True)
        self.install(*(name for name in PACKAGES if name != "grainfs-ceph"))
        self.hide_sources()
        self.check_library(self.check_tools())
        self.check_documents("/usr")
        self.assertIn("install the package grainfs-ceph", self.ceph_complaint())
        self.install("grainfs-ceph")
        self.assertIn("absent.conf: No such file", self.ceph_complaint())

    def test_only_one_needs_ceph(self):
        for name, path in self.packages.items():
            depends = run("dpkg-deb", "--field", path, "Depends", "Recommends").stdout
            self.assertEqual(bool(re.search("rbd|rados|ceph", depends)), name == "grainfs-ceph")

    def test_lintian(self):
        run("lintian", "--fail-on", "error,warning", *self.packages.values(), timeout=None)


if __name__ == "__main__":
    main(private_mounts=True)
