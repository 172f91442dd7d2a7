#!/usr/bin/python3
"""Serves a small DLRM-style click model whose embeddings are larger than the cache.

The model is that of "Deep Learning Recommendation Model for Personalization and Recommendation
Systems", with random weights. All its tables lie in one file, so that one gather puts every miss of
a batch in flight. The file is made in a scratch folder under DIR, and removed afterwards.
"""

from __future__ import annotations

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import grainfs

Array = Any
DIM, DENSE_FEATURES, SPARSE_FEATURES, BATCH = 32, 13, 8, 64
MIB = 1 << 20


class Batch(NamedTuple):
    dense: Array  # [sample, feature]
    ids: Array  # every bag's ids, end to end: a bag for each sample and sparse feature
    offsets: Array  # where each bag starts


class Model:
    def __init__(self, embeddings: grainfs.Table) -> None:
        self.embeddings = embeddings
        self.pairs = np.triu_indices(SPARSE_FEATURES + 1, 1)
        random = np.random.default_rng(0)

        def layers(*widths: int) -> list[Array]:
            return [random.normal(0, inputs ** -0.5, (inputs, outputs)).astype(np.float32)
                    for inputs, outputs in zip(widths, widths[1:])]

        self.bottom = layers(DENSE_FEATURES, 64, DIM)
        self.top = layers(DIM + len(self.pairs[0]), 64, 1)

    def predict(self, batch: Batch) -> Array:
        """Each sample's chance of a click."""
        dense = run_layers(self.bottom, batch.dense)
        # The only line that knows where the embeddings are.
        sparse = self.embeddings.bag(batch.ids, batch.offsets, "sum")
        features = np.concatenate([dense[:, None], sparse.reshape(len(dense), -1, DIM)], axis=1)
        products = (features @ features.transpose(0, 2, 1))[:, self.pairs[0], self.pairs[1]]
        logits = run_layers(self.top, np.concatenate([dense, products], axis=1))
        return 1 / (1 + np.exp(-logits[:, 0]))


def run_layers(layers: list[Array], values: Array) -> Array:
    for weights in layers[:-1]:
        values = np.maximum(values @ weights, 0)
    return values @ layers[-1]


def write_embeddings(path: Path, rows: int) -> None:
    """Stands in for a trained model's export, a piece at a time."""
    random = np.random.default_rng(1)
    with path.open("wb") as file:
        for start in range(0, rows, 8192):
            values = random.random((min(8192, rows - start), DIM), np.float32)
            file.write(((values - np.float32(0.5)) / 2).tobytes())


def draw_batch(random: np.random.Generator, table_rows: int) -> Batch:
    """Stands in for requests: up to three ids to a feature, a few of them very popular."""
    lengths = random.integers(0, 4, BATCH * SPARSE_FEATURES)
    table = np.repeat(np.arange(len(lengths)) % SPARSE_FEATURES, lengths)
    ranks = random.zipf(1.2, len(table)) % table_rows
    # Popular rows are scattered, so that each would cost a page cache a page.
    ids = table * table_rows + ranks * 1_000_003 % table_rows
    return Batch(random.random((BATCH, DENSE_FEATURES), np.float32), ids,
                 np.cumsum(lengths) - lengths)


def mount_statistics(folder: Path) -> Any:
    root = next(path for path in (folder, *folder.parents) if os.path.ismount(path))
    try:
        return json.loads(os.getxattr(root, "user.grainfs.stats"))
    except OSError:
        raise OSError(f"{folder} is not on a grainfs mount") from None


def serve(folder: Path, times_cache: int, batches: int) -> None:
    cache = mount_statistics(folder)["memory"]["budget"]
    table_rows = times_cache * cache // (SPARSE_FEATURES * DIM * 4)
    rows = table_rows * SPARSE_FEATURES
    print(f"embeddings: {rows:,} rows, {rows * DIM * 4 / MIB:.0f} MiB; "
          f"cache: {cache / MIB:.0f} MiB")
    write_embeddings(folder / "embeddings.bin", rows)

    random = np.random.default_rng(2)
    with grainfs.Table(folder / "embeddings.bin", DIM) as embeddings:
        model = Model(embeddings)
        for phase in ("cold", "warm"):
            before = mount_statistics(folder)["fine"]
            seconds, clicks = [], []
            for _ in range(batches):
                batch = draw_batch(random, table_rows)
                start = time.perf_counter()
                clicks.append(model.predict(batch))
                seconds.append(time.perf_counter() - start)
            after = mount_statistics(folder)["fine"]
            hits, misses = after["hits"] - before["hits"], after["misses"] - before["misses"]
            print(f"{phase}: {batches * BATCH / sum(seconds):,.0f} samples/s, "
                  f"p99 batch {np.percentile(seconds, 99) * 1000:.1f} ms, "
                  f"{hits / max(hits + misses, 1):.1%} hits, mean chance {np.mean(clicks):.4f}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Example: dlrm.py /mnt/grain")
    parser.add_argument("dir", type=Path, metavar="DIR", help="a folder on a grainfs mount")
    parser.add_argument("--times-cache", type=int, default=8, metavar="N",
                        help="how many times the cache's size the embeddings take (default 8)")
    parser.add_argument("--batches", type=int, default=2000, metavar="N",
                        help="to serve while the cache is cold, and again after (default 2000)")
    arguments = parser.parse_args()
    if min(arguments.times_cache, arguments.batches) < 1:
        parser.error("--times-cache and --batches must be at least 1")
    try:
        folder = arguments.dir.resolve(strict=True)
        mount_statistics(folder)
        with tempfile.TemporaryDirectory(prefix="dlrm.", dir=folder) as scratch:
            serve(Path(scratch), arguments.times_cache, arguments.batches)
    except OSError as error:
        print(f"dlrm.py: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
