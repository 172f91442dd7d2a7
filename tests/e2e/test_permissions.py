"""Other users get what modes and ACLs give them, and privileges do not outlive a change."""

import errno
import os
import shutil
import stat
import struct

from harness import FineMode, FolderCase, KernelMode, as_user, main, needs, needs_root, run

ALICE, BOB, STAFF = 60001, 60002, 60100


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def acl(path):
    return run("getfacl", "--omit-header", "--numeric", "--no-effective", path).stdout.split()


@needs_root
class Modes(FolderCase):
    def test_owner_group_and_others(self):
        self.file.write_bytes(b"secret")
        os.chown(self.file, ALICE, STAFF)
        self.file.chmod(0o640)
        for _ in self.now_and_after_remount():
            with as_user(ALICE):
                self.file.write_bytes(b"secret")
            with as_user(BOB, groups=[STAFF]):
                self.assertEqual(self.file.read_bytes(), b"secret")
                with self.assert_errno(errno.EACCES):
                    os.truncate(self.file, 0)
            with as_user(BOB), self.assert_errno(errno.EACCES):
                self.file.read_bytes()

    def test_the_highest_ids_are_kept(self):
        self.file.touch()
        os.chown(self.file, 2**32 - 2, 2**31)
        for _ in self.now_and_after_remount():
            self.assertEqual((self.file.stat().st_uid, self.file.stat().st_gid), (2**32 - 2, 2**31))

    def test_only_the_owner_changes_attributes(self):
        self.file.touch()
        with as_user(ALICE):
            for change in (lambda: self.file.chmod(0o777), lambda: os.chown(self.file, ALICE, -1),
                           lambda: os.utime(self.file, (1, 1))):
                with self.assert_errno(errno.EPERM):
                    change()
            for change in (lambda: os.setxattr(self.file, "user.grainfs.cache", b"fine"),
                           self.file.unlink):
                with self.assert_errno(errno.EACCES):
                    change()

    def test_a_sticky_directory_protects_each_users_files(self):
        self.dir.chmod(0o1777)
        with as_user(ALICE):
            self.file.touch()
        self.assertEqual((self.file.stat().st_uid, self.file.stat().st_gid), (ALICE, ALICE))
        with as_user(BOB), self.assert_errno(errno.EPERM):
            self.file.unlink()

    def test_a_setgid_directory_hands_down_its_group(self):
        os.chown(self.dir, 0, STAFF)
        self.dir.chmod(0o2777)
        with as_user(ALICE):
            self.file.touch()
            (self.dir / "sub").mkdir()
            (self.dir / "link").symlink_to("file")
        for _ in self.now_and_after_remount():
            self.assertEqual({path.lstat().st_gid for path in self.dir.iterdir()}, {STAFF})
            self.assertEqual((mode(self.file), mode(self.dir / "sub")), (0o644, 0o2755))

    def test_trusted_attributes_are_hidden_from_users(self):
        self.file.touch()
        os.setxattr(self.file, "trusted.a", b"1")
        self.assertEqual(os.listxattr(self.file), ["trusted.a"])
        with as_user(ALICE):
            self.assertEqual(os.listxattr(self.file), [])

    def test_a_setuid_program_runs_as_its_owner(self):
        if os.statvfs(self.scratch).f_flag & os.ST_NOSUID:
            self.skipTest("the host forbids setuid")
        program = self.dir / "id"
        shutil.copy(shutil.which("id"), program)
        os.chown(program, BOB, BOB)
        program.chmod(0o4755)
        self.assertEqual(run(program, "-u", user=ALICE).stdout, f"{BOB}\n")


