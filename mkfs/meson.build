mkfs_program = executable('mkfs.grainfs', 'arguments.c', 'mkfs.c', 'target.c',
  dependencies: store_dep,
  install: true,
  install_dir: get_option('sbindir'))
fsck_program = executable('fsck.grainfs', 'arguments.c', 'fsck.c',
  dependencies: store_dep,
  install: true,
  install_dir: get_option('sbindir'))
