"""Opening a table and indexing it, against NumPy's indexing of the same values."""

import array
import os
import sys

from support import OnHost, OnMount, OnOwnMount, grainfs, harness, np, spare_memory, values


class Opening:
    def test_attributes(self):
        table = self.table_of(values(10, 3, "float16"))
        self.assertEqual((len(table), table.shape, table.dim, table.dtype, table.offset),
                         (10, (10, 3), 3, np.float16, 0))
        self.assertEqual(table.path, str(self.dir / "table"))
        self.assertIn("shape=(10, 3) dtype=float16", repr(table))

    def test_tables_end_to_end_at_odd_offsets(self):
        first, second = values(7, 5), values(9, 3, "float64")
        path = self.dir / "tables"
        path.write_bytes(b"odd" + first.tobytes() + second.tobytes())
        with grainfs.Table(path, np.int64(5), offset=np.uint8(3), rows=7) as table:
            self.assert_same(table[np.arange(7)], first)
            self.assertRaises(IndexError, lambda: table[7])
        with grainfs.Table(path, 3, np.float64, 3 + first.nbytes) as table:
            self.assert_same(table[:], second)

    def test_paths_of_every_type(self):
        name = os.fsdecode(b"caf\xe9 \n")
        data = values(4)
        self.table_of(data, name)
        for path in self.dir / name, str(self.dir / name), bytes(self.dir / name):
            with grainfs.Table(path, 8) as table:
                self.assert_same(table[2], data[2])
        self.assertRaises(ValueError, grainfs.Table, f"{self.dir / name}\0tail", 8)

    def test_what_is_not_a_file(self):
        os.mkfifo(self.dir / "pipe.npy")
        for opener in (lambda path: grainfs.Table(path, 8)), grainfs.Table.from_npy:
            self.assertRaisesRegex(FileNotFoundError, "absent", opener, self.dir / "absent")
            self.assertRaises(IsADirectoryError, opener, self.dir)
            self.assertRaisesRegex(ValueError, "not a regular file", opener, self.dir / "pipe.npy")

    def test_bad_arguments(self):
        path = self.table_of(values()).path
        for error, text, arguments in [
                (ValueError, "dim must be at least 1", {"dim": 0}),
                (TypeError, "dim must be an integer", {"dim": 8.0}),
                (ValueError, "offset must be at least 0", {"offset": -32}),
                (ValueError, "rows must be at least 0", {"rows": -1}),
                (TypeError, "float33", {"dtype": "float33"}),
                (ValueError, "Python objects", {"dtype": object}),
                (ValueError, "Python objects", {"dtype": [("a", "O")]}),
                (ValueError, "arrays", {"dtype": "(2,)f4"}),
                (ValueError, "0 bytes", {"dtype": "S0"}),
                (ValueError, "2147483647", {"dim": 2**62})]:
            with self.subTest(arguments), self.assertRaisesRegex(error, text):
                grainfs.Table(path, **{"dim": 8, **arguments})

    def test_a_short_file(self):
        path = self.dir / "short"
        for size, arguments in [(0, {}), (31, {}), (65, {}), (64, {"offset": 4}), (64, {"rows": 3}),
                                (64, {"offset": 96}), (64, {"offset": 2**64}),
                                (64, {"rows": 2**64})]:
            path.write_bytes(bytes(size))
            with self.subTest(size=size, **arguments):
                with self.assertRaisesRegex(grainfs.ShortFileError, "short is too short"):
                    grainfs.Table(path, 8, **arguments)

    def test_a_file_truncated_later(self):
        data = values()
        table = self.table_of(data)
        for _ in range(3):
            self.assert_same(table[[500, 999]], data[[500, 999]])
        os.truncate(table.path, 500 * 32 + 4)
        for ids in 500, [0, 999], slice(499, 501), slice(None, None, 2):
            with self.assertRaisesRegex(grainfs.ShortFileError, "table is too short.*truncated"):
                table[ids]
        self.assertRaises(grainfs.ShortFileError, table.bag, [[1, 999]])
        self.assert_same(table[499], data[499])

    def test_far_into_a_sparse_file(self):
        row = values(1, 1, "uint8")
        with open(self.dir / "sparse", "wb") as file:
            file.seek(2**33)
            file.write(row.tobytes())
        with grainfs.Table(self.dir / "sparse", 1, "uint8") as table:
            self.assertEqual(len(table), 2**33 + 1)
            self.assert_same(table[[2**33]], row)
            self.assert_same(table[-1:], row)
            self.assertRaises(IndexError, lambda: table[np.int32([-1])])


