"""Seeded random calls: one at a time they give what ext4 gives, and at once they break nothing.

GRAINFS_E2E_CALLS sets how many are made.
"""

import contextlib
import errno
import os
import random
import stat
import struct
from concurrent.futures import ThreadPoolExecutor

from harness import (MIB, SANITIZED, VolumeCase, as_user, main, needs_root, noise, report_progress,
                     run)
from harness.syscalls import (KEEP_SIZE, PUNCH_HOLE, RENAME_EXCHANGE, RENAME_NOREPLACE,
                              RENAME_WHITEOUT, ZERO_RANGE, fallocate, renameat2)

CALLS = int(os.environ.get("GRAINFS_E2E_CALLS", 1000 if SANITIZED else 3000))
IDS = [0, 60001, 60002]
PAST = 1000
ACLS = ["system.posix_acl_access", "system.posix_acl_default"]


def random_acl(choose):
    owner, user, group, mask, other = 0x01, 0x02, 0x04, 0x10, 0x20
    tags = choose.choice([[owner, group, other], [owner, user, group, mask, other]])
    entries = [(tag, choose.choice([5, 6, 7, 7]), IDS[1] if tag == user else -1) for tag in tags]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def on_file(path, flags, mode, call):
    fd = os.open(path, flags | os.O_NONBLOCK | os.O_NOFOLLOW, mode)
    try:
        return call(fd) if stat.S_ISREG(os.fstat(fd).st_mode) else None
    finally:
        os.close(fd)


def random_call(choose):
    """Returns its description, and a function that makes it below a folder."""
    one, two = ("/".join(choose.choices("abc", k=choose.choice([1, 2, 2, 3]))) for _ in range(2))
    mode = choose.choice([0o777, 0o777, 0o775, 0o766, 0o666])
    mode |= choose.choice([0, choose.randrange(8)]) << 9
    at, size = choose.choice([0, 5000, 2 * MIB]), choose.choice([1, 4096, 9000])
    uid, gid = choose.choices([-1, *IDS], k=2)
    acl, name = random_acl(choose), choose.choice(["user.a", "user.b", "trusted.a"])
    acl_name, xattr_flags = choose.choice(ACLS), choose.randrange(3)
    rename = choose.choice([0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE, RENAME_WHITEOUT])
    space = choose.choice([0, ZERO_RANGE, PUNCH_HOLE | KEEP_SIZE])
    create = os.O_RDWR | os.O_CREAT | choose.choice([0, 0, os.O_EXCL, os.O_TRUNC, os.O_APPEND])
    calls = {
        "mkdir": lambda a, b: os.mkdir(a, mode),
        "mkfifo": lambda a, b: os.mkfifo(a, mode),
        "symlink": lambda a, b: os.symlink("nowhere", a),
        "link": lambda a, b: os.link(a, b, follow_symlinks=False),
        "unlink": lambda a, b: os.unlink(a),
        "rmdir": lambda a, b: os.rmdir(a),
        "rename": lambda a, b: renameat2(a, b, rename),
        "list": lambda a, b: tuple(sorted(os.listdir(a))),
        "chmod": lambda a, b: os.chmod(a, mode),
        "chown": lambda a, b: os.lchown(a, uid, gid),
        "utime": lambda a, b: os.utime(a, (PAST, PAST), follow_symlinks=False),
        "truncate": lambda a, b: os.truncate(a, at + size),
        "write": lambda a, b: on_file(a, create, mode, lambda fd: os.pwrite(fd, noise(size), at)),
        "read": lambda a, b: on_file(a, os.O_RDONLY, 0, lambda fd: os.pread(fd, size, at)),
        "fallocate": lambda a, b: on_file(a, os.O_RDWR, 0,
                                          lambda fd: fallocate(fd, space, at, size)),
        "setxattr": lambda a, b: os.setxattr(a, name, b"v" * (size % 100), xattr_flags),
        "removexattr": lambda a, b: os.removexattr(a, name),
        "set acl": lambda a, b: os.setxattr(a, acl_name, acl),
        "remove acl": lambda a, b: os.removexattr(a, acl_name),
    }
    kind = choose.choice([*calls, "mkdir", "write", "write", "unlink", "unlink", "rename"])

    def make(top):
        try:
            return calls[kind](top / one, top / two)
        except OSError as error:
            return errno.errorcode[error.errno]

    return f"{kind} {one} {two} {mode=:o} {at=} {size=} {rename=} {space=}", make


def describe(top):
    facts = {}
    for path in top.rglob("*"):
        info = path.lstat()
        xattrs = {name: os.getxattr(path, name, follow_symlinks=False)
                  for name in os.listxattr(path, follow_symlinks=False)}
        facts[str(path.relative_to(top))] = (
            oct(info.st_mode), info.st_uid, info.st_gid, info.st_nlink, info.st_size,
            info.st_mtime == PAST, xattrs)
    return facts


class RandomCalls(VolumeCase):
    maxDiff = None

    @needs_root
    def test_one_at_a_time_they_give_what_ext4_gives(self):
        if run("findmnt", "-no", "FSTYPE", "--target", self.scratch).stdout.split() != ["ext4"]:
            self.skipTest("the scratch folder is not on ext4")
        volume = self.mounted("allow_other,cache_size=4M")
        choose = random.Random(0)
        # A fresh tree now and then, since removals are rarer than what stands in their way.
        for tree in range(CALLS // 250):
            report_progress()
            tops = [self.scratch / f"tree {tree}", volume.dir / f"tree {tree}"]
            for top in tops:
                for folder in (top, top / "a"):
                    folder.mkdir()
                    folder.chmod(0o777)
            for _ in range(250):
                text, make = random_call(choose)
                user = choose.choice(IDS)
                with as_user(user) if user else contextlib.nullcontext():
                    results = [make(top) for top in tops]
                self.assertEqual(*results, f"{text} as {user}")
                if not isinstance(results[0], str):
                    self.assertEqual(*map(describe, tops), f"after {text} as {user}")
        volume.remount()
        for top in volume.dir.iterdir():
            self.assertEqual(describe(self.scratch / top.name), describe(top))

    def test_at_once_they_leave_a_whole_tree(self):
        def work(seed):
            choose = random.Random(seed)
            return {random_call(choose)[1](volume.dir) for _ in range(CALLS)}

        volume = self.mounted("cache_size=1M")
        with ThreadPoolExecutor(4) as pool:
            results = set().union(*pool.map(work, range(4)))
        self.assertEqual(results & {"EIO", "EROFS", "ESTALE", "EUCLEAN", "ENOTCONN"}, set())
        before = describe(volume.dir)
        volume.remount()
        self.assertEqual(describe(volume.dir), before)


if __name__ == "__main__":
    main()
