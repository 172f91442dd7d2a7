"""What the end-to-end tests share. A test file imports from here and ends by calling main()."""

from .cases import (FineMode, FolderCase, KernelMode, ScratchCase, VolumeCase, as_user, needs,
                    needs_root)
from .supervisor import main, report_progress
from .tools import (BUILD, FSCK, GIB, GRAINFS, KIB, MIB, MKFS, SANITIZED, SOURCE, digest, noise,
                    run, snapshot, wait_until)
from .volume import Volume, mounts

__all__ = [
    "BUILD", "FSCK", "GIB", "GRAINFS", "KIB", "MIB", "MKFS", "SANITIZED", "SOURCE", "FineMode",
    "FolderCase", "KernelMode", "ScratchCase", "Volume", "VolumeCase", "as_user", "digest", "main",
    "mounts", "needs", "needs_root", "noise", "report_progress", "run", "snapshot", "wait_until",
]
