# Each folder's meson.build appends to `cmocka_tests` dictionaries with the keys
#   name     the test's name, unique in the project
#   sources  files()
#   deps     the libraries under test
#   suite    optional: 'unit' (the default), or 'mount' for a test that mounts an image
cmocka_tests = []
test_includes = include_directories('.')

subdir('base')
subdir('device')
subdir('policy')
subdir('cache')
subdir('store')
subdir('fs')
subdir('daemon')
subdir('client')
subdir('bench')
subdir('e2e')

foreach t : cmocka_tests
  program = executable('test_' + t['name'], t['sources'],
    include_directories: test_includes,
    dependencies: t['deps'] + [cmocka])
  test(t['name'], program,
    suite: t.get('suite', 'unit'),
    env: {'GRAINFS_BUILD': meson.project_build_root()},
    timeout: 300)
endforeach
