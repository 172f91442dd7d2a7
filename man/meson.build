install_man(
  'grainfs.1', 'grainfs-bench.1', 'grainfs-grow.1', 'grainfs-hint.1',
  'grainfs-mount.1', 'grainfs-phases.1', 'grainfs-run.1', 'grainfs-sim.1',
  'grainfs-stats.1', 'grainfs-trace.1', 'grainfs-umount.1',
  'libgrainfs.3', 'grainfs_close.3', 'grainfs_gather.3', 'grainfs_gather_rows.3', 'grainfs_open.3',
  'grainfs_hint.3', 'grainfs_pread.3',
  'fsck.grainfs.8', 'mkfs.grainfs.8', 'mount.grainfs.8', 'umount.fuse.grainfs.8')
