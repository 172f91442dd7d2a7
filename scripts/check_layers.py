"""Fails if a source file breaks the layering of docs/architecture.md.

1. A folder includes only itself and the folders below it.
2. client/ sees base/ and the arena's layout, look-up and ring, and none of the libraries.
3. mkfs/ sees store/ and below.
4. FUSE stays in daemon/, and SQLite in store/.
"""

import argparse
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

BOTTOM_UP = ["base", "device", "policy", "cache", "store", "tier", "fs", "daemon", "client",
             "bench", "cli"]
CLIENT_MAY_INCLUDE = {"cache/arena.h", "cache/lookup.h", "cache/ring.h"}
LIBRARY_HEADER = re.compile(r"liburing|jansson|xxhash|zstd")
CONFINED_HEADERS = {"daemon": re.compile(r"(^|/)fuse[^/]*\.h$"), "store": re.compile(r"^sqlite3")}
SQL = re.compile(r'\bsqlite3_\w+\s*\(|"\s*(SELECT|INSERT|UPDATE|DELETE FROM|CREATE TABLE|PRAGMA) ')
INCLUDE = re.compile(r'\s*#\s*include\s*[<"]([^>"]+)[>"]')


def layer_of(path: Path) -> str:
    """`path` is relative to the checkout."""
    return path.parts[1] if path.parts[0] == "src" else path.parts[0]


def may_include(layer: str, header: Path) -> bool:
    target = layer_of(header)
    if target == layer:
        return True
    if target == "include":
        # The public header is the client library's interface.
        target = "client"
    if layer == "client":
        return target in ("base", "client") or "/".join(header.parts[1:]) in CLIENT_MAY_INCLUDE
    top = "store" if layer == "mkfs" else layer
    return top in BOTTOM_UP and target in BOTTOM_UP[:BOTTOM_UP.index(top) + 1]


def resolve(root: Path, source: Path, name: str) -> Path | None:
    """Finds a header of the project as the compiler would."""
    for folder in (source.parent, Path("include"), Path("src")):
        if (root / folder / name).is_file():
            return Path(os.path.normpath(folder / name))
    return None


def include_faults(root: Path, source: Path, name: str) -> Iterator[str]:
    layer = layer_of(source)
    header = resolve(root, source, name)
    if header:
        if not may_include(layer, header):
            yield f"{layer}/ may not include {header}"
        return
    for owner, pattern in CONFINED_HEADERS.items():
        if layer != owner and pattern.search(name):
            yield f"only {owner}/ may include {name}"
    if layer == "client" and LIBRARY_HEADER.match(name):
        yield f"client/ links libc alone, so may not include {name}"


def file_faults(root: Path, source: Path) -> Iterator[str]:
    layer = layer_of(source)
    if layer not in BOTTOM_UP + ["mkfs", "include"]:
        yield f"{source}: its folder has no place in the layering: add it to {Path(__file__).name}"
        return
    text = (root / source).read_text(encoding="utf-8", errors="replace")
    for number, line in enumerate(text.splitlines(), 1):
        if include := INCLUDE.match(line):
            for fault in include_faults(root, source, include[1]):
                yield f"{source}:{number}: {fault}"
        elif layer != "store" and SQL.search(line):
            yield f"{source}:{number}: only store/ may hold SQL"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path, help="the checkout")
    root = parser.parse_args().root
    sources = [path.relative_to(root) for top in ("include", "src", "mkfs")
               for path in sorted((root / top).rglob("*.[ch]"))]
    faults = [fault for source in sources for fault in file_faults(root, source)]
    if not sources:
        faults.append(f"{root}: no C sources here")
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
