"""The tools on RBD, a slow tier there, a snapshot with many readers, and what is refused."""

import errno
import os
import random
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cluster import ROW, TABLE, CephCase, ask, new_name, osd_count, osd_writes, row, spec
from harness import FSCK, GRAINFS, MIB, MKFS, SOURCE, digest, noise, run, snapshot, wait_until
from harness.sample_tree import make_sample_tree
from system import SystemCase, write_fstab


def size_of(name):
    return ask("rbd", "info", spec(name))["size"]


class Tools(CephCase):
    def test_a_tree_outlasts_the_mount_and_an_export(self):
        volume = self.on(new_name())
        volume.mkfs("64M")
        volume.mount()
        self.assertEqual(volume.stats()["image"], volume.image)
        self.assertEqual(volume.stats()["device"]["engine"], "librbd")
        expected = snapshot(make_sample_tree(volume.dir))
        volume.remount()
        self.assertEqual(snapshot(volume.dir), expected)
        volume.umount()
        local = self.volume()
        run("rbd", "export", spec(volume.image), local.image)
        local.mount()
        self.assertEqual(snapshot(local.dir), expected)

    def test_mkfs_fills_resizes_and_spares_an_image(self):
        name = new_name()
        run("rbd", "create", spec(name), "--size", "20M")
        self.assertIn("20 MiB", run(MKFS, name).stdout)
        self.assert_refused("already holds a grainfs filesystem", MKFS, name, "8M")
        self.assertEqual(size_of(name), 20 * MIB)
        for size in (32 * MIB, 8 * MIB):
            run(MKFS, "-f", name, size)
            self.assertEqual(size_of(name), size)
            run(FSCK, name)

    def test_a_failed_mkfs_leaves_no_image(self):
        name = new_name()
        self.assert_refused("give --slow-size", MKFS, "--slow", new_name(), name, "32M")
        self.assert_refused("the image itself", MKFS, "--slow", name, name, "32M")
        self.assertNotIn(name.split("/")[1], ask("rbd", "ls"))

    def test_grow(self):
        volume = self.with_table()
        run(GRAINFS, "grow", volume.image, "128M")
        self.assertEqual(size_of(volume.image), 128 * MIB)
        volume.mount()
        self.assertGreater(volume.stats()["tier"]["fast"]["size"], 110 * MIB)
        self.assert_bytes((volume.dir / "table").read_bytes(), TABLE)

    def test_fsck_repairs(self):
        volume = self.with_table()
        first = ask("rbd", "info", spec(volume.image))["block_name_prefix"] + f".{0:016x}"
        (self.scratch / "noise").write_bytes(noise(512))
        run("rados", "-p", "rbd", "put", first, self.scratch / "noise", "--offset", "64")
        self.assertEqual([run(FSCK, flag, volume.image, check=False).returncode
                          for flag in ("-n", "-y", "-n")], [4, 1, 0])
        volume.mount()
        self.assert_bytes((volume.dir / "table").read_bytes(), TABLE)

    def test_a_namespace_and_a_configuration_in_the_name(self):
        run("rbd", "namespace", "create", "rbd/team")
        conf = os.environ["CEPH_CONF"]
        elsewhere = {**os.environ, "CEPH_CONF": str(self.scratch / "absent.conf")}
        run(MKFS, f"rbd:rbd/team/a b,c:conf={conf}", "8M", env=elsewhere)
        self.assertEqual(ask("rbd", "ls", "rbd/team"), ["a b,c"])
        self.on("rbd:rbd/team/a b,c").mount()


class Fstab(CephCase, SystemCase):
    def test_an_entry_mounts_and_umount_waits(self):
        volume = self.with_table()
        self.make_private("/sbin", "/etc")
        for helper in (Path("/sbin/mount.grainfs"), Path("/sbin/umount.fuse.grainfs")):
            helper.unlink(missing_ok=True)
            helper.symlink_to(GRAINFS)
        volume.image += f":id=admin:conf={os.environ['CEPH_CONF']}"
        write_fstab(volume, "_netdev,cache_size=16M")
        run("mount", "-a")
        volume.find_daemon()
        (volume.dir / "more").write_bytes(TABLE)
        run("umount", volume.dir)
        self.assertEqual(ask("rbd", "lock", "ls", spec(volume.image).split(":")[0]), [])
        run("mount", "-t", "grainfs", "-o", "ro", volume.image, volume.dir)
        self.assert_bytes((volume.dir / "more").read_bytes(), TABLE)
        run("umount", volume.dir)


