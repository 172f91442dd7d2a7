"""A reader of images that follows docs/format.md and shares no code with grainfs."""
import ctypes
import sqlite3
import stat
import struct
from collections import namedtuple

BLOCK = 4096
FRAME = 24 + BLOCK
EMPTY_LOG = b"grainfs: the log is empty".ljust(32, b"\0")

Inode = namedtuple("Inode", "mode uid gid nlink rdev size blocks parent atime atime_ns "
                            "mtime mtime_ns ctime ctime_ns")

_xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
_xxh3.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64
_xxh3.restype = ctypes.c_uint64


def xxh3(data, seed=0):
    return _xxh3(data, len(data), seed % 2**64)


def continue_sum(sums, data, order):
    first, second = sums
    for a, b in struct.iter_unpack(order + "II", data):
        first = (first + a + second) % 2**32
        second = (second + b + first) % 2**32
    return first, second


def committed_pages(log):
    """The pages of the log's whole commits, by number."""
    if log[:32] == EMPTY_LOG:
        return {}
    order = {0x377f0682: "<", 0x377f0683: ">"}[struct.unpack_from(">I", log)[0]]
    sums = continue_sum((0, 0), log[:24], order)
    assert sums == struct.unpack_from(">II", log, 24)
    committed, pending = {}, {}
    for at in range(32, len(log) - FRAME + 1, FRAME):
        number, commit, salts, *stored = struct.unpack_from(">II8sII", log, at)
        pending[number] = log[at + 24:at + FRAME]
        sums = continue_sum(sums, log[at:at + 8] + pending[number], order)
        if salts != log[16:24] or sums != tuple(stored):
            break
        if commit:
            committed.update(pending)
    return committed


class Image:
    def __init__(self, path, slow=None):
        self.bytes = path.read_bytes()
        head = self.blocks(0, 1)
        assert head == self.blocks(15, 1)
        assert struct.unpack_from("<8sQII3Q", head) == \
            (b"GRAINFS\0", xxh3(head[16:]), 1, BLOCK, 0, 0, 1 if slow else 0)
        self.uuid, self.label = head[48:64], head[64:128].rstrip(b"\0")
        self.size, _, log_start, log_count, count = struct.unpack_from("<4QI", head, 128)
        regions = struct.iter_unpack("<QQ", head[256:256 + 16 * count])
        self.page_blocks = [start + i for start, length in regions for i in range(length)]
        self.data_blocks = set(range(16, self.size)) - set(self.page_blocks) \
            - set(range(log_start, log_start + log_count))
        self.logged = committed_pages(self.blocks(log_start, log_count))
        self.pages, = struct.unpack_from(">I", self.page(1), 28)
        database = bytearray().join(self.page(number + 1) for number in range(self.pages))
        database[18:20] = b"\1\1"
        self.db = sqlite3.connect(":memory:")
        self.db.deserialize(database)
        self.slow = slow and slow.read_bytes()
        if slow:
            self.load_chunks(head)

    def load_chunks(self, head):
        ours, theirs = self.blocks(1, 1), self.slow[:BLOCK]
        for record, magic in (ours, b"GRAINFSP"), (theirs, b"GRAINFSS"):
            assert struct.unpack_from("<8sQ16s", record) == (magic, xxh3(record[16:]), self.uuid)
        assert theirs[32:40] in (ours[32:40], ours[40:48])
        self.chunk_blocks, _, chunks = struct.unpack_from("<IQI", head, 164)
        self.data_blocks = set(range(self.chunk_blocks, (chunks + 1) * self.chunk_blocks))
        self.slots = {500 * row + index: slots
                      for row, places in self.rows("SELECT id, places FROM chunk")
                      for index, slots in enumerate(struct.iter_unpack("<II", places))}

    def data_block(self, number):
        if not self.slow:
            return self.blocks(number, 1)
        chunk, within = divmod(number, self.chunk_blocks)
        fast, slow = self.slots[chunk]
        at = ((fast or slow) * self.chunk_blocks + within) * BLOCK
        return (self.bytes if fast else self.slow)[at:at + BLOCK]

    def blocks(self, start, count):
        return self.bytes[start * BLOCK:(start + count) * BLOCK]

    def page(self, number):
        if number in self.logged:
            return self.logged[number]
        page = self.blocks(self.page_blocks[number - 1], 1)
        assert page[-8:] == struct.pack("<Q", xxh3(page[:-8], xxh3(self.uuid) + number))
        return page

    def rows(self, sql, *values):
        return self.db.execute(sql, values).fetchall()

    def inode(self, ino):
        (record,), = self.rows("SELECT record FROM inode WHERE ino = ?", ino)
        return Inode(*struct.unpack("<4I4QqIqIqI", record))

    def xattrs(self, ino):
        return dict(self.rows("SELECT name, value FROM xattr WHERE ino = ?", ino))

    def content(self, ino):
        """Of a file or a symbolic link."""
        inode = self.inode(ino)
        if stat.S_ISLNK(inode.mode):
            return self.rows("SELECT target FROM symlink WHERE ino = ?", ino)[0][0]
        data = bytearray(inode.size)
        for logical, physical, count in self.rows(
                "SELECT logical, physical, count FROM extent WHERE ino = ? AND NOT unwritten", ino):
            data[logical * BLOCK:(logical + count) * BLOCK] = \
                b"".join(map(self.data_block, range(physical, physical + count)))
        return bytes(data[:inode.size])

    def walk(self, ino=1, path=b""):
        """Yields the path and number of everything below a directory."""
        for name, child, kind in self.rows(
                "SELECT name, ino, type FROM entry WHERE dir = ? ORDER BY cookie", ino):
            assert kind << 12 == stat.S_IFMT(self.inode(child).mode)
            yield path + name, child
            yield from self.walk(child, path + name + b"/")
