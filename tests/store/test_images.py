"""Real images on a mount: what their bytes are, and what a user sees when those are damaged."""
import errno
import hashlib
import lzma
import os
import shutil
import stat
import sys
from pathlib import Path

from reader import BLOCK, Image

sys.path.insert(0, str(Path(__file__).parents[1] / "e2e"))
from harness import (FSCK, GRAINFS, MKFS, VolumeCase, digest, main, needs_root,  # noqa: E402
                     noise, run, snapshot)

NUMBERED = b"".join((b"block %d\n" % number).ljust(BLOCK, b".") for number in range(1024))


def thaw(name, path):
    """The frozen images must never be made again: every release has to open these bytes."""
    path.write_bytes(lzma.decompress(Path(__file__).with_name(f"{name}.xz").read_bytes()))


def populate(top):
    """Every kind of row. The frozen image holds this too."""
    (top / "folder/below").mkdir(parents=True)
    (top / "folder/text").write_bytes(b"line\n" * 2000)
    with open(top / "sparse", "wb") as sparse:
        sparse.write(b"start")
        os.posix_fallocate(sparse.fileno(), 8 * BLOCK, 2 * BLOCK)
        sparse.seek(300 * BLOCK + 1)
        sparse.write(b"end")
    os.link(top / "sparse", top / "folder/below/again")
    (top / "odd \udcff\n,name").symlink_to("folder/../nowhere")
    os.setxattr(top / "folder", "user.empty", b"")
    os.setxattr(top / "sparse", "user.long", b"value" * 600)
    (top / "folder/text").chmod(0o4751)
    for index, path in enumerate(sorted(top.rglob("*"))):
        os.utime(path, ns=(1, 10**18 * (index - 1) + index), follow_symlinks=False)


def crash_after_one_more_file(volume):
    with open(volume.dir / "logged", "wb", buffering=0) as file:
        file.write(b"only in the log")
        os.fsync(file.fileno())
    volume.abandon()


def read_snapshot(image):
    """As snapshot(), from the bytes."""
    found = {}
    for path, ino in image.walk():
        inode = image.inode(ino)
        facts = found[os.fsdecode(path)] = {"mode": inode.mode, "owner": (inode.uid, inode.gid),
                                            "mtime": inode.mtime * 10**9 + inode.mtime_ns}
        if stat.S_ISLNK(inode.mode):
            facts["target"] = os.fsdecode(image.content(ino))
            continue
        facts["xattrs"] = {os.fsdecode(name): value for name, value in image.xattrs(ino).items()}
        if stat.S_ISREG(inode.mode):
            facts.update(size=inode.size, links=inode.nlink,
                         content=hashlib.sha256(image.content(ino)).hexdigest())
    return found


class Format(VolumeCase):
    def assert_documented(self, image):
        runs = image.rows("SELECT start, stop FROM free UNION ALL "
                          "SELECT physical, physical + count FROM extent")
        self.assertEqual(sorted(block for run in runs for block in range(*run)),
                         sorted(image.data_blocks))
        text = (Path(__file__).parents[2] / "docs/format.md").read_text()
        for sql, in image.rows("SELECT sql FROM sqlite_schema"):
            self.assertIn(f"\n{sql}\n", text)

    def test_the_documented_reader_sees_what_the_mount_does(self):
        volume = self.formatted("16M", "-L", "a label")
        volume.mount()
        populate(volume.dir)
        expected = snapshot(volume.dir)
        volume.umount()
        image = Image(volume.image)
        self.assertEqual((image.label, image.logged), (b"a label", {}))
        self.assertEqual(read_snapshot(image), expected)
        self.assert_documented(image)

        volume.mount()
        crash_after_one_more_file(volume)
        image = Image(volume.image)
        self.assertTrue(image.logged)
        self.assertEqual(image.content(dict(image.walk())[b"logged"]), b"only in the log")

    @needs_root
    def test_an_image_of_the_first_release_opens(self):
        volume = self.volume()
        thaw("format1.img", volume.image)
        expected = read_snapshot(Image(volume.image))
        self.assertIn("replays its log", run(FSCK, volume.image).stdout)
        volume.mount()
        self.assertEqual(snapshot(volume.dir), expected)
        self.assertEqual((volume.dir / "logged").read_bytes(), b"only in the log")
        self.assertEqual((volume.dir / "folder/text").read_bytes(), b"line\n" * 2000)
        shutil.rmtree(volume.dir / "folder")
        populate(volume.dir / "again")

    @needs_root
    def test_the_first_image_with_a_slow_tier_opens(self):
        volume, slow = self.volume(), self.scratch / "format1-tiered.slow"
        thaw("format1-tiered.img", volume.image)
        thaw(slow.name, slow)
        expected = read_snapshot(Image(volume.image, slow))
        volume.fsck()
        volume.mount("placement=off")
        stats = volume.stats()["tier"]
        self.assertTrue(stats["fast"]["used"] and stats["slow"]["used"] and stats["linked_bytes"])
        self.assertEqual(snapshot(volume.dir), expected)
        self.assert_bytes((volume.dir / "numbered").read_bytes(), NUMBERED)
        self.assertEqual((volume.dir / "folder/text").read_bytes(), b"line\n" * 2000)

        shutil.rmtree(volume.dir / "folder")
        populate(volume.dir / "again")
        expected = snapshot(volume.dir)
        volume.umount()
        volume.fsck()
        image = Image(volume.image, slow)
        self.assertEqual(read_snapshot(image), expected)
        self.assert_documented(image)


