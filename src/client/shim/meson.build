shim_module = shared_module('grainfs-preload',
  'descriptors.c', 'processes.c', 'reads.c', 'report.c', 'serve.c', 'syscall.c', 'table.c',
  dependencies: client_dep,
  gnu_symbol_visibility: 'hidden',
  # Binding at load keeps the dynamic linker out of signal handlers.
  link_args: ['-Wl,--exclude-libs,ALL', '-Wl,-z,now'],
  install: true,
  install_dir: get_option('libdir') / 'grainfs')
