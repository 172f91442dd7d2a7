"""`./run install` gives a working grainfs under any prefix."""

import os
import re
import shlex
import sys
import unittest

from harness import BUILD, MIB, SANITIZED, SOURCE, VolumeCase, main, run


@unittest.skipIf(SANITIZED, "an installation is never sanitized")
class Install(VolumeCase):
    def test_a_relative_prefix_with_a_space(self):
        # Its own folder, so that a real installation's is left as it is, and kept for the next run.
        run(SOURCE / "run", "install", "a prefix", cwd=self.scratch, timeout=None,
            env={**os.environ, "GRAINFS_BUILD": str(BUILD / "tests/e2e/build"),
                 "CFLAGS": "-O0 -g0"})
        prefix = self.scratch / "a prefix"
        environment = {**os.environ, "PATH": f"{prefix}/bin:{prefix}/sbin:/usr/bin:/bin",
                       "PKG_CONFIG_PATH": f"{prefix}/lib/pkgconfig"}

        def installed(*command, **variables):
            return run(*command, env={**environment, **variables}).stdout

        self.assertEqual(shlex.split(installed("pkg-config", "--static", "--libs", "grainfs")),
                         [f"-L{prefix}/lib", "-lgrainfs"])
        for library in ("libgrainfs.so", "grainfs/libgrainfs-preload.so"):
            dynamic = installed("readelf", "-d", prefix / "lib" / library)
            needed = re.findall(r"NEEDED.*\[(.*)\]", dynamic)
            self.assertEqual([name for name in needed if not name.startswith("ld-")], ["libc.so.6"])
        self.assertEqual(list(prefix.rglob("*.a")), [])

        program = self.scratch / "program"
        installed("cc", SOURCE / "tests/e2e/harness/pread_row.c", "-o", program,
                  *shlex.split(installed("pkg-config", "--cflags", "--libs", "grainfs")))

        volume = self.volume()
        installed("mkfs.grainfs", volume.image, "32M")
        installed("mount.grainfs", volume.image, volume.dir)
        volume.find_daemon()
        table = volume.dir / "table"
        table.write_bytes(bytes(2 * MIB) + b"the last row")
        volume.remount()
        self.assertEqual(installed(program, table, 2 * MIB, LD_LIBRARY_PATH=f"{prefix}/lib"),
                         "the last row")
        self.assertEqual(volume.stats()["client"]["reads"], 1)
        # The installed command must find the installed shim, with no help from the environment.
        installed("grainfs", "run", "--", sys.executable, "-c",
                  f"import os; fd = os.open({str(table)!r}, os.O_RDONLY)\n"
                  "for row in range(100): os.pread(fd, 128, row * 9000)")
        self.assertGreater(volume.stats()["client"]["reads"], 50)
        installed("grainfs", "umount", volume.dir)
        installed("fsck.grainfs", "-n", volume.image)


if __name__ == "__main__":
    main()