class SlowTier(CephCase):
    def setUp(self):
        super().setUp()
        self.slow, self.data = new_name(), noise(48 * MIB)
        self.fs = self.formatted("16M", "--slow", self.slow, "--slow-size", "128M")
        self.fs.mount("placement=off")
        (self.fs.dir / "big").write_bytes(self.data)

    def test_it_holds_more_than_the_local_image_and_promotes_what_is_hot(self):
        self.fs.remount("cache_size=1M,epoch=0.05")
        self.assertEqual(self.fs.image.stat().st_size, 16 * MIB)
        self.assertGreater(self.fs.stats()["tier"]["slow"]["used"], 32 * MIB)
        choices = random.Random(1)
        with self.opened(self.fs.dir / "big", os.O_RDONLY) as fd:
            def read_the_end():
                for _ in range(200):
                    number = len(self.data) // ROW - 1 - choices.randrange(4 * MIB // ROW)
                    self.assertEqual(os.pread(fd, ROW, number * ROW), row(number, self.data))
                return self.fs.stats()["tier"]["promoted_bytes"] >= 3 * MIB

            wait_until(read_the_end, "promotions")
        self.fs.remount("")
        self.assert_bytes((self.fs.dir / "big").read_bytes(), self.data)

    def test_with_a_snapshot_of_it_a_read_only_mount_writes_nothing(self):
        self.fs.umount()
        run("rbd", "snap", "create", f"{spec(self.slow)}@v1")
        before = digest(self.fs.image), self.fs.image.stat().st_mtime_ns, osd_writes()
        self.fs.mount(f"ro,epoch=0.01,slow={self.slow}@v1")
        self.assert_bytes((self.fs.dir / "big").read_bytes(), self.data)
        self.fs.umount()
        self.assertEqual((digest(self.fs.image), self.fs.image.stat().st_mtime_ns, osd_writes()),
                         before)


