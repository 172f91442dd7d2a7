"""The layering check accepts what the architecture allows, and names each breach."""

import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SCRIPT = Path(__file__).resolve().parents[2] / "scripts/check_layers.py"
HEADERS = ["include/grainfs.h", "src/base/log.h", "src/cache/arena.h", "src/cache/slab.h",
           "src/store/store.h", "src/fs/fs.h", "src/client/reader.h"]


def check(source, line):
    with tempfile.TemporaryDirectory() as root:
        for name, text in {**dict.fromkeys(HEADERS, ""), source: line}.items():
            Path(root, name).parent.mkdir(parents=True, exist_ok=True)
            Path(root, name).write_text(text + "\n")
        return subprocess.run([sys.executable, SCRIPT, root], capture_output=True, text=True)


class Layers(unittest.TestCase):
    def assert_allowed(self, source, line):
        result = check(source, line)
        self.assertEqual((result.returncode, result.stderr), (0, ""))

    def assert_refused(self, source, line):
        result = check(source, line)
        self.assertEqual(result.returncode, 1)
        self.assertTrue(result.stderr.startswith(source + ":"), result.stderr)

    def test_a_folder_includes_downwards_only(self):
        self.assert_allowed("src/fs/a.c", '#include "store/store.h"')
        self.assert_allowed("src/fs/a.c", '#include "fs.h"')
        self.assert_refused("src/store/a.c", '#include "fs/fs.h"')

    def test_other_spellings_do_not_slip_through(self):
        self.assert_refused("src/store/a.c", '#include "../fs/fs.h"')
        self.assert_refused("src/store/a.h", " #  include <fs/fs.h>")

    def test_the_client_sees_the_arena_and_no_more(self):
        self.assert_allowed("src/client/a.c", '#include "cache/arena.h"')
        self.assert_allowed("src/client/shim/a.c", '#include "grainfs.h"')
        self.assert_refused("src/client/shim/a.c", '#include "cache/slab.h"')
        self.assert_refused("src/client/a.c", "#include <jansson.h>")

    def test_mkfs_sees_the_store_and_below(self):
        self.assert_allowed("mkfs/a.c", '#include "store/store.h"')
        self.assert_refused("mkfs/a.c", '#include "fs/fs.h"')

    def test_fuse_stays_in_the_daemon(self):
        self.assert_allowed("src/daemon/a.c", "#include <fuse_lowlevel.h>")
        self.assert_refused("src/fs/a.c", "#include <fuse_lowlevel.h>")
        self.assert_refused("src/cli/a.c", "#include <linux/fuse.h>")

    def test_sql_stays_in_the_store(self):
        self.assert_allowed("src/store/a.c", 'sqlite3_exec(db, "SELECT 1");')
        self.assert_refused("mkfs/a.c", "#include <sqlite3.h>")
        self.assert_refused("src/fs/a.c", 'query("SELECT size FROM inode");')

    def test_the_public_header_stands_alone(self):
        self.assert_refused("include/grainfs.h", '#include "base/log.h"')

    def test_a_new_folder_must_be_given_a_place(self):
        self.assert_refused("src/new/a.c", "")


if __name__ == "__main__":
    unittest.main()
