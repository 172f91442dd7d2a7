# Each folder's meson.build appends to `cmocka_tests` dictionaries with the keys
#   name     the test's name, unique in the project
#   sources  files()
#   deps     the libraries under test
#   suite    optional: a name or a list of names; 'unit' by default
# and to `python_tests`, for files of unittest cases, dictionaries with `name`, `script`, `suite`
# and, if 300 s is too little, `timeout`.
#
# Four suites have a meaning: 'mount' is skipped where there is no /dev/fuse, CI runs 'threads'
# under ThreadSanitizer as well, `./run test arm64` runs 'portable' under qemu, and 'on_request'
# runs only when its tests are named.
cmocka_tests = []
python_tests = []
test_includes = include_directories('.')

# Debian's interpreter comes first because it alone sees Debian's modules, such as NumPy.
python = find_program('/usr/bin/python3', 'python3')
test_env = {
  'GRAINFS_BUILD': meson.project_build_root(),
  'GRAINFS_SOURCE': meson.project_source_root(),
  'GRAINFS_SANITIZE': get_option('b_sanitize'),
  'PYTHONDONTWRITEBYTECODE': '1',
}

subdir('base')
subdir('device')
subdir('policy')
subdir('cache')
subdir('store')
subdir('fs')
subdir('tier')
subdir('crash')
subdir('daemon')
subdir('client')
subdir('shim')
subdir('python')
subdir('bench')
subdir('operate')
subdir('fuzz')
subdir('scripts')
subdir('e2e')
subdir('package')
subdir('arm64')
subdir('ceph')

foreach t : cmocka_tests
  program = executable('test_' + t['name'], t['sources'],
    include_directories: test_includes,
    dependencies: t['deps'] + [cmocka])
  test(t['name'], program, suite: t.get('suite', 'unit'), env: test_env, timeout: 300)
endforeach

foreach t : python_tests
  test(t['name'], python, args: [t['script'], '--verbose'],
    suite: t.get('suite', 'unit'), env: test_env, timeout: t.get('timeout', 300))
endforeach
