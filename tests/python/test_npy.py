"""Table.from_npy, against numpy.load."""

import os
import random

from support import OnHost, OnMount, grainfs, harness, np, values


class Npy:
    def save(self, array, version=None):
        path = self.dir / "array.npy"
        with path.open("wb") as file:
            np.lib.format.write_array(file, array, version)
        return path

    def with_header(self, text, data=b"", version=b"\1\0"):
        path = self.dir / "made.npy"
        path.write_bytes(b"\x93NUMPY" + version + len(text).to_bytes(2, "little") + text + data)
        return path

    def check(self, path):
        expected = np.load(path)
        with grainfs.Table.from_npy(path) as table:
            self.assertEqual((table.shape, table.dtype), (expected.shape, expected.dtype))
            for ids in np.arange(len(expected))[::-1], slice(None):
                self.assert_same(table[ids], expected[ids])

    def refused(self, path, text, error=ValueError):
        with self.assertRaisesRegex(error, f"{path.name}.*{text}"):
            grainfs.Table.from_npy(path)

    def test_versions_and_byte_orders(self):
        for version in (1, 0), (2, 0), (3, 0):
            for dtype in "<f4", ">f4", ">f2", "i1":
                self.check(self.save(values(20, 3, dtype), version))

    def test_field_names_that_need_version_3(self):
        self.check(self.save(np.array([(1, 2), (3, 4)], [("宽", "i4"), ("b", "f8")]), (3, 0)))

    def test_shapes(self):
        for shape in (24,), (24, 1), (2, 3, 4):
            self.check(self.save(values(24, 1).reshape(shape)))
        self.check(self.save(np.empty((0, 4))))

    def test_headers_of_other_writers(self):
        for text in (b"{'descr': '<f4', 'fortran_order': False, 'shape': (3L, 2L), }\n",
                     b'{"shape":(6,1),"fortran_order":True,"descr":"<f4"}'):
            with grainfs.Table.from_npy(self.with_header(text, values(6, 1).tobytes())) as table:
                self.assert_same(table[:].reshape(6, 1), values(6, 1))

    def test_what_follows_the_array_is_not_a_row(self):
        path = self.save(values(5))
        with path.open("ab") as file:
            np.save(file, values(9))
        self.check(path)

    def test_arrays_that_cannot_be_tables(self):
        self.refused(self.save(np.asfortranarray(values(4))), "Fortran order")
        self.refused(self.save(np.array([[{}, 1]], object)), "Python objects")
        self.refused(self.save(np.array(1.0)), "one value")
        self.refused(self.save(np.empty((4, 0))), "0 bytes")

    def test_other_files(self):
        np.savez(self.dir / "arrays.npz", values(4))
        self.refused(self.dir / "arrays.npz", "zip archive")
        self.table_of(values(4), "raw.npy")
        self.refused(self.dir / "raw.npy", "not a .npy file")
        self.refused(self.with_header(b"", version=b"\4\0"), "version 4.0")
        self.refused(self.with_header(b"", b"\xff\xff", version=b"\2\0"), "the limit is")

    def test_damaged_headers(self):
        form = b"{'descr': %s, 'fortran_order': %s, 'shape': %s}"
        for text in (b"", b"[]", b"{}", b"(" * 5000, b"\0", form % (b"'<f9'", b"False", b"(1,)"),
                     form % (b"'<f4'", b"'no'", b"(1,)"), form % (b"'<f4'", b"False", b"(-1, 2)"),
                     form % (b"'<f4'", b"False", b"(1.0,)"), form % (b"7", b"False", b"(1,)")):
            with self.subTest(text[:70]):
                self.refused(self.with_header(text, bytes(64)), "damaged")

    def test_any_changed_byte_opens_or_is_a_value_error(self):
        path = self.save(values(4))
        whole, chance, refusals = path.read_bytes(), random.Random(0), 0
        for _ in range(200):
            at = chance.randrange(70)
            path.write_bytes(whole[:at] + bytes([chance.randrange(256)]) + whole[at + 1:])
            try:
                grainfs.Table.from_npy(path).close()
            except ValueError:
                refusals += 1
        self.assertGreater(refusals, 100)

    def test_cut_anywhere(self):
        path = self.save(values(4))
        for size in 255, 224, 128, 127, 50, 9, 7, 3, 0:
            os.truncate(path, size)
            self.refused(path, "too short", grainfs.ShortFileError)

    def test_a_header_is_not_taken_for_a_row(self):
        path = self.save(values(4, 32))
        self.assertRaisesRegex(ValueError, "from_npy", grainfs.Table, path, 32)
        with grainfs.Table(path, 32, offset=128) as table:
            self.assert_same(table[:], values(4, 32))


class Host(Npy, OnHost):
    pass


class Mount(Npy, OnMount):
    pass


if __name__ == "__main__":
    harness.main()
