"""Rows of large tables, read from a grainfs mount into NumPy arrays.

    with grainfs.Table("/mnt/grain/embeddings.bin", dim=32) as table:
        rows = table[ids]

`grainfs.torch` has an EmbeddingBag. It alone imports PyTorch, when it is first used.
"""

import importlib
from typing import TYPE_CHECKING

from ._ids import IdTypeError
from ._table import ShortFileError, Table

__all__ = ["IdTypeError", "ShortFileError", "Table"]

# Tracebacks and pickles then name the classes as users do.
IdTypeError.__module__ = ShortFileError.__module__ = Table.__module__ = __name__

# A type checker that saw this would accept any misspelt name.
if not TYPE_CHECKING:
    def __getattr__(name: str) -> object:
        if name == "torch":
            return importlib.import_module(".torch", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
