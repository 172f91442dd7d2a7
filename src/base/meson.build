# Programs find their modules from their own place, so an installed tree may be moved.
libdir_from = {}
foreach folder : ['bindir', 'sbindir']
  libdir_from += {folder: run_command('realpath', '--canonicalize-missing', '--no-symlinks',
    '--relative-to', get_option('prefix') / get_option(folder),
    get_option('prefix') / get_option('libdir'), check: true).stdout().strip()}
endforeach

base_lib = static_library('base',
  'beside.c', 'blocking.c', 'error.c', 'hint.c', 'histogram.c', 'latency.c', 'log.c', 'mapping.c',
  'pool.c',
  'size.c',
  c_args: ['-DGRAINFS_LIBDIR_FROM_BINDIR="@0@"'.format(libdir_from['bindir']),
           '-DGRAINFS_LIBDIR_FROM_SBINDIR="@0@"'.format(libdir_from['sbindir'])],
  include_directories: includes,
  gnu_symbol_visibility: 'hidden',
  dependencies: threads)
base_dep = declare_dependency(link_with: base_lib, include_directories: includes,
  dependencies: threads)
