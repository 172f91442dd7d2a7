shim_module = shared_module('grainfs-preload',
  'descriptors.c', 'processes.c', 'reads.c', 'report.c', 'serve.c', 'syscall.c', 'table.c',
  dependencies: client_dep,
  gnu_symbol_visibility: 'hidden',
  # Binding at load keeps the dynamic linker out of signal handlers.
  link_args: ['-Wl,--exclude-libs,ALL', '-Wl,-z,now'],
  install: true,
  install_dir: get_option('libdir') / 'grainfs')

# `grainfs run` finds the module from its own place, so an installed tree may be moved.
libdir_from_bindir = run_command('realpath', '--canonicalize-missing', '--no-symlinks',
  '--relative-to', get_option('prefix') / get_option('bindir'),
  get_option('prefix') / get_option('libdir'), check: true).stdout().strip()
run_dep = declare_dependency(
  compile_args: '-DGRAINFS_LIBDIR_FROM_BINDIR="@0@"'.format(libdir_from_bindir))
