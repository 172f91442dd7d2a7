"""A listing neither skips nor repeats an entry, whatever happens to the directory meanwhile."""

import os
import stat

from harness import FolderCase, main
from harness.syscalls import getdents


def entries(fd):
    while batch := getdents(fd):
        yield from (entry for entry in batch if entry[0] not in (".", ".."))


def names(fd):
    return (name for name, _, _ in entries(fd))


class Listing(FolderCase):
    def setUp(self):
        super().setUp()
        self.names = [f"{i}-{'x' * (i % 60)}" for i in range(600)]
        for name in self.names:
            os.mknod(self.dir / name)
        self.fd = self.enterContext(self.opened(self.dir, os.O_RDONLY))

    def test_deleting_each_entry_as_it_is_listed_empties_the_directory(self):
        for name in names(self.fd):
            (self.dir / name).unlink()
        self.assertEqual(os.listdir(self.dir), [])

    def test_untouched_entries_appear_once_while_others_come_and_go(self):
        untouched, doomed = self.names[::2], self.names[1::2]
        seen = []
        for name in names(self.fd):
            seen.append(name)
            if doomed:
                (self.dir / doomed.pop()).unlink()
                os.mknod(self.dir / f"new-{len(doomed)}")
        self.assertEqual(len(seen), len(set(seen)))
        self.assertLessEqual(set(untouched), set(seen))

    def test_replacing_each_entry_as_it_is_listed_does_not_list_it_again(self):
        seen = []
        for name in names(self.fd):
            self.assertNotIn(name, seen)
            seen.append(name)
            os.mknod(self.file)
            self.file.rename(self.dir / name)
        self.assertCountEqual(seen, self.names)

    def test_renaming_each_entry_as_it_is_listed_comes_to_an_end(self):
        for count, name in enumerate(names(self.fd)):
            # ext4 lists about half of the new names again, then half of those, and so on.
            self.assertLess(count, 10 * len(self.names))
            (self.dir / name).rename(self.dir / f"renamed-{count}")
        self.assertEqual(set(os.listdir(self.dir)) & set(self.names), set())

    def test_a_name_made_between_opening_and_reading_is_listed(self):
        os.mknod(self.file)
        self.assertIn("file", names(self.fd))

    def test_rewinding_shows_the_changes(self):
        self.assertCountEqual(names(self.fd), self.names)
        (self.dir / self.names[0]).rename(self.file)
        os.lseek(self.fd, 0, os.SEEK_SET)
        self.assertCountEqual(names(self.fd), self.names[1:] + ["file"])

    def test_an_offset_stays_good_when_earlier_entries_go(self):
        listing = list(entries(self.fd))
        for name, _, _ in listing[:300]:
            (self.dir / name).unlink()
        os.lseek(self.fd, listing[299][2], os.SEEK_SET)
        self.assertEqual(list(entries(self.fd)), listing[300:])

    def test_entries_carry_their_type_and_inode(self):
        (self.dir / "dir").mkdir()
        (self.dir / "link").symlink_to("nowhere")
        os.mkfifo(self.dir / "fifo")
        for name, kind, _ in entries(self.fd):
            self.assertEqual(kind << 12, stat.S_IFMT((self.dir / name).lstat().st_mode))
        for entry in os.scandir(self.dir):
            self.assertEqual(entry.inode(), os.lstat(entry).st_ino)

    def test_an_empty_directory_lists_the_two_dots(self):
        self.file.mkdir()
        with self.opened(self.file, os.O_RDONLY) as fd:
            self.assertCountEqual([name for name, _, _ in getdents(fd)], [".", ".."])


if __name__ == "__main__":
    main()
