scenario_dep = declare_dependency(
  sources: files('check.c'),
  include_directories: test_includes,
  dependencies: base_dep)

executable('client-scenario',
  'interface.c', 'interrupted.c', 'isolation.c', 'lifetime.c', 'model.c', 'races.c',
  'scenario.c',
  dependencies: [scenario_dep, client_dep, jansson])

python_tests += [
  {'name': 'client_library', 'script': files('test_library.py'), 'suite': 'mount'},
  {'name': 'client_concurrency', 'script': files('test_concurrency.py'),
   'suite': ['mount', 'threads']},
]
