reader_sources = files('lane.c', 'link.c', 'reader.c')

# The same code, for the tools and tests that link it in.
client_lib = static_library('client', reader_sources, 'hint.c', 'library.c', 'rows.c',
  gnu_symbol_visibility: 'hidden',
  dependencies: base_dep)
client_dep = declare_dependency(link_with: client_lib, dependencies: base_dep)

exports = meson.current_source_dir() / 'libgrainfs.map'
libgrainfs = shared_library('grainfs',
  link_whole: client_lib,
  dependencies: base_dep,
  # A process keeps its sessions, so each dlclose() would strand them.
  link_args: ['-Wl,--version-script=' + exports, '-Wl,-z,nodelete'],
  link_depends: exports,
  version: '1.0.0',
  install: true)

import('pkgconfig').generate(libgrainfs,
  description: 'Small reads from a grainfs mount without a system call')

subdir('python')
subdir('shim')