class Damage(VolumeCase):
    FILES = 150

    def filled(self):
        volume = self.mounted(size="8M")
        for index in range(self.FILES):
            path = volume.dir / f"file-{index:03}-with-a-name-of-some-length"
            path.write_bytes(noise(100, index))
            os.setxattr(path, "user.index", b"%d" % index)
        self.names = sorted(os.listdir(volume.dir))
        volume.umount()
        return volume

    def damage(self, volume, block):
        with open(volume.image, "r+b") as file:
            byte, = os.pread(file.fileno(), 1, block * BLOCK + 2000)
            os.pwrite(file.fileno(), bytes([byte ^ 1]), block * BLOCK + 2000)

    def count_refusals(self, volume):
        """Every answer is right or an error; never 'no such file' or other bytes."""
        def check_file(index, path):
            self.assertEqual(path.read_bytes(), noise(100, index))
            self.assertEqual(os.getxattr(path, "user.index"), b"%d" % index)

        def check_listing():
            self.assertEqual(sorted(os.listdir(volume.dir)), self.names)

        checks = [(check_file, index, volume.dir / name) for index, name in enumerate(self.names)]
        refusals = 0
        for check, *arguments in [*checks, (check_listing,)]:
            try:
                check(*arguments)
            except OSError as error:
                self.assertEqual(error.errno, errno.EUCLEAN)
                refusals += 1
        return refusals

    def test_each_damaged_page_is_named_and_repaired(self):
        volume = self.filled()
        sound, log, served = Image(volume.image), self.scratch / "log", 0
        for number in range(1, sound.pages + 1):
            words = f"database page {number} has a wrong checksum"
            volume.image.write_bytes(sound.bytes)
            self.damage(volume, sound.page_blocks[number - 1])
            try:
                daemon = volume.mount_foreground(log, "ro")
            except AssertionError as refusal:
                self.assertRegex(str(refusal), f"gave 1: .*{words}; run fsck.grainfs\n$")
            else:
                refusals = self.count_refusals(volume)
                volume.umount()
                self.assertEqual(daemon.wait(30), 0)
                # A damaged model is named too, but refuses no call.
                self.assertTrue(refusals == 0 or words in log.read_text(), words)
                served += 0 < refusals < self.FILES
            self.assertIn(words, run(FSCK, "-y", volume.image, check=False).stdout)
            volume.fsck()
        self.assertGreater(served, 5)

    def test_a_lost_inode_leaves_its_data_in_lost_and_found(self):
        volume = self.filled()
        sound = Image(volume.image)
        (record,), = sound.rows("SELECT record FROM inode WHERE ino = 100")
        self.damage(volume, sound.bytes.rindex(record) // BLOCK)
        before = digest(volume.image)
        for mode in "-n", "-p":
            self.assertEqual(run(FSCK, mode, volume.image, check=False).returncode, 4)
        self.assertEqual(digest(volume.image), before)
        self.assertEqual(run(FSCK, "-y", volume.image, check=False).returncode, 1)
        volume.mount()
        self.assertEqual((volume.dir / "lost+found/#100").read_bytes(),
                         noise(100, 98).ljust(BLOCK, b"\0"))
        self.assertEqual({path.read_bytes()[:100] for path in volume.dir.rglob("*")
                          if path.is_file()}, {noise(100, index) for index in range(self.FILES)})

    def test_a_mounted_image_is_refused_under_any_name(self):
        volume = self.formatted("8M")
        alias = self.scratch / "alias"
        os.link(volume.image, alias)
        for options, command, status in ("", [FSCK, "-y"], 8), ("ro", [FSCK, "-n"], 8), \
                ("ro", [MKFS, "-f"], 1):
            volume.mount(options)
            done = run(*command, alias, check=False)
            self.assertEqual(done.returncode, status)
            self.assertIn("is busy", done.stderr)
            run(GRAINFS, "umount", volume.dir)
        volume.fsck()


if __name__ == "__main__":
    main()
