"""Everything that needs a cluster, as one program, so that scripts/ceph-cluster starts only one."""

from cluster import main
from faults import LostAccess, PausedOsd  # noqa: F401
from uses import Fstab, Locking, Refusals, Sharing, SlowTier, Tools  # noqa: F401

if __name__ == "__main__":
    main(private_mounts=True)
