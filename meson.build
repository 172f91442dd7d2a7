project('grainfs', 'c',
  version: '0.2.0',
  license: 'Apache-2.0',
  meson_version: '>= 0.63',
  default_options: ['c_std=gnu11', 'warning_level=2', 'buildtype=debugoptimized', 'libdir=lib'])

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE', '-D_FILE_OFFSET_BITS=64',
  '-DGRAINFS_VERSION="@0@"'.format(meson.project_version()),
  cc.get_supported_arguments('-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla'),
  language: 'c')

includes = include_directories('include', 'src')

threads = dependency('threads')
libm = cc.find_library('m')
fuse = dependency('fuse3', version: '>= 3.14')
uring = dependency('liburing')
sqlite = dependency('sqlite3')
jansson = dependency('jansson')
xxhash = dependency('libxxhash')
zstd = dependency('libzstd')

install_headers('include/grainfs.h')

# From the bottom up: a folder may use only those before it.
subdir('src/base')
subdir('src/device')
subdir('src/policy')
subdir('src/cache')
subdir('src/store')
subdir('src/tier')
subdir('src/fs')
subdir('src/daemon')
subdir('src/client')
subdir('src/bench')
subdir('src/cli')
subdir('mkfs')
subdir('man')
subdir('completion')

doc_folder = get_option('datadir') / 'doc/grainfs'
install_data('README.md', install_dir: doc_folder)
install_subdir('docs', install_dir: doc_folder)
install_subdir('examples', install_dir: doc_folder, exclude_directories: '__pycache__')

cmocka = dependency('cmocka', required: get_option('tests'))
if cmocka.found()
  subdir('tests')
endif
