python_folder = get_option('prefix') / get_option('pythondir')
if get_option('pythondir') == ''
  python_folder = run_command(find_program('/usr/bin/python3', 'python3', native: true),
    files('site_folder.py'), get_option('prefix'), check: true).stdout().strip()
endif
package_folder = python_folder / 'grainfs'

install_data(
  'grainfs/__init__.py', 'grainfs/_bags.py', 'grainfs/_ids.py', 'grainfs/_library.py',
  'grainfs/_npy.py', 'grainfs/_table.py', 'grainfs/py.typed', 'grainfs/torch.py',
  install_dir: package_folder)

# The package finds libgrainfs from its own place, so an installed tree may be moved.
configure_file(output: 'libdir.txt',
  command: ['realpath', '--canonicalize-missing', '--no-symlinks', '--relative-to', package_folder,
            get_option('prefix') / get_option('libdir')],
  capture: true,
  install: true,
  install_dir: package_folder)

shared_module('bench-gather', 'bench_gather.c', include_directories: includes, link_with: libgrainfs)
