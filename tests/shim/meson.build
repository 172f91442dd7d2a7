executable('shim-scenario',
  'calls.c', 'descriptors.c', 'processes.c', 'races.c', 'scenario.c',
  dependencies: scenario_dep)
executable('shim-overhead', 'overhead.c', dependencies: base_dep)

test_env += {'GRAINFS_LIBDIR_FROM_BINDIR': libdir_from['bindir']}
python_tests += [
  {'name': 'shim_run', 'script': files('test_run.py')},
  {'name': 'shim_hazards', 'script': files('test_hazards.py'), 'suite': 'mount'},
  {'name': 'shim_programs', 'script': files('test_programs.py'), 'suite': 'mount'},
]
