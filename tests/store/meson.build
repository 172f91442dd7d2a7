store_fixture = static_library('store_fixture', 'findings.c', 'fixture.c',
  include_directories: test_includes,
  dependencies: [store_dep, cmocka])
store_fixture_dep = declare_dependency(link_with: store_fixture, dependencies: store_dep)

foreach name : ['check', 'commit', 'extents', 'image', 'rebuild', 'rows', 'space']
  cmocka_tests += {
    'name': 'store_' + name,
    'sources': files(name + '.c'),
    'deps': [store_fixture_dep],
    'suite': name == 'space' ? ['unit', 'threads'] : 'unit',
  }
endforeach

cmocka_tests += {'name': 'store_scale', 'sources': files('scale.c'), 'deps': [store_fixture_dep, fs_dep]}

python_tests += {'name': 'store_tools', 'script': files('test_tools.py')}
python_tests += {'name': 'store_images', 'script': files('test_images.py'), 'suite': ['e2e', 'mount']}