class Privileges:
    def prepare(self, bits):
        self.file.write_bytes(b"program")
        self.file.chmod(bits)

    def append(self):
        with self.opened(self.file, os.O_WRONLY | os.O_APPEND) as fd:
            os.write(fd, b"more")

    def allocate(self):
        with self.opened(self.file, os.O_WRONLY) as fd:
            os.posix_fallocate(fd, 0, 9999)

    def copy(self):
        with self.opened(self.file, os.O_RDWR) as fd:
            os.copy_file_range(fd, fd, 3, 0, 100)

    def assert_changes_leave(self, before, after, groups=()):
        for change in (self.append, self.allocate, self.copy, lambda: os.truncate(self.file, 1),
                       lambda: os.close(os.open(self.file, os.O_WRONLY | os.O_TRUNC))):
            self.prepare(before)
            with as_user(ALICE, groups=groups):
                change()
            self.assertEqual(oct(mode(self.file)), oct(after), change)

    def test_a_users_change_clears_setuid_and_setgid(self):
        self.assert_changes_leave(0o6777, 0o777)

    def test_setgid_without_group_execute_stays_only_for_the_group(self):
        self.file.touch()
        os.chown(self.file, 0, STAFF)
        for bits in (0o2666, 0o6666):
            self.assert_changes_leave(bits, 0o666)
            self.assert_changes_leave(bits, 0o2666, groups=[STAFF])

    def test_the_cleared_bits_show_to_a_caller_that_asks_for_the_mode_alone(self):
        self.prepare(0o6777)
        self.file.stat()
        with as_user(ALICE):
            self.append()
        self.assertEqual(run("stat", "--format=%a", self.file).stdout, "777\n")

    def test_roots_write_keeps_them(self):
        self.prepare(0o6777)
        self.append()
        os.truncate(self.file, 1)
        for _ in self.now_and_after_remount():
            self.assertEqual(mode(self.file), 0o6777)

    def test_chown_clears_them(self):
        self.prepare(0o6755)
        os.chown(self.file, ALICE, ALICE)
        self.assertEqual(mode(self.file), 0o755)

    def test_a_write_clears_file_capabilities(self):
        self.prepare(0o777)
        revision_2, net_bind_service = 0x02000000, 1 << 10
        os.setxattr(self.file, "security.capability",
                    struct.pack("<5I", revision_2, net_bind_service, 0, 0, 0))
        self.append()
        self.assertNotIn("security.capability", os.listxattr(self.file))


@needs_root
class KernelPrivileges(Privileges, KernelMode):
    pass


@needs_root
class FinePrivileges(Privileges, FineMode):
    pass


@needs_root
@needs("setfacl")
class Acls(FolderCase):
    def test_an_entry_grants_access_and_chmod_masks_it(self):
        self.file.touch(0o600)
        run("setfacl", "-m", f"u:{ALICE}:rw", self.file)
        for _ in self.now_and_after_remount():
            self.assertEqual(mode(self.file), 0o660)
            with as_user(ALICE):
                self.file.write_bytes(b"alice")
            with as_user(BOB), self.assert_errno(errno.EACCES):
                self.file.read_bytes()
        self.file.chmod(0o640)
        self.assertIn("mask::r--", acl(self.file))
        with as_user(ALICE), self.assert_errno(errno.EACCES):
            self.file.write_bytes(b"again")

    def test_an_acl_that_a_mode_can_express_becomes_that_mode(self):
        self.file.touch()
        run("setfacl", "--set", "u::rwx,g::r,o::-", self.file)
        self.assertEqual((mode(self.file), os.listxattr(self.file)), (0o740, []))

    def test_a_default_acl_is_inherited_in_place_of_the_umask(self):
        entries = ["user::rwx", f"user:{ALICE}:rwx", "group::r-x", "mask::rwx", "other::---"]
        run("setfacl", "--default", "--set", ",".join(entries), self.dir)
        self.file.touch(0o666)
        (self.dir / "sub").mkdir()
        os.mkfifo(self.dir / "fifo")
        for _ in self.now_and_after_remount():
            self.assertEqual(acl(self.file), ["user::rw-", f"user:{ALICE}:rwx", "group::r-x",
                                              "mask::rw-", "other::---"])
            self.assertEqual(acl(self.dir / "sub"), entries + [f"default:{e}" for e in entries])
            self.assertEqual((mode(self.file), mode(self.dir / "fifo")), (0o660, 0o660))

    def test_removing_the_default_acl_brings_back_the_umask(self):
        run("setfacl", "--default", "-m", "o::rwx", self.dir)
        run("setfacl", "--remove-default", self.dir)
        self.file.touch(0o666)
        self.assertEqual(mode(self.file), 0o644)

    def test_an_acl_from_outside_the_group_clears_setgid(self):
        for groups, expected in (([STAFF], stat.S_ISGID), ([], 0)):
            self.file.touch()
            os.chown(self.file, ALICE, STAFF)
            self.file.chmod(0o2755)
            run("setfacl", "-m", f"u:{BOB}:r", self.file, user=ALICE, group=ALICE,
                extra_groups=groups)
            self.assertEqual(mode(self.file) & stat.S_ISGID, expected)
            self.file.unlink()


if __name__ == "__main__":
    main()
