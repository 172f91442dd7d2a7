"""A frozen torch.nn.EmbeddingBag whose weights stay in a file."""

from __future__ import annotations

import numpy as np
import torch

from . import _bags
from ._ids import as_integers
from ._table import Table

__all__ = ["EmbeddingBag"]


class EmbeddingBag(torch.nn.Module):
    """As torch.nn.EmbeddingBag.from_pretrained(table[:], freeze=True, ...).

    It has no parameters and adds nothing to a state_dict. A call gathers its rows and hands them to
    PyTorch's own kernel. Gradients reach per_sample_weights.
    """

    _prototype: torch.Tensor

    def __init__(self, table: Table, mode: _bags.Mode = "mean", *,
                 include_last_offset: bool = False, padding_idx: int | None = None) -> None:
        super().__init__()
        if not isinstance(table, Table):
            raise TypeError(f"table must be a grainfs.Table, not {type(table).__name__}")
        if table.dtype.char not in "efd":
            raise TypeError(f"{table.path} holds {table.dtype}, not float16, float32 or float64")
        _bags.check_mode(mode)
        self.table = table
        self.num_embeddings, self.embedding_dim = len(table), table.dim
        self.mode = mode
        self.include_last_offset = include_last_offset
        self.padding_idx = _bags.padding_id(padding_idx, len(table))
        # An empty buffer follows to(), double() and the like, as a weight would.
        self.register_buffer("_prototype", torch.from_numpy(np.empty(0, table.dtype.char)),
                             persistent=False)

    def forward(self, input: torch.Tensor, offsets: torch.Tensor | None = None,
                per_sample_weights: torch.Tensor | None = None) -> torch.Tensor:
        ids = as_integers(input.cpu())
        bounds = _bags.bag_bounds(ids, None if offsets is None else offsets.cpu(),
                                  self.include_last_offset)
        weights, end = per_sample_weights, int(bounds[-1])
        if weights is not None:
            _bags.check_mode(self.mode, weighted=True)
            _bags.check_weights(tuple(weights.shape), ids)
            weights = weights.reshape(-1)[:end]
        ids = ids.reshape(-1)[:end]
        if self.padding_idx is not None:
            kept, bounds = _bags.drop_padding(ids, bounds, self.padding_idx)
            ids = ids[kept]
            if weights is not None:
                weights = weights[torch.from_numpy(kept)]

        rows = self.table[ids].astype(self.table.dtype.char, copy=False)
        weight = torch.from_numpy(rows.reshape(len(ids), self.embedding_dim)).to(self._prototype)
        if weights is not None and weights.requires_grad:
            # PyTorch 1.13's kernel fails an assertion if only these need a gradient.
            weight, weights = weight * weights[:, None], None
        return torch.nn.functional.embedding_bag(
            torch.arange(len(ids), device=weight.device), weight,
            torch.from_numpy(bounds[:-1]).to(weight.device), mode=self.mode,
            per_sample_weights=weights)

    def extra_repr(self) -> str:
        padding = "" if self.padding_idx is None else f", padding_idx={self.padding_idx}"
        return (f"{self.num_embeddings}, {self.embedding_dim}, mode={self.mode!r}{padding}, "
                f"path={self.table.path!r}")
