cmocka_tests += [
  {'name': 'tier_moves', 'sources': files('moves.c', 'pair.c'), 'deps': [fs_rig_dep]},
  {'name': 'tier_hazards', 'sources': files('hazards.c', 'pair.c'), 'deps': [fs_rig_dep],
   'suite': ['unit', 'threads']},
  {'name': 'tier_check', 'sources': files('check.c', 'pair.c'), 'deps': [fs_rig_dep]},
]
python_tests += [
  {'name': 'tier_mounts', 'script': files('test_mounts.py'), 'suite': ['e2e', 'mount']},
]
