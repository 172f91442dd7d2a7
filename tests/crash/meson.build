cmocka_tests += [
  {'name': 'crash_sweep', 'deps': [fs_rig_dep],
   'sources': files('sweep.c', 'inspect.c', 'model.c', 'run.c', 'workload.c', 'workload_data.c',
                    'workload_names.c')},
  {'name': 'crash_errors', 'sources': files('errors.c'), 'deps': [fs_rig_dep]},
  {'name': 'crash_syncing', 'sources': files('syncing.c'), 'deps': [fs_rig_dep]},
]