class Sharing(CephCase):
    def test_four_readers_of_a_snapshot_while_its_writer_goes_on(self):
        writer = self.with_table()
        name = self.snapshot_of(writer)
        readers = [self.on(name) for _ in range(4)]
        for reader in readers:
            reader.mount("ro")
        writer.mount()
        (writer.dir / "table").write_bytes(noise(len(TABLE), seed=1))
        writer.remount()

        def read(seed, reader):
            numbers = random.Random(seed).sample(range(len(TABLE) // ROW), 300)
            script = ("import os, sys; fd = os.open(sys.argv[1], os.O_RDONLY)\n"
                      f"for n in {numbers * 4}: print(os.pread(fd, {ROW}, n * {ROW}).hex())")
            done = run(GRAINFS, "run", "--", sys.executable, "-c", script, reader.dir / "table")
            self.assertEqual(done.stdout.split(), [row(n).hex() for n in numbers * 4])

        with ThreadPoolExecutor(len(readers)) as pool:
            list(pool.map(read, range(len(readers)), readers))
        for reader in readers:
            stats = reader.stats()
            self.assertGreaterEqual(stats["fine"]["hits"], 600)
            self.assertGreater(stats["client"]["hits"], 0)
            self.assert_bytes((reader.dir / "table").read_bytes(), TABLE)

    def test_a_reader_writes_nothing_even_when_a_log_is_to_be_replayed(self):
        writer = self.with_table()
        writer.mount()
        with self.opened(writer.dir / "late") as fd:
            os.write(fd, b"synced")
            os.fsync(fd)
        name = self.snapshot_of(writer)
        writer.umount()
        before = osd_writes()
        reader = self.on(name)
        reader.mount("ro,strictatime")
        self.assertEqual((reader.dir / "late").read_bytes(), b"synced")
        self.assert_bytes((reader.dir / "table").read_bytes(), TABLE)
        with self.assert_errno(errno.EROFS):
            (reader.dir / "new").touch()
        reader.close()
        self.assertEqual(osd_writes(), before)

    def test_a_batch_of_zeros_shares_its_questions_about_the_snapshot(self):
        reader = self.on(self.snapshot_of(self.with_table(bytes(len(TABLE)))))
        reader.mount("ro")
        ids = random.Random(1).sample(range(0, len(TABLE) // ROW, 8), 3000)
        script = (f"import grainfs, sys; table = grainfs.Table(sys.argv[1], {ROW}, 'u1')\n"
                  f"print(table[{ids}].any())")
        before = osd_count("op")
        done = run(sys.executable, "-c", script, reader.dir / "table",
                   env={**os.environ, "PYTHONPATH": str(SOURCE / "src/client/python")})
        self.assertEqual(done.stdout, "False\n")
        self.assertLess(osd_count("op") - before, 1.5 * len(ids))

    def test_a_user_who_may_only_read(self):
        writer = self.with_table()
        name = self.snapshot_of(writer)
        with open(Path(os.environ["CEPH_CONF"]).with_name("keyring"), "a") as keyring:
            keyring.write(run("ceph", "auth", "get-or-create", "client.reader", "mon",
                              "profile rbd", "osd", "profile rbd-read-only pool=rbd").stdout)
        for image in (name, writer.image):
            reader = self.on(f"{image}:id=reader")
            reader.mount("ro")
            self.assert_bytes((reader.dir / "table").read_bytes(), TABLE)
        self.assert_refused("needs 'profile rbd'", MKFS, f"{new_name()}:id=reader", "8M")
        self.assert_refused("client.stranger", FSCK, name,
                            env={**os.environ, "CEPH_ARGS": "--id stranger"})


class Locking(CephCase):
    def assert_all_refused(self, words, *commands):
        with ThreadPoolExecutor(len(commands)) as pool:
            list(pool.map(lambda command: self.assert_refused(words, *command), commands))

    def test_a_writer_keeps_everyone_off_its_image(self):
        volume = self.with_table()
        volume.mount()
        name = volume.image
        self.assert_all_refused(
            "holds its exclusive lock", [GRAINFS, "mount", name, self.on(name).dir],
            [GRAINFS, "mount", name, self.on(name).dir, "-o", "ro"], [FSCK, "-y", name],
            [MKFS, "-f", name, "8M"], [GRAINFS, "grow", name, "1G"])
        # librbd's own clients ask for the lock, and must not be given it.
        done = run("rbd", "bench", "--io-type", "write", "--io-total", "4K", spec(name),
                   check=False)
        self.assertIn("Read-only file system", done.stdout + done.stderr)
        (volume.dir / "more").write_bytes(TABLE)
        volume.remount()
        for file in ("table", "more"):
            self.assert_bytes((volume.dir / file).read_bytes(), TABLE)

    def test_readers_of_the_image_itself_keep_a_writer_off(self):
        volume = self.with_table()
        for _ in range(2):
            self.on(volume.image).mount("ro")
        self.assert_refused("has it open", GRAINFS, "mount", volume.image, volume.dir)

    def test_a_killed_writer_is_succeeded(self):
        volume = self.with_table()
        volume.mount()
        with self.opened(volume.dir / "late") as fd:
            os.write(fd, TABLE)
            os.fsync(fd)
        volume.kill()
        volume.mount()
        self.assert_bytes((volume.dir / "late").read_bytes(), TABLE)


class Refusals(CephCase):
    def test_what_is_missing_is_named(self):
        name = self.with_table().image
        self.assert_refused("no pool 'absent'", FSCK, "rbd:absent/image")
        self.assert_refused("no such image", FSCK, new_name())
        self.assert_refused("no snapshot 'v2'", FSCK, f"{name}@v2")
        self.assert_refused("give a size", MKFS, new_name())
        self.assert_refused("-o ro", GRAINFS, "mount", f"{name}@v2", self.scratch)

    def test_cephs_log_can_be_turned_on(self):
        env = {**os.environ, "CEPH_ARGS": "--log-to-stderr --debug-rbd 20"}
        self.assertIn("librbd::", run(FSCK, new_name(), env=env, check=False).stderr)

    def test_an_image_that_cannot_be_locked(self):
        name = new_name()
        run("rbd", "create", spec(name), "--size", "8M", "--image-feature", "layering")
        self.assert_refused(f"rbd feature enable {spec(name)} exclusive-lock", MKFS, name)

    def test_a_monitor_that_does_not_answer(self):
        with socket.create_server(("127.0.0.1", 0)) as silent:
            conf = self.scratch / "ceph.conf"
            conf.write_text(f"[global]\nmon host = [v2:127.0.0.1:{silent.getsockname()[1]}]\n"
                            "client mount timeout = 1\nauth client required = none\n"
                            "keyring = /dev/null\n")
            self.assert_refused("no Ceph monitor answers", FSCK, f"rbd:rbd/image:conf={conf}")
