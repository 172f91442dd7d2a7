fs_rig = static_library('fs_rig', 'image.c', 'lane.c', 'rig.c',
  include_directories: test_includes, dependencies: [fs_dep, cmocka])
fs_rig_dep = declare_dependency(link_with: fs_rig, dependencies: fs_dep)

cmocka_tests += [
  {'name': 'fs_full', 'sources': files('full.c'), 'deps': [fs_rig_dep]},
  {'name': 'fs_hints', 'sources': files('hints.c'), 'deps': [fs_rig_dep]},
  {'name': 'fs_warm', 'sources': files('warm.c'), 'deps': [fs_rig_dep],
   'suite': ['unit', 'threads']},
  {'name': 'fs_in_flight', 'sources': files('in_flight.c'), 'deps': [fs_rig_dep],
   'suite': ['unit', 'threads']},
  {'name': 'fs_model', 'sources': files('model.c'), 'deps': [fs_rig_dep]},
  {'name': 'fs_threads', 'sources': files('threads.c'), 'deps': [fs_rig_dep],
   'suite': ['unit', 'threads']},
]
