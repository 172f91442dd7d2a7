"""grainfs.torch against torch.nn.EmbeddingBag, and tables in DataLoader workers."""

import copy
import importlib.util
import io
import itertools
import os
import sys

from support import OnHost, OnMount, OnOwnMount, grainfs, harness, np, values

if harness.SANITIZED or not importlib.util.find_spec("torch"):
    print("skipped: needs PyTorch, and a build without sanitizers")
    sys.exit(77)

import torch  # noqa: E402

IDS = torch.tensor([5, 2, 2, 999, 7, 2, 0, 31])
OFFSETS = torch.tensor([0, 0, 1, 3, 3, 8])


class Module:
    def setUp(self):
        super().setUp()
        self.data = values()
        self.table = self.table_of(self.data)

    def pair(self, **options):
        return (grainfs.torch.EmbeddingBag(self.table, **options),
                torch.nn.EmbeddingBag.from_pretrained(torch.from_numpy(self.data), **options))

    def test_tensors_are_ids(self):
        for ids in IDS, IDS.int(), IDS.view(2, 4).T, IDS[0], IDS[:1], IDS[:0], IDS[:3].byte():
            self.assert_same(self.table[ids], self.data[ids.numpy()])
        for ids in IDS.float(), IDS > 2:
            self.assertRaises(grainfs.IdTypeError, lambda: self.table[ids])

    def test_every_option_matches_pytorch(self):
        for mode, last, padding, kind in itertools.product(
                ("sum", "mean", "max"), (False, True), (None, 2, -1), (torch.int32, torch.int64)):
            options = {"mode": mode, "include_last_offset": last, "padding_idx": padding}
            ours, theirs = self.pair(**options)
            calls = [(IDS.to(kind), OFFSETS.to(kind))]
            if not last:
                calls += [(IDS.view(4, 2).T.to(kind), None), (IDS[:0], OFFSETS[:2])]
            for ids, offsets in calls:
                for weights in [None] + [ids / 7] * (mode == "sum"):
                    with self.subTest(ids=ids, weights=weights, **options):
                        expected = theirs(ids, offsets, weights)
                        torch.testing.assert_close(ours(ids, offsets, weights), expected)
                        bags = self.table.bag(ids, offsets, per_sample_weights=weights, **options)
                        torch.testing.assert_close(torch.from_numpy(bags), expected)

    def test_2d_input_has_no_last_offset(self):
        ours = self.pair(include_last_offset=True)[0]
        torch.testing.assert_close(ours(IDS.view(4, 2)), self.pair()[1](IDS.view(4, 2)))

    def test_other_types_of_value(self):
        for dtype, mode in itertools.product(("f2", "f8", ">f4"), ("sum", "mean", "max")):
            data = values(dtype=dtype)
            ours = grainfs.torch.EmbeddingBag(self.table_of(data, "other"), mode)
            native = torch.from_numpy(data.astype(data.dtype.char))
            expected = torch.nn.functional.embedding_bag(IDS, native.double(), OFFSETS, mode=mode)
            torch.testing.assert_close(ours(IDS, OFFSETS), expected.to(native.dtype))

    def test_it_follows_a_models_conversion(self):
        ours, theirs = self.pair()
        torch.testing.assert_close(ours.double()(IDS, OFFSETS), theirs.double()(IDS, OFFSETS))

    def test_it_is_frozen(self):
        ours = self.pair()[0]
        self.assertEqual((list(ours.parameters()), ours.state_dict()), ([], {}))
        self.assertFalse(ours.train()(IDS, OFFSETS).requires_grad)
        self.assertEqual((ours.num_embeddings, ours.embedding_dim), (1000, 8))
        self.assertIn("EmbeddingBag(1000, 8, mode='mean'", repr(ours))

    def test_gradients_reach_the_sample_weights(self):
        gradients = []
        ours, theirs = self.pair(mode="sum", padding_idx=2)
        for module in ours, theirs.requires_grad_():
            weights = (IDS / 100).requires_grad_()
            module(IDS, OFFSETS, weights).square().sum().backward()
            gradients.append(weights.grad)
        torch.testing.assert_close(*gradients)

    def test_saving_and_copying(self):
        ours, theirs = self.pair(mode="max")
        saved = io.BytesIO()
        torch.save(ours, saved)
        saved.seek(0)
        for module in torch.load(saved, weights_only=False), copy.deepcopy(ours):
            with module.table:
                torch.testing.assert_close(module(IDS, OFFSETS), theirs(IDS, OFFSETS))

    def test_bad_arguments(self):
        make, ours = grainfs.torch.EmbeddingBag, self.pair()[0]
        self.assertRaisesRegex(TypeError, "grainfs.Table", make, self.table.path)
        self.assertRaisesRegex(TypeError, "int8", make, self.table_of(values(dtype="i1"), "ints"))
        self.assertRaisesRegex(ValueError, "mode", make, self.table, "avg")
        self.assertRaisesRegex(IndexError, "padding_idx", make, self.table, padding_idx=1000)
        self.assertRaisesRegex(IndexError, "id 1000", ours, IDS + 1, OFFSETS)
        self.assertRaisesRegex(ValueError, "decrease", ours, IDS, torch.tensor([0, 5, 2]))
        self.assertRaisesRegex(ValueError, "needs mode 'sum'", ours, IDS, OFFSETS, IDS / 7)


class Host(Module, OnHost):
    pass


class Mount(Module, OnMount):
    pass


class Samples(torch.utils.data.Dataset):
    def __init__(self, table):
        self.table, self.bags = table, grainfs.torch.EmbeddingBag(table, "max")

    def __len__(self):
        return 100

    def __getitem__(self, index):
        return self.table[index], self.bags(torch.tensor([[index, index + 100]]))[0]


class Workers:
    def load(self, method):
        data = values()
        self.table_of(data).close()
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(self.dir)
        with grainfs.Table("table", 8) as table:
            os.chdir("/")
            table[0]
            loader = torch.utils.data.DataLoader(Samples(table), 10, num_workers=2,
                                                 multiprocessing_context=method)
            rows, bags = (torch.cat(batches).numpy() for batches in zip(*loader))
        self.assert_same(rows, data[:100])
        self.assert_same(bags, np.maximum(data[:100], data[100:200]))

    def test_fork(self):
        self.load("fork")

    def test_spawn(self):
        self.load("spawn")


class HostWorkers(Workers, OnHost):
    pass


class MountWorkers(Workers, OnOwnMount):
    def load(self, method):
        super().load(method)
        harness.wait_until(lambda: self.served() == 301, "the workers' reads to be counted", 10)


if __name__ == "__main__":
    harness.main()