class Indexing:
    def setUp(self):
        super().setUp()
        self.data = values()
        self.table = self.table_of(self.data)

    def check(self, ids):
        self.assert_same(self.table[ids], self.data[ids])

    def test_every_integer_type_and_byte_order(self):
        for code in np.typecodes["AllInteger"]:
            for order in "<>":
                self.check(np.array([127, 0, 5, 5], np.dtype(code).newbyteorder(order)))
            self.check(np.dtype(code).type(7))

    def test_shapes_and_strides(self):
        ids = np.random.default_rng(0).integers(0, 1000, (4, 5, 6))
        unaligned = np.frombuffer(b"x" + ids.tobytes(), ids.dtype, offset=1)
        for view in (ids, ids.T, ids[::-1, 1::2], np.asfortranarray(ids), ids[0, :, 0], unaligned,
                     ids.T.astype("i2"), np.broadcast_to(ids[0, 0], (3, 6)), np.array(3)):
            self.check(view)

    def test_python_containers(self):
        for ids in 0, 999, [3, 1], [[1, 2], [3, 4]], range(5, 50, 7), array.array("H", [9, 2]):
            self.check(ids)
        for ids in [np.uint64(1), 2], np.array([1, 2], object):
            self.assert_same(self.table[ids], self.data[[1, 2]])

    def test_no_ids(self):
        for ids in [], range(0), np.array([]), np.empty((3, 0), "u1"), np.empty((0, 2), "i8"):
            self.assertEqual(self.table[ids].shape, (*np.shape(ids), 8))

    def test_slices(self):
        ends = None, 0, 3, -3, 1000, 2**70, -2**70
        for step in None, 2, -1, -7, 2**70:
            for start in ends:
                for stop in ends:
                    self.check(slice(start, stop, step))

    def test_iteration(self):
        self.assert_same(np.array(list(self.table)), self.data)

    def test_a_bad_id_is_named(self):
        cases = [(1000, 1000), ([0, 1000, 2000], 1000), (-1, -1), (np.int8([[1], [-128]]), -128),
                 (np.array([1, 1000], ">u2"), 1000), ([2**63, -1], 2**63), ([1, 10**30], 10**30),
                 (-2**63, -2**63), (-2**64, -2**64)]
        # Times the row's size, or narrowed, each of these would wrap round to a good row.
        cases += [(np.uint64([3, bad]), bad) for bad in (2**32, 2**59, 2**63, 2**64 - 1)]
        for ids, bad in cases:
            with self.subTest(ids), self.assertRaisesRegex(IndexError, f"{bad} is out of range"):
                self.table[ids]

    def test_what_is_not_an_id(self):
        for ids, text in [(1.0, "float"), ([1, 2.0], "float"), (np.float32([1]), "float32"),
                          (True, "booleans"), (np.ones(1000, bool), "flatnonzero"), ("1", "str"),
                          (None, "NoneType"), (..., "ellipsis"), ({1}, "set"),
                          ((1, 2), "one index")]:
            for error in IndexError, TypeError:
                with self.subTest(ids), self.assertRaisesRegex(error, text):
                    self.table[ids]

    def test_every_kind_of_value(self):
        for dtype in "f2", ">f4", "f8", "c8", "i1", ">u8", "?", "S3", "V2", "M8[s]", "i2,f4":
            size = 20 * 3 * np.dtype(dtype).itemsize
            data = np.frombuffer(harness.noise(size), dtype).reshape(20, 3)
            table = self.table_of(data, "kinds")
            for ids in [19, 0], slice(2, 9):
                self.assert_same(table[ids], data[ids])

    def test_long_rows(self):
        for dim in 700, 40000, 1100000:
            data = values(3, dim)
            table = self.table_of(data, f"long{dim}")
            for ids in [2, 0, 2], slice(None):
                self.assert_same(table[ids], data[ids])

    def test_the_result_is_the_callers(self):
        rows = self.table[[1, 1]]
        rows[0] = 0
        self.assert_same(rows[1], self.data[1])
        self.check([1])

    def test_a_write_is_seen(self):
        for _ in range(3):
            self.check([5])
        self.data[5] = 1
        with self.opened(self.table.path, os.O_WRONLY) as fd:
            os.pwrite(fd, self.data[5].tobytes(), 5 * 32)
        self.check([5])


class HostOpening(Opening, OnHost):
    pass


class MountOpening(Opening, OnMount):
    pass


class HostIndexing(Indexing, OnHost):
    pass


class MountIndexing(Indexing, OnMount):
    pass


class Cost(OnOwnMount):
    def test_even_a_small_table_is_read_in_process(self):
        data, ids = values(), np.arange(0, 1000, 3)
        self.table_of(data).close()
        self.mount.remount()
        with grainfs.Table(self.dir / "table", 8) as table:
            self.assert_same(table[ids], data[ids])
        self.assertEqual(self.served(), len(ids))

    def test_no_python_runs_for_each_row(self):
        table = self.table_of(values())

        def events(count):
            ids, seen = np.arange(count) % 1000, []
            sys.setprofile(lambda *event: seen.append(event[1]))
            table[ids]
            sys.setprofile(None)
            return seen

        self.assertEqual(events(50000), events(1))

    def test_many_ids_take_little_spare_memory(self):
        data = values(200000, 1, "int8")
        table = self.table_of(data)
        ids = np.random.default_rng(0).integers(0, 100, (700, 1000))
        for view in ids, ids.T, ids.astype("u1"), slice(None, None, -1):
            self.assertLess(spare_memory(lambda: table[view]), 2 * harness.MIB)
            self.assert_same(table[view], data[view])
        ids[-1, -1] = 200000
        self.assertRaisesRegex(IndexError, "id 200000", lambda: table[ids])


if __name__ == "__main__":
    harness.main()
