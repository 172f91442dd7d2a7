"""Table.bag, against a loop over the bags."""

from unittest import mock

from support import OnHost, OnMount, grainfs, harness, np, spare_memory, values


def bag_by_bag(data, ids, offsets, mode, weights=None, padding=None):
    out = np.zeros((len(offsets), data.shape[1]))
    for bag, (start, stop) in enumerate(zip(offsets, [*offsets[1:], len(ids)])):
        rows = [data[ids[at]].astype(float) * (1 if weights is None else weights[at])
                for at in range(start, stop) if ids[at] != padding]
        if rows:
            out[bag] = getattr(np, mode)(rows, axis=0)
    return out


class Bags:
    def setUp(self):
        super().setUp()
        self.data = values()
        self.table = self.table_of(self.data)

    def test_random_bags_cut_into_pieces_anywhere(self):
        random = np.random.default_rng(0)
        for case in range(300):
            ids = random.integers(0, 4, random.integers(0, 25))
            offsets = [0, *sorted(random.integers(0, len(ids) + 1, random.integers(0, 8)))]
            mode = ("sum", "mean", "max")[case % 3]
            weights = random.normal(size=len(ids)) if case % 6 == 0 else None
            padding = 2 if random.random() < 0.5 else None
            piece = int(random.choice([1, 2, 5, 100]))
            by_length = mock.patch.object(grainfs._bags, "VALUES_TO_A_PASS",
                                          random.choice([0, 10**6]))
            with self.subTest(case), by_length, mock.patch("grainfs._table.PIECE_IDS", piece):
                bags = self.table.bag(ids, offsets, mode, per_sample_weights=weights,
                                      padding_idx=padding)
                self.assertEqual(bags.dtype, np.float32)
                np.testing.assert_allclose(
                    bags, bag_by_bag(self.data, ids, offsets, mode, weights, padding), atol=1e-3)

    def test_each_row_of_2d_ids_is_a_bag(self):
        ids = np.arange(12, dtype=">u2").reshape(3, 4).T
        for mode in "sum", "mean", "max":
            np.testing.assert_allclose(self.table.bag(ids, mode=mode),
                                       getattr(self.data[ids], mode)(axis=1), rtol=1e-6)
        np.testing.assert_allclose(self.table.bag(ids, None, "sum", per_sample_weights=ids),
                                   (self.data[ids] * ids[..., None]).sum(axis=1), rtol=1e-5)

    def test_the_default_is_the_mean(self):
        self.assert_same(self.table.bag([[1, 2]]), (self.data[1:2] + self.data[2:3]) / 2)

    def test_nothing_to_reduce(self):
        for ids, offsets, bags in (([], [0, 0], 2), ([], [], 0), ([1], [], 0),
                                   (np.empty((3, 0), int), None, 3),
                                   (np.empty((0, 3), int), None, 0)):
            for mode in "sum", "mean", "max":
                self.assert_same(self.table.bag(ids, offsets, mode), np.zeros((bags, 8), "f4"))

    def test_the_last_offset_may_end_the_last_bag(self):
        for ids in [4, 5], [4, 5, 6]:
            self.assert_same(self.table.bag(ids, np.uint64([0, 1, 2]), include_last_offset=True),
                             self.data[4:6])

    def test_padding_may_count_from_the_end(self):
        self.assert_same(self.table.bag([[999, 3]], padding_idx=-1), self.data[3:4])
        self.assert_same(self.table.bag(np.int8([[3]]), padding_idx=259), self.data[3:4])
        self.assertRaisesRegex(IndexError, "padding_idx", self.table.bag, [[1]], padding_idx=1000)

    def test_float16_is_summed_in_float32(self):
        # In float16, 2048 + 1 is 2048, and 60000 + 60000 is infinite.
        table = self.table_of(np.float16([[1, 1], [60000, 60000]]), "half")
        for offsets in [0], [0, 5000]:
            self.assert_same(table.bag([0] * 5000, offsets, "sum")[0], np.float16([5000, 5000]))
        self.assert_same(table.bag([[1, 1]]), np.float16([[60000, 60000]]))

    def test_other_types_of_value(self):
        for dtype, result in (">f4", "f4"), ("f8", "f8"), ("i1", "f4"), (">i4", "f8"):
            table = self.table_of(np.array([[100], [101]], dtype), "other")
            self.assert_same(table.bag([[0, 1]]), np.array([[100.5]], result))
        text = self.table_of(np.array([[b"a"]]), "text")
        self.assertRaisesRegex(TypeError, "S1", text.bag, [[0]])

    def test_rows_of_other_shapes(self):
        for shape in (4,), (4, 2, 3):
            data = np.arange(np.prod(shape), dtype="f4").reshape(shape)
            np.save(self.dir / "shaped.npy", data)
            with grainfs.Table.from_npy(self.dir / "shaped.npy") as table:
                self.assert_same(table.bag([3, 0, 2], [0, 1]), data[[3, 1]])

    def test_bad_arguments(self):
        for error, text, arguments in [
                (ValueError, "start at 0", {"offsets": [1]}),
                (ValueError, "1 follows 2", {"offsets": np.uint8([0, 2, 1])}),
                (ValueError, "-1 follows 0", {"offsets": [0, -1]}),
                (ValueError, "4 is past the end", {"offsets": [0, 4]}),
                (ValueError, "past the end", {"offsets": np.uint64([0, 2**63])}),
                (TypeError, "offsets must be integers", {"offsets": [0.0]}),
                (ValueError, "offsets must be 1-D", {"offsets": [[0]]}),
                (ValueError, "needs offsets", {"offsets": None}),
                (ValueError, "not be empty", {"offsets": [], "include_last_offset": True}),
                (ValueError, "must be None", {"ids": [[1]]}),
                (ValueError, "3-D", {"ids": [[[1]]]}),
                (IndexError, "id 1000", {"ids": [1000]}),
                (IndexError, "id -1", {"ids": [-1], "padding_idx": -1}),
                (IndexError, "integers", {"ids": [1.5]}),
                (ValueError, "'avg'", {"mode": "avg"}),
                (ValueError, "needs mode 'sum'", {"mode": "max", "per_sample_weights": [1, 1, 1]}),
                (ValueError, "shape", {"per_sample_weights": [1]})]:
            with self.subTest(arguments), self.assertRaisesRegex(error, text):
                self.table.bag(**{"ids": [1, 2, 3], "offsets": [0], "mode": "sum", **arguments})

    def test_a_huge_bag_takes_little_spare_memory(self):
        table = self.table_of(np.ones((2, 256), "f4"), "wide")
        ids = np.zeros(50000, "i4")
        self.assertLess(spare_memory(lambda: table.bag(ids, [0], "sum")), 10 * harness.MIB)
        self.assert_same(table.bag(ids, [0], "sum"), np.full((1, 256), 50000, "f4"))


class Host(Bags, OnHost):
    pass


class Mount(Bags, OnMount):
    pass


if __name__ == "__main__":
    harness.main()
