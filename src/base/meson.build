base_lib = static_library('base',
  'blocking.c', 'error.c', 'histogram.c', 'latency.c', 'log.c', 'mapping.c', 'pool.c', 'size.c',
  include_directories: includes,
  gnu_symbol_visibility: 'hidden',
  dependencies: threads)
base_dep = declare_dependency(link_with: base_lib, include_directories: includes,
  dependencies: threads)
