"""Prints the folder under a prefix in which to install the package: site_folder.py PREFIX.

That is one which an interpreter searches by itself, if there is any: the prefix's own interpreter,
as in a virtualenv, or else the system's.
"""

import subprocess
import sys
from pathlib import Path

QUESTION = "import site; print(*site.getsitepackages(), site.getusersitepackages(), sep='\\n')"


def searched_by(interpreter: Path) -> list[Path]:
    try:
        answer = subprocess.run([interpreter, "-I", "-c", QUESTION], capture_output=True, text=True,
                                errors="surrogateescape", check=True)
    except (OSError, subprocess.CalledProcessError):
        return []
    return [Path(line) for line in answer.stdout.splitlines()]


def site_folder(prefix: Path) -> Path:
    for interpreter in (prefix / "bin/python3", Path("/usr/bin/python3")):
        for folder in searched_by(interpreter):
            # Not merely under the prefix: /usr/local is under /usr.
            if folder.parent.parent in (prefix / "lib", prefix / "lib64"):
                return folder
    return prefix / "lib/python3/dist-packages"


if __name__ == "__main__":
    if len(sys.argv) != 2:
        print("usage: site_folder.py PREFIX", file=sys.stderr)
        sys.exit(2)
    print(site_folder(Path(sys.argv[1])))
