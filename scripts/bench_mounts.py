"""Scratch mounts for scripts/bench. Each is a context that leaves nothing behind."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Json = dict[str, Any]

MIB = 1 << 20
GIB = 1 << 30


class Failure(Exception):
    """A step failed, and the text says which."""


def run(*command: str | Path, timeout: float = 600) -> str:
    """Returns a command's output. If we are stopped, it gets time to clean up first."""
    words = [str(word) for word in command]
    try:
        process = subprocess.Popen(words, stdout=subprocess.PIPE, text=True, errors="replace")
    except OSError as error:
        raise Failure(f"cannot run {words[0]}: {error.strerror}") from error
    try:
        output, _ = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired as error:
        raise Failure(f"'{' '.join(words)}' took more than {timeout:g} s") from error
    finally:
        stop(process)
    if process.returncode:
        raise Failure(f"'{' '.join(words)}' ended with status {process.returncode}")
    return output


def stop(process: "subprocess.Popen[str]") -> None:
    process.terminate()
    try:
        process.wait(120)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def mounted(point: Path, mount: list[str | Path], unmount: list[str | Path]) -> Iterator[Path]:
    point.mkdir()
    try:
        run(*mount)
        yield point
    finally:
        try:
            if os.path.ismount(point):
                run(*unmount, point)
        finally:
            # A mount that is busy, or whose daemon has died, must not outlive its image.
            try:
                point.rmdir()
            except OSError:
                run("fusermount3", "-uz", point)


@dataclass
class Machine:
    build: Path
    parent: Path

    @property
    def grainfs(self) -> Path:
        return self.build / "src/cli/grainfs"

    @contextmanager
    def folder(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="scratch.", dir=self.parent) as name:
            yield Path(name)

    @contextmanager
    def image(self, size: int, sparse: bool = False) -> Iterator[Path]:
        with self.folder() as folder:
            image = folder / "image"
            flags = ["--sparse"] if sparse else []
            run(self.build / "mkfs/mkfs.grainfs", *flags, image, str(size))
            yield image

    @contextmanager
    def mount(self, image: Path, cache: int, options: str = "") -> Iterator[Path]:
        point = image.with_name("mount")
        command: list[str | Path] = [self.grainfs, "mount", image, point]
        command += ["-o", f"cache_size={cache},nowarm,{options}"]
        with mounted(point, command, [self.grainfs, "umount"]):
            yield point

    @contextmanager
    def bindfs(self) -> Iterator[Path]:
        with self.folder() as folder:
            source, point = folder / "source", folder / "bindfs"
            source.mkdir()
            # bindfs reads options in its source's name, so it gets a plain relative one.
            command: list[str | Path] = ["env", "-C", folder, "bindfs", "--no-allow-other"]
            command += ["-o", "direct_io,fsname=bindfs", source.name, point.name]
            with mounted(point, command, ["fusermount3", "-u"]):
                yield point

    @contextmanager
    def fuse2fs(self, size: int) -> Iterator[Path]:
        with self.folder() as folder:
            image, point = folder / "image", folder / "fuse2fs"
            with image.open("wb") as file:
                file.truncate(size)
            # fuse2fs cannot use a journal, and says so on every mount of an image with one.
            owner = f"root_owner={os.getuid()}:{os.getgid()}"
            run("mkfs.ext4", "-q", "-b", "4096", "-O", "^has_journal", "-E", owner, image)
            command: list[str | Path] = ["env", "-C", folder, "fuse2fs", image.name, point.name]
            with mounted(point, command, ["fusermount3", "-u"]):
                yield point

    def bench(self, workload: str, folder: Path, *options: str | Path) -> Json:
        output = run(self.grainfs, "bench", workload, folder, "--json", *options, timeout=3600)
        result: Json = json.loads(output)
        return result

    def time_mount(self, image: Path, cache: int) -> float:
        """Seconds from starting `grainfs mount` on a cold image until it has listed the root."""
        with image.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        start = time.monotonic()
        with self.mount(image, cache) as point:
            os.listdir(point)
            return time.monotonic() - start


def statistics(point: Path) -> Json:
    result: Json = json.loads(os.getxattr(point, "user.grainfs.stats"))
    return result


def peak_memory(point: Path) -> int:
    """The most that a mount's daemon has had resident, in bytes."""
    pid = statistics(point)["daemon"]["pid"]
    for line in Path(f"/proc/{pid}/status").read_text().splitlines():
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) * 1024
    raise Failure("the kernel does not report the daemon's peak memory")


def say(text: str) -> None:
    print(f"bench: {text}", file=sys.stderr, flush=True)
